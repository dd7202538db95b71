"""Loads whatever the user names, before any analysis: tables, reads, or an earlier run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from haplolens.calling.advice import LONGEST_BLOCK
from haplolens.io.annotation import read_genes
from haplolens.io.count_formats import Format
from haplolens.io.read_inputs import binary_kind
from haplolens.io.run_folder import RunFolder, is_run, read_log
from haplolens.io.snvs import read_snvs
from haplolens.model.count_settings import CountSettings
from haplolens.model.counts import Counts
from haplolens.model.edits import Edit
from haplolens.model.errors import InputError, listing
from haplolens.model.options import options_of
from haplolens.model.settings import Design, Settings
from haplolens.model.work import Work
from haplolens.pipeline.counting import count_reads, find_read_inputs
from haplolens.pipeline.inputs import Sheets, Tables
from haplolens.pipeline.runs import edits_of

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


@dataclass(frozen=True, eq=False)
class Loaded:
    """Inputs that are ready to be analysed."""

    counts: Counts
    design: Design = field(default_factory=Design)
    notes: tuple[str, ...] = ()  # on the sheets; those on the counts are in `counts.notes`
    edits: tuple[Edit, ...] = ()  # another run's log, to add to this one's
    earlier: RunFolder | None = None  # the run that the counts came from
    recounted: bool = True  # the counts are not those that `earlier` stores
    redesigned: bool = True
    measured: tuple[Edit, ...] = ()  # one for each sheet of ploidies
    new_snvs: bool = False


def load(
    paths: Sequence[str | Path],
    work: Work,
    output: Path | None = None,
    extras: Extras | None = None,
    counting: Mapping[str, Any] | None = None,
    analysis: Settings | None = None,
) -> Loaded:
    """Recognise and read the inputs. Counting reads needs the `output` folder, to be able to resume.

    Reads are counted finely and fully enough for the `analysis` that will follow.
    """
    extras, count_settings = extras or Extras(), CountSettings(**(counting or {}))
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
    for path in [] if reads else [*filter(None, named.values()), *(p for p in rest if p.is_file() and binary_kind(p))]:
        raise InputError("this is used only beside reads", file=path, remedy="Add the BAM or CRAM, or leave it out.")
    if reads and runs:
        raise InputError("reads cannot be added to an earlier run", file=runs[0], remedy="Give one or the other.")
    tables = Tables.sort(rest)
    sheets = Sheets.read(tables, extras.samples, extras.normal_cells, extras.ploidies, extras.mask)
    genes = read_genes(extras.genes) if extras.genes else None
    snv_files = [table.path for table in tables.of[Format.SNVS]] + ([extras.snvs] if extras.snvs and not reads else [])
    snvs = pd.concat(map(read_snvs, snv_files), ignore_index=True) if snv_files else None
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
        stored, before = earlier.read("counts", Counts), earlier.read("design", Design)
        counts = tables.onto(stored)
    elif reads:
        if output is None:
            raise InputError("Counting reads needs a folder for the run", remedy="Name one.")
        if analysis.bin_size is not None and analysis.bin_size % USUAL_FINE_BIN:
            count_settings = replace(count_settings, bin_size=analysis.bin_size)
        counts = tables.onto(count_reads(reads, count_settings, work, output, keep_from=analysis.min_reads))
    else:
        counts = tables.counts(count_settings.block_size or LONGEST_BLOCK, work)
    if snvs is not None:
        counts = replace(counts, snvs=snvs)
    design, notes = sheets.design(counts, before)
    if genes is not None:
        design = replace(design, genes=genes)
    if not reads:
        notes += _unused_counting(count_settings, makes_blocks=bool(tables.of[Format.SNPS]))
    measured = tuple(
        Edit(kind="ploidies", cells=tuple(ploidies), values=tuple(ploidies.values()), note=f"From {path.name}")
        for path, ploidies in sheets.ploidies
    )
    recounted, redesigned = counts is not stored, design is not before
    return Loaded(counts, design, tuple(notes), edits, earlier, recounted, redesigned, measured, snvs is not None)


def _unused_counting(settings: CountSettings, makes_blocks: bool) -> list[str]:
    flags = [
        option.flag
        for option in options_of(CountSettings)
        if getattr(settings, option.name) != option.default and not (makes_blocks and option.name == "block_size")
    ]
    return [f"No reads were counted, so {listing(flags, 12)} had no effect."] if flags else []
