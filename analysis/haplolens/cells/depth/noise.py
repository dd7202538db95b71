"""How noisy each cell and bin is, measured from the data. Real noise is many times that of counting."""

import numpy as np

from haplolens.cells.depth.binning import windows
from haplolens.core.genome import Bins
from haplolens.core.numerics import MAD_TO_VARIANCE, median

LEAST_SPREAD = 0.015  # no real cell follows its profile more closely
STRETCHES = 45  # the genome is cut into about this many stretches to see how noise adds up along it
USUAL_DISPERSION, LEAST_DISPERSION, MOST_DISPERSION = 0.01, 1e-4, 0.6
USUAL_LOH_ERROR, LEAST_LOH_ERROR, MOST_LOH_ERROR = 0.03, 0.005, 0.2


def _solve_median(squares: np.ndarray, base: np.ndarray, slope: np.ndarray | float, most: float) -> np.ndarray:
    """For each row, the x at which half the `squares` exceed the median of chi-square times (base + slope x)."""
    needed = (squares * MAD_TO_VARIANCE - base) / slope
    return np.clip(np.nan_to_num(median(needed)), 0, most)


def depth_residuals(ratio: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(cell, bin) relative departure of depth from what is expected, centred for each cell."""
    relative = ratio / np.where(expected > 0.1, expected, np.nan)
    return relative / np.maximum(median(relative), 1e-3)[:, None] - 1


def depth_spread(residual: np.ndarray, counting: np.ndarray) -> np.ndarray:
    """(cell,) relative spread beyond `counting`, the (cell, bin) relative variance that counting alone gives."""
    return np.sqrt(_solve_median(residual**2, counting, 1.0, 4.0) + LEAST_SPREAD**2)


def inflation(residual: np.ndarray, bins: Bins) -> np.ndarray:
    """(cell,) variance of a stretch's mean residual, over what independent bins would give."""
    first = windows(bins, max(len(bins) // STRETCHES, 4))
    spread = np.sqrt(MAD_TO_VARIANCE * median(residual**2))[:, None] + 1e-6
    standard = np.clip(residual / spread, -3, 3)
    size = np.add.reduceat(np.isfinite(standard), first, axis=1, dtype=np.int32)
    sums = np.add.reduceat(np.nan_to_num(standard), first, axis=1)
    return np.maximum(np.nan_to_num(MAD_TO_VARIANCE * median(sums**2 / np.where(size > 1, size, np.nan))), 1)


def towards_typical(values: np.ndarray, typical_of: np.ndarray) -> np.ndarray:
    """Pull noisy positive estimates halfway, on a log scale, to the median of those that a mask picks."""
    return np.sqrt(values * np.median(values[typical_of])) if typical_of.any() else values


def lasting_dispersion(signed: np.ndarray, information: np.ndarray, expected: np.ndarray, bins: Bins) -> np.ndarray:
    """As `dispersion`, raised to cover noise that runs along a chromosome, as when one homologue amplifies better."""
    first = windows(bins, max(len(bins) // STRETCHES, 4))
    excess = (signed - information * expected) / np.sqrt(np.maximum(1 - expected**2, 0.1))
    excess, reads, squares = (np.add.reduceat(v, first, axis=1) for v in (excess, information, information**2))
    known = reads > 10
    estimate = _solve_median(
        np.where(known, excess**2, np.nan), reads, np.maximum(squares - reads, 0.5 * reads) + 1e-6, MOST_DISPERSION
    )
    return np.fmax(np.where(known.sum(axis=1) >= 10, estimate, np.nan), dispersion(signed, information, expected))


def dispersion(signed: np.ndarray, information: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(cell,) allelic overdispersion, from (cell, bin) evidence and expected imbalance; NaN if there is too little."""
    information = np.where(information > 3, information, np.nan)
    squares = (signed / information - expected) ** 2 / np.maximum(1 - expected**2, 0.1)
    estimate = _solve_median(squares, 1 / information, 1 - 1 / information, MOST_DISPERSION)
    return np.where(np.isfinite(information).sum(axis=1) >= 10, np.maximum(estimate, LEAST_DISPERSION), np.nan)


def filled(values: np.ndarray, fallback: float) -> np.ndarray:
    """NaN replaced by the median of the others, or by `fallback` if there is none."""
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else fallback)


def reads_for_noise(reads: np.ndarray) -> np.ndarray:
    """Reads as a divisor. A table of states has none, and so no counting noise."""
    return np.where(reads > 0, reads, 1e12)


def imbalance_of(copies: np.ndarray, error: float) -> np.ndarray:
    """The expected imbalance of (..., haplotype) copies."""
    a, b = copies[..., 0].astype(np.float32), copies[..., 1].astype(np.float32)
    return (b - a) / np.maximum(a + b, 1) * np.float32(1 - 2 * error)


def bin_factors(standard: np.ndarray) -> np.ndarray:
    """(bin,) factor on variance, from (cell, bin) squared standard residuals. Few cells move it little from 1."""
    if not len(standard):
        return np.ones(standard.shape[1])
    factor = np.clip(np.nan_to_num(MAD_TO_VARIANCE * median(standard, axis=0), nan=1.0), 0.3, 25)
    return factor.astype(float) ** (len(standard) / (len(standard) + 20))
