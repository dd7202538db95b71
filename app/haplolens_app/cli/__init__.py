"""The `haplolens` command, and the one place where an error becomes a message."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from haplolens.core.errors import InputError
from haplolens_app.cli.help import Command, Commands

BAD_INPUT = 2
# The module of each command, in the order and under the headings of `--help`.
_COMMANDS = {
    "Analyse and explore": ("commands.run", "commands.serve", "commands.demo"),
    "Take results out": ("commands.export", "commands.figure", "commands.report", "commands.cohort"),
    "Go further with a run": ("commands.snvs", "commands.rna", "commands.tree"),
    "Work with reads": ("reads.count", "reads.phase", "reads.pool", "reads.pseudonormal"),
    "Other kinds of data": ("commands.amplicon", "commands.bulk", "commands.simulate"),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"haplolens {version('haplolens')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Haplotype-specific copy number, clones and their evolution from single tumour cells."""


def build() -> typer.Typer:
    """The commands import numpy, so they wait until `main` has set its threads."""
    app = typer.Typer(
        cls=Commands, rich_markup_mode=None, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_root)
    for group, modules in _COMMANDS.items():
        for module in modules:
            command = import_module(f"haplolens_app.cli.{module}").command
            app.command(module.rpartition(".")[2], cls=Command, no_args_is_help=False, rich_help_panel=group)(command)
    return app


def _other_command(error: InputError, arguments: Sequence[str]) -> str:
    """What to add to a refusal of a file that belongs to another command."""
    from haplolens.kinds import command_taking

    if error.file is None or "`haplolens " in error.remedy or arguments[0] not in ("run", "tree", "bulk", "amplicon"):
        return ""
    what, command = command_taking(Path(error.file)) or ("", arguments[0])
    return "" if command == arguments[0] else f" It seems to be {what}, which `haplolens {command}` takes."


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 2 on bad input."""
    # The work is spread by `--jobs`. BLAS threads on top of that only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # HDF5 refuses to open an AnnData file on a cluster file system without locks. None is written while it is read.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        build()(arguments, prog_name="haplolens")
    except InputError as error:
        print(f"Error: {error}{_other_command(error, arguments)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("Error: out of memory. Use larger bins, fewer cells or a larger machine.", file=sys.stderr)
        sys.exit(1)
