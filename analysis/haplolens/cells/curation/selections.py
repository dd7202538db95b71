"""Cells by what a person calls them: names, or conditions such as `MYC >= 8 and noise < 0.1`."""

import operator
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.genes import cell_totals, locate_genes
from haplolens.cells.clones.hierarchy import groups_of
from haplolens.cells.result import Result
from haplolens.cells.settings import Design
from haplolens.core.errors import InputError, listing
from haplolens.core.files.fields import plain_name
from haplolens.core.files.labels import as_numbers

KEPT = "yes"  # a kept selection is an annotation with this value in its cells, and none in the others
_COMPARISONS = {
    ">=": operator.ge, "≥": operator.ge, "<=": operator.le, "≤": operator.le, "!=": operator.ne, "==": operator.eq,
    "=": operator.eq, ">": operator.gt, "<": operator.lt,
}  # fmt: skip
_CONDITION = re.compile(rf"\s*(.+?)\s*({'|'.join(_COMPARISONS)})\s*(.+?)\s*")


def kept_selections(result: Result) -> list[str]:
    return [name for name in result.annotation_names if set(result.cells[name].dropna()) - {""} == {KEPT}]


def _by_name(result: Result) -> dict[str, np.ndarray]:
    """Where two things have one name, a clone goes before a cell, a sample and a kept selection."""
    cells, finest = result.cells, result.finest.cells["clone"]
    named = {name: np.flatnonzero(cells[name].isin([KEPT])) for name in kept_selections(result)}
    named |= cells.groupby("sample").indices | {cell: np.array([row]) for row, cell in enumerate(cells["cell"])}
    named |= {group.name: np.flatnonzero(finest.isin(group.clones)) for group in groups_of(result)}
    return named | finest.groupby(finest).indices | cells.groupby("clone").indices


def is_condition(text: str) -> bool:
    return _CONDITION.fullmatch(text) is not None


def find_cells(result: Result, texts: Iterable[str]) -> tuple[np.ndarray, list[str]]:
    """The cells that any of some texts means, and the names in them that mean nothing.

    A text is a condition, or names of clones, cells, samples and kept selections with commas or spaces between them.
    """
    named, found, unknown = _by_name(result), [np.empty(0, np.int64)], []
    for text in texts:
        if text not in named and is_condition(text):
            clauses = re.split(r"\s+and\s+|&+", text, flags=re.IGNORECASE)
            found.append(np.flatnonzero(np.all([_meets(result, clause) for clause in clauses], axis=0)))
            continue
        for piece in [text] if text in named else (part.strip(" \"'") for part in re.split(r"[,;\t\r\n]", text)):
            names = [piece] if piece in named else piece.split()
            found += [named[name] for name in names if name in named]
            unknown += [name for name in names if name not in named]
    return np.unique(np.concatenate(found)), unknown


def cells_meant(result: Result, texts: Iterable[str]) -> np.ndarray:
    """As `find_cells`, but every name must mean something, and there must be a cell."""
    texts = list(texts)
    cells, unknown = find_cells(result, texts)
    remedy = f"Name cells, samples, kept selections or clones ({listing(result.clones.names, 12)})."
    if unknown:
        raise InputError(f"{listing(unknown)} is neither a clone nor a cell of this run", remedy=remedy)
    if not len(cells):
        raise InputError(f"No cell matches {listing(texts) or 'nothing'}", remedy=remedy)
    return cells


def _meets(result: Result, clause: str) -> np.ndarray:
    """(cell,) mask. The left side is a column of cells.tsv, or a gene for each cell's total copies of it."""
    if (parsed := _CONDITION.fullmatch(clause)) is None:
        raise InputError(f"{clause.strip()!r} is no condition", remedy="Write one as in MYC >= 8, or noise < 0.1.")
    name = parsed[1]
    compare = _COMPARISONS[parsed[2]]
    wanted = parsed[3].strip("\"'")
    columns = {plain_name(column): column for column in result.cells.columns[::-1]}
    if name in result.cells or plain_name(name) in columns:
        values = result.cells[name if name in result.cells else columns[plain_name(name)]]
    else:
        try:
            values = pd.Series(cell_totals(result, locate_genes(result, [name])["bin"].to_numpy())[:, 0])
        except InputError as error:
            remedy = f"{error.remedy} The columns are {listing(result.cells.columns, 20)}."
            raise InputError(f"{name} is neither a gene nor a column", remedy=remedy) from None
    is_text = values.dtype == bool or not pd.api.types.is_numeric_dtype(values)
    if is_text and compare in (operator.eq, operator.ne):
        return compare(values.astype(str).str.casefold(), wanted.casefold()).to_numpy(bool)
    numbers = as_numbers(values.astype(object)) if is_text and values.dtype != bool else values
    limit = as_numbers(pd.Series([wanted]))
    if numbers is None or limit is None:
        raise InputError(f"{name} and {wanted} are not both numbers", remedy="Compare text with = or !=.")
    return (compare(numbers, limit.iloc[0]) & numbers.notna()).to_numpy(bool)


def with_selection(design: Design, result: Result, name: str, cells: np.ndarray) -> Design:
    """With some cells kept as an annotation. With no cells, the selection of that name is dropped."""
    names = pd.Index(result.evidence.cells, name="cell")
    table = pd.DataFrame(index=names) if design.annotations is None else design.annotations.set_index("cell")
    if len(cells):
        if not name or is_condition(name) or name in _by_name(result) or name in result.cells:
            raise InputError(f"A selection cannot be named {name!r}", remedy="Choose a name that is not in use.")
        table = table.reindex(table.index.union(names, sort=False)).assign(
            **{name: pd.Series(KEPT, names[cells], object)}
        )
    else:
        table = table.drop(columns=name, errors="ignore")
    return replace(design, annotations=table.rename_axis("cell").reset_index() if table.shape[1] else None)
