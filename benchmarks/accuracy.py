"""Accuracy of the three single-cell methods, on real tumours and on the referee's, through the command line.

python benchmarks/accuracy.py [real] [named] [random] [harder] [fine] [many]    (needs ../shared; all take 12 minutes)
"""

import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

from haplolens import open_run
from measure import SHARED, haplolens, referee

DATA = SHARED / "data"
HARDER = ("normal=0", "normal=0.85", "reads=3e5", "clones=10", "wave=0.07 jitter=0.15 rho=0.05 gc_cell=0.08")


def show(title, scores, cost=""):
    figures = ", ".join(f"{name} {value:.4g}" for name, value in scores.items() if pd.notna(value))
    print(f"{title}: {figures}{f' ({cost})' if cost else ''}", flush=True)


def analyse(folder, *arguments):
    shutil.rmtree(folder / "run", ignore_errors=True)
    cost = haplolens("run", *arguments, "-o", folder / "run")
    haplolens("export", folder / "run", "-o", folder / "out")
    return cost


@contextmanager
def tumour(*arguments):
    with tempfile.TemporaryDirectory() as name:
        referee("simulate.py", arguments[0], name, *arguments[1:])
        yield Path(name)


def scored(folder, *flags, inputs=("rdr.tsv", "baf.tsv", "gc.tsv")):
    cost, out = analyse(folder, *(folder / name for name in inputs), *flags), folder / "out"
    return referee(
        "score.py", folder / "truth.npz", out / "calls.tsv", out / "mapping.tsv", "--cells", out / "cells.tsv"
    ), cost


def against_hmmcopy(folder, path):
    """Share of the autosomal bins with a `copy` in which our total is HMMcopy's `state`, and the ties."""
    analyse(folder, path)
    if path.suffix == ".h5ad":
        data = anndata.read_h5ad(path)
        long = {name: data.to_df(name).stack(future_stack=True) for name in ("copy", "state")}
        theirs = pd.DataFrame(long).rename_axis(["cell_id", "bin"]).reset_index().join(data.var, on="bin")
    else:
        theirs = pd.read_csv(path, dtype={"chr": str})
    theirs = theirs[theirs["copy"].notna() & ~theirs["chr"].isin(["X", "Y"])].astype({"chr": str})
    ours = pd.read_csv(folder / "out/calls.tsv", sep="\t", dtype={"#CHR": str})
    both = theirs.merge(ours, "left", left_on=["cell_id", "chr", "end"], right_on=["CELL", "#CHR", "END"])
    cells = both.assign(same=both["state"] == both["TOTAL_CN"]).groupby("cell_id")[["same", "state", "TOTAL_CN"]].mean()
    doubled = cells.index[np.abs(np.log2(cells["state"] / cells["TOTAL_CN"])) > 0.8]
    ties = open_run(folder / "run").cells.set_index("cell")["ploidy_tie"][doubled].notna().sum()
    return {
        "median_cell_agreement": 100 * cells["same"].median(),
        "cells_a_doubling_apart": len(doubled),
        "of_them_shown_as_ties": ties,
    }


def real():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for sample, table, sensitivity in (("p2", "calls.tsv.gz", 6), ("ov2295", "combo.tsv.gz", 1)):
            for flags in (("joint",), ("chisel", "--sensitivity", sensitivity), ("signals",)):
                analyse(folder, DATA / sample / table, "--method", *flags)  # compiles
                cost = analyse(folder, DATA / sample / table, "--method", *flags)
                show(f"{sample}, {flags[0]}", referee("score_real.py", sample, folder / "out"), cost)
        for table in ("Lx33_test_hmmcopy_reads.csv.gz", "OV2295_HMMCopy_reduced.h5ad"):
            show(f"{table}, joint", against_hmmcopy(folder, DATA / "dlp-reads" / table))


def named():
    for scenario, sensitivity in (("breast", 1), ("cellline", 1), ("noisy", 6)):
        with tumour(scenario) as folder:
            show(f"{scenario}, joint", *scored(folder))
            show(f"{scenario}, joint without GC", *scored(folder, inputs=("rdr.tsv", "baf.tsv")))
            show(f"{scenario}, chisel", *scored(folder, "--method", "chisel", "--sensitivity", sensitivity))


def mean_of(title, variants):
    scores = []
    for variant in variants:
        with tumour("random", "--cells", 300, *variant) as folder:
            scores.append(scored(folder)[0])
    show(title, pd.DataFrame(scores).astype(float).mean().to_dict())
    show(
        "  the worst of each",
        pd.DataFrame(scores).agg({"haplotype_error": "max", "ploidy_error": "max", "clone_ari": "min"}).to_dict(),
    )


def random():
    mean_of("random, mean of seeds 1-8", [("--seed", seed) for seed in range(1, 9)])


def harder():
    variants = [("--seed", seed, "--set", *change.split()) for seed, change in enumerate(2 * HARDER, 11)]
    mean_of("random, mean of five harder settings, two seeds each", variants)


def with_true_totals(folder):
    """A CNbins table of the clean cells with their true totals, as SIGNALS was given for its baseline."""
    truth = np.load(folder / "truth.npz")
    clean, alive = truth["kind"] == "clean", ~truth["dead"]
    start = truth["middle"][alive] // 500_000 * 500_000
    bins = pd.DataFrame({"chr": truth["chrom"][alive], "start": start + 1, "end": start + 500_000})
    table = pd.DataFrame({"cell_id": truth["cells"][clean]}).merge(bins, "cross")
    table.assign(state=truth["copies"][clean].sum(axis=1)[:, alive].ravel()).to_csv(folder / "cnbins.csv", index=False)
    return "cnbins.csv", "baf.tsv"


def fine():
    for scenario in ("breast", "cellline"):
        with tumour(scenario, "--cells", 200, "--bin-size", 500_000) as folder:
            show(f"{scenario} at 500 kb, joint", *scored(folder))
            scores, cost = scored(folder, "--method", "signals", inputs=with_true_totals(folder))
            show(
                f"{scenario} at 500 kb, signals",
                {name: scores[name] for name in ("haplotype_error", "private_recall")},
                cost,
            )


def many():
    with tumour("breast", "--cells", 4000, "--set", "reads=2e5") as folder:
        show("breast, 4,000 cells of 200,000 reads, joint", *scored(folder))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, named, random, harder, fine, many)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
