"""The slider that chooses the level of clones, for every tab and for the run's exports."""

from functools import partial

import panel_material_ui as mui
from param.parameterized import Event

from haplolens.cells.clones.hierarchy import FINEST, level_showing, levels_by_count, shown_at
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, tag
from haplolens_app.charts.words import plural
from haplolens_app.page.parts import row
from haplolens_app.page.view import View


class LevelSlider:
    def __init__(self, view: View[State]) -> None:
        self._store = view.store
        self._slider = slider = mui.IntSlider(
            start=1,
            end=2,
            value=1,
            width=110,
            size="small",
            show_value=False,
            margin=(0, 6),
            css_classes=["level"],
            sx={"paddingBlock": "8px"},
        )
        self._words = view.text(lambda *_: self._store.choose_level(self._store.level), sizing_mode=None)
        self.panel = row(slider, self._words, sizing_mode=None, styles={"flex-wrap": "nowrap"})
        self._writing = False

        def moved(event: Event) -> None:
            if not self._writing:
                view.session.soon(partial(self._moved, event.new))

        slider.param.watch(moved, "value")
        view.follow(self._show, "drawn", "revision")

    def _count(self, level: int | None) -> int:
        result = self._store.drawn.result
        return len(shown_at(result, level)) - int(result.clones.normal.sum())

    def _moved(self, count: int) -> None:
        """Edits may have left no level with just so many clones. The nearest in the slider's direction is taken."""
        store, shown = self._store, self._count(self._store.level)
        if count > shown:
            count = min((level for level in levels_by_count(store.drawn.result) if level >= count), default=count)
        store.choose_level(level_showing(store.drawn.result, count))

    def _show(self) -> None:
        store = self._store
        shown, exported, finest = map(self._count, (store.level, store.run.level, FINEST))
        self.panel.visible = finest > 1
        self._writing = True
        self._slider.param.update(end=max(finest, 2), value=max(shown, 1))
        self._writing = False
        words = f"{finest} clones" + (f" in {plural(shown, 'group')}" if shown < finest else "")
        parts = [tag("span", words, title="Every tab, edit and report uses the clones on show")]
        if exported != shown:
            parts.append(tag("span", f"Exports hold {exported}", class_="muted"))
            about = f"Make `haplolens export` and scripts give these {shown}. Moving the slider does so too."
            parts.append(button("Use in exports", "keep", about, disabled=store.run.read_only))
        self._words.show(tag("div", *parts, class_="line"))
