"""The Explore tab of an amplicon run."""

from collections.abc import Callable
from functools import partial

import numpy as np
import param

from haplolens.amplicon.evidence import clone_cells, witnesses
from haplolens.amplicon.run import AmpliconRun
from haplolens_app.amplicon import report as sheets
from haplolens_app.amplicon.figures import TREE_ROW, AmpliconPlotter
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.charts.words import plural
from haplolens_app.page.parts import grid
from haplolens_app.page.session import Session
from haplolens_app.page.store import Store
from haplolens_app.page.view import View
from haplolens_app.page.window import shared_range


class State(Store[AmpliconRun]):
    plotter: AmpliconPlotter = param.Parameter()
    event = param.String(doc="The name of the event that was last clicked.")
    variant = param.Integer(-1, doc="Whose VAF is shown as evidence.")
    region = param.Integer(-1, doc="Whose depth is shown as evidence.")
    window = param.Parameter(doc="The columns of the heatmaps that are in view.")

    BOOKMARKED = ("event", "variant", "region", "window")

    def __init__(self, session: Session, run: AmpliconRun) -> None:
        super().__init__(session, run)
        self._take_result()

    def _take_result(self) -> None:
        """Open on the event that was in view, or else the best supported one that is not germline."""
        self.plotter, events = AmpliconPlotter(self.run.panel, self.run.result), self.run.result.events
        same_name = np.equal(self.plotter.event_names, self.event)
        self.show_event(
            int(np.lexsort((events["support"], events["kind"] != "SNV", events["node"] > 0, same_name))[-1])
        )

    def refresh(self) -> None:
        if self.plotter.result is not self.run.result:
            self._take_result()
        super().refresh()

    @property
    def shown_event(self) -> int:
        return sheets.event_in(self.plotter, self.event, self.cells)

    def show_event(self, event: int, add: bool = False) -> None:
        result = self.plotter.result
        variant, region = witnesses(self.run.panel, result, event)
        self.param.update(event=self.plotter.event_names[event], variant=variant, region=region)
        self.select(clone_cells(result, result.events["node"][event]), add=add)


