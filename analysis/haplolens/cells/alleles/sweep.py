"""Phasing and calling in turn, cell by cell.

Every cell votes on the phase of the blocks that it covers, in proportion to its imbalance there. Balanced cells weigh
nothing, so a few cells with a loss can phase a chromosome. Before a cell is called its own votes are withdrawn:
reads that chose a phase must not also vouch for imbalance. Cells go one after another so that two lone cells with
the same event agree on its haplotype; chromosomes are independent, and are the unit of parallel work.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from haplolens.cells.alleles import hmm
from haplolens.cells.alleles.entries import Entries
from haplolens.cells.alleles.phase import Blocks, orient, smooth_beliefs, swap_blocks
from haplolens.cells.alleles.unsigned import Index, add_block
from haplolens.cells.depth.noise import reads_for_noise
from haplolens.cells.result import Noise
from haplolens.core.compiling import FAST_MATH, helper, kernel
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks
from haplolens.core.work import Work

SHARED_BIAS = 0.04  # mapping bias shifts a bin's imbalance by about this much in every cell alike
STRONGEST_VOTE = 0.9


class Rows(NamedTuple):
    """What the model knows of each row, a cell or a pool. All are (row,)."""

    active: np.ndarray  # bool
    scale: np.ndarray
    relative: np.ndarray  # relative variance of depth, as inflated by its correlation along the genome
    counting: np.ndarray  # that inflation, over the reads
    dispersion: np.ndarray  # of a bin's alleles
    block_dispersion: np.ndarray  # of one block's
    profile: np.ndarray  # index of the profile that it follows
    leave: np.ndarray  # see `hmm.Prior`
    per_copy: np.ndarray

    @classmethod
    def of(
        cls, noise: Noise, reads: np.ndarray, cells: np.ndarray, scale: np.ndarray, profile: np.ndarray,
        leave: np.ndarray, per_copy: np.ndarray,
    ) -> Rows:  # fmt: skip
        """Rows for some `cells`, whose `noise` and `reads` are picked from those of all."""
        inflation, dispersion = noise.inflation[cells].astype(float), noise.dispersion[cells].astype(float)
        relative, counting = noise.depth[cells] ** 2 * inflation, inflation / reads_for_noise(reads[cells])
        depth = np.ones(len(cells), bool), scale.astype(float), relative, counting
        return cls(*depth, dispersion, dispersion, profile.astype(np.int64), leave, per_copy)


class Genome(NamedTuple):
    """What all rows share."""

    share: np.ndarray  # (bin,)
    noise: np.ndarray  # (bin,) factor on relative variance
    kept: np.ndarray  # (bin, level): the weight of each of `hmm.KEPT`
    profiles: np.ndarray  # (profile, bin, haplotype) int8
    breaks: np.ndarray  # (profile, bin) float32: see `hmm.posterior`
    splits: int  # haplotypes that can be told apart: see `hmm._states`
    prior: hmm.Prior

    def part(self, own: slice, splits: int) -> Genome:
        profiles, breaks = (np.ascontiguousarray(each[:, own]) for each in (self.profiles, self.breaks))
        return Genome(self.share[own], self.noise[own], self.kept[own], profiles, breaks, splits, self.prior)


@dataclass(frozen=True, eq=False)
class Swept:
    """The state that each sweep updates in place. Matrices are (cell, bin)."""

    copies: np.ndarray  # with a last axis for the haplotype; as votes, they are (1, 0) throughout at first
    confidence: np.ndarray
    signed: np.ndarray  # see `hmm.SIGNED`; phased by the other cells alone. Without rows, if no step will read it
    information: np.ndarray
    flipped: np.ndarray  # (block,)

    @classmethod
    def start(cls, cells: int, bins: int, blocks: Blocks | None) -> Swept:
        copies = np.zeros((cells, bins, 2), np.int8)
        copies[..., 0], copies[..., 1] = 2, 1  # the first guess: A is whichever allele the pooled cells favour
        signed, information = np.zeros((2, cells, bins), np.float32)
        flipped = np.zeros(0 if blocks is None else len(blocks.bin), bool)
        return cls(copies, np.zeros((cells, bins), np.uint8), signed, information, flipped)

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

    def unmeasured(self) -> Swept:
        """The same without `signed` and `information`, which are most of its size."""
        return replace(self, signed=self.signed[:0].copy(), information=self.information[:0].copy())


@helper
def describe_depth(data: np.ndarray, ratio: np.ndarray, rows: Rows, row: int, genome: Genome) -> None:
    for t in range(len(ratio)):
        data[hmm.COPIES, t] = ratio[t] * rows.scale[row]
        data[hmm.RELATIVE, t] = rows.relative[row] * genome.noise[t]
        data[hmm.COUNTING, t] = rows.counting[row] * rows.scale[row] / max(genome.share[t], 1e-12)


@helper(inline="always")
def temper(information: float, dispersion: float) -> float:
    """The share of some allele reads' information that survives overdispersion and shared bias."""
    return 1 / (1 + dispersion * max(information - 1, 0) + SHARED_BIAS**2 * information)


