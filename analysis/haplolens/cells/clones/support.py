"""The support of a tree's events and forks.

Each clone's cells are resampled with replacement (`clone_reads.py`), and the tree is held fixed.

- An event's support is the lesser of two numbers: the share of the resamples whose reads need it (`events_needed`), and
  the confidence of the calls under it (`event_confidence`).
- A fork's support is the share of the resamples in which the events that are left make it the most parsimonious way to
  join its branches (`fork_support`). Only this counts the doubt about which branch an event is on (`events_placed`
  and `with_doubt`).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import representatives, typical_confidence
from haplolens.cells.clones.clone_reads import RESAMPLES, CloneReads
from haplolens.cells.depth.reach import SHORT
from haplolens.cells.focal.profiles import Refined
from haplolens.cells.result import Result
from haplolens.core.genome import Bins
from haplolens.core.numerics import weighted_quantile
from haplolens.phylogeny.events import History
from haplolens.phylogeny.model import Tree

SMALL_EVENT_PLACED = 0.9  # how often a short gain or loss is on its true branch, in simulated reads
SUREST_PERCENT = 99  # the highest confidence that a call is given
_RESAMPLED = slice(1, None)  # resample 0 is of the cells as they are


class Support(NamedTuple):
    events: np.ndarray  # (event,) from 0 to 1
    forks: np.ndarray  # (node,) NaN for the root and the leaves


def support_of(
    history: History, leaf: np.ndarray, stretches: Bins, reads: CloneReads, confidence: np.ndarray
) -> Support:
    """`history.copies` are on the `stretches`, `leaf` is each clone's node, and `confidence` is `event_confidence`."""
    changes = list(_changes(history, stretches))
    needed = events_needed(history, leaf, changes, reads)
    placed = events_placed(history, leaf, changes, reads)
    surviving = with_doubt(needed & placed, confidence, history.tree, history.events)
    return Support(
        events=np.minimum(needed.mean(axis=0), confidence), forks=fork_support(history.tree, history.events, surviving)
    )


class _Change(NamedTuple):
    """What an event, other than a doubling, does to the copies at the top of its branch."""

    row: int  # in the table of events
    node: int
    span: slice  # of stretches
    copies: np.ndarray  # (stretch, haplotype) gained or lost


def _changes(history: History, stretches: Bins) -> Iterator[_Change]:
    tree = history.tree
    local = history.events[history.events["kind"] != "wgd"]
    for event, chromosome in zip(local.itertuples(), stretches.index_of(local["chromosome"].tolist()), strict=True):
        node = tree.names.index(event.node)
        haplotype = int(event.haplotype == "B")
        inside = np.flatnonzero(
            (stretches.chromosome == chromosome) & (stretches.middle >= event.start) & (stretches.middle < event.end)
        )
        span = slice(inside[0], inside[-1] + 1)
        before = history.copies[tree.parent[node], span]
        change = np.zeros_like(before)
        change[:, haplotype] = event.change * (before[:, haplotype] > 0)
        yield _Change(event.Index, node, span, change)


def events_needed(history: History, leaf: np.ndarray, changes: list[_Change], reads: CloneReads) -> np.ndarray:
    """(resample, event) mask: the reads of the clones under an event's branch fit worse without it.

    Misfit is in units of one event's cost. So an event is needed if undoing it adds a misfit of more than 1, or of more
    than 2 where it is undone together with an opposite event on the other haplotype. A doubling is always needed.
    """
    tree = history.tree
    needed = np.ones((RESAMPLES, len(history.events)), bool)
    events = list(history.events.itertuples())
    for row, node, span, change in changes:
        event = events[row]
        haplotype = int(event.haplotype == "B")
        clones = np.flatnonzero(tree.under[node, leaf])
        before = history.copies[tree.parent[node], span]

        # Undo the event in each clone. Every doubling since has doubled its effect there.
        multiplied = 2 ** (history.doublings[leaf[clones]] - history.doubled_before[row])[:, None, None]
        with_event = history.copies[leaf[clones], span]
        undone = with_event - multiplied * change
        rivals = [(undone, 1)]  # other copies, each with the number of events that it saves

        # Depth cannot tell a step from 2|2 to 3|1 from no step, nor an LOH from a loss of the other haplotype. So such
        # an event must also beat the copies that have the same total.
        same_total = undone + multiplied * change[:, ::-1]
        step_of_other = np.sign(history.copies[node, span] - before)[:, -1 - haplotype]
        is_compensated = (step_of_other == -np.sign(event.change)).all()
        may_be_no_loh = event.kind == "loh" and (same_total > 0).all(axis=2).mean() > 0.5
        if before.shape[1] == 2 and (is_compensated or may_be_no_loh):
            rivals.append((same_total, 1 + is_compensated))

        misfit_with = reads.misfit(with_event, _RESAMPLED, clones, span)
        for copies, events_saved in rivals:
            added = reads.misfit(np.maximum(copies, 0), _RESAMPLED, clones, span) - misfit_with
            needed[:, row] &= added.sum(axis=(1, 2)) > events_saved
    return needed


