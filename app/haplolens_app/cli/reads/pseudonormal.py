"""`haplolens pseudonormal`."""

from pathlib import Path
from typing import Annotated

import typer

from haplolens_app.cli.shared import Output, working


def command(
    run: Annotated[Path, typer.Argument(help="A single-cell run, which need not have alleles.")],
    reads: Annotated[list[Path], typer.Argument(help="The BAMs, folder or sheet that it was counted from.")],
    output: Output,
    cell_from: Annotated[
        str | None, typer.Option(help="Where a read names its cell, if that was given for counting.")
    ] = None,
    reference: Annotated[Path | None, typer.Option(help="The reference FASTA, for CRAM.")] = None,
) -> None:
    """Write the reads of a run's diploid cells as one BAM, in which to call germline SNPs."""
    from haplolens.cells.pooled_evidence import diploid_cells
    from haplolens.cells.run import Run
    from haplolens.reads.pooling import write_pool

    cells = diploid_cells(Run.open(run).result)
    with working() as work:
        written = write_pool(reads, reference, cells, "pseudo-normal", cell_from, output, work)
    print(f"Wrote {written:,} reads of {len(cells):,} diploid cells to {output}")
