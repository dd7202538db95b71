"""Phasing and calling in turn, cell by cell.

Every cell votes on the phase of the blocks that it covers, in proportion to its imbalance there. Balanced cells weigh
nothing, so a few cells with a loss can phase a chromosome. Before a cell is called its own votes are withdrawn:
reads that chose a phase must not also vouch for imbalance. Cells go one after another so that two lone cells with
the same event agree on its haplotype; chromosomes are independent, and are the unit of parallel work.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from haplolens.cells.alleles import hmm
from haplolens.cells.alleles.phase import Blocks, belief, orient, smooth_beliefs, swap_blocks
from haplolens.cells.depth.noise import reads_for_noise
from haplolens.cells.result import Noise
from haplolens.core.compiling import helper, kernel
from haplolens.core.genome import Bins
from haplolens.core.work import Work

SHARED_BIAS = 0.04  # mapping bias shifts a bin's imbalance by about this much in every cell alike
STRONGEST_VOTE = 0.9
Index: Any = np.uint64  # numba need not check such an index for counting from the end, which halves a hot loop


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


class Entries(NamedTuple):
    """The allele counts of one chromosome. Its (block,) arrays, and the bins in them, are numbered from its start."""

    starts: np.ndarray  # (cell,) of its entries
    ends: np.ndarray
    first_block: int
    block: np.ndarray
    a: np.ndarray
    b: np.ndarray
    bin: np.ndarray  # (block,)
    continuity: np.ndarray  # (block,)

    def packed(self) -> Entries:
        """Without the other chromosomes' entries, to be sent to another machine."""
        ends = np.cumsum(self.ends - self.starts)
        starts = ends - (self.ends - self.starts)
        kept = np.arange(ends[-1]) + np.repeat(self.starts - starts, ends - starts)
        return self._replace(starts=starts, ends=ends, block=self.block[kept], a=self.a[kept], b=self.b[kept])


@dataclass(frozen=True, eq=False)
class Swept:
    """The state that each sweep updates in place. Matrices are (cell, bin)."""

    copies: np.ndarray  # with a last axis for the haplotype; as votes, they are (1, 0) throughout at first
    confidence: np.ndarray
    signed: np.ndarray  # see `hmm.SIGNED`; phased by the other cells alone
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
        self.copies[:, which] = self.copies[:, which, ::-1]
        self.signed[:, which] *= -1
        if blocks is not None:
            self.flipped[:] = swap_blocks(self.flipped, which, blocks)

    def orient(self, rows: np.ndarray, bins: Bins, blocks: Blocks | None) -> None:
        """Orient the haplotypes along chromosomes by the calls of some cells."""
        copies = self.copies[rows]
        self.swap(orient(copies[..., 1] - copies[..., 0], bins), blocks)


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
def add_block(sums: np.ndarray, at: int, difference: float, reads: float, variance: float) -> None:
    """Add a block to the (4, bin) sums of the phase-free estimate. `variance` is that of B - A if balanced."""
    pairs, factor = reads * reads - variance, variance / reads
    sums[0, at] += difference * difference - variance
    sums[1, at] += pairs
    sums[2, at] += factor * factor * pairs
    sums[3, at] += factor * reads * pairs


@helper(inline="always")
def describe_unsigned(data: np.ndarray, sums: np.ndarray, t: int, weight: float) -> None:
    data[hmm.SQUARED, t] = data[hmm.PAIRS, t] = data[hmm.READS, t] = 0
    if sums[1, t] > 0.5 and weight > 0.05:
        reads = sums[1, t] ** 2 / sums[3, t]
        weight /= 1 + SHARED_BIAS**2 * reads
        data[hmm.SQUARED, t] = sums[0, t] / sums[1, t]
        data[hmm.PAIRS, t], data[hmm.READS, t] = weight * sums[1, t] ** 2 / sums[2, t], weight * reads


