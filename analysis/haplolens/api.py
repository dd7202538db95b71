"""The functions that notebooks and scripts call."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import haplolens.cells.run as stored
from haplolens.cells.clones.history import evolution_of
from haplolens.cells.creation import run_with
from haplolens.cells.export.formats import anndata_of
from haplolens.cells.export.tables import clone_table, event_table
from haplolens.core.errors import InputError
from haplolens.core.progress import progress_bars
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens.phylogeny.formats.newick_files import newick_text

if TYPE_CHECKING:
    from anndata import AnnData

if TYPE_CHECKING:
    from haplolens.plot.notebook import Plots

__all__ = ["Edit", "InputError", "Run", "open_run", "run"]


class Run(stored.Run):
    """A stored single-cell analysis. docs/reference.md lists the members that are public."""

    @property
    def clones(self) -> pd.DataFrame:
        """A row per clone, as in clones.tsv."""
        return clone_table(self.result)

    @property
    def events(self) -> pd.DataFrame:
        """A row per event, as in events.tsv."""
        return event_table(self.result)

    @property
    def tree(self) -> str:
        """The clone tree as Newick text."""
        return newick_text(evolution_of(self.result).tree)

    def to_anndata(self) -> AnnData:
        """What `export(format="anndata")` writes."""
        return anndata_of(self.result, self.counts)

    @property
    def plot(self) -> Plots:
        """HoloViews objects: `heatmap()`, `profile(who)`, `baf(who)`, `profiles()` and `tree()`."""
        from haplolens.plot.notebook import Plots

        return Plots(self.result)

    def _repr_html_(self) -> str:
        clones = self.clones.to_html(index=False, float_format="{:.2f}".format) if self.has_result else ""
        return str(super()._repr_html_()) + clones


def run(
    inputs: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Run:
    """Analyse count tables, reads or an earlier run, and store the result in the folder `output`.

    `options` are the flags of `haplolens run`, with underscores: `method="chisel"`, `bin_size="5Mb"`,
    `samples="samples.xlsx"`. Bad input raises `InputError`.
    """
    paths = [inputs] if isinstance(inputs, (str, Path)) else list(inputs)
    with progress_bars() if progress else nullcontext() as bars, Work.connected(jobs, scheduler, bars) as work:
        made = run_with(paths, Path(output).expanduser(), options, work)
    opened = Run.open(made.path)
    opened.take_automatic(made.automatic)
    return opened


def open_run(path: str | Path) -> Any:
    """Open a stored run: a `Run` of single cells, or an amplicon or bulk run."""
    found = open_any(Path(path).expanduser())
    return Run.open(found.path) if found.kind == Run.kind else found