def events_placed(history: History, leaf: np.ndarray, changes: list[_Change], reads: CloneReads) -> np.ndarray:
    """(resample, event) mask: no sister of an event's branch has reads that fit better with the event than without.

    A small clone's calls may miss a short event that it has. That is no evidence that it branched off first.
    """
    tree = history.tree
    placed = np.ones((RESAMPLES, len(history.events)), bool)
    for row, node, span, change in changes:
        if not tree.children[node] or tree.parent[node] == 0:
            continue  # a leaf is no fork, and the trunk's sister is the normal clone
        for sister in (other for other in tree.children[tree.parent[node]] if other != node):
            clones = np.flatnonzero(tree.under[sister, leaf])
            since = history.doublings[leaf[clones]] - history.doubled_before[row]
            if since.min() < 0:
                continue  # the event follows a doubling that the sister lacks
            without = history.copies[leaf[clones], span]
            with_event = np.maximum(without + 2 ** since[:, None, None] * change, 0) * (without > 0)
            misfits = [reads.misfit(copies, _RESAMPLED, clones, span) for copies in (with_event, without)]
            placed[:, row] &= (misfits[0] - misfits[1]).sum(axis=(1, 2)) >= 0
    return placed


def event_confidence(
    result: Result, profiles: Refined, history: History, leaf: np.ndarray, doublings: np.ndarray
) -> np.ndarray:
    """(event,) how sure the calls under each event are. `doublings` is `Phylogeny.doubling_support`.

    In each bin, a clone has its cells' median confidence, or the probability of its focal event. An event takes the
    upper quartile over its clones, weighted by their cells, since one sure branch bears it out; and then the median
    along its bins. An amplification counts as sure, as the doubt in its calls is only about its height. A doubling is
    as sure as its cells' ploidy or as its place in the tree, whichever is less.
    """
    calls, clones, tree, bins = result.calls, result.clones, history.tree, profiles.bins
    members = [representatives(calls, np.flatnonzero(clones.of_cell == clone)) for clone in range(len(leaf))]
    percent = np.array([typical_confidence(calls, cells) for cells in members])[:, profiles.wide]
    # Calls that came from another program have no confidence, and are taken as sure.
    of_calls = np.minimum(percent / SUREST_PERCENT, 1) if percent.any() else np.ones(percent.shape)
    of_ploidy = calls.metrics["ploidy_confidence"].fillna(1).to_numpy()
    is_focal = profiles.probability > 0

    confidence = np.ones(len(history.events))
    for event in history.events.itertuples():
        node = tree.names.index(event.node)
        under = np.flatnonzero(tree.under[node, leaf])
        sizes = clones.sizes[under]
        if event.kind == "wgd":
            of_cells = np.average([of_ploidy[members[clone]].mean() for clone in under], weights=sizes)
            confidence[event.Index] = min(of_cells, doublings[node])
            continue
        event_bins = np.flatnonzero(bins.overlapping(event.chromosome, event.start, event.end))
        at = np.ix_(under, event_bins)
        by_clone = np.where(
            is_focal[at], profiles.probability[at], 1 if event.kind == "amplification" else of_calls[at]
        )
        by_bin = weighted_quantile(by_clone.T, sizes, 0.75)
        confidence[event.Index] = weighted_quantile(by_bin[None], bins.width[event_bins], 0.5)[0]
    return confidence.round(2)


