"""What the views of a single-cell run share."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import param

from haplolens.cells.clones.hierarchy import cut
from haplolens.cells.curation.apply import as_logged
from haplolens.cells.curation.selections import cells_meant, is_condition
from haplolens.cells.result import Result
from haplolens.cells.run import Run
from haplolens.core.annotation import Region
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work
from haplolens_app.cells.figures.scene import (
    CELL_TREE,
    DrawnResult,
    Scene,
    fingerprint,
    genes_of,
    known_genes,
    level_in,
)
from haplolens_app.cells.plots import PLOTS, Shown
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.session import Session
from haplolens_app.page.store import NOTHING, Store
from haplolens_app.snapshot import Snapshot

_SCENE = [item.name for item in fields(Scene)]
ROWS_AROUND_CELL = 15
_DRAG_SECONDS = 0.1  # the levels that the slider passes faster than this get no tree
SECTIONS = ("Events", "Instability", "SNV support", "Detection limit")  # of the Evolution tab
SIDES = ("Plots", "Profiles", "Table", "Compare", "Lists", "Edit")  # of the Explore tab
FOLDED = "None"  # in place of a side


class State(Store[Run]):
    """The fields of `Scene`, as parameters, over the result on show."""

    drawn: DrawnResult = param.Parameter(doc="The result on show: the run's, or a preview of an edit.")
    layer = param.String()
    source = param.String()
    order = param.String()
    level = param.Integer(None)
    to_scale = param.Boolean()
    hide_flagged = param.Boolean()
    metric_x = param.String()
    metric_y = param.String()
    colour = param.String()
    gene = param.String()
    genes = param.Parameter()
    sought = param.String()
    genome = param.Parameter()
    rows = param.Parameter()
    pinned = param.Array(NOTHING)
    section = param.String("Events", doc="What the Evolution tab shows under the tree.")
    side = param.String("Plots", doc="What the Explore tab shows beside the heatmap.")

    SELECTIONS = ("cells", "bins", "pinned")
    ROWS = ("drawn", "order", "hide_flagged", "rows")  # the parameters that decide the heatmap's rows

    compared_with: int | Path = 1  # in the Changes tab: an earlier attempt, or another run in the data folder

    def __init__(self, session: Session, run: Run) -> None:
        super().__init__(session, run)
        self.previewed: Edit | None = None  # the edit whose outcome is on show, and which is not saved
        self._saving: list[str] = []  # the digests of the edits that are on their way to the log
        self._display(run.finest, {})
        self.param.watch(lambda *_: self._seek_cell_tree(), ["order", "drawn"])

    @property
    def scene(self) -> Scene:
        return Scene(**{name: getattr(self, name) for name in _SCENE})

    def as_shown(self) -> Run:
        return self.run.at_level(self.level)

    def _display(self, result: Result, view: Snapshot) -> None:
        drawn = self.drawn
        level = level_in(view, self.run)
        display = self.run.display
        if drawn is None or drawn.result.finest is not result.finest or level != self.level:
            drawn = DrawnResult.at(result, level, view, display)
        elif set(genes_of(view)) != set(drawn.genes) or display != drawn.display:
            drawn = DrawnResult(drawn.result, known_genes(result, view), display)
        scene = Scene.restored(drawn, view | {"level": level})
        changed = {"drawn": drawn} if drawn is not self.drawn else {}
        changed |= {"revision": self.revision + 1} if self.level not in (None, level) else {}
        self.param.update(changed | {name: getattr(scene, name) for name in _SCENE})

    def show(self, **changes: Any) -> None:
        """Change fields of the scene that may need other clones or columns, such as `level` and `gene`."""
        before = self.drawn, self.gene, self.genes
        self._display(self.drawn.result, self.scene.stored(self.drawn) | changes)
        if self.drawn is before[0] and (self.gene, self.genes) != before[1:]:
            self.param.trigger("drawn")

    def change_display(self, **fields: Any) -> None:
        """Save some fields of the run's `Display`, and let every view follow."""
        self.run.change_display(**fields)
        self.show()

    def figures(self, *names: str) -> dict[str, Callable[[], Sheet]]:
        """Some of `PLOTS`, as they are on show, by their titles."""
        shown = Shown(self.as_shown(), self.drawn, self.scene)
        return {PLOTS[name].title: partial(PLOTS[name].draw, shown) for name in names}

    def command(self, title: str, size: str) -> str:
        from haplolens_app.cells.scripted import command_for

        name = next((name for name, plot in PLOTS.items() if plot.title == title), None)
        against = self.compared_with if name == "changes" else 1
        if name is None or self.previewed or (isinstance(against, int) and against > 1):
            return ""
        other_run = self.session.data_folder / against if isinstance(against, Path) else None
        return command_for(self.run, self.drawn, self.scene, name, size, other_run)

    def choose_level(self, level: int) -> None:
        """Show other clones, and make them the run's own, for its exports and reports too."""

        def take(_: Result) -> None:
            self.show(level=level)
            try:
                if not self.run.read_only:
                    self.run.save_level(level)
            finally:
                self.revision += 1

        self.session.fetch((self, "level"), partial(cut, self.drawn.result, level), take, wait=_DRAG_SECONDS)

    def _prepare(self) -> None:
        cut(self.run.finest, self.level)

    def _seek_cell_tree(self) -> None:
        drawn = self.drawn

        def show(_: None) -> None:
            if self.drawn.result.finest is drawn.result.finest:
                self.drawn = DrawnResult(self.drawn.result, self.drawn.genes, self.drawn.display)

        if self.order == CELL_TREE and drawn.cell_tree is None:
            self.session.fetch((self, CELL_TREE), drawn.find_cell_tree, show)

    def refresh(self) -> None:
        if self.previewed is not None:
            self.previewed = self.session.question = None
        self._display(self.run.finest, self.scene.stored(self.drawn))
        super().refresh()

    def snapshot(self) -> Snapshot:
        overlay = {"overlay": self.overlay} if self.tab == "Bulk" else {}
        layout = {"tab": self.tab, "section": self.section, "side": self.side, "clones": fingerprint(self.drawn.result)}
        return layout | overlay | self.scene.stored(self.drawn)

    def address(self) -> Snapshot:
        """A selection is in it only if it is whole clones, and then by their numbers."""
        drawn = self.drawn
        usual = Scene.restored(self.drawn, {"level": level_in({}, self.run)}).stored(self.drawn)
        view = replace(self.scene, cells=NOTHING, pinned=NOTHING, bins=NOTHING).stored(drawn)
        view = {"tab": self.tab} | {name: value for name, value in view.items() if value != usual[name]}
        for name, cells in (("selected_clones", self.cells), ("pinned_clones", self.pinned)):
            clones = np.unique(drawn.result.clones.of_cell[cells])
            if len(clones) and clones[0] >= 0 and drawn.result.clones.sizes[clones].sum() == len(cells):
                view[name] = clones.tolist()
        panes = {name: getattr(self, name) for name in ("section", "side")}
        return view | {name: value for name, value in panes.items() if value != self.param[name].default}

    def restore(self, view: Snapshot) -> None:
        self._display(self.drawn.result, view)
        whole = {"cells": view.get("selected_clones"), "pinned": view.get("pinned_clones")}
        self.param.update({name: self.drawn.members(clones) for name, clones in whole.items() if clones})
        self.param.update({name: view[name] for name in ("tab", "overlay") if name in view})
        self.section = view["section"] if view.get("section") in SECTIONS else SECTIONS[0]
        self.side = view["side"] if view.get("side") in (*SIDES, FOLDED) else SIDES[0]
        if view.get("go_to"):
            with suppress(InputError):  # a place that another run of a cohort has
                self.go_to(view["go_to"])

    def go_to(self, text: str) -> None:
        """Zoom to a gene, band, chromosome or range, or find cells by name; with no text, out to the genome."""
        if not text.strip():
            self.param.update(genome=None, sought="")
            return
        drawn = self.drawn
        if text.strip() in drawn.names or is_condition(text):
            self._find_rows(cells_meant(drawn.result, [text.strip()]))
            return
        try:
            scene = self.scene.gone_to(drawn, text)
        except InputError as error:
            if not len(found := self.cells_named(text)):
                raise InputError(f"{error.problem}, and no cell's name", remedy=error.remedy) from None
            self._find_rows(found)
            return
        self.param.update(genome=scene.genome, sought=scene.sought, bins=scene.bins)
        if scene.sought:
            self.show(gene=scene.sought)

    def cells_named(self, text: str) -> np.ndarray:
        """Those whose names hold a text, whatever its case."""
        return np.flatnonzero(self.drawn.names.str.contains(text.strip(), case=False, regex=False))

    def _find_rows(self, cells: np.ndarray) -> None:
        hide = self.hide_flagged and bool(np.isin(cells, self.drawn.rows(self.order, True)).all())
        order = self.drawn.rows(self.order, hide)
        rows = np.flatnonzero(np.isin(order, cells))
        window = max(int(rows[0]) - ROWS_AROUND_CELL, 0), min(int(rows[-1]) + 1 + ROWS_AROUND_CELL, len(order))
        self.param.update(cells=cells, hide_flagged=hide, rows=window)

    def show_evidence(self, cells: np.ndarray, region: Region | None, against: np.ndarray = NOTHING) -> None:
        """Open Explore on some cells in a region, with others pinned `against` them."""
        scene = self.scene.focused(self.drawn, cells, region, against)
        if not len(self.drawn.on_show(cells, self.hide_flagged)):
            scene = replace(scene, hide_flagged=False)
        self.param.update({name: getattr(scene, name) for name in _SCENE}, tab="Explore")

    def check_saved(self) -> None:
        if self.previewed is not None:
            raise InputError("A preview is on show", remedy="Apply or discard it first.")

    def _as_on_show(self, edit: Edit, refused: Callable[[], None]) -> Edit:
        try:
            self.check_saved()
            return as_logged(self.drawn.result, edit)
        except InputError:
            refused()
            raise

    def apply(self, edit: Edit, refused: Callable[[], None] = lambda: None) -> None:
        """Save an edit of the clones on show, and let every view follow. `refused` is called if it is not saved."""
        if self.previewed is not None and edit.kind == "accept" and edit.cells == self.previewed.cells:
            self._save_preview(refused)  # the ploidy on show is the previewed one
        else:
            self._save(self._as_on_show(edit, refused), refused)

    def _save(self, edit: Edit, refused: Callable[[], None]) -> None:
        def save(_: Work) -> None:
            try:
                self.run.edit(edit)
            finally:
                self._saving.remove(edit.digest)

        if self._saving[-1:] != [edit.digest]:  # or else it is one gesture, made again before the page had answered
            self._saving.append(edit.digest)
            self.change("Applying the edit", save, refused=refused)

    def _save_preview(self, refused: Callable[[], None]) -> None:
        assert self.previewed is not None
        self.session.question = (self._preview_text(), {})  # it stays while the edit waits for another job
        self._save(self.previewed, refused)

    def preview(self, edit: Edit, refused: Callable[[], None] = lambda: None) -> None:
        """Show what an edit would do in every view, until it is applied or discarded."""
        edit = self._as_on_show(edit, refused)

        def discard() -> None:
            refused()
            self.refresh()

        def show(result: Result) -> None:
            self._display(result, self.scene.stored(self.drawn))
            self.previewed, self.tab = edit, "Explore"
            self.session.ask(self._preview_text(), {"Apply": partial(self._save_preview, refused), "Discard": discard})

        self.session.start("Working out the preview", lambda _: self.run.preview(edit), show)

    def _preview_text(self) -> str:
        """A ploidy moves to the nearest fit, so both numbers are said."""
        assert self.previewed is not None
        edit, drawn = self.previewed, self.drawn
        text = f"Preview, not saved yet. {edit.describe()}."
        if not edit.ploidies:
            return text
        asked = np.median(edit.ploidies)
        given = np.nanmedian(drawn.result.ploidy[drawn.names.isin(edit.cells)])
        if f"{asked:.2f}" == f"{given:.2f}":
            return text
        return f"{text} Depth fits whole copies best at {given:.2f}, so that is used in place of {asked:.2f} (medians)."
