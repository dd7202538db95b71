"""Charts drawn with Bokeh. A canvas is made once and redrawn in place, which keeps its zoom and is quick."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from bokeh import events, models
from numpy.typing import ArrayLike

from haplolens_app.charts.ink import DARK, FAINT, INK, MUTED, PAPER
from haplolens_app.charts.spec import (
    Axis,
    Boxes,
    Chart,
    Labels,
    Line,
    Mark,
    Matrix,
    Points,
    Segments,
    columns_of,
    packed_colours,
)

Direction = Literal["width", "height", "both"]
FONT = "Roboto, Helvetica, Arial, sans-serif"
_TIP = '<div style="white-space: pre-line; font: 12px/1.4 Roboto, Helvetica, sans-serif; max-width: 340px">{}</div>'
_NO_FOCUS_RING = ".bk-Canvas { --outline-width: 0; }"

# Both callbacks see the same visible middles, so a tick finds its name by its place.
_VISIBLE = """
const low = Math.min(range.start, range.end), high = Math.max(range.start, range.end)
const shown = new Map()
spans.data.name.forEach((name, i) => {
  const from = Math.max(spans.data.from[i], low), to = Math.min(spans.data.to[i], high)
  if (from < to || (from == to && spans.data.from[i] == spans.data.to[i])) shown.set((from + to) / 2, name)
})
"""
_MATRIX_TIP = """
const {x, y, dw, dh, image, exact} = source.data
const [rows, columns] = image[0].shape
const index = (at, from, size, count) => Math.max(0, Math.min(count - 1, Math.floor((at - from) / size * count)))
const row = index(special_vars.y, y[0], dh[0], rows), column = index(special_vars.x, x[0], dw[0], columns)
const code = (exact[0].length ? exact : image)[0][row * columns + column]
return [names.data.rows[0][row], names.data.columns[0][column], names.data.states[0][code]].filter(Boolean).join("\\n")
"""


@dataclass
class _Layer:
    """The renderer of one mark, which any mark of the same `form` can take over."""

    form: tuple
    renderer: models.GlyphRenderer
    hover: models.HoverTool | None = None
    names: models.ColumnDataSource | None = None
    drawn: tuple = ()


class _Side:
    """One axis with its grid."""

    def __init__(self, plot: models.Plot, dimension: int, shared: bool) -> None:
        self.plot, self.dimension, self.shared = plot, dimension, shared
        self.range = (plot.x_range, plot.y_range)[dimension]
        self.limits: tuple[float, float] | None = None
        self.axis: models.LinearAxis | None = None
        self.spans: models.ColumnDataSource | None = None
        self.ticks: Any = None

    def place(self, axis: Axis) -> None:
        if not self.shared and self.limits != (axis.low, axis.high):
            self.limits = (axis.low, axis.high)
            self.range.update(start=axis.low, end=axis.high, reset_start=axis.low, reset_end=axis.high)

    def draw(self, axis: Axis, colours: dict[str, str], scale: float) -> None:
        if self.axis is None:
            # Made even if hidden: Bokeh loses track of an axis that joins a plot which is already on the page.
            self.axis = models.LinearAxis(
                ticker=models.BasicTicker(desired_num_ticks=5, num_minor_ticks=0),
                major_label_policy=models.NoOverlap(min_distance=2),
                major_tick_in=0,
                major_tick_out=3,
                major_label_standoff=3,
                axis_label_standoff=3,
                axis_label_text_font_style="normal",
                axis_label_text_font=FONT,
                major_label_text_font=FONT,
            )
            self.numbers = self.axis.ticker, self.axis.formatter
            self.grid = models.Grid(dimension=self.dimension, axis=self.axis)
            self.plot.add_layout(self.axis, (("below", "above"), ("left", "right"))[self.dimension][axis.far])
            self.plot.add_layout(self.grid)
        ticker, formatter = self.numbers if axis.ticks is None or axis.hidden else self._named(sorted(axis.ticks))
        self.axis.update(
            ticker=ticker,
            formatter=formatter,
            visible=not axis.hidden,
            axis_label=models.PlainText(axis.label) if "$" in axis.label or "\\" in axis.label else axis.label or None,
            axis_line_color=colours[FAINT],
            major_tick_line_color=colours[FAINT],
            major_label_text_color=colours[MUTED],
            axis_label_text_color=colours[INK],
            major_label_text_font_size=f"{11 * scale:.0f}px",
            axis_label_text_font_size=f"{12 * scale:.0f}px",
        )
        self.grid.update(visible=axis.grid, grid_line_color=colours[FAINT])

    def _named(self, ticks: list[tuple[float, float, str]]) -> tuple[Any, Any]:
        if self.spans is None:
            self.spans = models.ColumnDataSource()
            arguments = {"spans": self.spans, "range": self.range}
            self.named = (
                models.CustomJSTicker(args=arguments, major_code=_VISIBLE + "return [...shown.keys()]"),
                models.CustomJSTickFormatter(args=arguments, code=_VISIBLE + "return shown.get(tick) ?? ''"),
            )
        if ticks != self.ticks:
            self.ticks = ticks
            self.spans.data = {key: [tick[i] for tick in ticks] for i, key in enumerate(("from", "to", "name"))}
        return self.named


class Canvas:
    """A Bokeh plot that shows one chart after another. Ranges that are passed in are the caller's to set."""

    def __init__(self, x_range: models.Range1d | None = None, y_range: models.Range1d | None = None) -> None:
        self.plot = models.Plot(
            x_range=x_range or models.Range1d(),
            y_range=y_range or models.Range1d(),
            sizing_mode="stretch_both",
            toolbar_location=None,
            title=None,
            background_fill_alpha=0,
            border_fill_alpha=0,
            outline_line_alpha=0,
            lod_threshold=None,
            frame_align=False,
            stylesheets=[_NO_FOCUS_RING],
            min_border=0,
        )
        self._sides = _Side(self.plot, 0, x_range is not None), _Side(self.plot, 1, y_range is not None)
        self._layers: list[_Layer] = []

    def place(self, chart: Chart) -> None:
        """Take the chart's limits, unless they are those of the last one: then the user's zoom stays."""
        for side, axis in zip(self._sides, (chart.x, chart.y), strict=True):
            side.place(axis)

    def draw(self, chart: Chart, dark: bool = False, scale: float = 1.0) -> None:
        """`scale` enlarges the type."""
        self.place(chart)
        colours = DARK if dark else {colour: colour for colour in DARK}
        for side, axis in zip(self._sides, (chart.x, chart.y), strict=True):
            side.draw(axis, colours, scale)
        edges = ("left", "right", "top", "bottom")
        # Bokeh never clears its canvas's outermost pixels, so the data must stay off them.
        self.plot.update(
            **{f"min_border_{e}": max(1, round(b * scale)) for e, b in zip(edges, chart.borders, strict=True)}
        )
        spare, layers = list(self._layers), []
        for mark in chart.marks:
            form = _form(mark, scale)
            layer = next((layer for layer in spare if layer.form == form), None)
            if layer is None:
                layer = _new_layer(mark, form, scale)
            else:
                spare.remove(layer)
            if layer.drawn != (mark, dark):
                _fill(layer, mark, dark, scale)
                layer.drawn = (mark, dark)
            layers.append(layer)
        if [id(layer) for layer in layers] != [id(layer) for layer in self._layers]:
            self.plot.renderers = [layer.renderer for layer in layers]
            hovers = [layer.hover for layer in layers if layer.hover]
            tools = [tool for tool in self.plot.tools if not isinstance(tool, models.HoverTool)]
            if hovers != [tool for tool in self.plot.tools if isinstance(tool, models.HoverTool)]:
                self.plot.tools = tools + hovers
        self._layers = layers


