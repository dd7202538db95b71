"""The first analysis after installing compiles the kernels, and one process can compile only one at a time.

So while it compiles the sweep, this module is run beside it, and puts those that are needed later into the cache.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from haplolens.cells.alleles import sweep
from haplolens.cells.clones import cluster
from haplolens.cells.depth import noise
from haplolens.cells.hmm import chain, emission, rows, states
from haplolens.cells.ploidy.lattice import DISTORTIONS, lattice_scores
from haplolens.cells.ploidy.peaks import scale_grid
from haplolens.cells.ploidy.segments import Measurements, segments
from haplolens.core.compiling import CACHE_LASTS, watching
from haplolens.core.genome import Bins
from haplolens.core.work import Work
from haplolens.phylogeny.distance import COPY_CAP, best_middle
from haplolens.phylogeny.parsimony import most_parsimonious
from haplolens.phylogeny.reconcile import reconciled

STAGE = "Compiling, once after installing" if CACHE_LASTS else "Compiling (set NUMBA_CACHE_DIR to do this only once)"


@contextmanager
def compiling_aside(work: Work) -> Iterator[None]:
    """Around an analysis. If the sweep has to be compiled, say so, and put a second core to work."""
    started: list[subprocess.Popen[bytes]] = []

    def compiling(done: int, total: int) -> None:
        if not started and work.jobs > 1:
            quiet = subprocess.DEVNULL  # whatever fails there is compiled here
            with suppress(OSError):
                started.append(subprocess.Popen([sys.executable, "-Pm", __name__], stdout=quiet, stderr=quiet))
        if work.progress is not None:
            work.progress(STAGE, done, total)

    try:
        with watching((sweep, rows, chain, emission, states), compiling):
            yield
    finally:
        for process in started:
            process.terminate()
            process.wait()


def compile_later_kernels() -> None:
    """In the order in which an analysis needs them, by giving each a few numbers."""
    bins, ones = Bins.tile(["1", "2"], [4, 4], 1), np.ones(8)
    noise.depth_steps(ones[None], ones[None], bins, (1,))
    parts = segments(Measurements.of_depth(ones, ones, ones), bins.edges)
    lattice_scores(parts, scale_grid(2, 2), DISTORTIONS[0], True)
    cluster.commonest(np.ones((2, 8), np.int16))
    germline = np.ones((8, 2), np.int8)
    clones = germline + np.tri(4, 8, dtype=np.int8)[..., None]
    best_middle(germline[:, 0], [germline[:, 1]], ones)
    found = most_parsimonious(clones, germline, bins)
    reconciled(found, bins.chromosome, np.ones((4, 8, COPY_CAP + 1, COPY_CAP + 1), np.float32))


if __name__ == "__main__":
    compile_later_kernels()
