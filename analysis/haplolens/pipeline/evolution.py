"""Trees and SNV support, for a run or for other programs' results."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.evolution.clonal import clone_history, clone_profiles
from haplolens.evolution.events import reconstruct
from haplolens.evolution.profiles import complete
from haplolens.io.annotation import detect_build, load_annotation, read_genes
from haplolens.io.medicc2 import profile_table, read_profiles
from haplolens.io.trees import newick_text
from haplolens.io.writing import write_table, write_text
from haplolens.model.annotation import Annotation
from haplolens.model.errors import InputError
from haplolens.model.evolution import Evolution, Tree
from haplolens.model.genome import Bins
from haplolens.model.result import Calls, Clones, Evidence, Result, mean_copies

# The search is cubic in the number of profiles; this many take minutes.
MAX_PROFILES = 300
NORMAL_NAMES = ("diploid", "normal")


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
    """A row per clone: `clone`, `cells`, `ploidy`, `doublings`, `normal`, and its `parent` in the tree."""
    evolution, clones = evolution_of(result), result.clones
    return pd.DataFrame(
        {
            "clone": clones.names,
            "cells": clones.sizes,
            "ploidy": mean_copies(clones.total, result.bins),
            "doublings": evolution.doublings[evolution.leaf],
            "normal": clones.normal,
            "parent": [evolution.tree.names[node] for node in evolution.tree.parent[evolution.leaf]],
        }
    )


def _write_tree(tree: Tree, events: pd.DataFrame, directory: Path) -> None:
    write_text(directory / "tree.nwk", newick_text(tree))
    write_table(directory / "events.tsv", events.mask(events.isin([""])))


def write_evolution(result: Result, directory: Path) -> None:
    """`tree.nwk`, `events.tsv`, `imbalances.tsv`, `clones.tsv` and `shares.tsv`."""
    evolution = evolution_of(result)
    _write_tree(evolution.tree, evolution.events, directory)
    write_table(directory / "imbalances.tsv", evolution.imbalances.mask(evolution.imbalances.isin([""])))
    write_table(directory / "clones.tsv", clone_table(result))
    write_table(directory / "shares.tsv", evolution.shares)


def write_medicc2(result: Result, directory: Path) -> None:
    """The clones' profiles as `medicc2.tsv`."""
    kept, copies, _ = clone_profiles(result.evidence, result.clones)
    if not copies.size:
        raise InputError("This run has no clones to export", remedy="Lower --min-clone-size or raise --clone-distance.")
    write_table(directory / "medicc2.tsv", profile_table(result.clones.names, result.bins.take(kept), copies))


def tree_from_profiles(path: Path, directory: Path, genes: Path | None = None) -> tuple[Tree, pd.DataFrame]:
    """Build and write the tree of a MEDICC2 table. Its segments are taken as they are, however short."""
    names, bins, copies = read_profiles(path)
    if len(names) > MAX_PROFILES:
        problem = f"there are {len(names):,} profiles, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, file=path, remedy="Group them into clones first.")
    annotation = load_annotation(detect_build(bins), read_genes(genes) if genes else None)
    normal = _germline(names, bins, copies)
    kept, copies = complete(copies, normal, bins)
    tree, _, events, _ = reconstruct(names, copies, normal[kept], bins.take(kept), annotation)
    _write_tree(tree, events, directory)
    return tree, events


def _germline(names: tuple[str, ...], bins: Bins, copies: np.ndarray) -> np.ndarray:
    """Two copies throughout, but one X and Y where there is a Y, or where a profile named as normal has one X."""
    total = copies.sum(axis=2)
    given = [row for row, name in enumerate(names) if name.lower() in NORMAL_NAMES]
    male = (total[:, bins.on("Y")] > 0).any() or (bins.on("X").any() and (total[given][:, bins.on("X")] == 1).any())
    normal = np.ones((len(bins), 2), int)
    if male:
        normal[~bins.autosomal, 1] = 0
    else:
        normal[bins.on("Y")] = 0
    return normal if copies.shape[2] == 2 else normal.sum(axis=1, keepdims=True)
