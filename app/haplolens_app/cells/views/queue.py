"""The review queue of the Ploidy tab: what is left to decide, what has been, and where the user is in it."""

from collections.abc import Callable

import numpy as np

from haplolens.cells.curation.apply import needs_regrouping
from haplolens.cells.curation.queue import Item, review_queue
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.state import State
from haplolens_app.charts.markup import button, classes, swatch, tag
from haplolens_app.charts.words import plural
from haplolens_app.page.view import View

_REGROUP = "The clones were found at a ploidy that you have since changed."
_KEYS = "Keys: N next, P previous, A accept, Enter apply, U undo."


def _key(item: Item) -> str:
    """Not its place in the queue, which may have changed while a click was on its way."""
    return f"{item.cells[0]} {len(item.cells)}"


class Queue:
    def __init__(self, view: View[State], on_scored: Callable[[], None], regroup: Callable[[], None]) -> None:
        self._store, self._tab, self._on_scored, self._regroup = view.store, view.store.tab, on_scored, regroup
        self._all: list[Item] = []
        self._scored: DrawnResult | None = None  # whose entries those are
        self._shows_decided = False
        self._leave: tuple[np.ndarray, list[Item]] | None = None  # a selection to move on from, and what came after it
        self.panel = view.text(self._clicked, "column")

    @property
    def items(self) -> list[Item]:
        """Those on show."""
        return [item for item in self._all if item.decided == self._shows_decided]

    @property
    def current(self) -> Item | None:
        """The entry that is selected."""
        if self._scored is None or self._scored.result is not self._store.drawn.result:
            return None
        return next((item for item in self._all if np.array_equal(np.sort(item.cells), self._store.cells)), None)

    def score(self) -> None:
        store, drawn = self._store, self._store.drawn

        def show(items: list[Item]) -> None:
            if drawn is not store.drawn:  # the tab is hidden, and will score the newer result when it is shown
                return
            self._all, self._scored, leave, self._leave = items, drawn, self._leave, None
            self._shows_decided &= any(item.decided for item in items)
            is_left = leave is not None and np.array_equal(leave[0], store.cells)
            following = self._first_among(leave[1] if leave else [])
            if (
                following
                and (is_left or not len(store.cells))
                and store.tab == self._tab
                and following is not self.current
            ):
                store.select(following.cells)
            else:
                store.session.soon(self._on_scored)

        if self._scored is not None and self._scored.result is drawn.result:
            show(self._all)
        else:
            self._all, self._scored = [], None
            store.session.fetch(self, lambda: review_queue(drawn.result), show)

    def _first_among(self, earlier: list[Item]) -> Item | None:
        """The present entry that stands for the first of some earlier ones that is still there; or else the top one."""
        items = self.items
        for old in earlier:
            overlaps = [np.isin(item.cells, old.cells).sum() / max(len(item.cells), len(old.cells)) for item in items]
            if max(overlaps, default=0) > 0.5:
                return items[int(np.argmax(overlaps))]
        return next(iter(items), None)

    def move_on_after_the_edit(self) -> None:
        """To the next entry. After the last doubtful one, those that were passed over come before the clear ones."""
        items, current = self.items, self.current
        if current in items and not self._shows_decided:
            later = items[items.index(current) + 1 :] + items[: items.index(current)]
            self._leave = (
                self._store.cells,
                sorted(later, key=lambda item: current.is_doubtful and not item.is_doubtful),
            )

    def stay(self) -> None:
        self._leave = None

    def step(self, by: int) -> None:
        items, current = self.items, self.current
        if items:
            self._store.select(items[(items.index(current) + by) % len(items) if current in items else 0].cells)
        elif self._leave is None:
            self._leave = self._store.cells, []

    def show(self) -> None:
        drawn, current, entries = self._store.drawn, self.current, []
        for item in self.items:
            size = plural(len(item.cells), "cell") + ", " if len(item.cells) > 1 else ""
            title = tag("div", swatch(drawn.cell_colours[item.cells[0]]), tag("b", item.title), class_="clipped")
            about = tag("div", f"{size}ploidy {item.ploidy:.2f}. {item.reason.split('. ')[0]}", class_="muted")
            is_contradicted = item.decided and item.doubt > 0.5
            look = classes("item", on=item is current, doubtful=item.is_doubtful or is_contradicted)
            entries.append(tag("div", title, about, class_=look, data_key=_key(item)))
        decided = sum(item.decided for item in self._all)
        doubtful = sum(item.is_doubtful for item in self._all)
        if self._scored is None:
            progress = tag("p", "Reading the posterior…", class_="muted")
        elif doubtful:
            progress = tag("p", f"{doubtful:,} doubtful {'entry remains' if doubtful == 1 else 'entries remain'}.")
        elif needs_regrouping(drawn.result):
            progress = tag("div", "The review is complete, but for one step:", class_="done")
        else:
            progress = tag("div", "The review is complete: no doubtful entry remains.", class_="done")
        lists = (
            button("Open", "open", on=not self._shows_decided),
            button(
                f"Decided ({decided:,})",
                "decided",
                "Choose one to decide it again",
                on=self._shows_decided,
                disabled=not decided,
            ),
        )
        again = button("Find the clones again", "regroup", disabled=self._store.run.read_only)
        offer = tag("div", tag("p", _REGROUP), again, class_="warning") if needs_regrouping(drawn.result) else None
        heading = tag("div", tag("h3", "Review queue"), *lists, class_="line")
        listed = tag("div", *entries, class_="scroll follow")
        self.panel.show(heading, progress, offer, listed, tag("div", _KEYS, class_="muted small"))

    def _clicked(self, key: str, shift: bool) -> None:
        if key == "regroup":
            self._regroup()
        elif key in ("open", "decided"):
            self._shows_decided = key == "decided"
            self.show() if self.current in self.items else self.step(0)
        for item in self.items:
            if _key(item) == key:
                self._store.select(item.cells, add=shift)
