"""The tabs of a bulk run."""

from collections.abc import Callable
from functools import partial

import numpy as np
import param

from haplolens.bulk.run import BulkRun
from haplolens.core.work import Work
from haplolens_app.bulk import report as sheets
from haplolens_app.bulk.figures import BulkPlotter
from haplolens_app.charts.markup import button, table_html, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.charts.words import plural
from haplolens_app.page.edit_log import EditLog
from haplolens_app.page.parts import Field, grid, row
from haplolens_app.page.session import Session
from haplolens_app.page.store import Store
from haplolens_app.page.view import View
from haplolens_app.page.window import shared_range
from haplolens_app.snapshot import Snapshot

NARROWEST_WINDOW = 10.0  # megabases, around a gene or a breakpoint
_HINT = "Scroll to zoom, drag to select, double-click to zoom out."
_ABOUT_PLOIDY = (
    "Dashed lines are whole copy numbers, and colours are chromosomes. In a good solution the clouds sit on crossings, "
    "and odd numbers are used. Click a row to set it beside the chosen one."
)


class State(Store[BulkRun]):
    window = param.Parameter(doc="The stretch of the genome in view.")
    sought = param.String()
    breakpoint = param.Integer(-1)
    rival = param.Parameter(doc="The landmarks of the solution that is shown beside the chosen one.")

    BOOKMARKED = ("window", "sought", "breakpoint", "rival")

    def __init__(self, session: Session, run: BulkRun) -> None:
        super().__init__(session, run)
        self.plotter = BulkPlotter(run.sample)

    def snapshot(self) -> Snapshot:
        return super().snapshot() | ({"overlay": self.overlay} if self.tab == "Single cells" else {})

    def restore(self, view: Snapshot) -> None:
        self.overlay = view.get("overlay", self.overlay)
        super().restore(view)

    def go_to(self, text: str) -> None:
        """Zoom to a gene, band, chromosome or range; with no text, out to the genome."""
        if not text.strip():
            self.param.update(window=None, sought="")
            return
        ruler = self.plotter.ruler
        region = self.plotter.annotation.find(text, ruler.bins)
        self.param.update(window=list(ruler.around(region, NARROWEST_WINDOW)), sought=text.strip())

    def show_breakpoint(self, index: int) -> None:
        low, high = self.plotter.ends[:, index]
        margin = max(0.15 * (high - low), NARROWEST_WINDOW / 2)
        window = [max(0.0, float(low - margin)), min(self.plotter.ruler.whole[1], float(high + margin))]
        self.param.update(breakpoint=index, window=window, sought="")


