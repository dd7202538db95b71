"""Short stretches in which the cells' depth stands out: reach, amplicons, and what may be either (equation 8).

Reach is the share of a bin from which reads can be placed. It is the same in every cell, so a step that divides the
cells in two is never reach.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc

from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.repeats import Repeats
from haplolens.core.genome import Bins, runs_of
from haplolens.core.numerics import MAD_TO_VARIANCE, median, spaced

SHORT = 3_000_000  # few repeats, germline variants and runs of homozygosity are longer
STANDS_OUT = 0.2  # in a repeat, depth that differs so much from its flanks' is reach, however noisy the rest is
USABLE_FROM = 0.65  # a bin of a repeat is masked if it has less reach, or more than the inverse
DIP_FROM = 3.0  # standard deviations
EMPTY_BELOW = 0.2  # a dip to less is no germline variant: it is a gap, or a loss of every copy
SHARED_DIP_IS_A_LOSS = 0.5  # its probability, where no normal genome can tell
AMPLIFIED_FROM = 2.5  # times a cell's mean depth
FOCAL = 30_000_000  # a longer stretch at that depth is a gain like any other
BY_CHANCE = 0.1  # bins in a genome that may be taken for an amplicon because cells' spikes coincide


def flanks(values: np.ndarray, trusted: np.ndarray, bins: Bins) -> np.ndarray:
    """(2, bin) medians of (bin,) values over the `trusted` bins before each bin and after it; NaN if there is none.

    Each side takes so many that a SHORT stretch is the lesser part of them.
    """
    size = 2 * round(SHORT / np.median(bins.width)) + 1
    found = np.full((2, len(bins)), np.nan)
    for low, high in zip(bins.edges[:-1], bins.edges[1:], strict=True):
        known = low + np.flatnonzero(trusted[low:high] & np.isfinite(values[low:high]))
        medians = median(sliding_window_view(np.pad(values[known], size, constant_values=np.nan), size))
        found[0, low:high] = medians[np.searchsorted(known, np.arange(low, high))]
        found[1, low:high] = medians[np.searchsorted(known, np.arange(low, high), side="right") + size]
    return found


def pooled_depth(ratio: np.ndarray, reads: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(bin,) median of (cell, bin) ratios; or their mean, if a bin holds so few reads that a median is coarse."""
    if np.median(reads) * np.median(share) > 20:
        return median(ratio, axis=0)
    seen = np.isfinite(ratio).sum(axis=0)
    return np.nan_to_num(ratio).sum(axis=0) / np.where(seen > 0, seen, np.nan)


def cells_without(level: np.ndarray) -> np.ndarray:
    """(cell,) mask of those that lack a step which others have. `level` is each one's depth in it over that beside it.

    The step's height is cut in thirds, and a cell in the lowest third lacks it. The mask is empty unless those cells
    stand apart, that is, unless they are more than twice as many as the cells in the middle third.
    """
    away = np.where(level < 1, level - 1, np.log(np.fmax(level, 1)))
    height = max(np.quantile(away, [0.25, 0.75]), key=abs)
    third = 3 * away / (height or 1)
    without, between = np.abs(third) < 1, (third >= 1) & (third < 2)
    return without & (without.sum() >= 2 * between.sum() + 2)


def without_normal_cells(depth: Depth, repeats: Repeats) -> Depth:
    """Correct the depth for reach where no normal genome can show it.

    Where all cells dip alike within a known repeat, their pooled depth over that of the flanks is the reach. The same
    dip elsewhere may be a true loss, so it is only marked, and its calls get a lower confidence.
    """
    cells, bins = spaced(depth.resting), depth.bins
    ratio, trusted = depth.ratio[cells], depth.usable & ~repeats.suspect
    pooled = pooled_depth(ratio, depth.reads[cells], depth.share)
    before, after = flanks(pooled, trusted, bins)
    dip = pooled / np.fmin(before, after).clip(min=1e-3)
    peak = pooled / np.fmax(before, after).clip(min=1e-3)
    spread = np.sqrt(MAD_TO_VARIANCE * np.nan_to_num(median((dip[trusted] - 1) ** 2))) if trusted.any() else 0
    low = dip < np.where(repeats.suspect, max(1 - STANDS_OUT, 1 - DIP_FROM * spread), 1 - DIP_FROM * spread)
    reach, dips = np.ones(len(bins)), np.zeros(len(bins), bool)
    for first, end in runs_of(bins, low) + runs_of(bins, peak > 1 + STANDS_OUT):
        span = slice(first, end)
        chromosome = np.flatnonzero(trusted & (bins.chromosome == bins.chromosome[first]))
        beside = chromosome[(chromosome < first) | (chromosome >= end)]
        beside = beside[np.argsort(np.abs(beside - (first + end) / 2), kind="stable")[: 2 * (end - first) + 2]]
        level = np.nan_to_num(ratio[:, span]).mean(axis=1) / np.fmax(median(ratio[:, beside]), 1e-3)
        if cells_without(level).any():
            continue
        if low[first]:
            reach[span] = np.where(repeats.suspect[span], dip[span] * (dip[span] >= USABLE_FROM), 1)
            dips[span] = (dip[span] > EMPTY_BELOW) & (bins.width[span] <= 2 * SHORT)
        elif repeats.gaps[span].all():  # reads pile up on the satellites that an assembly holds too few copies of
            reach[span] = peak[span] * (peak[span] <= 1 / USABLE_FROM)
    return depth.noting(dips=dips).divided_by(reach, "a gap or repeat")


def find_amplicons(depth: Depth) -> np.ndarray:
    """(bin,) mask of the focal stretches in which more cells have a great depth than chance would give them.

    The number of cells above AMPLIFIED_FROM in a bin is tested against a Poisson distribution with the usual bin's
    mean.
    """
    cells, bins = spaced(depth.resting), depth.bins
    high = depth.ratio[cells] > AMPLIFIED_FROM
    count, usable = high.sum(axis=0), depth.usable
    usual = count[usable & (count <= np.quantile(count[usable], 0.99))].mean() + 1 / usable.sum()
    found = gammainc(count, usual) < BY_CHANCE / usable.sum()  # P(Poisson(usual) >= count)
    found &= count >= min(2, len(high))
    for first, end in runs_of(bins, found):
        # A long gain that lies near that depth passes it in patches, which are no higher than what is beside them.
        carriers = cells[high[:, first:end].any(axis=1)]
        on = bins.chromosome == bins.chromosome[first]
        before = on & (bins.end <= bins.start[first]) & (bins.end > bins.start[first] - FOCAL)
        after = on & (bins.start >= bins.end[end - 1]) & (bins.start < bins.end[end - 1] + FOCAL)
        long_sides = [side for side in (before, after) if side.sum() > 1]
        beside = np.zeros(len(carriers))
        for side in long_sides:
            beside = np.fmax(beside, median(depth.ratio[np.ix_(carriers, side)]))
        stands_out = np.fmax.reduce(depth.ratio[carriers, first:end], axis=1) > (1 + STANDS_OUT) * beside
        found[first:end] = stands_out.mean() > 0.5 and bins.width[first:end].sum() <= FOCAL
    return found
