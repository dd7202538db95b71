"""What one browser tab knows. Views read these parameters and write to them; nothing here is a widget."""

from __future__ import annotations

import logging
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import param
from panel.io import hold

from haplolens.io.run_folder import RunFolder
from haplolens.model.errors import Cancelled, InputError
from haplolens.model.work import Work
from haplolens.pipeline.runs import StoredRun, open_any

Outcome = TypeVar("Outcome")
NOTHING = np.empty(0, np.int64)
PROGRESS_SECONDS = 0.15
SWEEP_MILLISECONDS = 400
_last_opened: dict[tuple[str, ...], Any] = {}
_log = logging.getLogger(__name__)


def open_loaded(path: Path) -> Any:
    """A run with its result in memory, so that the page's thread never waits for the disk."""
    run: Any = open_any(path)
    if run.kind == "cells":
        # Stored parts never change, so tabs and reloads share the last run's matrices, which may be gigabytes.
        parts = tuple(RunFolder.open(path).manifest["parts"].values())
        run.automatic = _last_opened.get(parts) or run.automatic
        _last_opened.clear()
        _last_opened[parts] = run.automatic
    run.result  # noqa: B018
    return run


class Session(param.Parameterized):
    """The page around a run: its look, its one background job, and its message to the user."""

    run = param.Parameter(None, doc="The open run, of any kind.")
    dark = param.Boolean(False)
    slide = param.Integer(None, allow_None=True, doc="The bookmark being presented.")
    job = param.Parameter(None, doc="Stage and share done of the running job.")
    message = param.Parameter(None, doc="Severity (`info` or `error`) and text.")
    question = param.Parameter(None, doc="Text that stays until it is answered, and a callback for each answer.")
    download = param.Parameter(None, doc="Name and content of a file for the browser to save.")

    def __init__(self, data_folder: Path, document: Any = None) -> None:
        """Without a server's `document`, jobs and callbacks run at once, on the caller's thread."""
        super().__init__()
        self.data_folder = data_folder.resolve()
        self._document = document
        self._pending: dict[Callable[[], None], None] = {}
        self._lock = threading.Lock()
        self._cancel = threading.Event()
        self._ready = False

    def loaded(self) -> None:
        """Panel drops the changes made while a page is still loading, so callbacks have waited until now."""
        self._ready = True
        self._document.add_next_tick_callback(self.flush)
        # A document that is holding its events can lose a callback that a job's thread adds just then.
        self._document.add_periodic_callback(lambda: self.flush() if self._pending else None, SWEEP_MILLISECONDS)

    def tell(self, text: str, severity: str = "info") -> None:
        self.message = (severity, text)

    def deliver(self, name: str, content: bytes) -> None:
        self.download = (re.sub(r"[^\w.+-]+", "-", name).strip("-."), content)
        self.download = None

    def open(self, path: Path) -> None:
        """Open a run of any kind, in the background."""
        self.start("Opening the run", lambda _: open_loaded(path), self.show)

    def show(self, run: StoredRun) -> None:
        self.param.update(run=run, slide=None, question=None)
        if run.read_only:
            self.tell("This run is read-only: you can explore it, but edits and bookmarks cannot be saved.")

    def soon(self, callback: Callable[[], None]) -> None:
        """Call back on the page's thread, once however often it is asked for meanwhile. Safe from any thread."""
        if self._document is None:
            self._guarded(callback)
            return
        with self._lock:
            idle, self._pending[callback] = not self._pending, None
        if idle and self._ready and self._document.session_context is not None:
            self._document.add_next_tick_callback(self.flush)

    def flush(self) -> None:
        """Run the callbacks that are waiting."""
        # One batch reaches the browser, so that views change together and it paints once.
        with hold(self._document):
            while self._pending:
                with self._lock:
                    callback = next(iter(self._pending))
                    del self._pending[callback]
                self._guarded(callback)

    def _guarded(self, callback: Callable[[], None]) -> None:
        try:
            callback()
        except Exception as error:
            self._explain(error)

    def _explain(self, error: BaseException) -> None:
        """The one place where an error becomes a message."""
        if isinstance(error, Cancelled):
            self.tell("Cancelled. Nothing was changed.")
        elif isinstance(error, InputError):
            self.tell(str(error), "error")
        elif isinstance(error, MemoryError):
            self.tell("Out of memory. Use larger bins, fewer cells or a larger machine.", "error")
        elif self._document is None:
            raise error
        else:
            _log.error("Unexpected error", exc_info=error)
            self.tell(f"That failed unexpectedly ({error!r}). The terminal has the details to report.", "error")

    def start(
        self,
        stage: str,
        task: Callable[[Work], Outcome],
        then: Callable[[Outcome], None] | None = None,
        always: Callable[[], None] | None = None,
    ) -> None:
        """Run `task` off the page's thread, with progress and Cancel; `then` gets its outcome if it succeeds."""
        if self.job is not None:
            self.tell(f"{self.job[0]} is still running. Wait for it, or cancel it.")
            return
        self._cancel = threading.Event()
        self.param.update(job=(stage, None), message=None)
        last = time.monotonic()

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > PROGRESS_SECONDS:
                last = time.monotonic()
                self.soon(lambda: self.param.update(job=self.job and (stage, done / total if total > 1 else None)))

        def finish(callback: Callable[[], None]) -> None:
            self.job = None
            if always is not None:
                always()
            callback()

        def work() -> None:
            try:
                outcome = task(Work(progress=progress, cancel=self._cancel))
            except Exception as error:
                failure = error
                self.soon(lambda: finish(lambda: self._explain(failure)))
            else:
                self.soon(lambda: finish(lambda: then(outcome) if then else None))

        if self._document is None:
            work()
        else:
            threading.Thread(target=work, name=stage, daemon=True).start()

    def cancel(self) -> None:
        self._cancel.set()


