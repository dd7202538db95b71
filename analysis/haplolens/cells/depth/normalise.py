"""From read counts to depth ratios: which cells and bins count, the sex, the reference, and GC bias."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from haplolens.cells.depth.binning import windows
from haplolens.cells.settings import Design, Settings
from haplolens.core.advice import select_cells
from haplolens.core.counts import MISSING, Counts
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins
from haplolens.core.numerics import MEDIAN_EFFICIENCY, SAMPLED_CELLS, chunks, median, spaced
from haplolens.core.work import Work

DEAD_BELOW = 0.2  # a bin with less than this share of the reference's usual density is mostly gap or repeat
SILENT_BELOW = 0.03  # without a reference, only a bin that is all but empty in every cell is dead
FINE_BINS = 1_500_000  # mappability is judged in bins up to this wide; in wider ones it only scales the expectation
MALE_Y_FROM = 0.12  # depth on Y against the autosomes; stray reads give a female about 0.03
MALE_X_BELOW = 0.75
GC_FROM_BINS = 40  # fewer bins cannot tell GC bias from copy number
NOT_DIPLOID_UP_TO = 0.02  # share of windows that may stray from two copies in a diploid cell
DIPLOID_WINDOWS = 120  # windows across the genome in which that is judged
FEWEST_DIPLOID = 3
ODD_BINS, ODD_STRETCH = 5, 6_000_000  # depth that is off over most of so many bins and bases is an event, not bias
A_COPY = 0.35  # relative change of depth from which a diploid stretch may have gained or lost a copy
BESIDE_NORMAL = 20  # fewer diploid cells than this cannot improve on a matched normal


@dataclass(frozen=True, eq=False)
class Depth:
    """Depth of every cell against the expectation for a flat genome. Later stages refine `ratio` in place."""

    bins: Bins
    called: np.ndarray  # (cell,) bool: it has enough reads
    reads: np.ndarray  # (cell,) in usable bins
    share: np.ndarray  # (bin,) expected share of a flat genome's reads; 0 if masked
    ratio: np.ndarray  # (cell, bin) float32; NaN if masked or missing
    gc: np.ndarray | None
    sex: str
    reference: str
    min_reads: int
    notes: tuple[str, ...] = ()

    @cached_property
    def usable(self) -> np.ndarray:
        return self.share > 0

    @cached_property
    def weight(self) -> np.ndarray:
        """(bin,) share of the usable genome."""
        return self.bins.width * self.usable / (self.bins.width @ self.usable)

    def standardise(self, rows: slice | np.ndarray) -> None:
        """Scale some cells' ratios to a mean of 1, so that a cell's scale is its ploidy."""
        ratio = self.ratio[rows]
        mean = np.nan_to_num(ratio) @ self.weight / np.maximum(np.isfinite(ratio) @ self.weight, 1e-9)
        self.ratio[rows] = ratio / np.where(mean > 0, mean, np.nan)[:, None]


def _relative_density(reads: np.ndarray, bins: Bins) -> np.ndarray:
    """Reads per base, against the usual on the autosomes."""
    density = reads / bins.width
    usual = (density > 0) & (bins.autosomal if (density[bins.autosomal] > 0).any() else True)
    return density / np.median(density[usual]) if usual.any() else density


def infer_sex(counts: Counts, pooled: np.ndarray) -> str:
    """From the normal's X, else from reads on Y or heterozygous SNPs on X. A tumour may have lost either."""
    bins = counts.bins
    x, y = bins.on("X"), bins.on("Y")
    if not (x | y).any() or not bins.autosomal.any():
        return "unknown"
    if counts.normal is not None and counts.normal[x].any():
        density = _relative_density(counts.normal, bins)[x]
        if not np.allclose(density, 1, atol=0.01):  # a "normal" that is only the bins' widths says nothing
            return "male" if np.median(density[density > 0]) < MALE_X_BELOW else "female"
    density = _relative_density(pooled, bins)
    if y.any() and np.quantile(density[y], 0.8) > MALE_Y_FROM:
        return "male"
    if counts.alleles is not None and x.any() and bins.autosomal.any():
        blocks = counts.alleles.blocks
        reads = np.add(*counts.alleles.pooled(spaced(np.arange(len(counts.cells)), 100)))
        on_x, elsewhere = reads[blocks.on("X")].sum() / max(pooled[x].sum(), 1), reads.sum() / pooled.sum()
        if on_x > 0.2 * elsewhere:
            return "female"
    if not y.any() and np.median(density[x]) < MALE_X_BELOW:
        return "unknown"
    return "female"


