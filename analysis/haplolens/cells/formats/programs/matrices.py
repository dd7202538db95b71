"""Matrices of bins by cells, or of cells by bins, however the bins are named."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.formats.bin_tables import MAX_POSITION, Binned, check_size
from haplolens.cells.result import MAX_COPIES
from haplolens.core import limits
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError, listing
from haplolens.core.files import columns
from haplolens.core.files.fields import MISSING_WORDS, Column, looks_numeric, parse_column, plain_name, unquoted
from haplolens.core.files.grids import Grid, read_grid
from haplolens.core.files.intervals import bins_from_starts, check_disjoint, ordered_bins
from haplolens.core.files.tables import Table
from haplolens.core.files.text import line_blocks
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks, spaced
from haplolens.core.work import Work

_NUMBER = r"\d[\d,]*(?:(?:\.\d+)?e[+.]?\d+)?"
_CHROMOSOME = r"(?:\w+_)?(?i:chr\w*?)|\d\d?[A-Z]?|[XYZW]|MT?|[IVX]+|(?:NC_|CM)\d+(?:\.\d+)?|[\w.]+(?=:\d[\d,]*-)"
# R puts an X before a name that starts with a digit, and a dot for each other mark.
_LABEL = re.compile(rf"(?:X(?=\d))?({_CHROMOSOME})[:_. -]({_NUMBER})(?:[:_. -]({_NUMBER}))?")
_SUMS = ("total", "sum")
_ROLES = {
    plain_name(name): role
    for role, names in {
        "chr": (columns.CHROMOSOME.name, *columns.CHROMOSOME.aliases),
        "start": (columns.START.name, *columns.START.aliases, "pos", "position", "chrompos"),
        "end": (columns.END.name, *columns.END.aliases),
        "gc": (columns.GC.name, *columns.GC.aliases),
        "map": (columns.MAPPABILITY.name, *columns.MAPPABILITY.aliases),
        "": ("", "abspos", "width", "length", "strand", "bin", "bin_id", "name", "arm", "index", "unnamed0", *_SUMS),
    }.items()
    for name in names
}
# Share of neighbouring bins with equal values: counts hardly ever reach the first, and copy numbers pass the second.
COUNTS_UP_TO, COPIES_FROM = 0.45, 0.6
RATIOS_BELOW = 8  # a typical value that is fractional and smaller than this is no count of reads
TAKEN_FOR_COPIES = "The values of {} were taken for copy numbers; --matrix-holds reads overrules that."


@dataclass(frozen=True)
class Layout:
    """Where a matrix has its bins' names."""

    roles: tuple[str, ...] = ()  # of the columns that are no cells, if bins are rows; `label` names a whole bin
    order: tuple[int, ...] = ()  # of all columns, to bring those to the front if they stand elsewhere
    header_rows: tuple[tuple[int, tuple[str, ...]], ...] = ()  # with their lines, if bins are columns


@dataclass
class Unplaced:
    """Values in the order of bins that another file lists, as Ginkgo's `data`."""

    path: Path
    cells: list[str]
    values: np.ndarray  # (cell, bin)


def _are_labels(texts: Sequence[str]) -> bool:
    found = [_LABEL.fullmatch(text.strip()) for text in texts]
    starts = [len(match[2]) for match in found if match]
    return len(starts) > 0.8 * len(found) and max(starts) > 3


def _leading_rows(table: Table) -> list[tuple[int, tuple[str, ...]]]:
    rows = table.split_rows(b"\n".join(next(line_blocks(table.path)).split(b"\n", 12)[:-1]).decode(), 1)
    return [(line, tuple(map(unquoted, row))) for line, row in islice(rows, 12) if row]


