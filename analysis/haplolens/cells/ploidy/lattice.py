"""How likely a profile's segments are at each scale, given that copy numbers are whole.

At a scale s, the *lattice* is the set of depths n / s and imbalances (n - 2 k) / n that a state of n copies, k of them
on the minor haplotype, would show. A segment i has one of those states, or is an outlier: subclonal, or biased. With f
the frequencies of the states, and t Student's density,

    P(segment i | s, f) = sum over (n, k) of f(n, k) * t(depth_i - n / s) * t(imbalance_i - (n - 2 k) / n)
                          + f(outlier) * Cauchy(depth_i)

A finer lattice always fits better. What keeps it from winning is that f is integrated out, under a Dirichlet prior
around one of a few simple histories of a genome, so a scale pays for each state that it needs. Log-likelihoods are
summed over segments, so that a few certain ones can prove a doubling.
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
FULL_WEIGHT_FROM = 0.01  # share of the genome from which a segment counts in full
OUTLIER_SHARE = 0.03
CONCENTRATION = 10.0  # the prior on the states' frequencies is worth this many segments
FEW_CHANGES, MANY_CHANGES = 0.02, 0.25  # the odds of each further copy that a haplotype gains or loses in one era
# A history is its eras, with a doubling between each two, and has this prior probability.
HISTORIES = {
    (FEW_CHANGES,): 0.35, (MANY_CHANGES,): 0.3, (MANY_CHANGES, MANY_CHANGES): 0.32, (MANY_CHANGES,) * 3: 0.02,
    (MANY_CHANGES, FEW_CHANGES): 0.005, (FEW_CHANGES, FEW_CHANGES): 0.005,
}  # fmt: skip
RARE_FROM, RARITY = 4.5, 12.0  # above this ploidy the prior falls as this power of it
BIAS_QUANTILE, BIAS_TO_VARIANCE = 0.7, 0.93  # of a normal variable's squares, and from that to its variance
NEAR_THE_TOP = 30.0  # log-likelihood below the best, within which a peak is scored in full
PHASE_ERROR_COST = 5.0  # log-likelihood that it takes to believe in phase errors that undo any imbalance
_WEIGHT, _PEAK, _AS_OUTLIER = range(3)  # the columns of `per_segment`, which do not depend on the scale


class Distortion(NamedTuple):
    """How a profile's measurements are distorted, beyond their noise."""

    bias: float  # relative spread of whole segments about the lattice
    least_retained: float  # phase errors leave anywhere from this share of the imbalance to all of it


DISTORTIONS = tuple(Distortion(*pair) for pair in product((0.015, 0.03, 0.06, 0.12), (0.9, 0.3)))


def _expected_frequencies(alleles: bool) -> np.ndarray:
    """(history, state) probability of each state at the end of each of HISTORIES.

    A haplotype starts with one copy. In each era it moves by d copies with odds proportional to `odds` ** |d|, and
    between two eras it doubles. A lost haplotype never returns. The two haplotypes are independent.
    """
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


def lattice_scores(segments: np.ndarray, grid: np.ndarray, distortion: Distortion, alleles: bool) -> np.ndarray:
    """(point,) log-likelihood of a table of `segments` at each scale of the grid, plus the log prior of that scale.

    The prior is flat up to RARE_FROM, and falls as scale ** -RARITY above it.
    """
    histories = np.log(list(HISTORIES.values())) - PHASE_ERROR_COST * (1 - distortion.least_retained)
    widened = segments.copy()
    widened[:, VARIANCE] += (distortion.bias * np.maximum(widened[:, RATIO], 0.7)) ** 2
    scores = _scores(
        widened, grid, float(distortion.bias), float(distortion.least_retained), alleles, _priors(alleles), histories
    )
    return scores - RARITY * np.log(np.maximum(grid / RARE_FROM, 1))


@helper(inline="always")
def student_density(distance: float, variance: float) -> float:
    """The density of Student's t with 7 degrees of freedom, at a `distance` from its centre."""
    density = 7 * variance / (7 * variance + distance * distance)
    return 0.385 * (density * density) ** 2 / np.sqrt(variance)


