"""Bias that differs between cells. Each has its own amounts of a few patterns that all share.

The patterns are polynomials of GC content. Without that, they are the density of genes, and what is learnt from how
like cells differ.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from haplolens.cells.depth.grouping import connected_groups
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.core.numerics import median, spaced

GC_FROM_BINS = 40  # fewer bins cannot tell GC bias from copy number
STEP = 2_000_000  # over less, noise and mappability drown the patterns
SUBTELOMERE, END_WEIGHT = 8e6, 3.0  # bases; and the root of the genes per megabase that goes with as much GC
LEARNT_FROM = 500  # cells at most
FEWEST_CELLS, FEWEST_BINS = 8, 200
QUIET_SHARE = 0.7  # of the cells; the rougher ones may be replicating
MOST_PATTERNS = 2
ABOVE_NOISE = 1.15  # times the largest singular value that noise alone would give
DENSE_UP_TO = 5.0  # kurtosis of a pattern's steps: 3 if it is everywhere, and far more if it is a subclone's events


def corrects_gc(gc: np.ndarray) -> bool:
    """Whether the GC of the usable bins can show a bias."""
    known = gc[np.isfinite(gc)]
    return len(known) >= GC_FROM_BINS and known.std() >= 1e-4


def gc_patterns(depth: Depth) -> np.ndarray | None:
    """(bin, term) polynomials of GC, of a degree that the number of bins can bear."""
    if depth.gc is None or not corrects_gc(depth.gc[depth.usable]):
        return None
    known = depth.gc[depth.usable & np.isfinite(depth.gc)]
    clipped = np.clip(np.nan_to_num(depth.gc, nan=known.mean()), *np.quantile(known, [0.001, 0.999]))
    degree = 1 if len(known) < 150 else 2 if len(known) < 1500 else 3
    return np.polynomial.hermite_e.hermevander((clipped - known.mean()) / known.std(), degree)[:, 1:]


def _can_show_patterns(depth: Depth) -> bool:
    """Few bins cannot tell a pattern from copy number, and bins that are segments have no steps without an event."""
    return depth.usable.sum() >= FEWEST_BINS and not depth.bins.are_segments


def gene_pattern(depth: Depth) -> np.ndarray | None:
    """(bin, 1) stand-in for GC content; None for a genome without bundled genes.

    GC is high where genes are dense and near telomeres. The stand-in is the root of the genes per megabase, plus a term
    that decays from each end of a chromosome. In hg38 it correlates with GC by 0.8, in bins of 0.5 to 5 Mb.
    """
    bins = depth.bins
    genes = load_annotation(detect_build(depth.bins)).genes
    if genes.empty or not _can_show_patterns(depth):
        return None
    chromosome_of_gene = bins.index_of(genes["chromosome"].tolist())
    places = (genes["start"] + genes["end"]).to_numpy() / 2
    pattern, radius = np.zeros(len(bins)), np.maximum(bins.width, STEP) / 2
    for index in np.unique(bins.chromosome):
        on_chromosome = bins.chromosome == index
        sorted_places = np.sort(places[chromosome_of_gene == index])
        middle = bins.middle[on_chromosome]
        length = max(bins.end[on_chromosome].max(), sorted_places.max(initial=0))
        low = middle - radius[on_chromosome]
        high = middle + radius[on_chromosome]
        count = np.searchsorted(sorted_places, high) - np.searchsorted(sorted_places, low)
        near_an_end = np.exp(-np.minimum(middle, length - middle) / SUBTELOMERE)
        pattern[on_chromosome] = np.sqrt(count * 1e6 / (2 * radius[on_chromosome])) + END_WEIGHT * near_an_end
    return ((pattern - pattern[depth.usable].mean()) / (pattern[depth.usable].std() + 1e-9))[:, None]


def logarithms(ratio: np.ndarray) -> np.ndarray:
    return np.log(np.where(ratio > 0, ratio, np.nan))


def _step_in_bins(depth: Depth) -> int:
    """Bins in a step, which is short against the chromosomes."""
    longest = np.bincount(depth.bins.chromosome[depth.usable]).max()
    return max(min(round(STEP / np.median(depth.bins.width)), int(longest) // 20), 1)


def steps_of(depth: Depth, values: np.ndarray) -> np.ndarray:
    """(..., step) differences between usable bins that lie a STEP apart, which copy number rarely touches."""
    usable, lag = np.flatnonzero(depth.usable), _step_in_bins(depth)
    same = depth.bins.chromosome[usable[lag:]] == depth.bins.chromosome[usable[:-lag]]
    return values[..., usable[lag:][same]] - values[..., usable[:-lag][same]]


def _smoothed(depth: Depth, values: np.ndarray) -> np.ndarray:
    """(..., bin) means over a STEP."""
    known, size = np.isfinite(values), _step_in_bins(depth)
    sums, counts = (uniform_filter1d(track, size) for track in (np.nan_to_num(values), known.astype(np.float32)))
    return np.where(known, sums / np.maximum(counts, 1e-3), np.nan)


def learn_patterns(depth: Depth) -> np.ndarray | None:
    """The `patterns_within` groups of like cells, before any calls are known."""
    cells = spaced(depth.resting, LEARNT_FROM)
    if len(cells) < FEWEST_CELLS or not _can_show_patterns(depth):
        return None
    some = replace(depth, ratio=depth.ratio[cells], reads=depth.reads[cells], order=None)
    view = Overview.of(some, *np.zeros((2, *some.ratio.shape), np.float32))
    logs = logarithms(some.ratio)
    return patterns_within(depth, [logs[members] for members in connected_groups(view)])


def patterns_within(depth: Depth, groups: list[np.ndarray]) -> np.ndarray | None:
    """(bin, pattern) with a spread of 1, from how each group's (cell, bin) log ratios differ; None if they show none.

    Each cell's amounts come from the principal components of its steps, taken about its group's. A pattern is then
    each bin's slope against those amounts, so it includes what lasts for whole chromosomes.
    """
    groups = [logs for logs in groups if len(logs) >= 3]
    if sum(map(len, groups)) < FEWEST_CELLS or not _can_show_patterns(depth):
        return None
    residual = np.concatenate([group_ratio - median(group_ratio, axis=0) for group_ratio in groups])
    residual -= median(residual)[:, None]
    residual = _smoothed(depth, residual)
    steps = steps_of(depth, residual)[:, :: _step_in_bins(depth)]
    spread = np.nan_to_num(median(np.abs(steps))) + 1e-4
    quiet = spread <= np.quantile(spread, QUIET_SHARE)
    residual = residual[quiet]
    steps = steps[quiet]
    spread = spread[quiet, None]

    # A component is a bias if it is larger than noise would make it, and spread over the whole genome.
    standard = np.nan_to_num(np.clip(steps / spread, -4, 4))
    usual = np.median(standard.std(axis=0))
    if not usual > 0:  # most steps are missing, or the same in every cell
        return None
    standard = (standard - standard.mean(axis=0)) / np.maximum(standard.std(axis=0), usual)
    amounts, sizes, shapes = np.linalg.svd(standard, full_matrices=False)
    noise = np.sqrt(standard.shape).sum() * np.sqrt((standard**2).mean())
    dense = (shapes**4).sum(axis=1) * shapes.shape[1] < DENSE_UP_TO
    chosen = np.flatnonzero((sizes > ABOVE_NOISE * noise) & dense)[:MOST_PATTERNS]
    if not len(chosen):
        return None
    amounts = amounts[:, chosen] * spread
    patterns = robust_fit(np.c_[amounts / amounts.std(axis=0), np.ones(len(amounts))], residual.T)[:, :-1].astype(float)
    patterns = (patterns - patterns[depth.usable].mean(axis=0)) / patterns[depth.usable].std(axis=0)
    return np.c_[patterns, (patterns[:, 0] ** 2 - 1) / np.sqrt(2)]  # depth often falls at both ends, as it does with GC


def robust_fit(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(row, term) coefficients of a linear fit to each row of `values`, on the (column, term) `terms`.

    It is iteratively reweighted least squares, with the Cauchy weights 1 / (1 + (residual / spread) ** 2).
    """
    terms = terms.astype(np.float32)
    values = values.astype(np.float32, copy=False)
    known = np.isfinite(values)
    products = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), terms.shape[1] ** 2)
    residual = values - median(values)[:, None]
    filled = np.where(known, values, 0)
    for _ in range(4):
        spread = 2.5 * np.nan_to_num(median(np.abs(residual)))[:, None] + 1e-4
        weight = np.fmax(1 / (1 + (residual / spread) ** 2), 0)  # 0 for NaN
        normal = (weight @ products).reshape(len(values), terms.shape[1], -1) + 1e-3 * np.eye(terms.shape[1])
        fit = np.linalg.solve(normal, ((weight * filled) @ terms)[..., None])[..., 0].astype(np.float32)
        residual = values - fit @ terms.T
    return fit


def correct_bias(depth: Depth, rows: slice, copies: np.ndarray | None = None) -> None:
    """Divide some cells' ratios by their own amounts of `depth.patterns`.

    With (cell, bin) `copies` these are fitted to what those leave unexplained. Without, they are fitted to the steps
    between neighbouring bins. Raw depth would confuse bias with copy number.
    """
    if depth.patterns is not None:
        ratio = depth.ratio[rows]
        if copies is None:
            fit = robust_fit(steps_of(depth, depth.patterns.T).T, steps_of(depth, logarithms(ratio)))
        else:
            terms = np.c_[depth.patterns, np.ones(len(depth.patterns))]
            fit = robust_fit(terms, logarithms(ratio) - logarithms(copies))[:, :-1]
        depth.ratio[rows] = ratio * np.exp(-np.clip(fit @ depth.patterns.T.astype(np.float32), -2, 2))
    depth.standardise(rows)
