"""What stands under the heatmap: the selection's depth and BAF with their key, and the ideogram."""

from haplolens.core.counts import Alleles
from haplolens_app.cells.figures import evidence
from haplolens_app.cells.state import State
from haplolens_app.cells.views.explore.heatmap import Heatmap
from haplolens_app.charts.markup import button, swatch, tag
from haplolens_app.page.store import NOTHING
from haplolens_app.page.view import View

# Blocks are looked for, which reads the counts from disk, once the window is this share of the genome or less.
_CLOSE = 0.05


class Tracks:
    def __init__(self, view: View[State], heatmap: Heatmap) -> None:
        self._store, self._heatmap = view.store, heatmap
        self._names = view.plot("Strips", caption=False)
        self._depth, self._baf, self._ideogram = (
            view.plot(name, size=(800, 110), caption=False, x_range=heatmap.x).zoomable("width", pan=True)
            for name in ("Depth", "BAF", "Ideogram")
        )
        self._key = view.text(self._clicked, "key")
        self._key.styles = {**self._key.styles, "grid-row": "span 2", "padding-right": "8px"}
        self.panels = [self._names.panel, self._depth.panel, self._key, self._baf.panel, self._ideogram.panel]
        heatmap.plot.on_resize(self._show_ideogram)
        view.follow(self._show_strip_names, *State.ROWS, "cells", "pinned")
        # Painting the dots in a new layer's colours takes as long as painting the heatmap, so the heatmap goes first.
        view.follow(self._show_tracks, "drawn", "genome", "parts_read", *State.SELECTIONS, after_painting="layer")
        view.follow(self._show_ideogram, "drawn", "genome", "sought")
        view.follow(self._show_key, "drawn", "hide_flagged", "side", *State.SELECTIONS)

    def _show_strip_names(self) -> None:
        self._names.show(self._heatmap.margin.names)

    def _alleles(self) -> Alleles | None:
        window, whole = self._store.genome, self._store.drawn.ruler.whole
        close = window and window[1] - window[0] <= max(_CLOSE * whole[1], 100)
        return self._store.run.counts.alleles if close and self._store.holds("counts") else None

    def _show_tracks(self) -> None:
        drawn, scene = self._store.drawn, self._store.scene
        series = evidence.series_of(drawn, scene)
        counts_at_hand = evidence.shows_stored_bins(drawn, scene) and self._store.holds("counts")
        self._depth.show(evidence.depth_track(drawn, scene, series, counts_at_hand))
        self._baf.show(evidence.baf_track(drawn, scene, series, self._alleles()))

    def _show_ideogram(self) -> None:
        store = self._store
        window = store.genome or store.drawn.ruler.whole
        self._ideogram.show(store.drawn.ideogram.chart(window, self._heatmap.plot.size[0], store.sought))

    def _show_key(self) -> None:
        store = self._store
        series = evidence.series_of(store.drawn, store.scene)
        has_pinned = len(store.pinned) > 0
        lines = [
            tag("p", swatch(one.colour), "Pinned: " if one is series[0] and has_pinned else "", one.name)
            for one in series
        ]
        if not has_pinned and not len(store.cells):
            lines.append(tag("p", "Nothing is selected: click a clone, or drag over the heatmap.", class_="muted"))
        buttons = [
            button("Unpin", "Unpin") if has_pinned else button("Pin to compare", "Pin", "Then select other cells")
        ]
        if has_pinned and len(series) > 1 and store.side != "Compare":
            buttons.append(button("What differs?", "Compare"))
        self._key.show(tag("h3", "Depth and BAF of"), *lines, tag("div", *buttons, class_="line"))

    def _clicked(self, key: str, shift: bool) -> None:
        store = self._store
        if key == "Compare":
            store.side = key
        elif key == "Unpin":
            store.pinned = NOTHING
        else:
            store.pinned = store.cells if len(store.cells) else store.drawn.main_cells
