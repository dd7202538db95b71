"""Depth, BAF and quality figures of any set of cells, pooled for plots and summaries."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import consensus_of, lone_tumour_cells, representatives
from haplolens.cells.clones.history import evolution_of
from haplolens.cells.focal.pooling import pooled
from haplolens.cells.result import Result
from haplolens.core.counts import MISSING, Alleles, Counts
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks, median, spaced

# A larger selection is represented by evenly spaced cells. That leaves a thousand or more, whose mean is exact to
# the eye, and keeps a click under a tenth of a second.
POOLED_VALUES, POOLED_CELLS = 6_000_000, 1_000
GC_GROUPS = 20


@dataclass(frozen=True, eq=False)
class PooledSelection:
    """Arrays are per bin, and NaN or MISSING where there is nothing to say."""

    bins: Bins
    cells: np.ndarray  # the called cells that were pooled
    thinned: bool  # they stand for a larger set
    depth: np.ndarray  # mean depth in copies
    baf: np.ndarray  # haplotype B's share of the allele reads
    total: np.ndarray  # the most frequent call, as a clone's is found
    copies: np.ndarray  # (bin, haplotype)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def pool(result: Result, cells: np.ndarray) -> PooledSelection:
    evidence, calls = result.evidence, result.calls
    called = cells[np.isfinite(calls.scale[cells])]
    cells = spaced(called, max(POOLED_CELLS, POOLED_VALUES // len(result.bins)))
    ratio = evidence.ratio[cells]
    absent = np.isnan(ratio)
    ratio[absent] = 0
    depth = _share(calls.scale[cells].astype(np.float32) @ ratio, len(cells) - absent.sum(axis=0))
    a, b = (reads[cells].sum(axis=0, dtype=np.int64) for reads in (evidence.a, evidence.b))
    total = np.full(len(result.bins), MISSING)
    copies = np.full((len(result.bins), 2), MISSING)
    if len(called):
        total[:], copies[:] = consensus_of(calls, called)
    return PooledSelection(
        bins=result.bins,
        cells=cells,
        thinned=len(cells) < len(called),
        depth=depth,
        baf=_share(b, a + b),
        total=total,
        copies=copies,
    )


def in_stored_bins(result: Result, selection: PooledSelection) -> PooledSelection:
    """The same cells in the stored bins. A clone's focal calls show if it has most of the cells."""
    assert result.stored is not None
    if not len(selection.cells):
        return selection
    bins, focal = result.stored.reach.bins, evolution_of(result).focal
    wide = result.bins.locate(bins.chromosome, bins.start)
    total = np.where(wide >= 0, selection.total[wide], MISSING)
    copies = selection.copies[wide]
    reads = pooled(result.stored, result.evidence, representatives(result.calls, selection.cells))
    depth = np.where(total == MISSING, np.nan, reads.ratio)
    depth = depth * np.nanmean(selection.depth[wide][np.isfinite(depth)]) / np.nanmean(depth)
    sizes = np.bincount(result.clones.of_cell[selection.cells] + 1, minlength=2)[1:]
    if focal is not None and 2 * sizes.max() > len(selection.cells):
        for call in focal[focal["clone"] == result.clones.names[sizes.argmax()]].itertuples():
            inside = bins.overlapping(call.chromosome, call.start, call.end)
            total[inside], copies[inside] = call.total, MISSING if call.b == MISSING else (call.total - call.b, call.b)
    return replace(
        selection, bins=bins, depth=depth, baf=_share(reads.b, reads.a + reads.b), total=total, copies=copies
    )


