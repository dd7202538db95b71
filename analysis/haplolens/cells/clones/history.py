"""From a run's clones to their tree, its events and their tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.result import REPLICATING, Calls, Clones, Evidence, Result, mean_copies
from haplolens.core.annotation import Annotation
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table
from haplolens.core.work import Work
from haplolens.phylogeny.events import reconstruct
from haplolens.phylogeny.formats.medicc2 import profile_table
from haplolens.phylogeny.given import MAX_PROFILES, write_tree
from haplolens.phylogeny.imbalance import COLUMNS, Pooled, imbalances
from haplolens.phylogeny.model import Evolution, SnvSupport
from haplolens.phylogeny.profiles import complete, denoise
from haplolens.phylogeny.snvs import pool_by_state
from haplolens.phylogeny.support import PERMUTATIONS, place_snvs


def evolve(
    evidence: Evidence, calls: Calls, clones: Clones, samples: tuple[str, ...], genes: pd.DataFrame | None = None
) -> Evolution:
    """The clones' tree and events. `genes`, from `read_genes`, serve for a genome without bundled ones."""
    if len(clones.names) > MAX_PROFILES:
        problem = f"There are {len(clones.names):,} clones, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, remedy="Raise --clone-distance or --min-clone-size.")
    annotation = load_annotation(detect_build(evidence.bins), genes)
    return replace(clone_history(evidence, clones, samples, annotation), genes=genes)


def evolution_of(result: Result) -> Evolution:
    return result.evolution or evolve(result.evidence, result.calls, result.clones, result.samples)


def annotation_of(result: Result) -> Annotation:
    evolution = evolution_of(result)
    return load_annotation(evolution.build, evolution.genes)


def clone_table(result: Result) -> pd.DataFrame:
    """A row per clone: `clone`, `cells`, `ploidy`, `doublings`, `normal`, its `parent` in the tree, and the share of
    its cells that are `replicating`."""
    evolution, clones = evolution_of(result), result.clones
    in_s_phase = clones.of_cell[(clones.of_cell >= 0) & (result.calls.flag == REPLICATING)]
    return pd.DataFrame(
        {
            "clone": clones.names,
            "cells": clones.sizes,
            "ploidy": mean_copies(clones.total, result.bins),
            "doublings": evolution.doublings[evolution.leaf],
            "normal": clones.normal,
            "parent": [evolution.tree.names[node] for node in evolution.tree.parent[evolution.leaf]],
            "replicating": np.bincount(in_s_phase, minlength=len(clones.names)) / np.maximum(clones.sizes, 1),
        }
    )


def write_evolution(result: Result, directory: Path) -> None:
    """`tree.nwk`, `events.tsv`, `imbalances.tsv`, `clones.tsv` and `shares.tsv`."""
    evolution = evolution_of(result)
    write_tree(evolution.tree, evolution.events, directory)
    write_table(directory / "imbalances.tsv", evolution.imbalances.mask(evolution.imbalances.isin([""])))
    write_table(directory / "clones.tsv", clone_table(result))
    write_table(directory / "shares.tsv", evolution.shares)


def write_medicc2(result: Result, directory: Path) -> None:
    """The clones' profiles as `medicc2.tsv`."""
    kept, copies, _ = clone_profiles(result.evidence, result.clones)
    if not copies.size:
        raise InputError("This run has no clones to export", remedy="Lower --min-clone-size or raise --clone-distance.")
    write_table(directory / "medicc2.tsv", profile_table(result.clones.names, result.bins.take(kept), copies))


def clone_profiles(evidence: Evidence, clones: Clones) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mask of informative bins, and on those the clones' complete copies and the germline's.

    Without alleles there is one haplotype, which holds the total.
    """
    copies, germline = clones.copies, evidence.germline
    if not evidence.has_alleles:
        copies, germline = clones.total[..., None], germline.sum(axis=1, keepdims=True)
    kept, copies = complete(copies, germline * evidence.usable[:, None], evidence.bins)
    return kept, copies, germline[kept]


def clone_history(evidence: Evidence, clones: Clones, samples: tuple[str, ...], annotation: Annotation) -> Evolution:
    kept, copies, germline = clone_profiles(evidence, clones)
    bins = evidence.bins.take(kept)
    copies = denoise(copies, bins)
    copies[clones.normal] = germline
    tree, doublings, events, ancestors = reconstruct(clones.names, copies, germline, bins, annotation)
    leaf = np.array([tree.names.index(name) for name in clones.names], int)
    listed = pd.DataFrame(columns=COLUMNS)
    if evidence.has_alleles and len(leaf):
        members = [clones.of_cell == clone for clone in range(len(leaf))]
        reads = [[counts[own].sum(axis=0, dtype=np.int64) for counts in (evidence.a, evidence.b)] for own in members]
        pooled = Pooled(clones.names, clones.sizes, bins, copies, np.array(reads).transpose(0, 2, 1)[:, kept])
        listed = imbalances(pooled, tree, doublings[leaf], ancestors, annotation)
    return Evolution(tree, leaf, doublings, events, listed, clone_shares(clones, samples), annotation.build)


def clone_shares(clones: Clones, samples: tuple[str, ...]) -> pd.DataFrame:
    """Each clone's share of each sample's assigned cells. Purity is the share of the clones that are not normal."""
    index, names = pd.factorize(np.array(samples, object), sort=True)
    assigned = clones.of_cell >= 0
    cells = np.zeros((len(names), len(clones.names)), int)
    np.add.at(cells, (index[assigned], clones.of_cell[assigned]), 1)
    totals = cells.sum(axis=1, keepdims=True)
    share = cells / np.where(totals > 0, totals, np.nan)
    return pd.DataFrame(
        {
            "sample": np.repeat(names, len(clones.names)),
            "clone": np.tile(np.array(clones.names, object), len(names)),
            "cells": cells.ravel(),
            "share": share.ravel(),
            "purity": np.repeat(1 - share[:, clones.normal].sum(axis=1), len(clones.names)),
        }
    )


def snvs_on_result(
    rows: pd.DataFrame, result: Result, permutations: int = PERMUTATIONS, seed: int = 0, work: Work | None = None
) -> SnvSupport:
    """Place the rows of `read_snvs` on a run's tree, and with reference reads pool them by called state."""
    evolution, clones, cells = evolution_of(result), result.clones, pd.Index(result.evidence.cells)
    assigned = clones.of_cell >= 0
    leaves = pd.Series(evolution.leaf[clones.of_cell[assigned]], cells[assigned])
    normal = np.isin(np.arange(len(evolution.tree)), evolution.leaf[clones.normal])
    found = place_snvs(rows, leaves, evolution.tree, normal, permutations, seed, work or Work())
    if "vaf" not in found.snvs or not result.evidence.has_alleles:
        return found
    tumour = np.r_[~clones.normal, False][clones.of_cell]
    return replace(found, pools=pool_by_state(rows, cells, result.bins, result.calls.copies, tumour))
