"""The summary, quality plots and report of a bulk run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.figures.bulk_charts import Pictures
from haplolens_app.figures.bulk_overlay import overlay_sheet
from haplolens_app.figures.genome import Window
from haplolens_app.figures.scene import plural
from haplolens_app.figures.slides import Slide, settings_text

LISTED_BREAKPOINTS = 36  # two pages


def _headline(run: Any) -> dict[str, object]:
    solution, present = run.solution, run.solution.breakpoint_copies.any(axis=1)
    return {
        "purity": f"{solution.purity:.0%}",
        "tumour ploidy": f"{solution.ploidy:.2f}",
        "clones, of all cells": solution.clone_sizes.replace("clones of ", ""),
        "of the genome subclonal": f"{solution.divergent:.0%}",
        "segments": len(solution.copies),
        "breakpoints have copies": f"{present.sum():,} of {len(present):,}",
    }


def summary(run: Any) -> str:
    solution = run.solution
    parts = [f"bulk sample {run.sample.name}", f"purity {solution.purity:.0%}", f"ploidy {solution.ploidy:.2f}"]
    return " · ".join([*parts, solution.clone_sizes, *[plural(len(run.edits), "edit")] * bool(run.edits)])


def inputs(run: Any) -> tuple[dict[str, object], tuple[str, ...], tuple[str, ...]]:
    return _headline(run), (f"Bulk sample {run.sample.name}",), run.notes


def quality(run: Any) -> dict[str, Chart]:
    pictures, segments = Pictures(run.sample), run.sample.segments
    depth = segments.depth / np.nanmedian(segments.depth)
    return {
        "Depth": pictures.measured(
            depth, "Depth over the median", "Depth as measured", 1.2 * np.nanquantile(depth, 0.99)
        ),
        "Minor share": pictures.measured(segments.minor_share, "Minor allele's share", "Alleles as measured", 0.5),
    }


def solution_table(run: Any) -> pd.DataFrame:
    solutions = run.result.solutions
    return pd.DataFrame(
        {
            "No.": [f"{number + 1}{' ✓' * (number == run.chosen)}" for number in range(len(solutions))],
            "Purity": [own.purity for own in solutions],
            "Ploidy": [own.ploidy for own in solutions],
            "Clones": ["{:.0%} + {:.0%}".format(*own.fractions[1:]) for own in solutions],
            "Subclonal": [f"{own.divergent:.0%}" for own in solutions],
            "Score": [round(own.score - solutions[0].score) for own in solutions],
        }
    )


def solution_title(run: Any, index: int) -> str:
    solution, state = run.result.solutions[index], ", in force" * (index == run.chosen)
    return f"Solution {index + 1}{state}: purity {solution.purity:.2f}, ploidy {solution.ploidy:.2f}"


def rival_of(run: Any, landmarks: list[float] | None) -> int:
    """The solution to set beside the one in force: the one asked for, or else the best with another ploidy."""
    if landmarks and (asked := run.result.nearest(tuple(landmarks))) != run.chosen:
        return asked
    others = [index for index in range(len(run.result.solutions)) if index != run.chosen] or [run.chosen]
    return min(others, key=lambda index: abs(run.result.solutions[index].ploidy / run.solution.ploidy - 1) < 0.15)


def window_of(pictures: Pictures, view: dict[str, Any]) -> Window:
    low, high = view.get("window") or pictures.ruler.whole
    return (low, high) if 0 <= low < high <= pictures.ruler.whole[1] else pictures.ruler.whole


def genome_charts(run: Any, pictures: Pictures, view: dict[str, Any], pixels: float = 1100) -> dict[str, Chart]:
    solution, window, chosen = run.solution, window_of(pictures, view), np.array(view.get("bins", ()), int)
    return {
        "Breakpoints": pictures.arcs(solution, window, view.get("breakpoint", -1)),
        "Raw copies": pictures.raw(solution, window, chosen),
        "Clone 1": pictures.clone(solution, 0, window, chosen),
        "Clone 2": pictures.clone(solution, 1, window, chosen),
        "Ideogram": pictures.ideogram.chart(window, pixels, view.get("sought", "")),
    }


def genome_sheet(run: Any, pictures: Pictures, view: dict[str, Any]) -> Sheet:
    first = 0 if pictures.ends.size else 1
    charts = genome_charts(run, pictures, view)
    # On paper a legend stands at the right, where this chart has its axis.
    title = "Raw copies in a tumour cell: major allele red, minor blue, fitted mixture black"
    charts["Raw copies"] = replace(charts["Raw copies"], title=title, legend=None)
    return Sheet([[chart] for chart in charts.values()][first:], heights=(1, 2.2, 1, 1, 0.65)[first:])


def ploidy_charts(run: Any, pictures: Pictures, index: int, chosen: np.ndarray) -> tuple[Chart, Chart]:
    solution = run.result.solutions[index]
    raw = replace(pictures.raw(solution, pictures.ruler.whole, chosen, named=True), title="", legend=None)
    return pictures.ploidy(solution, solution_title(run, index), chosen), raw


def ploidy_sheet(run: Any, pictures: Pictures, view: dict[str, Any]) -> Sheet:
    shown = dict.fromkeys((run.chosen, rival_of(run, view.get("rival"))))
    columns = [ploidy_charts(run, pictures, index, np.array(view.get("bins", ()), int)) for index in shown]
    return Sheet(list(zip(*columns, strict=True)), heights=(2.2, 1))


def slides(run: Any) -> Iterator[Slide]:
    pictures = Pictures(run.sample)
    yield Slide("Summary", facts=_headline(run), paragraphs=run.notes)
    yield Slide("Copy number along the genome", sheet=genome_sheet(run, pictures, {}))
    note = "Dashed lines are whole copy numbers, and colours are chromosomes."
    yield Slide("Ploidy", note, sheet=ploidy_sheet(run, pictures, {}))
    yield Slide("Solutions", "Scores are in nats, relative to the automatic choice.", table=solution_table(run))
    if (joins := pictures.breakpoint_table(run.solution).query("`Clone 1` + `Clone 2` > 0")).size:
        note = f"The first {LISTED_BREAKPOINTS} of {len(joins):,}; the export has all." * (
            len(joins) > LISTED_BREAKPOINTS
        )
        yield Slide("Breakpoints that have copies", note, table=joins.head(LISTED_BREAKPOINTS))
    yield Slide("Quality", sheet=Sheet([[chart] for chart in quality(run).values()]))


def bookmark(run: Any, view: dict[str, Any]) -> Sheet:
    if view.get("tab") == "Data":
        return Sheet([[chart] for chart in quality(run).values()])
    if view.get("tab") == "Single cells":
        return overlay_sheet(view.get("overlay"))
    return (ploidy_sheet if view.get("tab") == "Ploidy" else genome_sheet)(run, Pictures(run.sample), view)


def methods(run: Any) -> list[str]:
    solution = run.solution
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