def add_zoom(plot: models.Plot, direction: Direction, pan: bool, control: bool = False) -> None:
    """The wheel zooms, a double click goes back, and with `pan` dragging moves.

    On a page that scrolls, `control` keeps the wheel for the page unless Ctrl is held.
    """
    wheel = models.WheelZoomTool(dimensions=direction, maintain_focus=False, zoom_on_axis=False, speed=1 / 400)
    wheel.modifiers = {"ctrl": True} if control else {}
    plot.add_tools(wheel)
    plot.toolbar.active_scroll = wheel
    if pan:
        plot.add_tools(mover := models.PanTool(dimensions=direction))
        plot.toolbar.active_drag = mover
    spans = {"width": [plot.x_range], "height": [plot.y_range], "both": [plot.x_range, plot.y_range]}[direction]
    code = "for (const span of spans) span.setv({start: span.reset_start, end: span.reset_end})"
    plot.js_on_event(events.DoubleTap, models.CustomJS(args={"spans": spans}, code=code))


def _form(mark: Mark, scale: float) -> tuple:
    """What is fixed in a renderer, as against held in its data."""
    if isinstance(mark, Points):
        return Points, mark.marker, mark.outline is None, mark.tips is None
    if isinstance(mark, Boxes):
        return Boxes, mark.outline is None, mark.tips is None
    if isinstance(mark, Segments):
        return Segments, mark.dashed
    if isinstance(mark, Labels):
        return Labels, mark.size * scale, mark.align, mark.baseline, mark.bold, mark.upright, mark.backing
    return (Matrix, mark.states is None) if isinstance(mark, Matrix) else (Line,)


