"""From a run's clones to their tree and its events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import lone_tumour_cells
from haplolens.cells.clones.resampling import events_needed, fork_support
from haplolens.cells.clones.weighing import Weights
from haplolens.cells.depth.binning import merged_bins
from haplolens.cells.result import Calls, Clones, Evidence, Result
from haplolens.core.annotation import Annotation
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins
from haplolens.phylogeny.distance import MAX_COPIES
from haplolens.phylogeny.events import reconstruct
from haplolens.phylogeny.given import MAX_PROFILES
from haplolens.phylogeny.imbalance import COLUMNS, Pooled, imbalances
from haplolens.phylogeny.model import Evolution
from haplolens.phylogeny.parsimony import Phylogeny, most_parsimonious
from haplolens.phylogeny.profiles import complete, denoise, runs
from haplolens.phylogeny.reconcile import reconciled


def evolve(result: Result, genes: pd.DataFrame | None = None) -> Evolution:
    """The clones' tree and events. `genes`, from `read_genes`, serve for a genome without bundled ones."""
    evidence, calls, clones = result.evidence, result.calls, result.clones
    if len(clones.names) > MAX_PROFILES:
        problem = f"There are {len(clones.names):,} clones, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, remedy="Raise --clone-distance or --min-clone-size.")
    annotation = load_annotation(detect_build(evidence.bins), genes)
    shares = clone_shares(clones, result.samples, lone_tumour_cells(evidence, calls, clones, result.excluded))
    return replace(_history(evidence, calls, clones, shares, annotation), genes=genes)


def evolution_of(result: Result) -> Evolution:
    return result.evolution or evolve(result)


def annotation_of(result: Result) -> Annotation:
    evolution = evolution_of(result)
    return load_annotation(evolution.build, evolution.genes)


def clone_profiles(evidence: Evidence, clones: Clones) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mask of informative bins, and on those the clones' complete copies and the germline's.

    Without alleles there is one haplotype, which holds the total.
    """
    copies, germline = clones.copies, evidence.germline
    if not evidence.has_alleles:
        copies, germline = clones.total[..., None], germline.sum(axis=1, keepdims=True)
    kept, copies = complete(copies, germline * evidence.usable[:, None], evidence.bins)
    return kept, copies, germline[kept]


def _history(
    evidence: Evidence, calls: Calls, clones: Clones, shares: pd.DataFrame, annotation: Annotation
) -> Evolution:
    kept, called, germline = clone_profiles(evidence, clones)
    bins = evidence.bins.take(kept)
    called = denoise(called, bins)
    called[clones.normal] = germline
    # Within a stretch, no clone has a breakpoint.
    first = np.array([at for at, _ in runs(np.r_[called, germline[None]].transpose(1, 0, 2), bins)], int)
    stretches, of_bin = merged_bins(bins, first), np.searchsorted(first, np.arange(len(bins)), side="right") - 1
    weights = Weights.of(evidence, calls, clones, np.flatnonzero(kept), first, called[:, first])
    found = _reconciled_tree(called[:, first], germline[first], stretches, weights.costs(), clones.normal)
    found = replace(found, copies=found.copies[:, of_bin], undoubled=found.undoubled[:, of_bin])
    history = reconstruct(clones.names, called, germline, bins, annotation, found)
    tree, leaf = history.tree, np.array([history.tree.names.index(name) for name in clones.names], int)
    events, support = history.events.assign(support=np.nan), np.full(len(tree), np.nan)
    if weights.measured and len(events):
        needed = events_needed(history._replace(copies=history.copies[:, first]), leaf, stretches, weights)
        events["support"] = np.where(events["kind"] == "wgd", np.nan, needed.mean(axis=0))
        support = fork_support(tree, events, needed)
    listed = pd.DataFrame(columns=COLUMNS)
    if evidence.has_alleles and len(leaf):
        members = [clones.of_cell == clone for clone in range(len(leaf))]
        reads = [[counts[own].sum(axis=0, dtype=np.int64) for counts in (evidence.a, evidence.b)] for own in members]
        pooled = Pooled(
            clones.names, clones.sizes, bins, history.copies[leaf], np.array(reads).transpose(0, 2, 1)[:, kept]
        )
        listed = imbalances(pooled, tree, history.doublings[leaf], history.copies, annotation)
    return Evolution(tree, leaf, history.doublings, events, listed, shares, annotation.build, support=support)


def _reconciled_tree(
    copies: np.ndarray, germline: np.ndarray, stretches: Bins, costs: np.ndarray, normal: np.ndarray
) -> Phylogeny:
    """The tree of the profiles, and then that of the profiles as they are once they have heard their relatives."""
    found = most_parsimonious(copies, germline, stretches)
    costs[normal] = np.where(costs[normal] > 0, np.inf, 0)
    settled = reconciled(found, stretches.chromosome, costs)
    return (
        found if (settled == np.minimum(copies, MAX_COPIES)).all() else most_parsimonious(settled, germline, stretches)
    )


def clone_shares(clones: Clones, samples: tuple[str, ...], lone: np.ndarray) -> pd.DataFrame:
    """Each clone's share of each sample's assigned cells. Purity counts the `lone` tumour cells as well."""
    index, names = pd.factorize(np.array(samples, object), sort=True)
    assigned = clones.of_cell >= 0
    cells = np.zeros((len(names), len(clones.names)), int)
    np.add.at(cells, (index[assigned], clones.of_cell[assigned]), 1)
    totals = cells.sum(axis=1, keepdims=True)
    share = cells / np.where(totals > 0, totals, np.nan)
    counted = totals[:, 0] + np.bincount(index[lone], minlength=len(names))
    purity = 1 - cells[:, clones.normal].sum(axis=1) / np.where(counted > 0, counted, np.nan)
    return pd.DataFrame(
        {
            "sample": np.repeat(names, len(clones.names)),
            "clone": np.tile(np.array(clones.names, object), len(names)),
            "cells": cells.ravel(),
            "share": share.ravel(),
            "purity": np.repeat(purity, len(clones.names)),
        }
    )
