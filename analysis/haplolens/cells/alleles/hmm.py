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
LEAST_LIKELIHOOD = np.float32(1e-36)  # single precision ends soon after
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
    """(state, bin) likelihoods, each bin's up to a factor. `kept` is (bin, level): the weight of each of KEPT.

    The inner loops run along the bins in single precision, so that the processor takes eight at a time.
    """
    count, length, one = len(states), data.shape[1], np.float32(1)
    # A bin has as many slots as it has levels with a weight: one for a cell, and several for a pool.
    level, weight = np.zeros((len(KEPT), length), np.uint8), np.zeros((len(KEPT), length), np.float32)
    own, slots, used = np.empty((6, length), np.float32), 0, np.zeros(len(KEPT), np.bool_)
    signed, information, reads, shift, seen, best = own[0], own[1], own[2], own[3], own[4], own[5]
    for t in range(length):
        slot, pairs = 0, data[PAIRS, t]
        for k in range(len(KEPT)):
            if kept[t, k] > 0:
                level[slot, t], weight[slot, t], used[k] = k, kept[t, k], True
                slot += 1
        for spare in range(slot, len(KEPT)):
            level[spare, t] = level[0, t]
        slots = max(slots, slot)
        signed[t], information[t], best[t] = data[SIGNED, t], data[INFORMATION, t], -np.inf
        reads[t], shift[t] = (data[READS, t] / 2, data[READS, t] / (2 * pairs)) if pairs > 0 else (0.0, 0.0)
        seen[t] = np.sqrt(max(data[SQUARED, t] + shift[t], 0.0))  # the root has one variance for every state
    fits, table = np.empty((count, slots, length), np.float32), np.empty((3, len(KEPT)), np.float32)
    square = np.empty(length, np.float32)
    for s in range(count):
        for k in range(len(KEPT)):
            if used[k]:
                imbalance = KEPT[k] * (states[s, 1] - states[s, 0]) / max(states[s, 0] + states[s, 1], 1)
                up, down = np.log1p(imbalance), np.log1p(-imbalance)
                table[0, k], table[1, k], table[2, k] = (up - down) / 2, (up + down) / 2, imbalance**2
        for slot in range(slots):
            fit = fits[s, slot]
            for t in range(length):
                at = level[slot, t]
                fit[t], square[t] = signed[t] * table[0, at] + information[t] * table[1, at], table[2, at]
            for t in range(length):
                away = seen[t] - np.sqrt(square[t] + shift[t])
                fit[t] -= reads[t] * away * away
                best[t] = fit[t] if fit[t] > best[t] else best[t]
    out = np.zeros((count, length), np.float32)
    for s in range(count):
        row, lean = out[s], np.float32(2 / (TAILS + 1) if states[s, 0] + states[s, 1] else 0)
        for slot in range(slots):
            fit, share = fits[s, slot], weight[slot]
            for t in range(length):
                density = one / (one + lean * (best[t] - fit[t]))
                row[t] += share[t] * (density * density) * (density * density)
    if not prior.depth_free:
        _weigh_by_depth(data, states, out)
    return out


