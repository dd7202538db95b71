"""Any set of cells at any ploidy, from a stored result alone, whichever method made it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax, logsumexp

from haplolens.cells.clones.assemble import consensus_of, representatives
from haplolens.cells.copies.cells import Following, call_cells, departures_from
from haplolens.cells.copies.departures import private_events
from haplolens.cells.copies.pools import Pool, Profiles, call_pools
from haplolens.cells.depth.model import Depth
from haplolens.cells.hmm.rows import Genome, Rows, call_phased, chromosomes
from haplolens.cells.methods.outcome import blank_missing
from haplolens.cells.ploidy import pools
from haplolens.cells.ploidy.peaks import GRID_STEP, Candidates, are_alike, candidates, is_peak
from haplolens.cells.result import LOW_READS, OK, REPLICATING, Result, mean_copies
from haplolens.core.numerics import median, spaced
from haplolens.core.work import Work


@dataclass(frozen=True, eq=False)
class Group:
    """Some called cells of a result, taken as one."""

    result: Result
    cells: np.ndarray

    @cached_property
    def depth(self) -> Depth:
        return Depth.of(self.result.evidence, self.result.calls.flag != LOW_READS, ())

    @cached_property
    def members(self) -> np.ndarray:
        """The cells whose reads are pooled: its clean ones, or a sample of them."""
        return spaced(representatives(self.result.calls, self.cells), pools.POOLED_CELLS)

    @cached_property
    def pool(self) -> Pool:
        alleles = self.result.evidence.alleles(self.members)
        return Pool.of(self.members, self.depth, *alleles, None, self.result.calls.noise)

    @cached_property
    def scale(self) -> float:
        return float(np.median(self.result.calls.scale[self.members]))

    @cached_property
    def consensus(self) -> tuple[np.ndarray, np.ndarray]:
        return consensus_of(self.result.calls, self.cells)

    @cached_property
    def ploidy(self) -> float:
        """For one cell or one clone, it is that of cells.tsv or clones.tsv."""
        return float(mean_copies(self.consensus[0][None], self.result.bins)[0])

    @cached_property
    def mean_ratio(self) -> float:
        """Its ploidy over its scale."""
        return float(np.median(self.result.evidence.mean_ratio(self.members)))

    @cached_property
    def curve(self) -> np.ndarray:
        """(point,) the logarithm of its cells' mean posterior."""
        curves = log_softmax(self.result.calls.curves[self.members].astype(float), axis=1)
        return logsumexp(curves, axis=0) - np.log(len(curves))

    @cached_property
    def candidates(self) -> Candidates:
        """One row: its present scale, and the rivals."""
        return candidates(self.result.calls.grid, self.curve[None], np.array([self.scale]))

    def has_scale(self, scale: float) -> bool:
        return bool(are_alike(scale, self.scale, 2 * GRID_STEP))

    def scale_near(self, ploidy: float) -> float:
        """The scale for a ploidy that is asked for: the present one, the best peak near it, or else the exact one."""
        grid, wanted = self.result.calls.grid, ploidy / self.mean_ratio
        if self.has_scale(wanted) or are_alike(ploidy, np.median(self.result.ploidy[self.members]), GRID_STEP):
            return self.scale
        near = is_peak(self.curve[None])[0] & are_alike(grid, wanted)
        near[[0, -1]] = False
        return float(grid[near][self.curve[near].argmax()]) if near.any() else wanted

    def scale_for(self, region: np.ndarray, total: int) -> float:
        """The scale at which the bins of a mask have `total` copies; NaN if they have no depth."""
        level = float(median(self.pool.ratio[region])) if region.any() else np.nan
        return total / level if level > 0 else np.nan


def profiles_at(groups: list[Group], scales: np.ndarray, work: Work) -> Profiles:
    result, pooled = groups[0].result, [group.pool for group in groups]
    return call_pools(pooled, scales, groups[0].depth, result.calls.noise, result.evidence.has_alleles, work)


def call_groups(groups: list[Group], scales: np.ndarray, work: Work) -> tuple[np.ndarray, ...]:
    """Steps 4 and 5 of `joint`, for some groups at given scales.

    Returns their cells, and those cells' totals, copies, confidence and scales.
    """
    result, depth = groups[0].result, groups[0].depth
    evidence = result.evidence
    noise = result.calls.noise
    profiles = profiles_at(groups, scales, work)
    cells = np.concatenate([group.cells for group in groups])
    group_of_cell = np.repeat(np.arange(len(groups)), [len(group.cells) for group in groups])
    ratio, flag = evidence.ratio[cells], result.calls.flag[cells]
    # Each cell's depth is matched to the pooled depth, not to the calls, so that the ploidy that was asked for holds.
    pooled = np.array([group.pool.ratio for group in groups])
    scale = scales[group_of_cell] * pools.factors(ratio, pooled[group_of_cell], depth.weight)
    following = Following(scale, group_of_cell, np.ones(len(cells), int), flag == REPLICATING)

    def chain(rows: Rows, genome: Genome) -> tuple[np.ndarray, np.ndarray]:
        parts = chromosomes(evidence.bins, evidence.germline, evidence.has_alleles)
        return call_phased(ratio, *evidence.alleles(cells), None, parts, rows, genome, work)

    first = call_cells(depth, noise, profiles, cells, following, None, chain)[0]
    clones = [np.flatnonzero((group_of_cell == index) & (flag == OK)) for index in range(len(groups))]
    departures = departures_from(depth, profiles, following, flag == OK, private_events(depth, first, clones))
    copies, confidence = call_cells(depth, noise, profiles, cells, following, departures, chain)
    total = blank_missing(copies, confidence, np.broadcast_to(evidence.usable, ratio.shape), evidence.has_alleles)
    return cells, total, copies, confidence, scale
