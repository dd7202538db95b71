"""Charts drawn with matplotlib, as SVG, PDF or PNG with text that stays text."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy

from haplolens_app.charts.ink import FAINT, INK, MUTED
from haplolens_app.charts.spec import (
    Axis,
    Chart,
    Key,
    Labels,
    Line,
    Mark,
    Matrix,
    Points,
    Segments,
    Sheet,
    columns_of,
    packed_colours,
)

FORMATS = ("svg", "pdf", "png")
SLIDE = (13.333, 7.5)  # inches, 16:9
PNG_DOTS_PER_INCH = 300
_POINT = 0.8  # points to a pixel of the screen
_LEGEND_LETTERS = 22
_KEY_POINTS = 410  # the height that a long key is shrunk to
_STYLE: Any = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.axisbelow": True,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
    "legend.fontsize": "small",
    "legend.frameon": False,
}
# matplotlib's settings are global, and two pages may ask for a figure at once.
_drawing = threading.RLock()


@contextmanager
def styled(zoom: float = 1.0) -> Iterator[None]:
    """Every size is a multiple of the font's, which `zoom` changes."""
    spaces: Any = (
        "axes.labelpad",
        "axes.titlepad",
        *(f"{axis}tick.major.{part}" for axis in "xy" for part in ("pad", "size")),
    )
    sizes = {"font.size": 10 * zoom} | {name: zoom * matplotlib.rcParamsDefault[name] for name in spaces}
    with _drawing, matplotlib.rc_context(_STYLE | sizes), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def render(
    sheet: Sheet,
    format: str,
    dots_per_inch: int = PNG_DOTS_PER_INCH,
    centimetres: Sequence[float | None] = (None, None),
) -> bytes:
    """A sheet as a file in one of `FORMATS`. A side that is not given follows from the other.

    Labels are fitted to a sheet's natural size, so the type of one that holds any is scaled with it.
    """
    fitted = any(isinstance(mark, Matrix | Labels) for mark in _marks(sheet))
    natural = np.array(SLIDE if fitted or len(sheet.placed()) > 1 else (7.5, 5))
    asked = np.array(centimetres, float) / 2.54
    asked = np.where(np.isnan(asked), natural * np.nanmax([*(asked / natural), 0] if any(centimetres) else [1]), asked)
    zoom = (asked / natural).min() if fitted else 1.0
    with styled(zoom):
        figure = Figure(tuple(asked), layout="constrained")
        draw_sheet(figure, sheet)
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=dots_per_inch)
    return file.getvalue()


def _zoom() -> float:
    return matplotlib.rcParams["font.size"] / 10


def _marks(sheet: Sheet) -> list[Mark]:
    return [mark for part, _, _ in sheet.placed() if isinstance(part, Chart) for mark in part.marks]


def draw_sheet(figure: Figure | SubFigure, sheet: Sheet) -> None:
    gap = 0.0 if sheet.joined else 0.05
    grid = figure.add_gridspec(
        len(sheet.rows),
        len(sheet.rows[0]),
        width_ratios=sheet.widths,
        height_ratios=sheet.heights,
        wspace=gap,
        hspace=gap,
    )
    for part, rows, columns in sheet.placed():
        axes = figure.add_subplot(grid[rows, columns])
        if isinstance(part, Key):
            _draw_key(axes, part)
        else:
            _draw_chart(axes, part)


def _legend(axes: Axes, entries: Sequence[tuple[str, str | None]], **placing: Any) -> Any:
    """An entry without a colour is a heading."""
    patches = [Patch(facecolor=colour, edgecolor=FAINT, linewidth=0.5, visible=bool(colour)) for _, colour in entries]
    names = [textwrap.fill(name, _LEGEND_LETTERS) for name, _ in entries]
    legend = axes.legend(patches, names, handlelength=1.0, columnspacing=1.0, borderaxespad=0.2, **placing)
    for text, (_, colour) in zip(legend.get_texts(), entries, strict=True):
        text.set_fontweight("normal" if colour else "bold")
    return legend


def _draw_key(axes: Axes, key: Key) -> None:
    entries = [entry for legend in key.legends for entry in [(legend.title, None), *legend.entries]]
    axes.set_axis_off()
    size = _zoom() * min(9.0, _KEY_POINTS / (1.35 * max(len(entries), 1)))
    _legend(axes, entries, loc="upper left", fontsize=size, labelspacing=0.3).set_in_layout(False)