def layout_of(table: Table) -> Layout | None:
    """None if the table is no matrix that names its bins."""
    rows = [row for row in table.sample if len(row) >= table.width]
    if table.width < 2 or not table.rows:
        return None
    if table.width > limits.MAX_CELLS and table.has(columns.CHROMOSOME, columns.START):
        check_size(table.width - len(columns.INTERVAL), 1, table.path)
    stacked = tuple(row for row in _leading_rows(table) if _ROLES.get(plain_name(row[1][0])) in ("chr", "start", "end"))
    if len(stacked) > 1 and looks_numeric(stacked[1][1][1]):
        return Layout(header_rows=stacked)
    if table.width > 3 and _are_labels(table.top[1 : table.width]):
        return Layout(header_rows=((table.top_line, table.top[: table.width]),))
    if not rows:
        return None
    if table.has_header:
        roles = [_ROLES.get(plain_name(name)) for name in table.names[: table.width]]
        if scattered := _scattered_layout(roles, rows):
            return scattered
    else:  # BED, with up to three more columns of its own before the counts
        words = [at for at in range(3, min(table.width, 6)) if not any(looks_numeric(row[at]) for row in rows)]
        roles = ["chr", "start", "end", *[""] * (max(words, default=2) - 2), None]
        roles = roles if table.width > 3 and all(looks_numeric(value) for value in rows[0][1:3]) else [None]
    if "chr" not in roles or "start" not in roles:
        at = next((at for at in range(2) if _are_labels([row[at] for row in rows])), None)
        roles = [None] if at is None else [*[""] * at, "label", *(roles[at + 1 :] if table.has_header else [None])]
    leading = tuple(
        role or "" for role in roles[: next((at for at, role in enumerate(roles) if role is None), len(roles))]
    )
    placed = "label" in leading or {"chr", "start"} <= set(leading)
    numeric = len(leading) < table.width and any(looks_numeric(row[len(leading)]) for row in rows)
    return Layout(leading) if placed and numeric else None


def _scattered_layout(named: list[str | None], rows: Sequence[tuple[str, ...]]) -> Layout | None:
    """If the bins' columns stand behind cells, or a column of remarks among them."""
    if "chr" not in named or "start" not in named:
        return None
    roles = ["" if role is None and _is_text(rows, at) else role for at, role in enumerate(named)]
    cells = [at for at, role in enumerate(roles) if role is None]
    others = [at for at, role in enumerate(roles) if role is not None]
    if len(cells) < 2 or (others[-1] < cells[0] and roles == named):
        return None
    return Layout(tuple(roles[at] or "" for at in others), order=(*others, *cells))


def _is_text(rows: Sequence[tuple[str, ...]], column: int) -> bool:
    """Whether a column has words and no number."""
    values = (row[column].strip() for row in rows)
    return not any(looks_numeric(row[column]) for row in rows) and any(value not in MISSING_WORDS for value in values)


def is_unplaced(table: Table) -> bool:
    return table.has_header and bool(table.rows) and all(map(looks_numeric, table.rows[0][: table.width]))


def _grid(table: Table, leading: int, names: Sequence[str], after: int, work: Work, order: Sequence[int] = ()) -> Grid:
    stage, size = f"Reading {table.path.name}", table.path.stat().st_size
    return read_grid(table, leading, names, after, lambda done: work.report(stage, done, size), order)


def read_unplaced(table: Table, work: Work) -> Unplaced:
    names = _distinct(table.names[: table.width], table.path)
    return Unplaced(table.path, names, _grid(table, 0, names, table.top_line, work).values.T)


def _distinct(names: Sequence[str], path: Path) -> list[str]:
    if repeated := [name for name, count in Counter(names).items() if count > 1 or not name]:
        problem = f"the cell {listing(repeated)} comes twice" if all(repeated) else "a cell has no name"
        raise InputError(problem, file=path, remedy="Give each cell a name of its own.")
    return list(names)


