"""Rearrangement breakpoints from ReMixT's table, BEDPE or a VCF of structural variants.

Strand + joins the end of the piece that lies before the position, and - the start of the piece after it. A position
is the 0-based edge between the two.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from haplolens.bulk.model import BREAKPOINT_COLUMNS
from haplolens.core.errors import InputError
from haplolens.core.files.tables import Column, Table
from haplolens.reads.formats.inputs import binary_kind
from haplolens.reads.formats.vcf import passes, vcf_text

_REMIXT = [
    Column("prediction_id", aliases=("id", "name"), required=False),
    *(Column(f"chromosome_{end}", aliases=(f"chrom{end}", f"chr{end}")) for end in (1, 2)),
    *(Column(f"strand_{end}") for end in (1, 2)),
    *(Column(f"position_{end}", "integer", aliases=(f"pos{end}",), low=0) for end in (1, 2)),
]
_ENDS = ((1, "a"), (2, "b"))  # svtools has letters for them
_BEDPE = [
    *(
        Column(f"chromosome_{n}", aliases=(f"chrom{n}", f"chr{n}", f"chrom_{end}"), position=3 * n - 3)
        for n, end in _ENDS
    ),
    *(Column(f"start_{n}", "integer", (f"start_{end}",), position=3 * n - 2) for n, end in _ENDS),
    *(Column(f"end_{n}", "integer", (f"end_{end}",), position=3 * n - 1) for n, end in _ENDS),
    Column("prediction_id", aliases=("name", "id", "sv_id"), required=False, blanks=True, position=6),
    *(Column(f"strand_{n}", aliases=(f"strand_{end}",), position=7 + n) for n, end in _ENDS),
    Column("filter", required=False, blanks=True),
    Column("kind", aliases=("svclass", "svtype", "sv_type", "type"), required=False, blanks=True, position=11),
]
_BRACKETS = re.compile(r"(\w*)([\[\]])(.+):(\d+)[\[\]]\w*")
# VCF 4.4 drops SVTYPE, and leaves the kind to ALT.
_STRUCTURAL = re.compile(rb"SVTYPE=|\t<(DEL|DUP|INV|INS|CNV)[:>]|\t\w*[\[\]][^\t]+:\d+[\[\]]")
_STRANDS_OF_TYPE = {"DEL": ["+-"], "DUP": ["-+"], "INV": ["++", "--"]}
_STRANDS_OF_FLAG = {"3to5": "+-", "5to3": "-+", "3to3": "++", "5to5": "--", "INV3": "++", "INV5": "--"}  # Delly, Manta


def no_breakpoints() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=int if "position" in name else object) for name in BREAKPOINT_COLUMNS})


def is_structural(path: Path) -> bool:
    """Whether a VCF holds rearrangements rather than SNPs, judged by its first records."""
    text = vcf_text(path)
    header, lines = next(text), next(text, b"").split(b"\n", 1000)[:-1]
    if not lines:
        return b"ID=SVTYPE" in header or b"ID=SVCLAIM" in header
    return 2 * sum(bool(_STRUCTURAL.search(line)) for line in lines) > len(lines)


def read_breakpoints(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """A table with BREAKPOINT_COLUMNS, and notes."""
    skipped: Counter[str] = Counter()
    notes: list[str] = []
    if binary_kind(path) == "variants":
        frame = pd.DataFrame(_vcf_breakpoints(path, skipped), columns=BREAKPOINT_COLUMNS)
    else:
        frame = _table_breakpoints(Table.open(path), skipped, notes)
    ends = [frame[[f"{name}_{end}" for name in ("chromosome", "strand", "position")]].to_numpy() for end in (1, 2)]
    # A VCF lists each join twice, once from either end.
    repeated = pd.Index([frozenset((tuple(a), tuple(b))) for a, b in zip(*ends, strict=True)]).duplicated()
    frame = frame[~repeated].reset_index(drop=True)
    names = (
        frame["prediction_id"].where(~frame["prediction_id"].isin(["", "."]), frame.index.astype(str)).astype(object)
    )
    repeat = names.groupby(names).cumcount()
    frame["prediction_id"] = [f"{name}_{n + 1}" if n else name for name, n in zip(names, repeat, strict=True)]
    notes += [
        f"{path.name}: {count:,} records {reason} and were left out." for reason, count in skipped.items() if count
    ]
    return frame[BREAKPOINT_COLUMNS] if len(frame) else no_breakpoints(), notes


def _table_breakpoints(table: Table, skipped: Counter[str], notes: list[str]) -> pd.DataFrame:
    if table.has_header and not table.rows and (table.has(*_REMIXT) or table.has(*_BEDPE)):
        return no_breakpoints()  # a caller may well find none
    is_bedpe = not table.has_header or table.position(_BEDPE[2]) is not None
    frame = table.read(_BEDPE if is_bedpe else _REMIXT)
    if "filter" in frame:
        passed = frame["filter"].map(passes)
        frame, skipped["failed a FILTER"] = frame[passed].copy(), int((~passed).sum())
    if "prediction_id" not in frame:
        frame["prediction_id"] = ""
    for end in (1, 2):
        strand = frame[f"strand_{end}"].replace({"\u2212": "-", "'+": "+", "'-": "-"})
        if (odd := ~strand.isin(["+", "-", "."])).any():
            line = int(odd.idxmax())
            raise InputError(f"a strand is {strand[line]!r}", file=table.path, line=line, remedy="Write + or -.")
        frame[f"strand_{end}"] = strand
    if is_bedpe and _has_strands_of_brass(frame, table):
        frame["strand_2"] = frame["strand_2"].replace({"+": "-", "-": "+"})
        notes.append(
            f"{table.path.name} has a deletion as + +, as BRASS writes it, so each second strand was reversed."
        )
    for end in (1, 2) if is_bedpe else ():
        middle = (frame[f"start_{end}"] + frame[f"end_{end}"] - 1) // 2
        frame[f"position_{end}"] = middle + (frame[f"strand_{end}"] == "+")
    stranded = (frame["strand_1"] != ".") & (frame["strand_2"] != ".")
    skipped["have no strand"] = int((~stranded).sum())
    return frame[stranded]


def _has_strands_of_brass(frame: pd.DataFrame, table: Table) -> bool:
    """BRASS follows the joined molecule through both ends, so its strands are equal unless one piece is inverted."""
    kind = frame["kind"].str.lower() if "kind" in frame else pd.Series("", frame.index)
    inverted = kind.str.contains("inv")
    classed = kind.str.contains("inv|del|dup")
    classed &= (frame["strand_1"] != ".") & (frame["strand_2"] != ".")
    if not classed.any():
        return table.position(Column("brass_score")) is not None
    return bool(((frame["strand_1"] == frame["strand_2"]) != inverted)[classed].mean() > 0.5)


def _vcf_breakpoints(path: Path, skipped: Counter[str]) -> Iterator[tuple[str, str, str, int, str, str, int]]:
    text = vcf_text(path)
    line_number, mates = next(text).count(b"\n"), set[str]()
    for line in (line for chunk in text for line in chunk.decode(errors="replace").splitlines()):
        line_number += 1
        if not line.strip():
            continue
        try:
            chromosome, position, name, _, alt, _, verdict, info = line.split("\t")[:8]
            fields = dict(item.partition("=")[::2] for item in info.split(";"))
            joins = _joins(chromosome, int(position), alt, fields)
        except ValueError:
            remedy = "Check the file with `bcftools view`."
            raise InputError("this is not a VCF record", file=path, line=line_number, remedy=remedy) from None
        if not passes(verdict):
            skipped["failed a FILTER"] += 1
        elif not joins:
            skipped["join no two known places"] += 1
        elif name not in mates:  # a mate may lie a few bases off, by the join's microhomology
            mates.update(set(fields.get("MATEID", "").split(",")) - {"", "."})
            for strands, start, other, end in joins:
                first, second = strands[0], strands[1]
                yield name, chromosome, first, start - (first == "-"), other, second, end - (second == "-")


def _joins(chromosome: str, position: int, alt: str, info: dict[str, str]) -> list[tuple[str, int, str, int]]:
    """The strands of each join, with the 1-based last base kept on either side."""
    if match := _BRACKETS.fullmatch(alt):
        return [(("+" if match[1] else "-") + ("-" if match[2] == "[" else "+"), position, match[3], int(match[4]))]
    kind = (info.get("SVTYPE") or alt.strip("<>")).split(":")[0]
    stated = [strands for flag, strands in _STRANDS_OF_FLAG.items() if flag in info or flag == info.get("CT")]
    stated = stated or re.findall(r"[+-]{2}", info.get("STRANDS", "")) or _STRANDS_OF_TYPE.get(kind, [])
    if kind in _STRANDS_OF_TYPE and "END" not in info and info.get("SVLEN", ".") != ".":
        info = info | {"END": str(position + abs(int(info["SVLEN"].split(",")[0])))}
    if kind not in (*_STRANDS_OF_TYPE, "TRA", "BND") or not {"END", "POS2"} & set(info):
        return []
    other = info.get("CHR2", chromosome)
    end = int(info.get("POS2") or info["END"])
    # The variant spans the bases after POS up to END, so a piece that starts at either starts one base later.
    shift = other == chromosome
    return [(s, position + (shift and s[0] == "-"), other, end + (shift and s[1] == "-")) for s in stated]
