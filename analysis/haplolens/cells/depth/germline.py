"""The germline's sex chromosomes: from the matched normal, else from the cells that look normal, else from all."""

from collections import Counter

import numpy as np

from haplolens.cells.depth.expected import pseudoautosomal, relative_density
from haplolens.cells.depth.model import Depth
from haplolens.core.counts import Counts
from haplolens.core.karyotype import karyotype_with, sex_chromosomes
from haplolens.core.numerics import median, spaced

# Depth on the well-covered part of Y against the autosomes. Stray reads give a female about 0.03, and one copy 0.3-0.5.
Y_FROM, TWO_Y_FROM = 0.12, 0.85
# That part leaves out Y's deepest bins, which attract reads from X and from repeats, and takes the next deepest.
LEFT_OUT, TAKEN, MOST_OF_Y = 6_000_000, 8_000_000, 0.3
SHARE_WITH_Y = 0.02  # fewer cells that seem to have a Y are poor libraries
ONE_X_BELOW = 0.75
HETEROZYGOUS_X, HETEROZYGOUS_BESIDE_Y = 0.2, 0.5  # reads on SNPs, as a share of all, on X against elsewhere
SECOND_PERSON = 0.05  # share of the normal-looking cells


def y_copies(counts: Counts, reads: np.ndarray) -> np.ndarray:
    """(row,) copies of Y in a diploid genome with these (row, bin) reads."""
    y, autosomal = np.flatnonzero(counts.bins.on_y), counts.bins.autosomal
    if not len(y) or not autosomal.any():
        return np.zeros(len(reads), int)
    pooled = np.maximum(reads, 0).sum(axis=0, dtype=float)
    low, count = (int(min(bases / np.median(counts.bins.width[y]), MOST_OF_Y * len(y))) for bases in (LEFT_OUT, TAKEN))
    covered = y[np.argsort(-(pooled / counts.extent)[y], kind="stable")][low : low + count + 1]
    on_y, elsewhere = (
        np.maximum(reads[:, part], 0).sum(axis=1) / counts.extent[part].sum()
        for part in (covered, autosomal & (relative_density(pooled, counts) > Y_FROM))
    )
    return np.digitize(on_y / np.maximum(elsewhere, 1e-12), (Y_FROM, TWO_Y_FROM))


def cells_with_y(counts: Counts, cells: np.ndarray) -> np.ndarray:
    """Those of some cells that have a Y; none if they are too few to be believed."""
    found = cells[y_copies(counts, counts.depth[cells]) > 0]
    return found if len(found) >= max(SHARE_WITH_Y * len(cells), min(2, len(cells))) else found[:0]


def of_matched_normal(counts: Counts) -> str:
    """Unknown if there is none, or if the "normal" is only the bins' widths."""
    bins = counts.bins
    if counts.normal is None or not counts.normal[bins.on_x].any() or not bins.autosomal.any():
        return ""
    density = relative_density(counts.normal, counts)[bins.on_x]
    if np.allclose(density, 1, atol=0.01):
        return ""
    one_x = np.median(density[density > 0]) < ONE_X_BELOW
    return karyotype_with(bins, 2 - one_x, max(int(y_copies(counts, counts.normal[None])[0]), int(one_x)))


def _heterozygosity_of_x(counts: Counts, pooled: np.ndarray) -> float:
    """The share of reads that cover a heterozygous SNP on X, over that share in the genome; NaN without alleles."""
    bins = counts.bins
    x = bins.on_x & ~pseudoautosomal(bins)
    if counts.alleles is None or not x.any():
        return np.nan
    blocks = counts.alleles.blocks
    reads = np.add(*counts.alleles.pooled(spaced(counts.order, 100)))
    on_x = reads[blocks.on_x & np.r_[x, False][bins.locate(blocks.chromosome, blocks.start)]].sum()
    return on_x / max(pooled[x].sum(), 1) / max(reads.sum() / pooled.sum(), 1e-12)


def of_any_cells(counts: Counts, pooled: np.ndarray, has_y: bool) -> str:
    """A guess from reads on Y and heterozygous SNPs on X. A tumour may have lost either."""
    bins = counts.bins
    x = bins.on_x & ~pseudoautosomal(bins)
    if not (x | bins.on_y).any() or not bins.autosomal.any():
        return ""
    heterozygous = _heterozygosity_of_x(counts, pooled)
    if has_y:
        return karyotype_with(bins, 2 if heterozygous > HETEROZYGOUS_BESIDE_Y else 1, 1)
    if heterozygous > HETEROZYGOUS_X or not x.any() or np.median(relative_density(pooled, counts)[x]) >= ONE_X_BELOW:
        return karyotype_with(bins, 2, 0)
    return "" if np.isnan(heterozygous) else karyotype_with(bins, 1, 1)


def contradicts_normal(counts: Counts, pooled: np.ndarray, has_y: bool, of_normal: str) -> bool:
    """Whether the cells have what no tumour can acquire: a Y that the normal lacks, or a second, different X."""
    x, y = sex_chromosomes(of_normal)
    if not y:
        return has_y
    return x == 1 and not has_y and bool(_heterozygosity_of_x(counts, pooled) > HETEROZYGOUS_BESIDE_Y)


def are_of_other_sexes(one: str, other: str) -> bool:
    """Whether one karyotype has a Y, and the other a further X in its place. Losing a chromosome does not do that."""
    x, y = sex_chromosomes(one)
    other_x, other_y = sex_chromosomes(other)
    return bool(one and other) and (x - other_x) * (y - other_y) < 0


def of_flat_cells(counts: Counts, depth: Depth, flat: np.ndarray, has_y: bool) -> tuple[str, list[str]]:
    """The commonest among cells with normal autosomes, and notes. One X alone is a loss if anything says of what."""
    bins, flat = depth.bins, spaced(flat)
    x, autosomal = bins.on_x & depth.usable, bins.autosomal & depth.usable
    if not x.any():
        return depth.karyotype, []
    ratio = np.nan_to_num(depth.ratio[flat])
    level = median(ratio[:, x]) / np.maximum(median(ratio[:, autosomal]), 1e-9)
    level = np.where(level > 0, level, ratio[:, x].mean(axis=1))  # with a read or less in each bin
    y = y_copies(counts, counts.depth[flat]) * has_y
    votes = Counter(zip(np.rint(2 * level).clip(1, 4).astype(int).tolist(), y.tolist(), strict=True))
    lone, enough = votes.pop((1, 0), 0), max(SECOND_PERSON * len(flat), 2)
    ranked = [(karyotype_with(bins, *pair), cells) for pair, cells in votes.most_common() if cells >= enough]
    if not ranked:
        if has_y or not (bins.on_y.any() or sex_chromosomes(depth.karyotype)[0] == 2):
            return karyotype_with(bins, 1, 1), []
        return depth.karyotype if depth.karyotype or not lone else karyotype_with(bins, 1, 0), []
    if len(ranked) == 1:
        return ranked[0][0], []
    listed = " and ".join(f"{cells:,} are {karyotype}" for karyotype, cells in ranked)
    return ranked[0][0], [f"Of the cells with normal autosomes, {listed}. They may come from two individuals."]
