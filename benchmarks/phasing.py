"""`haplolens phase` on cells of a person who was taken out of a real panel, with each phaser that is installed.

Needs Debian's shapeit4-example. The cells come to 20x over chr20:1-4 Mb.
"""

import sys
import tempfile
from pathlib import Path

from haplolens import InputError, open_run
from haplolens.reads.phasing.programs import PHASERS, find_phaser
from measure import haplolens

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from handmade_germline import MAP, leave_one_out, scores, sequence

END = 4_000_000


def main():
    for person, phaser in enumerate(PHASERS):
        try:
            find_phaser(phaser.name)
        except InputError:
            continue
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            snps = leave_one_out(folder, 100 * person, END)
            bam, vcf = sequence(folder / "cells.bam", snps, END, 20, tumour_cells=12), folder / "phased.vcf.gz"
            cost = haplolens(
                "phase", bam, "--panel", folder / "panel.bcf", "--genetic-map", MAP, "--phaser", phaser.name, "-o", vcf
            )
            print("{}: {:.1%} right, {:.1%} found, {:.1%} switched".format(phaser.name, *scores(vcf, snps)), cost)
            haplolens("run", bam, vcf, "-o", folder / "run")
            print(f"  {open_run(folder / 'run').summary}", flush=True)


if __name__ == "__main__":
    main()
