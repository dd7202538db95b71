"""The Data tab's form that starts a run of any kind from the files that were picked."""

from collections.abc import Callable
from pathlib import Path

from haplolens.amplicon.model import AmpliconSettings, VariantFilters
from haplolens.bulk.model import BulkSettings
from haplolens.cells.loading import Extras, Loaded, load
from haplolens.cells.settings import Settings
from haplolens.core.advice import advise
from haplolens.core.errors import InputError
from haplolens.core.runs.folder import is_run
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.kinds import kind_of_inputs
from haplolens.reads.formats.inputs import sort_inputs
from haplolens_app.cells.data import quality
from haplolens_app.cells.data.form import CellsForm
from haplolens_app.charts.markup import button, tag
from haplolens_app.page.files import confined, destination, free_name
from haplolens_app.page.form import SettingsForm
from haplolens_app.page.parts import Field, action, grid, place, row
from haplolens_app.page.store import PageState
from haplolens_app.page.view import View
from haplolens_app.shell.launch import Launch

# Larger inputs take a while to read, so they wait for a click: more files are usually still to be picked.
READ_AT_ONCE_BYTES = 100 * 2**20
_READING, _RUNNING = "Reading the input", "Running"
_KINDS = {
    "cells": ("Single-cell genomes", Settings),
    "amplicon": ("Amplicon panel", AmpliconSettings),
    "bulk": ("Bulk sample", BulkSettings),
}
# What a file may be that its content does not tell, by the command's flag.
_ROLES = {
    "cells": {"normal": "Matched normal", "normal_cells": "Normal cells", "genes": "Genes"},
    "amplicon": {"weights": "Weights", "normal_cells": "Normal cells", "whitelist": "Whitelist"},
    "bulk": {"normal": "Matched normal", "track": "GC track"},
}
_MOST_WITH_ROLES = 8
Describe = Callable[..., None]  # title, figures, files, warnings, and further HTML


