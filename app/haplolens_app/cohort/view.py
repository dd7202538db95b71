"""The runs that are ticked in the Data tab, as a cohort. A click on one opens it at that place."""

from collections.abc import Callable
from pathlib import Path

from haplolens.cells.cohort.summary import RunSummary, summarise
from haplolens.cells.cohort.tables import Cohort
from haplolens.core.errors import InputError
from haplolens.core.runs.decisions import linked_file
from haplolens.core.work import Work
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Chart
from haplolens_app.cohort.figures import DrawnCohort
from haplolens_app.page.parts import grid
from haplolens_app.page.store import PageState
from haplolens_app.page.view import View
from haplolens_app.report import html

_SECTIONS = ("Genome", "Genes")


def _last_saved(run: Path) -> int:
    files = [*run.glob("*.json"), linked_file(run)]
    return max((file.stat().st_mtime_ns for file in files if file and file.exists()), default=0)


class CohortPanel:
    def __init__(self, view: View[PageState], untick: Callable[[], None]) -> None:
        self._session, self._untick = view.session, untick
        self._drawn: DrawnCohort | None = None
        self._read: dict[tuple[Path, int], RunSummary] = {}  # so that a further tick reads only one more run
        self._section = _SECTIONS[0]
        self._about = view.text(self._clicked)
        self._frequency, self._runs, self._genes = map(view.plot, ("Cohort frequencies", "Cohort runs", "Cohort genes"))
        for plot in (self._frequency, self._runs, self._genes):
            plot.show(Chart.message(""))
        self._runs.on_tap(lambda x, y, _: self._open_at_place(x, y))
        self._genes.on_tap(lambda x, y, _: self._open_at_gene(x, y))
        self._parts = {
            "Genome": grid(self._frequency.panel, self._runs.panel, rows="1fr 1fr", gap="4px"),
            "Genes": grid(self._genes.panel),
        }
        for part in self._parts.values():
            part.styles = part.styles | {"grid-area": "2 / 1"}
        self.panel = grid(self._about, *self._parts.values(), rows="auto 1fr", gap="8px")

    def show(self, paths: list[Path]) -> None:
        def read() -> DrawnCohort | InputError:
            try:
                keys = [(path, _last_saved(path)) for path in paths]
                self._read |= {key: summarise(key[0]) for key in keys if key not in self._read}
                return DrawnCohort(Cohort([self._read[key] for key in keys]))
            except InputError as error:
                return error

        self._describe(tag("p", "Reading the runs…", class_="muted"))
        self._session.fetch(self, read, self._take)

    def _take(self, outcome: DrawnCohort | InputError) -> None:
        self._drawn = drawn = outcome if isinstance(outcome, DrawnCohort) else None
        if drawn is None:
            self._describe(tag("div", str(outcome), class_="warning"))
            return
        self._frequency.show(drawn.frequency_chart())
        self._runs.show(drawn.genome_chart())
        self._genes.show(drawn.gene_chart())
        self._show_table(drawn)

    def _show_table(self, drawn: DrawnCohort) -> None:
        table = table_html(drawn.table, [f"open {row}" for row in range(len(drawn.table))])
        hint = " ".join([*drawn.cohort.notes, "Click a run in the table or in a plot to open it there."])
        self._describe(
            tag("div", table, class_="scroll", style="max-height: 20vh"), tag("p", hint, class_="muted small")
        )

    def _describe(self, *parts: object) -> None:
        tools = [button(name, f"section {name}", on=name == self._section) for name in _SECTIONS]
        tools += [
            button("Report", "report", "Download as HTML", disabled=not self._drawn),
            button("Untick all", "untick"),
        ]
        self._about.show(tag("div", tag("h2", "Cohort"), *tools, class_="line"), *parts)
        for name, part in self._parts.items():
            part.visible = name == self._section and self._drawn is not None

    def _clicked(self, key: str, shift: bool) -> None:
        verb, _, name = key.partition(" ")
        if verb == "untick":
            self._untick()
        elif (drawn := self._drawn) is None:
            return
        elif verb == "section":
            self._section = name
            self._show_table(drawn)
        elif verb == "open":
            self._open(int(name), "")
        else:

            def report(work: Work) -> bytes:
                return html.render("Cohort", drawn.slides(), work)

            self._session.start("Writing the report", report, lambda page: self._session.deliver("cohort.html", page))

    def _open(self, row: int, place: str) -> None:
        if self._drawn and 0 <= row < len(self._drawn.cohort.summaries):
            self._session.open(self._drawn.cohort.summaries[row].path, {"tab": "Explore", "go_to": place})

    def _open_at_place(self, x: float, y: float) -> None:
        if self._drawn and y < 0:
            self._open(int(-y), self._drawn.ruler.place(x)[0])

    def _open_at_gene(self, x: float, y: float) -> None:
        if self._drawn and y < 0:
            for gene in self._drawn.genes["gene"][self._drawn.genes["column"] == int(x)].head(1):
                self._open(int(-y), gene)
