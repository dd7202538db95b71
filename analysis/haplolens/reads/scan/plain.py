"""The plain path: count regions from pysam's records. It reads CRAM, and is the compiled path's oracle."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from haplolens.reads.model import (
    BASE_CODES,
    FLAG_OF_FATE,
    NO_BARCODE,
    READ_FATES,
    CellSource,
    Fate,
    ReadFilter,
    Region,
    Tally,
)
from haplolens.reads.scan.barcodes import BarcodeTable

if TYPE_CHECKING:
    from pysam import AlignedSegment


def cell_of(read: "AlignedSegment", source: CellSource) -> str | None:
    """The barcode that a read carries: empty when the file is the cell, None when it has none."""
    if source.whole_file:
        return ""
    if source.tag:
        value = read.get_tag(source.tag) if read.has_tag(source.tag) else None
        barcode = str(value) if isinstance(value, str | int) else ""
    else:
        fields = (read.query_name or "").split(source.separator)
        if abs(source.field) > len(fields):
            return None
        barcode = fields[source.field - 1 if source.field > 0 else source.field]
    return None if barcode in ("", NO_BARCODE) else barcode


def _vote_rows(balance: Counter[tuple[int, int, str | int | None]]) -> np.ndarray:
    """Rows of `Tally.votes`, from each (barcode, group, fragment)'s bases for A less those for B."""
    votes: dict[tuple[int, int], list[int]] = {}
    for (barcode, group, _), lead in balance.items():
        if lead:
            votes.setdefault((barcode, group), [0, 0])[lead < 0] += 1
    return np.array([(*key, *sides) for key, sides in votes.items()], np.int32).reshape(-1, 4)


class PlainCounter:
    """Adds up regions of one file."""

    def __init__(self, filters: ReadFilter, source: CellSource) -> None:
        self._filters, self._source = filters, source
        self._barcodes: dict[str, int] = {}
        self._fates = [0] * len(Fate)
        self._depth: Counter[tuple[int, int]] = Counter()
        self._votes = [np.empty((0, 4), np.int32)]
        self._probes = [np.empty((0, 4), np.int32)]
        self._records: list[tuple[int, int]] = []

    def add(self, region: Region, reads: Iterable["AlignedSegment"]) -> None:
        """Count a region from the reads that overlap it."""
        before = sum(self._fates[READ_FATES])
        edges = region.edges.tolist()
        bins = [*region.bins.tolist(), -1]
        positions = region.sites.position.tolist()
        balance: Counter[tuple[int, int, str | int | None]] = Counter()
        at_probes = balance.copy()
        for number, read in enumerate(reads):
            start = read.reference_start
            fate, cell = self._judge(read)
            if cell is not None:
                barcode = self._barcodes.setdefault(cell, len(self._barcodes))
                fragment = number if read.query_name == "*" else read.query_name
                for site, side in self._alleles(read, region, positions):
                    balance[barcode, int(region.sites.group[site]), fragment] += side
                    if region.probe is not None and region.probe[site] >= 0:
                        at_probes[barcode, int(region.probe[site]), fragment] += side
            if start < region.start:
                continue
            if cell is not None:
                in_bin = bins[bisect_right(edges, start) - 1]
                if in_bin < 0:
                    fate = Fate.EXCLUDED_REGION
                else:
                    self._depth[barcode, in_bin] += 1
            self._fates[fate] += 1
        for lead in balance.values():
            self._fates[Fate.FRAGMENT_VOTED if lead else Fate.FRAGMENT_TIED] += 1
        self._votes.append(_vote_rows(balance))
        self._probes.append(_vote_rows(at_probes))
        self._records.append((region.contig, sum(self._fates[READ_FATES]) - before))

    def tally(self) -> Tally:
        table = BarcodeTable()
        table.number_names(list(self._barcodes))
        return Tally(
            text=table.text,
            text_ends=table.text_ends,
            depth=np.array([(*key, reads) for key, reads in self._depth.items()], np.int32).reshape(-1, 3),
            votes=np.concatenate(self._votes),
            probes=np.concatenate(self._probes),
            fates=np.array(self._fates, np.int64),
            records=np.array(self._records, np.int64).reshape(-1, 2),
        )

    def _judge(self, read: "AlignedSegment") -> tuple[Fate, str | None]:
        if failed := read.flag & self._filters.skip_flags:
            return next(fate for fate, flag in FLAG_OF_FATE.items() if failed & flag), None
        if read.mapping_quality < self._filters.min_mapping_quality:
            return Fate.LOW_MAPPING_QUALITY, None
        cell = cell_of(read, self._source)
        return Fate.NO_CELL if cell is None else Fate.COUNTED, cell

    def _alleles(self, read: "AlignedSegment", region: Region, positions: list[int]) -> Iterable[tuple[int, int]]:
        """(site, +1 for A or -1 for B) for each good base over a site."""
        covered = range(bisect_left(positions, read.reference_start), bisect_left(positions, read.reference_end or 0))
        if not covered or not (sequence := read.query_sequence):
            return
        offsets = {position: offset for offset, position in read.get_aligned_pairs(matches_only=True)}
        qualities, sites = read.query_qualities, region.sites
        for site in covered:
            if (offset := offsets.get(positions[site])) is None:
                continue
            base = sites.reference[site] if sequence[offset] == "=" else BASE_CODES.get(sequence[offset])
            if qualities is not None and qualities[offset] < self._filters.min_base_quality:
                self._fates[Fate.LOW_BASE_QUALITY] += 1
            elif base in (sites.base_a[site], sites.base_b[site]):
                self._fates[Fate.BASE_USED] += 1
                yield site, 1 if base == sites.base_a[site] else -1
            else:
                self._fates[Fate.OTHER_BASE] += 1
