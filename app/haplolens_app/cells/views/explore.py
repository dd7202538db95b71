"""The Explore tab: the heatmap, and the evidence for whatever is selected."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from numpy.typing import ArrayLike

from haplolens.core.counts import Alleles
from haplolens.core.files.writing import spreadsheet_text
from haplolens.plot.layers import DEPTH_LAYERS, LAYERS
from haplolens_app.cells.figures import evidence
from haplolens_app.cells.figures.compare import are_comparable
from haplolens_app.cells.figures.explore import margin_legends
from haplolens_app.cells.figures.heatmap import heatmap_chart, heatmap_image, layer_legend
from haplolens_app.cells.figures.margin import WIDTH, Margin
from haplolens_app.cells.figures.profiles import profiles_chart
from haplolens_app.cells.figures.strips import colouring
from haplolens_app.cells.state import FOLDED, SIDES, State
from haplolens_app.cells.views.cell_table import CellTable
from haplolens_app.cells.views.compare import Compare
from haplolens_app.cells.views.editing import EditPanel
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.cells.views.lists import Lists
from haplolens_app.charts.markup import button, legend_html, swatch, tag
from haplolens_app.charts.spec import Legend, Matrix, Sheet
from haplolens_app.charts.words import by_label, plural
from haplolens_app.page.edit_log import EditLog
from haplolens_app.page.parts import Field, Text, grid, place, row, select
from haplolens_app.page.plot import Plot
from haplolens_app.page.store import NOTHING
from haplolens_app.page.view import View

_SELECTION = ("cells", "pinned", "bins")
_ROWS = ("drawn", "order", "hide_flagged", "rows")
_TOOLS = {
    "Select": "Drag a box to select cells and bins. Shift adds.",
    "Zoom": "Drag a box to zoom.",
    "Pan": "Drag to move.",
}
_SIDES = dict(zip(SIDES, ("340px", "50%", "560px", "560px", "380px", "340px"), strict=True))
_TOOLBAR_HEIGHT = "69px"  # its two lines, kept free from the start so that the heatmap does not move when they arrive
_NARROWEST = 260  # pixels of heatmap, under which the page opens with the side folded away
# Blocks are looked for, which reads the counts from disk, once the window is this share of the genome or less.
_CLOSE = 0.05
# The image's size goes in steps of this many pixels, so that a slight change of the layout does not send it again.
_SIZE_STEP = 64


class Explore(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._x = models.Range1d(min_interval=0.005)
        self._y = models.Range1d(min_interval=1)
        self._tool = "Select"
        self._keys: list[Text] = []  # the heatmap's colours, above each side that has no legend of its own
        self._image: tuple[tuple, Matrix] | None = None
        self._build_heatmap()
        self._toolbar = row(styles={"min-height": _TOOLBAR_HEIGHT})
        self._genome = grid(
            self._margin_plot.panel, self._heatmap.panel, columns=f"{WIDTH}px 1fr", rows="3.9fr 1fr 1fr 76px"
        )
        self._places = {name: place("1 / 2") for name in _SIDES}
        self._body = grid(self._genome, *self._places.values(), columns=self._columns(), gap="10px")
        self.panel = grid(self._toolbar, self._body, rows="auto 1fr", gap="8px", styles={"padding": "14px 12px 4px"})
        self.keys["Escape"] = partial(self._clicked, "Clear", False)
        self.follow(self._drop_hidden, "drawn", "hide_flagged", "cells", "pinned", "tab")
        self.follow(self._show_ranges, *_ROWS, "genome")
        self.follow(self._show_heatmap, *_ROWS, *_SELECTION, "genome", "layer", "source")
        self.follow(self._show_margin, *_ROWS, "cells", "pinned")
        # A page that is still loading gets the heatmap alone, and the rest once the browser has laid that out.
        self._is_whole = self._is_measured = False
        self._heatmap.on_resize(self._measured)
        if not self.session.is_loading:
            self._build_the_rest()

    def _measured(self) -> None:
        if not self._is_measured and self._heatmap.size[0] < _NARROWEST and self.store.side == SIDES[0]:
            self.store.side = FOLDED
        self._is_measured |= self._heatmap.is_measured
        if not self._is_whole:
            self._build_the_rest()

    def _build_the_rest(self) -> None:
        self._is_whole, store = True, self.store
        self._build_plots()
        self._layer = select(store, "layer", "Layer", self._layers(), 178)
        self._order = select(store, "order", "Order", self._orders(), 130)
        self._metrics = [select(store, f"metric_{axis}", axis, self._metric_names(), 108) for axis in "xy"]
        self._colour = select(store, "colour", "Colour", self._colourings(), 108)
        source = select(store, "source", "Calls", {"Each cell's": "cell", "Its clone's": "clone"}, 124)
        go_to = Field(self.session, "Go to", store.go_to, placeholder="TP53, 17p, chr8:1-9Mb, a cell", width=212)
        self._buttons = self.text(self._clicked, styles={"flex": "1 1 100%"}, sizing_mode=None)
        controls = [self._layer, source, self._order, go_to, LevelSlider(self).panel, self._buttons]
        self._legend, self._series = self.text(self._legend_clicked, "key"), self.text(self._clicked, "key")
        self._series.styles = {**self._series.styles, "grid-row": "span 2", "padding-right": "8px"}
        below = [self._names.panel, self._depth.panel, self._series, self._baf.panel, self._ideogram.panel]
        metrics = row(*self._metrics, self._colour, styles={"gap": "6px"})
        self._colour_key = self.text(look="key", sizing_mode="stretch_width", styles={"max-height": "9vh"})
        scatters = self._legend, self._lattice.panel, metrics, self._scatter.panel, self._colour_key
        self._legend.param.update(sizing_mode="stretch_width", styles={"max-height": "27vh", "overflow": "auto"})
        self._scatters = grid(*scatters, rows="auto 1fr auto 1.1fr auto", gap="6px")
        self._profiles: Plot | None = None
        self.follow(self._show_choices, "drawn")
        self.follow(self._show_strip_names, *_ROWS, "cells", "pinned")
        self.follow(self._show_tracks, "drawn", "genome", "parts_read", *_SELECTION)
        self.follow(self._show_ideogram, "drawn", "genome", "sought")
        self.follow(self._show_legend, "drawn", "layer", "source", "order", "side", "hide_flagged")
        self.follow(self._show_selection, "drawn", "hide_flagged", "side", *_SELECTION)
        # Painting the dots in a new layer's colours takes as long as painting the heatmap, so the heatmap goes first.
        self.follow(partial(self.session.after_painting, self._recolour_dots), "layer")
        self.follow(self._show_scatter, "drawn", "hide_flagged", "cells", "metric_x", "metric_y", "colour")
        self.follow(self._show_side, "side")
        self.follow(self._show_profiles, "drawn", "side", "genome", "layer", "hide_flagged", *_SELECTION)

        def join() -> None:  # last, as drawing is quicker before the plots are in the document
            for control in controls:
                control.align = "center"
            self._toolbar.objects = controls
            self._genome.extend(below)

        self.session.soon(join)

    def _build_heatmap(self) -> None:
        self._heatmap = self.plot("Heatmap", caption=False, x_range=self._x, y_range=self._y, size=(800, 460)).zoomable(
            "width"
        )
        self._margin_plot = self.plot("Margin", caption=False, y_range=self._y, size=(WIDTH, 470))
        self._margin_plot.zoomable("height", True).on_tap(self._margin_tapped)
        self._drags = {"Zoom": models.BoxZoomTool(), "Pan": models.PanTool()}
        self._heatmap.figure.add_tools(*self._drags.values())
        self._drags["Select"] = self._heatmap.on_box(self._boxed)
        self._heatmap.on_tap(lambda x, y, add: self._boxed(None, None, y, y, add))
        self._heatmap.on_double_tap(self._zoom_out)
        for callback in (self._show_heatmap, self._show_margin):
            self._heatmap.on_resize(callback)
        for span in (self._x, self._y):
            for end in ("start", "end"):
                span.on_change(end, lambda attr, old, new: self.session.soon(self._read_ranges))

    def _build_plots(self) -> None:
        self._names = self.plot("Strips", caption=False)
        self._depth, self._baf, self._ideogram = (
            self.plot(name, size=(800, 110), caption=False, x_range=self._x).zoomable("width", pan=True)
            for name in ("Depth", "BAF", "Ideogram")
        )
        self._lattice = self.plot("Depth against BAF", size=(290, 240)).zoomable()
        self._scatter = self.plot("Cells", caption=False, size=(290, 220)).zoomable()
        self._lattice.on_lasso(self._bins_caught)
        self._scatter.on_lasso(lambda inside, add: self._cells_caught(inside(*self._cell_places()), add))
        self._scatter.on_tap(self._cell_tapped)
        self._heatmap.on_resize(self._show_ideogram)

    def _layers(self) -> dict[str, str]:
        has_alleles = self.store.drawn.result.evidence.has_alleles
        return {label: name for name, (label, _) in LAYERS.items() if has_alleles or name in DEPTH_LAYERS}

    def _orders(self) -> dict[str, str]:
        return by_label(self.store.drawn.orders)

    def _colourings(self) -> dict[str, str]:
        return by_label(self.store.drawn.colourings)

    def _metric_names(self) -> dict[str, str]:
        return by_label(self.store.drawn.metrics)

    def _drop_hidden(self) -> None:
        """What is hidden is not selected, so that no count, download or edit takes it in."""
        store = self.store
        shown = {name: store.drawn.on_show(getattr(store, name), store.hide_flagged) for name in ("cells", "pinned")}
        store.param.update(
            {name: indices for name, indices in shown.items() if len(indices) < len(getattr(store, name))}
        )

    def _show_choices(self) -> None:
        store = self.store
        self._layer.param.update(options=self._layers(), value=store.layer)
        self._order.param.update(options=self._orders(), value=store.order)
        self._colour.param.update(options=self._colourings(), value=store.colour)
        for widget, value in zip(self._metrics, (store.metric_x, store.metric_y), strict=True):
            widget.param.update(options=self._metric_names(), value=value)

    def _limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        drawn = self.store.drawn
        return drawn.ruler.whole, (-len(drawn.rows(self.store.order, self.store.hide_flagged)), 0)

    def _show_ranges(self) -> None:
        rows = self.store.rows
        windows = self.store.genome, rows and (-rows[1], -rows[0])
        for span, whole, window in zip((self._x, self._y), self._limits(), windows, strict=True):
            start, end = window if window and whole[0] <= window[0] < window[1] <= whole[1] else whole
            # The bounds go first, or the browser would hold the ends within the old ones.
            span.update(bounds=whole, start=start, end=end, reset_start=whole[0], reset_end=whole[1])

    def _read_ranges(self) -> None:
        def window(span: models.Range1d, whole: tuple[float, float]) -> tuple[float, float] | None:
            if span.end - span.start >= 0.9999 * (whole[1] - whole[0]):
                return None
            return max(span.start, whole[0]), min(span.end, whole[1])

        windows = [window(span, whole) for span, whole in zip((self._x, self._y), self._limits(), strict=True)]
        self.store.param.update(genome=windows[0], rows=windows[1] and (-windows[1][1], -windows[1][0]))

    def _zoom_out(self) -> None:
        self.store.param.update(genome=None, rows=None, sought="")

    def _show_heatmap(self) -> None:
        drawn, scene = self.store.drawn, self.store.scene
        width, height = self._heatmap.size
        size = math.ceil(width / _SIZE_STEP) * _SIZE_STEP, max(_SIZE_STEP, height // _SIZE_STEP * _SIZE_STEP)
        wanted = (drawn, size, scene.layer, scene.source, scene.order, scene.hide_flagged, scene.genome, scene.rows)
        if self._image is None or self._image[0] != wanted:
            self._image = wanted, heatmap_image(drawn, scene, size)
        self._heatmap.show(heatmap_chart(drawn, scene, self._image[1]))

    def _show_margin(self) -> None:
        self._margin = Margin(self.store.drawn, self.store.scene, self._heatmap.size[1])
        self._margin_plot.show(self._margin.chart)

    def _show_strip_names(self) -> None:
        self._names.show(self._margin.names)

    def _show_profiles(self) -> None:
        if self._profiles is not None and self.store.side == "Profiles":
            self._profiles.show(profiles_chart(self.store.drawn, self.store.scene))

    def _alleles(self) -> Alleles | None:
        window, whole = self.store.genome, self.store.drawn.ruler.whole
        close = window and window[1] - window[0] <= max(_CLOSE * whole[1], 100)
        return self.store.run.counts.alleles if close and self.store.holds("counts") else None

    def _show_tracks(self) -> None:
        drawn, scene = self.store.drawn, self.store.scene
        series = evidence.series_of(drawn, scene)
        counts_at_hand = evidence.shows_stored_bins(drawn, scene) and self.store.holds("counts")
        self._depth.show(evidence.depth_track(drawn, scene, series, counts_at_hand))
        self._baf.show(evidence.baf_track(drawn, scene, series, self._alleles()))

    def _recolour_dots(self) -> None:
        self._show_tracks()
        self._show_selection()

    def _show_ideogram(self) -> None:
        store = self.store
        self._ideogram.show(
            store.drawn.ideogram.chart(store.genome or store.drawn.ruler.whole, self._heatmap.size[0], store.sought)
        )

    def _show_legend(self) -> None:
        drawn, scene = self.store.drawn, self.store.scene
        clones = drawn.result.clones
        sizes = np.bincount(
            clones.of_cell[drawn.rows("clone", scene.hide_flagged)] + 1, minlength=len(clones.names) + 1
        )
        entries = [(f"{clones.names[c]} ({sizes[c + 1]:,})", clones.colours[c]) for c in drawn.clone_order]
        colours = legend_html(layer_legend(drawn, scene))
        for key in self._keys:
            key.show(colours)
        self._legend.show(
            colours,
            *map(legend_html, margin_legends(drawn, scene, Margin(drawn, scene, 1))),
            legend_html(Legend(entries, "Clone (cells)"), [str(clone) for clone in drawn.clone_order])
            if entries
            else None,
        )

    def _show_selection(self) -> None:
        store, scene = self.store, self.store.scene
        series = evidence.series_of(store.drawn, scene)
        self._lattice.show(evidence.lattice_chart(store.drawn, scene, series))
        lines = [
            tag("p", swatch(one.colour), "Pinned: " if one is series[0] and len(store.pinned) else "", one.name)
            for one in series
        ]
        chosen = len(store.cells) or len(store.pinned)
        hint = (
            None
            if chosen
            else tag("p", "Nothing is selected: click a clone, or drag over the heatmap.", class_="muted")
        )
        pin = (
            button("Unpin", "Unpin")
            if len(store.pinned)
            else button("Pin to compare", "Pin", "Then select other cells")
        )
        both = len(store.pinned) and len(series) > 1 and store.side != "Compare"
        tools = hint, tag("div", pin, button("What differs?", "Compare") if both else None, class_="line")
        self._series.show(tag("h3", "Depth and BAF of"), *lines, *tools)
        self._show_buttons()

    def _show_buttons(self) -> None:
        store = self.store
        counts = [
            plural(len(chosen), noun) for chosen, noun in ((store.cells, "cell"), (store.bins, "bin")) if len(chosen)
        ]
        buttons = [
            button("Hide flagged", "Hide", "Leave out flagged and excluded cells", on=store.hide_flagged),
            tag("span", style="width: 0.4em"),
            *(button(name, name, help, on=name == self._tool) for name, help in _TOOLS.items()),
            button("Reset", "Reset", "Zoom out. The wheel zooms the genome, and over the tree the cells."),
            tag(
                "span",
                ", ".join(counts) or "No selection",
                class_=None if counts else "muted",
                style="margin-left: auto",
            ),
            button("Clear", "Clear", "Clear the selection (Esc)", disabled=not counts),
            button("CSV", "CSV", "Download the selection", disabled=not counts),
            tag("span", style="width: 0.4em"),
            *(button(name, name, on=name == store.side) for name in _SIDES),
            button("Fold", FOLDED, "Give the heatmap the whole width", disabled=store.side == FOLDED),
        ]
        self._buttons.show(tag("div", *buttons, class_="line", style="gap: 4px"))

    def _show_scatter(self) -> None:
        store = self.store
        self._scatter.show(evidence.cell_chart(store.drawn, store.scene))
        self._colour_key.show(None if store.colour == "clone" else legend_html(colouring(store.drawn, store.colour)[1]))

    def _columns(self) -> str:
        width = _SIDES.get(self.store.side)
        return f"minmax(0,1fr) min({width},60%)" if width else "minmax(0,1fr) 0"

    def _side_panel(self, side: str) -> pn.Column:
        if side == "Plots":
            return self._scatters
        if side == "Profiles":
            self._profiles = self.plot("Profiles", x_range=self._x).zoomable("width", pan=True)
            return self._profiles.panel
        if side == "Lists":
            return Lists(self).panel
        parts: list[Any] = (
            [EditPanel(self), EditLog(self)] if side == "Edit" else [(CellTable if side == "Table" else Compare)(self)]
        )
        self._keys.append(self.text(look="key", sizing_mode="stretch_width", styles={"max-height": "14vh"}))
        self._show_legend()
        return grid(self._keys[-1], *(part.panel for part in parts), rows="auto " * len(parts) + "1fr", gap="10px")

    def _show_side(self) -> None:
        side = self.store.side
        if side in self._places and not self._places[side].objects:
            self._places[side].objects = [self._side_panel(side)]
        for name, holder in self._places.items():
            holder.visible = name == side
        self._body.styles = self._body.styles | {"grid-template-columns": self._columns()}

    def _clicked(self, key: str, shift: bool) -> None:
        store = self.store
        if key in _TOOLS:
            self._tool, self._heatmap.figure.toolbar.active_drag = key, self._drags[key]
        elif key in (*_SIDES, FOLDED):
            store.side = key
        else:
            {
                "Hide": lambda: store.param.update(hide_flagged=not store.hide_flagged, rows=None),
                "Reset": self._zoom_out,
                "Clear": lambda: store.select((), ()),
                "CSV": self._download,
                "Pin": lambda: store.param.update(pinned=store.cells if len(store.cells) else store.drawn.main_cells),
                "Unpin": lambda: store.param.update(pinned=NOTHING),
            }[key]()
        self._show_buttons()

    def _download(self) -> None:
        """The selected cells with the selected regions beside each; or, of bins alone, the bins."""
        store, result = self.store, self.store.drawn.result
        table = store.drawn.cells.iloc[store.cells] if len(store.cells) else result.bins.take(store.bins).to_frame()
        if len(store.cells) and len(store.bins):
            regions = store.drawn.ruler.regions(store.bins)
            table = table.assign(selected_regions=" ".join(f"{name}:{start}-{end}" for name, start, end in regions))
        self.session.deliver("selection.csv", spreadsheet_text(table).encode("utf-8-sig"))

    def _boxed(self, x0: float | None, x1: float | None, y0: float, y1: float, add: bool) -> None:
        drawn = self.store.drawn
        order = drawn.rows(self.store.order, self.store.hide_flagged)
        cells = order[max(0, int(-y1)) : max(0, int(-y0)) + 1]
        self.store.select(cells, None if x0 is None or x1 is None else drawn.ruler.between(x0, x1), add)

    def _margin_tapped(self, x: float, y: float, add: bool) -> None:
        margin = self._margin
        node = self._margin_plot.nearest(np.asarray(margin.nodes.x), np.asarray(margin.nodes.y), x, y)
        self.store.select(margin.cells_at(x, y) if node is None else margin.cells_under(node), add=add)

    def _legend_clicked(self, key: str, shift: bool) -> None:
        self.store.select(self.store.drawn.members([int(key)]), add=shift)

    def _bins_caught(self, inside: Callable[..., np.ndarray], add: bool) -> None:
        series = evidence.series_of(self.store.drawn, self.store.scene)
        caught = [inside(*places) for places in evidence.lattice_points(self.store.drawn, series)]
        self.store.select(bins=np.concatenate(caught), add=add)

    def _cell_places(self) -> list[np.ndarray]:
        return [
            evidence.metric_values(self.store.drawn, name)[0] for name in (self.store.metric_x, self.store.metric_y)
        ]

    def _cells_caught(self, cells: ArrayLike, add: bool) -> None:
        self.store.select(np.intersect1d(cells, self.store.drawn.rows("tree", self.store.hide_flagged)), add=add)

    def _cell_tapped(self, x: float, y: float, add: bool) -> None:
        xs, ys = self._cell_places()
        if (cell := self._scatter.nearest(xs, ys, x, y)) is not None:
            self._cells_caught([cell], add)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        more = ["differences"] if are_comparable(self.store.scene) else []
        return self.store.figures("heatmap-tracks", "heatmap", "tracks", "profiles", "baf", "cells", *more)
