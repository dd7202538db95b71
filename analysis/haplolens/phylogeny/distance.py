"""The fewest interval events that turn one haplotype's profile into another.

An event adds or removes one copy over a stretch of one chromosome, and a segment at zero copies stays there.
Some shortest history has all its losses before its gains (Zeira, Zehavi and Shamir 2017), so a history is
fixed by how many losses and how many gains cover each segment, and its length is the sum of the rises of those
two levels along the chromosome. Every profile here has the one axis `(segment,)`.
"""

import numpy as np

from haplolens.core.compiling import helper, kernel

# Counts above this are too uncertain to compare, and an amplicon's 20 against 24 copies would outvote whole arms.
COPY_CAP = 8
# Every event costs about the same, and the extra units only settle ties. A history pays for the `sizes` of the segments
# that it changes, so two focal changes are two focal events, and what clones share is dated early. After that, a gain
# that one descendant lost again is preferred to the same gain arising twice.
LOSS = 1 << 16
GAIN = LOSS + 1
LONGEST_SIZE = 500  # of the longest chromosome
# The cost of a profile that would need a lost segment back. Three of these still fit in 32 bits.
IMPOSSIBLE = 1 << 28

_LOSSES, _GAINS, _COST, _PREVIOUS = range(4)
# A unit of cost in `best_middle` outweighs any sum of its tie-breaking terms.
_UNIT = 1 << 12


def double(profile: np.ndarray) -> np.ndarray:
    """The profile after a genome doubling."""
    return np.minimum(2 * profile, COPY_CAP)


@kernel
def _fill(parent: np.ndarray, child: np.ndarray, sizes: np.ndarray, table: np.ndarray) -> tuple[int, int]:
    """Fill `table` (segment + 1, state, field). Returns the least cost and the best final state."""
    table[0, 0, :] = 0
    states = 1
    for segment in range(len(parent)):
        before, after = parent[segment], child[segment]
        if after == 0:
            # Events pass over an empty segment for free, so both levels are carried across it.
            for state in range(states):
                extra = max(0, before - table[segment, state, _LOSSES])
                table[segment + 1, state, _LOSSES] = table[segment, state, _LOSSES] + extra
                table[segment + 1, state, _GAINS] = table[segment, state, _GAINS]
                table[segment + 1, state, _COST] = table[segment, state, _COST] + LOSS * extra
                table[segment + 1, state, _PREVIOUS] = state
            continue
        if before == 0:
            return IMPOSSIBLE, 0
        fewest = max(0, before - after)
        for losses in range(fewest, before):
            gains = after - before + losses
            best, source = IMPOSSIBLE, 0
            for state in range(states):
                cost = table[segment, state, _COST] + LOSS * max(0, losses - table[segment, state, _LOSSES])
                cost += GAIN * max(0, gains - table[segment, state, _GAINS])
                if cost < best:
                    best, source = cost, state
            table[segment + 1, losses - fewest, _LOSSES] = losses
            table[segment + 1, losses - fewest, _GAINS] = gains
            table[segment + 1, losses - fewest, _COST] = best + sizes[segment] * (losses + gains)
            table[segment + 1, losses - fewest, _PREVIOUS] = source
        states = before - fewest
    best, source = IMPOSSIBLE, 0
    for state in range(states):
        if table[len(parent), state, _COST] < best:
            best, source = table[len(parent), state, _COST], state
    return best, source


