"""The one reader of users' tables.

`Table.open` finds the separator, the header and the first row. A format then names the `Column`s that it wants, and
gets them typed, with the line number of every row. Encodings, titles, empty rows, letter case, column order and
decimal commas are dealt with here and nowhere else.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from haplolens.core import limits
from haplolens.core.errors import InputError, listing
from haplolens.core.files.fields import MISSING_WORDS, Column, looks_numeric, parse_column, plain_name, unquoted
from haplolens.core.files.text import line_blocks

__all__ = ["Column", "Table", "plain_name"]

SNIFFED_LINES = 200
SNIFFED_BYTES, FEWEST_SNIFFED_LINES = 2**21, 4  # fewer lines are looked at if they are very long
SEPARATORS = ("\t", ";", ",", "|", " ")
# A row near the top that holds one of these is the header, whatever stands above it.
_KEYS = {"cell", "cellid", "barcode", "chrom", "chromosome", "start", "sampleid"}
_TOTAL_ROW = re.compile(rb'\n"?(grand )?(totals?|sum)"?[\t;,][^\n]*\d[^\n]*\n\s*$', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_JOINED_NUMBERS = re.compile(r"(?<!\S)\d+ +\d+(?!\S)")
_DECIMAL_COMMA = re.compile(r"-?(0,\d+|[\d.]+,(\d\d?|\d{4,}))")
_ARROW_TYPES = {"text": pa.dictionary(pa.int32(), pa.string()), "integer": pa.int64(), "number": pa.float64()}
csv.field_size_limit(limits.MAX_LINE_BYTES)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # R's `write.table` quotes its text
        fields = [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
    else:
        try:
            fields = next(csv.reader([line], delimiter=separator), [])
        except csv.Error:
            fields = line.split(separator)
    return [unquoted(field) for field in fields] if "'" in line else fields


def _is_blank(line: str) -> bool:
    return not line.strip(' \t;,"\x1a\xa0')


def _without_total(block: bytes) -> bytes:
    """A spreadsheet's last row may be its sum, which is not data."""
    found = _TOTAL_ROW.search(block, max(len(block) - 2000, 0))
    return block[: found.start() + 1] if found else block


def _mixes_tabs_and_spaces(lines: Sequence[str]) -> bool:
    """Whether all lines have equally many words, while tabs cut them unevenly or leave numbers joined."""
    if not any("\t" in line for line in lines) or not any(" " in line for line in lines):
        return False
    words = len(lines[0].split())
    if any(len(line.split()) != words for line in lines):
        return False
    widths = {len(line.rstrip("\t").split("\t")) for line in lines}
    has_joined_numbers = min(widths) < words and bool(_JOINED_NUMBERS.search(lines[-1]))
    return max(widths) <= words and (len(widths) > 1 or has_joined_numbers)


def _separator(lines: Sequence[str]) -> tuple[str, int]:
    """The separator that cuts most lines into the same number of fields, and that number."""
    if _mixes_tabs_and_spaces(lines):
        return " ", len(lines[0].split())
    for separator in SEPARATORS:
        widths = Counter(len(_split(line, separator)) for line in lines)
        width = max(widths, key=lambda width: (widths[width], width))
        if width > 1 and (widths[width] >= len(lines) / 2 or (separator == "\t" and 1 not in widths)):
            return separator, width
    return "\t", 1


