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

from haplolens.cells.ploidy.segments import IMBALANCE, IMBALANCE_FLOOR, IMBALANCE_VARIANCE, RATIO, SHARE, VARIANCE
from haplolens.core.compiling import FAST_MATH, helper, kernel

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
STRAY_QUANTILE, STRAY_TO_VARIANCE = 0.7, 0.93  # of a normal variable's squares, and from that to its variance
NEAR_THE_TOP = 30.0  # log-likelihood
FLAW_COST = 5.0  # log-likelihood that it takes to believe in stray DNA, or in phase errors that undo any imbalance


class Flaws(NamedTuple):
    """What is wrong with a profile's measurements, beyond their noise."""

    stray: float  # relative spread of whole segments about the lattice
    least_kept: float  # phase errors leave anywhere from this share of the imbalance to all of it
    floor: float = 0.0  # share of the reads that come from stray DNA, and lie evenly


FLAWS = tuple(Flaws(*pair) for pair in product((0.015, 0.03, 0.06, 0.12), (0.9, 0.6, 0.0)))


@cache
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
        rows.append(np.r_[(1 - OUTLIER_SHARE) * row[:-1] / row.sum(), OUTLIER_SHARE] + 1e-12)
    return np.array(rows)


def lattice_scores(parts: np.ndarray, grid: np.ndarray, flaws: Flaws, alleles: bool) -> np.ndarray:
    """(point,) log-likelihood, with the prior of each scale, of some `segments`."""
    histories = np.log(list(HISTORIES.values())) - FLAW_COST * (1 - flaws.least_kept + (flaws.floor > 0))
    own, prior = parts.copy(), CONCENTRATION * _expected_frequencies(alleles)
    own[:, RATIO] = np.maximum(parts[:, RATIO] - flaws.floor, 0) / (1 - flaws.floor)
    own[:, VARIANCE] /= (1 - flaws.floor) ** 2
    own[:, VARIANCE] += (flaws.stray * np.maximum(own[:, RATIO], 0.7)) ** 2
    scores = _scores(
        own, grid, float(flaws.stray), float(flaws.least_kept), alleles, prior, prior.mean(axis=0), histories
    )
    scores -= np.log1p(-flaws.floor) * np.minimum(parts[:, SHARE] / WITNESS, 1).sum()  # the change of variable
    return scores - RARITY * np.log(np.maximum(grid / RARE_FROM, 1))


@helper(inline="always")
def bell(distance: float, variance: float) -> float:
    """The density of Student's t with 7 degrees of freedom."""
    density = 7 * variance / (7 * variance + distance * distance)
    return 0.385 * (density * density) ** 2 / np.sqrt(variance)


