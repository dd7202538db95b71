"""Any text file as a stream of UTF-8 bytes: unpacked, decoded and within the limits."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from haplolens.core import limits
from haplolens.core.errors import InputError

BLOCK_BYTES = 8 * 2**20
FIRST_BYTES = 2**16
_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
# Three high bytes in a row, a character in UTF-8, or a byte that the Western code page does not use.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_AS_TABLE = "Save the table in it as tab- or comma-separated text."
_FOREIGN = {
    rb"X\n\0\0\0|RD[XA]\d\n": ("R data", "Save its matrix of counts with write.csv()."),
    rb"PAR1|ARROW1|\x93NUMPY|\x80[\x04\x05]\x95": ("a binary table of Python's", _AS_TABLE),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV."),
    rb"\x26\xfc\x8f\x88": ("a bigWig", "Turn it into wig or bedGraph with UCSC's bigWigToWig."),
    rb".{257}ustar": ("a tar archive", "Unpack it, and give the folder."),
    rb"@[^\n]*\n[ACGTN]{20,}\r?\n\+": ("FASTQ", "Align the reads, and give the BAM to `haplolens run`."),
    rb"%PDF|\x89PNG": ("a picture or a document", "Give the table of counts."),
    rb"\x89HDF": (
        "HDF5, and no table",
        "`haplolens run` takes .h5ad and cnv_data.h5, and `haplolens amplicon` Tapestri's h5.",
    ),
    rb"BAM\x01|CRAM\x02|CRAM\x03": ("aligned reads, and no table", "`haplolens run` and `haplolens bulk` take them."),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_binary(path: Path) -> IO[bytes]:
    """Open a user's file, or say why that cannot be done."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError("there is no such file", file=path, remedy="Check the path.") from None
    except IsADirectoryError:
        raise InputError("this is a folder", file=path, remedy="Name the files inside it.") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", file=path, remedy="Check its permissions.") from None


def first_bytes(path: Path, count: int = 8) -> bytes:
    """As they are stored. `line_blocks` gives the text of a file that may be compressed."""
    with open_binary(path) as file:
        return file.read(count)


def ends_abruptly(path: Path) -> bool:
    """Whether a file that is stored as plain text lacks the end of its last line."""
    if first_bytes(path).startswith((*_UNPACKERS, b"PK\x03\x04")):
        return False
    with open_binary(path) as file:
        file.seek(max(path.stat().st_size - 4, 0))
        return not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def line_blocks(path: Path, on_progress: Callable[[int], None] | None = None) -> Iterator[bytes]:
    """Blocks of whole lines, in UTF-8 with `\\n` endings. `on_progress` hears how many stored bytes were read."""
    rest, line = b"", 1
    try:
        for piece in _decoded(path, on_progress):
            data = rest + piece
            if b"\r" in data:
                held = b"\r" if data.endswith(b"\r") else b""  # its "\n" may open the next piece
                data = data[: len(data) - len(held)].replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held
            cut = data.rfind(b"\n") + 1
            rest = data[cut:]
            if max(len(rest), data.find(b"\n")) > limits.MAX_LINE_BYTES:
                problem = f"a line is longer than the limit of {limits.MAX_LINE_BYTES // 2**20} MB"
                raise InputError(problem, file=path, line=line, remedy="Check that this is a table.")
            if cut:
                yield _as_utf8(data[:cut], path, line)
                line += data.count(b"\n")
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        problem = f"the file is cut short or damaged at or after this line ({error})"
        raise InputError(problem, file=path, line=line, remedy="Copy or download it again.") from None
    if rest:
        yield _as_utf8(rest.rstrip(b"\r") + b"\n", path, line)


def _decoded(path: Path, on_progress: Callable[[int], None] | None) -> Iterator[bytes]:
    magic = first_bytes(path)
    if magic.startswith(b"PK\x03\x04"):
        yield _workbook_as_text(path)
        return
    with open_binary(path) as stored:
        stream = next((unpack(stored) for mark, unpack in _UNPACKERS.items() if magic.startswith(mark)), stored)
        piece = stream.read(FIRST_BYTES)
        encoding = _encoding(piece, path)
        decoder = None if encoding is None else codecs.getincrementaldecoder(encoding)("replace")
        size = 0
        while piece:
            size += len(piece)
            if size > max(limits.INFLATION_GRACE_BYTES, limits.MAX_INFLATION * stored.tell()):
                problem = f"it unpacks to over {limits.MAX_INFLATION} times its size, which no real table does"
                raise InputError(problem, file=path, remedy="If the file is genuine, unpack it yourself first.")
            yield piece if decoder is None else decoder.decode(piece).encode()
            if on_progress is not None:
                on_progress(stored.tell())
            piece = stream.read(BLOCK_BYTES)


def _encoding(start: bytes, path: Path) -> str | None:
    """The encoding that the file marks, or None if it marks none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for mark, (what, remedy) in _FOREIGN.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"this seems to be {what}", file=path, remedy=remedy)
    if b"\0" not in start:
        return None
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    remedy = "Give a tab- or comma-separated table, plain or gzipped, or an .xlsx sheet."
    raise InputError("this is not a text file (it holds NUL bytes)", file=path, line=1, remedy=remedy)


def _as_utf8(block: bytes, path: Path, line: int) -> bytes:
    """Lines that are not UTF-8 are taken as Western Windows text, if their accented letters stand apart as there."""
    if block.isascii():
        return block
    try:
        block.decode()
    except UnicodeDecodeError as error:
        if not _NOT_WESTERN.search(block):
            return block.decode("cp1252").encode()
        line += block.count(b"\n", 0, error.start)
        problem = "the text is not UTF-8, and the file does not say which code page it uses"
        raise InputError(problem, file=path, line=line, remedy="Save it as UTF-8 or as .xlsx.") from None
    return block


def _without_blank_end(row: Sequence[object]) -> Sequence[object]:
    filled = (at for at in range(len(row), 0, -1) if row[at - 1] is not None and str(row[at - 1]).strip())
    return row[: next(filled, 0)]


def _workbook_as_text(path: Path) -> bytes:
    """The first sheet that holds anything, tab-separated."""
    import openpyxl

    text = io.StringIO()
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= limits.MAX_SHEET_BYTES:
            with open_binary(path) as file:
                for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True):
                    sheet.reset_dimensions()  # one stray space far from the table would make every row that wide
                    rows = [_without_blank_end(row) for row in sheet.iter_rows(values_only=True)]
                    while rows and not rows[-1]:
                        rows.pop()
                    if rows:
                        width = max(map(len, rows))
                        padded = ((*row, *[None] * (width - len(row))) if row else () for row in rows)
                        csv.writer(text, delimiter="\t").writerows(padded)
                        break
            return text.getvalue().encode()
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        remedy = "Unpack it, or save the sheet again as .xlsx or CSV."
        raise InputError("this archive is not a readable .xlsx workbook", file=path, remedy=remedy) from None
    problem = f"the workbook unpacks to more than the limit of {limits.MAX_SHEET_BYTES // 2**20} MB"
    raise InputError(problem, file=path, remedy="Save the sheet as CSV.")
