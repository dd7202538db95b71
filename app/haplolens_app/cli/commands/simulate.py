"""`haplolens simulate`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from haplolens.core.errors import InputError
from haplolens_app.cli.shared import Output


def command(
    output: Output,
    kind: Annotated[str, typer.Option(help="cells (count tables), reads (a BAM), amplicon or bulk.")] = "cells",
    cells: Annotated[int | None, typer.Option(min=1, max=100_000, help="Number of cells.", show_default=False)] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulation.")] = 0,
) -> None:
    """Write simulated inputs with their truth."""
    from haplolens.amplicon import simulate as amplicon
    from haplolens.bulk import simulate as bulk
    from haplolens.cells.simulation import simulate as tables
    from haplolens.reads import simulate as reads

    kinds: dict[str, Callable[[Path, int, int | None], None]]
    kinds = {"cells": tables.simulate, "reads": reads.simulate, "amplicon": amplicon.simulate, "bulk": bulk.simulate}
    if kind.lower() not in kinds:
        raise InputError(f"{kind.lower()!r} cannot be simulated", remedy=f"Choose from {', '.join(kinds)}.")
    kinds[kind.lower()](output, seed, cells)
    print(f"Wrote {output}")
