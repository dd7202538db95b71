"""The Ploidy tab: a queue of doubtful ploidies, the evidence for each candidate, and the ways to decide."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import panel_material_ui as mui

from haplolens.cells.curation.apply import as_logged, with_samples_as_cells
from haplolens.cells.curation.review import Candidate, Review, candidate_at, review
from haplolens.cells.pooled_evidence import tumour_cells
from haplolens.core.errors import InputError, listing
from haplolens.core.files.sheets import read_ploidies
from haplolens.core.files.tables import Table
from haplolens.core.options import Option
from haplolens.core.runs.edits import Edit
from haplolens_app.cells.figures import ploidy as plots
from haplolens_app.cells.state import State
from haplolens_app.cells.views.cards import Cards
from haplolens_app.cells.views.editing import EditPanel
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.cells.views.queue import Queue
from haplolens_app.charts.markup import button, tag
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.page.edit_log import EditLog
from haplolens_app.page.parts import COMPACT, Dropper, Field, action, grid, row
from haplolens_app.page.view import View

# Cells whose ploidies differ by this factor should be reviewed apart.
MIXED = 1.3
_NONE, _ALL = "Choose…", "All samples"


def _is_mixed(ploidies: np.ndarray) -> bool:
    low, high = np.quantile(ploidies, [0.1, 0.9])
    return high > MIXED * low


def _number(text: str) -> float:
    return Option("ploidy", float, 2.0, "").parse(text)


class Ploidy(View[State]):
    """Reviews the shared selection. A decision is first a proposal, which can be looked at before it is applied."""

    def __init__(self, store: State) -> None:
        super().__init__(store)
        session = self.session
        self._review: Review | None = None
        self._proposal: tuple[Edit, Candidate] | None = None
        self._queue = Queue(self, self._show_entry, lambda: self._edits.submit(Edit(kind="regroup")))
        self._heading, self._cards = self.text(self._clicked), Cards(self, self._clicked)
        self._log, self._edits = EditLog(self), EditPanel(self, with_note=False)
        self._overview, self._curve = self.plot("Ploidy of all cells"), self.plot("Score")
        self._overview.on_lasso(lambda inside, add: store.select(inside(*self._places()), add=add))
        self._overview.on_tap(self._overview_tapped)
        self._curve.on_tap(lambda x, y, add: self._propose(x))
        self._decide = self.text(self._clicked)
        self._region = Field(session, "Region", placeholder="17p, chr2", width=170)
        self._state = Field(session, "has state", lambda _: self._anchor(), placeholder="2|1", width=85)
        typed = Field(session, "Type a ploidy", self._typed, width=110)
        self._sample = mui.Select(
            label="Tumour cells of", options=[_NONE], size="small", width=140, margin=0, sx=COMPACT
        )
        self._sample.param.watch(lambda _: session.soon(self._select_sample), "value")
        self._asked: float | None = None  # the ploidy that was typed for the proposal
        dropper = Dropper(session, "Load measured ploidies", self._load, height=33, width=170, sizing_mode=None)
        declare = action(session, "Declare", self._anchor)
        self._rarer = row(self._sample, typed, self._region, self._state, declare, dropper, visible=False)
        self._edits.panel.visible = False
        level = LevelSlider(self).panel
        level.styles = level.styles | {"flex-wrap": "wrap", "max-width": "100%", "row-gap": "0"}
        left = self._queue.panel, level, self._edits.panel, self._edits.note, self._log.panel
        self._left = grid(*left, rows="3fr auto auto auto 1fr", gap="10px")
        below = grid(self._curve.panel, self._overview.panel, columns="1fr 1fr", gap="18px")
        parts = self._heading, self._decide, self._rarer, self._cards.panel, below
        right = grid(*parts, rows="auto auto auto 2.3fr 1fr", gap="7px")
        self.panel = grid(self._left, right, columns="290px 1fr", gap="20px", styles={"padding": "12px 16px"})
        self.keys = {key: partial(self._clicked, name, False) for key, name in (("a", "Accept"), ("Enter", "Apply"))}
        self.keys |= {"n": partial(self._queue.step, 1), "p": partial(self._queue.step, -1)}
        self.keys["u"] = partial(self._log.step, "undo")
        self.follow(self._show_review, "drawn", "cells")
        self.follow(self._queue.score, "drawn")
        self.follow(self._show_region, "bins")

    def _places(self) -> list[np.ndarray]:
        return [self.store.drawn.result.cells[name].to_numpy() for name in ("ploidy", "ploidy_confidence")]

    def _overview_tapped(self, x: float, y: float, add: bool) -> None:
        xs, ys = self._places()
        if (cell := self._overview.nearest(xs, ys, x, y)) is not None:
            self.store.select([cell], add=add)

    def _show_region(self) -> None:
        for name, start, end in self.store.drawn.ruler.regions(self.store.bins)[:1]:
            self._region.write(f"{name}:{start / 1e6:.8g}-{end / 1e6:.8g}Mb")

    def _show_review(self) -> None:
        store, result = self.store, self.store.drawn.result
        called = store.cells[np.isfinite(result.calls.scale[store.cells])]
        self._review = review(result, store.run.automatic, called) if len(called) else None
        self._proposal = None
        samples = sorted(set(result.samples))
        whole = self._sample.value == _ALL or {result.samples[cell] for cell in store.cells} == {self._sample.value}
        self._sample.param.update(
            options=[_NONE, _ALL, *(samples if samples[1:] else ())], value=self._sample.value if whole else _NONE
        )
        self._overview.show(plots.overview_chart(store.drawn, store.cells))
        self._show_entry()

    def _show_entry(self) -> None:
        """The selection's place in the queue, and what the queue proposes unless the user has proposed something."""
        self._queue.show()
        suggestion = self._queue.current.suggestion if self._queue.current and self._review else None
        if suggestion and self._proposal is None and not self.store.run.read_only:
            self._propose(suggestion)
        else:
            self._show_evidence()

    def _edit(self, kind: str, **details: Any) -> Edit:
        if self._review is None:
            raise InputError("No called cell is selected", remedy="Choose an entry of the queue, or select cells.")
        return Edit(kind=kind, cells=tuple(self.store.drawn.names[self._review.cells]), **details)

    def _select_sample(self) -> None:
        result, sample = self.store.drawn.result, self._sample.value
        if sample != _NONE:
            within = (np.array(result.samples) == sample) | (sample == _ALL)
            tumour = tumour_cells(result)
            self.store.select(np.flatnonzero(within & tumour if (within & tumour).any() else within))

    def _typed(self, text: str) -> None:
        """Cells of unlike ploidies are each moved to the fit nearest to it, clone by clone."""
        ploidy = _number(text)
        if self._review is not None and _is_mixed(self.store.drawn.result.calls.scale[self._review.cells]):
            self._edits.submit(self._edit("ploidy", value=ploidy), preview=True)
        else:
            self._propose(ploidy, asked=ploidy)

    def _propose(self, ploidy: float, edit: Edit | None = None, asked: float | None = None) -> None:
        self._asked = asked
        edit = edit or self._edit("ploidy", value=ploidy)
        candidate = candidate_at(self.store.drawn.result, self.store.cells, ploidy)
        self._proposal = replace(edit, value=round(candidate.ploidy, 2)) if edit.kind == "ploidy" else edit, candidate
        self._show_evidence()

    def _multiply(self, found: Review, factor: float) -> None:
        """Cells of unlike ploidies each keep their own, multiplied."""
        ploidies = self.store.drawn.result.ploidy[found.cells]
        if _is_mixed(ploidies):
            edit = self._edit("ploidies", values=tuple(factor * ploidies), note=f"Each times {factor:g}")
            self._edits.submit(edit, preview=True)
        else:
            self._propose(factor * found.chosen)

    def _anchor(self) -> None:
        drawn, cells = self.store.drawn, self.store.cells
        region = drawn.annotation.find(self._region.text, drawn.result.bins)
        self.store.check_saved()
        edit = as_logged(drawn.result, self._edit("anchor", region=region, text=self._state.text.strip()))
        self.session.start(
            "Working out the ploidy",
            lambda _: float(np.nanmedian(self.store.run.preview(edit).ploidy[cells])),
            lambda ploidy: self._propose(ploidy, edit),
        )

    def _load(self, paths: list[Path]) -> None:
        sheets = [read_ploidies(Table.open(path)) for path in paths]
        measured = {cell: ploidy for ploidies, _ in sheets for cell, ploidy in ploidies.items()}
        note = " ".join(
            [f"From {listing(path.name for path in paths)}.", *(note for _, notes in sheets for note in notes)]
        )
        edit = Edit(kind="ploidies", cells=tuple(measured), values=tuple(measured.values()), note=note.rstrip("."))
        edit = with_samples_as_cells(self.store.drawn.result, edit)
        lacking = [note for _, notes in sheets for note in notes]
        is_known = pd.Index(edit.cells).isin(self.store.drawn.names)
        if is_known.any() and not is_known.all():
            lacking.append(f"Not in this run, and left out: {listing(compress(edit.cells, ~is_known))}.")
            cells = tuple(compress(edit.cells, is_known))
            values = tuple(compress(edit.values, is_known))
            edit = replace(edit, cells=cells, values=values, note=f"{edit.note}. {lacking[-1].rstrip('.')}")
        self._edits.submit(edit, preview=True)
        if lacking:
            self.session.tell(" ".join(lacking), "note")

    def _show_evidence(self) -> None:
        found = self._review
        proposed = self._proposal[1] if self._proposal else None
        self._show_heading()
        self._cards.show(found, proposed)
        self._curve.show(
            plots.curve_chart(found, proposed.ploidy if proposed else None) if found else Chart.message("")
        )

    def _show_heading(self) -> None:
        store, found, current = self.store, self._review, self._queue.current
        locked = found is None or store.run.read_only
        self._decide.show(
            tag(
                "div",
                button("Accept", "Accept", "Keep the present ploidy (A)", on=self._proposal is None, disabled=locked),
                self._rival_button(),
                button("Previous", "Previous", "(P)", disabled=not self._queue.items, repeats=True),
                button("Next", "Next", "(N)", disabled=not self._queue.items, repeats=True),
                button("Halve", "Halve", disabled=locked),
                button("Double", "Double", disabled=locked),
                button("Whole clone", "Clone", "Extend the selection to its clones", disabled=found is None),
                button(
                    "Enter a ploidy", "Ways", "A typed or measured ploidy, or a known state", on=self._rarer.visible
                ),
                button("Other edits", "Edits", "Exclude, split, merge, rename", on=self._edits.panel.visible),
                class_="line",
            )
        )
        title, about = (
            "Nothing to review",
            "Choose an entry of the queue, or select cells with enough reads in any view.",
        )
        if found is not None:
            title = store.drawn.describe(store.cells)
            about = "Click the curve to try any ploidy."
            if current is not None:
                title, about = current.title, current.reason
            elif _is_mixed(store.drawn.result.calls.scale[found.cells]):
                about = "These cells differ in ploidy, so their pooled profile is misleading: review them separately."
        offer = None
        if self._proposal is not None:
            if self._asked and f"{self._asked:.2f}" != (used := f"{self._proposal[1].ploidy:.2f}"):
                about = f"{used} is the nearest ploidy to {self._asked:g} at which depth sits on whole copy numbers."
            answers = (
                button("Apply", "Apply", "(Enter)", on=True),
                button("Preview", "Preview", "See it in every view first"),
            )
            words = tag("span", self._proposal[0].describe().replace("Declared", "Declare") + "?")
            offer = tag("div", words, *answers, button("Drop", "Drop"), class_="line offer")
        heading = tag("div", tag("h2", title, class_="clipped", style="margin: 0"), tag("div", about, class_="muted"))
        self._heading.show(tag("div", heading, offer, class_="heading"))

    def _rival_button(self) -> object:
        """The other usual answer, unless a proposal is waiting for one."""
        if self._review is None or self._proposal is not None or len(self._review.candidates) < 2:
            return None
        rival = self._review.candidates[1].ploidy
        return button(f"Use {rival:.2f}", f"use {rival}", "The likeliest rival", disabled=self.store.run.read_only)

    def _clicked(self, key: str, shift: bool) -> None:
        store, found = self.store, self._review
        if key in ("Next", "Previous"):
            self._queue.step(1 if key == "Next" else -1)
        elif key in ("Edits", "Ways"):
            folded = self._edits.panel if key == "Edits" else self._rarer
            folded.visible = not folded.visible
            self._show_heading()
        elif key == "Clone":
            clones = store.drawn.result.clones.of_cell[store.cells]
            store.select(store.drawn.members(clones[clones >= 0]), add=True)
        elif key == "Accept":
            self._apply(self._edit("accept"))
        elif found is not None and key in ("Halve", "Double"):
            self._multiply(found, 2 if key == "Double" else 0.5)
        elif key.startswith("use "):
            self._propose(float(key.split()[1]))
        elif self._proposal is not None and key == "Apply":
            self._apply(self._proposal[0])
        elif self._proposal is not None and key == "Preview":
            self._edits.submit(self._proposal[0], preview=True)
        elif key == "Drop":
            self._proposal = None
            self._show_evidence()

    def _apply(self, edit: Edit) -> None:
        self._queue.move_on_after_the_edit()
        self._edits.submit(edit, refused=self._queue.stay)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        if self._review is None:
            return super().figures()
        shown = replace(self._review, candidates=tuple(self._cards.shown))
        return {"Review": partial(plots.review_sheet, self.store.drawn, shown), **super().figures()}
