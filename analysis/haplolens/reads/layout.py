"""Where counting looks: chromosomes, bins, excluded stretches, and sites grouped into blocks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from haplolens.core import limits
from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank, genome_position, is_host, split_position
from haplolens.reads.model import UNPHASED, Region, Sites
from haplolens.reads.zygosity import PROBED_SNPS

Stretch = tuple[str, int, int]

# Fine enough for any analysis of single cells, while 10,000 cells of a human genome still fit in 0.5 GB.
FINE_BIN_SIZES = (250_000, 50_000, 10_000, 1_000)
FEWEST_FINE_BINS = 500
BEYOND_ANY_CONTIG = 2**31 - 1
_CHROMOSOME = re.compile(r"\d+[A-Z]?|[XYZW]|[IVX]+")
_EXTRA = re.compile(r"MT|EBV|HS37D5|(GL|KI|JH|KN)\d{6}.*|HLA.*|UN.*|.*_(RANDOM|ALT|DECOY|FIX|HAP\d*)")
_SCAFFOLD_SHARE = 0.02  # of the longest contig; the shortest human chromosome has 0.19, the longest scaffold 0.002


def choose_chromosomes(contigs: Mapping[str, int], asked: str | None) -> dict[str, int]:
    """The lengths of the contigs to count, in genome order."""
    by_key = {chromosome_key(name): name for name in reversed(list(contigs))}
    if twins := [name for name in contigs if contigs[name] != contigs[by_key[chromosome_key(name)]]]:
        problem = (
            f"The contigs {twins[0]} and {by_key[chromosome_key(twins[0])]} seem to be one chromosome of two species"
        )
        raise InputError(problem, remedy="Mark the host's contigs, as in mm10_chr1, with `samtools reheader`.")
    if asked:
        keys = {chromosome_key(name): name for name in asked.split(",") if name.strip()}
        if absent := [name for key, name in keys.items() if key not in by_key]:
            raise InputError(f"The reads have no contig {listing(absent)}", remedy=f"They have {listing(contigs)}.")
        chosen = list(keys)
    else:
        shortest = _SCAFFOLD_SHARE * max(contigs.values())
        chosen = [
            key
            for key, name in by_key.items()
            if _CHROMOSOME.fullmatch(key) or (contigs[name] >= shortest and not _EXTRA.fullmatch(key))
        ]
    return {by_key[key]: contigs[by_key[key]] for key in sorted(chosen or by_key, key=chromosome_rank)}


def tumour_genome(lengths: Mapping[str, int]) -> int:
    """The bases that are not a host's."""
    return sum(length for name, length in lengths.items() if not is_host(name)) or sum(lengths.values())


def _packed(bins: Bins, stretches: Sequence[Stretch]) -> np.ndarray:
    """(stretch, 2) genome positions of the stretches that lie on these chromosomes."""
    chromosome = bins.index_of([name for name, _, _ in stretches])
    spans = np.array([span for _, *span in stretches], np.int64).reshape(-1, 2).clip(0, BEYOND_ANY_CONTIG)
    return genome_position(chromosome[:, None], spans)[chromosome >= 0]


def _cut(bins: Bins, places: np.ndarray) -> Bins:
    """Bins that tile chromosomes, cut again at genome positions."""
    inside = places[bins.locate(*split_position(places)) >= 0]
    chromosome, start = split_position(np.union1d(genome_position(bins.chromosome, bins.start), inside))
    end = bins.end[bins.locate(chromosome, start)]
    end[:-1] = np.where(chromosome[1:] == chromosome[:-1], start[1:], end[:-1])
    return Bins(bins.names, chromosome, start, end)


