"""The summary, quality plots and report of a bulk run."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pandas as pd

from haplolens.bulk.run import BulkRun
from haplolens_app.bulk.figures import BulkPlotter
from haplolens_app.bulk.overlay_figures import overlay_sheet
from haplolens_app.bulk.patient_figures import samples_sheet
from haplolens_app.charts.genome import Window
from haplolens_app.charts.slides import Slide, settings_text
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.charts.words import plural
from haplolens_app.snapshot import Snapshot

LISTED_BREAKPOINTS = 36  # two pages


def _headline(run: BulkRun) -> dict[str, object]:
    solution = run.solution
    present = run.solution.breakpoint_copies.any(axis=1)
    return {
        "purity": f"{solution.purity:.0%}",
        "tumour ploidy": f"{solution.ploidy:.2f}",
        "clones, of all cells": solution.clone_sizes.replace("clones of ", ""),
        "of the genome subclonal": f"{solution.divergent:.0%}",
        "segments": len(solution.copies),
        "breakpoints have copies": f"{present.sum():,} of {present.size:,}",
    }


def summary(run: BulkRun) -> str:
    solution = run.solution
    parts = [f"bulk sample {run.sample.name}", f"purity {solution.purity:.0%}", f"ploidy {solution.ploidy:.2f}"]
    parts.append(solution.clone_sizes)
    return " · ".join([*parts, plural(len(run.edits), "edit")] if run.edits else parts)


def inputs(run: BulkRun) -> tuple[dict[str, object], tuple[str, ...], tuple[str, ...]]:
    return _headline(run), (f"Bulk sample {run.sample.name}",), run.notes


def quality(run: BulkRun) -> dict[str, Chart]:
    plotter, segments = BulkPlotter(run.sample), run.sample.segments
    depth = segments.depth / np.nanmedian(segments.depth)
    return {
        "Depth": plotter.measured(
            depth, "Depth over the median", "Depth as measured", 1.2 * np.nanquantile(depth, 0.99)
        ),
        "Minor share": plotter.measured(segments.minor_share, "Minor allele's share", "Alleles as measured", 0.5),
    }


def solution_table(run: BulkRun) -> pd.DataFrame:
    solutions = run.result.solutions
    return pd.DataFrame(
        {
            "No.": [f"{number + 1}{' ✓' if number == run.chosen else ''}" for number in range(len(solutions))],
            "Purity": [solution.purity for solution in solutions],
            "Ploidy": [solution.ploidy for solution in solutions],
            "Clones": ["{:.0%} + {:.0%}".format(*solution.fractions[1:]) for solution in solutions],
            "Subclonal": [f"{solution.divergent:.0%}" for solution in solutions],
            "Score": [round(solution.score - solutions[0].score) for solution in solutions],
        }
    )


def solution_title(run: BulkRun, index: int) -> str:
    solution = run.result.solutions[index]
    state = ", chosen" if index == run.chosen else ""
    return f"Solution {index + 1}{state}: purity {solution.purity:.2f}, ploidy {solution.ploidy:.2f}"


def rival_of(run: BulkRun, landmarks: list[float] | None) -> int:
    """The solution to set beside the chosen one: the one asked for, or else the best with another ploidy."""
    if landmarks and (asked := run.result.nearest(tuple(landmarks))) != run.chosen:
        return asked
    others = [index for index in range(len(run.result.solutions)) if index != run.chosen] or [run.chosen]
    return min(others, key=lambda index: abs(run.result.solutions[index].ploidy / run.solution.ploidy - 1) < 0.15)


def window_of(plotter: BulkPlotter, view: Snapshot) -> Window:
    low, high = view.get("window") or plotter.ruler.whole
    return (low, high) if 0 <= low < high <= plotter.ruler.whole[1] else plotter.ruler.whole


def genome_charts(run: BulkRun, plotter: BulkPlotter, view: Snapshot, pixels: float = 1100) -> dict[str, Chart]:
    solution = run.solution
    window = window_of(plotter, view)
    chosen = np.array(view.get("bins", ()), int)
    return {
        "Breakpoints": plotter.arcs(solution, window, view.get("breakpoint", -1)),
        "Raw copies": plotter.raw(solution, window, chosen),
        "Clone 1": plotter.clone(solution, 0, window, chosen),
        "Clone 2": plotter.clone(solution, 1, window, chosen),
        "Ideogram": plotter.ideogram.chart(window, pixels, view.get("sought", "")),
    }


def genome_sheet(run: BulkRun, plotter: BulkPlotter, view: Snapshot) -> Sheet:
    first = 0 if plotter.ends.size else 1
    charts = genome_charts(run, plotter, view)
    # On paper a legend stands at the right, where this chart has its axis.
    title = "Raw copies in a tumour cell: major allele red, minor blue, fitted mixture black"
    charts["Raw copies"] = replace(charts["Raw copies"], title=title, legend=None)
    return Sheet([[chart] for chart in charts.values()][first:], heights=(1, 2.2, 1, 1, 0.65)[first:])


def ploidy_charts(run: BulkRun, plotter: BulkPlotter, index: int, chosen: np.ndarray) -> tuple[Chart, Chart]:
    solution = run.result.solutions[index]
    raw = replace(plotter.raw(solution, plotter.ruler.whole, chosen, named=True), title="", legend=None)
    return plotter.ploidy(solution, solution_title(run, index), chosen), raw


def ploidy_sheet(run: BulkRun, plotter: BulkPlotter, view: Snapshot) -> Sheet:
    shown = dict.fromkeys((run.chosen, rival_of(run, view.get("rival"))))
    columns = [ploidy_charts(run, plotter, index, np.array(view.get("bins", ()), int)) for index in shown]
    return Sheet(list(zip(*columns, strict=True)), heights=(2.2, 1))


def slides(run: BulkRun) -> Iterator[Slide]:
    plotter = BulkPlotter(run.sample)
    yield Slide("Summary", facts=_headline(run), paragraphs=run.notes)
    yield Slide("Copy number along the genome", sheet=genome_sheet(run, plotter, {}))
    if len(runs := run.patient()) > 1:
        yield Slide(
            "The patient's samples",
            "In shaded regions the samples are imbalanced towards opposite haplotypes.",
            sheet=samples_sheet(runs),
        )
    note = "Dashed lines are whole copy numbers, and colours are chromosomes."
    yield Slide("Ploidy", note, sheet=ploidy_sheet(run, plotter, {}))
    yield Slide("Solutions", "Scores are in nats, relative to the automatic choice.", table=solution_table(run))
    if (joins := plotter.breakpoint_table(run.solution).query("`Clone 1` + `Clone 2` > 0")).size:
        cut = len(joins) > LISTED_BREAKPOINTS
        note = f"The first {LISTED_BREAKPOINTS} of {len(joins):,}; the export has all." if cut else ""
        yield Slide("Breakpoints that have copies", note, table=joins.head(LISTED_BREAKPOINTS))
    yield Slide("Quality", sheet=Sheet([[chart] for chart in quality(run).values()]))


def bookmark(run: BulkRun, view: Snapshot) -> Sheet:
    if view.get("tab") == "Data":
        return Sheet([[chart] for chart in quality(run).values()])
    if view.get("tab") == "Samples":
        return samples_sheet(run.patient())
    if view.get("tab") == "Single cells":
        return overlay_sheet(view.get("overlay"))
    return (ploidy_sheet if view.get("tab") == "Ploidy" else genome_sheet)(run, BulkPlotter(run.sample), view)


def methods(run: BulkRun) -> list[str]:
    solution = run.solution
    if not solution.purity:
        found = f"haplolens {version('haplolens')} found no stretch whose depth or alleles depart from the rest's"
        return [f"{found}, among {plural(len(solution.copies), 'segment')}.", settings_text(run.settings)]
    choice = "was chosen by hand" if run.chosen else "was the automatic choice"
    return [
        f"haplolens {version('haplolens')} fitted {plural(len(solution.copies), 'segment')} and "
        f"{plural(len(solution.breakpoint_copies), 'breakpoint')} as normal cells and two tumour clones, by the method "
        "of ReMixT (McPherson et al. 2017). Total reads were modelled as negative binomial (fitted size "
        f"{solution.dispersions[0]:.0f}) and allele reads as beta-binomial ({solution.dispersions[1]:.0f}), each with "
        "outliers. Copy numbers of segments and breakpoints were inferred together by structured variational "
        f"inference, from many starts. Of {plural(len(run.result.solutions), 'distinct solution')}, number "
        f"{run.chosen + 1} {choice}.",
        settings_text(run.settings),
    ]
