"""The fast path: count regions from inflated BAM bytes."""

from collections.abc import Callable

import numpy as np

from haplolens.core import compiling
from haplolens.reads.model import READ_FATES, CellSource, Fate, ReadFilter, Region, Tally
from haplolens.reads.scan import kernel
from haplolens.reads.scan.barcodes import BarcodeTable


class BadRecord(Exception):
    """The kernel met a record that is malformed or out of order."""

    def __init__(self, position: int, unsorted: bool) -> None:
        super().__init__(position, unsorted)
        self.position, self.unsorted = position, unsorted


class CompiledCounter:
    """Adds up regions of one file."""

    def __init__(self, filters: ReadFilter, source: CellSource, contig_count: int) -> None:
        self._filters = (filters.skip_flags, filters.min_mapping_quality, filters.min_base_quality)
        tag, separator = (int.from_bytes(text.encode(), "little") for text in (source.tag, source.separator))
        self._source = (tag, separator, source.field)
        self._contig_count = contig_count
        self._barcodes = BarcodeTable()
        self._fates = np.zeros(len(Fate), np.int64)
        self._depth = np.empty((1 << 12, 3), np.int32)
        self._depth_rows = 0
        self._latest_row = np.zeros(0, np.int64)  # (barcode,) its latest row of _depth
        self._votes = [np.empty((0, 4), np.int32)]
        self._probes = [np.empty((0, 4), np.int32)]
        self._records: list[tuple[int, int]] = []
        self._reads = np.empty((0, 3), np.int64)
        self._bases = np.empty((1 << 10, 4), np.int64)

    def add(self, region: Region, read: Callable[[np.ndarray], np.ndarray | None]) -> None:
        """Count a region. `read(rest)` gives `rest` followed by more bytes, from a record on, or None at their end."""
        before = self._fates[READ_FATES].sum()
        last = np.array([-1, -1], np.int64)
        bases = [np.empty((0, 4), np.int64)]
        status, rest = kernel.NEED_DATA, np.empty(0, np.uint8)
        while (data := read(rest)) is not None:
            status, at = self._scan(data, region, last, bases)
            if status in (kernel.CORRUPT, kernel.UNSORTED):
                raise BadRecord(max(int(last[1]), region.start), unsorted=status == kernel.UNSORTED)
            if status == kernel.REGION_DONE:
                break
            rest = data[at:]
        if status != kernel.REGION_DONE and len(rest):
            raise BadRecord(max(int(last[1]), region.start), unsorted=False)
        self._add_votes(np.concatenate(bases), region)
        self._records.append((region.contig, int(self._fates[READ_FATES].sum() - before)))

    def tally(self) -> Tally:
        return Tally(
            text=self._barcodes.text,
            text_ends=self._barcodes.text_ends,
            depth=self._depth[: self._depth_rows],
            votes=np.concatenate(self._votes),
            probes=np.concatenate(self._probes),
            fates=self._fates,
            records=np.array(self._records, np.int64).reshape(-1, 2),
        )

    def _scan(self, data: np.ndarray, region: Region, last: np.ndarray, found: list[np.ndarray]) -> tuple[int, int]:
        if len(self._reads) < len(data) // kernel.FIXED_BYTES:
            self._reads = np.empty((len(data) // kernel.FIXED_BYTES, 3), np.int64)
        sites, at = region.sites, 0
        limits = (region.contig, region.start, region.end, self._contig_count)
        while True:
            status, at, read_count, base_count = kernel.scan_records(
                *(data, at, limits, self._filters, self._source, region.edges, region.bins),
                *(sites.position, sites.base_a, sites.base_b, sites.reference),
                *(last, self._fates, self._reads, self._bases),
            )
            barcodes = self._barcodes.number(data, self._reads[:read_count])
            if len(self._latest_row) < self._barcodes.count:
                self._latest_row = np.concatenate([self._latest_row, np.full(self._barcodes.count, -1)])
            if len(self._depth) < self._depth_rows + read_count:
                self._depth = np.resize(self._depth, (2 * (self._depth_rows + read_count), 3))
            self._depth_rows = _add_depth(barcodes, self._reads, self._latest_row, self._depth, self._depth_rows)
            bases = self._bases[:base_count].copy()
            bases[:, 0] = barcodes[bases[:, 0]]
            found.append(bases)
            if status != kernel.NEED_ROOM:
                return status, at
            self._bases = np.empty((2 * len(self._bases), 4), np.int64)

    def _add_votes(self, bases: np.ndarray, region: Region) -> None:
        """`bases` has rows of (barcode, site, fragment, side)."""
        votes, balance = _vote(bases, region.sites.group[bases[:, 1]])
        self._votes.append(votes)
        self._fates[Fate.FRAGMENT_VOTED] += np.count_nonzero(balance)
        self._fates[Fate.FRAGMENT_TIED] += np.count_nonzero(balance == 0)
        if region.probe is not None:
            probed = bases[region.probe[bases[:, 1]] >= 0]
            self._probes.append(_vote(probed, region.probe[probed[:, 1]])[0])


_ODD_MULTIPLIER = 0x1E3779B97F4A7C15


def _vote(bases: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `Tally.votes`, in which each fragment sides with most of its bases in a group; and each one's lead."""
    pairs, pair = np.unique(group.astype(np.int64) << 32 | bases[:, 0], return_inverse=True)
    # Names are 64-bit hashes already, so adding the pair's number keeps keys apart as well as the hash does.
    _, first, fragment = np.unique(bases[:, 2] + pair * _ODD_MULTIPLIER, return_index=True, return_inverse=True)
    balance = np.bincount(fragment, bases[:, 3], len(first))
    for_a, for_b = (np.bincount(pair[first][side], minlength=len(pairs)) for side in (balance > 0, balance < 0))
    rows = np.column_stack([pairs & 0xFFFFFFFF, pairs >> 32, for_a, for_b])
    return rows[for_a + for_b > 0].astype(np.int32), balance


@compiling.kernel
def _add_depth(barcodes: np.ndarray, reads: np.ndarray, latest_row: np.ndarray, depth: np.ndarray, rows: int) -> int:
    """Reads come in order, so a barcode's read is either in the bin of its latest row or in a new one."""
    for read in range(len(barcodes)):
        barcode, in_bin = barcodes[read], reads[read, 2]
        if in_bin < 0:
            continue
        row = latest_row[barcode]
        if row < 0 or depth[row, 1] != in_bin:
            row = latest_row[barcode] = rows
            depth[row, 0], depth[row, 1], depth[row, 2] = barcode, in_bin, 0
            rows += 1
        depth[row, 2] += 1
    return rows
