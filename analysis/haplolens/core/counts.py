"""What was measured. Counts are read once and never change."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from haplolens.core.genome import Bins
from haplolens.core.numerics import by_content, chunks
from haplolens.core.runs.mapping import release, streamed

MISSING = -1  # in any integer matrix: no measurement or no call, as distinct from zero
MAX_ALLELE_READS = np.iinfo(np.uint16).max


def narrow_alleles(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two allele counts as uint16. A pair too large to fit is scaled down, which keeps its ratio."""
    if max(a.max(initial=0), b.max(initial=0)) > MAX_ALLELE_READS:
        shrink = MAX_ALLELE_READS / np.maximum(np.maximum(a, b), MAX_ALLELE_READS)
        a, b = np.rint(a * shrink), np.rint(b * shrink)
    return a.astype(np.uint16), b.astype(np.uint16)


@dataclass(frozen=True, eq=False)
class Alleles:
    """Reads per haplotype block and cell, stored by cell like a CSR matrix.

    Phase holds within a block and not between blocks. A block belongs to the bin of its start. Blocks are
    sorted by start, and may overlap where phase sets interleave.
    """

    blocks: Bins  # with the same chromosome names as the depth's bins
    offsets: np.ndarray  # (cell + 1,) int64: cell i owns entries offsets[i] to offsets[i + 1]
    block: np.ndarray  # (entry,) int32, rising within a cell
    a: np.ndarray  # (entry,) uint16
    b: np.ndarray  # (entry,) uint16
    labels: np.ndarray | None = None  # (block,) bytes: the input's `hap_label`, which a block shares across bins

    @contextmanager
    def reading(self, cells: slice) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """`offsets`, `block`, `a` and `b` of some cells alone. If they are mapped, they are released afterwards."""
        offsets = self.offsets[cells.start : cells.stop + 1]
        block, a, b = (column[offsets[0] : offsets[-1]] for column in (self.block, self.a, self.b))
        yield offsets - offsets[0], block, a, b
        release(block, a, b)

    def pooled(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(block,) reads of A and of B over some cells, given by index."""
        a, b = np.zeros((2, len(self.blocks)), np.int64)
        for cell in cells:
            with self.reading(slice(cell, cell + 1)) as (_, block, cell_a, cell_b):
                a[block] += cell_a
                b[block] += cell_b
        return a, b

    @cached_property
    def reads(self) -> np.ndarray:
        """(cell,) reads that cover a SNP."""
        found = []
        for rows in chunks(len(self.offsets) - 1):
            with self.reading(rows) as (offsets, _, a, b):
                found += [int(a[low:high].sum()) + int(b[low:high].sum()) for low, high in pairwise(offsets)]
        return np.array(found, np.int64)


@dataclass(frozen=True, eq=False)
class RnaCounts:
    """Reads of each allele in single-cell RNA, as entries of a sparse matrix."""

    cells: tuple[str, ...]
    sites: pd.DataFrame  # `chromosome`, 0-based `position`, and the label of the `block` within which phase holds
    cell: np.ndarray  # (entry,)
    site: np.ndarray
    a: np.ndarray
    b: np.ndarray
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Given:
    """Another program's answers, found in the input. `joint` and `chisel` never look at them."""

    total: np.ndarray | None = None  # (cell, bin) int8
    copy: np.ndarray | None = None  # (cell, bin) float32, continuous copy number
    copies: np.ndarray | None = None  # (cell, bin, haplotype) int8
    clones: tuple[str, ...] | None = None  # per cell; "" if unassigned


@dataclass(frozen=True, eq=False)
class Counts:
    """Depth per cell and bin at the finest width available, and allele counts per haplotype block."""

    cells: tuple[str, ...]
    bins: Bins
    depth: np.ndarray  # (cell, bin) int32 reads, or MISSING
    alleles: Alleles | None = None
    normal: np.ndarray | None = None  # (bin,) reads in a matched normal
    gc: np.ndarray | None = None  # (bin,) share of G and C, or NaN
    mappability: np.ndarray | None = None  # (bin,) 0 to 1, or NaN
    samples: tuple[str, ...] | None = None  # per cell
    from_reads: bool = False  # the bins are ours and fine, so analysis merges them to the advised size
    given: Given | None = None
    sources: tuple[str, ...] = ()  # each input's file name and what it was recognised as
    notes: tuple[str, ...] = ()  # what was reconciled or left out on the way in
    barcode_reads: np.ndarray | None = None  # reads of every barcode seen, falling: the knee plot
    tally: pd.DataFrame | None = None  # columns `filter`, `reads`: what each read filter removed
    snvs: pd.DataFrame | None = None  # `chromosome`, `position`, `ref`, `alt`, `cell`, `ref_reads`, `alt_reads`
    spans: np.ndarray | None = None  # (bin,) where bins were drawn to hold equal reads: how many of those each is

    @cached_property
    def extent(self) -> np.ndarray:
        """(bin,) what the reads of an unbiased flat genome are in proportion to."""
        return self.bins.width if self.spans is None else self.spans

    @cached_property
    def reads(self) -> np.ndarray:
        """(cell,) total reads."""
        reads = np.empty(len(self.depth), np.int64)
        for rows in streamed(self.depth):
            reads[rows] = np.maximum(self.depth[rows], 0).sum(axis=1, dtype=np.int64)
        return reads

    @cached_property
    def order(self) -> np.ndarray:
        """(cell,) indices, in an order that follows from the counts alone."""
        order = by_content(self.reads, self.depth)
        release(self.depth)
        return order

    def of_cells(self, cells: np.ndarray) -> "Counts":
        """The counts of some cells, given by rising index."""

        def rows(matrix: np.ndarray | None) -> np.ndarray | None:
            return None if matrix is None else matrix[cells]

        def names(per_cell: tuple[str, ...] | None) -> tuple[str, ...] | None:
            return per_cell and tuple(per_cell[cell] for cell in cells)

        alleles = self.alleles
        given = self.given
        chosen_names = names(self.cells) or ()
        if alleles is not None:
            sizes = np.diff(alleles.offsets)
            entries = np.repeat(np.isin(np.arange(len(sizes)), cells), sizes)
            offsets = np.r_[0, np.cumsum(sizes[cells])]
            alleles = replace(
                alleles, offsets=offsets, block=alleles.block[entries], a=alleles.a[entries], b=alleles.b[entries]
            )
        return replace(
            self,
            cells=chosen_names,
            depth=self.depth[cells],
            alleles=alleles,
            samples=names(self.samples),
            given=given and Given(rows(given.total), rows(given.copy), rows(given.copies), names(given.clones)),
            snvs=None if self.snvs is None else self.snvs[self.snvs["cell"].isin(chosen_names)].reset_index(drop=True),
        )
