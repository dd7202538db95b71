"""The copy numbers of groups of cells at given scales, and the priors under which single cells are then called."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from haplolens.cells.alleles import hmm, sweep
from haplolens.cells.depth import noise
from haplolens.cells.ploidy.pools import shrinkage, tempering
from haplolens.cells.result import Noise
from haplolens.core.genome import Bins
from haplolens.core.numerics import median
from haplolens.core.work import Work

SHARED_SPREAD = 0.03  # relative bias of a bin's depth that all cells share, at the least
CLONE_EVENTS = 50.0  # events expected in a tumour genome, and so the odds of one at any bin
CLONE_PER_COPY, CELL_PER_COPY = 0.4, 0.08
EVENT_LENGTHS = 50.0  # the genome is about this many typical events long
POOLED_TRUST = 0.7  # cells that were phased by each other are not quite independent witnesses
DOUBLED_FROM = (3.0, 6.5)  # a genome of such a ploidy has most likely doubled once, or twice
RARE_LEVEL = 0.005  # a level of `hmm.KEPT` that fewer of the bins have is left out


@dataclass(frozen=True, eq=False)
class Pool:
    """(bin,) evidence of some cells together."""

    members: np.ndarray
    ratio: np.ndarray
    signed: np.ndarray
    information: np.ndarray
    unsigned: np.ndarray  # (4, bin)
    relative: float  # as in `sweep.Rows`, for the pooled ratio
    counting: float

    @classmethod
    def of(
        cls, members: np.ndarray, ratio: np.ndarray, signed: np.ndarray, information: np.ndarray,
        unsigned: np.ndarray | None, reads: np.ndarray, cells: Noise,
    ) -> Pool:  # fmt: skip
        """`ratio`, `signed` and `information` are (member, bin); `reads` and `cells` cover all cells."""
        trust = tempering(information, cells.dispersion[members]) * (POOLED_TRUST if len(members) > 1 else 1)
        inflation, shrink = cells.inflation[members], shrinkage(len(members))
        return cls(
            members,
            median(ratio, axis=0),
            (trust * signed).sum(axis=0),
            (trust * information).sum(axis=0),
            np.zeros((4, ratio.shape[1])) if unsigned is None else unsigned,
            shrink * float(np.median(cells.depth[members] ** 2 * inflation)),
            shrink * float(np.median(inflation / noise.reads_for_noise(reads[members]))),
        )


def cell_prior(events: np.ndarray, usable_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """`leave` and `per_copy` of cells that are expected to have so many `events` of their own."""
    return np.minimum(events / max(usable_bins, 300), 0.05), np.full(len(events), CELL_PER_COPY)


def event_prior(usable_bins: int) -> hmm.Prior:
    """The prior of a genome about which nothing is known but its baseline."""
    return hmm.Prior(
        min(CLONE_EVENTS / usable_bins, 0.1), min(EVENT_LENGTHS / usable_bins, 0.15), CLONE_PER_COPY, False
    )


def baselines(germline: np.ndarray) -> np.ndarray:
    """(3, bin, haplotype): the germline, doubled once, and doubled twice."""
    return np.stack([germline * 2**doublings for doublings in range(3)]).astype(np.int8)


def baseline_of(scale: np.ndarray) -> np.ndarray:
    return np.searchsorted(DOUBLED_FROM, scale)


def at_levels(kept: np.ndarray) -> np.ndarray:
    """(bin, level) weights that are all on the level nearest to each bin's `kept` share of its imbalance."""
    return np.eye(len(hmm.KEPT))[np.abs(kept[:, None] - hmm.KEPT).argmin(axis=1)]


def call_pools(
    pools: list[Pool], scales: np.ndarray, bins: Bins, share: np.ndarray, germline: np.ndarray, has_alleles: bool,
    bin_noise: np.ndarray, work: Work,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """(pool, bin, haplotype) copies, and the (bin,) share of the imbalance that phase errors have left.

    The two are fitted in turn. Masked bins get the state of their neighbours.
    """
    ratio, signed, information, unsigned = (
        np.array([getattr(pool, name) for pool in pools]) for name in ("ratio", "signed", "information", "unsigned")
    )
    nearest = np.rint(ratio * scales[:, None]) / scales[:, None]
    spread, inflation = noise.depth_noise(noise.depth_residuals(ratio, nearest), np.zeros(ratio.shape), bins)
    relative = np.maximum(np.array([pool.relative for pool in pools]) + SHARED_SPREAD**2, spread**2 * inflation)
    prior, ones = event_prior(int(np.count_nonzero(share))), np.ones(len(pools))
    depth = ones > 0, np.asarray(scales, float), relative, np.array([pool.counting for pool in pools])
    rows = sweep.Rows(*depth, 0 * ones, 0 * ones, baseline_of(scales), prior.leave * ones, prior.per_copy * ones)
    parts, profiles = sweep.chromosomes(bins, germline, has_alleles), baselines(germline)
    weights = 0.5 ** np.arange(1, len(hmm.KEPT) + 1).clip(max=4)
    for _ in range(3 if has_alleles else 1):
        levels = np.tile(weights * (weights > RARE_LEVEL), (len(bins), 1))
        genome = sweep.Genome(share, bin_noise, levels, profiles, np.zeros(profiles.shape[:2], np.float32), 0, prior)
        copies = sweep.call_phased(ratio, signed, information, unsigned, parts, rows, genome, work)[0]
        weights, kept = _fit_kept(signed, information, noise.imbalance_of(copies, 1), weights)
        rows = rows._replace(
            dispersion=np.nan_to_num(noise.dispersion(signed, information, noise.imbalance_of(copies, kept), bins))
        )
    return copies, kept


def _fit_kept(
    signed: np.ndarray, information: np.ndarray, expected: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By EM: the share of the bins at each level of `hmm.KEPT`, and each bin's expected level."""
    precision = (information * expected**2).sum(axis=0)
    telling = precision > 1
    seen = (signed * expected).sum(axis=0)[telling] / precision[telling]
    size = (information * np.abs(expected)).sum(axis=0)[telling] / precision[telling]
    variance = 1 / precision[telling] + (sweep.SHARED_BIAS * size) ** 2
    fits, odds = (1 + (seen[:, None] - hmm.KEPT) ** 2 / (hmm.TAILS * variance[:, None])) ** -4, np.empty(0)
    for _ in range(20):
        odds = fits * weights / (fits @ weights)[:, None]
        weights = (odds.sum(axis=0) + weights) / (len(odds) + weights.sum())
    kept = np.full(len(telling), weights @ hmm.KEPT)
    kept[telling] = odds @ hmm.KEPT
    return weights, kept
