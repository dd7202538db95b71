"""The Evolution tab's section on what single cells gain and lose, and on parallel events."""

import numpy as np
import pandas as pd

from haplolens.cells.clones.instability import arm_changes, clone_rates, parallel_events
from haplolens_app.cells.figures.events import instability_of, parallel_table
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import table_html, tag
from haplolens_app.charts.spec import Chart
from haplolens_app.page.parts import grid
from haplolens_app.page.view import View


class Instability:
    def __init__(self, view: View[State]) -> None:
        self._store = view.store
        self._found: tuple[DrawnResult, pd.DataFrame, pd.DataFrame, list[list[np.ndarray]]] | None = None
        self._rates, self._parallel = view.text(self._clone_clicked, "column"), view.text(self._event_clicked, "column")
        self._arms = view.plot("Instability")
        self.panel = grid(self._rates, self._arms.panel, self._parallel, columns="0.75fr 1.7fr 1.05fr", gap="20px")

    def show(self) -> None:
        drawn = self._store.drawn
        if self._found is None or self._found[0] is not drawn:
            self._arms.show(Chart.message("Counting…", "Arms changed in single cells"))
            self._store.session.fetch(self, lambda: self._count(drawn), self._take)
            return
        _, changes, parallel, _ = self._found
        clones, order = drawn.result.clones, drawn.clone_order
        names = np.array(clones.names, object)
        chosen = [clone for clone in np.unique(clones.of_cell[self._store.cells]) if clone >= 0]
        self._arms.show(instability_of(drawn, changes, self._store.cells))
        rates = clone_rates(changes).reindex(names[order]).reset_index().set_axis(["Clone", "Gained", "Lost"], axis=1)
        listed = table_html(rates, list(map(str, order)), list(map(str, chosen)), drawn.clone_colours)
        self._rates.show(tag("h3", "Arms per cell"), tag("div", listed, class_="scroll"))
        listed = table_html(parallel_table(parallel), list(map(str, parallel.index)))
        self._parallel.show(
            tag("h3", "Parallel events on both haplotypes"),
            tag("div", listed, class_="scroll") if len(parallel) else tag("p", "None found.", class_="muted"),
        )

    @staticmethod
    def _count(drawn: DrawnResult) -> tuple[DrawnResult, pd.DataFrame, pd.DataFrame, list[list[np.ndarray]]]:
        return drawn, arm_changes(drawn.result), *parallel_events(drawn.result)

    def _take(self, found: tuple[DrawnResult, pd.DataFrame, pd.DataFrame, list[list[np.ndarray]]]) -> None:
        self._found = found
        self.show()

    def _clone_clicked(self, key: str, shift: bool) -> None:
        self._store.select(self._store.drawn.members([int(key)]), add=shift)

    def _event_clicked(self, key: str, shift: bool) -> None:
        assert self._found is not None
        event = self._found[2].loc[int(key)]
        on_a, on_b = self._found[3][int(key)]
        self._store.show_evidence(on_a, (event["chromosome"], int(event["start"]), int(event["end"])), on_b)
