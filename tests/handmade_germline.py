"""Cells of one person of the reference panel in Debian's shapeit4-example, and that panel without them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pysam
import pysam.bcftools

from haplolens.core.work import Work
from haplolens.reads.formats.simulated import write_bam
from haplolens.reads.model import SimulatedReads

EXAMPLE = Path("/usr/share/doc/shapeit4/examples/test")
MAP, CHROMOSOME_20, START, LENGTH = EXAMPLE / "chr20.b37.gmap.gz", 63_025_520, 1_000_000, 100


def leave_one_out(folder, person, end):
    """Writes `panel.bcf`. Returns the person's SNPs: `position`, `ref`, `alt`, and the alleles `first` and `second`."""
    source, region = str(EXAMPLE / "reference.vcf.gz"), ["-r", f"20:{START}-{end}"]
    with pysam.VariantFile(source) as file:
        name = file.header.samples[person]
    pysam.bcftools.view(*region, "-s", f"^{name}", "-Ob", "-o", str(folder / "panel.bcf"), source, catch_stdout=False)
    pysam.bcftools.index(str(folder / "panel.bcf"))
    rows = pysam.bcftools.query(*region, "-s", name, "-i", 'TYPE="snp"', "-f", r"%POS %REF %ALT [%GT]\n", source)
    table = pd.DataFrame([row.replace("|", " ").split() for row in rows.splitlines()])
    table.columns = ["position", "ref", "alt", "first", "second"]
    return table.astype({"position": int, "first": int, "second": int}).drop_duplicates("position", keep=False)


def sequence(path, snps, end, depth, tumour_cells=0, cells=40, seed=0):
    """Tumour cells have lost the second haplotype over the first third, and gained it over the last."""
    rng, count = np.random.default_rng(seed), (end - START) * depth // LENGTH
    haplotypes = np.tile(rng.integers(0, 4, end + LENGTH, np.uint8), (2, 1))
    for side, name in enumerate(("first", "second")):
        haplotypes[side, snps["position"] - 1] = snps["alt"].where(snps[name] > 0, snps["ref"]).map("ACGT".index)
    position, cell = np.sort(rng.integers(START, end, 2 * count)), rng.integers(cells, size=2 * count)
    side, third = rng.integers(2, size=2 * count), 3 * (position - START) // (end - START)
    kept = rng.random(2 * count) < np.where((cell < tumour_cells) & (side == 1), third, 1) / 2
    position, cell, side = position[kept], cell[kept], side[kept]
    bases = haplotypes[side[:, None], position[:, None] + np.arange(LENGTH)]
    bases = (bases + (rng.random(bases.shape, np.float32) < 0.005) * rng.integers(1, 4, bases.shape, np.uint8)) & 3
    barcodes = np.array([list(f"{number:016d}-1".encode()) for number in range(cells)], np.uint8)
    flags, qualities = np.zeros(len(cell), int), np.full(bases.shape, 30, np.uint8)
    reads = SimulatedReads(
        0, position, position, np.arange(len(cell)), flags, flags + 60, bases, qualities, barcodes[cell]
    )
    write_bam(path, {"chr20": CHROMOSOME_20}, [reads], Work(1))
    return path


def scores(vcf, snps):
    """Shares of the heterozygous calls that are right, of the true ones found, and of neighbouring pairs switched."""
    with pysam.VariantFile(str(vcf)) as file:
        calls = pd.DataFrame(
            [(row.pos, row.samples[0]["GT"][0], row.samples[0].phased) for row in file],
            columns=["position", "called", "phased"],
        )
    true = snps[snps["first"] != snps["second"]]
    both = calls.merge(true)
    agree = (both["called"] == both["first"])[both["phased"]].to_numpy()
    return len(both) / len(calls), len(both) / len(true), (agree[1:] != agree[:-1]).sum() / max(len(agree) - 1, 1)
