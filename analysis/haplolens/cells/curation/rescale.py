"""Any set of cells at any ploidy, from a stored result alone, whichever method made it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from haplolens.cells.alleles import sweep
from haplolens.cells.alleles.profiles import Pool, at_levels, call_pools, cell_prior, event_prior
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import reads_for_noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.outcome import blank_missing
from haplolens.cells.ploidy import pools
from haplolens.cells.ploidy.choice import scale_grid
from haplolens.cells.ploidy.model import DEFAULT_MODEL
from haplolens.cells.result import OK, Noise, Result
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.numerics import median, spaced
from haplolens.core.work import Work

SNAP_WITHIN = 0.12  # a ploidy that is asked for moves to a peak of the score this near to it, relatively
EDITED_EVENTS = 3.0  # expected of a cell that is called again after an edit
GRID = scale_grid(LOWEST_PLOIDY, HIGHEST_PLOIDY)


@dataclass(frozen=True, eq=False)
class Group:
    """Some called cells of a result, taken as one."""

    result: Result
    cells: np.ndarray

    @cached_property
    def pool(self) -> Pool:
        evidence, calls = self.result.evidence, self.result.calls
        clean = self.cells[calls.flag[self.cells] == OK]
        members = spaced(clean if len(clean) else self.cells, pools.POOLED_CELLS)
        return Pool.of(
            members, evidence.ratio[members], *_alleles(self.result, members), None, evidence.reads, calls.noise
        )

    @cached_property
    def _overview(self) -> tuple[Overview, Noise]:
        """Of the pooled cells alone."""
        evidence, noise, members = self.result.evidence, self.result.calls.noise, self.pool.members
        reads, everyone = reads_for_noise(evidence.reads[members]), np.ones(len(members), bool)
        depth = Depth(evidence.bins, everyone, reads, evidence.share, evidence.ratio[members])
        view = Overview.of(depth, *_alleles(self.result, members))
        # Over a wide bin the noise that lasts along the genome stays, and the rest averages out.
        merged = len(evidence.bins) / len(view.bins)
        lasting = np.minimum(noise.inflation[members], merged)
        spread, inflation = noise.depth[members] * np.sqrt(lasting / merged), noise.inflation[members] / lasting
        wide = Noise(spread, inflation, noise.dispersion[members], noise.loh_error, np.ones(len(view.bins)))
        return view, wide

    @cached_property
    def segments(self) -> np.ndarray:
        view, wide = self._overview
        return pools.pooled_segments(view, np.arange(len(view.ratio)), wide, np.zeros((4, len(view.bins))))

    @cached_property
    def curve(self) -> np.ndarray:
        """(point,) score of each ploidy in GRID."""
        view, wide = self._overview
        differences = pools.own_differences(view, np.arange(len(view.ratio)), wide)
        return DEFAULT_MODEL.score_group(self.segments, differences, GRID, self.result.evidence.has_alleles).curve

    def snapped(self, wanted: float) -> float:
        """The best-fitting scale near a ploidy; the ploidy itself if no peak of the score is near."""
        near = np.flatnonzero(np.abs(np.log(GRID / wanted)) <= SNAP_WITHIN)
        best = near[self.curve[near].argmax()]
        return wanted if best in (near[0], near[-1]) else float(GRID[best])

    def scale_for(self, region: np.ndarray, total: int) -> float:
        """The scale at which the bins of a mask have `total` copies; NaN if they have no depth."""
        level = float(median(self.pool.ratio[region])) if region.any() else np.nan
        return total / level if level > 0 else np.nan


def _alleles(result: Result, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = (reads[cells].astype(np.float32) for reads in (result.evidence.a, result.evidence.b))
    return b - a, b + a


def profiles_at(groups: list[Group], scales: np.ndarray, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """See `call_pools`."""
    evidence, noise = groups[0].result.evidence, groups[0].result.calls.noise
    shared = evidence.bins, evidence.share, evidence.germline, evidence.has_alleles
    return call_pools([group.pool for group in groups], scales, *shared, noise.bins, work)


def recall(groups: list[Group], scales: np.ndarray, work: Work) -> tuple[np.ndarray, ...]:
    """Call each group's cells against its profile at its scale.

    Returns the cells, and their totals, copies, confidence and scales.
    """
    result = groups[0].result
    evidence, noise = result.evidence, result.calls.noise
    profiles, kept = profiles_at(groups, scales, work)
    cells = np.concatenate([group.cells for group in groups])
    own = np.repeat(np.arange(len(groups)), [len(group.cells) for group in groups])
    ratio, weight = evidence.ratio[cells], evidence.bins.width * evidence.usable
    # Each cell is laid on the pooled depth, not on the calls, so that the ploidy that was asked for holds.
    pooled = np.array([group.pool.ratio * scale for group, scale in zip(groups, scales, strict=True)])
    scale = pools.fit_scales(ratio, np.nan_to_num(pooled)[own], weight)
    scale = np.where(np.isfinite(scale), scale, scales[own])
    usable = int(evidence.usable.sum())
    rows = sweep.Rows.of(
        noise, evidence.reads, cells, scale, own, *cell_prior(np.full(len(cells), EDITED_EVENTS), usable)
    )
    breaks = np.zeros(profiles.shape[:2], np.float32)
    genome = sweep.Genome(evidence.share, noise.bins, at_levels(kept), profiles, breaks, 0, event_prior(usable))
    parts = sweep.chromosomes(evidence.bins, evidence.germline, evidence.has_alleles)
    copies, confidence = sweep.call_phased(ratio, *_alleles(result, cells), None, parts, rows, genome, work)
    total = blank_missing(copies, confidence, np.broadcast_to(evidence.usable, ratio.shape), evidence.has_alleles)
    return cells, total, copies, confidence, scale