def masked_by(bins: Bins, regions: tuple[tuple[str, int, int], ...]) -> np.ndarray:
    """(bin,) mask of the bins that lie half or more within the regions."""
    covered = np.zeros(len(bins))
    reach: dict[int, int] = {}
    chromosomes = bins.index_of([name for name, _, _ in regions]).tolist()
    for chromosome, (start, end) in sorted(zip(chromosomes, (region[1:] for region in regions), strict=True)):
        if chromosome >= 0:
            start, own = max(start, reach.get(chromosome, 0)), slice(*bins.edges[chromosome : chromosome + 2])
            covered[own] += np.maximum(np.minimum(bins.end[own], end) - np.maximum(bins.start[own], start), 0)
            reach[chromosome] = max(start, end)
    return covered >= bins.width / 2


def _expected_share(counts: Counts, settings: Settings, design: Design, pooled: np.ndarray, sex: str) -> np.ndarray:
    bins = counts.bins
    mappability = np.ones(len(bins)) if counts.mappability is None else np.nan_to_num(counts.mappability, nan=1.0)
    if counts.normal is not None:
        expected = counts.normal * np.where(bins.autosomal | (sex != "male"), 1, 2)
        usable = _relative_density(expected, bins) >= DEAD_BELOW
    else:
        expected = bins.width * mappability
        usable = (_relative_density(pooled, bins) >= SILENT_BELOW) | _lost_in_all(pooled, counts)
    usable &= mappability >= np.where(bins.width <= FINE_BINS, settings.min_mappability, DEAD_BELOW)
    usable &= (counts.depth != MISSING).any(axis=0) & ~masked_by(bins, design.masks) & (expected > 0)
    if counts.gc is not None and np.isfinite(counts.gc[usable]).mean() > 0.8:
        usable &= np.isfinite(counts.gc)
    if sex == "female":
        usable &= ~bins.on("Y")
    if not usable.any():
        raise InputError("Every bin is masked or empty", remedy="Check the masks, --min-mappability and the normal.")
    return expected * usable / (expected @ usable)


def _lost_in_all(pooled: np.ndarray, counts: Counts) -> np.ndarray:
    """Empty bins that are known to be mappable are deleted in every cell, not dead."""
    if counts.mappability is None or counts.from_reads:
        return np.zeros(len(pooled), bool)
    return (counts.mappability > 0.95) & (pooled > 0) & counts.bins.autosomal


def depth_ratios(counts: Counts, settings: Settings, design: Design) -> Depth:
    """Each cell's share of reads in a bin over the reference's (CHISEL's Methods 1), before any correction."""
    if (counts.depth == MISSING).all():
        problem = "The input holds copy-number states and no read counts"
        raise InputError(problem, remedy="Add the `reads` column, or use --method signals or --method given.")
    called, _ = select_cells(counts.reads, settings.min_reads)
    pooled = np.maximum(counts.depth[spaced(np.flatnonzero(called))], 0).sum(axis=0, dtype=float)
    sex = infer_sex(counts, pooled) if settings.sex == "auto" else settings.sex
    share = _expected_share(counts, settings, design, pooled, sex)
    reads = counts.depth.sum(axis=1, dtype=np.int64, where=(counts.depth > 0) & (share > 0))
    called, cut = select_cells(np.where(reads > 0, counts.reads, 0), settings.min_reads)
    reference = "matched normal" if counts.normal is not None else "bin widths"
    ratio = np.empty(counts.depth.shape, np.float32)
    depth = Depth(counts.bins, called, reads, share, ratio, counts.gc, sex, reference, cut)
    inverse = (1 / np.where(share > 0, share, np.nan)).astype(np.float32)
    for rows in chunks(len(ratio)):
        ratio[rows] = np.where(counts.depth[rows] == MISSING, np.nan, counts.depth[rows] * inverse)
        depth.standardise(rows)
    return depth


