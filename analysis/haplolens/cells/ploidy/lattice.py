"""Which scale puts a profile's depth and imbalance on the lattice of whole copy numbers.

A profile is cut into segments without knowing its ploidy. Each scale on a grid is then scored by how well the
segments sit on the lattice, as a mixture with fitted state frequencies and an outlier part. The score is averaged over
the genome, not summed: real noise is too lumpy for a sum over bins to be believed, and a finer lattice always fits
lumps better. Small costs for the states used and for the events since 1|1 then favour the simpler history.
"""

from typing import NamedTuple

import numba
import numpy as np

from haplolens.cells.depth.noise import LEAST_LOH_ERROR
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.numerics import weighted_median

GRID_STEP = 0.015  # relative; at ploidy 8 a peak is still a few steps wide
SEGMENT_COST = 14.0  # chi-square that a breakpoint must gain
DEPTH_FLOOR = 0.03  # relative bias that no amount of pooling removes
LUMPS = ((0.0, 0.0), (0.06, 0.1), (0.13, 0.4))  # how far whole segments may stray, and the cost of assuming so
STRAY_FLOOR = 0.02  # the same, in units of the mean depth, where there is little or none
IMBALANCE_FLOOR = 0.05
LOH_FROM = 0.62  # 4|1 has an imbalance of 0.6, and badly phased LOH has little more
OUTLIER_SHARE = 0.05
TOP_TOTAL = 12  # higher totals share this one's frequencies
STATE_COST = 0.012  # per state in use
EVENT_COST = 0.12  # per event, averaged over the genome
DOUBLING_COSTS = np.array([0, 0.14, 0.5])  # for none, one and two: a second doubling is rare
DENSE_FROM, DENSE_COST = 4.5, 1.0  # per log ploidy above this: so fine a lattice fits almost anything
DOUBLED_FROM = 3.0  # a genome of this ploidy has most likely doubled already
DELETION_COST = 4.0  # large regions without any copy are not viable, so each counts as this many events
SHARPNESS = 7.0  # turns differences of score into odds: the cost of a doubling alone gives nearly three to one
SAME_PEAK = 0.08  # peaks closer than this, relatively, are one


class Profile(NamedTuple):
    """(bin,) measurements of a cell or pool, with bins of weight 0 to be ignored."""

    weight: np.ndarray
    ratio: np.ndarray
    variance: np.ndarray  # of the ratio
    mixing: np.ndarray  # variance between a pool's cells beyond their noise, which does not average out
    signed: np.ndarray  # see `hmm`; already tempered for overdispersion
    information: np.ndarray
    unsigned: np.ndarray  # (4, bin), from `sweep.add_block`


