"""Any set of cells at any ploidy, from a stored result alone, whichever method made it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from haplolens.cells.clones.assemble import representatives
from haplolens.cells.copies.cells import CELL_EVENTS, Following, cell_model
from haplolens.cells.copies.pools import Pool, Profiles, call_pools
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import WindowNoise, in_windows, of_cells, reads_for_noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.hmm.rows import call_phased, chromosomes
from haplolens.cells.methods.outcome import blank_missing
from haplolens.cells.ploidy import pools
from haplolens.cells.ploidy.choice import scale_grid
from haplolens.cells.ploidy.model import DEFAULT_MODEL
from haplolens.cells.result import LOW_READS, REPLICATING, Result
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.numerics import median, spaced
from haplolens.core.work import Work

SNAP_WITHIN = 0.12  # a ploidy that is asked for moves to a peak of the score this near to it, relatively
GRID = scale_grid(LOWEST_PLOIDY, HIGHEST_PLOIDY)


@dataclass(frozen=True, eq=False)
class Group:
    """Some called cells of a result, taken as one."""

    result: Result
    cells: np.ndarray

    @cached_property
    def depth(self) -> Depth:
        return Depth.of(self.result.evidence, self.result.calls.flag != LOW_READS, ())

    @cached_property
    def pool(self) -> Pool:
        members = spaced(representatives(self.result.calls, self.cells), pools.POOLED_CELLS)
        return Pool.of(members, self.depth, *self.result.evidence.alleles(members), None, self.result.calls.noise)

    @cached_property
    def _overview(self) -> tuple[Overview, WindowNoise]:
        """Of the pooled cells alone."""
        members, depth = self.pool.members, self.depth
        depth = replace(depth, reads=reads_for_noise(depth.reads[members]), ratio=depth.ratio[members])
        view = Overview.of(depth, *self.result.evidence.alleles(members))
        return view, in_windows(of_cells(self.result.calls.noise, members), view)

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


def profiles_at(groups: list[Group], scales: np.ndarray, work: Work) -> Profiles:
    result, pooled = groups[0].result, [group.pool for group in groups]
    return call_pools(pooled, scales, groups[0].depth, result.calls.noise, result.evidence.has_alleles, work)


def recall(groups: list[Group], scales: np.ndarray, work: Work) -> tuple[np.ndarray, ...]:
    """Call each group's cells against its profile at its scale.

    Returns the cells, and their totals, copies, confidence and scales.
    """
    result = groups[0].result
    evidence, noise = result.evidence, result.calls.noise
    profiles = profiles_at(groups, scales, work)
    cells = np.concatenate([group.cells for group in groups])
    own = np.repeat(np.arange(len(groups)), [len(group.cells) for group in groups])
    ratio, weight = evidence.ratio[cells], evidence.bins.width * evidence.usable
    # Each cell is laid on the pooled depth, not on the calls, so that the ploidy that was asked for holds.
    pooled = np.array([group.pool.ratio * scale for group, scale in zip(groups, scales, strict=True)])
    scale = pools.fit_scales(ratio, np.nan_to_num(pooled)[own], weight)
    scale = np.where(np.isfinite(scale), scale, scales[own])
    replicating = result.calls.flag[cells] == REPLICATING
    following = Following(scale, own, np.ones(len(cells), int), np.full(len(cells), CELL_EVENTS), replicating)
    model = cell_model(groups[0].depth, noise, profiles, cells, following, None)
    parts = chromosomes(evidence.bins, evidence.germline, evidence.has_alleles)
    copies, confidence = call_phased(ratio, *evidence.alleles(cells), None, parts, *model, work)
    total = blank_missing(copies, confidence, np.broadcast_to(evidence.usable, ratio.shape), evidence.has_alleles)
    return cells, total, copies, confidence, scale
