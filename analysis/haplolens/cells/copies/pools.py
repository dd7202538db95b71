"""The copy numbers of groups of cells at given scales, from their pooled reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from haplolens.cells.depth import noise
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.reach import AMPLIFIED_FROM, SHARED_DIP_IS_A_LOSS
from haplolens.cells.hmm.baselines import baseline_of, baselines
from haplolens.cells.hmm.emission import FREEDOM, RETAINED
from haplolens.cells.hmm.rows import (
    EVENT_LENGTHS,
    IN_AN_AMPLICON,
    SHARED_BIAS,
    SHARED_SPREAD,
    Genome,
    Rows,
    call_phased,
    chromosomes,
    per_bin,
)
from haplolens.cells.ploidy.pools import shrinkage, tempering
from haplolens.cells.result import Noise
from haplolens.core.genome import runs_of
from haplolens.core.numerics import median
from haplolens.core.work import Work

STRETCH_SPREAD = 0.15  # copies by which bias may move a whole stretch
RARE_LEVEL = 0.005  # a level of `emission.RETAINED` that fewer of the bins have is left out
ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Pool:
    """(bin,) measurements of some cells taken as one: their median depth, and their summed allele reads."""

    members: np.ndarray
    ratio: np.ndarray
    signed: np.ndarray
    information: np.ndarray
    unsigned: np.ndarray  # (4, bin)
    white: float  # as in `Rows`: what pooling leaves of the cells' own noise
    lasting: float
    counting: float

    @classmethod
    def of(
        cls,
        members: np.ndarray,
        depth: Depth,
        signed: np.ndarray,
        information: np.ndarray,
        unsigned: np.ndarray | None,
        cells: Noise,
    ) -> Pool:
        """`signed` and `information` are (member, bin); `depth` and `cells` cover all cells."""
        tempered = tempering(information, cells.dispersion[members])
        ratio = median(depth.ratio[members], axis=0)
        shrunk = shrinkage(len(members))
        unsigned = np.zeros((4, len(depth.bins))) if unsigned is None else unsigned
        if depth.amplified.any():
            # The depth is the median cell's, so the alleles must not be those of a few cells with a taller amplicon.
            taller = depth.amplified & (depth.ratio[members] > AMPLIFIED_FROM * ratio)
            tempered, unsigned = tempered * ~taller, unsigned * ~taller.any(axis=0)
        return cls(
            members=members,
            ratio=ratio,
            signed=(tempered * signed).sum(axis=0),
            information=(tempered * information).sum(axis=0),
            unsigned=unsigned,
            white=shrunk * float(np.median(noise.white_variance(cells)[members])),
            lasting=shrunk * float(np.median(cells.lasting[members] ** 2)),
            counting=shrunk * float(np.median(1 / noise.reads_for_noise(depth.reads[members]))),
        )


@dataclass(frozen=True, eq=False)
class Profiles:
    """The pools' calls, with a row for each pool."""

    copies: np.ndarray  # (pool, bin, haplotype)
    certainty: np.ndarray  # (pool, bin) float32 probability of those
    white: np.ndarray  # (pool,) variance of the bias that its cells share, which their own noise leaves out
    lasting: np.ndarray
    retained: np.ndarray  # (bin,) share of the imbalance that phase errors have left


