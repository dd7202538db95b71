"""The hidden Markov model over haplotype pairs, for one row (a cell or a pool of cells) on one chromosome.

One hidden state follows a given profile, such as the cell's clone; each of the others is a pair (a, b). The chain
stays or jumps, and where it lands does not depend on where it was, so a step is linear in the number of states.
Emissions have heavy tails, so that no single bin can force a call that its neighbours contradict.
"""

from typing import NamedTuple

import numpy as np

from haplolens.cells.result import MAX_COPIES
from haplolens.core.compiling import FAST_MATH, helper, kernel

# Rows of the (measure, bin) matrix that describes one row's data.
COPIES = 0  # depth in copies; NaN if missing
RELATIVE = 1  # its variance is RELATIVE x copies^2 + COUNTING x copies
COUNTING = 2
SIGNED = 3  # B - A reads, each weighted by the belief in its block's phase
INFORMATION = 4  # SIGNED / INFORMATION estimates the imbalance with variance 1 / INFORMATION
SQUARED = 5  # an estimate of the squared imbalance that needs no phase
PAIRS = 6  # its variance is 2 / PAIRS + 4 x SQUARED / READS
READS = 7
MEASURES = 8

STRAY_VARIANCE = 0.06**2  # mismapped reads put a little depth where no copy is left
TAILS = 7.0  # degrees of freedom of Student's t; with 7 the density is a fourth power
# Phase errors within a bin only ever shrink its imbalance, by a factor that all cells share. It is one of these.
KEPT = np.array([0.99, 0.95, 0.88, 0.78, 0.65, 0.5, 0.35, 0.2])
COPIES_PER_STEP = 4  # a haplotype with more copies changes by a share of them as readily as others do by one
UNSEEN_EVENT = 0.005  # the odds, for the confidence, of an event too short or too rare for the chain to expect
ALL_SPLITS_UP_TO = 10  # higher totals keep only the doubles of these, and splits with a small or an equal minor
SMALL_MINOR = 3
TURN = 0.25  # the odds that an event ends in another, against ending in the profile
A_FIRST = 0.97  # of two mirror images that nothing tells apart, the one with more A wins
TRIAL_STATES = np.array([[1, 1], [3, 2], [2, 3], [2, 1], [1, 2], [3, 1], [1, 3], [1, 0], [0, 1]], np.int64)


class Prior(NamedTuple):
    """How readily a row leaves its profile."""

    leave: float  # probability per bin of an event's start
    end: float  # and of its end
    per_copy: float  # factor on an event's probability for each further copy gained or lost
    depth_free: bool = False  # look at alleles alone, with TRIAL_STATES


