"""`haplolens simulate`."""

from typing import Annotated

import typer

from haplolens_app.cli.shared import Output


def command(
    output: Output,
    kind: Annotated[str, typer.Option(help="cells (count tables), reads (a BAM), amplicon or bulk.")] = "cells",
    cells: Annotated[int | None, typer.Option(min=1, max=100_000, help="Number of cells.", show_default=False)] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulation.")] = 0,
) -> None:
    """Write simulated inputs with their truth."""
    from haplolens.pipeline.simulation import simulate

    simulate(kind.lower(), output, seed, cells)
    print(f"Wrote {output}")
