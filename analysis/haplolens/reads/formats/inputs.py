"""Telling the counter's inputs apart by content, and its small tables: BAM sheets, barcode lists, BED and SNV lists."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from haplolens.core.errors import InputError
from haplolens.core.files.fields import looks_numeric
from haplolens.core.files.tables import Column, Table, plain_name
from haplolens.core.files.text import first_bytes
from haplolens.core.files.tracks import check_mask
from haplolens.reads.formats.bgzf import open_unpacked
from haplolens.reads.model import BASE_CODES, UNPHASED, Sites

_SUFFIXES = (".bam", ".cram")
_MAGICS = {
    b"BAM\1": "reads",
    b"CRAM": "reads",
    b"BCF\2": "variants",
    b"##fileformat=VCF": "variants",
    b"#CHROM\tPOS\tID\tREF": "variants",
    b">": "reference",
    b"BAI\1": "index",
    b"CSI\1": "index",
    b"TBI\1": "index",
    b"@HD\t": "sam",
    b"@SQ\t": "sam",
}
_CELL = Column("cell", aliases=("cell_id", "cell_name", "barcode"), required=False)
_SAMPLE = Column("sample", aliases=("sample_id", "sample_name", "library", "library_id"), required=False, blanks=True)
_BARCODE_HEADERS = {"barcode", "barcodes", "cell", "cells", "cellid", "cellbarcode", "cb"}


@dataclass(frozen=True)
class ReadFile:
    """A BAM or CRAM, with what a sheet says about it."""

    path: Path
    cell: str = ""
    sample: str = ""


@dataclass(frozen=True)
class ReadInputs:
    """Everything that counting reads."""

    files: tuple[ReadFile, ...] = ()
    variants: tuple[Path, ...] = ()  # one VCF, or one for each chromosome
    reference: Path | None = None
    normal: Path | None = None
    barcodes: Path | None = None
    exclude: Path | None = None
    snvs: Path | None = None


def binary_kind(path: Path) -> str:
    """`reads`, `variants`, `reference`, `index` or `sam`; empty for anything else."""
    try:
        with open_unpacked(path) as stream:
            start = stream.read(32).removeprefix(b"\xef\xbb\xbf")
    except (OSError, EOFError, zlib.error):
        start = b""
    kind = next((kind for magic, kind in _MAGICS.items() if start.startswith(magic)), "")
    if not kind and path.suffix in (".fai", ".gzi", ".crai", ".idx"):  # these have no mark of their own
        return "index"
    # A BAM that is damaged from its first block should still get a BAM's message.
    return kind or ("reads" if path.suffix.lower() in _SUFFIXES and not start[:1].isalnum() else "")


def sort_inputs(paths: Sequence[Path]) -> tuple[ReadInputs, list[Path]]:
    """The inputs that are the counter's, and the rest. Barcode lists and BED files are ours only beside reads."""
    files: list[ReadFile] = []
    found: dict[str, list[Path]] = {"variants": [], "reference": [], "barcodes": [], "exclude": [], "index": []}
    rest: dict[Path, str] = {}
    for path in dict.fromkeys(paths):
        if path.is_dir():
            inside = [p for p in sorted(path.rglob("*")) if p.suffix.lower() in _SUFFIXES and p.name[0] != "."]
            files += map(ReadFile, inside)
            kind = "folder" if inside else ""
        else:
            first_bytes(path)  # says so if the file cannot be read
            kind = binary_kind(path) or _table_kind(path)
        if kind == "sam":
            raise InputError("this is SAM text", file=path, remedy="Run `samtools sort`, then `samtools index`.")
        if kind in ("reads", "sheet"):
            files += [ReadFile(path)] if kind == "reads" else _read_sheet(path)
        elif kind in ("variants", "reference", "index"):
            found[kind].append(path)
        elif kind != "folder":
            rest[path] = kind
    if not files:
        return ReadInputs(), list(paths)
    for path, kind in rest.items():
        if kind == "exclude":
            check_mask(Table.open(path))
        if kind:
            found[kind].append(path)

    def only(kind: str) -> Path | None:
        if len(found[kind]) > 1:
            raise InputError(f"this is of the same kind as {found[kind][0]}", file=found[kind][1], remedy="Give one.")
        return found[kind][0] if found[kind] else None

    once = tuple({file.path.resolve(): file for file in files}.values())
    inputs = ReadInputs(
        files=once,
        variants=tuple(found["variants"]),
        reference=only("reference"),
        normal=None,
        barcodes=only("barcodes"),
        exclude=only("exclude"),
    )
    return inputs, [path for path, kind in rest.items() if not kind]


