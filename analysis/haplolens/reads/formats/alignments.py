"""BAM and CRAM files, through pysam."""

import gzip
import os
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import pysam

from haplolens.core.errors import InputError
from haplolens.core.files.text import open_binary
from haplolens.core.files.writing import explained, replacing
from haplolens.reads.formats.bgzf import COPY_AGAIN, require_end_marker
from haplolens.reads.formats.inflate import Inflater

pysam.set_verbosity(0)  # htslib's own complaints would come before, and repeat, our messages

# An entry of htslib's search path that is an address. Entries part at colons, but an address keeps that of its port.
_ADDRESS = re.compile(r"(?:^|(?<=:))\|?(?:URL=[^:]*|https?|ftp|\w+(?=::?//)):+(?://[^/:]*(?::+\d+)?)?[^:]*")
_CRAM_END = b"EOF"  # the position field of the closing container spells it
_CRAM_END_BYTES = 38
_LENGTH_SAMPLE = 200
_LONGEST_IN_BAI = 2**29
_ORDER_SAMPLE = 10_000  # reads looked at to tell an unsorted file from one that only lacks its index


class Unindexed(InputError):
    """A sorted file that lacks only its index."""


@dataclass(frozen=True)
class Alignments:
    """A sorted, indexed and complete BAM or CRAM file."""

    path: Path
    index: Path
    is_cram: bool
    reference: Path | None
    contigs: dict[str, int]  # lengths, in the header's order
    read_groups: dict[str, str]  # the SM of each ID
    first_record: int  # virtual offset; BAM only
    preparations: dict[str, tuple[str, str]]  # the SM and the LB of each ID, or empty text

    @contextmanager
    def open(self) -> Iterator[pysam.AlignmentFile]:
        with _open(self.path, self.is_cram, self.reference, self.index) as file:
            yield file

    def sample(self, count: int) -> list[pysam.AlignedSegment]:
        """The first mapped reads."""
        with self.open() as file:
            return list(islice((read for read in file.fetch(until_eof=True) if not read.is_unmapped), count))

    def mapped_bases(self) -> float:
        """An estimate."""
        if self.is_cram:
            return _cram_bases(self.path, self.index)
        lengths = [read.query_length for read in self.sample(_LENGTH_SAMPLE)]
        with self.open() as file:
            return file.mapped * sum(lengths) / len(lengths) if lengths else 0

    def placed_reads(self) -> Iterator[pysam.AlignedSegment]:
        with self.open() as file:
            yield from file.fetch()

    def damaged(self, detail: str) -> InputError:
        return _damaged(self.path, self.is_cram, detail)


