"""The Data tab's part that says which sample each cell is from."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from haplolens.cells.formats import readers
from haplolens.cells.formats.design import extended, samples_in_names
from haplolens.cells.run import Run
from haplolens.cells.settings import Design
from haplolens.core.errors import listing
from haplolens.core.work import Work
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.page.parts import Dropper, grid
from haplolens_app.page.store import PageState, Store
from haplolens_app.page.view import View

_SHEET = "A sheet has the columns cell and sample; any others become annotations. Nothing is called again."


class Samples:
    def __init__(self, view: View[PageState], store: Store[Run]) -> None:
        self._store = store
        self._ways = samples_in_names(store.run.finest.evidence.cells)
        self._now, self._offers = view.text(look="column"), view.text(self._clicked, "column")
        dropper = Dropper(view.session, "Drop a sample sheet here, or click to choose one", self._load, height=64)
        self.panel = grid(
            self._now, grid(dropper, self._offers, rows="auto 1fr", gap="14px"), columns="1fr 1.5fr", gap="24px"
        )
        view.follow(self._show, "revision")

    def _show(self) -> None:
        run = self._store.run
        cells = run.finest.cells.groupby("sample")
        table = pd.DataFrame({"Cells": cells.size(), "Median ploidy": cells["ploidy"].median()})
        self._now.show(tag("div", table_html(table.rename_axis("Sample").reset_index()), class_="scroll"))
        offers = []
        for index, values in enumerate(self._ways):
            words = listing((f"{name} ({count:,})" for name, count in sorted(Counter(values).items())), 6)
            use = button("Use this part", str(index), disabled=run.read_only or tuple(values) == run.finest.samples)
            offers.append(tag("div", use, tag("span", words), class_="item line", style="flex-wrap: nowrap"))
        example = f"Or take the sample from a part of the cells' names, such as {run.finest.evidence.cells[0]}"
        self._offers.show(
            tag("p", _SHEET, class_="muted"),
            tag("h3", example if offers else "No part of the cells' names looks like a sample."),
            tag("div", *offers, class_="scroll"),
        )

    def _change(self, design_of: Callable[[Work], tuple[Design, list[str]]]) -> None:
        run, notes = self._store.run, list[str]()

        def save(work: Work) -> None:
            design, notes[:] = design_of(work)
            run.describe_cells(design)

        def tell() -> None:
            self._store.session.tell(" ".join([f"Samples: {listing(sorted(set(run.finest.samples)), 6)}.", *notes]))

        self._store.change("Saving the samples", save, tell)

    def _clicked(self, key: str, shift: bool) -> None:
        run = self._store.run
        named = dict(zip(run.finest.evidence.cells, self._ways[int(key)], strict=True))
        self._change(lambda _: (replace(run.design, samples=named), []))

    def _load(self, paths: list[Path]) -> None:
        run = self._store.run
        sheets = [(readers.Source(path), readers.CELL_SHEET) for path in paths]
        self._change(lambda work: extended(run.design, readers.read_parts(sheets, work), None, run.counts))
