"""Wider bins are sums of narrower ones, so no input is ever read twice."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from haplolens.cells.settings import Settings
from haplolens.core.advice import FEWEST_BINS, advise
from haplolens.core.counts import MISSING, Counts, Given
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins, format_size, genome_position
from haplolens.core.numerics import run_starts, spaced
from haplolens.core.runs.mapping import streamed

UNLIKE_WIDTHS, FEWEST_PAIRS = 0.1, 10
FEWEST_IN_A_WINDOW = 5  # bins by which a stretch of one cell is judged


def merged_bins(bins: Bins, first: np.ndarray) -> Bins:
    """The bins that start at the indices `first`."""
    return Bins(bins.names, bins.chromosome[first], bins.start[first], np.maximum.reduceat(bins.end, first))


def windows(bins: Bins, size: int) -> np.ndarray:
    """First indices of windows of about `size` bins each, none crossing from one chromosome to the next."""
    spans = zip(bins.edges[:-1], bins.edges[1:], strict=True)
    parts = [np.linspace(a, b, max(round((b - a) / size), 1), endpoint=False).astype(int) for a, b in spans if b > a]
    return np.concatenate(parts)


def window_means(values: np.ndarray, share: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(row, window) means of (row, bin) values by each bin's `share`, and the share that had a value; NaN if none."""
    summing = csr_array((share.astype(np.float32), np.arange(len(share)), np.r_[first, len(share)]))
    known = np.isfinite(values.T)
    seen = (summing @ known.astype(np.float32, order="C")).T.copy()
    seen[seen == 0] = np.nan
    return (summing @ np.where(known, values.T, 0)).T / seen, seen


def first_bins(bins: Bins, size: int) -> np.ndarray:
    """First indices of the bins that make each wide one in a grid of `size`. A bin goes where its middle lies."""
    return run_starts(genome_position(bins.chromosome, bins.middle // size))


def with_spans(counts: Counts) -> Counts:
    """Tell variable bins, as Varbin, Ginkgo and AneuFinder draw them, from bins whose reads follow their width.

    Copy number rarely changes between neighbours, so where their widths differ the reads show which kind they are.
    """
    bins = counts.bins
    widths = np.diff(np.log(bins.width * (1 if counts.mappability is None else np.fmax(counts.mappability, 0.01))))
    if counts.normal is not None or counts.from_reads:
        return counts
    pooled = np.maximum(counts.depth[spaced(counts.order)], 0).sum(axis=0)
    informative = (np.diff(bins.chromosome) == 0) & (pooled[1:] > 0) & (pooled[:-1] > 0)
    informative &= np.minimum(np.abs(widths), np.abs(np.diff(np.log(bins.width)))) > UNLIKE_WIDTHS
    slopes = np.diff(np.log(np.maximum(pooled, 1)))[informative] / widths[informative]
    if len(slopes) < FEWEST_PAIRS or np.median(slopes) > 0.5:
        return counts
    return replace(counts, spans=np.ones(len(bins)), mappability=None)


def rebin(counts: Counts, size: int | None) -> Counts:
    """Sum bins into a grid of `size`. A bin is never split."""
    bins = counts.bins
    if size is None:
        return counts
    typical = float(np.median(bins.width))
    if size < 0.9 * typical and np.ptp(np.quantile(bins.width, [0.25, 0.75])) < 0.1 * typical:
        problem = f"The counts are in bins of {format_size(typical)}, which cannot be split into {format_size(size)}"
        raise InputError(problem, remedy="Choose a larger --bin-size, or count the reads again in smaller bins.")
    first = first_bins(bins, size)
    if len(first) == len(bins):
        return counts
    # Fine bins that attract no reads in the normal, or few mappable ones, would only add bias to a sum.
    usable = np.ones(len(bins)) if counts.mappability is None else np.nan_to_num(counts.mappability, nan=1.0)
    weight = counts.extent * usable
    wide = merged_bins(bins, first)
    covered = np.add.reduceat(weight, first)

    depth = np.empty((len(counts.cells), len(first)), np.int32)
    for rows in streamed(counts.depth):
        seen, share = counts.depth[rows] != MISSING, np.ones(1)
        summed = np.add.reduceat(np.maximum(counts.depth[rows], 0), first, axis=1, dtype=np.int64)
        if not seen.all():
            share = np.add.reduceat(seen * (weight + 1e-3), first, axis=1) / np.add.reduceat(weight + 1e-3, first)
        depth[rows] = np.where(share > 0.5, np.rint(summed / np.maximum(share, 0.5)).clip(max=2**31 - 1), MISSING)

    gc = None
    whole = counts.mappability is None and (covered == wide.width).all()
    if counts.gc is not None:
        known = np.add.reduceat(np.where(np.isnan(counts.gc), 0, weight), first)
        gc = np.add.reduceat(np.nan_to_num(counts.gc) * weight, first) / np.where(known > 0, known, np.nan)
    return replace(
        counts,
        bins=wide,
        depth=depth,
        normal=None if counts.normal is None else np.add.reduceat(counts.normal, first),
        gc=gc,
        mappability=None if counts.spans is not None or whole else covered / wide.width,
        spans=None if counts.spans is None else covered,
        given=None if counts.given is None else _middle_answers(counts.given, first, len(bins)),
    )


def analysis_size(counts: Counts, settings: Settings) -> int | None:
    """A table keeps its bins and reads get the advised size, unless the settings name one."""
    if settings.bin_size or not counts.from_reads:
        return settings.bin_size
    return max(advise(counts).bin_size, int(np.median(counts.bins.width)))


def in_analysis_bins(counts: Counts, settings: Settings) -> Counts:
    return rebin(with_spans(counts), analysis_size(counts, settings))


def _middle_answers(given: Given, first: np.ndarray, count: int) -> Given:
    """States cannot be summed: a wide bin takes those of its middle bin."""
    middle = (first + np.r_[first[1:], count]) // 2
    total, copy, copies = (
        None if layer is None else layer[:, middle] for layer in (given.total, given.copy, given.copies)
    )
    return Given(total, copy, copies, given.clones)


def sizes_on_offer(counts: Counts, most: int = 6) -> list[int]:
    """The size that the counts get by default, and the round ones nearest to it that their bins add up to."""
    stored_size = int(np.median(counts.bins.width))
    genome = counts.bins.width.sum()
    usual = analysis_size(counts, Settings()) or stored_size
    is_grid = np.mean(counts.bins.width == stored_size) > 0.5
    round_sizes = [step * 10**power for power in range(4, 8) for step in (1, 2, 5)]
    fitting = [size for size in round_sizes if (size % stored_size == 0 if is_grid else size > 2 * stored_size)]
    sizes = {usual, *(size for size in fitting if size <= genome / FEWEST_BINS)}
    return sorted(sorted(sizes, key=lambda size: abs(np.log(size / usual)))[:most])
