"""A tab that lays a bulk run over a single-cell run, whichever of the two is open."""

from collections.abc import Callable
from functools import partial

from haplolens.bulk.run import BulkRun
from haplolens.cells.run import Run
from haplolens.core.runs.stored import StoredRun
from haplolens_app.bulk.overlay_figures import agreement, overlay_charts, overlay_sheet, stored
from haplolens_app.charts.markup import classes, facts, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.files import confined, runs_in
from haplolens_app.page.parts import grid
from haplolens_app.page.session import open_loaded
from haplolens_app.page.store import Store
from haplolens_app.page.view import View

_KIND_NAMES = {"bulk": "bulk", "cells": "single-cell"}


class Overlay(View[Store[BulkRun] | Store[Run]]):
    def __init__(self, store: Store[BulkRun] | Store[Run]) -> None:
        super().__init__(store)
        self._kind = "cells" if isinstance(store.run, BulkRun) else "bulk"
        self._other: StoredRun | None = None
        self._list, self._facts = self.text(self._chosen, "column"), self.text()
        self._charts = {name: self.plot(name) for name in overlay_charts(None)}
        total, minor, baf = self._charts.values()
        for plot in (total, minor):
            plot.zoomable("width")
        left = grid(self._facts, total.panel, minor.panel, rows="auto 1fr 1fr", gap="8px")
        right = grid(baf.panel, self._list, rows="1.15fr 1fr", gap="14px")
        self.panel = grid(left, right, columns="2.7fr 1fr", gap="24px", styles={"padding": "12px 16px"})
        self.follow(self._show_runs, "tab")
        self.follow(self._compare, "revision")
        self.follow(self._show, "overlay")

    def _show_runs(self) -> None:
        root, name = self.session.data_folder, _KIND_NAMES[self._kind]
        shown = self._other and self._other.path
        rows = [
            tag("div", key, class_=classes("item clipped", on=path.resolve() == shown), data_key=key, tabindex=0)
            for path in runs_in(root, self._kind)
            for key in [str(path.relative_to(root))]
        ]
        none = tag(
            "p", f"There is no {name} run in {root}. Put one there, or serve with --data-folder.", class_="muted"
        )
        self._list.show(tag("h3", f"Compare with a {name} run"), tag("div", *(rows or [none]), class_="scroll"))

    def _chosen(self, key: str, shift: bool) -> None:
        path = confined(self.session.data_folder, key)

        def take(run: StoredRun) -> None:
            self._other = run
            self._show_runs()
            self._compare()

        self.session.start("Opening the other run", lambda _: open_loaded(path), take)

    def _compare(self) -> None:
        this_run, other = self.store.as_shown(), self._other
        bulk, cells = (this_run, other) if isinstance(this_run, BulkRun) else (other, this_run)
        if isinstance(bulk, BulkRun) and isinstance(cells, Run):
            self.store.overlay = stored(bulk.compare(cells.result), bulk.sample.name, cells.path.resolve().name)

    def _show(self) -> None:
        overlay = self.store.overlay
        caveat = tag("div", overlay["caveat"], class_="warning") if overlay and overlay["caveat"] else None
        self._facts.show(facts(agreement(overlay)) if overlay else None, caveat)
        for name, chart in overlay_charts(overlay).items():
            self._charts[name].show(chart)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        return {"Bulk over single cells": partial(overlay_sheet, self.store.overlay)} | super().figures()
