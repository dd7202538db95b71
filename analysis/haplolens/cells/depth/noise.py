"""How noisy each cell is (equation 7). Real noise is many times that of counting.

Beside counting, depth has white noise, which is each bin's own, and a wave that lasts for megabases. Both are measured
on the steps between neighbouring windows. An event makes only two such steps however long it is, so events cannot pass
for noise. Noise in wider bins is worked out from the same record, and is never measured apart.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.result import Evidence, Noise
from haplolens.core.compiling import FAST_MATH, kernel
from haplolens.core.genome import Bins
from haplolens.core.numerics import MAD_TO_VARIANCE, chunks, median
from haplolens.core.work import Work

LEAST_SPREAD = 0.015  # no real cell follows its profile more closely
STRETCHES = 100  # the genome is cut into about this many stretches to see how noise adds up along it
WAVE_LENGTHS = 0.5 ** np.arange(5)  # tried for the wave's correlation length, in stretches
FEWEST_STEPS = 10
MAD_VARIANCE = 5.4  # relative variance of a variance that is estimated by the median of n squares, times n
EVENTFUL_FROM = 2.0  # times the wave that narrower windows show
USUAL_DISPERSION, MOST_DISPERSION = 0.01, 0.6
USUAL_LOH_ERROR = 0.03
ONE_HAPLOTYPE = 0.9  # imbalance
SPIKE_FROM = 5.0  # standard deviations; a spike also has twice the depth that is expected
Alleles = Callable[[slice | np.ndarray], tuple[np.ndarray, np.ndarray]]  # some cells' `signed` and `information`


class Expectation(NamedTuple):
    """What some cells would show without noise. Matrices are (cell, bin), or broadcast to that."""

    ratio: np.ndarray
    imbalance: np.ndarray
    inflation: np.ndarray | float = 1.0  # (cell, 1) factor on the residuals' variance from noise in `ratio` itself


class WindowNoise(NamedTuple):
    """(cell,) noise in the wide bins of an `Overview`."""

    depth: np.ndarray  # as in `Noise`
    inflation: np.ndarray  # how much more a long stretch varies than it would if those bins were independent
    dispersion: np.ndarray


@kernel(fastmath=FAST_MATH)
def _excess(values: np.ndarray, weights: np.ndarray, known: np.ndarray, edges: np.ndarray, size: int) -> np.ndarray:
    """(row, step) estimates of a bin's variance beyond the `known`, one from each step between windows of `size` bins.

    If each bin has the variance v + known, a step between two weighted means has the variance slope * v + base. That is
    solved for v, with the squared step scaled so that its median, and not its mean, is unbiased.
    """
    stride = (size + 3) // 4
    needed = np.empty((len(values), values.shape[1] // stride + len(edges)), np.float32)
    sums = np.zeros((values.shape[1] + 1, 4))  # running sums of w, w x, w ** 2 and w ** 2 * known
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
                low = np.uint64(at - size)
                middle = np.uint64(at)
                high = np.uint64(at + size)
                # Each window's mean and variance, times both windows' weights, so that one division is left.
                left = sums[middle, 0] - sums[low, 0]
                right = sums[high, 0] - sums[middle, 0]
                step = (sums[high, 1] - sums[middle, 1]) * left - (sums[middle, 1] - sums[low, 1]) * right
                slope = (sums[high, 2] - sums[middle, 2]) * left**2 + (sums[middle, 2] - sums[low, 2]) * right**2
                base = (sums[high, 3] - sums[middle, 3]) * left**2 + (sums[middle, 3] - sums[low, 3]) * right**2
                needed[row, count] = (MAD_TO_VARIANCE * step**2 - base) / slope
                count += 1
        for spare in range(count, needed.shape[1]):
            needed[row, spare] = np.nan
    return needed


def stretch_size(bins: int) -> int:
    return max(round(bins / STRETCHES), 2)


def usual_persistence(bins: int) -> float:
    """The wave's correlation between neighbouring bins in a genome of so many, where it has not been measured."""
    return float(np.exp(-1 / (stretch_size(bins) * np.median(WAVE_LENGTHS))))


