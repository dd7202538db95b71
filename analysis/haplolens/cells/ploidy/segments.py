"""Segments: stretches of a cell or pool with one depth and one imbalance. They are found without knowing its ploidy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haplolens.core.compiling import helper, kernel
from haplolens.core.genome import Bins

SEGMENT_COST = 14.0  # chi-square that a breakpoint must gain
IMBALANCE_FLOOR = 0.05  # no amount of reads makes one bin's imbalance surer than this
UNEVEN_FROM = 1.5  # times the variance of their noise
BLURRED_END = 0.2  # share of its end bin that may belong to a segment's neighbour
SHARE, RATIO, VARIANCE, IMBALANCE, IMBALANCE_VARIANCE, BASE, BINS = range(7)  # the columns of `segments`


class Measurements(NamedTuple):
    """(bin,) measurements of a cell or pool, with bins of weight 0 to be ignored."""

    weight: np.ndarray
    ratio: np.ndarray
    variance: np.ndarray  # of the ratio
    mixing: np.ndarray  # variance between a pool's cells beyond their noise, which does not average out
    signed: np.ndarray  # see `hmm.emission`; already tempered for overdispersion
    information: np.ndarray
    unsigned: np.ndarray  # (4, bin), from `unsigned.add_block`
    base: np.ndarray  # a relative's depth, if `ratio` is the difference from that; otherwise 0

    @classmethod
    def of_depth(
        cls, weight: np.ndarray, ratio: np.ndarray, variance: np.ndarray, base: np.ndarray | float = 0
    ) -> "Measurements":
        """Without alleles. With a `base`, they are of the difference from that."""
        none = np.zeros((4, len(ratio)))
        ratio, variance, base = (
            np.nan_to_num(values).astype(float) for values in (ratio - base, variance, base + none[0])
        )
        return cls(
            weight=weight,
            ratio=ratio,
            variance=variance,
            mixing=none[0],
            signed=none[0],
            information=none[0],
            unsigned=none,
            base=base,
        )


@helper
def _breakpoints(measured: Measurements, at: np.ndarray) -> np.ndarray:
    """The best partition of the bins `at` into segments, as their starts and the end.

    This is the dynamic program known as optimal partitioning. A segment gains the chi-square of its mean depth and of
    its mean imbalance, (sum of w x) ** 2 / (sum of w) with w the precision, and costs SEGMENT_COST.
    """
    sums = np.zeros((len(at) + 1, 4))  # running sums of w x and w for depth, and then the same for imbalance
    for i, t in enumerate(at):
        precision = 1 / measured.variance[t]
        tempering = 1 / (1 + measured.information[t] * IMBALANCE_FLOOR**2)
        sums[i + 1, 0], sums[i + 1, 1] = sums[i, 0] + precision * measured.ratio[t], sums[i, 1] + precision
        sums[i + 1, 2] = sums[i, 2] + tempering * measured.signed[t]
        sums[i + 1, 3] = sums[i, 3] + tempering * measured.information[t]
    best, before = np.zeros(len(at) + 1), np.zeros(len(at) + 1, np.int64)
    for end in range(1, len(at) + 1):
        best[end] = -np.inf
        for start in range(end):
            gain = (sums[end, 0] - sums[start, 0]) ** 2 / (sums[end, 1] - sums[start, 1])
            gain += (sums[end, 2] - sums[start, 2]) ** 2 / (sums[end, 3] - sums[start, 3] + 1)
            if best[start] + gain - SEGMENT_COST > best[end]:
                best[end], before[end] = best[start] + gain - SEGMENT_COST, start
    cuts, first = np.empty(len(at) + 1, np.int64), len(at)
    cuts[first] = len(at)
    while cuts[first]:
        cuts[first - 1] = before[cuts[first]]
        first -= 1
    return cuts[first:]


def segments(measured: Measurements, edges: np.ndarray) -> np.ndarray:
    """A (segment, 7) table, on the chromosomes that `edges` bound.

    Its columns are the share of the genome, the depth ratio and its variance, the absolute imbalance and its variance,
    the mean of `Measurements.base`, and the number of bins.
    """
    used = np.flatnonzero(measured.weight > 0)
    found = _segments(measured, used, np.searchsorted(used, edges)).copy()  # or it would keep a row for every bin
    found[:, SHARE] /= found[:, SHARE].sum()
    return found


def with_inner_bins(table: np.ndarray, bins: Bins) -> np.ndarray:
    """The `segments` that have a bin between their first and their last.

    A shorter one may be an event that fills half of its bins, and so looks like one copy of a doubled genome. That
    cannot happen in bins that are themselves segments.
    """
    has_inner = table[:, BINS] > 2
    return table if bins.are_segments or not has_inner.any() else table[has_inner]


def stacked(tables: Sequence[np.ndarray]) -> np.ndarray:
    """(table, segment, 7) float32: tables of `segments`, filled up with segments that have no share."""
    out = np.zeros((len(tables), max(map(len, tables), default=1), BINS + 1), np.float32)
    for row, table in zip(out, tables, strict=True):
        row[: len(table)] = table
    return out


@kernel
def _segments(measured: Measurements, used: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Cut each chromosome, and give each segment its means and their variances."""
    out, count = np.empty((len(measured.ratio), BINS + 1)), 0
    for c in range(len(edges) - 1):
        at = used[edges[c] : edges[c + 1]]
        cuts = _breakpoints(measured, at)
        for i in range(len(cuts) - 1):
            weight = ratio = squares = expected = variance = mixing = signed = information = base = 0.0
            sums = np.zeros(4)
            for t in at[cuts[i] : cuts[i + 1]]:
                weight += measured.weight[t]
                ratio += measured.weight[t] * measured.ratio[t]
                base += measured.weight[t] * measured.base[t]
                squares += measured.weight[t] * measured.ratio[t] ** 2
                expected += measured.weight[t] * measured.variance[t]
                variance += measured.weight[t] ** 2 * measured.variance[t]
                mixing += measured.weight[t] * measured.mixing[t]
                signed = signed + measured.signed[t]
                information = information + measured.information[t]
                for j in range(4):
                    sums[j] += measured.unsigned[j, t]
            # Bins that differ beyond their noise mix several levels, and so does a bin at a breakpoint.
            uneven = (squares / weight - (ratio / weight) ** 2) - UNEVEN_FROM * expected / weight
            for beside in (cuts[i] - 1, cuts[i + 1]):
                if 0 <= beside < len(at):
                    step = measured.ratio[at[beside]] - ratio / weight
                    variance += (BLURRED_END * step * weight / (cuts[i + 1] - cuts[i])) ** 2
            variance = variance / weight**2 + max(mixing / weight, uneven, 0)
            imbalance = abs(signed) / (information + 1e-3)
            spread = 1 / (information + 1e-3)
            if sums[1] > 0.5:  # where nothing phased the blocks, the phase-free estimate is the sharper one
                squared = max(sums[0] / sums[1], 0.0)
                error = np.sqrt(2 * sums[2]) / sums[1]
                free = error**2 / (2 * max(squared, error)) + sums[3] / sums[1] ** 2
                if free < 0.5 * spread:
                    imbalance, spread = np.sqrt(squared), free
            out[count, SHARE], out[count, RATIO], out[count, VARIANCE] = weight, ratio / weight, variance
            out[count, IMBALANCE], out[count, IMBALANCE_VARIANCE] = min(imbalance, 1.0), min(spread, 1.0)
            out[count, BASE], out[count, BINS] = base / weight, cuts[i + 1] - cuts[i]
            count += 1
    return out[:count]
