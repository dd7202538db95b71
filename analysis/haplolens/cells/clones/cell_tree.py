"""The tree of single cells, from the breakpoints that they share."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from haplolens.cells.clones.alterations import cell_doublings
from haplolens.cells.clones.hierarchy import cut
from haplolens.cells.result import OK, UNASSIGNED, Result
from haplolens.core.numerics import chunks
from haplolens.phylogeny.distance import COPY_CAP
from haplolens.phylogeny.lineage import lineage
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.profiles import complete

NEARBY = 1  # bins by which the cells that share a breakpoint may differ in its place
TALLEST = 3  # copies of one step that count


class CellTree(NamedTuple):
    tree: Tree  # lengths are events
    cells: np.ndarray  # the cell at each of `tree.leaves`


def cell_tree(result: Result) -> CellTree:
    """Its leaves are the clean cells, and the flagged cells of a clone, which stand in with that clone's genome."""
    result = cut(result, None)
    calls, clones = result.calls, result.clones
    cells = np.flatnonzero(~result.excluded & ((calls.flag == OK) | (clones.of_cell != UNASSIGNED)))
    if not len(cells):
        return CellTree(Tree(("root",), np.array([-1]), np.zeros(1)), cells)
    parent, length = lineage(_marks(result, cells))
    below = np.ones(len(parent))
    first = np.r_[np.argsort(result.clones.order)[cells], np.zeros(len(parent) - len(cells))]
    children: list[list[int]] = [[] for _ in parent]
    for node, above in enumerate(parent[:-1].tolist()):
        children[above].append(node)
    order = [len(parent) - 1]
    for node in order:
        order += children[node]
    for node in reversed(order):
        if children[node]:
            below[node], first[node] = below[children[node]].sum(), first[children[node]].min()
    # Smaller branches are drawn first, and a fork's single cells clone by clone.
    order = [len(parent) - 1]
    for node in order:
        order += sorted(children[node], key=lambda child: (below[child], first[child]))
    names = [result.evidence.cells[cells[node]] if node < len(cells) else "" for node in order]
    tree = Tree.named(names, np.r_[np.argsort(order), -1][parent[order]], length[order] / 2)
    return CellTree(tree, cells[np.array(order)[tree.leaves]])


def _marks(result: Result, cells: np.ndarray) -> csr_array:
    """(cell, mark) bool. A mark is one end of an event: a haplotype's step up or down by a copy, at one place."""
    evidence = result.evidence
    calls = result.calls
    doublings = cell_doublings(result, cells)
    germline = evidence.germline if evidence.has_alleles else evidence.germline.sum(axis=1, keepdims=True)
    usable = evidence.usable & germline.any(axis=1)
    bins, germline = result.bins.take(usable), germline[usable]
    # A chromosome of n bins has n + 1 places.
    place = np.arange(len(bins)) + bins.chromosome
    places, found = len(bins) + len(bins.names), []
    for part in chunks(len(cells)):
        rows = cells[part]
        total, copies = result.consensus(rows)
        clean = calls.flag[rows] == OK
        total[clean], copies[clean] = calls.total[rows[clean]], calls.copies[rows[clean]]
        copies = (copies if evidence.has_alleles else total[..., None])[:, usable]
        times = 2 ** doublings[part, None, None]
        filled = complete(np.r_[copies, germline[None]], germline, bins)[1][:-1]
        change = np.zeros((len(rows), places + 1, germline.shape[1]), np.int16)
        change[:, place + 1] = np.minimum(filled, COPY_CAP) - germline * times
        steps = np.diff(change, axis=1)
        row, at, side = np.nonzero(steps)
        found.append((row + part.start, at, side, steps[row, at, side]))
    row, at, side, step = map(np.concatenate, zip(*found, strict=True))
    track = 2 * side + (step > 0)
    chromosome = np.repeat(np.arange(len(bins.names)), np.diff(bins.edges) + 1)
    at = _snapped(at, track, chromosome)
    # A step from before a doubling is twice as high after it, and is the same mark.
    height = np.abs(step) / 2 ** doublings[row]
    keys = [np.c_[row, (at * 4 + track) * TALLEST + level][height > level] for level in range(TALLEST)]
    for end in range(2 * doublings.max()):
        doubled = np.flatnonzero(doublings > end // 2)
        keys.append(np.c_[doubled, np.full(len(doubled), -1 - end)])
    row, key = np.unique(np.concatenate(keys), axis=0).T  # two steps of a cell may have moved to one place
    key, column = np.unique(key, return_inverse=True)
    return csr_array((np.ones(len(row), bool), (row, column)), (len(cells), len(key)))


def _snapped(at: np.ndarray, track: np.ndarray, chromosome: np.ndarray) -> np.ndarray:
    """Each step's place, moved to the first nearby one where the most cells have that step."""
    counts = np.zeros((4, len(chromosome)))
    np.add.at(counts, (track, at), 1)
    near = np.clip(at[:, None] + np.arange(-NEARBY, NEARBY + 1), 0, len(chromosome) - 1)
    votes = counts[track[:, None], near] * (chromosome[near] == chromosome[at, None])
    return near[np.arange(len(at)), votes.argmax(axis=1)]
