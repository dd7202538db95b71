"""The posterior of ploidy (equation 10 of docs/methods.md).

A *scale* is the factor that turns a relative depth, whose mean is 1, into copies; so it is all but the ploidy. Each
cell has a *relative*, the group of cells that it is nearest to, and most likely has that group's scale g, or half or
twice that:

    P(s) = sum over g of P(g) * sum over m of P(m | g, the cell's reads) * [s = m g]

A group stands to a larger, similar group as a cell does to its group, so one formula serves both, and *member* below
means either. A *curve* holds a logarithm for each point of the grid of scales. Those in `ScaleEvidence` are likelihoods
with the prior, and those that `given_relatives` returns are posteriors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit, log_softmax, logsumexp

from haplolens.cells.ploidy.peaks import GRID_STEP, SAME_PEAK, are_alike, best_scales
from haplolens.core.numerics import EM_STEPS

MULTIPLES = {0.5: 0.005, 1.0: 1.0, 2.0: 0.05}  # the prior odds of each multiple of the relative's scale
UNRELATED_ODDS = 1e-4  # the prior odds of any other scale, for a member whose likeness to its relative is 1
UNSEEN_DOUBLING = 6.0  # the log-likelihood that the lattice charges for a doubling that no later event shows
RULED_OUT = -300.0  # the lowest logarithm that a curve holds


@dataclass(frozen=True, eq=False)
class ScaleEvidence:
    """The evidence on the scales of some members: from each one's reads alone, and from its likeness to a relative."""

    curves: np.ndarray  # (member, point) log-likelihood of its reads alone, with the prior of each scale
    undoubled: np.ndarray  # (member, point) log of the factor on the odds that its relative has doubled and it has not
    relative: np.ndarray  # (member,) index of the relative, a group; the largest is its own, at likeness 0
    likeness: np.ndarray  # (member,) from 0, if it is unrelated after all, to 1
    factor: np.ndarray  # (member,) its scale over the relative's, if they have the same copies where they agree

    def take(self, rows: slice | np.ndarray) -> "ScaleEvidence":
        return ScaleEvidence(**{name: values[rows] for name, values in vars(self).items()})


