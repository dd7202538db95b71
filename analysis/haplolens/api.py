"""The functions that notebooks and scripts call."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from haplolens.cells.creation import run_with
from haplolens.cells.run import Run
from haplolens.core.errors import InputError
from haplolens.core.progress import progress_bars
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work

__all__ = ["Edit", "InputError", "Run", "open_run", "run"]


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
        return run_with(paths, Path(output).expanduser(), options, work)


def open_run(path: str | Path) -> Run:
    """Open a stored single-cell run."""
    return Run.open(Path(path).expanduser())
