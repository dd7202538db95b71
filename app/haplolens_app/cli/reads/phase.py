"""`haplolens phase`."""

import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.core.errors import InputError
from haplolens.reads.settings import CountSettings
from haplolens_app.cli.shared import Jobs, Output, Scheduler, show_notes, with_settings, working


@with_settings(CountSettings, panel="Reading the reads", skip=("bin_size", "block_size", "vcf_sample", "matrix_holds"))
def command(
    reads: Annotated[list[Path], typer.Argument(help="BAMs or CRAMs of the cells, or a folder or sheet of them.")],
    output: Output,
    panel: Annotated[Path, typer.Option(help="Phased reference genotypes: a VCF or BCF, or a folder of them.")],
    genetic_map: Annotated[Path, typer.Option(help="The genetic map, or a folder with one for each chromosome.")],
    settings: dict[str, Any],
    normal: Annotated[Path | None, typer.Option(help="BAM of a matched normal, in which to genotype.")] = None,
    reference: Annotated[Path | None, typer.Option(help="The reference FASTA, for GC content and CRAM.")] = None,
    barcodes: Annotated[Path | None, typer.Option(help="List of the barcodes that are cells.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the germline's heterozygous SNPs and phase them, as a .vcf.gz. After a kill, the same command resumes."""
    from haplolens.cells.germline_snps import phase_reads
    from haplolens.reads.counting import find_read_inputs

    inputs, rest = find_read_inputs(reads, normal=normal, reference=reference, barcodes=barcodes)
    if inputs is None or rest:
        raise InputError("this is not a BAM, a CRAM, or a folder or sheet of them", file=rest[0], remedy="Check it.")
    if not output.name.endswith(".vcf.gz"):
        raise InputError("the SNPs are written as a compressed VCF", file=output, remedy="End the name in .vcf.gz.")
    if output.resolve() == panel.resolve():
        raise InputError("this is the panel", file=output, remedy="Choose another name.")
    scratch = output.with_name(f".{output.name}.scratch")
    with working(jobs, scheduler) as work:
        notes = phase_reads(inputs, panel, genetic_map, CountSettings(**settings), output, scratch, work)
    shutil.rmtree(scratch)
    show_notes(notes)
    print(f"Wrote {output}. Give it to `haplolens run` beside the reads.")
