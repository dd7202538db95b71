"""A `Sheet` as live plots that fill their place."""

from bokeh import models

from haplolens_app.charts.markup import legend_html
from haplolens_app.charts.spec import Key, Sheet
from haplolens_app.page.parts import Text, grid
from haplolens_app.page.plot import Plot
from haplolens_app.page.session import Session

_LEAST_PIXELS = 66  # of a row, which may have to hold an axis


class LiveSheet:
    def __init__(self, session: Session, sheet: Sheet, scale: float) -> None:
        """`scale` enlarges the type."""
        linked: dict[str, models.Range1d] = {}
        children = []
        for part, rows, columns in sheet.placed():
            if isinstance(part, Key):
                child = Text(session, look="key", sizing_mode="stretch_both")
                child.show(*map(legend_html, part.legends))
            else:
                x, y = (
                    linked.setdefault(axis.link, models.Range1d(axis.low, axis.high, bounds="auto"))
                    if axis.link
                    else None
                    for axis in (part.x, part.y)
                )
                name = "heatmap" if part.x.link and part.y.link == "cells" else part.title
                plot = Plot(session, f"Slide: {name}", bool(part.title or part.legend), x, y, scale=scale)
                plot.show(part)
                child = (plot.zoomable("width", pan=True) if part.x.link else plot).panel
            area = f"{rows.start + 1} / {columns.start + 1} / {rows.stop + 1} / {columns.stop + 1}"
            child.styles = child.styles | {"grid-area": area}
            children.append(child)
        widths = " ".join(f"{size}fr" for size in sheet.widths or [1] * len(sheet.rows[0]))
        heights = " ".join(
            f"minmax({_LEAST_PIXELS * scale:.0f}px,{size}fr)" for size in sheet.heights or [1] * len(sheet.rows)
        )
        gap = "0 6px" if sheet.joined else "14px 24px"
        self.panel = grid(*children, columns=widths, rows=heights, gap=gap, styles={"padding": "0 14px 6px"})