def call_pools(
    pools: list[Pool], scales: np.ndarray, depth: Depth, cells: Noise, has_alleles: bool, work: Work
) -> Profiles:
    """Call each pool against its baseline. Masked bins get the state of their neighbours.

    The calls are fitted in turn with each pool's rate of breakpoints, and with the phase errors that all share.
    """
    ratio, signed, information, unsigned, cells_white, cells_lasting, counting = (
        np.array([getattr(pool, name) for pool in pools])
        for name in ("ratio", "signed", "information", "unsigned", "white", "lasting", "counting")
    )
    # Beyond what pooling leaves of its cells' noise, a pool has the bias that they share.
    nearest = np.rint(ratio * scales[:, None]) / scales[:, None]
    white, lasting = noise.pooled_noise(noise.depth_residuals(ratio, nearest), depth.bins, cells.persistence)
    shared_white = np.maximum(white - cells_white - counting / np.median(depth.share[depth.usable]), 0)
    shared_lasting = np.maximum(lasting - cells_lasting, 0)
    usual_rate = per_bin(EVENT_LENGTHS, depth.share)
    rows = Rows.of(
        len(pools),
        scale=scales,
        white=cells_white + np.maximum(shared_white, SHARED_SPREAD**2),
        lasting=cells_lasting + np.maximum(shared_lasting, noise.LEAST_SPREAD**2),
        persistence=cells.persistence,
        counting=counting,
        profile=baseline_of(scales),
        leave=usual_rate,
        end=usual_rate,
    )
    genome = Genome.of(depth.share, baselines(depth.germline))
    genome.breaks[:, depth.amplified | np.r_[False, depth.amplified[:-1]]] = IN_AN_AMPLICON
    parts = chromosomes(depth.bins, depth.germline, has_alleles)
    inside = np.diff(depth.bins.chromosome) == 0
    # The first prior of the levels of RETAINED favours few phase errors.
    weights = 0.5 ** np.arange(1, len(RETAINED) + 1).clip(max=4)
    for _ in range(ROUNDS):
        genome = genome._replace(retained=np.tile(weights * (weights > RARE_LEVEL), (len(depth.bins), 1)))
        copies, confidence = call_phased(ratio, signed, information, unsigned, parts, rows, genome, work)
        weights, retained = _fit_retained(signed, information, noise.imbalance_of(copies, 1), weights)
        overdispersion = noise.dispersion(signed, information, noise.imbalance_of(copies, retained), depth.bins)
        breakpoints = (np.diff(copies, axis=1).any(axis=2) & inside).sum(axis=1)
        rate = np.maximum(breakpoints / max(inside.sum(), 1), usual_rate)
        rows = rows._replace(dispersion=np.nan_to_num(overdispersion), leave=rate, end=rate)
    total = copies.sum(axis=2)
    certainty = np.minimum(confidence / np.float32(99), _on_whole_copies(depth, ratio * scales[:, None], total))
    certainty *= _certainty_of_dips(depth, total)
    return Profiles(copies, certainty, shared_white, shared_lasting, retained)


def _on_whole_copies(depth: Depth, copies: np.ndarray, total: np.ndarray) -> np.ndarray:
    """(pool, bin) probability of each total against the next one, by the mean depth of its stretch (q of equation 6).

    The chain grows surer with every bin, but no length makes sure of a stretch that lies between two totals. If its
    mean is g copies off, the log odds are ((1 - g) ** 2 - g ** 2) / (2 * STRETCH_SPREAD ** 2).
    """
    starts = np.c_[np.ones(len(total), bool), (np.diff(total) != 0) | (np.diff(depth.bins.chromosome) != 0)]
    stretch, seen = np.cumsum(starts) - 1, np.isfinite(copies)
    bins = np.maximum(np.bincount(stretch, seen.ravel()), 1)
    gap = np.bincount(stretch, np.nan_to_num(copies - total).ravel()) / bins
    log_odds = ((1 - np.abs(gap)) ** 2 - gap**2) / (2 * STRETCH_SPREAD**2)
    return expit(log_odds).clip(min=0.5).astype(np.float32)[stretch].reshape(total.shape)


def _certainty_of_dips(depth: Depth, total: np.ndarray) -> np.ndarray:
    """(pool, bin) factor on the certainty of (pool, bin) totals, where they follow a dip that all cells share."""
    believed = np.ones(total.shape, np.float32)
    if depth.details is not None and depth.details.dips is not None:
        for first, end in runs_of(depth.bins, depth.details.dips):
            beside = total[:, max(first - 1, 0) : end + 1].max(axis=1, keepdims=True)
            believed[:, first:end] = np.where(total[:, first:end] < beside, SHARED_DIP_IS_A_LOSS, 1)
    return believed


def _fit_retained(
    signed: np.ndarray, information: np.ndarray, expected: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By EM: the share of the bins at each level of RETAINED, and each bin's expected level (equation 3).

    A bin's level is the slope of the pools' imbalance against the `expected` one, by weighted least squares.
    """
    precision = (information * expected**2).sum(axis=0)
    informative = precision > 1
    slope = (signed * expected).sum(axis=0)[informative] / precision[informative]
    leverage = (information * np.abs(expected)).sum(axis=0)[informative] / precision[informative]
    variance = 1 / precision[informative] + (SHARED_BIAS * leverage) ** 2
    likelihood = (1 + (slope[:, None] - RETAINED) ** 2 / (FREEDOM * variance[:, None])) ** -4  # Student's t
    posterior = np.empty(0)
    for _ in range(20):
        posterior = likelihood * weights / (likelihood @ weights)[:, None]
        weights = (posterior.sum(axis=0) + weights) / (len(posterior) + weights.sum())
    retained = np.full(len(informative), weights @ RETAINED)
    retained[informative] = posterior @ RETAINED
    return weights, retained
