"""Trees from counts against the referee's truth, SNVs against the calls, and the speed of both.

python benchmarks/evolution.py    (needs ../shared)
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.clones.cell_tree import cell_tree
from haplolens.cells.creation import run_with
from haplolens.core.genome import Bins
from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import read_snvs
from haplolens.phylogeny.parsimony import most_parsimonious
from measure import SHARED, haplolens, peak_megabytes, referee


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

    seconds, bins = [], Bins.tile(list(map(str, range(22))), np.unique(simulate.CHROM, return_counts=True)[1], 1)
    for seed in range(4):
        genomes = simulate.grow_clones(np.random.default_rng(seed), simulate.Scenario(clones=clones, wgd=seed % 2))[1]
        profiles, start = np.array([genome.T for genome in genomes.values()]), time.perf_counter()
        most_parsimonious(profiles, np.ones_like(profiles[0]), bins)
        seconds.append(time.perf_counter() - start)
    print(f"tree of {clones} clones: {max(seconds):.2f} s, the slowest of {len(seconds)}")


def snv_seconds(folder):
    data = SHARED / "data/s0-snvs"
    arguments = ["snvs", data / "cellmutations.tsv.gz", "--cells", data / "mapping.tsv.gz", "--tree", data / "tree.nwk"]
    haplolens(*arguments, "--permutations", 1, "-o", folder)  # compiles the kernels
    print(f"s0-snvs with 100,000 permutations, whole process: {haplolens(*arguments, '-o', folder)}")


def founding_loh(folder):
    """Every OV2295 cell has lost the same copy of TP53."""
    table = pd.read_csv(SHARED / "data/ov2295/combo.tsv.gz", sep="\t")
    place, held = table.groupby(["#CHR", "START"], sort=False).ngroup(), 0
    for seed in range(10):
        dropped = np.random.default_rng(seed).permutation(place.max() + 1)[: (place.max() + 1) // 10]
        table[~place.isin(dropped)].to_csv(folder / "fewer.tsv", sep="\t", index=False)
        events = run_with([folder / "fewer.tsv"], folder / f"fewer{seed}", {}, Work()).result.evolution.events
        on_17 = events[(events["kind"] == "loh") & events["chromosome"].isin(["17", "chr17"])]
        # If TP53's own bin was dropped, the nearest that is left stands for it.
        nearest = table["START"][~place.isin(dropped) & table["#CHR"].isin(on_17["chromosome"])].min()
        at = max(7_580_000, nearest)
        held += on_17.query("start <= @at < end", local_dict={"at": at})["node"].tolist() == ["trunk"]
    print(f"ov2295 less a tenth of its bins: the LOH of TP53 is on the trunk, and only there, in {held} of 10")


def cell_clades(folder):
    for lineage in ("default", "tenx", "wgd"):
        data = SHARED / "data/cnasim" / lineage
        result, truth = (
            run_with([data / "combo.tsv.gz"], folder / lineage, {}, Work()).result,
            np.load(data / "truth.npz"),
        )
        tree, cells = cell_tree(result)
        names = np.array(result.evidence.cells)[cells]
        true = {frozenset(truth["cells"][under]) for under in truth["clades"] if 1 < under.sum() < len(under)}
        found = {frozenset(names[low:high]) for low, high in tree.spans if 1 < high - low < len(truth["cells"])}
        print(f"CNAsim {lineage}: {len(true & found)} of {len(true)} true clades, and {len(found - true)} false ones")


def cell_tree_cost(folder):
    """Real cells are the noisiest, so OV2295's are repeated, each with three events of its own."""
    result, generator = (
        run_with([SHARED / "data/ov2295/combo.tsv.gz"], folder, {}, Work()).result,
        np.random.default_rng(0),
    )
    firsts = np.unique(result.clones.of_cell, return_index=True)[1]  # so that no clone is empty
    for count in (150, 2000, 20_000):
        rows = generator.integers(len(result.samples), size=count)
        rows[: len(firsts)] = firsts
        copies = result.calls.copies[rows]
        for cell, first, width, side in generator.integers((count, len(result.bins), 8, 2), size=(3 * count, 4)):
            part = copies[cell, first : first + width + 1, side]
            part += part > 0
        calls = replace(result.calls, copies=copies, total=copies.sum(axis=2).clip(-1), flag=result.calls.flag[rows])
        many = replace(
            result,
            cut_from=None,  # or the tree would be that of the original cells
            calls=calls,
            excluded=result.excluded[rows],
            evidence=replace(result.evidence, cells=tuple(f"cell{cell}" for cell in range(count))),
            clones=replace(result.clones, of_cell=result.clones.of_cell[rows], order=np.arange(count)),
        )
        Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
        start, before = time.perf_counter(), peak_megabytes()
        cell_tree(many)
        print(f"tree of {count:,} cells: {time.perf_counter() - start:.1f} s, {peak_megabytes() - before:.0f} MB more")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for scenario in ("breast", "cellline"):
            from_counts(scenario, Path(scratch, scenario))
        vaf_by_class(Path(scratch, "ov2295"))
        founding_loh(Path(scratch))
        cell_clades(Path(scratch))
        cell_tree_cost(Path(scratch, "ov2295"))
        tree_seconds(10)
        tree_seconds(50)
        snv_seconds(Path(scratch, "s0"))


if __name__ == "__main__":
    main()
