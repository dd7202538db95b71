from pathlib import Path
from typing import Annotated

import typer

from haplolens.core.errors import InputError
from haplolens_app.cli.shared import Clones, Output, opened_with, show_notes, working


def command(
    run: Annotated[Path, typer.Argument(help="The run to report on.")], output: Output, clones: Clones = None
) -> None:
    """Write a report: one self-contained .html file, or a .pdf of slides."""
    format = output.suffix.lower().removeprefix(".")
    if format not in ("html", "pdf"):
        raise InputError("a report is HTML or PDF", file=output, remedy="End the name with .html or .pdf.")
    from haplolens.core.files.writing import replacing
    from haplolens_app.report import report

    with working() as work:
        content = report(opened_with(run, clones), format, work, lambda note: show_notes([note]))
    with replacing(output) as temporary:
        temporary.write_bytes(content)
    print(f"Written to {output}")
