"""One run as one browser tab sees it."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Generic

import numpy as np
import param
from numpy.typing import ArrayLike

from haplolens.core.runs.stored import RunT
from haplolens.core.work import Work
from haplolens_app.page.session import Session
from haplolens_app.snapshot import Snapshot

NOTHING = np.empty(0, np.int64)


class PageState(param.Parameterized):
    """What views follow, whether or not a run is open."""

    tab = param.String("")
    revision = param.Integer(0, doc="Rises when the result or the curation log may have changed.")
    parts_read = param.Integer(0, doc="Rises when something that `Store.holds` was asked for has been read.")

    SELECTIONS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, session: Session, **values: Any) -> None:
        super().__init__(**values)
        self.session = session
        self._session_watchers: list[Any] = []

    def watch(self, callback: Callable[..., None], *names: str) -> None:
        """Call back when any of these parameters, of the store or of its session, is set."""
        if in_store := [name for name in names if name in self.param]:
            self.param.watch(callback, in_store)
        if others := [name for name in names if name not in self.param]:
            self._session_watchers.append(self.session.param.watch(callback, others))

    def remember_selection(self) -> Callable[[], None]:
        """A function that brings back the present selection."""
        return partial(self.param.update, {name: getattr(self, name) for name in self.SELECTIONS})

    def close(self) -> None:
        """Let go of the session, which would otherwise keep this run in memory."""
        while self._session_watchers:
            self.session.param.unwatch(self._session_watchers.pop())


class Store(PageState, Generic[RunT]):
    """A run, with the selection that all views share. Each kind of run adds the parameters of its own views."""

    bookmarks = param.List(doc="Each has a `title`, a `note` and a `view` from `snapshot`.")
    cells: np.ndarray = param.Array(NOTHING, doc="The selected cells, as sorted indices.")
    bins: np.ndarray = param.Array(NOTHING, doc="The selected bins, segments or variants, as sorted indices.")
    overlay = param.Parameter(doc="A bulk run over a single-cell run, as `bulk.overlay_figures` stores it.")

    # Parameters with plain JSON values that a bookmark keeps, beside the tab and the selection.
    BOOKMARKED: ClassVar[tuple[str, ...]] = ()
    SELECTIONS: ClassVar[tuple[str, ...]] = ("cells", "bins")

    def __init__(self, session: Session, run: RunT) -> None:
        super().__init__(session, bookmarks=run.bookmarks)
        self.run = run
        self._read: set[str] = set()
        self._reading: set[tuple[str, ...]] = set()

    def select(self, cells: ArrayLike | None = None, bins: ArrayLike | None = None, add: bool = False) -> None:
        """Replace, or with `add` extend, whichever selections are given."""
        given = {name: chosen for name, chosen in (("cells", cells), ("bins", bins)) if chosen is not None}
        before = {name: getattr(self, name) if add else NOTHING for name in given}
        self.param.update({name: np.union1d(before[name], np.asarray(given[name], np.int64)) for name in given})

    def packed_selection(self) -> str:
        """The selections as text for the browser's history: a bit for each index, and so no cell's name."""
        bits = (np.packbits(np.bincount(getattr(self, name)) > 0).tobytes() for name in self.SELECTIONS)
        return " ".join([self.run.stamp, *(digest.hex() for digest in bits)])

    def select_packed(self, packed: str) -> None:
        """The inverse of `packed_selection`. Indices into another result mean nothing here, and are ignored."""
        stamp, *texts = packed.split(" ")
        if stamp == self.run.stamp:
            bits = (np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8)) for text in texts)
            self.param.update(dict(zip(self.SELECTIONS, map(np.flatnonzero, bits), strict=True)))

    def as_shown(self) -> RunT:
        """The run as the page shows it, for its summary, its figures and its reports."""
        return self.run

    def command(self, title: str, size: str) -> str:
        """The command that remakes one of a view's `figures`, if there is one."""
        return ""

    def check_saved(self) -> None:
        """Raises InputError if what is on show is not what the run holds."""

    def change(
        self,
        stage: str,
        action: Callable[[Work], object],
        then: Callable[[], None] | None = None,
        refused: Callable[[], None] | None = None,
    ) -> None:
        """Change the run in the background. The views follow even if that fails, as another tab may have edited."""
        succeeded = []

        def task(work: Work) -> None:
            try:
                succeeded.append(action(work))
            finally:
                self._prepare()

        def always() -> None:
            if refused and not succeeded:
                refused()
            self.refresh()

        self.session.start(stage, task, lambda _: then() if then else None, always)

    def _prepare(self) -> None:
        """Work out what `refresh` will need, off the page's thread."""
        self.run.load()

    def holds(self, *parts: str) -> bool:
        """Whether these parts of the run are in memory. If not they are read, and `parts_read` then rises."""
        missing = tuple(part for part in parts if part not in self._read)
        if missing and missing not in self._reading:
            self._reading.add(missing)

            def take(_: object) -> None:
                self._read.update(missing)
                self.parts_read += 1

            self.session.fetch((self, missing), lambda: [getattr(self.run, part) for part in missing], take)
        return self._read.issuperset(parts)

    def refresh(self) -> None:
        """Take up the run's present state."""
        self.param.update(revision=self.revision + 1, bookmarks=self.run.bookmarks)

    def save_bookmarks(self, bookmarks: list[Snapshot]) -> None:
        try:
            self.run.save_bookmarks(bookmarks)
        finally:
            self.bookmarks = self.run.bookmarks

    def snapshot(self) -> Snapshot:
        """The present view, as JSON."""
        view = {name: getattr(self, name) for name in ("tab", *self.BOOKMARKED)}
        return view | {"cells": self.cells.tolist(), "bins": self.bins.tolist()}

    def address(self) -> Snapshot:
        """The view as far as the page's address holds it: what is not the default, and no selection."""
        changed = {
            name: getattr(self, name) for name in self.BOOKMARKED if getattr(self, name) != self.param[name].default
        }
        return {"tab": self.tab, **changed}

    def restore(self, view: Snapshot) -> None:
        self.select(view.get("cells", ()), view.get("bins", ()))
        self.param.update({name: view[name] for name in ("tab", *self.BOOKMARKED) if name in view})
