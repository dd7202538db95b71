"""The curation log, for a run of any kind."""

from typing import Generic

from haplolens.core.runs.edits import IN_PART
from haplolens.core.runs.stored import RunT
from haplolens_app.charts.markup import button, tag
from haplolens_app.charts.slides import local_time
from haplolens_app.page.store import Store
from haplolens_app.page.view import View


def _why_not(remark: str) -> str:
    return remark if remark.startswith(IN_PART) else f"No longer applies: {remark}"


class EditLog(Generic[RunT]):
    """The curation log of a run of any kind, with undo, redo and the way back to the automatic result."""

    def __init__(self, view: View[Store[RunT]]) -> None:
        self._store = view.store
        self.panel = view.text(lambda key, _: self.step(key), "column")
        view.follow(self._show, "revision")

    def _show(self) -> None:
        run = self._store.run
        skipped = run.skipped_edits
        locked = run.read_only
        tools = (
            button("Undo", "undo", disabled=locked or not run.edits, repeats=True),
            button("Redo", "redo", disabled=locked or not run.can_redo, repeats=True),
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
                tag("div", _why_not(skipped[index]), class_="warning") if index in skipped else None,
                class_="item",
            )
            for index, edit in enumerate(run.edits)
        ]
        empty = tag("p", "This run is read-only." if locked else "No edits: the result is automatic.", class_="muted")
        listed = tag("div", *(items[::-1] or [empty]), class_="scroll", style="margin-top: 0.4em")
        self.panel.show(tag("div", tag("h3", "Log"), *tools, class_="line"), listed)

    def step(self, name: str) -> None:
        """`undo`, `redo` or `reset`."""
        run = self._store.run
        steps = {"undo": ("Undoing", run.undo), "redo": ("Redoing", run.redo), "reset": ("Dropping edits", run.reset)}
        stage, action = steps[name]
        self._store.change(stage, lambda _: action())
