"""The Data tab: open a run or start one, and see what the data are like."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import count
from pathlib import Path

import numpy as np
from markupsafe import Markup

from haplolens.cells.creation import create_run, run_with
from haplolens.cells.demo import demo_run
from haplolens.cells.loading import Loaded, load
from haplolens.cells.run import Run
from haplolens.cells.settings import Settings
from haplolens.core.advice import advise
from haplolens.core.errors import InputError
from haplolens.core.runs.folder import is_run
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.reads.formats.inputs import sort_inputs
from haplolens_app.cells.figures import quality
from haplolens_app.charts.markup import button, facts, tag
from haplolens_app.charts.spec import Chart
from haplolens_app.kinds import kind_of
from haplolens_app.page.files import confined
from haplolens_app.page.parts import Field, action, grid, place, row
from haplolens_app.page.session import open_loaded
from haplolens_app.page.store import PageState, Store
from haplolens_app.page.view import View
from haplolens_app.shell.files import Picker
from haplolens_app.shell.settings import SettingsForm

# Larger inputs take a while to read, so they wait for a click: more files are usually still to be picked.
READ_AT_ONCE_BYTES = 100 * 2**20
_NOTES_SHOWN = 12
_READING, _RUNNING = "Reading the input", "Running"
_WELCOME = (
    ("Count tables", "CHISEL's rdr.tsv and baf.tsv, combo.tsv or calls.tsv; HMMcopy or SIGNALS tables; AnnData."),
    ("Reads", "A barcoded BAM, or a folder with a BAM for each cell, and a VCF of phased SNPs."),
    ("Extras", "A GC track, and sheets of samples, annotations or measured ploidies."),
    ("An earlier run", "Click its folder. Amplicon and bulk runs, made on the command line, open here too."),
)


class Data(View[PageState]):
    def __init__(self, store: PageState) -> None:
        super().__init__(store)
        self._picker = Picker(self, self._picked)
        self._read: tuple[list[Path], Loaded | InputError] | None = None
        self._about = self.text(self._clicked, styles={"overflow": "auto"})
        self._new, self._open, self._reference = place("2 / 1"), place("2 / 1"), place("2 / 1")
        self._of_reference = False
        right = grid(self._about, self._new, self._open, self._reference, rows="auto 1fr", gap="14px")
        self.panel = grid(self._picker.panel, right, columns="340px 1fr", gap="24px", styles={"padding": "14px 16px"})
        self.follow(self._show, "revision", "parts_read")

    def _show(self) -> None:
        run, chosen = self.session.run, self._picker.chosen
        self._new.visible, of_run = bool(chosen), bool(run and not chosen)
        self._open.visible, self._reference.visible = of_run and not self._of_reference, of_run and self._of_reference
        self._about.styles = self._about.styles | {"max-height": "38vh" if chosen or run else "none"}
        if chosen:
            self._show_inputs(chosen)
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
        run, figures = store.run, kind_of(store.run)
        if isinstance(run, Run) and not store.holds("counts"):
            self._about.show(tag("h2", run.path.resolve().name), tag("p", "Reading the counts…", class_="muted"))
            return
        name, (values, sources, notes) = run.path.resolve().name, figures.inputs(run)
        sides = None
        if figures.reference is not None:
            sides = [
                button("Cells", "cells", on=not self._of_reference),
                button("Reference", "reference", on=self._of_reference),
            ]
            if self._of_reference:
                self._show_reference(name, sides, *figures.reference(run))
                return
        self._describe(name, values, sources, notes, beside=sides)
        charts = figures.quality(run)
        if not self._open.objects and charts:
            self._quality = {name: self.plot(name) for name in charts}
            panels = [plot.panel for plot in self._quality.values()]
            rows = " ".join(["1fr"] * -(-len(panels) // 2))
            self._open.objects = [grid(*panels, columns="1fr 1fr" if panels[1:] else "1fr", rows=rows, gap="14px 24px")]
            if isinstance(run, Run):
                self._quality["Noise"].on_lasso(
                    lambda inside, add: store.select(inside(*quality.noise_places(run.result)), add=add)
                )
        for title, chart in charts.items():
            self._quality[title].show(chart)

    def _show_reference(
        self, name: str, sides: list[Markup], values: Mapping[str, object], charts: dict[str, Chart]
    ) -> None:
        select = button("Select the reference cells", "served") if self._served() is not None else None
        self._describe(name, values, (), (), select, beside=sides)
        if not self._reference.objects:
            self._tracks = {title: self.plot(title).zoomable("width", pan=True) for title in charts}
            self._reference.objects = [
                grid(*(plot.panel for plot in self._tracks.values()), rows="1fr 1fr 1fr", gap="8px")
            ]
        for title, chart in charts.items():
            self._tracks[title].show(chart)

    def _served(self) -> np.ndarray | None:
        """The cells that served as the reference."""
        details = self.session.run.result.evidence.details if isinstance(self.session.run, Run) else None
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
        warnings = [tag("div", note, class_="warning") for note in notes[:_NOTES_SHOWN]]
        listed = tag("p", "; ".join(sources), class_="muted")
        heading = tag("div", tag("h2", title), *beside or (), class_="line")
        self._about.show(heading, facts(values) if values else None, listed, *warnings, *more)

    def _has_reads(self) -> bool:
        """Whether the inputs include reads. A sheet of BAMs may not lead out of the data folder either."""
        files = sort_inputs([path for path in self._picker.chosen if not is_run(path)])[0].files
        for file in files:
            confined(self.session.data_folder, file.path)
        return bool(files)

    def _picked(self) -> None:
        chosen = self._picker.chosen
        self._show()
        if chosen and not self._has_reads() and sum(path.stat().st_size for path in chosen) <= READ_AT_ONCE_BYTES:
            self._load()

    def _load(self) -> None:
        chosen = self._picker.chosen

        def read(work: Work) -> Loaded | InputError:
            try:
                return load(chosen, work)
            except InputError as error:
                return error

        def show(outcome: Loaded | InputError) -> None:
            self._read = chosen, outcome
            # Files may have been picked meanwhile.
            self._show() if chosen == self._picker.chosen else self._picked()

        if not self.session.is_queued(_READING):
            self.session.start(_READING, read, show)

    def _show_inputs(self, chosen: list[Path]) -> None:
        if not self._new.objects:
            self._form = SettingsForm(self.session, Settings, self._run, width=160)
            root = self.session.data_folder
            name = next(name for number in count(1) if not (root / (name := f"run-{number}")).exists())
            self._name, self._knee = Field(self.session, "Save as", text=name, width=160), self.plot("Input reads")
            start = row(self._name, action(self.session, "Run", self._run, variant="contained"))
            settings = row(*self._form.widgets.values(), styles={"gap": "14px 8px"})
            self._new.objects = [grid(settings, start, self._knee.panel, rows="auto auto 1fr", gap="16px")]
        outcome = self._read[1] if self._read is not None and self._read[0] == chosen else None
        clear, names = button("Clear the choice", "clear"), [path.name for path in chosen]
        if isinstance(outcome, Loaded):
            counts = outcome.counts
            advice, notes = (
                tag("p", advise(counts).reason) if counts.reads.any() else None,
                counts.notes + outcome.notes,
            )
            self._describe("Recognised", quality.count_facts(counts), counts.sources, notes, advice, clear)
            self._knee.show(quality.knee_chart(counts, None))
            return
        check = None if outcome or self._has_reads() else button("Read and check", "check", on=True)
        tools = tag("div", check, clear, class_="line")
        self._describe("New analysis", {}, names, [str(outcome)] if outcome else [], tools)
        self._knee.show(Chart.message(""))

    def _clicked(self, key: str, shift: bool) -> None:
        if key == "demo":
            self.session.start("Preparing the demo", lambda work: open_loaded(demo_run(work)), self.session.show)
        elif key == "check":
            self._load()
        elif key in ("cells", "reference"):
            self._of_reference = key == "reference"
            self._show()
        elif key == "served":
            if isinstance(self.store, Store) and (cells := self._served()) is not None:
                self.store.select(cells)
        else:
            self._read = None
            self._picker.choose([])

    def _run(self) -> None:
        chosen, settings = self._picker.chosen, asdict(self._form.read())
        output = confined(self.session.data_folder, self._name.text.strip())
        if output == self.session.data_folder or (is_run(output) and output not in chosen):
            raise InputError(f"{output.name} exists already", remedy="Save the run under another name.")
        self._has_reads()
        loaded = self._read[1] if self._read is not None and self._read[0] == chosen else None

        def run(work: Work) -> Run:
            if isinstance(loaded, Loaded):
                made = create_run(output, loaded, settings, work)
            else:
                made = run_with(chosen, output, settings, work)
            made.load()
            return made

        def show(made: Run) -> None:
            self.session.show(made)
            if made.notes_on_edits:
                self.session.tell(" ".join(made.notes_on_edits), "error")

        if self.session.is_queued(_RUNNING):
            raise InputError("An analysis is running already", remedy="Wait for it, or cancel it.")
        self.session.start(_RUNNING, run, show)
