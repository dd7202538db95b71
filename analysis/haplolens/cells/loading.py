"""Loads whatever the user names, before any analysis: tables, reads, or an earlier run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from haplolens.cells.analysis import described
from haplolens.cells.formats import readers
from haplolens.cells.formats.design import extended, match_cells
from haplolens.cells.formats.subsets import cells_of_samples, design_of_cells
from haplolens.cells.germline_snps import phase_reads
from haplolens.cells.settings import Design, Settings
from haplolens.core.assemblies import read_genes
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
from haplolens.core.files.sheets import read_cell_list
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import Track
from haplolens.core.options import options_of
from haplolens.core.runs.edits import Edit, edits_of
from haplolens.core.runs.folder import RunFolder, is_run, read_log
from haplolens.core.work import Work
from haplolens.reads.counting import count_reads, find_read_inputs, phased_in_scratch
from haplolens.reads.formats.fasta import composition
from haplolens.reads.formats.inputs import ReadInputs, binary_kind
from haplolens.reads.settings import CountSettings

USUAL_FINE_BIN = 250_000  # reads are counted in these unless the analysis wants bins that they cannot add up to


@dataclass(frozen=True, kw_only=True)
class Extras:
    """Inputs that are named for what they are, as their content alone would not say."""

    normal: Path | None = None
    reference: Path | None = None
    barcodes: Path | None = None
    mask: Path | None = None
    snvs: Path | None = None
    samples: Path | None = None
    normal_cells: Path | None = None
    ploidies: Path | None = None
    genes: Path | None = None
    edits: Path | None = None
    panel: Path | None = None
    genetic_map: Path | None = None
    cells: Path | None = None
    curation: Path | None = None


@dataclass(frozen=True, eq=False)
class Loaded:
    """Inputs that are ready to be analysed."""

    counts: Counts
    design: Design = field(default_factory=Design)
    notes: tuple[str, ...] = ()  # on the sheets; those on the counts are in `counts.notes`
    edits: tuple[Edit, ...] = ()  # another run's log, to add to this one's
    earlier: RunFolder | None = None  # the run that the counts came from
    recounted: bool = True  # the counts are not those that `earlier` stores
    measured: tuple[Edit, ...] = ()  # one for each sheet of ploidies
    new_snvs: bool = False
    is_subset: bool = False  # some cells of the input were left out
    curation: Path | None = None  # the file that is to hold the run's decisions


def load(
    paths: Sequence[str | Path],
    work: Work,
    output: Path | None = None,
    extras: Extras | None = None,
    counting: Mapping[str, Any] | None = None,
    analysis: Settings | None = None,
    samples: Sequence[str] = (),
) -> Loaded:
    """Recognise and read the inputs. Counting reads needs the `output` folder, to be able to resume.

    Reads are counted finely and fully enough for the `analysis` that will follow. With `samples`, only
    their cells are kept.
    """
    extras = extras or Extras()
    count_settings = CountSettings(**(counting or {}))
    analysis = analysis or Settings()
    given = [Path(path).expanduser() for path in paths]
    runs = [path for path in given if is_run(path)]
    if len(runs) > 1:
        raise InputError(
            "only one earlier run can be an input", file=runs[1], remedy="Give the tables of both instead."
        )
    named = {"normal": extras.normal, "reference": extras.reference, "barcodes": extras.barcodes}
    reads, rest = find_read_inputs(
        [path for path in given if path not in runs], **named, exclude=extras.mask, snvs=extras.snvs
    )
    if (extras.panel is None) != (extras.genetic_map is None):
        raise InputError("Phasing needs both --panel and --genetic-map", remedy="Give the other too.")
    reference, rest = (None, rest) if reads else _reference_among(rest, extras.reference)
    for path in [] if reads else filter(None, [extras.normal, extras.barcodes, extras.panel, *filter(_is_index, rest)]):
        raise InputError("this is used only beside reads", file=path, remedy="Add the BAM or CRAM, or leave it out.")
    if reads and runs:
        raise InputError("reads cannot be added to an earlier run", file=runs[0], remedy="Give one or the other.")
    inputs, unread = readers.recognise(rest, count_settings.matrix_holds)
    for source, _ in (pair for pair in inputs if pair[1].is_counts and (reads or runs)):
        remedy = "Give either reads, or count tables, or one earlier run."
        raise InputError("this table cannot be added to other counts", file=source.path, remedy=remedy)
    # Sheets are read before the counts, so that a slip in one stops the run at once.
    flagged = {readers.CELL_SHEET: extras.samples, readers.PLOIDIES: extras.ploidies, readers.MASK: extras.mask}
    flagged[readers.SNVS] = None if reads else extras.snvs
    small = [pair for pair in inputs if not pair[1].is_counts]
    parts = readers.read_parts(
        small + [(readers.Source(path), reader) for reader, path in flagged.items() if path], work
    )
    listed = extras.normal_cells
    normal_cells = (listed, read_cell_list(Table.open(listed))) if listed else None
    chosen_cells = read_cell_list(Table.open(extras.cells)) if extras.cells else ()
    genes = read_genes(extras.genes) if extras.genes else None
    edits = edits_of(read_log(extras.edits), extras.edits) if extras.edits else ()

    earlier, before, stored = None, Design(), None
    if runs:
        earlier = RunFolder.open(runs[0])
        if earlier.kind != "cells":
            raise InputError(
                f"this is a run of another kind ({earlier.kind})",
                file=runs[0],
                remedy=f"Use `haplolens {earlier.kind}`.",
            )
        work.report("Reading the stored counts")
        stored = earlier.read("counts", Counts)
        before = earlier.read("design", Design)
        counts = _with_tracks(_with_reference(stored, reference, work), parts.tracks)
    elif reads:
        if output is None:
            raise InputError("Counting reads needs a folder for the run", remedy="Name one.")
        if analysis.bin_size is not None and analysis.bin_size % USUAL_FINE_BIN:
            count_settings = replace(count_settings, bin_size=analysis.bin_size)
        counts = _with_tracks(_counted(reads, extras, count_settings, analysis, output, work), parts.tracks)
    else:
        counts = _with_reference(readers.read_counts(inputs, parts, count_settings, work), reference, work)
    for cell in (cell for cell in counts.cells if earlier is None and re.search("[\t\r\n]", cell)):
        raise InputError(f"The cell {cell!r} has a tab or a line break in its name", remedy="Rename it in the input.")
    if parts.snvs:
        counts = replace(counts, snvs=pd.concat(parts.snvs, ignore_index=True))
    design, notes = extended(before, parts, normal_cells, counts)
    if genes is not None:
        design = replace(design, genes=genes)
    if reads or earlier:  # the counts' own list of sources lacks these
        sheets = [(source, reader) for source, reader in small if not reader.is_track]
        notes += [f"{source.path.name} was read as {reader.holds}." for source, reader in sheets]
    if not reads:
        notes += _unused_counting(count_settings, [reader for _, reader in inputs])
    measured = tuple(
        Edit(kind="ploidies", cells=tuple(ploidies), values=tuple(ploidies.values()), note=f"From {path.name}")
        for path, ploidies, _ in parts.ploidies
    )
    notes += [note for *_, on_sheet in parts.ploidies for note in on_sheet]
    chosen = np.ones(len(counts.cells), bool)
    if extras.cells:
        notes += match_cells(extras.cells, chosen_cells, counts.cells)
        chosen &= pd.Index(counts.cells).isin(chosen_cells)
    if samples:
        chosen &= cells_of_samples(described(counts, design)[0], samples)
    loaded = Loaded(
        counts,
        design,
        notes=(*unread, *notes),
        edits=edits,
        earlier=earlier,
        recounted=counts is not stored,
        measured=measured,
        new_snvs=bool(parts.snvs),
        curation=extras.curation,
    )
    return subset(loaded, np.flatnonzero(chosen))


def subset(loaded: Loaded, cells: np.ndarray) -> Loaded:
    """The inputs of some cells alone, given by rising index."""
    if not len(cells):
        raise InputError("No listed cell is in the chosen samples", remedy="Give only one of --cells and --sample.")
    if len(cells) == len(loaded.counts.cells):
        return loaded
    counts = loaded.counts.of_cells(cells)
    design = design_of_cells(loaded.design, set(counts.cells))
    notes = [f"This run is a subset, of {len(cells):,} of the input's {len(loaded.counts.cells):,} cells."]
    if loaded.design.normal_cells and not design.normal_cells:
        notes.append("None of the listed normal cells is in the subset, so they no longer serve as the reference.")
    counts = replace(counts, notes=(*counts.notes, *notes))
    return replace(loaded, counts=counts, design=design, recounted=True, is_subset=True)


def _is_index(path: Path) -> bool:
    return path.is_file() and binary_kind(path) == "index"


def _reference_among(paths: list[Path], named: Path | None) -> tuple[Path | None, list[Path]]:
    """The FASTA beside some tables, and the paths that are neither that nor its index."""
    found = [path for path in paths if path.is_file() and binary_kind(path) == "reference"]
    found = list(dict.fromkeys(found + ([named] if named else [])))
    if len(found) > 1:
        raise InputError(f"this is of the same kind as {found[0]}", file=found[1], remedy="Give one.")
    with_indices = {Path(f"{path}{suffix}") for path in found for suffix in ("", ".fai", ".gzi")}
    return next(iter(found), None), [path for path in paths if path not in with_indices]


def _with_reference(counts: Counts, path: Path | None, work: Work) -> Counts:
    """With a FASTA's GC and gaps, where the counts have none of their own."""
    if path is None:
        return counts
    gc, known = composition(path, counts.bins, work.local())
    # Bins that were built to hold equal numbers of reads have allowed for their gaps.
    gaps = counts.mappability is None and counts.spans is None
    used = [name for name, wanted in (("GC", counts.gc is None), ("gaps", gaps)) if wanted]
    unused = f"{path.name} was not used: the counts have GC content already, and need no gaps."
    return replace(
        counts,
        gc=gc if counts.gc is None else counts.gc,
        mappability=known if gaps else counts.mappability,
        sources=(*counts.sources, f"{path.name}: reference genome, for {' and '.join(used) or 'nothing'}"),
        notes=counts.notes if used else (*counts.notes, unused),
    )