def _draw_chart(axes: Axes, chart: Chart) -> None:
    for order, mark in enumerate(chart.marks, 2):
        _draw_mark(axes, mark, chart, order)
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high))
    axes.spines[:].set_visible(False)
    assert axes.figure is not None
    inches = np.array(axes.get_position().size) * axes.figure.bbox.size / axes.figure.dpi
    for drawn, axis, sides, length in zip(
        (axes.xaxis, axes.yaxis), (chart.x, chart.y), (("bottom", "top"), ("left", "right")), inches, strict=True
    ):
        drawn.set_visible(not axis.hidden)
        side: Any = sides[axis.far]
        axes.spines[side].set_visible(not axis.hidden)
        drawn.set(ticks_position=side, label_position=side)
        drawn.set_label_text(axis.label)
        if axis.ticks is not None:
            drawn.set_ticks(*_visible_ticks(axis, 72 * length / _zoom(), drawn is axes.xaxis))
        if axis.grid:
            drawn.grid(color=FAINT, linewidth=0.6)
    axes.set_title(chart.title, loc="left", fontsize=11 * _zoom(), fontweight="bold")
    if chart.legend is not None and chart.legend.entries:
        _legend(
            axes,
            chart.legend.entries,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + len(chart.legend.entries) // 20,
        )


def _visible_ticks(axis: Axis, points: float, across: bool) -> tuple[list[float], list[str]]:
    """The ticks in view, without those whose names would run into the one before."""
    low, high = sorted((axis.low, axis.high))
    places, names, taken = [], [], -np.inf
    for start, end, name in sorted(axis.ticks or ()):
        if (end > low and start < high) or low <= start == end <= high:
            middle = (max(start, low) + min(end, high)) / 2
            half = ((2.9 * len(name) + 1) if across else 4) * (high - low) / points
            if middle - half >= taken:
                places.append(middle)
                names.append(name)
                taken = middle + half
    return places, names


def _rgba(colours: Any, alpha: np.ndarray | float = 1.0) -> np.ndarray:
    channels = packed_colours(colours).astype(">u4").view(np.uint8).reshape(-1, 4) / 255
    channels[:, 3] *= alpha
    return channels


def _draw_mark(axes: Axes, mark: Mark, chart: Chart, order: int) -> None:
    point = _POINT * _zoom()
    if isinstance(mark, Matrix):
        image = np.rint(255 * _rgba(mark.palette)).astype(np.uint8)[mark.codes]
        axes.imshow(image, extent=(*mark.x, *mark.y), origin="lower", aspect="auto", interpolation="none", zorder=order)
        return
    if isinstance(mark, Line):
        axes.plot(mark.x, mark.y, color=mark.colour, linewidth=point * mark.width, alpha=mark.alpha, zorder=order)
        return
    data = columns_of(mark)
    if not len(data["colour"]):
        return
    colours: Any = _rgba(data["colour"], data.get("alpha", 1.0))
    outline: Any = _rgba(data["outline"]) if "outline" in data else "none"
    if isinstance(mark, Points):
        marker = {"circle": "o", "diamond": "D", "square": "s"}[mark.marker]
        area = (point * data["size"] * (0.7 if marker == "D" else 1)) ** 2
        axes.scatter(data["x"], data["y"], area, colours, marker=marker, edgecolors=outline, linewidths=1, zorder=order)
    elif isinstance(mark, Segments):
        ends: Any = np.stack([data[name] for name in ("x0", "y0", "x1", "y1")], axis=1).reshape(-1, 2, 2)
        style = {"linewidths": point * data["width"], "linestyles": "dashed" if mark.dashed else "solid"}
        axes.add_collection(LineCollection(ends, colors=colours, zorder=order, **style), autolim=False)
    elif isinstance(mark, Labels):
        _draw_labels(axes, mark, data, chart, order)
    else:
        names = ("left", "bottom", "right", "bottom", "right", "top", "left", "top")
        corners: Any = np.stack([data[name] for name in names], axis=1).reshape(-1, 4, 2)
        boxes = PolyCollection(corners, facecolors=colours, edgecolors=outline, linewidths=0.7, zorder=order)
        axes.add_collection(boxes, autolim=False)


def _draw_labels(axes: Axes, mark: Labels, data: dict[str, np.ndarray], chart: Chart, order: int) -> None:
    point = _POINT * _zoom()
    (left, right), (bottom, top) = (sorted((axis.low, axis.high)) for axis in (chart.x, chart.y))
    for x, y, text, colour, dx, dy in zip(
        *(data[key] for key in ("x", "y", "text", "colour", "dx", "dy")), strict=True
    ):
        if left <= x <= right and bottom <= y <= top:
            axes.text(
                x,
                y,
                text,
                transform=offset_copy(axes.transData, axes.get_figure(root=True), point * dx, point * dy, "points"),
                color=colour,
                # matplotlib's face is a tenth wider than the screen's, for which labels were fitted.
                fontsize=0.9 * point * mark.size,
                fontweight="bold" if mark.bold else "normal",
                horizontalalignment=mark.align,
                verticalalignment=mark.baseline.replace("middle", "center"),
                rotation=90 * mark.upright,
                rotation_mode="anchor",
                zorder=order,
                in_layout=False,
            )