@helper(inline="always")
def describe_unsigned(data: np.ndarray, sums: np.ndarray, t: int, weight: float) -> None:
    data[hmm.SQUARED, t] = data[hmm.PAIRS, t] = data[hmm.READS, t] = 0
    if sums[1, t] > 0.5 and weight > 0.05:
        reads = sums[1, t] ** 2 / sums[3, t]
        weight /= 1 + SHARED_BIAS**2 * reads
        data[hmm.SQUARED, t] = sums[0, t] / sums[1, t]
        data[hmm.PAIRS, t], data[hmm.READS, t] = weight * sums[1, t] ** 2 / sums[2, t], weight * reads


@helper
def _slopes(copies: np.ndarray, shrink: float, out: np.ndarray) -> bool:
    """(bin + 1,) half log-odds of a block's phase for each read by which B leads; and whether a cell has any vote."""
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
        k, a, b = Index(block[entry]), float(reads_a[entry]), float(reads_b[entry])
        odds[k] += sign * slopes[Index(bin_of[k])] * (b - a) / (1 + dispersion * (a + b - 1))


@helper(fastmath=FAST_MATH)
def _measure(entries: Entries, cell: int, beliefs: np.ndarray, dispersion: float, sums: np.ndarray) -> None:
    """(7, bin + 1) `sums`: those of `add_block`, then SIGNED, INFORMATION and the reads."""
    block, bin_of, reads_a, reads_b = entries.block, entries.bin, entries.a, entries.b
    for row in range(len(sums)):
        for t in range(sums.shape[1]):
            sums[row, t] = 0
    for entry in range(Index(entries.starts[cell]), Index(entries.starts[cell + 1])):
        k, a, b = Index(block[entry]), float(reads_a[entry]), float(reads_b[entry])
        at, phase, reads = Index(bin_of[k]), beliefs[k], a + b
        add_block(sums, at, b - a, reads, 1 + dispersion * (reads - 1))
        sums[4, at] += phase * (b - a)
        sums[5, at] += phase * phase * reads
        sums[6, at] += reads