def _path_column(table: Table) -> int | None:
    last = table.sample[-1] if table.sample else table.top
    return next((at for at, value in enumerate(last) if value.strip().lower().endswith(_SUFFIXES)), None)


def _table_kind(path: Path) -> str:
    try:
        table = Table.open(path)
    except InputError:
        return ""  # the reader of count tables will say what is wrong
    if _path_column(table) is not None and not _is_count_table(table):
        return "sheet"
    if table.width == 1:
        return "barcodes"
    rows = table.sample
    is_bed = rows and all(len(row) >= 3 and row[1].isdigit() and row[2].isdigit() for row in rows)
    if is_bed and (table.width == 3 or (not table.has_header and path.name.endswith((".bed", ".bed.gz")))):
        # Fractions in a fourth column make it a GC track.
        return "" if any(len(row) > 3 and "." in row[3] and looks_numeric(row[3]) for row in rows) else "exclude"
    return ""


def _is_count_table(table: Table) -> bool:
    """Count tables may name their cells after BAM files."""
    if table.has_header:
        return bool({"start", "pos", "position"} & set(map(plain_name, table.names)))
    return table.width > 3


def _read_sheet(path: Path) -> list[ReadFile]:
    """Without a header, the columns beside the file's are the cell and then the sample."""
    table = Table.open(path)
    at = _path_column(table)
    assert at is not None
    table = table.with_header(not table.top[at].strip().lower().endswith(_SUFFIXES))
    columns = [Column("file", position=at, fixed=True), _CELL, _SAMPLE]
    if not table.has_header:
        others = [other for other in range(table.width) if other != at]
        columns[1:] = [Column(name, position=other) for name, other in zip(("cell", "sample"), others, strict=False)]
    files: dict[Path, ReadFile] = {}
    for line, row in table.read(columns).to_dict("index").items():
        places = [path.parent / Path(row["file"]).expanduser(), Path(row["file"])]
        place = next((place for place in places if place.is_file()), None)
        if place is None:
            remedy = "Give paths in full, or relative to the sheet."
            raise InputError(f"there is no file {row['file']}", file=path, line=line, remedy=remedy)
        file = ReadFile(place, row.get("cell", ""), row.get("sample", ""))
        if files.setdefault(place.resolve(), file) != file:
            raise InputError(f"{row['file']} is listed twice", file=path, line=line, remedy="Remove one row.")
    return list(files.values())


def read_barcodes(path: Path) -> list[str]:
    """The first column of a table."""
    table = Table.open(path)
    table = table.with_header(plain_name(table.top[0]) in _BARCODE_HEADERS)
    return list(dict.fromkeys(table.read([Column("barcode", position=0, fixed=True)])["barcode"]))


def read_snv_table(path: Path) -> dict[str, Sites]:
    """SNVs as chromosome, 1-based position, ref and alt. Other changes are left out."""
    frame = Table.open(path).read(
        [
            Column("chromosome", aliases=("chr", "chrom"), position=0),
            Column("position", "integer", aliases=("pos", "start", "coord"), low=1, position=1),
            Column("ref", position=2),
            Column("alt", position=3),
        ]
    )
    for name in ("ref", "alt"):
        frame[name] = frame[name].str.upper().map(BASE_CODES)
    return {
        str(chromosome): Sites(
            rows["position"].to_numpy(np.int64) - 1,
            rows["ref"].to_numpy(np.uint8),
            rows["alt"].to_numpy(np.uint8),
            np.full(len(rows), UNPHASED),
        )
        for chromosome, rows in frame.dropna().groupby("chromosome", sort=False)
    }
