"""Charts drawn with matplotlib, as SVG, PDF or PNG with text that stays text."""

import io
import math
import re
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox, offset_copy

from haplolens.core.options import Option
from haplolens_app.charts.ink import FAINT, INK, MUTED, PAPER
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
SMALLEST_TYPE = 6.0  # points, as journals ask
_LEAST_ZOOM = 0.84  # at which the smallest labels have that size
_KEY_TYPE, _KEY_LINE, _KEY_LETTER = 8.5, 1.45, 0.58  # points; and in units of that
_VECTOR_DOTS = 5_000  # more are drawn as an image, which keeps the file small
_SIDES = [
    Option(name=name, type=float, default=None, help="", low=4, high=120) for name in ("width", "height")
]  # centimetres
# For the letters that matplotlib's own font lacks, whichever of these are installed.
_OTHER_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "Microsoft YaHei",
    "PingFang SC",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
)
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
def styled(zoom: float = 1.0, tell: Callable[[str], None] | None = None) -> Iterator[None]:
    """Every size is a multiple of the font's, which `zoom` changes. `tell` hears of letters that no font has."""
    spaces: Any = (
        "axes.labelpad",
        "axes.titlepad",
        *(f"{axis}tick.major.{part}" for axis in "xy" for part in ("pad", "size")),
    )
    sizes: Any = {"font.size": 10 * zoom} | {name: zoom * matplotlib.rcParamsDefault[name] for name in spaces}
    sizes["font.family"] = ["DejaVu Sans", *filter(set(get_font_names()).__contains__, _OTHER_FONTS)]
    with _drawing, matplotlib.rc_context(_STYLE | sizes), warnings.catch_warnings(record=True) as heard:
        warnings.filterwarnings("always", "Glyph")
        yield
    missing = dict.fromkeys(
        chr(int(found[1])) for warning in heard if (found := re.match(r"Glyph (\d+)", str(warning.message)))
    )
    if missing and tell:
        problem = f"No installed font has the letters {''.join(missing)[:20]}, so they are drawn as boxes."
        tell(f"{problem} Install Noto Sans CJK, or save as SVG.")


def sides_of(width: str, height: str = "") -> list[float | None]:
    """Centimetres as they were typed. A side that was not is None."""
    return [side.parse(text) for side, text in zip(_SIDES, (width, height), strict=True)]


def render(
    sheet: Sheet,
    format: str,
    dots_per_inch: int = PNG_DOTS_PER_INCH,
    centimetres: Sequence[float | None] = (None, None),
    tell: Callable[[str], None] | None = None,
) -> bytes:
    """A sheet as a file in one of `FORMATS`. A side that is not given follows from the other.

    Type shrinks with the sheet down to SMALLEST_TYPE. From there on the layout gives way, and labels that have no room
    are left out.
    """
    is_wide = sheet.refit or len(sheet.placed()) > 1 or any(isinstance(mark, Matrix) for mark in _marks(sheet))
    natural = type_fits = np.array(SLIDE if is_wide else (7.5, 5))
    if sheet.aspect is not None:
        natural = natural[0] * np.array([1, sheet.aspect])
    asked = np.array(centimetres, float) / 2.54
    asked = np.where(np.isnan(asked), natural * np.nanmax([*(asked / natural), 0] if any(centimetres) else [1]), asked)
    zoom = max((asked / type_fits).min(), _LEAST_ZOOM)
    if sheet.refit:
        sheet = sheet.refit(tuple(72 * asked / (_POINT * zoom)))
    with styled(zoom, None if format == "svg" else tell):  # an SVG's text is set by whatever opens it
        figure = Figure(tuple(asked), layout="constrained")
        draw_sheet(figure, sheet)
        _drop_crowded_labels(figure)
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=dots_per_inch)
    return file.getvalue()


def _drop_crowded_labels(figure: Figure) -> None:
    """Lay the figure out, and remove each label that runs into an earlier one or off the page."""
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    for axes in figure.axes:
        taken: list[Bbox] = []
        for text in list(axes.texts):
            box = text.get_window_extent().padded(-0.17 * figure.dpi / 72 * float(text.get_fontsize()))
            if box.count_overlaps(taken) or not all(figure.bbox.contains(x, y) for x, y in box.corners()):
                text.remove()
            else:
                taken.append(box)


def _zoom() -> float:
    return matplotlib.rcParams["font.size"] / 10


def _marks(sheet: Sheet) -> list[Mark]:
    return [mark for part, _, _ in sheet.placed() if isinstance(part, Chart) for mark in part.marks]


def _tracks(ratios: Sequence[float], least: np.ndarray, points: float) -> np.ndarray:
    """Points of each column or row: in some `ratios`, but for those that would get less than their `least`."""
    sizes = points * np.array(ratios) / sum(ratios)
    short = sizes < least
    if short.all() or least[short].sum() > 0.7 * points:
        return np.maximum(sizes, least * 0.7 * points / least.sum())
    return np.where(short, least, sizes * (points - least[short].sum()) / sizes[~short].sum())


