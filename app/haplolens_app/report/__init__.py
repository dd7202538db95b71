"""A run's report: the same slides as one offline HTML file or as a PDF."""

from collections.abc import Callable

import pandas as pd

from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens_app.charts.slides import Slide, local_time
from haplolens_app.kinds import kind_of


def slides_of(run: StoredRun, work: Work) -> list[Slide]:
    """The summary, the bookmarks, the kind's other slides, the curation log and the methods."""
    figures, slides = kind_of(run), []
    run = figures.reported(run)
    for slide in figures.slides(run):
        work.report("Laying out the report")
        slides.append(slide)
    for place, bookmark in enumerate(run.bookmarks, 1):
        work.report("Laying out the report")
        note = f"{bookmark['note']}\n{figures.outdated(run, bookmark['view'])}".strip()
        slides.insert(place, Slide(bookmark["title"], note, sheet=figures.bookmark(run, bookmark["view"])))
    skipped = {index: f" (no longer applies: {why})" for index, why in run.skipped_edits.items()}
    rows = [
        (local_time(edit.time), edit.describe() + skipped.get(i, ""), edit.note) for i, edit in enumerate(run.edits)
    ]
    methods = list(figures.methods(run))
    if rows:
        slides.append(Slide("Curation log", table=pd.DataFrame(rows, columns=["Time", "Edit", "Note"])))
    else:
        methods.append("Curation log: empty. Nothing was edited by hand.")
    return [*slides, Slide("Methods", paragraphs=methods)]


def report(run: StoredRun, format: str, work: Work, tell: Callable[[str], None] | None = None) -> bytes:
    """`format` is `html` or `pdf`. `tell` hears of letters that a PDF cannot draw."""
    name, slides = run.path.resolve().name, slides_of(run, work)
    if format == "pdf":
        from haplolens_app.report import pdf

        return pdf.render(name, slides, work, tell)
    from haplolens_app.report import html

    return html.render(name, slides, work)