def _variances(values: np.ndarray, weights: np.ndarray, known: np.ndarray, bins: Bins, size: int) -> np.ndarray:
    """(row,) median `_excess` between windows of `size` bins; NaN with too few steps."""
    matrices = [np.ascontiguousarray(np.broadcast_to(m, values.shape), np.float32) for m in (values, weights, known)]
    for matrix in matrices:
        matrix.flags.writeable = False  # as some are; each mixture would be compiled apart
    needed = _excess(*matrices, bins.edges, size)
    enough = np.isfinite(needed).sum(axis=1) >= FEWEST_STEPS
    return np.where(enough, np.maximum(median(needed), 0), np.nan).astype(float)


def wave_in_steps(size: float, persistence: float) -> float:
    """The variance per bin that a wave of variance 1 shows in the steps between windows of `size` bins.

    For an AR(1) series, it is the variance of a window's sum less its covariance with the next one's, over `size`.
    """
    lost, across = 1 - persistence, 1 - persistence**size
    return (1 + persistence) / lost - persistence * across * (2 + across) / (lost**2 * size)


def _wave_gain(size: float, persistence: float) -> float:
    """How much more of a wave of variance 1 shows between windows of `size` bins than between single bins."""
    return wave_in_steps(size, persistence) - wave_in_steps(1, persistence)


def wave_variance(near: np.ndarray, far: np.ndarray, size: float, persistence: float) -> np.ndarray:
    """Solve equation 7 for the wave, from the variances that steps show between bins and between windows of `size`."""
    return np.maximum((far - near) / max(_wave_gain(size, persistence), 1e-9), 0)


def step_variance(noise: Noise, size: float) -> np.ndarray:
    """(cell,) the variance per bin that steps between windows of `size` bins show (equation 7). Size 0 has no wave."""
    gain = _wave_gain(size, noise.persistence) if size else -wave_in_steps(1, noise.persistence)
    return np.maximum(noise.depth**2 + noise.lasting**2 * gain, noise.depth**2 / 4)


def white_variance(noise: Noise) -> np.ndarray:
    """(cell,) relative variance of each bin's independent noise: sigma ** 2 of equation 1."""
    return step_variance(noise, 0)


