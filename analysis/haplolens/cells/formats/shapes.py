"""What a table holds: told from its header, or from the shape of its rows if it has none."""

import re

from haplolens.core.files import columns
from haplolens.core.files.columns import CELL, INTERVAL
from haplolens.core.files.fields import Column, looks_numeric
from haplolens.core.files.tables import Table

_WHOLE = re.compile(r"\d+([.,]0+)?|\d([.,]\d+)?[eE]\+?\d+")


def _named(table: Table, *needed: Column) -> bool:
    return table.has_header and table.has(*needed)


def _any_of(table: Table, *wanted: Column) -> bool:
    return any(table.position(column) is not None for column in wanted)


def _rows_match(table: Table, pattern: str) -> bool:
    """Whether a headerless table fits a pattern with a letter for each column: whole, other number or text."""
    rows, letters = [row for row in table.sample if len(row) >= table.width], ""
    for values in list(zip(*rows, strict=False))[: table.width]:
        whole = sum(bool(_WHOLE.fullmatch(value.strip())) for value in values) > len(rows) / 2
        letters += "w" if whole else "n" if any(map(looks_numeric, values)) else "t"
    return not table.has_header and bool(re.fullmatch(pattern, letters))


def is_blocks(table: Table) -> bool:
    return _named(table, *columns.LONG_HAPLOTYPE_COLUMNS) or _named(table, *columns.WIDE_HAPLOTYPE_COLUMNS)


def is_snps(table: Table) -> bool:
    return _named(table, *columns.SNP_COLUMNS) or _rows_match(table, ".[wn].ww")


def is_snvs(table: Table) -> bool:
    cell = Column("cell", aliases=(*CELL.aliases, "harboring_cells"))
    return _named(table, columns.CHROMOSOME, Column("ref"), Column("alt"), cell)


def is_bins(table: Table) -> bool:
    if table.has_header:
        return table.has(*INTERVAL, CELL) and _any_of(table, columns.DEPTH, columns.STATE, columns.PAIR)
    return table.width in (7, 10, 12, 13) and _rows_match(table, ".[wn]{2}.[wn]{2}.*")


def is_track(table: Table) -> bool:
    if table.has_header:
        return table.has(*INTERVAL) and not table.has(CELL) and _any_of(table, columns.GC, columns.MAPPABILITY)
    return _rows_match(table, ".[wn]{2}n.?") and not is_regions(table)


def is_regions(table: Table) -> bool:
    """Regions have three columns, perhaps with a name; or BED's six, ending in a strand."""
    if not ((_named(table, *INTERVAL) and not table.has(CELL)) or _rows_match(table, ".[wn]{2}.*")):
        return False
    row = table.sample[0] if table.sample else ("",) * table.width
    return table.width == 3 or (table.width == 4 and not looks_numeric(row[3])) or row[5:6] in (("+",), ("-",), (".",))


def is_totals(table: Table) -> bool:
    return _rows_match(table, ".w") and any(row[0] == "normal" for row in table.sample)


def is_cell_sheet(table: Table) -> bool:
    return _named(table, CELL) and not _any_of(table, *INTERVAL, columns.SNP_COLUMNS[1]) and table.width > 1


def is_clones(table: Table) -> bool:
    return is_cell_sheet(table) and _any_of(table, Column("cluster")) and _any_of(table, columns.CLONE)


def is_ploidies(table: Table) -> bool:
    return _named(table, columns.PLOIDY) and _any_of(table, CELL, columns.SAMPLE) and table.width == 2
