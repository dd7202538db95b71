"""Amplicon counts from a known tree (COMPASS supplement, Notes 1.2 and 4.1)."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.amplicon import formats as files
from haplolens.amplicon.model import AmpliconSettings, Panel
from haplolens.amplicon.tree import CNLOH, GAIN, KIND_NAMES, LOSS, SNV, Event, EventTree, Space
from haplolens.core.files.writing import write_table

NODE_CONCENTRATION, WEIGHT_SPREAD, LEAST_WEIGHT = 10.0, 0.5, 0.3
DROPOUT, ERROR_RATE = 0.05, 0.01
SIZE, HOMOZYGOUS_SIZE, HETEROZYGOUS_SIZE = 6.0, 50.0, 8.0  # of the negative binomial and the beta-binomials


def _random_parents(rng: np.random.Generator, size: int) -> list[int]:
    """A uniform labelled tree rooted at 0, from a Prüfer sequence."""
    sequence = rng.integers(size, size=max(size - 2, 0)).tolist()
    parent = [-1] + [0] * (size - 1)
    unused = set(range(1, size))
    for at, above in enumerate(sequence):
        leaf = max(unused - set(sequence[at:]))
        parent[leaf] = above
        unused.remove(leaf)
    return parent


def _random_tree(rng: np.random.Generator, space: Space, size: int, cnas: int) -> EventTree:
    snvs = len(space.region_of)
    if snvs + cnas < size - 1:
        raise ValueError("Every node but the root needs an event.")
    while True:
        nodes = np.r_[rng.integers(size, size=snvs), rng.integers(1, size, cnas)]
        if len(set(nodes.tolist()) - {0}) == size - 1:
            break
    parent = _random_parents(rng, size)
    events = [[Event(SNV, int(variant)) for variant in np.flatnonzero(nodes[:snvs] == node)] for node in range(size)]
    for node, region in zip(nodes[snvs:].tolist(), rng.choice(len(space.baseline), cnas, replace=False), strict=True):
        lineage = [node]
        while lineage[-1]:
            lineage.append(parent[lineage[-1]])
        present = [nodes[variant] in lineage for variant in space.variants_in[region]]
        kind = rng.choice([GAIN, LOSS, CNLOH] if any(present) else [GAIN, LOSS])
        events[node].append(Event(int(kind), int(region), tuple(int(rng.integers(1 + has)) for has in present)))
    return EventTree.of(parent, events)


def simulate_panel(
    rng: np.random.Generator,
    cells: int = 3000,
    nodes: int = 6,
    regions: int = 30,
    snvs: int = 6,
    cnas: int = 3,
    depth: float = 20,
    doublet_rate: float = 0,
    overdispersed: bool = False,
    depth_size: float = SIZE,
) -> tuple[Panel, EventTree, np.ndarray]:
    """A panel, its tree, and each cell's two nodes (cell, 2), the second -1 in a singlet.

    Reads are Poisson and binomial as in Note 4.1, or if `overdispersed` as in the model of Note 1.2.
    """
    region_of = np.sort(rng.integers(regions, size=snvs))
    chromosomes = tuple(str(1 + region * 22 // regions) for region in range(regions))
    space = Space(
        region_of=tuple(region_of.tolist()),
        frequency=(0.0,) * snvs,
        chromosome=chromosomes,
        baseline=(2,) * regions,
        cell_count=cells,
        settings=AmpliconSettings(),
    )
    tree = _random_tree(rng, space, nodes, cnas)
    genotypes = space.genotypes(tree)
    assert genotypes is not None
    attached = rng.choice(nodes, (cells, 2), p=rng.dirichlet([NODE_CONCENTRATION] * nodes))
    attached[rng.random(cells) >= doublet_rate, 1] = -1
    present = attached >= 0
    copies = (np.array(genotypes.copies)[attached] * present[:, :, None]).sum(axis=1) / present.sum(axis=1)[:, None]
    alleles = (np.array(genotypes.alleles)[attached] * present[:, :, None, None]).sum(axis=1)

    mean = depth * np.maximum(rng.normal(1, WEIGHT_SPREAD, regions), LEAST_WEIGHT) * copies / 2
    reads = rng.poisson(rng.gamma(depth_size, mean / depth_size) if overdispersed else mean)
    amplified = rng.binomial(alleles, 1 - DROPOUT)
    share = ERROR_RATE + (1 - 2 * ERROR_RATE) * amplified[..., 1] / np.maximum(amplified.sum(axis=2), 1)
    if overdispersed:
        size = np.where(amplified.all(axis=2), HETEROZYGOUS_SIZE, HOMOZYGOUS_SIZE)
        share = rng.beta(share * size, (1 - share) * size)
    covering = reads[:, region_of] * amplified.any(axis=2)
    alt = rng.binomial(covering, share)
    names = [f"GENE{region + 1}" for region in range(regions)]
    variant_names = [f"{names[region]} v{variant + 1}" for variant, region in enumerate(region_of)]
    panel = Panel(
        cells=tuple(f"cell{cell + 1}" for cell in range(cells)),
        variants=pd.DataFrame({"name": variant_names, "region": region_of, "indel": False, "frequency": 0.0}),
        regions=pd.DataFrame({"name": names, "chromosome": chromosomes, "measured": True}),
        ref=(covering - alt).T.astype(np.int32, order="C"),
        alt=alt.T.astype(np.int32, order="C"),
        depth=reads.T.astype(np.int32, order="C"),
    )
    return panel, tree, attached


def simulate(directory: Path, seed: int = 0, cells: int | None = None) -> None:
    """Write `variants.csv` and `regions.csv`, with `truth_tree.json` and `truth_cells.tsv`."""
    rng = np.random.default_rng(seed)
    panel, tree, attached = simulate_panel(rng, cells or 1500, 5, 16, 8, 3, 80, doublet_rate=0.05, overdispersed=True)
    files.write_panel(directory, panel)
    events = [
        (node, KIND_NAMES[event.kind], (panel.variants if event.kind == SNV else panel.regions)["name"][event.target])
        for node, event in tree.placed()
    ]
    files.write_tree_json(
        directory / "truth_tree.json", tree.parent, pd.DataFrame(events, columns=["node", "kind", "name"])
    )
    truth = {"cell": panel.cells, "node": attached[:, 0], "second_node": pd.Series(attached[:, 1], dtype="Int64")}
    write_table(directory / "truth_cells.tsv", pd.DataFrame(truth).replace({"second_node": {-1: pd.NA}}))
