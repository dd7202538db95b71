"""`haplolens bulk`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.bulk.model import BulkSettings
from haplolens.reads.settings import CountSettings
from haplolens_app.cli.shared import Jobs, Output, Scheduler, show_notes, with_settings, working


@with_settings(
    CountSettings, "counting", "Counting reads", skip=("bin_size", "min_reads", "cell_from", "matrix_holds", "phaser")
)
@with_settings(BulkSettings)
def command(
    inputs: Annotated[list[Path], typer.Argument(help="Counts, or BAMs with a VCF, of one patient; any breakpoints.")],
    output: Output,
    settings: dict[str, Any],
    counting: dict[str, Any],
    sample: Annotated[str | None, typer.Option(help="Fit only this one of the table's samples.")] = None,
    track: Annotated[Path | None, typer.Option(help="Table of GC content, mappability or both.")] = None,
    normal: Annotated[Path | None, typer.Option(help="With reads: BAM of the matched normal.")] = None,
    reference: Annotated[Path | None, typer.Option(help="With reads: the reference FASTA.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find purity, ploidy and each clone's copies of segments and breakpoints in a bulk sample (ReMixT)."""
    from haplolens.bulk.inputs import read_inputs
    from haplolens.bulk.patient import mirrored_regions
    from haplolens.bulk.run import BulkRun
    from haplolens.core.runs.folder import check_destination, is_run, reserved

    if not (output.is_dir() and any(map(is_run, output.iterdir()))):  # as after an earlier fit of several samples
        check_destination(output, BulkRun.kind)
    chosen = BulkSettings(**settings)
    with reserved(output), working(jobs, scheduler) as work:
        prepared = read_inputs(
            inputs,
            chosen,
            work,
            output,
            sample=sample,
            normal=normal,
            reference=reference,
            track=track,
            counting=CountSettings(**counting),
        )
        runs = BulkRun.create_each(output, prepared, chosen, work)
    for run in runs:
        show_notes((*run.notes_on_creation, *run.notes, *run.notes_on_edits))
        print(f"{run.summary}.")
        print(run.result.table().drop(columns=["divergence_penalty", "elbo"]).round(2).to_string(index=False))
        print(f"Solution {run.chosen + 1} is chosen. Compare the solutions with: haplolens serve {run.path}")
    for row in mirrored_regions([(run.sample, run.solution) for run in runs]).itertuples():
        print(
            f"Mirrored: {row.chromosome}:{row.start:,}-{row.end:,} has more A in {row.more_a}, more B in {row.more_b}."
        )
