"""Runs of homozygosity in the germline. Their few "SNPs" are errors, and show one allele whatever the copies."""

import numpy as np

from haplolens.cells.alleles.phase import Blocks
from haplolens.cells.alleles.unsigned import pooled_unsigned
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import USUAL_DISPERSION
from haplolens.cells.depth.reach import SHORT, STANDS_OUT, flanks, pooled_depth
from haplolens.cells.ploidy.pools import POOLED_CELLS
from haplolens.core.numerics import spaced

ONE_ALLELE = 0.7  # pooled imbalance; half of that, or less, shows two
BEYOND_CHANCE = 5.0  # standard errors


def homozygous_bins(blocks: Blocks, depth: Depth) -> np.ndarray:
    """(bin,) mask of where all cells show one allele, the flanks show two, and no step in depth explains that."""
    cells, bins = spaced(depth.resting, POOLED_CELLS), depth.bins
    sums = pooled_unsigned(blocks, len(bins), cells, np.full(len(depth.called), USUAL_DISPERSION))
    pairs = np.where(sums[1] > 0, sums[1], np.nan)
    squared = sums[0] / pairs
    error = np.sqrt(2 * np.maximum(sums[2], 0)) / pairs
    beside = np.fmax(*flanks(squared, depth.usable, bins))
    one_allele = (squared > ONE_ALLELE**2) & (squared > 4 * beside) & (squared - beside > BEYOND_CHANCE * error)
    pooled = pooled_depth(depth.ratio[cells], depth.reads[cells], depth.share)
    before, after = flanks(pooled, depth.usable, bins)
    no_step = (pooled > (1 - STANDS_OUT) * np.fmin(before, after)) & (
        pooled < (1 + STANDS_OUT) * np.fmax(before, after)
    )
    return one_allele & no_step & (bins.width <= SHORT)
