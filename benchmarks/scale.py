"""Time and memory of `haplolens run` from stored counts, as cells and bins grow.

python benchmarks/scale.py [CELLS]    (20,000 by default, which takes 10 minutes and 8 GB of disk)

Cells have a million reads, 5% of them on SNPs, in haplotype blocks of 50 kb.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from haplolens.cells.creation import store_counts
from haplolens.cells.loading import Loaded
from haplolens.cells.run import Run
from haplolens.cells.simulate import Scenario, simulate_cells
from measure import haplolens


def store(path, cells, bin_size):
    scenario = Scenario(cells=cells, bin_size=bin_size, block_size=50_000)
    store_counts(path, Loaded(simulate_cells(1, scenario).counts))


def main(most):
    for number, (cells, bin_size) in enumerate([(50, 5_000_000), (2000, 5_000_000), (2000, 500_000), (most, 500_000)]):
        with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1) as elsewhere:
            elsewhere.submit(store, Path(name), cells, bin_size).result()
            elsewhere.shutdown()  # frees the simulation's memory
            cost = haplolens("run", name, "-o", name)
            if number:  # the first only compiles
                print(f"{cells:,} cells at {bin_size // 1000:,} kb: {cost}\n  {Run.open(name)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20_000)
