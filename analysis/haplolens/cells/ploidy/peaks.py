"""The grid of scales, and the candidates that a posterior over it holds."""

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
    low, high = max(min(0.95 * low, 0.9), LOWEST_PLOIDY), min(max(1.05 * high, 9.0), HIGHEST_PLOIDY)
    steps = np.arange(np.floor(np.log(low / 2) / GRID_STEP), np.ceil(np.log(high / 2) / GRID_STEP) + 1)
    return 2 * np.exp(GRID_STEP * steps)


def are_alike(one: np.ndarray | float, other: np.ndarray | float, within: float = SAME_PEAK) -> np.ndarray:
    return np.abs(np.log(np.divide(one, other))) <= within


def is_peak(curves: np.ndarray) -> np.ndarray:
    """(curve, point) mask of the local maxima."""
    padded = np.pad(curves, ((0, 0), (1, 1)), constant_values=-np.inf)
    return (curves >= padded[:, :-2]) & (curves > padded[:, 2:])


def best_scales(grid: np.ndarray, curves: np.ndarray, low: float, high: float) -> np.ndarray:
    """(curve,) its likeliest peak from `low` to `high`. If it has none there, its best scale stands in."""
    allowed = are_alike(grid, grid.clip(low, high), GRID_STEP)
    mass = softmax(np.where(allowed, curves.astype(float), -np.inf), axis=1) @ are_alike(grid[:, None], grid)
    peaks = is_peak(curves) & allowed
    best_peak = np.where(peaks, np.log(mass + 1e-300) + curves / 100, -np.inf).argmax(axis=1)  # of equals, the higher
    return grid[np.where(peaks.any(axis=1), best_peak, np.where(allowed, curves, -np.inf).argmax(axis=1))]


def candidates(grid: np.ndarray, curves: np.ndarray, present: np.ndarray) -> Candidates:
    """Each (curve,) `present` scale, and then the other peaks of its log posterior, the likeliest first."""
    left, peaks = softmax(curves.astype(float), axis=1), is_peak(curves)
    rows, beside = np.arange(len(curves)), are_alike(grid[:, None], grid)
    found = Candidates(*np.full((3, len(curves), MOST_CANDIDATES), np.nan))
    scale = present
    for rank in range(MOST_CANDIDATES):
        near, point = are_alike(grid, scale[:, None]), np.abs(grid - np.nan_to_num(scale)[:, None]).argmin(axis=1)
        found.scales[:, rank] = scale
        found.scores[:, rank] = np.where(np.isnan(scale), np.nan, curves[rows, point])
        found.probabilities[:, rank] = np.where(np.isnan(scale), np.nan, (left * near).sum(axis=1))
        left, peaks = left * ~near, peaks & ~near
        scale = np.where(peaks.any(axis=1), grid[np.where(peaks, left @ beside, -1).argmax(axis=1)], np.nan)
    return found
