"""What passes between the readers of alignments and variants and the counter."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

BASE_CODES = {"A": 1, "C": 2, "G": 4, "T": 8}  # BAM's four-bit codes
NO_BARCODE = "-"  # STARsolo's tag for a read whose barcode is on no list
UNPHASED = -1  # the group of a site whose phase is unknown


class Fate(IntEnum):
    """What became of a read, a base over a SNP, or a fragment. A read is charged to the first filter it fails."""

    COUNTED = 0
    UNMAPPED = 1
    SECONDARY = 2
    SUPPLEMENTARY = 3
    QC_FAILED = 4
    DUPLICATE = 5
    LOW_MAPPING_QUALITY = 6
    NO_CELL = 7
    EXCLUDED_REGION = 8
    BASE_USED = 9
    LOW_BASE_QUALITY = 10
    OTHER_BASE = 11
    FRAGMENT_VOTED = 12
    FRAGMENT_TIED = 13


READ_FATES = slice(Fate.COUNTED, Fate.BASE_USED)
FLAG_OF_FATE = {
    Fate.UNMAPPED: 0x4,
    Fate.SECONDARY: 0x100,
    Fate.SUPPLEMENTARY: 0x800,
    Fate.QC_FAILED: 0x200,
    Fate.DUPLICATE: 0x400,
}


@dataclass(frozen=True)
class ReadFilter:
    skip_flags: int
    min_mapping_quality: int
    min_base_quality: int


@dataclass(frozen=True)
class CellSource:
    """Where a read names its cell: in `tag`, in a field of its name, or nowhere, the whole file being one cell."""

    tag: str = ""
    separator: str = ""
    field: int = 0  # from 1; negative counts from the end
    by_sample: bool = False  # read groups that share an SM are one cell

    @property
    def whole_file(self) -> bool:
        return not self.tag and not self.separator

    def __str__(self) -> str:
        if self.separator:
            return f"name:{self.separator}:{self.field}"
        return "RG:SM" if self.by_sample else self.tag or "file"


@dataclass(frozen=True)
class Sites:
    """Single-base variants in order. Every array is `(site,)`."""

    position: np.ndarray  # 0-based on one chromosome; for a whole genome, packed by `genome_position`
    base_a: np.ndarray  # BASE_CODES; the genotype's first allele
    base_b: np.ndarray
    group: np.ndarray  # sites of one group share their phase: a phase set, or later a block
    reference: np.ndarray = None  # type: ignore[assignment]  # the base that a read writes as `=`; by default `base_a`

    def __post_init__(self) -> None:
        if self.reference is None:
            object.__setattr__(self, "reference", self.base_a)

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, which: slice | np.ndarray) -> "Sites":
        return Sites(*(column[which] for column in vars(self).values()))

    def between(self, start: int, end: int) -> "Sites":
        return self[slice(*np.searchsorted(self.position, [start, end]))]

    @staticmethod
    def joined(parts: Iterable["Sites"]) -> "Sites":
        """All the sites of `parts`, in order."""
        columns = [vars(part).values() for part in parts]
        empty = [np.empty(0, kind) for kind in (np.int64, np.uint8, np.uint8, np.int64, np.uint8)]
        sites = Sites(*(np.concatenate(column) for column in zip(empty, *columns, strict=True)))
        return sites[np.argsort(sites.position, kind="stable")]


@dataclass(frozen=True)
class Region:
    """A stretch of one contig: it owns the reads that start in it and the sites that lie in it.

    No block crosses a region's edge, so the mates that vote in a block always meet in one region.
    """

    contig: int  # index in the file's header
    start: int
    end: int
    edges: np.ndarray  # (interval + 1,) from `start` to `end`
    bins: np.ndarray  # (interval,) the bin of each interval; -1 where excluded
    sites: Sites  # grouped by block
    offset: int = 0  # BGZF virtual offset at or before the first read that reaches `start`
    probe: np.ndarray | None = None  # (site,) its number in the genome if it is also counted alone, otherwise -1


@dataclass(frozen=True)
class Tally:
    """Sparse counts of some regions of one file. Barcodes are numbered in order of appearance."""

    text: np.ndarray  # (byte,) the barcodes, end to end
    text_ends: np.ndarray  # (barcode,)
    depth: np.ndarray  # (entry, 3): barcode, bin, reads
    votes: np.ndarray  # (entry, 4): barcode, block, fragments for A, fragments for B
    probes: np.ndarray  # (entry, 4): as `votes`, for single SNPs that tell whether the VCF is the patient's
    fates: np.ndarray  # (Fate,)
    records: np.ndarray  # (region, 2): contig, records that start in the region


@dataclass(frozen=True, eq=False)
class SimulatedReads:
    """Paired reads of one length and one chromosome, without gaps. The first axis of each array is the read."""

    contig: int
    position: np.ndarray
    mate_position: np.ndarray
    fragment: np.ndarray
    flag: np.ndarray
    mapping_quality: np.ndarray
    bases: np.ndarray  # (read, base) 0 to 3 for ACGT; an even number of them
    qualities: np.ndarray
    barcode: np.ndarray  # (read, letter) ASCII
