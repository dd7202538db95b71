"""A tree of thousands of genomes, from the marks that they share. Memory grows with their number, not its square.

A mark is something that a genome has and the root has not, such as a step up at some place. Genomes are first joined by
the marks that they share on average. Neighbouring branches are then swapped while that shortens the tree by Fitch's
parsimony, and a fork is kept only if every such swap would lengthen it.
"""

import numpy as np
from scipy.sparse import csr_array

ROUNDS = 30  # of swaps, at most
KEPT_SCORES = 32  # clusters whose likeness to every genome is kept

Sets = tuple[int, int]  # as bits: the marks that a node may lack, and those that it may have


def lineage(marks: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each node's parent, and the marks that change on its branch. Genomes come first, and the root is last.

    `marks` is (genome, mark) bool.
    """
    count, size = marks.shape
    every = (1 << size) - 1
    held = (_bits(indices, size) for indices in np.split(marks.indices, marks.indptr[1:-1]))
    leaves = [(every ^ bits, bits) for bits in held]
    children = _joined(marks)
    for turn in range(ROUNDS + 1):
        below, margin, swapped = _swap(children, leaves, (every, 0), turn < ROUNDS)
        if not swapped:
            break
    # A mark changes as late as it can.
    parent = np.full(2 * count, -1)
    length = np.zeros(2 * count)
    root = 2 * count - 1
    pending = [(root - 1, root, 0)]
    while pending:
        node, above, inherited = pending.pop()
        lacks, has = below[node]
        state = has & (inherited | ~lacks)
        if node < count or margin[node] > 0:
            parent[node], length[node] = above, (state ^ inherited).bit_count()
            above, inherited = node, state
        pending += [(child, above, inherited) for child in children.get(node, ())]
    nodes_left = np.r_[np.flatnonzero(parent >= 0), root]
    return np.where(parent[nodes_left] < 0, -1, np.searchsorted(nodes_left, parent[nodes_left])), length[nodes_left]


def _bits(places: np.ndarray, size: int) -> int:
    bits = np.zeros(size, bool)
    bits[places] = True
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def _joined(marks: csr_array) -> dict[int, list[int]]:
    """The two children of each fork, by average linkage on shared marks, along chains of nearest neighbours."""
    count = marks.shape[0]
    rows = marks.astype(np.float32)
    columns = marks.astype(np.float32).tocsc()
    # A cluster is known by one of its genomes.
    cluster = np.arange(count)
    size = np.ones(count)
    node = list(range(count))
    scores: dict[int, np.ndarray] = {}
    children: dict[int, list[int]] = {}

    def likeness(number: int) -> np.ndarray:
        """(genome,) the marks that each shares with the cluster's, summed over those."""
        if number not in scores:
            members = rows[np.flatnonzero(cluster == number)]
            held, times = np.unique(members.indices, return_counts=True)
            if len(scores) >= KEPT_SCORES:
                del scores[min(scores, key=size.__getitem__)]
            scores[number] = columns[:, held] @ times.astype(float)
        return scores[number]

    chain: list[int] = []
    while len(children) < count - 1:
        chain = chain or [int(size.argmax())]
        last = chain[-1]
        shared = np.divide(np.bincount(cluster, likeness(last), count), size, np.full(count, -1.0), where=size > 0)
        shared[last] = -1
        if len(chain) < 2 or shared[chain[-2]] < shared.max() * (1 - 1e-9):
            chain.append(int(shared.argmax()))
            continue
        other, chain = chain[-2], chain[:-2]
        both = likeness(last) + likeness(other)
        scores.pop(other, None)
        children[count + len(children)] = [node[last], node[other]]
        scores[last], node[last], cluster[cluster == other] = both, count + len(children) - 1, last
        size[last], size[other] = size[last] + size[other], 0
    return children


def _fitch(one: Sets, other: Sets) -> tuple[Sets, int]:
    """What the two nodes' ancestor may be, and the marks that must change between them."""
    lacks, has = one[0] & other[0], one[1] & other[1]
    clash = (one[0] | one[1]) ^ (lacks | has)
    return (lacks | clash, has | clash), clash


def _swap(
    children: dict[int, list[int]], leaves: list[Sets], root: Sets, allowed: bool
) -> tuple[dict[int, Sets], dict[int, int], bool]:
    """One pass down the tree, which swaps a child of a fork with its uncle wherever that pays and is `allowed`.

    Returns each node's sets, what each fork saves against the better swap, and whether anything was swapped.
    """
    order = [2 * len(leaves) - 2]
    for node in order:
        order += children.get(node, ())
    below = dict(enumerate(leaves))
    for node in reversed(order):
        if node in children:
            below[node] = _fitch(*(below[child] for child in children[node]))[0]

    def length(a: Sets, b: Sets, c: Sets, d: Sets) -> int:
        (left, first), (right, second) = _fitch(a, b), _fitch(c, d)
        return first.bit_count() + second.bit_count() + _fitch(left, right)[1].bit_count()

    margin = {order[0]: _fitch(below[order[0]], root)[1].bit_count()}
    swapped = False
    pending = [(order[0], root)]
    while pending:
        node, outside = pending.pop()
        branches = children.get(node, [])
        for side in range(len(branches)):
            fork, uncle = branches[side], branches[1 - side]
            if fork in children:
                pair = children[fork]
                a, b, c = (below[member] for member in (*pair, uncle))
                others = length(c, b, a, outside), length(a, c, b, outside)
                margin[fork] = min(others) - length(a, b, c, outside)
                if allowed and margin[fork] < 0:
                    out = others.index(min(others))
                    pair[out], branches[1 - side], swapped = uncle, pair[out], True
                    below[fork] = _fitch(below[pair[0]], below[pair[1]])[0]
        pending += [(branches[side], _fitch(outside, below[branches[1 - side]])[0]) for side in range(len(branches))]
    return below, margin, swapped