class Explore(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        cells = shared_range(self, "window", (0, len(store.run.panel.cells)))
        self._tree = self.plot("Tree", size=(420, 440))
        self._strip = self.plot("Nodes", caption=False, x_range=cells)
        self._vaf = self.plot("VAF heatmap", x_range=cells)
        self._depth = self.plot("Depth heatmap", x_range=cells if len(store.plotter.regions) else None)
        self._evidence = self.plot("Evidence"), self.plot("More evidence")
        self._events, self._selection = self.text(self._event_clicked, "column"), self.text(self._cleared)
        vaf, depth = sheets.heatmap_heights(store.plotter)
        self._scrolled = grid(self._tree.panel, styles={"overflow": "hidden auto"})
        left = grid(self._scrolled, self._events, rows="2fr 1fr", gap="8px")
        middle = grid(
            self._strip.panel,
            self._vaf.panel,
            self._depth.panel,
            rows=f"56px {vaf * 10:.2f}fr {depth * 10:.2f}fr",
            gap="4px",
        )
        right = grid(self._selection, *(plot.panel for plot in self._evidence), rows="auto 1fr 1fr", gap="10px")
        self.panel = grid(left, middle, right, columns="1.3fr 2.1fr 1fr", gap="20px", styles={"padding": "12px 16px"})
        self._tree.on_tap(self._tree_tapped)
        self._tree.lay_out_with(self._show_tree)
        self._strip.on_tap(self._strip_tapped)
        self._vaf.on_tap(self._variant_tapped)
        self._depth.on_tap(self._region_tapped)
        for plot in (self._strip, self._vaf, self._depth)[: 2 + bool(len(store.plotter.regions))]:
            plot.zoomable("width").on_box(self._boxed, "width")
        self.keys["Escape"] = lambda: store.select(())
        self.follow(self._show_tree, "plotter", "event", "cells")
        self.follow(self._show_strip, "plotter", "cells", "window")
        self.follow(self._show_heatmaps, "plotter", "variant", "region")
        self.follow(self._show_evidence, "plotter", "event", "cells", "variant", "region")

    def _show_tree(self) -> None:
        plotter, event = self.store.plotter, self.store.shown_event
        least = {"grid-template-rows": f"minmax({TREE_ROW * plotter.tree_rows + 30:.0f}px, 1fr)"}
        self._scrolled.styles = self._scrolled.styles | least
        self._tree.show(plotter.tree(self._tree.size, event))
        table = plotter.event_table().drop(columns="Allele")
        listed = table_html(table, list(map(str, table.index)), [str(event)], plotter.node_colours)
        self._events.show(tag("div", listed, class_="scroll follow"))

    def _show_strip(self) -> None:
        self._strip.show(self.store.plotter.strip(self.store.cells, self.store.window))

    def _show_heatmaps(self) -> None:
        self._vaf.show(self.store.plotter.vaf_heatmap(self.store.variant))
        self._depth.show(self.store.plotter.depth_heatmap(self.store.region))

    def _show_evidence(self) -> None:
        store, event = self.store, self.store.shown_event
        view = {name: getattr(store, name) for name in store.BOOKMARKED}
        for plot, chart in zip(self._evidence, sheets.evidence_charts(store.plotter, store.cells, view), strict=True):
            plot.show(chart)
        about = "Click an event or a node, drag over cells, or click a heatmap's row."
        if event >= 0:
            row = store.plotter.result.events.loc[event]
            about = f"Support {row['support']:,.0f} nats. {row['alleles']}"
        heading = tag("h3", store.event if event >= 0 else "Evidence", class_="clipped")
        count = tag("span", f"{plural(len(store.cells), 'cell')} selected")
        clear = button("Clear", "clear", disabled=not len(store.cells))
        self._selection.show(heading, tag("p", about, class_="muted"), tag("div", count, clear, class_="line"))

    def _cleared(self, key: str, shift: bool) -> None:
        self.store.select(())

    def _event_clicked(self, key: str, shift: bool) -> None:
        self.store.show_event(int(key), shift)

    def _tree_tapped(self, x: float, y: float, add: bool) -> None:
        plotter = self.store.plotter
        events, nodes = np.abs(plotter.event_y - y), np.abs(plotter.node_y - y)
        if events.min() <= 0.5:
            self.store.show_event(int(events.argmin()), add)
        elif nodes.min() <= 0.7:
            self._select_node(int(nodes.argmin()), add)

    def _select_node(self, node: int, add: bool) -> None:
        result = self.store.plotter.result
        self.store.select(np.flatnonzero((result.node == node) & ~result.is_doublet), add=add)

    def _strip_tapped(self, x: float, y: float, add: bool) -> None:
        plotter = self.store.plotter
        if 1 <= y < 2:
            self.store.select(np.flatnonzero(plotter.result.is_doublet), add=add)
        else:
            self._select_node(plotter.result.node[plotter.order[int(np.clip(x, 0, len(plotter.order) - 1))]], add)

    def _variant_tapped(self, x: float, y: float, add: bool) -> None:
        for variant in self.store.plotter.variants[max(0, int(-y)) :][:1].tolist():
            self.store.param.update(
                variant=variant, region=int(self.store.run.panel.variants["region"][variant]), event=""
            )

    def _region_tapped(self, x: float, y: float, add: bool) -> None:
        for region in self.store.plotter.regions[max(0, int(-y)) :][:1].tolist():
            in_region = np.flatnonzero(self.store.run.panel.variants["region"] == region)
            self.store.param.update(region=region, variant=int(in_region[0]) if len(in_region) else -1, event="")

    def _boxed(self, left: float, right: float, bottom: float, top: float, add: bool) -> None:
        self.store.select(self.store.plotter.order[max(0, int(left)) : max(0, int(np.ceil(right)))], add=add)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        plotter, view = self.store.plotter, self.store.snapshot()
        return {
            "Whole view": partial(sheets.explore_sheet, plotter, view),
            "Tree": lambda: Sheet([[None, plotter.tree((660, 600)), None]], (1, 3, 1)),
            "Heatmaps": partial(sheets.heatmap_sheet, plotter, view),
            "Evidence": lambda: Sheet([sheets.evidence_charts(plotter, self.store.cells, view)]),
        }
