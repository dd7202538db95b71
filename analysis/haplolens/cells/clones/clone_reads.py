"""Each clone's depth and imbalance in each stretch of the genome, with resamples of its cells.

A stretch is a run of bins in which no clone has a breakpoint. Misfit is a negative log-likelihood in units of one
event's cost, so that parsimony can trade the reads against events.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from haplolens.cells.clones.assemble import representatives
from haplolens.cells.depth.noise import imbalance_of
from haplolens.cells.focal.profiles import Refined
from haplolens.cells.result import Calls, Clones, Evidence
from haplolens.core.numerics import spaced
from haplolens.phylogeny.distance import COPY_CAP

RESAMPLED_CELLS = 200  # of a clone, at most
RESAMPLES = 100
EVENT_COST = 12.0  # log-likelihood. It is high because these same reads told the clones apart
DEPTH_BIAS, IMBALANCE_BIAS = 0.04, 0.05  # relative depth and imbalance that no number of cells averages away
RETAINED_SPREAD = 0.2  # between stretches, of the share of the imbalance that phase errors leave
# The cost of changing a clone's call by one copy has a floor, in events per base, and a ceiling of MOST events plus so
# many per base. So a short stretch may be a clone's private event, but cannot break up one that its relatives share.
LEAST_PER_BASE, MOST, MOST_PER_BASE = 1 / 2000e6, 1.25, 1 / 10e6


@dataclass(frozen=True, eq=False)
class CloneReads:
    """Axes are (resample, clone, stretch).

    Resample 0 is of the cells as they are. Each of the others draws the cells with replacement, and adds a random bias.
    """

    called: np.ndarray  # (clone, stretch, haplotype)
    width: np.ndarray  # (stretch,)
    depth: np.ndarray  # in copies
    imbalance: np.ndarray  # B's reads less A's, over both
    depth_precision: np.ndarray  # (clone, stretch)
    imbalance_precision: np.ndarray
    retained: np.ndarray  # (stretch,) share of the imbalance that phase errors leave
    measured: bool  # whether there are reads to weigh; without them the calls stand

    @classmethod
    def of(cls, evidence: Evidence, calls: Calls, clones: Clones, profiles: Refined, first: np.ndarray) -> CloneReads:
        """Stretches begin at the bins `first` of some `profiles`."""
        generator = np.random.default_rng(0)
        called = profiles.copies[:, first]
        depth, imbalance = np.zeros((2, RESAMPLES + 1, *called.shape[:2]), np.float32)
        depth_precision, imbalance_precision = np.zeros((2, *called.shape[:2]), np.float32)
        for clone, total in enumerate(called.sum(axis=2)):
            cells = spaced(representatives(calls, np.flatnonzero(clones.of_cell == clone)), RESAMPLED_CELLS)
            level, a, b, focal_spread = _by_stretch(evidence, calls, profiles, clone, cells, first)
            level = np.where(np.isnan(level), total, level)
            drawn = generator.multinomial(len(cells), np.full(len(cells), 1 / len(cells)), RESAMPLES)
            drawn = np.r_[np.ones((1, len(cells))), drawn]  # (sample, cell) times that each is drawn
            depth[:, clone] = drawn @ level / len(cells)
            imbalance[:, clone] = drawn @ (b - a) / np.maximum(drawn @ (a + b), 1)

            depth_bias = np.maximum(DEPTH_BIAS * np.maximum(total, 2), focal_spread)
            counting = 1 / ((a + b).sum(axis=0) + 1e-9)
            depth_precision[clone] = 1 / (depth[1:, clone].var(axis=0) + depth_bias**2)
            imbalance_precision[clone] = 1 / (imbalance[1:, clone].var(axis=0) + IMBALANCE_BIAS**2 + counting)
            depth[1:, clone] += depth_bias * generator.standard_normal((RESAMPLES, len(total)))
            imbalance[1:, clone] += IMBALANCE_BIAS * generator.standard_normal((RESAMPLES, len(total)))

        # The retained share is the slope of the seen imbalance against the called one, shrunk towards the usual share.
        expected = imbalance_of(called, 1.0)
        weight = imbalance_precision * expected
        usual = 1 - 2 * calls.noise.loh_error
        numerator = (weight * imbalance[0]).sum(axis=0) + usual / RETAINED_SPREAD**2
        denominator = (weight * expected).sum(axis=0) + RETAINED_SPREAD**-2
        return cls(
            called=called,
            width=np.add.reduceat(profiles.bins.width.astype(float), first),
            depth=depth,
            imbalance=imbalance,
            depth_precision=depth_precision,
            imbalance_precision=imbalance_precision,
            retained=(numerator / denominator).clip(0, 1),
            measured=bool(evidence.a.any() if evidence.has_alleles else evidence.reads.any()),
        )

    def misfit(self, copies: np.ndarray, resample: int | slice, clones: np.ndarray | slice, span: slice) -> np.ndarray:
        """(..., clone, stretch) misfit of some (..., clone, stretch, haplotype) copies.

        It is the chi-square of depth plus that of imbalance, over 2 * EVENT_COST.
        """
        depth_gap = self.depth[resample][..., clones, span] - copies.sum(axis=-1)
        imbalance_gap = self.imbalance[resample][..., clones, span] - imbalance_of(copies, self.retained[span])
        squares = depth_gap**2 * self.depth_precision[clones, span]
        squares += imbalance_gap**2 * self.imbalance_precision[clones, span]
        return squares / (2 * EVENT_COST)

    def costs(self) -> np.ndarray:
        """(clone, stretch, A's copies, B's copies) cost of each state beyond that of the call, for `reconciled`."""
        states = COPY_CAP + 1
        haplotypes = self.called.shape[2]
        every = slice(None)
        costs = np.empty((*self.called.shape[:2], states, states if haplotypes == 2 else 1), np.float32)
        misfit_of_call = self.misfit(self.called, 0, every, every)
        capped = np.minimum(self.called, COPY_CAP)
        for a, b in np.ndindex(costs.shape[2:]):
            state = np.array([a, b][:haplotypes])
            copies = np.where(state == capped, self.called, state)
            added = self.misfit(copies, 0, every, every) - misfit_of_call if self.measured else np.inf
            apart = np.abs(state - capped).sum(axis=2)
            limits = LEAST_PER_BASE * self.width * apart, (MOST + MOST_PER_BASE * self.width) * apart
            costs[:, :, a, b] = np.clip(added, *limits)
        return costs


def _by_stretch(
    evidence: Evidence, calls: Calls, profiles: Refined, clone: int, cells: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For some cells of a clone, the (cell, stretch) mean depth in copies, or NaN, and the reads of A and of B.

    In and beside a focal event, every cell stands for the clone's pooled reads, which resampling cannot vary. So the
    last array is the (stretch,) standard error of the depth that comes from those.
    """
    width = profiles.bins.width.astype(float)
    part_of_bin = (width / evidence.bins.width[profiles.wide]).astype(np.float32)
    at = np.ix_(cells, profiles.wide)
    pooled = profiles.pooled[clone]

    copies = evidence.ratio[at] * calls.scale[cells, None]
    copies[:, pooled] = profiles.depth[clone, pooled]
    seen = np.add.reduceat(np.isfinite(copies) * width, first, axis=1)
    level = np.add.reduceat(np.nan_to_num(copies) * width, first, axis=1) / np.where(seen > 0, seen, np.nan)

    reads = np.array([evidence.a[at] * part_of_bin, evidence.b[at] * part_of_bin])
    reads[:, :, pooled] = profiles.reads[clone, pooled].T[:, None] / len(cells)
    a, b = np.add.reduceat(reads, first, axis=2, dtype=float)

    variance = np.add.reduceat(pooled * np.nan_to_num(profiles.variance[clone]) * width**2, first)
    return level, a, b, np.sqrt(variance / np.add.reduceat(width, first) ** 2)
