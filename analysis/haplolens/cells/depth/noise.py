"""How noisy each cell and bin is. Real noise is many times that of counting.

It is measured on the steps between neighbouring bins, and between neighbouring stretches. An event makes only two
such steps however long it is, so events cannot pass for noise.
"""

import numpy as np

from haplolens.core.compiling import FAST_MATH, kernel
from haplolens.core.genome import Bins
from haplolens.core.numerics import MAD_TO_VARIANCE, median

LEAST_SPREAD = 0.015  # no real cell follows its profile more closely
STRETCHES = 100  # the genome is cut into about this many stretches to see how noise adds up along it
FEWEST_STEPS = 10
USUAL_DISPERSION, MOST_DISPERSION = 0.01, 0.6
USUAL_LOH_ERROR = 0.03
BIN_FACTOR_CELLS = 20  # a bin's noise is half believed when it was measured in this many cells


@kernel(fastmath=FAST_MATH)
def _excess(values: np.ndarray, weights: np.ndarray, known: np.ndarray, edges: np.ndarray, size: int) -> np.ndarray:
    """(row, step) variance of a bin, beyond the `known`, that each step between windows of `size` bins would need."""
    stride = (size + 3) // 4
    needed = np.empty((len(values), values.shape[1] // stride + len(edges)), np.float32)
    sums = np.zeros((values.shape[1] + 1, 4))
    for row in range(len(values)):
        count = 0
        for c in range(len(edges) - 1):
            n = 0
            for t in range(edges[c], edges[c + 1]):
                weight = weights[row, t]
                if weight > 0 and np.isfinite(values[row, t]):
                    n += 1
                    sums[n, 0], sums[n, 1] = sums[n - 1, 0] + weight, sums[n - 1, 1] + weight * values[row, t]
                    sums[n, 2], sums[n, 3] = sums[n - 1, 2] + weight**2, sums[n - 1, 3] + weight**2 * known[row, t]
            for at in range(size, n - size + 1, stride):
                low, middle, high = np.uint64(at - size), np.uint64(at), np.uint64(at + size)
                # Each window's mean and variance, times both windows' weights, so that one division is left.
                left, right = sums[middle, 0] - sums[low, 0], sums[high, 0] - sums[middle, 0]
                step = (sums[high, 1] - sums[middle, 1]) * left - (sums[middle, 1] - sums[low, 1]) * right
                slope = (sums[high, 2] - sums[middle, 2]) * left**2 + (sums[middle, 2] - sums[low, 2]) * right**2
                base = (sums[high, 3] - sums[middle, 3]) * left**2 + (sums[middle, 3] - sums[low, 3]) * right**2
                needed[row, count] = (MAD_TO_VARIANCE * step**2 - base) / slope
                count += 1
        for spare in range(count, needed.shape[1]):
            needed[row, spare] = np.nan
    return needed


def _variances(values: np.ndarray, weights: np.ndarray, known: np.ndarray, bins: Bins, far: bool) -> np.ndarray:
    """(row,) median `_excess` between neighbouring bins, or between stretches; NaN with too few steps."""
    matrices = [np.ascontiguousarray(np.broadcast_to(m, values.shape), np.float32) for m in (values, weights, known)]
    for matrix in matrices:
        matrix.flags.writeable = False  # as some are; each mixture would be compiled apart
    needed = _excess(*matrices, bins.edges, max(round(len(bins) / STRETCHES), 2) if far else 1)
    return np.where(np.isfinite(needed).sum(axis=1) >= FEWEST_STEPS, np.maximum(median(needed), 0), np.nan).astype(
        float
    )


def depth_residuals(ratio: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(cell, bin) relative departure of depth from what is expected, centred for each cell."""
    relative = ratio / np.where(expected > 0.1, expected, np.nan)
    return relative / np.maximum(median(relative), 1e-3)[:, None] - 1


def depth_noise(residual: np.ndarray, counting: np.ndarray, bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """(cell,) `Noise.depth` and `Noise.inflation`. `counting` is the (cell, bin) relative variance of counting."""
    ones = np.ones(residual.shape, np.float32)
    near, far = (
        np.nan_to_num(_variances(residual, ones, counting, bins, own)) + LEAST_SPREAD**2 for own in (False, True)
    )
    usual = np.nan_to_num(median(counting))
    return np.sqrt(near), np.maximum((usual + far) / (usual + near), 1)


def dispersion(signed: np.ndarray, information: np.ndarray, expected: np.ndarray, bins: Bins) -> np.ndarray:
    """(cell,) allelic overdispersion about an `expected` imbalance; NaN if there are too few reads to tell.

    It covers noise that runs along a chromosome too, as when one homologue amplifies better.
    """
    reads = np.where(information > 0.5, information, np.nan)
    standard = (signed / reads - expected) / np.sqrt(np.maximum(1 - expected**2, 0.1))
    # With a read or two in each bin, the steps between single bins are too coarse for a median.
    near = _variances(standard, np.where(reads > 3, reads, 0), 1 / reads, bins, far=False)
    far = _variances(standard, reads, 1 / reads, bins, far=True)
    return np.minimum(np.fmax(near, far), MOST_DISPERSION)


def towards_typical(values: np.ndarray, typical_of: np.ndarray) -> np.ndarray:
    """Pull noisy positive estimates halfway, on a log scale, to the median of those that a mask picks.

    None ends above twice that median: in a genome full of breakpoints, even steps between stretches are mostly events.
    """
    typical = np.median(values[typical_of]) if typical_of.any() else values
    return np.minimum(np.sqrt(values * typical), 2 * typical)


def filled(values: np.ndarray, fallback: float) -> np.ndarray:
    """NaN replaced by the median of the others, or by `fallback` if there is none."""
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else fallback)


def reads_for_noise(reads: np.ndarray) -> np.ndarray:
    """Reads as a divisor. A table of states has none, and so no counting noise."""
    return np.where(reads > 0, reads, 1e12)


def imbalance_of(copies: np.ndarray, kept: np.ndarray | float) -> np.ndarray:
    """The expected imbalance of (..., bin, haplotype) copies, of which phase errors have `kept` a share."""
    a, b = copies[..., 0].astype(np.float32), copies[..., 1].astype(np.float32)
    return (b - a) / np.maximum(a + b, 1) * np.asarray(kept, np.float32)


def bin_factors(standard: np.ndarray) -> np.ndarray:
    """(bin,) factor on variance, from (cell, bin) squared standard residuals about each cell's own calls."""
    if not len(standard):
        return np.ones(standard.shape[1])
    factor = np.clip(np.nan_to_num(MAD_TO_VARIANCE * median(standard, axis=0), nan=1.0), 0.3, 25)
    return factor.astype(float) ** (len(standard) / (len(standard) + BIN_FACTOR_CELLS))
