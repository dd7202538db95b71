"""Support for a tree's events and forks: the share of resamples of each clone's cells in which they still hold."""

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import representatives, typical_confidence
from haplolens.cells.clones.weighing import RESAMPLES, Weights
from haplolens.cells.depth.reach import SHORT
from haplolens.cells.focal.profiles import Refined
from haplolens.cells.result import Result
from haplolens.core.genome import Bins
from haplolens.core.numerics import weighted_quantile
from haplolens.phylogeny.events import History
from haplolens.phylogeny.model import Tree

SMALL_EVENT_PLACED = 0.9  # how often a short gain or loss is on its true branch, in simulated reads
SUREST_PERCENT = 99  # the highest confidence that a call is given


def events_needed(history: History, leaf: np.ndarray, stretches: Bins, weights: Weights) -> np.ndarray:
    """(resample, event) whether the reads under an event's branch fit worse without it, by more than it costs.

    `history.copies` are on the `stretches`. A doubling is not resampled.
    """
    tree, events = history.tree, history.events
    needed, places = np.ones((RESAMPLES, len(events)), bool), events[events["kind"] != "wgd"]
    chromosomes, resamples = stretches.index_of(places["chromosome"].tolist()), slice(1, None)
    for event, chromosome in zip(places.itertuples(), chromosomes, strict=True):
        node, side = tree.names.index(event.node), int(event.haplotype == "B")
        inside = (stretches.chromosome == chromosome) & (stretches.middle >= event.start)
        where = np.flatnonzero(inside & (stretches.middle < event.end))
        span, clones = slice(where[0], where[-1] + 1), np.flatnonzero(tree.under[node, leaf])
        before = history.copies[tree.parent[node], span]
        later = 2 ** (history.doublings[leaf[clones]] - history.doubled_before[event.Index])
        now, change = history.copies[leaf[clones], span], np.zeros_like(before)
        change[:, side] = event.change * (before[:, side] > 0)
        without = now - later[:, None, None] * change
        rivals = [(without, 1)]
        # Depth vouches for neither half of a step from 2|2 to 3|1, nor for which haplotype an LOH has taken.
        balanced = without + later[:, None, None] * change[:, ::-1]
        opposite = (np.sign(history.copies[node, span] - before)[:, -1 - side] == -np.sign(event.change)).all()
        if before.shape[1] == 2 and (opposite or (event.kind == "loh" and (balanced > 0).all(axis=2).mean() > 0.5)):
            rivals.append((balanced, 1 + opposite))
        misfit_with = weights.misfit(now, resamples, clones, span)
        for copies, saved in rivals:
            lead = weights.misfit(np.maximum(copies, 0), resamples, clones, span) - misfit_with
            needed[:, event.Index] &= lead.sum(axis=(1, 2)) > saved
    return needed


def event_confidence(
    result: Result, profiles: Refined, history: History, leaf: np.ndarray, doublings: np.ndarray
) -> np.ndarray:
    """(event,) how sure the calls under each event are. `doublings` is `Phylogeny.doubling_support`.

    Each clone has its cells' median confidence in each bin. An event takes the upper quartile over its cells, since
    one sure branch bears it out, and then the median along its bins. Doubt about an amplicon's height is none about the
    amplicon. A doubling is as sure as its cells' ploidy, and as its place in the tree.
    """
    calls, clones, tree, bins = result.calls, result.clones, history.tree, profiles.bins
    members = [representatives(calls, np.flatnonzero(clones.of_cell == clone)) for clone in range(len(leaf))]
    of_calls = np.array([typical_confidence(calls, cells) for cells in members])[:, profiles.wide]
    of_calls = np.minimum(of_calls / SUREST_PERCENT, 1) if of_calls.any() else np.ones(of_calls.shape)
    focal, ploidy = profiles.probability > 0, calls.metrics["ploidy_confidence"].fillna(1).to_numpy()
    found = np.ones(len(history.events))
    for event in history.events.itertuples():
        node = tree.names.index(event.node)
        under = np.flatnonzero(tree.under[node, leaf])
        if event.kind == "wgd":
            sure = np.average([ploidy[members[clone]].mean() for clone in under], weights=clones.sizes[under])
            found[event.Index] = min(sure, doublings[node])
            continue
        at = np.ix_(under, np.flatnonzero(bins.overlapping(event.chromosome, event.start, event.end)))
        sure = np.where(focal[at], profiles.probability[at], 1 if event.kind == "amplification" else of_calls[at])
        by_bin = weighted_quantile(sure.T, clones.sizes[under], 0.75)
        found[event.Index] = weighted_quantile(by_bin[None], bins.width[at[1][0]], 0.5)[0]
    return found.round(2)


