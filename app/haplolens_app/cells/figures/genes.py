"""A gene's copies in each clone, with the spread over its cells."""

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import DOUBTFUL_BELOW
from haplolens.cells.clones.genes import cell_totals, gene_table, locate_genes
from haplolens.core.genome import format_size
from haplolens.plot.colours import TOTAL_COLOURS, darker, legible_on
from haplolens_app.cells.figures.evidence import copies_axis, dot_size
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.ink import INK, MUTED, PAPER
from haplolens_app.charts.spec import Axis, Boxes, Chart, Labels, Mark, Points, Segments, Sheet, at

_BORDERS = (46, 8, 6, 5)
_MIXED_BELOW = 0.75
ABOUT_MARKS = f"* Under {_MIXED_BELOW:.0%} of the cells have this state. ? Its confidence is under {DOUBTFUL_BELOW}%."


def marks_of_doubt(agreeing: float, confidence: float) -> str:
    mixed = "*" if agreeing < _MIXED_BELOW else ""
    doubtful = "?" if confidence < DOUBTFUL_BELOW / 100 else ""
    return mixed + doubtful


def gene_places(drawn: DrawnResult, gene: str) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's place in `depth_chart`; NaN for one in no clone."""
    result = drawn.result
    at_bin = int(locate_genes(drawn.result, [gene])["bin"].iloc[0])
    column = np.r_[np.argsort(drawn.clone_order), np.nan][result.clones.of_cell]
    depth = result.evidence.ratio[:, at_bin] * result.calls.scale if at_bin >= 0 else np.nan * column
    return column + 0.6 * (np.arange(len(column)) * 0.618034 % 1 - 0.5), depth


def gene_charts(drawn: DrawnResult, scene: Scene) -> tuple[Chart, Chart]:
    """Each cell's depth beside its clone's call; and the shares of the clones' cells by their own calls."""
    result = drawn.result
    clones = drawn.result.clones
    gene = scene.gene or drawn.first_gene
    if not gene or not clones.names:
        return Chart.message("There are no clones." if gene else "No genes are known in this genome."), Chart.message(
            ""
        )
    table = gene_table(result, [gene]).iloc[drawn.clone_order]
    at_bin = locate_genes(result, [gene])["bin"].to_numpy()
    gene = table["gene"].iloc[0]
    if at_bin[0] < 0:
        return Chart.message(f"{gene} lies in no bin that has calls.", gene), Chart.message("")
    (x, depth), places = gene_places(drawn, gene), np.arange(len(table))
    known = np.flatnonzero(np.isfinite(x + depth))
    total = table["total"].to_numpy(float, na_value=np.nan)
    top = 1.22 * max(3.5, np.quantile(depth[known], 0.99) if len(known) else 0, np.nan_to_num(total).max())
    faint = ~np.isin(known, scene.cells) & bool(len(scene.cells))
    copies = table["total"].astype(str).replace("<NA>", "").fillna("")
    states = (copies + (" (" + table["state"] + ")").fillna("") if len(table) <= 12 else copies).tolist()
    states = [state + marks_of_doubt(1, sure) for state, sure in zip(states, table["confidence"], strict=True)]
    colours, high = drawn.cell_colours[known], depth[known] > 0.89 * top
    size = dot_size(len(known) // 3)
    alpha = np.where(faint, 0.25, 0.8)
    tips = drawn.cell_tips[known]
    marks: list[Mark] = [
        Points(
            x=x[known][~high],
            y=depth[known][~high],
            colour=colours[~high],
            size=size,
            alpha=alpha[~high],
            outline=darker(colours[~high]) if size > 3 else None,
            tips=tips[~high],
        ),
        Points(
            x=x[known][high],
            y=0.89 * top,
            colour=colours[high],
            size=size + 3,
            alpha=alpha[high],
            tips=tips[high],
            marker="triangle",
        ),
        Segments(places - 0.4, total, places + 0.4, total, INK, 2.5),
        Labels(places, top, states, INK, baseline="top", size=12, bold=True),
    ]
    axis = Axis(-0.6, len(table) - 0.4, "", at(dict(zip(places, table["clone"], strict=True))))
    title = f"{gene}: each cell's depth, and its clone's copies, at {drawn.ruler.names[at_bin[0]]}"
    if (pooled := table["bin_size"][table["agreeing"].isna()].dropna()).size:
        wide, narrow = (format_size(size) for size in (result.bins.width[at_bin[0]], pooled.min()))
        title = f"{gene}: each cell's depth in a bin of {wide}, and its clone's copies in bins of {narrow}"
    spread = Chart(axis, copies_axis(top, "Copies"), marks, title, borders=_BORDERS)
    return spread, _shares_chart(drawn, at_bin, axis, gene)


def _shares_chart(drawn: DrawnResult, at_bin: np.ndarray, axis: Axis, gene: str) -> Chart:
    column = np.r_[np.argsort(drawn.clone_order), np.nan][drawn.result.clones.of_cell]
    totals = cell_totals(drawn.result, at_bin)[:, 0]
    b = drawn.result.calls.copies[:, at_bin[0], 1]
    rows = pd.DataFrame({"column": column, "total": totals, "b": b}).dropna().value_counts().sort_index().reset_index()
    states = np.array(
        [f"{row.total - row.b:.0f}|{row.b}" if row.b >= 0 else f"{row.total:.0f}" for row in rows.itertuples()]
    )
    share = 100 * rows["count"] / rows.groupby("column")["count"].transform("sum")
    top, x = share.groupby(rows["column"]).cumsum(), rows["column"]
    colours = np.array(TOTAL_COLOURS, object)[rows["total"].clip(upper=len(TOTAL_COLOURS) - 1).astype(int)]
    tips = [f"{state}: {count:,} cells" for state, count in zip(states, rows["count"], strict=True)]
    tall = (share >= 14).to_numpy()
    marks: list[Mark] = [
        Boxes(
            left=x - 0.4, right=x + 0.4, bottom=top - share, top=top, colour=colours, alpha=1, outline=PAPER, tips=tips
        ),
        Labels(
            x[tall],
            (top - share / 2)[tall],
            states[tall].tolist(),
            [legible_on(colour) for colour in colours[tall]] or MUTED,
        ),
    ]
    y = Axis(0, 100, "Cells (%)", at({share: str(share) for share in (0, 50, 100)}))
    return Chart(axis, y, marks, f"Cells by their own copies of {gene}", borders=_BORDERS)


def gene_sheet(drawn: DrawnResult, scene: Scene) -> Sheet:
    return Sheet([[chart] for chart in gene_charts(drawn, scene)], heights=(1.7, 1))
