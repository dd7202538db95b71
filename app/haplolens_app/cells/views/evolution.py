"""The Evolution tab: the tree, its events, and the checks on it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from haplolens.cells.analysis import detection_trials
from haplolens.cells.clones.detection import detection_limits
from haplolens.cells.clones.history import event_cells
from haplolens.plot.layers import LAYERS
from haplolens_app.cells.figures import events, tree
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.state import SECTIONS, State
from haplolens_app.cells.views.instability import Instability
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.cells.views.snvs import Snvs
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.parts import grid, place, row
from haplolens_app.page.view import View

_LAYERS = ("total", "allele", "haplotype")
_ABOUT_LIMIT = (
    "How small could a clone be and still be found in these data? Each tumour clone is thinned to a few cells, and "
    "the analysis is repeated with all other cells kept. That is a few runs for each clone, so it takes minutes."
)


class Evolution(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._snvs: Snvs | None = None
        self._limits: tuple[DrawnResult, pd.DataFrame] | None = None
        self._tree, self._profiles = self.plot("Tree", size=(800, 380)), self.plot("Clone profiles")
        self._shares = self.plot("Clone shares")
        self._events, self._imbalances = (
            self.text(self._event_clicked, "column"),
            self.text(self._imbalance_clicked, "column"),
        )
        self._tabs = self.text(self._section_clicked, styles={"flex": "1 1 600px"}, sizing_mode=None)
        self._instability: Instability | None = None
        bar = row(self._tabs, LevelSlider(self).panel)
        self._places = {name: place("2 / 1") for name in SECTIONS}
        lower = [self._events, self._imbalances, self._shares.panel]
        columns = "1.85fr 1.35fr 0.8fr"
        if not store.drawn.result.evidence.has_alleles:
            lower, columns = lower[::2], "1.85fr 1fr"
        self._places["Events"].objects = [grid(*lower, columns=columns, gap="20px")]
        # Both captions stand in one row, so that each profile is level with its leaf.
        parts = self._tree.caption, self._profiles.caption, self._tree.pane, self._profiles.pane
        top = grid(*parts, columns="1.85fr 1fr", rows="auto 1fr", gap="4px 14px")
        below = grid(bar, *self._places.values(), rows="auto 1fr", gap="8px")
        self.panel = grid(top, below, rows="1.6fr 1fr", gap="4px", styles={"padding": "12px 16px"})
        self._tree.on_tap(self._tree_tapped)
        self._tree.lay_out_with(self._show_tree)
        self._profiles.on_tap(self._profile_tapped)
        self._shares.on_tap(self._share_tapped)
        self.follow(self._show_tree, "drawn", "cells", "to_scale")
        self.follow(self.name_branches, "drawn")
        self.follow(self._show_profiles, "drawn", "layer")
        self.follow(self._show_tables, "drawn", "cells")
        self.follow(self._show_section, "drawn", "section", "layer", "to_scale", "cells")

    def _show_tree(self) -> None:
        self._picture = tree.TreePicture(self.store.drawn, self._tree.size, self.store.cells, self.store.to_scale)
        self._tree.show(self._picture.chart)

    def name_branches(self) -> None:
        """Label the tree with the genes of the run's SNVs, once those have been read."""
        drawn, run = self.store.drawn, self.store.run
        self.session.fetch(
            (self, "genes"),
            lambda: drawn.name_branches(run.snvs),
            lambda _: self._show_tree() if drawn.mutated else None,
        )

    def _show_profiles(self) -> None:
        self._profiles.show(tree.consensus_chart(self.store.drawn, self.store.layer))
        self._shares.show(tree.shares_chart(self.store.drawn))

    def _show_tables(self) -> None:
        drawn = self.store.drawn
        table, names = events.event_table(drawn), drawn.evolution.tree.names
        chosen = [node for node in range(len(names)) if np.array_equal(drawn.under(node), self.store.cells)]
        marked = [label.row for node in chosen for label in events.ranked_events(drawn, node)]
        table = table.loc[[*marked, *table.index.difference(marked)]]
        listed = table_html(table, [str(row) for row in table.index], [str(row) for row in marked], drawn.clone_colours)
        self._events.show(
            tag("div", listed, class_="scroll follow", title="Click a row to see its evidence in Explore")
            if len(table)
            else tag("p", "No events: every clone has the normal genome.", class_="muted")
        )
        table = events.imbalance_table(drawn)
        self._imbalances.show(
            tag("h3", "Mirrored events and copy-neutral LOH"),
            tag("div", table_html(table, [str(row) for row in table.index]), class_="scroll wrap")
            if len(table)
            else tag("p", "None found.", class_="muted"),
        )

    def _tree_tapped(self, x: float, y: float, add: bool) -> None:
        picture, drawn = self._picture, self.store.drawn
        node = self._tree.nearest(picture.x, picture.y, x, y)
        label = picture.label_at(x, y)
        if node is None and label is not None:
            cells, region = self._event(label[1]) if label[1] >= 0 else (drawn.under(label[0]), None)
            self.store.select(cells, np.flatnonzero(drawn.result.bins.overlapping(*region)) if region else (), add)
        elif node is not None:
            self.store.select(drawn.under(node), add=add)
        elif x > picture.x[drawn.evolution.leaf].min():
            self._profile_tapped(x, y, add)
        if node is None and label is not None:
            self.store.section = "Events"

    def _profile_tapped(self, x: float, y: float, add: bool) -> None:
        drawn = self.store.drawn
        self.store.select(drawn.members(drawn.clone_order[max(0, int(-y)) :][:1]), add=add)

    def _share_tapped(self, x: float, y: float, add: bool) -> None:
        boxes = tree.share_boxes(self.store.drawn)
        cells = self.store.drawn.result.cells
        for box in boxes[(boxes["row"] == round(y)) & (100 * boxes["left"] <= x)].tail(1).itertuples():
            self.store.select(np.flatnonzero((cells["clone"] == box.clone) & (cells["sample"] == box.sample)), add=add)

    def _event(self, row: int) -> tuple[np.ndarray, tuple[str, int, int] | None]:
        evolution = self.store.drawn.evolution
        event = evolution.events.loc[row]
        region = None if event["kind"] == "wgd" else (event["chromosome"], int(event["start"]), int(event["end"]))
        return event_cells(self.store.drawn.result, row), region

    def _event_clicked(self, key: str, shift: bool) -> None:
        self.store.show_evidence(*self._event(int(key)))

    def _imbalance_clicked(self, key: str, shift: bool) -> None:
        drawn = self.store.drawn
        self.store.show_evidence(*events.imbalance_evidence(drawn, events.imbalance_groups(drawn)[int(key)]))

    def _section_clicked(self, key: str, shift: bool) -> None:
        if key == "scale":
            self.store.to_scale = not self.store.to_scale
        else:
            setattr(self.store, "layer" if key in _LAYERS else "section", key)

    def _show_section(self) -> None:
        section = self.store.section
        scale = button("To scale", "scale", "Make a branch's length its number of events", on=self.store.to_scale)
        buttons = [button(name, name, on=name == section) for name in SECTIONS]
        layers = _LAYERS if self.store.drawn.result.evidence.has_alleles else ()
        views = [button(LAYERS[layer][0], layer, on=layer == self.store.layer) for layer in layers]
        self._tabs.show(tag("div", *buttons, tag("span", style="flex: 1"), *views, scale, class_="line"))
        if section == "Instability":
            if self._instability is None:
                self._instability = Instability(self)
                self._places[section].objects = [self._instability.panel]
            self._instability.show()
        elif section == "SNV support":
            if self._snvs is None:
                self._snvs = Snvs(self, self.name_branches)
                self._places[section].objects = [self._snvs.panel]
            self._snvs.show()
        elif section == "Detection limit":
            self._show_limits()
        for name, holder in self._places.items():
            holder.visible = name == section

    def _show_limits(self) -> None:
        drawn, home = self.store.drawn, self._places["Detection limit"]
        if not home.objects:
            self._limit_text, self._recall = self.text(self._test_limits, "column"), self.plot("Detection limit")
            home.objects = [grid(self._limit_text, self._recall.panel, columns="1fr 1.4fr", gap="20px")]
        trials = self._limits[1] if self._limits is not None and self._limits[0] is drawn else None
        if trials is None:
            self._limit_text.show(tag("p", _ABOUT_LIMIT), tag("div", button("Run the test", "run")))
        else:
            limits = [
                (name, f"{cells} cells" if cells else "not found again")
                for name, cells in detection_limits(trials).items()
            ]
            table = pd.DataFrame(limits, columns=["Clone", "Found with as few as"])
            self._limit_text.show(tag("div", table_html(table, colours=drawn.clone_colours), class_="scroll"))
        self._recall.show(tree.detection_chart(drawn, trials))

    def _test_limits(self, key: str, shift: bool) -> None:
        drawn = self.store.drawn

        def show(trials: pd.DataFrame) -> None:
            self._limits = drawn, trials
            self._show_limits()

        if not self.session.is_queued("Thinning clones"):
            run = self.store.run
            self.session.start(
                "Thinning clones", lambda work: detection_trials(run.counts, drawn.result, run.design, work), show
            )

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        more = {"Instability": ["instability"], "SNV support": ["snvs"]}.get(self.store.section, [])
        named = self.store.figures("tree-profiles", "tree", "shares", *more)
        return named | super().figures() | named
