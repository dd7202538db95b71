"""How often what the tree is sure of is true, beside an earlier commit; and which focal events are found, at what cost.

python benchmarks/support.py [reads] [cnasim] [recall] [cost]    (needs ../shared; `reads` takes ten minutes)
"""

import sys
import tempfile
import time
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.analysis import analyse
from haplolens.cells.clones.hierarchy import with_history
from haplolens.cells.focal.model import StoredBins
from haplolens.cells.focal.pooling import find_reach
from haplolens.cells.loading import load
from haplolens.cells.settings import Design, Settings
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.core.counts import Counts
from haplolens.core.work import Work
from haplolens.phylogeny.formats.newick_files import read_newick
from measure import SHARED, checked_out, code_of, haplolens, referee

EARLIER, SURE, SEEDS = "1215ecc", 0.95, range(11, 21)
KINDS = ("events", "forks", "strict forks")
SIZES = (0.25, 0.5, 1, 2, 4)  # of focal events, in Mb


def compared(title, inputs_and_scorers):
    """A scorer takes an export, and gives (support, is true) for its events and for its forks."""
    tallies = {EARLIER: Counter(), "now": Counter()}
    with tempfile.TemporaryDirectory() as name:
        tree = checked_out(EARLIER, Path(name, "tree"))
        for number, (inputs, scorer) in enumerate(inputs_and_scorers):
            for version, tally in tallies.items():
                run, out = Path(name, f"{version}-{number}"), Path(name, f"{version}-{number}-out")
                with code_of(tree) if version == EARLIER else nullcontext():
                    haplolens("run", *inputs, "-o", run)
                    haplolens("export", run, "-o", out)
                for kind, scored in zip(KINDS, scorer(out), strict=False):
                    tally.update((kind, bool(true)) for support, true, *_ in scored if support >= SURE)
    for version, tally in tallies.items():
        shares = (
            f"{tally[kind, True]} of {tally[kind, True] + tally[kind, False]} {kind}"
            for kind in KINDS
            if tally[kind, True]
        )
        print(f"{title}, {version}: true among those with a support of {SURE} or more: {', '.join(shares)}", flush=True)


def reads():
    def tumours():
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as name:
                referee("reads.py", "make", name, "--seed", seed)

                def scorer(out, name=name):
                    scores = referee("reads.py", "score", name, out)
                    return scores["tree_events"], scores["forks"]

                yield [Path(name, file) for file in ("cells.bam", "phased.vcf.gz", "reference.fa")], scorer

    compared(f"reads.py, seeds {SEEDS[0]} to {SEEDS[-1]}", tumours())


def scored_on_lineage(truth, out):
    """Each called clone counts as inside a true clade if most of its cells are, as in the referee's reads.py. A fork is
    true if its clones are then a clade's. The `strict` figure asks instead for the clade's cells, give or take a tenth.

    An event is true if, over half its length, the true copies under its branch differ in its direction from those just
    outside, on either haplotype.
    """
    tree, cells = read_newick(out / "tree.nwk"), pd.read_csv(out / "cells.tsv", sep="\t", keep_default_na=False)
    clone = cells.set_index("cell")["clone"][truth["cells"]].to_numpy()
    under = {name: np.isin(clone, np.array(tree.names)[tree.under[node]]) for node, name in enumerate(tree.names)}
    clades, forks, strict, events = truth["clades"] & under[tree.names[0]], [], [], []
    by_clone = np.zeros_like(clades)
    for name in set(clone) - {"None"}:
        by_clone[:, clone == name] = clades[:, clone == name].mean(axis=1, keepdims=True) > 0.5
    for fork in pd.read_csv(out / "forks.tsv", sep="\t").query("node != 'trunk'").itertuples():
        overlap = (clades & under[fork.node]).sum(axis=1) / (clades | under[fork.node]).sum(axis=1)
        strict.append((fork.support, overlap.max() >= 0.9))
        forks.append((fork.support, (by_clone == under[fork.node]).all(axis=1).any()))
    doubled = np.where(truth["copies"].sum(axis=2).mean(axis=1) > 3, 2, 1)[:, None, None]
    copies = truth["copies"] / doubled
    for event in pd.read_csv(out / "events.tsv", sep="\t").query("kind != 'wgd'").itertuples():
        inside = truth["chrom"] == int(str(event.chromosome).removeprefix("chr").removesuffix(".0"))
        inside &= (truth["start"] >= event.start) & (truth["start"] < event.end)
        parent = tree.parent[tree.names.index(event.node)]
        others = under[tree.names[parent]] & ~under[event.node]
        own = np.median(copies[under[event.node]][:, inside], axis=0)
        before = [1, *([np.median(copies[others][:, inside], axis=0)] if others.any() else [])]
        moved = np.any([(np.sign(own - state) == np.sign(event.change)).any(axis=1) for state in before], axis=0)
        events.append((event.support, moved.mean() >= 0.5))
    return events, forks, strict


