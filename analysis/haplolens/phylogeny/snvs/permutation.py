"""How many SNVs would lie wholly inside a random set of cells: the permutation test of CHISEL's section 4.2.4.

Sixty-four permutations are tested at once, one per bit. The sets of all sizes are nested within a permutation,
so an SNV that escapes a large set need not be tried against the smaller ones.
"""

import math
from collections.abc import Callable

import numpy as np

from haplolens.core.compiling import kernel
from haplolens.core.work import Work

_BITS = 64
_BATCHES_PER_TASK = 50


@kernel
def _draw_sets(sizes: np.ndarray, order: np.ndarray, state: np.uint64, member: np.ndarray) -> np.uint64:
    """Fill `member` (size, cell), whose bit p says that the cell is among the first `size` of permutation p."""
    member[:] = 0
    for permutation in range(_BITS):
        bit, band = np.uint64(1) << np.uint64(permutation), len(sizes) - 1
        for place in range(sizes[0]):
            # SplitMix64, inline: a call to a generator would cost more than the rest of the shuffle.
            state += np.uint64(0x9E3779B97F4A7C15)
            mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            other = place + np.int64(((mixed >> np.uint64(32)) * np.uint64(len(order) - place)) >> np.uint64(32))
            order[place], order[other] = order[other], order[place]
            if place == sizes[band]:
                band -= 1
            member[band, order[place]] |= bit
    for band in range(len(sizes) - 2, -1, -1):
        for cell in range(len(order)):
            member[band, cell] |= member[band + 1, cell]
    return state


@kernel
def _count_inside(offsets: np.ndarray, carriers: np.ndarray, member: np.ndarray, planes: np.ndarray) -> None:
    """Count SNVs per size and permutation, in binary: bit p of `planes[size, k]` is digit k of permutation p."""
    for snv in range(len(offsets) - 1):
        for band in range(len(member)):
            inside = ~np.uint64(0)
            for entry in range(offsets[snv], offsets[snv + 1]):
                inside &= member[band, carriers[entry]]
                if not inside:
                    break
            if not inside:
                break
            digit = 0
            while inside:
                planes[band, digit], inside = planes[band, digit] ^ inside, planes[band, digit] & inside
                digit += 1


def _counts(
    offsets: np.ndarray,
    carriers: np.ndarray,
    cells: int,
    sizes: np.ndarray,
    series_of: Callable[[np.ndarray], list[np.ndarray]],
    permutations: int,
    seed: int,
    work: Work,
) -> np.ndarray:
    """(set, permutation) SNVs inside random sets of cells.

    Nested sets of some falling `sizes` are drawn. `series_of` turns them into the sets to count in, as a list of
    (set, cell) bits, each of which is nested too.
    """
    digits = np.arange(len(offsets).bit_length())

    def task(stream: np.random.SeedSequence) -> np.ndarray:
        order = np.arange(cells, dtype=np.int32)
        member = np.empty((len(sizes), cells), np.uint64)
        state, batches_planes = stream.generate_state(1, np.uint64)[0], []
        for _ in range(min(batches, _BATCHES_PER_TASK)):
            state = np.uint64(_draw_sets(sizes, order, state, member))
            planes = []
            for series in series_of(member):
                planes.append(np.zeros((len(series), len(digits)), np.uint64))
                _count_inside(offsets, carriers, series, planes[-1])
            batches_planes.append(np.concatenate(planes))
        bits = np.array(batches_planes)[..., None] >> np.arange(_BITS, dtype=np.uint64) & np.uint64(1)
        return np.hstack(list((bits.astype(np.int64) << digits[:, None]).sum(axis=2)))

    batches = math.ceil(permutations / _BITS)
    streams = np.random.SeedSequence(seed).spawn(math.ceil(batches / _BATCHES_PER_TASK))
    return np.hstack(list(work.local().map(task, streams, "Permuting cells")))[:, :permutations]


def chance_support(
    offsets: np.ndarray, carriers: np.ndarray, cells: int, sizes: np.ndarray, permutations: int, seed: int, work: Work
) -> np.ndarray:
    """(size, permutation) SNVs whose carriers all lie in a random set of that many of the `cells`.

    SNV i has the cells `carriers[offsets[i]:offsets[i + 1]]`, at least one. Sizes are above zero.
    """
    distinct, which = np.unique(-sizes, return_inverse=True)
    return _counts(offsets, carriers, cells, -distinct, lambda member: [member], permutations, seed, work)[which]


def chance_joining(
    offsets: np.ndarray, carriers: np.ndarray, cells: int, sizes: np.ndarray, permutations: int, seed: int, work: Work
) -> np.ndarray:
    """(permutation,) share of the SNVs that join a random fork, whose branches have `sizes` cells.

    The share is of those that bear on it: that have a carrier under the fork, and are private to none of its branches.
    """

    def series_of(member: np.ndarray) -> list[np.ndarray]:
        """The fork, the cells outside it, and each branch."""
        branches = member ^ np.r_[member[1:], np.zeros_like(member[:1])]
        return [member[:1], ~member[:1], *branches[:, None]]

    nested = np.cumsum(sizes)[::-1].copy()
    counts = _counts(offsets, carriers, cells, nested, series_of, permutations, seed, work)
    in_fork, outside, private = counts[0], counts[1], counts[2:].sum(axis=0)
    return (in_fork - private) / np.maximum(len(offsets) - 1 - private - outside, 1)
