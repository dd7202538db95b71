"""Small samples of known genomes."""

import numpy as np

from haplolens.cells.analysis import analyse
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import Alleles, Counts, narrow_alleles
from haplolens.core.genome import Bins
from haplolens.core.work import Work

BINS = Bins.tile([*map(str, range(1, 11)), "X", "Y"], [150_000_000] * 11 + [30_000_000], 5_000_000)


def alleles_of(blocks, cell_count, cell, block, a, b):
    """From entries that are sorted by cell and block."""
    covered = a + b > 0
    offsets = np.searchsorted(cell[covered], np.arange(cell_count + 1))
    return Alleles(blocks, offsets, block[covered].astype(np.int32), *narrow_alleles(a[covered], b[covered]))


def result_of(counts, design=None, jobs=2, **settings):
    return analyse(lambda: counts, Settings(**settings), design or Design(), Work(jobs)).result


def genome(*events, base=1, male=False):
    """Events are (chromosome, a, b), or (bin, a, b) for one bin."""
    copies = np.full((len(BINS), 2), base)
    copies[BINS.on("Y")] = (base * male, 0)
    copies[BINS.on("X"), 1] *= not male
    for place, *state in events:
        copies[BINS.on(place) if isinstance(place, str) else place] = state
    return copies


def sequenced(*clones, bias=1.0, alleles=True, reads=1e6, seed=0, kept=0.98):
    """Counts, without a normal, of (genome, number of cells) pairs; and their truth. Phase is random in each bin."""
    rng = np.random.default_rng(seed)
    truth = np.concatenate([np.repeat(copies[None], cells, axis=0) for copies, cells in clones])
    total = truth.sum(axis=2)
    rate = (total + 0.01) * bias * rng.lognormal(0, 0.03, total.shape)
    depth = rng.poisson(reads * rate / rate.sum(axis=1, keepdims=True)).astype(np.int32)
    heterozygous = ~BINS.on("Y") & (BINS.autosomal | ~total[:, BINS.on("Y")].any())
    covered = rng.binomial(depth, 0.04) * heterozygous
    share = 0.5 + kept * (truth[..., 1] / np.maximum(total, 1) - 0.5)
    b = rng.binomial(covered, np.where(rng.random(len(BINS)) < 0.5, share, 1 - share))
    cell, block = np.indices(b.shape).reshape(2, -1)
    counted = alleles_of(BINS, len(b), cell, block, (covered - b).ravel(), b.ravel()) if alleles else None
    return Counts(tuple(f"cell{i:03d}" for i in range(len(b))), BINS, depth, counted), truth


def branching_tumour(clones=28, seed=0):
    """Counts of normal cells and of so many clones, of 5 to 30 cells each. Two cells have too few reads."""
    rng = np.random.default_rng(seed)
    trunk = genome(("3", 1, 0), ("7", 2, 1))
    genomes = [trunk + genome(("1", 1, 0), base=0), 2 * trunk - genome(("2", 1, 0), ("4", 0, 1), ("9", 1, 0), base=0)]
    while len(genomes) < clones:
        child = genomes[rng.integers(len(genomes))].copy()
        for first in 15 * rng.choice(20, 2, replace=False):
            arm = child[first : first + 15, rng.integers(2)]
            arm += (arm > 0) * (1 if arm.max() < 2 else rng.choice([-1, 1]))
        genomes.append(child)
    sizes = [30, 24, *rng.integers(5, 12, clones - 2)]
    counts = sequenced((genome(), 12), *zip(genomes, sizes, strict=True), seed=seed)[0]
    counts.depth[[20, 50]] //= 100
    return counts


def haplotype_error(result, truth, cells=slice(None)):
    """Share of calls that are wrong, after the best swap of haplotypes on each chromosome."""
    found, truth, wrong = result.calls.copies[cells], truth[cells], 0
    for index in range(len(result.bins.names)):
        on = (result.bins.chromosome == index) & result.evidence.usable
        wrong += min((found[:, on] != truth[:, on][..., ::step]).any(axis=2).sum() for step in (1, -1))
    return wrong / (len(found) * result.evidence.usable.sum())
