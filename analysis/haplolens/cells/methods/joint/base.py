"""The base analysis: a whole run of `joint`, from which those with a narrower ploidy range or wider bins are derived.

A fresh run is derived in the same way as a rerun, so the two cannot differ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from haplolens.cells.depth.binning import analysis_size, first_bins
from haplolens.cells.methods.joint.state import JointFit
from haplolens.cells.methods.outcome import Called
from haplolens.cells.settings import Settings
from haplolens.core.advice import round_up, select_cells
from haplolens.core.counts import Counts

MOST_BINS, USUAL_BINS = 32_000, 6_500  # of a base analysis: bins of 100 kb and of 500 kb, in a human genome
FEWEST_READS = 30  # of the median cell in a bin of the base analysis


@dataclass(frozen=True, eq=False)
class BaseAnalysis:
    """A full analysis at the usual settings."""

    settings: Settings
    called: Called
    joint_fit: JointFit


FindBase = Callable[[Settings], BaseAnalysis | None]  # given its `base_settings`


def base_settings(counts: Counts, settings: Settings) -> Settings:
    """The settings of the base analysis for some `settings`.

    It has the default ploidy range, unless a wider one is asked for. It has the counts' own bins, or about 500 kb if
    those are too many, provided that the bins asked for are sums of them.
    """
    usual = Settings()
    low = min(settings.min_ploidy, usual.min_ploidy)
    high = max(settings.max_ploidy, usual.max_ploidy)
    base = replace(
        settings, min_ploidy=low, max_ploidy=high, clone_distance=None, min_clone_size=None, clones=None, bin_size=None
    )
    if settings.bin_size is None or not counts.reads.any():
        return replace(base, bin_size=settings.bin_size)

    def first_of(chosen: Settings) -> np.ndarray:
        size = analysis_size(counts, chosen)
        return np.arange(len(counts.bins)) if size is None else first_bins(counts.bins, size)

    bins_with_enough_reads = np.median(counts.reads[select_cells(counts.reads, None)[0]]) / FEWEST_READS
    if len(first_of(base)) > min(MOST_BINS, bins_with_enough_reads):
        size = max(
            counts.bins.width.sum() / min(USUAL_BINS, bins_with_enough_reads), np.median(counts.bins.width), 10_000
        )
        base = replace(base, bin_size=min(round_up(size), settings.bin_size))
    nested = np.isin(first_of(settings), first_of(base)).all()
    return base if nested else replace(base, bin_size=settings.bin_size)
