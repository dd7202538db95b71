"""Loading the variants and the reference, and checking them against the reads before the long work starts."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from haplolens.core.advice import block_size_for
from haplolens.core.errors import InputError, listing
from haplolens.core.genome import chromosome_key, genome_position
from haplolens.core.work import Work
from haplolens.reads import checks
from haplolens.reads.formats.alignments import Alignments
from haplolens.reads.formats.fasta import open_fasta, pieces_of, read_bases, strong_and_weak
from haplolens.reads.formats.inputs import binary_kind, read_snv_table
from haplolens.reads.formats.vcf import read_variants
from haplolens.reads.layout import Layout, tumour_genome
from haplolens.reads.model import BASE_CODES, UNPHASED, Sites
from haplolens.reads.tasks import Library

SAMPLED_FILES = 20
SHORTEST_BLOCK = 5_000  # shorter blocks would often part the two reads of a fragment, which would then vote twice
# Whole genomes have a heterozygous SNP every 1.5 to 2 kb, and exomes about one every 100 kb.
SPARSE_SNP_SPACING = 25_000


def load_snps(
    paths: Sequence[Path], reads: Alignments, layout: Layout, sample: str, likely: tuple[str, ...], work: Work
) -> tuple[Sites, list[str]]:
    """The heterozygous SNPs to count, and notes on them."""
    if not paths:
        note = "There is no VCF, so the result is total copy number only. --panel and --genetic-map would make one."
        return Sites.joined([]), [note]
    lengths = {name: reads.contigs[name] for name in layout.bins.names}
    tally: Counter[str] = Counter()
    parts: list[tuple[str, Sites]] = []
    notes: list[str] = []
    read = work.local().map(lambda path: read_variants(path, sample, likely), paths, "Reading the VCF")
    for number, variants in enumerate(read):
        checks.check_lengths(lengths, reads.path, variants.contig_lengths, variants.path)
        checks.check_sites(reads.contigs, variants.sites, variants.path)
        if variants.samples > 1 and not sample and not notes:
            notes.append(f"Of the VCF's {variants.samples:,} samples, {variants.sample} is used; see --vcf-sample.")
        tally.update(variants.tally)
        # Phase holds within one file, and not from one to another.
        parts += [
            (
                name,
                replace(
                    found_sites,
                    group=np.where(found_sites.group == UNPHASED, UNPHASED, found_sites.group * len(paths) + number),
                ),
            )
            for name, found_sites in variants.sites.items()
        ]
    snps = layout.place(parts)
    unphased = np.count_nonzero(snps.group == UNPHASED)
    tally["repeated, excluded or on other contigs"] = tally.pop("phased", 0) + tally.pop("unphased", 0) - len(snps)
    skipped = ", ".join(f"{count:,} {reason}" for reason, count in tally.items() if count) or "none"
    summary = f"{len(snps) - unphased:,} phased and {unphased:,} unphased heterozygous SNPs; skipped: {skipped}"
    work.report(f"VCF: {summary}", 1, 1)
    notes.append(f"{listing(path.name for path in paths)}: {summary}.")
    if not len(snps):
        notes.append("The VCF has no usable heterozygous SNP, so the result is total copy number only.")
    elif 2 * unphased > len(snps):
        notes.append(
            "Warning: most SNPs are unphased, so each is a block of its own. A single cell then rarely has two reads "
            "in a block: allelic imbalance shows only in large clones, and events of a few cells are lost. "
            "Phase the VCF against a reference panel if you can."
        )
    elif len(snps) * SPARSE_SNP_SPACING < tumour_genome(lengths):
        notes.append(
            "SNPs are sparse, as from an exome or a few chromosomes; where there are none, only totals are measured."
        )
    return snps, notes


def advised_block_size(libraries: Sequence[Library], snp_count: int, genome: int) -> int:
    """From the reads that the indices list, since blocks must be fixed before the pass."""
    some = libraries[:: math.ceil(len(libraries) / SAMPLED_FILES)]
    bases = sum(library.alignments.mapped_bases() for library in some) * len(libraries) / len(some)
    return max(block_size_for(bases / genome * snp_count / genome), SHORTEST_BLOCK)


def load_snvs(path: Path, reads: Alignments, layout: Layout) -> Sites:
    """Somatic SNVs, from a VCF or a table."""
    if binary_kind(path) == "variants":
        variants = read_variants(path, somatic=True)
        lengths = {name: reads.contigs[name] for name in layout.bins.names}
        checks.check_lengths(lengths, reads.path, variants.contig_lengths, path)
        sites = variants.sites
    else:
        sites = read_snv_table(path)
    checks.check_sites(reads.contigs, sites, path)
    snvs = layout.place(sites.items())
    if not len(snvs):
        raise InputError("it has no single-base change on the counted chromosomes", file=path, remedy="Check the file.")
    return snvs


def base_composition(
    path: Path, reads: Alignments, layout: Layout, snps: Sites, vcfs: Sequence[Path], scratch: Path, work: Work
) -> tuple[np.ndarray, np.ndarray]:
    """(bin,) the share of G and C among known bases, and the share of the bin that is known and not excluded."""
    intervals = layout.intervals
    with open_fasta(path, scratch) as fasta:
        lengths = dict(zip(fasta.references, fasta.lengths, strict=True))
    checks.check_lengths({name: reads.contigs[name] for name in intervals.names}, reads.path, lengths, path, True)
    spelt = {chromosome_key(name): name for name in lengths}
    codes = np.zeros(256, np.uint8)
    codes[[ord(letter) for letter in BASE_CODES]] = list(BASE_CODES.values())

    def measure(piece: np.ndarray) -> tuple[np.ndarray, int, int]:
        """Strong and weak bases (interval, 2), and how many SNPs have the reference's base, of how many."""
        chromosome = intervals.chromosome[piece[0]]
        start = intervals.start[piece[0]]
        end = intervals.end[piece[-1]]
        if (contig := spelt.get(chromosome_key(intervals.names[chromosome]))) is None:
            return np.zeros((len(piece), 2)), 0, 0
        bases = read_bases(path, scratch, contig, start, end)
        origin = int(genome_position(chromosome, start))
        sites = snps.between(origin, origin + len(bases))
        agreeing = np.count_nonzero(codes[bases[sites.position - origin]] & (sites.base_a | sites.base_b))
        counts = strong_and_weak(bases, intervals.start[piece] - start, intervals.end[piece] - start)
        return counts, int(agreeing), len(sites)

    counts, agreeing, compared = zip(*work.map(measure, pieces_of(intervals), "Reading the reference"), strict=True)
    if sum(compared) >= checks.FEWEST_BASES and sum(agreeing) < (1 - checks.MOST_OTHER_BASES) * sum(compared):
        problem = (
            f"this is of another genome build: at {1 - sum(agreeing) / sum(compared):.0%} of its SNPs "
            f"neither allele is the base in {path.name}"
        )
        raise InputError(problem, file=vcfs[0], remedy=checks.SAME_BUILD)
    included = layout.interval_bin >= 0
    strong, weak = (
        np.bincount(layout.interval_bin[included], n, len(layout.bins)) for n in np.concatenate(counts)[included].T
    )
    return strong / np.where(strong + weak > 0, strong + weak, np.nan), (strong + weak) / layout.bins.width
