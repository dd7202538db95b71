"""`haplolens pool`."""

from pathlib import Path
from typing import Annotated

import typer

from haplolens.core.errors import InputError, listing
from haplolens_app.cli.shared import Output, working


def command(
    run: Annotated[Path, typer.Argument(help="A single-cell run.")],
    reads: Annotated[list[Path], typer.Argument(help="The BAMs, folder or sheet that it was counted from.")],
    output: Output,
    clone: Annotated[
        list[str] | None,
        typer.Option(help="A clone, or a fork of the tree; repeat it for more. By default the tumour."),
    ] = None,
    cell_from: Annotated[
        str | None, typer.Option(help="Where a read names its cell, if that was given for counting.")
    ] = None,
    reference: Annotated[Path | None, typer.Option(help="The reference FASTA, for CRAM.")] = None,
) -> None:
    """Write the reads of some clones as one BAM, in which to call somatic SNVs or breakpoints."""
    import numpy as np

    from haplolens.cells.clones.history import evolution_of
    from haplolens.cells.run import Run
    from haplolens.reads.pooling import write_pool

    result = Run.open(run).result
    evolution, chosen = evolution_of(result), ~result.clones.normal
    names = evolution.tree.names
    if unknown := [name for name in clone or () if name not in names]:
        raise InputError(f"The tree has no {listing(unknown)}", remedy=f"It has {listing(names[1:], 12)}.")
    if clone:
        chosen = np.isin(
            np.arange(len(chosen)), np.concatenate([evolution.clones_under(names.index(name)) for name in clone])
        )
    cells = result.cells["cell"][np.r_[chosen, False][result.clones.of_cell]].tolist()
    with working() as work:
        written = write_pool(reads, reference, cells, "+".join(clone or ["tumour"]), cell_from, output, work)
    print(f"Wrote {written:,} reads of {len(cells):,} cells to {output}")
