"""CHISEL (Zaccaria and Raphael, 2021): steps 1 to 4. Step 5, the clones, is shared by every method."""

from __future__ import annotations

import warnings

import numba
import numpy as np
from scipy.cluster.vq import kmeans2

from haplolens.calling.binning import chunks
from haplolens.calling.normalise import Depth, normalise, spaced
from haplolens.calling.outcome import Called, assemble, blank_missing, candidate_table, evidence_of, place_blocks
from haplolens.calling.phase import Blocks, orient, swap_blocks
from haplolens.model.counts import Counts
from haplolens.model.errors import InputError
from haplolens.model.genome import Bins
from haplolens.model.result import MAX_COPIES, germline_of
from haplolens.model.settings import Design, Settings
from haplolens.model.work import Work

IMBALANCED_FROM = 2.71  # twice the log-likelihood ratio: a one-sided test at 5%, in place of the paper's bootstrap
CLUSTER_COUNTS = (2, 4, 7, 11, 16, 22, 30, 40, 55, 75, 100)
UNEXPLAINED = 0.01  # share of the variance that fewer clusters may leave, beyond what the most leave
DIMENSIONS = 60
BALANCED_WITHIN = 0.06  # of a minor share of one half
SAME_DEPTH = 0.1  # balanced clusters this alike in depth, relatively, are one
BALANCED_COPIES = (1, 2, 4)  # of each haplotype, after none, one and two doublings
SIGN_WINDOW = 3  # bins on either side that help to tell which haplotype is the minor one


