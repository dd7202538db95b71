"""The cards of the Ploidy tab: the present ploidy of some cells, and beside it the evidence for its rivals."""

from collections.abc import Callable

from haplolens.cells.curation.review import SHOWN_CANDIDATES, Candidate, Review
from haplolens.cells.ploidy.peaks import GRID_STEP, are_alike
from haplolens_app.cells.figures import ploidy as plots
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, legend_html, tag
from haplolens_app.charts.spec import Chart
from haplolens_app.page.parts import grid
from haplolens_app.page.view import View

_HOW_TO_READ = "At the right ploidy, depth lies on the lines and segments on their crossings."


def _are_one(one: Candidate, other: Candidate | None) -> bool:
    return other is not None and bool(are_alike(one.scale, other.scale, 2 * GRID_STEP))


class Cards:
    def __init__(self, view: View[State], on_click: Callable[[str, bool], None]) -> None:
        self._store = view.store
        self.shown = list[Candidate]()
        self._legend = view.text()
        self._columns = [
            (view.text(on_click), view.plot(f"Profile {n}", caption=False), view.plot(f"Grid {n}", caption=False))
            for n in range(1, SHOWN_CANDIDATES + 1)
        ]
        captions, profiles, lattices = zip(*self._columns, strict=True)
        parts = [*captions, *(plot.panel for plot in (*profiles, *lattices))]
        cards = grid(*parts, columns="1fr 1fr 1fr", rows="auto 1fr 1.2fr", gap="2px 18px")
        self.panel = grid(cards, self._legend, rows="1fr auto")

    def show(self, review: Review | None, proposed: Candidate | None) -> None:
        drawn = self._store.drawn
        self.shown = list(review.candidates) if review else []
        if review and proposed and not any(_are_one(one, proposed) for one in self.shown):
            self.shown = [*self.shown[: SHOWN_CANDIDATES - 1], proposed]
        for index, (caption, profile, lattice) in enumerate(self._columns):
            if index >= len(self.shown):
                caption.show()
                profile.show(Chart.message(""))
                lattice.show(Chart.message("No other ploidy fits" if review and index == len(self.shown) else ""))
                continue
            one = self.shown[index]
            if not index:
                mark = tag("span", "present", class_="badge")
            elif _are_one(one, proposed):
                mark = tag("span", "proposed", class_="badge proposed")
            else:
                mark = button("Use this", f"use {one.ploidy}", disabled=self._store.run.read_only)
            title = tag("div", tag("h3", plots.candidate_title(one)), mark, class_="line")
            caption.show(title, tag("div", one.evidence, class_="muted"))
            profile.show(plots.profile_chart(drawn, one, self.shown[0]))
            lattice.show(plots.major_minor_chart(drawn, one, self.shown[0]))
        key = legend_html(plots.state_legend(drawn, self.shown)), tag("span", _HOW_TO_READ, class_="muted small")
        self._legend.show(tag("div", *key, class_="line") if self.shown else None)
