"""Barcoded read pairs from a small tumour whose truth is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.files.writing import explained, write_table
from haplolens.core.genome import Bins
from haplolens.core.work import Work
from haplolens.reads.formats.simulated import write_bam, write_fasta, write_vcf
from haplolens.reads.model import SimulatedReads

SEGMENTS_PER_CHROMOSOME = 2
CLONE_NAMES = ("normal", "clone1", "clone2")
# (clone, segment) copies of haplotypes A and B, repeated along the genome. The last segment is a mirrored loss.
_PROFILES = np.array(
    [
        [(1, 1), (1, 1), (1, 1), (1, 1), (1, 1), (1, 1), (1, 1), (1, 1)],
        [(1, 1), (2, 1), (1, 0), (1, 0), (1, 1), (1, 1), (2, 0), (0, 1)],
        [(1, 1), (2, 1), (1, 0), (1, 0), (1, 3), (1, 2), (2, 0), (1, 0)],
    ]
)
BASE_ERROR, DUPLICATE_SHARE, MULTIMAPPED_SHARE, EMPTY_DROPLET_SHARE = 0.002, 0.04, 0.03, 0.1
_QUALITIES, _QUALITY_SHARES = np.array([37, 25, 11], np.uint8), np.array([236, 12, 8])  # as a NovaSeq bins them
PAIRS_PER_DROPLET = 3
_PAIRS_PER_PIECE = 100_000


@dataclass(frozen=True, eq=False)
class Tumour:
    segments: Bins
    reference: list[np.ndarray]  # per chromosome, (base,) 0 to 3 for ACGT
    snp_positions: list[np.ndarray]  # per chromosome
    snp_on_a: list[np.ndarray]  # whether haplotype A carries the alternative, which is the next base
    barcodes: np.ndarray  # (barcode, 18) ASCII: the cells, then the empty droplets
    clone: np.ndarray  # (cell,) index into CLONE_NAMES
    copies: np.ndarray  # (clone, segment, haplotype)


def simulate_tumour(
    rng: np.random.Generator, cells: int, chromosomes: int, length: int, snp_spacing: int, empty_droplets: int
) -> Tumour:
    names = [f"chr{number + 1}" for number in range(chromosomes)]
    segments = Bins.tile(names, [length] * chromosomes, math.ceil(length / SEGMENTS_PER_CHROMOSOME))
    positions = [np.sort(rng.choice(length, length // snp_spacing, replace=False)) for _ in names]
    reference = [rng.integers(0, 4, length, np.uint8) for _ in names]
    on_a = [rng.random(len(places)) < 0.5 for places in positions]
    numbers = rng.choice(4**16, cells + empty_droplets, replace=False)
    barcodes = np.frombuffer(b"ACGT", np.uint8)[numbers[:, None] >> 2 * np.arange(16) & 3]
    return Tumour(
        segments=segments,
        reference=reference,
        snp_positions=positions,
        snp_on_a=on_a,
        barcodes=np.column_stack([barcodes, np.tile(np.frombuffer(b"-1", np.uint8), (len(barcodes), 1))]),
        clone=np.arange(cells) % len(CLONE_NAMES),
        copies=_PROFILES[:, np.arange(len(segments)) % _PROFILES.shape[1]],
    )


def simulate_reads(rng: np.random.Generator, tumour: Tumour, reads: int, read_length: int) -> Iterator[SimulatedReads]:
    """Reads in coordinate order, a piece at a time. The mates of the shortest fragments overlap."""
    segments, cell_count = tumour.segments, len(tumour.clone)
    weight = tumour.copies[tumour.clone] / tumour.copies.sum(axis=(1, 2))[tumour.clone, None, None]
    # Enough reads go to the empty droplets for nearly all of them to be seen.
    empty_share = np.clip(
        PAIRS_PER_DROPLET * (len(tumour.barcodes) - cell_count) / (reads / 2), EMPTY_DROPLET_SHARE, 0.5
    )
    pairs_made = 0
    for segment in range(len(segments)):
        chromosome = int(segments.chromosome[segment])
        if segment == segments.edges[chromosome]:
            haplotypes = np.stack([tumour.reference[chromosome]] * 2)
            haplotypes[1 - tumour.snp_on_a[chromosome], tumour.snp_positions[chromosome]] += 1
            windows = np.lib.stride_tricks.sliding_window_view(haplotypes, read_length, axis=1)
        share = weight[:, segment].ravel()
        pairs = round(reads / 2 * share.sum() / cell_count)
        edges = np.linspace(segments.start[segment], segments.end[segment], pairs // _PAIRS_PER_PIECE + 2).astype(int)
        for start, end in pairwise(edges):
            count = pairs // (len(edges) - 1)
            barcode, haplotype = np.divmod(rng.choice(len(share), count, p=share / share.sum()), 2)
            if len(tumour.barcodes) > cell_count:
                empty = rng.random(count) < empty_share
                barcode[empty] = rng.integers(cell_count, len(tumour.barcodes), empty.sum())
            gap = rng.integers(read_length // 2, 3 * read_length, count)
            left = rng.integers(start, end - read_length - gap)
            order = np.argsort(np.r_[left, left + gap], kind="stable")
            pair = order % count
            position = np.r_[left, left + gap][order]
            is_right = order >= count
            bases = windows[haplotype[pair], position]
            bases.ravel()[rng.integers(0, bases.size, rng.binomial(bases.size, BASE_ERROR))] += 2
            yield SimulatedReads(
                contig=chromosome,
                position=position,
                mate_position=np.r_[left + gap, left][order],
                fragment=pairs_made + pair,
                flag=np.where(is_right, 147, 99) | np.where(rng.random(count) < DUPLICATE_SHARE, 0x400, 0)[pair],
                mapping_quality=np.where(rng.random(2 * count) < MULTIMAPPED_SHARE, 0, 60),
                bases=bases & 3,
                qualities=np.repeat(_QUALITIES, _QUALITY_SHARES)[
                    rng.integers(0, _QUALITY_SHARES.sum(), bases.shape, np.uint8)
                ],
                barcode=tumour.barcodes[barcode[pair]],
            )
            pairs_made += count


def simulate(
    directory: Path,
    seed: int = 0,
    cells: int | None = None,
    *,
    reads_per_cell: int = 10_000,
    chromosomes: int = 4,
    length: int = 2_000_000,
    snp_spacing: int = 500,
    read_length: int = 100,
    empty_droplets: int = 2_000,
    reference: bool = True,
) -> None:
    """Write `cells.bam`, `phased.vcf.gz`, `reference.fa.gz`, `truth_cells.tsv` and `truth_clones.tsv`."""
    rng, cells = np.random.default_rng(seed), cells or 60
    tumour = simulate_tumour(rng, cells, chromosomes, length, snp_spacing, empty_droplets)
    contigs = dict.fromkeys(tumour.segments.names, length)
    with explained(directory):
        directory.mkdir(parents=True, exist_ok=True)
        reads = simulate_reads(rng, tumour, cells * reads_per_cell, read_length)
        write_bam(directory / "cells.bam", contigs, reads, Work())
        write_vcf(directory / "phased.vcf.gz", contigs, tumour.reference, tumour.snp_positions, tumour.snp_on_a)
        if reference:
            write_fasta(directory / "reference.fa.gz", contigs, tumour.reference)
    names = [barcode.tobytes().decode() for barcode in tumour.barcodes[:cells]]
    write_table(
        directory / "truth_cells.tsv", pd.DataFrame({"cell": names, "clone": np.take(CLONE_NAMES, tumour.clone)})
    )
    profiles = [
        tumour.segments.to_frame().assign(clone=name, a=copies[:, 0], b=copies[:, 1])
        for name, copies in zip(CLONE_NAMES, tumour.copies, strict=True)
    ]
    write_table(directory / "truth_clones.tsv", pd.concat(profiles))
