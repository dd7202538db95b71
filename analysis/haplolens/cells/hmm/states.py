"""The pairs of copy numbers that a chromosome may have, and the odds of jumping to each: equation 5."""

import numpy as np

from haplolens.cells.hmm.emission import DEPTH, INFORMATION, SIGNED
from haplolens.cells.result import MAX_COPIES
from haplolens.core.compiling import helper

# What can be told of a chromosome's haplotypes.
TOTALS_ONLY, ONE_HAPLOTYPE, TWO_HAPLOTYPES, ALLELES_ONLY = range(4)
# While blocks are phased, depth is not read, and these stand for every degree of imbalance.
TRIAL_STATES = np.array([[1, 1], [2, 1], [1, 2], [3, 1], [1, 3], [3, 2], [2, 3], [1, 0], [0, 1]], np.int64)
FEW_COPIES = 6  # every split of so few is a state, since reads that nothing has phased point to none
COPIES_PER_STEP = 4  # a haplotype with more copies changes by a share of them as readily as others do by one
REGAINED = 0.1  # factor on the odds of copies where a profile has none: a cell may be older than that loss
A_FIRST = 0.97  # of two mirror images that nothing tells apart, the one with more A wins


def jump_table(exponent: float, changed: float) -> np.ndarray:
    """(from, to) probabilities of a haplotype's copies in an event, in which it is `changed` with some probability.

    The probability falls as a power of the jump's size, so its cost grows with the logarithm of that size.
    """
    copies = np.arange(MAX_COPIES + 1)
    size = np.abs(copies - copies[:, None]) / np.maximum(copies[:, None] / COPIES_PER_STEP, 1)
    odds = np.maximum(size, 1) ** -exponent * (size > 0)
    table = changed * odds / odds.sum(axis=1, keepdims=True)
    table[0] *= REGAINED
    return table + np.diag(1 - table.sum(axis=1))


# A cell's private event is nearly always one copy of one haplotype. A clone's profile has piled up many.
FROM_A_CLONE, FROM_THE_GERMLINE = range(2)
JUMPS = np.stack([jump_table(3.0, 0.15), jump_table(1.5, 0.5)])


@helper
def candidate_states(data: np.ndarray, profile: np.ndarray, kind: int) -> np.ndarray:
    """(state, haplotype) pairs by rising total: the profile's, and those that lie next to the reads of some bin."""
    if kind == ALLELES_ONLY:
        return TRIAL_STATES.copy()
    wanted, highest = np.zeros((MAX_COPIES + 1, MAX_COPIES + 1), np.bool_), 0  # by total, then by B
    for t in range(len(profile)):
        a, b = int(profile[t, 0]), int(profile[t, 1])
        wanted[a + b, b], highest = True, max(highest, a + b)
        if np.isnan(data[DEPTH, t]):
            continue
        below = int(min(data[DEPTH, t], MAX_COPIES - 1))
        highest = max(highest, below + 1)
        for total in (below, below + 1):
            if kind != TWO_HAPLOTYPES:
                wanted[total, total // 2 if kind == TOTALS_ONLY else 0] = True
            elif total <= FEW_COPIES:
                wanted[total, 0] = True
            else:  # one of the profile's haplotypes has changed, or the split is as the alleles show it
                wanted[total, min(b, total)] = wanted[total, max(total - a, 0)] = True
                imbalance = data[SIGNED, t] / (data[INFORMATION, t] + 1e-3)
                seen = int(min(max(total * (1 + imbalance) / 2, 0), total - 1))
                wanted[total, seen] = wanted[total, seen + 1] = True
    for total in range(FEW_COPIES + 1 if kind == TWO_HAPLOTYPES else 0):
        if wanted[total].any():
            wanted[total, : total + 1] = True
    states = np.empty(((highest + 1) * (highest + 2) // 2, 2), np.int64)
    count = 0
    for total in range(highest + 1):
        for b in range(total + 1):
            if wanted[total, b]:
                states[count, 0], states[count, 1] = total - b, b
                count += 1
    return states[:count]


@helper
def landings(
    states: np.ndarray, profile: np.ndarray, jumps: np.ndarray, kind: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where an event lands (equation 5). A stretch is a run of bins in which the profile has one state.

    Returns the (stretch, state) probabilities, the (stretch,) index of the profile's state, and each bin's stretch.
    """
    landing = np.empty((len(profile), len(states)))
    followed = np.zeros(len(profile), np.uint64)
    stretch, count = np.empty(len(profile), np.uint64), 0
    for t in range(len(profile)):
        old_a, old_b = int(profile[t, 0]), int(profile[t, 1])
        if not t or old_a != profile[t - 1, 0] or old_b != profile[t - 1, 1]:
            for s in range(len(states)):
                a, b, old = states[s, 0], states[s, 1], old_a + old_b
                if a == old_a and b == old_b:
                    odds, followed[count] = 0.0, s
                elif kind == ALLELES_ONLY:
                    odds = 1 / (len(states) - 1)
                elif kind == TWO_HAPLOTYPES:
                    odds = jumps[old_a, a] * jumps[old_b, b] / (1 - jumps[old_a, old_a] * jumps[old_b, old_b])
                else:
                    odds = jumps[old, a + b] / (1 - jumps[old, old]) * (a + b != old)
                landing[count, s] = odds * (A_FIRST if b > a else 1.0)
            count += 1
        stretch[t] = count - 1
    return landing, followed, stretch
