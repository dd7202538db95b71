"""A bulk solution laid over the pooled tumour cells of a single-cell run.

An overlay is plain JSON, so that a bookmark can show it without the other run.
"""

from typing import Any

import numpy as np

from haplolens.bulk.comparison import Comparison
from haplolens.core.genome import Bins
from haplolens_app.charts.genome import Ruler
from haplolens_app.charts.ink import ACCENT, CONTRAST, MUTED
from haplolens_app.charts.spec import Axis, Chart, Labels, Legend, Mark, Points, Segments, Sheet

Overlay = dict[str, Any]
_MEASURES, _PLACES = ("total", "minor", "baf"), ("chromosome", "start", "end")
_COLOURS = (CONTRAST, ACCENT)


def stored(comparison: Comparison, bulk: str, cells: str) -> Overlay:
    bins = {name: getattr(comparison.bins, name).tolist() for name in _PLACES}
    values = {name: np.nan_to_num(getattr(comparison, name), nan=-1).round(3).tolist() for name in _MEASURES}
    return {
        "labels": [f"bulk: {bulk}", f"single cells: {cells}"],
        "caveat": comparison.caveat,
        "names": list(comparison.bins.names),
        **bins,
        **values,
    }


def _restored(overlay: Overlay) -> Comparison:
    bins = Bins(tuple(overlay["names"]), *(np.array(overlay[name]) for name in _PLACES))
    total, minor, baf = (np.where(np.less(overlay[name], 0), np.nan, overlay[name]) for name in _MEASURES)
    return Comparison(bins, total, minor, baf)


def agreement(overlay: Overlay) -> dict[str, object]:
    comparison = _restored(overlay)
    loh, correlation = comparison.loh, comparison.baf_correlation
    return {
        "ploidy, bulk and cells": "{:.2f} and {:.2f}".format(*comparison.ploidy),
        "LOH, bulk and cells": "{:.0%} and {:.0%}".format(*loh) if np.isfinite(loh).all() else "unknown",
        "correlation of BAF": f"{correlation:.2f}" if np.isfinite(correlation) else "unknown",
    }


def overlay_charts(overlay: Overlay | None) -> dict[str, Chart]:
    if not overlay:
        frame = Axis(0, 1, ticks=[])
        hint = Labels(0.5, 0.5, ["Choose a run to compare with"], MUTED, size=12)
        return {name: Chart(frame, frame, [hint], name) for name in ("Total copies", "Minor copies", "BAF")}
    comparison = _restored(overlay)
    ploidy, loh, correlation = agreement(overlay).values()
    ruler = Ruler(comparison.bins)
    legend = Legend(list(zip(overlay["labels"], _COLOURS, strict=True)))

    def along(values: np.ndarray, title: str) -> Chart:
        top = max(2.0, np.quantile(np.nan_to_num(values), 0.995)) + 0.6
        # The bulk is drawn wide and the cells thin over it, so that agreement hides neither.
        lines = [
            ruler.steps(np.minimum(copies, top - 0.1), c, w)
            for copies, c, w in zip(values, _COLOURS, (6, 2), strict=True)
        ]
        return Chart(
            x=ruler.axis(),
            y=Axis(-0.3, top, "Mean copies", grid=True),
            marks=[ruler.dividers(-0.3, top), *lines],
            title=title,
            legend=legend,
        )

    scatter: list[Mark] = [
        Segments(0, 0, 0.5, 0.5, MUTED, dashed=True),
        Points(x=comparison.baf[0], y=comparison.baf[1], colour=ACCENT, size=4, alpha=0.45, tips=ruler.names[:-1]),
    ]
    axes = Axis(-0.01, 0.51, "Bulk, corrected for purity"), Axis(-0.01, 0.51, "Single tumour cells")
    return {
        "Total copies": along(comparison.total, f"Total copies: ploidy {ploidy}"),
        "Minor copies": along(comparison.minor, f"Minor allele: LOH {loh}"),
        "BAF": Chart(*axes, scatter, f"Mirrored BAF: r = {correlation}"),
    }


def overlay_sheet(overlay: Overlay | None) -> Sheet:
    total, minor, baf = overlay_charts(overlay).values()
    return Sheet([[total, baf], [minor, None]], (2.6, 1))
