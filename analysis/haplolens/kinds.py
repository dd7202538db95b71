"""The kinds of run. Each is imported when it is asked for, which spares a command the others' libraries."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from haplolens.core.errors import InputError
from haplolens.core.files.recognition import is_amplicon_variants, is_bulk_counts
from haplolens.core.files.tables import Table
from haplolens.core.runs.folder import RunFolder
from haplolens.core.runs.stored import StoredRun
from haplolens.reads.formats.inputs import binary_kind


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


def kind_of_inputs(paths: Sequence[Path]) -> str:
    """The kind of run that some files seem meant for. Reads are taken for those of single cells."""
    for path in paths:
        with suppress(InputError):
            if path.is_file() and not binary_kind(path):
                table = Table.open(path)
                if is_amplicon_variants(table) or is_bulk_counts(table):
                    return "bulk" if is_bulk_counts(table) else "amplicon"
    return "cells"
