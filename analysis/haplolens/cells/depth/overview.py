"""Every cell in a few hundred wide bins: enough to group cells, choose ploidy and flag, at a cost fixed per cell.

Amplicons are left out: their height in a cell is no evidence on its scale or its clone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from haplolens.cells.depth.binning import merged_bins, window_means, windows
from haplolens.cells.depth.model import Depth
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks

OVERVIEW_BINS = 600


@dataclass(frozen=True, eq=False)
class Overview:
    """Matrices are (cell, wide bin)."""

    bins: Bins
    first: np.ndarray  # (wide bin,) index of its first bin
    fine_share: np.ndarray  # (bin,)
    weight: np.ndarray  # (wide bin,) share of the usable genome
    ratio: np.ndarray
    counting: np.ndarray  # the variance of the ratio from counting alone is this times the ratio
    signed: np.ndarray  # see `emission.SIGNED` and `emission.INFORMATION`
    information: np.ndarray
    order: np.ndarray  # (cell,) see `Depth.among`

    @classmethod
    def of(cls, depth: Depth, signed: np.ndarray, information: np.ndarray, bins: int = OVERVIEW_BINS) -> Overview:
        """The alleles may have no rows, if only depth will be read."""
        first = windows(depth.bins, max(round(len(depth.bins) / bins), 1))
        ratio, counting = np.empty((2, len(depth.ratio), len(first)), np.float32)
        share = (depth.share * ~depth.amplified).astype(np.float32)
        for rows in chunks(len(ratio)):
            ratio[rows], seen = window_means(depth.ratio[rows], share, first)
            counting[rows] = 1 / (seen * np.maximum(depth.reads[rows], 1)[:, None])
        weight = np.add.reduceat(depth.weight * ~depth.amplified, first)
        signed, information = (np.add.reduceat(matrix, first, axis=1) for matrix in (signed, information))
        for matrix in (signed, information):
            matrix[:, np.logical_or.reduceat(depth.amplified, first)] = 0
        order = depth.among(np.ones(len(ratio), bool))
        return cls(
            bins=merged_bins(depth.bins, first),
            first=first,
            fine_share=share,
            weight=weight / weight.sum(),
            ratio=ratio,
            counting=counting,
            signed=signed,
            information=information,
            order=order,
        )

    def among(self, mask: np.ndarray) -> np.ndarray:
        return self.order[mask[self.order]]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """(..., bin) values averaged over each wide bin's usable part."""
        share = np.add.reduceat(self.fine_share, self.first)
        return np.add.reduceat(values * self.fine_share, self.first, axis=-1) / np.where(share > 0, share, np.nan)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """(..., bin) values summed over each wide bin."""
        return np.add.reduceat(values, self.first, axis=-1)
