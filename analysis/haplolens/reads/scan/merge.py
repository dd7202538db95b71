"""From the tallies of all tasks to matrices. Tallies are visited twice, one at a time, and never held together."""

from collections.abc import Iterable, Sequence

import numpy as np

from haplolens.core.compiling import kernel
from haplolens.core.counts import Alleles, narrow_alleles
from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins
from haplolens.reads.model import Fate, Tally
from haplolens.reads.scan.barcodes import BarcodeTable, propose_cut


class Census:
    """The first visit: the barcodes of one file and how much each holds."""

    def __init__(self) -> None:
        self.barcodes = BarcodeTable()
        self.fates = np.zeros(len(Fate), np.int64)
        self._totals = np.zeros((0, 2), np.int64)

    def add(self, tally: Tally) -> None:
        numbers = self.barcodes.number_packed(tally.text, tally.text_ends)
        if len(self._totals) < self.barcodes.count:
            self._totals = np.concatenate([self._totals, np.zeros((self.barcodes.count, 2), np.int64)])
        self._totals[numbers, 0] += np.bincount(tally.depth[:, 0], tally.depth[:, 2], len(numbers)).astype(np.int64)
        self._totals[numbers, 1] += np.bincount(tally.votes[:, 0], minlength=len(numbers))
        self.fates += tally.fates

    @property
    def reads(self) -> np.ndarray:
        """(barcode,)"""
        return self._totals[: self.barcodes.count, 0]

    @property
    def vote_entries(self) -> np.ndarray:
        """(barcode,)"""
        return self._totals[: self.barcodes.count, 1]

    def choose(self, min_reads: int | None, listed: Sequence[str] | None, droplets: bool) -> tuple[np.ndarray, int]:
        """The numbers of the barcodes that are cells, and the cut. Only `droplets` are searched for a knee."""
        candidates = np.arange(self.barcodes.count)
        if listed is not None:
            known = BarcodeTable()
            listed_count = known.number_names(list(listed)).max() + 1
            candidates = candidates[known.number_packed(self.barcodes.text, self.barcodes.text_ends) < listed_count]
        if min_reads is None:
            min_reads = propose_cut(self.reads) if droplets and listed is None else 1
        return candidates[self.reads[candidates] >= min_reads], min_reads


def no_barcode_passes(reads: np.ndarray, min_reads: int) -> InputError:
    """`reads` is per barcode."""
    top = np.sort(reads)[::-1]
    cut = propose_cut(reads)
    cut = cut if cut > 1 else max(1, int(np.median(reads)) // 2)
    problem = f"None of the {len(reads):,} barcodes has {min_reads:,} reads; the fullest have {listing(top[:3])}"
    return InputError(problem, remedy=f"--min-reads {cut} would keep {np.count_nonzero(reads >= cut):,}.")


def gather(
    tallies: Iterable[tuple[Tally, np.ndarray]], bin_count: int, blocks: Bins, vote_entries: np.ndarray
) -> tuple[np.ndarray, Alleles, np.ndarray]:
    """The second visit. Each tally comes with the cell of each of its barcodes, or -1; `vote_entries` is per cell.

    Returns depth (cell, bin), the alleles, and rows of (cell, SNV, reference fragments, alternative fragments).
    """
    cell_count = len(vote_entries)
    depth = np.zeros((cell_count, bin_count), np.int32)
    starts = np.cumsum(vote_entries) - vote_entries
    ends = starts.copy()
    block, a, b = (np.empty(vote_entries.sum(), kind) for kind in (np.int32, np.uint16, np.uint16))
    snvs = [np.empty((0, 4), np.int64)]
    for tally, cell_of in tallies:
        _add_depth(tally.depth, cell_of, depth)
        cell = cell_of[tally.votes[:, 0]]
        somatic = tally.votes[:, 1] >= len(blocks)
        wanted = (cell >= 0) & somatic
        snvs.append(np.column_stack([cell[wanted], tally.votes[wanted, 1:] - [len(blocks), 0, 0]]))
        wanted = (cell >= 0) & ~somatic
        places, votes = _take_places(cell[wanted], ends), tally.votes[wanted]
        block[places] = votes[:, 1]
        a[places], b[places] = narrow_alleles(votes[:, 2], votes[:, 3])

    # Close the gaps that SNVs left, and sum a block that came twice for a cell with several files or read groups.
    offsets = np.zeros(cell_count + 1, np.int64)
    for index in range(cell_count):
        span = slice(starts[index], ends[index])
        distinct, cell_a, cell_b = block[span], a[span], b[span]
        if (distinct[1:] <= distinct[:-1]).any():
            distinct, which = np.unique(distinct, return_inverse=True)
            cell_a, cell_b = narrow_alleles(np.bincount(which, cell_a), np.bincount(which, cell_b))
        offsets[index + 1] = offsets[index] + len(distinct)
        span = slice(offsets[index], offsets[index + 1])
        block[span], a[span], b[span] = distinct, cell_a, cell_b
    return depth, Alleles(blocks, offsets, *(values[: offsets[-1]] for values in (block, a, b))), np.concatenate(snvs)


@kernel
def _add_depth(entries: np.ndarray, cell_of: np.ndarray, depth: np.ndarray) -> None:
    for entry in range(len(entries)):
        if cell_of[entries[entry, 0]] >= 0:
            depth[cell_of[entries[entry, 0]], entries[entry, 1]] += entries[entry, 2]


@kernel
def _take_places(cell: np.ndarray, next_place: np.ndarray) -> np.ndarray:
    places = np.empty(len(cell), np.int64)
    for entry in range(len(cell)):
        places[entry] = next_place[cell[entry]]
        next_place[cell[entry]] += 1
    return places
