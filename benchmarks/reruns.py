"""What it costs to try settings, and to run for the first time, beside an earlier commit.

python benchmarks/reruns.py [COMMIT]    (1215ecc by default, or any later one)

The counts are those of scale.py's first 2,000 cells, but stored by that commit, so that both can read them. Every
figure is of a whole `haplolens run`, but for those marked as in the page, which are of the call that it makes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from haplolens.cells.run import Run
from haplolens.cells.settings import Settings
from haplolens.core.work import Work
from measure import ROOT, SHARED, checked_out, code_of, haplolens

ROUNDS = 5
TRIED = {
    "ploidy 1.5 to 6, which moves no cell": {"min_ploidy": 1.5, "max_ploidy": 6},
    "ploidy 1 to 3, which moves the tumour": {"min_ploidy": 1, "max_ploidy": 3},
    "bins of 1 Mb": {"max_ploidy": 8, "bin_size": 1_000_000},
    "bins of 5 Mb": {"bin_size": 5_000_000},
    "back to 1 Mb": {"bin_size": 1_000_000},
}


def first_run(scratch, name):
    """With no kernel compiled."""
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / f"{name}-kernels")):
        return haplolens("run", SHARED / "data/p2/calls.tsv.gz", "-o", scratch / f"{name}-p2")


def full_run(scratch, name, counts):
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / f"{name}-kernels")):
        shutil.rmtree(scratch / f"{name}-0", ignore_errors=True)
        haplolens(
            "run", *(ROOT / "sample_data/cells").glob("[rbg]*"), "--bin-size", "10Mb", "-o", scratch / f"{name}-0"
        )
        shutil.rmtree(scratch / name, ignore_errors=True)
        return haplolens("run", shutil.copytree(counts, scratch / name), "-o", scratch / name)


def full_runs(scratch, tree, counts):
    """The median run of that commit and of today's code. They take turns, as a shared machine's speed drifts."""
    then, now = [], []
    for _ in range(ROUNDS):
        with code_of(tree):
            then.append(full_run(scratch, "then", counts))
        now.append(full_run(scratch, "now", counts))
    return [sorted(costs, key=lambda cost: cost.cpu)[ROUNDS // 2] for costs in (then, now)]


def main(commit):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        tree, counts = checked_out(commit, scratch / "tree"), scratch / "counts"
        with code_of(tree):
            store = f"import pathlib, scale; scale.store(pathlib.Path({str(counts)!r}), 2000)"
            subprocess.run([sys.executable, "-c", store], cwd=tree / "benchmarks", check=True)
            first = first_run(scratch, "then")
        now = first_run(scratch, "now")
        full, full_now = full_runs(scratch, tree, counts)
        print(f"{commit}: first run on P2 {first}; full run {full}")
        print(f"first run on P2: {now}; {now.seconds / first.seconds:.2f} of its time")

        def report(what, cost):
            shares = f"{cost.cpu / full.cpu:.2f} of its full run's CPU, {cost.seconds / full.seconds:.2f} of its time"
            print(f"{what}: {cost}; {shares}", flush=True)

        report("full run", full_now)
        run, settings = Run.open(shutil.copytree(scratch / "now", scratch / "page")), {}
        run.rerun(Settings(min_ploidy=3, bin_size=20_000_000), Work())  # a server has loaded the kernels
        for what, changed in TRIED.items():
            flags = [part for key, value in changed.items() for part in ("--" + key.replace("_", "-"), value)]
            report(what, haplolens("run", scratch / "now", "-o", scratch / "now", *flags))
            start = time.perf_counter()
            run.rerun(Settings(**(settings := settings | changed)), Work())
            print(f"  in the page: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "1215ecc")
