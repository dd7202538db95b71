"""Which notes are warnings, which may change a conclusion, and which only say how something was read.

Notes are stored as text, also by earlier releases, so they are told apart by their words. An unknown one is a warning.
"""

from collections.abc import Iterable

REMARKS = (
    "counts positions from 1",
    "includes the end of each bin",
    "they were taken as the same",
    "Barcodes repeat between",
    "Resumed: ",
    " was read as ",
    "and are kept as cells",
    "heterozygous SNPs; skipped",
    "The allele counts per bin were used",
    "which is no depth, and was left out",
    "enough for bins of",
    "have unusual depth in the",
    "differ in their bias, as those of two batches do",
    "Not called, with fewer than",
    "were merged into",
    "This run is a subset",
    "Another version of haplolens called this run",
)
_EARLIER_WORDING = ("which bears bins of",)  # in runs that earlier releases stored


def warnings_and_remarks(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    warnings, remarks = list[str](), list[str]()
    for note in notes:
        (remarks if any(words in note for words in (*REMARKS, *_EARLIER_WORDING)) else warnings).append(note)
    return warnings, remarks
