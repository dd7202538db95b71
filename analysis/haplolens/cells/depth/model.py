"""Depth as the methods see it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from haplolens.cells.result import Evidence, Reference
from haplolens.core.genome import Bins
from haplolens.core.karyotype import germline_of


@dataclass(frozen=True, eq=False)
class Depth:
    """Depth of every cell against the expectation for a flat genome. Later stages refine `ratio` in place."""

    bins: Bins
    called: np.ndarray  # (cell,) bool: it has enough reads
    reads: np.ndarray  # (cell,) in usable bins
    share: np.ndarray  # (bin,) expected share of a flat genome's reads; 0 if masked
    ratio: np.ndarray  # (cell, bin) float32; NaN if masked or missing
    gc: np.ndarray | None = None
    karyotype: str = ""
    reference: str = ""  # in words
    min_reads: int = 0
    notes: tuple[str, ...] = ()
    details: Reference | None = None
    patterns: np.ndarray | None = None  # (bin, pattern) of bias, of which each cell has its own amounts
    replicating: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # see `replication.widespread`

    @classmethod
    def of(cls, seen: Evidence, called: np.ndarray, notes: tuple[str, ...]) -> Depth:
        measured = seen.bins, called, seen.reads, seen.share, seen.ratio, seen.gc
        return cls(*measured, seen.karyotype, seen.reference, seen.min_reads, notes, seen.details)

    @cached_property
    def usable(self) -> np.ndarray:
        return self.share > 0

    @cached_property
    def weight(self) -> np.ndarray:
        """(bin,) share of the usable genome."""
        return self.bins.width * self.usable / (self.bins.width @ self.usable)

    @cached_property
    def germline(self) -> np.ndarray:
        return germline_of(self.bins, self.karyotype)

    @cached_property
    def resting(self) -> np.ndarray:
        """Indices of the called cells that are not known to be replicating."""
        return np.setdiff1d(np.flatnonzero(self.called), self.replicating)

    def standardise(self, rows: slice | np.ndarray) -> None:
        """Scale some cells' ratios to a mean of 1, so that a cell's scale is its ploidy."""
        ratio, weight = self.ratio[rows], self.weight.astype(np.float32)
        mean = np.fmax(ratio, 0) @ weight / np.maximum(np.isfinite(ratio) @ weight, 1e-9)
        self.ratio[rows] = ratio / np.where(mean > 0, mean, np.nan)[:, None]
