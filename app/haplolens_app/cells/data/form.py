"""The settings of a single-cell analysis, led by the three that people adjust: bins, thresholds and ploidy."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn
from markupsafe import Markup

from haplolens.cells.depth.binning import analysis_size, sizes_on_offer
from haplolens.cells.result import Result
from haplolens.cells.settings import Settings
from haplolens.core.advice import select_cells
from haplolens.core.counts import Counts
from haplolens.core.genome import format_size
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens_app.cells.data import quality
from haplolens_app.charts.markup import button, classes, tag
from haplolens_app.charts.spec import Chart, compact
from haplolens_app.page.form import SettingsForm
from haplolens_app.page.parts import Text, grid, row
from haplolens_app.page.plot import Plot
from haplolens_app.page.session import Session

_LEADING = ("bin_size", "min_reads", "clone_distance", "min_clone_size", "min_ploidy", "max_ploidy", "method")
_SECTION_WIDTH, _PLOT_HEIGHT = 312, 88


class CellsForm(SettingsForm):
    def __init__(self, session: Session, on_enter: Callable[[], None]) -> None:
        self._counts: Counts | None = None
        self._result: Result | None = None
        self._drawn: tuple[object, ...] = ()
        self._sizes = Text(session, on_click=self._size_clicked)
        self._kept = Text(session)
        self._more = Text(session, on_click=self._unfold)
        self._reads, self._ploidies = (Plot(session, name, caption=False) for name in ("Read cut", "Ploidy range"))
        self._reads.on_tap(lambda x, y, add: self.write(min_reads=int(float(f"{10**y:.2g}"))))
        self._ploidies.on_box(lambda low, high, *_: self._range_dragged(low, high), "width")
        super().__init__(session, Settings, on_enter, ("cut",))  # the slider chooses the level of clones

    def _lay_out(self) -> pn.Column:
        def section(*parts: Any) -> pn.Column:
            return pn.Column(*parts, width=_SECTION_WIDTH, margin=0, styles={"gap": "3px"})

        def plotted(plot: Plot) -> pn.Column:
            return grid(plot.panel, width=_SECTION_WIDTH, height=_PLOT_HEIGHT, sizing_mode="fixed")

        of_methods = [name for name, option in self.options.items() if option.method]
        self._rare = self.fields(*(name for name in self.options if name not in (*_LEADING, *of_methods)))
        self._rare.visible = False
        of_clones = self.fields("clone_distance", "min_clone_size")
        on_ploidy = Text(self.session, _heading("Ploidy candidates", "Drag over the range"))
        sections = (
            section(self._sizes, self.fields("bin_size")),
            section(self._kept, plotted(self._reads), self.fields("min_reads"), of_clones),
            section(on_ploidy, plotted(self._ploidies), self.fields("min_ploidy", "max_ploidy")),
            section(self.fields("method", *of_methods), self._more, self._rare),
        )
        laid_out = row(*sections, styles={"gap": "10px 24px", "align-items": "flex-start"})
        for block in sections:
            block.align = "start"
        return laid_out

    def describe(self, counts: Counts | None, result: Result | None = None) -> None:
        """What the settings are for: some counts, once they are read, and the result that was made from them."""
        self._counts, self._result, automatic = counts, result, {}
        if counts is not None:
            size = analysis_size(counts, Settings()) or float(np.median(counts.bins.width))
            automatic["bin_size"] = format_size(size)
            if counts.reads.any():
                automatic["min_reads"] = compact(select_cells(counts.reads, None)[1])
        if result is not None:
            clones, evidence = result.finest.clones, result.evidence
            chosen = {"clone_distance": f"{clones.distance:.1%}", "min_clone_size": str(clones.min_size)}
            chosen |= {"karyotype": evidence.karyotype or "unknown", "sex": evidence.sex}
            automatic |= {
                name: text for name, text in chosen.items() if getattr(result.settings, name) in (None, "auto")
            }
        self.automatic = automatic
        self.changed()

    def _size_clicked(self, key: str, shift: bool) -> None:
        self.write(bin_size=None if format_size(int(key)) == self.automatic["bin_size"] else int(key))

    def _range_dragged(self, low: float, high: float) -> None:
        low, high = np.clip([low, high], LOWEST_PLOIDY, HIGHEST_PLOIDY).round(1).tolist()
        self.write(min_ploidy=low, max_ploidy=high)

    def _unfold(self, key: str, shift: bool) -> None:
        self._rare.visible = not self._rare.visible
        self.changed()

    def _draw(self) -> None:
        super()._draw()
        self._more.show(button("More settings", "more", on=self._rare.visible))
        self._draw_sizes()
        drawn = self._counts, self._result, *map(self.value, ("min_reads", "min_ploidy", "max_ploidy"))
        if drawn != self._drawn:
            self._drawn = drawn
            self._draw_cut()
            low, high = (value if isinstance(value, float) else np.nan for value in drawn[-2:])
            self._ploidies.show(quality.range_chart(self._result, low, high))

    def _draw_sizes(self) -> None:
        counts, chosen, buttons = self._counts, self.value("bin_size"), []
        for size in [] if counts is None else sizes_on_offer(counts):
            assert counts is not None
            reads = compact(float(f"{np.median(counts.reads) * size / counts.bins.width.sum():.2g}"))
            is_on = size == chosen or (chosen is None and format_size(size) == self.automatic["bin_size"])
            label = format_size(size), tag("small", reads)
            buttons.append(tag("button", *label, data_key=size, class_=classes(on=is_on), aria_label=label[0]))
        listed = tag("div", *buttons, class_=classes("sizes", marked=self.is_marked("bin_size")))
        self._sizes.show(_heading("Bin size", "With a typical cell's reads per bin" if buttons else ""), listed)

    def _draw_cut(self) -> None:
        counts, cut = self._counts, self.value("min_reads")
        if counts is None or not counts.reads.any():
            self._kept.show(_heading("Thresholds", ""))
            self._reads.show(Chart.message("Reads per cell appear once they are known"))
            return
        cut = cut if isinstance(cut, int) else select_cells(counts.reads, None)[1]
        summary = f"{(counts.reads >= max(cut, 1)).sum():,} of {len(counts.reads):,} cells kept. Click to cut"
        self._kept.show(_heading("Thresholds", summary))
        chart = quality.knee_chart(counts, cut)
        self._reads.show(replace(chart, x=replace(chart.x, hidden=True), y=replace(chart.y, ticks=_thinned(chart))))


def _thinned(chart: Chart) -> list[tuple[float, float, str]]:
    """As many of the ticks on y as a low plot has room for."""
    ticks = [tick for tick in chart.y.ticks or () if chart.y.low <= tick[0] <= chart.y.high]
    return ticks[:: len(ticks) // 4 + 1]


def _heading(title: str, about: str) -> Markup:
    return tag("div", tag("h3", title), tag("span", about, class_="muted small"), class_="line")
