"""Bin and block sizes that suit the coverage, by the power calculation of CHISEL's Methods 2."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from haplolens.core.counts import Counts
from haplolens.core.errors import InputError
from haplolens.core.genome import format_size
from haplolens.core.numerics import weighted_median

POWER = 0.95
BIN_STEPS = (1, 2, 2.5, 5)  # times powers of ten
FEWEST_BINS = 50
LONGEST_BLOCK = 50_000  # whatever the power, reference phasing switches too often within longer blocks
DEPTH_READS = 200  # without alleles: enough to tell five copies from six in one bin
USUAL_MIN_READS = 100_000  # CHISEL's cut, about 0.003x


def reads_to_tell(one: float, other: float, draws: int) -> float:
    """The reads with which a share `one` comes out above `other` with probability POWER, over two `draws` or one.

    By the normal approximation to the binomial, that is z ** 2 * variance / (one - other) ** 2.
    """
    variance = one * (1 - one) + other * (1 - other) if draws == 2 else 4 * one * (1 - one)
    return NormalDist().inv_cdf(POWER) ** 2 * variance / (one - other) ** 2


BIN_READS = reads_to_tell(1 / 2, 1 / 3, draws=2)  # one cell's 3|3 from its 4|2
BLOCK_READS = reads_to_tell(0.52, 0.48, draws=1)  # the commoner allele of a block, over all cells


@dataclass(frozen=True)
class Advice:
    """Sizes in base pairs."""

    bin_size: int
    block_size: int | None  # None without alleles
    reason: str


def round_up(size: float) -> int:
    power = 10 ** int(np.log10(max(size, 1)))
    return int(next(step * power for step in (*BIN_STEPS, 10) if step * power >= size))


def block_size_for(allele_reads_per_base: float) -> int:
    """From the density of SNP-covering reads of all cells together."""
    return min(round_up(BLOCK_READS / max(allele_reads_per_base, 1e-9)), LONGEST_BLOCK)


def advise(counts: Counts) -> Advice:
    """The smallest round sizes with enough power in the median cell."""
    called, _ = select_cells(counts.reads, None)
    genome = float(counts.bins.width.sum())
    finest = int(np.median(counts.bins.width))
    allelic = 0.0 if counts.alleles is None else float(np.median(counts.alleles.reads[called]))
    reads, needed = (allelic, BIN_READS) if allelic else (float(np.median(counts.reads[called])), DEPTH_READS)
    size = min(round_up(needed * genome / reads), round_up(genome / FEWEST_BINS / 2))
    size = max(math.ceil(size / finest), 1) * finest if size > finest or counts.from_reads else size
    reason = (
        f"The median cell has {reads:,.0f} {'reads on SNPs' if allelic else 'reads'}, "
        f"enough for bins of {format_size(size)}"
    )
    if counts.alleles is None or not allelic:
        return Advice(size, None, reason + ".")
    block = block_size_for(counts.alleles.reads[called].sum() / genome)
    return Advice(
        size, block, f"{reason}. All cells together have enough for haplotype blocks of {format_size(block)}."
    )


def select_cells(reads: np.ndarray, min_reads: int | None) -> tuple[np.ndarray, int]:
    """The cells with enough reads, and the cut (CHISEL's Methods 9)."""
    typical = float(weighted_median(reads.astype(float), reads)) if reads.any() else 0
    cut = min(USUAL_MIN_READS, round(typical / 10)) if min_reads is None else min_reads
    called = reads >= max(cut, 1)
    if not reads.any():
        raise InputError("No cell has a read in a usable bin", remedy="Check the depth table and any masks.")
    if not called.any():
        problem = (
            f"None of the {len(reads):,} cells has {cut:,} reads: the median has {np.median(reads):,.0f} "
            f"and the deepest {reads.max():,}"
        )
        lower = max(round(typical / 10), 1)
        raise InputError(problem, remedy=f"--min-reads {lower} would keep {(reads >= lower).sum():,} of them.")
    return called, cut
