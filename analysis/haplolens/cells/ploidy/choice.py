"""From curves to a choice. Relatives share their scale or differ by a doubling, so they choose together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY

GRID_STEP = 0.015  # relative; at ploidy 8 a peak is still a few steps wide
SAME_PEAK = 0.08  # scales closer than this, relatively, are one
# The odds of a cell's or a subclone's scale, as a multiple of its relative's; and of any other.
OF_A_CELL = {1.0: 1.0, 2.0: 0.1}
OF_A_GROUP = OF_A_CELL | {0.5: 0.02}  # the larger group may be the one that has doubled
OTHER_SCALE = 1e-4


class Candidates(NamedTuple):
    """The peaks of a curve, best first."""

    scales: np.ndarray
    scores: np.ndarray
    probabilities: np.ndarray


@dataclass(frozen=True, eq=False)
class Kinships:
    """(profile,) how each of some cells or groups stands to a larger group."""

    group: np.ndarray
    likeness: np.ndarray  # from 0, for no relative, to 1
    factor: np.ndarray  # its scale over that group's, if they have the same copies where they agree


def scale_grid(low: float, high: float) -> np.ndarray:
    """The scales to score. They reach past the candidate range, so that a better fit outside it can be shown."""
    low, high = max(min(0.95 * low, 0.9), LOWEST_PLOIDY), min(max(1.05 * high, 9.0), HIGHEST_PLOIDY)
    steps = np.arange(np.floor(np.log(low / 2) / GRID_STEP), np.ceil(np.log(high / 2) / GRID_STEP) + 1)
    return 2 * np.exp(GRID_STEP * steps)


def within(grid: np.ndarray, curve: np.ndarray, low: float, high: float) -> np.ndarray:
    """A curve that rules out the scales beyond a range."""
    return np.where((grid >= low * np.exp(-GRID_STEP)) & (grid <= high * np.exp(GRID_STEP)), curve, -np.inf)


def each_candidates(grid: np.ndarray, curves: np.ndarray, low: float, high: float) -> list[Candidates]:
    """The peaks from `low` to `high` of each of some curves. If one has none, its best scale there stands in."""
    padded, allowed = np.pad(curves, ((0, 0), (1, 1)), constant_values=-np.inf), within(grid, curves, low, high)
    left = np.where((allowed >= padded[:, :-2]) & (allowed > padded[:, 2:]), curves, -np.inf)
    counts, tops = np.zeros(len(curves), int), list[np.ndarray]()
    while (more := np.isfinite(left).any(axis=1)).any() or not tops:
        tops.append(np.where(more, left.argmax(axis=1), allowed.argmax(axis=1)))
        counts += more
        left[np.abs(np.arange(len(grid)) - tops[-1][:, None]) * GRID_STEP <= SAME_PEAK] = -np.inf
    points, counts = np.transpose(tops), np.maximum(counts, 1)
    scales, scores = grid[points], np.take_along_axis(curves, points, 1)
    odds = np.exp(np.where(np.arange(len(tops)) < counts[:, None], scores - scores[:, :1], -np.inf))
    odds /= odds.sum(axis=1, keepdims=True)
    return [Candidates(scales[row, :n], scores[row, :n], odds[row, :n]) for row, n in enumerate(counts)]


def candidates(grid: np.ndarray, curve: np.ndarray, low: float, high: float) -> Candidates:
    return each_candidates(grid, curve[None], low, high)[0]


def expectation(
    grid: np.ndarray, other: np.ndarray, likeness: np.ndarray, factor: np.ndarray, multiples: dict[float, float],
    upwards: bool = False,
) -> np.ndarray:  # fmt: skip
    """(..., point) log prior of profiles' scales, given their larger relative's curve; or `upwards`, the reverse.

    `likeness` and `factor` are as in `Kinships`.
    """
    blurred = maximum_filter1d(np.maximum(other - other.max(), -1e3), round(SAME_PEAK / GRID_STEP))
    best = np.log(OTHER_SCALE) * likeness[..., None]
    for multiple, odds in multiples.items():
        scales = grid * (multiple * factor[..., None]) ** (1 if upwards else -1)
        best = np.maximum(best, np.interp(scales, grid, blurred, left=-np.inf, right=-np.inf) + np.log(odds))
    return best


def together(
    grid: np.ndarray, curves: np.ndarray, kin: Kinships, sizes: Sequence[int], low: float, high: float
) -> np.ndarray:
    """(group, point) curves after each group has heard its relatives. Groups are ordered by falling size.

    Relatives share their biases, so a smaller group's say counts by its share of the cells.
    """
    curves = curves.copy()
    related = [(i, kin.group[i], kin.likeness[i], kin.factor[i]) for i in np.flatnonzero(kin.likeness)]
    for index, larger, likeness, factor in reversed(related):
        say = min(sizes[index] / sizes[larger], 1)
        curves[larger] += say * expectation(grid, curves[index], likeness, factor, OF_A_GROUP, upwards=True)
    for index, larger, likeness, factor in related:
        curves[index] += expectation(grid, chosen_among(grid, curves[larger], low, high), likeness, factor, OF_A_GROUP)
    return curves


def chosen_among(grid: np.ndarray, curve: np.ndarray, low: float, high: float) -> np.ndarray:
    """A curve with nothing but its candidates, so that relatives follow the choice that was made."""
    found, peaks = candidates(grid, curve, low, high), np.full(len(grid), -np.inf)
    peaks[np.searchsorted(grid, found.scales)] = found.scores
    return peaks
