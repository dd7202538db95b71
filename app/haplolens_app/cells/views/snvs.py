"""The Evolution tab's section on somatic SNVs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.clones.mutations import snvs_on_result
from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import read_snvs
from haplolens.phylogeny.model import SnvSupport
from haplolens.phylogeny.snvs.support import QUICK_PERMUTATIONS
from haplolens_app.cells.figures import snvs
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Chart
from haplolens_app.page.parts import Dropper, grid
from haplolens_app.page.view import View

_ABOUT_SNVS = (
    "Somatic SNVs were not used to build the tree, so they test it. A branch's SNVs are those seen only under it."
)
_COLUMNS = "The table needs chr, pos and either cells (the carriers), or cell, ref_counts and alt_counts."
_PAIRS = ("VAF", "Timing and mirrored events")


class Snvs:
    def __init__(self, view: View[State], on_added: Callable[[], None]) -> None:
        self._store = view.store
        self._pair = _PAIRS[0]
        self._on_added = on_added
        self.support: tuple[DrawnResult, SnvSupport] | None = None  # with the result that it was worked out for
        self._sought: DrawnResult | None = None  # the result for which the run's own SNVs were last looked for
        self._branches = view.text(self._clicked, "column")
        self._plots = [view.plot(f"SNVs, {side}") for side in ("left", "right")]
        dropper = Dropper(view.session, "Drop a table of SNVs here, or click to choose one", self._load, height=32)
        left = grid(self._branches, dropper, rows="1fr auto", gap="6px")
        self.panel = grid(left, *(plot.panel for plot in self._plots), columns="1.5fr 1fr 1fr", gap="20px")

    def show(self) -> None:
        drawn, run = self._store.drawn, self._store.run
        if self.support is not None and self.support[0] is drawn:
            support = self.support[1]
            table = snvs.support_table(support, drawn)
            names = snvs.branch_names(drawn)
            notes = [tag("p", note, class_="muted") for note in (snvs.ABOUT_JOINING, *support.notes)]
            chosen = [str(node) for node in table.index if np.array_equal(drawn.under(node), self._store.cells)]
            listed = table_html(table, [str(node) for node in table.index], chosen, drawn.clone_colours)
            pairs = tag("div", *(button(name, name, on=name == self._pair) for name in _PAIRS), class_="line")
            self._branches.show(pairs, tag("div", listed, *notes, class_="scroll"))
            if self._pair == "VAF":
                charts = snvs.restricted_chart(support, names), snvs.state_chart(support)
            else:
                charts = snvs.timing_chart(support), snvs.mirrored_chart(support)
            for plot, chart in zip(self._plots, charts, strict=True):
                plot.show(chart)
            return
        self._branches.show(tag("p", _ABOUT_SNVS), tag("p", _COLUMNS, class_="muted"))
        for plot, title in zip(self._plots, ("Restricted VAF", "VAF by called state"), strict=True):
            plot.show(Chart.message("Shown once SNVs are loaded", title))
        if self._sought is not drawn:
            self._sought = drawn
            self._place(lambda: run.snvs)

    def _load(self, paths: list[Path]) -> None:
        store, session = self._store, self._store.session

        def dropped() -> pd.DataFrame:
            return pd.concat(map(read_snvs, paths), ignore_index=True)

        def both() -> pd.DataFrame:
            """A site that both tables have in a cell keeps the newer reads."""
            rows = pd.concat([store.run.snvs, dropped()], ignore_index=True)
            return rows.drop_duplicates(["chromosome", "position", "alt", "cell"], keep="last", ignore_index=True)

        def decide(stored: pd.DataFrame | None) -> None:
            if stored is None or store.run.read_only:
                self._place(dropped, keep=not store.run.read_only)
                return
            answers = {"Add to them": both, "Replace them": dropped}
            session.ask(
                f"The run holds {len(stored.drop_duplicates(['chromosome', 'position'])):,} SNVs already.",
                {label: partial(self._place, read, True) for label, read in answers.items()} | {"Cancel": lambda: None},
            )

        store.check_saved()
        session.start("Reading the SNVs", lambda _: store.run.snvs, decide)

    def _place(self, read: Callable[[], pd.DataFrame | None], keep: bool = False) -> None:
        drawn = self._store.drawn

        def work_out(work: Work) -> SnvSupport | None:
            if (rows := read()) is None:
                return None
            support = snvs_on_result(rows, drawn.result, QUICK_PERMUTATIONS, work=work)
            if keep:
                self._store.run.add_snvs(rows)
            return support

        def show(support: SnvSupport | None) -> None:
            if support is not None:
                self.support = drawn, support
                self.show()
                if keep:
                    self._on_added()

        self._store.session.start("Placing SNVs on the tree", work_out, show)

    def _clicked(self, key: str, shift: bool) -> None:
        if key in _PAIRS:
            self._pair = key
            self.show()
        else:
            self._store.select(self._store.drawn.under(int(key)), add=shift)
