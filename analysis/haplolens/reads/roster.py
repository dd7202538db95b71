"""Which cells the files hold, and what they are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from haplolens.core.errors import InputError, listing
from haplolens.core.work import Work
from haplolens.reads.cell_source import barcodes_in_several_libraries, detect_cell_source, parse_cell_source
from haplolens.reads.formats.alignments import inspect_alignments
from haplolens.reads.formats.inputs import ReadFile, read_barcodes
from haplolens.reads.model import CellSource, Fate
from haplolens.reads.scan.merge import Census, no_barcode_passes
from haplolens.reads.scan.plain import cell_of
from haplolens.reads.tasks import Library

# Reads looked at to find the cell. Enough for barcodes to repeat among 10,000 cells; files that come by the
# hundred share the allowance.
SAMPLED_READS, FEWEST_SAMPLED_READS = 10_000, 300
FATE_LABELS = {
    Fate.UNMAPPED: "unmapped",
    Fate.SECONDARY: "secondary",
    Fate.SUPPLEMENTARY: "supplementary",
    Fate.QC_FAILED: "failed QC",
    Fate.DUPLICATE: "duplicate",
    Fate.LOW_MAPPING_QUALITY: "low mapping quality",
    Fate.NO_CELL: "no cell barcode",
    Fate.EXCLUDED_REGION: "excluded region",
}


def _file_names(paths: Sequence[Path]) -> list[str]:
    """Each file's name without its suffix, with as many folders as it takes to tell them all apart."""
    parts = [path.absolute().with_suffix("").parts for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        if len(set(folders := [path_parts[-depth:][0] for path_parts in parts])) == len(paths):
            return folders
        if len(set(names := ["/".join(path_parts[-depth:]) for path_parts in parts])) == len(paths):
            return names
    return [str(path) for path in paths]


def open_libraries(
    files: Sequence[ReadFile], reference: Path | None, cell_from: str | None, work: Work
) -> list[Library]:
    """Check each file, and settle from a sample of its reads where they name their cell."""
    asked = None if cell_from is None else parse_cell_source(cell_from)
    libraries = []
    for done, (file, name) in enumerate(zip(files, _file_names([file.path for file in files]), strict=True)):
        work.report("Checking the files", done, len(files))
        alignments = inspect_alignments(file.path, reference)
        source, notes = CellSource() if file.cell else asked, []
        if source is None or not source.whole_file:
            reads = alignments.sample(max(SAMPLED_READS // len(files), FEWEST_SAMPLED_READS))
            source = source or detect_cell_source(reads, alignments.read_groups, alone=len(files) == 1)
            if reads and all(cell_of(read, source) is None for read in reads):
                found = detect_cell_source(reads, alignments.read_groups, alone=True)
                problem = f"none of the first {len(reads):,} reads has a cell in {source}"
                raise InputError(problem, file=file.path, remedy=f"Try --cell-from {found}.")
            if shared := barcodes_in_several_libraries(reads, source, alignments.preparations):
                notes.append(
                    f"In {file.path.name}, read groups of different samples or libraries share barcodes "
                    f"({listing(shared)}), and each barcode was counted as one cell. If they are different cells, as "
                    "on two plates, split the file with `samtools split` and give the parts."
                )
        libraries.append(
            Library(
                alignments=alignments, source=source, name=file.cell or name, sample=file.sample, notes=tuple(notes)
            )
        )
    return libraries


def cell_name(library: Library, barcode: str) -> str:
    """The name within its library."""
    if library.source.whole_file:
        return library.name
    return library.alignments.read_groups.get(barcode, barcode) if library.source.by_sample else barcode


def qualified_name(library: Library, name: str) -> str:
    """The name when barcodes repeat between libraries."""
    return name if library.source.whole_file else f"{library.name}:{name}"


@dataclass(frozen=True, eq=False)
class Roster:
    cells: tuple[str, ...]
    samples: tuple[str, ...] | None
    cell_of: list[np.ndarray]  # per library, (barcode,): the index of its cell, or -1
    notes: list[str]


def choose_cells(
    libraries: Sequence[Library],
    censuses: Sequence[Census],
    min_reads: int | None,
    barcodes: Path | None,
    keep_from: int | None,
) -> Roster:
    if not any(census.reads.any() for census in censuses):
        fates = sum(census.fates for census in censuses)
        toll = ", ".join(f"{n:,} {label}" for fate, label in FATE_LABELS.items() if (n := np.asarray(fates)[fate]))
        problem = f"no read was counted ({toll or 'the chromosomes hold none'})"
        raise InputError(problem, file=libraries[0].alignments.path, remedy="Check the filters and --chromosomes.")
    listed = None if barcodes is None else read_barcodes(barcodes)
    on_list = set(listed or ())
    notes = [note for library in libraries for note in library.notes]
    chosen = []
    for library, census in zip(libraries, censuses, strict=True):
        # Files and read groups are cells that someone named: they are never empty droplets.
        named = library.source.whole_file or library.source.tag == "RG"
        numbers, cut = census.choose(0 if named else min_reads, None if named else listed, droplets=not named)
        at_knee = min_reads is None and cut > 1
        if at_knee and keep_from is not None and keep_from < cut:
            numbers = census.choose(max(keep_from, 1), None, droplets=True)[0]
            at_knee = False
        names = [cell_name(library, barcode) for barcode in census.barcodes.names(numbers)]
        chosen.append([(n, name) for n, name in zip(numbers, names, strict=True) if not listed or name in on_list])
        if at_knee:
            notes.append(
                f"{library.alignments.path.name}: {len(numbers):,} of {len(census.reads):,} barcodes lie above the "
                f"knee at {cut:,} reads and are kept as cells. --min-reads sets another cut."
            )
    barcoded = [(lib, its_cells) for lib, its_cells in zip(libraries, chosen, strict=True) if not lib.source.whole_file]
    uses = Counter(name for _, its_cells in barcoded for name in {name for _, name in its_cells})
    qualify = max(uses.values(), default=0) > 1
    if qualify:
        notes.append("Barcodes repeat between libraries, so each cell is named LIBRARY:BARCODE.")

    reads: Counter[str] = Counter()
    sample_of = {}
    for library, census, its_cells in zip(libraries, censuses, chosen, strict=True):
        its_cells[:] = [(number, qualified_name(library, name) if qualify else name) for number, name in its_cells]
        sample = library.sample or (library.name if len(barcoded) > 1 else "")
        for number, name in its_cells:
            reads[name] += census.reads[number]
            sample_of[name] = sample
        if library.source.whole_file and (not listed or library.name in on_list):
            sample_of[library.name] = sample  # a cell even if no read passed
    cells = sorted(name for name in sample_of if reads[name] >= (min_reads or 0))
    if not cells:
        raise _no_cells(libraries, censuses, min_reads, barcodes, listed)
    if listed and (absent := on_list - set(uses) - set(cells)):
        notes.append(f"{len(absent):,} listed barcodes have no reads or too few: {listing(sorted(absent))}.")
    index = {name: number for number, name in enumerate(cells)}
    cell_of = [np.full(len(census.reads), -1, np.int32) for census in censuses]
    for mapping, its_cells in zip(cell_of, chosen, strict=True):
        mapping[[number for number, _ in its_cells]] = [index.get(name, -1) for _, name in its_cells]
    samples = tuple(sample_of[name] for name in cells)
    return Roster(tuple(cells), samples if any(samples) else None, cell_of, notes)


def _no_cells(
    libraries: Sequence[Library],
    censuses: Sequence[Census],
    min_reads: int | None,
    barcodes: Path | None,
    listed: list[str] | None,
) -> InputError:
    reads = np.concatenate([census.reads for census in censuses])
    if listed is None or (min_reads and min_reads > reads.max()):
        return no_barcode_passes(reads, min_reads or 1)
    fullest = censuses[0].barcodes.names(np.argsort(-censuses[0].reads)[:2])
    problem = (
        f"none of its barcodes ({listing(listed, 2)}) has enough reads; "
        f"the fullest in the reads are {listing(cell_name(libraries[0], barcode) for barcode in fullest)}"
    )
    return InputError(problem, file=barcodes, remedy="Barcodes must match exactly, suffix included.")
