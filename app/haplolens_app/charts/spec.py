"""The description of a plot. Positions are in data units; sizes and offsets in pixels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from haplolens.plot.colours import Legend
from haplolens_app.charts.ink import DARK, INK, MUTED

SLIDE_PIXELS = (1200.0, 675.0)  # what a sheet's labels are fitted to at first
Colours = str | Sequence[str] | np.ndarray  # "#rrggbb": one for all, or one each
Texts = Sequence[str] | np.ndarray


@dataclass(frozen=True, eq=False)
class Points:
    x: ArrayLike
    y: ArrayLike
    colour: Colours = INK
    size: ArrayLike = 5.0
    alpha: ArrayLike = 1.0
    outline: Colours | None = None
    tips: Texts | None = None
    marker: Literal["circle", "diamond", "square", "triangle"] = "circle"


@dataclass(frozen=True, eq=False)
class Segments:
    x0: ArrayLike
    y0: ArrayLike
    x1: ArrayLike
    y1: ArrayLike
    colour: Colours = INK
    width: ArrayLike = 1.0
    alpha: ArrayLike = 1.0
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Line:
    """Joined points; NaN leaves a gap."""

    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    width: float = 2.0
    alpha: float = 1.0


@dataclass(frozen=True, eq=False)
class Boxes:
    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    colour: Colours = INK
    alpha: ArrayLike = 1.0  # of the fill
    outline: Colours | None = None
    tips: Texts | None = None


@dataclass(frozen=True, eq=False)
class Labels:
    x: ArrayLike
    y: ArrayLike
    text: Texts
    colour: Colours = INK
    dx: ArrayLike = 0.0
    dy: ArrayLike = 0.0  # upwards
    size: float = 11
    align: Literal["left", "center", "right"] = "center"
    baseline: Literal["top", "middle", "bottom"] = "middle"
    bold: bool = False
    upright: bool = False  # turned to read from the bottom up
    backing: float = 0  # opacity of a patch of the paper's colour behind each, for labels that lie over other marks


@dataclass(frozen=True, eq=False)
class Matrix:
    """Evenly spaced cells coloured by code. Row 0 is the bottom one, and `x` and `y` both rise.

    With `states`, hovering shows the row's name, the column's name and the state.
    """

    codes: np.ndarray  # (row, column) uint8 or uint16 index into `palette`
    palette: Sequence[str | None] | np.ndarray  # None is transparent
    x: tuple[float, float]
    y: tuple[float, float]
    states: Sequence[str] | None = None  # per code
    rows: Texts = ()
    columns: Texts = ()
    # Where a pixel stands for several values, the code of the very row and column that are named.
    exact: np.ndarray | None = None


Mark = Points | Segments | Line | Boxes | Labels | Matrix
_PER_ITEM = {"x", "y", "x0", "y0", "x1", "y1", "left", "right", "bottom", "top", "dx", "dy", "alpha", "width"}


def columns_of(mark: Points | Segments | Boxes | Labels) -> dict[str, Any]:
    """The fields that may vary from item to item, all of one length."""
    varying = _PER_ITEM | {"colour", "outline", "tips", "text"} | ({"size"} if isinstance(mark, Points) else set())
    given = {f.name: getattr(mark, f.name) for f in fields(mark) if f.name in varying}
    given = {name: value for name, value in given.items() if value is not None}
    arrays = [np.asarray(value, float if name in _PER_ITEM | {"size"} else object) for name, value in given.items()]
    return dict(zip(given, np.broadcast_arrays(*map(np.atleast_1d, arrays)), strict=True))


def packed_colours(colours: Sequence[str | None] | np.ndarray, dark: bool = False) -> np.ndarray:
    """Colours as 0xRRGGBBAA; None is transparent."""
    index, distinct = pd.factorize(np.asarray(colours, object))
    values = [int((DARK.get(colour, colour) if dark else colour)[1:] + "ff", 16) for colour in distinct]
    return np.array([*values, 0], np.uint32)[index]


@dataclass(frozen=True, eq=False)
class Axis:
    """`low` is at the left or bottom, and may be the larger."""

    low: float
    high: float
    label: str = ""
    # (from, to, name): a name stands in the middle of the visible part of its span. None gives numbers.
    ticks: Sequence[tuple[float, float, str]] | None = None
    hidden: bool = False
    far: bool = False  # drawn at the right or the top
    grid: bool = False
    link: str = ""  # the axes of a sheet that have the same link zoom together

    @classmethod
    def around(cls, values: ArrayLike, label: str = "", floor: float | None = None, **more: Any) -> Axis:
        """An axis that holds all finite `values` with a little room, from `floor` if one is given."""
        finite = np.asarray(values, float)
        finite = finite[np.isfinite(finite)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        room = 0.06 * (high - (low if floor is None else floor)) or 0.5
        return cls(low - room if floor is None else floor, high + room, label, **more)

    @classmethod
    def logarithmic(cls, exponents: ArrayLike, label: str = "", **more: Any) -> Axis:
        """An axis for values that are plotted as their log10."""
        axis = cls.around(exponents)
        steps = (1,) if axis.high - axis.low > 2.5 else (1, 2, 5) if axis.high - axis.low > 0.8 else range(1, 10)
        values = [step * 10.0**power for power in range(math.floor(axis.low), math.ceil(axis.high)) for step in steps]
        return cls(axis.low, axis.high, label, at({math.log10(value): compact(value) for value in values}), **more)


def at(names: dict[Any, str]) -> list[tuple[float, float, str]]:
    """Ticks at single places."""
    return [(float(place), float(place), name) for place, name in names.items()]


def compact(value: float) -> str:
    """`1.5M`, `20k` or `0.3`."""
    for suffix, unit in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= unit * 0.9995:
            return f"{value / unit:.3g}{suffix}"
    return f"{value:.3g}"


@dataclass(frozen=True, eq=False)
class Key:
    """Legends, one under the other, in a place of their own on a sheet."""

    legends: Sequence[Legend]


@dataclass(frozen=True, eq=False)
class Chart:
    x: Axis
    y: Axis
    marks: Sequence[Mark] = ()
    title: str = ""
    legend: Legend | None = None
    # Least room around the data at the left, right, top and bottom: what lines up live charts that share an axis.
    borders: tuple[int, int, int, int] = (5, 10, 6, 5)

    @classmethod
    def message(cls, text: str, title: str = "") -> Chart:
        """What stands in for a plot that has nothing to show."""
        return cls(Axis(0, 1, hidden=True), Axis(0, 1, hidden=True), [Labels(0.5, 0.5, [text], MUTED, size=12)], title)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Charts and keys in a grid. One that stands in neighbouring places spans them."""

    rows: Sequence[Sequence[Chart | Key | None]]
    widths: Sequence[float] | None = None
    heights: Sequence[float] | None = None
    joined: bool = False  # no gaps: the parts are one figure
    low: bool = False  # it needs little height, and may share a page
    least: tuple[Sequence[float], Sequence[float]] | None = (
        None  # pixels of each column and row, however small it is drawn
    )
    aspect: float | None = None  # height over width, where only one of the two is asked for
    refit: Callable[[tuple[float, float]], Sheet] | None = None  # the same, with labels fitted to a size in pixels

    def placed(self) -> list[tuple[Chart | Key, slice, slice]]:
        """Each part with its rows and columns."""
        places: dict[int, list[tuple[int, int]]] = {}
        for row, parts in enumerate(self.rows):
            for column, part in enumerate(parts):
                places.setdefault(id(part), []).append((row, column))
        spans = [(self.rows[cells[0][0]][cells[0][1]], cells[0], cells[-1]) for cells in places.values()]
        return [(part, slice(a[0], b[0] + 1), slice(a[1], b[1] + 1)) for part, a, b in spans if part is not None]
