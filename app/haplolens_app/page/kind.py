"""What the page and the reports need to know of a kind of run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic

from haplolens.core.runs.stored import RunT
from haplolens_app.charts.slides import Slide
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.snapshot import Snapshot

if TYPE_CHECKING:  # a report is written without Panel
    from haplolens_app.page.session import Session
    from haplolens_app.page.view import Tabs


@dataclass(frozen=True)
class Kind(Generic[RunT]):
    summary: Callable[[RunT], str]  # one line
    inputs: Callable[[RunT], tuple[Mapping[str, object], Sequence[str], Sequence[str]]]  # figures, files and warnings
    quality: Callable[[RunT], dict[str, Chart]]  # for the Data tab
    slides: Callable[[RunT], Iterable[Slide]]  # a report adds the bookmarks, the curation log and the methods
    bookmark: Callable[[RunT, Snapshot], Sheet]  # draws a `Store.snapshot`
    methods: Callable[[RunT], list[str]]  # paragraphs
    tabs: Callable[[Session, RunT], Tabs[RunT]]
    reference: Callable[[RunT], tuple[Mapping[str, object], dict[str, Chart]]] | None = None  # for the Data tab
    outdated: Callable[[RunT, Snapshot], str] = lambda run, view: ""  # what has changed since a bookmark was made
    reported: Callable[[RunT], RunT] = lambda run: run  # as a report shows it
