"""Heterozygous SNPs and somatic SNVs from VCF or BCF.

A genome has millions of records, so the text is parsed by column with Arrow rather than by record with pysam.
"""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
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


def passes(verdict: str) -> bool:
    """Whether a FILTER names no failure. Imputation servers add how each record came about."""
    return set(verdict.upper().split(";")) <= {"PASS", ".", "", "GENOTYPED", "GENOTYPED_ONLY", "TYPED", "IMPUTED"}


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


def _header(text: bytes, path: Path) -> tuple[list[str], list[str]]:
    """Its lines, and the names of the columns."""
    header = text.decode(errors="replace").splitlines()
    if not header or not header[-1].startswith("#CHROM\tPOS"):
        problem = "the header does not end in a tab-separated #CHROM line."
        raise InputError(problem, file=path, line=len(header), remedy="Check the file with `bcftools view`.")
    return header, header[-1].rstrip().split("\t")


def has_samples(path: Path) -> bool:
    return len(_header(next(vcf_text(path)), path)[1]) > len(_FIXED_COLUMNS)


def read_records(path: Path) -> pd.DataFrame:
    """Every record in the file's order: `chr`, 0-based `position`, and `ref` and `alt` as BASE_CODES, or 0."""
    text = vcf_text(path)
    header, columns = _header(next(text), path)
    wanted = {"chr": 0, "POS": 1, "ref": 3, "alt": 4}
    frames = []
    lines_read = len(header)
    for chunk in filter(bytes.strip, text):
        frames.append(_parse(chunk, len(columns), wanted, path, lines_read).to_pandas())
        lines_read += chunk.count(b"\n")
    frame = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(wanted), dtype=object)
    bases = {name: frame[name].str.upper().map(BASE_CODES).fillna(0).astype(np.uint8) for name in ("ref", "alt")}
    return frame.assign(position=frame["POS"] - 1, **bases).drop(columns="POS")


def read_variants(path: Path, sample: str = "", likely: tuple[str, ...] = (), somatic: bool = False) -> Variants:
    """Read a sample's heterozygous SNPs; or, if `somatic`, every SNV as REF against ALT, whatever its genotypes.

    With no `sample` named, the first of `likely` that the file has is taken, or else the file's first.
    """
    text = vcf_text(path)
    header, columns = _header(next(text), path)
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
    # PLINK does not know the lengths, and writes the last variant's position, or the largest number, in their place.
    last = {name: int(found_sites.position[-1]) + 1 for name, found_sites in sites.items()}
    made_up = any(line.startswith("##source=PLINK") for line in header)
    made_up |= any(length >= 2**31 - 3 or 0 <= length - last.get(name, -2) <= 1 for name, length in lengths.items())
    lengths = {} if made_up else lengths
    return Variants(
        path=path,
        sample=sample,
        samples=len(samples),
        sites=sites,
        contig_lengths=lengths,
        tally={what: n for what, n in tally.items() if n},
    )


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
    if "SAMPLE" not in table.column_names:  # each ALT of a somatic record is an SNV
        alts = pc.split_pattern(table["ALT"].combine_chunks(), ",")
        table = table.take(pc.list_parent_indices(alts))
        table = table.set_column(table.column_names.index("ALT"), "ALT", pc.list_flatten(alts))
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
    first, second, group = 0 * rows, 0 * rows + 1, 0 * rows + UNPHASED
    if "SAMPLE" in table.column_names:
        first, second, group = _phased_genotypes(table, phase_sets)
    base_a = bases[rows, first.clip(0, most + 1)]
    base_b = bases[rows, second.clip(0, most + 1)]
    filters, row_filter = _distinct(table["FILTER"])
    usable = np.ones(len(table), bool)
    for reason, failed in {
        "no diploid genotype": first < 0,
        "homozygous": first == second,
        "not a single-base change": (base_a == 0) | (base_b == 0) | (base_a == base_b),
        "failed a FILTER": np.array([not passes(text) for text in filters])[row_filter],
    }.items():
        tally[reason] += int(np.count_nonzero(usable & failed))
        usable &= ~failed
    tally["phased"] += int(np.count_nonzero(usable & (group != UNPHASED)))
    tally["unphased"] += int(np.count_nonzero(usable & (group == UNPHASED)))
    chromosomes, row_chromosome = _distinct(table["CHROM"])
    position = table["POS"].to_numpy() - 1
    for number in np.unique(row_chromosome[usable]):
        here = usable & (row_chromosome == number)
        found.setdefault(chromosomes[number], []).append(
            Sites(position=position, base_a=base_a, base_b=base_b, group=group, reference=bases[:, 0])[here]
        )


def _phased_genotypes(table: pa.Table, phase_sets: dict[str, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's two alleles, in the order of their haplotypes, and its phase set."""
    present = {key for text in _distinct(table["FORMAT"])[0] for key in text.split(":")}

    def field(key: str, convert: Callable[[str], object]) -> np.ndarray:
        values, row = _distinct(_format_field(table, key)) if key in present else (["."], np.zeros(len(table), int))
        return np.array([convert(value) for value in values])[row]

    def number(name: str) -> int:
        """Of a phase set: `PS`, GATK's `PID`, or the first name of `PSL` or of `HP`."""
        return phase_sets.setdefault(name.split(",")[0], len(phase_sets))

    first, second, phased = field("GT", _parse_genotype).T
    group, unnamed = field("PS", number), number(".")
    group = np.where(group == unnamed, field("PSL", number), group)
    if "PGT" in present:
        one, other, known = field("PGT", _parse_genotype).T
        taken = (known > 0) & (one + other == first + second) & (one != other) & ((phased == 0) | (group == unnamed))
        first = np.where(taken, one, first)
        second = np.where(taken, other, second)
        group = np.where(taken, field("PID", number), group)
        phased = phased | taken
    if "HP" in present:  # as in 100-2,100-1: the set and haplotype of each of GT's alleles
        side = field("HP", lambda text: int(found[1]) if (found := re.fullmatch(r".+-([12]),.+-[12]", text)) else 0)
        taken, swapped = (side > 0) & (phased == 0), (side == 2) & (phased == 0)
        first, second = np.where(swapped, second, first), np.where(swapped, first, second)
        group = np.where(taken, field("HP", lambda text: number(text.split("-")[0])), group)
        phased = phased | taken
    return first, second, np.where(phased, group, UNPHASED)


def _parse_genotype(text: str) -> tuple[int, int, int]:
    match = re.fullmatch(r"[|/]?(\d{1,6})([|/])(\d{1,6})", text)
    return (int(match[1]), int(match[3]), match[2] == "|") if match else (-1, -1, False)
