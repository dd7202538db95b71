"""The controls above the heatmap."""

from haplolens.core.files.writing import spreadsheet_text
from haplolens.plot.layers import DEPTH_LAYERS, LAYERS
from haplolens_app.cells.state import FOLDED, SIDES, State
from haplolens_app.cells.views.explore.heatmap import Heatmap
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.charts.markup import button, tag
from haplolens_app.charts.words import by_label, plural
from haplolens_app.page.parts import Field, select
from haplolens_app.page.view import View

_TOOLS = {
    "Select": "Drag a box to select cells and bins. Shift adds.",
    "Zoom": "Drag a box to zoom.",
    "Pan": "Drag to move.",
}


class Toolbar:
    def __init__(self, view: View[State], heatmap: Heatmap) -> None:
        self._store = store = view.store
        self._heatmap = heatmap
        self._layer = select(store, "layer", "Layer", self._layers(), 178)
        self._order = select(store, "order", "Order", by_label(store.drawn.orders), 130)
        source = select(store, "source", "Calls", {"Each cell's": "cell", "Its clone's": "clone"}, 124)
        go_to = Field(view.session, "Go to", store.go_to, placeholder="TP53, 17p, chr8:1-9Mb, a cell", width=212)
        self._buttons = view.text(self._clicked, styles={"flex": "1 1 100%"}, sizing_mode=None)
        self.controls = [self._layer, source, self._order, go_to, LevelSlider(view).panel, self._buttons]
        for control in self.controls:
            control.align = "center"
        view.follow(self._show_choices, "drawn")
        view.follow(self._show_buttons, "drawn", "hide_flagged", "side", *State.SELECTIONS)

    def _layers(self) -> dict[str, str]:
        has_alleles = self._store.drawn.result.evidence.has_alleles
        return {label: name for name, (label, _) in LAYERS.items() if has_alleles or name in DEPTH_LAYERS}

    def _show_choices(self) -> None:
        store = self._store
        self._layer.param.update(options=self._layers(), value=store.layer)
        self._order.param.update(options=by_label(store.drawn.orders), value=store.order)

    def _show_buttons(self) -> None:
        store = self._store
        counts = [
            plural(len(chosen), noun) for chosen, noun in ((store.cells, "cell"), (store.bins, "bin")) if len(chosen)
        ]
        selected = ", ".join(counts) or "No selection"
        gap = tag("span", style="width: 0.4em")
        buttons = [
            button("Hide flagged", "Hide", "Leave out flagged and excluded cells", on=store.hide_flagged),
            gap,
            *(button(name, name, help, on=name == self._heatmap.tool) for name, help in _TOOLS.items()),
            button("Reset", "Reset", "Zoom out. The wheel zooms the genome, and over the tree the cells."),
            tag("span", selected, class_=None if counts else "muted", style="margin-left: auto"),
            button("Clear", "Clear", "Clear the selection (Esc)", disabled=not counts),
            button("CSV", "CSV", "Download the selection", disabled=not counts),
            gap,
            *(button(name, name, on=name == store.side) for name in SIDES),
            button("Fold", FOLDED, "Give the heatmap the whole width", disabled=store.side == FOLDED),
        ]
        self._buttons.show(tag("div", *buttons, class_="line", style="gap: 4px"))

    def _clicked(self, key: str, shift: bool) -> None:
        store = self._store
        if key in _TOOLS:
            self._heatmap.use_tool(key)
        elif key in (*SIDES, FOLDED):
            store.side = key
        elif key == "Hide":
            store.param.update(hide_flagged=not store.hide_flagged, rows=None)
        elif key == "Reset":
            self._heatmap.zoom_out()
        elif key == "Clear":
            store.select((), ())
        elif key == "CSV":
            self._download()
        self._show_buttons()

    def _download(self) -> None:
        """The selected cells with the selected regions beside each; or, of bins alone, the bins."""
        store, result = self._store, self._store.drawn.result
        table = store.drawn.cells.iloc[store.cells] if len(store.cells) else result.bins.take(store.bins).to_frame()
        if len(store.cells) and len(store.bins):
            regions = store.drawn.ruler.regions(store.bins)
            table = table.assign(selected_regions=" ".join(f"{name}:{start}-{end}" for name, start, end in regions))
        store.session.deliver("selection.csv", spreadsheet_text(table).encode("utf-8-sig"))
