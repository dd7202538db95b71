"""The side panel Plots: the legends, depth against BAF, and the scatter of cells."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from haplolens_app.cells.figures import evidence
from haplolens_app.cells.figures.explore import margin_legends
from haplolens_app.cells.figures.heatmap import layer_legend
from haplolens_app.cells.figures.margin import Margin
from haplolens_app.cells.figures.strips import colouring
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import legend_html
from haplolens_app.charts.spec import Legend
from haplolens_app.charts.words import by_label
from haplolens_app.page.parts import grid, row, select
from haplolens_app.page.view import View


class Scatters:
    def __init__(self, view: View[State]) -> None:
        self._store = store = view.store
        self._legend = view.text(self._legend_clicked, "key")
        self._legend.param.update(sizing_mode="stretch_width", styles={"max-height": "27vh", "overflow": "auto"})
        self._lattice = view.plot("Depth against BAF", size=(290, 240)).zoomable()
        self._lattice.on_lasso(self._bins_caught)
        self._scatter = view.plot("Cells", caption=False, size=(290, 220)).zoomable()
        self._scatter.on_lasso(lambda inside, add: self._cells_caught(inside(*self._cell_places()), add))
        self._scatter.on_tap(self._cell_tapped)
        self._metrics = [select(store, f"metric_{axis}", axis, by_label(store.drawn.metrics), 108) for axis in "xy"]
        self._colour = select(store, "colour", "Colour", by_label(store.drawn.colourings), 108)
        self._colour_key = view.text(look="key", sizing_mode="stretch_width", styles={"max-height": "9vh"})
        choices = row(*self._metrics, self._colour, styles={"gap": "6px"})
        parts = self._legend, self._lattice.panel, choices, self._scatter.panel, self._colour_key
        self.panel = grid(*parts, rows="auto 1fr auto 1.1fr auto", gap="6px")
        view.follow(self._show_choices, "drawn")
        view.follow(self._show_legend, "drawn", "layer", "source", "order", "hide_flagged")
        view.follow(self._show_lattice, "drawn", "hide_flagged", *State.SELECTIONS, after_painting="layer")
        view.follow(self._show_scatter, "drawn", "hide_flagged", "cells", "metric_x", "metric_y", "colour")

    def _show_choices(self) -> None:
        store = self._store
        self._colour.param.update(options=by_label(store.drawn.colourings), value=store.colour)
        for widget, value in zip(self._metrics, (store.metric_x, store.metric_y), strict=True):
            widget.param.update(options=by_label(store.drawn.metrics), value=value)

    def _show_legend(self) -> None:
        drawn, scene = self._store.drawn, self._store.scene
        legends = [layer_legend(drawn, scene), *margin_legends(drawn, scene, Margin(drawn, scene, 1))]
        parts = [legend_html(legend) for legend in legends]
        clones = drawn.result.clones
        clone_of_row = clones.of_cell[drawn.rows("clone", scene.hide_flagged)]
        sizes = np.bincount(clone_of_row[clone_of_row >= 0], minlength=len(clones.names))
        if entries := [(f"{clones.names[c]} ({sizes[c]:,})", clones.colours[c]) for c in drawn.clone_order]:
            parts.append(legend_html(Legend(entries, "Clone (cells)"), [str(clone) for clone in drawn.clone_order]))
        self._legend.show(*parts)

    def _show_lattice(self) -> None:
        drawn, scene = self._store.drawn, self._store.scene
        self._lattice.show(evidence.lattice_chart(drawn, scene, evidence.series_of(drawn, scene)))

    def _show_scatter(self) -> None:
        store = self._store
        self._scatter.show(evidence.cell_chart(store.drawn, store.scene))
        self._colour_key.show(None if store.colour == "clone" else legend_html(colouring(store.drawn, store.colour)[1]))

    def _legend_clicked(self, key: str, shift: bool) -> None:
        self._store.select(self._store.drawn.members([int(key)]), add=shift)

    def _bins_caught(self, inside: Callable[..., np.ndarray], add: bool) -> None:
        store = self._store
        series = evidence.series_of(store.drawn, store.scene)
        caught = [inside(*places) for places in evidence.lattice_points(store.drawn, series)]
        store.select(bins=np.concatenate(caught), add=add)

    def _cell_places(self) -> list[np.ndarray]:
        store = self._store
        return [evidence.metric_values(store.drawn, name)[0] for name in (store.metric_x, store.metric_y)]

    def _cells_caught(self, cells: ArrayLike, add: bool) -> None:
        store = self._store
        store.select(np.intersect1d(cells, store.drawn.rows("tree", store.hide_flagged)), add=add)

    def _cell_tapped(self, x: float, y: float, add: bool) -> None:
        xs, ys = self._cell_places()
        if (cell := self._scatter.nearest(xs, ys, x, y)) is not None:
            self._cells_caught([cell], add)
