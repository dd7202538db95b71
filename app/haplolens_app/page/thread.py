"""The thread on which a page is changed. No other thread may touch its Bokeh document."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, Protocol

from bokeh.document import Document
from panel.io import hold
from panel.io.state import set_curdoc

NUDGE_SECONDS = 0.1


class PageThread(Protocol):
    """Tests stand in for the server with one that they step by hand."""

    @property
    def is_open(self) -> bool:
        """Whether the page may still show anything."""

    def call(self, callback: Callable[[], None]) -> None:
        """Call back on the page's thread. Safe from any thread."""

    def batch(self) -> Any:
        """A context whose changes reach the browser together, so that it paints once."""


def loop_of(document: Document) -> Any:
    """The event loop of a document's server."""
    return document.session_context.server_context.application_context.io_loop


class ServerThread:
    """The server's event loop.

    From version 3.10 on, Bokeh builds pages and runs plain callbacks on a pool of threads. Coroutines stay on the loop
    in every version, so callbacks are made through one.
    """

    def __init__(self, document: Document) -> None:
        self._document, self._loop = document, loop_of(document)
        self._batches = 0
        # The browser may still be restyling a plot that the server has dropped. Bokeh ignores that only for models that
        # it has listed, and it never lists one that came and went within a batch.
        document.models.seen = lambda _: True

    @property
    def is_open(self) -> bool:
        return self._document.session_context is not None and not self._loop.asyncio_loop.is_closed()

    def call(self, callback: Callable[[], None]) -> None:
        async def locked(document: Document) -> None:
            with set_curdoc(document):
                callback()

        async def wait_for_lock() -> None:
            if self.is_open:
                await self._document.session_context.with_locked_document(locked)

        self._loop.add_callback(wait_for_lock)

    @contextmanager
    def batch(self) -> Iterator[None]:
        # Bokeh lists all of a document's models again whenever one comes or goes, or else once as a freeze ends. That
        # takes as long as a gesture's own work, and most gestures change only data, so the first such change freezes.
        # The public calls cost more: with no freeze Ploidy takes 2 s longer to open, and with one every gesture 70 ms.
        models = self._document.models
        with hold(self._document), ExitStack() as stack:
            stack.callback(setattr, models, "invalidate", models.invalidate)
            models.invalidate = cache(lambda: stack.enter_context(models.freeze()))
            yield
        self._batches += 1
        self._loop.add_callback(self._loop.call_later, NUDGE_SECONDS, self.call, partial(self._nudge, self._batches))

    def _nudge(self, batch: int) -> None:
        """Panel leaves a batch unsent if it ends just as the one before has been written, until the next change.

        A short job's outcome follows the notice of its start that closely. So the last batch is followed by a change.
        """
        if batch == self._batches:
            with hold(self._document):
                for root in self._document.roots[:1]:
                    root.tags = [batch]
