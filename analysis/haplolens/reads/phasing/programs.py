"""The phasers, and running other programs so that they can be stopped and their failures explained."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from haplolens.core.errors import InputError
from haplolens.core.work import Work

# pysam's bcftools holds the interpreter and is not safe in threads, so it gets a process of its own.
_BCFTOOLS = "import sys, pysam.bcftools as b; getattr(b, sys.argv[1])(*sys.argv[2:], catch_stdout=False)"
TARGET, MAP, PHASED = "target.vcf.gz", "genetic.map", "out.vcf.gz"  # in the folder in which a phaser runs


class Phaser(NamedTuple):
    name: str
    executables: tuple[str, ...]
    map_header: str
    map_row: str  # with `contig`, its `number`, `position` and `cm`
    arguments: Callable[[str, str, int], list[str]]  # from the panel's file, the contig and the threads
    reads_bcf: bool = True


PHASERS = (
    Phaser(
        "eagle", ("bio-eagle", "eagle"), "chr position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n",
        "{number} {position} 0 {cm}",
        lambda panel, contig, threads: [
            f"--vcfRef={panel}", f"--vcfTarget={TARGET}", f"--geneticMapFile={MAP}", "--outPrefix=out",
            f"--chrom={contig}", f"--numThreads={threads}", "--outputUnphased",
        ],
    ),
    Phaser(
        "shapeit4", ("shapeit4", "shapeit4.2"), "pos\tchr\tcM\n", "{position}\t{contig}\t{cm}",
        lambda panel, contig, threads: [
            f"--reference={panel}", f"--input={TARGET}", f"--map={MAP}", f"--output={PHASED}", f"--region={contig}",
            f"--thread={threads}", "--sequencing",
        ],
    ),
    Phaser(
        "beagle", ("beagle",), "", "{contig} . {cm} {position}",
        lambda panel, contig, threads: [
            f"ref={panel}", f"gt={TARGET}", f"map={MAP}", "out=out", f"chrom={contig}", f"nthreads={threads}",
            "impute=false",
        ],
        reads_bcf=False,
    ),
)  # fmt: skip


def find_phaser(asked: str) -> tuple[Phaser, str]:
    """The first that is installed, or the one asked for; and its executable."""
    for phaser in PHASERS:
        if asked in ("auto", phaser.name) and (
            found := next(filter(None, map(shutil.which, phaser.executables)), None)
        ):
            return phaser, found
    problem = (
        f"{asked} is not on the PATH"
        if asked != "auto"
        else "Phasing needs Eagle, SHAPEIT4 or Beagle, and none is on the PATH"
    )
    remedy = (
        "On Debian or Ubuntu, `apt install bio-eagle` (or shapeit4, or beagle); with conda, "
        "`conda install -c bioconda eagle2` (or shapeit4, or beagle)."
    )
    raise InputError(problem, remedy=remedy)


def run_program(name: str, command: Sequence[str], folder: Path, work: Work, about: Path) -> None:
    """Its output goes to a log in `folder`. A failure is laid to the file `about`."""
    log = folder / f"{name}.log"
    with log.open("wb") as output, subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process:
        try:
            while process.returncode is None:
                work.report("")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
        finally:
            process.kill()
    if process.returncode:
        lines = [line.strip() for line in log.read_text(errors="replace").splitlines() if line.strip()] or ["no output"]
        said = next((line for line in reversed(lines) if "error" in line.lower()), lines[-1])
        remedy = f"Its log is {log}. The panel must be phased, sorted and of the reads' build."
        raise InputError(f"{name} failed ({said[:300]})", file=about, remedy=remedy)


def bcftools(arguments: Sequence[str], folder: Path, work: Work, about: Path) -> None:
    run_program("bcftools", [sys.executable, "-c", _BCFTOOLS, *arguments], folder, work, about)
