"""Tables of allele counts: CHISEL's baf.tsv, and SIGNALS' haplotype tables in both shapes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from haplolens.cells.formats.bin_tables import CellKey, Numbering, by_category, cell_keys, stream
from haplolens.cells.formats.programs.snp_matrices import SnpCounts, phased_sites
from haplolens.core.compiling import kernel
from haplolens.core.counts import MAX_ALLELE_READS, Alleles, narrow_alleles
from haplolens.core.errors import InputError, listing
from haplolens.core.files import columns as formats
from haplolens.core.files.tables import Table
from haplolens.core.files.text import ends_abruptly
from haplolens.core.genome import Bins, genome_position, split_position
from haplolens.core.work import Work
from haplolens.reads.zygosity import PROBED_SNPS, warn_of_other_person

MAX_ROW_READS = 2**24  # two counts are summed side by side in one 64-bit integer
SNP_SPACING = 1_500  # between a person's heterozygous SNPs


@dataclass
class AlleleCollector:
    """Sums the rows of any number of tables into blocks, holding only the sums."""

    bins: Bins
    cell_count: int
    block_size: int
    notes: list[str] = field(default_factory=list)
    extents: dict[str, int] = field(default_factory=dict)  # the furthest position seen on each chromosome
    _blocks: Numbering = field(default_factory=Numbering)  # keyed by bin and label; SNPs' labels are window numbers
    _starts: dict[int, int] = field(default_factory=dict)
    _batches: list[tuple[np.ndarray, ...]] = field(default_factory=list)

    def read(self, table: Table, row_of: Callable[[CellKey], int], work: Work) -> None:
        """Add a table. `row_of` gives a cell's row in the depth matrix, or -1."""
        shapes = formats.LONG_HAPLOTYPE_COLUMNS, formats.WIDE_HAPLOTYPE_COLUMNS, formats.SNP_COLUMNS
        columns = next(shape for shape in shapes if table.has(*shape))
        rows = outside = used = 0
        known: dict[CellKey, int] = {}
        probes = []
        for frame in stream(table, columns, work):
            keys, codes = cell_keys(frame)
            known.update({key: row_of(key) for key in keys if key not in known})
            cell = np.array([known[key] for key in keys], np.int32)[codes]
            # Both formats count from 1; a haplotype table whose starts are round numbers counts from 0.
            position = frame["pos" if "pos" in frame else "start"].to_numpy()
            position = np.maximum(position - (1 if "pos" in frame else position % 1000 != 0), 0)
            for name, furthest in pd.Series(position).groupby(frame["chr"].array, observed=True).max().items():
                self.extents[str(name)] = max(self.extents.get(str(name), 0), int(furthest))
            chromosome = by_category(frame["chr"], self.bins.index_of)
            bin_ = self.bins.locate(chromosome, position)
            keep = (bin_ >= 0) & (cell >= 0)
            rows = rows + len(frame)
            outside = outside + int((bin_ < 0).sum())
            used = used + int(keep.sum())
            if keep.any():
                frame = frame if keep.all() else frame[keep]
                block = self._block_of(frame, bin_[keep], position[keep])
                a, b = _allele_reads(frame, table)
                self._add(cell[keep], block, a, b)
                if "pos" in frame:
                    probes.append(self._probed(bin_[keep], position[keep], a, b))
        strangers = {name for (_, name), row in known.items() if row < 0}
        if not used:
            what = (
                f"cells ({listing(sorted(strangers))})" if outside < rows else f"chromosomes ({listing(self.extents)})"
            )
            problem = f"none of its {what} or positions is in the depth table"
            remedy = "Give tables of the same sample, with the same cell names and genome build."
            raise InputError(problem, file=table.path, line=table.top_line, remedy=remedy)
        if strangers:
            self.notes.append(
                f"{len(strangers):,} cells of {table.path.name} have no depth and were left out: "
                f"{listing(sorted(strangers))}."
            )
        if outside:
            self.notes.append(f"{outside:,} of the {rows:,} rows of {table.path.name} lie in no bin and were left out.")
        if probes:
            self.notes += warn_of_other_person(np.concatenate(probes), table.path.name)
        if ends_abruptly(table.path):
            self.notes.append(f"{table.path.name} has no line end after its last row: check that it is complete.")

    def read_matrices(self, counts: SnpCounts, sample: str, row_of: Callable[[CellKey], int]) -> None:
        """Add the reads of the SNPs that a VCF has as heterozygous. A block ends where its phase set does."""
        sites, notes = phased_sites(counts, sample)
        self.extents |= sites.groupby("chr")["position"].max().to_dict()
        position = sites["position"].to_numpy()
        rows = np.array([row_of(("", name)) for name in counts.cells], np.int32)
        bin_ = self.bins.locate(by_category(sites["chr"].astype("category"), self.bins.index_of), position)
        if (rows < 0).all() or (bin_ < 0).all():
            what = f"cells ({listing(counts.cells)})" if (rows < 0).all() else f"chromosomes ({listing(self.extents)})"
            remedy = "Give files of the same sample, with the same cell names and genome build."
            raise InputError(f"none of its {what} is in the depth table", file=counts.path, remedy=remedy)
        sites = sites[bin_ >= 0]
        position = position[bin_ >= 0]
        bin_ = bin_[bin_ >= 0]
        labels = zip((position // self.block_size).tolist(), sites["group"].tolist(), strict=True)
        found = self._blocks.of(zip(bin_.tolist(), labels, strict=True))
        for block, start in pd.Series(position).groupby(found).min().items():
            self._starts[block] = min(self._starts.get(block, start), start)
        at = sites.index.get_indexer(counts.reads.row)
        cell = rows[counts.reads.col]
        matched = (at >= 0) & (cell >= 0)
        ref, alt = (part[matched].astype(np.int64) for part in (counts.reads.data.real, counts.reads.data.imag))
        swapped = sites["alt_is_a"].to_numpy()[at[matched]]
        a, b = np.where(swapped, alt, ref), np.where(swapped, ref, alt)
        self._add(cell[matched], found[at[matched]], a, b)
        probes = self._probed(bin_[at[matched]], position[at[matched]], a, b)
        self.notes += notes + warn_of_other_person(probes, listing(path.name for path in counts.genotypes))
        if (rows < 0).any():
            self.notes.append(f"{(rows < 0).sum():,} cells of {counts.path.name} have no depth and were left out.")

    def _probed(self, bin_: np.ndarray, position: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Rows of (place, reads of A, reads of B) at a sample of the SNPs, which is chosen by position alone."""
        step = max(int(self.bins.width.sum()) // (SNP_SPACING * PROBED_SNPS), 1)
        chosen = np.flatnonzero(position % step == 0)
        place = genome_position(self.bins.chromosome[bin_[chosen]], position[chosen])
        return np.column_stack([place, a[chosen], b[chosen]])

    def _block_of(self, frame: pd.DataFrame, bin_: np.ndarray, position: np.ndarray) -> np.ndarray:
        if "pos" in frame:
            local, keys = pd.factorize(genome_position(bin_, position // self.block_size))
            bins, labels = split_position(keys)
            return self._blocks.of(zip(bins.tolist(), labels.tolist(), strict=True))[local]
        local, keys = pd.factorize(genome_position(bin_, frame["hap_label"].cat.codes.to_numpy()))
        bins, labels = split_position(keys)
        found = self._blocks.of(zip(bins.tolist(), frame["hap_label"].cat.categories[labels], strict=True))
        for block, start in zip(found.tolist(), pd.Series(position).groupby(local).min(), strict=True):
            self._starts[block] = min(self._starts.get(block, start), start)
        return found[local]

    def _add(self, cell: np.ndarray, block: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        summed = coo_array(((a << 32) + b, (cell, block)), shape=(self.cell_count, len(self._blocks))).tocsr()
        reads = narrow_alleles(summed.data >> 32, summed.data & 0xFFFFFFFF)
        self._batches.append((summed.indptr.astype(np.int32), summed.indices.astype(np.int32), *reads))

    def finish(self) -> Alleles:
        """The sums. Each batch is let go as it is merged, so that memory is not needed twice."""
        blocks, rank = self._ordered_blocks()
        sizes = sum((np.diff(batch[0]).astype(np.int64) for batch in self._batches), np.zeros(self.cell_count, int))
        offsets = np.r_[0, np.cumsum(sizes)]
        block, a, b = (np.empty(offsets[-1], kind) for kind in (np.int32, np.uint16, np.uint16))
        cursor = offsets[:-1].copy()
        self._batches.reverse()
        while self._batches:
            _scatter(*self._batches.pop(), rank, cursor, block, a, b)
        size = _merge_repeats(offsets, block, a, b)
        labels = [label.encode() if isinstance(label, str) else b"" for _, label in self._blocks.index]
        named = np.array(labels)[np.argsort(rank)] if any(labels) else None
        return Alleles(blocks=blocks, offsets=offsets, block=block[:size], a=a[:size], b=b[:size], labels=named)

    def _ordered_blocks(self) -> tuple[Bins, np.ndarray]:
        keys = list(self._blocks.index)
        bin_ = np.array([key[0] for key in keys])
        window = np.array([label if isinstance(label, int) else -1 for _, label in keys])
        labelled = np.array([self._starts.get(i, 0) for i in range(len(keys))])
        start = np.maximum(np.where(window < 0, labelled, window * self.block_size), self.bins.start[bin_])

        def place(block: int) -> tuple[int, int, int, str]:
            """Labels are ordered by length first, so that 10 follows 9."""
            label = str(keys[block][1])
            return keys[block][0], start[block], len(label), label

        order = np.array(sorted(range(len(keys)), key=place))
        bin_, window, start = bin_[order], window[order], start[order]
        end = np.minimum(
            np.where(window < 0, start + self.block_size, (window + 1) * self.block_size), self.bins.end[bin_]
        )
        return Bins(self.bins.names, self.bins.chromosome[bin_], start, end), np.argsort(order).astype(np.int32)


def _allele_reads(frame: pd.DataFrame, table: Table) -> tuple[np.ndarray, np.ndarray]:
    if "allele_id" in frame:
        if frame["allele_id"].max() > 1:
            line = int(frame["allele_id"].idxmax())
            raise InputError("allele_id is neither 0 nor 1", file=table.path, line=line, remedy="Correct the value.")
        a = frame["readcount"] * (1 - frame["allele_id"])
        b = frame["readcount"] * frame["allele_id"]
    else:
        a, b = (frame["a_count"], frame["b_count"]) if "pos" in frame else (frame["allele0"], frame["allele1"])
    for reads in (a, b):
        if reads.max() > MAX_ROW_READS:
            remedy = "Check that the columns are the expected ones."
            raise InputError(
                "this is too large for an allele count", file=table.path, line=int(reads.idxmax()), remedy=remedy
            )
    return a.to_numpy(), b.to_numpy()


@kernel
def _scatter(
    batch_offsets: np.ndarray,
    batch_block: np.ndarray,
    batch_a: np.ndarray,
    batch_b: np.ndarray,
    rank: np.ndarray,
    cursor: np.ndarray,
    block: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
) -> None:
    for cell in range(len(cursor)):
        for entry in range(batch_offsets[cell], batch_offsets[cell + 1]):
            at = cursor[cell]
            block[at], a[at], b[at] = rank[batch_block[entry]], batch_a[entry], batch_b[entry]
            cursor[cell] += 1


@kernel
def _merge_repeats(offsets: np.ndarray, block: np.ndarray, a: np.ndarray, b: np.ndarray) -> int:
    """Sort each cell's entries by block, sum the repeats and drop the empty, in place. Returns how many are left."""
    size = block.max() + 1 if len(block) else 0
    sum_a, sum_b = np.zeros(size, np.int64), np.zeros(size, np.int64)
    written, low = 0, 0
    for cell in range(len(offsets) - 1):
        for entry in range(low, offsets[cell + 1]):
            sum_a[block[entry]] += a[entry]
            sum_b[block[entry]] += b[entry]
        for index in range(size):
            if sum_a[index] + sum_b[index]:
                shrink = MAX_ALLELE_READS / max(sum_a[index], sum_b[index], MAX_ALLELE_READS)
                block[written], a[written], b[written] = (
                    index,
                    round(sum_a[index] * shrink),
                    round(sum_b[index] * shrink),
                )
                sum_a[index] = sum_b[index] = 0
                written += 1
        low, offsets[cell + 1] = offsets[cell + 1], written
    return written
