"""The kinds of run. Each is imported when it is asked for, which spares a command the others' libraries."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from haplolens.core.errors import InputError
from haplolens.core.files.hdf5 import kind_of_hdf5
from haplolens.core.files.recognition import command_for
from haplolens.core.files.tables import Table
from haplolens.core.runs.folder import RunFolder
from haplolens.core.runs.stored import StoredRun
from haplolens.reads.formats.inputs import binary_kind

MOST_LOOKED_AT = 5  # no amplicon or bulk run has more files
MOST_IN_FOLDER = 30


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


def command_taking(path: Path) -> tuple[str, str] | None:
    """What a file seems to be, and the command that takes it, where that is certain enough to say."""
    from haplolens.cells.formats.readers import recognise

    with suppress(InputError):
        if kind_of_hdf5(path) == "tapestri":
            return "Tapestri's h5", "amplicon"
        if path.is_file() and not binary_kind(path):
            if not kind_of_hdf5(path) and (found := command_for(Table.open(path))):
                return found
            if (reader := recognise([path])[0][0][1]).has_depth:
                return reader.holds, "run"
    return None


def kind_of_inputs(paths: Sequence[Path]) -> str:
    """The kind of run that some files seem meant for. Reads are taken for those of single cells."""
    commands = (found[1] for path in paths[:MOST_LOOKED_AT] if (found := command_taking(path)))
    return next((command for command in commands if command in ("amplicon", "bulk")), "cells")


def inputs_in(folder: Path) -> list[Path]:
    """The files of an amplicon or a bulk run that a folder holds; or else the folder, which `haplolens run` takes."""
    from haplolens.amplicon.formats import read_panel

    files = sorted((path for path in folder.iterdir() if path.is_file()), key=lambda path: (len(path.name), path.name))
    found = {path: command_taking(path) or ("", "") for path in files[:MOST_IN_FOLDER]}
    breakpoints = [path for path, (what, _) in found.items() if what == "breakpoints"]
    if counts := [path for path, (_, command) in found.items() if command == "bulk" and path not in breakpoints]:
        return [*counts, *breakpoints[:1]]
    variants = [path for path, (_, command) in found.items() if command == "amplicon"]
    for regions in (path for path in found if len(variants) == 1 and path not in variants):
        with suppress(InputError):
            read_panel(variants[0], regions)
            return [*variants, regions]
    return variants or [folder]
