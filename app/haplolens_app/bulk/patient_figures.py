"""A patient's samples, one under the other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from haplolens.bulk.patient import haplotype_copies, mirrored_regions
from haplolens.bulk.run import BulkRun
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens_app.charts.genome import Ruler
from haplolens_app.charts.ink import MUTED
from haplolens_app.charts.spec import Axis, Chart, Legend, Mark, Sheet, at

_COLOURS = {"haplotype A": "#1b7837", "haplotype B": "#762a83"}
_APART = 0.06  # copies, so that equal haplotypes both show


def sample_charts(runs: Sequence[BulkRun]) -> list[Chart]:
    """Mirrored regions are shaded."""
    fitted = [(run.sample, run.solution) for run in runs]
    bins, copies, phased = haplotype_copies(fitted)
    ruler, marked = Ruler(bins), np.zeros(len(bins), bool)
    for region in mirrored_regions(fitted)[["chromosome", "start", "end"]].itertuples(index=False):
        marked |= bins.overlapping(*region)
    top = max(3.0, np.ceil(np.nanquantile(copies, 0.99))) + 0.5
    charts = list[Chart]()
    y = Axis(-0.4, top, "Copies", at({n: str(n) for n in range(0, int(top) + 1, 1 + int(top) // 5)}), grid=True)
    for run, run_copies, known in zip(runs, copies, phased, strict=True):
        named = known | ~(np.ptp(run_copies, axis=1) > 0.5)
        marks: list[Mark] = [ruler.highlight(np.flatnonzero(marked), -1, top), ruler.dividers(-1, top)]
        for side, colour in enumerate(_COLOURS.values()):
            levels = run_copies[:, side].clip(max=top - 0.2) + _APART * top / 3 * (1 - 2 * side)
            marks += [
                ruler.steps(np.where(where, levels, np.nan), ink, 3)
                for where, ink in ((named, colour), (~named, MUTED))
            ]
        title = f"{run.sample.name}: purity {run.solution.purity:.0%}, ploidy {run.solution.ploidy:.2f}"
        legend = None if charts else Legend([*_COLOURS.items(), ("not phased", MUTED)])
        charts.append(
            Chart(
                x=ruler.axis(label="Chromosome" if run is runs[-1] else ""),
                y=y,
                marks=marks,
                title=title,
                legend=legend,
            )
        )
    return charts


def samples_sheet(runs: Sequence[BulkRun]) -> Sheet:
    return Sheet([[chart] for chart in sample_charts(runs)])


def mirrored_table(runs: Sequence[BulkRun]) -> pd.DataFrame:
    bins = runs[0].sample.segments.bins
    rows = mirrored_regions([(run.sample, run.solution) for run in runs])
    annotation = load_annotation(detect_build(bins))
    spans = (np.flatnonzero(bins.overlapping(row.chromosome, row.start, row.end)) for row in rows.itertuples())
    names = [annotation.describe(bins, span[0], span[-1] + 1) for span in spans]
    return pd.DataFrame({"Region": names, "More A": rows["more_a"], "More B": rows["more_b"]})
