"""A curation file: the decisions made by hand on a run, kept outside its folder so that they outlive it.

The file has the form of a run's `curation.json`, with the run's other documents as further keys. It outranks the copies
that the run folder keeps, which serve if the folder is moved away from it.
"""

import json
import os
from pathlib import Path
from typing import Any

from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_text
from haplolens.core.runs.edits import edits_of

LOG = "curation"
OTHER_DOCUMENTS = ("bookmarks", "level", "display")
_POINTER = "curation-file.txt"  # in the run folder: the path of the file, relative to that folder
_EMPTY_LOG = {"revision": 0, "content": {"edits": [], "undone": []}}


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        line = getattr(error, "lineno", None)
        raise InputError(f"cannot be read ({error})", file=path, line=line, remedy="Restore it from a copy.") from None


def linked_file(run: Path) -> Path | None:
    """The curation file that a run saves to, whether or not it is still there."""
    pointer = run / _POINTER
    return (run / pointer.read_text(encoding="utf-8").rstrip("\n")).resolve() if pointer.is_file() else None


def read_documents(file: Path) -> dict[str, Any]:
    """The documents of a curation file by name, each with its `revision` and `content`. Any other file is refused."""
    stored = read_json(file)
    edits_of(stored.get("content") if isinstance(stored, dict) else None, file)
    log = {key: stored[key] for key in _EMPTY_LOG if key in stored}
    return {LOG: log} | {name: stored[name] for name in OTHER_DOCUMENTS if name in stored}


def write_documents(file: Path, documents: dict[str, Any]) -> None:
    others = {name: documents[name] for name in OTHER_DOCUMENTS if name in documents}
    write_text(file, json.dumps(documents.get(LOG, _EMPTY_LOG) | others, indent=1))


def documents_to_link(file: Path, run: Path) -> dict[str, Any]:
    """Those of a file that a run is about to be linked to. A missing or empty file has none yet."""
    if file.resolve().is_relative_to(run.resolve()):
        raise InputError("a curation file belongs outside the run's folder", file=file, remedy="Choose another place.")
    return read_documents(file) if file.exists() and file.stat().st_size else {}


def link(run: Path, file: Path) -> None:
    """Let a run save to a file from now on. The file gains the run's documents that it lacks."""
    in_file = documents_to_link(file, run)
    copies = {name: run / f"{name}.json" for name in (LOG, *OTHER_DOCUMENTS)}
    documents = {name: read_json(path) for name, path in copies.items() if path.exists()} | in_file
    if not in_file or documents != in_file:  # an untouched file lets a workflow see that nothing has changed
        write_documents(file, documents)
    for name, document in documents.items():
        write_text(copies[name], json.dumps(document, indent=1))
    write_text(run / _POINTER, os.path.relpath(file.resolve(), run.resolve()) + "\n")
