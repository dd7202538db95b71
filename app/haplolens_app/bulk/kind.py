"""A bulk run as a `Kind`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from haplolens.bulk.run import BulkRun
from haplolens_app.bulk.report import bookmark, inputs, methods, quality, slides, summary
from haplolens_app.page.kind import Kind

if TYPE_CHECKING:
    from haplolens_app.page.session import Session
    from haplolens_app.page.view import Tabs


def _tabs(session: Session, run: BulkRun) -> Tabs[BulkRun]:
    from haplolens_app.bulk.overlay_view import Overlay
    from haplolens_app.bulk.patient_view import Patient
    from haplolens_app.bulk.views import Explore, Ploidy, State

    store = State(session, run)
    views = {"Explore": Explore, "Ploidy": Ploidy, "Samples": Patient, "Single cells": Overlay}
    if not run.sample.patient:
        del views["Samples"]
    return store, {name: partial(view, store) for name, view in views.items()}


BULK = Kind(summary, inputs, quality, slides, bookmark, methods, _tabs)