def _rescaled(curves: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    """Curves with each value moved to `factor` times its scale. The grid is geometric, so that is a shift."""
    points = curves.shape[1]
    shift = np.rint(np.log(np.reshape(factor, (-1, 1))) / GRID_STEP).astype(int)
    source = np.arange(points) - shift
    moved = np.take_along_axis(curves, np.broadcast_to(source % points, curves.shape), axis=1)
    return np.where((source >= 0) & (source < points), moved, 2 * RULED_OUT)


def _best_nearby(curves: np.ndarray) -> np.ndarray:
    """Each curve's best value within a few steps of each scale, less its best of all.

    The scales of two members are only known to match to within those few steps.
    """
    below_best = np.maximum(curves - curves.max(axis=1, keepdims=True), RULED_OUT)
    return maximum_filter1d(below_best.astype(float), round(SAME_PEAK / GRID_STEP / 2) + 1)


def _likelihoods_of_multiples(members: ScaleEvidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(member, point) log P(reads | m, g) for each m in MULTIPLES, where g is the scale at the point.

    Half the scale needs fewer copies, so the lattice always favours it a little. The relative's curve has counted that
    already. So up to UNSEEN_DOUBLING of it is given back to m = 1, and `undoubled` is added to m = 1/2.
    """
    at_scale = _best_nearby(members.curves)
    at_half = _rescaled(at_scale, 2)
    at_double = _rescaled(at_scale, 0.5)
    given_back = members.likeness[:, None] * np.clip(at_half - at_scale, 0, UNSEEN_DOUBLING)
    return at_half + members.undoubled, at_scale + given_back, at_double


def with_undoubled_share(grid: np.ndarray, members: ScaleEvidence, scales: np.ndarray) -> ScaleEvidence:
    """Fit each group's prior odds of m = 1/2 to the members beside it, by EM. `scales` are the groups'.

    If some of those members have not doubled with the group, others may not have either. The logarithm of the fitted
    odds over the usual ones is added to `undoubled`.
    """
    halved, as_is, _ = _likelihoods_of_multiples(members)
    group = members.relative
    point = np.searchsorted(grid, scales[group] * members.factor).clip(max=len(grid) - 1)
    log_ratio = (halved - as_is)[np.arange(len(point)), point]
    sizes = np.bincount(group, members.likeness, len(scales))

    odds = np.full(len(scales), MULTIPLES[0.5])
    for _ in range(EM_STEPS):
        is_undoubled = expit(log_ratio + np.log(odds[group]))
        count = np.bincount(group, members.likeness * is_undoubled, len(scales))
        odds = np.clip(count / (sizes - count + 1), MULTIPLES[0.5], 1)
    gained = np.log(odds / MULTIPLES[0.5])[group, None]
    return replace(members, undoubled=members.undoubled + gained.astype(np.float32))


def given_relatives(members: ScaleEvidence, relatives: np.ndarray) -> np.ndarray:
    """(member, point) log posterior of the members' scales, from the (member, point) one of each one's relative.

    This is equation 10. With L the likeness, a multiple m has the weight L * odds(m) * P(reads | m, g), and being
    unrelated has UNRELATED_ODDS ** L, in which case the member follows its own curve. The weights are normalised at
    each g, so a relative that is in doubt leaves the member in as much doubt.
    """
    likeness = members.likeness[:, None]
    weights = [
        likelihood + np.log(odds * likeness + 1e-100)
        for likelihood, odds in zip(_likelihoods_of_multiples(members), MULTIPLES.values(), strict=True)
    ]
    unrelated = likeness * np.log(UNRELATED_ODDS)
    all_weights = np.logaddexp(logsumexp(weights, axis=0), unrelated)
    of_relative = log_softmax(_rescaled(relatives, members.factor), axis=1)
    per_weight = of_relative - all_weights

    terms = [_rescaled(per_weight + weight, multiple) for weight, multiple in zip(weights, MULTIPLES, strict=True)]
    is_unrelated = logsumexp(per_weight + unrelated, axis=1, keepdims=True)
    terms.append(is_unrelated + log_softmax(members.curves.astype(float), axis=1))
    return log_softmax(logsumexp(terms, axis=0), axis=1).clip(min=RULED_OUT).astype(np.float32)


def with_evidence_of_relatives(groups: ScaleEvidence, sizes: Sequence[int]) -> ScaleEvidence:
    """Add to each group's curve the evidence of its smaller relatives. Groups are ordered by falling size.

    A smaller group contributes the best over m of log P(its reads | m g) + log odds(m). Relatives share their biases,
    so this is weighted by the smaller group's size over the larger one's. One doubling of the larger group accounts for
    all the relatives at m = 1/2, so together they cost no more than that doubling's odds.
    """
    curves = groups.curves.copy()
    undoubled = groups.undoubled.copy()
    for larger in np.unique(groups.relative[groups.likeness > 0])[::-1]:
        smaller = np.flatnonzero((groups.relative == larger) & (groups.likeness > 0))
        likeness = groups.likeness[smaller]
        weight = np.minimum(np.take(sizes, smaller) / sizes[larger], 1)
        likelihood = _best_nearby(curves[smaller])
        at_half, at_scale, at_double = (
            _rescaled(likelihood, 1 / (multiple * groups.factor[smaller])) for multiple in MULTIPLES
        )
        not_half = np.maximum(at_scale, at_double + np.log(MULTIPLES[2]))
        not_half = np.maximum(not_half, likeness[:, None] * np.log(UNRELATED_ODDS))
        one_by_one = weight @ np.maximum(not_half, at_half + np.log(MULTIPLES[0.5]))
        together = weight @ np.maximum(not_half, at_half) + np.log(MULTIPLES[2])
        curves[larger] += np.maximum(one_by_one, together)
        undoubled[larger] += (weight * likeness) @ undoubled[smaller].clip(min=np.log(MULTIPLES[2]))
    return replace(groups, curves=curves, undoubled=undoubled)


def of_groups(groups: ScaleEvidence) -> np.ndarray:
    """(group, point) log posterior. A group's relative is larger, so its posterior has been worked out before."""
    posterior = np.zeros(groups.curves.shape)
    for index, larger in enumerate(groups.relative):
        group = groups.take(slice(index, index + 1))
        posterior[index] = given_relatives(group, posterior[[larger]])[0]
    return posterior


def choose(grid: np.ndarray, members: ScaleEvidence, relatives: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """(member,) likeliest scale within the limits, given the (member,) scale that was chosen for each one's relative.

    That choice is taken as certain here, so that a group's cells move together. The stored posterior averages over it.
    """
    as_certain = np.where(are_alike(grid, relatives[:, None], GRID_STEP / 2), 0, 2 * RULED_OUT)
    return best_scales(grid, given_relatives(members, as_certain), *limits)


def choose_for_groups(grid: np.ndarray, groups: ScaleEvidence, limits: tuple[float, float]) -> np.ndarray:
    """(group,) scales, chosen from the largest group down, so that each follows the choice for its relative."""
    scales = np.full(len(groups.curves), 2.0)  # a placeholder: the largest group's likeness to its relative is 0
    for index, larger in enumerate(groups.relative):
        group = groups.take(slice(index, index + 1))
        scales[index] = choose(grid, group, scales[[larger]], limits)[0]
    return scales
