"""How many SNVs would lie wholly inside a random set of cells: the permutation test of CHISEL's section 4.2.4.

Sixty-four permutations are tested at once, one per bit. The sets of all sizes are nested within a permutation,
so an SNV that escapes a large set need not be tried against the smaller ones.
"""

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


def chance_support(
    offsets: np.ndarray, carriers: np.ndarray, cells: int, sizes: np.ndarray, permutations: int, seed: int, work: Work
) -> np.ndarray:
    """(size, permutation) SNVs whose carriers all lie in a random set of that many of the `cells`.

    SNV i has the cells `carriers[offsets[i]:offsets[i + 1]]`, at least one. Sizes are above zero.
    """
    distinct, which = np.unique(-sizes, return_inverse=True)
    digits = np.arange(len(offsets).bit_length())

    def task(stream: np.random.SeedSequence) -> np.ndarray:
        order, member = np.arange(cells, dtype=np.int32), np.empty((len(distinct), cells), np.uint64)
        planes = np.zeros((min(batches, _BATCHES_PER_TASK), len(distinct), len(digits)), np.uint64)
        state = stream.generate_state(1, np.uint64)[0]
        for batch in planes:
            state = np.uint64(_draw_sets(-distinct, order, state, member))
            _count_inside(offsets, carriers, member, batch)
        bits = (planes[..., None] >> np.arange(_BITS, dtype=np.uint64) & np.uint64(1)).astype(np.int64)
        return np.hstack(list((bits << digits[:, None]).sum(axis=2)))

    batches = -(-permutations // _BITS)
    streams = np.random.SeedSequence(seed).spawn(-(-batches // _BATCHES_PER_TASK))
    return np.hstack(list(work.local().map(task, streams, "Permuting cells")))[which, :permutations]
