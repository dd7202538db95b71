"""The reads that a flat genome would give each bin, and the bins in which nothing can be expected."""

from typing import NamedTuple

import numpy as np

from haplolens.cells.depth.repeats import Repeats, covered_by, has_mappability_track
from haplolens.cells.result import MASKED
from haplolens.cells.settings import Design, Settings
from haplolens.core.assemblies import detect_build
from haplolens.core.counts import MISSING, Counts
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins, runs_of
from haplolens.core.karyotype import germline_of, sex_chromosomes

DEAD_BELOW = 0.2  # a bin with less than this share of the reference's usual density is mostly gap or repeat
SILENT_BELOW = 0.03  # without a reference, a bin with less than this is empty
FINE_BINS = 1_500_000  # mappability is judged in bins up to this wide; in wider ones it only scales the expectation
SURELY_MAPPABLE = 0.95
SURE_DELETION = 1_000_000  # outside their repeats, human assemblies have no gap this long
# Start and end on X of the pseudoautosomal regions, of which a man has two copies.
PSEUDOAUTOSOMAL = {
    "hg19": ((60_000, 2_699_520), (154_931_043, 155_260_560)),
    "hg38": ((10_000, 2_781_479), (155_701_382, 156_030_895)),
    "hs1": ((0, 2_394_410), (153_925_834, 154_259_566)),
}
PSEUDOAUTOSOMAL_SHARE = 0.15  # of a bin


class Expected(NamedTuple):
    share: np.ndarray  # (bin,) of a flat genome's reads; 0 if masked
    masked: np.ndarray  # (bin,) index into `MASKED`
    notes: tuple[str, ...]


def relative_density(reads: np.ndarray, counts: Counts) -> np.ndarray:
    """Reads over each bin's `extent`, against the usual on the autosomes."""
    density, autosomal = reads / counts.extent, counts.bins.autosomal
    usual = (density > 0) & (autosomal if (density[autosomal] > 0).any() else True)
    return density / np.median(density[usual]) if usual.any() else density


def masked_by(bins: Bins, regions: tuple[tuple[str, int, int], ...]) -> np.ndarray:
    """(bin,) mask of the bins that lie half or more within the regions."""
    return covered_by(bins, regions) >= 0.5


def pseudoautosomal(bins: Bins) -> np.ndarray:
    """(bin,) mask; empty for a genome in which their place is not known."""
    regions = tuple(("X", *span) for span in PSEUDOAUTOSOMAL.get(detect_build(bins), ()))
    return covered_by(bins, regions) >= PSEUDOAUTOSOMAL_SHARE


def expected_share(
    counts: Counts,
    settings: Settings,
    design: Design,
    repeats: Repeats,
    pooled: np.ndarray,
    karyotype: str,
    cells_with_y: bool,
) -> Expected:
    """Each bin's share of a flat genome's reads: by the matched normal, or else by its width and mappability.

    `pooled` holds the cells' summed reads. On Y, these are of the cells that have one, scaled up to all cells.
    """
    bins, none = counts.bins, np.zeros(len(counts.bins), bool)
    mappability = np.ones(len(bins)) if counts.mappability is None else np.nan_to_num(counts.mappability, nan=1.0)
    has_y = cells_with_y or sex_chromosomes(karyotype)[1] > 0
    reasons = {
        "by the user": masked_by(bins, design.masks),
        "no value in any cell": (counts.depth == MISSING).all(axis=0),
        "no cell has this chromosome": bins.on_y & (not has_y),
        "pseudoautosomal": pseudoautosomal(bins) & has_y,
        "low mappability": (mappability <= 0)
        | (mappability < np.where(bins.width <= FINE_BINS, settings.min_mappability, DEAD_BELOW)),
    }
    deleted = none
    if counts.normal is not None:
        expected = counts.normal * 2 / np.maximum(germline_of(bins, karyotype).sum(axis=1), 1)
        reasons["few reads in the normal"] = relative_density(expected, counts) < DEAD_BELOW
    else:
        expected = counts.extent * mappability
        density = relative_density(pooled, counts)
        empty = (density < SILENT_BELOW) & ~np.any(list(reasons.values()), axis=0)
        # Much of a Y that is there attracts no reads all the same.
        deleted = empty & _has_sequence(counts, empty, repeats.sequenced, pooled) & ~(bins.on_y & cells_with_y)
        reasons["a gap or repeat"] = repeats.suspect & empty
        reasons["empty in every cell"] = empty & ~deleted
    usable = ~np.any(list(reasons.values()), axis=0)
    if counts.gc is not None and usable.any() and np.isfinite(counts.gc[usable]).mean() > 0.8:
        reasons["no GC value"] = ~np.isfinite(counts.gc)
    masked = np.select(list(reasons.values()), [MASKED.index(reason) for reason in reasons]).astype(np.int8)
    if masked.all():
        raise InputError("Every bin is masked or empty", remedy="Check the masks, --min-mappability and the normal.")
    unexplained = (masked == MASKED.index("empty in every cell")) & ~bins.on_y
    unexplained[bins.edges[1:] - 1] = False  # a last bin is often a sliver
    notes = _on_empty_bins(bins, deleted & (masked == 0) & ~bins.on_y, unexplained)
    return Expected(expected * (masked == 0) / expected[masked == 0].sum(), masked, notes)


def _has_sequence(counts: Counts, empty: np.ndarray, by_bands: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """(bin,) mask of where reads are known to map, so that an `empty` bin is deleted in every cell."""
    if counts.mappability is not None and has_mappability_track(counts):
        return (counts.mappability > SURELY_MAPPABLE) & (pooled > 0)
    bins, known = counts.bins, np.zeros(len(empty), bool)
    for first, end in runs_of(bins, empty):
        known[first:end] = bins.width[first:end].sum() >= SURE_DELETION and by_bands[first:end].all()
    return known | (by_bands & bins.on_y)


def _on_empty_bins(bins: Bins, deleted: np.ndarray, unexplained: np.ndarray) -> tuple[str, ...]:
    notes = []
    if deleted.any():
        notes.append(
            f"No cell has reads in {bins.places(deleted)}, where the genome has sequence. This is called as a "
            "deletion in every cell. If the reads were filtered out there, mask it with --mask."
        )
    if unexplained.any():
        notes.append(
            f"No cell has reads in {bins.places(unexplained)}. This may be a gap or a deletion in every cell, and was "
            "masked. A matched normal, a few normal cells or a mappability track would settle it."
        )
    return tuple(notes)