def with_doubt(needed: np.ndarray, confidence: np.ndarray, tree: Tree, events: pd.DataFrame) -> np.ndarray:
    """`events_needed`, with each event struck from as many resamples as its calls or its branch are in doubt.

    A short gain or loss may be older than its branch, above all if a sister branch has lost the place where it lay.
    """
    placed, parent = np.ones(len(events)), events["node"].map(dict(zip(tree.names, tree.parent, strict=True)))
    losses = events.assign(parent=parent)[(events["change"] < 0).fillna(False)]
    for event in events[events["kind"].isin(["gain", "loss", "loh"])].itertuples():
        if event.end - event.start <= SHORT:
            sisters = losses[(losses["parent"] == parent[event.Index]) & (losses["node"] != event.node)]
            over = (
                (sisters["chromosome"] == event.chromosome)
                & (sisters["start"] < event.end)
                & (sisters["end"] > event.start)
            )
            placed[event.Index] = 0.5 if over.any() else SMALL_EVENT_PLACED
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(RESAMPLES)[:, None], len(events)), axis=0)
    return needed & (ranks < RESAMPLES * confidence * placed)


def fork_support(tree: Tree, events: pd.DataFrame, needed: np.ndarray) -> np.ndarray:
    """(node,) share of the resamples whose events make it longer to take any one branch out of a fork, whether to stand
    alone or beside one of the fork's sisters. NaN for the root and the leaves.

    A branch is its events' ends, so that branches which share an event are near each other.
    """
    change = events["change"].fillna(1).to_numpy(int)
    places = pd.concat(events[["chromosome", "haplotype"]].assign(position=events[end]) for end in ("start", "end"))
    by_place = places.groupby(list(places.columns), dropna=False)  # all doublings share the place that is missing
    ends = by_place.ngroup().to_numpy()
    steps = np.zeros((len(events), by_place.ngroups), np.float32)
    for places_of_end, sign in zip(np.split(ends, 2), (1, np.where(events["kind"] == "wgd", 1, -1)), strict=True):
        np.add.at(steps, (np.arange(len(events)), places_of_end), sign * change)
    on = [np.flatnonzero(events["node"].to_numpy() == name) for name in tree.names]
    support = np.full(len(tree), np.nan)
    for fork in (node for node in range(1, len(tree)) if tree.children[node]):
        children, sisters = tree.children[fork], [node for node in tree.children[tree.parent[fork]] if node != fork]
        near = [fork, *children, *sisters]
        used = steps[np.concatenate([on[node] for node in near])].any(axis=0)
        branch = {node: needed[:, on[node]] @ steps[on[node]][:, used] for node in near}
        holds, stem = np.ones(len(needed), bool), branch[fork]
        for child in children:
            moved, rest = stem + branch[child], [branch[other] for other in children if other != child]
            saved = np.abs(stem) + np.abs(rest[0]) - np.abs(stem + rest[0]) if len(rest) == 1 else 0
            for beside in (0 * stem, *(branch[sister] for sister in sisters)):
                joined = np.maximum(np.maximum(moved, beside), 0) - np.minimum(np.minimum(moved, beside), 0)
                holds &= (joined - np.abs(beside) - np.abs(branch[child]) - saved).sum(axis=1) > 0
        support[fork] = holds.mean()
    return support
