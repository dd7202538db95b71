"""Trees from counts against the referee's truth, SNVs against the calls, and the speed of both.

python benchmarks/evolution.py    (needs ../shared)
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.creation import run_with
from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import read_snvs
from haplolens.phylogeny.parsimony import most_parsimonious
from measure import SHARED, haplolens, referee


def true_clades(truth):
    """The sets of sampled clones that share an ancestor other than the normal genome."""
    parents = dict(zip(truth["clone_names"], truth["clone_parents"], strict=True))
    under = {name: set() for name in parents}
    for clone in set(truth["clone"]) - {"normal"}:
        ancestor = clone
        while ancestor != "normal":
            under[ancestor].add(str(clone))
            ancestor = parents[ancestor]
    return {frozenset(clones) for clones in under.values() if len(clones) > 1}


def from_counts(scenario, folder):
    referee("simulate.py", scenario, folder)
    result = run_with(sorted(folder.glob("*.tsv")), folder / "run", {}, Work()).result
    truth, evolution = np.load(folder / "truth.npz"), result.evolution
    true_clone = pd.Series(truth["clone"], truth["cells"])[list(result.evidence.cells)].to_numpy()
    names = np.array([pd.Series(true_clone[result.clones.of_cell == c]).mode()[0] for c in range(len(evolution.leaf))])
    under = {
        name: frozenset(names[evolution.clones_under(node)].tolist()) for node, name in enumerate(evolution.tree.names)
    }
    # Cells that got the same event of their own by chance may form a clone, which the truth's tree does not name.
    sizes = pd.Series(result.clones.sizes)
    main = sizes.groupby(names).idxmax().to_numpy()
    forks = [np.intersect1d(evolution.clones_under(node), main) for node in range(len(evolution.tree))]
    found = {frozenset(names[own].tolist()) for own in forks if len(own) > 1 and "normal" not in names[own]}
    same = found == true_clades(truth) and set(names) == set(truth["clone"])
    further = [f"{size} cells of {names[clone]}" for clone, size in sizes.drop(main).items()]
    print(
        f"{scenario}: the true topology: {'yes' if same else 'NO'}; further subclones: {', '.join(further) or 'none'}"
    )
    for node, events in evolution.events.groupby("node", sort=False):
        print(f"  to {'+'.join(sorted(under[node]))}: {', '.join(events['name'])}")
    opposed = np.sign(np.diff(truth["clone_copies"], axis=1))[:, 0]
    mirrored = sorted(set(truth["chrom"][(opposed > 0).any(axis=0) & (opposed < 0).any(axis=0)].tolist()))
    reported = evolution.imbalances.query("kind == 'mirrored'")["name"].unique()
    print(f"  mirrored: {', '.join(reported)} (truly on chromosomes {mirrored})")


def vaf_by_class(folder):
    """Pools of one SNV, sample and class of call: 10 reads or more, of which 2 or more are variant."""
    data = SHARED / "data/ov2295"
    result = run_with([data / "combo.tsv.gz"], folder, {}, Work()).result
    rows, bins = read_snvs(data / "snv_counts.tsv.gz"), result.bins
    cell = pd.Index(result.evidence.cells).get_indexer(rows["cell"])
    codes, chromosomes = pd.factorize(rows["chromosome"])
    place = bins.locate(bins.index_of(list(chromosomes))[codes], rows["position"].to_numpy() - 1)
    a, b = result.calls.copies[cell, place].T
    rows["class"] = np.select(
        [(cell < 0) | (place < 0) | (a + b <= 0), a * b == 0, a == b], ["", "LOH", "balanced"], ""
    )
    rows["sample"] = rows["cell"].map(pd.read_csv(data / "published_cells.tsv", sep="\t").set_index("cell")["sample"])
    pools = rows.groupby(["class", "sample", "chromosome", "position", "alt"])[["ref_reads", "alt_reads"]].sum()
    pools = pools[(pools.sum(axis=1) >= 10) & (pools["alt_reads"] >= 2)]
    for name in ("LOH", "balanced"):
        vaf = pools.loc[name, "alt_reads"] / pools.loc[name].sum(axis=1)
        print(f"ov2295: VAF above 0.95 in {np.mean(vaf > 0.95):.2%} of {len(vaf):,} {name} pools")


def tree_seconds(clones):
    """On the referee's random tumours, in 500 kb bins."""
    sys.path.insert(0, str(SHARED / "referee"))
    import simulate

    seconds = []
    for seed in range(4):
        genomes = simulate.grow_clones(np.random.default_rng(seed), simulate.Scenario(clones=clones, wgd=seed % 2))[1]
        profiles, start = np.array([genome.T for genome in genomes.values()]), time.perf_counter()
        most_parsimonious(profiles, np.ones_like(profiles[0]), simulate.CHROM)
        seconds.append(time.perf_counter() - start)
    print(f"tree of {clones} clones: {max(seconds):.2f} s, the slowest of {len(seconds)}")


def snv_seconds(folder):
    data = SHARED / "data/s0-snvs"
    arguments = ["snvs", data / "cellmutations.tsv.gz", "--cells", data / "mapping.tsv.gz", "--tree", data / "tree.nwk"]
    haplolens(*arguments, "--permutations", 1, "-o", folder)  # compiles the kernels
    print(f"s0-snvs with 100,000 permutations, whole process: {haplolens(*arguments, '-o', folder)}")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for scenario in ("breast", "cellline"):
            from_counts(scenario, Path(scratch, scenario))
        vaf_by_class(Path(scratch, "ov2295"))
        tree_seconds(10)
        tree_seconds(50)
        snv_seconds(Path(scratch, "s0"))


if __name__ == "__main__":
    main()
