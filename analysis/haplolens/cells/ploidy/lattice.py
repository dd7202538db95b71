"""How likely a profile's segments are at each scale, if their copy numbers are whole.

A segment has one of the states (total, minor), or is an outlier: subclonal, or biased. The states' frequencies are
integrated out under a Dirichlet prior around a simple history, which is what keeps a finer lattice from always winning.
Log-likelihoods are summed over segments, so that a few certain ones can prove a doubling. How far segments stray from
the lattice, and how much imbalance phase errors have cost, are measured on the segments themselves.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from haplolens.cells.ploidy.segments import IMBALANCE, IMBALANCE_FLOOR, IMBALANCE_VARIANCE, RATIO, SHARE, VARIANCE
from haplolens.core.compiling import FAST_MATH, helper, kernel
from haplolens.core.numerics import weighted_quantile

TOP_TOTAL = 16  # a segment with more copies is an outlier
MINORS = TOP_TOTAL // 2 + 1
OUTLIER = (TOP_TOTAL + 1) * MINORS  # the index after the last state's
WITNESS = 0.01  # share of the genome from which a segment counts in full
OUTLIER_SHARE = 0.03
CONCENTRATION = 10.0  # the prior on the states' frequencies is worth this many segments
QUIET, RESTLESS = 0.02, 0.25  # the odds of each further copy that a haplotype gains or loses in one era
# A history is its eras, with a doubling between each two, and has this prior probability.
HISTORIES = {
    (QUIET,): 0.35, (RESTLESS,): 0.3, (RESTLESS, RESTLESS): 0.32, (RESTLESS,) * 3: 0.02,
    (RESTLESS, QUIET): 0.005, (QUIET, QUIET): 0.005,
}  # fmt: skip
RARE_FROM, RARITY = 4.5, 12.0  # above this ploidy the prior falls as this power of it
BIAS_QUANTILE, BIAS_TO_VARIANCE = 0.7, 0.93  # of a normal variable's squares, and from that to its variance
NEAR_THE_TOP = 30.0  # log-likelihood
PHASE_ERROR_COST = 5.0  # log-likelihood that it takes to believe in phase errors that undo any imbalance
_WEIGHT, _PEAK, _AS_OUTLIER = range(3)  # what a segment has at every scale


class Distortion(NamedTuple):
    """How a profile's measurements are distorted, beyond their noise."""

    bias: float  # relative spread of whole segments about the lattice
    least_retained: float  # phase errors leave anywhere from this share of the imbalance to all of it


DISTORTIONS = tuple(Distortion(*pair) for pair in product((0.015, 0.03, 0.06, 0.12), (0.9, 0.3)))


def _expected_frequencies(alleles: bool) -> np.ndarray:
    """(history, state) probabilities. A haplotype drifts before its doublings and after, and never returns."""
    copies, rows = np.arange(TOP_TOTAL + 1), []
    for eras in HISTORIES:
        haplotype = np.eye(len(copies))[1]
        for era, odds in enumerate(eras):
            if era:
                haplotype = np.bincount(np.minimum(2 * copies, TOP_TOTAL), haplotype)
            drift = odds ** np.abs(copies[:, None] - copies)
            drift[0] = copies == 0
            haplotype = haplotype @ (drift / drift.sum(axis=1, keepdims=True))
        a, b = np.nonzero(copies[:, None] + copies <= TOP_TOTAL)
        row = np.bincount((a + b) * MINORS + np.minimum(a, b) * alleles, haplotype[a] * haplotype[b], OUTLIER + 1)
        row[0] *= OUTLIER_SHARE  # a large stretch with no copy at all is rarely viable
        # An outlier may happen to lie on any state, so no state is much rarer than that.
        rows.append(np.r_[(1 - OUTLIER_SHARE) * row[:-1] / row.sum() + OUTLIER_SHARE**2 / OUTLIER, OUTLIER_SHARE])
    return np.array(rows)


class _Priors(NamedTuple):
    counts: np.ndarray  # (state, history) of the Dirichlet prior
    logs: np.ndarray
    log_gammas: np.ndarray
    mean: np.ndarray  # (state,) over the histories
    start: np.ndarray  # (state,) frequencies that EM starts from