@dataclass(frozen=True, eq=False)
class Layout:
    bins: Bins
    intervals: Bins  # the bins, cut at the edges of what is excluded
    interval_bin: np.ndarray  # (interval,) -1 where excluded
    sites: Sites  # at genome positions, grouped by block; groups from len(blocks) on are somatic SNVs
    blocks: Bins

    @classmethod
    def tile(
        cls, lengths: Mapping[str, int], size: int | None, excluded: Sequence[Stretch], cuts: Sequence[Stretch] = ()
    ) -> Layout:
        """Bins of one size, also cut at both ends of `cuts`; no sites yet."""
        genome = tumour_genome(lengths)
        size = size or next((s for s in FINE_BIN_SIZES if genome >= s * FEWEST_FINE_BINS), FINE_BIN_SIZES[-1])
        if genome / size > limits.MAX_BINS:
            problem = f"Bins of {size:,} bp number {genome // size:,}, above the limit of {limits.MAX_BINS:,}"
            raise InputError(problem, remedy="Raise --bin-size, or name some --chromosomes.")
        bins = Bins.tile(list(lengths), list(lengths.values()), size)
        bins = _cut(bins, _packed(bins, cuts).ravel())
        spans = _packed(bins, excluded)
        intervals = _cut(bins, spans.ravel())
        starts = genome_position(intervals.chromosome, intervals.start)
        opened, closed = (np.searchsorted(np.sort(edge), starts, side="right") for edge in spans.T)
        interval_bin = np.where(opened > closed, -1, bins.locate(intervals.chromosome, intervals.start))
        return cls(bins, intervals, interval_bin, Sites.joined([]), bins.take(np.empty(0, np.int64)))

    @property
    def included_share(self) -> np.ndarray:
        """(bin,) the share that is not excluded."""
        included = self.interval_bin >= 0
        return (
            np.bincount(self.interval_bin[included], self.intervals.width[included], len(self.bins)) / self.bins.width
        )

    def place(self, by_chromosome: Iterable[tuple[str, Sites]]) -> Sites:
        """The sites that are counted, at genome positions. Of repeats one is kept, and a phased one if there is any."""
        parts = []
        for name, sites in by_chromosome:
            if (chromosome := self.bins.index_of([name])[0]) >= 0:
                parts.append(replace(sites, position=genome_position(chromosome, sites.position)))
        sites = Sites.joined(parts)
        sites = sites[np.argsort(sites.group == UNPHASED, kind="stable")]
        interval = self.intervals.locate(*split_position(sites.position))
        _, first = np.unique(sites.position << 4 | sites.base_a | sites.base_b, return_index=True)
        return sites[first[(interval[first] >= 0) & (self.interval_bin[interval[first]] >= 0)]]

    def with_sites(self, snps: Sites, block_size: int, snvs: Sites | None = None) -> Layout:
        """Group placed SNPs into blocks, each within one bin, one window of `block_size` and one phase set."""
        chromosome, position = split_position(snps.position)
        in_bin = self.bins.locate(chromosome, position)
        window = np.cumsum((np.diff(in_bin, prepend=-1) != 0) | (np.diff(position // block_size, prepend=-1) != 0))
        phase_set = np.where(snps.group == UNPHASED, snps.group.max(initial=0) + 1 + np.arange(len(snps)), snps.group)
        _, first, block = np.unique(window << 32 | phase_set, return_index=True, return_inverse=True)
        block, first = np.argsort(np.argsort(first))[block], np.sort(first)
        end = np.zeros(len(first), np.int64)
        np.maximum.at(end, block, position + 1)
        parts = [replace(snps, group=block)]
        if snvs is not None:
            parts.append(replace(snvs, group=len(first) + np.arange(len(snvs))))
        blocks = Bins(self.bins.names, chromosome[first], position[first], end)
        return replace(self, sites=Sites.joined(parts), blocks=blocks)

    def region(self, first_bin: int, end_bin: int, contig: int, offset: int) -> Region:
        """Consecutive bins of one chromosome, which is number `contig` in some file's header."""
        chromosome = self.bins.chromosome[first_bin]
        start = int(self.bins.start[first_bin])
        end = int(self.bins.end[end_bin - 1])
        origin = int(genome_position(chromosome, np.array(0)))
        span = slice(*self.intervals.edges[chromosome : chromosome + 2])
        span = slice(*(span.start + np.searchsorted(self.intervals.start[span], [start, end])))
        numbers = np.arange(*np.searchsorted(self.sites.position, [origin + start, origin + end]))
        sites = self.sites[numbers]
        is_probe = (numbers % max(len(self.sites) // PROBED_SNPS, 1) == 0) & (sites.group < len(self.blocks))
        return Region(
            contig=contig,
            start=start,
            end=BEYOND_ANY_CONTIG if end_bin == self.bins.edges[chromosome + 1] else end,
            edges=np.append(self.intervals.start[span], end),
            bins=self.interval_bin[span],
            sites=replace(sites, position=sites.position - origin),
            offset=offset,
            probe=np.where(is_probe, numbers, -1),
        )
