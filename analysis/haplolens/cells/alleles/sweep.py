"""A sweep: one pass over the cells that phases the blocks and calls each cell in turn.

Every cell votes on the phase of the blocks that it covers. With an imbalance x in its calls, its vote is the half
log-odds atanh(x) * (B - A). Balanced cells weigh nothing, so a few cells with a loss can phase a chromosome. Before a
cell is called its votes are withdrawn, because reads that chose a phase must not also count as evidence of imbalance.

Cells go one after another, so that two lone cells with the same event agree on its haplotype. Chromosomes are
independent, and are the unit of parallel work.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from haplolens.cells.alleles.entries import Entries
from haplolens.cells.alleles.phase import Blocks, orient, smooth_beliefs, swap_blocks
from haplolens.cells.alleles.unsigned import Index, add_block
from haplolens.cells.depth.model import Depth
from haplolens.cells.hmm.emission import MEASURES, RETAINED
from haplolens.cells.hmm.rows import Genome, Rows, call_row, chromosomes, describe_alleles, describe_unsigned
from haplolens.cells.hmm.states import ALLELES_ONLY
from haplolens.core.compiling import FAST_MATH, helper, kernel
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks
from haplolens.core.work import Work

STRONGEST_VOTE = 0.9


class Voters(NamedTuple):
    """(cell,) what phasing needs beside `Rows`."""

    active: np.ndarray  # bool: it votes
    block_dispersion: np.ndarray  # overdispersion of one block's reads
    order: np.ndarray  # int64 indices of the cells to visit


@dataclass(frozen=True, eq=False)
class WorkingCalls:
    """Every cell's calls and phased alleles, which each pass updates in place. Matrices are (cell, bin)."""

    copies: np.ndarray  # with a last axis for the haplotype; they are also each cell's votes
    confidence: np.ndarray
    signed: np.ndarray  # see `emission.SIGNED`; phased by the other cells alone. Without rows, if no step will read it
    information: np.ndarray
    flipped: np.ndarray  # (block,)

    @classmethod
    def start(cls, cells: int, bins: int, blocks: Blocks | None) -> WorkingCalls:
        copies = np.zeros((cells, bins, 2), np.int8)
        copies[..., 0], copies[..., 1] = 2, 1  # the first guess: A is whichever allele the pooled cells favour
        signed, information = np.zeros((2, cells, bins), np.float32)
        flipped = np.zeros(0 if blocks is None else len(blocks.bin), bool)
        return cls(
            copies=copies,
            confidence=np.zeros((cells, bins), np.uint8),
            signed=signed,
            information=information,
            flipped=flipped,
        )

    def alleles(self, cells: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.signed[cells], self.information[cells]

    def swap(self, which: np.ndarray, blocks: Blocks | None) -> None:
        """Exchange the haplotypes of some bins everywhere."""
        for rows in chunks(len(self.copies)):
            self.copies[rows, which] = self.copies[rows, which, ::-1]
            self.signed[rows, which] *= -1
        if blocks is not None:
            self.flipped[:] = swap_blocks(self.flipped, which, blocks)

    def orient(self, rows: np.ndarray, bins: Bins, blocks: Blocks | None) -> np.ndarray:
        """Orient the haplotypes along chromosomes by the calls of some cells. Returns the mask of the bins swapped."""
        copies = self.copies[rows]
        which = orient(copies[..., 1] - copies[..., 0], bins)
        self.swap(which, blocks)
        return which

    def unmeasured(self) -> WorkingCalls:
        """The same without `signed` and `information`, which are most of its size."""
        return replace(self, signed=self.signed[:0].copy(), information=self.information[:0].copy())


@helper
def _slopes(copies: np.ndarray, shrink: float, out: np.ndarray) -> bool:
    """Fill (bin + 1,) `out` with a cell's vote for each read by which B leads in a block. Says if any vote is not 0."""
    voted = False
    for t in range(len(copies)):
        if t and copies[t, 0] == copies[t - 1, 0] and copies[t, 1] == copies[t - 1, 1]:
            out[t] = out[t - 1]
        elif copies[t, 0] == copies[t, 1]:
            out[t] = 0
        else:
            imbalance = shrink * (copies[t, 1] - float(copies[t, 0])) / (copies[t, 1] + float(copies[t, 0]))
            out[t], voted = np.arctanh(min(max(imbalance, -STRONGEST_VOTE), STRONGEST_VOTE)), True
    return voted


@helper(fastmath=FAST_MATH)
def _vote(entries: Entries, cell: int, slopes: np.ndarray, dispersion: float, sign: float, odds: np.ndarray) -> None:
    """Add or withdraw a cell's votes in the blocks' half log-odds."""
    block, bin_of, reads_a, reads_b = entries.block, entries.bin, entries.a, entries.b
    for entry in range(Index(entries.starts[cell]), Index(entries.starts[cell + 1])):
        k = Index(block[entry])
        a = float(reads_a[entry])
        b = float(reads_b[entry])
        odds[k] += sign * slopes[Index(bin_of[k])] * (b - a) / (1 + dispersion * (a + b - 1))


@helper(fastmath=FAST_MATH)
def _measure(entries: Entries, cell: int, beliefs: np.ndarray, dispersion: float, sums: np.ndarray) -> None:
    """(7, bin + 1) `sums`: those of `add_block`, then SIGNED, INFORMATION and the reads."""
    block, bin_of, reads_a, reads_b = entries.block, entries.bin, entries.a, entries.b
    for row in range(len(sums)):
        for t in range(sums.shape[1]):
            sums[row, t] = 0
    for entry in range(Index(entries.starts[cell]), Index(entries.starts[cell + 1])):
        k = Index(block[entry])
        a = float(reads_a[entry])
        b = float(reads_b[entry])
        at, phase, reads = Index(bin_of[k]), beliefs[k], a + b
        add_block(sums, at, b - a, reads, 1 + dispersion * (reads - 1))
        sums[4, at] += phase * (b - a)
        sums[5, at] += phase * phase * reads
        sums[6, at] += reads


@kernel
def _sweep(
    entries: Entries,
    ratio: np.ndarray,
    copies: np.ndarray,
    rows: Rows,
    genome: Genome,
    voters: Voters,
    call: bool,
    shrink: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One chromosome. `copies` change in place, and `shrink` is the share of an imbalance that phase errors leave.

    Returns `copies`; the visited cells' confidence, SIGNED and INFORMATION; and each block's expected phase.
    """
    cells, bins = ratio.shape
    visited = voters.order
    shape = len(visited), bins
    confidence = np.zeros(shape, np.uint8)
    signed = np.empty(shape, np.float32)
    information = np.empty(shape, np.float32)
    odds, slopes = np.zeros(len(entries.bin)), np.zeros(bins + 1)
    smooth, scratch = np.zeros(len(odds)), np.zeros((5, len(odds)))
    for cell in range(cells):
        if voters.active[cell] and _slopes(copies[cell], shrink, slopes):
            _vote(entries, cell, slopes, rows.dispersion[cell], 1.0, odds)
    data, sums = np.zeros((MEASURES, bins)), np.zeros((7, bins + 1))
    stale = True
    for row in range(len(visited)):
        cell = visited[row]
        voted = _slopes(copies[cell], shrink, slopes)
        if voted:
            _vote(entries, cell, slopes, rows.dispersion[cell], -1.0, odds)
        if voted or stale:
            smooth_beliefs(odds, entries.continuity, smooth, scratch)
        _measure(entries, cell, smooth, voters.block_dispersion[cell], sums)
        for t in range(bins):
            signed[row, t], information[row, t] = sums[4, t], sums[5, t]
        if call:
            for t in range(bins):
                describe_alleles(data, t, sums[4, t], sums[5, t], rows.dispersion[cell])
                describe_unsigned(data, sums, t, 1 - sums[5, t] / max(sums[6, t], 1))  # what the phase left unused
            depth = np.full(bins, np.nan, np.float32) if genome.kind == ALLELES_ONLY else ratio[cell]
            call_row(data, depth, rows, cell, genome, copies[cell], confidence[row])
        stale = _slopes(copies[cell], shrink, slopes)
        if stale:
            _vote(entries, cell, slopes, rows.dispersion[cell], 1.0, odds)
    smooth_beliefs(odds, entries.continuity, smooth, scratch)
    return copies, confidence, signed, information, smooth


Task = tuple[Entries, np.ndarray, np.ndarray, Rows, Genome, Voters, bool]


def _run(task: Task) -> tuple[np.ndarray, ...]:
    prior = task[4].retained
    return _sweep(*task, (prior * RETAINED).sum() / len(prior))


def sweep(
    state: WorkingCalls,
    blocks: Blocks | None,
    depth: Depth,
    rows: Rows,
    genome: Genome,
    voters: Voters,
    work: Work,
    stage: str,
    call: bool = True,
) -> None:
    """Phase and call some cells once, in `voters.order`. Without `call`, only measure their alleles."""
    parts = chromosomes(depth.bins, depth.germline, blocks is not None)
    counts = None if blocks is None else blocks.by_chromosome

    def blocks_on(index: int) -> slice:
        return slice(0, 0) if blocks is None else slice(*blocks.alleles.blocks.edges[index : index + 2])

    def task(part: tuple[int, slice, int]) -> Task:
        index, span, kind = part
        entries = Entries.none(len(depth.ratio))
        if blocks is not None and counts is not None:
            bin_of = blocks.bin[blocks_on(index)]
            places = (np.where(bin_of < 0, span.stop, bin_of) - span.start).astype(np.int32)
            entries = Entries(*counts.read(index), places, blocks.continuity[blocks_on(index)])
        shared = genome.part(span, ALLELES_ONLY if genome.kind == ALLELES_ONLY else kind)
        return entries, depth.ratio[:, span].copy(), state.copies[:, span].copy(), rows, shared, voters, call

    if work.cluster is None:  # a task is large, so it is put together only when its turn has come
        outcomes = work.map(lambda part: _run(task(part)), parts, stage)
    else:
        outcomes = work.map(_run, map(task, parts), stage, len(parts))
    for (index, span, _), (copies, confidence, signed, information, beliefs) in zip(parts, outcomes, strict=True):
        state.copies[:, span], state.flipped[blocks_on(index)] = copies, beliefs < -1e-6
        if call:
            state.confidence[voters.order, span] = confidence
        if state.signed.size:
            state.signed[voters.order, span], state.information[voters.order, span] = signed, information
