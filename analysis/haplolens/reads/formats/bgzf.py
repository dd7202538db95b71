"""BGZF, the blocked gzip of BAM, BCF and .vcf.gz (SAM specification, section 4.1)."""

import gzip
import struct
from pathlib import Path
from typing import IO

import deflate

from haplolens.core.errors import InputError
from haplolens.core.files.text import first_bytes, open_binary

_MAGIC = b"\x1f\x8b\x08\x04"
HEADER_BYTES = 18
MAX_BLOCK_BYTES = 1 << 16
END_MARKER = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_BLOCK_FILL, _LEVEL = 0xFF00, 5  # as htslib fills and, by default, compresses its blocks
COPY_AGAIN = "Copy or download the file again."


def _starts_block(data: bytes) -> bool:
    return data[:4] == _MAGIC and data[12:14] == b"BC"


def open_unpacked(path: Path) -> gzip.GzipFile | IO[bytes]:
    """Open a file that may be gzipped, in blocks or not."""
    return gzip.open(path) if first_bytes(path, 2) == b"\x1f\x8b" else open_binary(path)


def require_end_marker(path: Path) -> None:
    """Refuse a BGZF file that was cut short. Other files pass."""
    with open_binary(path) as stream:
        if not _starts_block(stream.read(HEADER_BYTES)):
            return
        stream.seek(max(0, path.stat().st_size - len(END_MARKER)))
        if stream.read() != END_MARKER:
            raise InputError("the file is truncated: its end-of-file marker is missing.", file=path, remedy=COPY_AGAIN)


def compress_blocks(data: bytes) -> bytes:
    """Blocks that hold `data`, without the end marker."""
    blocks: list[bytes | bytearray] = []
    for at in range(0, len(data), _BLOCK_FILL):
        piece = data[at : at + _BLOCK_FILL]
        packed = deflate.deflate_compress(piece, _LEVEL)
        size = struct.pack("<H", HEADER_BYTES + len(packed) + 7)
        blocks += [END_MARKER[:16], size, packed, struct.pack("<II", deflate.crc32(piece), len(piece))]
    return b"".join(blocks)
