"""The grid of scales, and the candidate ploidies: the peaks of a posterior over that grid."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY

GRID_STEP = 0.015  # relative; at ploidy 8 a peak is still a few steps wide
SAME_PEAK = 0.12  # scales closer than this, relatively, are one
MOST_CANDIDATES = 8


class Candidates(NamedTuple):
    """(curve, rank) matrices, with NaN after a curve's last candidate."""

    scales: np.ndarray
    scores: np.ndarray  # the curve there
    probabilities: np.ndarray  # of a scale within SAME_PEAK


def scale_grid(low: float, high: float) -> np.ndarray:
    """The scales to score. They reach past the candidate range, so that a better fit outside it can be shown."""
    low = max(min(0.95 * low, 0.9), LOWEST_PLOIDY)
    high = min(max(1.05 * high, 9.0), HIGHEST_PLOIDY)
    steps = np.arange(np.floor(np.log(low / 2) / GRID_STEP), np.ceil(np.log(high / 2) / GRID_STEP) + 1)
    return 2 * np.exp(GRID_STEP * steps)


def are_alike(one: np.ndarray | float, other: np.ndarray | float, within: float = SAME_PEAK) -> np.ndarray:
    """Whether two scales differ by no more than a relative amount."""
    return np.abs(np.log(np.divide(one, other))) <= within


def is_peak(curves: np.ndarray) -> np.ndarray:
    """(curve, point) mask of the local maxima."""
    padded = np.pad(curves, ((0, 0), (1, 1)), constant_values=-np.inf)
    return (curves >= padded[:, :-2]) & (curves > padded[:, 2:])


def best_scales(grid: np.ndarray, curves: np.ndarray, low: float, high: float) -> np.ndarray:
    """(curve,) scale from `low` to `high` at the peak that has the most probability within SAME_PEAK of it.

    A curve with no peak in that range gets its best scale there.
    """
    allowed = are_alike(grid, grid.clip(low, high), GRID_STEP)
    in_range = np.where(allowed, curves, -np.inf)
    mass = softmax(in_range.astype(float), axis=1) @ are_alike(grid[:, None], grid)
    peaks = is_peak(curves) & allowed
    merit = np.log(mass + 1e-300) + curves / 100  # of two peaks with the same mass, the higher wins
    best_peak = np.where(peaks, merit, -np.inf).argmax(axis=1)
    return grid[np.where(peaks.any(axis=1), best_peak, in_range.argmax(axis=1))]


def candidates(grid: np.ndarray, curves: np.ndarray, present: np.ndarray, most: int = MOST_CANDIDATES) -> Candidates:
    """Each curve's `present` scale, and then the other peaks of its log posterior, the likeliest first.

    A candidate takes the probability within SAME_PEAK of it that no earlier candidate has taken.
    """
    untaken = softmax(curves.astype(float), axis=1)
    peaks = is_peak(curves)
    neighbours = are_alike(grid[:, None], grid)
    rows = np.arange(len(curves))
    found = Candidates(*np.full((3, len(curves), most), np.nan))
    scale = present
    for rank in range(most):
        near = are_alike(grid, scale[:, None])
        point = np.abs(grid - np.nan_to_num(scale)[:, None]).argmin(axis=1)
        found.scales[:, rank] = scale
        found.scores[:, rank] = np.where(np.isnan(scale), np.nan, curves[rows, point])
        found.probabilities[:, rank] = np.where(np.isnan(scale), np.nan, (untaken * near).sum(axis=1))
        untaken = untaken * ~near
        peaks = peaks & ~near
        likeliest = np.where(peaks, untaken @ neighbours, -1).argmax(axis=1)
        scale = np.where(peaks.any(axis=1), grid[likeliest], np.nan)
    return found
