"""The slider that cuts the hierarchy of clones."""

import panel_material_ui as mui

from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, tag
from haplolens_app.charts.words import plural
from haplolens_app.page.parts import row
from haplolens_app.page.view import View


class LevelSlider:
    def __init__(self, view: View[State]) -> None:
        self._store = view.store
        self._slider = slider = mui.IntSlider(
            start=1, end=2, value=1, width=110, size="small", show_value=False, tooltips=False, margin=(0, 6),
            css_classes=["level"], sx={"paddingBlock": "8px"},
        )  # fmt: skip
        self._words = view.text(self._keep, sizing_mode=None)
        self.panel = row(slider, self._words, sizing_mode=None, styles={"flex-wrap": "nowrap"})
        slider.param.watch(lambda _: view.session.soon(self._moved), "value")
        view.follow(self._show, "drawn")

    def _counts(self) -> tuple[int, int]:
        """Of the tumour clones on show, and of the finest."""
        result = self._store.drawn.result
        return int((~result.clones.normal).sum()), int((~result.finest.clones.normal).sum())

    def _moved(self) -> None:
        if self._slider.value != max(self._counts()[0], 1):
            self._store.show(level=self._slider.value)

    def _keep(self, key: str, shift: bool) -> None:
        shown, finest = self._counts()
        self._store.keep_level(shown if shown < finest else None)

    def _show(self) -> None:
        (shown, finest), run = self._counts(), self._store.run
        exported = min(self._store.drawn.result.settings.clones or finest, finest)
        self.panel.visible = finest > 1
        self._slider.param.update(end=max(finest, 2), value=max(shown, 1))
        about = f"Exports hold {exported} tumour clones. Make them hold these {shown}."
        keep = button("Use in exports", "keep", about, disabled=run.read_only or shown == exported)
        words = f"{finest} clones" + (f" in {plural(shown, 'group')}" if shown < finest else "")
        self._words.show(tag("div", tag("span", words), keep, class_="line"))