@helper(fastmath=FAST_MATH)
def _allelic(
    seen: float, error: float, total: int, bias: float, least_retained: float, out: np.ndarray, i: int
) -> None:
    """Fill `out[i, total]` with the density of segment i's imbalance under each minor copy number.

    Phase errors can only shrink an imbalance, so the density is averaged over a range: from `least_retained` of the
    state's imbalance to all of it. The imbalance that was `seen` has no sign, so both signs are added.
    """
    variance = error + max(bias, IMBALANCE_FLOOR) ** 2
    for minor in range(total // 2 + 1):
        most = (total - 2 * minor) / max(total, 1)
        width = most * (1 - least_retained)
        steps = int(width / np.sqrt(variance)) + 1
        density = 0.0
        for step in range(steps):
            expected = most - width * (step + 0.5) / steps
            density += student_density(seen - expected, variance) + student_density(seen + expected, variance)
        # With few reads anything may be seen, and that must hold for an outlier too.
        out[i, total, minor] = density / steps * np.sqrt(1 + 2 * variance) if total else 1.0


@kernel(fastmath=FAST_MATH)
def _scores(
    segments: np.ndarray,
    grid: np.ndarray,
    bias: float,
    least_retained: float,
    alleles: bool,
    priors: _Priors,
    histories: np.ndarray,
) -> np.ndarray:
    """(point,) `_score` at each scale of the grid.

    A curve is no sharper than the `bias`. So it is first scored at that coarse spacing, then at every point around its
    high peaks, and interpolated elsewhere.
    """
    allelic = np.empty((len(segments), TOP_TOTAL + 1, MINORS if alleles else 1))
    per_segment = np.empty((len(segments), 3))
    for i in range(len(segments)):
        for total in range(min(int(segments[i, RATIO] * grid[-1]) + 2, TOP_TOTAL) + 1):
            allelic[i, total, 0] = 1
            if alleles:
                _allelic(
                    segments[i, IMBALANCE], segments[i, IMBALANCE_VARIANCE], total, bias, least_retained, allelic, i
                )
        per_segment[i, _WEIGHT], per_segment[i, _PEAK] = (
            min(segments[i, SHARE] / FULL_WEIGHT_FROM, 1.0),
            0.385 / np.sqrt(segments[i, VARIANCE]),
        )
        # The larger a segment, the less often it is an outlier.
        per_segment[i, _AS_OUTLIER] = (
            0.4 / (0.4**2 + (segments[i, RATIO] - 1) ** 2) / np.pi * min(FULL_WEIGHT_FROM / segments[i, SHARE], 1.0)
        )
    scores, floor = np.empty(len(grid)), -np.inf
    stride = min(max(round(1.5 * bias * grid[0] / (grid[1] - grid[0])), 1), 5)
    for point in range(len(grid)):
        if point % stride == 0 or point == len(grid) - 1:
            scores[point] = _score(segments, allelic, per_segment, grid[point], priors, histories)
            floor = max(floor, scores[point] - NEAR_THE_TOP)
    for point in range(len(grid) - 1):
        if point % stride:
            low = point - point % stride
            high = min(low + stride, len(grid) - 1)
            coarse_after = scores[min(high + stride, len(grid) - 1)]
            is_peak = max(scores[low], scores[high]) >= max(scores[max(low - stride, 0)], coarse_after)
            if is_peak and max(scores[low], scores[high]) > floor:
                scores[point] = _score(segments, allelic, per_segment, grid[point], priors, histories)
            else:
                scores[point] = scores[low] + (scores[high] - scores[low]) * (point - low) / (high - low)
    return scores


@helper(fastmath=FAST_MATH)
def _score(
    segments: np.ndarray,
    allelic: np.ndarray,
    per_segment: np.ndarray,
    scale: float,
    priors: _Priors,
    histories: np.ndarray,
) -> float:
    """log P(segments | scale), with the states' frequencies f integrated out, under the best of the histories.

    The integral is approximated as by Cheeseman and Stutz (1996). With f fitted by EM, and N the expected number of
    segments in each state, it is log P(segments | f) - sum of N log f + log DirichletMultinomial(N | history).
    """
    # List the states near each segment, with their densities. Those of segment i run from first[i] to first[i + 1].
    capacity = len(segments) * 3 * MINORS
    state = np.empty(capacity, np.uint64)
    density = np.empty(capacity)
    first = np.zeros(len(segments) + 1, np.uint64)
    listed = np.uint64(0)
    total_weight = 0.0
    for i in range(len(segments)):
        total_weight += per_segment[i, _WEIGHT]
        nearest = int(segments[i, RATIO] * scale + 0.5)
        negligible = 0.01 * per_segment[i, _AS_OUTLIER]
        spread = 7 * segments[i, VARIANCE]
        for total in range(max(nearest - 1, 0), min(nearest + 1, TOP_TOTAL) + 1):
            root = spread / (spread + (segments[i, RATIO] - total / scale) ** 2)  # as in `student_density`
            of_depth = per_segment[i, _PEAK] * (root * root) * (root * root)
            for minor in range(min(total // 2 + 1, allelic.shape[2])):
                state[listed] = total * MINORS + minor
                density[listed] = of_depth * allelic[i, total, minor]
                listed += np.uint64(density[listed] > negligible)
        first[i + 1] = listed

    # Four steps of EM give f, N and log P(segments | f). The approximation needs no more.
    frequency = priors.start.copy()
    prior_mean = priors.mean
    in_state = np.zeros(OUTLIER + 1)
    score = 0.0
    for step in range(4):
        outliers = 0.0
        for i in range(len(segments)):
            mixture = outlier = frequency[OUTLIER] * per_segment[i, _AS_OUTLIER]
            for k in range(first[i], first[i + 1]):
                mixture += frequency[state[k]] * density[k]
            weight = per_segment[i, _WEIGHT] / mixture
            outliers += weight * outlier
            for k in range(first[i], first[i + 1]):
                in_state[state[k]] += weight * frequency[state[k]] * density[k]
            if step == 3:
                score += per_segment[i, _WEIGHT] * np.log(mixture)
        in_state[OUTLIER] = outliers
        for s in range(len(in_state) if step < 3 else 0):
            frequency[s] = in_state[s] + prior_mean[s]
            in_state[s] = 0.0

    # Exchange the likelihood of N under f for its Dirichlet-multinomial likelihood under each history.
    by_history = histories.copy()
    counts, logs, log_gammas = priors.counts, priors.logs, priors.log_gammas
    for s in range(len(in_state)):
        if in_state[s] > 1e-2:
            score -= in_state[s] * np.log(frequency[s])
            for h in range(len(by_history)):
                if in_state[s] > 1:
                    by_history[h] += _log_gamma(counts[s, h] + in_state[s]) - log_gammas[s, h]
                else:
                    by_history[h] += in_state[s] * logs[s, h]
    best = by_history[0]
    for h in range(len(by_history)):
        best = max(best, by_history[h])
    return score + best - _log_gamma(CONCENTRATION + total_weight) + math.lgamma(CONCENTRATION)


@helper(fastmath=FAST_MATH)
def _log_gamma(x: float) -> float:
    """log Gamma(x) by Stirling's series, which from 1 on is good to 6e-4 and takes one logarithm."""
    return (x - 0.5) * np.log(x) - x + 0.5 * np.log(2 * np.pi) + (1 / 12 - 1 / (360 * x * x)) / x


def lattice_spread(segments: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(row,) relative spread of `stacked` segments about whole copy numbers at a (row,) scale, beyond their noise.

    A true event lands on another whole number, so it adds nothing. A quantile keeps subclonal segments from counting.
    """
    nearest = np.maximum(np.rint(segments[..., RATIO] * scale[:, None]), 1) / scale[:, None]
    excess = (segments[..., RATIO] - nearest) ** 2 * BIAS_TO_VARIANCE - segments[..., VARIANCE]
    excess = np.where(segments[..., SHARE] > 0, excess / np.maximum(nearest, 1) ** 2, np.nan)
    return np.sqrt(np.fmax(weighted_quantile(excess, segments[..., SHARE], BIAS_QUANTILE), 0))