def _bins(places: pd.DataFrame, path: Path) -> tuple[Bins, np.ndarray, list[str], bool]:
    """From text by line: `label`, or `chr`, `start` and perhaps `end`. Last comes whether ends are made up."""
    if "label" in places:
        found = [_LABEL.fullmatch(label) for label in places["label"]]
        if not all(found):
            at = found.index(None)
            problem = f"{places['label'].iloc[at][:40]!r} is not a bin"
            remedy = "Name bins like chr1:1-500000."
            raise InputError(problem, file=path, line=int(places.index[at]), remedy=remedy)
        places = pd.DataFrame(
            [match.groups() for match in found if match], places.index, ["chr", "start", "end"], object
        )
        places = places.dropna(axis=1).replace(r"(?<=\d)e\.", "e+", regex=True)
    lines, typed = places.index.to_numpy(), {}
    for column in (column for column in columns.INTERVAL if column.name in places):
        try:
            typed[column.name] = parse_column(places[column.name].reset_index(drop=True), column, path).to_numpy()
        except InputError as error:
            raise InputError(error.problem, file=path, line=int(lines[error.line or 0]), remedy=error.remedy) from None
    if max(typed[name].max() for name in typed if name != "chr") > MAX_POSITION:
        raise InputError("a bin lies beyond any chromosome", file=path, remedy="Check the columns' order.")
    if "end" in typed:
        bins, order, notes = ordered_bins(typed["chr"], typed["start"], typed["end"], path)
    else:
        bins, order, notes = bins_from_starts(typed["chr"], typed["start"], path)
    check_disjoint(bins, path, lines[order])
    return bins, order, notes, "end" not in typed


def read_matrix(table: Table, work: Work, holds: str) -> Binned:
    """`holds` is `reads`, `copies`, or `auto`."""
    layout, path, tracks, unread = layout_of(table), table.path, {}, []
    assert layout is not None
    if layout.header_rows:
        (line, top), after = layout.header_rows[0], layout.header_rows[-1][0]
        width = max(at + 1 for at, name in enumerate(top) if name.strip())
        named = {
            _ROLES[plain_name(row[0])] if layout.header_rows[1:] else "label": row[1:width]
            for _, row in layout.header_rows
        }
        check_size(1, width, path)
        places = pd.DataFrame(
            {role: [name.strip() for name in texts] for role, texts in named.items()},
            [line] * (width - 1),
            dtype=object,
        )
        grid = _grid(
            Table(path=path, separator=table.separator, top=top, top_line=line, rows=(), has_header=True),
            1,
            top[1:width],
            after,
            work,
        )
        filled = (
            ~np.isnan(grid.values).all(axis=1) | ~grid.labels[0].map(plain_name).isin(["cell", "cellid"]).to_numpy()
        )
        is_bin = ~places.iloc[:, 0].map(plain_name).isin(_SUMS).to_numpy()
        cells = grid.labels[0][filled].tolist()
        values = grid.values[filled][:, is_bin]
        places = places[is_bin]
    else:
        leading = len(layout.roles)
        names = [table.names[at] for at in layout.order] or table.names[: table.width]
        cells = list(names[leading:]) or [f"cell{n + 1}" for n in range(table.width - leading)]
        check_size(len(cells), 1, path)
        grid = _grid(table, leading, cells, table.top_line - 1 + table.has_header, work, layout.order)
        unread = [name for name in names[:leading] if plain_name(name) not in _ROLES and layout.order]
        places = grid.labels.set_axis(layout.roles, axis=1)
        places = places.loc[:, ~places.columns.duplicated()]
        roles = [_ROLES.get(plain_name(name)) for name in cells]
        for name in {"gc", "map"} & set(layout.roles):
            tracks[name] = parse_column(places[name], Column(name, "number", blanks=True), path).to_numpy()
        tracks |= {role: grid.values[:, at].astype(float) for at, role in enumerate(roles) if role in ("gc", "map")}
        is_cell = np.array([role is None for role in roles])
        cells = np.array(cells, object)[is_cell].tolist()
        values = (grid.values if is_cell.all() else grid.values[:, is_cell]).T
    bins, order, notes, open_ended = _bins(places, path)
    if not table.has_header and not layout.header_rows:
        notes.append(
            f"{path.name} has no header. Its {len(cells):,} columns of counts were taken for cells, from cell1 on."
        )
    if unread:
        notes.append(f"In {path.name}, columns of text were passed over: {listing(unread)}.")
    piece = as_binned(path, _distinct(cells, path), bins, values, order, holds)
    piece.tracks, piece.open_ended = {name: track[order] for name, track in tracks.items()}, open_ended
    piece.notes += notes
    return piece


