"""BAI and CSI indices, read for the file offsets that pysam does not expose (SAM specification, section 5)."""

import gzip
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from haplolens.core.errors import InputError

_BAI_SHIFT, _BAI_DEPTH = 14, 5


@dataclass(frozen=True)
class ContigIndex:
    """Landmarks of one contig. Offsets are BGZF virtual offsets."""

    first: int
    last: int
    records: int | None  # old indices do not keep the number
    positions: np.ndarray  # (landmark,)
    offsets: np.ndarray  # (landmark,) of the first read that reaches each position

    def offset_near(self, positions: np.ndarray) -> np.ndarray:
        return np.r_[self.first, self.offsets][np.searchsorted(self.positions, positions, side="right")]

    def offset_before(self, position: int) -> int:
        """An offset before every record that reaches `position`.

        It is one landmark earlier than the index says, because some indexers leave placed unmapped reads out.
        """
        earlier = np.searchsorted(self.offsets, self.offset_near(np.array([position]))[0])
        return int(self.offsets[earlier - 1]) if earlier else self.first


def read_bam_index(path: Path, first_record: int) -> list[ContigIndex]:
    """One entry per contig. A contig without reads points at where its reads would be."""
    data = path.read_bytes()
    try:
        return _parse(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data, first_record)
    except (struct.error, ValueError, OverflowError, OSError, EOFError, zlib.error):
        raise InputError("the index is damaged.", file=path, remedy="Make it again with `samtools index`.") from None


def _parse(data: bytes, first_record: int) -> list[ContigIndex]:
    is_csi = data[:4] == b"CSI\1"
    if not is_csi and data[:4] != b"BAI\1":
        raise ValueError
    shift, depth, at = _BAI_SHIFT, _BAI_DEPTH, 4
    if is_csi:
        shift, depth, extra = struct.unpack_from("<III", data, at)
        at += 12 + extra
        if shift + 3 * depth > 62:
            raise ValueError
    level_starts = [(8**level - 1) // 7 for level in range(depth + 2)]
    statistics_bin = level_starts[-1] + 1
    bin_header = struct.Struct("<IQI" if is_csi else "<II")
    (contig_count,) = struct.unpack_from("<I", data, at)
    at += 4
    contigs: list[ContigIndex] = []
    for _ in range(contig_count):
        (bin_count,) = struct.unpack_from("<I", data, at)
        at += 4
        first = last = contigs[-1].last if contigs else first_record
        records = None if bin_count else 0
        bins = []
        for _ in range(bin_count):
            header = bin_header.unpack_from(data, at)
            at += bin_header.size
            if header[0] == statistics_bin:
                first, last, mapped, unmapped = struct.unpack_from("<4Q", data, at)
                records = mapped + unmapped
            else:
                bins.append((header, at))
            at += 16 * header[-1]
        if records is None:
            chunks = np.concatenate([np.frombuffer(data, "<i8", 2 * header[-1], place) for header, place in bins])
            first, last = int(chunks.min()), int(chunks.max())
        if is_csi:
            numbers, offsets = np.array([header[:2] for header, _ in bins], np.int64).reshape(-1, 2).T
            level = np.searchsorted(level_starts, numbers, side="right") - 1
            positions = (numbers - np.take(level_starts, level)) << (shift + 3 * (depth - level))
            positions, offsets = np.sort(positions), offsets[np.argsort(positions)]
        else:
            (window_count,) = struct.unpack_from("<I", data, at)
            offsets = np.frombuffer(data, "<i8", window_count, at + 4)
            positions = np.arange(window_count) << shift
            at += 4 + 8 * window_count
        if last >= 1 << 63 or first > last:
            raise ValueError
        contigs.append(
            ContigIndex(
                first=first,
                last=last,
                records=records,
                positions=positions,
                offsets=np.maximum.accumulate(offsets.clip(first, last)),
            )
        )
    return contigs