@numba.njit(cache=True, nogil=True, error_model="numpy")
def minor_share(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The likeliest share of the minor allele in blocks of unknown phase, and its log-likelihood over balance.

    This is the EM of Methods 3. It starts from the share that the smaller counts give, which is never too high, so the
    steps rise to the first maximum; balance, the only other one, is compared at the end.
    """
    reads = a.sum() + b.sum()
    if reads <= 0:
        return 0.5, 0.0
    share = max(np.minimum(a, b).sum() / reads, 1e-6)
    for _ in range(500):
        slope, minor = np.log(share / (1 - share)), 0.0
        for k in range(len(a)):
            minor += b[k] + (a[k] - b[k]) / (1 + np.exp(min(slope * (b[k] - a[k]), 700)))
        share, before = min(max(minor / reads, 1e-6), 0.5), share
        if abs(share - before) < 1e-7:
            break
    low, high, gain = np.log(2 * share), np.log(2 * (1 - share)), 0.0
    for k in range(len(a)):
        gain += np.logaddexp(a[k] * low + b[k] * high, a[k] * high + b[k] * low) - np.log(2)
    return (share, gain) if gain > 0 else (0.5, 0.0)


def phase_blocks(blocks: Blocks, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(block,) flips that put the minor allele on B, or random ones where the cells are balanced (Methods 4)."""
    a, b = (reads.astype(float) for reads in blocks.alleles.pooled(cells))
    flipped = rng.random(len(a)) < 0.5
    used = np.flatnonzero(blocks.bin >= 0)
    for own in np.split(used, np.flatnonzero(np.diff(blocks.bin[used])) + 1):
        if 2 * minor_share(a[own], b[own])[1] > IMBALANCED_FROM:
            flipped[own] = np.where(a[own] == b[own], flipped[own], b[own] > a[own])
    return flipped


def _mirrored(a: np.ndarray, b: np.ndarray, bins: Bins) -> np.ndarray:
    """(cell, bin) minor share. A bin without allele reads takes that of its neighbours on the chromosome."""
    reads = a.astype(np.float32) + b
    share = np.minimum(a, b) / np.where(reads > 0, reads, np.nan)
    place = bins.chromosome * 4.0 * len(bins) + np.arange(len(bins))
    for row in share:
        known = np.isfinite(row)
        row[~known] = np.interp(place[~known], place[known], row[known]) if known.any() else 0.5
        row[~np.isin(bins.chromosome, bins.chromosome[known])] = 0.5
    return share


def cluster_bins(ratio: np.ndarray, mirrored: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(bin,) clusters by k-means++ over all cells at once; as few as leave little more variance than the most do."""
    points = np.concatenate([np.minimum(np.nan_to_num(ratio, nan=1.0), 8), 2 * mirrored]).T.astype(float)
    points -= points.mean(axis=0)
    if min(points.shape) > DIMENSIONS:
        sketch = points @ (points.T @ (points @ rng.normal(size=(points.shape[1], DIMENSIONS))))
        basis = np.linalg.qr(sketch)[0]
        points = basis @ np.linalg.qr((basis.T @ points).T)[1].T
    distinct = len(np.unique(points.round(9), axis=0))
    fits = [(float((points**2).sum()), np.zeros(len(points), int))]
    for count in (count for count in CLUSTER_COUNTS if count <= min(distinct, len(points) // 3)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an empty cluster does no harm
            centres, labels = kmeans2(points, _spread_starts(points, count, rng), 15, minit="matrix")
        fits.append((float(((points - centres[labels]) ** 2).sum()), labels))
    enough = min(error for error, _ in fits) + UNEXPLAINED * fits[0][0]
    return np.unique(next(labels for error, labels in fits if error <= enough), return_inverse=True)[1]


def _spread_starts(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Greedy k-means++: each start is the best of a few drawn by squared distance, which replaces restarts."""
    lengths = (points**2).sum(axis=1)
    chosen = [int(rng.integers(len(points)))]
    nearest = ((points - points[chosen[0]]) ** 2).sum(axis=1)
    for _ in range(count - 1):
        drawn = np.searchsorted(np.cumsum(nearest), rng.random(8) * nearest.sum()).clip(max=len(points) - 1)
        trials = np.minimum(nearest, np.maximum(lengths + lengths[drawn, None] - 2 * points[drawn] @ points.T, 0))
        best = trials.sum(axis=1).argmin()
        chosen.append(int(drawn[best]))
        nearest = trials[best]
    return points[chosen]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _summarise(ratio: np.ndarray, a: np.ndarray, b: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, float, float]:
    """One cell's (cluster, 4) bins, mean RDR, bins with alleles and minor share; and the variances of both within.

    Bins are sorted by cluster, which `edges` bound.
    """
    out = np.zeros((len(edges) - 1, 4))
    depth_squares = share_squares = counting = 0.0
    for s in range(len(out)):
        x, own_a, own_b = ratio[edges[s] : edges[s + 1]], a[edges[s] : edges[s + 1]], b[edges[s] : edges[s + 1]]
        x, covered = x[~np.isnan(x)], own_a + own_b > 0
        if len(x):
            out[s, 0], out[s, 1] = len(x), x.mean()
            depth_squares += ((x - x.mean()) ** 2).sum()
        if covered.any():
            reads = (own_a + own_b)[covered]
            shares = np.minimum(own_a, own_b)[covered] / reads
            out[s, 2] = len(reads)
            share_squares += ((shares - shares.mean()) ** 2).sum()
            counting += (0.25 / reads).sum()
    spare = max(out[:, 2].sum() - (out[:, 2] > 0).sum(), 1)
    share_variance = share_squares / spare + 1e-4
    # Real reads vary more than a binomial, which the EM would take for imbalance, so they are counted for less.
    excess = max(share_variance - counting / max(out[:, 2].sum(), 1), 0) * 4 / (1 - 2 / np.pi)
    for s in range(len(out)):
        own_a, own_b = a[edges[s] : edges[s + 1]], b[edges[s] : edges[s + 1]]
        kept = 1 / (1 + excess * (own_a + own_b))
        out[s, 3] = minor_share(own_a * kept, own_b * kept)[0]
    return out, depth_squares / max(out[:, 0].sum() - (out[:, 0] > 0).sum(), 1) + 1e-4, share_variance


def _balanced_depth(clusters: np.ndarray) -> float:
    """Mean RDR of the largest set of balanced clusters of like depth (Methods 5.2)."""
    size, depth, covered, share = clusters[
        (clusters[:, 0] > 0) & (clusters[:, 1] > 0.1 * clusters[:, 1] @ clusters[:, 0] / clusters[:, 0].sum())
    ].T
    balance = np.where(covered > 0, share, 0)
    weight = np.maximum(covered, 1e-3 * size) * (balance >= min(0.5 - BALANCED_WITHIN, balance.max()))
    alike = (np.abs(np.log(depth[:, None] / depth)) < SAME_DEPTH) * weight
    chosen = alike[(alike.sum(axis=1) * (weight > 0)).argmax()]
    return float(chosen @ depth / chosen.sum())


def _fit(clusters: np.ndarray, scale: float, variances: tuple[float, float]) -> tuple[np.ndarray, np.ndarray, float]:
    """Each cluster's likeliest (total, minor) at a scale with its probability, and the log-likelihood (Methods 5.3)."""
    size, depth, covered, share = clusters.T[..., None, None]
    total = np.clip(np.floor(depth * scale) + np.arange(-1, 3)[:, None], 0, MAX_COPIES)
    minor = np.arange(int(total.max()) // 2 + 1)
    squares = size * (depth - total / scale) ** 2 / variances[0]
    squares = squares + covered * (share - np.where(total > 0, minor / np.maximum(total, 1), share)) ** 2 / variances[1]
    squares = squares + 1e-6 * (total - 2 * minor)  # without allele reads, the most balanced split
    squares = np.where(2 * minor <= total, squares, np.inf).reshape(len(clusters), -1)
    best, least = squares.argmin(axis=1), squares.min(axis=1)
    states = np.c_[total[np.arange(len(best)), best // len(minor), 0], best % len(minor)].astype(np.int8)
    return states, 1 / np.exp((least[:, None] - squares) / 2).sum(axis=1), -least.sum() / 2


def _choose_scale(clusters: np.ndarray, variances: tuple[float, float], settings: Settings) -> tuple[np.ndarray, ...]:
    """Scales by rising BIC, their BIC, and the best one's states and their probabilities."""
    scales = 2 * np.array(BALANCED_COPIES) / _balanced_depth(clusters)
    outside = np.maximum(np.log(settings.min_ploidy / scales), np.log(scales / settings.max_ploidy) - 0.05).clip(0)
    scales = scales[outside == outside.min()]
    fits = [_fit(clusters, scale, variances) for scale in scales]
    highest = np.ceil(scales * clusters[:, 1].max())
    combinations = (highest // 2 + 1) * ((highest + 1) // 2 + 1)  # equation 41, summed
    bic = settings.sensitivity * np.log(clusters[:, 0].sum()) * combinations - 2 * np.array([fit[2] for fit in fits])
    order = np.argsort(bic, kind="stable")
    return scales[order], bic[order], *fits[order[0]][:2]


def _haplotypes(states: np.ndarray, a: np.ndarray, b: np.ndarray, depth: Depth) -> tuple[np.ndarray, np.ndarray]:
    """(cell, bin, haplotype) copies from (cell, bin) totals and minors, and the bins that step 4 swapped."""
    total, spread = states[..., 0], states[..., 0] - 2 * states[..., 1]
    lead = (b.astype(np.float32) - a) * (spread > 0)
    sample = spaced(np.flatnonzero(depth.called))
    swap = orient((np.sign(lead) * spread)[sample], depth.bins, total[sample])
    lead[:, swap] *= -1
    # One bin's reads often point the wrong way. Its neighbours of the same state have a say too.
    for rows in chunks(len(lead)):
        same = (states[rows, 1:] == states[rows, :-1]).all(axis=2) & (np.diff(depth.bins.chromosome) == 0)
        run = np.c_[np.zeros(len(same), int), np.cumsum(~same, axis=1)]
        own = lead[rows].copy()
        for step in range(1, SIGN_WINDOW + 1):
            weight = np.where(run[:, step:] == run[:, :-step], 1.0, 0.01)
            lead[rows, step:] += weight * own[:, :-step]
            lead[rows, :-step] += weight * own[:, step:]
    copies_b = np.where(lead > 0, total - states[..., 1], states[..., 1])
    copies_b[:, germline_of(depth.bins, depth.sex)[:, 1] == 0] = 0
    return np.stack([total - copies_b, copies_b], axis=-1).astype(np.int8), swap


def call_chisel(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    work.report("Normalising depth")
    depth = normalise(counts, settings, design)
    blocks = place_blocks(counts, depth)
    if blocks is None:
        raise InputError("CHISEL needs allele counts, and there are none", remedy="Add baf.tsv, or use --method joint.")
    work.report("Phasing blocks")
    rng = np.random.default_rng(settings.seed)
    called, usable = np.flatnonzero(depth.called), np.flatnonzero(depth.usable)
    flipped = phase_blocks(blocks, called, rng)
    a, b = blocks.counts(flipped, len(depth.bins))
    work.report("Clustering bins")
    sample = np.ix_(spaced(called, 2000), usable)
    labels = cluster_bins(depth.ratio[sample], _mirrored(a[sample], b[sample], depth.bins.take(usable)), rng)
    by_cluster, edges = usable[np.argsort(labels, kind="stable")], np.r_[0, np.cumsum(np.bincount(labels))]

    states, confidence = np.zeros((*a.shape, 2), np.int8), np.zeros(a.shape, np.uint8)
    scale = np.full(len(a), np.nan)

    def call(cell: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        clusters, *variances = _summarise(*(m[cell, by_cluster].astype(float) for m in (depth.ratio, a, b)), edges)
        scales, bic, best, probability = _choose_scale(clusters, (variances[0], variances[1]), settings)
        states[cell, usable], confidence[cell, usable], scale[cell] = (
            best[labels],
            np.rint(100 * probability[labels]),
            scales[0],
        )
        odds = np.exp((bic[0] - bic) / 2)
        return scales, -bic, odds / odds.sum()

    batches = work.local().map(lambda rows: list(map(call, called[rows])), chunks(len(called), 64), "Choosing scales")
    candidates = candidate_table(called.tolist(), [found for batch in batches for found in batch])
    work.report("Phasing haplotypes")
    copies, swap = _haplotypes(states, a, b, depth)
    total = blank_missing(copies, confidence, depth.called[:, None] & depth.usable, True)
    evidence = evidence_of(counts, depth, blocks, swap_blocks(flipped, swap, blocks))
    calls = assemble(evidence, depth, total, copies, confidence, scale, candidates, {"bin_clusters": len(edges) - 1})
    return Called(evidence, calls, depth.notes)
