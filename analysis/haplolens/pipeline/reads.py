"""Simulated reads, written with their truth."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.io.simulated_reads import write_bam, write_fasta, write_vcf
from haplolens.io.writing import explained, write_table
from haplolens.model.work import Work
from haplolens.simulate.reads import CLONE_NAMES, simulate_reads, simulate_tumour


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
