"""What every kind of run has: a folder, a curation log and bookmarks."""

import json
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import pandas as pd
from markupsafe import Markup

from haplolens.core.files.writing import write_table
from haplolens.core.options import Checked
from haplolens.core.runs.decisions import linked_file
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import Conflict, RunFolder, is_run
from haplolens.core.runs.notes import warnings_and_remarks
from haplolens.core.work import Work


def continued(log: Sequence[Edit], other: Sequence[Edit]) -> tuple[Edit, ...]:
    """A log, followed by the edits of another that it does not hold yet. An edit that was made twice counts twice."""
    held, added = Counter(log), []
    for edit in other:
        held[edit] -= 1
        if held[edit] < 0:
            added.append(edit)
    return (*log, *added)


class StoredRun(ABC):
    """A run folder with its edits and bookmarks. Every change is saved at once."""

    kind: ClassVar[str]
    notes_on_creation: tuple[str, ...] = ()  # for whoever has just made it

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._read_log()
        self._bookmarks = folder.read_bookmarks()

    def _read_log(self) -> None:
        log = self._folder.read_edits()
        self._revision, (self._edits, self._undone) = log.revision, log.content

    def catch_up(self) -> None:
        """Take up what other tabs and programs have saved. Raises `Conflict` if one has analysed the run again."""
        self._folder.check_current()
        self._read_log()
        self._bookmarks = self._folder.read_bookmarks()

    @property
    def path(self) -> Path:
        return self._folder.path

    @property
    def read_only(self) -> bool:
        return not (self._folder.writable or self.has_moved)

    @property
    def has_moved(self) -> bool:
        """Whether its folder was renamed, moved or deleted since it was opened."""
        return not is_run(self.path)

    @property
    def stamp(self) -> str:
        """Differs between runs, and after a rerun. Edits leave it as it is."""
        return f"{zlib.crc32(json.dumps(self._folder.manifest['parts']).encode()):x}"

    @property
    @abstractmethod
    def settings(self) -> Checked: ...

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """What the user should know before trusting the result."""

    @abstractmethod
    def rerun(self, settings: Any, work: Work) -> None:
        """Analyse again with other settings, of the class of its own. On failure nothing changes."""

    @abstractmethod
    def load(self) -> None:
        """Have the result in memory, with its edits replayed, so that looking at it takes no time."""

    @abstractmethod
    def export(self, directory: str | Path, format: str = "tables") -> None:
        """Write the result, with curation applied, as plain files."""

    def _repr_html_(self) -> str:
        notes = Markup("").join(Markup("<li>{}</li>").format(note) for note in (*self.notes, *self.notes_on_edits))
        return Markup("<p><b>{}</b>: {}</p><ul>{}</ul>").format(self.path.name, self.summary, notes)

    @property
    @abstractmethod
    def summary(self) -> str:
        """The result in one line."""

    @property
    def edits(self) -> tuple[Edit, ...]:
        """The curation log, oldest first."""
        return self._edits

    @property
    def skipped_edits(self) -> dict[int, str]:
        """Why an edit, by its index in `edits`, no longer applies in whole or in part."""
        return {}

    @property
    def notes_on_edits(self) -> tuple[str, ...]:
        notes = [f"Edit {i + 1} ({self.edits[i].describe()}): {why}" for i, why in self.skipped_edits.items()]
        if (file := linked_file(self.path)) and self._folder.curation_file is None:
            notes.append(f"The curation file {file} is missing or empty, so edits are saved in the run's folder only.")
        return tuple(notes)

    def log_table(self) -> pd.DataFrame:
        """The curation log as curation.tsv has it."""
        skipped = self.skipped_edits
        rows = [(e.time, e.describe(), " ".join(e.note.split()), skipped.get(i)) for i, e in enumerate(self.edits)]
        return pd.DataFrame(rows, columns=["time", "edit", "note", "skipped"])

    def write_notes(self, directory: Path) -> None:
        """Write `notes.tsv`, warnings first."""
        warnings, remarks = warnings_and_remarks(" ".join(note.split()) for note in (*self.notes, *self.notes_on_edits))
        rows = [("warning", text) for text in warnings] + [("remark", text) for text in remarks]
        write_table(directory / "notes.tsv", pd.DataFrame(rows, columns=["level", "text"]))

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def edit(self, edit: Edit) -> None:
        """Add an edit to the log."""
        self.save_log([*self._edits, edit], [])

    def undo(self) -> None:
        """Drop the last edit, if there is one."""
        if self._edits:
            self.save_log(self._edits[:-1], [*self._undone, self._edits[-1]])

    def redo(self) -> None:
        """Bring back the edit that was last undone, if there is one."""
        if self._undone:
            self.save_log([*self._edits, self._undone[-1]], self._undone[:-1])

    def reset(self) -> None:
        """Go back to the automatic result. `redo` brings the edits back one by one."""
        if self._edits:
            self.save_log([], [*self._undone, *reversed(self._edits)])

    @property
    def bookmarks(self) -> list[dict[str, Any]]:
        """Saved views of the dashboard, in the order of presentation."""
        return [dict(bookmark) for bookmark in self._bookmarks.content]

    # On a conflict each takes up the other writer's document, so that the user sees it and can try again.

    def save_bookmarks(self, bookmarks: Sequence[dict[str, Any]]) -> None:
        try:
            self._bookmarks = self._folder.write_document("bookmarks", list(bookmarks), self._bookmarks.revision)
        except Conflict:
            self._bookmarks = self._folder.read_bookmarks()
            raise

    def save_log(self, edits: Sequence[Edit], undone: Sequence[Edit]) -> None:
        content = {"edits": [edit.stored() for edit in edits], "undone": [edit.stored() for edit in undone]}
        try:
            self._revision = self._folder.write_document("curation", content, self._revision).revision
        except Conflict:
            self._read_log()
            raise
        self._edits, self._undone = tuple(edits), tuple(undone)


RunT = TypeVar("RunT", bound=StoredRun)
