"""The kinds of run. Each is imported when it is asked for, which spares a command the others' libraries."""

from pathlib import Path

from haplolens.core.errors import InputError
from haplolens.core.runs.folder import RunFolder
from haplolens.core.runs.stored import StoredRun


def open_any(path: str | Path) -> StoredRun:
    """Open a run of any kind."""
    folder = RunFolder.open(path)
    if folder.kind == "cells":
        from haplolens.cells.run import Run

        return Run(folder)
    if folder.kind == "amplicon":
        from haplolens.amplicon.run import AmpliconRun

        return AmpliconRun(folder)
    if folder.kind == "bulk":
        from haplolens.bulk.run import BulkRun

        return BulkRun(folder)
    raise InputError(f"runs of the kind {folder.kind!r} are unknown here", file=path, remedy="Upgrade haplolens.")