@helper
def _vote(
    entries: Entries, cell: int, copies: np.ndarray, dispersion: float, shrink: float, sign: float,
    odds: np.ndarray, own: np.ndarray,
) -> bool:  # fmt: skip
    """Add or withdraw a cell's votes, if it has any, in the blocks' half log-odds and in any beliefs in `own`."""
    voted = False
    slopes = np.zeros(len(copies) + 1)  # the last is for blocks in no bin
    for t in range(len(copies)):
        if t and copies[t, 0] == copies[t - 1, 0] and copies[t, 1] == copies[t - 1, 1]:
            slopes[t] = slopes[t - 1]
        elif copies[t, 0] != copies[t, 1]:
            imbalance = shrink * (copies[t, 1] - float(copies[t, 0])) / (copies[t, 1] + float(copies[t, 0]))
            slopes[t] = sign * np.arctanh(min(max(imbalance, -STRONGEST_VOTE), STRONGEST_VOTE))
            voted = True
    if not voted:
        return False
    for entry in range(Index(entries.starts[cell]), Index(entries.ends[cell])):
        k = Index(entries.block[entry] - entries.first_block)
        slope = slopes[max(entries.bin[k], -1)]
        if slope:
            a, b = float(entries.a[entry]), float(entries.b[entry])
            odds[k] += slope * (b - a) / (1 + dispersion * (a + b - 1))
            if len(own):
                own[k] = belief(odds[k])
    return True


