"""Whether `joint` is right where the truth was measured, and whether it says so when it is not.

python benchmarks/trust.py [measured] [doubt] [reliability]    (needs ../shared; all take 15 minutes)
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from accuracy import DATA, HARDER, show, tumour
from haplolens import open_run, run
from measure import haplolens, referee

WRONG_FROM = 0.15  # relative error of a ploidy
SURE_PERCENT = 99
LEVELS = (0, 0.5, 0.75, 0.9, 0.99, 1.01)  # of confidence
SCENARIOS = "control cin cin4 embryo ecdna serrate haploid rare thripsis homdel_normals batch_strong sphase leaky"


def analysed(*inputs):
    with tempfile.TemporaryDirectory() as name:
        haplolens("run", *inputs, "-o", name)
        return open_run(name).result


def ploidy_tally(result, truth):
    """`truth` is a series by cell. Cells with too few reads have no ploidy, and are left out."""
    cells = result.cells.set_index("cell").join(truth.rename("truth"), how="inner").query("flag != 'low_reads'")
    wrong, tied = (cells["ploidy"] / cells["truth"] - 1).abs() > WRONG_FROM, cells["ploidy_tie"].notna()
    warned = wrong & (tied | (cells["flag"] != "ok"))
    return Counter(
        cells=len(cells), wrong=wrong.sum(), of_them_warned=warned.sum(), right_but_tied=(tied & ~wrong).sum()
    )


def t10(folder, tracks):
    table = pd.read_csv(DATA / "t10/genome_cov.bed.gz", sep="\t").dropna(axis=1, how="all")
    table = table.melt(["CHROM", "START", "END"], var_name="cell_id", value_name="reads")
    if tracks:
        table = table.merge(pd.read_csv(DATA / "t10/gc_map.tsv", sep="\t"))
    table.rename(columns={"CHROM": "chr"}).to_csv(folder / "t10.tsv", sep="\t", index=False)
    return folder / "t10.tsv"


def truth_of(sample, file="truth.tsv"):
    return pd.read_csv(DATA / sample / file, sep="\t", index_col="cell")


def measured():
    result = analysed(DATA / "tn1/combo.tsv.gz")
    tally = ploidy_tally(result, pd.Series(3.45, result.evidence.cells))
    show("TN1", {**tally, "median_ploidy": np.nanmedian(result.ploidy)})
    with tempfile.TemporaryDirectory() as name:
        for tracks in (True, False):
            tally = ploidy_tally(analysed(t10(Path(name), tracks)), truth_of("t10")["ploidy"])
            show(f"T10 {'with' if tracks else 'without'} GC and mappability", tally)
    published = truth_of("ov2295", "published_cells.tsv")
    result, resting = analysed(DATA / "ov2295/combo.tsv.gz"), ~published["s_phase_classifier"].astype(bool)
    show("OV2295 against HMMcopy, which is no measurement", ploidy_tally(result, published["ploidy_hmmcopy"][resting]))
    flagged = result.cells.set_index("cell")["flag"].eq("replicating")
    show(
        "  flagged as replicating",
        {"of_its_s_phase": 100 * flagged[~resting].mean(), "of_others": 100 * flagged[resting].mean()},
    )
    cells = (
        analysed(DATA / "dileep/reads.tsv.gz")
        .cells.set_index("cell")
        .join(truth_of("dileep"))
        .query("flag != 'low_reads'")
    )
    for gate, flags in cells.groupby("group")["flag"]:
        show(f"Mouse stem cells, {gate}", {"cells": len(flags), "replicating": flags.eq("replicating").sum()})


def call_tally(result, cells, bins, copies, scored, own):
    """`copies` is (cell, place, haplotype), and `bins` our bin of each place. `scored` and `own` are (cell, place)."""
    rows = pd.Index(result.evidence.cells).get_indexer(cells)
    true_ploidy = np.average(copies.sum(axis=2), axis=1, weights=scored.any(axis=0))
    resting = scored.any(axis=1)
    tally = ploidy_tally(result, pd.Series(true_ploidy, cells)[resting])
    # A call's confidence is given the ploidy.
    scored = scored & (bins >= 0) & (np.abs(result.ploidy[rows] / true_ploidy - 1) <= WRONG_FROM)[:, None]
    sure = scored & (result.calls.confidence[rows][:, bins] >= SURE_PERCENT)
    right = (np.sort(result.calls.copies[rows][:, bins]) == np.sort(copies)).all(axis=2)
    counts = {
        "calls": scored,
        "sure": sure,
        "right": sure & right,
        "own_sure": sure & own,
        "own_right": sure & own & right,
    }
    return tally + Counter({name: mask.sum() for name, mask in counts.items()})


def of_hard(folder, *inputs):
    result, truth = analysed(*(folder / name for name in inputs)), np.load(folder / "truth.npz")
    scored = truth["pure"] & truth["resting"][:, None]
    return call_tally(result, truth["cells"], np.arange(len(result.bins)), truth["copies"], scored, truth["focus"])


def of_referee(folder):
    result, truth = analysed(*(folder / f"{name}.tsv" for name in ("rdr", "baf", "gc"))), np.load(folder / "truth.npz")
    copies, bin_of = truth["copies"].transpose(0, 2, 1), truth["bin_of"]
    clones = truth["clone_copies"].transpose(0, 2, 1)[pd.Index(truth["clone_names"]).get_indexer(truth["clone"])]
    # A bin that holds a breakpoint has no one right call.
    first = np.unique(bin_of, return_index=True)[1]
    whole = (np.minimum.reduceat(copies, first, axis=1) == np.maximum.reduceat(copies, first, axis=1)).all(axis=2)
    scored = whole[:, bin_of] & ~truth["dead"] & (truth["kind"] == "clean")[:, None]
    bins = result.bins.locate(result.bins.index_of(truth["chrom"].astype(str)), truth["middle"])
    return call_tally(result, truth["cells"], bins, copies, scored, (copies != clones).any(axis=2))


def doubt():
    tallies = {name: Counter() for name in ("hard.py", "CNAsim", "simulate.py")}
    for scenario in SCENARIOS.split():
        with tempfile.TemporaryDirectory() as name:
            referee("hard.py", "make", scenario, name)
            tallies["hard.py"] += of_hard(Path(name), "combo.tsv", "gc.tsv")
    for lineage in ("default", "tenx", "wgd"):
        tallies["CNAsim"] += of_hard(DATA / "cnasim" / lineage, "combo.tsv.gz")
    harder = [
        ("random", "--cells", 300, "--seed", seed, "--set", *change.split())
        for seed, change in enumerate(2 * HARDER, 11)
    ]
    for arguments in (("breast",), ("cellline",), ("noisy",), *harder):
        with tumour(*arguments) as folder:
            tallies["simulate.py"] += of_referee(folder)
    for name, tally in (*tallies.items(), ("all", sum(tallies.values(), Counter()))):
        shares = {
            "sure": ("sure", "calls"),
            "sure_right": ("right", "sure"),
            "own_events_right": ("own_right", "own_sure"),
        }
        figures = {key: 100 * tally[part] / tally[whole] for key, (part, whole) in shares.items()}
        show(name, {key: tally[key] for key in ("cells", "wrong", "of_them_warned", "right_but_tied")} | figures)


def census_tumours(seeds):
    """The truth and the run of each of the referee's random tumours. Their cells and bins are in one order."""
    sys.path.insert(0, str(DATA.parent / "referee"))
    import census

    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            census.write(truth := census.draw(seed), Path(name) / "reads.tsv")
            stored = run([Path(name) / "reads.tsv"], Path(name) / "run", progress=False)
            assert stored.result.evidence.cells == tuple(truth.cells)
            yield truth, stored


def reliability():
    """How many ploidies, and totals at a right ploidy, are right in each range of confidence."""
    tallies = {name: np.zeros((2, len(LEVELS) - 1)) for name in ("ploidy_confidence", "CONFIDENCE")}

    def add(name, confidence, right):
        tallies[name] += [np.histogram(own, LEVELS)[0] for own in (confidence, confidence[right])]

    for truth, stored in census_tumours(range(6001, 6121)):
        result = stored.result
        true, good, clean = truth.copies.sum(axis=2), truth.bins["reach"].to_numpy() > 0.9, truth.kind == "clean"
        right = np.abs(result.ploidy / np.average(true, axis=1, weights=truth.width * good) - 1) <= WRONG_FROM
        add("ploidy_confidence", result.cells["ploidy_confidence"].to_numpy()[clean], right[clean])
        judged = (clean & right)[:, None] & good & (result.calls.total >= 0)
        add("CONFIDENCE", result.calls.confidence[judged] / 100, (result.calls.total == true)[judged])
    for name, (counts, right) in tallies.items():
        for low, count, own in zip(LEVELS, counts, right, strict=False):
            show(f"{name} from {low}", {"count": int(count), "right": 100 * own / max(count, 1)})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (measured, doubt, reliability)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
