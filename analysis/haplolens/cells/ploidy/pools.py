"""Like cells taken as one: their pooled evidence, its ploidy, and its copy numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from haplolens.cells.alleles import hmm, sweep
from haplolens.cells.depth.noise import reads_for_noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.ploidy import lattice
from haplolens.cells.result import Noise
from haplolens.core.genome import Bins
from haplolens.core.numerics import MAD_TO_VARIANCE, MEDIAN_EFFICIENCY, median, weighted_median
from haplolens.core.work import Work

POOLED_CELLS = 300  # more cells add nothing: what is left is bias that they share
SHARED_SPREAD = 0.04  # relative bias of a bin's depth that all cells share
PHASING_BIAS = 0.7  # times the LOH error: badly phased blocks shift a bin's imbalance unpredictably
CLONE_EVENTS = 50.0  # events expected in a tumour genome, and so the odds of one at any bin
CLONE_PER_COPY = 0.4
CELL_PER_COPY = 0.08
EDITED_EVENTS = 3.0  # expected of a cell that is called again after an edit
EVENT_LENGTHS = 50.0  # the genome is about this many typical events long
FEW_EVENTS = 0.005  # variance of copy number below which a profile has no events to share
POOLED_TRUST = 0.7  # cells that were phased by each other are not quite independent witnesses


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
        unsigned: np.ndarray | None, reads: np.ndarray, noise: Noise,
    ) -> Pool:  # fmt: skip
        """`ratio`, `signed` and `information` are (member, bin); `reads` and `noise` cover all cells."""
        kept = tempering(information, noise.dispersion[members])
        kept *= POOLED_TRUST if len(members) > 1 else 1
        shrink = (MEDIAN_EFFICIENCY if len(members) > 2 else 1) / len(members)
        inflation = noise.inflation[members]
        return cls(
            members,
            median(ratio, axis=0),
            (kept * signed).sum(axis=0),
            (kept * information).sum(axis=0),
            np.zeros((4, ratio.shape[1])) if unsigned is None else unsigned,
            shrink * float(np.median(noise.depth[members] ** 2 * inflation)),
            shrink * float(np.median(inflation / reads_for_noise(reads[members]))),
        )


def tempering(information: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """(cell, bin) share of allelic information that survives each cell's overdispersion."""
    return 1 / (1 + dispersion[:, None].astype(np.float32) * np.maximum(information - 1, 0))


def pooled_segments(view: Overview, members: np.ndarray, noise: Noise, unsigned: np.ndarray) -> np.ndarray:
    """`lattice.segments` of some cells. `noise` and the (4, wide bin) `unsigned` sums are in the overview's bins."""
    ratios, count = view.ratio[members], len(members)
    ratio = median(ratios, axis=0)
    level = np.maximum(np.nan_to_num(ratio), 0.2)
    each = median(noise.depth[members]) ** 2 * level**2 + median(view.counting[members], axis=0) * level
    variance = each * median(noise.inflation[members]) * (MEDIAN_EFFICIENCY if count > 2 else 1) / count
    mixing = MAD_TO_VARIANCE * median((ratios - ratio) ** 2, axis=0) - each if count > 3 else 0 * each
    kept = tempering(view.information[members], noise.dispersion[members])
    weight = np.where(np.isfinite(ratio), view.weight, 0)
    profile = lattice.Profile(
        weight * view.bins.autosomal if weight[view.bins.autosomal].any() else weight,
        np.nan_to_num(ratio).astype(float),
        np.nan_to_num(variance).astype(float),
        np.nan_to_num(mixing).astype(float),
        (kept * view.signed[members]).sum(axis=0, dtype=float),
        (kept * view.information[members]).sum(axis=0, dtype=float),
        unsigned,
    )
    return lattice.segments(profile, view.bins.edges)


