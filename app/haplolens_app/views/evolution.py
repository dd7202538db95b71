"""The Evolution tab: the tree, its events, and the checks on it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from haplolens.evolution.detection import detection_limits
from haplolens.model.evolution import SnvSupport
from haplolens.pipeline.snvs import read_snvs, snvs_on_result
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.figures import snvs, tree
from haplolens_app.figures.heatmap import LAYERS
from haplolens_app.markup import button, table_html, tag
from haplolens_app.views.base import View
from haplolens_app.views.cell_state import State
from haplolens_app.views.parts import Dropper, grid, place

_LAYERS = ("total", "allele", "haplotype")
_SECTIONS = ("Events", "SNV support", "Detection limit")
# Enough for p-values down to 0.0001 in a second or two. `haplolens snvs` does ten times as many.
PERMUTATIONS = 10_000
_ABOUT_SNVS = (
    "Somatic SNVs were not used to build the tree, so they test it. A branch's SNVs are those seen only under it."
)
_ABOUT_LIMIT = (
    "How small could a clone be and still be found in these data? Each tumour clone is thinned to a few cells, and "
    "the analysis is repeated with all other cells kept. That is a few runs for each clone, so it takes minutes."
)


class Evolution(View):
    store: State

    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._support: tuple[Any, SnvSupport] | None = None  # with the atlas that it was worked out for
        self._sought: Any = None  # the atlas for which the run's own SNVs were last looked for
        self._limits: tuple[Any, pd.DataFrame] | None = None
        self._tree, self._profiles = self.plot("Tree", size=(800, 380)), self.plot("Clone profiles")
        self._shares = self.plot("Clone shares")
        self._events, self._imbalances = (
            self.text(self._event_clicked, "column"),
            self.text(self._imbalance_clicked, "column"),
        )
        self._tabs = self.text(self._section_clicked)
        self._places = {name: place("2 / 1") for name in _SECTIONS}
        self._places["Events"].objects = [
            grid(self._events, self._imbalances, self._shares.panel, columns="1.55fr 1.15fr 0.8fr", gap="20px")
        ]
        # Both captions stand in one row, so that each profile is level with its leaf.
        parts = self._tree.caption, self._profiles.caption, self._tree.pane, self._profiles.pane
        top = grid(*parts, columns="1.4fr 1fr", rows="auto 1fr", gap="4px 14px")
        below = grid(self._tabs, *self._places.values(), rows="auto 1fr", gap="8px")
        self.panel = grid(top, below, rows="1.55fr 1fr", gap="4px", styles={"padding": "12px 16px"})
        self.controls.append(self._tabs)
        self._tree.on_tap(self._tree_tapped)
        self._tree.on_resize(self._show_tree)
        self._profiles.on_tap(self._profile_tapped)
        self._shares.on_tap(self._share_tapped)
        self.follow(self._show_tree, "atlas", "cells", "slide")
        self.follow(self._show_profiles, "atlas", "layer")
        self.follow(self._show_tables, "atlas", "cells")
        self.follow(self._show_section, "atlas", "section", "layer")

    def _show_tree(self) -> None:
        self._picture = tree.TreePicture(self.store.atlas, self._tree.room, self.store.cells)
        self._tree.show(self._picture.chart)

    def _show_profiles(self) -> None:
        self._profiles.show(tree.consensus_chart(self.store.atlas, self.store.layer))
        self._shares.show(tree.shares_chart(self.store.atlas))

    def _show_tables(self) -> None:
        atlas = self.store.atlas
        events, names = tree.event_table(atlas), atlas.evolution.tree.names
        chosen = [name for node, name in enumerate(names) if np.array_equal(atlas.under(node), self.store.cells)]
        keys = [str(row) for row in events.index]
        marked = [key for key, node in zip(keys, events["Branch to"], strict=True) if node in chosen]
        self._events.show(
            tag("div", table_html(events, keys, marked, atlas.clone_colours), class_="scroll follow wrap")
            if len(events)
            else tag("p", "No events: every clone has the normal genome.", class_="muted")
        )
        table = tree.imbalance_table(atlas)
        self._imbalances.show(
            tag("h3", "Mirrored events and copy-neutral LOH"),
            tag("div", table_html(table, [str(row) for row in table.index]), class_="scroll wrap")
            if len(table)
            else tag("p", "None found.", class_="muted"),
        )

    def _tree_tapped(self, x: float, y: float, add: bool) -> None:
        picture, atlas = self._picture, self.store.atlas
        node, event = self._tree.nearest(picture.x, picture.y, x, y), picture.event_at(x, y)
        if node is None and event is not None:
            cells, region = self._event(event)
            self.store.select(cells, np.flatnonzero(atlas.result.bins.overlapping(*region)) if region else (), add)
        elif node is not None:
            self.store.select(atlas.under(node), add=add)
        elif x > picture.x.max():
            self._profile_tapped(x, y, add)

    def _profile_tapped(self, x: float, y: float, add: bool) -> None:
        atlas = self.store.atlas
        self.store.select(atlas.members(atlas.clone_order[max(0, int(-y)) :][:1]), add=add)

    def _share_tapped(self, x: float, y: float, add: bool) -> None:
        boxes, cells = tree.share_boxes(self.store.atlas), self.store.atlas.result.cells
        for box in boxes[(boxes["row"] == round(y)) & (100 * boxes["left"] <= x)].tail(1).itertuples():
            self.store.select(np.flatnonzero((cells["clone"] == box.clone) & (cells["sample"] == box.sample)), add=add)

    def _event(self, row: int) -> tuple[np.ndarray, tuple[str, int, int] | None]:
        evolution = self.store.atlas.evolution
        event = evolution.events.loc[row]
        region = None if event["kind"] == "wgd" else (event["chromosome"], int(event["start"]), int(event["end"]))
        return self.store.atlas.under(evolution.tree.names.index(event["node"])), region

    def _event_clicked(self, key: str, shift: bool) -> None:
        self.store.show_evidence(*self._event(int(key)))

    def _imbalance_clicked(self, key: str, shift: bool) -> None:
        atlas = self.store.atlas
        self.store.show_evidence(*tree.imbalance_evidence(atlas, tree.imbalance_groups(atlas)[int(key)]))

    def _section_clicked(self, key: str, shift: bool) -> None:
        setattr(self.store, "layer" if key in _LAYERS else "section", key)

    def _show_section(self) -> None:
        section = self.store.section
        hint = "Click a row to see its evidence in Explore." if section == "Events" else ""
        buttons = [button(name, name, on=name == section) for name in _SECTIONS]
        layers = _LAYERS if self.store.atlas.result.evidence.has_alleles else ()
        views = [button(LAYERS[layer][0], layer, on=layer == self.store.layer) for layer in layers]
        self._tabs.show(tag("div", *buttons, tag("span", hint, class_="muted", style="flex: 1"), *views, class_="line"))
        if section == "SNV support":
            self._show_snvs()
        elif section == "Detection limit":
            self._show_limits()
        for name, own in self._places.items():
            own.visible = name == section

    def _show_snvs(self) -> None:
        atlas, run, home = self.store.atlas, self.store.run, self._places["SNV support"]
        if not home.objects:
            self._branches = self.text(self._branch_clicked, "column")
            self._restricted, self._states = self.plot("Restricted VAF"), self.plot("VAF by state")
            dropper = Dropper(
                self.session, "Drop a table of SNVs here, or click to choose one", self._load_snvs, height=32
            )
            left = grid(self._branches, dropper, rows="1fr auto", gap="6px")
            home.objects = [grid(left, self._restricted.panel, self._states.panel, columns="1fr 1fr 1fr", gap="20px")]
            self.controls.append(dropper)
        if self._support is not None and self._support[0] is atlas:
            support = self._support[1]
            table = snvs.support_table(support)
            listed = table_html(table, [str(node) for node in table.index], colours=atlas.clone_colours)
            self._branches.show(
                tag("div", listed, *(tag("p", n, class_="muted") for n in support.notes), class_="scroll")
            )
            self._restricted.show(snvs.restricted_chart(support))
            self._states.show(snvs.state_chart(support))
            return
        columns = "The table needs chr, pos and either cells (the carriers), or cell, ref_counts and alt_counts."
        self._branches.show(tag("p", _ABOUT_SNVS), tag("p", columns, class_="muted"))
        for plot, title in ((self._restricted, "Restricted VAF"), (self._states, "VAF by called state")):
            plot.show(Chart.message("Shown once SNVs are loaded", title))
        if self._sought is not atlas:
            self._sought = atlas
            self._place_snvs(lambda: run.snvs)

    def _load_snvs(self, paths: list[Path]) -> None:
        self._place_snvs(lambda: pd.concat(map(read_snvs, paths), ignore_index=True), keep=not self.store.run.read_only)

    def _place_snvs(self, read: Callable[[], pd.DataFrame | None], keep: bool = False) -> None:
        atlas = self.store.atlas

        def work_out(work: Any) -> SnvSupport | None:
            if (rows := read()) is None:
                return None
            support = snvs_on_result(rows, atlas.result, PERMUTATIONS, work=work)
            if keep:
                self.store.run.add_snvs(rows)
            return support

        def show(support: SnvSupport | None) -> None:
            if support is not None:
                self._support = atlas, support
                self._show_snvs()

        self.session.start("Placing SNVs on the tree", work_out, show)

    def _branch_clicked(self, key: str, shift: bool) -> None:
        self.store.select(self.store.atlas.under(int(key)), add=shift)

    def _show_limits(self) -> None:
        atlas, home = self.store.atlas, self._places["Detection limit"]
        if not home.objects:
            self._limit_text, self._recall = self.text(self._test_limits, "column"), self.plot("Detection limit")
            home.objects = [grid(self._limit_text, self._recall.panel, columns="1fr 1.4fr", gap="20px")]
        trials = self._limits[1] if self._limits is not None and self._limits[0] is atlas else None
        if trials is None:
            self._limit_text.show(tag("p", _ABOUT_LIMIT), tag("div", button("Run the test", "run")))
        else:
            limits = [
                (name, f"{cells} cells" if cells else "not found again")
                for name, cells in detection_limits(trials).items()
            ]
            table = pd.DataFrame(limits, columns=["Clone", "Found with as few as"])
            self._limit_text.show(tag("div", table_html(table, colours=atlas.clone_colours), class_="scroll"))
        self._recall.show(tree.detection_chart(atlas, trials))

    def _test_limits(self, key: str, shift: bool) -> None:
        atlas = self.store.atlas

        def show(trials: pd.DataFrame) -> None:
            self._limits = atlas, trials
            self._show_limits()

        if not self.session.is_queued("Thinning clones"):
            self.session.start("Thinning clones", self.store.run.detection_trials, show)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        atlas = self.store.atlas
        alone = {"Tree": lambda: Sheet([[tree.TreePicture(atlas, (1150, 600)).chart]])}
        both = {"Tree with clone profiles": partial(tree.tree_sheet, atlas, self.store.layer)}
        return both | super().figures() | alone
