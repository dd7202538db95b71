"""The most parsimonious tree of copy-number profiles, with the genomes of its ancestors.

The model is that of CHISEL's section 4.2.3: interval events on each haplotype, from a normal root, with a
genome doubling as one event. Ancestors are chosen per track from candidates. These are all possible profiles
where those are few; elsewhere they start from the clones and their pairwise ancestors, and grow by exact
local solutions until the tree stops improving.
"""

from dataclasses import dataclass, field
from itertools import combinations, pairwise, product
from math import prod

import numpy as np
from scipy.special import ndtr

from haplolens.core.genome import Bins
from haplolens.phylogeny.distance import (
    COPY_CAP,
    IMPOSSIBLE,
    LONGEST_SIZE,
    LOSS,
    best_middle,
    distances,
    double,
    sizes_of,
)
from haplolens.phylogeny.model import SURE_FROM
from haplolens.phylogeny.profiles import FOCAL_GAIN
from haplolens.phylogeny.search import EXHAUSTIVE_CLONES, Branch, Search

# A track with no more possible profiles than this has them all as candidates.
ALL_PROFILES = 64
# Ancestors are proposed for every pair of up to this many distinct profiles, and beyond it for neighbours only.
ALL_PAIRS = 6
# Each round repeats the search with the better ancestors that the last one found; few trees need a third.
ROUNDS = 4
# Orders of addition to start from, while the clones are few enough for that to take no time.
STARTS, FEW_CLONES = 4, 12
FOCAL_SIZE = LONGEST_SIZE // 25  # 10 Mb, in a human genome


@dataclass(frozen=True)
class Phylogeny:
    """A rooted tree whose parents come before their children. Node 0 is the normal genome.

    Every profile is a leaf; one that is an ancestor hangs from its fork by a branch without events.
    """

    parent: np.ndarray  # (node,), -1 at the root
    leaf: np.ndarray  # (node,) index of the profile, -1 at a fork
    doubled: np.ndarray  # (node,) whether the branch to the node holds a doubling
    copies: np.ndarray  # (node, segment, haplotype)
    undoubled: np.ndarray  # (node, segment, haplotype) just before the doubling; the parent's copies without one
    doubling_support: np.ndarray  # (node,) of the doubling on its branch, against the trees with one fewer
    one_doubling_costs: int | None = None  # further events, if a tree with two doublings made one is nearly as good


@dataclass
class _Track:
    """One haplotype of one chromosome, with neighbours that agree in every profile merged."""

    span: slice
    haplotype: int
    merged: np.ndarray  # (segment,) index of the merged segment
    normal: np.ndarray  # (merged segment,)
    leaves: np.ndarray  # (leaf, merged segment)
    sizes: np.ndarray  # (merged segment,)
    candidates: dict[tuple[int, ...], int] = field(default_factory=dict)
    complete: bool = False

    def state(self, profile: np.ndarray) -> int:
        """The profile's number among the candidates, which it joins if it is new."""
        return self.candidates.setdefault(tuple(profile.tolist()), len(self.candidates))

    def propose(self) -> None:
        """List the candidate ancestors: every possible profile if those are few, and otherwise the leaves with the best
        ancestor of each leaf and of pairs of them, with and without a doubling.
        """
        distinct = np.unique(self.leaves, axis=0)
        for profile in (self.normal, *distinct):
            self.state(profile)
        most = max(self.leaves.max(), self.normal.max())
        ranges = [range(min(1, least), most + 1) for least in self.leaves.min(axis=0)]
        self.complete = prod(map(len, ranges)) <= ALL_PROFILES
        if self.complete:
            for values in product(*ranges):
                self.state(np.array(values))
            return
        pairs = list(combinations(range(len(distinct)), 2))
        if len(distinct) > ALL_PAIRS:
            apart = np.count_nonzero(np.diff(distinct[:, None] - distinct, prepend=0, append=0), axis=2)
            pairs = list(enumerate(np.argsort(apart, axis=1, kind="stable")[:, 1]))
        self.state(double(self.normal))
        for children in [[profile] for profile in distinct] + [[distinct[a], distinct[b]] for a, b in pairs]:
            undoubled = best_middle(self.normal, children, self.sizes, doubled=True)[0]
            self.state(undoubled)
            for parent in (self.normal, double(undoubled)):
                self.state(best_middle(parent, children, self.sizes)[0])

    def saved_on_amplicons(self) -> np.ndarray:
        """(leaf,) events that a doubling would save on focal peaks. It gets no credit for those."""
        padded = np.pad(self.leaves, ((0, 0), (1, 1)), mode="reflect")
        excess = self.leaves - np.maximum(padded[:, :-2], padded[:, 2:])
        return (excess // 2 * (excess >= FOCAL_GAIN) * (self.sizes <= FOCAL_SIZE)).sum(axis=1)

    def costs(self) -> np.ndarray:
        """(doubled, parent state, child state) cost of a branch between two candidates, without that of the doubling
        itself.
        """
        profiles = np.array(list(self.candidates))
        plain, after = (distances(start, profiles, self.sizes) for start in (profiles, double(profiles)))
        through = np.array([(row[:, None] + after).min(axis=0) for row in plain])
        return np.minimum(np.stack([plain, through]), IMPOSSIBLE)


def _tracks(profiles: np.ndarray, normal: np.ndarray, chromosome: np.ndarray, sizes: np.ndarray) -> list[_Track]:
    """A track for each haplotype of each chromosome, with its candidate ancestors."""
    edges = np.r_[0, np.flatnonzero(chromosome[1:] != chromosome[:-1]) + 1, len(chromosome)]
    tracks = []
    for (first, end), haplotype in product(pairwise(edges), range(normal.shape[1])):
        rows = np.vstack([normal[first:end, haplotype], profiles[:, first:end, haplotype]])
        starts = np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)]
        merged, rows = np.cumsum(starts) - 1, rows[:, starts]
        merged_sizes = np.bincount(merged, sizes[first:end])
        tracks.append(
            _Track(
                span=slice(first, end),
                haplotype=haplotype,
                merged=merged,
                normal=rows[0],
                leaves=rows[1:],
                sizes=merged_sizes,
            )
        )
        tracks[-1].propose()
    return tracks


