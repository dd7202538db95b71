"""Time and memory of loading a matrix of 10,000 cells by 6,000 bins, with bins in rows and in columns."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from measure import cost_of

CELLS, CHROMOSOMES, BINS, WIDTH = 10_000, 20, 300, 500_000
LOAD = """import sys
from haplolens.cells.loading import load
from haplolens.core.work import Work
assert load([sys.argv[1]], Work()).counts.depth.sum() == int(sys.argv[2])"""


def main():
    reads = np.random.default_rng(0).poisson(170, (CELLS, CHROMOSOMES * BINS))
    cells = [f"cell{number}" for number in range(CELLS)]
    bins = [f"chr{c + 1}:{b * WIDTH + 1}-{(b + 1) * WIDTH}" for c in range(CHROMOSOMES) for b in range(BINS)]
    for name, top, side, values in (("bins in rows", cells, bins, reads.T), ("bins in columns", bins, cells, reads)):
        with tempfile.TemporaryDirectory() as folder, (path := Path(folder, "matrix.tsv")).open("w") as file:
            print("", *top, sep="\t", file=file)
            for label, row in zip(side, values, strict=True):
                print(label, "\t".join(map(str, row.tolist())), sep="\t", file=file, flush=True)
            print(f"{name}: {cost_of(sys.executable, '-c', LOAD, path, reads.sum())}", flush=True)


if __name__ == "__main__":
    main()