@cache
def _priors(alleles: bool) -> _Priors:
    counts = CONCENTRATION * _expected_frequencies(alleles).T.copy()
    return _Priors(
        counts=counts,
        logs=np.log(counts),
        log_gammas=gammaln(counts),
        mean=counts.mean(axis=1),
        start=np.sqrt(counts.mean(axis=1)),
    )


def lattice_scores(parts: np.ndarray, grid: np.ndarray, distortion: Distortion, alleles: bool) -> np.ndarray:
    """(point,) log-likelihood, with the prior of each scale, of some `segments`."""
    histories = np.log(list(HISTORIES.values())) - PHASE_ERROR_COST * (1 - distortion.least_retained)
    widened = parts.copy()
    widened[:, VARIANCE] += (distortion.bias * np.maximum(widened[:, RATIO], 0.7)) ** 2
    scores = _scores(
        widened, grid, float(distortion.bias), float(distortion.least_retained), alleles, _priors(alleles), histories
    )
    return scores - RARITY * np.log(np.maximum(grid / RARE_FROM, 1))


@helper(inline="always")
def bell(distance: float, variance: float) -> float:
    """The density of Student's t with 7 degrees of freedom."""
    density = 7 * variance / (7 * variance + distance * distance)
    return 0.385 * (density * density) ** 2 / np.sqrt(variance)


