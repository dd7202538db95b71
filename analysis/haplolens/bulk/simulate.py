"""A bulk mixture of normal cells and two related clones, with the breakpoints that made their genomes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.bulk import formats as files
from haplolens.bulk.model import BREAKPOINT_COLUMNS, Segments
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table
from haplolens.core.genome import Bins

LONGEST_CHROMOSOME, SHORTEST_CHROMOSOME = 245_000_000, 45_000_000
HAPLOID_DEPTH, GENOTYPED_SHARE = 0.1, 0.15  # 30x in a diploid; and reads that cover a SNP
SIZE, ALLELE_SIZE, OUTLIER_SIZE, OUTLIER_SHARE = 1000.0, 2000.0, 10.0, 0.01
EVENTS_PER_CHROMOSOME, SUBCLONAL_SHARE, FALSE_PER_CHROMOSOME = 4, 0.35, 0.5


@dataclass(frozen=True, eq=False)
class Mixture:
    segments: Segments
    breakpoints: pd.DataFrame  # with the true `cn_1` and `cn_2`
    copies: np.ndarray  # (segment, clone, allele)
    haploid_depth: np.ndarray


def simulate_mixture(
    rng: np.random.Generator,
    fractions: tuple[float, float, float] = (0.3, 0.5, 0.2),
    chromosomes: int = 22,
    width: int = 4_000_000,
    doubled: bool = False,
) -> Mixture:
    """Deletions and tandem duplications, each in both clones or in one; those that reach a telomere have no join."""
    names = [str(number + 1) for number in range(chromosomes)]
    lengths = np.linspace(LONGEST_CHROMOSOME, SHORTEST_CHROMOSOME, chromosomes).astype(int) // width * width
    bins = Bins.tile(names, lengths.tolist(), width)
    copies, joins = np.full((len(bins), 2, 2), 1 + doubled), []
    for chromosome, name in enumerate(names):
        first, end = bins.edges[chromosome : chromosome + 2]
        for event in range(EVENTS_PER_CHROMOSOME):
            low, high = np.sort(rng.choice(np.arange(first, end + 1), 2, replace=False))
            low = first if rng.random() < 0.3 else low
            change, allele = rng.choice([-1, 1]), rng.integers(2)
            clones = np.arange(2) == rng.integers(2) if rng.random() < SUBCLONAL_SHARE else np.ones(2, bool)
            if doubled and event == 0:  # it came before the doubling
                change, clones = 2 * change, np.ones(2, bool)
            after = copies[low:high].copy()
            after[:, clones, allele] += change
            if after.min() < 0 or not after.sum(axis=2).all() or np.abs(np.diff(after, axis=1)).max() > 1:
                continue
            copies[low:high] = after
            if low > first and high < end:
                one, other = "+-" if change < 0 else "-+"
                joins.append((name, one, bins.start[low], name, other, bins.start[high], *abs(change) * clones))
    inner = np.flatnonzero(bins.start > 0)
    for _ in range(round(FALSE_PER_CHROMOSOME * chromosomes)):
        ends = [(names[bins.chromosome[at]], rng.choice(["+", "-"]), bins.start[at]) for at in rng.choice(inner, 2)]
        joins.append((*ends[0], *ends[1], 0, 0))
    breakpoints = pd.DataFrame(
        [(str(i), *join) for i, join in enumerate(joins)], columns=[*BREAKPOINT_COLUMNS, "cn_1", "cn_2"]
    )

    haploid_depth = HAPLOID_DEPTH * np.array(fractions)
    depth = haploid_depth[0] + np.einsum("sca,c->sa", copies, haploid_depth[1:]) + 1e-4
    size, allele_size = (np.where(rng.random(len(bins)) < OUTLIER_SHARE, OUTLIER_SIZE, s) for s in (SIZE, ALLELE_SIZE))
    reads = rng.poisson(rng.gamma(size, bins.width * depth.sum(axis=1) / size))
    genotyped = rng.binomial(reads, GENOTYPED_SHARE)
    of_one = rng.binomial(genotyped, rng.beta(*(allele_size * depth.T / depth.sum(axis=1))))
    minor, major = np.sort([of_one, genotyped - of_one], axis=0).astype(float)
    segments = Segments(bins, bins.width.astype(float), reads.astype(float), major, minor, np.zeros(len(bins)))
    copies = np.where((depth[:, 1] > depth[:, 0])[:, None, None], copies[:, :, ::-1], copies)
    return Mixture(segments, breakpoints, copies, haploid_depth)


def simulate(directory: Path, seed: int = 0, cells: int | None = None) -> None:
    """Write `counts.tsv` and `breakpoints.tsv`, with the truth of the segments, breakpoints and mixture."""
    if cells is not None:
        raise InputError("A bulk sample has no number of cells", remedy="Leave --cells out.")
    mixture = simulate_mixture(np.random.default_rng(seed))
    tables: dict[str, pd.DataFrame] = {
        "counts": files.counts_table(mixture.segments),
        "breakpoints": mixture.breakpoints[BREAKPOINT_COLUMNS],
        "truth_segments": mixture.segments.bins.to_frame().assign(**files.copy_columns(mixture.copies)),
        "truth_breakpoints": mixture.breakpoints,
        "truth_mixture": files.mixture_table(mixture.haploid_depth),
    }
    for name, table in tables.items():
        write_table(directory / f"{name}.tsv", table)
