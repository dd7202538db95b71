"""Edits of cells, regions and clones, and the log of all edits."""

from collections.abc import Callable
from dataclasses import replace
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
        self._named = ("", "")  # the name and colour that the fields were last given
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
        if self._named != (labels := (name, store.drawn.clone_colours.get(name, "#9e9e9e"))):  # or what is typed stays
            self._named = labels
            self._name.write(name)
            self._colour.value = labels[1]

    def submit(self, edit: Edit, preview: bool = False, refused: Callable[[], None] = lambda: None) -> None:
        """Apply or preview an edit with the typed note, which goes with one edit only and comes back if that fails."""
        note = self.note.text.strip()

        def give_back() -> None:
            self.note.write(self.note.text or note)
            refused()

        self.note.write("")
        edit = replace(edit, note=". ".join(filter(None, (edit.note, note))))
        (self._store.preview if preview else self._store.apply)(edit, give_back)

    def _apply(self, kind: str, cells: np.ndarray, **details: Any) -> None:
        self.submit(Edit(kind=kind, cells=tuple(self._store.drawn.names[cells]), **details))

    def _rename(self, name: str) -> None:
        self._apply("rename", self._clone(), text=name.strip())

    def _clicked(self, kind: str, shift: bool) -> None:
        store = self._store
        if kind == "mask":
            regions = store.drawn.ruler.regions(store.bins)
            self.submit(Edit(kind=kind, region=regions[0] if regions else None, more_regions=tuple(regions[1:])))
        else:
            self._apply(kind, self._clone() if kind == "merge" else store.cells)
