"""Slides as one HTML file that needs no server and no network. Its plots zoom and answer to the pointer."""

from collections.abc import Sequence

from bokeh import models
from bokeh.document import Document
from bokeh.embed import components
from bokeh.util.paths import static_path
from markupsafe import Markup

from haplolens.core.work import Work
from haplolens_app.charts.live import Canvas, add_zoom
from haplolens_app.charts.markup import caption_html, facts, joined, legend_html, table_html, tag
from haplolens_app.charts.slides import Slide
from haplolens_app.charts.spec import Chart, Key, Sheet
from haplolens_app.resources import asset

_LEAST_PIXELS = 78  # of a row, which may have to hold an axis
_HINT = "Ctrl and the wheel zoom the genome, and over the tree the cells. Drag to move, and double-click to zoom out."
# Nothing may be fetched, whatever the file holds.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob:; style-src 'unsafe-inline'; img-src data: blob:"
)


class _Plots:
    """Collects the page's plots, leaving a numbered place for each."""

    def __init__(self) -> None:
        self.plots: list[models.Plot] = []

    def sheet(self, sheet: Sheet, title: str) -> Markup:
        linked: dict[str, models.Range1d] = {}
        places = []
        for part, rows, columns in sheet.placed():
            area = f"grid-area: {rows.start + 1} / {columns.start + 1} / {rows.stop + 1} / {columns.stop + 1}"
            if isinstance(part, Key):
                places.append(tag("div", *map(legend_html, part.legends), class_="text key", style=area))
            else:
                plot = tag("div", id=f"plot-{len(self.plots)}", class_="plot")
                places.append(tag("div", caption_html(part), plot, class_="text column", style=area))
                self.plots.append(self._plot(part, linked))
                self.plots[-1].name = f"{title}: {'heatmap' if part.x.link and part.y.link else part.title}"
        widths = " ".join(f"minmax(0, {size}fr)" for size in sheet.widths or [1] * len(sheet.rows[0]))
        heights = " ".join(f"minmax({_LEAST_PIXELS}px, {size}fr)" for size in sheet.heights or [1] * len(sheet.rows))
        style = f"grid-template: {heights} / {widths}; gap: {0 if sheet.joined else 18}px"
        style += "; height: 260px" if sheet.low else ""
        hint = tag("p", _HINT, class_="muted") if "cells" in linked else None
        return joined([tag("div", *places, class_="sheet", style=style), hint])

    def _plot(self, chart: Chart, linked: dict[str, models.Range1d]) -> models.Plot:
        x, y = (
            linked.setdefault(axis.link, models.Range1d(axis.low, axis.high, bounds="auto")) if axis.link else None
            for axis in (chart.x, chart.y)
        )
        canvas = Canvas(x, y)
        canvas.draw(chart)
        if chart.x.link or chart.y.link == "cells":
            add_zoom(canvas.plot, "width" if chart.x.link else "height", pan=True, control=True)
        return canvas.plot


def render(name: str, slides: Sequence[Slide], work: Work) -> bytes:
    plots, sections = _Plots(), []
    for index, slide in enumerate(slides):
        work.report("Drawing the report", index, len(slides))
        parts = [
            tag("h2", slide.title),
            tag("p", slide.note, class_="note") if slide.note else None,
            facts(slide.facts) if slide.facts else None,
            *(tag("p", paragraph, class_="prose") for paragraph in slide.paragraphs),
            plots.sheet(slide.sheet, slide.title) if slide.sheet else None,
            table_html(slide.table, colours=slide.colours) if slide.table is not None else None,
        ]
        sections.append(tag("section", *parts, id=f"slide-{index}"))
    # Bokeh walks the whole document for each root that is added, unless it is told to wait.
    document = Document()
    with document.models.freeze():
        for plot in plots.plots:
            document.add_root(plot)
    script, places = components(plots.plots) if plots.plots else ("", ())
    body = str(joined(sections))
    for index, place in enumerate(places):
        body = body.replace(f'<div id="plot-{index}" class="plot">', f'<div class="plot">{place}')
    links = [tag("a", slide.title, href=f"#slide-{index}") for index, slide in enumerate(slides)]
    head = (
        Markup(f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", f"{name}: haplolens report"),
        tag("style", Markup(asset("text.css") + asset("report.css"))),
        # Bokeh's own bundler would add the scripts of every Panel extension that this process has loaded.
        tag("script", Markup((static_path() / "js" / "bokeh.min.js").read_text(encoding="utf-8"))),
    )
    page = tag(
        "body",
        tag("header", tag("h1", name), tag("nav", *links)),
        tag("main", Markup(body), class_="text"),
        Markup(script),
    )
    return f"<!DOCTYPE html>\n{tag('html', tag('head', *head), page, lang='en')}\n".encode()
