"""Sheets that people keep by hand, with a row per cell: samples, annotations, ploidies, clones and plain lists."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError, listing
from haplolens.core.files import columns as formats
from haplolens.core.files.tables import Column, Table
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY


def _with_cell_column(table: Table) -> Table:
    """A sheet's first row is a header only if it names the cell column."""
    named = table.with_header(True)
    return named if named.has(formats.SHEET_CELL) else table.with_header(False)


def _one_row_per_cell(frame: pd.DataFrame, table: Table, key: list[str]) -> pd.DataFrame:
    frame = frame.drop_duplicates()
    repeated = frame.duplicated(key)
    if repeated.any():
        line = int(repeated.idxmax())
        problem = f"cell {frame['cell'][line]} is listed twice, with different values"
        raise InputError(problem, file=table.path, line=line, remedy="Keep one of its rows.")
    return frame


def read_cell_list(table: Table) -> tuple[str, ...]:
    """Cell names, one to a row."""
    return tuple(dict.fromkeys(_with_cell_column(table).read([formats.SHEET_CELL])["cell"]))


def read_cell_sheet(table: Table) -> pd.DataFrame:
    """`cell`, `sample` if it is there, and every other column as it was typed."""
    table = _with_cell_column(table)
    sample = replace(formats.SAMPLE, position=1)
    taken = table.position(formats.SHEET_CELL), table.position(sample)
    others = [
        Column(name, blanks=True, position=at, fixed=True)
        for at, name in enumerate(table.names)
        if name and at not in taken and name not in table.names[:at]
    ]
    if taken[1] is None and not others:
        remedy = "It needs the columns cell and sample; further columns become annotations."
        raise InputError("this sheet says nothing about its cells", file=table.path, line=table.top_line, remedy=remedy)
    frame = table.read([formats.SHEET_CELL, sample, *others])
    return _one_row_per_cell(frame, table, ["cell"]).reset_index(drop=True)


def read_ploidies(table: Table) -> tuple[dict[str, float], list[str]]:
    """Measured ploidy by cell, or by sample; and a note on the rows without one, which are skipped."""
    named = table.with_header(True)
    key = replace(formats.SHEET_CELL, aliases=(formats.SAMPLE.name, *formats.SAMPLE.aliases))
    table, key = (
        (named, key)
        if named.has(key) and not named.has(formats.CELL)
        else (_with_cell_column(table), formats.SHEET_CELL)
    )
    rows = table.read([key, formats.PLOIDY])
    frame = _one_row_per_cell(rows.dropna(), table, ["cell"])
    lacking = rows["cell"][rows["ploidy"].isna()]
    wrong = ~frame["ploidy"].between(LOWEST_PLOIDY, HIGHEST_PLOIDY)
    if wrong.any():
        line = int(wrong.idxmax())
        remedy = f"Give mean copy numbers from {LOWEST_PLOIDY:g} to {HIGHEST_PLOIDY:g}."
        raise InputError(f"ploidy is {frame['ploidy'][line]:g}", file=table.path, line=line, remedy=remedy)
    if frame.empty:
        raise InputError("no cell has a ploidy", file=table.path, line=table.top_line, remedy="Fill the column in.")
    notes = [f"{table.path.name} gives no finite ploidy for {listing(lacking)}."] if len(lacking) else []
    return dict(sorted(zip(frame["cell"], np.asarray(frame["ploidy"]).tolist(), strict=True))), notes


def read_clones(table: Table) -> dict[str, str]:
    """CHISEL's mapping.tsv: clone by cell."""
    frame = _one_row_per_cell(table.read([formats.SHEET_CELL, formats.CLONE]), table, ["cell"])
    return dict(zip(frame["cell"], frame["clone"], strict=True))