def corrects_gc(gc: np.ndarray) -> bool:
    """Whether the GC of the usable bins can show a bias."""
    known = gc[np.isfinite(gc)]
    return len(known) >= GC_FROM_BINS and known.std() >= 1e-4


def _gc_basis(depth: Depth) -> np.ndarray | None:
    """(bin, term) polynomials of GC, of a degree that the number of bins can bear."""
    if depth.gc is None or not corrects_gc(depth.gc[depth.usable]):
        return None
    known = depth.gc[depth.usable & np.isfinite(depth.gc)]
    scaled = (
        np.clip(np.nan_to_num(depth.gc, nan=known.mean()), *np.quantile(known, [0.001, 0.999])) - known.mean()
    ) / known.std()
    degree = 1 if len(known) < 150 else 2 if len(known) < 1500 else 3
    return np.polynomial.hermite_e.hermevander(scaled, degree)[:, 1:]


def _robust_fit(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(cell, term) coefficients of each row of `values`, by least squares with Cauchy weights."""
    known = np.isfinite(values)
    products = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
    residual = values - median(values)[:, None]
    for _ in range(4):
        spread = 2.5 * np.nan_to_num(median(np.abs(residual)))[:, None] + 1e-4
        weight = np.where(known, 1 / (1 + (residual / spread) ** 2), 0)
        normal = (weight @ products).reshape(len(values), terms.shape[1], -1) + 1e-3 * np.eye(terms.shape[1])
        fit = np.linalg.solve(normal, ((weight * np.where(known, values, 0)) @ terms)[..., None])[..., 0]
        residual = values - fit @ terms.T
    return fit


def correct_gc(depth: Depth, rows: slice, copies: np.ndarray | None = None) -> None:
    """Divide some cells' ratios by their own GC curves.

    With (cell, bin) `copies` the curve is fitted to what those leave unexplained. Without, it is fitted to the steps
    between neighbouring bins, which copy number rarely touches. Raw depth would confuse the two.
    """
    basis = _gc_basis(depth)
    if basis is not None:
        ratio = depth.ratio[rows]
        logs = np.log(np.where(ratio > 0, ratio, np.nan))
        if copies is None:
            usable = np.flatnonzero(depth.usable)
            neighbours = np.diff(depth.bins.chromosome[usable]) == 0
            fit = _robust_fit(np.diff(basis[usable], axis=0)[neighbours], np.diff(logs[:, usable])[:, neighbours])
        else:
            logs -= np.log(np.where(copies > 0, copies, np.nan))
            fit = _robust_fit(np.c_[basis, np.ones(len(basis))], logs)[:, :-1]
        depth.ratio[rows] = ratio * np.exp(-np.clip(fit @ basis.T, -2, 2))
    depth.standardise(rows)


def find_diploid(depth: Depth) -> np.ndarray:
    """Indices of the cells whose autosomes round to two copies nearly everywhere (CHISEL's Methods 10)."""
    bins = np.flatnonzero(depth.usable & depth.bins.autosomal)
    if not len(bins):
        return np.empty(0, int)
    first = windows(depth.bins.take(bins), max(len(bins) // DIPLOID_WINDOWS, ODD_BINS))
    cells = spaced(np.flatnonzero(depth.called), 3 * SAMPLED_CELLS)
    ratio = depth.ratio[np.ix_(cells, bins)]
    level = np.stack([median(part) for part in np.split(ratio, first[1:], axis=1)], axis=1)
    level /= np.maximum(median(level), 1e-9)[:, None]
    flat = (np.rint(2 * level) != 2).mean(axis=1) <= NOT_DIPLOID_UP_TO
    if flat.sum() < FEWEST_DIPLOID or len(bins) < ODD_BINS:
        return np.empty(0, int)
    # A clone with one small event passes that test cell by cell. As a reference, it would erase its own event.
    span = min(max(ODD_BINS, round(ODD_STRETCH / np.median(depth.bins.width))), len(bins))
    pooled = median(sliding_window_view(median(ratio[flat], axis=0), span))
    return np.empty(0, int) if (np.abs(pooled / median(pooled) - 1) > A_COPY).any() else cells[flat]


def against_diploid(depth: Depth, cells: np.ndarray, named: bool) -> Depth:
    """Make some diploid cells the reference: a pseudo-normal. Bins that are odd in them are corrected or masked."""
    ratio = depth.ratio[spaced(cells)]
    level = median(ratio, axis=0) if np.median(depth.reads[cells]) * np.median(depth.share) > 20 else None
    if level is None:  # with a handful of reads per bin, a median is too coarse
        level = np.nan_to_num(ratio).sum(axis=0) / np.maximum(np.isfinite(ratio).sum(axis=0), 1)
    level = level * np.where(depth.bins.autosomal | (depth.sex != "male"), 1, 2)
    level = np.nan_to_num(level / median(level[depth.usable]), nan=1.0)
    if not named:  # one X in cells that were only guessed to be normal may be a loss
        for name in ("X", "Y"):
            on = depth.bins.on(name) & depth.usable
            level[on] /= max(np.median(level[on]), DEAD_BELOW) if on.any() else 1
    dead, odd = depth.usable & (level < DEAD_BELOW), depth.usable & (np.abs(level - 1) > 0.25)
    # A few cells measure the bias with noise of their own, so it is shrunk by the share of it that is noise.
    typical_deviation = float(np.median(np.nan_to_num(median(np.abs(ratio - median(ratio, axis=0))))))
    noise = MEDIAN_EFFICIENCY * typical_deviation**2 / len(ratio)
    trust = np.clip(1 - noise / max(np.median(np.abs(level - 1)[depth.usable]) ** 2, 1e-9), 0, 1)
    factor = np.where(dead, np.nan, np.where(odd, level, 1 + trust * (level - 1)))
    share = np.nan_to_num(depth.share * factor)
    how = f"{len(cells):,} {'named normal' if named else 'diploid'} cells"
    notes = [
        f"{odd.sum():,} bins have unusual depth in the {how}: {_places(depth.bins, odd)}. "
        f"{dead.sum():,} were masked and the rest corrected."
    ]
    depth = replace(
        depth,
        share=share / share.sum(),
        reference=how if depth.reference == "bin widths" else f"{depth.reference} and {how}",
        notes=(*depth.notes, *(notes if odd.any() else ())),
    )
    for rows in chunks(len(depth.ratio)):
        depth.ratio[rows] /= factor
        depth.standardise(rows)
    return depth


def _places(bins: Bins, which: np.ndarray) -> str:
    places = [f"{bins.names[bins.chromosome[i]]}:{bins.start[i] / 1e6:g} Mb" for i in np.flatnonzero(which)[:4]]
    return ", ".join(places) + (" and others" if which.sum() > len(places) else "")


def normalise(counts: Counts, settings: Settings, design: Design, work: Work) -> Depth:
    """Depth ratios, corrected for GC and set against diploid cells if there are any."""
    depth = depth_ratios(counts, settings, design)
    list(work.local().map(partial(correct_gc, depth), chunks(len(depth.ratio), 64)))
    named = np.flatnonzero(np.isin(np.array(counts.cells, object), design.normal_cells) & depth.called)
    if design.normal_cells and not len(named):
        raise InputError("None of the named normal cells has enough reads", remedy="Name others, or lower --min-reads.")
    diploid = named if len(named) else find_diploid(depth)
    if counts.normal is not None and not len(named) and len(diploid) < BESIDE_NORMAL:
        return depth
    return against_diploid(depth, diploid, bool(len(named))) if len(diploid) else depth