@helper
def _states(data: np.ndarray, profile: np.ndarray, splits: int) -> np.ndarray:
    """(state, haplotype): the pairs whose total lies next to the depth somewhere. `splits` is 0, 1 or 2 haplotypes."""
    wanted = np.zeros(MAX_COPIES + 1, np.bool_)
    for t in range(data.shape[1]):
        if not np.isnan(data[COPIES, t]):
            below = int(min(data[COPIES, t], MAX_COPIES - 1))
            wanted[below] = wanted[below + 1] = True
        wanted[profile[t, 0] + profile[t, 1]] = True
    states = np.empty(((ALL_SPLITS_UP_TO + 1) * (MAX_COPIES + 1) + len(profile), 2), np.int64)
    count = 0
    for total in range(len(wanted)):
        for b in range(total + 1 if wanted[total] else 0):
            minor = min(b, total - b)
            if splits == 2:
                doubled = total <= 2 * ALL_SPLITS_UP_TO and b % 2 == total % 2 == 0
                keep = total <= ALL_SPLITS_UP_TO or doubled or minor <= SMALL_MINOR or minor == total // 2
            else:
                keep = b == (0 if splits == 1 else total // 2)
            if keep:
                states[count, 0], states[count, 1] = total - b, b
                count += 1
    for t in range(len(profile)):  # the profile's own pairs are always among the states
        if t == 0 or profile[t, 0] != profile[t - 1, 0] or profile[t, 1] != profile[t - 1, 1]:
            s = 0
            while s < count and (states[s, 0] != profile[t, 0] or states[s, 1] != profile[t, 1]):
                s += 1
            states[s, 0], states[s, 1] = profile[t, 0], profile[t, 1]
            count += s == count
    return states[:count]


@helper(fastmath=FAST_MATH)
def _emissions(data: np.ndarray, states: np.ndarray, kept: np.ndarray, prior: Prior) -> np.ndarray:
    """(bin, state) likelihoods, each bin's up to a factor. `kept` is (bin, level): the weight of each of KEPT."""
    count = len(states)
    total = (states[:, 0] + states[:, 1]).astype(np.float64)
    tables, ready = np.empty((len(KEPT), 3, count)), np.zeros(len(KEPT), np.bool_)
    out, fits = np.ones((data.shape[1], count)), np.empty((len(KEPT), count))
    for t in range(data.shape[1]):
        row = out[t]
        pairs, reads = data[PAIRS, t], data[READS, t]
        if data[INFORMATION, t] > 0 or pairs > 0:
            best = -np.inf
            for k in range(len(KEPT)):
                if kept[t, k] > 0:
                    slope, level, square, fit = tables[k, 0], tables[k, 1], tables[k, 2], fits[k]
                    for s in range(0 if ready[k] else count):
                        imbalance = KEPT[k] * (states[s, 1] - states[s, 0]) / max(total[s], 1)
                        slope[s], level[s] = np.arctanh(imbalance), 0.5 * np.log1p(-(imbalance**2))
                        square[s] = imbalance**2
                    ready[k] = True
                    for s in range(count):
                        fit[s] = data[SIGNED, t] * slope[s] + data[INFORMATION, t] * level[s]
                    if pairs > 0:  # a square root makes the variance the same for every state
                        shift = reads / (2 * pairs)
                        seen = np.sqrt(max(data[SQUARED, t] + shift, 0.0))
                        for s in range(count):
                            fit[s] -= 0.5 * reads * (seen - np.sqrt(square[s] + shift)) ** 2
                    for s in range(count):
                        best = max(best, fit[s])
            row[:] = 0
            for k in range(len(KEPT)):
                if kept[t, k] > 0:
                    for s in range(count):
                        density = 1 / (1 + 2 * (best - fits[k, s]) / (TAILS + 1))
                        row[s] += kept[t, k] * (1.0 if total[s] == 0 else (density * density) ** 2)
        copies = data[COPIES, t]
        if not (prior.depth_free or np.isnan(copies)):
            for s in range(count):
                # The variance is taken halfway between data and state, so that it favours no state by itself.
                middle = 0.5 * (copies + total[s])
                variance = (data[RELATIVE, t] * middle + data[COUNTING, t]) * middle + STRAY_VARIANCE
                density = variance / (variance + (copies - total[s]) ** 2 / TAILS)
                row[s] *= (density * density) ** 2
    return out


@kernel(fastmath=FAST_MATH)
def posterior(
    emission: np.ndarray, states: np.ndarray, profile: np.ndarray, breaks: np.ndarray, prior: Prior
) -> np.ndarray:
    """(bin, state) probabilities. Time spent following the profile counts for the profile's pair.

    `breaks` is the (bin,) share of the profile's other cells that have a breakpoint of their own before a bin.
    """
    length, count = emission.shape
    followed = np.zeros(length, np.int64)
    landing = np.empty((length, count))
    for t in range(length):
        if t and profile[t, 0] == profile[t - 1, 0] and profile[t, 1] == profile[t - 1, 1]:
            followed[t] = followed[t - 1]
            for s in range(count):
                landing[t, s] = landing[t - 1, s]
            continue
        for s in range(count):
            a, b = states[s, 0], states[s, 1]
            steps = -(-abs(a - profile[t, 0]) // max(profile[t, 0] // COPIES_PER_STEP, 1))
            steps -= -abs(b - profile[t, 1]) // max(profile[t, 1] // COPIES_PER_STEP, 1)
            regained = (a > 0 and profile[t, 0] == 0) or (b > 0 and profile[t, 1] == 0)
            steps = 1 if prior.depth_free and steps else min(steps, 4) + regained + (a + b == 0)
            landing[t, s] = prior.per_copy ** (steps - 1) * (A_FIRST if b > a else 1.0) if steps else 0.0
            if not steps:
                followed[t] = s
    # Events often span an arm, so a chromosome starts within one far more often than one starts at a given bin.
    first = min(prior.leave * length, 0.2)
    hold = 1 - prior.end
    forward, following = np.empty((length, count)), np.empty(length)
    away = 0.0
    for t in range(length):
        leave, end = prior.leave + breaks[t], prior.end + breaks[t]
        inflow = first + breaks[t] if t == 0 else following[t - 1] * leave + away * TURN * end
        following[t] = (1.0 if t == 0 else following[t - 1] + away * end) * emission[t, followed[t]]
        away = 0.0
        for s in range(count):
            forward[t, s] = ((forward[t - 1, s] * hold if t else 0.0) + inflow * landing[t, s]) * emission[t, s]
            away += forward[t, s]
        scale = 1 / (away + following[t])
        following[t] *= scale
        away *= scale
        for s in range(count):
            forward[t, s] *= scale
    backward, behind = np.ones(count), 1.0
    for t in range(length - 1, -1, -1):
        mass, jumped = following[t] * behind, 0.0
        for s in range(count):
            forward[t, s] *= backward[s]
            mass += forward[t, s]
            backward[s] *= emission[t, s]
            jumped += backward[s] * landing[t, s]
        forward[t, followed[t]] += following[t] * behind
        back = behind * emission[t, followed[t]]
        leave, end = prior.leave + breaks[t], prior.end + breaks[t]
        behind = (back + leave * jumped) / mass
        for s in range(count):
            forward[t, s] /= mass
            backward[s] = (backward[s] * hold + TURN * end * jumped + end * back) / mass
    return forward


@helper
def call_chromosome(
    data: np.ndarray, profile: np.ndarray, breaks: np.ndarray, kept: np.ndarray, splits: int, prior: Prior,
    copies: np.ndarray, confidence: np.ndarray,
) -> None:  # fmt: skip
    """Fill (bin, haplotype) `copies` with the likeliest pairs, and `confidence` with their percent probability."""
    states = TRIAL_STATES.copy() if prior.depth_free else _states(data, profile, splits)
    emission = _emissions(data, states, kept, prior)
    probability = posterior(emission, states, profile, breaks, prior)
    for t in range(len(profile)):
        best = 0
        for s in range(len(states)):
            if probability[t, s] > probability[t, best]:
                best = s
        copies[t, 0], copies[t, 1] = states[best, 0], states[best, 1]
        rival = 0.0
        for s in range(len(states)):
            if s != best:
                rival = max(rival, emission[t, s])
        confidence[t] = int(100 * probability[t, best] / (1 + UNSEEN_EVENT * rival / emission[t, best]) + 0.1)
