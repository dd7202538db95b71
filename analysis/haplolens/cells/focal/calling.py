"""A clone's totals in the stored bins, by the caller's chain, and the short stretches that stand out in them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from haplolens.cells.depth import noise
from haplolens.cells.depth.reach import AMPLIFIED_FROM, FOCAL, SHORT
from haplolens.cells.focal.model import PooledReads
from haplolens.cells.hmm.emission import EMPTY_AS, MISMAPPED
from haplolens.cells.hmm.rows import EVENT_LENGTHS, SHARED_SPREAD, Genome, Rows, call_phased, chromosomes, per_bin
from haplolens.cells.ploidy.pools import fit_scales
from haplolens.core.genome import Bins, runs_of
from haplolens.core.numerics import MEDIAN_EFFICIENCY, run_starts
from haplolens.core.work import Work


class FocalRun(NamedTuple):
    """Stored bins with one total, which lies above or below the totals on both sides."""

    first: int
    end: int
    total: int
    beside: int  # the nearer of those two


@dataclass(frozen=True, eq=False)
class CloneCall:
    """One clone's depth and calls. Arrays are (usable stored bin,)."""

    depth: np.ndarray  # in copies
    white: np.ndarray  # relative variance of each bin's own noise, with counting
    lasting: float  # and of the noise that lasts
    ramps: np.ndarray  # bool: the bin holds a breakpoint, so its depth lies between two totals
    flanks: np.ndarray  # (2, bin) the lower and the higher total of the long stretches on either side
    runs: list[FocalRun]

    def level(self, span: slice, total: float) -> tuple[float, float]:
        """The mean depth of some bins, and its variance if they have `total` copies."""
        weight = np.isfinite(self.depth[span]) / self.white[span]
        weight = weight * (~self.ramps[span] | self.ramps[span].all())
        if not weight.any():
            return total, np.inf
        relative = 1 / weight.sum() + self.lasting
        mean = float(np.nan_to_num(self.depth[span]) @ weight / weight.sum())
        return mean, relative * max(total, EMPTY_AS) ** 2 + MISMAPPED**2

    def probability(self, run: FocalRun, prior: float) -> float:
        """The probability that a run has its total t and not the total u beside it, given the prior odds of that.

        With m its mean depth and v the variance of that, the log-likelihood ratio is

            ((m - u) ** 2 - (m - t) ** 2) / (2 v).
        """
        mean, variance = self.level(slice(run.first, run.end), run.beside)
        return float(expit(((mean - run.beside) ** 2 - (mean - run.total) ** 2) / (2 * variance) + np.log(prior)))


def call_clone(
    pool: PooledReads, usable: np.ndarray, bins: Bins, share: np.ndarray, wide: np.ndarray, wide_size: float
) -> CloneCall:
    """Call a clone's pooled depth in the stored bins, against its totals in the cells' bins.

    `bins` and `share` are those of the mask `usable`. `wide` holds those totals for each, and the cells' bins are
    `wide_size` bases long.
    """
    ratio = pool.ratio[usable][None]
    persistence = noise.usual_persistence(len(bins))
    scale = float(np.nan_to_num(fit_scales(ratio, wide[None], share), nan=2.0)[0])
    white, lasting = noise.pooled_noise(noise.depth_residuals(ratio, wide[None] / scale), bins, persistence)
    counting = MEDIAN_EFFICIENCY / max(pool.reads, 1)
    white = np.maximum(white - counting / np.median(share), SHARED_SPREAD**2)
    lasting = np.maximum(lasting, noise.LEAST_SPREAD**2)
    rows = Rows.of(
        1,
        scale=scale,
        white=white,
        lasting=lasting,
        persistence=persistence,
        counting=counting,
        leave=per_bin(EVENT_LENGTHS, share),
        end=np.median(bins.width) / (2 * wide_size),
    )
    profile = np.stack([wide - wide // 2, wide // 2], axis=-1)
    no_alleles = np.zeros(ratio.shape)
    parts = chromosomes(bins, np.ones_like(profile), False)
    genome = Genome.of(share, profile[None])
    total = call_phased(ratio, no_alleles, no_alleles, None, parts, rows, genome, Work(1))[0][0].sum(axis=1)
    stepped = _without_ramps(total, bins)
    flanks, runs = _standing_out(stepped, bins, max(2 * wide_size, SHORT), AMPLIFIED_FROM * scale)
    return CloneCall(
        depth=ratio[0] * scale,
        white=white + counting / share,
        lasting=float(lasting[0]),
        ramps=stepped != total,
        flanks=flanks,
        runs=runs,
    )


def _without_ramps(total: np.ndarray, bins: Bins) -> np.ndarray:
    """A bin that holds a breakpoint has a total between its neighbours'. It takes the nearer of theirs."""
    before, here, after = total[:-2], total[1:-1], total[2:]
    between = ((here - before) * (after - here) > 0) & (bins.chromosome[:-2] == bins.chromosome[2:])
    between[1:] &= ~between[:-1]  # two in a row would trade places
    nearer = np.where(np.abs(here - before) < np.abs(here - after), before, after)
    return np.r_[total[:1], np.where(between, nearer, here), total[-1:]][: len(total)]


def _standing_out(total: np.ndarray, bins: Bins, longest: float, amplified: float) -> tuple[np.ndarray, list[FocalRun]]:
    """`CloneCall.flanks` and `runs`. A run is at most `longest` bases, unless it has no copies or is `amplified`."""
    starts = run_starts(total + 256 * bins.chromosome.astype(np.int64))
    sizes = np.diff(np.r_[starts, len(total)])
    length = np.add.reduceat(bins.width, starts).repeat(sizes)
    is_drastic = (total == 0) | (total > amplified)
    short = length < np.where(is_drastic, max(FOCAL, longest), longest)
    for low, high in pairwise(bins.edges):  # in a shattered chromosome, the longest stretch stands for the rest
        if high > low and short[low:high].all():
            ordinary = length[low:high] * ~is_drastic[low:high]
            short[low:high] = ordinary < ordinary.max()
    flanks = np.stack([total, total])
    for first, end in runs_of(bins, short):
        low, high = bins.edges[bins.chromosome[first] :][:2]
        if beside := [total[at] for at in (first - 1, end) if low <= at < high]:
            flanks[0, first:end], flanks[1, first:end] = min(beside), max(beside)
    nearer = total.clip(*flanks)
    spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
    runs = [FocalRun(first, end, int(total[first]), int(nearer[first])) for first, end in spans]
    return flanks, [run for run in runs if run.total != run.beside]