@kernel
def _distances(parents: np.ndarray, children: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    table = np.empty((len(sizes) + 1, COPY_CAP, 4), np.int64)
    free = np.zeros(len(sizes), np.int64)
    for row in range(len(parents)):
        for column in range(len(children)):
            cost = _fill(parents[row], children[column], free, table)[0]
            for segment in range(len(sizes)):
                cost += sizes[segment] * abs(parents[row, segment] - children[column, segment])
            out[row, column] = min(cost, IMPOSSIBLE)


def _copies(profile: np.ndarray) -> np.ndarray:
    return np.minimum(profile, COPY_CAP).astype(np.int64, order="C")


def sizes_of(width: np.ndarray, chromosome: np.ndarray) -> np.ndarray:
    """(segment,) widths in units of cost."""
    longest = np.bincount(chromosome, width).max(initial=1)
    return width * (LONGEST_SIZE / longest)


def _units(sizes: np.ndarray) -> np.ndarray:
    return np.maximum(np.rint(sizes), 2).astype(np.int64)


def distances(parents: np.ndarray, children: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The cost of the events from each of `parents` (parent, segment) to each of `children`, as (parent, child)."""
    out = np.empty((len(parents), len(children)), np.int64)
    _distances(_copies(parents), _copies(children), _units(sizes), out)
    return out


def history(parent: np.ndarray, child: np.ndarray, sizes: np.ndarray) -> list[tuple[int, int, int]]:
    """A shortest list of events `(first segment, segment after the last, -1 or +1)`, losses first. Any copies count."""
    table = np.empty((len(parent) + 1, int(parent.max()) + 1, 4), np.int64)
    cost, state = _fill(parent.astype(np.int64), child.astype(np.int64), _units(sizes), table)
    if cost >= IMPOSSIBLE:
        raise ValueError("a lost segment cannot return")
    levels = np.empty((len(parent), 2), np.int64)
    for segment in range(len(parent), 0, -1):
        levels[segment - 1] = table[segment, state, :2]
        state = table[segment, state, _PREVIOUS]
    events = []
    for change, level in ((-1, levels[:, _LOSSES]), (1, levels[:, _GAINS])):
        for height in range(1, level.max(initial=0) + 1):
            acts = parent >= height if change < 0 else child > 0
            edges = np.flatnonzero(np.diff(np.r_[False, level >= height, False]))
            for first, last in edges.reshape(-1, 2):
                # An event ends where it last changes something, not in the empty segments beyond.
                changed = first + np.flatnonzero(acts[first:last])
                events.append((int(changed[0]), int(changed[-1]) + 1, change))
    return events


@helper
def _choices(before: int, after: int, losses: int, gains: int, out: np.ndarray) -> int:
    """The levels worth trying on one branch at one segment, given those at the last, as rows of `out`."""
    if after == 0:
        out[0, 0], out[0, 1] = max(losses, before), gains
        return 1
    if before == 0:
        return 0
    # Below `low` a level is dropped for nothing; above `high` both rise, which can as well be paid for later.
    fewest, matching = max(0, before - after), gains - after + before
    low = min(max(min(losses, matching), fewest), before - 1)
    high = min(max(max(losses, matching), fewest), before - 1)
    for level in range(low, high + 1):
        out[level - low, 0], out[level - low, 1] = level, after - before + level
    return high - low + 1


@helper
def _catch_up(state: np.ndarray, other: np.ndarray) -> int:
    """The cost of `state` once its six levels have been raised to those of `other`."""
    cost = state[6]
    for level in range(6):
        cost += _UNIT * (GAIN if level % 2 else LOSS) * max(0, other[level] - state[level])
    return cost


@helper
def _admit(states: np.ndarray, first: int, end: int) -> int:
    """Add row `end` to the front `states[first:end]`, which keeps only states that no other can stand in for."""
    for row in range(first, end):
        if _catch_up(states[row], states[end]) <= states[end, 6]:
            return end
    written = first
    for row in range(first, end + 1):
        if row == end or _catch_up(states[end], states[row]) > states[row, 6]:
            for field in range(9):
                states[written, field] = states[row, field]
            written += 1
    return written


@kernel
def _best_middle(ends: np.ndarray, sizes: np.ndarray, factor: int, states: np.ndarray, middle: np.ndarray) -> int:
    """Returns the cost, or -1 if `states` (state, six levels + cost + previous + copies) is too short."""
    choices = np.empty((3, COPY_CAP, 2), np.int64)
    states[0, :] = 0
    first, end = int(states[0, 0]), int(states[0, 0]) + 1  # a literal 0 would have each helper compiled once more
    most = 0
    for segment in range(ends.shape[1]):
        most = max(most, ends[0, segment], ends[1, segment], ends[2, segment])
    for segment in range(ends.shape[1]):
        parent = ends[0, segment]
        left = ends[1, segment]
        right = ends[2, segment]
        front = end
        for previous in range(first, front):
            old = states[previous]
            for copies in range(most + 1):
                passed = min(factor * copies, COPY_CAP)
                ups = _choices(parent, copies, old[0], old[1], choices[0])
                lefts = _choices(passed, left, old[2], old[3], choices[1])
                # A single child is marked by a second one of -1, whose levels stay at zero.
                rights = _choices(passed if right >= 0 else 0, max(right, 0), old[4], old[5], choices[2])
                changed = abs(copies - parent) + abs(left - passed) + (abs(right - passed) if right >= 0 else 0)
                extra = _UNIT * sizes[segment] * changed + abs(copies - parent)
                for choice in range(ups * lefts * rights):
                    if end == len(states):
                        return -1
                    new = states[end]
                    for level in range(2):
                        new[level] = choices[0, choice % ups, level]
                        new[2 + level] = choices[1, choice // ups % lefts, level]
                        new[4 + level] = choices[2, choice // (ups * lefts), level]
                    new[6], new[7], new[8] = _catch_up(old, new) + extra, previous, copies
                    end = _admit(states, front, end)
        first = front
        if end == first:
            return IMPOSSIBLE
    best = first
    for row in range(first, end):
        if states[row, 6] < states[best, 6]:
            best = row
    cost = states[best, 6] // _UNIT
    for segment in range(ends.shape[1] - 1, -1, -1):
        middle[segment] = states[best, 8]
        best = states[best, 7]
    return cost


def best_middle(
    parent: np.ndarray, children: list[np.ndarray], sizes: np.ndarray, doubled: bool = False
) -> tuple[np.ndarray, int]:
    """The profile between `parent` and one or two `children` that needs the fewest events, and their cost.

    If `doubled`, the profile is doubled before the children descend from it; the doubling is not counted.
    Among equals, the one nearest the parent is taken, so that nothing is dated earlier than it must be.
    """
    ends = np.full((3, len(parent)), -1, np.int64)
    ends[: 1 + len(children)] = np.minimum([parent, *children], COPY_CAP)
    middle = ends[0].copy()
    room = 32 * len(parent)
    while (cost := _best_middle(ends, _units(sizes), 1 + doubled, np.empty((room, 9), np.int64), middle)) < 0:
        room *= 4
    return middle, cost