def _glyph(mark: Mark, scale: float) -> models.Glyph:
    colour = {"field": "colour"}
    if isinstance(mark, Points | Boxes):
        paint = {"fill_color": colour, "fill_alpha": "alpha", "line_color": None if mark.outline is None else "outline"}
        if isinstance(mark, Points):
            return models.Scatter(x="x", y="y", size="size", marker=mark.marker, line_width=1.3, **paint)
        return models.Quad(left="left", right="right", bottom="bottom", top="top", **paint)
    if isinstance(mark, Segments):
        dash = [4, 3] if mark.dashed else []
        return models.Segment(
            x0="x0",
            y0="y0",
            x1="x1",
            y1="y1",
            line_color=colour,
            line_width="width",
            line_alpha="alpha",
            line_dash=dash,
        )
    if isinstance(mark, Labels):
        return models.Text(
            x="x",
            y="y",
            text="text",
            x_offset="dx",
            y_offset="dy",
            text_color=colour,
            text_font={"value": FONT},
            text_font_size=f"{mark.size * scale:.1f}px",
            text_font_style="bold" if mark.bold else "normal",
            text_align=mark.align,
            text_baseline=mark.baseline,
            angle=np.pi / 2 * mark.upright,
            background_fill_alpha=mark.backing,
        )
    if isinstance(mark, Matrix):
        mapper = models.LinearColorMapper(palette=[INK], low=-0.5, high=0.5)
        return models.Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=mapper, origin="bottom_left")
    return models.Line(x="x", y="y")


def _new_layer(mark: Mark, form: tuple, scale: float) -> _Layer:
    source = models.ColumnDataSource()
    renderer = models.GlyphRenderer(data_source=source, glyph=_glyph(mark, scale), name=type(mark).__name__.lower())
    layer = _Layer(form, renderer)
    if isinstance(mark, Matrix) and mark.states is not None:
        layer.names = models.ColumnDataSource()
        formatter = models.CustomJSHover(args={"source": source, "names": layer.names}, code=_MATRIX_TIP)
        layer.hover = models.HoverTool(
            renderers=[renderer], tooltips=_TIP.format("$x{tip}"), formatters={"$x": formatter}
        )
    elif isinstance(mark, Points | Boxes) and mark.tips is not None:
        layer.hover = models.HoverTool(renderers=[renderer], tooltips=_TIP.format("@tips"), limit=1)
    return layer


def _fill(layer: _Layer, mark: Mark, dark: bool, scale: float) -> None:
    source, glyph = layer.renderer.data_source, layer.renderer.glyph
    if isinstance(mark, Line):
        colour = DARK.get(mark.colour, mark.colour) if dark else mark.colour
        glyph.update(line_color=colour, line_width=mark.width, line_alpha=mark.alpha)
        source.data = {"x": np.asarray(mark.x, float), "y": np.asarray(mark.y, float)}
    elif isinstance(mark, Matrix):
        palette = [f"#{colour:08x}" for colour in packed_colours(mark.palette, dark)]
        glyph.color_mapper.update(palette=palette, high=len(palette) - 0.5)
        exact = np.empty(0, np.uint8) if mark.exact is None or mark.exact is mark.codes else mark.exact
        extent = {"x": [mark.x[0]], "y": [mark.y[0]], "dw": [mark.x[1] - mark.x[0]], "dh": [mark.y[1] - mark.y[0]]}
        source.data = {"image": [np.ascontiguousarray(mark.codes)], "exact": [exact], **extent}
        if layer.names is not None and mark.states is not None:
            names = {"rows": mark.rows, "columns": mark.columns, "states": mark.states}
            layer.names.data = {key: [np.asarray(texts, object)] for key, texts in names.items()}
    else:
        data = {name: values.copy() for name, values in columns_of(mark).items()}
        for name in {"colour", "outline"} & set(data):
            data[name] = packed_colours(data[name], dark)
        if isinstance(mark, Labels):
            data["dx"], data["dy"] = scale * data["dx"], -scale * data["dy"]
            if mark.backing:
                glyph.background_fill_color = DARK[PAPER] if dark else PAPER
        if not _are_same(source.data, data):  # most marks stay as they were, and each one sent costs the browser time
            source.data = data


def _are_same(shown: Mapping[str, ArrayLike], data: Mapping[str, np.ndarray]) -> bool:
    return shown.keys() == data.keys() and all(
        np.array_equal(shown[name], values, equal_nan=values.dtype.kind == "f") for name, values in data.items()
    )
