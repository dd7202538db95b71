"""Time and memory of `haplolens cohort` on 50 runs of 1,000 cells in bins of 500 kb.

python benchmarks/cohort.py    (five simulated tumours are called, and each is copied ten times)
"""

import shutil
import tempfile
from pathlib import Path

from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.core.work import Work
from measure import haplolens

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        runs = []
        for seed in range(5):
            counts = simulate_cells(seed, Scenario(cells=1000, bin_size=500_000, block_size=500_000)).counts
            first = create_run(Path(name, f"patient{seed}"), Loaded(counts), {}, Work()).path
            runs += [first, *(shutil.copytree(first, f"{first}-{copy}") for copy in range(9))]
        print(f"{len(runs)} runs: {haplolens('cohort', *runs, '-o', Path(name, 'cohort'))}")