@kernel
def _sweep(
    entries: Entries, ratio: np.ndarray, copies: np.ndarray, rows: Rows, genome: Genome, visited: np.ndarray,
    call: bool, shrink: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    cells, bins = ratio.shape
    shape = len(visited), bins
    confidence, signed, information = (
        np.zeros(shape, np.uint8),
        np.empty(shape, np.float32),
        np.empty(shape, np.float32),
    )
    odds, slopes = np.zeros(len(entries.bin)), np.zeros(bins + 1)
    smooth, scratch = np.zeros(len(odds)), np.zeros((5, len(odds)))
    for cell in range(cells):
        if rows.active[cell] and _slopes(copies[cell], shrink, slopes):
            _vote(entries, cell, slopes, rows.dispersion[cell], 1.0, odds)
    data, sums = np.zeros((hmm.MEASURES, bins)), np.zeros((7, bins + 1))
    stale = True
    for row in range(len(visited)):
        cell = visited[row]
        voted = _slopes(copies[cell], shrink, slopes)
        if voted:
            _vote(entries, cell, slopes, rows.dispersion[cell], -1.0, odds)
        if voted or stale:
            smooth_beliefs(odds, entries.continuity, smooth, scratch)
        _measure(entries, cell, smooth, rows.block_dispersion[cell], sums)
        for t in range(bins):
            signed[row, t], information[row, t] = sums[4, t], sums[5, t]
        if call:
            for t in range(bins):
                kept = temper(sums[5, t], rows.dispersion[cell])
                data[hmm.SIGNED, t], data[hmm.INFORMATION, t] = kept * sums[4, t], kept * sums[5, t]
                describe_unsigned(data, sums, t, 1 - sums[5, t] / max(sums[6, t], 1))  # what the phase left unused
            describe_depth(data, ratio[cell], rows, cell, genome)
            call_row(data, rows, cell, genome, copies[cell], confidence[row])
        stale = _slopes(copies[cell], shrink, slopes)
        if stale:
            _vote(entries, cell, slopes, rows.dispersion[cell], 1.0, odds)
    smooth_beliefs(odds, entries.continuity, smooth, scratch)
    return copies, confidence, signed, information, smooth


@helper(inline="always")
def call_row(
    data: np.ndarray, rows: Rows, row: int, genome: Genome, copies: np.ndarray, confidence: np.ndarray
) -> None:
    shared = genome.prior
    prior = hmm.Prior(rows.leave[row], shared.end, rows.per_copy[row], shared.depth_free)
    profile, breaks = genome.profiles[rows.profile[row]], genome.breaks[rows.profile[row]]
    hmm.call_chromosome(data, profile, breaks, genome.kept, genome.splits, prior, copies, confidence)


def chromosomes(bins: Bins, germline: np.ndarray, has_alleles: bool) -> list[tuple[int, slice, int]]:
    """Index, bins and `splits` of each chromosome that has bins."""
    spans = enumerate(zip(bins.edges[:-1], bins.edges[1:], strict=True))
    return [
        (index, slice(low, high), 1 if not germline[low, 1] else 2 if has_alleles else 0)
        for index, (low, high) in spans
        if high > low
    ]


def _run(task: tuple[Entries, np.ndarray, np.ndarray, Rows, Genome, np.ndarray, bool]) -> tuple[np.ndarray, ...]:
    kept = task[4].kept
    return _sweep(*task, (kept * hmm.KEPT).sum() / len(kept))


def sweep(
    state: Swept, blocks: Blocks | None, ratio: np.ndarray, bins: Bins, germline: np.ndarray, rows: Rows,
    genome: Genome, visited: np.ndarray, work: Work, stage: str, call: bool = True,
) -> None:  # fmt: skip
    """Phase and call the `visited` cells once; every active cell votes. Without `call`, only measure them."""
    parts = chromosomes(bins, germline, blocks is not None)
    counts = None if blocks is None else blocks.by_chromosome

    def own_blocks(index: int) -> slice:
        return slice(0, 0) if blocks is None else slice(*blocks.alleles.blocks.edges[index : index + 2])

    def task(part: tuple[int, slice, int]) -> tuple[Entries, np.ndarray, np.ndarray, Rows, Genome, np.ndarray, bool]:
        index, own, splits = part
        entries = Entries.none(len(ratio))
        if blocks is not None and counts is not None:
            span = own_blocks(index)
            places = (np.where(blocks.bin[span] < 0, own.stop, blocks.bin[span]) - own.start).astype(np.int32)
            entries = Entries(*counts.read(index), places, blocks.continuity[span])
        return entries, ratio[:, own].copy(), state.copies[:, own].copy(), rows, genome.part(own, splits), visited, call

    if work.cluster is None:  # a task is large, so it is put together only when its turn has come
        outcomes = work.map(lambda part: _run(task(part)), parts, stage)
    else:
        outcomes = work.map(_run, map(task, parts), stage, len(parts))
    for (index, own, _), (copies, confidence, signed, information, beliefs) in zip(parts, outcomes, strict=True):
        state.copies[:, own], state.flipped[own_blocks(index)] = copies, beliefs < -1e-6
        state.confidence[visited, own] = confidence
        if state.signed.size:
            state.signed[visited, own], state.information[visited, own] = signed, information


@kernel
def _call_rows(
    ratio: np.ndarray, signed: np.ndarray, information: np.ndarray, unsigned: np.ndarray, rows: Rows, genome: Genome
) -> tuple[np.ndarray, np.ndarray]:
    count, bins = ratio.shape
    copies, confidence = np.zeros((count, bins, 2), np.int8), np.zeros((count, bins), np.uint8)
    data = np.zeros((hmm.MEASURES, bins))
    for row in range(count):
        describe_depth(data, ratio[row], rows, row, genome)
        for t in range(bins):
            kept = temper(information[row, t], rows.dispersion[row])
            data[hmm.SIGNED, t], data[hmm.INFORMATION, t] = kept * signed[row, t], kept * information[row, t]
            if len(unsigned):
                describe_unsigned(data, unsigned[row], t, 1 / (1 + rows.dispersion[row] * information[row, t]))
        call_row(data, rows, row, genome, copies[row], confidence[row])
    return copies, confidence


def call_phased(
    ratio: np.ndarray, signed: np.ndarray, information: np.ndarray, unsigned: np.ndarray | None,
    parts: list[tuple[int, slice, int]], rows: Rows, genome: Genome, work: Work,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Copies and confidence of rows whose alleles are phased already. `unsigned` is (row, 4, bin), from `add_block`."""

    def call(part: tuple[int, slice, int]) -> tuple[np.ndarray, np.ndarray]:
        _, own, splits = part
        matrices = (np.ascontiguousarray(m[:, own], np.float32) for m in (ratio, signed, information))
        sums = np.zeros((0, 4, 0)) if unsigned is None else np.ascontiguousarray(unsigned[..., own])
        return _call_rows(*matrices, sums, rows, genome.part(own, splits))

    copies, confidence = zip(*work.local().map(call, parts), strict=True)
    return np.concatenate(copies, axis=1), np.concatenate(confidence, axis=1)
