"""SIGNALS (Funnell et al., 2022): given each bin's total, split it between the haplotypes."""

import math
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.optimize import minimize_scalar
from scipy.special import betaln

from haplolens.cells.alleles.phase import Blocks, orient, swap_blocks
from haplolens.cells.depth.binning import windows
from haplolens.cells.depth.grouping import distinct_branches, squared_distances
from haplolens.cells.depth.model import Depth
from haplolens.cells.methods.given import depth_beside, phase_by_calls, sole_candidates
from haplolens.cells.methods.joint.other_methods import with_posterior
from haplolens.cells.methods.joint.steps import call_joint
from haplolens.cells.methods.outcome import Called, assemble, blank_missing, evidence_of, place_blocks
from haplolens.cells.result import LOW_READS
from haplolens.cells.settings import Design, Settings
from haplolens.core.compiling import helper, kernel
from haplolens.core.counts import MISSING, Counts
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks, spaced
from haplolens.core.work import Work

# The defaults of SIGNALS 0.14.1.
FIRST_LOH_ERROR, MOST_LOH_ERROR = 0.02, 0.035
PHASED_BLOCKS = 0.7
TARONE_FROM = 5.0

REPHASINGS = 2
FITTED_BINS = 200_000  # a sample of this many settles the overdispersion


@helper
def _log_likelihood(a: float, b: float, share: float, dispersion: float) -> float:
    """Of `a` and `b` reads if B has a `share` of the copies: beta-binomial, or binomial with no `dispersion`."""
    if dispersion <= 0:
        return b * np.log(share) + a * np.log1p(-share)
    size = 1 / dispersion - 1
    low, high = size * (1 - share), size * share
    return math.lgamma(b + high) + math.lgamma(a + low) - math.lgamma(high) - math.lgamma(low)


