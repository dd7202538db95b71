"""The Data tab: open a run or start one, and see what the data are like."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from markupsafe import Markup

from haplolens.cells.run import Run
from haplolens.cells.simulation.demo import demo_run
from haplolens.core.runs.stored import StoredRun
from haplolens_app.cells.data import quality
from haplolens_app.cells.data.samples import Samples
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, facts, tag
from haplolens_app.charts.spec import Chart
from haplolens_app.cohort.view import CohortPanel
from haplolens_app.kinds import kind_of
from haplolens_app.page.parts import grid, place
from haplolens_app.page.session import open_loaded
from haplolens_app.page.store import PageState, Store
from haplolens_app.page.view import View
from haplolens_app.page.wording import notes_html
from haplolens_app.shell.files import Picker
from haplolens_app.shell.starting import Starter

_NOTES_SHOWN = 12
_SECTIONS = ("Cells", "Reference", "Samples")
_WELCOME = (
    ("Count tables", "Reads by bin and cell, as CHISEL, HMMcopy, SIGNALS and other programs write them; AnnData."),
    ("Reads", "A barcoded BAM, or a folder with a BAM for each cell, and a VCF of phased SNPs."),
    ("Extras", "A GC track, and sheets of samples, annotations or measured ploidies."),
    ("Other data", "An amplicon panel's variants and regions; a bulk sample's counts and breakpoints."),
    ("An earlier run", "Click its folder."),
)


class Data(View[PageState]):
    def __init__(self, store: PageState) -> None:
        super().__init__(store)
        self._picker, self._starter = Picker(self, self._picked), Starter(self, self._describe)
        self._about = self.text(self._clicked, styles={"overflow": "auto"})
        self._places = {name: place("2 / 1") for name in _SECTIONS}
        self._section = "Cells"
        right = grid(self._about, self._starter.panel, *self._places.values(), rows="auto 1fr", gap="14px")
        self._single, self._several = right, place("1 / 2")
        self._cohort: CohortPanel | None = None
        self.panel = grid(
            self._picker.panel, right, self._several, columns="340px 1fr", gap="24px", styles={"padding": "14px 16px"}
        )
        self.follow(self._show, "revision", "parts_read")

    def add_inputs(self, paths: list[Path]) -> None:
        self._picker.add(paths)

    def _picked(self) -> None:
        self._starter.choose(self._picker.chosen)
        self._show()

    def _show(self) -> None:
        run, chosen = self.session.run, self._picker.chosen
        self._several.visible = bool(self.session.cohort) and not chosen
        self._single.visible = not self._several.visible
        if self._several.visible:
            self._cohort = self._cohort or CohortPanel(self, lambda: self._picker.tick([]))
            self._several.objects = self._several.objects or [self._cohort.panel]
            self._cohort.show(self.session.cohort)
            return
        for name, holder in self._places.items():
            holder.visible = bool(run and not chosen) and name == self._section
        self._about.styles = self._about.styles | {"max-height": "38vh" if chosen or run else "none"}
        if chosen:
            self._starter.show()
        elif isinstance(self.store, Store):
            self._show_run(self.store)
        else:
            kinds = [tag("tr", tag("td", tag("b", name)), tag("td", text)) for name, text in _WELCOME]
            welcome = (
                tag("h2", "Haplotype-specific copy number from single tumour cells"),
                tag("p", "New here? The demo is a simulated tumour with a genome doubling and a mirrored loss."),
                tag("p", button("Open the demo", "demo", on=True), style="font-size: 1.25em; margin: 0.7em 0 1.2em"),
                tag("h3", "Or pick or drop your own files. They are recognised by content, and stay on this machine."),
                tag("table", *kinds, style="max-width: 60em"),
            )
            self._about.show(tag("div", *welcome, class_="welcome"))

    def _show_run(self, store: Store[StoredRun]) -> None:
        run = store.as_shown()
        figures = kind_of(store.run)
        home = self._places[self._section]
        name = run.path.resolve().name
        if isinstance(run, Run) and not store.holds("counts"):
            self._about.show(tag("h2", name), tag("p", "Reading the counts…", class_="muted"))
            return
        sides = (
            [button(section, section, on=section == self._section) for section in _SECTIONS]
            if isinstance(run, Run)
            else None
        )
        if self._section == "Samples" and isinstance(self.store, State):
            self._describe(name, {}, (), (), beside=sides)
            home.objects = home.objects or [Samples(self, self.store).panel]
        elif self._section == "Reference" and figures.reference is not None:
            values, charts = figures.reference(run)
            select = button("Select the reference cells", "served") if self._served() is not None else None
            self._describe(name, values, (), (), select, beside=sides)
            self._show_reference(charts)
        else:
            self._describe(name, *figures.inputs(run), beside=sides)
            self._show_quality(store, figures.quality(run))

    def _show_quality(self, store: Store[StoredRun], charts: dict[str, Chart]) -> None:
        run, home = store.run, self._places["Cells"]
        if not home.objects and charts:
            self._quality = {name: self.plot(name) for name in charts}
            panels = [plot.panel for plot in self._quality.values()]
            across = min(len(panels), 2) + (len(panels) > 4)
            rows = "1fr " * math.ceil(len(panels) / across)
            home.objects = [grid(*panels, columns="1fr " * across, rows=rows, gap="14px 24px")]
            if isinstance(run, Run):
                self._quality["Noise"].on_lasso(
                    lambda inside, add: store.select(inside(*quality.noise_places(run.finest)), add=add)
                )
        for title, chart in charts.items():
            self._quality[title].show(chart)

    def _show_reference(self, charts: dict[str, Chart]) -> None:
        if not (home := self._places["Reference"]).objects:
            self._tracks = {title: self.plot(title).zoomable("width", pan=True) for title in charts}
            home.objects = [grid(*(plot.panel for plot in self._tracks.values()), rows="1fr 1fr 1fr", gap="8px")]
        for title, chart in charts.items():
            self._tracks[title].show(chart)

    def _served(self) -> np.ndarray | None:
        """The cells that served as the reference."""
        details = self.session.run.automatic.evidence.details if isinstance(self.session.run, Run) else None
        return None if details is None else details.cells

    def _describe(
        self,
        title: str,
        values: Mapping[str, object],
        sources: Sequence[str],
        notes: Sequence[str],
        *more: object,
        beside: Sequence[Markup] | None = None,
    ) -> None:
        warnings = notes_html(notes)[:_NOTES_SHOWN]
        listed = tag("p", "; ".join(sources), class_="muted")
        heading = tag("div", tag("h2", title), *beside or (), class_="line")
        self._about.show(heading, facts(values) if values else None, listed, *warnings, *more)

    def _clicked(self, key: str, shift: bool) -> None:
        if key == "demo":
            self.session.start("Preparing the demo", lambda work: open_loaded(demo_run(work)), self.session.show)
        elif key in _SECTIONS:
            self._section = key
            self._show()
        elif key == "served":
            if isinstance(self.store, Store) and (cells := self._served()) is not None:
                self.store.select(cells)
        elif key == "clear":
            self._picker.choose([])
        else:
            self._starter.clicked(key)