@kernel
def _sweep(
    entries: Entries, ratio: np.ndarray, copies: np.ndarray, rows: Rows, genome: Genome, call: bool, shrink: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    cells, bins = ratio.shape
    confidence = np.zeros((cells, bins), np.uint8)
    signed, information = np.zeros((cells, bins), np.float32), np.zeros((cells, bins), np.float32)
    odds, own = np.zeros(len(entries.bin)), np.zeros(len(entries.bin))
    smooth, scratch = np.zeros(len(odds)), np.zeros(len(odds))
    for cell in range(cells):
        if rows.active[cell]:
            _vote(entries, cell, copies[cell], rows.dispersion[cell], shrink, 1.0, odds, own[:0])
    for each in range(len(odds)):
        own[each] = belief(odds[each])
    data, sums = np.zeros((hmm.MEASURES, bins)), np.zeros((7, bins))
    stale = True
    for cell in range(cells):
        if not rows.active[cell]:
            continue
        voted = _vote(entries, cell, copies[cell], rows.dispersion[cell], shrink, -1.0, odds, own)
        if voted or stale:
            smooth_beliefs(own, entries.continuity, smooth, scratch)
        sums[:] = 0
        for entry in range(Index(entries.starts[cell]), Index(entries.ends[cell])):
            k = Index(entries.block[entry] - entries.first_block)
            if entries.bin[k] >= 0:
                at = Index(entries.bin[k])
                a, b = float(entries.a[entry]), float(entries.b[entry])
                reads = a + b
                add_block(sums, at, b - a, reads, reads * (1 + rows.block_dispersion[cell] * (reads - 1)))
                sums[4, at] += smooth[k] * (b - a)
                sums[5, at] += smooth[k] * smooth[k] * reads
                sums[6, at] += reads
        for t in range(bins):
            signed[cell, t], information[cell, t] = sums[4, t], sums[5, t]
            kept = temper(sums[5, t], rows.dispersion[cell])
            data[hmm.SIGNED, t], data[hmm.INFORMATION, t] = kept * sums[4, t], kept * sums[5, t]
            describe_unsigned(data, sums, t, 1 - sums[5, t] / max(sums[6, t], 1))  # what the phase left unused
        if call:
            describe_depth(data, ratio[cell], rows, cell, genome)
            call_row(data, rows, cell, genome, copies[cell], confidence[cell])
        stale = _vote(entries, cell, copies[cell], rows.dispersion[cell], shrink, 1.0, odds, own)
    smooth_beliefs(own, entries.continuity, smooth, scratch)
    return copies, confidence, signed, information, smooth


@helper
def call_row(
    data: np.ndarray, rows: Rows, row: int, genome: Genome, copies: np.ndarray, confidence: np.ndarray
) -> None:
    shared = genome.prior
    prior = hmm.Prior(rows.leave[row], shared.end, rows.per_copy[row], shared.depth_free)
    profile, breaks = genome.profiles[rows.profile[row]], genome.breaks[rows.profile[row]]
    hmm.call_chromosome(data, profile, breaks, genome.kept, genome.splits, prior, copies, confidence)


@kernel
def _entries_from(offsets: np.ndarray, block: np.ndarray, low: int) -> np.ndarray:
    """(cell,) its first entry of a block from `low` on."""
    found = offsets[:-1].copy()
    for cell in range(len(found)):
        found[cell] += np.searchsorted(block[offsets[cell] : offsets[cell + 1]], low)
    return found


def chromosomes(bins: Bins, germline: np.ndarray, has_alleles: bool) -> list[tuple[int, slice, int]]:
    """Index, bins and `splits` of each chromosome that has bins."""
    spans = enumerate(zip(bins.edges[:-1], bins.edges[1:], strict=True))
    return [
        (index, slice(low, high), 1 if not germline[low, 1] else 2 if has_alleles else 0)
        for index, (low, high) in spans
        if high > low
    ]


def _run(task: tuple[Entries, np.ndarray, np.ndarray, Rows, Genome, bool]) -> tuple[np.ndarray, ...]:
    kept = task[4].kept
    return _sweep(*task, (kept * hmm.KEPT).sum() / len(kept))


def sweep(
    state: Swept, blocks: Blocks | None, ratio: np.ndarray, bins: Bins, germline: np.ndarray,
    rows: Rows, genome: Genome, work: Work, stage: str, call: bool = True,
) -> None:  # fmt: skip
    """Phase and call every active cell once. Without `call`, only measure each cell against the others' phase."""
    parts = chromosomes(bins, germline, blocks is not None)

    def own_blocks(index: int) -> slice:
        return slice(0, 0) if blocks is None else slice(*blocks.alleles.blocks.edges[index : index + 2])

    def task(index: int, own: slice, splits: int) -> tuple[Entries, np.ndarray, np.ndarray, Rows, Genome, bool]:
        if blocks is None:
            places, reads = np.zeros(0, np.int32), np.zeros(0, np.uint16)
            none = np.zeros(len(ratio), np.int64)
            entries = Entries(none, none, 0, places, reads, reads, places, np.zeros(0))
        else:
            alleles, span = blocks.alleles, own_blocks(index)
            starts, ends = (_entries_from(alleles.offsets, alleles.block, at) for at in (span.start, span.stop))
            placed = (blocks.bin[span] - own.start).astype(np.int32), blocks.continuity[span]
            entries = Entries(starts, ends, int(span.start), alleles.block, alleles.a, alleles.b, *placed)
            entries = entries if work.cluster is None else entries.packed()
        return entries, ratio[:, own].copy(), state.copies[:, own].copy(), rows, genome.part(own, splits), call

    outcomes = work.map(_run, (task(*part) for part in parts), stage, len(parts))
    for (index, own, _), (*matrices, beliefs) in zip(parts, outcomes, strict=True):
        state.copies[:, own], state.confidence[:, own], state.signed[:, own], state.information[:, own] = matrices
        state.flipped[own_blocks(index)] = beliefs < -1e-6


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


@kernel
def pooled_unsigned(
    offsets: np.ndarray, block: np.ndarray, a: np.ndarray, b: np.ndarray, bin_of: np.ndarray, bins: int,
    members: np.ndarray, dispersion: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(4, bin) sums of the phase-free estimate, for some cells taken as one. It cannot turn noise into imbalance."""
    pooled = np.zeros((len(bin_of), 3))
    for cell in members:
        for entry in range(Index(offsets[cell]), Index(offsets[cell + 1])):
            reads = float(a[entry]) + b[entry]
            pooled[block[entry], 0] += float(b[entry]) - a[entry]
            pooled[block[entry], 1] += reads
            pooled[block[entry], 2] += reads * (1 + dispersion[cell] * (reads - 1))
    sums = np.zeros((4, bins))
    for k in range(len(bin_of)):
        if bin_of[k] >= 0 and pooled[k, 1] > 0:
            add_block(sums, bin_of[k], pooled[k, 0], pooled[k, 1], pooled[k, 2])
    return sums


@kernel
def own_unsigned(
    offsets: np.ndarray, block: np.ndarray, a: np.ndarray, b: np.ndarray, bin_of: np.ndarray, bins: int,
    cells: np.ndarray, dispersion: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(cell, 4, bin): as `pooled_unsigned`, for each cell alone."""
    sums = np.zeros((len(cells), 4, bins))
    for row, cell in enumerate(cells):
        own = sums[row]
        for entry in range(Index(offsets[cell]), Index(offsets[cell + 1])):
            reads, at = float(a[entry]) + b[entry], bin_of[Index(block[entry])]
            if at >= 0 and reads > 1:  # one read says nothing without a phase
                add_block(
                    own, Index(at), float(b[entry]) - a[entry], reads, reads * (1 + dispersion[cell] * (reads - 1))
                )
    return sums
