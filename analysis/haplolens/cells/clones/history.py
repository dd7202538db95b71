"""From a run's clones to their tree and its events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import lone_tumour_cells
from haplolens.cells.clones.resampling import events_needed, fork_support
from haplolens.cells.clones.weighing import Weights
from haplolens.cells.depth.binning import merged_bins
from haplolens.cells.depth.reach import SHARED_DIP_IS_A_LOSS
from haplolens.cells.result import Clones, Evidence, Result, mean_copies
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


def evolve(result: Result) -> Evolution:
    """The clones' tree and events."""
    evidence, calls, clones = result.evidence, result.calls, result.clones
    if len(clones.names) > MAX_PROFILES:
        problem = f"There are {len(clones.names):,} clones, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, remedy="Raise --clone-distance or --min-clone-size.")
    shares = clone_shares(clones, result.samples, lone_tumour_cells(evidence, calls, clones, result.excluded))
    return replace(_history(result, shares, annotation_of(result)), genes=result.genes)


def evolution_of(result: Result) -> Evolution:
    return result.evolution or evolve(result)


def annotation_of(result: Result) -> Annotation:
    return load_annotation(result.evolution.build if result.evolution else detect_build(result.bins), result.genes)


def event_cells(result: Result, row: int) -> np.ndarray:
    """The cells that have an event: those under its branch, less any finer clones of a group that lack it.

    A finer clone has it if, over most of its bins, the haplotype has moved at least as far as in the group's state.
    """
    evolution, fine, shown = evolution_of(result), result.finest.clones, result.clones
    event = evolution.events.iloc[row]
    under = np.isin(shown.of_cell, evolution.clones_under(evolution.tree.names.index(event["node"])))
    if result.level is None:
        return np.flatnonzero(under)
    clones, first = np.unique(fine.of_cell[under], return_index=True)
    groups = shown.of_cell[under][first]
    # A group may hold clones on either side of a doubling.
    doubled = np.rint(
        np.log2(mean_copies(fine.total[clones], result.bins) / mean_copies(shown.total[groups], result.bins))
    )
    if event["kind"] == "wgd":
        has = doubled >= 0
    else:
        bins = result.bins.overlapping(event["chromosome"], event["start"], event["end"]) & result.evidence.usable
        own, usual = (
            (source.copies[rows, :, "AB".index(event["haplotype"])] if event["haplotype"] else source.total[rows])[
                :, bins
            ]
            for source, rows in ((fine, clones), (shown, groups))
        )
        moved = np.sign(event["change"]) * (own / 2 ** doubled[:, None] - usual) >= 0
        has = np.average(moved, axis=1, weights=result.bins.width[bins]) > 0.5
    return np.flatnonzero(np.isin(fine.of_cell, clones[has]))


def clone_profiles(evidence: Evidence, clones: Clones) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mask of informative bins, and on those the clones' complete copies and the germline's.

    Without alleles there is one haplotype, which holds the total.
    """
    copies, germline = clones.copies, evidence.germline
    if not evidence.has_alleles:
        copies, germline = clones.total[..., None], germline.sum(axis=1, keepdims=True)
    kept, copies = complete(copies, germline * evidence.usable[:, None], evidence.bins)
    return kept, copies, germline[kept]


def _history(result: Result, shares: pd.DataFrame, annotation: Annotation) -> Evolution:
    evidence, calls, clones = result.evidence, result.calls, result.clones
    kept, called, germline = clone_profiles(evidence, clones)
    bins = evidence.bins.take(kept)
    # Where a group's reads lie between two states, its clones differ. That is no doubt for its relatives to settle.
    is_group = ~np.isin(clones.names, result.finest.clones.names)
    called = np.where(is_group[:, None, None], called, denoise(called, bins))
    called[clones.normal] = germline
    # Within a stretch, no clone has a breakpoint.
    first = np.array([at for at, _ in runs(np.r_[called, germline[None]].transpose(1, 0, 2), bins)], int)
    stretches, of_bin = merged_bins(bins, first), np.searchsorted(first, np.arange(len(bins)), side="right") - 1
    weights = Weights.of(evidence, calls, clones, np.flatnonzero(kept), first, called[:, first])
    found = _reconciled_tree(called[:, first], germline[first], stretches, weights.costs(), clones.normal | is_group)
    found = replace(found, copies=found.copies[:, of_bin], undoubled=found.undoubled[:, of_bin])
    history = reconstruct(clones.names, called, germline, bins, annotation, found)
    tree, leaf = history.tree, np.array([history.tree.names.index(name) for name in clones.names], int)
    events, support = history.events.assign(support=np.nan), np.full(len(tree), np.nan)
    if weights.measured and len(events):
        needed = events_needed(history._replace(copies=history.copies[:, first]), leaf, stretches, weights)
        events["support"] = np.where(events["kind"] == "wgd", np.nan, needed.mean(axis=0) * _believed(evidence, events))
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


def _believed(evidence: Evidence, events: pd.DataFrame) -> np.ndarray:
    """(event,) factor on the support of losses that lie in a dip which all cells share, and so may be reach."""
    believed, dips = np.ones(len(events)), None if evidence.details is None else evidence.details.dips
    for row, event in enumerate(events.itertuples()):
        if dips is not None and event.kind != "wgd" and event.change < 0:
            inside = evidence.bins.overlapping(event.chromosome, event.start, event.end) & evidence.usable
            believed[row] = SHARED_DIP_IS_A_LOSS if dips[inside].mean() > 0.5 else 1
    return believed


def _reconciled_tree(
    copies: np.ndarray, germline: np.ndarray, stretches: Bins, costs: np.ndarray, fixed: np.ndarray
) -> Phylogeny:
    """The tree of the profiles, and then that of the profiles as they are once they have heard their relatives."""
    found = most_parsimonious(copies, germline, stretches)
    costs[fixed] = np.where(costs[fixed] > 0, np.inf, 0)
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
