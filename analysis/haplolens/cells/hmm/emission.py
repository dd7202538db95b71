"""The emission: how likely a bin's depth and allele reads are under a pair of copy numbers (equations 1 to 3).

Imbalance is (B - A) / (A + B), of reads or of copies.
"""

import numpy as np

from haplolens.core.compiling import FAST_MATH, helper

# Rows of the (measure, bin) matrix that describes one cell or pool.
DEPTH = 0  # in copies; NaN if missing
SQUARE_VARIANCE = 1  # with n copies, its variance is SQUARE_VARIANCE x n^2 + LINEAR_VARIANCE x n
LINEAR_VARIANCE = 2
SIGNED = 3  # B - A reads, each weighted by the belief in its block's phase
INFORMATION = 4  # SIGNED / INFORMATION estimates the imbalance with variance 1 / INFORMATION
SQUARED = 5  # an estimate of the squared imbalance that needs no phase
PAIRS = 6  # its variance is 2 / PAIRS + 4 x SQUARED / READS
READS = 7
MEASURES = 8

FREEDOM = 7.0  # degrees of freedom of Student's t; with 7 the density is a fourth power
T_PEAK = 0.385  # its density at 0
MISMAPPED = 0.06  # copies; the spread of depth that mismapped reads cause
EMPTY_AS = 0.3  # a bin with no copy is as noisy as one with this many
# Phase errors within a bin only ever shrink its imbalance. The share that they leave is one of these levels.
RETAINED = np.array([0.99, 0.95, 0.88, 0.78, 0.65, 0.5, 0.35, 0.2])


def student(gap: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The density of Student's t in equation 1, up to a constant."""
    return np.square(np.square(1 / (1 + np.square(gap / spread) / FREEDOM))) / spread


@helper(inline="always", fastmath=FAST_MATH)
def depth_density(
    data: np.ndarray, t: int, total: int, wave: float, wave_variance: float, spikes: float
) -> tuple[float, float]:
    """The density of bin t's depth under `total` copies (equation 1), and the wave once that depth has been seen.

    `wave` and `wave_variance` are what the bins before predict of the lasting noise. The update is a Kalman filter's
    (equation 2), with the weight that Student's t gives to a residual (Masreliez 1975).
    """
    depth = data[DEPTH, t]
    if np.isnan(depth):
        return 1.0, wave
    level = total * (1 + wave)
    copies = max(level, EMPTY_AS)
    variance = ((data[SQUARE_VARIANCE, t] + wave_variance) * copies + data[LINEAR_VARIANCE, t]) * copies + MISMAPPED**2
    residual = depth - level
    precision = 1 / (variance + residual * residual / FREEDOM)
    root = variance * precision
    density = (1 - spikes) * T_PEAK * (root * root) * (root * root) / np.sqrt(variance)
    if depth > total:
        density += spikes * total / (depth * depth)
    return density, (1 + wave) * max(1 + wave_variance * level * residual * precision, 0.5) - 1


@helper(fastmath=FAST_MATH)
def allele_likelihoods(data: np.ndarray, states: np.ndarray, retained: np.ndarray) -> np.ndarray:
    """(state, bin) likelihood of the allele reads (equation 3). `retained` is the (bin, level) prior of RETAINED.

    With x the imbalance that a state would show at a level, the phased reads have the binomial log-likelihood

        B log(1 + x) + A log(1 - x).

    The phase-free estimate of x ** 2 adds a normal term on its root. The sum's distance from the bin's best is then
    given the heavy tails of Student's t, and the levels are averaged by their prior.

    The inner loops run along the bins in single precision, so that the processor takes eight at a time.
    """
    count, length, one = len(states), data.shape[1], np.float32(1)
    # A bin has as many slots as it has levels with a weight: one for a cell, and several for a pool.
    level = np.zeros((len(RETAINED), length), np.uint8)
    weight = np.zeros((len(RETAINED), length), np.float32)
    columns = np.empty((6, length), np.float32)
    slots = 0
    used = np.zeros(len(RETAINED), np.bool_)
    signed, information, reads = columns[0], columns[1], columns[2]
    shift, seen, best = columns[3], columns[4], columns[5]
    for t in range(length):
        slot, pairs = 0, data[PAIRS, t]
        for k in range(len(RETAINED)):
            if retained[t, k] > 0:
                level[slot, t], weight[slot, t], used[k] = k, retained[t, k], True
                slot += 1
        for spare in range(slot, len(RETAINED)):
            level[spare, t] = level[0, t]
        slots = max(slots, slot)
        signed[t], information[t], best[t] = data[SIGNED, t], data[INFORMATION, t], -np.inf
        reads[t], shift[t] = (data[READS, t] / 2, data[READS, t] / (2 * pairs)) if pairs > 0 else (0.0, 0.0)
        seen[t] = np.sqrt(max(data[SQUARED, t] + shift[t], 0.0))  # the root has one variance for every state

    # Log-likelihoods: binomial for the phased reads, and normal for the root of the phase-free estimate.
    fits = np.empty((count, slots, length), np.float32)
    table = np.empty((3, len(RETAINED)), np.float32)
    square = np.empty(length, np.float32)
    for s in range(count):
        for k in range(len(RETAINED)):
            if used[k]:
                imbalance = RETAINED[k] * (states[s, 1] - states[s, 0]) / max(states[s, 0] + states[s, 1], 1)
                up, down = np.log1p(imbalance), np.log1p(-imbalance)
                table[0, k], table[1, k], table[2, k] = (up - down) / 2, (up + down) / 2, imbalance**2
        for slot in range(slots):
            fit = fits[s, slot]
            for t in range(length):
                at = level[slot, t]
                fit[t], square[t] = signed[t] * table[0, at] + information[t] * table[1, at], table[2, at]
            for t in range(length):
                gap = seen[t] - np.sqrt(square[t] + shift[t])
                fit[t] -= reads[t] * gap * gap
                best[t] = fit[t] if fit[t] > best[t] else best[t]

    # Student's t on each deviance from the best fit. With no copy, the reads are mismapped and may show anything.
    out = np.zeros((count, length), np.float32)
    for s in range(count):
        row = out[s]
        slope = np.float32(2 / (FREEDOM + 1) if states[s, 0] + states[s, 1] else 0)
        for slot in range(slots):
            fit, share = fits[s, slot], weight[slot]
            for t in range(length):
                root = one / (one + slope * (best[t] - fit[t]))
                row[t] += share[t] * (root * root) * (root * root)
    return out
