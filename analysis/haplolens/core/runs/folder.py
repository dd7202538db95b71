"""The run folder, for every kind of run.

`run.json` names the folders that hold the run's parts. A save writes new parts beside the old ones and then replaces
`run.json`, so that a reader, a kill or a full disk meets either the old run or the new one, whole. Curation and
bookmarks are JSON documents with a revision number, so that two writers never overwrite each other unawares.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from haplolens.core.errors import InputError
from haplolens.core.files.writing import explained, flush_to_disk, share_with_group, write_text
from haplolens.core.runs import decisions
from haplolens.core.runs.decisions import read_json
from haplolens.core.runs.edits import edits_of
from haplolens.core.runs.locking import locked, running_in
from haplolens.core.runs.parts import PART_ERRORS, Stored, read_part, read_plain_field, write_part

FORMAT_VERSION = 1
MANIFEST = "run.json"
_PART_FOLDER = re.compile(r"[a-z_]+-[0-9a-f]{12}\.part")
_HALF_WRITTEN = re.compile(r"\.[0-9a-f]{8}\.\w+\.json")
_SCRATCH = "scratch"


class Conflict(InputError):
    """Someone else changed the run since it was read."""


class Damaged(InputError):
    """A stored part cannot be read."""


@dataclass(frozen=True)
class Document:
    """A JSON document, and how many times it has been saved."""

    content: Any
    revision: int = 0


@dataclass(frozen=True)
class StoredPart:
    """A part that is stored already. Saved in its own run it only gets a name; in another it is copied."""

    folder: Path

    @property
    def size(self) -> int:
        return sum(file.stat().st_size for file in self.folder.glob("*"))


def is_run(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def check_destination(path: Path, kind: str) -> None:
    """Refuse, before any long work, a place where a run of this kind could not be stored or would do harm."""
    if is_run(path):
        stored = RunFolder.open(path)
        if stored.kind != kind:
            problem = f"this folder holds a run of another kind ({stored.kind})"
            raise InputError(problem, file=path, remedy="Choose another.")
        stored.read_edits(), stored.read_bookmarks()  # they will be kept, so they must be sound
    elif path.exists():
        ours = path.is_dir() and all(
            entry.name == _SCRATCH or entry.name.startswith(".") or _PART_FOLDER.fullmatch(entry.name)
            for entry in path.iterdir()
        )
        if not ours:
            raise InputError("this exists and is not a run", file=path, remedy="Choose a new or empty folder.")
    nearest = next(folder for folder in (path.absolute(), *path.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not _writable(nearest):
        raise InputError("cannot be written", file=path, remedy="Choose a folder that you may write to.")


@contextmanager
def reserved(path: Path) -> Iterator[None]:
    """Keep other analyses from writing to `path` meanwhile. Folders that this made and that stay empty are removed."""
    made = [folder for folder in (path.absolute(), *path.absolute().parents) if not folder.exists()]
    try:
        with ExitStack() as held:
            with explained(path):
                path.mkdir(parents=True, exist_ok=True)
                held.enter_context(running_in(path))
            yield
    finally:
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def _writable(folder: Path) -> bool:
    """A folder without write bits counts as read-only even for a user who could ignore them."""
    return os.access(folder, os.W_OK) and bool(folder.stat().st_mode & 0o222)


def read_log(path: Path) -> Any:
    """The content of a curation log, from its file or its run."""
    stored = read_json(path / "curation.json" if path.is_dir() else path)
    return stored.get("content") if isinstance(stored, dict) else None


def scratch_folder(path: Path) -> Path:
    """Where unfinished work for the run at `path` may be kept, to be resumed."""
    return path / _SCRATCH


@dataclass
class RunFolder:
    """A stored run, as it stood when it was opened or last saved."""

    path: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, path: str | Path) -> RunFolder:
        path = Path(path)
        if not is_run(path):
            problem = f"this is not a run (it has no {MANIFEST})" if path.exists() else "there is no such run"
            raise InputError(problem, file=path, remedy="Name the folder that was given to -o.")
        manifest = read_json(path / MANIFEST)
        if not isinstance(manifest, dict) or not isinstance(manifest.get("format_version"), int):
            raise InputError("this is not a haplolens run", file=path / MANIFEST, remedy="Check the path.")
        if manifest["format_version"] > FORMAT_VERSION:
            problem = (
                f"this run has format {manifest['format_version']}, from haplolens {manifest.get('haplolens', '?')}; "
                f"this is haplolens {version('haplolens')}, which reads formats up to {FORMAT_VERSION}"
            )
            raise InputError(problem, file=path, remedy="Upgrade haplolens.")
        if not isinstance(manifest.get("parts"), dict) or "kind" not in manifest:
            raise InputError("the run's index is damaged", file=path / MANIFEST, remedy="Restore it from a copy.")
        return cls(path, manifest)

    @classmethod
    def create(cls, path: str | Path, kind: str, parts: Mapping[str, object]) -> RunFolder:
        """Store a new run. It replaces the parts of a run already there, and keeps its documents."""
        path = Path(path)
        check_destination(path, kind)
        with explained(path):
            path.mkdir(parents=True, exist_ok=True)
        folder = cls(path, {"kind": kind, "parts": {}})
        with folder._locked():
            folder._commit({}, parts)
        return folder

    @property
    def kind(self) -> str:
        return self.manifest["kind"]

    @property
    def writable(self) -> bool:
        return _writable(self.path)

    def _check_present(self) -> None:
        if self.manifest["parts"] and not is_run(self.path):
            remedy = "Open it where it is now, or move it back."
            raise InputError("this run was moved, renamed or deleted while it was open", file=self.path, remedy=remedy)

    def check_writable(self) -> None:
        self._check_present()
        if not self.writable:
            raise InputError("this run is read-only", file=self.path, remedy="Copy it to a folder of your own.")

    def has(self, name: str) -> bool:
        return name in self.manifest["parts"]

    def stored_part(self, name: str) -> StoredPart | None:
        return StoredPart(self.path / Path(self.manifest["parts"][name]).name) if self.has(name) else None

    def read(self, name: str, kind: type[Stored]) -> Stored:
        """Load a part."""
        folder = self.path / Path(self.manifest["parts"][name]).name
        try:
            return read_part(folder, kind)
        except PART_ERRORS as error:
            self.check_current()
            remedy = "Restore the run from a copy, or run the analysis again."
            if self.kind == "cells" and name not in ("counts", "design", "snvs", "rna"):
                remedy = (
                    f"Make it again from the run's counts, with its edits: haplolens run {self.path} -o {self.path}"
                )
            raise Damaged(f"this part of the run is damaged ({error})", file=folder, remedy=remedy) from None

    def read_notes(self, name: str) -> list[str]:
        """A part's field `notes`, without the cost of reading the part. Damage shows when the part itself is read."""
        with suppress(*PART_ERRORS):
            return read_plain_field(self.path / Path(self.manifest["parts"][name]).name, "notes")
        return []

    def save(self, parts: Mapping[str, object]) -> None:
        """Add or replace parts, all at once or not at all. A part given as None is dropped."""
        with self._locked():
            self.check_current()
            self._commit(self.manifest["parts"], parts)

    @property
    def curation_file(self) -> Path | None:
        """The file outside the folder that holds its documents, if it has one and that is there."""
        file = decisions.linked_file(self.path)
        return file if file and file.is_file() and file.stat().st_size else None

    def read_document(self, name: str, default: object) -> Document:
        if path := self.curation_file:
            documents = decisions.read_documents(path)
        else:
            path = self.path / f"{name}.json"
            documents = {name: read_json(path)} if path.exists() else {}
        if name not in documents:
            return Document(default)
        stored = documents[name]
        if not isinstance(stored, dict) or "content" not in stored or not isinstance(stored.get("revision"), int):
            problem = "this document is damaged: it needs a `content` and a whole number as `revision`"
            raise InputError(problem, file=path, remedy="Correct it, or restore it from a copy.")
        return Document(stored["content"], stored["revision"])

    def read_edits(self) -> Document:
        """Its content is the edits, and those that were undone."""
        log = self.read_document("curation", {"edits": [], "undone": []})
        path = self.path / "curation.json"
        return Document([edits_of(log.content, path, key) for key in ("edits", "undone")], log.revision)

    def read_bookmarks(self) -> Document:
        stored = self.read_document("bookmarks", [])
        kinds = {"title": str, "note": str, "view": dict}
        if not isinstance(stored.content, list) or not all(
            isinstance(one, dict) and all(isinstance(one.get(key, kind()), kind) for key, kind in kinds.items())
            for one in stored.content
        ):
            problem, remedy = (
                "these are not bookmarks with a title, a note and a view",
                "Correct the file, or delete it.",
            )
            raise InputError(problem, file=self.path / "bookmarks.json", remedy=remedy)
        return stored

    def write_document(self, name: str, content: object, revision: int | None) -> Document:
        """Save a document that was read at `revision`; raises `Conflict` if it has been saved since.

        With no revision, the last writer wins.
        """
        with self._locked():
            self.check_current()
            stored = self.read_document(name, None).revision
            if revision not in (None, stored):
                problem = f"the {name} changed in another tab or program, so this change was not saved"
                raise Conflict(problem, file=self.path, remedy="Look at the newer state, then make the change again.")
            document = {"revision": stored + 1, "content": content}
            if file := self.curation_file:
                decisions.write_documents(file, decisions.read_documents(file) | {name: document})
            write_text(self.path / f"{name}.json", json.dumps(document, indent=1))
            flush_to_disk(self.path)
            self._sweep()
        return Document(content, stored + 1)

    def check_current(self) -> None:
        self._check_present()
        if RunFolder.open(self.path).manifest["parts"] != self.manifest["parts"]:
            raise Conflict("the run was changed in another tab or program", file=self.path, remedy="Open it again.")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.check_writable()
        with explained(self.path), locked(self.path):
            yield

    def _commit(self, before: Mapping[str, str], parts: Mapping[str, object]) -> None:
        names = {name: folder for name, folder in before.items() if name not in parts}
        written: dict[object, str] = {}  # one value may have several names
        try:
            for name, value in parts.items():
                if value is not None:
                    key = value if isinstance(value, StoredPart) else id(value)
                    names[name] = written[key] = written.get(key) or self._write(name, value)
            manifest = {
                "format_version": FORMAT_VERSION,
                "kind": self.kind,
                "haplolens": version("haplolens"),
                "saved": datetime.now(UTC).isoformat(timespec="seconds"),
                "parts": names,
            }
            write_text(self.path / MANIFEST, json.dumps(manifest, indent=1))
            flush_to_disk(self.path)
            self.manifest = manifest
        finally:
            self._sweep()

    def _write(self, name: str, value: object) -> str:
        """Returns the name of the part's folder."""
        if isinstance(value, StoredPart) and value.folder.parent.samefile(self.path):
            return value.folder.name
        folder = self.path / f"{name.rstrip('_0123456789')}-{secrets.token_hex(6)}.part"
        folder.mkdir()
        share_with_group(folder)
        if isinstance(value, StoredPart):
            for file in value.folder.iterdir():
                shutil.copyfile(file, folder / file.name)
        else:
            write_part(folder, value)
        for each in (*folder.iterdir(), folder):
            flush_to_disk(each)
        return folder.name

    def _sweep(self) -> None:
        """Remove the parts that `run.json` does not name, and whatever a save that failed has left."""
        live = RunFolder.open(self.path).manifest["parts"].values() if is_run(self.path) else ()
        for entry in self.path.iterdir():
            if _PART_FOLDER.fullmatch(entry.name) and entry.name not in live:
                shutil.rmtree(entry, ignore_errors=True)
            elif _HALF_WRITTEN.fullmatch(entry.name):
                entry.unlink(missing_ok=True)
