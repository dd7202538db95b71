"""`haplolens figure`."""

from pathlib import Path
from typing import Annotated

import typer

from haplolens_app.cli.shared import Clones, Output, show_notes

_PLOTS = (
    "heatmap, heatmap-tracks, tracks, profiles, baf, cells, differences, tree, tree-profiles, shares, instability, "
    "snvs, gene, ploidy, changes, rna, quality or reference."
)
_CELLS = "A clone, sample, cell or kept selection, several with commas, or a condition. Repeat it to compare."


def command(
    run: Annotated[Path, typer.Argument(help="A single-cell run.")],
    plot: Annotated[str, typer.Argument(help=_PLOTS)],
    output: Output,
    region: Annotated[
        list[str] | None, typer.Option(help="A gene, band or range. Give it twice to show the stretch between two.")
    ] = None,
    cells: Annotated[list[str] | None, typer.Option(help=_CELLS)] = None,
    layer: Annotated[
        str | None, typer.Option(help="total, allele, haplotype, a, b, loh, depth, baf or confidence.")
    ] = None,
    order: Annotated[
        str | None, typer.Option(help="Order of the rows: tree, cell_tree, or a column of cells.tsv.")
    ] = None,
    size: Annotated[str | None, typer.Option(help="Width and height in cm, as in 18x11; or the width alone.")] = None,
    clones: Clones = None,
    gene: Annotated[str | None, typer.Option(help="For the plot `gene`.")] = None,
    mark: Annotated[list[str] | None, typer.Option(help="A region to highlight. It may be repeated.")] = None,
    rows: Annotated[str | None, typer.Option(help="Rows of the heatmap, as in 1-200.")] = None,
    axes: Annotated[
        str | None, typer.Option(help="For the plot `cells`: columns for x, y and colour, with commas.")
    ] = None,
    consensus: Annotated[
        bool, typer.Option("--consensus", help="Show each cell's clone in place of its calls.")
    ] = False,
    hide_flagged: Annotated[bool, typer.Option("--hide-flagged", help="Leave out flagged and excluded cells.")] = False,
    to_scale: Annotated[bool, typer.Option("--to-scale", help="Make a branch's length its number of events.")] = False,
    against: Annotated[Path | None, typer.Option(help="For the plot `changes`: another run of the same cells.")] = None,
) -> None:
    """Draw a plot of the dashboard as .svg, .pdf or .png."""
    from haplolens_app.cells.scripted import Choices, write_figure

    choices = Choices(
        region=region or (),
        cells=cells or (),
        layer=layer,
        order=order,
        clones=clones,
        gene=gene,
        mark=mark or (),
        rows=rows,
        axes=axes,
        consensus=consensus,
        hide_flagged=hide_flagged,
        to_scale=to_scale,
        against=against,
    )
    write_figure(run, plot, output, size, choices, lambda note: show_notes([note]))
    print(f"Written to {output}")
