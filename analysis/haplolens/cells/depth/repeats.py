"""Where an assembly's reads are hard to place, by its cytobands."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.core.annotation import GAP_STAINS
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.core.counts import Counts
from haplolens.core.genome import Bins

HUMAN = ("hg19", "hg38", "hs1")
# The human bands with megabases of segmental duplication: those around centromeres, and the hotspots of recurrent
# rearrangement (Bailey et al. 2002, Science 297:1003). A name stands for all of its sub-bands. Those of them
# that stain as variable heterochromatin, such as CCNE1's, have been sequenced and are no gaps.
DUPLICATED_BANDS = {
    "1": ("p36.33", "p36.21", "p12", "p11", "q21.1", "q21.2"),
    "2": ("p11", "q11", "q13", "q21.1"),
    "3": ("q11.2",),
    "5": ("q13.1", "q13.2"),
    "7": ("p11", "q11"),
    "8": ("p23.1",),
    "9": ("p13.1", "p12", "p11", "q13", "q21.11"),
    "10": ("q11",),
    "14": ("q11", "q32.33"),
    "15": ("q11", "q13", "q25.2"),
    "16": ("p13.1", "p12", "p11"),
    "17": ("p11",),
    "18": ("p11.21",),
    "19": ("p12", "q12"),
    "21": ("q11",),
    "22": ("q11.1", "q11.21"),
}


class Repeats(NamedTuple):
    """(bin,) masks. Nothing is in any of them in a genome whose bands are not known."""

    gaps: np.ndarray  # it touches a centromere or another band of gaps and satellites
    suspect: np.ndarray  # it is in `gaps`; or it touches a duplicated band, and no track says how mappable it is
    sequenced: np.ndarray  # it lies wholly in other bands


def covered_by(bins: Bins, regions: tuple[tuple[str, int, int], ...]) -> np.ndarray:
    """(bin,) share that lies within the regions, which may overlap."""
    covered = np.zeros(len(bins))
    counted_up_to: dict[int, int] = {}
    chromosomes = bins.index_of([name for name, _, _ in regions]).tolist()
    for chromosome, (start, end) in sorted(zip(chromosomes, (region[1:] for region in regions), strict=True)):
        if chromosome >= 0:
            start = max(start, counted_up_to.get(chromosome, 0))
            span = slice(*bins.edges[chromosome : chromosome + 2])
            overlap = np.minimum(bins.end[span], end) - np.maximum(bins.start[span], start)
            covered[span] += np.maximum(overlap, 0)
            counted_up_to[chromosome] = max(start, end)
    return covered / bins.width


def has_mappability_track(counts: Counts) -> bool:
    """What a FASTA gives is no such track: it only counts the bases that are not N, and so is 1 in most bins."""
    return counts.mappability is not None and np.median(np.nan_to_num(counts.mappability, nan=1.0)) < 1


def _classes_of_bands(bins: Bins) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The cytobands' places, and masks of those that are gaps and of those that are duplicated."""
    build = detect_build(bins)
    bands = load_annotation(build).bands
    duplicated = DUPLICATED_BANDS if build in HUMAN else {}
    named = zip(bands["chromosome"], bands["band"], strict=True)
    is_duplicated = np.array([band.startswith(duplicated.get(name, ())) for name, band in named], bool)
    is_gap = (bands["stain"].isin(GAP_STAINS) & ~(is_duplicated & (bands["stain"] == "gvar"))).to_numpy()
    return bands[["chromosome", "start", "end"]], is_gap, is_duplicated


def repeats_of(counts: Counts) -> Repeats:
    places, is_gap, is_duplicated = _classes_of_bands(counts.bins)
    is_suspect = is_gap if has_mappability_track(counts) else is_gap | is_duplicated
    gaps, suspect, others = (
        covered_by(counts.bins, tuple(places[which].itertuples(index=False)))
        for which in (is_gap, is_suspect, ~is_suspect)
    )
    return Repeats(gaps > 0, suspect > 0, others >= 1)


def unsequenced(bins: Bins) -> np.ndarray:
    """(bin,) mask of those that lie wholly in bands of gaps and satellites, such as the short arm of chromosome 21."""
    places, is_gap, _ = _classes_of_bands(bins)
    return covered_by(bins, tuple(places[is_gap].itertuples(index=False))) >= 1
