"""CHISEL (Zaccaria and Raphael, 2021): steps 1 to 4. Step 5, the clones, is shared by every method."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from haplolens.cells.alleles.phase import Blocks, orient, swap_blocks
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.methods.joint.other_methods import with_posterior
from haplolens.cells.methods.outcome import Called, assemble, blank_missing, candidate_table, evidence_of, place_blocks
from haplolens.cells.ploidy.peaks import MOST_CANDIDATES, Candidates
from haplolens.cells.result import MAX_COPIES
from haplolens.cells.settings import Design, Settings
from haplolens.core.compiling import helper, kernel
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError
from haplolens.core.numerics import chunks, spaced
from haplolens.core.work import Work

IMBALANCED_FROM = 2.71  # twice the log-likelihood ratio: a one-sided test at 5%, in place of the paper's bootstrap
CLUSTER_COUNTS = (2, 4, 7, 11, 16, 22, 30, 40, 55, 75, 100)
CLUSTER_COST = 0.04  # one more cluster must explain this share of what the most clusters leave, which is noise
SHARED_BY = 3  # cells
FEWEST_CLUSTERED = 30  # fewer bins each stand alone
DIMENSIONS = 60
BALANCED_WITHIN = 0.06  # of a minor share of one half
CLUSTER_BIAS = 0.02  # of a cluster's RDR and BAF, however many bins it has; or any bias would pay for a doubling
LOH_UP_TO = 0.05  # phasing errors leave this much of a lost allele
MOST_PER_BIN = 16.0  # chi-square: a few bins that fit no state must not decide the scale
HIGHEST_RATIO = 3.0  # one amplified bin must not make every doubling costly
SAME_DEPTH = 0.1  # balanced clusters this alike in depth, relatively, are one
SAME_STATE = 0.3  # the next balanced state is half as deep again, or half as deep
BALANCED_COPIES = (1, 2, 4)  # of each haplotype, after none, one and two doublings
SIGN_WINDOW = 3  # bins on either side that help to tell which haplotype is the minor one


@kernel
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
    for in_bin in np.split(used, np.flatnonzero(np.diff(blocks.bin[used])) + 1):
        if 2 * minor_share(a[in_bin], b[in_bin])[1] > IMBALANCED_FROM:
            flipped[in_bin] = np.where(a[in_bin] == b[in_bin], flipped[in_bin], b[in_bin] > a[in_bin])
    return flipped


def _mirrored(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(cell, bin) minor share; one half where there are no allele reads."""
    reads = a.astype(np.float32) + b
    return np.where(reads > 0, np.minimum(a, b) / np.maximum(reads, 1), 0.5)


