"""The sortable table of cells, whose rows are the shared selection."""

from functools import partial

import numpy as np
import panel as pn
from bokeh.models import NumberFormatter
from markupsafe import escape

from haplolens_app.cells.figures.scene import copies_column
from haplolens_app.cells.state import State
from haplolens_app.charts.words import label_of
from haplolens_app.page.parts import Field, grid
from haplolens_app.page.view import View

_FIRST = ["cell", "clone", "ploidy", "reads", "flag", "sample"]
_STYLE = """
.tabulator, .tabulator * { font-size: 12px !important; }
.tabulator-row.tabulator-selected { background: #1976d245 !important; color: inherit !important; }
.tabulator .tabulator-header .tabulator-col .tabulator-col-content { padding: 6px; }
.tabulator-row .tabulator-cell { padding: 3px 6px !important; }
.tabulator-row { min-height: 0 !important; }
"""


def _sortable(places: np.ndarray, texts: list[str]) -> np.ndarray:
    """HTML that shows each cell's value as typed. The table sorts it as text, so its place goes first, unseen."""
    return np.array([f"<!--{place:09}-->{escape(text)}" for place, text in enumerate([*texts, "\xa0"])], object)[places]


class CellTable:
    def __init__(self, view: View[State]) -> None:
        self._store, self._writing = view.store, False
        self._rows = np.empty(0, int)  # the cells that are listed
        self._sought = Field(
            view.session, "Find a cell", self._find, placeholder="any part of its name", sizing_mode="stretch_width"
        )
        self._table = pn.widgets.Tabulator(
            show_index=False,
            disabled=True,
            selectable=True,
            pagination="remote",
            page_size=None,  # as many rows as fit, so that turning to a row's page brings it into view
            sizing_mode="stretch_both",
            margin=0,
            row_height=26,
            stylesheets=[_STYLE],
            configuration={"columnDefaults": {"maxInitialWidth": 190}, "paginationButtonCount": 3},
        )
        self.panel = grid(self._sought, self._table, rows="auto 1fr", gap="6px", styles={"padding-top": "6px"})
        self._table.param.watch(self._rows_chosen, "selection")
        self._table.param.watch(lambda _: view.session.soon(self._turn_to_selection), "page_size")
        view.follow(self._show_cells, "drawn", "order", "hide_flagged")
        view.follow(self._show_selection, "cells")

    def _find(self, text: str) -> None:
        self._table.page = 1
        self._show_cells()
        if len(self._rows) == 1:
            self._store.select(self._rows)

    def _show_cells(self) -> None:
        """In the heatmap's order, in which a clone's cells stand together."""
        store, drawn = self._store, self._store.drawn
        order = drawn.rows(store.order, store.hide_flagged)
        self._rows = order[np.isin(order, store.cells_named(self._sought.text))]
        cells = drawn.cells.iloc[self._rows].reset_index(drop=True)
        names = list(dict.fromkeys([*_FIRST[:2], *map(copies_column, drawn.genes), *_FIRST, *cells]))
        # Tabulator reads a title as HTML and a dot in a field as a path, and a user's columns may hold either.
        table = cells[names].set_axis([f"c{index}" for index in range(len(names))], axis=1)
        formats = {
            name: "0,0" if kind.kind == "i" else "0.00" for name, kind in table.dtypes.items() if kind.kind in "if"
        }
        formats |= {f"c{names.index(copies_column(gene))}": "0" for gene in drawn.genes}
        formatters = {name: NumberFormatter(format=format, nan_format="") for name, format in formats.items()}
        for name in drawn.annotations:
            field = f"c{names.index(name)}"
            table[field], formatters[field] = _sortable(*drawn.values_of(name))[self._rows], {"type": "html"}
        self._writing = True
        self._table.param.update(
            selection=[],
            value=table,
            titles={field: str(escape(label_of(name))) for field, name in zip(table, names, strict=True)},
            formatters=formatters,
        )
        self._show_selection()

    def _show_selection(self) -> None:
        self._writing = True
        chosen = np.flatnonzero(np.isin(self._rows, self._store.cells)).tolist()
        if sorted(self._table.selection) != chosen:
            self._table.selection = chosen
            self._turn_to_selection()
        self._writing = False

    def _turn_to_selection(self) -> None:
        table = self._table
        if table.page_size and table.selection:
            pages = 1 + np.flatnonzero(table.current_view.index.isin(table.selection)) // table.page_size
            table.page = table.page if table.page in pages else int(pages[0])

    def _rows_chosen(self, event: object) -> None:
        if not self._writing:
            self._store.session.soon(partial(self._store.select, self._rows[self._table.selection]))
