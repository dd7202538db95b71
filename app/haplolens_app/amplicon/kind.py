"""An amplicon run as a `Kind`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from haplolens.amplicon.run import AmpliconRun
from haplolens_app.amplicon.report import bookmark, inputs, methods, quality, slides, summary
from haplolens_app.page.kind import Kind

if TYPE_CHECKING:
    from haplolens_app.page.session import Session
    from haplolens_app.page.view import Tabs


def _tabs(session: Session, run: AmpliconRun) -> Tabs[AmpliconRun]:
    from haplolens_app.amplicon.views import Explore, State

    store = State(session, run)
    return store, {"Explore": partial(Explore, store)}


AMPLICON = Kind(summary, inputs, quality, slides, bookmark, methods, _tabs)
