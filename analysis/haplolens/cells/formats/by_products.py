"""Files that programs leave beside their counts, and that would pass for a cell, a matrix or a mask."""

from haplolens.core.errors import ByProduct
from haplolens.core.files import columns
from haplolens.core.files.fields import looks_numeric
from haplolens.core.files.tables import Table

FEWEST_ROWS = 5  # of bins; a table of totals has fewer


def refuse_by_product(table: Table) -> None:
    if _is_bin_boundaries(table):
        remedy = "Leave it out. Each cell's own table says where its bins are."
        raise ByProduct("this seems to list the boundaries of bins, and holds no reads", file=table.path, remedy=remedy)
    if _is_summary(table):
        raise ByProduct("this seems to be a summary, and holds no bins", file=table.path, remedy="Leave it out.")


def _is_bin_boundaries(table: Table) -> bool:
    """Where a cell's table has reads, it has the bin's end, as Varbin's does, or the bin's number."""
    rows = [row for row in table.sample[:FEWEST_ROWS] if len(row) > 3 and all(v.isdecimal() for v in row[1:4])]
    if table.has_header or len(rows) < FEWEST_ROWS:
        return False
    start = [int(row[1]) for row in rows]
    fourth = [int(row[3]) for row in rows]
    ends = all(abs(end - following) <= 1 for end, following in zip(fourth, start[1:], strict=False)) and start[1] > 100
    numbers = table.width == 4 and fourth[0] <= 1 and fourth == list(range(fourth[0], fourth[0] + FEWEST_ROWS))
    return ends or numbers


def _is_summary(table: Table) -> bool:
    """A header over a row or two of numbers alone."""
    if not table.has_header or not 0 < len(table.rows) < 3 or table.has(columns.CHROMOSOME) or table.has(columns.CELL):
        return False
    return table.width > 1 and all(map(looks_numeric, table.rows[0][: table.width]))
