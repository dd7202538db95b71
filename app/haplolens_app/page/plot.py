"""A chart on the page, with its caption and its gestures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from bokeh import events, models
from bokeh.core.property.descriptors import UnsetValueError

from haplolens_app.charts.ink import ACCENT
from haplolens_app.charts.live import Canvas, Direction, add_zoom
from haplolens_app.charts.markup import caption_html
from haplolens_app.charts.shading import is_dense, shade_points
from haplolens_app.charts.spec import Chart, Points
from haplolens_app.page.parts import Text, grid
from haplolens_app.page.session import Session
from haplolens_app.resources import asset

TAP_PIXELS = 12
_OUTLINE = {"fill_color": ACCENT, "fill_alpha": 0.12, "line_color": ACCENT, "line_width": 1.5, "line_dash": []}


class Plot:
    """Shows one `Chart` after another. Place `panel` in a layout. Callbacks get `add`: whether Shift was held."""

    def __init__(
        self,
        session: Session,
        name: str,
        caption: bool = True,
        x_range: models.Range1d | None = None,
        y_range: models.Range1d | None = None,
        size: tuple[int, int] = (600, 300),
        scale: float = 1.0,
        remember: Callable[[], Callable[[], None]] | None = None,
    ) -> None:
        """`caption` shows the chart's title and legend above it. `size` serves until the browser reports one, and
        `scale` enlarges the type. `remember` returns a function that brings back the present selection."""
        self._remember = remember
        self.session, self._guessed, self._scale = session, size, scale
        self._canvas = Canvas(x_range, y_range)
        self.figure = self._canvas.plot
        self.figure.name = name
        self.figure.toolbar.update(active_drag=None, active_scroll=None)
        self.chart: Chart | None = None
        self._shift = self._has_dense = False
        self.caption = Text(session) if caption else None
        # Bokeh measures every plot of a layout again whenever any part of it changes size. A `Pane` is not a layout,
        # so inside one a plot is measured only when its own size changes.
        apart = models.Pane(elements=[self.figure], css_classes=["plot"], styles={"position": "absolute", "inset": "0"})
        self.pane = pn.pane.Bokeh(
            models.Column(children=[apart], sizing_mode="stretch_both"), sizing_mode="stretch_both", margin=0
        )
        self.panel = grid(self.caption, self.pane, rows="auto 1fr") if caption else self.pane

    @property
    def size(self) -> tuple[int, int]:
        """Pixels across and down the data's area."""
        try:
            width, height = self.figure.inner_width, self.figure.inner_height
        except UnsetValueError:
            return self._guessed
        return (width, height) if min(width, height) > 10 else self._guessed

    @property
    def is_measured(self) -> bool:
        """Whether `size` is the browser's, which first reports a plot that has no room yet."""
        return self.size is not self._guessed

    def show(self, chart: Chart) -> None:
        self.chart = chart
        if self.caption is not None:
            self.caption.show(caption_html(chart))
        self.redraw()

    def redraw(self) -> None:
        if self.chart is None:
            return
        chart = self.chart
        if any(map(is_dense, chart.marks)):
            self._canvas.place(chart)
            x, y = ((span.start, span.end) for span in (self.figure.x_range, self.figure.y_range))
            marks = [
                shade_points(m, x, y, self.size) if isinstance(m, Points) and is_dense(m) else m for m in chart.marks
            ]
            chart = replace(chart, marks=marks)
            if not self._has_dense:
                self._has_dense = True
                for span in (self.figure.x_range, self.figure.y_range):
                    span.on_change("end", lambda attr, old, new: self.session.soon(self.redraw))
        self._canvas.draw(chart, self.session.dark, self._scale)

    def on_resize(self, callback: Callable[[], None]) -> None:
        for side in ("inner_width", "inner_height"):
            self.figure.on_change(side, lambda attr, old, new: self.session.soon(callback) if new else None)

    def lay_out_with(self, callback: Callable[[], None]) -> None:
        """For a chart whose layout depends on its `size`. It stays unseen until that is known, or it would jump."""

        def fit() -> None:
            if self.is_measured:
                callback()
                self.figure.styles = {"opacity": "1"}

        self.figure.styles = {"opacity": "0"}
        self.on_resize(fit)

    def on_tap(self, callback: Callable[[float, float, bool], None]) -> None:
        """`callback(x, y, add)`. A double click begins with a click, which is then taken back."""
        take_back: list[Callable[[], None]] = []

        def act(x: float, y: float, add: bool) -> None:
            take_back[:] = [self._remember()] if self._remember else []
            callback(x, y, add)

        def tapped(event: events.Tap) -> None:
            self.session.gesture(partial(act, event.x, event.y, bool(event.modifiers["shift"])))

        self.figure.on_event(events.Tap, tapped)
        self.on_double_tap(lambda: take_back.pop()() if take_back else None)

    def on_double_tap(self, callback: Callable[[], None]) -> None:
        self.figure.on_event(events.DoubleTap, lambda _: self.session.soon(callback))

    def nearest(self, xs: np.ndarray, ys: np.ndarray, x: float, y: float) -> int | None:
        """The point that a tap at (x, y) meant, if one is near."""
        across, down = (abs(span.end - span.start) for span in (self.figure.x_range, self.figure.y_range))
        pixels = np.nan_to_num(np.hypot((xs - x) / across * self.size[0], (ys - y) / down * self.size[1]), nan=np.inf)
        return int(pixels.argmin()) if len(pixels) and pixels.min() <= TAP_PIXELS else None

    def on_box(
        self, callback: Callable[[float, float, float, float, bool], None], direction: Direction = "both"
    ) -> Any:
        """Dragging draws a box: `callback(x0, x1, y0, y1, add)`, each pair rising. Returns the tool."""

        # The tool only draws the shape. What it catches is decided here, for all views at once.
        tool = models.BoxSelectTool(dimensions=direction, renderers=[])
        tool.overlay.update(**_OUTLINE)

        def started(event: events.PanStart) -> None:
            self._shift = bool(event.modifiers["shift"])

        def finished(event: events.SelectionGeometry) -> None:
            shape = event.geometry
            x0, x1 = sorted((shape["x0"], shape["x1"]))
            y0, y1 = sorted((shape["y0"], shape["y1"]))
            if event.final:
                self.session.soon(partial(callback, x0, x1, y0, y1, self._shift))

        self.figure.add_tools(tool)
        self.figure.toolbar.active_drag = tool
        self.figure.on_event(events.PanStart, started)
        self.figure.on_event(events.SelectionGeometry, finished)
        return tool

    def on_lasso(self, callback: Callable[[Callable[[np.ndarray, np.ndarray], np.ndarray], bool], None]) -> None:
        """Dragging draws a lasso: `callback(inside, add)`, where `inside(xs, ys)` gives the indices in it.

        Bokeh's own lasso fails on a drag that starts beside the data's area, as one around an outermost point does.
        """
        outline = models.PolyAnnotation(xs=[], ys=[], visible=False, syncable=False, **_OUTLINE)
        drawn = models.ColumnDataSource({"x": [], "y": [], "add": [], "time": []})

        def caught(shape: dict[str, Any]) -> None:
            from matplotlib.path import Path

            path = Path(np.column_stack([shape["x"], shape["y"]]))
            callback(lambda xs, ys: np.flatnonzero(path.contains_points(np.column_stack([xs, ys]))), shape["add"][0])

        self.figure.add_layout(outline)
        follow = models.CustomJS(args={"outline": outline, "drawn": drawn}, code=asset("lasso.js"))
        for event in (events.PanStart, events.Pan, events.PanEnd):
            self.figure.js_on_event(event, follow)
        drawn.on_change("data", lambda attr, old, new: self.session.soon(partial(caught, dict(new))))

    def zoomable(self, direction: Direction = "both", pan: bool = False) -> Plot:
        add_zoom(self.figure, direction, pan)
        return self
