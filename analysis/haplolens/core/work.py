"""Where tasks run, who hears of their progress, and how they are stopped. Algorithms own no pool."""

from __future__ import annotations

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Event
from typing import TypeVar

from haplolens.core.errors import Cancelled, InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Progress = Callable[[str, int, int], None]  # stage, steps done, steps in all
CONNECT_SECONDS = 10


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Work:
    """Runs tasks on threads, or on a Dask cluster if it was made by `connected`."""

    jobs: int = field(default_factory=available_cores)
    progress: Progress | None = None
    cancel: Event = field(default_factory=Event)
    cluster: Executor | None = None

    def report(self, stage: str, done: int = 0, total: int = 1) -> None:
        """Tell of progress. This is also where a cancelled job stops."""
        if self.cancel.is_set():
            raise Cancelled
        if self.progress is not None and stage:
            self.progress(stage, done, total)

    def map(
        self, function: Callable[[Task], Outcome], tasks: Iterable[Task], stage: str = "", total: int | None = None
    ) -> Iterator[Outcome]:
        """Outcomes in the order of the tasks, with only a few in flight. Give `total` to keep `tasks` lazy."""
        if total is None:
            tasks = list(tasks)
            total = len(tasks)
        self.report(stage, 0, total)
        serial = self.cluster is None and min(self.jobs, total) <= 1
        for done, outcome in enumerate(map(function, tasks) if serial else self._spread(function, tasks), 1):
            self.report(stage, done, total)
            yield outcome

    def _spread(self, function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
        pending: deque[Future[Outcome]] = deque()
        with ThreadPoolExecutor(self.jobs) as threads:
            try:
                for task in tasks:
                    pending.append((self.cluster or threads).submit(function, task))
                    if len(pending) > 2 * self.jobs:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                for future in pending:
                    future.cancel()

    def local(self) -> Work:
        """The same, on this machine's threads: for tasks that share memory."""
        return self if self.cluster is None else Work(available_cores(), self.progress, self.cancel)

    @classmethod
    @contextmanager
    def connected(
        cls, jobs: int | None = None, scheduler: str | None = None, progress: Progress | None = None
    ) -> Iterator[Work]:
        """Work on `jobs` threads (all cores by default), or on the Dask cluster at `scheduler`."""
        if jobs is not None and jobs < 1:
            raise InputError(f"The number of jobs cannot be {jobs}", remedy="Give --jobs 1 or more.")
        if scheduler is None:
            yield cls(jobs or available_cores(), progress)
            return
        try:
            from distributed import Client, KilledWorker
            from distributed.comm import CommClosedError
        except ImportError:
            remedy = "Install haplolens with its `cluster` extra: pip install '.[cluster]' in the clone."
            raise InputError("--scheduler needs dask.distributed", remedy=remedy) from None
        try:
            client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Check the address and that the scheduler is running."
            raise InputError(f"No Dask scheduler answers at {scheduler} ({error})", remedy=remedy) from None
        with _quiet_dask(), client:
            try:
                threads = max(sum(client.nthreads().values()), available_cores())
                yield cls(jobs or threads, progress, cluster=client.get_executor(pure=False))
            except Exception as error:
                lost = isinstance(error, CancelledError | KilledWorker | CommClosedError)
                if isinstance(error, InputError | Cancelled) or (client.status == "running" and not lost):
                    raise
                problem = f"The Dask cluster at {scheduler} went away or lost its workers ({type(error).__name__})"
                remedy = "Start it again, with more time or memory, and repeat the command. A count resumes."
                raise InputError(problem, remedy=remedy) from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask's client logs a traceback for each message that a lost scheduler misses."""
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    try:
        for log in levels:
            log.setLevel(logging.CRITICAL)
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