def cluster_bins(ratio: np.ndarray, mirrored: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(bin,) clusters by k-means++ over all cells at once; as many as still explain much variance."""
    if ratio.shape[1] < FEWEST_CLUSTERED:
        return np.arange(ratio.shape[1])
    rows = [np.minimum(np.nan_to_num(ratio, nan=1.0), 8), 2 * mirrored]
    for values in rows:
        values -= values.mean(axis=1, keepdims=True)
        # What a cell shares with no other is noise, and would otherwise spend clusters on the worst cells.
        unit = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-9)
        likeness = np.sort(unit @ unit.T, axis=1)[:, -1 - min(SHARED_BY, len(values) - 1)]
        values *= np.maximum(likeness, 0.05)[:, None] ** 2
    points = np.concatenate(rows).T.astype(float)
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
    best = min(fits, key=lambda fit: fit[0] + CLUSTER_COST * fits[-1][0] * len(np.unique(fit[1])))
    return np.unique(best[1], return_inverse=True)[1]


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


@kernel
def _summarise(ratio: np.ndarray, expected: np.ndarray, a: np.ndarray, b: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """One cell's (cluster, 5) number of bins, mean RDR, its variance, minor share, and its variance.

    Bins are sorted by cluster, which `edges` bound. `expected` are the reads that a ratio of 1 stands for. Variances
    are those of counting, plus what the bins of a cluster scatter beyond that.
    """
    out = np.zeros((len(edges) - 1, 5))
    depth_excess = np.full(len(ratio), np.nan)
    share_excess = np.full(len(ratio), np.nan)
    for s in range(len(out)):
        in_cluster = edges[s] + np.flatnonzero(~np.isnan(ratio[edges[s] : edges[s + 1]]))
        if len(in_cluster):
            mean = (ratio[in_cluster] * expected[in_cluster]).sum() / expected[in_cluster].sum()
            out[s, 0], out[s, 1], out[s, 2] = len(in_cluster), mean, max(mean, 0.1) / expected[in_cluster].sum()
        if len(in_cluster) > 2:
            squares = (ratio[in_cluster] - mean) ** 2 * len(in_cluster) / (len(in_cluster) - 1)
            depth_excess[in_cluster] = (squares - mean / expected[in_cluster]) / max(mean, 0.3) ** 2
        in_cluster = in_cluster[a[in_cluster] + b[in_cluster] > 0]
        if len(in_cluster) > 2:
            reads = a[in_cluster] + b[in_cluster]
            shares = b[in_cluster] / reads
            squares = (shares - shares.mean()) ** 2 * len(in_cluster) / (len(in_cluster) - 1)
            share_excess[in_cluster] = squares - 0.25 / reads
    depth_noise = _typical(depth_excess)
    share_noise = _typical(share_excess)
    for s in range(len(out)):
        cluster_a = a[edges[s] : edges[s + 1]]
        cluster_b = b[edges[s] : edges[s + 1]]
        # Real reads vary more than a binomial, which the EM would take for imbalance, so they are counted for less.
        tempering = 1 / (1 + 4 * share_noise * (cluster_a + cluster_b))
        # Noise beyond counting runs along the genome, so a cluster's bins are far from independent.
        independent = np.sqrt(max(out[s, 0], 1))
        out[s, 2] += (depth_noise / independent + CLUSTER_BIAS**2) * max(out[s, 1], 0.3) ** 2
        out[s, 3] = minor_share(cluster_a * tempering, cluster_b * tempering)[0]
        out[s, 4] = 0.25 / max((cluster_a + cluster_b).sum(), 1e-6) + share_noise / independent + CLUSTER_BIAS**2
    return out


@helper
def _typical(excess: np.ndarray) -> float:
    """The mean of some excess variances, passing over NaN, with the highest 2% capped."""
    known = excess[~np.isnan(excess)]
    return max(np.minimum(known, np.quantile(known, 0.98)).mean(), 0.0) if len(known) else 0.0


def _balanced_depth(clusters: np.ndarray) -> float:
    """Mean RDR of the largest set of balanced clusters of like depth (Methods 5.2)."""
    size, depth, _, share, variance = clusters[(clusters[:, 0] > 0) & (clusters[:, 1] > 0.1)].T
    balance = np.where(variance < 0.1**2, share, 0)
    weight = size * (balance + np.sqrt(variance) >= min(0.5 - BALANCED_WITHIN, balance.max()))
    alike = (np.abs(np.log(depth[:, None] / depth)) < SAME_DEPTH) * weight
    chosen = alike[(alike.sum(axis=1) * (weight > 0)).argmax()]
    for _ in range(3):  # in a noisy cell, clusters of one state scatter further than that
        chosen = weight * (np.abs(depth * chosen.sum() / (chosen @ depth) - 1) < SAME_STATE)
    return float(chosen @ depth / chosen.sum())


def _fit(clusters: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Each cluster's likeliest (total, minor) at a scale, with its probability; and the log-likelihood (Methods 5.3).

    A state's cost is the chi-square of the cluster's RDR about total / scale, plus that of its minor share about
    minor / total.
    """
    size, depth, depth_variance, share, share_variance = clusters.T[..., None, None]
    total = np.clip(np.floor(depth * scale) + np.arange(2)[:, None], 0, MAX_COPIES)
    minor = np.arange(int(total.max()) // 2 + 1)
    expected = np.where(total > 0, np.maximum(minor / np.maximum(total, 1), np.minimum(share, LOH_UP_TO)), share)
    squares = (size > 0) * (depth - total / scale) ** 2 / depth_variance + (share - expected) ** 2 / share_variance
    squares = np.where(2 * minor <= total, squares, np.inf).reshape(len(clusters), -1)
    best, least = squares.argmin(axis=1), squares.min(axis=1)
    states = np.c_[total[np.arange(len(best)), best // len(minor), 0], best % len(minor)].astype(np.int8)
    return (
        states,
        1 / np.exp((least[:, None] - squares) / 2).sum(axis=1),
        -np.minimum(least, MOST_PER_BIN * clusters[:, 0]).sum() / 2,
    )


def _choose_scale(clusters: np.ndarray, top: float, settings: Settings) -> tuple[np.ndarray, ...]:
    """A cell's candidate scales by rising BIC, their BIC, and the best one's states and their probabilities.

    Each candidate makes the largest balanced cluster 1|1, 2|2 or 4|4. Its BIC is

        sensitivity * log(bins) * (the number of states that it allows) - 2 * log-likelihood.
    """
    scales = 2 * np.array(BALANCED_COPIES) / _balanced_depth(clusters)
    outside = np.maximum(np.log(settings.min_ploidy / scales), np.log(scales / settings.max_ploidy) - 0.05).clip(0)
    scales = scales[outside == outside.min()]
    fits = [_fit(clusters, scale) for scale in scales]
    highest = np.ceil(scales * min(top, HIGHEST_RATIO))
    combinations = (highest // 2 + 1) * ((highest + 1) // 2 + 1)  # equation 41, summed
    bic = settings.sensitivity * np.log(clusters[:, 0].sum()) * combinations - 2 * np.array([fit[2] for fit in fits])
    order = np.argsort(bic, kind="stable")
    # The balanced cluster fixes the scale only roughly. All clusters together, in their chosen states, fix it well.
    best = order[0]
    precision = (clusters[:, 0] > 0) * np.minimum(clusters[:, 0], 30) / np.maximum(clusters[:, 1], 0.5) ** 2
    for _ in range(3):
        totals = fits[best][0][:, 0]
        scales[best] = (precision @ totals + 1e-9) / (precision @ clusters[:, 1] + 1e-9)
        fits[best] = _fit(clusters, scales[best])
    return scales[order], bic[order], *fits[best][:2]


def _haplotypes(states: np.ndarray, a: np.ndarray, b: np.ndarray, depth: Depth) -> tuple[np.ndarray, np.ndarray]:
    """(cell, bin, haplotype) copies from (cell, bin) totals and minors, and the bins that step 4 swapped."""
    total, spread = states[..., 0], states[..., 0] - 2 * states[..., 1]
    lead = (b.astype(np.float32) - a) * (spread > 0)
    sample = spaced(depth.among(depth.called))
    swap = orient((np.sign(lead) * spread)[sample], depth.bins, total[sample])
    lead[:, swap] *= -1
    # One bin's reads often point the wrong way. So its neighbours of the same state are added to it.
    for rows in chunks(len(lead)):
        same = (states[rows, 1:] == states[rows, :-1]).all(axis=2) & (np.diff(depth.bins.chromosome) == 0)
        run = np.c_[np.zeros(len(same), int), np.cumsum(~same, axis=1)]
        unsmoothed = lead[rows].copy()
        for step in range(1, SIGN_WINDOW + 1):
            weight = np.where(run[:, step:] == run[:, :-step], 1.0, 0.01)
            lead[rows, step:] += weight * unsmoothed[:, :-step]
            lead[rows, :-step] += weight * unsmoothed[:, step:]
    copies_b = np.where(lead > 0, total - states[..., 1], states[..., 1])
    copies_b[:, depth.germline[:, 1] == 0] = 0
    return np.stack([total - copies_b, copies_b], axis=-1).astype(np.int8), swap


def call_chisel(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    """Phase the blocks, cluster the bins, choose each cell's scale and states, and orient the haplotypes."""
    work.report("Normalising depth")
    depth = normalise(counts, settings, design, work)
    blocks = place_blocks(counts, depth)
    if blocks is None:
        raise InputError("CHISEL needs allele counts, and there are none", remedy="Add baf.tsv, or use --method joint.")
    work.report("Phasing blocks")
    rng = np.random.default_rng(settings.seed)
    called = np.flatnonzero(depth.called)
    usable = np.flatnonzero(depth.usable)
    flipped = phase_blocks(blocks, called, rng)
    a, b = blocks.counts(flipped, len(depth.bins), work)
    work.report("Clustering bins")
    sample = np.ix_(spaced(called, 2000), usable)
    labels = cluster_bins(depth.ratio[sample], _mirrored(a[sample], b[sample]), rng)
    by_cluster = usable[np.argsort(labels, kind="stable")]
    edges = np.r_[0, np.cumsum(np.bincount(labels))]

    states = np.zeros((*a.shape, 2), np.int8)
    confidence = np.zeros(a.shape, np.uint8)
    scale = np.full(len(a), np.nan)

    found = Candidates(*np.full((3, len(a), MOST_CANDIDATES), np.nan))

    def call(cell: int) -> None:
        ratio, cell_a, cell_b = (matrix[cell, by_cluster].astype(float) for matrix in (depth.ratio, a, b))
        clusters = _summarise(ratio, depth.share[by_cluster] * depth.reads[cell], cell_a, cell_b, edges)
        scales, bic, best, probability = _choose_scale(clusters, np.nanmax(ratio), settings)
        states[cell, usable] = best[labels]
        confidence[cell, usable] = np.rint(100 * probability[labels])
        scale[cell] = scales[0]
        odds = np.exp((bic[0] - bic) / 2)
        for matrix, values in zip(found, (scales, -bic, odds / odds.sum()), strict=True):
            matrix[cell, : len(values)] = values[:MOST_CANDIDATES]

    list(work.local().map(lambda rows: list(map(call, called[rows])), chunks(len(called), 64), "Choosing scales"))
    candidates = candidate_table(np.arange(len(a)), found)
    work.report("Phasing haplotypes")
    copies, swap = _haplotypes(states, a, b, depth)
    total = blank_missing(copies, confidence, depth.called[:, None] & depth.usable, True)
    evidence = evidence_of(counts, depth, blocks, swap_blocks(flipped, swap, blocks), work)
    calls = assemble(evidence, depth, total, copies, confidence, scale, candidates, {"bin_clusters": len(edges) - 1})
    return Called(evidence, with_posterior(evidence, calls, depth, settings, work), depth.notes)
