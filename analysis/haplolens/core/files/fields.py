"""A table's columns, and numbers as people and spreadsheets write them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError

MISSING_WORDS = ["", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "NULL", "null", "None", "#N/A", ".", "-"]
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f\u2019]*|[.,]\d+)([eE][-+]?\d+)?%?")
_LARGEST_INTEGER = 2**53


def plain_name(name: str) -> str:
    """A column name without case, spaces or punctuation: `#CHR` and `Cell ID` are `chr` and `cellid`."""
    return re.sub(r"[\W_]", "", name.lower())


def unquoted(text: str) -> str:
    """Without single quotes around it, which MATLAB and Python's `repr` write."""
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] == "'" else text


def looks_numeric(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip()) is not None


@dataclass(frozen=True)
class Column:
    """A column that a format wants."""

    name: str
    kind: Literal["text", "integer", "number"] = "text"
    aliases: tuple[str, ...] = ()
    required: bool = True
    blanks: bool = False  # an empty field or NA is allowed: NaN for numbers (so integers come as floats), "" for text
    low: float | None = None  # the smallest value allowed
    position: int | None = None  # where it stands in a table without a header
    fixed: bool = False  # it stands at `position` under a header too

    def cleaned(self, text: str) -> str:
        """Names of cells and chromosomes lose single quotes, so that they match between files. Other text is kept."""
        return unquoted(text.strip()) if self.name.lower().startswith(("chr", "cell", "barcode")) else text.strip()

    def is_placeholder(self, text: str) -> bool:
        """A cell may be named NA, but a chromosome of that name is a value that went missing."""
        return self.name.lower().startswith("chr") and not self.blanks and (text in MISSING_WORDS or text[:1] == "#")

    def accepts(self, values: pd.Series) -> bool:
        """Whether values from a strict parser need no second look."""
        if self.kind == "text":
            names = values.cat.categories
            return all(
                name == self.cleaned(name) and (name or self.blanks) and not self.is_placeholder(name) for name in names
            )
        numbers = values.to_numpy()
        if numbers.dtype.kind == "f":
            if np.isinf(numbers).any() or (not self.blanks and np.isnan(numbers).any()):
                return False
            if self.kind == "integer" and (numbers % 1 > 0).any():
                return False
        return self.low is None or not (numbers < self.low).any()


def parse_column(texts: pd.Series, column: Column, path: Path, decimal_commas: bool = False) -> pd.Series:
    """Type a column of text that is indexed by line number. `decimal_commas` were seen elsewhere in the table."""
    texts = texts.map(column.cleaned if column.kind == "text" else str.strip).astype(object)

    def refuse(bad: pd.Series, problem: str, remedy: str) -> None:
        if bad.any():
            line = bad.idxmax()
            shown = f"is {texts[line][:40]!r}, which {problem}" if texts[line] else "is empty"
            raise InputError(f"{column.name} {shown}", file=path, line=int(line), remedy=remedy)

    if column.kind == "text":
        refuse((texts == "") & (not column.blanks), "", "Fill it in or remove the row.")
        refuse(
            texts.isin([t for t in texts.unique() if column.is_placeholder(t)]),
            "is not a name",
            "Fill it in or remove the row.",
        )
        return texts.astype("category")
    blank = texts.isin(MISSING_WORDS)
    refuse(blank & (not column.blanks), "is not a number", "Fill it in or remove the row.")
    numbers = _numbers(texts.where(~blank, "0"), column.kind == "integer", decimal_commas).where(~blank)
    remedy = "Correct the value, and check that the columns are the expected ones."
    if column.blanks:
        blank |= np.isinf(numbers)
        numbers = numbers.where(~blank)
    refuse(~blank & ~np.isfinite(numbers), "is not a number", remedy)
    if column.low is not None:
        refuse(numbers < column.low, f"is below {column.low:g}", remedy)
    if column.kind == "number":
        return numbers
    refuse((numbers % 1 > 0) | (numbers.abs() > _LARGEST_INTEGER), "is not a whole number", remedy)
    return numbers if column.blanks else numbers.astype(np.int64)


def _numbers(texts: pd.Series, whole: bool, decimal_commas: bool) -> pd.Series:
    """Read a column's numbers by one convention: grouping marks and the decimal mark are told apart per column."""
    texts = texts.str.replace(r"[' \xa0\u202f\u2019]", "", regex=True).str.replace("\u2212", "-")
    percent = texts.str.endswith("%")
    texts = texts.str.removesuffix("%")
    for mark in ",.":
        marked = texts[texts.str.contains(mark, regex=False)]
        other = re.escape("." if mark == "," else ",")
        pattern = rf"[-+]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({other}\d+)?"
        if len(marked) and marked.str.fullmatch(pattern).all():
            # In a column of measurements, a lone 1,234 or 1.234 is a decimal. Only a second mark shows grouping.
            certain = (marked.str.count("[.,]") > 1).any()
            padded = mark == "." and len(marked) == len(texts) and marked.str.endswith(".000").all()
            if certain or (whole and (decimal_commas or not padded)):
                texts = texts.str.replace(mark, "", regex=False)
                break
    numbers = pd.to_numeric(texts.str.replace(",", ".", regex=False), errors="coerce").astype(float)
    return numbers.where(~percent, numbers / 100)
