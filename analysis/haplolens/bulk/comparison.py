"""A bulk solution against the pseudobulk of single cells, by the measures of the SIGNALS supplement."""

from dataclasses import dataclass

import numpy as np

from haplolens.bulk.model import Sample, Solution
from haplolens.cells.result import Result
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins

LOH_BELOW = 0.25  # mean copies of the minor allele: lost in three cells of four
FEWEST_BINS = 3


@dataclass(frozen=True, eq=False)
class Comparison:
    """On the single cells' bins that both measured. The first axis of each array is (bulk, cells)."""

    bins: Bins
    total: np.ndarray  # (2, bin) mean copies in tumour cells
    minor: np.ndarray  # (2, bin) NaN without alleles
    baf: np.ndarray  # (2, bin) the minor allele's observed share in tumour cells
    caveat: str = ""

    @property
    def ploidy(self) -> np.ndarray:
        return np.average(self.total, axis=1, weights=self.bins.width)

    @property
    def loh(self) -> np.ndarray:
        """Share of the autosomes."""
        width = self.bins.width * (np.isfinite(self.minor).all(axis=0) & self.bins.autosomal)
        return (self.minor < LOH_BELOW) @ width / width.sum() if width.any() else np.full(2, np.nan)

    @property
    def baf_correlation(self) -> float:
        both = self.baf[:, np.isfinite(self.baf).all(axis=0)]
        return float(np.corrcoef(both)[0, 1]) if both.shape[1] >= FEWEST_BINS and both.std(axis=1).all() else np.nan


def compare(sample: Sample, solution: Solution, cells: Result) -> Comparison:
    """Put a bulk solution and the mean of a run's tumour clones on the cells' bins."""
    bins, clones, segments = cells.bins, cells.clones, sample.segments
    if clones.normal.all():
        raise InputError("The single-cell run has no tumour clone", remedy="Curate its clones first.")

    def pooled(values: np.ndarray) -> np.ndarray:
        weight = np.where(values == MISSING, 0, (clones.sizes * ~clones.normal)[:, None])
        return (weight * values).sum(axis=0) / np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)

    tumour = np.r_[~clones.normal, False][clones.of_cell]
    a, b = (reads[tumour].sum(axis=0, dtype=np.int64) for reads in (cells.evidence.a, cells.evidence.b))
    of_cells = (
        pooled(clones.total),
        pooled(clones.copies.min(axis=2)),
        np.minimum(a, b) / np.where(a + b, a + b, np.nan),
    )

    # Whichever side is finer is looked up in the other.
    into_bins = bins.locate(bins.index_of(segments.bins.names)[segments.bins.chromosome], segments.bins.middle)
    into_segments = segments.bins.locate(segments.bins.index_of(bins.names)[bins.chromosome], bins.middle)

    def projected(values: np.ndarray) -> np.ndarray:
        known = (into_bins >= 0) & np.isfinite(values)
        weight, total = (np.bincount(into_bins[known], (segments.length * v)[known], len(bins)) for v in (1, values))
        return np.where(weight > 0, total / np.maximum(weight, 1e-9), np.r_[values, np.nan][into_segments])

    raw = solution.raw_copies(sample)
    raw_baf = (raw[:, 1] / np.where(raw.sum(axis=1) > LOH_BELOW, raw.sum(axis=1), np.nan)).clip(0, 0.5)
    of_bulk = map(projected, (solution.mean_copies.sum(axis=1), solution.mean_copies[:, 1], raw_baf))
    total, minor, baf = (np.array(pair) for pair in zip(of_bulk, of_cells, strict=True))
    both = np.isfinite(total).all(axis=0)
    if both.sum() < FEWEST_BINS:
        problem = (
            f"The bulk sample ({listing(segments.bins.names)}) and the cells ({listing(bins.names)}) share no region"
        )
        raise InputError(problem, remedy="Choose runs of the same genome.")
    return Comparison(bins.take(both), total[:, both], minor[:, both], baf[:, both])
