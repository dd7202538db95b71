"""What a table holds: told from its header, or from the shape of its rows if it has none."""

import re

from haplolens.core.files import columns
from haplolens.core.files.columns import CELL, INTERVAL
from haplolens.core.files.fields import Column, looks_numeric, plain_name
from haplolens.core.files.tables import Table

_ABOUT_BINS = re.compile(
    r"^$|chr|start|end|pos|bin|gc|map|len|width|name|arm|strand|usercol|pct|num|valid|ideal|black|frac|^n$"
    r"|genecount|cgicount|telomere"
)
_WHOLE = re.compile(r"\d+([.,]0+)?|\d([.,]\d+)?[eE]\+?\d+")


def _named(table: Table, *needed: Column) -> bool:
    return table.has_header and table.has(*needed)


def _any_of(table: Table, *wanted: Column) -> bool:
    return any(table.position(column) is not None for column in wanted)


def _rows_match(table: Table, pattern: str) -> bool:
    """Whether a table has no header, and its columns fit a regular expression.

    Each column is one letter: `w` if it holds whole numbers, `n` if other numbers, and `t` if text.
    """
    if table.has_header or plain_name(table.top[0]) == "start":  # as in a matrix with a row for each part of a bin
        return False
    rows = [row for row in table.sample if len(row) >= table.width]
    letters = ""
    for values in list(zip(*rows, strict=False))[: table.width]:
        whole = sum(bool(_WHOLE.fullmatch(value.strip())) for value in values) > len(rows) / 2
        letters += "w" if whole else "n" if any(map(looks_numeric, values)) else "t"
    return bool(re.fullmatch(pattern, letters))


def is_blocks(table: Table) -> bool:
    return _named(table, *columns.LONG_HAPLOTYPE_COLUMNS) or _named(table, *columns.WIDE_HAPLOTYPE_COLUMNS)


def is_phase(table: Table) -> bool:
    return _named(table, Column("hap_label"), Column("phase")) and not table.has(CELL)


def is_snps(table: Table) -> bool:
    if not _rows_match(table, ".[wn].ww"):
        return _named(table, *columns.SNP_COLUMNS)
    # A matrix of two cells is as wide. Where the cell would stand, it has the end of a bin.
    places = [row[1:3] for row in table.sample if len(row) >= table.width]
    ends = [int(end) for start, end in places if start.isdecimal() and end.isdecimal() and int(start) < int(end)]
    return len(ends) < len(places) or max(ends) < 10_000


def is_snvs(table: Table) -> bool:
    cell = Column("cell", aliases=(*CELL.aliases, "harboring_cells"))
    return _named(table, columns.CHROMOSOME, Column("ref"), Column("alt"), cell)


def is_bins(table: Table) -> bool:
    if table.has_header:
        measured = _any_of(table, columns.DEPTH, columns.STATE, columns.PAIR) or table.has(*columns.STRANDS)
        return table.has(*INTERVAL, CELL) and measured
    if table.width not in (7, 10, 12, 13) or not _rows_match(table, ".[wn]{2}.[wn]{2}.*"):
        return False
    rows = [row for row in table.sample if len(row) >= table.width]
    if rows[0][1] == rows[0][2]:  # Varbin's places, in the chromosome and in the genome
        return False
    # A matrix without a header may be as wide. It lists no bin twice, and names no cell in two rows.
    is_name = not looks_numeric(rows[0][3]) and rows[0][3].strip() != "."
    repeats_a_cell = is_name and len({row[3] for row in rows}) < len(rows)
    repeats_a_bin = len({row[:2] for row in rows}) < len(rows)
    return repeats_a_cell or repeats_a_bin or len(rows) == 1 or _rows_match(table, "...[tw]..n.*")


def lacking_for_bins(table: Table) -> list[str]:
    """The columns that keep a table of cells and places from being one of counts per bin and cell."""
    present = [column for column in (*INTERVAL, columns.DEPTH) if _any_of(table, column)]
    if not _named(table, CELL) or len(present) < 3:
        return []
    return [column.name for column in (*INTERVAL, columns.DEPTH) if column not in present]


def is_track(table: Table) -> bool:
    if table.has_header:
        return (
            table.has(*INTERVAL)
            and not table.has(CELL)
            and _any_of(table, columns.GC, columns.MAPPABILITY)
            and not _has_counts(table)
        )
    return _rows_match(table, ".[wn]{2}n.?") and not is_regions(table)


def _has_counts(table: Table) -> bool:
    """Whether a table with a GC column is a matrix, and no track with further facts about its bins."""
    others = [name for name in map(plain_name, table.names[: table.width]) if not _ABOUT_BINS.search(name)]
    return len(others) > 1


def is_regions(table: Table) -> bool:
    """Regions have three columns, perhaps with a name; or BED's six, ending in a strand."""
    if not ((_named(table, *INTERVAL) and not table.has(CELL)) or _rows_match(table, ".[wn]{2}.*")):
        return False
    row = table.sample[0] if table.sample else ("",) * table.width
    stranded = row[5:6] in (("+",), ("-",), (".",)) and table.width in (6, 9, 12)
    return table.width == 3 or (table.width == 4 and not looks_numeric(row[3])) or stranded


def is_list(table: Table) -> bool:
    return table.width == 1


def is_totals(table: Table) -> bool:
    return _rows_match(table, ".w") and any(row[0] == "normal" for row in table.sample)


def is_cell_sheet(table: Table) -> bool:
    return _named(table, CELL) and not _any_of(table, *INTERVAL, columns.SNP_COLUMNS[1]) and table.width > 1


def is_clones(table: Table) -> bool:
    return is_cell_sheet(table) and _any_of(table, Column("cluster")) and _any_of(table, columns.CLONE)


def is_ploidies(table: Table) -> bool:
    return _named(table, columns.PLOIDY) and _any_of(table, CELL, columns.SAMPLE) and table.width == 2
