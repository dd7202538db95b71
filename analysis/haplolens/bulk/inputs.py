"""From the files that a user names to the sample that is fitted."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from haplolens.bulk import formats as files
from haplolens.bulk.breakpoints import is_structural, no_breakpoints, read_breakpoints
from haplolens.bulk.model import BulkSettings, Sample
from haplolens.bulk.segments import corrected, from_counts, prepare
from haplolens.core.advice import LONGEST_BLOCK
from haplolens.core.errors import InputError
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import read_track
from haplolens.core.work import Work
from haplolens.reads.counting import count_reads
from haplolens.reads.formats.inputs import ReadFile, ReadInputs, binary_kind
from haplolens.reads.settings import CountSettings

FINE_BINS_PER_SEGMENT = 10  # in which reads are counted, so that the GC curve has neighbours to compare


def _sort(paths: list[Path]) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {kind: [] for kind in ("counts", "reads", "breakpoints", "variants", "reference")}
    for path in paths:
        kind = binary_kind(path)
        if kind == "variants" and is_structural(path):
            kind = "breakpoints"
        elif kind not in (*found, "index"):
            kind = "counts" if files.is_bulk_counts(Table.open(path)) else "breakpoints"
        found.get(kind, []).append(path)
    if not found["counts"] and not found["reads"]:
        remedy = (
            "Give ReMixT's counts (chromosome, start, end, length, major_readcount, minor_readcount, readcount), "
            "HATCHet's .bb table, or a BAM with a VCF."
        )
        raise InputError("this is not a table of bulk counts", file=paths[0], line=1, remedy=remedy)
    if len(samples := found["counts"] + found["reads"]) > 1:
        raise InputError("this is a second sample", file=samples[1], remedy="Give one; a normal goes after --normal.")
    for kind in ("breakpoints", "reference"):
        if len(found[kind]) > 1:
            raise InputError(
                f"this is a second file of {kind}", file=found[kind][1], remedy="A GC table goes after --track."
            )
    return found


def read_inputs(
    paths: list[Path],
    settings: BulkSettings,
    work: Work,
    output: Path,
    *,
    sample: str | None = None,
    normal: Path | None = None,
    reference: Path | None = None,
    track: Path | None = None,
    counting: CountSettings | None = None,
) -> Sample:
    """Counts or reads, and perhaps breakpoints, recognised by content. Counting keeps its progress in `output`."""
    found = _sort([*paths, *filter(None, [reference])])
    breakpoints, notes = read_breakpoints(found["breakpoints"][0]) if found["breakpoints"] else (no_breakpoints(), [])
    values = None if track is None else read_track(Table.open(track))
    gc = None
    if found["counts"]:
        for path in filter(None, [normal, *found["variants"], *found["reference"]]):
            raise InputError("this is used only beside reads", file=path, remedy="Leave it out, or give the BAM.")
        name, segments, more = files.read_bulk_counts(found["counts"][0], sample)
        if counting not in (None, CountSettings()):
            more.append("No reads were counted, so the settings of counting had no effect.")
    else:
        tumour = found["reads"][0]
        if not found["variants"]:
            raise InputError("there is no VCF of germline SNPs beside it", file=tumour, remedy="Add a phased VCF.")
        name, reference = sample or tumour.stem, next(iter(found["reference"]), None)
        inputs = ReadInputs((ReadFile(tumour, name),), tuple(found["variants"]), reference, normal)
        asked = counting or CountSettings()
        bin_size, block_size = settings.segment_size // FINE_BINS_PER_SEGMENT, asked.block_size or LONGEST_BLOCK
        ends = [breakpoints[[f"chromosome_{end}", f"position_{end}"]].to_numpy() for end in (1, 2)]
        cuts = [(chromosome, position, position) for chromosome, position in np.concatenate(ends)]
        counts = count_reads(inputs, replace(asked, bin_size=bin_size, block_size=block_size), work, output, cuts)
        segments, gc, more = from_counts(counts), counts.gc, list(counts.notes)
        if normal is None and gc is None and track is None:
            more.append("Depth is not corrected for GC or mappability: give --normal, --reference or --track.")
    tracks = {} if values is None else values.onto(segments.bins)
    return prepare(
        name, corrected(segments, tracks.get("gc", gc), tracks.get("map")), breakpoints, settings, notes + more
    )
