"""The search for the cheapest rooted tree, given what each change of state costs.

A *track* is one haplotype of one chromosome. Given the tree and its doublings the tracks are independent, so
each is scored by Sankoff's recursion over its own candidate profiles. Vectors here have the axis `(state,)`:
all tracks' candidates end to end. The axis `doubled` is 0 for a plain branch and 1 for one with a doubling.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations, product

import numpy as np

from haplolens.core.compiling import kernel
from haplolens.phylogeny.distance import IMPOSSIBLE

# Every topology is tried up to this many clones (105 trees), with every placing of this many doublings.
EXHAUSTIVE_CLONES = 5
EXHAUSTIVE_DOUBLINGS = 2


@kernel
def _min_plus(matrices: np.ndarray, offsets: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for doubled in range(2):
        start = 0
        for track in range(len(offsets) - 1):
            costs = vector[offsets[track] : offsets[track + 1]]
            for state in range(offsets[track], offsets[track + 1]):
                row = matrices[doubled, start : start + len(costs)]
                best = np.int32(IMPOSSIBLE)
                for other in range(len(costs)):
                    best = min(best, np.int32(row[other] + costs[other]))
                out[doubled, state] = best
                start += len(costs)


@kernel
def _best_fork(above: np.ndarray, left: np.ndarray, right: np.ndarray, offsets: np.ndarray) -> tuple[int, int]:
    """The least cost of a tree around one fork, and which of its three branches then double, as bits."""
    best, best_bits = 1 << 62, 0
    for bits in range(8):
        first = above[bits & 1]
        second = left[bits >> 1 & 1]
        third = right[bits >> 2]
        total = 0
        for track in range(len(offsets) - 1):
            least = IMPOSSIBLE
            for state in range(offsets[track], offsets[track + 1]):
                least = min(least, first[state] + second[state] + third[state])
            total += least
        if total < best:
            best, best_bits = total, bits
    return best, best_bits


@dataclass(frozen=True, eq=False)
class Clade:
    """A leaf, or a fork of two branches. `lifted` (doubled, state) is its cost given its parent's state."""

    leaf: int
    branches: tuple["Branch", ...]
    below: np.ndarray
    lifted: np.ndarray


@dataclass(frozen=True, eq=False)
class Branch:
    """A clade with the branch that leads to it. A whole tree is the branch that leaves the normal genome."""

    clade: Clade
    doubled: bool

    @property
    def cost(self) -> np.ndarray:
        return self.clade.lifted[int(self.doubled)]


Path = tuple[int, ...]