def block_baf(
    result: Result, alleles: Alleles, cells: np.ndarray, first: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pooled BAF and reads of the blocks from `first` to `end`, oriented as the calls are."""
    entries = [np.empty(0, np.int64)]
    for cell in spaced(cells, POOLED_CELLS):
        low, high = alleles.offsets[cell : cell + 2]
        entries.append(np.arange(*(low + np.searchsorted(alleles.block[low:high], np.array([first, end], np.int32)))))
    in_window = np.concatenate(entries)
    a, b = (
        np.bincount(alleles.block[in_window] - first, reads[in_window], end - first) for reads in (alleles.a, alleles.b)
    )
    return _share(np.where(result.evidence.flipped[first:end], a, b), a + b), a + b


def gc_bias(result: Result, counts: Counts, most: int = 60) -> pd.DataFrame | None:
    """Depth per called copy against GC, for some cells: `cell`, `gc`, `before` and `after` correction."""
    evidence = result.evidence
    if evidence.gc is None:
        return None
    gc = evidence.gc
    home = result.bins.locate(counts.bins.chromosome, counts.bins.middle)
    width = np.bincount(home[home >= 0], counts.bins.width[home >= 0], len(gc))
    usable = evidence.usable & np.isfinite(gc) & (width > 0)
    if usable.sum() < 2 * GC_GROUPS:
        return None
    group = np.searchsorted(np.quantile(gc[usable], np.linspace(0, 1, GC_GROUPS + 1)[1:-1]), gc)
    cells = spaced(np.flatnonzero(np.isfinite(result.calls.scale)), most)
    raw = np.array([np.bincount(home[home >= 0], counts.depth[cell, home >= 0].clip(0), len(gc)) for cell in cells])
    total = np.where(usable & (result.calls.total[cells] > 0), result.calls.total[cells], np.nan)
    groups = [usable & (group == index) for index in np.unique(group[usable])]
    table = {
        "cell": cells.repeat(len(groups)),
        "gc": np.tile([np.median(gc[members]) for members in groups], len(cells)),
    }
    for name, depth in (("before", _share(raw, width)), ("after", evidence.ratio[cells])):
        curves = np.stack([median((depth / total)[:, members]) for members in groups], axis=1)
        table[name] = _share(curves, median(curves)[:, None]).ravel()
    return pd.DataFrame(table)


def overview(result: Result) -> dict[str, float]:
    """`purity`; the tumour cells' median `ploidy`, the `lowest` and `highest` of all but a tenth at either end, and the
    share of those in clones that is `doubled`."""
    clones, tumour = result.clones, tumour_cells(result)
    ploidies = result.ploidy[tumour if tumour.any() else np.isfinite(result.ploidy)]
    doubled = result.evolution.doublings[result.evolution.leaf] > 0 if result.evolution else clones.sizes < 0
    judged = tumour.sum() + clones.sizes[clones.normal].sum()
    return {
        "purity": tumour.sum() / judged if judged else np.nan,
        "ploidy": float(np.nanmedian(ploidies)) if len(ploidies) else np.nan,
        "lowest": float(np.quantile(ploidies, 0.1)) if len(ploidies) else np.nan,
        "highest": float(np.quantile(ploidies, 0.9)) if len(ploidies) else np.nan,
        "doubled": clones.sizes[doubled].sum() / max(1, clones.sizes[~clones.normal].sum()),
    }


def tumour_cells(result: Result) -> np.ndarray:
    """(cell,) mask of those in tumour clones, and those in no clone that have an event. Doublets are neither."""
    lone = lone_tumour_cells(result.evidence, result.calls, result.clones, result.excluded)
    return np.r_[~result.clones.normal, False][result.clones.of_cell] | lone


def snp_coverage(counts: Counts) -> float:
    """The share of the bins in which some cell has an allele read."""
    if counts.alleles is None:
        return 0.0
    blocks = counts.alleles.blocks
    seen = np.zeros(len(blocks), bool)
    for rows in chunks(len(counts.cells)):
        with counts.alleles.reading(rows) as (_, block, _, _):
            seen[block] = True
    bins = counts.bins.locate(blocks.chromosome[seen], blocks.start[seen])
    return len(np.unique(bins[bins >= 0])) / len(counts.bins)


def diploid_cells(result: Result) -> list[str]:
    """The cells of the clones that have the germline's genome."""
    normal = np.r_[result.clones.normal, False][result.clones.of_cell]
    if not normal.any():
        raise InputError("This run has no clone of diploid cells", remedy="Mark some cells as normal in the dashboard.")
    return [cell for cell, is_normal in zip(result.evidence.cells, normal, strict=True) if is_normal]
