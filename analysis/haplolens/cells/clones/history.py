"""From a run's clones to their tree and its events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import lone_tumour_cells, representatives
from haplolens.cells.clones.clone_reads import CloneReads
from haplolens.cells.clones.support import Support, event_confidence, support_of
from haplolens.cells.depth.binning import merged_bins
from haplolens.cells.depth.repeats import unsequenced
from haplolens.cells.focal.loci import find_pieces
from haplolens.cells.focal.model import PooledReads
from haplolens.cells.focal.pooling import pool_name, pooled
from haplolens.cells.focal.profiles import Refined, of_groups, refined
from haplolens.cells.result import Clones, Evidence, Result, mean_copies
from haplolens.core.annotation import Annotation
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins
from haplolens.phylogeny.distance import COPY_CAP
from haplolens.phylogeny.events import History, reconstruct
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


def heatmap_order(result: Result) -> np.ndarray:
    """The cells from the top of the heatmap down: clone by clone as the tree draws them, then those in no clone."""
    evolution, clones = evolution_of(result), result.clones
    place = np.r_[pd.Index(evolution.tree.leaves).get_indexer(evolution.leaf), len(evolution.tree)]
    return clones.order[np.argsort(place[clones.of_cell[clones.order]], kind="stable")]


def annotation_of(result: Result) -> Annotation:
    return load_annotation(result.evolution.build if result.evolution else detect_build(result.bins), result.genes)


def event_cells(result: Result, row: int) -> np.ndarray:
    """The cells that have an event: those under its branch, less any finer clones of a group that lack it.

    A finer clone has it if, over most of its bins, the haplotype has moved at least as far as in the group's state.
    """
    evolution = evolution_of(result)
    fine = result.finest.clones
    shown = result.clones
    event = evolution.events.iloc[row]
    under = np.isin(shown.of_cell, evolution.clones_under(evolution.tree.names.index(event["node"])))
    if result.level is None:
        return np.flatnonzero(under)
    clones, first = np.unique(fine.of_cell[under], return_index=True)
    groups = shown.of_cell[under][first]
    # A group may hold clones on either side of a doubling.
    ploidy_ratio = mean_copies(fine.total[clones], result.bins) / mean_copies(shown.total[groups], result.bins)
    doubled = np.rint(np.log2(ploidy_ratio))
    if event["kind"] == "wgd":
        has = doubled >= 0
    elif evolution.focal_carriers(event) & {shown.names[group] for group in groups}:
        has = np.isin(np.array(fine.names, object)[clones], list(evolution.focal_carriers(event)))
    else:
        bins = result.bins.overlapping(event["chromosome"], event["start"], event["end"]) & result.evidence.usable
        if event["haplotype"]:
            haplotype = "AB".index(event["haplotype"])
            of_clones = fine.copies[clones, :, haplotype]
            of_their_groups = shown.copies[groups, :, haplotype]
        else:
            of_clones, of_their_groups = fine.total[clones], shown.total[groups]
        moved = np.sign(event["change"]) * (of_clones[:, bins] / 2 ** doubled[:, None] - of_their_groups[:, bins]) >= 0
        has = np.average(moved, axis=1, weights=result.bins.width[bins]) > 0.5
    return np.flatnonzero(np.isin(fine.of_cell, clones[has]))


def clone_profiles(evidence: Evidence, clones: Clones) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mask of informative bins, and on those the clones' complete copies and the germline's.

    Without alleles there is one haplotype, which holds the total.
    """
    copies, germline = clones.copies, evidence.germline
    if not evidence.has_alleles:
        copies = clones.total[..., None]
        germline = germline.sum(axis=1, keepdims=True)
    informative, copies = complete(copies, germline * evidence.usable[:, None], evidence.bins)
    return informative, copies, germline[informative]


def clone_pools(result: Result) -> dict[str, PooledReads]:
    """The reads of each of the finest clones in the stored bins, in their order."""
    assert result.stored is not None
    clones = result.finest.clones
    members = (np.flatnonzero(clones.of_cell == clone) for clone in range(len(clones.names)))
    clean = [representatives(result.calls, cells) for cells in members]
    return {pool_name(cells): pooled(result.stored, result.evidence, cells) for cells in clean}


def _cleaned(result: Result) -> tuple[Refined, np.ndarray]:
    """The clones' profiles in the cells' bins, without changes the size of a bin or bins without sequence.

    Returns them with their copies as they were called.
    """
    evidence, clones = result.evidence, result.clones
    informative, called, germline = clone_profiles(evidence, clones)
    cleaned = denoise(called, evidence.bins.take(informative))
    cleaned[clones.normal] = called[clones.normal] = germline
    sequenced = ~unsequenced(evidence.bins)[informative]
    wide = np.flatnonzero(informative)[sequenced]
    return Refined.uncut(evidence.bins.take(wide), wide, cleaned[:, sequenced]), called[:, sequenced]


