"""The Samples tab: this bulk sample among the patient's others."""

from collections.abc import Callable
from functools import partial

from haplolens.bulk.run import BulkRun
from haplolens_app.bulk.patient_figures import mirrored_table, samples_sheet
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.parts import grid, place
from haplolens_app.page.sheet import LiveSheet
from haplolens_app.page.store import Store
from haplolens_app.page.view import View

_UNPHASED = "These counts do not say which allele is which, so mirrored losses cannot show. Give reads and a VCF."


class Patient(View[Store[BulkRun]]):
    def __init__(self, store: Store[BulkRun]) -> None:
        super().__init__(store)
        self._runs: list[BulkRun] = []
        self._about = self.text(self._open, "column")
        self._charts = place("1 / 1", True)
        self.panel = grid(self._charts, self._about, columns="1fr 320px", gap="16px", styles={"padding": "12px 16px"})
        self.follow(lambda: self.session.fetch(self, store.run.patient, self._show), "revision", "dark")

    def _show(self, runs: list[BulkRun]) -> None:
        self._runs, table = runs, mirrored_table(runs)
        self._charts.objects = [LiveSheet(self.session, samples_sheet(runs), 1.0).panel]
        links = [
            button(run.sample.name, str(at), "Open this sample", on=run is self.store.run)
            for at, run in enumerate(runs)
        ]
        none = "None found." if any(run.sample.segments.side is not None for run in runs) else _UNPHASED
        self._about.show(
            tag("div", *links, class_="line", style="flex-wrap: wrap"),
            tag("h3", "Opposite haplotypes"),
            tag("div", table_html(table), class_="scroll wrap") if len(table) else tag("p", none, class_="muted"),
        )

    def _open(self, key: str, shift: bool) -> None:
        self.session.open(self._runs[int(key)].path)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        return {"Samples": partial(samples_sheet, self._runs)} if self._runs else {}