def _counted(
    reads: ReadInputs, extras: Extras, settings: CountSettings, analysis: Settings, output: Path, work: Work
) -> Counts:
    notes = [] if settings.phaser == "auto" else ["--phaser had no effect: there is no --panel."]
    if extras.panel is not None and extras.genetic_map is not None:
        vcf = phased_in_scratch(output)
        notes = phase_reads(reads, extras.panel, extras.genetic_map, settings, vcf, vcf.parent, work)
        reads = replace(reads, variants=(vcf,))
    counts = count_reads(reads, settings, work, output, (), analysis.min_reads)
    return replace(counts, notes=(*notes, *counts.notes))


def _with_tracks(counts: Counts, tracks: Sequence[Track]) -> Counts:
    for track in tracks:
        values = track.onto(counts.bins)
        sources = (*counts.sources, f"{track.path.name}: GC or mappability track")
        gc = values.get("gc", counts.gc)
        mappability = values.get("map", counts.mappability)
        counts = replace(counts, gc=gc, mappability=mappability, sources=sources)
    return counts


def _unused_counting(settings: CountSettings, used: Sequence[readers.Reader]) -> list[str]:
    heeded = {
        "block_size": (readers.SNP_TABLE.holds, readers.VCF.holds),
        "vcf_sample": (readers.VCF.holds,),
        "matrix_holds": (readers.MATRIX.holds, readers.UNPLACED.holds, readers.ANNDATA, readers.LONG_TABLE),
    }
    read = {reader.holds for reader in used}
    flags = [
        option.flag
        for option in options_of(CountSettings)
        if getattr(settings, option.name) != option.default and not read.intersection(heeded.get(option.name, ()))
    ]
    return [f"No reads were counted, so {listing(flags, 12)} had no effect."] if flags else []
