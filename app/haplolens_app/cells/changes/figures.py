"""Two results of the same cells, side by side."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.history import evolution_of
from haplolens.cells.curation.changes import SAME, Changes, call_changes, calls_at, changes, rows_in
from haplolens.cells.pooled_evidence import overview
from haplolens.cells.result import OK, Result
from haplolens.cells.run import Run
from haplolens.core.genome import format_size
from haplolens.core.runs.notes import warnings_and_remarks
from haplolens.plot.colours import NO_VALUE, PAPER, TOTAL, Legend, Scale, total_codes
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
    def of(cls, before: Result, after: Result, names: tuple[str, str] = ("Earlier", "Now")) -> "Comparison":
        found = changes(before, after)
        table = pd.DataFrame([_figures(before), _figures(after)], names).T.rename_axis("")
        return cls(found, table.reset_index(allow_duplicates=True), _charts(before, after, names))

    @classmethod
    def of_runs(cls, other: Run, run: Run) -> "Comparison":
        """With their edits, and each at its own level of clones."""
        return cls.of(other.result, run.result, (other.path.resolve().name, run.path.resolve().name))

    @property
    def agreement(self) -> dict[str, str]:
        found = self.changes
        shares = {"Ploidies": found.same_ploidy, "Totals": found.same_total, "Alleles": found.same_alleles}
        texts = {name: f"{share:.1%}" for name, share in shares.items() if np.isfinite(share)}
        return texts | ({"Clones (ARI)": f"{found.same_clones:.2f}"} if np.isfinite(found.same_clones) else {})

    def sheet(self) -> Sheet:
        agreement = Legend([(f"{name} {text}", PAPER) for name, text in self.agreement.items()], "Agreement")
        key = Key([*(chart.legend for chart in self.charts if chart.legend), agreement])
        return Sheet([[*(replace(chart, legend=None) for chart in self.charts), key]], (4, 4, 4, 2))


def _figures(result: Result) -> dict[str, str]:
    clones, found = result.clones, overview(result)
    return {
        "Bins": format_size(float(np.median(result.bins.width))),
        "Median tumour ploidy": f"{found['ploidy']:.2f}",
        "Tumour clones": f"{(~clones.normal).sum():,}",
        "Genome doublings": f"{(evolution_of(result).events['kind'] == 'wgd').sum():,}",
        "Normal cells": f"{clones.sizes[clones.normal].sum():,}",
        "Cells in no clone": f"{(clones.of_cell < 0).sum():,}",
        "Flagged cells": f"{(result.calls.flag != OK).sum():,}",
        "Warnings": f"{len(warnings_and_remarks(result.notes)[0]):,}",
    }


def _charts(before: Result, after: Result, titles: tuple[str, str]) -> list[Chart]:
    """All three have the rows and the genome of `after`."""
    drawn = DrawnResult(after)
    ruler, order = drawn.ruler, drawn.rows("tree")
    rows, extent = row_votes(len(order), None, _ROWS)
    cells = order[rows[:, rows.shape[1] // 2]]
    places = np.linspace(*ruler.whole, 2 * _COLUMNS + 1)[1::2]
    bins = ruler.bin_at(places)
    old = calls_at(before, rows_in(before, after)[cells], _bins_at(before, drawn, places))
    new = calls_at(after, cells, bins)
    totals = [total_codes(old[0]), total_codes(new[0])]
    changed = call_changes(old, new)
    images = [
        (titles[0], TOTAL, totals[0], None),
        (titles[1], TOTAL, totals[1], TOTAL.legend(np.concatenate(totals), RARE_STATE)),
        ("What differs", _CHANGED, np.where(changed < SAME, NO_VALUE, changed), _CHANGED.legend(np.arange(3))),
    ]
    names, charts = (drawn.cell_tips[cells], ruler.names[bins]), []
    for title, scale, codes, legend in images:
        image = Matrix(codes.astype(np.uint8), scale.palette, ruler.whole, extent, scale.states, *names)
        marks: list[Mark] = [image, ruler.dividers(-len(order), 0, "#000000", 0.25)]
        charts.append(Chart(x=ruler.axis(None), y=row_axis(len(order), None), marks=marks, title=title, legend=legend))
    return charts


def _bins_at(other: Result, drawn: DrawnResult, places: np.ndarray) -> np.ndarray:
    """The bins of another result at some places along the ruler."""
    names, positions = zip(*map(drawn.ruler.place, places), strict=True)
    return other.bins.locate(other.bins.index_of(names), np.array(positions, np.int64))
