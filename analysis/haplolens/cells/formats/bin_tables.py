"""Tables with a row per bin and cell: CHISEL's rdr, combo and calls, HMMcopy's reads, SIGNALS' bins and results."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from haplolens.cells.result import MAX_COPIES
from haplolens.core import limits
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError
from haplolens.core.files import columns as formats
from haplolens.core.files.intervals import check_disjoint, ordered_bins
from haplolens.core.files.tables import Column, Table
from haplolens.core.files.text import ends_abruptly
from haplolens.core.genome import Bins, chromosome_key
from haplolens.core.work import Work

CellKey = tuple[str, str]  # sample ("" if the table names none) and cell
MAX_POSITION = 2**36
# The (cell, bin) matrices that a table can hold, with their types and the value of an absent entry.
LAYERS: dict[str, tuple[type, float]] = {
    "reads": (np.int32, MISSING),
    "a_count": (np.int32, 0),
    "b_count": (np.int32, 0),
    "state": (np.int8, MISSING),
    "copy": (np.float32, np.nan),
    "copies_a": (np.int8, MISSING),
    "copies_b": (np.int8, MISSING),
}
_Batch = tuple[pd.Index, np.ndarray, np.ndarray, dict[str, np.ndarray]]  # each row's line, cell, interval and values
TRACKS = ("normal", "gc", "map")


@dataclass
class Binned:
    """One file's matrices, before files are joined."""

    path: Path
    cells: list[CellKey]
    bins: Bins
    layers: dict[str, np.ndarray]  # (cell, bin), named and typed as in LAYERS; "reads" becomes `Counts.depth`
    tracks: dict[str, np.ndarray] = field(default_factory=dict)  # (bin,), named as in TRACKS
    clones: dict[CellKey, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    order: np.ndarray | None = None  # (bin,) its row in a matrix, by which another file may list its own values
    open_ended: bool = False  # the file has no ends for its bins
    is_fine: bool = False  # its bins are meant to be merged to the advised size


class Numbering:
    """Numbers things in the order in which they are first seen."""

    def __init__(self) -> None:
        self.index: dict[Any, int] = {}

    def __len__(self) -> int:
        return len(self.index)

    def of(self, things: Iterable[Hashable]) -> np.ndarray:
        return np.array([self.index.setdefault(thing, len(self.index)) for thing in things], np.int32)


def stream(table: Table, columns: Iterable[Column], work: Work) -> Iterator[pd.DataFrame]:
    """A table's batches, with progress."""
    stage, size = f"Reading {table.path.name}", table.path.stat().st_size
    work.report(stage, 0, size)
    return table.batches(tuple(columns), lambda done: work.report(stage, done, size))


def by_category(values: pd.Series, convert: Callable[[list[str]], np.ndarray]) -> np.ndarray:
    """Convert each distinct text once."""
    return convert(list(values.cat.categories))[values.cat.codes.to_numpy()]


def cell_keys(frame: pd.DataFrame) -> tuple[list[CellKey], np.ndarray]:
    """The distinct cells of a batch, and each row's index among them."""
    names = list(frame["cell"].cat.categories)
    codes = frame["cell"].cat.codes.to_numpy()
    if "sample" not in frame:
        return [("", name) for name in names], codes
    samples = list(frame["sample"].cat.categories)
    codes, pairs = pd.factorize(frame["sample"].cat.codes.to_numpy(np.int64) * len(names) + codes)
    return [(samples[pair // len(names)], names[pair % len(names)]) for pair in pairs], codes


def check_size(cells: int, bins: int, path: Path, line: int | None = None) -> None:
    for what, count, limit, remedy in (
        ("cells", cells, limits.MAX_CELLS, "Leave out the empty barcodes."),
        ("bins", bins, limits.MAX_BINS, "Use wider bins, the same for every cell."),
        ("cells x bins", cells * bins, limits.MAX_MATRIX, "Use wider bins, the same for every cell."),
    ):
        if count > limit:
            raise InputError(f"there are more {what} than the limit of {limit:,}", file=path, line=line, remedy=remedy)


def _copy_numbers(texts: list[str], pattern: str) -> np.ndarray:
    matches = (re.fullmatch(pattern, text) for text in texts)
    return np.array([min(int(match[1]), MAX_COPIES // 2) if match else MISSING for match in matches], np.int8)


def _layers(frame: pd.DataFrame, path: Path) -> dict[str, np.ndarray]:
    layers: dict[str, np.ndarray] = {}
    for name in ("reads", "a_count", "b_count", "copy"):
        if name in frame:
            kind, absent = LAYERS[name]
            values = frame[name].to_numpy()
            if name != "copy" and (values > np.iinfo(np.int32).max).any():
                line = int(frame[name].idxmax())
                remedy = "Check that the columns are the expected ones."
                raise InputError(f"{name} is too large for a count", file=path, line=line, remedy=remedy)
            layers[name] = np.where(np.isnan(values), absent, values).astype(kind)
    for name, column, pattern in (
        ("state", "state", r"(\d+)(?:[.,]0*)?"),
        ("copies_a", "hap_cn", r"(\d+)\|\d+"),
        ("copies_b", "hap_cn", r"\d+\|(\d+)"),
    ):
        if column in frame:
            layers[name] = _copy_numbers(list(frame[column].cat.categories), pattern)[frame[column].cat.codes]
    return layers


def read_bin_table(table: Table, work: Work) -> Binned:
    """Read rows in any order. An absent row is a missing value."""
    if table.position(formats.DEPTH) is not None or not table.has(*formats.STRANDS):
        return _read_bins(table, (), work)
    try:
        return _read_bins(table, formats.STRANDS, work)
    except InputError:  # MosaiCatcher's pipeline scales its final counts
        scaled = tuple(
            replace(column, kind="number") if column.kind == "integer" else column for column in formats.STRANDS
        )
        piece = _read_bins(table, scaled, work)
    piece.notes.append(f"The counts of {table.path.name} are fractional, so they were taken as corrected, and rounded.")
    return piece


def _read_bins(table: Table, strands: tuple[Column, ...], work: Work) -> Binned:
    cells, intervals = Numbering(), Numbering()
    first_lines: list[int] = []
    tracks: dict[str, dict[int, float]] = {}
    clones: dict[CellKey, str] = {}
    batches = []
    blacklisted = 0
    for frame in stream(table, formats.BIN_COLUMNS + strands, work):
        if strands:
            reads = (frame["c"] + frame["w"]).round()
            listed = frame["class"].eq("None") if "class" in frame else pd.Series(False, frame.index)
            frame = frame.assign(reads=reads.mask(listed).astype(float))
            blacklisted += int(reads[listed].sum())
        keys, codes = cell_keys(frame)
        row = cells.of(keys)[codes]
        if frame["end"].max() > MAX_POSITION:
            line = int(frame["end"].idxmax())
            remedy = "Check that the columns are the expected ones."
            raise InputError("this bin ends beyond any chromosome", file=table.path, line=line, remedy=remedy)
        local = frame.groupby(["chr", "start", "end"], observed=True, sort=False).ngroup().to_numpy()
        distinct = frame.iloc[np.unique(local, return_index=True)[1]]
        known = len(intervals)
        found = intervals.of(zip(map(chromosome_key, distinct["chr"]), distinct["start"], distinct["end"], strict=True))
        first_lines += list(distinct.index[found >= known][np.unique(found[found >= known], return_index=True)[1]])
        check_size(len(cells), len(intervals), table.path, int(frame.index[-1]))
        for name in (name for name in TRACKS if name in frame):
            tracks.setdefault(name, {}).update(_track_values(frame[name].to_numpy(), local, found))
        tracks.setdefault("spelling", {}).update(zip(found, distinct["chr"], strict=True))
        if "clone" in frame:
            once = np.unique(codes, return_index=True)[1]
            clones.update(zip((keys[code] for code in codes[once]), frame["clone"].iloc[once], strict=True))
        batches.append((frame.index, row, found[local], _layers(frame, table.path)))

    spelling = tracks.pop("spelling")
    _, start, end = (np.array(column) for column in zip(*intervals.index, strict=True))
    bins, order, notes = ordered_bins((str(spelling[i]) for i in range(len(start))), start, end, table.path)
    check_disjoint(bins, table.path, np.array(first_lines)[order])
    layers = _fill(batches, list(cells.index), np.argsort(order), table.path)
    if blacklisted:
        notes.append(f"{blacklisted:,} reads of {table.path.name} lie in bins of the class None, and were left out.")
    per_bin = {name: np.array([values.get(i, np.nan) for i in order]) for name, values in tracks.items()}
    return Binned(
        path=table.path, cells=list(cells.index), bins=bins, layers=layers, tracks=per_bin, clones=clones, notes=notes
    )


def _track_values(values: np.ndarray, local: np.ndarray, found: np.ndarray) -> Iterator[tuple[int, float]]:
    """One value for each bin of a batch, from whichever of its rows have one."""
    largest = pd.Series(values).groupby(local).max().dropna()
    return zip(found[largest.index], largest, strict=True)


def _fill(batches: list[_Batch], cells: list[CellKey], column_of: np.ndarray, path: Path) -> dict[str, np.ndarray]:
    shape = len(cells), len(column_of)
    layers: dict[str, np.ndarray] = {name: np.full(shape, LAYERS[name][1], LAYERS[name][0]) for name in batches[0][3]}
    seen = np.zeros(shape, bool)
    batches.reverse()
    while batches:
        lines, row, interval, values = batches.pop()
        flat = row.astype(np.int64) * shape[1] + column_of[interval]
        repeated = seen.flat[flat]
        for name, layer in layers.items():
            before = layer.flat[flat]
            layer.flat[flat] = values[name]
            differs = (repeated & (before != values[name])) | (layer.flat[flat] != values[name])
            if name != "copy" and differs.any():
                i = np.flatnonzero(flat == flat[differs.argmax()])[-1]
                problem = f"cell {cells[row[i]][1]} has two different rows for this bin"
                remedy = (
                    "Remove one. If barcodes repeat between samples, add a `sample` column or give a file for each."
                )
                raise InputError(problem, file=path, line=int(lines[i]), remedy=remedy)
        seen.flat[flat] = True
    last_cell, last_bin = row[-1], column_of[interval[-1]]
    absent = seen.size - np.count_nonzero(seen)
    unfinished = absent and absent in ((~seen[last_cell]).sum(), (~seen[:, last_bin]).sum())
    if unfinished and ends_abruptly(path):
        problem = "the file stops in the middle of a line, before the table is complete"
        raise InputError(problem, file=path, line=int(lines[-1]), remedy="It was cut short: copy it again.")
    return layers
