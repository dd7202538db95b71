"""The side of Explore for what users bring: lists of cells, regions, and their annotations' colours and order."""

from pathlib import Path
from typing import Any

import numpy as np

from haplolens.cells.creation import run_subset
from haplolens.cells.curation.display import colour_of, read_regions
from haplolens.cells.curation.selections import cells_meant, find_cells, kept_selections, with_selection
from haplolens.core.errors import InputError, listing
from haplolens.plot.colours import CATEGORIES
from haplolens_app.cells.figures.strips import is_shaded, strip_of
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, classes, swatch, tag
from haplolens_app.charts.words import label_of, plural
from haplolens_app.page.files import destination
from haplolens_app.page.parts import Dropper, Field, grid
from haplolens_app.page.store import NOTHING
from haplolens_app.page.view import View

_REGIONS_LISTED = 200
_ANALYSING = "Analysing the selection"


class Lists:
    def __init__(self, view: View[State]) -> None:
        self._store, session = view.store, view.session
        self._region, self._column, self._value = -1, "sample", ""
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        sought = Field(
            session, "Select cells", self._select, placeholder="pasted names, or MYC >= 8 and noise < 0.1", **wide
        )
        self._name = Field(session, "Keep the selection as", self._keep, placeholder="a name, then Enter", **wide)
        alone = Field(session, "Analyse it alone, as the run", self._analyse, placeholder="a name, then Enter", **wide)
        self._colour = Field(session, "Colour of the chosen value", self._recolour, placeholder="#rrggbb", **wide)
        self._kept = view.text(self._kept_clicked)
        self._regions, self._values = (
            view.text(self._region_clicked, "column"),
            view.text(self._value_clicked, "column"),
        )
        dropper = Dropper(session, "Drop a BED file of regions here, or click to choose one", self._load, height=32)
        parts = sought, self._name, self._kept, alone, dropper, self._regions, self._values, self._colour
        self.panel = grid(
            *parts, rows="auto auto auto auto auto 1fr 1.3fr auto", gap="9px", styles={"padding": "6px 0"}
        )
        view.follow(self._show_kept, "drawn")
        view.follow(self._show_regions, "drawn")
        view.follow(self._show_values, "drawn")

    def _select(self, text: str) -> None:
        cells, unknown = find_cells(self._store.drawn.result, [text.strip()])
        if not len(cells) and text.strip():
            cells_meant(self._store.drawn.result, [text.strip()])  # raises the error that says why
        self._store.select(cells)
        if unknown:
            self._store.session.tell(
                f"{len(unknown):,} of these names are not in this run: {listing(unknown)}.", "note"
            )

    def _save(self, name: str, cells: np.ndarray) -> None:
        store = self._store
        store.check_saved()
        design = with_selection(store.run.design, store.drawn.result, name, cells)
        store.change("Saving the selection", lambda _: store.run.describe_cells(design), lambda: self._name.write(""))

    def _selection(self) -> np.ndarray:
        if not len(self._store.cells):
            raise InputError("No cell is selected", remedy="Select some first.")
        return self._store.cells

    def _keep(self, name: str) -> None:
        self._save(name.strip(), self._selection())

    def _analyse(self, name: str) -> None:
        store = self._store
        session = self._store.session
        cells = self._selection()
        store.check_saved()
        output = destination(session.data_folder, name)
        if output.exists() or session.is_queued(_ANALYSING):
            raise InputError(f"{output.name} exists already, or is being made", remedy="Choose another name, or wait.")
        session.start(_ANALYSING, lambda work: run_subset(store.run, cells, output, work), session.show)

    def _show_kept(self) -> None:
        buttons = [
            tag(
                "span",
                button(name, f"select {name}", "Select these cells"),
                button("✕", f"forget {name}", "Forget them"),
            )
            for name in kept_selections(self._store.drawn.result)
        ]
        self._kept.show(tag("div", *buttons, class_="line") if buttons else None)

    def _kept_clicked(self, key: str, shift: bool) -> None:
        verb, _, name = key.partition(" ")
        if verb == "select":
            self._store.select(cells_meant(self._store.drawn.result, [name]), add=shift)
        else:
            answers = {"Forget it": lambda: self._save(name, NOTHING), "Cancel": lambda: None}
            self._store.session.ask(f"Forget the selection {name}?", answers)

    def _load(self, paths: list[Path]) -> None:
        bins = self._store.drawn.result.bins
        regions = list(self._store.run.display.regions)
        beyond = 0
        for path in paths:
            read, left_out = read_regions(path, bins)
            regions, beyond = regions + read, beyond + left_out
        self._region = -1
        self._store.change_display(regions=list(dict.fromkeys(regions)))
        if beyond:
            self._store.session.tell(f"Left out: {plural(beyond, 'region')} beyond this run's chromosomes.", "note")

    def _show_regions(self) -> None:
        regions = self._store.drawn.display.regions
        if not regions:
            self._regions.show(tag("p", "Your regions are drawn above the cytobands, and listed here.", class_="muted"))
            return
        first = max(self._region, 0) // _REGIONS_LISTED * _REGIONS_LISTED
        items = [
            tag(
                "div",
                tag("b", name),
                f" {on}:{start:,}-{end:,}",
                data_key=index,
                class_=classes("item clipped", on=index == self._region),
            )
            for index, (on, start, end, name) in enumerate(regions[first : first + _REGIONS_LISTED], first)
        ]
        tools = [button(word, word, repeats=True) for word in ("Previous", "Next")] + [button("Remove all", "remove")]
        heading = tag("div", tag("h3", plural(len(regions), "region")), *tools, class_="line")
        self._regions.show(heading, tag("div", *items, class_="scroll follow"))

    def _region_clicked(self, key: str, shift: bool) -> None:
        store, regions = self._store, self._store.drawn.display.regions
        if key == "remove":
            answers = {"Remove them": lambda: store.change_display(regions=[]), "Cancel": lambda: None}
            store.session.ask(f"Remove {plural(len(regions), 'region')} from this run?", answers)
            return
        steps = {"Previous": max(self._region, 0) - 1, "Next": self._region + 1}
        self._region = (steps[key] if key in steps else int(key)) % len(regions)
        scene = store.scene.around(store.drawn, regions[self._region][:3])
        store.param.update(genome=scene.genome, bins=scene.bins, sought="")
        self._show_regions()

    def _show_values(self) -> None:
        drawn = self._store.drawn
        columns = [name for name in ("sample", *drawn.annotations) if not is_shaded(drawn, name)]
        self._column = self._column if self._column in columns else "sample"
        strip = strip_of(drawn, self._column, "")
        self._value = self._value if self._value in strip.names else next(iter(strip.names), "")
        tabs = [button(label_of(name), f"column {name}", on=name == self._column) for name in columns]
        items = [
            tag(
                "div",
                swatch(colour),
                tag("span", name, style="flex: 1"),
                button("↑", f"up {name}", f"Move {name} up"),
                data_key=f"value {name}",
                class_=classes("item line", on=name == self._value),
                style="padding-block: 2px",
            )
            for name, colour in list(zip(strip.names, strip.colours, strict=True))[:_REGIONS_LISTED]
        ]
        offered = [tag("span", swatch(colour), data_key=f"colour {colour}", title=colour) for colour in CATEGORIES]
        self._values.show(
            tag("div", tag("h3", "Colours and order"), *tabs, class_="line"),
            tag("div", *items, class_="scroll"),
            tag("div", *offered, class_="line", style="gap: 0"),
        )

    def _value_clicked(self, key: str, shift: bool) -> None:
        verb, _, name = key.partition(" ")
        if verb == "colour":
            self._recolour(name)
        elif verb == "up":
            order = list(self._store.drawn.values_of(self._column)[1])
            place = order.index(name)
            order.insert(max(place - 1, 0), order.pop(place))
            self._store.change_display(orders=self._store.run.display.orders | {self._column: order})
        else:
            self._column, self._value = (name, "") if verb == "column" else (self._column, name)
            self._show_values()

    def _recolour(self, text: str) -> None:
        colours = self._store.run.display.colours
        chosen = colours.get(self._column, {}) | {self._value: colour_of(text)}
        self._store.change_display(colours=colours | {self._column: chosen})
