"""Lays out the parts of the Explore tab. A page that is still loading gets the heatmap first."""

from collections.abc import Callable
from functools import partial

from haplolens_app.cells.figures.compare import are_comparable
from haplolens_app.cells.figures.margin import WIDTH
from haplolens_app.cells.state import FOLDED, SIDES, State
from haplolens_app.cells.views.explore.heatmap import Heatmap
from haplolens_app.cells.views.explore.side import side_panel
from haplolens_app.cells.views.explore.toolbar import Toolbar
from haplolens_app.cells.views.explore.tracks import Tracks
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.parts import grid, place, row
from haplolens_app.page.view import View

_SIDE_WIDTHS = dict(zip(SIDES, ("340px", "50%", "560px", "560px", "380px", "340px"), strict=True))
_TOOLBAR_HEIGHT = "69px"  # its two lines, kept free from the start so that the heatmap does not move when they arrive
_NARROWEST = 260  # pixels of heatmap, under which the page opens with the side folded away


class Explore(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        self.follow(self._drop_hidden, "drawn", "hide_flagged", "cells", "pinned", "tab")
        self._heatmap = heatmap = Heatmap(self)
        self._top = row(styles={"min-height": _TOOLBAR_HEIGHT})
        self._genome = grid(
            heatmap.margin_plot.panel, heatmap.plot.panel, columns=f"{WIDTH}px 1fr", rows="3.9fr 1fr 1fr 76px"
        )
        self._places = {name: place("1 / 2") for name in SIDES}
        self._body = grid(self._genome, *self._places.values(), columns=self._columns(), gap="10px")
        self.panel = grid(self._top, self._body, rows="auto 1fr", gap="8px", styles={"padding": "14px 12px 4px"})
        self.keys["Escape"] = partial(store.select, (), ())
        self._is_whole = self._is_measured = False
        heatmap.plot.on_resize(self._measured)
        if not self.session.is_loading:
            self._build_the_rest()

    def _measured(self) -> None:
        """The browser has laid out the heatmap."""
        plot = self._heatmap.plot
        if not self._is_measured and plot.size[0] < _NARROWEST and self.store.side == SIDES[0]:
            self.store.side = FOLDED
        self._is_measured |= plot.is_measured
        if not self._is_whole:
            self._build_the_rest()

    def _build_the_rest(self) -> None:
        self._is_whole = True
        self.toolbar = Toolbar(self, self._heatmap)
        tracks = Tracks(self, self._heatmap)
        self._built: set[str] = set()
        self.follow(self._show_side, "side")

        def join() -> None:  # last, as drawing is quicker before the plots are in the document
            self._top.objects = self.toolbar.controls
            self._genome.extend(tracks.panels)

        self.session.soon(join)

    def _drop_hidden(self) -> None:
        """What is hidden is not selected, so that no count, download or edit takes it in."""
        store = self.store
        shown = {name: store.drawn.on_show(getattr(store, name), store.hide_flagged) for name in ("cells", "pinned")}
        store.param.update(
            {name: indices for name, indices in shown.items() if len(indices) < len(getattr(store, name))}
        )

    def _columns(self) -> str:
        width = _SIDE_WIDTHS.get(self.store.side)
        return f"minmax(0,1fr) min({width},60%)" if width else "minmax(0,1fr) 0"

    def _show_side(self) -> None:
        side = self.store.side
        if side in self._places and side not in self._built:
            self._built.add(side)
            panel = side_panel(self, side, self._heatmap.x)
            self.session.soon(partial(self._places[side].append, panel))  # once it is drawn, as above
        for name, holder in self._places.items():
            holder.visible = name == side
        self._body.styles = self._body.styles | {"grid-template-columns": self._columns()}

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        more = ["differences"] if are_comparable(self.store.scene) else []
        return self.store.figures("heatmap-tracks", "heatmap", "tracks", "profiles", "baf", "cells", *more)
