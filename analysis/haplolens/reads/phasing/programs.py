"""The phasers, and running other programs so that they can be stopped and their failures explained."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from haplolens.core.errors import InputError
from haplolens.core.work import Work

# pysam's bcftools holds the interpreter and is not safe in threads, so it gets a process of its own.
_BCFTOOLS = "import sys, pysam.bcftools as b; getattr(b, sys.argv[1])(*sys.argv[2:], catch_stdout=False)"
TARGET, MAP, PHASED = "target.vcf.gz", "genetic.map", "out.vcf.gz"  # in the folder in which a phaser runs
JAVA_SHARE = 0.8  # of the free memory
_DEAD_THREAD = b"Exception in thread"  # after which Beagle waits for ever


class Chromosome(NamedTuple):
    """What a phaser is told of one chromosome."""

    panel: str  # its file
    contig: str  # its name there
    number: str  # in a genetic map
    x_number: int  # Eagle knows no chromosome past this
    threads: int


class Phaser(NamedTuple):
    name: str
    executables: tuple[str, ...]
    map_header: str
    map_row: str  # with `contig`, its `number`, `position` and `cm`
    arguments: Callable[[Chromosome], list[str]]
    reads_bcf: bool = True
    takes_haploids: bool = True  # such as men's genotypes on X, outside its pseudoautosomal ends


def _eagle(chromosome: Chromosome) -> list[str]:
    files = [f"--vcfRef={chromosome.panel}", f"--vcfTarget={TARGET}", f"--geneticMapFile={MAP}", "--outPrefix=out"]
    place = [f"--chrom={chromosome.contig}", f"--chromX={chromosome.x_number}"]
    return [*files, *place, f"--numThreads={chromosome.threads}", "--outputUnphased"]


def _shapeit(chromosome: Chromosome) -> list[str]:
    files = [f"--reference={chromosome.panel}", f"--input={TARGET}", f"--map={MAP}", f"--output={PHASED}"]
    return [*files, f"--region={chromosome.contig}", f"--thread={chromosome.threads}", "--sequencing"]


def _beagle(chromosome: Chromosome) -> list[str]:
    files = [f"ref={chromosome.panel}", f"gt={TARGET}", f"map={MAP}", "out=out"]
    return [*files, f"chrom={chromosome.contig}", f"nthreads={chromosome.threads}", "impute=false"]


PHASERS = (
    Phaser(
        "eagle",
        ("bio-eagle", "eagle"),
        map_header="chr position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n",
        map_row="{number} {position} 0 {cm}",
        arguments=_eagle,
    ),
    Phaser(
        "shapeit4",
        ("shapeit4", "shapeit4.2"),
        map_header="pos\tchr\tcM\n",
        map_row="{position}\t{contig}\t{cm}",
        arguments=_shapeit,
    ),
    Phaser(
        "beagle",
        ("beagle",),
        map_header="",
        map_row="{contig} . {cm} {position}",
        arguments=_beagle,
        reads_bcf=False,
        takes_haploids=False,
    ),
)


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


def with_java_heap(programs_at_once: int) -> dict[str, str]:
    """The environment for a phaser. Bioconda's wrapper gives Beagle 1 GB unless `_JAVA_OPTIONS` is set."""
    megabytes = int(JAVA_SHARE * psutil.virtual_memory().available / programs_at_once) >> 20
    return {"_JAVA_OPTIONS": f"-Xmx{max(megabytes, 1024)}m"} | dict(os.environ)


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    """A wrapper script would leave its program running."""
    if process.poll() is None:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
        process.kill()


def run_program(
    name: str, command: Sequence[str], folder: Path, work: Work, about: Path, env: Mapping[str, str] | None = None
) -> None:
    """Its output goes to a log in `folder`. A failure is laid to the file `about`."""
    log = folder / f"{name}.log"
    with (
        log.open("wb") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output, env=env) as process,
    ):
        try:
            while process.returncode is None and _DEAD_THREAD not in log.read_bytes():
                work.report("")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
        finally:
            _kill_with_children(process)
    # A wrapper whose program was killed may still exit with 0.
    if process.returncode or _DEAD_THREAD in log.read_bytes():
        lines = [line.strip() for line in log.read_text(errors="replace").splitlines() if line.strip()] or ["no output"]
        reason = next((line for line in reversed(lines) if re.search("error|exception", line.lower())), lines[-1])
        remedy = f"Its log is {log}. The panel must be phased, sorted and of the reads' build."
        raise InputError(f"{name} failed ({reason[:300]})", file=about, remedy=remedy)


def bcftools(arguments: Sequence[str], folder: Path, work: Work, about: Path) -> None:
    run_program("bcftools", [sys.executable, "-c", _BCFTOOLS, *arguments], folder, work, about)