@helper(fastmath=FAST_MATH)
def _weigh_by_depth(data: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    density, total = np.empty(data.shape[1], np.float32), -1
    copies, relative, counting = data[COPIES], data[RELATIVE], data[COUNTING]
    for s in range(len(states)):
        if total != states[s, 0] + states[s, 1]:
            total = states[s, 0] + states[s, 1]
            for t in range(len(density)):
                # The variance is taken halfway between data and state, so that it favours no state by itself.
                middle = 0.5 * (copies[t] + total)
                variance = (relative[t] * middle + counting[t]) * middle + STRAY_VARIANCE
                root = variance / (variance + (copies[t] - total) * (copies[t] - total) / TAILS)
                density[t] = 1.0 if np.isnan(copies[t]) else (root * root) * (root * root)
        row = out[s]
        for t in range(len(density)):
            row[t] = max(row[t] * density[t], LEAST_LIKELIHOOD)


@helper
def _landings(states: np.ndarray, profile: np.ndarray, prior: Prior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each stretch of the profile, the (state,) odds of landing there and its own state; and each bin's stretch."""
    landing, followed = np.empty((len(profile), len(states))), np.zeros(len(profile), np.uint64)
    stretch, count = np.empty(len(profile), np.uint64), 0
    for t in range(len(profile)):
        if not t or profile[t, 0] != profile[t - 1, 0] or profile[t, 1] != profile[t - 1, 1]:
            for s in range(len(states)):
                a, b = states[s, 0], states[s, 1]
                steps = -(-abs(a - profile[t, 0]) // max(profile[t, 0] // COPIES_PER_STEP, 1))
                steps -= -abs(b - profile[t, 1]) // max(profile[t, 1] // COPIES_PER_STEP, 1)
                regained = (a > 0 and profile[t, 0] == 0) or (b > 0 and profile[t, 1] == 0)
                steps = 1 if prior.depth_free and steps else min(steps, 4) + regained + (a + b == 0)
                landing[count, s] = prior.per_copy ** (steps - 1) * (A_FIRST if b > a else 1.0) if steps else 0.0
                if not steps:
                    followed[count] = s
            count += 1
        stretch[t] = count - 1
    return landing, followed, stretch


@kernel(fastmath=FAST_MATH)
def posterior(
    emission: np.ndarray, states: np.ndarray, profile: np.ndarray, breaks: np.ndarray, prior: Prior
) -> np.ndarray:
    """(bin, state) odds from (state, bin) likelihoods. Time spent following the profile counts for the profile's pair.

    `breaks` is the (bin,) share of the profile's other cells that have a breakpoint of their own before a bin.
    """
    count, length = emission.shape
    landing, followed, stretch = _landings(states, profile, prior)
    # Events often span an arm, so a chromosome starts within one far more often than one starts at a given bin.
    first = min(prior.leave * length, 0.2)
    # A step is scaled by the sum of the one before, so that it takes a single pass over the states.
    forward, following = np.empty((length, count)), np.empty(length)
    last, away, on = np.zeros(count), 0.0, 1.0
    for t in range(length):
        leave, end, own, scale = prior.leave + breaks[t], prior.end + breaks[t], stretch[t], 1 / (away + on)
        inflow = first + breaks[t] if t == 0 else (on * leave + away * TURN * end) * scale
        following[t] = on = (on + away * end) * scale * emission[followed[own], t]
        away, hold = 0.0, (1 - prior.end) * scale
        for s in range(count):
            forward[t, s] = last[s] = (last[s] * hold + inflow * landing[own, s]) * emission[s, t]
            away += last[s]
    backward, behind, hold, inflow = np.zeros(count), 1.0, 0.0, 1.0
    for t in range(length - 1, -1, -1):
        own, jumped = stretch[t], 0.0
        for s in range(count):
            onward = backward[s] * hold + inflow
            forward[t, s] *= onward
            backward[s] = onward * emission[s, t]
            jumped += backward[s] * landing[own, s]
        forward[t, followed[own]] += following[t] * behind
        back = behind * emission[followed[own], t]
        leave, end, scale = prior.leave + breaks[t], prior.end + breaks[t], 1 / (back + jumped)
        behind = (back + leave * jumped) * scale
        hold, inflow = (1 - prior.end) * scale, (TURN * end * jumped + end * back) * scale
    return forward


@helper(fastmath=FAST_MATH)
def call_chromosome(
    data: np.ndarray, profile: np.ndarray, breaks: np.ndarray, kept: np.ndarray, splits: int, prior: Prior,
    copies: np.ndarray, confidence: np.ndarray,
) -> None:  # fmt: skip
    """Fill (bin, haplotype) `copies` with the likeliest pairs, and `confidence` with their percent probability."""
    states = TRIAL_STATES.copy() if prior.depth_free else _states(data, profile, splits)
    emission = _emissions(data, states, kept, prior)
    odds = posterior(emission, states, profile, breaks, prior)
    chosen, rival = np.empty(len(profile), np.int32), np.zeros(len(profile), np.float32)
    probability = np.empty(len(profile))
    for t in range(len(profile)):
        best, most, mass = 0, 0.0, 0.0
        for s in range(len(states)):
            mass += odds[t, s]
            if odds[t, s] > most:
                best, most = s, odds[t, s]
        copies[t, 0], copies[t, 1], chosen[t], probability[t] = states[best, 0], states[best, 1], best, most / mass
    for s in range(len(states)):
        row = emission[s]
        for t in range(len(row)):
            rival[t] = row[t] if (chosen[t] != s) & (row[t] > rival[t]) else rival[t]
    for t in range(len(profile)):
        confidence[t] = int(100 * probability[t] / (1 + UNSEEN_EVENT * rival[t] / emission[chosen[t], t]) + 0.1)
