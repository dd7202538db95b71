"""A run's report: the same slides as one offline HTML file or as a PDF."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import pandas as pd

from haplolens.model.work import Work
from haplolens_app.figures.slides import Slide, local_time
from haplolens_app.kinds import figures_of


def slides_of(run: Any, work: Work) -> list[Slide]:
    """The kind's own slides, then the bookmarks, the curation log and the methods."""
    figures, slides = figures_of(run.kind), []
    for slide in figures.slides(run):
        work.report("Laying out the report")
        slides.append(slide)
    for bookmark in run.bookmarks:
        work.report("Laying out the report")
        slides.append(Slide(bookmark["title"], bookmark["note"], sheet=figures.bookmark(run, bookmark["view"])))
    skipped = run.skipped_edits
    rows = [
        (local_time(edit.time), edit.describe() + f" (no longer applies: {skipped.get(i)})" * (i in skipped), edit.note)
        for i, edit in enumerate(run.edits)
    ]
    methods = list(figures.methods(run))
    if rows:
        slides.append(Slide("Curation log", table=pd.DataFrame(rows, columns=["Time", "Edit", "Note"])))
    else:
        methods.append("Curation log: empty. Nothing was edited by hand.")
    return [*slides, Slide("Methods", paragraphs=methods)]


def report(run: Any, format: str, work: Work) -> bytes:
    """`format` is `html` or `pdf`."""
    return import_module(f"{__name__}.{format}").render(run.path.resolve().name, slides_of(run, work), work)
