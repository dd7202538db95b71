"""`haplolens export`."""

from pathlib import Path
from typing import Annotated

import typer

from haplolens_app.cli.shared import Clones, Output, opened_with, show_notes


def command(
    run: Annotated[Path, typer.Argument(help="A run of any kind.")],
    output: Output,
    format: Annotated[str, typer.Option(help="tables, counts, signals, medicc2, anndata or seg.")] = "tables",
    clones: Clones = None,
) -> None:
    """Write a run as plain files, with its curation applied."""
    opened = opened_with(run, clones)
    opened.export(output, format)
    show_notes(opened.notes_on_edits)
    print(f"Wrote {output}")
