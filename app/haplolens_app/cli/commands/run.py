"""`haplolens run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.cells.settings import Settings
from haplolens.reads.settings import CountSettings
from haplolens_app.cli.shared import Jobs, Output, Scheduler, show_notes, show_sources, with_settings, working

_FURTHER = "Further inputs"


def _file(help: str) -> Any:
    return typer.Option(help=help, metavar="FILE", show_default=False, rich_help_panel=_FURTHER)


@with_settings(CountSettings, "counting", "Counting reads", skip=("bin_size", "min_reads"))
@with_settings(Settings)
def command(
    inputs: Annotated[list[Path], typer.Argument(help="Count tables, BAMs with a VCF, a GC track, or an earlier run.")],
    output: Output,
    settings: dict[str, Any],
    counting: dict[str, Any],
    samples: Annotated[Path | None, _file("Sheet of cell and sample. Further columns become annotations.")] = None,
    cells: Annotated[Path | None, _file("List of cells to analyse, one on each line. Others are left out.")] = None,
    sample: Annotated[
        list[str] | None,
        typer.Option(help="Analyse only this sample. It may be repeated.", metavar="NAME", rich_help_panel=_FURTHER),
    ] = None,
    normal_cells: Annotated[Path | None, _file("List of diploid cells to use as the reference.")] = None,
    ploidies: Annotated[Path | None, _file("Sheet of cell and measured ploidy, added to the curation log.")] = None,
    edits: Annotated[Path | None, _file("Another run, or its curation.json, whose edits are replayed.")] = None,
    curation: Annotated[
        Path | None, _file("File outside the run from which edits are read, and to which they are saved.")
    ] = None,
    mask: Annotated[Path | None, _file("BED of regions to leave out.")] = None,
    genes: Annotated[Path | None, _file("BED or GTF of genes, for genomes other than hg19 and hg38.")] = None,
    snvs: Annotated[
        Path | None, _file("Somatic SNVs: sites to genotype in reads, or a table with their cells.")
    ] = None,
    normal: Annotated[Path | None, _file("With reads: BAM of a matched normal.")] = None,
    reference: Annotated[Path | None, _file("The reference FASTA, for GC content, gaps and CRAM.")] = None,
    barcodes: Annotated[Path | None, _file("With reads: list of the barcodes that are cells.")] = None,
    panel: Annotated[Path | None, _file("With reads and no VCF: a phased panel, as for `phase`.")] = None,
    genetic_map: Annotated[Path | None, _file("With a panel: the genetic map.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Call copy numbers, find clones and build their tree. Inputs are recognised by content, in any order."""
    from haplolens.cells.creation import run_with
    from haplolens.cells.run import summary

    files = {
        "samples": samples,
        "normal_cells": normal_cells,
        "ploidies": ploidies,
        "edits": edits,
        "mask": mask,
        "genes": genes,
        "snvs": snvs,
        "normal": normal,
        "reference": reference,
        "barcodes": barcodes,
        "panel": panel,
        "genetic_map": genetic_map,
        "cells": cells,
        "sample": sample,
        "curation": curation,
    }
    with working(jobs, scheduler) as work:
        run = run_with(inputs, output, settings | counting | files, work)
    show_sources(run.counts.sources)
    show_notes((*run.notes, *run.notes_on_creation, *run.notes_on_edits))
    print(f"{summary(run.result)}.\nLook at it with: haplolens serve {output}")
