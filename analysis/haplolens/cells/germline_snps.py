"""`haplolens phase`: which reads stand for the germline, and from them its phased SNPs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from haplolens.cells.analysis import analyse
from haplolens.cells.pooled_evidence import diploid_cells
from haplolens.cells.settings import Design, Settings
from haplolens.core.errors import InputError
from haplolens.core.files.writing import explained
from haplolens.core.work import Work
from haplolens.reads import checks
from haplolens.reads.counting import count_reads
from haplolens.reads.formats.alignments import inspect_alignments
from haplolens.reads.formats.fasta import indexed
from haplolens.reads.formats.inputs import ReadInputs
from haplolens.reads.model import CellSource
from haplolens.reads.phasing.genotyping import Germline
from haplolens.reads.phasing.steps import LOW_DEPTH, Plan, phase
from haplolens.reads.roster import open_libraries
from haplolens.reads.settings import CountSettings
from haplolens.reads.tasks import Library

MOST_READS = 0.8  # diploid cells that hold this share of the reads serve however few those are
_ALL_CELLS = (
    "Warning: SNPs were genotyped in all cells, as there is no --normal and {}. Where every cell has lost one "
    "haplotype, they then look homozygous: that LOH gets no SNPs, and its haplotypes are guessed from the total."
)


def phase_reads(
    reads: ReadInputs,
    panel: Path,
    genetic_map: Path,
    settings: CountSettings,
    output: Path,
    scratch: Path,
    work: Work,
) -> list[str]:
    """Write a phased VCF, and return notes. Work that is done waits in `scratch`, so that a second try resumes."""
    if reads.variants:
        raise InputError(
            "the SNPs come from --panel, so this is not used", file=reads.variants[0], remedy="Give one of them."
        )
    with explained(scratch):
        scratch.mkdir(parents=True, exist_ok=True)
    reference = reads.reference and indexed(reads.reference, scratch)
    libraries = open_libraries(reads.files, reference, settings.cell_from, work)
    first = libraries[0].alignments
    plan = Plan.of(first, panel, genetic_map, settings)
    if reads.normal is not None:
        normal = inspect_alignments(reads.normal, reference)
        checks.check_lengths(plan.lengths, first.path, normal.contigs, normal.path, required=True)
        germline = Germline([Library(normal, CellSource(), "normal")], None, True)
        note = f"SNPs were genotyped in {normal.path.name}."
    else:
        germline, note = _from_cells(reads, libraries, settings, scratch, work)
    return [note, *phase(plan, germline, settings, output, scratch, work)]


def _from_cells(
    reads: ReadInputs, libraries: list[Library], settings: CountSettings, scratch: Path, work: Work
) -> tuple[Germline, str]:
    counts = count_reads(replace(reads, snvs=None), settings, work, scratch)
    everything = Germline([replace(library, source=CellSource()) for library in libraries], None, False)
    try:
        cells = set(diploid_cells(analyse(lambda: counts, Settings(), Design(), work).result))
    except InputError:
        return everything, _ALL_CELLS.format("no cell looks diploid")
    share = counts.reads[np.isin(counts.cells, list(cells))].sum() / counts.reads.sum()
    bases = sum(library.alignments.mapped_bases() for library in libraries)
    depth = share * bases / counts.bins.width[counts.depth.any(axis=0)].sum()
    if depth < LOW_DEPTH and share < MOST_READS:
        return everything, _ALL_CELLS.format(f"the {len(cells):,} diploid cells come to only {depth:.1f}x")
    return Germline(libraries, cells, True), f"SNPs were genotyped in the {len(cells):,} cells whose depth is diploid."
