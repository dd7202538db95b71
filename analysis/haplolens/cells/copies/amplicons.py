"""Each cell's height in an amplicon (equation 9). The clone gives the outline, but ecDNA is shared out unevenly."""

import numpy as np

from haplolens.cells.depth.model import Depth
from haplolens.cells.hmm.emission import student
from haplolens.cells.hmm.rows import Rows
from haplolens.cells.result import MAX_COPIES
from haplolens.core.counts import MISSING
from haplolens.core.genome import runs_of
from haplolens.core.numerics import EM_STEPS

CELL_HEIGHT_SPREAD = 1.0  # of the logarithm of a cell's height about its clone's, if it differs at all


def cell_heights(depth: Depth, cells: np.ndarray, rows: Rows, profiles: np.ndarray) -> np.ndarray:
    """(row, amplified bin, haplotype) copies that each of some `cells` has in place of its profile's, or MISSING."""
    column = np.cumsum(depth.amplified) - 1
    heights = np.full((len(cells), column[-1] + 1, 2), MISSING, np.int8)
    for first, end in runs_of(depth.bins, depth.amplified):
        copies = depth.ratio[cells, first:end] * rows.scale[:, None]
        counting = rows.counting / depth.share[first:end].sum()
        variance = rows.white / (end - first) + rows.lasting + counting
        low, high = depth.bins.edges[depth.bins.chromosome[first] :][:2]
        for index in np.unique(rows.profile):
            members = np.flatnonzero((rows.profile == index) & np.isfinite(copies).all(axis=1) & depth.called[cells])
            profile = profiles[index, first:end].astype(int)
            differing = members[_differ_from_clone(copies[members], profile.sum(axis=1), variance[members])]
            if len(differing):
                beneath = profiles[index, max(first - 1, low) : min(end + 1, high)].sum(axis=1).min()
                totals = _scaled_outline(copies[members], copies[differing], beneath)
                heights[differing, column[first] : column[end - 1] + 1] = _split_like(totals, profile)
    return heights


def _differ_from_clone(copies: np.ndarray, profile: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """(cell,) mask of those whose (cell, bin) depth is not at the profile's height.

    The logarithm of a cell's height over the profile's is a mixture of two Student's t: one with the cell's noise, and
    one that is wider by CELL_HEIGHT_SPREAD. The share of the second is fitted by EM.
    """
    gap = np.log((copies.mean(axis=1) + 0.5) / (profile.mean() + 0.5))
    as_the_clone = student(gap, np.sqrt(variance))
    differing = student(gap, np.sqrt(variance + CELL_HEIGHT_SPREAD**2))
    share, probability = 0.5, gap
    for _ in range(EM_STEPS):
        probability = share * differing / (share * differing + (1 - share) * as_the_clone)
        share = (probability.sum() + 0.5) / (len(gap) + 1)
    return probability > 0.5


def _scaled_outline(clone: np.ndarray, cells: np.ndarray, beneath: int) -> np.ndarray:
    """(cell, bin) totals: each cell's depth above the copies `beneath`, laid out as the (cell, bin) `clone` has it."""
    above = np.maximum(clone - beneath, 0)
    outline = above.sum(axis=1) @ above + 1e-9  # cells count by their height, so those without it add no noise
    excess = np.maximum((cells - beneath).sum(axis=1), 0)
    return np.rint(beneath + np.outer(excess, outline / outline.sum())).clip(max=MAX_COPIES).astype(int)


def _split_like(totals: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """(cell, bin, haplotype) copies. The profile's minor haplotype stays as it is, and the major one takes the rest."""
    minor = np.minimum(profile.min(axis=1), totals // 2)
    b = np.where(profile[:, 1] > profile[:, 0], totals - minor, minor)
    return np.stack([totals - b, b], axis=-1)
