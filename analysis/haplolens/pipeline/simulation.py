"""Simulated inputs on disk, and the demo run."""

from __future__ import annotations

import os
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from haplolens.io.chisel_files import write_counts
from haplolens.io.long_tables import by_bin, pairs, write_rows
from haplolens.io.run_folder import is_run
from haplolens.io.writing import write_table, write_text
from haplolens.model.errors import InputError
from haplolens.model.work import Work
from haplolens.pipeline.cells import Run
from haplolens.pipeline.loading import Loaded
from haplolens.simulate.cells import Scenario, simulate_cells

KINDS = ("cells", "reads", "amplicon", "bulk")
DEMO_SEED = 7


def simulate(kind: str, directory: Path, seed: int, cells: int | None) -> None:
    """Write inputs of a kind with their truth."""
    if kind not in KINDS:
        raise InputError(f"{kind!r} cannot be simulated", remedy=f"Choose from {', '.join(KINDS)}.")
    if kind == "cells":
        write_simulated_cells(directory, seed, Scenario(cells=cells or 200))
    else:
        import_module(f"haplolens.pipeline.{kind}").simulate(directory, seed, cells)


def write_simulated_cells(directory: Path, seed: int, scenario: Scenario) -> None:
    simulation = simulate_cells(seed, scenario)
    counts, truth = simulation.counts, directory / "truth"
    write_counts(counts, directory, ".gz")
    if counts.snvs is not None:
        write_table(directory / "snvs.tsv", counts.snvs)
    write_table(truth / "cells.tsv", simulation.cells)
    calls = by_bin(
        counts.bins, counts.cells, ("#CHR", "START", "END", "CELL"), 0,
        lambda own: {"HAP_CN": pairs(simulation.copies[:, own].transpose(1, 0, 2))},
    )  # fmt: skip
    write_rows(truth / "calls.tsv.gz", calls)
    write_text(directory / "SIMULATED.txt", f"Simulated by haplolens from seed {seed}. No patient's data are here.\n")


def demo_run(work: Work) -> Path:
    """The run of the demo tumour, which is simulated and called on first use and then kept in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = cache / "haplolens" / version("haplolens") / "simulated-tumour"
    if not is_run(path):
        work.report("Simulating the demo tumour")
        Run.create(path, Loaded(simulate_cells(DEMO_SEED, Scenario()).counts), {}, work)
    return path
