"""Jobs on real threads, with the page's thread stepped by hand, so that each overlap happens every time."""

import queue
import threading
import time
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from browser import PATIENCE
from haplolens.cells.run import Run
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import RunFolder
from haplolens_app.cells.views import ploidy
from haplolens_app.cells.views import queue as queue_view
from haplolens_app.page.session import Session, open_loaded
from haplolens_app.shell.frame import Shell
from haplolens_app.shell.settings import Sidebar


class Page:
    is_open, batch = True, nullcontext

    def __init__(self, path):
        self._calls = queue.Queue()
        self.call = self._calls.put
        self.session = Session(path.parent, self)
        self.session.show(open_loaded(path))
        self.shell = Shell(self.session)
        self.store, self.run = self.shell.store, self.session.run
        self.session.loaded()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (self._calls.empty() and condition()):
            self._calls.get(timeout=max(deadline - time.monotonic(), 0))()

    def view(self, tab):
        self.store.tab = tab
        self.until(lambda: tab in self.shell._views)
        return self.shell._views[tab]

    def occupy(self):
        """Start a job that lasts until the event is set, and then heeds Cancel."""
        gate = threading.Event()
        self.session.start("Running again", lambda work: (gate.wait(PATIENCE), work.report("")))
        return gate

    def exclusion(self, cell=0):
        return Edit(kind="exclude", cells=[self.store.drawn.names[cell]])


@pytest.fixture
def page(own_run):
    return Page(own_run.path)


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_preview_applied_during_a_job_stays_marked_until_it_is_saved(page, cancelled):
    page.store.preview(page.exclusion())
    page.until(lambda: page.session.question)
    gate = page.occupy()
    for _ in range(2):
        page.shell._status_clicked("answer Apply", False)
    page.until(lambda: "Waiting: applying the edit" in page.shell._status.html)
    assert "not saved yet" in page.shell._status.html and not Run.open(page.run.path).edits
    if cancelled:
        page.session.cancel()
    gate.set()
    page.until(lambda: page.session.job is None)
    assert len(Run.open(page.run.path).edits) == page.store.drawn.result.excluded.sum() == 1
    assert "not saved yet" not in page.shell._status.html


def test_gestures_made_faster_than_they_are_carried_out_all_count_in_order(page):
    log, gate = page.view("Ploidy")._log, page.occupy()
    for cell in range(3):
        page.store.apply(page.exclusion(cell))
    for step in ("undo", "undo", "redo"):
        log.step(step)
    gate.set()
    page.until(lambda: page.session.job is None)
    assert np.flatnonzero(page.store.drawn.result.excluded).tolist() == [0, 1]


def test_an_edit_that_waits_is_saved_though_the_page_is_closed(page):
    gate, done = page.occupy(), threading.Event()
    page.store.apply(page.exclusion())
    page.session.start("Last", lambda _: done.set())
    page.is_open = False
    gate.set()
    assert done.wait(PATIENCE) and len(Run.open(page.run.path).edits) == 1


def test_an_edit_made_during_a_rerun_is_applied_to_its_result(page):
    page.store.change("Rerun", lambda work: page.run.rerun(replace(page.run.settings, bin_size=10_000_000), work))
    page.store.apply(page.exclusion())
    page.until(lambda: page.session.job is None)
    assert len(page.store.drawn.result.bins) < 320 and page.store.drawn.result.excluded[0]


def test_counts_are_read_and_the_queue_is_scored_off_the_pages_thread(page, monkeypatch):
    threads, read, score = [], RunFolder.read, queue_view.review_queue
    monkeypatch.setattr(RunFolder, "read", lambda *given: (threads.append(threading.get_ident()), read(*given))[1])
    monkeypatch.setattr(
        queue_view, "review_queue", lambda *given: (threads.append(threading.get_ident()), score(*given))[1]
    )
    page.store.go_to("17p")
    page.store.save_bookmarks([{"title": "Close", "note": "", "view": page.store.snapshot()}])
    data = page.view("Data")
    page.until(lambda: data._places["Cells"].objects)
    page.store.section = "SNV support"
    evolution = page.view("Evolution")
    page.until(lambda: evolution._snvs.support)
    tab = page.view("Ploidy")
    page.until(lambda: tab._queue.items)
    present = page.view("Present")
    page.until(lambda: "<img" in present._preview.html)
    assert len(threads) >= 2 and threading.get_ident() not in threads


def test_a_late_queue_disturbs_neither_a_selection_nor_a_proposal_and_a_stale_one_is_dropped(page, monkeypatch):
    gates, score = queue.Queue(), queue_view.review_queue

    def slowly(result):
        gates.put(gate := threading.Event())
        gate.wait(PATIENCE)
        return score(result)

    monkeypatch.setattr(queue_view, "review_queue", slowly)
    tab, stale = page.view("Ploidy"), gates.get(timeout=PATIENCE)
    page.store.apply(page.exclusion())
    page.until(lambda: page.session.job is None)
    page.store.select([5, 6])
    page.until(lambda: tab._review)
    tab._propose(6)
    assert "Reading the posterior" in tab._queue.panel.html
    gates.get(timeout=PATIENCE).set()
    page.until(lambda: tab._queue.items)
    items = tab._queue.items
    stale.set()
    page._calls.get(timeout=PATIENCE)()
    assert tab._queue.items == items and page.store.cells.tolist() == [5, 6] and tab._proposal is not None


def test_an_unexpected_error_is_a_short_message_in_the_page_and_a_traceback_in_the_terminal(page, monkeypatch, caplog):
    monkeypatch.setattr(ploidy, "review", lambda *_: {}["a long key " * 100])
    page.store.select([0])
    page.view("Ploidy")
    assert "That failed unexpectedly (KeyError)" in page.shell._status.html and len(page.session.message[1]) < 100
    assert "Traceback" in caplog.text and "_show_review" in caplog.text


def test_the_settings_that_were_asked_for_last_hold(page):
    gate, field = page.occupy(), Sidebar(page.store).form.widgets["min_clone_size"]
    for text in ("30", ""):
        field._handle_msg({"text": text, "enter": True})
    page.until(lambda: len(page.session.waiting) == 2)
    gate.set()
    page.until(lambda: page.session.job is None)
    assert Run.open(page.run.path).settings.min_clone_size is None and field.text in ("", "auto")


def test_what_is_typed_during_a_rerun_is_kept_and_marked(page):
    gate, fields = page.occupy(), Sidebar(page.store).form.widgets
    fields["min_clone_size"]._handle_msg({"text": "30", "enter": True})
    page.until(lambda: page.session.waiting)
    fields["max_ploidy"]._handle_msg({"text": "5", "enter": False})
    page.until(lambda: fields["min_clone_size"].marked)
    gate.set()
    page.until(lambda: not fields["min_clone_size"].marked)
    assert (fields["max_ploidy"].text, fields["max_ploidy"].marked) == ("5", True)
    assert (page.run.settings.min_clone_size, page.run.settings.max_ploidy) == (30, 8)


def test_a_complaint_goes_with_the_next_gesture(page):
    field = page.view("Genes")._listed
    for text, complains in (("MYQZ", True), ("MYC", False)):
        field._handle_msg({"text": text, "enter": True})
        page.until(lambda: True)
        assert (page.session.message is not None) == complains
