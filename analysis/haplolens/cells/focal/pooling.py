"""Reads pooled in the stored bins, and corrected by the caller's own reach."""

from dataclasses import replace
from hashlib import sha256

import numpy as np

from haplolens.cells.depth.bias import correct_bias
from haplolens.cells.depth.binning import with_spans
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.depth.repeats import repeats_of
from haplolens.cells.focal.model import PooledReads, Reach, StoredBins
from haplolens.cells.result import LOW_READS, OK, Calls, Evidence
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import MISSING, Counts
from haplolens.core.numerics import by_content, median, spaced
from haplolens.core.runs.mapping import release
from haplolens.core.work import Work

POOLED_CELLS = 100  # more add little, since what is left is bias that they share
PARTS = 9  # a pool's depth is the median of so many parts of it, so that one cell's own event is not the clone's
KEPT_POOLS = 320  # in memory; more than a tree has clones


def _summed(counts: Counts, cells: np.ndarray, parts: int) -> np.ndarray:
    """(part, stored bin) reads of some cells, in up to so many parts. NaN where none of a part's cells has a value."""
    sums = []
    for part in np.array_split(cells, min(parts, len(cells))):
        depth = counts.depth[np.sort(part)]
        reads = np.maximum(depth, 0)
        of_cell = reads.sum(axis=1, dtype=np.float32)
        seen = of_cell @ (depth != MISSING) / max(of_cell.sum(), 1)
        sums.append(reads.sum(axis=0) / np.where(seen > 0, seen, np.nan))
    release(counts.depth)
    return np.array(sums)


def find_reach(counts: Counts, evidence: Evidence, calls: Calls, settings: Settings, design: Design) -> Reach:
    """Normalise the stored bins as the cells' bins were, with small pools of like cells in place of single ones."""
    reference = None if evidence.details is None else evidence.details.cells
    is_normal = np.isin(np.arange(len(calls.flag)), () if reference is None else reference)
    clean = calls.flag == OK if (calls.flag == OK).any() else calls.flag != LOW_READS
    tumour, normal = (
        by_content(calls.scale, calls.total, np.flatnonzero(mask)) for mask in (clean & ~is_normal, is_normal)
    )
    tumour = tumour[np.argsort(calls.group[tumour], kind="stable")]
    sums = [
        _summed(counts, spaced(cells, 2 * POOLED_CELLS), parts) if len(cells) else np.empty((0, len(counts.bins)))
        for cells, parts in ((normal, PARTS), (tumour, 2 * PARTS))
    ]
    depth = np.nan_to_num(np.concatenate(sums), nan=MISSING).clip(max=2**31 - 1).round().astype(np.int32)
    names = tuple(map(str, range(len(depth))))
    pools = with_spans(replace(counts, cells=names, depth=depth, alleles=None, samples=None, given=None))
    settings = replace(settings, min_reads=1, karyotype=evidence.karyotype or None)
    found = normalise(pools, settings, replace(design, normal_cells=names[: len(sums[0])]), Work(1))
    has_reference = bool(is_normal.any()) or counts.normal is not None
    return Reach(
        bins=counts.bins,
        share=found.share,
        patterns=found.patterns,
        suspect=repeats_of(pools).suspect,
        has_reference=has_reference,
    )


def pool_name(cells: np.ndarray) -> str:
    return sha256(np.sort(cells).astype(np.int64).tobytes()).hexdigest()[:16]


def pooled(stored: StoredBins, evidence: Evidence, cells: np.ndarray) -> PooledReads:
    name = pool_name(cells)
    if (pool := stored.pools.pop(name, None)) is None:
        sample = spaced(by_content(evidence.reads, evidence.a, cells), POOLED_CELLS)
        pool = _pool(stored.counts(), stored.reach, evidence.flipped, sample)
    stored.pools[name] = pool
    for stale in list(stored.pools)[:-KEPT_POOLS]:
        stored.pools.pop(stale, None)
    return pool


def _pool(counts: Counts, reach: Reach, flipped: np.ndarray, cells: np.ndarray) -> PooledReads:
    """Pool some cells' counts: the median depth of PARTS parts, corrected for bias, and the phased allele reads."""
    sums = _summed(counts, cells, PARTS)
    parts = sums / np.where(reach.share > 0, reach.share, np.nan) / np.fmax(np.nansum(sums, axis=1), 1)[:, None]
    ratio = median(parts, axis=0)[None].astype(np.float32)
    reads = int(np.nansum(sums))
    depth = Depth(
        bins=reach.bins,
        called=np.ones(1, bool),
        reads=np.array([reads]),
        share=reach.share,
        ratio=ratio,
        patterns=reach.patterns,
    )
    correct_bias(depth, slice(None))
    a, b = np.zeros((2, len(reach.bins)), np.int32)
    if counts.alleles is not None:
        blocks = counts.alleles.blocks
        by_block = np.array(counts.alleles.pooled(cells))
        home = reach.bins.locate(blocks.chromosome, blocks.start)
        phased = np.where(flipped, by_block[::-1], by_block)[:, home >= 0]
        a[:], b[:] = (np.bincount(home[home >= 0], reads, len(reach.bins)) for reads in phased)
    return PooledReads(ratio[0], a, b, reads)
