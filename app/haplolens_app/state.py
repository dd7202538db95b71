"""What one browser tab knows. Views read these parameters and write to them; nothing here is a widget."""

from __future__ import annotations

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import param

from haplolens.io.run_folder import RunFolder
from haplolens.model.errors import Cancelled, InputError
from haplolens.model.work import Work
from haplolens.pipeline.runs import StoredRun, open_any
from haplolens_app.page_thread import PageThread

Outcome = TypeVar("Outcome")
NOTHING = np.empty(0, np.int64)
PROGRESS_SECONDS = 0.15
_last_opened: dict[tuple[str, ...], Any] = {}
_log = logging.getLogger(__name__)


def open_loaded(path: Path) -> Any:
    """A run with its result in memory, so that the page's thread never waits for the disk."""
    run: Any = open_any(path)
    if run.kind == "cells":
        # Stored parts never change, so tabs and reloads share the last run's matrices, which may be gigabytes.
        parts = tuple(RunFolder.open(path).manifest["parts"].values())
        if parts in _last_opened:
            run.take_automatic(_last_opened[parts])
        _last_opened.clear()
        _last_opened[parts] = run.automatic
    run.result  # noqa: B018
    return run


@dataclass(frozen=True, eq=False)
class _Job:
    stage: str
    task: Callable[[Work], Any]
    then: Callable[[Any], None] | None
    always: Callable[[], None] | None
    cancel: threading.Event = field(default_factory=threading.Event)


class Session(param.Parameterized):
    """The page around a run: its look, its background jobs, and its message to the user."""

    run = param.Parameter(None, doc="The open run, of any kind.")
    dark = param.Boolean(False)
    slide = param.Integer(None, allow_None=True, doc="The bookmark being presented.")
    job = param.Parameter(None, doc="Stage and share done of the running job.")
    waiting = param.List(doc="The stages of the jobs that wait for it.")
    message = param.Parameter(None, doc="Severity (`info` or `error`) and text.")
    question = param.Parameter(None, doc="Text that stays, and a callback for each answer, which takes it away.")
    download = param.Parameter(None, doc="Name and content of a file for the browser to save.")

    def __init__(self, data_folder: Path, page: PageThread | None = None) -> None:
        """Without a `page`, jobs and callbacks run at once, on the caller's thread."""
        super().__init__()
        self.data_folder = data_folder.resolve()
        self._page = page
        self._pending: dict[Callable[[], None], None] = {}
        self._jobs: deque[_Job] = deque()  # the first is running
        self._fetches: dict[Hashable, object] = {}
        self._lock = threading.Lock()
        self._ready = False

    def loaded(self) -> None:
        """Panel drops the changes made while a page is still loading, so callbacks have waited until now."""
        assert self._page is not None
        self._ready = True
        self._page.call(self.flush)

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
        if self._page is None:
            self._guarded(callback)
            return
        with self._lock:
            idle, self._pending[callback] = not self._pending, None
        if idle and self._ready:
            self._page.call(self.flush)

    def flush(self) -> None:
        """Run the callbacks that are waiting."""
        with nullcontext() if self._page is None else self._page.batch():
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
        elif self._page is None:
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
        """Run `task` off the page's thread, with progress and Cancel; `then` gets its outcome if it succeeds.

        Jobs run one at a time, in the order in which they were asked for.
        """
        job = _Job(stage, task, then, always)
        with self._lock:
            self._jobs.append(job)
            first = len(self._jobs) == 1
        if first:
            self.message = None
        self._show_jobs()
        if first:
            self._spawn(self._work, stage)

    def is_queued(self, stage: str) -> bool:
        """Whether such a job is running or waiting."""
        with self._lock:
            return any(job.stage == stage for job in self._jobs)

    def cancel(self) -> None:
        """Stop the running job. Those that wait for it go on."""
        with self._lock:
            if self._jobs:
                self._jobs[0].cancel.set()

    def fetch(self, key: Hashable, task: Callable[[], Outcome], then: Callable[[Outcome], None]) -> None:
        """Work out something to show, beside any job. Only the latest outcome under a `key` is delivered."""
        token = self._fetches[key] = object()

        def deliver(callback: Callable[[], None]) -> None:
            if self._fetches.get(key) is token:
                del self._fetches[key]
                callback()

        self._spawn(lambda: self.soon(partial(deliver, self._attempt(task, then))), "fetch")

    def _spawn(self, target: Callable[[], None], name: str) -> None:
        if self._page is None:
            target()
        else:
            threading.Thread(target=target, name=name, daemon=True).start()

    def _attempt(self, task: Callable[[], Outcome], then: Callable[[Outcome], None] | None) -> Callable[[], None]:
        """Run a task. Returns what the page is to do about it."""
        try:
            outcome = task()
        except Exception as error:
            return partial(self._explain, error)
        return partial(then, outcome) if then else lambda: None

    def _show_jobs(self) -> None:
        with self._lock:
            stages = [job.stage for job in self._jobs]
        self.param.update(job=(self.job or (stages[0], None)) if stages else None, waiting=stages[1:])

    def _work(self) -> None:
        """Run the first job. Its end starts the next, even if the page has been closed meanwhile."""
        job, last = self._jobs[0], time.monotonic()
        ended = threading.Event()

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > PROGRESS_SECONDS:
                last = time.monotonic()
                shown = (stage, done / total if total > 1 else None)
                self.soon(lambda: None if ended.is_set() else self.param.update(job=shown))

        def end() -> bool:
            ended.set()
            with self._lock:
                self._jobs.popleft()
                return bool(self._jobs)

        def finish(callback: Callable[[], None]) -> None:
            more, self.job = end(), None
            self._show_jobs()
            for step in filter(None, (job.always, callback)):
                self._guarded(step)
            if more:
                self.soon(partial(self._spawn, self._work, "job"))

        work = Work(progress=progress, cancel=job.cancel)
        self.soon(partial(finish, self._attempt(partial(job.task, work), job.then)))
        while not ended.wait(1):
            if self._page is not None and not self._page.is_open and end():
                self._spawn(self._work, "job")


class Store(param.Parameterized):
    """One run as one browser tab sees it, with the selection that all views share.

    Each kind of run subclasses it with the parameters of its own views.
    """

    tab = param.String("")
    revision = param.Integer(0, doc="Rises when the result or the curation log may have changed.")
    parts_read = param.Integer(0, doc="Rises when something that `holds` was asked for has been read.")
    bookmarks = param.List(doc="Each has a `title`, a `note` and a `view` from `snapshot`.")
    cells = param.Array(NOTHING, doc="The selected cells, as sorted indices.")
    bins = param.Array(NOTHING, doc="The selected bins, segments or variants, as sorted indices.")

    # Parameters with plain JSON values that a bookmark keeps, beside the tab and the selection.
    BOOKMARKED: ClassVar[tuple[str, ...]] = ()

    def __init__(self, session: Session, run: Any) -> None:
        super().__init__(bookmarks=run.bookmarks if run else [])
        self.session, self.run = session, run
        self._session_watchers: list[Any] = []
        self._read: set[str] = set()
        self._reading: set[tuple[str, ...]] = set()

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