@kernel
def viterbi(
    total: np.ndarray, a: np.ndarray, b: np.ndarray, error: float, dispersion: float, self_transition: float
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest copies of B along one chromosome of one cell, and each bin's percent probability.

    Staying means that one haplotype keeps its copies; where the total changes, that can be either. A bin's
    probability compares the best paths through each of its states.
    """
    length, width = len(total), total.max() + 1
    stay, move = np.log(self_transition), np.log((1 - self_transition) / 10)
    emission = np.full((length, width), -np.inf)
    for t in range(length):
        for copies in range(total[t] + 1):
            share = min(max(copies / max(total[t], 1), error), 1 - error) if total[t] else 0.5
            # Without reads, the more balanced split wins, and then the one with more A.
            emission[t, copies] = -1e-3 * abs(total[t] - 2 * copies) - 1e-6 * copies
            if a[t] + b[t] > 0:
                emission[t, copies] += _log_likelihood(a[t], b[t], share, dispersion)
    best = np.zeros((2, length, width))  # of the paths up to a bin from the left, and from the right
    for side in range(2):
        for i in range(1, length):
            t, u = (i, i - 1) if side == 0 else (length - 1 - i, length - i)
            before = best[side, u] + emission[u]
            top = before.max()
            for copies in range(total[t] + 1):
                score = top + move
                for unchanged in (copies, total[u] - (total[t] - copies)):
                    if 0 <= unchanged <= total[u]:
                        score = max(score, before[unchanged] + stay)
                best[side, t, copies] = score - top
    path, percent = np.zeros(length, np.int8), np.zeros(length, np.uint8)
    for t in range(length):
        through = best[0, t] + best[1, t] + emission[t]
        path[t], percent[t] = through.argmax(), round(100 / np.exp(through - through.max()).sum())
    return path, percent


@kernel
def _split(
    total: np.ndarray, a: np.ndarray, b: np.ndarray, edges: np.ndarray, model: tuple[float, float, float]
) -> tuple[np.ndarray, np.ndarray]:
    copies = np.zeros(total.shape, np.int8)
    confidence = np.zeros(total.shape, np.uint8)
    for cell in range(len(total)):
        for c in range(len(edges) - 1):
            at = edges[c] + np.flatnonzero(total[cell, edges[c] : edges[c + 1]] != MISSING)
            if len(at):
                reads = a[cell][at].astype(np.float64), b[cell][at].astype(np.float64)
                path, percent = viterbi(
                    total[cell][at].astype(np.int64), reads[0], reads[1], model[0], model[1], model[2]
                )
                copies[cell][at], confidence[cell][at] = path, percent
    return copies, confidence


def _split_rows(
    task: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, tuple[float, float, float]],
) -> tuple[np.ndarray, ...]:
    return _split(*task)


def tarone(b: np.ndarray, reads: np.ndarray) -> float:
    """Tarone's Z for overdispersion of `b` successes in `reads` trials of one probability p.

    Z = (sum of (b - n p) ** 2 / (p (1 - p)) - sum of n) / sqrt(2 * sum of n (n - 1)), which is standard normal if the
    counts are binomial.
    """
    share = b.sum() / max(reads.sum(), 1)
    pairs = (reads * (reads - 1)).sum()
    if not 0 < share < 1 or pairs <= 0:
        return 0.0
    return float((((b - reads * share) ** 2).sum() / (share * (1 - share)) - reads.sum()) / np.sqrt(2 * pairs))


def fit_dispersion(b: np.ndarray, reads: np.ndarray) -> float:
    """The beta-binomial's rho, by maximum likelihood."""
    share = b.sum() / reads.sum()

    def cost(log_dispersion: float) -> float:
        high, low = (np.exp(-log_dispersion) - 1) * np.array([share, 1 - share])
        return -float((betaln(b + high, reads - b + low) - betaln(high, low)).sum())

    return float(np.exp(minimize_scalar(cost, bounds=(-12, -0.1), method="bounded").x))


def _estimate_noise(total: np.ndarray, copies: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[float, float, float]:
    """The LOH error, the overdispersion (0 unless Tarone's test finds any) and Tarone's Z."""
    reads = a.astype(np.int32) + b
    lost = (total > 0) & ((copies == 0) | (copies == total))
    error = np.where(copies == 0, b, a)[lost].sum() / reads[lost].sum() if reads[lost].any() else FIRST_LOH_ERROR
    balanced = spaced(np.flatnonzero((total > 0) & (2 * copies == total) & (reads > 1)), FITTED_BINS)
    sample = b.ravel()[balanced].astype(float), reads.ravel()[balanced].astype(float)
    z = tarone(*sample)
    return float(np.clip(error, 1e-3, MOST_LOH_ERROR)), fit_dispersion(*sample) if z > TARONE_FROM else 0.0, z


def _phasing_cells(imbalance: np.ndarray, cells: np.ndarray, covers: np.ndarray, fewest: int) -> np.ndarray:
    """The most imbalanced cluster of some cells on one chromosome. `covers` is each cell's share of its blocks."""
    least = min(fewest, len(cells))
    if len(cells) <= least:
        return cells
    merges = linkage(imbalance, "ward")
    branches = distinct_branches(
        merges, squared_distances(imbalance), least, lambda excess, within, _: excess > within + 1e-6
    )
    ranked = sorted(branches, key=lambda branch: -np.abs(imbalance[branch].mean(axis=0)).mean())
    enough = (branch for branch in ranked if 1 - np.prod(1 - covers[branch]) >= PHASED_BLOCKS)
    return cells[next(enough, np.arange(len(cells)))]


def _cluster_votes(blocks: Blocks, lead: np.ndarray, depth: Depth, fewest: int) -> np.ndarray:
    """(block,) votes of each chromosome's most imbalanced cluster; 0 wherever that cluster is balanced."""
    alleles, bins = blocks.alleles, depth.bins
    sample = spaced(depth.among(depth.called), 1000)
    covers = np.array(
        [
            np.searchsorted(alleles.block[alleles.offsets[c] : alleles.offsets[c + 1]], alleles.blocks.edges)
            for c in sample
        ]
    )
    covers = np.diff(covers, axis=1) / np.maximum(np.diff(alleles.blocks.edges), 1)
    first = windows(bins, max(len(bins) // 600, 1))
    wide = np.add.reduceat(lead[sample], first, axis=1) / np.diff(np.r_[first, len(bins)])
    weights = np.zeros(lead.shape, np.float32)
    for index in np.unique(bins.chromosome):
        span = slice(*bins.edges[index : index + 2])
        cells = _phasing_cells(wide[:, bins.chromosome[first] == index], sample, covers[:, index], fewest)
        mean = lead[cells, span].mean(axis=0)
        weights[cells, span] = mean * (np.abs(mean) > 0.1)
    return phase_by_calls(blocks, weights, np.flatnonzero(weights.any(axis=1)))


def _loss_votes(blocks: Blocks, lead: np.ndarray, total: np.ndarray, bins: Bins) -> np.ndarray:
    """(block,) votes of the cells with one copy, each keeping to one side on a chromosome.

    At any other total, a lone cell's own votes would make it look more imbalanced than it is.
    """
    lost = np.where(total == 1, lead, 0)
    for low, high in zip(bins.edges[:-1], bins.edges[1:], strict=True):
        on_chromosome = lost[:, low:high]
        lost[:, low:high] = np.abs(on_chromosome) * np.where(on_chromosome.sum(axis=1, keepdims=True) > 0, 1, -1)
    return phase_by_calls(blocks, lost, np.flatnonzero(lost.any(axis=1)))


def call_signals(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    """Split the totals once to estimate the noise and the phase, and again with those. The steps are in
    docs/methods.md.
    """
    if counts.alleles is None:
        remedy = "Add the haplotypes table or baf.tsv, or use --method joint."
        raise InputError("SIGNALS needs allele counts, and there are none", remedy=remedy)
    joint = None
    if counts.given is not None and counts.given.total is not None:
        total = counts.given.total.copy()
        depth, scale = depth_beside(counts, total, settings, design, work)
    else:
        joint = call_joint(counts, settings, design, work)
        total = joint.calls.total
        depth = Depth.of(joint.evidence, joint.calls.flag != LOW_READS, joint.notes)
    blocks = place_blocks(counts, depth)
    if blocks is None:
        raise InputError("No allele count lies in a usable bin", remedy="Check the tables' builds and any masks.")
    known = (total != MISSING) & depth.called[:, None] & depth.usable
    total[~known] = MISSING
    cells, bins = np.flatnonzero(depth.called), depth.bins

    def split(flipped: np.ndarray, error: float, dispersion: float, stage: str) -> tuple[np.ndarray, ...]:
        """Reads of A and B, copies of B, their confidence, and the lead of B as a share of the total."""
        a, b = blocks.counts(flipped, len(bins), work)
        model = error, dispersion, settings.self_transition
        tasks = [(total[rows], a[rows], b[rows], bins.edges, model) for rows in chunks(len(total), 64)]
        copies, confidence = map(np.concatenate, zip(*work.map(_split_rows, tasks, stage), strict=True))
        copies[:, depth.germline[:, 1] == 0] = 0
        return (
            a,
            b,
            copies,
            confidence,
            np.where(total > 0, 2 * copies.astype(np.float32) / np.maximum(total, 1) - 1, 0),
        )

    pooled_a, pooled_b = blocks.alleles.pooled(cells)
    flipped = pooled_b > pooled_a
    a, b, copies, confidence, lead = split(flipped, FIRST_LOH_ERROR, 0.0, "Splitting totals, first pass")
    error, dispersion, z = _estimate_noise(total, copies, a, b)
    votes = _cluster_votes(blocks, lead, depth, settings.phasing_cells)
    votes = np.where(votes == 0, _loss_votes(blocks, lead, total, bins), votes)
    flipped = np.where(votes == 0, flipped, votes < 0)
    sample = spaced(cells)
    for step in range(1 + REPHASINGS):
        if step:
            flipped = swap_blocks(flipped, orient((lead * total)[sample], bins, total[sample]), blocks)
        stage = "Splitting totals, second pass" if not step else f"Rephasing, round {step}"
        a, b, copies, confidence, lead = split(flipped, error, dispersion, stage)

    copies = np.stack([total - copies, copies], axis=-1)
    total = blank_missing(copies, confidence, known, True)
    evidence = evidence_of(counts, depth, blocks, flipped, work)
    diagnostics: dict[str, float | str] = {"loh_error": error, "overdispersion": dispersion, "tarone_z": z}
    if joint is None:
        calls = assemble(evidence, depth, total, copies, confidence, scale, sole_candidates(depth, scale), diagnostics)
        calls = with_posterior(evidence, calls, depth, settings, work, flag_s_phase=True)
    else:
        calls = replace(
            joint.calls,
            copies=copies,
            confidence=np.minimum(confidence, joint.calls.confidence),
            diagnostics=diagnostics,
        )
    return Called(evidence, calls, depth.notes)
