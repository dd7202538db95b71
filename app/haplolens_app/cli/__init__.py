"""The `haplolens` command, and the one place where an error becomes a message."""

from __future__ import annotations

import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from haplolens.model.errors import InputError
from haplolens_app.cli import commands

BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(f"haplolens {version('haplolens')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Haplotype-specific copy number, clones and their evolution from single tumour cells."""


def build(only: str | None = None) -> typer.Typer:
    """The application. If `only` names a command, the others are not imported."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        app.command(name, no_args_is_help=False)(import_module(f"{commands.__name__}.{name}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 2 on bad input."""
    # The work is spread by `--jobs`. BLAS threads on top of that only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # HDF5 refuses to open an AnnData file on a cluster file system without locks. None is written while it is read.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        build(arguments[0] if arguments else None)(arguments, prog_name="haplolens")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("Error: out of memory. Use larger bins, fewer cells or a larger machine.", file=sys.stderr)
        sys.exit(1)
