"""What the steps of `joint` take and give. Arrays are (cell,) unless they say otherwise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from haplolens.cells.alleles.phase import Blocks
from haplolens.cells.alleles.sweep import Genome, Rows, Swept, own_unsigned, pooled_unsigned, sweep
from haplolens.cells.depth import noise
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.ploidy.choice import Candidates, scale_grid
from haplolens.cells.ploidy.lattice import Flaws
from haplolens.cells.ploidy.model import PloidyModel
from haplolens.cells.result import Noise
from haplolens.cells.settings import Settings
from haplolens.core.numerics import spaced
from haplolens.core.work import Work

BLOCK_MARGIN = 0.02  # added to the measured overdispersion within blocks, lest it pass for imbalance
NEAR_BALANCE = 0.15  # squared imbalance


@dataclass(frozen=True, eq=False)
class Sample:
    """What is given."""

    depth: Depth
    blocks: Blocks | None
    settings: Settings
    model: PloidyModel
    work: Work

    @cached_property
    def germline(self) -> np.ndarray:
        return self.depth.germline

    @cached_property
    def grid(self) -> np.ndarray:
        return scale_grid(self.settings.min_ploidy, self.settings.max_ploidy)

    @property
    def has_alleles(self) -> bool:
        return self.blocks is not None

    def unsigned(self, members: np.ndarray, noises: Noises, pooled: bool = True) -> np.ndarray:
        """(4, bin) sums of the phase-free imbalance of some cells taken as one; or (cell, 4, bin), of each."""
        if self.blocks is None:
            return np.zeros((*(() if pooled else members.shape), 4, len(self.depth.bins)))
        alleles = self.blocks.alleles
        counts = alleles.offsets, alleles.block, alleles.a, alleles.b
        summed = pooled_unsigned if pooled else own_unsigned
        return summed(*counts, self.blocks.bin, len(self.depth.bins), members, noises.block_dispersion)


@dataclass(frozen=True, eq=False)
class Noises:
    narrow: Noise  # in the bins of the analysis
    wide: Noise  # in the overview's
    block_dispersion: np.ndarray

    def with_block_dispersion(self, sample: Sample, view: Overview, squared: np.ndarray) -> Noises:
        """From how far the phase-free imbalance exceeds the true (cell, wide bin) `squared` one, near balance."""
        assert sample.blocks is not None
        excess = pairs = 0.0
        used = sample.blocks.bin[sample.blocks.bin >= 0]
        if len(np.unique(used)) < len(used):  # otherwise a block is a bin, and varies like one
            binomial = replace(self, block_dispersion=np.zeros(len(squared)))
            for cell in spaced(np.flatnonzero(sample.depth.called), 40):
                sums, near = view.sum(sample.unsigned(np.array([cell]), binomial)), squared[cell] < NEAR_BALANCE
                excess += (sums[0] - sums[1] * squared[cell])[near].sum()
                pairs += sums[1][near].sum()
        shared = np.clip(excess / pairs + BLOCK_MARGIN, 0, noise.MOST_DISPERSION) if pairs > 0 else 0
        return replace(self, block_dispersion=np.maximum(self.narrow.dispersion, shared))


@dataclass(frozen=True, eq=False)
class Matches:
    """Each cell beside the group that it is nearest to, before any ploidy is known."""

    groups: list[np.ndarray]  # by falling size
    depth: np.ndarray  # (group, wide bin) pooled ratio
    imbalance: np.ndarray  # (group, wide bin)
    nearest: np.ndarray
    replicating: np.ndarray


@dataclass(frozen=True, eq=False)
class Profiles:
    """A row for each group."""

    copies: np.ndarray  # (group, bin, haplotype)
    curves: np.ndarray  # (group, point)
    scales: np.ndarray
    imbalance: np.ndarray  # see `pools.imbalance_size`
    kept: np.ndarray  # (bin,) share of the imbalance that phase errors have left
    flaws: Flaws
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Placement:
    flag: np.ndarray
    scale: np.ndarray
    group: np.ndarray  # the one that it is nearest to
    multiple: np.ndarray  # 1 or 2: it is called against that group's profile times this; 0: against a bare baseline
    stray: np.ndarray  # relative spread of its segments about whole copy numbers
    curves: np.ndarray  # (cell, point)
    candidates: list[Candidates]  # of each called cell


def sweep_cells(
    sample: Sample, state: Swept, rows: Rows, noises: Noises, genome: Genome, voters: np.ndarray, stage: str,
    call: bool = True,
) -> None:  # fmt: skip
    """Phase and call every cell in `state`, then orient the haplotypes by the `voters`."""
    depth = sample.depth
    rows = rows._replace(active=depth.called, block_dispersion=noises.block_dispersion.astype(float))
    sweep(state, sample.blocks, depth.ratio, depth.bins, sample.germline, rows, genome, sample.work, stage, call)
    state.orient(spaced(np.flatnonzero(voters & call & sample.has_alleles)), depth.bins, sample.blocks)
