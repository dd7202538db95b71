"""Normalised depth, as every method takes it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from haplolens.cells.result import MASKED, Evidence, Reference
from haplolens.core.genome import Bins
from haplolens.core.karyotype import germline_of
from haplolens.core.numerics import chunks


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
    order: np.ndarray | None = None  # `Counts.order`, unless the rows are in it already

    @classmethod
    def of(cls, evidence: Evidence, called: np.ndarray, notes: tuple[str, ...]) -> Depth:
        """The depth that a stored result holds."""
        return cls(
            bins=evidence.bins,
            called=called,
            reads=evidence.reads,
            share=evidence.share,
            ratio=evidence.ratio,
            gc=evidence.gc,
            karyotype=evidence.karyotype,
            reference=evidence.reference,
            min_reads=evidence.min_reads,
            notes=notes,
            details=evidence.details,
        )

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
    def at_rest(self) -> np.ndarray:
        """(cell,) mask of the called cells that are not known to be replicating."""
        return self.called & ~np.isin(np.arange(len(self.called)), self.replicating)

    @cached_property
    def resting(self) -> np.ndarray:
        return self.among(self.at_rest)

    @cached_property
    def amplified(self) -> np.ndarray:
        """(bin,) mask of the amplicons."""
        found = None if self.details is None else self.details.amplified
        return np.zeros(len(self.bins), bool) if found is None else found & self.usable

    def among(self, mask: np.ndarray) -> np.ndarray:
        """Indices of the cells of a mask, in an order that does not depend on their names."""
        return np.flatnonzero(mask) if self.order is None else self.order[mask[self.order]]

    def noting(self, *notes: str, **details: Any) -> Depth:
        """With more notes, and with some fields of `details` set."""
        assert self.details is not None
        return replace(self, notes=(*self.notes, *notes), details=replace(self.details, **details))

    def divided_by(self, reach: np.ndarray, reason: str) -> Depth:
        """With the ratios divided, in place, by some (bin,) reach. Bins with a reach of 0 are masked, for a reason."""
        assert self.details is not None
        masked = np.where(self.usable & (reach == 0), MASKED.index(reason), self.details.masked).astype(np.int8)
        share = self.share * reach
        depth = replace(self.noting(masked=masked), share=share / share.sum())
        for rows in chunks(len(depth.ratio)):
            depth.ratio[rows] /= np.where(reach > 0, reach, np.nan).astype(np.float32)
            depth.standardise(rows)
        return depth

    def standardise(self, rows: slice | np.ndarray) -> None:
        """Scale some cells' ratios to a mean of 1, so that a cell's scale is its ploidy."""
        ratio, weight = self.ratio[rows], self.weight.astype(np.float32)
        mean = np.fmax(ratio, 0) @ weight / np.maximum(np.isfinite(ratio) @ weight, 1e-9)
        self.ratio[rows] = ratio / np.where(mean > 0, mean, np.nan)[:, None]
