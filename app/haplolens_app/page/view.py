"""What every tab is."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from panel.viewable import Viewable

from haplolens.core.runs.stored import RunT
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.parts import Text
from haplolens_app.page.plot import Plot
from haplolens_app.page.store import PageState, Store

StateT = TypeVar("StateT", bound=PageState, covariant=True)


class View(Generic[StateT]):
    """A tab. It is built when first shown, sets `panel`, and does no work while it is hidden."""

    panel: Viewable
    bookmarkable = True

    def __init__(self, store: StateT) -> None:
        self.store, self.session, self._tab = store, store.session, store.tab
        self.keys: dict[str, Callable[[], None]] = {}  # by the browser's name for the key
        self._plots: dict[str, Plot] = {}
        self._stale: dict[Callable[[], None], None] = {}
        store.param.watch(lambda _: self._catch_up(), "tab")
        self.follow(self._restyle, "dark")

    def follow(self, callback: Callable[[], None], *names: str, after_painting: str = "") -> None:
        """Call back now, and whenever one of these parameters of the store or the session has changed.

        A change of the parameter `after_painting` calls back too, but only once the next frame is painted. While the
        tab is hidden, every call waits.
        """

        def changed(due: Callable[[], None], *_: object) -> None:
            self._stale[due] = None
            self._catch_up()

        self.store.watch(partial(changed, callback), *names)
        if after_painting:
            self.store.watch(partial(changed, partial(self.session.after_painting, callback)), after_painting)
        changed(callback)

    def _catch_up(self) -> None:
        while self._stale and self.store.tab == self._tab:
            callback = next(iter(self._stale))
            del self._stale[callback]
            self.session.soon(callback)

    def _restyle(self) -> None:
        for plot in self._plots.values():
            plot.redraw()

    def plot(self, name: str, **options: Any) -> Plot:
        """A new `Plot`, which can be downloaded under this name."""
        self._plots[name] = Plot(self.session, name, remember=self.store.remember_selection, **options)
        return self._plots[name]

    def text(self, on_click: Callable[[str, bool], None] | None = None, look: str = "", **options: Any) -> Text:
        """A new `Text`. With the look `column` it fills its place, and a child of the class `scroll` scrolls."""
        if look in ("column", "key"):
            options.setdefault("sizing_mode", "stretch_both")
        return Text(self.session, on_click=on_click, look=look, **options)

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        """What can be downloaded from this tab."""
        return {name: partial(Sheet, [[plot.chart]]) for name, plot in self._plots.items() if plot.chart is not None}


# A run's store, and the tabs that stand between Data and Present. It opens on the first.
Tabs = tuple[Store[RunT], dict[str, Callable[[], View[PageState]]]]