class Starter:
    def __init__(self, view: View[PageState], describe: Describe) -> None:
        self._view, self._session, self._describe = view, view.session, describe
        self.panel = place("2 / 1")
        self.chosen = list[Path]()
        self._kind = "cells"
        self._kind_was_chosen, self._roles = False, dict[str, Path]()
        self._read: tuple[object, Loaded | InputError] | None = None  # with the choice that it is of
        self._forms: dict[str, SettingsForm] = {}
        self._filters: SettingsForm | None = None

    def choose(self, paths: list[Path]) -> None:
        self.chosen, self._kind_was_chosen = paths, self._kind_was_chosen and bool(paths)
        self._kind = self._kind if self._kind_was_chosen else kind_of_inputs(paths)
        self._roles = {role: path for role, path in self._roles.items() if path in paths and role in _ROLES[self._kind]}
        self.show()
        small = not any(map(Path.is_dir, paths)) or all(map(is_run, paths))
        small = small and sum(path.stat().st_size for path in paths) <= READ_AT_ONCE_BYTES
        if paths and self._kind == "cells" and not self._has_reads() and small:
            self._load()

    def clicked(self, key: str) -> None:
        if key == "check":
            self._load()
        elif key in _KINDS:
            self._kind, self._kind_was_chosen = key, True
            self.choose(self.chosen)
        elif key.startswith("role "):
            _, role, name = key.split(" ", 2)
            others = {role: path for role, path in self._roles.items() if path != Path(name)}
            self._roles = others if self._roles.get(role) == Path(name) else others | {role: Path(name)}
            self.choose(self.chosen)

    def _choice(self) -> tuple[list[Path], dict[str, Path]]:
        """The files that are recognised by content, and those that were named for what they are."""
        return [path for path in self.chosen if path not in self._roles.values()], dict(self._roles)

    def _role_table(self) -> object:
        if not 1 < len(self.chosen) <= _MOST_WITH_ROLES:
            return None
        rows = []
        for path in self.chosen:
            roles = _ROLES[self._kind].items()
            buttons = [button(label, f"role {role} {path}", on=self._roles.get(role) == path) for role, label in roles]
            rows.append(tag("div", tag("span", path.name, style="min-width: 14em"), *buttons, class_="line"))
        about = tag("p", "Files are recognised by their content. If one is any of these, say so:", class_="muted")
        return tag("div", about, *rows, style="display: grid; gap: 2px; margin-bottom: 0.6em")

    def _has_reads(self) -> bool:
        """Whether the inputs include reads. A folder or a sheet of BAMs may not lead out of the data folder either."""
        files = sort_inputs([path for path in self.chosen if not is_run(path)])[0].files
        inside = (file for path in self.chosen if path.is_dir() and not is_run(path) for file in path.glob("**/*"))
        for path in (*(file.path for file in files), *inside):
            confined(self._session.data_folder, path)
        return bool(files)

    def _load(self) -> None:
        choice = self._choice()
        self._has_reads()

        def read(work: Work) -> Loaded | InputError:
            try:
                return load(choice[0], work, extras=Extras(**choice[1]))
            except InputError as error:
                return error

        def show(outcome: Loaded | InputError) -> None:
            self._read = choice, outcome
            self.show() if choice == self._choice() else self.choose(self.chosen)  # more may have been picked meanwhile

        if not self._session.is_queued(_READING):
            self._session.start(_READING, read, show)

    def _outcome(self) -> Loaded | InputError | None:
        return self._read[1] if self._kind == "cells" and self._read and self._read[0] == self._choice() else None

    def _has_filters(self) -> bool:
        return self._kind == "amplicon" and any(path.suffix == ".h5" for path in self.chosen)

    def _show_form(self) -> None:
        session = self._session
        if not self.panel.objects:
            name = free_name(session.data_folder)
            self._name = Field(session, "Save as", text=name, width=160)
            self._sample = Field(session, "Sample", placeholder="if the table has several", width=190)
            self._settings = grid(rows="auto auto", styles={"overflow": "hidden auto", "align-content": "start"})
            start = row(self._sample, self._name, action(session, "Run", self._run, variant="contained"))
            start.styles = start.styles | {"padding-top": "6px"}
            self.panel.objects = [grid(start, self._settings, rows="auto 1fr", gap="14px")]
        if self._kind not in self._forms:
            self._forms[self._kind] = (
                CellsForm(session, self._run)
                if self._kind == "cells"
                else SettingsForm(session, _KINDS[self._kind][1], self._run)
            )
        panels, outcome = [self._forms[self._kind].panel], self._outcome()
        if isinstance(form := self._forms[self._kind], CellsForm):
            form.describe(outcome.counts if isinstance(outcome, Loaded) else None)
        if self._has_filters():
            self._filters = self._filters or SettingsForm(session, VariantFilters, self._run)
            panels.append(self._filters.panel)
        if self._settings.objects != panels:
            self._settings.objects = panels
        self._sample.visible = self._kind == "bulk"

    def show(self) -> None:
        self.panel.visible = bool(self.chosen)
        if not self.chosen:
            return
        self._show_form()
        outcome, clear = self._outcome(), button("Clear the choice", "clear")
        kinds = [button(label, kind, on=kind == self._kind) for kind, (label, _) in _KINDS.items()]
        if isinstance(outcome, Loaded):
            counts = outcome.counts
            advice = tag("p", advise(counts).reason) if counts.reads.any() else None
            notes = counts.notes + outcome.notes
            self._describe(
                "Recognised",
                quality.count_facts(counts),
                counts.sources,
                notes,
                advice,
                self._role_table(),
                clear,
                beside=kinds,
            )
            return
        unread = self._kind == "cells" and not outcome and not self._has_reads()
        tools = tag("div", button("Read and check", "check", on=True) if unread else None, clear, class_="line")
        names = [path.name for path in self.chosen]
        self._describe(
            "New analysis", {}, names, [str(outcome)] if outcome else [], self._role_table(), tools, beside=kinds
        )

    def _run(self) -> None:
        session, loaded = self._session, self._outcome()
        if session.is_queued(_RUNNING):
            raise InputError("An analysis is running already", remedy="Wait for it, or cancel it.")
        launch = Launch(
            self._kind,
            *self._choice(),
            destination(session.data_folder, self._name.text),
            self._forms[self._kind].read(),
            self._filters.read() if self._filters and self._has_filters() else None,
            self._sample.text.strip() or None,
            loaded if isinstance(loaded, Loaded) else None,
        )
        if not launch.inputs:
            raise InputError("No file holds counts or reads", remedy="Pick one.")
        self._has_reads()
        launch.check()

        def show(made: StoredRun) -> None:
            session.show(made)
            if made.notes_on_edits:
                session.tell(" ".join(made.notes_on_edits), "error" if made.skipped_edits else "note")

        session.start(_RUNNING, launch.run, show)
