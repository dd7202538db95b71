"""Where the search starts, and which segments it uses (ReMixT supplement, section 1.7)."""

import math

import numpy as np
from scipy.ndimage import maximum_filter

from haplolens.bulk.fitting.inference import fold_variance
from haplolens.bulk.fitting.likelihood import unfolded
from haplolens.bulk.model import BulkSettings, Sample
from haplolens.core.errors import InputError

SHORTEST_SEGMENT, LEAST_GENOTYPED = 10_000, 0.01  # bases; and share of reads that cover a SNP
MODES, LEAST_MODE, MODES_BELOW = 5, 0.01, 0.95
SAME_START = 0.04  # starts whose depths differ by less than this share of a tumour copy converge together
FALLBACK_PURITIES = (0.2, 0.5, 0.8)
FEWEST_SEGMENTS = 10
SCANNED_PURITIES, SCAN_STEP, SCANNED_SEGMENTS = np.linspace(0.1, 1, 37), 0.05, 500
PEAKS, PEAK_SPACING = 4, 7  # the spacing is in steps of the scan
LEAST_NOISE = 0.01  # of the mean depth: a narrower peak would fall between the steps
OFF_LATTICE = 0.002  # the density left for subclonal segments and outliers


def informative(sample: Sample, settings: BulkSettings) -> np.ndarray:
    """(segment, 2) whether the total and the alleles are sound enough to use."""
    segments = sample.segments
    total = segments.length >= min(SHORTEST_SEGMENT, settings.segment_size / 10)
    genotyped = (segments.major + segments.minor) / np.maximum(segments.reads, 1)
    # Sparse SNPs are only suspect where the rest of the sample has them densely.
    least = min(LEAST_GENOTYPED, np.median(genotyped) / 4)
    alleles = total & (segments.major > 0) & (genotyped >= least) & (sample.normal_copies == 2)
    if np.count_nonzero(alleles & (segments.reads > 0)) < FEWEST_SEGMENTS:
        problem = f"Only {np.count_nonzero(alleles & (segments.reads > 0))} segments have both reads and allele counts"
        remedy = f"Purity and ploidy need {FEWEST_SEGMENTS} at least. Give the whole genome, with its SNPs."
        raise InputError(problem, remedy=remedy)
    return np.column_stack([total, alleles])


def _modes(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The centres of k-means, solved exactly by dynamic programming over weighted quantiles."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order]) / weights.sum()
    points = values[order][np.searchsorted(cumulative, np.linspace(0, MODES_BELOW, 400, endpoint=False) + 1e-3)]
    sums, places = np.r_[0, np.cumsum(points)], np.arange(len(points) + 1)
    sizes = places - places[:, None]
    explained = np.where(sizes > 0, (sums - sums[:, None]) ** 2 / np.maximum(sizes, 1), -np.inf)  # (start, end)
    best, sources = explained[0], []
    for _ in range(MODES - 1):
        sources.append((best[:, None] + explained).argmax(axis=0))
        best = (best[:, None] + explained).max(axis=0)
    cuts = [len(points)]
    for source in reversed(sources):
        cuts.insert(0, source[cuts[0]])
    return np.array([part.mean() for part in np.split(points, cuts[:-1]) if len(part) >= LEAST_MODE * len(points)])


def _lattice_peaks(
    depth: np.ndarray, share: np.ndarray, mean: float, settings: BulkSettings
) -> list[tuple[float, float]]:
    """The haploid depths of the normal and the tumour at the best peaks of a scan over purity and ploidy.

    At each point, every segment's two alleles are rounded to whole copies of one clone, and scored by their distance
    from those.
    """
    values = np.column_stack([depth * (1 - share), depth * share])
    noise = np.maximum(np.median(np.abs(np.diff(values, axis=0)), axis=0), LEAST_NOISE * mean)
    values = values[:: math.ceil(len(values) / SCANNED_SEGMENTS)]
    ploidies = np.arange(settings.min_ploidy, settings.max_ploidy + SCAN_STEP / 2, SCAN_STEP)
    dilution = np.zeros((1, 1)) if settings.pure else 1 / SCANNED_PURITIES[:, None] - 1
    tumour = mean / (2 * dilution + ploidies)  # (purity, ploidy)
    normal, scores = tumour * dilution, np.empty(tumour.shape)
    for at in np.ndindex(scores.shape):
        copies = np.rint((values - normal[at]) / tumour[at]).clip(0, settings.max_copies)
        misfit = (((values - normal[at] - copies * tumour[at]) / noise) ** 2).sum(axis=1)
        # A fine lattice lies near everything, so each state is weighted by how often it is used.
        state = (copies @ [settings.max_copies + 1, 1]).astype(int)
        scores[at] = np.log(np.bincount(state)[state] / len(state) * np.exp(-misfit / 2) + OFF_LATTICE).sum()
    peaks = scores == maximum_filter(scores, PEAK_SPACING)
    best = np.argsort(-scores[peaks])[:PEAKS]
    return list(zip(normal[peaks][best], tumour[peaks][best], strict=True))


def starting_depths(sample: Sample, used: np.ndarray, settings: BulkSettings) -> np.ndarray:
    """(start, 2) haploid depths of the normal and of the whole tumour.

    The lowest mode of minor depth is the normal's where the tumour has lost an allele, and another mode lies one or
    two tumour copies above it. That fails without LOH, or when impurity runs the modes together, so a scan adds more.
    """
    segments, alleles = sample.segments, used[:, 1]
    depth, length = segments.depth[alleles], segments.length[alleles]
    share = unfolded(segments.minor_share, fold_variance(sample))[alleles]
    lowest, *others = _modes(depth * share, length)
    mean = np.average(depth, weights=length)
    starts = _lattice_peaks(depth, share, mean, settings)
    starts += [(lowest, (mode - lowest) / copies) for copies in (1, 2) for mode in others]
    ploidy = np.clip(2, settings.min_ploidy, settings.max_ploidy)
    fallback = [np.array([1 - p, p]) * mean / (2 * (1 - p) + ploidy * p) for p in FALLBACK_PURITIES]
    if settings.pure:
        starts = [(0.0, tumour) for _, tumour in starts]
        fallback = [np.array([0, mean / ploidy]) for ploidy in np.linspace(settings.min_ploidy, settings.max_ploidy, 3)]
    distinct: list[np.ndarray] = []
    for normal, tumour in starts:
        start = np.array([max(normal, tumour / 100), tumour])
        in_range = tumour > 0 and settings.min_ploidy <= (mean - 2 * normal) / tumour <= settings.max_ploidy
        if in_range and all(np.abs(start - other).max() > SAME_START * tumour for other in distinct):
            distinct.append(start)
    return np.array(distinct if len(distinct) > 1 else distinct + fallback)


def within_range(sample: Sample, starts: np.ndarray, settings: BulkSettings) -> np.ndarray:
    """(segment,) False where most starts have no state deep enough. One mask for all keeps scores comparable."""
    deepest = np.quantile(2 * starts[:, 0] + (settings.max_copies + 0.25) * starts[:, 1], 0.75)
    return ~(sample.segments.depth > deepest)
