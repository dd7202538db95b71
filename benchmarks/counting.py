"""Counting against `samtools view -c`: CPU time, two cores against one, and peak memory.

python benchmarks/counting.py [READS]
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

from haplolens.cells.run import Run
from haplolens.core.work import Work
from haplolens.reads.counting import clear_scratch, count_reads, find_read_inputs
from haplolens.reads.settings import CountSettings
from haplolens.reads.simulate import simulate
from measure import cost_of, haplolens

CELLS, EMPTY_DROPLETS, SNP_SPACING, BASES_PER_READ, REPEATS = 2_000, 750_000, 2_000, 20, 2


def of_library(folder, jobs):
    """CPU seconds and seconds from files to counts, in a process that has loaded the libraries."""
    cpu, start = sum(resource.getrusage(resource.RUSAGE_SELF)[:2]), time.perf_counter()
    inputs, _ = find_read_inputs([folder / "cells.bam", folder / "phased.vcf.gz"])
    count_reads(inputs, CountSettings(), Work(jobs), folder / "run")
    clear_scratch(folder / "run")
    return sum(resource.getrusage(resource.RUSAGE_SELF)[:2]) - cpu, time.perf_counter() - start


def of_command(folder, jobs):
    return haplolens("count", folder / "cells.bam", folder / "phased.vcf.gz", "-o", folder / "run", "--jobs", jobs)


def make(folder, reads, length, empty_droplets):
    options = {"snp_spacing": SNP_SPACING, "empty_droplets": empty_droplets, "reference": False}
    simulate(folder, cells=CELLS, reads_per_cell=reads // CELLS, length=length, **options)
    return folder


def main(reads):
    length = reads * BASES_PER_READ // 4
    with tempfile.TemporaryDirectory() as name:
        large = make(Path(name, "large"), reads, length, 0)
        small = make(Path(name, "small"), reads // 5, length, 0)
        of_library(small, 1)  # compiles
        size = os.path.getsize(large / "cells.bam") / 1e6
        print(
            f"{reads:,} reads ({size:,.0f} MB), {CELLS:,} barcodes, a SNP every {SNP_SPACING:,} bp; best of {REPEATS}"
        )
        samtools = min(cost_of("samtools", "view", "-c", large / "cells.bam") for _ in range(REPEATS))[0]
        print(f"samtools view -c: {samtools:.2f} CPU s")
        for label, measure in (("files to counts", of_library), ("whole command, with start-up", of_command)):
            one, two = (min((measure(large, jobs) for _ in range(REPEATS)), key=lambda m: m[1]) for jobs in (1, 2))
            print(f"{label}: {one[0]:.2f} CPU s, {one[0] / samtools:.2f} times samtools; ", end="")
            print(f"one core {one[1]:.2f} s, two cores {two[1]:.2f} s, {one[1] / two[1]:.2f} times faster")
        print(f"peak memory: {of_command(small, 2)[2]:.2f} GB for {reads // 5:,} reads, {two[2]:.2f} GB for {reads:,}")
        (large / "cells.bam").unlink()
        droplets = make(Path(name, "droplets"), reads, length, EMPTY_DROPLETS)
        cpu, _, memory = of_command(droplets, 2)
        counts = Run.open(droplets / "run").counts
        print(
            f"{len(counts.cells):,} cells of {len(counts.barcode_reads):,} barcodes: {memory:.2f} GB, {cpu:.2f} CPU s"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