def scale_grid(low: float, high: float) -> np.ndarray:
    """The scales to score. They reach past the candidate range, so that a better fit outside it can be shown."""
    low, high = max(min(0.95 * low, 1.0), LOWEST_PLOIDY), min(max(1.05 * high, 9.0), HIGHEST_PLOIDY)
    steps = np.arange(np.floor(np.log(low / 2) / GRID_STEP), np.ceil(np.log(high / 2) / GRID_STEP) + 1)
    return 2 * np.exp(GRID_STEP * steps)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _breakpoints(profile: Profile, at: np.ndarray) -> np.ndarray:
    """The best partition of the bins `at` into segments, as their starts and the end."""
    sums = np.zeros((len(at) + 1, 4))
    for i, t in enumerate(at):
        precision = 1 / (profile.variance[t] + (0.5 * DEPTH_FLOOR * max(profile.ratio[t], 0.5)) ** 2)
        kept = 1 / (1 + profile.information[t] * IMBALANCE_FLOOR**2)
        sums[i + 1, 0], sums[i + 1, 1] = sums[i, 0] + precision * profile.ratio[t], sums[i, 1] + precision
        sums[i + 1, 2] = sums[i, 2] + kept * profile.signed[t]
        sums[i + 1, 3] = sums[i, 3] + kept * profile.information[t]
    best, before = np.zeros(len(at) + 1), np.zeros(len(at) + 1, np.int64)
    for end in range(1, len(at) + 1):
        best[end] = -np.inf
        for start in range(end):
            gain = (sums[end, 0] - sums[start, 0]) ** 2 / (sums[end, 1] - sums[start, 1])
            gain += (sums[end, 2] - sums[start, 2]) ** 2 / (sums[end, 3] - sums[start, 3] + 1)
            if best[start] + gain - SEGMENT_COST > best[end]:
                best[end], before[end] = best[start] + gain - SEGMENT_COST, start
    cuts = [len(at)]
    while cuts[-1]:
        cuts.append(before[cuts[-1]])
    return np.array(cuts[::-1])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def segments(profile: Profile, edges: np.ndarray) -> np.ndarray:
    """(segment, 5): share of the genome, ratio, its variance, absolute imbalance, and its variance."""
    out, count = np.empty((len(profile.ratio), 5)), 0
    for c in range(len(edges) - 1):
        at = edges[c] + np.flatnonzero(profile.weight[edges[c] : edges[c + 1]] > 0)
        cuts = _breakpoints(profile, at)
        for i in range(len(cuts) - 1):
            weight = ratio = variance = mixing = signed = information = 0.0
            sums = np.zeros(4)
            for t in at[cuts[i] : cuts[i + 1]]:
                weight += profile.weight[t]
                ratio += profile.weight[t] * profile.ratio[t]
                variance += profile.weight[t] ** 2 * profile.variance[t]
                mixing += profile.weight[t] * profile.mixing[t]
                signed, information = signed + profile.signed[t], information + profile.information[t]
                for j in range(4):
                    sums[j] += profile.unsigned[j, t]
            ratio /= weight
            variance = variance / weight**2 + max(mixing / weight, 0) + (DEPTH_FLOOR * ratio) ** 2 + STRAY_FLOOR**2
            imbalance, spread = abs(signed) / (information + 1e-3), 1 / (information + 1e-3)
            if sums[1] > 0.5:  # where nothing phased the blocks, the phase-free estimate is the sharper one
                squared, error = max(sums[0] / sums[1], 0.0), np.sqrt(2 * sums[2]) / sums[1]
                free = error**2 / (2 * max(squared, error)) + sums[3] / sums[1] ** 2
                if free < 0.5 * spread:
                    imbalance, spread = np.sqrt(squared), free
            out[count] = weight, ratio, variance, min(imbalance, 1.0), min(spread, 1.0) + IMBALANCE_FLOOR**2
            count += 1
    out[:count, 0] /= out[:count, 0].sum()
    return out[:count]


@numba.njit(cache=True, nogil=True, inline="always", error_model="numpy")
def _bell(square: float) -> float:
    """Student's t with 7 degrees of freedom, 1 at its top."""
    density = 7 / (7 + square)
    return (density * density) ** 2


def lattice_scores(parts: np.ndarray, grid: np.ndarray, error: float, alleles: bool) -> np.ndarray:
    """(point,) score of each scale for some `segments`; higher is better.

    Whole segments stray in badly amplified cells. Each scale may assume any of a few sizes of such lumps, so that a
    coarse lattice with lumps competes fairly with a fine one that passes them off as events.
    """
    curves = []
    for lump, cost in LUMPS:
        lumpy = parts.copy()
        lumpy[:, 2] += (lump * parts[:, 1]) ** 2
        lumpy[:, 4] += lump**2 * alleles
        widening = np.log(lumpy[:, 2] * lumpy[:, 4] / (parts[:, 2] * parts[:, 4])) / 2
        curves.append(_scores(lumpy, grid, error, alleles) - parts[:, 0] @ widening - cost)
    curve = np.max(curves, axis=0) - DENSE_COST * np.log(np.maximum(grid / DENSE_FROM, 1))
    # Twice any solution fits exactly as well as it does, so it can lose only by the cost of the doubling.
    doubling = np.where(grid / 2 < DOUBLED_FROM, DOUBLING_COSTS[1], DOUBLING_COSTS[2] - DOUBLING_COSTS[1])
    return np.maximum(curve, np.interp(grid / 2, grid, curve, left=-np.inf) - doubling)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp", "afn", "reassoc"})