def cnasim():
    def lineages():
        for name in ("default", "tenx", "wgd"):
            truth = dict(np.load(SHARED / "data/cnasim" / name / "truth.npz"))
            yield (
                [SHARED / "data/cnasim" / name / "combo.tsv.gz"],
                lambda out, truth=truth: scored_on_lineage(truth, out),
            )

    compared("CNAsim's three lineages", lineages())


def recall():
    """Events are planted in T10's real normal cells, by thinning or repeating reads, and so have real bias and noise.

    T10's bins are 500 kb, so an event of 250 kb fills half of one. Cells are called in bins of 5 Mb.
    """
    counts = load([SHARED / "data/t10/genome_cov.bed.gz"], Work()).counts
    result = analyse(lambda: counts, Settings(), Design(), Work()).result
    normal = np.flatnonzero(np.r_[result.clones.normal, False][result.clones.of_cell])
    bins, found, rng = counts.bins, [], np.random.default_rng(0)
    places = [np.flatnonzero(bins.on(str(name)) & (bins.start > 70e6))[0] for name in range(1, 16)]
    for cells in (5, 10, 25):
        for kind, copies in (("deletion", 0), ("loss", 1), ("gain", 3), ("amplification", 10)):
            depth, clone = counts.depth[normal].astype(float), rng.choice(len(normal), cells, replace=False)
            factor = np.where(np.isin(bins.chromosome, bins.index_of(["16", "17"])), 0.5, 1.0)
            for first, size in zip(places, 3 * SIZES, strict=True):
                factor[first : first + max(round(2 * size), 1)] = 1 + (copies / 2 - 1) * min(2 * size, 1)
            depth[clone] = rng.poisson(depth[clone] * np.maximum(factor - 1, 0)) + rng.binomial(
                depth[clone].astype(int), np.minimum(factor, 1)
            )
            planted = Counts(tuple(map(str, normal)), bins, depth.astype(np.int32))
            called = analyse(lambda planted=planted: planted, Settings(bin_size=5_000_000), Design(), Work()).result
            events = called.evolution.events.query("kind != 'wgd' and support >= @SURE")
            hit = np.zeros(len(events), bool)
            for first, size in zip(places, 3 * SIZES, strict=True):
                start = bins.start[first]
                over = (events["chromosome"] == bins.names[bins.chromosome[first]]) & (events["start"] <= start + 5e5)
                over = (over & (events["end"] > start) & (events["change"] * (copies - 2) > 0)).to_numpy(bool)
                found.append((kind, cells, size, over.any(), 0))
                hit |= over
            found.append((kind, cells, np.nan, False, (~hit & (events["end"] - events["start"] < 1e7)).sum()))
    table = pd.DataFrame(found, columns=["kind", "cells", "Mb", "found", "invented"])
    print("Found with a support of 0.95 or more, of three:")
    print(table.pivot_table("found", ["kind", "cells"], "Mb", "sum").to_string())
    print(f"Invented: {table['invented'].sum()}")


def cost():
    counts = simulate_cells(1, Scenario(cells=1000, bin_size=250_000, block_size=50_000)).counts
    settings = Settings(bin_size=5_000_000)

    def timed(action):
        start = time.process_time()
        return action(), time.process_time() - start

    for _ in range(2):  # the first loads the kernels
        made, whole = timed(lambda: analyse(lambda: counts, settings, Design(), Work()).result)
        reach, finding = timed(lambda made=made: find_reach(counts, made.evidence, made.calls, settings, Design()))
        stored = StoredBins(reach, lambda: counts)
        trees = [
            timed(lambda made=made, own=own: with_history(replace(made, stored=own)))[1]
            for own in (stored, None, stored)
        ]
    added = finding + trees[0] - trees[1]
    print(f"1,000 cells at 250 kb, called at 5 Mb: {whole:.1f} CPU s, of which {added:.2f} for focal events")
    print(f"The tree after an edit that moves no cell: {trees[2]:.2f} s, and {trees[1]:.2f} s without focal events")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reads, cnasim, recall, cost)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
