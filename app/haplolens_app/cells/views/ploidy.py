"""The Ploidy tab: a queue of doubtful ploidies, the evidence for each candidate, and the ways to decide."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panel_material_ui as mui

from haplolens.cells.curation.apply import as_logged, needs_regrouping, with_samples_as_cells
from haplolens.cells.curation.queue import Item, review_queue
from haplolens.cells.curation.review import (
    SHOWN_CANDIDATES,
    Candidate,
    Review,
    candidate_at,
    review,
)
from haplolens.cells.inspection import tumour_cells
from haplolens.core.errors import InputError, listing
from haplolens.core.files.sheets import read_ploidies
from haplolens.core.files.tables import Table
from haplolens.core.options import Option
from haplolens.core.runs.edits import Edit
from haplolens_app.cells.figures import ploidy as plots
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.state import State
from haplolens_app.cells.views.editing import EditPanel
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.charts.markup import button, classes, swatch, tag
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.charts.words import plural
from haplolens_app.page.edit_log import EditLog
from haplolens_app.page.parts import COMPACT, Dropper, Field, action, grid, row
from haplolens_app.page.view import View

# Two ploidies this close, relatively, are shown as one candidate.
SAME = 0.03
# Cells whose ploidies differ by this factor should be reviewed apart.
MIXED = 1.3
_REGROUP = "The clones were found at a ploidy that you have since changed."
_NONE, _ALL = "Choose…", "All samples"
_KEYS = "Keys: N next, P previous, A accept, Enter apply, U undo."


def _is_mixed(ploidies: np.ndarray) -> bool:
    low, high = np.quantile(ploidies, [0.1, 0.9])
    return high > MIXED * low


def _key(item: Item) -> str:
    """Not its place in the queue, which may have changed while a click was on its way."""
    return f"{item.cells[0]} {len(item.cells)}"


def _number(text: str) -> float:
    return Option("ploidy", float, 2.0, "").parse(text)


class Ploidy(View[State]):
    """Reviews the shared selection. A decision is first a proposal, which can be looked at before it is applied."""

    def __init__(self, store: State) -> None:
        super().__init__(store)
        session = self.session
        self._items: list[Item] = []
        self._review: Review | None = None
        self._proposal: tuple[Edit, Candidate] | None = None
        self._shown: list[Candidate] = []
        self._scored: DrawnResult | None = None  # whose queue `_items` is
        self._leave: np.ndarray | None = None  # a selection to move on from, once the queue is scored
        self._queue, self._heading = self.text(self._queue_clicked, "column"), self.text(self._clicked)
        self._log, self._edits = EditLog(self), EditPanel(self, with_note=False)
        self._overview, self._curve = self.plot("Ploidy of all cells"), self.plot("Score")
        self._overview.on_lasso(lambda inside, add: store.select(inside(*self._places()), add=add))
        self._overview.on_tap(self._overview_tapped)
        self._curve.on_tap(lambda x, y, add: self._propose(x))
        self._columns = [
            (self.text(self._clicked), self.plot(f"Profile {n}", caption=False), self.plot(f"Grid {n}", caption=False))
            for n in range(1, SHOWN_CANDIDATES + 1)
        ]
        self._decide = self.text(self._clicked, sizing_mode=None)
        self._region = Field(session, "Region", placeholder="17p, chr2", width=170)
        self._state = Field(session, "has state", lambda _: self._anchor(), placeholder="2|1", width=85)
        typed = Field(session, "Type a ploidy", self._typed, width=110)
        self._sample = mui.Select(
            label="Tumour cells of", options=[_NONE], size="small", width=140, margin=0, sx=COMPACT
        )
        self._sample.param.watch(lambda _: session.soon(self._select_sample), "value")
        self._asked: float | None = None  # the ploidy that was typed for the proposal
        dropper = Dropper(session, "Load measured ploidies", self._load, height=33, width=170, sizing_mode=None)
        tools = row(self._sample, typed, self._region, self._state, action(session, "Declare", self._anchor), dropper)
        self._edits.panel.visible = False
        left = self._queue, self._edits.panel, self._edits.note, self._log.panel
        self._left = grid(*left, rows="2.4fr auto auto 1fr", gap="12px")
        above = grid(self._overview.panel, self._curve.panel, columns="1fr 1fr", gap="18px")
        captions, profiles, lattices = zip(*self._columns, strict=True)
        parts = [*captions, *(plot.panel for plot in (*profiles, *lattices))]
        below = grid(*parts, columns="1fr 1fr 1fr", rows="auto 1fr 1.25fr", gap="2px 18px")
        decide = row(self._decide, LevelSlider(self).panel, styles={"justify-content": "space-between"})
        right = grid(self._heading, decide, tools, above, below, rows="auto auto auto 1fr 1.9fr", gap="9px")
        self.panel = grid(self._left, right, columns="290px 1fr", gap="20px", styles={"padding": "12px 16px"})
        self.keys = {key: partial(self._clicked, name, False) for key, name in (("a", "Accept"), ("Enter", "Apply"))}
        self.keys |= {"n": partial(self._step, 1), "p": partial(self._step, -1), "u": partial(self._log.step, "undo")}
        self.follow(self._show_review, "drawn", "cells")
        self.follow(self._show_queue, "drawn")
        self.follow(self._show_region, "bins")

    def _current(self) -> int | None:
        cells = self.store.cells
        if self._scored is None or self._scored.result is not self.store.drawn.result:
            return None
        return next((i for i, item in enumerate(self._items) if np.array_equal(np.sort(item.cells), cells)), None)

    def _show_queue(self) -> None:
        store, drawn = self.store, self.store.drawn

        def show(items: list[Item]) -> None:
            if drawn is not store.drawn:  # the tab is hidden, and will score the newer result when it is shown
                return
            self._items, self._scored, leave, self._leave = items, drawn, self._leave, None
            idle = not len(store.cells) or (leave is not None and np.array_equal(leave, store.cells))
            if items and idle and store.tab == self._tab and self._current() != 0:
                store.select(items[0].cells)
            else:
                self.session.soon(self._show_entry)

        if self._scored is not None and self._scored.result is drawn.result:
            show(self._items)
            return
        self._items, self._scored = [], None
        self.session.fetch(self, lambda: [item for item in review_queue(drawn.result) if not item.decided], show)

    def _list_queue(self) -> None:
        drawn, current = self.store.drawn, self._current()
        items = []
        for index, item in enumerate(self._items):
            size = plural(len(item.cells), "cell") + ", " if len(item.cells) > 1 else ""
            title = tag("div", swatch(drawn.cell_colours[item.cells[0]]), tag("b", item.title), class_="clipped")
            about = tag("div", f"{size}ploidy {item.ploidy:.1f}. {item.reason}", class_="muted")
            look = classes("item", on=index == current, doubtful=item.is_doubtful)
            items.append(tag("div", title, about, class_=look, data_key=_key(item)))
        empty = "Nothing is left to review." if self._scored is drawn else "Scoring the ploidies…"
        listed = tag("div", *(items or [tag("p", empty, class_="muted")]), class_="scroll follow")
        again = button("Find the clones again", "regroup", disabled=self.store.run.read_only)
        offer = tag("div", tag("p", _REGROUP), again, class_="warning") if needs_regrouping(drawn.result) else None
        self._queue.show(
            tag("h3", "Review queue, most doubtful first"), offer, listed, tag("div", _KEYS, class_="muted small")
        )

    def _queue_clicked(self, key: str, shift: bool) -> None:
        if key == "regroup":
            self._edits.submit(Edit(kind="regroup"))
        for item in self._items:
            if _key(item) == key:
                self.store.select(item.cells, add=shift)

    def _step(self, by: int) -> None:
        if self._items:
            current = self._current()
            self.store.select(self._items[0 if current is None else (current + by) % len(self._items)].cells)
        else:
            self._leave = self.store.cells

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
        self._list_queue()
        current = self._current()
        suggestion = None if current is None or self._review is None else self._items[current].suggestion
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
            within, tumour = (np.array(result.samples) == sample) | (sample == _ALL), tumour_cells(result)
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
        self._proposal = replace(edit, value=round(candidate.ploidy, 3)) if edit.kind == "ploidy" else edit, candidate
        self._show_evidence()

    def _multiply(self, found: Review, factor: float) -> None:
        """Cells of unlike ploidies each keep their own, multiplied."""
        ploidies = self.store.drawn.result.calls.scale[found.cells]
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
            lambda _: float(np.nanmedian(self.store.run.preview(edit).calls.scale[cells])),
            lambda ploidy: self._propose(ploidy, edit),
        )

    def _load(self, paths: list[Path]) -> None:
        sheets = [read_ploidies(Table.open(path)) for path in paths]
        measured = {cell: ploidy for ploidies, _ in sheets for cell, ploidy in ploidies.items()}
        note = " ".join(
            [f"From {listing(path.name for path in paths)}.", *(own for _, notes in sheets for own in notes)]
        )
        edit = Edit(kind="ploidies", cells=tuple(measured), values=tuple(measured.values()), note=note.rstrip("."))
        self._edits.submit(with_samples_as_cells(self.store.drawn.result, edit), preview=True)
        if lacking := [own for _, notes in sheets for own in notes]:
            self.session.tell(" ".join(lacking), "note")

    def _show_evidence(self) -> None:
        drawn, found, proposed = self.store.drawn, self._review, self._proposal[1] if self._proposal else None
        self._shown = list(found.candidates) if found else []
        if found and proposed and not any(abs(one.ploidy / proposed.ploidy - 1) < SAME for one in self._shown):
            others = [one for one in self._shown if abs(one.ploidy / found.chosen - 1) >= SAME]
            self._shown = [one for one in self._shown if len(self._shown) < SHOWN_CANDIDATES or one is not others[-1]]
            self._shown.append(proposed)
        self._show_heading()
        self._curve.show(
            plots.curve_chart(found, proposed.ploidy if proposed else None) if found else Chart.message("", "Score")
        )
        for index, (caption, profile, lattice) in enumerate(self._columns):
            if found is None or index >= len(self._shown):
                caption.show()
                profile.show(Chart.message(""))
                lattice.show(Chart.message("No other ploidy fits" if found and index == len(self._shown) else ""))
                continue
            one = self._shown[index]
            if proposed and abs(one.ploidy / proposed.ploidy - 1) < SAME:
                mark = tag("span", "proposed", class_="badge proposed")
            elif abs(one.ploidy / found.chosen - 1) < SAME:
                mark = tag("span", "chosen", class_="badge")
            else:
                mark = button("Use this", f"use {one.ploidy}", disabled=self.store.run.read_only)
            title = tag("div", tag("h3", plots.candidate_title(one)), mark, class_="line")
            caption.show(title, tag("div", one.evidence, class_="muted"))
            profile.show(plots.profile_chart(drawn, one))
            lattice.show(plots.major_minor_chart(drawn, one))

    def _show_heading(self) -> None:
        store, found, current = self.store, self._review, self._current()
        locked = found is None or store.run.read_only
        self._decide.show(
            tag(
                "div",
                button("Accept", "Accept", "Keep the chosen ploidy (A)", disabled=locked),
                button("Halve", "Halve", disabled=locked),
                button("Double", "Double", disabled=locked),
                button("Whole clone", "Clone", "Extend the selection to its clones", disabled=found is None),
                button("Other edits", "Edits", "Exclude, split, merge, rename", on=self._edits.panel.visible),
                button("Previous", "Previous", "(P)", disabled=not self._items, repeats=True),
                button("Next", "Next", "(N)", disabled=not self._items, repeats=True),
                class_="line",
            )
        )
        title, about = (
            "Nothing to review",
            "Choose an entry of the queue, or select cells with enough reads in any view.",
        )
        if found is not None:
            title, about = store.drawn.describe(store.cells), "Click the score curve to try any ploidy."
            if current is not None:
                title, about = self._items[current].title, self._items[current].reason
            elif _is_mixed(store.drawn.result.calls.scale[found.cells]):
                about = "These cells differ in ploidy, so their pooled profile says little: review them apart."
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

    def _clicked(self, key: str, shift: bool) -> None:
        store, found = self.store, self._review
        if key in ("Next", "Previous"):
            self._step(1 if key == "Next" else -1)
        elif key == "Edits":
            self._edits.panel.visible = not self._edits.panel.visible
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
        """After deciding an entry of the queue, go on to the next."""
        self._leave = None if self._current() is None else self.store.cells
        self._edits.submit(edit, refused=lambda: setattr(self, "_leave", None))

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        if self._review is None:
            return super().figures()
        shown = replace(self._review, candidates=tuple(self._shown))
        return {"Review": partial(plots.review_sheet, self.store.drawn, shown), **super().figures()}
