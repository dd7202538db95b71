"""`haplolens amplicon`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.amplicon.model import AmpliconSettings, VariantFilters
from haplolens_app.cli.shared import Jobs, Output, show_notes, with_settings, working


@with_settings(VariantFilters, "filters", "Filtering Tapestri's h5")
@with_settings(AmpliconSettings)
def command(
    variants: Annotated[
        Path, typer.Argument(help="Tapestri's h5, or REF:ALT reads by variant and cell.", show_default=False)
    ],
    output: Output,
    settings: dict[str, Any],
    filters: dict[str, Any],
    regions: Annotated[Path | None, typer.Argument(help="Reads by region and cell.", show_default=False)] = None,
    weights: Annotated[Path | None, typer.Option(help="Each region's share of reads in normal cells.")] = None,
    normal_cells: Annotated[Path | None, typer.Option(help="Cells to use as the reference for two copies.")] = None,
    whitelist: Annotated[
        Path | None, typer.Option(help="With an h5: the variants to use, whatever the filters.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Find the tree of SNVs and copy-number events in an amplicon panel (COMPASS)."""
    from haplolens.amplicon.run import AmpliconRun, read_inputs
    from haplolens.core.runs.folder import check_destination, reserved

    panel = read_inputs(variants, regions, weights, normal_cells, whitelist, VariantFilters(**filters))
    check_destination(output, AmpliconRun.kind)
    with reserved(output), working(jobs) as work:
        run = AmpliconRun.create(output, panel, AmpliconSettings(**settings), work)
    show_notes(run.notes)
    print(run.summary)
    for event in run.result.events.itertuples():
        print(f"  Node {event.node}: {event.kind} {event.name} (support {event.support:,.0f})")
