"""What the cells were compared with: the reference's depth, the masked bins, the learnt bias and replication timing."""

import numpy as np

from haplolens.cells.result import MASKED, REPLICATING, Result
from haplolens_app.cells.figures.evidence import dot_size
from haplolens_app.charts.genome import Ruler
from haplolens_app.charts.ink import ACCENT, CONTRAST, MUTED
from haplolens_app.charts.spec import Axis, Boxes, Chart, Legend, Mark, Points
from haplolens_app.charts.words import plural

_REASON_COLOURS = ("#e8710a", "#8e24aa", "#00897b", "#c62828", "#6d4c41", "#afb42b", "#546e7a", "#ec407a")
_BORDERS = (52, 10, 6, 5)


def reference_facts(result: Result) -> dict[str, object]:
    evidence = result.evidence
    details = evidence.details
    known = evidence.karyotype and details is not None
    bias = "learnt" if details and details.learnt is not None else "none" if evidence.gc is None else "by GC content"
    return {
        "depth is relative to": evidence.reference,
        f"karyotype, {details.karyotype_source}" if known and details else "karyotype": evidence.karyotype or "unknown",
        "correction of each cell's bias": bias,
        "masked bins": int((~evidence.usable).sum()),
    }


def reference_charts(result: Result) -> dict[str, Chart]:
    ruler = Ruler(result.bins)
    return {"Reference": _depth(result, ruler), "Learnt bias": _bias(result, ruler), "Timing": _timing(result, ruler)}


def _track(ruler: Ruler, values: np.ndarray, colour: str) -> Points:
    return Points(x=ruler.middle, y=values, colour=colour, size=dot_size(len(values)), alpha=0.6, tips=ruler.names[:-1])


def _depth(result: Result, ruler: Ruler) -> Chart:
    evidence = result.evidence
    density = np.where(evidence.usable, evidence.share / result.bins.width, np.nan)
    level = (density / np.nanmedian(density)).clip(max=2)
    # A run of an earlier release does not say why a bin was masked.
    why = np.array(MASKED, object)[evidence.details.masked] if evidence.details else np.full(len(level), "", object)
    why[~evidence.usable & (why == "")] = "no reason is stored"
    marks: list[Mark] = [ruler.dividers(0, 2.1)]
    entries = []
    for number, reason in enumerate(np.unique(why[~evidence.usable])):
        bins = np.flatnonzero(~evidence.usable & (why == reason))
        colour = _REASON_COLOURS[number % len(_REASON_COLOURS)]
        first, last = ruler.stretches(bins)
        tips = [f"{name}:{start / 1e6:.6g}-{end / 1e6:.6g} Mb\n{reason}" for name, start, end in ruler.regions(bins)]
        marks.append(
            Boxes(
                left=ruler.left[first],
                right=ruler.right[last],
                bottom=0,
                top=0.2,
                colour=colour,
                outline=colour,
                tips=tips,
            )
        )
        entries.append((f"{reason} ({len(bins):,})", colour))
    y = Axis(0, 2.1, "Relative depth", grid=True)
    legend = Legend(entries, "Masked") if entries else None
    title = "Depth expected of a flat genome"
    return Chart(
        x=ruler.axis(label=""),
        y=y,
        marks=[*marks, _track(ruler, level, ACCENT)],
        title=title,
        legend=legend,
        borders=_BORDERS,
    )


def _bias(result: Result, ruler: Ruler) -> Chart:
    evidence, title = result.evidence, "Bias that varies from cell to cell"
    if evidence.details is not None and evidence.details.learnt is not None:
        values = evidence.details.learnt[:, 0]
        label = "Standard deviations"
        title = f"{title}: learnt from the cells"
    elif evidence.gc is not None:
        values = 100 * evidence.gc
        label = "GC (%)"
        title = f"{title}: GC content"
    else:
        return Chart.message("There is no GC content, and no pattern was learnt from the cells.", title)
    values = np.where(evidence.usable, values, np.nan)
    y = Axis.around(values, label, grid=True)
    return Chart(
        x=ruler.axis(label=""),
        y=y,
        marks=[ruler.dividers(y.low, y.high), _track(ruler, values, MUTED)],
        title=title,
        legend=None,
        borders=_BORDERS,
    )


def _timing(result: Result, ruler: Ruler) -> Chart:
    timing = result.calls.timing
    cells = int((result.calls.flag == REPLICATING).sum())
    if timing is None:
        return Chart.message(
            "It was not learnt: that needs three cells in S phase and three at rest.", "Replication timing"
        )
    y = Axis(1.04, -0.04, "Late to early", grid=True)
    marks: list[Mark] = [ruler.dividers(-1, 2), _track(ruler, timing, CONTRAST)]
    return Chart(
        x=ruler.axis(),
        y=y,
        marks=marks,
        title=f"Replication timing, learnt from {plural(cells, 'cell')}",
        legend=None,
        borders=_BORDERS,
    )