def with_doubt(needed: np.ndarray, confidence: np.ndarray, tree: Tree, events: pd.DataFrame) -> np.ndarray:
    """For `fork_support`: the mask of the events that hold, with each event kept in only a share of the resamples.

    That share is its confidence, times the probability that it lies on the right branch. A short gain or loss may be
    older than its branch, above all if a sister branch has lost the place where it lay.
    """
    parent = events["node"].map(dict(zip(tree.names, tree.parent, strict=True)))
    losses = events.assign(parent=parent)[(events["change"] < 0).fillna(False)]
    on_right_branch = np.ones(len(events))
    for event in events[events["kind"].isin(["gain", "loss", "loh"])].itertuples():
        if event.end - event.start <= SHORT:
            of_sisters = losses[(losses["parent"] == parent[event.Index]) & (losses["node"] != event.node)]
            of_sisters = of_sisters[of_sisters["chromosome"] == event.chromosome]
            overlaps = (of_sisters["start"] < event.end) & (of_sisters["end"] > event.start)
            on_right_branch[event.Index] = 0.5 if overlaps.any() else SMALL_EVENT_PLACED
    # Each event ranks the resamples at random, so that it is dropped from just its share of them.
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(RESAMPLES)[:, None], len(events)), axis=0)
    return needed & (ranks < RESAMPLES * confidence * on_right_branch)


def fork_support(tree: Tree, events: pd.DataFrame, needed: np.ndarray) -> np.ndarray:
    """(node,) share of the resamples in which a fork holds. NaN for the root and the leaves.

    A fork holds if the tree grows longer whenever one of its children is moved up to the fork's parent, whether to
    stand alone there or to join one of the fork's sisters. A branch is a vector of the steps in copy number that its
    `needed` events make at their ends, and its length is the sum of their sizes. So two branches that share an event
    are shorter when they are joined.
    """
    steps = _steps_at_ends(events)
    events_on = [np.flatnonzero(events["node"].to_numpy() == name) for name in tree.names]
    support = np.full(len(tree), np.nan)
    for fork in (node for node in range(1, len(tree)) if tree.children[node]):
        children = tree.children[fork]
        sisters = [node for node in tree.children[tree.parent[fork]] if node != fork]
        nearby = [fork, *children, *sisters]
        places = steps[np.concatenate([events_on[node] for node in nearby])].any(axis=0)
        branch = {node: needed[:, events_on[node]] @ steps[events_on[node]][:, places] for node in nearby}

        stem = branch[fork]  # (resample, place), as every branch is
        holds = np.ones(len(needed), bool)
        for child in children:
            moved = stem + branch[child]
            staying = [branch[other] for other in children if other != child]
            # If one child stays, the stem joins its branch, and steps that cancel there are saved.
            saved = np.abs(stem) + np.abs(staying[0]) - np.abs(stem + staying[0]) if len(staying) == 1 else 0
            for partner in (np.zeros_like(stem), *(branch[sister] for sister in sisters)):
                # The shortest tree that joins three numbers, here 0 and two others, is as long as their range.
                joined = np.maximum(np.maximum(moved, partner), 0) - np.minimum(np.minimum(moved, partner), 0)
                growth = joined - np.abs(partner) - np.abs(branch[child]) - saved
                holds &= growth.sum(axis=1) > 0
        support[fork] = holds.mean()
    return support


def _steps_at_ends(events: pd.DataFrame) -> np.ndarray:
    """(event, place) step in copy number that each event makes: its change at its start, and the reverse at its end.

    A place is a position on one haplotype. A doubling has none, so all doublings share the place that is missing.
    """
    places = pd.concat(events[["chromosome", "haplotype"]].assign(position=events[end]) for end in ("start", "end"))
    by_place = places.groupby(list(places.columns), dropna=False)
    starts, ends = np.split(by_place.ngroup().to_numpy(), 2)
    change = events["change"].fillna(1).to_numpy(int)
    rows = np.arange(len(events))
    steps = np.zeros((len(events), by_place.ngroups), np.float32)
    np.add.at(steps, (rows, starts), change)
    np.add.at(steps, (rows, ends), np.where(events["kind"] == "wgd", change, -change))
    return steps
