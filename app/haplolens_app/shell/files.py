"""The file picker, which never leaves the data folder."""

from collections.abc import Callable
from pathlib import Path

from haplolens.core.runs.folder import RunFolder, is_run
from haplolens.kinds import inputs_in
from haplolens_app.charts.markup import button, classes, tag
from haplolens_app.charts.spec import compact
from haplolens_app.page.files import confined, entries
from haplolens_app.page.parts import Dropper, grid
from haplolens_app.page.store import PageState
from haplolens_app.page.view import View

_LISTED = 500


class Picker:
    """Opens runs, and collects input files; `on_change` hears of every change to `chosen`."""

    def __init__(self, view: View[PageState], on_change: Callable[[], None]) -> None:
        self._session, self._on_change = view.session, on_change
        self._root = self._folder = view.session.data_folder
        self.chosen: list[Path] = []
        self._list = view.text(self._clicked, "column")
        dropper = Dropper(view.session, "Drop files here, or click to choose", self.add, height=64)
        self.panel = grid(self._list, dropper, rows="1fr auto", gap="10px")
        view.follow(self._show, "tab")

    def _show(self) -> None:
        inside = self._folder.relative_to(self._root)
        crumbs = [button(self._root.name or "/", "enter .", str(self._root))]
        crumbs += [button(part, f"enter {Path(*inside.parts[: i + 1])}") for i, part in enumerate(inside.parts)]
        found = entries(self._root, self._folder)
        rows = [self._row(path) for path in found[:_LISTED]]
        more = f"{len(found) - _LISTED:,} more are not listed." if len(found) > _LISTED else "" if found else "Empty."
        has_reads = any(path.suffix in (".bam", ".cram") for path in found)
        if has_reads or (inside.parts and found):
            label = "Use all BAMs here" if has_reads else "Use this folder"
            crumbs.append(button(label, f"pick {inside}", on=self._folder in self.chosen))
        listed = tag(
            "div", tag("table", *rows), tag("p", more, class_="muted"), class_="scroll", style="margin-top: 6px"
        )
        self._list.show(
            tag("h3", "Open a run, tick several, or pick inputs"), tag("div", *crumbs, class_="line"), listed
        )

    def _row(self, path: Path) -> object:
        if path.is_dir():
            verb, mark, about = ("open", "", "open run") if _is_run(path) else ("enter", "▸", "folder")
        else:
            verb = "pick"
            mark = "☑" if path.resolve() in self.chosen else "☐"
            about = f"{compact(path.stat().st_size)}B"
        name = tag("b", path.name) if verb == "open" else path.name
        first = tag("td", mark, style="width: 1em")
        if verb == "open":
            mark = "☑" if path.resolve() in self._session.cohort else "☐"
            key = f"tick {path.relative_to(self._root)}"
            hint = f"Compare {path.name} with other runs"
            first = tag("td", mark, style="width: 1em", data_key=key, title=hint, tabindex=0)
        cells = (
            first,
            tag("td", name, title=path.name),
            tag("td", about, class_="number muted"),
        )
        return tag(
            "tr", *cells, data_key=f"{verb} {path.relative_to(self._root)}", tabindex=0, class_=classes(on=mark == "☑")
        )

    def _clicked(self, key: str, shift: bool) -> None:
        verb, _, name = key.partition(" ")
        path = confined(self._root, name)
        if verb == "open" and not _only_counted(path):
            self._session.open(path)
        elif verb == "tick":
            ticked = self._session.cohort
            self.tick([other for other in ticked if other != path] if path in ticked else [*ticked, path])
        elif verb == "enter":
            entries(self._root, path)  # stays here if it cannot be listed
            self._folder = path
            self._show()
        elif path in self.chosen:
            self.choose([other for other in self.chosen if other != path])
        else:
            is_folder = path.is_dir() and not is_run(path)
            self.add([confined(self._root, file) for file in inputs_in(path)] if is_folder else [path])

    def add(self, paths: list[Path]) -> None:
        self.choose(list(dict.fromkeys([*self.chosen, *paths])))

    def tick(self, runs: list[Path]) -> None:
        """Make these runs the cohort. It takes the place of any chosen inputs."""
        self._session.cohort = runs
        self.choose([])

    def choose(self, paths: list[Path]) -> None:
        self.chosen = paths
        self._show()
        self._on_change()


def _only_counted(path: Path) -> bool:
    """Such a run is an input, like a count table."""
    folder = RunFolder.open(path)
    return folder.kind == "cells" and not folder.has("calls")


def _is_run(path: Path) -> bool:
    try:
        return is_run(path)
    except OSError:
        return False
