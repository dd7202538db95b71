"""Tables that are mostly numbers, in thousands of columns."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from haplolens.core import limits
from haplolens.core.errors import InputError
from haplolens.core.files.fields import MISSING_WORDS, Column, parse_column, unquoted
from haplolens.core.files.tables import Table
from haplolens.core.files.text import line_blocks

_GROUPED = re.compile(rb"[1-9]\d{0,2}(\.\d{3})+")
_TOTALS = re.compile(r"(grand )?(totals?|sum)", re.IGNORECASE)


class Grid(NamedTuple):
    labels: pd.DataFrame  # the leading columns as text, by line
    values: np.ndarray  # (row, column) float32; NaN where a field is empty


def numbers_in(text: bytes) -> np.ndarray | None:
    """One number a line; None unless every line is plainly a number or a word for none."""
    if not text.strip(b"\n"):
        return np.full(len(text), np.nan)
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text),
            arrow_csv.ReadOptions(column_names=["value"], use_threads=False, block_size=len(text) + 1),
            arrow_csv.ParseOptions(ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types={"value": pa.float64()}, null_values=MISSING_WORDS),
        )
    except pa.ArrowInvalid:
        return None
    return table["value"].to_numpy()


def numbered_blocks(
    path: Path, after: int, on_progress: Callable[[int], None] | None = None
) -> Iterator[tuple[int, bytes]]:
    """The blocks of lines that follow a line, each with the number of its first."""
    line = 1
    for block in line_blocks(path, on_progress):
        if line <= after:
            parts = block.split(b"\n", after - line + 1)
            block, line = parts[-1], line + len(parts) - 1
        if block:
            yield line, block
        line += block.count(b"\n")


def read_grid(
    table: Table,
    leading: int,
    names: Sequence[str],
    after: int,
    on_progress: Callable[[int], None] | None = None,
    order: Sequence[int] = (),
) -> Grid:
    """The rows after a line: `leading` columns of text, and then a column of numbers for each of `names`.

    With an `order`, the columns are first put into it.
    """
    grids, size = [], 0
    for line, block in numbered_blocks(table.path, after, on_progress):
        grid = None if order else _quickly(table, block, line, leading, len(names))
        grid = grid or _carefully(table, block, line, leading, names, order)
        size += grid.values.size
        if size > limits.MAX_MATRIX:
            problem = f"there are more values than the limit of {limits.MAX_MATRIX:,}"
            raise InputError(problem, file=table.path, line=line, remedy="Use wider bins.")
        grids.append(grid)
    if not size:
        remedy = "Check the step that wrote it."
        raise InputError("the table has a header and no rows", file=table.path, line=table.top_line, remedy=remedy)
    labels = pd.concat([grid.labels for grid in grids])
    values = np.concatenate([grid.values for grid in grids])
    if leading and _TOTALS.fullmatch(labels.iloc[-1, 0]):  # a spreadsheet's last row
        return Grid(labels.iloc[:-1], values[:-1])
    return Grid(labels, values)


def _quickly(table: Table, block: bytes, line: int, leading: int, count: int) -> Grid | None:
    separator = table.separator.encode()
    rows = [row.split(separator, leading) for row in block.split(b"\n")[:-1]]
    spare = len(table.top) - table.width  # empty columns at the right
    if any(len(row) <= leading or row[-1].count(separator) != count - 1 + spare for row in rows):
        return None
    if spare and not all(row[-1].endswith(separator * spare) for row in rows):
        return None
    text = b"".join(row[-1][: len(row[-1]) - spare] + b"\n" for row in rows).replace(separator, b"\n")
    first = text[:20_000].split(b"\n")[:-1]
    dotted = [field for field in first if b"." in field]
    if 0 < len(dotted) < len(first) and all(map(_GROUPED.fullmatch, dotted)):
        return None  # the dots may mark thousands
    values = numbers_in(text)
    labels = [[unquoted(field.decode().strip().strip('"')) for field in row[:-1]] for row in rows]
    if values is None or len(values) != len(rows) * count or (leading and not all(map(any, labels))):
        return None
    frame = pd.DataFrame(labels, range(line, line + len(rows)), dtype=object)
    return Grid(frame, values.astype(np.float32).reshape(len(rows), count))


def _carefully(table: Table, block: bytes, line: int, leading: int, names: Sequence[str], order: Sequence[int]) -> Grid:
    """Row by row, mending what has one meaning and naming the line of what has not."""
    width, rows = leading + len(names), {}
    for number, row in table.split_rows(block.decode(), line):
        if not "".join(row).strip(" \t\x1a\xa0") or (row[0].startswith("#") and len(row) < width):
            continue
        if order and len(row) == width - 1 and width - 1 in order[:leading]:
            row.append("")  # a last column of remarks may be left off
        if len(row) < width or "".join(row[width:]).strip():
            problem = f"this row has {len(row):,} fields where the table has {width:,}"
            remedy = "The file may be cut short: copy it again." if len(row) < width else "Give every cell a name."
            raise InputError(problem, file=table.path, line=number, remedy=remedy)
        if tuple(row[leading:width]) != table.top[leading:width] or not table.has_header:
            rows[number] = [unquoted(field.strip()) for field in row[:width]]
    fields = np.array(list(rows.values()), object).reshape(len(rows), width)
    fields = fields[:, list(order)] if order else fields
    texts = pd.Series(fields[:, leading:].ravel(), dtype=object)
    try:
        try:
            values = parse_column(texts, Column("a value", "integer", blanks=True), table.path)
        except InputError:
            values = parse_column(texts, Column("a value", "number", blanks=True), table.path)
    except InputError as error:
        place, column = divmod(error.line or 0, len(names))
        problem = f"{error.problem}, in the column {names[column]}"
        raise InputError(problem, file=table.path, line=list(rows)[place], remedy=error.remedy) from None
    return Grid(
        pd.DataFrame(fields[:, :leading], list(rows)), values.to_numpy(np.float32).reshape(len(rows), len(names))
    )
