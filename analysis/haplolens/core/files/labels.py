"""A user's own columns, such as a plate, a date or a passage. They are kept as typed, and read as numbers on demand."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.files.fields import MISSING_WORDS, Column, looks_numeric, parse_column

_LEADING_ZERO = re.compile(r"0\d")
_EXACT_DIGITS = 15  # of a whole number in a float


def as_typed(column: pd.Series) -> pd.Series:
    """A stored column as text. Where a column of numbers has none, the value is missing."""
    if pd.api.types.is_numeric_dtype(column):  # runs of the first releases stored numbers
        return column.map(lambda number: f"{number:.{_EXACT_DIGITS}g}", na_action="ignore").astype(object)
    numbers = as_numbers(column)
    return (column if numbers is None else column.where(numbers.notna())).astype(object)


def as_numbers(texts: pd.Series) -> pd.Series | None:
    """The column as floats, if all that is filled in is numbers. Dates with dots and version numbers are not."""
    filled = texts[texts.notna() & ~texts.isin(MISSING_WORDS)]
    if filled.empty or not looks_numeric(filled.iloc[0]):
        return None
    plain = pd.to_numeric(filled, errors="coerce").astype(float)
    if np.isfinite(plain).all():
        return plain.reindex(texts.index)
    if not all(map(looks_numeric, filled)):
        return None
    try:  # decimal commas, grouping marks and percentages
        return parse_column(filled, Column("", "number"), Path()).reindex(texts.index)
    except InputError:
        return None


def for_scripts(texts: pd.Series) -> pd.Series:
    """Numbers, unless they would spoil a label: `007` would lose its zeros, and `1.10` become one with `1.1`."""
    numbers, distinct = as_numbers(texts), texts.dropna().unique()
    if numbers is None or numbers.nunique() < len(distinct):
        return texts
    if any(_LEADING_ZERO.match(text) or (text.isdigit() and len(text) > _EXACT_DIGITS) for text in distinct):
        return texts
    return numbers.astype(np.int64) if texts.notna().all() and all(map(str.isdigit, distinct)) else numbers


def ranked(texts: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the distinct values, or -1 if it is blank; and those values in order.

    Numbers are in the order of their size, and text in natural order: S2 comes before S10.
    """
    numbers = as_numbers(texts)
    size = {} if numbers is None else dict(zip(texts, numbers, strict=True))

    def natural(text: str) -> tuple[float, list[str | float], str]:
        pieces = re.split(r"([0-9]+)", text.casefold())
        return size.get(text, 0), [float(piece) if index % 2 else piece for index, piece in enumerate(pieces)], text

    values = sorted(set(texts.dropna()) - {""}, key=natural)
    return pd.Index(values, dtype=object).get_indexer(texts), values
