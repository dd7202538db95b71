"""Slides as a PDF, one to a page. Long tables are left to the HTML report."""

import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from haplolens.core.work import Work
from haplolens_app.charts.ink import FAINT, INK, MUTED
from haplolens_app.charts.markup import cell_text
from haplolens_app.charts.slides import Slide
from haplolens_app.charts.static import SLIDE, draw_sheet, styled

MOST_PAGES = 12  # unless the bookmarks alone need more
# Places are shares of the page.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.035, 0.965, 0.955, 0.06
_LINE, _ROW, _LOW_SHEET = 0.036, 0.039, 0.27
_PROSE_LETTERS, _TABLE_LETTERS, _TITLE_LETTERS = 135, 140, 72  # that fit across the page
_PROSE_LINES, _SUMMARY_LINES, _NOTE_LINES = 22, 6, 4
_NAVY = "#16324f"


def _wrapped(text: str, letters: int) -> list[str]:
    return [line for paragraph in text.splitlines() for line in textwrap.wrap(paragraph, letters)]


def _heading(figure: Figure, slide: Slide) -> float:
    """Write all that stands above the sheet or table. Returns the height at which it ends."""
    title = textwrap.shorten(slide.title, 2 * _TITLE_LETTERS, placeholder="…") or slide.title
    size = 21 * min(1.0, _TITLE_LETTERS / max(len(title), 1))
    figure.text(_LEFT, _TOP, title, size=size, weight="bold", color=_NAVY, va="top")
    y = _TOP - 0.065
    for line in _wrapped(slide.note, _PROSE_LETTERS):
        figure.text(_LEFT, y, line, size=12, color=MUTED, va="top")
        y -= _LINE
    for index, (name, value) in enumerate(slide.facts.items()):
        x = _LEFT + index * (_RIGHT - _LEFT) / max(len(slide.facts), 5)
        figure.text(x, y - 0.02, cell_text(value), size=20, va="top")
        figure.text(x, y - 0.075, name, size=11, color=MUTED, va="top")
    y -= 0.14 if slide.facts else 0
    for paragraph in slide.paragraphs:
        for line in _wrapped(paragraph, _PROSE_LETTERS):
            figure.text(_LEFT, y, line, size=12, va="top")
            y -= _LINE
        y -= _LINE / 2
    return y


def _table(figure: Figure, slide: Slide, table: pd.DataFrame, y: float) -> int:
    """Write the rows that fit below `y`, wrapping long text. Returns how many did."""
    whole = table if slide.table is None else slide.table
    letters = np.array([min(70, max([len(str(name)), *map(len, whole[name].map(cell_text))])) + 5.0 for name in whole])
    letters *= min(1.6, _TABLE_LETTERS / letters.sum())
    edges = _LEFT + np.r_[0, np.cumsum(letters)] / _TABLE_LETTERS * (_RIGHT - _LEFT)
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
    for row, values in enumerate([tuple(table.columns), *table.itertuples(index=False)]):
        texts = [
            _wrapped(cell_text(value), max(6, int(room) - 3))[:6] for value, room in zip(values, letters, strict=True)
        ]
        height = _ROW + 0.7 * _ROW * (max(1, *map(len, texts)) - 1)
        if y - height < _BOTTOM and row > 1:
            return row - 1
        for column, (value, lines) in enumerate(zip(values, texts, strict=True)):
            x = edges[column + 1] - 0.02 if numeric[column] else edges[column]
            if row and isinstance(value, str) and value in slide.colours:
                figure.text(x, y - 0.009, "■", color=slide.colours[value], size=11, va="top")
                x += 0.014
            style = {"ha": "right" if numeric[column] else "left", "color": INK if row else MUTED}
            figure.text(x, y - 0.009, "\n".join(lines), style, size=11, va="top")
        y -= height
        figure.add_artist(Line2D([_LEFT, edges[-1]], [y, y], color=FAINT, linewidth=0.7))
    return len(table)


def _page(slide: Slide) -> Figure | None:
    """None for an optional table that would not fit."""
    figure, more = Figure(SLIDE), False
    lines = np.cumsum([len(_wrapped(paragraph, _PROSE_LETTERS)) + 0.5 for paragraph in slide.paragraphs])
    room = (
        _SUMMARY_LINES if slide.sheet is not None or slide.table is not None else _PROSE_LINES - 5 * bool(slide.facts)
    )
    fitting = max(1, int(np.searchsorted(lines, room, side="right")))
    y = _heading(figure, replace(slide, paragraphs=slide.paragraphs[:fitting]))
    table = slide.table
    # A low sheet shares the page with a table, if there is room for both.
    bottom = _BOTTOM if table is None else _BOTTOM + (len(table) + 1.5) * _ROW
    if slide.sheet is not None and y - bottom >= _LOW_SHEET:
        bottom = max(bottom, y - 1.5 * _LOW_SHEET) if slide.sheet.low else bottom
        figure.set_layout_engine("constrained", rect=(_LEFT, bottom, _RIGHT - _LEFT, y - bottom))
        draw_sheet(figure, slide.sheet, (_RIGHT - _LEFT, y - bottom))
        y = bottom
    if table is not None:
        more = _table(figure, slide, table, y) < len(table)
    if more or fitting < len(slide.paragraphs):
        figure.text(_LEFT, 0.02, "The HTML report has the rest.", size=10, color=MUTED)
    return None if more and slide.optional else figure


def _chosen(slides: Sequence[Slide]) -> list[Slide]:
    """Without as many optional slides as it takes to keep to MOST_PAGES."""
    spare = sorted((slide for slide in reversed(slides) if slide.optional), key=lambda slide: -slide.optional)
    return [slide for slide in slides if slide not in spare[: max(len(slides) - MOST_PAGES, 0)]]


def _with_its_note(slide: Slide) -> list[Slide]:
    """A note that is too long to stand above the picture goes on over pages of its own."""
    lines = _wrapped(slide.note, _PROSE_LETTERS)
    starts = range(_NOTE_LINES, len(lines), _PROSE_LINES)
    rest = [Slide(f"{slide.title} (continued)", "\n".join(lines[at : at + _PROSE_LINES])) for at in starts]
    return [replace(slide, note="\n".join(lines[:_NOTE_LINES])), *rest]


def render(name: str, slides: Sequence[Slide], work: Work, tell: Callable[[str], None] | None = None) -> bytes:
    file = io.BytesIO()
    slides = [page for slide in _chosen(slides) for page in _with_its_note(slide)]
    with styled(tell=tell), PdfPages(file, metadata={"Title": name, "Creator": "haplolens"}) as pdf:
        for index, slide in enumerate(slides):
            work.report("Drawing the report", index, len(slides))
            if (figure := _page(slide)) is not None:
                figure.text(_RIGHT, 0.02, f"{name}  ·  {pdf.get_pagecount() + 1}", size=9, color=MUTED, ha="right")
                pdf.savefig(figure, dpi=300)
    return file.getvalue()