def _with_focal_events(result: Result, profiles: Refined, called: np.ndarray) -> tuple[Refined, pd.DataFrame | None]:
    """The profiles with what the clones' pooled reads show in the stored bins; and `Evolution.focal`."""
    finest, shown = result.finest.clones, result.clones
    if result.stored is None or finest.normal.all():
        return profiles, None
    pieces = find_pieces(result.stored.reach, list(clone_pools(result).values()), result.evidence, finest)
    if pieces is None:
        return profiles, None
    members = [np.unique(finest.of_cell[shown.of_cell == clone]) for clone in range(len(shown.names))]
    profiles = refined(profiles, called, of_groups(pieces, members, finest.sizes), shown.normal)
    tables = [profiles.table(shown.names)]
    if result.level is not None:
        inside = refined(*_cleaned(result.finest), pieces, finest.normal).table(finest.names)
        tables.append(inside[~inside["clone"].isin(shown.names)])
    return profiles, pd.concat(tables, ignore_index=True)


def _history(result: Result, shares: pd.DataFrame, annotation: Annotation) -> Evolution:
    """Clean the clones' profiles, add their focal events, find the tree, and work out its support."""
    evidence, clones = result.evidence, result.clones
    cleaned, as_called = _cleaned(result)
    profiles, focal = _with_focal_events(result, cleaned, as_called)
    bins, called = profiles.bins, profiles.copies
    germline = evidence.germline[profiles.wide]
    if not evidence.has_alleles:
        germline = germline.sum(axis=1, keepdims=True)

    # The tree is sought on stretches, within which neither a clone nor the germline has a breakpoint.
    by_bin = np.r_[called, germline[None]].transpose(1, 0, 2)
    first = np.array([start for start, _ in runs(by_bin, bins)], int)
    stretches = merged_bins(bins, first)
    stretch_of_bin = np.searchsorted(first, np.arange(len(bins)), side="right") - 1
    reads = CloneReads.of(evidence, result.calls, clones, profiles, first)
    # Where a group's reads lie between two states, its clones differ. That is no doubt for its relatives to settle.
    is_group = ~np.isin(clones.names, result.finest.clones.names)
    fixed = clones.normal | is_group
    found = _reconciled_tree(called[:, first], germline[first], stretches, reads.costs(), fixed)
    found = replace(found, copies=found.copies[:, stretch_of_bin], undoubled=found.undoubled[:, stretch_of_bin])
    history = reconstruct(clones.names, called, germline, bins, annotation, found)
    leaf = np.array([history.tree.names.index(name) for name in clones.names], int)

    support = Support(events=np.full(len(history.events), np.nan), forks=np.full(len(history.tree), np.nan))
    if reads.measured and len(history.events):
        confidence = event_confidence(result, profiles, history, leaf, found.doubling_support)
        support = support_of(history._replace(copies=history.copies[:, first]), leaf, stretches, reads, confidence)

    listed = pd.DataFrame(columns=COLUMNS)
    if evidence.has_alleles and len(leaf):
        listed = _imbalances(result, cleaned, history, leaf, _widest_pieces(profiles), annotation)
    return Evolution(
        tree=history.tree,
        leaf=leaf,
        doublings=history.doublings,
        events=history.events.assign(support=support.events),
        imbalances=listed,
        shares=shares,
        build=annotation.build,
        support=support.forks,
        focal=focal,
        one_doubling_costs=found.one_doubling_costs,
    )


def _widest_pieces(profiles: Refined) -> np.ndarray:
    """For each of the cells' bins, the index of the piece that stands for it."""
    by_width = np.lexsort((-profiles.bins.width, profiles.wide))
    return by_width[np.unique(profiles.wide[by_width], return_index=True)[1]]


def _imbalances(
    result: Result, cleaned: Refined, history: History, leaf: np.ndarray, pieces: np.ndarray, annotation: Annotation
) -> pd.DataFrame:
    """The table of mirrored and parallel allelic imbalances. These are judged in the cells' bins."""
    evidence = result.evidence
    clones = result.clones
    copies = history.copies[:, pieces]
    members = [clones.of_cell == clone for clone in range(len(leaf))]
    reads = [[counts[cells].sum(axis=0, dtype=np.int64) for counts in (evidence.a, evidence.b)] for cells in members]
    by_bin = np.array(reads).transpose(0, 2, 1)[:, cleaned.wide]
    pools = Pooled(names=clones.names, sizes=clones.sizes, bins=cleaned.bins, copies=copies[leaf], reads=by_bin)
    return imbalances(pools, history.tree, history.doublings[leaf], copies, annotation)


def _reconciled_tree(
    copies: np.ndarray, germline: np.ndarray, stretches: Bins, costs: np.ndarray, fixed: np.ndarray
) -> Phylogeny:
    """The most parsimonious tree, after each doubtful call has been allowed to follow the clone's relatives.

    A first tree says who the relatives are. The profiles of the mask `fixed` cannot change.
    """
    first_tree = most_parsimonious(copies, germline, stretches)
    costs[fixed] = np.where(costs[fixed] > 0, np.inf, 0)
    settled = reconciled(first_tree, stretches.chromosome, costs)
    if (settled == np.minimum(copies, COPY_CAP)).all():
        return first_tree
    return most_parsimonious(settled, germline, stretches)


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
