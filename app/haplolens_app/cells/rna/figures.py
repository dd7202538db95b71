"""RNA cells' BAF beside that of the DNA clones to which they belong."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.plot.colours import BAF, CATEGORIES, NO_VALUE, UNASSIGNED_COLOUR
from haplolens.rna.model import RnaResult
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.charts.genome import Ruler
from haplolens_app.charts.ink import INK
from haplolens_app.charts.spec import Axis, Boxes, Chart, Key, Labels, Mark, Matrix, Segments, Sheet

_COLUMNS, _MOST_ROWS, _NAMED_FROM = 900, 1500, 0.03  # a clone with a smaller share of the rows has no room for a name
_BORDERS = (0, 4, 4, 40)
WIDTHS = (1.25, 3.2, 5)


def rows_of(drawn: DrawnResult, rna: RnaResult) -> np.ndarray:
    """The RNA cells from the top: by clone as the tree has them, then by cluster."""
    rank = np.r_[np.argsort(drawn.clone_order), len(drawn.clone_order) + np.arange(2)][: len(rna.clones) + 1]
    return np.lexsort((rna.cluster, rank[rna.clone]))


def clone_table(drawn: DrawnResult, rna: RnaResult) -> pd.DataFrame:
    """By the clone's index."""
    clones, cells = drawn.result.clones, rna.cell_table
    order = [*drawn.clone_order, *range(len(clones.names), len(rna.clones))]
    sizes = np.bincount(rna.clone[rna.clone >= 0], minlength=len(rna.clones))
    return pd.DataFrame(
        {
            "Clone": rna.clones,
            "DNA cells": np.r_[clones.sizes, 0][: len(rna.clones)],
            "RNA cells": sizes,
            "Median probability": cells["probability"].groupby(rna.clone).median().reindex(range(len(sizes))),
        }
    ).loc[order]


def rna_charts(drawn: DrawnResult, rna: RnaResult) -> tuple[Chart, Chart, Chart]:
    """The strips, the DNA's BAF and the RNA's, with a row per RNA cell."""
    rows, ruler = rows_of(drawn, rna), Ruler(rna.segments)
    count, clone = len(rows), rna.clone[rows]
    shown = np.linspace(count - 1, 0, min(count, _MOST_ROWS)).round().astype(int)
    segment = ruler.bin_at((np.arange(_COLUMNS) + 0.5) / _COLUMNS * ruler.whole[1])
    starts = np.flatnonzero(np.diff(clone, prepend=-2))
    ends = np.r_[starts[1:], count]
    y = Axis(-count, 0, hidden=True, link="rna")
    names = np.array([*rna.clones, "no clone"], object)
    places = np.array([*rna.segment_names, "no bin"], object)

    def heatmap(values: np.ndarray, labels: np.ndarray, title: str) -> Chart:
        codes = np.where(segment < 0, NO_VALUE, BAF.encode(values)[:, segment]).astype(np.uint8)
        marks: list[Mark] = [
            Matrix(
                codes=codes,
                palette=BAF.palette,
                x=ruler.whole,
                y=(-count, 0),
                states=BAF.states,
                rows=labels,
                columns=places[segment],
            ),
            ruler.dividers(-count, 0, "#000000", 0.3),
            Segments(0, -starts[1:], ruler.whole[1], -starts[1:], "#000000"),
        ]
        return Chart(ruler.axis(), y, marks, title, borders=_BORDERS)

    colours = np.array([drawn.clone_colours.get(name, UNASSIGNED_COLOUR) for name in names], object)
    named = ends - starts > _NAMED_FROM * count
    top = -np.arange(count)
    cluster = rna.cluster[rows]
    strips: list[Mark] = [
        Boxes(left=0, right=0.9, bottom=-ends, top=-starts, colour=colours[clone[starts]], tips=names[clone[starts]]),
        Boxes(
            left=1,
            right=1.9,
            bottom=top - 1,
            top=top,
            colour=np.resize(CATEGORIES, cluster.max() + 2)[cluster],
            tips=[f"Cluster {n + 1}" for n in cluster],
        ),
        Labels(0, -(starts + ends)[named] / 2, names[clone[starts]][named], INK, dx=-5, align="right"),
    ]
    side = Axis(-4, 2, hidden=True)
    expected = np.r_[rna.expected, np.full((1, len(rna.segments)), np.nan)]
    return (
        Chart(side, y, strips, "Clone, cluster", borders=_BORDERS),
        heatmap(expected[clone[shown]], names[clone[shown]], "DNA: the clone's calls"),
        replace(
            heatmap(rna.baf[rows[shown]], np.array(rna.cells, object)[rows[shown]], f"RNA: {count:,} cells"),
            legend=BAF.legend(),
        ),
    )


def rna_sheet(drawn: DrawnResult, rna: RnaResult) -> Sheet:
    strips, dna, cells = rna_charts(drawn, rna)
    return Sheet([[strips, dna, replace(cells, legend=None), Key([BAF.legend()])]], (*WIDTHS, 1.3), joined=True)