class Search:
    """Builds and rearranges trees over fixed costs.

    `matrices` holds one (doubled, parent state, child state) array per track, `normal` (track,) the root's
    states and `leaves` (leaf, track) the clones'.
    """

    def __init__(self, matrices: list[np.ndarray], normal: np.ndarray, leaves: np.ndarray) -> None:
        self.offsets = np.cumsum([0] + [matrix.shape[1] for matrix in matrices])
        self._up = np.concatenate([matrix.reshape(2, -1) for matrix in matrices], axis=1).astype(np.int32)
        self._down = np.concatenate([matrix.mT.reshape(2, -1) for matrix in matrices], axis=1).astype(np.int32)
        self._normal = self.offsets[:-1] + normal
        self._root = self._fixed(normal)
        self.leaves = [self._clade(leaf, (), self._fixed(states)) for leaf, states in enumerate(leaves)]

    def _fixed(self, states: np.ndarray) -> np.ndarray:
        vector = np.full(self.offsets[-1], IMPOSSIBLE, np.int32)
        vector[self.offsets[:-1] + states] = 0
        return vector

    def _carry(self, matrices: np.ndarray, vector: np.ndarray) -> np.ndarray:
        out = np.empty((2, len(vector)), np.int32)
        _min_plus(matrices, self.offsets, vector, out)
        return out

    def _clade(self, leaf: int, branches: tuple[Branch, ...], below: np.ndarray) -> Clade:
        return Clade(leaf, branches, below, self._carry(self._up, below))

    def _fork(self, left: Branch, right: Branch) -> Clade:
        return self._clade(-1, (left, right), left.cost + right.cost)

    def _join(self, left: Clade, right: Clade, bits: int) -> Branch:
        return Branch(self._fork(Branch(left, bool(bits & 2)), Branch(right, bool(bits & 4))), bool(bits & 1))

    def cost(self, tree: Branch) -> int:
        return int(self.track_costs(tree).sum())

    def track_costs(self, tree: Branch) -> np.ndarray:
        return tree.cost[self._normal]

    def with_fewer_doublings(self, tree: Branch) -> Iterator[tuple[tuple[Branch, ...], Branch]]:
        """Trees with one doubling fewer, each after the branches that it changes: a doubled branch without its
        doubling, or two of them moved under a shared one."""
        doubled = [(path, branch) for path, branch in _branches(tree) if branch.doubled]
        for path, branch in doubled:
            yield (branch,), self._replace(tree, path, Branch(branch.clade, False))
        for (path, host), (other, guest) in permutations(doubled, 2):
            if path[: len(other)] != other and other[: len(path)] != path:
                joined = self._replace(tree, path, self._join(host.clade, guest.clade, 1))
                fork = dict(_branches(joined))[other[:-1]]
                left = fork.clade.branches[1 - other[-1]]
                yield (host, guest), self._replace(joined, other[:-1], Branch(left.clade, left.doubled or fork.doubled))

    def adopt(self, tree: Branch) -> Branch:
        """The same tree, from a search over other candidates, under these costs."""
        if tree.clade.leaf >= 0:
            return Branch(self.leaves[tree.clade.leaf], tree.doubled)
        return Branch(self._fork(*map(self.adopt, tree.clade.branches)), tree.doubled)

    def _replace(self, tree: Branch, path: Path, new: Branch) -> Branch:
        if not path:
            return new
        branches = list(tree.clade.branches)
        branches[path[0]] = self._replace(branches[path[0]], path[1:], new)
        return Branch(self._fork(*branches), tree.doubled)

    def _graft(self, tree: Branch, clade: Clade) -> Branch:
        """The cheapest tree made by attaching `clade` to some branch."""
        options = []
        pending: list[tuple[Branch, Path, np.ndarray]] = [(tree, (), self._root)]
        while pending:
            branch, path, outside = pending.pop()
            above = self._carry(self._down, outside)
            cost, bits = _best_fork(above, branch.clade.lifted, clade.lifted, self.offsets)
            options.append((cost, path, bits, branch.clade))
            for side, child in enumerate(branch.clade.branches):
                sibling = branch.clade.branches[1 - side]
                pending.append((child, (*path, side), above[int(branch.doubled)] + sibling.cost))
        _, path, bits, host = min(options, key=lambda option: option[:2])
        return self._replace(tree, path, self._join(host, clade, bits))

    def grow(self, order: np.ndarray) -> Branch:
        """A first tree, by adding the leaves in `order`, each where it costs least."""
        tree = min((Branch(self.leaves[order[0]], doubled) for doubled in (False, True)), key=self.cost)
        for leaf in order[1:]:
            tree = self._graft(tree, self.leaves[leaf])
        return tree

    def rearrange(self, tree: Branch) -> Branch:
        """Prune and regraft clades, moving doublings with them, until no move pays."""
        moves = 2 * len(self.leaves) - 2
        move = failures = 0
        while failures < moves:
            path, fork = [pair for pair in _branches(tree) if pair[1].clade.branches][move // 2]
            pruned = fork.clade.branches[move % 2]
            staying = fork.clade.branches[1 - move % 2]
            rest = self._replace(tree, path, Branch(staying.clade, staying.doubled or fork.doubled))
            trial = self._graft(rest, pruned.clade)
            tree, failures = (trial, 0) if self.cost(trial) < self.cost(tree) else (tree, failures + 1)
            move = (move + 1) % moves
        return tree

    def exhaust(self, tree: Branch) -> Branch:
        """The cheapest of `tree` and all trees on these leaves with up to `EXHAUSTIVE_DOUBLINGS` doublings."""

        def pairs(leaves: tuple[int, ...]) -> Iterator[tuple[Clade, Clade, int]]:
            for size in range(1, len(leaves)):
                for right in combinations(leaves[1:], size):
                    left = tuple(leaf for leaf in leaves if leaf not in right)
                    for (first, used), (second, more) in product(clades(left), clades(right)):
                        if used + more <= EXHAUSTIVE_DOUBLINGS:
                            yield first, second, used + more

        @cache
        def clades(leaves: tuple[int, ...]) -> list[tuple[Clade, int]]:
            if len(leaves) == 1:
                return [(self.leaves[leaves[0]], 0)]
            return [
                (self._fork(Branch(first, left), Branch(second, right)), used + left + right)
                for first, second, used in pairs(leaves)
                for left, right in product((False, True), repeat=2)
                if used + left + right <= EXHAUSTIVE_DOUBLINGS
            ]

        above = self._carry(self._down, self._root)
        least = self.cost(tree)
        for first, second, _ in pairs(tuple(range(len(self.leaves)))):
            cost, bits = _best_fork(above, first.lifted, second.lifted, self.offsets)
            if cost < least:
                tree, least = self._join(first, second, bits), cost
        return tree


def _branches(tree: Branch, path: Path = ()) -> Iterator[tuple[Path, Branch]]:
    yield path, tree
    for side, branch in enumerate(tree.clade.branches):
        yield from _branches(branch, (*path, side))
