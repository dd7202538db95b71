"""The Changes tab: the present result beside that of earlier settings, or beside another run of the same cells."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from haplolens.cells.run import Run
from haplolens.cells.settings import Settings
from haplolens.core.errors import InputError
from haplolens.core.options import options_of
from haplolens_app.cells.changes.figures import Comparison
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, facts, legend_html, table_html, tag
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.charts.words import plural, setting_text
from haplolens_app.page.files import confined, runs_in
from haplolens_app.page.parts import grid
from haplolens_app.page.view import View

_NOTHING_YET = (
    "Apply other settings, from the drawer at the top left, or put another run of these cells into the data folder. "
    "This tab then compares the two results."
)
_KINDS = {
    "ploidy": "with another ploidy",
    "clone": "in another clone",
    "flag": "with another flag",
    "lost": "without calls here",
    "gained": "with calls only here",
}


def _differences(settings: Settings, present: Settings) -> str:
    options = [o for o in options_of(Settings) if o.stage != "cut"]
    differing = [o for o in options if getattr(settings, o.name) != getattr(present, o.name)]
    return (
        ", ".join(f"{o.label} {setting_text(o, getattr(settings, o.name))}" for o in differing) or "The same settings"
    )


class Changes(View[State]):
    bookmarkable = False  # the earlier result will not be kept for good

    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._tried, self._present = list[Settings](), store.run.automatic
        self._found: Comparison | None = None
        self._choices, self._about = self.text(self._clicked), self.text(self._clicked, "column")
        self._charts = [self.plot(name) for name in ("Earlier calls", "Present calls", "Changed calls")]
        for plot in self._charts:  # a plot needs its axes before it joins the page
            plot.show(Chart.message(""))
        maps = grid(*(plot.panel for plot in self._charts), columns="1fr 1fr 1fr", gap="8px")
        body = grid(maps, self._about, columns="1fr 300px", gap="16px")
        self.panel = grid(self._choices, body, rows="auto 1fr", gap="10px", styles={"padding": "14px 16px"})
        self.follow(self._compare, "revision", "tab")

    def _compare(self) -> None:
        run, attempts, root = self.store.run, self.store.run.attempts, self.session.data_folder
        if run.automatic is not self._present:
            self.store.compared_with, self._present = 1, run.automatic
        chosen = self.store.compared_with

        def compare() -> tuple[list[Settings], dict[str, str], Comparison | str]:
            tried = attempts.settings
            choices = {
                f"attempt {n}": _differences(settings, tried[0])
                + (" (another version)" if attempts.is_outdated(n) else "")
                for n, settings in enumerate(tried[1:], 1)
            }
            others = [path for path in runs_in(root, Run.kind) if path.resolve() != run.path.resolve()]
            choices |= {f"run {name}": str(name) for path in others for name in [path.relative_to(root)]}
            try:
                if isinstance(chosen, Path):
                    return tried, choices, Comparison.of_runs(Run.open(confined(root, chosen)), run)
                if chosen < len(tried):
                    return tried, choices, Comparison.of(attempts.result(chosen, lambda: run.counts), run.automatic)
            except InputError as error:
                return tried, choices, str(error)
            return tried, choices, "Choose a run of the same cells." if choices else ""

        self.session.fetch(self, compare, lambda outcome: self._show(*outcome))

    def _show(self, tried: list[Settings], choices: dict[str, str], found: Comparison | str) -> None:
        """`found` is a text if there is nothing to compare."""
        self._tried = tried
        self._found = None if isinstance(found, str) else found
        is_run = isinstance(self.store.compared_with, Path)
        chosen = f"{'run' if is_run else 'attempt'} {self.store.compared_with}"
        buttons = [button(label, key, on=key == chosen) for key, label in choices.items()]
        listed = tag("div", tag("b", "Compare with"), *buttons, class_="line scroll", style="max-height: 5em")
        self._choices.show(listed if choices else _NOTHING_YET)
        for plot, chart in zip(
            self._charts, self._found.charts if self._found else [Chart.message("")] * 3, strict=True
        ):
            plot.show(replace(chart, legend=None))
        if isinstance(found, str):
            self._about.show(tag("p", found))
            return
        counts = {kind: int(getattr(found.changes, kind).sum()) for kind in _KINDS}
        moved = [
            button(f"{plural(count, 'cell')} {_KINDS[kind]}", kind, "Select them", disabled=not count)
            for kind, count in counts.items()
            if count or kind != "gained"
        ]
        absent = found.changes.absent
        go_back = button("Go back to the earlier settings", "back", disabled=self.store.run.read_only)
        shown = f"Both are shown {'with their' if is_run else 'without your'} edits, and in the present order of cells."
        parts = (
            tag("h3", "Agreement"),
            facts(found.agreement),
            table_html(found.table),
            tag("div", *moved, class_="line"),
            tag("p", f"The other run has {plural(absent, 'more cell')} with calls.") if absent else None,
            None if is_run else tag("p", go_back),
            *(legend_html(chart.legend) for chart in found.charts if chart.legend),
            tag("p", shown, class_="muted small"),
        )
        self._about.show(tag("div", *parts, class_="scroll", style="display: grid; gap: 8px; align-content: start"))

    def _clicked(self, key: str, shift: bool) -> None:
        verb, _, name = key.partition(" ")
        if verb == "back" and isinstance(self.store.compared_with, int):
            self.store.change("Going back", partial(self.store.run.rerun, self._tried[self.store.compared_with]))
        elif verb in _KINDS and self._found is not None:
            self.store.show_evidence(np.flatnonzero(getattr(self._found.changes, key)), None)
        elif verb in ("attempt", "run"):
            self.store.compared_with = int(name) if verb == "attempt" else Path(name)
            self._compare()

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        return {"Two results": self._found.sheet} if self._found else {}
