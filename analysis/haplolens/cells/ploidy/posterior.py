"""The posterior of ploidy (equation 10): P(the group's scale) x P(a cell's multiple of it, given that scale).

A group stands to a larger relative as a cell does to its group, so one formula serves both. All curves are logarithms,
with a column for each point of the grid of scales.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit, log_softmax, logsumexp

from haplolens.cells.ploidy.peaks import GRID_STEP, SAME_PEAK, are_alike, best_scales
from haplolens.core.numerics import EM_STEPS

MULTIPLES = {0.5: 0.005, 1.0: 1.0, 2.0: 0.05}  # the prior odds of each multiple of the relative's scale
OWN_GENOME = 1e-4  # and of any other scale, for a profile that is wholly like its relative's
UNSEEN_DOUBLING = 6.0  # about what the lattice charges a genome for a doubling that no later event shows
RULED_OUT = -300.0


@dataclass(frozen=True, eq=False)
class Weighed:
    """What the reads of some cells or groups say of their scales, each alone and beside a larger group."""

    curves: np.ndarray  # (profile, point) log-likelihood, with the prior
    evenness: np.ndarray  # (profile, point) see `steps.evenness`
    relative: np.ndarray  # (profile,) index of that group
    likeness: np.ndarray  # from 0, for no relative, to 1
    factor: np.ndarray  # its scale over the relative's, if they have the same copies where they agree

    def take(self, rows: slice | np.ndarray) -> "Weighed":
        return Weighed(*(values[rows] for values in vars(self).values()))


def _times(curves: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    """Curves with each value moved to `factor` times its scale."""
    source = np.arange(curves.shape[1]) - np.rint(np.log(np.reshape(factor, (-1, 1))) / GRID_STEP).astype(int)
    moved = np.take_along_axis(curves, np.broadcast_to(source % curves.shape[1], curves.shape), axis=1)
    return np.where((source >= 0) & (source < curves.shape[1]), moved, 2 * RULED_OUT)


def _best_nearby(curves: np.ndarray) -> np.ndarray:
    """With the best at 0. Two profiles' scales are only known to match to within a few steps."""
    curves = np.maximum(curves - curves.max(axis=1, keepdims=True), RULED_OUT)
    return maximum_filter1d(curves.astype(float), round(SAME_PEAK / GRID_STEP / 2) + 1)


def _evidence(cells: Weighed) -> tuple[np.ndarray, ...]:
    """(profile, point) log-likelihood of each of MULTIPLES, at each scale that a profile would share with its relative.

    Half the scale is always the simpler story, but the relative has weighed that. Only a profile's own events count.
    """
    fits = _best_nearby(cells.curves)
    halved, doubled = _times(fits, 2), _times(fits, 0.5)
    return halved + cells.evenness, fits + cells.likeness[:, None] * np.clip(halved - fits, 0, UNSEEN_DOUBLING), doubled


def with_undoubled_share(grid: np.ndarray, cells: Weighed, scales: np.ndarray) -> Weighed:
    """With the odds of half a group's scale fitted, by EM, to the cells or groups beside it. `scales` are the groups'.

    If some of those have not doubled with it, others may not have either.
    """
    halved, as_is, _ = _evidence(cells)
    point = np.searchsorted(grid, scales[cells.relative] * cells.factor).clip(max=len(grid) - 1)
    lead, odds = (halved - as_is)[np.arange(len(point)), point], np.full(len(scales), MULTIPLES[0.5])
    sizes = np.bincount(cells.relative, cells.likeness, len(scales))
    for _ in range(EM_STEPS):
        found = np.bincount(cells.relative, cells.likeness * expit(lead + np.log(odds[cells.relative])), len(scales))
        odds = np.clip(found / (sizes - found + 1), MULTIPLES[0.5], 1)
    more = np.log(odds / MULTIPLES[0.5])[cells.relative, None]
    return replace(cells, evenness=cells.evenness + more.astype(np.float32))


def given_relatives(cells: Weighed, relatives: np.ndarray) -> np.ndarray:
    """(profile, point) posterior of some profiles' scales, from the (profile, point) one of each one's relative.

    The multiples' weights add up to 1 at each of the relative's scales, so a relative in doubt leaves them in doubt.
    """
    evidence, likeness = _evidence(cells), cells.likeness[:, None]
    weights = [fit + np.log(odds * likeness + 1e-100) for fit, odds in zip(evidence, MULTIPLES.values(), strict=True)]
    alone = likeness * np.log(OWN_GENOME)
    shares = log_softmax(_times(relatives, cells.factor), axis=1) - np.logaddexp(logsumexp(weights, axis=0), alone)
    parts = [_times(shares + weight, multiple) for weight, multiple in zip(weights, MULTIPLES, strict=True)]
    parts.append(logsumexp(shares + alone, axis=1, keepdims=True) + log_softmax(cells.curves.astype(float), axis=1))
    return log_softmax(logsumexp(parts, axis=0), axis=1).clip(min=RULED_OUT).astype(np.float32)


def heard_by_relatives(groups: Weighed, sizes: Sequence[int]) -> Weighed:
    """With each group's curve joined by those of its smaller relatives. Groups are ordered by falling size.

    Relatives share their biases, so a smaller group's say counts by its share of the cells.
    """
    curves, evenness = groups.curves.copy(), groups.evenness.copy()
    for index in np.flatnonzero(groups.likeness)[::-1]:
        larger, fits = groups.relative[index], _best_nearby(curves[[index]])
        says = [_times(fits, 1 / (times * groups.factor[index])) + np.log(odds) for times, odds in MULTIPLES.items()]
        evidence_of_group = np.max(says, axis=0)[0].clip(min=groups.likeness[index] * np.log(OWN_GENOME))
        weight = min(sizes[index] / sizes[larger], 1)
        curves[larger] += weight * evidence_of_group
        evenness[larger] += weight * groups.likeness[index] * evenness[index].clip(min=np.log(MULTIPLES[2]))
    return replace(groups, curves=curves, evenness=evenness)


def of_groups(groups: Weighed) -> np.ndarray:
    """(group, point) posterior. A group's relative comes before it."""
    posterior = np.zeros(groups.curves.shape)
    for index, larger in enumerate(groups.relative):
        posterior[index] = given_relatives(groups.take(slice(index, index + 1)), posterior[[larger]])[0]
    return posterior


def choose(grid: np.ndarray, cells: Weighed, relatives: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """(profile,) likeliest scale within some limits, once the (profile,) scale of each one's relative is chosen."""
    chosen = np.where(are_alike(grid, relatives[:, None], GRID_STEP / 2), 0, 2 * RULED_OUT)
    return best_scales(grid, given_relatives(cells, chosen), *limits)


def choose_for_groups(grid: np.ndarray, groups: Weighed, limits: tuple[float, float]) -> np.ndarray:
    scales = np.full(len(groups.curves), 2.0)
    for index, larger in enumerate(groups.relative):
        scales[index] = choose(grid, groups.take(slice(index, index + 1)), scales[[larger]], limits)[0]
    return scales
