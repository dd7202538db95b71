"""The phase of haplotype blocks, and the orientation of haplotypes along chromosomes.

Imbalance is (B - A) / (A + B), from -1 to 1. A block's phase is +1 if the input's allele B lies on haplotype B, and
beliefs about it are kept as expected values, from -1 to 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from haplolens.cells.alleles.entries import ByChromosome
from haplolens.core.compiling import kernel
from haplolens.core.counts import MAX_ALLELE_READS, Alleles
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks, spaced
from haplolens.core.work import Work

CLEARLY_PHASED = 3.0  # standard deviations of pooled imbalance at which a block's phase is taken as known
SUREST_ODDS = 4.8  # keeps two certain and contrary beliefs from dividing by zero
MOST_CONTINUITY = 0.98


@dataclass(frozen=True, eq=False)
class Blocks:
    """Allele counts, placed in the bins of an analysis."""

    alleles: Alleles
    bin: np.ndarray  # (block,) int32, or -1 where its reads are not to be used
    continuity: np.ndarray  # (block,) expected product of its phase and the phase of the block before

    @classmethod
    def place(cls, alleles: Alleles, bins: Bins, heterozygous: np.ndarray, order: np.ndarray) -> Blocks:
        """`heterozygous` masks the bins in which alleles mean something. Cells are sampled in the given `order`."""
        blocks = alleles.blocks
        bin_ = bins.locate(blocks.chromosome, blocks.start)
        bin_ = np.where((bin_ >= 0) & heterozygous[bin_], bin_, -1).astype(np.int32)
        return cls(alleles, bin_, _continuity(alleles, order))

    def counts(self, flipped: np.ndarray, bin_count: int, work: Work) -> tuple[np.ndarray, np.ndarray]:
        """(cell, bin) uint16 reads of haplotypes A and B."""
        a, b = np.zeros((2, len(self.alleles.offsets) - 1, bin_count), np.uint16)

        def fill(rows: slice) -> None:
            with self.alleles.reading(rows) as counts:
                _sum_by_bin(*counts, self.bin, flipped, a[rows], b[rows])

        list(work.local().map(fill, chunks(len(a))))
        return a, b

    @cached_property
    def by_chromosome(self) -> ByChromosome:
        return ByChromosome(self.alleles)


def _continuity(alleles: Alleles, order: np.ndarray) -> np.ndarray:
    """(block,) `Blocks.continuity`: how far the input's phase carries from one block to the next.

    It is measured on neighbours whose pooled reads are imbalanced enough to show their phase, and decays exponentially
    with the distance between two blocks.
    """
    blocks = alleles.blocks
    a, b = alleles.pooled(spaced(order, 500))
    sign = np.sign(b - a) * (np.abs(b - a) > CLEARLY_PHASED * np.sqrt(a + b))
    gap = np.where(np.diff(blocks.chromosome) == 0, np.maximum(np.abs(np.diff(blocks.middle)), 1), np.inf)
    products = (sign[1:] * sign[:-1])[np.isfinite(gap)]
    pairs = np.abs(products).sum()
    agreement = (products.sum() - 2 * np.sqrt(pairs)) / max(pairs, 1)  # two standard errors on the safe side
    if agreement <= 0:
        return np.zeros(len(blocks))
    usual_gap = np.median(gap[np.isfinite(gap)][products != 0])
    return np.r_[0, np.minimum(min(agreement, MOST_CONTINUITY) ** (gap / usual_gap), MOST_CONTINUITY)]


@kernel
def _sum_by_bin(
    offsets: np.ndarray,
    block: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    bin_of: np.ndarray,
    flipped: np.ndarray,
    out_a: np.ndarray,
    out_b: np.ndarray,
) -> None:
    sums = np.zeros((out_a.shape[1], 2), np.int64)
    for cell in range(len(offsets) - 1):
        sums[:] = 0
        for entry in range(np.uint64(offsets[cell]), np.uint64(offsets[cell + 1])):
            k = np.uint64(block[entry])
            if bin_of[k] >= 0:
                at, swap = np.uint64(bin_of[k]), np.uint64(flipped[k])
                sums[at, swap] += a[entry]
                sums[at, np.uint64(1) - swap] += b[entry]
        for t in range(len(sums)):
            shrink = MAX_ALLELE_READS / max(sums[t, 0], sums[t, 1], MAX_ALLELE_READS)
            out_a[cell, t], out_b[cell, t] = int(sums[t, 0] * shrink + 0.5), int(sums[t, 1] * shrink + 0.5)


@kernel(fastmath={"contract"})
def smooth_beliefs(odds: np.ndarray, continuity: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    """Fill `out` with each block's expected phase, by forward-backward along the chain of blocks.

    `odds` are the half log-odds of each block's phase from its votes alone. Two independent beliefs p and q combine to
    (p + q) / (1 + p q), and a belief passes to the next block multiplied by the `continuity`. `scratch` has five rows.
    """
    count, signs = len(odds), scratch[0]
    ahead = scratch[1]
    ahead_over = scratch[2]
    behind = scratch[3]
    behind_over = scratch[4]
    for each in range(count):
        signs[each] = belief(odds[each])
    # A belief is carried as a fraction, so that no step waits for a division, and is reduced before it can overflow.
    forward, forward_over, backward, backward_over = 0.0, 1.0, 0.0, 1.0
    for low in range(0, count, 32):
        for step in range(low, min(low + 32, count)):
            k, j = np.uint64(step), np.uint64(count - 1 - step)
            forward, forward_over = (
                forward * continuity[k] + signs[k] * forward_over,
                forward_over + forward * (continuity[k] * signs[k]),
            )
            ahead[k], ahead_over[k], behind[j], behind_over[j] = forward, forward_over, backward, backward_over
            backward, backward_over = (
                continuity[j] * backward + (continuity[j] * signs[j]) * backward_over,
                backward_over + backward * signs[j],
            )
        forward = forward / forward_over
        forward_over = 1.0
        backward = backward / backward_over
        backward_over = 1.0
    for each in range(count):
        either = ahead[each] * behind_over[each] + behind[each] * ahead_over[each]
        out[each] = either / (ahead_over[each] * behind_over[each] + ahead[each] * behind[each])


@kernel(inline="always")
def belief(half_log_odds: float) -> float:
    """The expected phase, which is tanh of the half log-odds. This Pade approximant is good to 1e-4, and faster."""
    x = min(max(half_log_odds, -SUREST_ODDS), SUREST_ODDS)
    square = x * x
    numerator = 135135 + square * (17325 + square * (378 + square))
    denominator = 135135 + square * (62370 + square * (3150 + 28 * square))
    return x * numerator / denominator


def orient(imbalance: np.ndarray, bins: Bins, fixed: np.ndarray | None = None) -> np.ndarray:
    """(bin,) mask of the bins whose haplotypes to swap so that the fewest events explain every row.

    This is CHISEL's dynamic program (its Methods 6). `imbalance` is (row, bin), such as B - A copies. With the total
    held fixed, |a - a'| + |b - b'| is the larger of the step in total and the step in B - A; so pass the totals as
    `fixed` for the exact count of events. Each bin's choice depends only on the bin before, so the recurrence is a
    running parity. Bins that are balanced in every row are passed over.
    """
    swap = np.zeros(len(bins), bool)
    for low, high in zip(bins.edges[:-1], bins.edges[1:], strict=True):
        imbalanced = low + np.flatnonzero(imbalance[:, low:high].any(axis=0))
        values = imbalance[:, imbalanced].astype(np.float32)
        floor = 0 if fixed is None else np.abs(np.diff(fixed[:, imbalanced].astype(np.float32)))
        same = np.maximum(np.abs(values[:, 1:] - values[:, :-1]), floor).sum(axis=0, dtype=float)
        crossed = np.maximum(np.abs(values[:, 1:] + values[:, :-1]), floor).sum(axis=0, dtype=float)
        swap[imbalanced[1:]] = np.cumsum(crossed < same) % 2 == 1
    return swap


def swap_blocks(flipped: np.ndarray, swap: np.ndarray, blocks: Blocks) -> np.ndarray:
    """(block,) flips after the haplotypes of the bins in the mask `swap` were exchanged."""
    return flipped ^ (swap[blocks.bin] & (blocks.bin >= 0))