@helper(fastmath=FAST_MATH)
def _allelic(
    seen: float, error: float, total: int, bias: float, least_retained: float, out: np.ndarray, i: int
) -> None:
    """(segment, total, minor) density of segment i's imbalance, which phase errors can only have shrunk."""
    variance = error + max(bias, IMBALANCE_FLOOR) ** 2
    for minor in range(total // 2 + 1):
        most = (total - 2 * minor) / max(total, 1)
        width = most * (1 - least_retained)
        steps = int(width / np.sqrt(variance)) + 1
        density = 0.0
        for step in range(steps):
            expected = most - width * (step + 0.5) / steps
            density += bell(seen - expected, variance) + bell(seen + expected, variance)
        # With few reads anything may be seen, and that must hold for an outlier too.
        out[i, total, minor] = density / steps * np.sqrt(1 + 2 * variance) if total else 1.0


@kernel(fastmath=FAST_MATH)
def _scores(
    parts: np.ndarray,
    grid: np.ndarray,
    bias: float,
    least_retained: float,
    alleles: bool,
    priors: _Priors,
    histories: np.ndarray,
) -> np.ndarray:
    """A curve is no sharper than the `stray`, so it is scored that coarsely, and then in full about its peaks."""
    allelic, fixed = np.empty((len(parts), TOP_TOTAL + 1, MINORS if alleles else 1)), np.empty((len(parts), 3))
    for i in range(len(parts)):
        for total in range(min(int(parts[i, RATIO] * grid[-1]) + 2, TOP_TOTAL) + 1):
            allelic[i, total, 0] = 1
            if alleles:
                _allelic(parts[i, IMBALANCE], parts[i, IMBALANCE_VARIANCE], total, bias, least_retained, allelic, i)
        fixed[i, _WEIGHT], fixed[i, _PEAK] = min(parts[i, SHARE] / WITNESS, 1.0), 0.385 / np.sqrt(parts[i, VARIANCE])
        # The larger a segment, the less often it is an outlier.
        fixed[i, _AS_OUTLIER] = (
            0.4 / (0.4**2 + (parts[i, RATIO] - 1) ** 2) / np.pi * min(WITNESS / parts[i, SHARE], 1.0)
        )
    scores, floor = np.empty(len(grid)), -np.inf
    stride = min(max(round(1.5 * bias * grid[0] / (grid[1] - grid[0])), 1), 5)
    for point in range(len(grid)):
        if point % stride == 0 or point == len(grid) - 1:
            scores[point] = _score(parts, allelic, fixed, grid[point], priors, histories)
            floor = max(floor, scores[point] - NEAR_THE_TOP)
    for point in range(len(grid) - 1):
        if point % stride:
            low = point - point % stride
            high = min(low + stride, len(grid) - 1)
            coarse_after = scores[min(high + stride, len(grid) - 1)]
            is_peak = max(scores[low], scores[high]) >= max(scores[max(low - stride, 0)], coarse_after)
            if is_peak and max(scores[low], scores[high]) > floor:
                scores[point] = _score(parts, allelic, fixed, grid[point], priors, histories)
            else:
                scores[point] = scores[low] + (scores[high] - scores[low]) * (point - low) / (high - low)
    return scores


@helper(fastmath=FAST_MATH)
def _score(
    parts: np.ndarray, allelic: np.ndarray, fixed: np.ndarray, scale: float, priors: _Priors, histories: np.ndarray
) -> float:
    # Segment i may be an outlier, or have the states from first[i] to first[i + 1].
    most, witnesses, n = len(parts) * 3 * MINORS, 0.0, np.uint64(0)
    state, density, first = np.empty(most, np.uint64), np.empty(most), np.zeros(len(parts) + 1, np.uint64)
    for i in range(len(parts)):
        witnesses += fixed[i, _WEIGHT]
        nearest, least, spread = (
            int(parts[i, RATIO] * scale + 0.5),
            0.01 * fixed[i, _AS_OUTLIER],
            7 * parts[i, VARIANCE],
        )
        for total in range(max(nearest - 1, 0), min(nearest + 1, TOP_TOTAL) + 1):
            root = spread / (spread + (parts[i, RATIO] - total / scale) ** 2)  # as in `bell`
            depth = fixed[i, _PEAK] * (root * root) * (root * root)
            for minor in range(min(total // 2 + 1, allelic.shape[2])):
                state[n], density[n] = total * MINORS + minor, depth * allelic[i, total, minor]
                n += np.uint64(density[n] > least)
        first[i + 1] = n
    # A few steps of EM give each state's segments. The bound of Cheeseman and Stutz (1996) needs no more.
    frequency, seen, score, mean = priors.start.copy(), np.zeros(OUTLIER + 1), 0.0, priors.mean
    for step in range(4):
        outliers = 0.0
        for i in range(len(parts)):
            mixture = outlier = frequency[OUTLIER] * fixed[i, _AS_OUTLIER]
            for k in range(first[i], first[i + 1]):
                mixture += frequency[state[k]] * density[k]
            weight = fixed[i, _WEIGHT] / mixture
            outliers += weight * outlier
            for k in range(first[i], first[i + 1]):
                seen[state[k]] += weight * frequency[state[k]] * density[k]
            if step == 3:
                score += fixed[i, _WEIGHT] * np.log(mixture)
        seen[OUTLIER] = outliers
        for s in range(len(seen) if step < 3 else 0):
            frequency[s], seen[s] = seen[s] + mean[s], 0.0
    odds, counts, logs, log_gammas = histories.copy(), priors.counts, priors.logs, priors.log_gammas
    for s in range(len(seen)):
        if seen[s] > 1e-2:
            score -= seen[s] * np.log(frequency[s])
            for h in range(len(odds)):
                odds[h] += (
                    _log_gamma(counts[s, h] + seen[s]) - log_gammas[s, h] if seen[s] > 1 else seen[s] * logs[s, h]
                )
    best = odds[0]
    for h in range(len(odds)):
        best = max(best, odds[h])
    return score + best - _log_gamma(CONCENTRATION + witnesses) + math.lgamma(CONCENTRATION)


@helper(fastmath=FAST_MATH)
def _log_gamma(x: float) -> float:
    """By Stirling's series, which from 1 on is good to 6e-4 and takes one logarithm."""
    return (x - 0.5) * np.log(x) - x + 0.5 * np.log(2 * np.pi) + (1 / 12 - 1 / (360 * x * x)) / x


def stray_at(parts: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(row,) relative spread of `stacked` segments about whole copies, beyond their noise. Events add nothing to it."""
    nearest = np.maximum(np.rint(parts[..., RATIO] * scale[:, None]), 1) / scale[:, None]
    excess = (parts[..., RATIO] - nearest) ** 2 * BIAS_TO_VARIANCE - parts[..., VARIANCE]
    excess = np.where(parts[..., SHARE] > 0, excess / np.maximum(nearest, 1) ** 2, np.nan)
    return np.sqrt(np.fmax(weighted_quantile(excess, parts[..., SHARE], BIAS_QUANTILE), 0))
