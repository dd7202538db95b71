"""The RNA tab: single-cell RNA against the clones on show."""

from collections.abc import Callable
from functools import partial

from haplolens.core.files.writing import spreadsheet_text
from haplolens.core.work import Work
from haplolens.rna.model import RnaResult
from haplolens.rna.stored import stored_rna
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.rna.figures import WIDTHS, clone_table, rna_charts, rna_sheet
from haplolens_app.cells.state import State
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.page.parts import grid, row
from haplolens_app.page.view import View
from haplolens_app.page.wording import for_the_page


class Rna(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._found: tuple[DrawnResult, RnaResult] | None = None
        self._about = self.text(self._clicked, "column")
        self._charts = [self.plot(name) for name in ("RNA strips", "DNA BAF", "RNA BAF")]
        for plot in self._charts:
            plot.show(Chart.message(""))
        parts = *(plot.caption for plot in self._charts), *(plot.pane for plot in self._charts)
        maps = grid(*parts, columns=" ".join(f"{size}fr" for size in WIDTHS), rows="auto 1fr", gap="4px 8px")
        side = grid(row(LevelSlider(self).panel), self._about, rows="auto 1fr", gap="8px")
        self.panel = grid(maps, side, columns="1fr 380px", gap="16px", styles={"padding": "12px 16px"})
        self.follow(self._analyse, "drawn")

    def _analyse(self) -> None:
        drawn, run = self.store.drawn, self.store.run
        self._about.show(tag("p", "Matching the RNA cells to the clones…", class_="muted"))
        self.session.fetch(self, lambda: stored_rna(run, drawn.result, Work()), partial(self._show, drawn))

    def _show(self, drawn: DrawnResult, rna: RnaResult) -> None:
        self._found, table = (drawn, rna), clone_table(drawn, rna)
        for plot, chart in zip(self._charts, rna_charts(drawn, rna), strict=True):
            plot.show(chart)
        listed = table_html(table, list(map(str, table.index)), colours=drawn.clone_colours)
        notes = [tag("p", for_the_page(note), class_="muted small") for note in rna.notes]
        download = tag("p", button("Download", "csv", "Each RNA cell's cluster and clone, as CSV"))
        self._about.show(tag("div", listed, download, *notes, class_="scroll"))

    def _clicked(self, key: str, shift: bool) -> None:
        if self._found is not None and key == "csv":
            self.session.deliver("rna_cells.csv", spreadsheet_text(self._found[1].cell_table).encode("utf-8-sig"))
        elif self._found is not None:
            self.store.show_evidence(self._found[0].members([int(key)]), None)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        return {"RNA beside DNA": partial(rna_sheet, *self._found)} if self._found else {}