def _scores(parts: np.ndarray, grid: np.ndarray, error: float, alleles: bool) -> np.ndarray:
    minors = TOP_TOTAL // 2 + 1
    count, most = len(parts), 3 * minors
    state, likelihood, used = np.zeros((count, most), np.int64), np.zeros((count, most)), np.zeros(count, np.int64)
    # Densities are relative to a perfect fit; an outlier is anywhere from 0 to 3 times the mean depth.
    outlier = OUTLIER_SHARE * np.sqrt(2 * np.pi * parts[:, 2]) / 3
    allelic = np.ones((count, (TOP_TOTAL + 1) * minors))
    if alleles:
        outlier *= np.minimum(np.sqrt(2 * np.pi * parts[:, 4]), 1)
        for total in range(1, TOP_TOTAL + 1):
            for minor in range(total // 2 + 1):
                expected = (1 - 2 * error) * (total - 2 * minor) / total
                for i in range(count):
                    allelic[i, total * minors + minor] = _bell((parts[i, 3] - expected) ** 2 / parts[i, 4])
    scores = np.empty(len(grid))
    frequency, updated = np.empty(allelic.shape[1]), np.empty(allelic.shape[1])
    for point, scale in enumerate(grid):
        for i in range(count):
            nearest, n = int(parts[i, 1] * scale + 0.5), 0
            for total in range(max(nearest - 1, 0), nearest + 2):
                depth = _bell((parts[i, 1] - total / scale) ** 2 / parts[i, 2])
                capped = min(total, TOP_TOTAL)
                for minor in range(capped // 2 + 1 if alleles else 1):
                    value = depth * allelic[i, capped * minors + minor]
                    if value > 0.1 * outlier[i]:
                        state[i, n], likelihood[i, n] = capped * minors + minor, value
                        n += 1
            used[i] = n
        frequency[:] = 0.1
        score = 0.0
        for step in range(6):
            updated[:] = 0
            for i in range(count):
                mixture = outlier[i]
                for n in range(used[i]):
                    mixture += frequency[state[i, n]] * likelihood[i, n]
                for n in range(used[i]):
                    updated[state[i, n]] += parts[i, 0] * frequency[state[i, n]] * likelihood[i, n] / mixture
                if step == 5:
                    score += parts[i, 0] * np.log(mixture)
            frequency[:] = updated / max(updated.sum(), 1e-9)
        scores[point] = score - _history_cost(frequency, minors, alleles)
    return scores


@numba.njit(cache=True, nogil=True)
def _history_cost(frequency: np.ndarray, minors: int, alleles: bool) -> float:
    states, events = 0.0, np.zeros(3)
    for s in np.flatnonzero(frequency > 1e-4):
        total, minor = s // minors, s % minors
        states += frequency[s] / (frequency[s] + 0.01)
        for doublings in range(3):
            base = 2**doublings
            changes = (abs(total - minor - base), abs(minor - base)) if alleles else (abs(total - 2 * base), 0)
            # An event before a doubling changes two copies.
            steps = (changes[0] + 1) // 2 + (changes[1] + 1) // 2 if doublings else changes[0] + changes[1]
            events[doublings] += frequency[s] * (min(steps, 4) + (DELETION_COST if total == 0 else 0))
    return STATE_COST * states + (EVENT_COST * events + DOUBLING_COSTS).min()


def candidates(
    grid: np.ndarray, curve: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scales, scores and probabilities of a curve's peaks from `low` to `high`, best first."""
    padded = np.r_[-np.inf, curve, -np.inf]
    inside = (grid >= low * np.exp(-GRID_STEP)) & (grid <= high * np.exp(GRID_STEP))
    tops = np.flatnonzero((curve >= padded[:-2]) & (curve > padded[2:]) & inside)
    if not len(tops):
        tops = np.flatnonzero(inside)[[curve[inside].argmax()]]
    kept: list[int] = []
    for top in tops[np.argsort(-curve[tops], kind="stable")]:
        if all(abs(top - other) * GRID_STEP > SAME_PEAK for other in kept):
            kept.append(top)
    odds = np.exp(SHARPNESS * (curve[kept] - curve[kept[0]]))
    return grid[kept], curve[kept], odds / odds.sum()


def borrow(grid: np.ndarray, own: np.ndarray, other: np.ndarray, factor: float, weight: float) -> np.ndarray:
    """Blend in the curve of a like profile, whose scale times `factor` is this one's."""
    shifted = np.interp(np.log(grid / factor), np.log(grid), other)
    return (own + weight * shifted) / (1 + weight)


def loh_error(parts: np.ndarray, fallback: float) -> float:
    """The minor allele's share inside LOH, from the most imbalanced of some `segments`."""
    lost = parts[(parts[:, 3] > LOH_FROM) & (parts[:, 4] < 0.15**2)]
    if lost[:, 0].sum() < 0.005 * parts[:, 0].sum():
        return fallback
    return float(np.clip((1 - weighted_median(lost[:, 3], lost[:, 0])) / 2, LEAST_LOH_ERROR, 1))