class Store(param.Parameterized):
    """One run as one browser tab sees it, with the selection that all views share.

    Each kind of run subclasses it with the parameters of its own views.
    """

    tab = param.String("")
    revision = param.Integer(0, doc="Rises when the result or the curation log may have changed.")
    bookmarks = param.List(doc="Each has a `title`, a `note` and a `view` from `snapshot`.")
    cells = param.Array(NOTHING, doc="The selected cells, as sorted indices.")
    bins = param.Array(NOTHING, doc="The selected bins, segments or variants, as sorted indices.")

    # Parameters with plain JSON values that a bookmark keeps, beside the tab and the selection.
    BOOKMARKED: ClassVar[tuple[str, ...]] = ()

    def __init__(self, session: Session, run: Any) -> None:
        super().__init__(bookmarks=run.bookmarks if run else [])
        self.session, self.run = session, run
        self._session_watchers: list[Any] = []

    def watch(self, callback: Callable[..., None], *names: str) -> None:
        """Call back when any of these parameters, of the store or of its session, is set."""
        if own := [name for name in names if name in self.param]:
            self.param.watch(callback, own)
        if others := [name for name in names if name not in self.param]:
            self._session_watchers.append(self.session.param.watch(callback, others))

    def close(self) -> None:
        """Let go of the session, which would otherwise keep this run in memory."""
        while self._session_watchers:
            self.session.param.unwatch(self._session_watchers.pop())

    def select(self, cells: Any = None, bins: Any = None, add: bool = False) -> None:
        """Replace, or with `add` extend, whichever selections are given."""
        given = {name: chosen for name, chosen in (("cells", cells), ("bins", bins)) if chosen is not None}
        before = {name: getattr(self, name) if add else NOTHING for name in given}
        self.param.update({name: np.union1d(before[name], np.asarray(given[name], np.int64)) for name in given})

    def change(self, stage: str, action: Callable[[Work], object], then: Callable[[], None] | None = None) -> None:
        """Change the run in the background. The views follow even if that fails, as another tab may have edited."""

        def task(work: Work) -> None:
            try:
                action(work)
            finally:
                self.run.result  # noqa: B018 - replaying edits takes time, which the page's thread must not spend

        self.session.start(stage, task, lambda _: then() if then else None, self.refresh)

    def refresh(self) -> None:
        """Take up the run's present state."""
        self.revision += 1

    def save_bookmarks(self, bookmarks: list[dict[str, Any]]) -> None:
        run: StoredRun = self.run
        try:
            run.save_bookmarks(bookmarks)
        finally:
            self.bookmarks = run.bookmarks

    def snapshot(self) -> dict[str, Any]:
        """The present view, as JSON."""
        view = {name: getattr(self, name) for name in ("tab", *self.BOOKMARKED)}
        return view | {"cells": self.cells.tolist(), "bins": self.bins.tolist()}

    def restore(self, view: dict[str, Any]) -> None:
        self.select(view.get("cells", ()), view.get("bins", ()))
        self.param.update({name: view[name] for name in ("tab", *self.BOOKMARKED) if name in view})