def depth_residuals(ratio: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(cell, bin) relative departure of depth from what is expected, centred for each cell."""
    relative = ratio / np.where(expected > 0.1, expected, np.nan)
    return relative / np.maximum(median(relative), 1e-3)[:, None] - 1


def depth_steps(residual: np.ndarray, counting: np.ndarray, bins: Bins, sizes: tuple[int, ...]) -> np.ndarray:
    """(size, row) variance per bin that steps between windows of each size show, beyond the (row, bin) `counting`."""
    ones = np.ones(residual.shape, np.float32)
    return np.nan_to_num([_variances(residual, ones, counting, bins, size) for size in sizes]) + LEAST_SPREAD**2


def pooled_noise(residual: np.ndarray, bins: Bins, persistence: float) -> tuple[np.ndarray, np.ndarray]:
    """(pool,) variance of the white noise and of the wave in some pools' (pool, bin) relative residuals."""
    size = stretch_size(len(bins))
    near, far = depth_steps(residual, np.zeros(1), bins, (1, size))
    wave = wave_variance(near, far, size, persistence)
    return np.maximum(near - wave * wave_in_steps(1, persistence), near / 4), wave


def measure_noise(
    depth: Depth,
    expected: Callable[[slice], Expectation],
    alleles: Alleles,
    usual: np.ndarray,
    work: Work,
) -> Noise:
    """Measure every cell's noise about what is `expected` of it (equation 7).

    Steps between single bins, between middling windows and between wide ones give three variances, from which the white
    noise and the wave are solved. The cells of the mask `usual` set the wave's length, and what a typical cell is like.
    """
    share = np.where(depth.usable & ~depth.amplified, depth.share, np.nan).astype(np.float32)
    size = stretch_size(len(depth.bins))
    sizes = 1, round(np.sqrt(size)), size

    def measure(rows: slice) -> np.ndarray:
        level, imbalance, inflation = expected(rows)
        residual = depth_residuals(depth.ratio[rows], np.where(np.isnan(share), np.nan, level))
        residual /= np.sqrt(inflation, dtype=np.float32)
        counting = 1 / (share * np.maximum(level, 0.1) * reads_for_noise(depth.reads[rows, None]).astype(np.float32))
        steps = depth_steps(residual, counting, depth.bins, sizes)
        typical = np.nan_to_num(median(counting))
        high = residual > np.maximum(SPIKE_FROM * np.sqrt(steps[0] + typical), 1)[:, None]
        spikes = (high[:, 1:-1] & ~high[:, :-2] & ~high[:, 2:]).sum(axis=1) / depth.usable.sum()
        return np.vstack([steps, typical, spikes, dispersion(*alleles(rows), imbalance, depth.bins)])

    near, middle, far, counting, spikes, overdispersion = np.hstack(list(work.map(measure, chunks(len(usual), 64))))
    usual = usual if usual.any() else np.ones(len(usual), bool)
    wave, persistence = _fit_wave((near, middle, far), sizes, counting, usual, len(depth.bins))
    return Noise(
        depth=np.sqrt(near),
        dispersion=filled(overdispersion, USUAL_DISPERSION),
        loh_error=USUAL_LOH_ERROR,
        lasting=np.sqrt(wave),
        persistence=persistence,
        spikes=2 * float(spikes[usual].mean()),  # half of them are less than twice the expected depth
    )


def _fit_wave(
    steps: tuple[np.ndarray, ...], sizes: tuple[int, ...], counting: np.ndarray, usual: np.ndarray, bins: int
) -> tuple[np.ndarray, float]:
    """(cell,) variance of the wave, and the persistence that all cells share.

    `steps` are the (cell,) variances that steps show between windows of three `sizes`, the first of which is 1.
    """
    near, middle, far = steps
    _, middle_size, far_size = sizes

    def misfit(persistence: float) -> float:
        """How badly the wave that the wide windows show predicts the middling ones."""
        predicted = near + wave_variance(near, far, far_size, persistence) * _wave_gain(middle_size, persistence)
        return abs(float(np.log((counting + predicted) / (counting + middle))[usual].mean()))

    persistence = float(min(np.exp(-1 / (far_size * WAVE_LENGTHS)), key=misfit))

    # Wide windows show the wave best, but they are few. Each size counts by the inverse of its estimate's variance.
    by_middle = wave_variance(near, middle, middle_size, persistence)
    by_far = wave_variance(near, far, far_size, persistence)
    weights = []
    for size in (middle_size, far_size):
        gain = _wave_gain(size, persistence)
        shown = counting + near + gain * np.mean([by_middle, by_far], axis=0)
        weights.append((gain / shown) ** 2 / size)
    wave = np.average([by_middle, by_far], axis=0, weights=weights)

    # A small genome has few steps, so a cell's wave is shrunk to the usual one unless it differs beyond its error.
    error = MAD_VARIANCE / (bins * np.sum(weights, axis=0))
    from_usual = wave - np.median(wave[usual])
    wave -= from_usual * error / (error + from_usual**2)

    # Against an unrelated group, a cell has a breakpoint in most wide windows, and in few of the middling ones. Then
    # neither shows its wave, which is taken to be as large beside its white noise as the usual cell's.
    eventful = by_far > EVENTFUL_FROM * by_middle
    as_usual = near * np.quantile((wave / near)[usual], 0.75)
    return np.where(eventful, np.minimum(wave, as_usual), wave), persistence


def of_cells(noise: Noise, cells: np.ndarray) -> Noise:
    return replace(noise, depth=noise.depth[cells], dispersion=noise.dispersion[cells], lasting=noise.lasting[cells])


def in_wider_bins(noise: Noise, before: int, bins: int) -> Noise:
    """The same noise in a genome of fewer `bins` than it had `before`."""
    merged, size = before / bins, stretch_size(bins)
    near, far = (np.maximum(step_variance(noise, each * merged) / merged, LEAST_SPREAD**2) for each in (1, size))
    persistence = noise.persistence**merged
    return replace(
        noise,
        depth=np.sqrt(near),
        dispersion=noise.dispersion / merged,
        lasting=np.sqrt(wave_variance(near, far, size, persistence)),
        persistence=persistence,
    )


def in_windows(noise: Noise, view: Overview) -> WindowNoise:
    """The same noise in the wide bins of an `Overview`."""
    wide = in_wider_bins(noise, len(view.fine_share), len(view.bins))
    counting = np.nan_to_num(median(view.counting))
    inflation = (counting + step_variance(wide, stretch_size(len(view.bins)))) / (counting + wide.depth**2)
    return WindowNoise(wide.depth, inflation, wide.dispersion)


def upgraded(noise: Noise, evidence: Evidence) -> Noise:
    """The record of an earlier release, with its `inflation` of the variance of long stretches turned into a wave."""
    if noise.inflation is None:
        return noise
    size, near = stretch_size(len(evidence.bins)), noise.depth**2
    counting = 1 / (np.median(evidence.share[evidence.usable]) * reads_for_noise(evidence.reads))
    persistence = usual_persistence(len(evidence.bins))
    wave = wave_variance(near, (counting + near) * noise.inflation - counting, size, persistence)
    return replace(noise, lasting=np.sqrt(wave), persistence=persistence, inflation=None)


def dispersion(signed: np.ndarray, information: np.ndarray, expected: np.ndarray, bins: Bins) -> np.ndarray:
    """(cell,) allelic overdispersion rho about an `expected` imbalance x; NaN if there are too few reads to tell.

    The imbalance of n reads varies by (1 - x ** 2) * (1 / n + rho). Rho is measured on steps between single bins and
    between wide windows, and the larger is taken. So it covers noise that runs along a chromosome too, as when one
    homologue amplifies better.
    """
    # However unevenly the only haplotype is amplified, it has all the reads.
    reads = np.where((information > 0.5) & (np.abs(expected) < ONE_HAPLOTYPE), information, np.nan)
    standard = (signed / reads - expected) / np.sqrt(1 - np.minimum(expected**2, ONE_HAPLOTYPE))
    # With a read or two in each bin, the steps between single bins are too coarse for a median.
    near = _variances(standard, np.where(reads > 3, reads, 0), 1 / reads, bins, 1)
    far = _variances(standard, reads, 1 / reads, bins, stretch_size(len(bins)))
    return np.minimum(np.fmax(near, far), MOST_DISPERSION)


def filled(values: np.ndarray, fallback: float) -> np.ndarray:
    """NaN replaced by the median of the others, or by `fallback` if there is none."""
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else fallback)


def reads_for_noise(reads: np.ndarray) -> np.ndarray:
    """Reads as a divisor. A table of states has none, and so no counting noise."""
    return np.where(reads > 0, reads, 1e12)


def imbalance_of(copies: np.ndarray, retained: np.ndarray | float) -> np.ndarray:
    """The expected imbalance of (..., bin, haplotype) copies, of which phase errors have left a share.

    Copies with one haplotype are totals, and have none.
    """
    a = copies[..., 0].astype(np.float32)
    b = copies[..., -1].astype(np.float32)
    return (b - a) / np.maximum(a + b, 1) * np.asarray(retained, np.float32)
