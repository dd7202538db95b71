"""The demo run."""

import os
from importlib.metadata import version
from pathlib import Path

from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.core.runs.folder import is_run
from haplolens.core.work import Work

DEMO_SEED = 7


def demo_path() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "haplolens" / version("haplolens") / "simulated-tumour"


def demo_run(work: Work) -> Path:
    """The run of the demo tumour, which is simulated and called on first use and then kept in the user's cache."""
    path = demo_path()
    if not is_run(path):
        work.report("Simulating the demo tumour")
        create_run(path, Loaded(simulate_cells(DEMO_SEED, Scenario()).counts), {}, work)
    return path
