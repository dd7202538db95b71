"""A simulated tumour, sequenced cell by cell.

Its history is drawn from a seed around a fixed plot: early LOH of 13 and 17p, a doubling, a gain around MYC, and two
subclones that lose opposite haplotypes of chromosome 3. Normal cells, doublets, replicating cells and one-cell events
are mixed in, and the counts carry GC bias, waves and phase switches.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.formats.chisel_files import write_counts
from haplolens.cells.formats.row_writer import by_bin, pairs, write_rows
from haplolens.core.counts import Alleles, Counts
from haplolens.core.files.writing import write_table, write_text
from haplolens.core.genome import Bins, genome_position

# hg38: each chromosome's length, and the middle of its centromere in Mb.
CHROMOSOMES = {
    "chr1": (248956422, 123), "chr2": (242193529, 94), "chr3": (198295559, 91), "chr4": (190214555, 50),
    "chr5": (181538259, 49), "chr6": (170805979, 60), "chr7": (159345973, 60), "chr8": (145138636, 45),
    "chr9": (138394717, 43), "chr10": (133797422, 40), "chr11": (135086622, 53), "chr12": (133275309, 36),
    "chr13": (114364328, 18), "chr14": (107043718, 17), "chr15": (101991189, 19), "chr16": (90338345, 37),
    "chr17": (83257441, 25), "chr18": (80373285, 18), "chr19": (58617616, 26), "chr20": (64444167, 28),
    "chr21": (46709983, 12), "chr22": (50818468, 15), "chrX": (156040895, 61),
}  # fmt: skip
SAMPLES = ("primary", "metastasis")
# Name, parent, and share of the cells in each sample.
CLONES = (
    ("normal", "", (0.28, 0.12)),
    ("trunk", "normal", (0.22, 0.0)),
    ("left", "trunk", (0.33, 0.05)),
    ("left-late", "left", (0.17, 0.0)),
    ("right", "trunk", (0.0, 0.5)),
    ("right-late", "right", (0.0, 0.33)),
)
PLOTTED = ("chr3", "chr8", "chr13", "chr17")  # random events keep off these
ALLELIC_SHARE = 0.05  # of the reads cover a phased SNP
WRONG_ALLELE = 0.015
SWITCH_EVERY = 800_000  # base pairs, on average
REPLICATION_DOMAIN = 2_500_000  # base pairs that replicate together
SNVS_PER_BRANCH = 150


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """How the tumour is sampled and sequenced."""

    cells: int = 1000
    reads: float = 1e6
    bin_size: int = 2_500_000
    block_size: int = 250_000
    doublets: float = 0.02
    replicating: float = 0.06
    own_events: float = 0.12  # share of tumour cells with an arm event of their own
    noise: float = 0.035  # relative, per bin
    batch: int = 0  # another number gives other cells of the same tumour


@dataclass(frozen=True, eq=False)
class Simulation:
    """Counts with their truth."""

    counts: Counts
    copies: np.ndarray  # (cell, bin, haplotype)
    cells: pd.DataFrame  # `cell`, `sample`, `clone`, `kind`
    genomes: dict[str, np.ndarray]  # (bin, haplotype) of each clone


def _arm(bins: Bins, chromosome: str, arm: str = "") -> np.ndarray:
    short = bins.middle < CHROMOSOMES[chromosome][1] * 10**6
    return bins.on(chromosome) & {"": True, "p": short, "q": ~short}[arm]


def _random_arm_event(rng: np.random.Generator, bins: Bins, genome: np.ndarray) -> None:
    """Gain or lose one haplotype of an arm, never the last copy."""
    while True:
        chromosome = rng.choice([name for name in CHROMOSOMES if name not in PLOTTED])
        where = _arm(bins, str(chromosome), str(rng.choice(["p", "q", ""])))
        haplotype = rng.integers(2)
        step = rng.choice([-1, 1])
        if (
            bins.width @ where > 3e7
            and genome[where, haplotype].min() > 0
            and genome[where].sum(axis=1).min() + step > 0
        ):
            genome[where, haplotype] += step
            return


def _evolve(rng: np.random.Generator, bins: Bins) -> dict[str, np.ndarray]:
    genomes = {"normal": np.ones((len(bins), 2), np.int8)}
    for name, parent, _ in CLONES[1:]:
        genome = genomes[name] = genomes[parent].copy()
        if name == "trunk":
            genome[_arm(bins, "chr13") | _arm(bins, "chr17", "p"), 1] = 0
            for _ in range(3):
                _random_arm_event(rng, bins, genome)
            genome *= 2
            genome[_arm(bins, "chr8", "q"), 0] += 1
            genome[bins.overlapping("chr8", 122_000_000, 133_000_000), 0] += 7
        if name in ("left", "right"):
            genome[_arm(bins, "chr3"), int(name == "right")] -= 1
        for _ in range(5 if name == "trunk" else 2):
            _random_arm_event(rng, bins, genome)
    return genomes


def _waves(rng: np.random.Generator, count: int, length: float) -> np.ndarray:
    """Noise of variance 1 that changes over about `length` bins."""
    knots = rng.normal(size=int(count / length) + 2)
    values = np.interp(np.arange(count) / length, np.arange(len(knots)), knots)
    return (values - values.mean()) / values.std()


def simulate_cells(seed: int, scenario: Scenario) -> Simulation:
    rng = np.random.default_rng(seed)
    lengths = [length for length, _ in CHROMOSOMES.values()]
    bins, blocks = (Bins.tile(list(CHROMOSOMES), lengths, size) for size in (scenario.bin_size, scenario.block_size))
    genomes, names = _evolve(rng, bins), [name for name, _, _ in CLONES]
    gc = 0.7 * _waves(rng, len(bins), 6) + 0.7 * rng.normal(size=len(bins))
    domain = np.unique(genome_position(bins.chromosome, bins.middle // REPLICATION_DOMAIN), return_inverse=True)[1]
    timing = 0.6 * gc + 0.8 * rng.normal(size=domain.max() + 1)[domain]
    mappable = bins.width * rng.gamma(200, 1 / 200, len(bins))
    block_bin = bins.locate(blocks.chromosome, blocks.start)
    snps = blocks.width / bins.width[block_bin] * rng.gamma(4, 1 / 4, len(blocks))
    switched = np.cumsum(rng.random(len(blocks)) < min(scenario.block_size / SWITCH_EVERY, 0.5)) % 2 == 1

    count = scenario.cells
    rng = np.random.default_rng([seed, scenario.batch]) if scenario.batch else rng
    sample = (np.arange(count) >= 0.55 * count).astype(int)
    shares = np.array([share for _, _, share in CLONES]).T
    clone = np.array([rng.choice(len(names), p=shares[s]) for s in sample])
    odds = [1 - scenario.doublets - scenario.replicating, scenario.doublets, scenario.replicating]
    kind = rng.choice(["clean", "doublet", "replicating"], count, p=odds)
    copies = np.empty((count, len(bins), 2), np.int8)
    depth = np.empty((count, len(bins)), np.int32)
    entries = []
    for cell in range(count):
        copies[cell] = genomes[names[clone[cell]]]
        if clone[cell] and rng.random() < scenario.own_events:
            _random_arm_event(rng, bins, copies[cell])
        dna = copies[cell].astype(float)
        if kind[cell] == "doublet":
            dna += genomes["normal" if clone[cell] else "trunk"]
        elif kind[cell] == "replicating":
            dna *= 1 + 1 / (1 + np.exp(-1.5 * (timing[:, None] + rng.normal(0, 0.4, dna.shape) - rng.normal(0, 0.5))))
        noise = (
            scenario.noise
            * rng.lognormal(0, 0.25)
            * (0.7 * _waves(rng, len(bins), 4) + 0.7 * rng.normal(size=len(bins)))
        )
        rate = mappable * (dna.sum(axis=1) + 0.02) * np.exp(rng.normal(0.04, 0.04) * gc + noise)
        depth[cell] = rng.poisson(rate / rate.sum() * scenario.reads * rng.lognormal(-0.05, 0.3))
        covered = rng.poisson(depth[cell, block_bin] * ALLELIC_SHARE * snps)
        block = np.flatnonzero(covered)
        share = (dna[:, 1] + 1e-3) / (dna.sum(axis=1) + 2e-3) * (1 - 2 * WRONG_ALLELE) + WRONG_ALLELE
        b = rng.binomial(covered[block], np.where(switched, 1 - share[block_bin], share[block_bin])[block])
        entries.append((block.astype(np.int32), (covered[block] - b).astype(np.uint16), b.astype(np.uint16)))

    cells = tuple(f"sim-{number:0{len(str(count))}d}" for number in range(1, count + 1))
    offsets = np.r_[0, np.cumsum([len(block) for block, _, _ in entries])]
    table = pd.DataFrame(
        {"cell": cells, "sample": np.array(SAMPLES)[sample], "clone": np.array(names)[clone], "kind": kind}
    )
    counts = Counts(
        cells,
        bins,
        depth,
        Alleles(blocks, offsets, *(np.concatenate(column) for column in zip(*entries, strict=True))),
        normal=rng.poisson(2e8 * mappable / mappable.sum()).astype(float),
        gc=(0.41 + 0.03 * gc).round(4),
        samples=tuple(table["sample"].tolist()),
        sources=(f"simulated tumour, seed {seed}",),
        snvs=_snvs(rng, bins, genomes, table, scenario.reads),
    )
    return Simulation(counts, copies, table, genomes)


def _snvs(
    rng: np.random.Generator, bins: Bins, genomes: dict[str, np.ndarray], cells: pd.DataFrame, reads: float
) -> pd.DataFrame:
    """Reads at SNVs that arose on each branch. Those of the trunk came before the doubling, on a whole haplotype."""
    parents = {name: parent for name, parent, _ in CLONES}
    lineage: dict[str, set[str]] = {"": set()}
    for name, parent in parents.items():
        lineage[name] = lineage[parent] | {name}
    rows, coverage = [], reads * 100 / bins.width.sum()
    for branch in list(parents)[1:]:
        for bin_ in rng.choice(
            len(bins), SNVS_PER_BRANCH * (3 if branch == "trunk" else 1), p=bins.width / bins.width.sum()
        ):
            haplotype = int(rng.integers(2)) if genomes[branch][bin_].all() else int(genomes[branch][bin_].argmax())
            share = {
                name: (branch in lineage[name])
                * min(genome[bin_, haplotype], 127 if branch == "trunk" else 1)
                / max(genome[bin_].sum(), 1)
                for name, genome in genomes.items()
            }
            covered = rng.poisson(coverage, len(cells))
            seen = np.flatnonzero(covered)
            variant = rng.binomial(covered[seen], [share[name] for name in cells["clone"].to_numpy()[seen]])
            site = bins.names[bins.chromosome[bin_]], int(rng.integers(bins.start[bin_], bins.end[bin_])) + 1, "C", "T"
            rows += [
                (*site, cell, n - v, v)
                for cell, n, v in zip(cells["cell"].to_numpy()[seen], covered[seen], variant, strict=True)
            ]
    return pd.DataFrame(rows, columns=["chromosome", "position", "ref", "alt", "cell", "ref_reads", "alt_reads"])


def write_simulated_cells(directory: Path, seed: int, scenario: Scenario) -> None:
    simulation = simulate_cells(seed, scenario)
    counts, truth = simulation.counts, directory / "truth"
    write_counts(counts, directory, ".gz")
    if counts.snvs is not None:
        write_table(directory / "snvs.tsv", counts.snvs)
    write_table(truth / "cells.tsv", simulation.cells)
    calls = by_bin(
        counts.bins,
        counts.cells,
        ("#CHR", "START", "END", "CELL"),
        0,
        lambda span: {"HAP_CN": pairs(simulation.copies[:, span].transpose(1, 0, 2))},
    )
    write_rows(truth / "calls.tsv.gz", calls)
    write_text(directory / "SIMULATED.txt", f"Simulated by haplolens from seed {seed}. No patient's data are here.\n")


def simulate(directory: Path, seed: int = 0, cells: int | None = None) -> None:
    write_simulated_cells(directory, seed, Scenario(cells=cells or 200))
