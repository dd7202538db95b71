"""`haplolens cohort`."""

from pathlib import Path
from typing import Annotated

import typer

from haplolens_app.cli.shared import Output, show_notes, working


def command(runs: Annotated[list[Path], typer.Argument(help="Single-cell runs of one build.")], output: Output) -> None:
    """Compare several patients: a row for each run, frequencies of gain, loss and LOH, genes, and a report."""
    from haplolens.cells.cohort.tables import Cohort
    from haplolens.core.files.writing import write_text
    from haplolens_app.cohort.figures import DrawnCohort
    from haplolens_app.report import html

    with working() as work:
        cohort = Cohort.read(runs, work)
        report = html.render("Cohort", DrawnCohort(cohort).slides(), work)
    cohort.write(output)
    write_text(output / "cohort.html", report.decode())
    show_notes(cohort.notes)
    print(f"Wrote {output}. Open {output / 'cohort.html'} in a browser.")