@helper(fastmath=FAST_MATH)
def _allelic(part: np.ndarray, total: int, stray: float, least_kept: float, out: np.ndarray) -> None:
    """(minor,) density of a segment's imbalance, which phase errors can only have shrunk."""
    seen, variance = part[IMBALANCE], part[IMBALANCE_VARIANCE] + max(stray, IMBALANCE_FLOOR) ** 2
    for minor in range(total // 2 + 1):
        most = (total - 2 * minor) / max(total, 1)
        width = most * (1 - least_kept)
        steps = int(width / np.sqrt(variance)) + 1
        density = 0.0
        for step in range(steps):
            expected = most - width * (step + 0.5) / steps
            density += bell(seen - expected, variance) + bell(seen + expected, variance)
        # With few reads anything may be seen, and that must hold for an outlier too.
        out[minor] = density / steps * np.sqrt(1 + 2 * variance) if total else 1.0


@kernel(fastmath=FAST_MATH)
def _scores(
    parts: np.ndarray, grid: np.ndarray, stray: float, least_kept: float, alleles: bool, prior: np.ndarray,
    start: np.ndarray, histories: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """A curve is no sharper than the `stray`, so it is scored that coarsely, and then in full about its peaks."""
    allelic = np.ones((len(parts), TOP_TOTAL + 1, MINORS if alleles else 1))
    for i in range(len(parts) if alleles else 0):
        for total in range(min(int(parts[i, RATIO] * grid[-1]) + 2, TOP_TOTAL) + 1):
            _allelic(parts[i], total, stray, least_kept, allelic[i, total])
    scores, floor = np.empty(len(grid)), -np.inf
    stride = min(max(round(1.5 * stray * grid[0] / (grid[1] - grid[0])), 1), 5)
    for point in range(len(grid)):
        if point % stride == 0 or point == len(grid) - 1:
            scores[point] = _score(parts, allelic, grid[point], start, prior, histories)
            floor = max(floor, scores[point] - NEAR_THE_TOP)
    for point in range(len(grid) - 1):
        if point % stride:
            low = point - point % stride
            high = min(low + stride, len(grid) - 1)
            coarse_after = scores[min(high + stride, len(grid) - 1)]
            is_peak = max(scores[low], scores[high]) >= max(scores[max(low - stride, 0)], coarse_after)
            if is_peak and max(scores[low], scores[high]) > floor:
                scores[point] = _score(parts, allelic, grid[point], start, prior, histories)
            else:
                scores[point] = scores[low] + (scores[high] - scores[low]) * (point - low) / (high - low)
    return scores


@helper(fastmath=FAST_MATH)
def _score(
    parts: np.ndarray, allelic: np.ndarray, scale: float, start: np.ndarray, prior: np.ndarray,
    histories: np.ndarray,
) -> float:  # fmt: skip
    # Segment i may have the states from first[i] to first[i + 1], and is an outlier in the first of them.
    most, weight, witnesses = len(parts) * (3 * MINORS + 1), np.empty(len(parts)), 0.0
    state, density, first = np.empty(most, np.int64), np.empty(most), np.zeros(len(parts) + 1, np.int64)
    for i in range(len(parts)):
        weight[i] = min(parts[i, SHARE] / WITNESS, 1.0)
        witnesses += weight[i]
        nearest, n = int(parts[i, RATIO] * scale + 0.5), first[i] + 1
        state[n - 1], density[n - 1] = OUTLIER, 0.4 / (0.4**2 + (parts[i, RATIO] - 1) ** 2) / np.pi
        density[n - 1] *= min(WITNESS / parts[i, SHARE], 1.0)  # the larger a segment, the less often it is one
        for total in range(max(nearest - 1, 0), min(nearest + 1, TOP_TOTAL) + 1):
            depth = bell(parts[i, RATIO] - total / scale, parts[i, VARIANCE])
            for minor in range(min(total // 2 + 1, allelic.shape[2])):
                if depth * allelic[i, total, minor] > 0.01 * density[first[i]]:
                    state[n], density[n] = total * MINORS + minor, depth * allelic[i, total, minor]
                    n += 1
        first[i + 1] = n
    # A few steps of EM give each state's segments. The bound of Cheeseman and Stutz (1996) needs no more.
    frequency, seen, score = np.sqrt(start), np.empty(len(start)), 0.0
    for step in range(4):
        seen[:] = 0
        for i in range(len(parts)):
            mixture = 0.0
            for n in range(first[i], first[i + 1]):
                mixture += frequency[state[n]] * density[n]
            for n in range(first[i], first[i + 1]):
                seen[state[n]] += weight[i] / mixture * frequency[state[n]] * density[n]
            if step == 3:
                score += weight[i] * np.log(mixture)
        if step < 3:
            for s in range(len(seen)):
                frequency[s] = seen[s] + start[s]
    odds = histories.copy()
    for s in range(len(seen)):
        if seen[s] > 1e-2:
            score -= seen[s] * np.log(frequency[s])
            for h in range(len(odds)):
                if seen[s] > 1:
                    odds[h] += math.lgamma(prior[h, s] + seen[s]) - math.lgamma(prior[h, s])
                else:
                    odds[h] += seen[s] * np.log(prior[h, s])
    return score + odds.max() - math.lgamma(CONCENTRATION + witnesses) + math.lgamma(CONCENTRATION)


def stray_at(parts: np.ndarray, scale: float) -> float:
    """The relative spread of some `segments` about whole copy numbers, beyond their noise. Events add nothing to it."""
    nearest = np.maximum(np.rint(parts[:, RATIO] * scale), 1) / scale
    excess = ((parts[:, RATIO] - nearest) ** 2 * STRAY_TO_VARIANCE - parts[:, VARIANCE]) / np.maximum(nearest, 1) ** 2
    order = np.argsort(excess)
    return math.sqrt(max(excess[order][np.searchsorted(np.cumsum(parts[order, SHARE]), STRAY_QUANTILE)], 0))
