"""Edits of cells, regions and clones, and the log of all edits."""

from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as mui

from haplolens.core.runs.edits import Edit
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, tag
from haplolens_app.page.parts import COMPACT, Field, action, row
from haplolens_app.page.view import View

_ON_CELLS = {
    "exclude": ("Exclude", "Take these cells out of the clones"),
    "restore": ("Restore", "Let excluded or flagged cells into the clones again"),
    "normal": ("Mark as normal", "These cells are diploid"),
    "split": ("Split off", "Make these cells a clone of their own"),
    "merge": ("Merge clones", "Make one clone of those that the selection touches"),
}


class EditPanel:
    """Acts on the shared selection of a single-cell run."""

    def __init__(self, view: View[State], with_note: bool = True) -> None:
        self._store, session = view.store, view.session
        self._buttons = view.text(self._clicked)
        self._name = Field(session, "Clone's name", self._rename, width=130)
        self._colour = mui.ColorPicker(label="Colour", value="#1f77b4", size="small", width=130, margin=0, sx=COMPACT)
        self.note = Field(session, "Note for the log (optional)", sizing_mode="stretch_width")
        rename = action(session, "Rename", lambda: self._rename(self._name.text))
        recolour = action(session, "Recolour", lambda: self._apply("recolour", self._clone(), text=self._colour.value))
        self._on_clone = [self._name, rename, self._colour, recolour]
        parts = self._buttons, row(self._name, rename), row(self._colour, recolour), *([self.note] if with_note else [])
        self.panel = pn.Column(*parts, margin=0, sizing_mode="stretch_width", styles={"gap": "10px", "min-width": "0"})
        view.follow(self._show, "drawn", "cells", "bins")

    def _clones(self) -> np.ndarray:
        clones = np.unique(self._store.drawn.result.clones.of_cell[self._store.cells])
        return clones[clones >= 0]

    def _clone(self) -> np.ndarray:
        return self._store.drawn.members(self._clones())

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
        about = "Select cells, a clone or bins in any view." if none else store.drawn.describe(store.cells)
        self._buttons.show(
            tag("h3", "Edit the selection"),
            tag("p", about, class_="muted clipped"),
            tag("div", *buttons, class_="line"),
        )
        for widget in self._on_clone:
            widget.disabled = locked or len(clones) != 1
        name = store.drawn.result.clones.names[clones[0]] if len(clones) == 1 else ""
        # A group of clones is named after its largest, which is the one that a new name goes to.
        fine = store.drawn.result.finest.clones
        self._name.write(fine.names[np.bincount(fine.of_cell[self._clone()]).argmax()] if name else "")
        self._colour.value = store.drawn.clone_colours.get(name, "#9e9e9e")

    def take_note(self) -> str:
        """The typed note, which goes with one edit only."""
        note = self.note.text.strip()
        self.note.write("")
        return note

    def _apply(self, kind: str, cells: np.ndarray, **details: Any) -> None:
        self._store.apply(
            Edit(kind=kind, cells=tuple(self._store.drawn.names[cells]), note=self.take_note(), **details)
        )

    def _rename(self, name: str) -> None:
        self._apply("rename", self._clone(), text=name.strip())

    def _clicked(self, kind: str, shift: bool) -> None:
        store = self._store
        if kind == "mask":
            note = self.take_note()
            store.apply(
                *(Edit(kind=kind, region=region, note=note) for region in store.drawn.ruler.regions(store.bins))
            )
        else:
            self._apply(kind, self._clone() if kind == "merge" else store.cells)
