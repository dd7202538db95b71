"""The regions that tell the selected cells from the pinned ones."""

import pandas as pd

from haplolens.cells.clones.contrast import Contrast, contrast
from haplolens.core.files.writing import spreadsheet_text
from haplolens_app.cells.figures.compare import QUERIED, are_comparable, comparison_table
from haplolens_app.cells.figures.evidence import series_of
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, swatch, table_html, tag
from haplolens_app.page.view import View

_HOW = "Select some cells or a clone, press “Pin to compare”, and then select the others."
_EVIDENCE = (
    "Separation is how often a selected cell and a pinned one differ in the same direction, by depth or by BAF: 50% is "
    "chance. Click a row to see it."
)


class Compare:
    def __init__(self, view: View[State]) -> None:
        self._store, self._regions = view.store, pd.DataFrame()
        self.panel = view.text(self._clicked, "column")
        view.follow(self._compare, "drawn", "cells", "pinned")

    def _compare(self) -> None:
        store = self._store
        result, one, other = store.drawn.result, store.cells, store.pinned
        ready = are_comparable(store.scene)
        self.panel.show(
            tag("h3", "What separates two groups?"), tag("p", "Comparing…" if ready else _HOW, class_="muted")
        )
        store.session.fetch(self, lambda: contrast(result, one, other) if ready else None, self._show)

    def _show(self, found: Contrast | None) -> None:
        if found is None:
            return
        store, self._regions = self._store, found.regions
        table = comparison_table(found)
        series = series_of(store.drawn, store.scene)
        sides = (
            swatch(series[-1].colour),
            store.drawn.describe(store.cells),
            " against\N{EN SPACE}",
            swatch(series[0].colour),
        )
        measured = "depth, BAF" if store.drawn.result.evidence.has_alleles else "depth"
        more = " They are a doubling apart, so the state after → is the one compared." if found.to_double else ""
        more += f" {QUERIED}" if "?" in "".join(table["Selected"] + table["Pinned"]) else ""
        self.panel.show(
            tag(
                "div",
                tag("h3", *sides, store.drawn.describe(store.pinned)),
                button("Download", "csv", "As CSV"),
                class_="line",
            ),
            tag("p", f"Each has its commonest state ({measured}). {_EVIDENCE}{more}", class_="muted small"),
            tag("div", table_html(table, list(map(str, table.index))), class_="scroll")
            if len(table)
            else tag("p", "Their commonest states are the same everywhere."),
        )

    def _clicked(self, key: str, shift: bool) -> None:
        store = self._store
        if key == "csv":
            store.session.deliver("differences.csv", spreadsheet_text(self._regions).encode("utf-8-sig"))
        elif int(key) in self._regions.index:
            row = self._regions.loc[int(key)]
            store.show_evidence(store.cells, (row["chromosome"], int(row["start"]), int(row["end"])), store.pinned)
