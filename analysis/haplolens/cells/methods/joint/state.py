"""The records that the steps of `joint` pass to each other. Arrays are (cell,) unless they say otherwise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from haplolens.cells.alleles.phase import Blocks
from haplolens.cells.alleles.sweep import Voters, WorkingCalls, sweep
from haplolens.cells.alleles.unsigned import pooled_unsigned, unsigned_of_cells
from haplolens.cells.copies.cells import Following
from haplolens.cells.copies.departures import Departures
from haplolens.cells.copies.pools import Profiles
from haplolens.cells.depth import noise
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.hmm.rows import Genome, Rows
from haplolens.cells.ploidy import posterior
from haplolens.cells.ploidy.peaks import scale_grid
from haplolens.cells.result import LOW_READS, REPLICATING, Noise
from haplolens.cells.settings import Settings
from haplolens.core.numerics import chunks, spaced
from haplolens.core.work import Work

BLOCK_MARGIN = 0.02  # added to the measured overdispersion within blocks, so that it cannot pass for imbalance
NEAR_BALANCE = 0.15  # squared imbalance below which a bin serves to measure overdispersion


@dataclass(frozen=True, eq=False)
class Sample:
    """The inputs of one analysis: the normalised depth and allele counts of all its cells, and the settings."""

    depth: Depth
    blocks: Blocks | None
    has_alleles: bool  # if so, but `blocks` is None, then they are known only as sums by bin
    settings: Settings
    work: Work

    @cached_property
    def grid(self) -> np.ndarray:
        return scale_grid(*self.limits)

    @property
    def limits(self) -> tuple[float, float]:
        return self.settings.min_ploidy, self.settings.max_ploidy

    def unsigned(self, members: np.ndarray, block_dispersion: np.ndarray) -> np.ndarray:
        """(4, bin) sums of the phase-free imbalance of some cells taken as one."""
        if self.blocks is None:
            return np.zeros((4, len(self.depth.bins)))
        return pooled_unsigned(self.blocks, len(self.depth.bins), members, block_dispersion)

    def each_unsigned(self, cells: slice, view: Overview, block_dispersion: np.ndarray) -> np.ndarray:
        """(cell, 4, wide bin) sums of the phase-free imbalance of each of some cells alone."""
        if self.blocks is None:
            return np.zeros((cells.stop - cells.start, 4, len(view.bins)))
        return unsigned_of_cells(self.blocks, view.first, cells, block_dispersion)

    def with_block_dispersion(self, measured: Noise, view: Overview, squared: np.ndarray) -> Noise:
        """Add the overdispersion of the reads within a block to a record of noise.

        It is how far the phase-free estimate exceeds the true (cell, wide bin) `squared` imbalance, in nearly balanced
        bins.
        """
        excess = pairs = 0.0
        used = np.empty(0) if self.blocks is None else self.blocks.bin[self.blocks.bin >= 0]
        if len(np.unique(used)) < len(used):  # otherwise a block is a bin, and varies like one
            for cell in spaced(self.depth.among(self.depth.called), 40):
                sums = view.sum(self.unsigned(np.array([cell]), np.zeros(len(squared))))
                near = squared[cell] < NEAR_BALANCE
                excess += (sums[0] - sums[1] * squared[cell])[near].sum()
                pairs += sums[1][near].sum()
        shared = np.clip(excess / pairs + BLOCK_MARGIN, 0, noise.MOST_DISPERSION) if pairs > 0 else 0
        return replace(measured, block_dispersion=np.maximum(measured.dispersion, shared))


@dataclass(frozen=True, eq=False)
class Matches:
    """Groups of cells, and the group that each cell is nearest to, before any ploidy is known."""

    groups: list[np.ndarray]  # by falling size
    depth: np.ndarray  # (group, wide bin) pooled ratio
    imbalance: np.ndarray  # (group, wide bin)
    nearest: np.ndarray  # index of a group
    replicating: np.ndarray  # bool


@dataclass(frozen=True, eq=False)
class PloidyEvidence:
    """The evidence on the groups' and the cells' scales. A narrower range needs only a new choice from it."""

    pooled: list[np.ndarray]  # the cells that stand for each group
    groups: posterior.ScaleEvidence
    cells: posterior.ScaleEvidence
    flag: np.ndarray  # index into FLAGS
    most_imbalanced: int  # the group with the most allelic imbalance, which shows best what phase errors have done
    by_depth: np.ndarray  # (point,) that group's curve from depth alone, to warn if depth and alleles disagree

    def posterior(self) -> np.ndarray:
        """(cell, point) log posterior of each cell's scale, which a result stores as `Calls.curves`."""
        groups = posterior.of_groups(self.groups)
        batches = map(self.cells.take, chunks(len(self.flag)))
        curves = np.concatenate([posterior.given_relatives(cells, groups[cells.relative]) for cells in batches])
        curves[self.flag == LOW_READS] = np.nan
        return curves


@dataclass(frozen=True, eq=False)
class Placement:
    """The scale that was chosen for each cell, and the profile that it is called against."""

    flag: np.ndarray
    scale: np.ndarray
    group: np.ndarray  # the one that it is nearest to
    multiple: np.ndarray  # 1 or 2: that group's profile times this; 0: the germline, doubled if the scale needs it

    @property
    def following(self) -> Following:
        return Following(self.scale, self.group, self.multiple, self.flag == REPLICATING)


@dataclass(frozen=True, eq=False)
class JointFit:
    """The fitted model: noise, ploidy curves and clone profiles. Another ploidy range or wider bins start from it."""

    reads: np.ndarray  # in usable bins
    noise: Noise
    roughness: np.ndarray  # `WindowNoise.depth`
    ploidies: PloidyEvidence
    scales: np.ndarray  # (group,)
    profiles: Profiles
    fitted: np.ndarray  # the scale at which a cell's depth best matches its group's profile
    departures: Departures
    notes: tuple[str, ...]  # on the depth


def sweep_cells(
    sample: Sample,
    state: WorkingCalls,
    model: tuple[Rows, Genome],
    measured: Noise,
    visited: np.ndarray,
    stage: str,
    call: bool = True,
) -> None:
    """Phase and call the cells of the mask `visited` in `state`."""
    depth = sample.depth
    voters = Voters(depth.called, measured.block_dispersion.astype(float), depth.among(visited & depth.called))
    sweep(state, sample.blocks, depth, *model, voters, sample.work, stage, call)


def orient_cells(sample: Sample, state: WorkingCalls, voters: np.ndarray) -> np.ndarray:
    """Orient the haplotypes by the cells of a mask. Returns the mask of the bins swapped."""
    return state.orient(spaced(sample.depth.among(voters & sample.has_alleles)), sample.depth.bins, sample.blocks)
