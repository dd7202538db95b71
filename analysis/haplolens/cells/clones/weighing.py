"""What each clone's reads say of each stretch of the genome, in units of events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from haplolens.cells.clones.assemble import representatives
from haplolens.cells.focal.profiles import Refined
from haplolens.cells.result import Calls, Clones, Evidence
from haplolens.core.numerics import spaced
from haplolens.phylogeny.distance import MAX_COPIES

POOLED_CELLS = 200
RESAMPLES = 100
EVENT_COST = 12.0  # log-likelihood: clones were told apart by these same reads, which flatters their differences
DEPTH_BIAS, IMBALANCE_BIAS = 0.04, 0.05  # what no number of cells averages away
RETAINED_SPREAD = 0.2  # between stretches, of the share of the imbalance that phase errors leave
# A copy's worth of a stretch weighs at least an event for so many bases. It weighs at most so many events and one for
# so many bases: a small stretch may be an event of its own, but cannot break up one that its relatives share.
LEAST_PER_BASE, MOST, MOST_PER_BASE = 1 / 2000e6, 1.25, 1 / 10e6


@dataclass(frozen=True, eq=False)
class Weights:
    """Axes are (sample, clone, stretch). Sample 0 is of the cells as they are, and the others are resampled,
    each with a bias of its own."""

    called: np.ndarray  # (clone, stretch, haplotype)
    width: np.ndarray  # (stretch,)
    depth: np.ndarray  # in copies
    imbalance: np.ndarray  # B's reads less A's, over both
    depth_precision: np.ndarray  # (clone, stretch)
    imbalance_precision: np.ndarray
    retained: np.ndarray  # (stretch,) share of the imbalance that phase errors leave
    measured: bool  # whether there are reads to weigh; without them the calls stand

    @classmethod
    def of(cls, evidence: Evidence, calls: Calls, clones: Clones, profiles: Refined, first: np.ndarray) -> Weights:
        """Stretches begin at the bins `first` of some `profiles`."""
        width, generator, called = (
            profiles.bins.width.astype(float),
            np.random.default_rng(0),
            profiles.copies[:, first],
        )
        part = (width / evidence.bins.width[profiles.wide]).astype(np.float32)  # of the cells' bin
        depth, imbalance = np.zeros((2, RESAMPLES + 1, *called.shape[:2]), np.float32)
        precision = np.zeros((2, *called.shape[:2]), np.float32)
        for clone, total in enumerate(called.sum(axis=2)):
            cells = spaced(representatives(calls, np.flatnonzero(clones.of_cell == clone)), POOLED_CELLS)
            # In and beside a focal event, every cell stands for the clone's pooled reads, whose noise is added below.
            at, pooled = np.ix_(cells, profiles.wide), profiles.pooled[clone]
            copies = evidence.ratio[at] * calls.scale[cells, None]
            copies[:, pooled] = profiles.depth[clone, pooled]
            reads = np.array([evidence.a[at] * part, evidence.b[at] * part])
            reads[:, :, pooled] = profiles.reads[clone, pooled].T[:, None] / len(cells)
            a, b = np.add.reduceat(reads, first, 2, float)
            narrow = (
                np.add.reduceat(pooled * np.nan_to_num(profiles.variance[clone]) * width**2, first)
                / np.add.reduceat(width, first) ** 2
            )
            seen = np.add.reduceat(np.isfinite(copies) * width, first, axis=1)
            level = np.add.reduceat(np.nan_to_num(copies) * width, first, axis=1) / np.maximum(seen, 1)
            level = np.where(seen > 0, level, total)
            drawn = generator.multinomial(len(cells), np.full(len(cells), 1 / len(cells)), RESAMPLES)
            drawn = np.r_[np.ones((1, len(cells))), drawn]
            depth[:, clone] = drawn @ level / len(cells)
            imbalance[:, clone] = drawn @ (b - a) / np.maximum(drawn @ (a + b), 1)
            sizes = np.maximum(DEPTH_BIAS * np.maximum(total, 2), np.sqrt(narrow)), IMBALANCE_BIAS
            counting = 0, 1 / ((a + b).sum(axis=0) + 1e-9)
            for signal_precision, means, bias, more in zip(precision, (depth, imbalance), sizes, counting, strict=True):
                signal_precision[clone] = 1 / (means[1:, clone].var(axis=0) + bias**2 + more)
                means[1:, clone] += bias * generator.standard_normal((RESAMPLES, len(total)))
        measured = bool(evidence.a.any() if evidence.has_alleles else evidence.reads.any())
        full = (called[..., -1] - called[..., 0]) / np.maximum(called.sum(axis=2), 1)
        usual, sensitivity = 1 - 2 * calls.noise.loh_error, precision[1] * full
        retained = ((sensitivity * imbalance[0]).sum(axis=0) + usual / RETAINED_SPREAD**2) / (
            (sensitivity * full).sum(axis=0) + RETAINED_SPREAD**-2
        )
        retained = retained.clip(0, 1)
        return cls(
            called=called,
            width=np.add.reduceat(width, first),
            depth=depth,
            imbalance=imbalance,
            depth_precision=precision[0],
            imbalance_precision=precision[1],
            retained=retained,
            measured=measured,
        )

    def misfit(self, copies: np.ndarray, sample: int | slice, clones: np.ndarray | slice, span: slice) -> np.ndarray:
        """(..., clone, stretch) of some (..., clone, stretch, haplotype) copies."""
        total = copies.sum(axis=-1)
        expected = self.retained[span] * (copies[..., -1] - copies[..., 0]) / np.maximum(total, 1)
        squares = (self.depth[sample][..., clones, span] - total) ** 2 * self.depth_precision[clones, span]
        squares += (self.imbalance[sample][..., clones, span] - expected) ** 2 * self.imbalance_precision[clones, span]
        return squares / (2 * EVENT_COST)

    def costs(self) -> np.ndarray:
        """(clone, stretch, A's copies, B's copies) cost of each state beyond that of the call, for `reconciled`."""
        top, haplotypes, every = MAX_COPIES + 1, self.called.shape[2], slice(None)
        costs = np.empty((*self.called.shape[:2], top, top if haplotypes == 2 else 1), np.float32)
        misfit_of_call, capped = self.misfit(self.called, 0, every, every), np.minimum(self.called, MAX_COPIES)
        for a, b in np.ndindex(costs.shape[2:]):
            state = np.array([a, b][:haplotypes])
            copies = np.where(state == capped, self.called, state)
            lead = self.misfit(copies, 0, every, every) - misfit_of_call if self.measured else np.inf
            apart = np.abs(state - capped).sum(axis=2)
            limits = LEAST_PER_BASE * self.width * apart, (MOST + MOST_PER_BASE * self.width) * apart
            costs[:, :, a, b] = np.clip(lead, *limits)
        return costs