def _cram_bases(path: Path, index: Path) -> float:
    """From the headers of some of the containers that the index lists (CRAM specification, section 7)."""

    def number(stream: BinaryIO, longest: int) -> int:
        first = stream.read(1)[0]
        more = min(8 - (first ^ 0xFF).bit_length(), longest)
        return int.from_bytes(bytes([first & 0xFF >> more + 1]) + stream.read(more), "big")

    try:
        with gzip.open(index, "rt") as lines, path.open("rb") as stream:
            offsets = sorted({int(row[3]) for row in map(str.split, lines) if int(row[0]) >= 0})
            bases = []
            for offset in offsets[:: max(len(offsets) // _LENGTH_SAMPLE, 1)]:
                stream.seek(offset + 4)
                bases.append([number(stream, longest) for longest in (4, 4, 4, 4, 8, 8)][-1])
    except (OSError, ValueError, IndexError, EOFError, zlib.error) as error:
        raise _damaged(path, True, str(error)) from None
    return float(np.mean(bases)) * len(offsets) if bases else 0


def _header_lines(file: pysam.AlignmentFile, kind: str) -> list[dict[str, str]]:
    """As leniently as samtools reads them."""
    try:
        text = str(file.header)
    except UnicodeDecodeError as error:
        text = error.object.decode("latin-1")
    lines = [line.split("\t") for line in text.split("\n") if line.startswith(f"@{kind}\t")]
    return [{field[:2]: field[3:] for field in line[1:]} for line in lines]


def _damaged(path: Path, is_cram: bool, detail: str) -> InputError:
    if is_cram:
        remedy = f"Give the FASTA that it was made with (--reference). If you did: {COPY_AGAIN.lower()}"
        return InputError(f"the CRAM cannot be decoded ({detail}).", file=path, remedy=remedy)
    remedy = f"Make the index again with `samtools index`. If that fails: {COPY_AGAIN.lower()}"
    return InputError(f"the BAM is corrupt, or its index is another file's ({detail}).", file=path, remedy=remedy)


def keep_references_local() -> None:
    """Leave only folders in the places where htslib looks for a CRAM's reference, so that it asks no server."""
    folders = filter(None, _ADDRESS.sub("", os.environ.get("REF_PATH", "")).split(":"))
    os.environ["REF_PATH"] = ":".join(folder for folder in folders if "URL=" not in folder) or os.devnull


@contextmanager
def _open(path: Path, is_cram: bool, reference: Path | None, index: Path | None) -> Iterator[pysam.AlignmentFile]:
    if is_cram:
        keep_references_local()
    try:
        file = pysam.AlignmentFile(
            str(path.absolute()),  # a relative name could pass for a URL
            reference_filename=str(reference) if reference and is_cram else None,
            index_filename=str(index) if index else None,
            check_sq=False,
        )
        try:
            yield file
        finally:
            with suppress(OSError):  # closing repeats an error of reading
                file.close()
    except InputError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise _damaged(path, is_cram, str(error)) from None


def inspect_alignments(path: Path, reference: Path | None = None) -> Alignments:
    """Read the header, and refuse a file that cannot be counted by region."""
    path, reference = path.absolute(), reference and reference.absolute()
    with open_binary(path) as stream:
        is_cram = stream.read(4) == b"CRAM"
        stream.seek(max(0, path.stat().st_size - _CRAM_END_BYTES))
        if is_cram and _CRAM_END not in stream.read():
            raise InputError("the file is truncated: its closing container is missing.", file=path, remedy=COPY_AGAIN)
        require_end_marker(path)
        try:  # pysam prints a traceback when it is left holding a file whose header it could not read
            if not is_cram:
                Inflater(stream).read(np.empty(0, np.uint8))
        except ValueError as error:
            raise _damaged(path, is_cram, str(error)) from None
    suffixes = [".crai"] if is_cram else [".bai", ".csi"]
    names = [name for suffix in suffixes for name in (Path(f"{path}{suffix}"), path.with_suffix(suffix))]
    index = max((name for name in names if name.is_file()), key=lambda name: name.stat().st_mtime, default=None)
    with _open(path, is_cram, reference, index) as file:
        if not file.references:
            raise InputError("the reads are not aligned: the header lists no contigs.", file=path, remedy="Align them.")
        if index is None:
            places = [(read.reference_id % (1 << 31), read.reference_start) for read in islice(file, _ORDER_SAMPLE)]
            if places != sorted(places) or any(line.get("SO") == "queryname" for line in _header_lines(file, "HD")):
                raise unsorted(path, "")
            raise Unindexed("the file has no index.", file=path, remedy=f"Run `samtools index {path.name}`.")
        groups = {group["ID"]: group for group in _header_lines(file, "RG") if "ID" in group}
        return Alignments(
            path,
            index,
            is_cram,
            reference,
            contigs=dict(zip(file.references, file.lengths, strict=True)),
            read_groups={name: group.get("SM", name) for name, group in groups.items()},
            first_record=0 if is_cram else file.tell(),
            preparations={name: (group.get("SM", ""), group.get("LB", "")) for name, group in groups.items()},
        )


def ensure_index(path: Path, reference: Path | None) -> None:
    """Make a sorted file's index beside it, if it has none."""
    try:
        inspect_alignments(path, reference)
    except Unindexed:
        with path.open("rb") as file:
            suffix = ".crai" if file.read(4) == b"CRAM" else ".csi"
        with replacing(Path(f"{path}{suffix}")) as temporary:
            try:
                pysam.index("-c", "-o", str(temporary.absolute()), str(path.absolute()), catch_stdout=False)
            except pysam.SamtoolsError:
                remedy = "Check that its folder can be written to, or run `samtools sort` and `samtools index`."
                raise InputError("its index could not be made", file=path, remedy=remedy) from None


def unsorted(path: Path, place: str) -> InputError:
    remedy = "Run `samtools sort`, then `samtools index`."
    return InputError(f"the reads are not sorted by coordinate{place}.", file=path, remedy=remedy)


def write_merged_reads(
    sources: Sequence[tuple[Alignments, Callable[[pysam.AlignedSegment], bool]]], sample: str, path: Path
) -> int:
    """Write the chosen reads of several files as one sorted, indexed BAM of one sample, if any; return how many."""
    first = sources[0][0]
    for alignments, _ in sources:
        if list(alignments.contigs.items()) != list(first.contigs.items()):
            problem = f"its contigs differ from those of {first.path.name}, so the two cannot be merged"
            raise InputError(problem, file=alignments.path, remedy="Align all files to the same reference.")
    header = {
        "HD": {"VN": "1.6", "SO": "coordinate"},
        "SQ": [{"SN": name, "LN": length} for name, length in first.contigs.items()],
        "RG": [{"ID": sample, "SM": sample}],
    }
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.absolute().parent, prefix=".") as scratch:
            joined, written = Path(scratch, "joined.bam"), 0
            with pysam.AlignmentFile(str(joined), "wb", header=header) as target:
                for alignments, is_chosen in sources:
                    for read in filter(is_chosen, alignments.placed_reads()):
                        read.set_tag("RG", sample)
                        target.write(read)
                        written += 1
            if not written:
                return 0
            if len(sources) > 1:  # sorting, unlike merging, does not need thousands of files open at once
                pysam.sort("--no-PG", "-o", f"{scratch}/sorted.bam", str(joined), catch_stdout=False)
                joined = Path(scratch, "sorted.bam")
            kind = "csi" if max(first.contigs.values()) >= _LONGEST_IN_BAI else "bai"
            pysam.index(f"-{kind[0]}", str(joined), catch_stdout=False)
            joined.replace(path)
            Path(f"{joined}.{kind}").replace(f"{path}.{kind}")
    return written
