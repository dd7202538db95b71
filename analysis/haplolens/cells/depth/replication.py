"""Cells in S phase. Early-replicating DNA is ahead in all of them alike, so they are rough in one shared pattern.

`rough_alike` finds them where most cells rest, and `widespread` where few do. Once copy numbers are known, `progress`
learns the timing from those cells, and tells of every cell how much it has replicated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.special import ndtr, ndtri

from haplolens.cells.depth import bias
from haplolens.cells.depth.binning import merged_bins, window_means, windows
from haplolens.cells.depth.model import Depth
from haplolens.core.numerics import MAD_TO_VARIANCE, chunks, median, spaced
from haplolens.core.runs.mapping import release
from haplolens.core.work import Work

ROUGH_FROM = 1.35  # times the usual cell's roughness
SHORT_RANGE = 0.25  # share of a replicating cell's variance, at least, that lies between neighbouring bins
LEAST_REPLICATION = 0.04  # relative spread of depth that replication must account for
TIMING_CORRELATION = 0.3
BEYOND_CHANCE = 4.5  # standard errors of a correlation
DOMAIN = 1_000_000  # bases that replicate together
FEWEST_CELLS, FEWEST_WINDOWS, FEWEST_FOUND, LEARNT_FROM = 10, 200, 3, 500
QUIETEST, ROUGHEST = 0.1, 0.33  # shares of the cells
UNDECIDED_FROM = 1.4  # cells' variance in bins of middle timing over that in the earliest and latest; clones give 1
FAINTEST_PATTERN = 0.03  # relative spread between neighbouring bins; real cells sorted for S phase show 0.05 or more
TIMING_CLASSES = (0.15, 0.35, 0.65, 0.85)  # quantiles that set those bins apart
BEYOND_DOMAINS = 21  # what lasts for most of so many is copy number
SURELY_TIMING = 0.75  # quantile of the heights of a pattern's steps
UNDER_WAY = 0.15  # share of the pattern's height
SHARES = np.linspace(0.05, 0.95, 19)
BLURS = (0.3, 0.6, 1.2)  # spread of timing within a bin and between cells, over that between bins


class Progress(NamedTuple):
    timing: np.ndarray  # (bin,) share of the genome that replicates earlier; NaN if masked
    share: np.ndarray  # (cell,) of its genome that it has replicated, if it is replicating
    shown: np.ndarray  # (cell,) bool: it has the pattern


def rough_alike(residual: np.ndarray, counting: np.ndarray, called: np.ndarray, chromosome: np.ndarray) -> np.ndarray:
    """(cell,) mask of the cells in S phase, from their depth's (cell, bin) relative departure from their group's.

    Early-replicating DNA is ahead in all such cells alike, so they are rough in one shared pattern, which is learnt
    here from the rough cells themselves. Steps between neighbouring bins are used, as copy number rarely touches them.
    """
    logs = np.log(np.maximum(1 + residual, 0.1))
    steps = np.diff(logs, axis=1)[:, np.diff(chromosome) == 0]
    found = np.zeros(len(steps), bool)
    if steps.shape[1] < 20:
        return found
    variance = np.nan_to_num(MAD_TO_VARIANCE * median(steps**2))
    of_counting = np.nan_to_num(2 * median(counting))
    usual = np.quantile(np.maximum(variance - of_counting, 0)[called], 0.4)
    # A cell of another genome departs from the group too, but in long stretches.
    short = variance > SHORT_RANGE * 2 * MAD_TO_VARIANCE * median(logs**2)
    rough = np.flatnonzero(called & short & (variance > ROUGH_FROM**2 * (usual + of_counting)))
    if len(rough) < 2:
        return found
    limit = 2.5 * np.sqrt(variance[rough])[:, None]
    shapes = np.nan_to_num(np.clip(steps[rough], -limit, limit))
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    weight = np.ones(len(rough), np.float32)
    for _ in range(4):
        others = weight @ shapes - weight[:, None] * shapes  # each cell is compared with the others alone
        correlation = (shapes * others).sum(axis=1) / np.maximum(np.linalg.norm(others, axis=1), 1e-9)
        weight = np.maximum(correlation, 0) ** 2
    size = correlation * np.sqrt(variance[rough] / 2)
    least_correlation = max(TIMING_CORRELATION, BEYOND_CHANCE / np.sqrt(steps.shape[1]))
    found[rough] = (correlation > least_correlation) & (size > LEAST_REPLICATION)
    return found


def _in_domains(depth: Depth, rows: np.ndarray, ratio: np.ndarray) -> Depth:
    """Some cells, with their (row, bin) `ratio`, in windows no narrower than a DOMAIN."""
    first = _domains(depth)
    share = np.add.reduceat(depth.share, first)
    ratio = window_means(ratio, depth.share, first)[0]
    patterns = None
    if depth.patterns is not None:
        patterns = np.add.reduceat(depth.patterns * depth.share[:, None], first) / np.maximum(share, 1e-12)[:, None]
    return Depth(
        bins=merged_bins(depth.bins, first),
        called=depth.called[rows],
        reads=depth.reads[rows],
        share=share,
        ratio=ratio,
        patterns=patterns,
    )


def _domains(depth: Depth) -> np.ndarray:
    return windows(depth.bins, max(round(DOMAIN / np.median(depth.bins.width)), 1))


def _trimmed_steps(logs: np.ndarray) -> np.ndarray:
    """(row, step) between neighbours, with breakpoints cut down, and scaled to the spread of one bin."""
    steps = np.diff(logs)
    limit = 5 * median(np.abs(steps))[:, None]
    return np.nan_to_num(np.clip(steps, -limit, limit)) / np.sqrt(2)


def have_a_pattern_of_their_own(some: np.ndarray, others: np.ndarray) -> bool:
    """Whether two or more cells share more roughness among themselves than with the others. Both are (cell, bin) depth.

    Let a and b be the steps in the pooled depth of each half of those cells, and o those of the others. The mean of
    a b is the variance of their own pattern plus that of the bias in all cells, and the mean of a o is only the second.
    """
    if not len(others):
        return False
    pools = np.array([median(cells, axis=0) for cells in (some[::2], some[1::2], others)])
    a, b, o = _trimmed_steps(bias.logarithms(pools))
    own_less_shared = a * b - (a + b) * o
    error = own_less_shared.std() / np.sqrt(len(o))
    return bool(own_less_shared.mean() > max(LEAST_REPLICATION**2, BEYOND_CHANCE * error))


def widespread(depth: Depth) -> np.ndarray:
    """Indices of the replicating cells, if they are many; from depth before any correction.

    The roughest cells give a pattern against the quietest. That may be replication, bias, or a clone with many events.
    But only cells in S phase differ most from each other where the pattern is middling, since some have replicated
    those bins and some have not (Dileep and Gilbert 2018). Cells with more or less of a bias differ most at its ends.
    """
    called = depth.among(depth.called)
    usable_domains = np.logical_or.reduceat(depth.usable, _domains(depth)).sum()
    if len(called) < FEWEST_CELLS or usable_domains < FEWEST_WINDOWS or depth.bins.are_segments:
        return called[:0]

    def logs_of(rows: np.ndarray, corrected: bool) -> np.ndarray:
        some = _in_domains(depth, rows, depth.ratio[rows])
        if corrected:
            bias.correct_bias(some, slice(None))
        return bias.logarithms(some.ratio[:, some.usable])

    cells = spaced(called, LEARNT_FROM)
    steps = _trimmed_steps(logs_of(cells, True))
    counting = steps.shape[1] / np.maximum(depth.reads[cells], 1)
    order = np.argsort(MAD_TO_VARIANCE * np.median(steps**2, axis=1) - counting)
    quiet = order[: max(round(QUIETEST * len(cells)), 4)]
    rough = order[-round(ROUGHEST * len(cells)) :]
    # If the roughest cells are only another clone, their steps differ from the quietest cells' at a few breakpoints.
    difference = np.median(steps[rough], axis=0) - np.median(steps[quiet], axis=0)
    if MAD_TO_VARIANCE * np.median(difference**2) < FAINTEST_PATTERN**2:
        return called[:0]
    if not _vary_most_at_middle_timing(logs_of(cells[rough], False), logs_of(cells[quiet], False)):
        return called[:0]
    # A cell is judged by the pattern of the other half of the cells, since it would find its own noise in its own.
    half = np.zeros(len(depth.called), int)
    patterns = np.empty((2, steps.shape[1]), np.float32)
    half[cells[order[1::2]]] = 1
    for number, pattern in enumerate(patterns):
        ahead, behind = (np.median(steps[some[half[cells[some]] != number]], axis=0) for some in (rough, quiet))
        pattern[:] = ahead - behind
        pattern[np.abs(pattern) > np.quantile(np.abs(pattern), SURELY_TIMING)] = 0  # these may be a clone's breakpoints
    amounts = np.zeros(len(half))
    for rows in (called[part] for part in chunks(len(called))):
        amounts[rows] = (_trimmed_steps(logs_of(rows, True)) * patterns[half[rows]]).sum(axis=1)
    found = np.zeros(len(half), bool)
    for number in (0, 1):
        low, high = (np.median(amounts[cells[some]][half[cells[some]] == number]) for some in (quiet, rough))
        found |= (half == number) & (amounts > low + UNDER_WAY * abs(high - low))
    return depth.among(found & depth.called)


def _vary_most_at_middle_timing(rough: np.ndarray, quiet: np.ndarray) -> bool:
    """Whether the rough cells differ most where their pattern is middling. Both come as (cell, bin) log depths."""
    centre = median(rough, axis=0)
    pattern = np.nan_to_num(centre - median(quiet, axis=0))
    timing = np.searchsorted(np.quantile(pattern, TIMING_CLASSES), pattern)
    residual = np.nan_to_num(rough - centre)
    residual -= median_filter(residual, (1, BEYOND_DOMAINS))  # the rough cells may be of several clones
    parts = (residual[:, timing == each] for each in (0, 2, 4))
    late, middle, early = (median(median((part - median(part)[:, None]) ** 2)) for part in parts)
    return bool(middle > UNDECIDED_FROM * (late + early) / 2)


def progress(
    depth: Depth,
    reads: np.ndarray,
    totals_of: Callable[[np.ndarray], np.ndarray],
    found: np.ndarray,
    clean: np.ndarray,
    work: Work,
) -> Progress | None:
    """Learn the timing of replication from the cells `found` in S phase, and fit how far each cell has got.

    A bin's timing t is its rank by those cells' depth over the `clean` resting cells'. In a cell that has replicated a
    share p of its genome, the bin's depth is raised by the factor 1 + Phi((z(p) * sqrt(1 + b ** 2) - z(t)) / b), where
    z is the normal quantile and b one of BLURS. Each cell gets the p of SHARES with the least squared error.

    `reads` is (cell, bin), and `totals_of` gives the copies that some rows would have at rest. The result is None if
    there are too few cells of either kind.
    """
    if min(found.sum(), clean.sum()) < FEWEST_FOUND:
        return None

    def departures(rows: np.ndarray) -> Depth:
        expected = totals_of(rows) * depth.share.astype(np.float32)
        seen = reads[rows].astype(np.float32)
        release(reads[rows.min() : rows.max() + 1])
        return _in_domains(depth, rows, seen / np.where((expected > 0) & (seen >= 0), expected, np.nan))

    def logs_of(rows: np.ndarray, resting: np.ndarray | float = 0.0) -> np.ndarray:
        logs = bias.logarithms(departures(rows).ratio[:, usable]) - resting
        return np.nan_to_num(np.clip(logs - median(logs)[:, None], -np.log(2), np.log(2)))

    grid = departures(np.flatnonzero(found)[:1])
    usable = grid.usable
    resting = np.median(logs_of(spaced(depth.among(clean), LEARNT_FROM)), axis=0)
    learnt = logs_of(spaced(depth.among(found), LEARNT_FROM), resting)
    earlier = (pd.Series(-learnt.mean(axis=0)).rank().to_numpy() - 0.5) / usable.sum()
    # Each cell has its own GC bias besides, so only what that cannot explain counts.
    patterns = np.empty((usable.sum(), 0)) if grid.patterns is None else grid.patterns[usable]
    axes = np.linalg.qr(np.c_[np.ones(usable.sum()), patterns])[0]

    def unbiased(values: np.ndarray) -> np.ndarray:
        return values - values @ axes @ axes.T

    def costs(logs: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        return (shapes**2).sum(axis=1) - 2 * logs @ shapes.T

    def expected_logs(blur: float) -> np.ndarray:
        """(share, window) log depth of a cell that has replicated each of SHARES."""
        replicated = ndtr((ndtri(SHARES)[:, None] * np.hypot(1, blur) - ndtri(earlier)) / blur)
        return unbiased(np.log1p(replicated))

    shapes = min(map(expected_logs, BLURS), key=lambda candidate: costs(learnt, candidate).min(axis=1).sum())
    directions = np.diff(shapes) / np.maximum(np.linalg.norm(np.diff(shapes), axis=1, keepdims=True), 1e-9)
    share, shown = np.full(len(found), np.nan), np.zeros(len(found), bool)
    called = np.flatnonzero(depth.called)
    # A faint pattern is more likely a bias, unless most cells replicate. Then the bar falls with the odds of resting.
    bar = min(clean.sum() / found.sum(), 1)

    def judge(rows: np.ndarray) -> None:
        logs = unbiased(logs_of(rows, resting))
        best, steps = costs(logs, shapes).argmin(axis=1), _trimmed_steps(logs)
        size = (steps * directions[best]).sum(axis=1) / np.sqrt(steps.shape[1])
        least = max(bar * TIMING_CORRELATION, BEYOND_CHANCE / np.sqrt(steps.shape[1])) * steps.std(axis=1)
        share[rows], shown[rows] = SHARES[best], size > np.maximum(least, bar * LEAST_REPLICATION)

    list(work.map(judge, [called[part] for part in chunks(len(called))]))
    timing = np.full(len(usable), np.nan)
    timing[usable] = earlier
    timing = timing.repeat(np.diff(np.r_[_domains(depth), len(depth.bins)]))
    return Progress(np.where(depth.usable, timing, np.nan), share, shown & (usable.sum() >= FEWEST_WINDOWS))
