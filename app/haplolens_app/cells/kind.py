"""A single-cell run as a `Kind`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from haplolens.cells.run import Run
from haplolens_app.cells.plots import quality
from haplolens_app.cells.report import (
    bookmark,
    inputs,
    methods,
    outdated,
    reference,
    reported,
    slides,
    summary,
)
from haplolens_app.page.kind import Kind

if TYPE_CHECKING:
    from haplolens_app.page.session import Session
    from haplolens_app.page.view import Tabs


def _tabs(session: Session, run: Run) -> Tabs[Run]:
    from haplolens_app.bulk.overlay_view import Overlay, runs_in
    from haplolens_app.cells.changes.view import Changes
    from haplolens_app.cells.rna.view import Rna
    from haplolens_app.cells.state import State
    from haplolens_app.cells.views.evolution import Evolution
    from haplolens_app.cells.views.explore.tab import Explore
    from haplolens_app.cells.views.genes import Genes
    from haplolens_app.cells.views.ploidy import Ploidy

    store = State(session, run)
    views = {"Explore": Explore, "Ploidy": Ploidy, "Evolution": Evolution, "Genes": Genes}
    views |= {"RNA": Rna, "Bulk": Overlay, "Changes": Changes}
    if not run.has_rna:
        del views["RNA"]
    if not any("overlay" in bookmark["view"] for bookmark in store.bookmarks) and not runs_in(
        session.data_folder, "bulk"
    ):
        del views["Bulk"]
    return store, {name: partial(view, store) for name, view in views.items()}


CELLS = Kind(summary, inputs, quality, slides, bookmark, methods, _tabs, reference, outdated, reported)