@dataclass(frozen=True)
class Table:
    """A table's layout, found from its first lines."""

    path: Path
    separator: str
    top: tuple[str, ...]  # the first row, which may be a header
    top_line: int
    rows: tuple[tuple[str, ...], ...]  # some rows after it
    has_header: bool

    @classmethod
    def open(cls, path: str | Path) -> Table:
        """Look at a file's first lines, passing over those that start with `##`.

        A first row with fewer numbers than the rows below is the header.
        """
        path = Path(path)
        start, wanted = b"", SNIFFED_LINES
        for block in line_blocks(path):
            start += block
            wanted = min(max(SNIFFED_BYTES * start.count(b"\n") // len(start), FEWEST_SNIFFED_LINES), SNIFFED_LINES)
            if start.count(b"\n") >= wanted and len(start.split(None, 2)) > 2:
                break
        texts = [line.decode() for line in start.split(b"\n", 50 * SNIFFED_LINES)[:-1]]
        lines = [(n, text) for n, text in enumerate(texts, 1) if not _is_blank(text) and not text.startswith("##")]
        lines = [line for line in lines if not re.fullmatch(r"sep=.", line[1])][:wanted]
        if not lines:
            raise InputError("the file is empty", file=path, line=1, remedy="Check the step that wrote it.")
        separator, width = _separator([text for _, text in lines])
        rows = [(number, tuple(_split(text, separator))) for number, text in lines]
        keyed = (
            i
            for i, (_, row) in enumerate(rows[:10])
            if len(row) >= width - 1 and _KEYS & set(map(plain_name, row)) and (width == 1 or sum(map(bool, row)) > 1)
        )
        untitled = (i for i, (_, row) in enumerate(rows) if not _is_title(row, width, rows[i + 1 :]))
        first = next(keyed, None)
        first = next(untitled, 0) if first is None else first
        top_line, top = rows[first]
        below = tuple(row for _, row in rows[first + 1 :])
        overhang = any(len(row) == width and row[-1].strip() for row in below)  # and no mere closing separator
        if len(top) == width - 1 and overhang and not any(map(looks_numeric, top)):
            top = ("", *top)  # R writes no name over its row names
        numeric = (i for i in range(len(top)) if any(i < len(row) and looks_numeric(row[i]) for row in below))
        wordy = (i for i in numeric if not looks_numeric(top[i]) and top[i].strip() not in MISSING_WORDS)
        has_header = not any(map(looks_numeric, top)) or len(list(islice(wordy, 2))) > 1 or top[0].startswith("#")
        return cls(path=path, separator=separator, top=top, top_line=top_line, rows=below, has_header=has_header)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The header's names as written, or none."""
        return tuple(name.strip() for name in self.top) if self.has_header else ()

    @cached_property
    def _plain_names(self) -> list[str]:
        return [plain_name(name) for name in self.names]

    @cached_property
    def width(self) -> int:
        """The number of columns, less any empty ones at the right."""
        rows = (self.top, *self.rows)
        filled = (n for n in range(len(self.top), 0, -1) if any(len(row) >= n and row[n - 1].strip() for row in rows))
        return next(filled, 0)

    @property
    def sample(self) -> tuple[tuple[str, ...], ...]:
        """The first rows of data, as text."""
        return self.rows if self.has_header else (self.top, *self.rows)

    def with_header(self, has_header: bool) -> Table:
        """Overrule the guess, for a format that knows."""
        return replace(self, has_header=has_header)

    def position(self, column: Column) -> int | None:
        """Where a column stands: by name under a header, otherwise by its `position`."""
        if column.position is not None and (not self.has_header or column.fixed):
            return column.position if column.position < self.width else None
        names = self._plain_names
        for wanted in map(plain_name, (column.name, *column.aliases)):
            if names.count(wanted) > 1:
                problem = f"two columns are named {self.names[names.index(wanted)]!r}"
                raise InputError(problem, file=self.path, line=self.top_line, remedy="Rename or remove one.")
            if wanted in names:
                return names.index(wanted)
        return None

    def has(self, *columns: Column) -> bool:
        """Whether every one of these that is required is there."""
        return all(self.position(column) is not None for column in columns if column.required)

    def read(self, columns: Sequence[Column]) -> pd.DataFrame:
        """The whole table, indexed by line number, with text as plain strings."""
        frames = [
            frame.astype({name: object for name in frame if frame[name].dtype == "category"})
            for frame in self.batches(columns)
        ]
        return pd.concat(frames)

    def batches(
        self, columns: Sequence[Column], on_progress: Callable[[int], None] | None = None
    ) -> Iterator[pd.DataFrame]:
        """The table piece by piece, indexed by line number, with text as categories.

        Optional columns that the file lacks are left out. `on_progress` hears how many stored bytes were read.
        """
        found = self._find(columns)
        skip, line, any_rows = self.top_line - 1 + self.has_header, 1, False
        for block in line_blocks(self.path, on_progress):
            if line <= skip:
                parts = block.split(b"\n", skip - line + 1)
                block, line = parts[-1], line + len(parts) - 1
            if not block:
                continue
            count = block.count(b"\n")
            block = _without_total(block)
            frame = self._parse_quickly(block, line, count, found)
            if frame is None:
                frame = self._parse_carefully(block, line, found)
            line += count
            if len(frame):
                any_rows = True
                yield frame
        if not any_rows:
            remedy = "Check the step that wrote it."
            raise InputError("the table has a header and no rows", file=self.path, line=self.top_line, remedy=remedy)

    def _find(self, columns: Sequence[Column]) -> dict[Column, int]:
        positions = {column: self.position(column) for column in columns}
        absent = [column.name for column, at in positions.items() if at is None and column.required]
        if absent:
            have = f"its columns are {listing(self.names, 12)}" if self.has_header else "it has no header"
            remedy = f"It needs the columns {listing((c.name for c in columns if c.required), 12)}."
            problem = f"there is no column {listing(absent)}; {have}"
            raise InputError(problem, file=self.path, line=self.top_line, remedy=remedy)
        return {column: at for column, at in positions.items() if at is not None}

    def _parse_quickly(self, block: bytes, line: int, count: int, found: dict[Column, int]) -> pd.DataFrame | None:
        """Arrow's parser, for a block in which nothing is unusual."""
        if self.separator == " " or len(set(found.values())) < len(found):
            return None
        types = {
            str(at): _ARROW_TYPES["number" if c.kind == "integer" and c.blanks else c.kind] for c, at in found.items()
        }
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(block),
                arrow_csv.ReadOptions(
                    column_names=[str(i) for i in range(len(self.top))], use_threads=False, block_size=len(block) + 1
                ),
                arrow_csv.ParseOptions(delimiter=self.separator),
                arrow_csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=MISSING_WORDS),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count:
            return None
        frame = table.rename_columns([column.name for column in found]).to_pandas(use_threads=False)
        frame.index = pd.RangeIndex(line, line + count)
        return frame if all(column.accepts(frame[column.name]) for column in found) else None

    def _parse_carefully(self, block: bytes, line: int, found: dict[Column, int]) -> pd.DataFrame:
        """Row by row, mending what has one meaning and naming the line of what has not."""
        numbers, rows = [], []
        needed, header = self.width, [plain_name(name) for name in self.names]
        for number, row in self.split_rows(block.decode(), line):
            if not "".join(row).strip(" \t\x1a\xa0") or (header and self._repeats(row, header)):
                continue
            if len(row) < needed and row[0].startswith("#"):
                continue
            last_needed = max((at for column, at in found.items() if not column.blanks), default=-1)
            short = len(row) < needed and (len(row) <= last_needed or any(c.kind != "text" for c in found))
            if short or "".join(row[len(self.top) :]).strip():
                problem = f"this row has {len(row)} fields where the table has {needed}"
                remedy = "The file may be cut short: copy it again." if short else "Quote text that holds a separator."
                raise InputError(problem, file=self.path, line=number, remedy=remedy)
            numbers.append(number)
            rows.append(row)
        index = pd.Index(np.array(numbers, np.int64))
        texts = {c: pd.Series([r[at] if at < len(r) else "" for r in rows], index, object) for c, at in found.items()}
        commas = any(_DECIMAL_COMMA.fullmatch(value.strip()) for row in self.sample for value in row[1:])
        return pd.DataFrame({c.name: parse_column(text, c, self.path, commas) for c, text in texts.items()})

    @staticmethod
    def _repeats(row: Sequence[str], header: Sequence[str]) -> bool:
        """Files joined end to end repeat their header."""
        return len(row) == len(header) and all(plain_name(a) == b for a, b in zip(row[::-1], header[::-1], strict=True))

    def split_rows(self, text: str, line: int) -> Iterator[tuple[int, list[str]]]:
        """The fields of some lines, each with its number; `line` is that of the first."""
        if self.separator == " ":
            yield from enumerate((_split(row, " ") for row in text.split("\n")), line)
            return
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=self.separator != "\t")
        try:
            for row in reader:
                if self.separator == "\t" and len(row) < self.width == len(words := " ".join(row).split()):
                    row = words  # an editor has put spaces for some tabs
                yield line + reader.line_num - 1, row
        except csv.Error as error:
            remedy = "Check its quotation marks."
            raise InputError(str(error), file=self.path, line=line + reader.line_num - 1, remedy=remedy) from None


def _is_title(row: Sequence[str], width: int, below: Sequence[tuple[int, tuple[str, ...]]]) -> bool:
    """A title or comment above the table fills fewer fields than the rows do."""
    filled = sum(bool(value.strip()) for value in row)
    if width == 1:
        return row[0].startswith("# ")
    if len(row) == width - 1 and filled > 1 and not any(map(looks_numeric, row)):
        return bool(below) and not any(map(looks_numeric, below[0][1]))
    fullest = max((sum(bool(value.strip()) for value in other) for _, other in below), default=0)
    return (len(row) < width and not any(map(looks_numeric, row[1:]))) or filled == 1 < fullest or 2 * filled < fullest
