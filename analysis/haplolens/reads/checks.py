"""Whether the reads, the variants and the reference belong together."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins, chromosome_key, is_host
from haplolens.core.numerics import weighted_median
from haplolens.reads.model import Fate, Sites

_BUILDS = {249_250_621: "GRCh37", 248_956_422: "GRCh38", 248_387_328: "T2T-CHM13", 195_471_971: "GRCm38"}
_BUILDS |= {195_154_279: "GRCm39", 247_249_719: "NCBI36"}  # by the length of chromosome 1
SAME_BUILD = "Use files of one genome build; lift the VCF over if need be."
# At a wrong position half of all bases match neither allele; at a right one, under 1%.
MOST_OTHER_BASES, FEWEST_BASES = 0.3, 30
# A SNP is dropped when the normal rejects a fair coin and the skew is more than reference bias could make.
HETEROZYGOUS_P_VALUE, LEAST_MINOR_SHARE = 0.01, 0.2
TESTABLE_DEPTH = 8  # the least at which that p-value can be reached
MOST_HOMOZYGOUS = 0.4  # an unrelated person is homozygous at over half of the patient's heterozygous SNPs
# A file that was cut to a region keeps the mates that mapped elsewhere: a few in a hundred, thinly spread.
STRAY_DEPTH, MOST_STRAY_READS = 0.02, 0.1  # as shares of a typical read's bin, and of all reads
FEWEST_CUT_BINS = 5


def check_lengths(
    reads: Mapping[str, int], reads_path: Path, other: Mapping[str, int], path: Path, required: bool = False
) -> None:
    """Refuse a file whose chromosomes differ in length from those of the reads or, if `required`, are all absent."""
    ours, theirs = ({chromosome_key(name): length for name, length in named.items()} for named in (reads, other))
    if required and not set(ours) & set(theirs):
        problem = f"its contigs ({listing(other)}) are not those of {reads_path.name} ({listing(reads)})"
        raise InputError(problem, file=path, remedy=SAME_BUILD)
    for key, length in ours.items():
        if theirs.get(key, length) != length:
            here, there = (f" ({_BUILDS[f['1']]})" if f.get("1") in _BUILDS else "" for f in (theirs, ours))
            problem = (
                f"this is of another genome build than the reads: chromosome {key} has {theirs[key]:,} bp "
                f"here{here} and {length:,} bp in {reads_path.name}{there}"
            )
            raise InputError(problem, file=path, remedy=SAME_BUILD)


def check_sites(reads: Mapping[str, int], sites: Mapping[str, Sites], path: Path) -> None:
    """Refuse variants that cannot lie on the contigs of the reads."""
    lengths = {chromosome_key(name): length for name, length in reads.items()}
    known = {name: lengths[chromosome_key(name)] for name in sites if chromosome_key(name) in lengths}
    if sites and not known:
        problem = f"its contigs ({listing(sites)}) are not those of the reads ({listing(reads)})"
        raise InputError(problem, file=path, remedy=SAME_BUILD)
    for name, length in known.items():
        if (last := sites[name].position.max(initial=0)) >= length:
            problem = (
                f"this is of another genome build than the reads: it has a variant at {name}:{last + 1:,}, "
                f"and their chromosome ends at {length:,}"
            )
            raise InputError(problem, file=path, remedy=SAME_BUILD)


def check_bases(fates: np.ndarray, path: Path) -> None:
    """Refuse variants whose alleles the reads do not show."""
    other = fates[Fate.OTHER_BASE]
    seen = fates[Fate.OTHER_BASE] + fates[Fate.BASE_USED]
    if seen >= FEWEST_BASES and other > MOST_OTHER_BASES * seen:
        problem = (
            f"{other / seen:.0%} of the first {seen:,} bases over its variants match neither allele, "
            "so it is of another genome build than the reads"
        )
        raise InputError(problem, file=path, remedy=SAME_BUILD)


def homozygous_in_normal(a: np.ndarray, b: np.ndarray, path: Path) -> np.ndarray:
    """(SNP,) mask, from the normal's fragments for each allele. SNPs with too few to tell pass."""
    from scipy.special import bdtr

    minor, depth = np.minimum(a, b), a + b
    failed = (2 * bdtr(minor, depth, 0.5) < HETEROZYGOUS_P_VALUE) & (minor < LEAST_MINOR_SHARE * depth)
    tested = np.count_nonzero(depth >= TESTABLE_DEPTH)
    if tested >= FEWEST_BASES and failed.sum() > MOST_HOMOZYGOUS * tested:
        problem = f"it is homozygous at {failed.sum():,} of the VCF's {tested:,} well-covered heterozygous SNPs"
        raise InputError(problem, file=path, remedy="Check that the normal and the VCF are of the same person.")
    return failed


def sequenced_bins(bins: Bins, reads: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The (bin,) mask of what the file covers, from all cells' reads; and notes.

    A chromosome with next to no reads, or with reads in a small part only, was cut from the file and not lost.
    """
    sequenced = np.ones(len(bins), bool)
    cut = np.zeros(len(bins), bool)
    absent = []
    if not reads.any():
        return sequenced, []
    floor = STRAY_DEPTH * float(weighted_median(reads.astype(float), reads))
    if reads[reads <= floor].sum() > MOST_STRAY_READS * reads.sum():
        floor = 0  # the depth is uneven everywhere, as with a vast amplicon or in RNA
    for name, low, high in zip(bins.names, bins.edges[:-1], bins.edges[1:], strict=True):
        here = reads[low:high]
        covered = low + np.flatnonzero(reads[low:high] > floor)
        # Few reads on Y or in a xenograft's host are findings, which later steps need.
        may_be_sparse = bins.on_y[low] or is_host(name)
        only_mates = here.mean() <= floor and here.sum() < STRAY_DEPTH * reads.sum()
        if not here.any() or (only_mates and not may_be_sparse):
            sequenced[low:high] = False
            absent.append(name)
        elif len(covered) >= FEWEST_CUT_BINS and 2 * np.ptp(covered) < high - low and not may_be_sparse:
            cut[covered[0] : covered[-1] + 1] = True
            sequenced[low:high] = cut[low:high]
    notes = []
    if absent:
        notes.append(f"Chromosomes without reads, or with a few stray ones, were left out: {listing(absent)}.")
    if cut.any():
        notes.append(f"The reads seem to be cut to {bins.places(cut)}, so the rest there was left out.")
    return sequenced, notes
