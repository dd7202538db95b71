"""What one browser tab knows. Views read these parameters and write to them; nothing here is a widget."""

import logging
import re
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import param

from haplolens.cells.result import Result
from haplolens.cells.run import Run
from haplolens.core.errors import Cancelled, InputError
from haplolens.core.runs.folder import RunFolder
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens_app.page.thread import PageThread
from haplolens_app.page.wording import for_the_page
from haplolens_app.snapshot import Snapshot

Outcome = TypeVar("Outcome")
PROGRESS_SECONDS = 0.15
PAINT_SECONDS = 0.2  # about what a browser without a GPU takes to paint the heatmap
RELOAD_SECONDS = 0.3  # between the press of Reload and the new session
_last_opened: dict[tuple[str, ...], Result] = {}
_sessions: WeakValueDictionary[str, "Session"] = WeakValueDictionary()  # by `token`
_log = logging.getLogger(__name__)


def open_loaded(path: Path) -> StoredRun:
    """A run with its result in memory, so that the page's thread never waits for the disk."""
    run = open_any(path)
    if isinstance(run, Run):
        # Stored parts never change, so tabs and reloads share the last run's matrices, which may be gigabytes.
        parts = tuple(RunFolder.open(path).manifest["parts"].values())
        if parts in _last_opened:
            run.take_automatic(_last_opened[parts])
        _last_opened.clear()
        _last_opened[parts] = run.automatic
    run.load()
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

    run: StoredRun | None = param.Parameter(None, doc="The open run, of any kind.")
    dark = param.Boolean(False)
    slide = param.Integer(None, allow_None=True, doc="The bookmark being presented.")
    job = param.Parameter(None, doc="Stage and share done of the running job.")
    waiting = param.List(doc="The stages of the jobs that wait for it.")
    message = param.Parameter(None, doc="Severity (`info`, which fades, `note` or `error`) and text.")
    question = param.Parameter(None, doc="Text that stays, and a callback for each answer.")
    download = param.Parameter(None, doc="Name and content of a file for the browser to save.")

    def __init__(self, data_folder: Path, page: PageThread | None = None) -> None:
        """Without a `page`, jobs and callbacks run at once, on the caller's thread."""
        super().__init__()
        self.data_folder = data_folder.resolve()
        self.asked_view: Snapshot | None = None  # with which the next run opens
        self.cohort: list[Path] = []  # the runs that are ticked in the Data tab
        self._page = page
        self._pending: dict[Callable[[], None], None] = {}
        self._jobs: deque[_Job] = deque()  # the first is running
        self._fetches: dict[Hashable, object] = {}
        self._lock = threading.Lock()
        self._ready = False
        self._complaint: tuple[str, str] | None = None
        self.token = secrets.token_urlsafe(16)  # by which the page that replaces this one finds it
        self._progress: tuple[str, int, int] = ("", 0, 0)
        self._outcome: object = None  # of the last job
        self._begun, self._ended = time.monotonic() - RELOAD_SECONDS, 0.0
        _sessions[self.token] = self

    @property
    def is_loading(self) -> bool:
        """Whether the browser has yet to show the page."""
        return self._page is not None and not self._ready

    def loaded(self) -> None:
        """Panel drops the changes made while a page is still loading, so callbacks have waited until now."""
        assert self._page is not None
        self._ready = True
        self._page.call(self.flush)

    def tell(self, text: str, severity: str = "info") -> None:
        self.message = (severity, for_the_page(text))

    def deliver(self, name: str, content: bytes) -> None:
        self.download = (re.sub(r"[^\w.+-]+", "-", name).strip("-."), content)
        self.download = None

    def open(self, path: Path, view: Snapshot | None = None) -> None:
        """Open a run of any kind in the background, at a `view` as the page's address would give it."""

        def show(run: StoredRun) -> None:
            self.asked_view = view or self.asked_view
            self.show(run)

        self.start("Opening the run", lambda _: open_loaded(path), show)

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

    def after_painting(self, callback: Callable[[], None]) -> None:
        """As `soon`, for a lesser change that should not hold up the frame that is about to be painted."""
        if self._page is None:
            self._guarded(callback)
        else:
            threading.Timer(PAINT_SECONDS, self.soon, [callback]).start()

    def gesture(self, callback: Callable[[], None]) -> None:
        """As `soon`, for something that the user did. It takes away the complaint about the gesture before it."""

        def act() -> None:
            if self.message is self._complaint:
                self.message = None
            before = self.message
            self._guarded(callback)
            if self.message is not before and self.message is not None and self.message[0] == "error":
                self._complaint = self.message

        self.soon(act)

    def ask(self, text: str, answers: dict[str, Callable[[], None]]) -> None:
        """Put a question, which stays until it is answered. Each answer works once."""

        def answer(callback: Callable[[], None]) -> None:
            self.question = None
            callback()

        self.question = text, {label: partial(answer, callback) for label, callback in answers.items()}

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
            self.explain(error)

    def explain(self, error: BaseException) -> None:
        """The one place where an error becomes a message."""
        if isinstance(error, Cancelled):
            self.tell(f"Cancelled. {str(error) or 'Nothing was changed.'}", "note" if str(error) else "info")
        elif isinstance(error, InputError):
            self.tell(str(error), "error")
        elif isinstance(error, MemoryError):
            self.tell("Out of memory. Use larger bins, fewer cells or a larger machine.", "error")
        elif self._page is None:
            raise error
        else:
            _log.error("Unexpected error", exc_info=error)
            self.tell(f"That failed unexpectedly ({type(error).__name__}). The terminal has the details.", "error")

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

    def take_over(self, token: str) -> None:
        """Show the progress of the jobs of the page that this one replaces, and then their outcome."""
        earlier = _sessions.get(token)
        if earlier is None or earlier is self or not (earlier._jobs or earlier._ended > self._begun):
            return
        path = earlier.run and earlier.run.path

        def wait(work: Work) -> StoredRun | None:
            try:
                while earlier._jobs:
                    work.report(*earlier._progress)
                    time.sleep(PROGRESS_SECONDS)
            except Cancelled:
                earlier.cancel()
                raise
            if isinstance(earlier._outcome, Exception):
                raise earlier._outcome
            made = earlier._outcome.path if isinstance(earlier._outcome, StoredRun) else path
            return open_loaded(made) if made else None

        self.start(earlier._progress[0], wait, lambda run: self.show(run) if run else None)

    def is_queued(self, stage: str) -> bool:
        """Whether such a job is running or waiting."""
        with self._lock:
            return any(job.stage == stage for job in self._jobs)

    def cancel(self) -> None:
        """Stop the running job. Those that wait for it go on."""
        with self._lock:
            if self._jobs:
                self._jobs[0].cancel.set()

    def fetch(
        self, key: Hashable, task: Callable[[], Outcome], then: Callable[[Outcome], None], wait: float = 0
    ) -> None:
        """Work out something to show, beside any job. Only the latest outcome under a `key` is delivered.

        It begins after `wait` seconds, unless another has taken its place by then.
        """
        token = self._fetches[key] = object()

        def deliver(callback: Callable[[], None]) -> None:
            if self._fetches.get(key) is token:
                del self._fetches[key]
                callback()

        def work() -> None:
            time.sleep(wait)
            if self._fetches.get(key) is token:
                self.soon(partial(deliver, self._attempt(task, then)))

        self._spawn(work, "fetch")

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
            return partial(self.explain, error)
        return partial(then, outcome) if then else lambda: None

    def _show_jobs(self) -> None:
        with self._lock:
            stages = [job.stage for job in self._jobs]
        self.param.update(job=(self.job or (stages[0], None)) if stages else None, waiting=stages[1:])

    def _work(self) -> None:
        """Run the first job. Its end starts the next, even if the page has been closed meanwhile."""
        job, last = self._jobs[0], time.monotonic()
        ended, self._progress = threading.Event(), (job.stage, 0, 0)

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal last
            self._progress = stage, done, total
            if time.monotonic() - last > PROGRESS_SECONDS:
                last = time.monotonic()
                shown = (stage, done / total if total > 1 else None)
                self.soon(lambda: None if ended.is_set() else self.param.update(job=shown))

        def end() -> bool:
            ended.set()
            with self._lock:
                self._jobs.popleft()
                self._ended = time.monotonic()
                return bool(self._jobs)

        def finish(callback: Callable[[], None]) -> None:
            more, self.job = end(), None
            self._show_jobs()
            for step in filter(None, (job.always, callback)):
                self._guarded(step)
            if more:
                self.soon(partial(self._spawn, self._work, "job"))

        def attempt() -> object:
            try:
                self._outcome = job.task(Work(progress=progress, cancel=job.cancel))
            except Exception as error:
                self._outcome = error
                raise
            return self._outcome

        self.soon(partial(finish, self._attempt(attempt, job.then)))
        while not ended.wait(1):
            if self._page is not None and not self._page.is_open and end():
                self._spawn(self._work, "job")