def looks_like_copies(values: np.ndarray, path: Path) -> bool:
    """Whether some cells' (cell, bin) values are small whole numbers that mostly equal their neighbours."""
    if (np.floor(values) < values).any() or not np.median(np.nan_to_num(values)) > 0:
        return False
    pairs = (values[:, 1:] > 0) & (values[:, :-1] > 0)
    level = float((values[:, 1:] == values[:, :-1])[pairs].mean()) if pairs.any() else 0.0
    if np.median(values[values > 0]) > MAX_COPIES // 8 or level <= COUNTS_UP_TO:
        return False
    if level < COPIES_FROM:
        problem = "its values could be a few reads per bin, or copy numbers"
        raise InputError(problem, file=path, remedy="Say which with --matrix-holds reads or --matrix-holds copies.")
    return True


def with_copies_recognised(piece: Binned, holds: str) -> Binned:
    """A table's `reads`, or an AnnData's X, may be copy numbers too."""
    reads = piece.layers.get("reads")
    if reads is None or holds == "reads":
        return piece
    if holds == "copies" or looks_like_copies(reads[spaced(np.arange(len(reads)), 50)], piece.path):
        piece.layers.setdefault("state", piece.layers.pop("reads").clip(max=MAX_COPIES // 2).astype(np.int8))
        if holds == "auto":
            piece.notes.append(TAKEN_FOR_COPIES.format(piece.path.name))
    return piece


def as_binned(path: Path, cells: list[str], bins: Bins, values: np.ndarray, order: np.ndarray, holds: str) -> Binned:
    """(cell, bin) values, in which `order` finds the bins, as reads or as copy numbers."""
    check_size(len(cells), len(bins), path)
    if np.isnan(values).all():
        raise InputError("it holds no values", file=path, remedy="Check the step that wrote it.")
    some = values[spaced(np.arange(len(cells)), 50)][:, order]
    typical = float(np.median(some[some > 0])) if (some > 0).any() else 0.0
    whole, notes = not (np.floor(some) < some).any(), []
    if (
        np.nanmin(values) < -1
        or np.nanmax(values) > 2**31 - 1
        or (not whole and typical < RATIOS_BELOW and holds == "auto")
    ):
        problem = f"its values (from {np.nanmin(values):.3g} to {np.nanmax(values):.3g}) are not reads or whole copies"
        remedy = "If they are ratios or logarithms, give the counts of reads that they were made from."
        raise InputError(problem, file=path, remedy=remedy)
    if holds == "auto" and looks_like_copies(some, path):
        holds = "copies"
        notes.append(TAKEN_FOR_COPIES.format(path.name))
    elif not whole and holds != "copies":
        notes.append(f"The values of {path.name} are fractional, so they were taken for corrected reads, and rounded.")
    name, kind, top = ("state", np.int8, MAX_COPIES // 2) if holds == "copies" else ("reads", np.int32, None)
    layer = np.empty((len(cells), len(bins)), kind)
    for rows in chunks(len(cells)):
        part = values[rows][:, order]
        layer[rows] = np.where(part >= 0, np.rint(part).clip(max=top or np.inf), MISSING)
    return Binned(path, [("", cell) for cell in cells], bins, {name: layer}, notes=notes, order=order)
