"""Amplicon trees: simulated accuracy, the real samples over five seeds, and time against the number of cells.

    python benchmarks/amplicon.py [simulated] [real] [time]

All three take about ten minutes; with no argument, `time` runs alone.
"""

import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.amplicon.model import AmpliconSettings
from haplolens.amplicon.run import read_inputs
from haplolens.amplicon.search import infer_tree
from haplolens.amplicon.simulate import simulate_panel
from haplolens.amplicon.tree import KIND_NAMES, SNV
from haplolens.core.work import Work
from measure import SHARED

DATA = SHARED / "data/amplicon"
SAMPLES = ("AML-59", "AML-99", "AML-42", "AML-121")
TREES, SEEDS = 20, 5


def real_panel(sample):
    return read_inputs(DATA / f"{sample}-001_variants.csv", DATA / f"{sample}-001_regions.csv")


def noise_of(panel):
    """The median region's reads per cell, and the size of the negative binomial that its spread implies."""
    expected = np.outer(panel.depth.sum(axis=1), panel.depth.sum(axis=0)) / panel.depth.sum()
    excess = ((panel.depth - expected) ** 2 - expected).sum(axis=1) / np.maximum((expected**2).sum(axis=1), 1)
    return np.median(panel.depth.mean(axis=1)), 1 / np.median(excess)


def simulated():
    """At the noise of the AML samples."""
    noises = np.array([noise_of(real_panel(sample)) for sample in SAMPLES])
    depth, size = np.median(noises, axis=0)
    print(f"Reads per region and size: {noises.round(1).tolist()}; simulated at {depth:.0f} and {size:.1f}")
    for snvs in (6, 20):
        tally = Counter()
        for seed in range(TREES):
            panel, truth, _ = simulate_panel(
                np.random.default_rng(seed), snvs=snvs, depth=depth, overdispersed=True, depth_size=size
            )
            result = infer_tree(panel, AmpliconSettings(doublet_rate=0), Work())
            found = {(event.kind, event.target): event.node for event in result.events.itertuples()}
            true = {(KIND_NAMES[event.kind], event.target): node for node, event in truth.placed()}
            variants = [key for key in true if key[0] == KIND_NAMES[SNV]]
            for above in variants:
                for below in (key for key in variants if true[key] in truth.subtree(true[above])[1:]):
                    tally["pairs"] += 1
                    tally["kept"] += found[above] != found[below] and result.tree.under[found[above], found[below]]
            tally["events"] += len(true) - snvs
            tally["recovered"] += len(true.keys() & found.keys()) - snvs
            tally["false"] += len(found.keys() - true.keys())
        print(
            f"{TREES} trees of 6 nodes, {snvs} SNVs and 3 CNAs: {tally['kept'] / tally['pairs']:.1%} of ancestor-"
            f"descendant pairs, {tally['recovered']} of {tally['events']} CNAs, {tally['false']} false CNAs"
        )


def real():
    for sample in SAMPLES:
        panel = real_panel(sample)
        results = [infer_tree(panel, AmpliconSettings(seed=seed), Work()) for seed in range(SEEDS)]
        cnas = (sorted(f"{e.kind} {e.name}" for e in r.events.itertuples() if e.kind != "SNV") for r in results)
        calls = Counter(map(", ".join, cnas))
        print(
            sample, "; ".join(f"{events or 'no event'} ({count} of {SEEDS} seeds)" for events, count in calls.items())
        )
        published = pd.read_csv(DATA / f"expected/{sample}-001_cellAssignments.tsv", sep="\t")
        singlets = (published["doublet"] == "no").to_numpy()
        table = pd.crosstab(published["node"][singlets], results[0].node[singlets])
        print(f"  singlets on the matching node of COMPASS's tree: {table.max(axis=1).sum() / singlets.sum():.1%}")


def timed():
    panel = real_panel("AML-59") if DATA.is_dir() else simulate_panel(np.random.default_rng(0), 2658)[0]
    infer_tree(panel, AmpliconSettings(steps=10), Work(1))  # compiles
    for cells in (len(panel.cells), 5_000, 10_000):
        take = np.resize(np.arange(len(panel.cells)), cells)
        arrays = {name: np.ascontiguousarray(getattr(panel, name)[:, take]) for name in ("ref", "alt", "depth")}
        start = time.process_time()
        infer_tree(replace(panel, cells=tuple(map(str, range(cells))), **arrays), AmpliconSettings(), Work(1))
        source = "AML-59" if DATA.is_dir() else "a simulated panel"
        print(f"{source}, its cells repeated to {cells:,}: {time.process_time() - start:.1f} CPU s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["time"]:
        {"simulated": simulated, "real": real, "time": timed}[part]()
