"""Bulk samples: accuracy, CPU time and memory of `haplolens bulk`.

    python benchmarks/bulk.py [referee] [real] [simulated]

All three take about six minutes. With no argument, `referee` runs alone, or `simulated` where ../shared is absent.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from haplolens.bulk.fitting.search import fit_sample
from haplolens.bulk.model import BulkSettings
from haplolens.bulk.segments import prepare
from haplolens.bulk.simulate import simulate_mixture
from haplolens.core.work import Work
from haplolens.kinds import open_any
from measure import SHARED, haplolens, referee

DATA = SHARED / "data/bulk"
PUBLISHED = {
    "A12-A": (0.78, 2.10),
    "A12-C": (0.78, 2.08),
    "A12-D": (0.82, 2.13),
    "A29-A": (0.35, 4.65),
    "A29-C": (0.26, 4.96),
}


def fit(folder, *arguments):
    cost = haplolens("bulk", *arguments, "-o", folder / "run")
    return open_any(folder / "run"), cost


def scored(folder):
    for name in ("sim1", "sim2"):
        run, cost = fit(folder, DATA / name / "counts.tsv", DATA / name / "breakpoints.tsv")
        run.export(folder / "out")
        print(f"{name}: {referee('score_real.py', 'bulk', folder / 'out', DATA / name)}; {cost}", flush=True)


def real(folder):
    for name, (purity, ploidy) in PUBLISHED.items():
        for breakpoints in ([], *([path] for path in DATA.glob(f"{name}.breakpoints.tsv"))):
            run, cost = fit(folder, DATA / f"{name[:3]}.bbc.ucn.gz", *breakpoints, "--sample", name)
            nearest = run.result.nearest((purity, ploidy, 0.3))
            first, near = (f"{s.purity:.2f} / {s.ploidy:.2f}" for s in (run.solution, run.result.solutions[nearest]))
            print(
                f"{name}{' with breakpoints' * len(breakpoints)}: purity / ploidy {first}; "
                f"published {purity} / {ploidy}; "
                f"nearest is solution {nearest + 1}, {near}; {len(run.solution.copies):,} segments, {cost}",
                flush=True,
            )


def simulated(_):
    for options in (
        {"width": 480_000},
        {"fractions": (0.3, 0.55, 0.15), "doubled": True},
        {"fractions": (0.0, 0.7, 0.3)},
        {"fractions": (0.7, 0.2, 0.1)},
        {"fractions": (0.4, 0.6, 0.0)},
    ):
        truth, start = simulate_mixture(np.random.default_rng(1), **options), time.process_time()
        sample = prepare("", truth.segments, truth.breakpoints, BulkSettings(), [])
        best = fit_sample(sample, BulkSettings(), Work(1)).solutions[0]
        right = (np.sort(best.copies, axis=2) == np.sort(truth.copies, axis=2)).all(axis=2).mean(axis=0)
        print(
            f"{options}: {len(best.copies):,} segments, fractions {best.fractions.round(2)}, right in {right[0]:.0%} "
            f"of the larger clone and {right[1]:.0%} of the smaller; {time.process_time() - start:.0f} CPU s",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ["referee" if DATA.is_dir() else "simulated"]:
            {"referee": scored, "real": real, "simulated": simulated}[part](Path(scratch))
