"""Edits of cells, regions and clones, and the log of all edits."""

from __future__ import annotations

from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as mui

from haplolens.model.edits import Edit
from haplolens_app.figures.slides import local_time
from haplolens_app.markup import button, tag
from haplolens_app.views.base import View
from haplolens_app.views.parts import COMPACT, Field, action, row

_ON_CELLS = {
    "exclude": ("Exclude", "Take these cells out of the clones"),
    "restore": ("Restore", "Let excluded or flagged cells into the clones again"),
    "normal": ("Mark as normal", "These cells are diploid"),
    "split": ("Split off", "Make these cells a clone of their own"),
    "merge": ("Merge clones", "Make one clone of those that the selection touches"),
}


class EditLog:
    """The curation log of a run of any kind, with undo, redo and the way back to the automatic result."""

    def __init__(self, view: View) -> None:
        self._store = view.store
        self.panel = view.text(lambda key, _: self.step(key), "column")
        view.follow(self._show, "revision")

    def _show(self) -> None:
        run = self._store.run
        skipped = run.skipped_edits
        locked = run.read_only
        tools = (
            button("Undo", "undo", disabled=locked or not run.edits),
            button("Redo", "redo", disabled=locked or not run.can_redo),
            button(
                "Back to automatic",
                "reset",
                "Drop every edit. Redo brings them back.",
                disabled=locked or not run.edits,
            ),
        )
        items = [
            tag(
                "div",
                tag("div", f"{index + 1}. {edit.describe()}"),
                tag("div", " · ".join(filter(None, (local_time(edit.time), edit.note))), class_="muted"),
                tag("div", f"No longer applies: {skipped[index]}", class_="warning") if index in skipped else None,
                class_="item",
            )
            for index, edit in enumerate(run.edits)
        ]
        empty = tag("p", "This run is read-only." if locked else "No edits: the result is automatic.", class_="muted")
        listed = tag("div", *(items[::-1] or [empty]), class_="scroll", style="margin-top: 0.4em")
        self.panel.show(tag("div", tag("h3", "Log"), *tools, class_="line"), listed)

    def step(self, name: str) -> None:
        """`undo`, `redo` or `reset`."""
        stages = {"undo": "Undoing", "redo": "Redoing", "reset": "Going back to automatic"}
        self._store.change(stages[name], lambda _: getattr(self._store.run, name)())


class EditPanel:
    """Acts on the shared selection of a single-cell run."""

    def __init__(self, view: View) -> None:
        self._store, session = view.store, view.session
        self._buttons = view.text(self._clicked)
        self._name = Field(session, "Clone's name", self._rename, width=130)
        self._colour = mui.ColorPicker(label="Colour", value="#1f77b4", size="small", width=130, margin=0, sx=COMPACT)
        self._note = Field(session, "Note for the log (optional)", sizing_mode="stretch_width")
        rename = action(session, "Rename", lambda: self._rename(self._name.text))
        recolour = action(session, "Recolour", lambda: self._apply("recolour", self._clone(), text=self._colour.value))
        self._on_clone = [self._name, rename, self._colour, recolour]
        parts = self._buttons, row(self._name, rename), row(self._colour, recolour), self._note
        self.panel = pn.Column(*parts, margin=0, sizing_mode="stretch_width", styles={"gap": "10px", "min-width": "0"})
        view.follow(self._show, "atlas", "cells", "bins")

    def _clones(self) -> np.ndarray:
        clones = np.unique(self._store.atlas.result.clones.of_cell[self._store.cells])
        return clones[clones >= 0]

    def _clone(self) -> np.ndarray:
        return self._store.atlas.members(self._clones())

    def _show(self) -> None:
        store, clones = self._store, self._clones()
        locked, none = store.run.read_only, not len(store.cells)
        buttons = [
            button(label, kind, help, disabled=locked or none or (kind == "merge" and len(clones) < 2))
            for kind, (label, help) in _ON_CELLS.items()
        ]
        buttons.append(
            button("Mask bins", "mask", "Leave out the selected bins", disabled=locked or not len(store.bins))
        )
        about = "Select cells, a clone or bins in any view." if none else store.atlas.describe(store.cells)
        self._buttons.show(
            tag("h3", "Edit the selection"),
            tag("p", about, class_="muted clipped"),
            tag("div", *buttons, class_="line"),
        )
        for widget in self._on_clone:
            widget.disabled = locked or len(clones) != 1
        name = store.atlas.result.clones.names[clones[0]] if len(clones) == 1 else ""
        self._name.write(name)
        self._colour.value = store.atlas.clone_colours.get(name, "#9e9e9e")

    def take_note(self) -> str:
        """The typed note, which goes with one edit only."""
        note = self._note.text.strip()
        self._note.write("")
        return note

    def _apply(self, kind: str, cells: np.ndarray, **details: Any) -> None:
        self._store.apply(
            Edit(kind=kind, cells=tuple(self._store.atlas.names[cells]), note=self.take_note(), **details)
        )

    def _rename(self, name: str) -> None:
        self._apply("rename", self._clone(), text=name.strip())

    def _clicked(self, kind: str, shift: bool) -> None:
        store = self._store
        if kind == "mask":
            note = self.take_note()
            store.apply(
                *(Edit(kind=kind, region=region, note=note) for region in store.atlas.ruler.regions(store.bins))
            )
        else:
            self._apply(kind, self._clone() if kind == "merge" else store.cells)
