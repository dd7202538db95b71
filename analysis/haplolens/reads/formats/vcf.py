"""Heterozygous SNPs and somatic SNVs from VCF or BCF.

A genome has millions of records, so the text is parsed by column with Arrow rather than by record with pysam.
"""

import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from haplolens.core.errors import InputError, listing
from haplolens.reads.formats.bgzf import COPY_AGAIN, open_unpacked, require_end_marker
from haplolens.reads.model import BASE_CODES, UNPHASED, Sites

_FIXED_COLUMNS = ["CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_CHUNK_BYTES = 1 << 23
_CHUNK_RECORDS = 100_000


@dataclass(frozen=True)
class Variants:
    """The usable sites of a file, grouped by phase set, and what became of each record."""

    path: Path
    sample: str
    samples: int
    sites: dict[str, Sites]
    contig_lengths: dict[str, int]  # those that the header states
    tally: dict[str, int]


def vcf_text(path: Path) -> Iterator[bytes]:
    """The header, then the records in chunks of whole lines."""
    require_end_marker(path)
    try:
        with open_unpacked(path) as stream:
            line = stream.readline().removeprefix(b"\xef\xbb\xbf")
            if line.startswith(b"BCF"):
                yield from _bcf_text(path)
                return
            header = [line]
            while header[-1].startswith(b"##"):
                header.append(stream.readline())
            yield b"".join(header)
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk + stream.readline()
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(f"the file is damaged ({error}).", file=path, remedy=COPY_AGAIN) from None


def _bcf_text(path: Path) -> Iterator[bytes]:
    import pysam

    pysam.set_verbosity(0)
    with pysam.VariantFile(str(path.absolute())) as file:
        yield str(file.header).encode()
        while chunk := "".join(map(str, islice(file, _CHUNK_RECORDS))):
            yield chunk.encode()


def read_variants(path: Path, sample: str = "", likely: tuple[str, ...] = (), somatic: bool = False) -> Variants:
    """Read a sample's heterozygous SNPs; or, if `somatic`, every SNV as REF against ALT, whatever its genotypes.

    With no `sample` named, the first of `likely` that the file has is taken, or else the file's first.
    """
    text = vcf_text(path)
    header = next(text).decode(errors="replace").splitlines()
    if not header or not header[-1].startswith("#CHROM\tPOS"):
        problem = "the header does not end in a tab-separated #CHROM line."
        raise InputError(problem, file=path, line=len(header), remedy="Check the file with `bcftools view`.")
    columns = header[-1].rstrip().split("\t")
    samples = columns[len(_FIXED_COLUMNS) :]
    wanted = {name: _FIXED_COLUMNS.index(name) for name in ("CHROM", "POS", "REF", "ALT", "FILTER")}
    if not somatic:
        sample = _choose_sample(path, samples, sample, likely)
        wanted |= {"FORMAT": len(_FIXED_COLUMNS) - 1, "SAMPLE": len(_FIXED_COLUMNS) + samples.index(sample)}
    tally: Counter[str] = Counter()
    found: dict[str, list[Sites]] = {}
    phase_sets: dict[str, int] = {}
    lines_read = len(header)
    for chunk in text:
        if chunk.strip():
            _collect(_parse(chunk, len(columns), wanted, path, lines_read), phase_sets, tally, found)
        lines_read += chunk.count(b"\n")
    sites = {chromosome: Sites.joined(parts) for chromosome, parts in found.items()}
    lengths = {
        name[1]: int(length[1])
        for line in header
        if line.startswith("##contig=")
        and (name := re.search(r"[<,]ID=([^,>]+)", line))
        and (length := re.search(r"[<,]length=([1-9]\d*)", line))
    }
    return Variants(path, sample, len(samples), sites, lengths, {what: n for what, n in tally.items() if n})


def _choose_sample(path: Path, samples: list[str], sample: str, likely: tuple[str, ...]) -> str:
    if not samples:
        remedy = "Give the patient's own genotypes. If these are somatic SNVs, pass the file with --snvs."
        raise InputError("the VCF has no sample columns, so no genotypes.", file=path, remedy=remedy)
    if sample and sample not in samples:
        raise InputError(f"there is no sample {sample!r}.", file=path, remedy=f"Its samples: {listing(samples, 8)}.")
    return sample or next((name for name in likely if name in samples), samples[0])


def _parse(chunk: bytes, width: int, wanted: dict[str, int], path: Path, lines_before: int) -> pa.Table:
    types = {str(column): pa.int64() if name == "POS" else pa.string() for name, column in wanted.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(chunk),
            pyarrow.csv.ReadOptions(
                column_names=[str(column) for column in range(width)], use_threads=False, block_size=len(chunk) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
            pyarrow.csv.ConvertOptions(include_columns=list(types), column_types=types, null_values=[]),
        )
        return table.rename_columns(list(wanted)).combine_chunks()
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        remedy = "Check the file with `bcftools view`."
        for number, line in enumerate(chunk.splitlines(), lines_before + 1):
            fields = line.split(b"\t")
            if line and (len(fields) != width or not fields[1].isdigit()):
                problem = f"expected {width} tab-separated fields, the second a position; found {len(fields)}"
                raise InputError(f"{problem}: {line[:60]!r}", file=path, line=number, remedy=remedy) from None
        raise InputError("the records are not valid VCF text.", file=path, remedy=remedy) from None


def _distinct(column: pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    """A column's distinct values and each row's index into them: the few values are interpreted in Python."""
    encoded = column.combine_chunks().dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _format_field(table: pa.Table, key: str) -> pa.ChunkedArray:
    """One of the sample's values, by its key in FORMAT; '.' where there is none."""
    formats, row_format = _distinct(table["FORMAT"])
    if formats == [key]:
        return table["SAMPLE"]
    place = np.array([keys.index(key) if key in (keys := text.split(":")) else -1 for text in formats])[row_format]
    values = pc.split_pattern(table["SAMPLE"].combine_chunks(), ":")
    offsets = values.offsets.to_numpy()
    absent = (place < 0) | (place >= np.diff(offsets))
    return pa.chunked_array([values.values.take(pa.array(offsets[:-1] + place, mask=absent)).fill_null(".")])


def _collect(table: pa.Table, phase_sets: dict[str, int], tally: Counter[str], found: dict[str, list[Sites]]) -> None:
    rows = np.arange(len(table))
    references, row_reference = _distinct(table["REF"])
    alternatives, row_alternative = _distinct(table["ALT"])
    most = min(max(text.count(",") for text in alternatives) + 1, 2 * len(BASE_CODES))
    codes = [[BASE_CODES.get(allele, 0) for allele in (text.upper().split(",") + [""] * most)] for text in alternatives]
    bases = np.column_stack(  # (row, allele), 0 for what is not one base; the last stands for all further alleles
        [
            np.array([BASE_CODES.get(text.upper(), 0) for text in references], np.uint8)[row_reference],
            np.array([[*row[:most], 0] for row in codes], np.uint8)[row_alternative],
        ]
    )
    first, second, phased, group = 0 * rows, 0 * rows + 1, rows < 0, 0 * rows + UNPHASED
    if "SAMPLE" in table.column_names:
        genotypes, row_genotype = _distinct(_format_field(table, "GT"))
        first, second, phased = np.array([_parse_genotype(text) for text in genotypes])[row_genotype].T
        names, row_set = _distinct(_format_field(table, "PS"))
        numbers = np.array([phase_sets.setdefault(name, len(phase_sets)) for name in names])
        group = np.where(phased, numbers[row_set], UNPHASED)
    base_a, base_b = bases[rows, first.clip(0, most + 1)], bases[rows, second.clip(0, most + 1)]
    filters, row_filter = _distinct(table["FILTER"])
    usable = np.ones(len(table), bool)
    for reason, failed in {
        "no diploid genotype": first < 0,
        "homozygous": first == second,
        "not a single-base change": (base_a == 0) | (base_b == 0) | (base_a == base_b),
        "failed a FILTER": np.array([text not in ("PASS", ".") for text in filters])[row_filter],
    }.items():
        tally[reason] += int(np.count_nonzero(usable & failed))
        usable &= ~failed
    tally["phased"] += int(np.count_nonzero(usable & (group != UNPHASED)))
    tally["unphased"] += int(np.count_nonzero(usable & (group == UNPHASED)))
    chromosomes, row_chromosome = _distinct(table["CHROM"])
    position = table["POS"].to_numpy() - 1
    for number in np.unique(row_chromosome[usable]):
        here = usable & (row_chromosome == number)
        found.setdefault(chromosomes[number], []).append(Sites(position, base_a, base_b, group)[here])


def _parse_genotype(text: str) -> tuple[int, int, int]:
    match = re.fullmatch(r"[|/]?(\d{1,6})([|/])(\d{1,6})", text)
    return (int(match[1]), int(match[3]), match[2] == "|") if match else (-1, -1, False)
