"""The sortable table of cells, whose rows are the shared selection."""

import panel as pn
from bokeh.models import NumberFormatter
from markupsafe import escape

from haplolens_app.cells.state import State
from haplolens_app.charts.words import label_of
from haplolens_app.page.view import View

_FIRST = ["cell", "clone", "ploidy", "reads", "flag", "sample"]
_STYLE = """
.tabulator, .tabulator * { font-size: 12px !important; }
.tabulator-row.tabulator-selected { background: #1976d245 !important; color: inherit !important; }
.tabulator .tabulator-header .tabulator-col .tabulator-col-content { padding: 6px; }
.tabulator-row .tabulator-cell { padding: 3px 6px !important; }
.tabulator-row { min-height: 0; }
"""


class CellTable:
    def __init__(self, view: View[State]) -> None:
        self._store, self._writing = view.store, False
        self.panel = pn.widgets.Tabulator(
            show_index=False,
            disabled=True,
            selectable=True,
            pagination="remote",
            page_size=200,
            sizing_mode="stretch_both",
            margin=0,
            stylesheets=[_STYLE],
            configuration={"columnDefaults": {"maxInitialWidth": 190}, "paginationButtonCount": 3},
        )
        self.panel.param.watch(self._rows_chosen, "selection")
        view.follow(self._show_cells, "drawn")
        view.follow(self._show_selection, "cells")

    def _show_cells(self) -> None:
        cells = self._store.drawn.result.cells
        names = [*_FIRST, *(name for name in cells if name not in _FIRST)]
        # Tabulator reads a title as HTML and a dot in a field as a path, and a user's columns may hold either.
        table = cells[names].set_axis([f"c{index}" for index in range(len(names))], axis=1)
        formats = {
            name: "0,0" if kind.kind == "i" else "0.00" for name, kind in table.dtypes.items() if kind.kind in "if"
        }
        self._writing = True
        self.panel.param.update(
            value=table,
            titles={field: str(escape(label_of(name))) for field, name in zip(table, names, strict=True)},
            formatters={name: NumberFormatter(format=format, nan_format="") for name, format in formats.items()},
        )
        self._show_selection()

    def _show_selection(self) -> None:
        self._writing = True
        if sorted(self.panel.selection) != self._store.cells.tolist():
            self.panel.selection = self._store.cells.tolist()
        self._writing = False

    def _rows_chosen(self, event: object) -> None:
        if not self._writing:
            self._store.select(self.panel.selection)
