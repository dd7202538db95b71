"""`haplolens bulk`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.bulk.model import BulkSettings
from haplolens.reads.settings import CountSettings
from haplolens_app.cli.shared import Jobs, Output, Scheduler, show_notes, with_settings, working


@with_settings(CountSettings, "counting", "Counting reads", skip=("bin_size", "min_reads", "cell_from", "matrix_holds"))
@with_settings(BulkSettings)
def command(
    inputs: Annotated[list[Path], typer.Argument(help="A table of counts, or a BAM with a VCF; and any breakpoints.")],
    output: Output,
    settings: dict[str, Any],
    counting: dict[str, Any],
    sample: Annotated[str | None, typer.Option(help="Which of the table's samples to fit.")] = None,
    track: Annotated[Path | None, typer.Option(help="Table of GC content, mappability or both.")] = None,
    normal: Annotated[Path | None, typer.Option(help="With reads: BAM of the matched normal.")] = None,
    reference: Annotated[Path | None, typer.Option(help="With reads: the reference FASTA.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find purity, ploidy and each clone's copies of segments and breakpoints in a bulk sample (ReMixT)."""
    from haplolens.bulk.inputs import read_inputs
    from haplolens.bulk.run import BulkRun
    from haplolens.core.runs.folder import check_destination

    check_destination(output, BulkRun.kind)
    chosen = BulkSettings(**settings)
    with working(jobs, scheduler) as work:
        prepared = read_inputs(
            inputs, chosen, work, output,
            sample=sample, normal=normal, reference=reference, track=track, counting=CountSettings(**counting),
        )  # fmt: skip
        run = BulkRun.create(output, prepared, chosen, work)
    show_notes((*run.notes, *run.notes_on_edits))
    print(f"{run.summary}.")
    print(run.result.table().drop(columns=["divergence_penalty", "elbo"]).round(2).to_string(index=False))
    print(f"Solution {run.chosen + 1} is in force. Compare them with: haplolens serve {output}")