def draw_sheet(figure: Figure, sheet: Sheet, share: tuple[float, float] = (1, 1)) -> None:
    """`share` is the part of the figure's width and height that its layout may fill."""
    shape = (len(sheet.rows[0]), len(sheet.rows))
    room = 72 * figure.get_size_inches() * share
    least = [_POINT * _zoom() * np.array(sizes, float) for sizes in sheet.least or map(np.zeros, shape)]
    # Axes and their labels take about this much, outside the tracks.
    heights = _tracks(sheet.heights or [1] * shape[1], least[1], room[1] - 40 * _zoom())
    keys = {
        id(part): _key_layout(part, heights[rows].sum()) for part, rows, _ in sheet.placed() if isinstance(part, Key)
    }
    for part, _, columns in sheet.placed():
        if id(part) in keys:
            least[0][columns.start] = max(least[0][columns.start], keys[id(part)].width)
    widths = _tracks(sheet.widths or [1] * shape[0], least[0], room[0] - 40 * _zoom())
    gap = 0.0 if sheet.joined else 0.05
    grid = figure.add_gridspec(*shape[::-1], width_ratios=widths, height_ratios=heights, wspace=gap, hspace=gap)
    for part, rows, columns in sheet.placed():
        axes = figure.add_subplot(grid[rows, columns])
        if isinstance(part, Key):
            axes.set_axis_off()
            entries, size, count, _ = keys[id(part)]
            _legend(
                axes, entries, loc="upper left", fontsize=size, ncols=count, labelspacing=0.3, borderpad=0
            ).set_in_layout(False)
        else:
            _draw_chart(axes, part, (widths[columns].sum(), heights[rows].sum()))


def _legend(axes: Axes, entries: Sequence[tuple[str, str | None]], **placing: Any) -> Any:
    """An entry without a colour is a heading."""
    patches = [Patch(facecolor=colour, edgecolor=FAINT, linewidth=0.5, visible=bool(colour)) for _, colour in entries]
    names = [textwrap.fill(name, _LEGEND_LETTERS) for name, _ in entries]
    legend = axes.legend(patches, names, handlelength=1.0, columnspacing=1.0, borderaxespad=0.2, **placing)
    for text, (_, colour) in zip(legend.get_texts(), entries, strict=True):
        text.set_fontweight("normal" if colour else "bold")
    return legend


class _KeyLayout(NamedTuple):
    entries: list[tuple[str, str | None]]
    size: float  # of its type, in points
    columns: int
    width: float  # points


def _key_layout(key: Key, height: float) -> _KeyLayout:
    """Its type shrinks to fit so many points of height, and then it takes more columns."""
    entries: list[tuple[str, str | None]] = []
    for legend in key.legends:
        entries += [*([(legend.title, None)] if legend.title else []), *legend.entries]
    lines = [line for name, _ in entries for line in textwrap.wrap(name, _LEGEND_LETTERS)]
    size = max(min(_KEY_TYPE * _zoom(), height / (_KEY_LINE * max(len(lines), 1))), SMALLEST_TYPE)
    columns = max(math.ceil(_KEY_LINE * size * len(lines) / height - 0.01), 1)
    letters = [max(map(len, part), default=0) for part in np.array_split(np.array(lines, object), columns)]
    return _KeyLayout(entries, size, columns, size * (_KEY_LETTER * sum(letters) + 2.8 * columns))


def _draw_chart(axes: Axes, chart: Chart, points: tuple[float, float]) -> None:
    """`points` is about its size."""
    for order, mark in enumerate(chart.marks, 2):
        _draw_mark(axes, mark, chart, order)
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high))
    axes.spines[:].set_visible(False)
    for drawn, axis, sides, length in zip(
        (axes.xaxis, axes.yaxis), (chart.x, chart.y), (("bottom", "top"), ("left", "right")), points, strict=True
    ):
        drawn.set_visible(not axis.hidden)
        side: Any = sides[axis.far]
        axes.spines[side].set_visible(not axis.hidden)
        drawn.set(ticks_position=side, label_position=side)
        drawn.set_label_text(axis.label)
        if axis.ticks is not None:
            drawn.set_ticks(*_visible_ticks(axis, 0.92 * length / _zoom(), drawn is axes.xaxis))
        if axis.grid:
            drawn.grid(color=FAINT, linewidth=0.6)
    title = textwrap.fill(chart.title, max(int(points[0] / (7.2 * _zoom())), 12))
    axes.set_title(title, loc="left", fontsize=10 * _zoom(), fontweight="bold")
    if chart.legend is not None and chart.legend.entries:
        entries, size, columns, _ = _key_layout(Key([chart.legend]), points[1])
        _legend(axes, entries, loc="upper left", bbox_to_anchor=(1, 1), fontsize=size, ncols=columns, labelspacing=0.3)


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
        marker = {"circle": "o", "diamond": "D", "square": "s", "triangle": "^"}[mark.marker]
        area = (point * data["size"] * (0.7 if marker == "D" else 1)) ** 2
        axes.scatter(
            data["x"],
            data["y"],
            area,
            colours,
            marker=marker,
            edgecolors=outline,
            linewidths=point,
            zorder=order,
            rasterized=len(area) > _VECTOR_DOTS,
        )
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
    patch = {"facecolor": PAPER, "alpha": mark.backing, "linewidth": 0, "pad": 0.5} if mark.backing else None
    for x, y, text, colour, dx, dy in zip(
        *(data[key] for key in ("x", "y", "text", "colour", "dx", "dy")), strict=True
    ):
        if text and left <= x <= right and bottom <= y <= top:
            axes.text(
                x,
                y,
                text,
                transform=offset_copy(axes.transData, axes.get_figure(root=True), point * dx, point * dy, "points"),
                color=colour,
                # matplotlib's face is a tenth wider than the screen's, for which labels were fitted.
                fontsize=max(0.9 * point * mark.size, SMALLEST_TYPE),
                fontweight="bold" if mark.bold else "normal",
                horizontalalignment=mark.align,
                verticalalignment=mark.baseline.replace("middle", "center"),
                rotation=90 * mark.upright,
                rotation_mode="anchor",
                bbox=patch,
                zorder=order,
                in_layout=False,
            )
