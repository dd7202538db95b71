"""Time and memory of `haplolens run` from stored counts, and of the dashboard, as cells grow.

python benchmarks/scale.py [CELLS ...]    (20,000 and 60,000 by default, which take 25 minutes and 45 GB of disk)

Cells have a million reads, 5% of them on SNPs, in bins of 500 kb and haplotype blocks of 50 kb. All are different.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from haplolens.cells.creation import store_counts
from haplolens.cells.loading import Loaded
from haplolens.cells.run import Run
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from measure import haplolens, peak_megabytes

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser import Screen, launch, serving

BATCH = 1000


def batch(number):
    return simulate_cells(1, Scenario(cells=BATCH, bin_size=500_000, block_size=50_000, batch=number)).counts


def store(path, cells):
    """The batches go through files, as their counts would not fit in memory."""
    names, sizes = [], []
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        for number, counts in enumerate(pool.map(batch, range(cells // BATCH))):
            alleles = counts.alleles
            columns = {"depth": counts.depth, "block": alleles.block, "a": alleles.a, "b": alleles.b}
            for name, values in columns.items():
                with Path(scratch, name).open("ab") as file:
                    values.tofile(file)
            names += [f"{cell}-{number}" for cell in counts.cells]
            sizes.append(np.diff(alleles.offsets))
        whole = {name: np.memmap(Path(scratch, name), values.dtype, "r") for name, values in columns.items()}
        depth, offsets = whole.pop("depth").reshape(len(names), -1), np.r_[0, np.cumsum(sizes)]
        alleles = replace(alleles, offsets=offsets, **whole)
        store_counts(
            path, Loaded(replace(counts, cells=tuple(names), depth=depth, alleles=alleles, samples=None, snvs=None))
        )


def dashboard(path):
    """The server's peak memory in GB, once the heatmap is drawn, and once every tab has been opened."""
    peaks = []
    with sync_playwright() as playwright, serving("serve", path) as server:
        screen = Screen(launch(playwright), server.url).ready()
        for tabs in ((), ("Ploidy", "Evolution", "Genes", "Data")):
            for tab in tabs:
                screen.click(tab)
                screen.page.wait_for_timeout(10_000)
            peaks.append(peak_megabytes(server.pid) / 1024)
    return peaks


def main(sizes):
    for cells in sizes:
        with tempfile.TemporaryDirectory() as name:
            with ProcessPoolExecutor(1) as elsewhere:
                elsewhere.submit(store, Path(name), cells).result()
            print(f"{cells:,} cells: {haplolens('run', name, '-o', name)}\n  {Run.open(name)}", flush=True)
            print("  dashboard: {:.1f} GB when open, {:.1f} GB after every tab".format(*dashboard(name)), flush=True)


if __name__ == "__main__":
    main([int(cells) for cells in sys.argv[1:]] or [20_000, 60_000])
