"""The Changes tab: the present result beside that of settings that were tried before."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from haplolens.cells.settings import Settings
from haplolens.core.options import options_of
from haplolens_app.cells.changes.figures import Comparison
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, legend_html, table_html, tag
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.charts.words import plural, setting_text
from haplolens_app.page.parts import grid
from haplolens_app.page.view import View

_NOTHING_YET = "Apply other settings, from the drawer at the top left. This tab then compares the two results."
_KINDS = {"ploidy": "another ploidy", "clone": "another clone", "flag": "another flag"}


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
        self._chosen, self._tried, self._present = 1, list[Settings](), store.run.automatic
        self._found: Comparison | None = None
        self._choices, self._about = self.text(self._clicked), self.text(self._clicked, "column")
        self._charts = [self.plot(name) for name in ("Earlier calls", "Present calls", "Changed calls")]
        for plot in self._charts:  # a plot needs its axes before it joins the page
            plot.show(Chart.message(""))
        maps = grid(*(plot.panel for plot in self._charts), columns="1fr 1fr 1fr", gap="8px")
        body = grid(maps, self._about, columns="1fr 300px", gap="16px")
        self.panel = grid(self._choices, body, rows="auto 1fr", gap="10px", styles={"padding": "14px 16px"})
        self.follow(self._compare, "revision")

    def _compare(self) -> None:
        attempts, present = self.store.run.attempts, self.store.run.automatic
        if present is not self._present:
            self._chosen, self._present = 1, present
        chosen = self._chosen

        def compare() -> tuple[list[Settings], list[bool], Comparison | None]:
            tried = attempts.settings
            found = (
                Comparison.of(attempts.result(chosen, lambda: self.store.run.counts), present)
                if chosen < len(tried)
                else None
            )
            return tried, [attempts.is_outdated(n) for n in range(len(tried))], found

        self.session.fetch(self, compare, lambda outcome: self._show(*outcome))

    def _show(self, tried: list[Settings], outdated: list[bool], found: Comparison | None) -> None:
        self._tried, self._found = tried, found
        choices = [
            button(_differences(own, tried[0]) + " (another version)" * outdated[n], str(n), on=n == self._chosen)
            for n, own in enumerate(tried[1:], 1)
        ]
        self._choices.show(tag("div", tag("b", "Compare with"), *choices, class_="line") if found else _NOTHING_YET)
        for plot, chart in zip(self._charts, found.charts if found else [Chart.message("")] * 3, strict=True):
            plot.show(replace(chart, legend=None))
        if found is None:
            self._about.show()
            return
        counts = {kind: int(getattr(found.changes, kind).sum()) for kind in _KINDS}
        moved = [
            tag("p", button(f"{plural(count, 'cell')} with {_KINDS[kind]}", kind, "Select them", disabled=not count))
            for kind, count in counts.items()
        ]
        parts = (
            table_html(found.table),
            tag("p", f"{found.changes.calls:.1%} of the calls differ."),
            *moved,
            tag("p", button("Go back to the earlier settings", "back", disabled=self.store.run.read_only)),
            *(legend_html(chart.legend) for chart in found.charts if chart.legend),
            tag("p", "Both are shown without your edits, and in the present order of cells.", class_="muted small"),
        )
        self._about.show(tag("div", *parts, class_="scroll", style="display: grid; gap: 8px; align-content: start"))

    def _clicked(self, key: str, shift: bool) -> None:
        if key == "back":
            self.store.change("Going back", partial(self.store.run.rerun, self._tried[self._chosen]))
        elif key in _KINDS and self._found is not None:
            self.store.show_evidence(np.flatnonzero(getattr(self._found.changes, key)), None)
        else:
            self._chosen = int(key)
            self._compare()

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        return {"Two results": self._found.sheet} if self._found else {}
