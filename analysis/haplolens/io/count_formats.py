"""The columns of every count table, and how a table is recognised by its content."""

from __future__ import annotations

import re
from dataclasses import replace
from enum import Enum

from haplolens.io.fields import Column, looks_numeric
from haplolens.io.tables import Table
from haplolens.model.errors import InputError, listing


class Format(Enum):
    """What a table holds. The values are shown to the user."""

    BINS = "counts per bin and cell"
    SNPS = "allele counts per SNP and cell"
    HAPLOTYPES = "allele counts per haplotype block and cell"
    SNVS = "somatic SNVs with their cells"
    TRACK = "GC or mappability track"
    REGIONS = "regions to mask"
    CLONES = "clones of cells"
    TOTALS = "reads per cell (not needed)"
    PLOIDIES = "measured ploidies"
    CELL_SHEET = "samples or annotations of cells"


def _count(name: str, *aliases: str, position: int | None = None, required: bool = False) -> Column:
    return Column(name, "integer", aliases, required, blanks=True, low=0, position=position)


CHROMOSOME = Column("chr", aliases=("chrom", "chromosome", "contig", "seqnames"), position=0)
START = Column("start", "integer", ("chromstart", "bin_start"), low=0, position=1)
END = Column("end", "integer", ("chromend", "bin_end", "stop"), low=0, position=2)
CELL = Column("cell", aliases=("cell_id", "barcode", "cell_name", "cell_barcode"), position=3)
SAMPLE = Column("sample", aliases=("sample_id", "sample_name"), required=False, blanks=True)
INTERVAL = (CHROMOSOME, START, END)

DEPTH = _count("reads", "count", "readcount", "depth", position=5)
NORMAL = _count("normal", "norm_count", "normal_count", "normal_reads", position=4)
ALLELE_A = _count("a_count", "alleleA", "a_reads", position=7)
ALLELE_B = _count("b_count", "alleleB", "b_reads", position=8)
GC = Column("gc", "number", ("gc_content", "pct_gc", "gc_percent"), required=False, blanks=True)
MAPPABILITY = Column("map", "number", ("mappability",), required=False, blanks=True)
# Another program's answers. They are read as text, so that nothing in them can stop a method that ignores them.
STATE = Column("state", aliases=("total_cn",), required=False, blanks=True)
PAIR = Column("hap_cn", aliases=("cn_state", "state_AS_phased"), required=False, blanks=True, position=11)
COPY = Column("copy", "number", required=False, blanks=True)
CLONE = Column("clone", aliases=("clone_id",), required=False, blanks=True)
BIN_COLUMNS = (*INTERVAL, CELL, SAMPLE, DEPTH, NORMAL, ALLELE_A, ALLELE_B, GC, MAPPABILITY, STATE, PAIR, COPY, CLONE)

SNP_COLUMNS = (
    CHROMOSOME,
    Column("pos", "integer", ("position",), low=0, position=1),
    replace(CELL, position=2),
    Column("a_count", "integer", ("a", "alleleA", "allele0", "a_reads"), low=0, position=3),
    Column("b_count", "integer", ("b", "alleleB", "allele1", "b_reads"), low=0, position=4),
    SAMPLE,
)
_BLOCK = (CHROMOSOME, START, CELL, SAMPLE, Column("hap_label"))
LONG_HAPLOTYPE_COLUMNS = (*_BLOCK, Column("allele_id", "integer", low=0), Column("readcount", "integer", low=0))
WIDE_HAPLOTYPE_COLUMNS = (*_BLOCK, Column("allele0", "integer", low=0), Column("allele1", "integer", low=0))
TRACK_COLUMNS = (*INTERVAL, replace(GC, position=3), replace(MAPPABILITY, position=4))

SHEET_CELL = replace(CELL, position=0)
PLOIDY = Column("ploidy", "number", ("measured_ploidy",), blanks=True, position=1)

_WHOLE = re.compile(r"\d+([.,]0+)?|\d([.,]\d+)?[eE]\+?\d+")
_EXPECTED = (
    "Give CHISEL's rdr.tsv and baf.tsv, combo.tsv or calls.tsv, an HMMcopy reads table, SIGNALS' tables, "
    "an AnnData file, or BAMs; docs/inputs.md lists the columns."
)


def recognise(table: Table) -> Format:
    """Tell a table's format from its header, or from the shape of its rows if it has none."""
    found = _by_header(table) if table.has_header else _by_shape(table)
    if found is None:
        have = f"the columns {listing(table.names, 8)}" if table.has_header else f"{table.width} columns and no header"
        problem = f"this is not a table that haplolens knows: it has {have}"
        raise InputError(problem, file=table.path, line=table.top_line, remedy=_EXPECTED)
    return found


def _present(table: Table, *columns: Column) -> bool:
    return any(table.position(column) is not None for column in columns)


def _by_header(table: Table) -> Format | None:
    if table.has(*LONG_HAPLOTYPE_COLUMNS) or table.has(*WIDE_HAPLOTYPE_COLUMNS):
        return Format.HAPLOTYPES
    if table.has(*SNP_COLUMNS):
        return Format.SNPS
    if table.has(CHROMOSOME, Column("ref"), Column("alt"), Column("cell", aliases=(*CELL.aliases, "harboring_cells"))):
        return Format.SNVS
    if table.has(*INTERVAL, CELL):
        return Format.BINS if _present(table, DEPTH, STATE, PAIR) else None
    if table.has(*INTERVAL):
        if _present(table, GC, MAPPABILITY):
            return Format.TRACK
        return Format.REGIONS if _only_labels_follow(table) else None
    if table.has(CELL) and not _present(table, *INTERVAL, SNP_COLUMNS[1]) and table.width > 1:
        if _present(table, Column("cluster")) and _present(table, CLONE):
            return Format.CLONES
        return Format.PLOIDIES if table.has(PLOIDY) and table.width == 2 else Format.CELL_SHEET
    return None


def _only_labels_follow(table: Table) -> bool:
    """Regions have three columns, perhaps with a name; or BED's six, ending in a strand."""
    row = table.sample[0] if table.sample else ()
    return table.width == 3 or (table.width == 4 and not looks_numeric(row[3])) or row[5:6] in (("+",), ("-",), (".",))


def _by_shape(table: Table) -> Format | None:
    rows = [row for row in table.sample if len(row) >= table.width]
    numeric = [any(looks_numeric(row[i]) for row in rows) for i in range(table.width)]
    whole = [sum(bool(_WHOLE.fullmatch(row[i].strip())) for row in rows) > len(rows) / 2 for i in range(table.width)]
    if table.width == 2:
        return Format.TOTALS if whole[1] and any(row[0] == "normal" for row in rows) else None
    if table.width == 5 and numeric[1] and whole[3] and whole[4]:
        return Format.SNPS
    if table.width < 3 or not (numeric[1] and numeric[2]):
        return None
    if table.width in (7, 10, 12, 13) and numeric[4] and numeric[5]:
        return Format.BINS
    if _only_labels_follow(table):
        return Format.REGIONS
    return Format.TRACK if table.width in (4, 5) and numeric[3] and not whole[3] else None
