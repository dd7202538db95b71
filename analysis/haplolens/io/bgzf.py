"""BGZF, the blocked gzip of BAM, BCF and .vcf.gz (SAM specification, section 4.1)."""

import gzip
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import deflate

from haplolens.io.text import first_bytes, open_binary
from haplolens.model.errors import InputError

_MAGIC = b"\x1f\x8b\x08\x04"
_HEADER_BYTES = 18
_MAX_BLOCK_BYTES = 1 << 16
END_MARKER = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
# Compressed bytes per read. Inflated, they still fit the processor's second-level cache when the kernel scans them.
_CHUNK_BYTES = 1 << 18
_BLOCK_FILL, _LEVEL = 0xFF00, 5  # as htslib fills and, by default, compresses its blocks
COPY_AGAIN = "Copy or download the file again."


def _starts_block(data: bytes | memoryview) -> bool:
    return data[:4] == _MAGIC and data[12:14] == b"BC"


def open_unpacked(path: Path) -> gzip.GzipFile | IO[bytes]:
    """Open a file that may be gzipped, in blocks or not."""
    return gzip.open(path) if first_bytes(path, 2) == b"\x1f\x8b" else open_binary(path)


def require_end_marker(path: Path) -> None:
    """Refuse a BGZF file that was cut short. Other files pass."""
    with open_binary(path) as stream:
        if not _starts_block(stream.read(_HEADER_BYTES)):
            return
        stream.seek(max(0, path.stat().st_size - len(END_MARKER)))
        if stream.read() != END_MARKER:
            raise InputError("the file is truncated: its end-of-file marker is missing.", file=path, remedy=COPY_AGAIN)


def inflate_from(stream: IO[bytes], virtual_offset: int) -> Iterator[list[bytes | bytearray]]:
    """Yield inflated blocks, a few at a time, to the end of the file. Raises ValueError at a damaged block."""
    place, skip = virtual_offset >> 16, virtual_offset & 0xFFFF
    wanted = _MAX_BLOCK_BYTES  # small at first: a region may end within its first block
    while True:
        stream.seek(place)
        raw = memoryview(stream.read(wanted))
        if not raw:
            return
        blocks, at = [], 0
        while at + _HEADER_BYTES <= len(raw):
            end = at + (raw[at + 16] | raw[at + 17] << 8) + 1
            if not _starts_block(raw[at : at + _HEADER_BYTES]) or end < at + len(END_MARKER):
                raise ValueError(f"no compressed block starts at byte {place + at:,}")
            if end > len(raw):
                break
            size = int.from_bytes(raw[end - 4 : end], "little")
            try:  # checks the CRC too
                blocks.append(deflate.gzip_decompress(raw[at:end], min(size, _MAX_BLOCK_BYTES)) if size else b"")
            except (deflate.DeflateError, ValueError):
                raise ValueError(f"the compressed block at byte {place + at:,} is damaged") from None
            if not size and end - at > 2 * len(END_MARKER):
                raise ValueError(f"the compressed block at byte {place + at:,} has lost its length")
            at = end
        if not blocks:
            raise ValueError(f"the compressed block at byte {place:,} is incomplete")
        if skip:
            blocks[0] = blocks[0][skip:]
        yield blocks
        place, skip, wanted = place + at, 0, _CHUNK_BYTES


def compress_blocks(data: bytes) -> bytes:
    """Blocks that hold `data`, without the end marker."""
    blocks: list[bytes | bytearray] = []
    for at in range(0, len(data), _BLOCK_FILL):
        piece = data[at : at + _BLOCK_FILL]
        packed = deflate.deflate_compress(piece, _LEVEL)
        size = struct.pack("<H", _HEADER_BYTES + len(packed) + 7)
        blocks += [END_MARKER[:16], size, packed, struct.pack("<II", deflate.crc32(piece), len(piece))]
    return b"".join(blocks)