def _flatten(tree: Branch) -> tuple[list[Branch], list[int]]:
    """Branches, parents first, and the index of each one's parent: -1 for the normal genome."""
    branches, parents = [tree], [-1]
    for index, branch in enumerate(branches):
        branches.extend(branch.clade.branches)
        parents.extend([index] * len(branch.clade.branches))
    return branches, parents


def _ancestors(track: _Track, costs: np.ndarray, states: slice, tree: Branch) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's profile at its end and before its doubling, as (branch, merged segment).

    Sankoff's traceback, and then each ancestor in turn replaced by the best one for its neighbours.
    """
    branches, parents = _flatten(tree)
    candidates = np.array(list(track.candidates))
    chosen = np.zeros(len(branches) + 1, int)  # the last entry is the root, whose state is 0
    for index, branch in enumerate(branches):
        step = costs[int(branch.doubled), chosen[parents[index]]]
        # Among equals, the least change on this branch: events are dated as late as they can be.
        chosen[index] = np.lexsort((step, step + branch.clade.below[states]))[0]
    copies = candidates[chosen]
    undoubled = copies.copy()
    children = [[child for child, parent in enumerate(parents) if parent == fork] for fork in range(len(branches))]
    improved = True
    while improved:
        improved = False
        for index, branch in enumerate(branches):
            if branch.doubled:
                undoubled[index] = best_middle(copies[parents[index]], [copies[index]], track.sizes, doubled=True)[0]
        for index, branch in enumerate(branches):
            if track.complete or not children[index]:
                continue
            start = double(undoubled[index]) if branch.doubled else copies[parents[index]]
            ends = [(undoubled if branches[child].doubled else copies)[child] for child in children[index]]
            middle, cost = best_middle(start, ends, track.sizes)
            profile = copies[[index]]
            cost_now = distances(start[None], profile, track.sizes).sum()
            cost_now += distances(profile, np.array(ends), track.sizes).sum()
            if cost < cost_now:
                copies[index], improved = middle, True
    for index, branch in enumerate(branches):
        if not branch.doubled:
            undoubled[index] = copies[parents[index]]
    return copies[:-1], undoubled[:-1]


def _solve(
    profiles: np.ndarray, normal: np.ndarray, chromosome: np.ndarray, sizes: np.ndarray
) -> tuple[Search, Branch, np.ndarray, np.ndarray]:
    """The last search, its best binary tree, and `_ancestors` of all tracks as (branch, segment, haplotype)."""
    tracks = _tracks(profiles, normal, chromosome, sizes)
    doubling = LOSS + min(round(sizes @ normal.sum(axis=1)) + len(tracks), LOSS // 2)  # it changes the whole genome
    doubling += LOSS * int(np.median(sum(track.saved_on_amplicons() for track in tracks)))
    leaves = np.array([[track.state(profile) for profile in track.leaves] for track in tracks]).T
    costs = [track.costs() for track in tracks]
    burden = np.abs(profiles - normal).sum(axis=(1, 2))
    orders = [np.argsort(-burden, kind="stable"), np.argsort(burden, kind="stable")]
    if len(profiles) <= FEW_CLONES:
        orders += [np.roll(orders[0], shift) for shift in range(1, STARTS - 1)]
    tree = None
    for _ in range(ROUNDS):
        charged = [costs[0] + np.array([0, doubling])[:, None, None], *costs[1:]]
        search = Search(charged, np.zeros(len(tracks), int), leaves)
        starts = [search.grow(order) for order in orders] if tree is None else [search.adopt(tree)]
        tree = min(map(search.rearrange, starts), key=search.cost)
        if len(profiles) <= EXHAUSTIVE_CLONES:
            tree = search.exhaust(tree)
        copies, undoubled = np.empty((2, 2 * len(profiles) - 1, *normal.shape), np.int16)
        settled = True
        for index, track in enumerate(tracks):
            found = _ancestors(track, costs[index], slice(*search.offsets[index : index + 2]), tree)
            copies[:, track.span, track.haplotype] = found[0][:, track.merged]
            undoubled[:, track.span, track.haplotype] = found[1][:, track.merged]
            if not track.complete and max(map(track.state, np.vstack(found))) >= costs[index].shape[1]:
                costs[index], settled = track.costs(), False
        if settled:
            break
    assert tree is not None
    return search, tree, copies, undoubled


def _against_rivals(search: Search, tree: Branch) -> tuple[dict[int, float], int | None]:
    """Each doubled branch's support, by its `id`; and `Phylogeny.one_doubling_costs`.

    The rivals are the trees without that doubling, and those in which it is shared with another. With d the further
    events that a rival needs on each track, the support is Phi(sum(d) / sqrt(sum(d ** 2))). That is a paired test over
    tracks, like the one over characters of Templeton (1983, Evolution 37:221).
    """
    support: dict[int, float] = {}
    near = []
    for branches, rival in search.with_fewer_doublings(tree):
        further = np.rint((search.track_costs(rival) - search.track_costs(tree)) / LOSS)
        sure = float(ndtr(further.sum() / max(np.linalg.norm(further), 1)))
        support |= {id(branch): min(sure, support.get(id(branch), 1)) for branch in branches}
        if len(branches) == 2 and sure < SURE_FROM:
            near.append(max(int(further.sum()), 0))
    return support, min(near, default=None)


def most_parsimonious(profiles: np.ndarray, normal: np.ndarray, bins: Bins) -> Phylogeny:
    """The tree of `profiles` (profile, segment, haplotype) that needs the fewest events from `normal`.

    `normal` is (segment, haplotype). No copy number may be missing, or above zero
    where the normal genome has none. Forks that no event separates are merged.
    """
    profiles = np.minimum(profiles, COPY_CAP).astype(np.int64)
    normal = normal.astype(np.int64)
    if (profiles < 0).any() or profiles[:, normal == 0].any():
        raise ValueError("profiles must be complete, and empty where the normal genome is")
    altered = (profiles != normal).any(axis=(1, 2))
    nodes = [(-1, -1, False, normal, normal, np.nan)]
    one_doubling_costs = None
    nodes += [(0, int(leaf), False, normal, normal, np.nan) for leaf in np.flatnonzero(~altered)]
    if altered.any():
        sizes = sizes_of(bins.width, bins.chromosome)
        search, tree, copies, undoubled = _solve(profiles[altered], normal, bins.chromosome, sizes)
        support, one_doubling_costs = _against_rivals(search, tree)
        node_of = {-1: 0}
        for index, (branch, parent) in enumerate(zip(*_flatten(tree), strict=True)):
            leaf = int(np.flatnonzero(altered)[branch.clade.leaf]) if branch.clade.leaf >= 0 else -1
            if leaf < 0 and not branch.doubled and np.array_equal(copies[index], undoubled[index]):
                node_of[index] = node_of[parent]
            else:
                node_of[index] = len(nodes)
                sure = support.get(id(branch), np.nan)
                nodes.append((node_of[parent], leaf, branch.doubled, copies[index], undoubled[index], sure))
    parents, leaves, doubled, after, before, supports = map(np.array, zip(*nodes, strict=True))
    return Phylogeny(
        parent=parents,
        leaf=leaves,
        doubled=doubled,
        copies=after.astype(np.int16),
        undoubled=before.astype(np.int16),
        doubling_support=supports,
        one_doubling_costs=one_doubling_costs,
    )
