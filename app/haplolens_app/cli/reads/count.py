"""`haplolens count`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.reads.settings import CountSettings
from haplolens_app.cli.shared import Jobs, Output, Scheduler, show_notes, show_sources, with_settings, working


@with_settings(CountSettings, skip=("phaser",))
def command(
    inputs: Annotated[list[Path], typer.Argument(help="BAMs or CRAMs, a folder or sheet of them, and a phased VCF.")],
    output: Output,
    settings: dict[str, Any],
    normal: Annotated[Path | None, typer.Option(help="BAM of a matched normal.")] = None,
    reference: Annotated[Path | None, typer.Option(help="The reference FASTA, for GC content and CRAM.")] = None,
    barcodes: Annotated[Path | None, typer.Option(help="List of the barcodes that are cells.")] = None,
    mask: Annotated[Path | None, typer.Option(help="BED of regions to leave out.")] = None,
    snvs: Annotated[Path | None, typer.Option(help="VCF or table of somatic SNVs to genotype in each cell.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Count each cell's depth and alleles, without calling. After a kill, the same command resumes."""
    from haplolens.cells.creation import store_counts
    from haplolens.cells.loading import Extras, load
    from haplolens.cells.run import Run
    from haplolens.core.genome import format_size
    from haplolens.core.runs.folder import check_destination, reserved

    check_destination(output, Run.kind)
    extras = Extras(normal=normal, reference=reference, barcodes=barcodes, mask=mask, snvs=snvs)
    with reserved(output), working(jobs, scheduler) as work:
        loaded = load(inputs, work, output, extras, settings)
        store_counts(output, loaded)
    counts = loaded.counts
    show_sources(counts.sources)
    show_notes((*counts.notes, *loaded.notes))
    for name, reads in () if counts.tally is None else counts.tally.to_numpy():
        print(f"{reads:>15,}  {name}")
    blocks = 0 if counts.alleles is None else len(counts.alleles.blocks)
    size = format_size(counts.bins.width.max())
    print(f"{len(counts.cells):,} cells, {len(counts.bins):,} bins of {size} and {blocks:,} haplotype blocks.")
    print(f"Call them with: haplolens run {output} -o {output}")
