"""An estimate of the squared imbalance x ** 2 that needs no phase, and so cannot turn noise into imbalance.

In a block of n reads, let d be B - A, and f the factor by which overdispersion raises its variance. Whatever the phase,
d ** 2 has the mean n f + x ** 2 n (n - f). So over a bin's blocks,

    x ** 2 is estimated by sum(d ** 2 - n f) / sum(n (n - f))

Four sums are kept for each bin: that numerator, that denominator, and two that give the estimate's variance.
"""

from typing import Any

import numpy as np

from haplolens.cells.alleles.phase import Blocks
from haplolens.core.compiling import FAST_MATH, helper, kernel

# numba need not check whether an unsigned index counts from the end, which halves the time of a hot loop.
Index: Any = np.uint64


@helper(inline="always")
def add_block(sums: np.ndarray, at: int, difference: float, reads: float, factor: float) -> None:
    """Add a block to the (4, bin) sums of the estimate. If it is balanced, B - A varies by `factor` x `reads`."""
    pairs = reads * (reads - factor)
    sums[0, at] += difference * difference - reads * factor
    sums[1, at] += pairs
    sums[2, at] += factor * factor * pairs
    sums[3, at] += factor * reads * pairs


@kernel(fastmath=FAST_MATH)
def _add_cell(block: np.ndarray, a: np.ndarray, b: np.ndarray, dispersion: float, pooled: np.ndarray) -> None:
    for entry in range(len(block)):
        k, reads = Index(block[entry]), float(a[entry]) + b[entry]
        pooled[k, 0] += float(b[entry]) - a[entry]
        pooled[k, 1] += reads
        pooled[k, 2] += reads * (1 + dispersion * (reads - 1))


@kernel
def _add_pool(pooled: np.ndarray, bin_of: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(bin_of)):
        if bin_of[k] >= 0 and pooled[k, 1] > 0:
            add_block(sums, bin_of[k], pooled[k, 0], pooled[k, 1], pooled[k, 2] / pooled[k, 1])


def pooled_unsigned(blocks: Blocks, bins: int, members: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """(4, bin) sums for some cells taken as one."""
    pooled, sums = np.zeros((len(blocks.bin), 3)), np.zeros((4, bins))
    for cell in members:
        with blocks.alleles.reading(slice(cell, cell + 1)) as (_, block, a, b):
            _add_cell(block, a, b, float(dispersion[cell]), pooled)
    _add_pool(pooled, blocks.bin, sums)
    return sums


@kernel(fastmath=FAST_MATH)
def _add_each(
    offsets: np.ndarray,
    block: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    bin_of: np.ndarray,
    dispersion: np.ndarray,
    sums: np.ndarray,
) -> None:
    for cell in range(len(sums)):
        cell_sums = sums[cell]
        for entry in range(Index(offsets[cell]), Index(offsets[cell + 1])):
            reads = float(a[entry]) + b[entry]
            at = Index(bin_of[Index(block[entry])])
            add_block(cell_sums, at, float(b[entry]) - a[entry], reads, 1 + dispersion[cell] * (reads - 1))


def unsigned_of_cells(blocks: Blocks, first: np.ndarray, cells: slice, dispersion: np.ndarray) -> np.ndarray:
    """(cell, 4, window) sums of each cell alone, in the windows that start at the bins `first`."""
    window = np.where(blocks.bin < 0, len(first), np.searchsorted(first, blocks.bin, side="right") - 1)
    sums = np.zeros((cells.stop - cells.start, 4, len(first) + 1))
    with blocks.alleles.reading(cells) as counts:
        _add_each(*counts, window, dispersion[cells].astype(float), sums)
    return sums[..., :-1]