def cell_prior(events: np.ndarray, usable_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """`leave` and `per_copy` of cells that are expected to have so many `events` of their own."""
    return np.minimum(events / max(usable_bins, 300), 0.05), np.full(len(events), CELL_PER_COPY)


def baselines(germline: np.ndarray) -> np.ndarray:
    """(3, bin, haplotype): the germline, doubled once, and doubled twice."""
    return np.stack([germline * 2**doublings for doublings in range(3)]).astype(np.int8)


def baseline_of(scale: np.ndarray) -> np.ndarray:
    return np.searchsorted([lattice.DOUBLED_FROM, 6.5], scale)


def event_prior(usable_bins: int, error: float) -> hmm.Prior:
    """The prior of a genome about which nothing is known but its baseline."""
    rate = min(CLONE_EVENTS / usable_bins, 0.1)
    return hmm.Prior(rate, min(EVENT_LENGTHS / usable_bins, 0.15), CLONE_PER_COPY, error, False)


def call_pools(
    pools: list[Pool], scales: np.ndarray, bins: Bins, share: np.ndarray, germline: np.ndarray, has_alleles: bool,
    noise: Noise, work: Work,
) -> np.ndarray:  # fmt: skip
    """(pool, bin, haplotype) copies. Masked bins get the state of their neighbours."""
    prior = event_prior(int(np.count_nonzero(share)), noise.loh_error)
    ones = np.ones(len(pools))
    rows = sweep.Rows(
        ones > 0,
        np.asarray(scales, float),
        np.array([pool.relative for pool in pools]) + SHARED_SPREAD**2,
        np.array([pool.counting for pool in pools]),
        (PHASING_BIAS * noise.loh_error) ** 2 * ones,
        0 * ones,
        baseline_of(scales),
        prior.leave * ones,
        prior.per_copy * ones,
    )
    genome = sweep.Genome(share, noise.bins, baselines(germline), 0, prior)
    ratio, signed, information, unsigned = (
        np.array([getattr(pool, name) for pool in pools]) for name in ("ratio", "signed", "information", "unsigned")
    )
    parts = sweep.chromosomes(bins, germline, has_alleles)
    return sweep.call_phased(ratio, signed, information, unsigned, parts, rows, genome, work)[0]


def fit_scales(ratio: np.ndarray, total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(cell,) factor that lays each (cell, bin) ratio on its `total`, unswayed by the cell's own events."""
    quotient = np.where(total > 0.5, ratio, np.nan) / np.maximum(total, 0.5)
    level = weighted_median(quotient, weight)[:, None]
    known = np.isfinite(quotient) * weight
    spread = 3 * weighted_median(np.abs(quotient - level), weight)[:, None] + 0.01 * level
    quotient = np.nan_to_num(quotient)
    for _ in range(3):
        pull = known / (1 + ((quotient - level) / spread) ** 4)
        level = (pull * quotient).sum(axis=1, keepdims=True) / np.maximum(pull.sum(axis=1, keepdims=True), 1e-12)
    return 1 / np.where(level[:, 0] > 1e-3, level[:, 0], np.nan)


def likeness(copies: np.ndarray, total: np.ndarray, spread: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(cell,) from 0 to 1: whether (cell, bin) depth in `copies` agrees with a profile's `total`, and has its events.

    Agreement alone would not do: a normal cell, doubled, agrees with most of a doubled tumour.
    """
    weight = np.where(np.isfinite(copies) & np.isfinite(total), weight, 0)
    weight = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
    agrees = np.abs(copies - total) < np.maximum(0.5, 2 * spread[:, None] * total)
    usual = weighted_median(total, weight)[:, None]
    events, seen = (np.nan_to_num(np.clip(values - usual, -2, 2)) for values in (total, copies))
    slope = ((weight * events * seen).sum(axis=1) + FEW_EVENTS) / ((weight * events**2).sum(axis=1) + FEW_EVENTS)
    return np.clip(((agrees * weight).sum(axis=1) - 0.4) / 0.3, 0, 1) * np.clip((slope - 0.3) / 0.4, 0, 1)
