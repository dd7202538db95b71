"""Lets a clone's doubtful calls follow its relatives, where its reads weigh less than the events that they would cost.

Given a tree, the sum of its events and of the leaves' costs is lowered one window of the genome at a time. In a window
all nodes choose together, by Sankoff's recursion over the profiles that any of them has there. Events are counted by
their ends: half an event for each copy by which a branch's change steps up or down along the chromosome.
"""

from itertools import pairwise

import numpy as np

from haplolens.core.compiling import helper, kernel
from haplolens.phylogeny.distance import COPY_CAP
from haplolens.phylogeny.parsimony import Phylogeny

SWEEPS = 4
_NEVER = 1e9


def reconciled(found: Phylogeny, chromosome: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """(profile, segment, haplotype) copies of the leaves.

    `costs` is (profile, segment, A's copies, B's copies), in events. Totals have one haplotype, and a B of zero.
    """
    # A doubled branch becomes two, with the genome just before the doubling as a node between them.
    node_of = np.arange(len(found.parent)) + np.cumsum(found.doubled)
    between = node_of[found.doubled] - 1
    parent, leaf, factor = (np.full(node_of[-1] + 1, start) for start in (0, -1, 1))
    parent[node_of[1:]], leaf[node_of] = node_of[found.parent[1:]], found.leaf
    parent[between], parent[between + 1], factor[between + 1] = parent[between + 1], between, 2
    copies = np.zeros((len(parent), len(chromosome), 2), np.int64)
    haplotypes = found.copies.shape[2]
    copies[node_of, :, :haplotypes], copies[between, :, :haplotypes] = found.copies, found.undoubled[found.doubled]
    edges = np.flatnonzero(np.diff(chromosome, prepend=-1, append=-1))
    for low, high in pairwise(edges):
        part = np.ascontiguousarray(copies[:, low:high])
        _settle(part, parent, factor, leaf, np.ascontiguousarray(costs[:, low:high], np.float32))
        copies[:, low:high] = part
    return copies[np.flatnonzero(leaf >= 0)[np.argsort(leaf[leaf >= 0])], :, :haplotypes]


@helper(inline="always")
def _change(copies: np.ndarray, node: int, above: int, factor: int, at: int, side: int, step: int) -> int:
    """A branch's change of one haplotype at the first segment from `at` on that the parent still has; 0 at the end."""
    while 0 <= at < copies.shape[1]:
        if copies[above, at, side]:
            return copies[node, at, side] - min(factor * copies[above, at, side], COPY_CAP)
        at += step
    return 0


@kernel
def _settle(copies: np.ndarray, parent: np.ndarray, factor: np.ndarray, leaf: np.ndarray, costs: np.ndarray) -> None:
    """Refit each window over which some branch's change is constant, in one chromosome's (node, segment, 2) copies."""
    length = copies.shape[1]
    for _ in range(SWEEPS):
        improved = False
        for node in range(len(parent) - 1, 0, -1):
            first, above, times = 0 * length, parent[node], factor[node]  # for a literal, helpers compile twice
            for end in range(1, length + 1):
                steps = changes = False
                for side in range(2):
                    before = _change(copies, node, above, times, end - 1, side, -1)
                    steps |= end == length or before != _change(copies, node, above, times, end, side, 1)
                    changes |= before != 0
                if steps:
                    if changes or end - first < length:
                        improved |= _refit(copies, parent, factor, leaf, costs, node, first, end)
                    first = end
        if not improved:
            break


@helper
def _options(
    copies: np.ndarray, node: int, above: int, factor: int, first: int, end: int, held: np.ndarray
) -> np.ndarray:
    """(option, segment, 2) distinct profiles that the nodes may take in a window. `held` gets each one's present
    option.

    They are the nodes' present profiles, and three more for `node`: with no change on its branch, and with the change
    that it has on either side of the window.
    """
    options = np.empty((len(copies) + 3, end - first, 2), np.int64)
    count = 0
    for source in range(len(options)):
        for side in range(2):
            extra = source - len(copies) - 1  # for the last three: -1 takes the change before, 0 none, 1 that after
            change = 0
            if abs(extra) == 1:
                change = _change(copies, node, above, factor, first - 1 if extra < 0 else end, side, extra)
            for at in range(first, end):
                if source < len(copies):
                    options[count, at - first, side] = copies[source, at, side]
                else:
                    start = min(factor * copies[above, at, side], COPY_CAP)
                    options[count, at - first, side] = min(max(start + change, 0), COPY_CAP) if start else 0
        same = 0
        while same < count and not _equal(options[same], options[count]):
            same += 1
        count += same == count
        if source < len(copies):
            held[source] = same
    return options[:count]


@helper
def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    at = 0
    while at < len(one) and one[at, 0] == other[at, 0] and one[at, 1] == other[at, 1]:
        at += 1
    return at == len(one)


@helper
def _events(above: np.ndarray, below: np.ndarray, factor: int, beside: np.ndarray) -> float:
    """The events between two (segment, 2) options, given each haplotype's change on either side of the window."""
    ends = 0
    for side in range(2):
        last = beside[side, 0]
        for at in range(len(above)):
            if above[at, side]:
                change = below[at, side] - min(factor * above[at, side], COPY_CAP)
                ends, last = ends + abs(change - last), change
            elif below[at, side]:
                return _NEVER
        ends += abs(beside[side, 1] - last)
    return ends / 2


@helper
def _refit(
    copies: np.ndarray,
    parent: np.ndarray,
    factor: np.ndarray,
    leaf: np.ndarray,
    costs: np.ndarray,
    source: int,
    first: int,
    end: int,
) -> bool:
    """Give every node its best option in one window, by Sankoff's recursion. Says whether that lowered the cost."""
    held = np.empty(len(parent), np.int64)
    beside = np.empty((2, 2), np.int64)
    options = _options(copies, source, parent[source], factor[source], first, end, held)
    below = np.zeros((len(parent), len(options)))
    best = np.empty((len(parent), len(options)), np.int64)
    now = 0.0
    for node in range(len(parent) - 1, 0, -1):
        above, times = parent[node], factor[node]
        for side in range(2):
            beside[side, 0] = _change(copies, node, above, times, first - 1, side, -1)
            beside[side, 1] = _change(copies, node, above, times, end, side, 1)
        if leaf[node] >= 0:
            for option in range(len(options)):
                for at in range(end - first):
                    below[node, option] += costs[leaf[node], first + at, options[option, at, 0], options[option, at, 1]]
            now += below[node, held[node]]
        now += _events(options[held[above]], options[held[node]], times, beside)
        for of_parent in range(len(options)):
            least = np.inf
            for option in range(len(options)):
                if below[node, option] < least:
                    cost = below[node, option] + _events(options[of_parent], options[option], times, beside)
                    if cost < least:
                        least, best[node, of_parent] = cost, option
            below[above, of_parent] += least
    if below[0, held[0]] > now - 1e-3:
        return False
    for node in range(1, len(parent)):
        held[node] = best[node, held[parent[node]]]
        for at in range(first, end):
            for side in range(2):
                copies[node, at, side] = options[held[node], at - first, side]
    return True
