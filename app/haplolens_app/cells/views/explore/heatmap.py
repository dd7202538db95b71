"""The heatmap and the margin beside it, with their zoom and the gestures that select in them."""

import math

import numpy as np
from bokeh import models

from haplolens_app.cells.figures.heatmap import heatmap_chart, heatmap_image
from haplolens_app.cells.figures.margin import WIDTH, Margin
from haplolens_app.cells.state import State
from haplolens_app.charts.spec import Matrix
from haplolens_app.page.view import View

# The image's size goes in steps of this many pixels, so that a slight change of the layout does not send it again.
_SIZE_STEP = 64


class Heatmap:
    def __init__(self, view: View[State]) -> None:
        self._store = view.store
        self._image: tuple[tuple, Matrix] | None = None
        self.x = models.Range1d(min_interval=0.005)  # every plot along the genome shares it
        self._y = models.Range1d(min_interval=1)

        self.plot = view.plot("Heatmap", caption=False, x_range=self.x, y_range=self._y, size=(800, 460))
        self.plot.zoomable("width")
        self._drags = {"Zoom": models.BoxZoomTool(), "Pan": models.PanTool()}
        self.plot.figure.add_tools(*self._drags.values())
        self._drags["Select"] = self.plot.on_box(self._boxed)
        self.tool = "Select"
        self.plot.on_tap(lambda x, y, add: self._boxed(None, None, y, y, add))
        self.plot.on_double_tap(self.zoom_out)

        self.margin_plot = view.plot("Margin", caption=False, y_range=self._y, size=(WIDTH, 470))
        self.margin_plot.zoomable("height", True).on_tap(self._margin_tapped)

        for callback in (self._show, self._show_margin):
            self.plot.on_resize(callback)
        for span in (self.x, self._y):
            for end in ("start", "end"):
                span.on_change(end, lambda attr, old, new: view.session.soon(self._read_ranges))
        view.follow(self._show_ranges, *State.ROWS, "genome")
        view.follow(self._show, *State.ROWS, *State.SELECTIONS, "genome", "layer", "source")
        view.follow(self._show_margin, *State.ROWS, "cells", "pinned")

    def use_tool(self, name: str) -> None:
        """Choose what a drag does: Select, Zoom or Pan."""
        self.tool = name
        self.plot.figure.toolbar.active_drag = self._drags[name]

    def zoom_out(self) -> None:
        self._store.param.update(genome=None, rows=None, sought="")

    def _limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        store = self._store
        return store.drawn.ruler.whole, (-len(store.drawn.rows(store.order, store.hide_flagged)), 0)

    def _show_ranges(self) -> None:
        rows = self._store.rows
        windows = self._store.genome, rows and (-rows[1], -rows[0])
        for span, whole, window in zip((self.x, self._y), self._limits(), windows, strict=True):
            start, end = window if window and whole[0] <= window[0] < window[1] <= whole[1] else whole
            # The bounds go first, or the browser would hold the ends within the old ones.
            span.update(bounds=whole, start=start, end=end, reset_start=whole[0], reset_end=whole[1])

    def _read_ranges(self) -> None:
        def window(span: models.Range1d, whole: tuple[float, float]) -> tuple[float, float] | None:
            if span.end - span.start >= 0.9999 * (whole[1] - whole[0]):
                return None
            return max(span.start, whole[0]), min(span.end, whole[1])

        genome, rows = map(window, (self.x, self._y), self._limits())
        self._store.param.update(genome=genome, rows=rows and (-rows[1], -rows[0]))

    def _show(self) -> None:
        drawn, scene = self._store.drawn, self._store.scene
        width, height = self.plot.size
        size = math.ceil(width / _SIZE_STEP) * _SIZE_STEP, max(_SIZE_STEP, height // _SIZE_STEP * _SIZE_STEP)
        wanted = (drawn, size, scene.layer, scene.source, scene.order, scene.hide_flagged, scene.genome, scene.rows)
        if self._image is None or self._image[0] != wanted:
            self._image = wanted, heatmap_image(drawn, scene, size)
        self.plot.show(heatmap_chart(drawn, scene, self._image[1]))

    def _show_margin(self) -> None:
        self.margin = Margin(self._store.drawn, self._store.scene, self.plot.size[1])
        self.margin_plot.show(self.margin.chart)

    def _boxed(self, x0: float | None, x1: float | None, y0: float, y1: float, add: bool) -> None:
        store = self._store
        order = store.drawn.rows(store.order, store.hide_flagged)
        cells = order[max(0, int(-y1)) : max(0, int(-y0)) + 1]
        store.select(cells, None if x0 is None or x1 is None else store.drawn.ruler.between(x0, x1), add)

    def _margin_tapped(self, x: float, y: float, add: bool) -> None:
        margin = self.margin
        node = self.margin_plot.nearest(np.asarray(margin.nodes.x), np.asarray(margin.nodes.y), x, y)
        self._store.select(margin.cells_at(x, y) if node is None else margin.cells_under(node), add=add)
