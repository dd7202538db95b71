"""Two results of the same cells, side by side."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.history import evolution_of
from haplolens.cells.curation.changes import SAME, Changes, call_changes, changes
from haplolens.cells.inspection import overview
from haplolens.cells.result import OK, Result
from haplolens.core.counts import MISSING
from haplolens.core.genome import format_size
from haplolens.core.runs.notes import warnings_and_remarks
from haplolens.plot.colours import NO_VALUE, TOTAL, Scale, total_codes
from haplolens_app.cells.figures.heatmap import RARE_STATE, row_axis, row_votes
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.charts.ink import FAINT
from haplolens_app.charts.spec import Chart, Key, Mark, Matrix, Sheet

_ROWS, _COLUMNS = 900, 900
_CHANGED = Scale("Call", ("same", "other split", "other total"), (FAINT, "#0072b2", "#d55e00"))


@dataclass(frozen=True, eq=False)
class Comparison:
    changes: Changes
    table: pd.DataFrame
    charts: list[Chart]  # before, now, and what changed

    @classmethod
    def of(cls, before: Result, after: Result) -> "Comparison":
        table = pd.DataFrame({"Earlier": _figures(before), "Now": _figures(after)}).rename_axis("").reset_index()
        return cls(changes(before, after), table, _charts(before, after))

    def sheet(self) -> Sheet:
        key = Key([chart.legend for chart in self.charts if chart.legend])
        return Sheet([[*(replace(chart, legend=None) for chart in self.charts), key]], (4, 4, 4, 1.2))


def _figures(result: Result) -> dict[str, str]:
    clones, found = result.clones, overview(result)
    return {
        "Bins": format_size(float(np.median(result.bins.width))),
        "Median tumour ploidy": f"{found['ploidy']:.2f}",
        "Finest tumour clones": f"{(~clones.normal).sum():,}",
        "Genome doublings": f"{(evolution_of(result).events['kind'] == 'wgd').sum():,}",
        "Normal cells": f"{clones.sizes[clones.normal].sum():,}",
        "Cells in no clone": f"{(clones.of_cell < 0).sum():,}",
        "Flagged cells": f"{(result.calls.flag != OK).sum():,}",
        "Warnings": f"{len(warnings_and_remarks(result.notes)[0]):,}",
    }


def _charts(before: Result, after: Result) -> list[Chart]:
    """All three have the rows and the genome of `after`."""
    drawn = DrawnResult(after)
    ruler, order = drawn.ruler, drawn.rows("tree")
    rows, extent = row_votes(len(order), None, _ROWS)
    cells, places = order[rows[:, rows.shape[1] // 2]], np.linspace(*ruler.whole, 2 * _COLUMNS + 1)[1::2]
    bins = ruler.bin_at(places)
    theirs = np.where(bins < 0, -1, before.bins.locate(*_coordinates(drawn, places)))
    totals = [
        total_codes(np.where(own < 0, MISSING, result.calls.total[np.ix_(cells, own)]))
        for result, own in ((before, theirs), (after, bins))
    ]
    changed = np.where(bins < 0, MISSING, call_changes(before, after, cells, bins))
    images = {
        "Earlier": (TOTAL, totals[0], None),
        "Now": (TOTAL, totals[1], TOTAL.legend(np.concatenate(totals), RARE_STATE)),
        "What changed": (_CHANGED, np.where(changed < SAME, NO_VALUE, changed), _CHANGED.legend(np.arange(3))),
    }
    names, charts = (drawn.cell_tips[cells], ruler.names[bins]), []
    for title, (scale, codes, legend) in images.items():
        image = Matrix(codes.astype(np.uint8), scale.palette, ruler.whole, extent, scale.states, *names)
        marks: list[Mark] = [image, ruler.dividers(-len(order), 0, "#000000", 0.25)]
        charts.append(Chart(ruler.axis(None), row_axis(len(order), None), marks, title, legend))
    return charts


def _coordinates(drawn: DrawnResult, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chromosome and position of some places along the ruler."""
    names, positions = zip(*map(drawn.ruler.place, places), strict=True)
    return pd.Index(drawn.result.bins.names).get_indexer(pd.Index(names)), np.array(positions, np.int64)
