"""From curves to a choice. Relatives share their scale or differ by a doubling, so they choose together."""

from collections.abc import Sequence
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


class Kinship(NamedTuple):
    """How a profile stands to a larger group's."""

    group: int
    likeness: float  # 0 to 1
    factor: float  # its scale over that group's, if they have the same copies where they agree
    multiples: dict[float, float] = OF_A_GROUP


def scale_grid(low: float, high: float) -> np.ndarray:
    """The scales to score. They reach past the candidate range, so that a better fit outside it can be shown."""
    low, high = max(min(0.95 * low, 0.9), LOWEST_PLOIDY), min(max(1.05 * high, 9.0), HIGHEST_PLOIDY)
    steps = np.arange(np.floor(np.log(low / 2) / GRID_STEP), np.ceil(np.log(high / 2) / GRID_STEP) + 1)
    return 2 * np.exp(GRID_STEP * steps)


def within(grid: np.ndarray, curve: np.ndarray, low: float, high: float) -> np.ndarray:
    """A curve that rules out the scales beyond a range."""
    return np.where((grid >= low * np.exp(-GRID_STEP)) & (grid <= high * np.exp(GRID_STEP)), curve, -np.inf)


def candidates(grid: np.ndarray, curve: np.ndarray, low: float, high: float) -> Candidates:
    """The peaks from `low` to `high`. If there is none, the best scale there stands in."""
    padded, allowed = np.r_[-np.inf, curve, -np.inf], within(grid, curve, low, high)
    tops = np.flatnonzero((allowed >= padded[:-2]) & (allowed > padded[2:]))
    kept: list[int] = []
    for top in tops[np.argsort(-curve[tops], kind="stable")] if len(tops) else [allowed.argmax()]:
        if all(abs(top - other) * GRID_STEP > SAME_PEAK for other in kept):
            kept.append(int(top))
    odds = np.exp(curve[kept] - curve[kept[0]])
    return Candidates(grid[kept], curve[kept], odds / odds.sum())


def expectation(grid: np.ndarray, other: np.ndarray, kinship: Kinship, upwards: bool = False) -> np.ndarray:
    """(point,) log prior of a profile's scale, given its larger relative's curve; or `upwards`, the reverse."""
    blurred = maximum_filter1d(np.maximum(other - other.max(), -1e3), round(SAME_PEAK / GRID_STEP))
    options = [np.full(len(grid), np.log(OTHER_SCALE**kinship.likeness))]
    for multiple, odds in kinship.multiples.items():
        factor = (multiple * kinship.factor) ** (1 if upwards else -1)
        options.append(np.interp(grid * factor, grid, blurred, left=-np.inf, right=-np.inf) + np.log(odds))
    return np.max(options, axis=0)


def together(
    grid: np.ndarray,
    curves: np.ndarray,
    kinships: Sequence[Kinship | None],
    sizes: Sequence[int],
    low: float,
    high: float,
) -> np.ndarray:
    """(group, point) curves after each group has heard its relatives. Groups are ordered by falling size.

    Relatives share their biases, so a smaller group's say counts by its share of the cells.
    """
    curves = curves.copy()
    related = [(index, kinship) for index, kinship in enumerate(kinships) if kinship is not None]
    for index, kinship in reversed(related):
        say = min(sizes[index] / sizes[kinship.group], 1)
        curves[kinship.group] += say * expectation(grid, curves[index], kinship, upwards=True)
    for index, kinship in related:
        curves[index] += expectation(grid, chosen_among(grid, curves[kinship.group], low, high), kinship)
    return curves


def chosen_among(grid: np.ndarray, curve: np.ndarray, low: float, high: float) -> np.ndarray:
    """A curve with nothing but its candidates, so that relatives follow the choice that was made."""
    found, peaks = candidates(grid, curve, low, high), np.full(len(grid), -np.inf)
    peaks[np.searchsorted(grid, found.scales)] = found.scores
    return peaks
