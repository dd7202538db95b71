"""What the stages of `joint` pass on to each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from haplolens.calling import noise, ploidy
from haplolens.calling.binning import chunks
from haplolens.calling.normalise import Depth, spaced
from haplolens.calling.overview import Overview
from haplolens.calling.phase import Blocks
from haplolens.calling.sweep import Genome, Rows, Swept, pooled_unsigned, sweep
from haplolens.model.result import LOW_READS, OK, Noise, germline_of
from haplolens.model.settings import Settings
from haplolens.model.work import Work

CELL_EVENTS = 1.0  # events by which a cell is expected to differ from its group, before any are counted
BLOCK_MARGIN = 0.02  # added to the measured overdispersion within blocks, lest it pass for imbalance
NEAR_BALANCE = 0.15  # squared imbalance


class Analysis:
    """Arrays are (cell,) unless they say otherwise."""

    view: Overview
    profiles: np.ndarray  # (pool, bin, haplotype)
    pool_curves: np.ndarray  # (pool, point)
    pool_copies: np.ndarray  # (pool, wide bin) pooled depth in copies, not rounded
    pool_scales: np.ndarray  # (pool,)

    def __init__(self, depth: Depth, blocks: Blocks | None, settings: Settings, work: Work) -> None:
        cells, bins = depth.ratio.shape
        self.depth, self.blocks, self.settings, self.work = depth, blocks, settings, work
        self.germline = germline_of(depth.bins, depth.sex)
        self.grid = ploidy.scale_grid(settings.min_ploidy, settings.max_ploidy)
        self.state = Swept.start(cells, bins, blocks)
        self.block_dispersion = np.full(cells, noise.USUAL_DISPERSION)
        self.noise = Noise(np.ones(cells), np.ones(cells), self.block_dispersion, noise.USUAL_LOH_ERROR, np.ones(bins))
        self.wide_noise = self.noise  # the same for the overview's bins
        self.flag = np.where(depth.called, OK, LOW_READS).astype(np.int8)
        self.scale = np.full(cells, 2.0)
        self.group = np.zeros(cells, np.int32)  # the pool whose profile it is nearest to
        self.follows = depth.called.copy()  # it has that pool's ploidy, and is called against its profile
        self.events = np.full(cells, CELL_EVENTS)  # how many events of its own it is expected to have

    @property
    def clean(self) -> np.ndarray:
        return self.flag == OK

    @property
    def has_alleles(self) -> bool:
        return self.blocks is not None

    def look(self) -> None:
        """Bring the overview up to date."""
        self.view = Overview.of(self.depth, self.state.signed, self.state.information)

    def sweep(
        self,
        stage: str,
        genome: Genome,
        profile: np.ndarray,
        leave: np.ndarray,
        per_copy: np.ndarray,
        call: bool = True,
    ) -> np.ndarray:
        """Phase and call every cell, then orient the haplotypes. Returns the mask of bins that this swapped."""
        depth = self.depth
        rows = Rows.of(self.noise, depth.reads, np.arange(len(leave)), self.scale, profile, leave, per_copy)
        rows = rows._replace(active=depth.called, block_dispersion=self.block_dispersion.astype(float))
        sweep(self.state, self.blocks, depth.ratio, depth.bins, self.germline, rows, genome, self.work, stage, call)
        return self.state.orient(spaced(np.flatnonzero(self.clean & call & self.has_alleles)), depth.bins, self.blocks)

    def vote_as_profiles(self) -> None:
        """Replace the blind first guesses, which know no totals, by each cell's profile."""
        for rows in chunks(len(self.group)):
            self.state.copies[rows] = self.profiles[self.group[rows]]

    def unsigned(self, members: np.ndarray) -> np.ndarray:
        """(4, bin) sums of the phase-free imbalance of some cells taken as one."""
        if self.blocks is None:
            return np.zeros((4, len(self.depth.bins)))
        alleles = self.blocks.alleles
        counts = alleles.offsets, alleles.block, alleles.a, alleles.b
        return pooled_unsigned(*counts, self.blocks.bin, len(self.depth.bins), members, self.block_dispersion)

    def widen(self, sums: np.ndarray) -> np.ndarray:
        return np.add.reduceat(sums, self.view.first, axis=-1)

    def measure_wide_depth(self, residual: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Set each cell's depth noise in the overview. Returns the (cell, wide bin) relative variance from counting."""
        counting = self.view.counting / np.maximum(expected, 0.1)
        inflation = noise.towards_typical(noise.inflation(residual, self.view.bins), self.clean)
        self.wide_noise = replace(self.wide_noise, depth=noise.depth_spread(residual, counting), inflation=inflation)
        return counting

    def measure_block_dispersion(self, squared: np.ndarray) -> None:
        """From how far the phase-free imbalance exceeds the true (cell, wide bin) `squared` one, near balance."""
        assert self.blocks is not None
        excess = pairs = 0.0
        used = self.blocks.bin[self.blocks.bin >= 0]
        if len(np.unique(used)) < len(used):  # otherwise a block is a bin, and varies like one
            self.block_dispersion = np.zeros(len(self.flag))
            for cell in spaced(np.flatnonzero(self.depth.called), 40):
                sums, near = self.widen(self.unsigned(np.array([cell]))), squared[cell] < NEAR_BALANCE
                excess += (sums[0] - sums[1] * squared[cell])[near].sum()
                pairs += sums[1][near].sum()
        shared = np.clip(excess / pairs + BLOCK_MARGIN, 0, noise.MOST_DISPERSION) if pairs > 0 else 0
        self.block_dispersion = np.maximum(self.noise.dispersion, shared)