class Explore(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        genome = shared_range(self, "window", store.plotter.ruler.whole)
        names = ("Breakpoints", "Raw copies", "Clone 1", "Clone 2", "Ideogram")
        self._tracks = {
            name: self.plot(name, caption=name != "Ideogram", x_range=genome, size=(1000, 200)) for name in names
        }
        for plot in self._tracks.values():
            plot.zoomable("width").on_box(self._boxed, "width")
        self._tracks["Breakpoints"].on_tap(self._arc_tapped)
        self._tracks["Ideogram"].on_resize(self._show_tracks)
        self._selection, self._joins = (
            self.text(lambda *_: store.select(bins=())),
            self.text(self._join_clicked, "column"),
        )
        tools = row(Field(self.session, "Go to", store.go_to, placeholder="TP53, 8q24, 17", width=190), self._selection)
        panels = [plot.panel for plot in self._tracks.values()]
        padding = {"padding": "14px 16px 8px"}
        if store.plotter.ends.size:
            tracks = grid(tools, *panels, rows="auto 1.1fr 2.2fr 1.1fr 1.1fr 84px", gap="6px")
            self.panel = grid(tracks, self._joins, columns="1fr 370px", gap="20px", styles=padding)
        else:
            self.panel = grid(tools, *panels[1:], rows="auto 2.2fr 1.1fr 1.1fr 84px", gap="6px", styles=padding)
        self.keys["Escape"] = lambda: store.select(bins=())
        self.follow(self._show_tracks, "revision", "window", "sought", "bins", "breakpoint")
        self.follow(self._show_selection, "revision", "bins")
        self.follow(self._show_joins, "revision", "breakpoint")

    def _show_tracks(self) -> None:
        store = self.store
        charts = sheets.genome_charts(store.run, store.plotter, store.snapshot(), self._tracks["Ideogram"].size[0])
        for name, chart in charts.items():
            self._tracks[name].show(chart)

    def _show_selection(self) -> None:
        copies = self.store.run.solution.copies
        if not len(chosen := self.store.bins[self.store.bins < len(copies)]):
            self._selection.show(tag("span", _HINT, class_="muted"))
            return
        states, counts = np.unique(copies[chosen].reshape(-1, 4), axis=0, return_counts=True)
        about = "{} selected, mostly {}+{} in clone 1 and {}+{} in clone 2"
        about = about.format(plural(len(chosen), "segment"), *states[counts.argmax()])
        self._selection.show(tag("div", tag("span", about), button("Clear", "clear"), class_="line"))

    def _show_joins(self) -> None:
        table = self.store.plotter.breakpoint_table(self.store.run.solution)
        table = table[["From", "To"]].assign(Copies=table["Clone 1"].astype(str) + ", " + table["Clone 2"].astype(str))
        listed = table_html(table, list(map(str, table.index)), [str(self.store.breakpoint)])
        self._joins.show(
            tag("h3", "Breakpoints, with copies in clones 1 and 2"), tag("div", listed, class_="scroll follow small")
        )

    def _boxed(self, left: float, right: float, bottom: float, top: float, add: bool) -> None:
        self.store.select(bins=self.store.plotter.ruler.between(left, right), add=add)

    def _arc_tapped(self, x: float, y: float, add: bool) -> None:
        plotter = self.store.plotter
        apexes = plotter.apexes(sheets.window_of(plotter, self.store.snapshot()))
        nearest = self._tracks["Breakpoints"].nearest(*apexes, x, y)
        self.store.breakpoint = -1 if nearest is None else nearest

    def _join_clicked(self, key: str, shift: bool) -> None:
        self.store.show_breakpoint(int(key))

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        store = self.store
        return {
            "Copy number along the genome": partial(sheets.genome_sheet, store.run, store.plotter, store.snapshot())
        }


class Ploidy(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._table, self._use = self.text(self._row_clicked, "column"), self.text(self._choose)
        self._note = Field(self.session, "Note for the log (optional)", sizing_mode="stretch_width")
        self._sides = [(self.plot(name), self.plot(f"{name}, genome", caption=False)) for name in ("In force", "Rival")]
        log = EditLog(self).panel
        left = grid(self._table, self._note, self._use, log, rows="2.4fr auto auto 1fr", gap="12px")
        sides = [grid(depths.panel, genome.panel, rows="2.3fr 1fr", gap="6px") for depths, genome in self._sides]
        self.panel = grid(left, *sides, columns="380px 1fr 1fr", gap="20px", styles={"padding": "12px 16px"})
        for side, (depths, genome) in enumerate(self._sides):
            depths.zoomable().on_lasso(partial(self._lassoed, side))
            genome.on_box(
                lambda low, high, _, __, add: store.select(bins=store.plotter.ruler.between(low, high), add=add),
                "width",
            )
        self.keys["Escape"] = lambda: store.select(bins=())
        self.follow(self._show, "revision", "rival", "bins")

    @property
    def _shown(self) -> tuple[int, int]:
        return self.store.run.chosen, sheets.rival_of(self.store.run, self.store.rival)

    def _show(self) -> None:
        run, (chosen, rival) = self.store.run, self._shown
        for index, plots in zip((chosen, rival), self._sides, strict=True):
            for plot, chart in zip(
                plots, sheets.ploidy_charts(run, self.store.plotter, index, self.store.bins), strict=True
            ):
                plot.show(chart)
        table = sheets.solution_table(run)
        listed = tag("div", table_html(table, list(map(str, table.index)), [str(rival)]), class_="scroll")
        self._table.show(tag("h3", "Solutions"), tag("p", _ABOUT_PLOIDY, class_="muted"), listed)
        self._use.show(
            button(f"Use solution {rival + 1}", str(rival), on=True, disabled=run.read_only or rival == chosen)
        )

    def _row_clicked(self, key: str, shift: bool) -> None:
        self.store.rival = list(self.store.run.result.solutions[int(key)].landmarks)

    def _lassoed(self, side: int, inside: Callable[[np.ndarray, np.ndarray], np.ndarray], add: bool) -> None:
        solution = self.store.run.result.solutions[self._shown[side]]
        self.store.select(bins=inside(*self.store.plotter.ploidy_places(solution)), add=add)

    def _choose(self, key: str, shift: bool) -> None:
        run, note, index = self.store.run, self._note.text.strip(), int(key)
        solution = run.result.solutions[index]

        def choose(_: Work) -> None:
            if run.solution is not solution:
                run.choose(solution, note)

        self._note.write("")
        self.store.change("Choosing the solution", choose, refused=lambda: self._note.write(note))

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        store = self.store
        both = partial(sheets.ploidy_sheet, store.run, store.plotter, store.snapshot())
        return {"Solutions side by side": both} | super().figures()
