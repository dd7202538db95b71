"""What the views of a single-cell run share."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import param

from haplolens.model.annotation import Region
from haplolens.model.edits import Edit
from haplolens.model.result import Result
from haplolens_app.figures.scene import Atlas, Scene
from haplolens_app.state import NOTHING, Session, Store

_SCENE = [item.name for item in fields(Scene)]
# A gene is shown with at least this many bins around it, since one bin says little.
BINS_AROUND_GENE = 8


class State(Store):
    """The fields of `Scene`, as parameters, over the result on show."""

    atlas = param.Parameter(doc="The result on show: the run's, or a preview of an edit.")
    layer = param.String()
    source = param.String()
    order = param.String()
    hide_flagged = param.Boolean()
    metric_x = param.String()
    metric_y = param.String()
    sought = param.String()
    genome = param.Parameter()
    rows = param.Parameter()
    pinned = param.Array(NOTHING)
    overlay = param.Parameter(doc="A bulk run laid over this one, as `figures.bulk_overlay` stores it.")
    section = param.String("Events", doc="What the Evolution tab shows under the tree.")

    def __init__(self, session: Session, run: Any) -> None:
        super().__init__(session, run)
        self._display(run.result, {})

    @property
    def scene(self) -> Scene:
        return Scene(**{name: getattr(self, name) for name in _SCENE})

    def _display(self, result: Result, view: dict[str, Any]) -> None:
        atlas = self.atlas if self.atlas is not None and self.atlas.result is result else Atlas(result)
        scene = Scene.restored(atlas, view)
        changed = {"atlas": atlas} if atlas is not self.atlas else {}
        self.param.update(changed | {name: getattr(scene, name) for name in _SCENE})

    def refresh(self) -> None:
        self.session.question = None
        self._display(self.run.result, self.scene.stored(self.atlas))
        super().refresh()

    def snapshot(self) -> dict[str, Any]:
        overlay = {"overlay": self.overlay} if self.tab == "Bulk" else {}
        return {"tab": self.tab, "section": self.section, **overlay, **self.scene.stored(self.atlas)}

    def restore(self, view: dict[str, Any]) -> None:
        self._display(self.atlas.result, view)
        self.param.update({name: view[name] for name in ("tab", "section", "overlay") if name in view})

    def go_to(self, text: str) -> None:
        """Zoom to a gene, band, chromosome or range; with no text, out to the genome."""
        if not text.strip():
            self.param.update(genome=None, sought="")
            return
        atlas, bins = self.atlas, self.atlas.result.bins
        region = atlas.annotation.find(text, bins)
        gene = (atlas.annotation.genes["gene"].str.upper() == text.strip().upper()).any()
        least = BINS_AROUND_GENE * float(np.median(bins.width)) / 1e6 if gene else 0.01
        window = atlas.ruler.around(region, least, within=atlas.ruler.span(atlas.annotation.find(region[0], bins)))
        self.param.update(genome=window, sought=text.strip() if gene else "")
        if gene:
            self.select(bins=np.flatnonzero(bins.overlapping(*region)))

    def show_evidence(self, cells: np.ndarray, region: Region | None, against: np.ndarray = NOTHING) -> None:
        """Open Explore on some cells in a region, with others pinned `against` them."""
        scene = self.scene.focused(self.atlas, cells, region, against)
        self.param.update({name: getattr(scene, name) for name in _SCENE}, tab="Explore")

    def apply(self, *edits: Edit) -> None:
        """Save edits, and let every view follow."""

        def save(work: Any) -> None:
            for edit in edits:
                self.run.edit(edit)

        self.change("Applying the edit", save)

    def preview(self, edit: Edit) -> None:
        """Show what an edit would do in every view, until it is applied or discarded."""

        text = f"Preview, not saved yet. {edit.describe()}."

        def apply() -> None:
            self.session.question = (text, {})  # it stays while the edit waits for another job
            self.apply(edit)

        def show(result: Result) -> None:
            self._display(result, self.scene.stored(self.atlas))
            self.tab = "Explore"
            self.session.question = (text, {"Apply": apply, "Discard": self.refresh})

        self.session.start("Working out the preview", lambda _: self.run.preview(edit), show)
