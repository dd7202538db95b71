"""From the files that a user names to the samples that are fitted."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.bulk import formats as files
from haplolens.bulk.breakpoints import is_structural, no_breakpoints, read_breakpoints
from haplolens.bulk.model import BulkSettings, Sample, Segments
from haplolens.bulk.patient import phased_together
from haplolens.bulk.segments import corrected, from_counts, prepare
from haplolens.core.advice import LONGEST_BLOCK
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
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
    if found["counts"] and found["reads"]:
        raise InputError("reads cannot be added to counts", file=found["reads"][0], remedy="Give one or the other.")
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
) -> list[Sample]:
    """Counts or reads of one patient, and perhaps breakpoints, by content. Counting keeps its progress in `output`."""
    found = _sort([*paths, *filter(None, [reference])])
    breakpoints, notes = read_breakpoints(found["breakpoints"][0]) if found["breakpoints"] else (no_breakpoints(), [])
    values = None if track is None else read_track(Table.open(track))
    given = found["counts"] or found["reads"]
    if sample is not None and len(given) > 1:
        raise InputError("--sample names one sample, and this is a second", file=given[1], remedy="Leave either out.")

    def prepared(name: str, segments: Segments, more: list[str], gc: np.ndarray | None = None) -> Sample:
        tracks = {} if values is None else values.onto(segments.bins)
        return prepare(
            name, corrected(segments, tracks.get("gc", gc), tracks.get("map")), breakpoints, settings, notes + more
        )

    if found["counts"]:
        for path in filter(None, [normal, *found["variants"], *found["reference"]]):
            raise InputError("this is used only beside reads", file=path, remedy="Leave it out, or give the BAM.")
        if counting not in (None, CountSettings()):
            notes.append("No reads were counted, so the settings of counting had no effect.")
        read = [(path, table) for path in given for table in files.read_bulk_counts(path, sample)]
        return _named_apart([prepared(*table) for _, table in read], [path for path, _ in read])
    if not found["variants"]:
        raise InputError("there is no VCF of germline SNPs beside it", file=given[0], remedy="Add a phased VCF.")
    reference = next(iter(found["reference"]), None)
    if normal is None and reference is None and track is None:
        notes.append("Depth is not corrected for GC or mappability: give --normal, --reference or --track.")
    inputs = ReadInputs((), tuple(found["variants"]), reference, normal)
    counted = [
        _count(
            replace(inputs, files=(ReadFile(path, sample or path.stem),)), breakpoints, settings, counting, output, work
        )
        for path in given
    ]
    samples = _named_apart(
        [prepared(counts.cells[0], from_counts(counts), list(counts.notes), counts.gc) for counts in counted], given
    )
    alleles = [counts.alleles for counts in counted if counts.alleles is not None]
    if len(samples) == 1 or len(alleles) < len(samples):
        return samples
    if len({(len(sample.segments.bins), len(its.blocks)) for sample, its in zip(samples, alleles, strict=True)}) > 1:
        problem = f"The samples ({listing(sample.name for sample in samples)}) differ in their chromosomes, sex or SNPs"
        raise InputError(problem, remedy="Give samples of one patient, or set --chromosomes, --sex and --vcf-sample.")
    return phased_together(samples, alleles)


def _count(
    inputs: ReadInputs,
    breakpoints: pd.DataFrame,
    settings: BulkSettings,
    counting: CountSettings | None,
    output: Path,
    work: Work,
) -> Counts:
    asked = counting or CountSettings()
    bin_size = settings.segment_size // FINE_BINS_PER_SEGMENT
    block_size = asked.block_size or LONGEST_BLOCK
    ends = [breakpoints[[f"chromosome_{end}", f"position_{end}"]].to_numpy() for end in (1, 2)]
    cuts = [(chromosome, position, position) for chromosome, position in np.concatenate(ends)]
    return count_reads(inputs, replace(asked, bin_size=bin_size, block_size=block_size), work, output, cuts)


def _named_apart(samples: list[Sample], paths: list[Path]) -> list[Sample]:
    """Samples whose files are named alike are named after their folders."""
    for names in ([sample.name for sample in samples], [path.absolute().parent.name for path in paths]):
        if len(set(names)) == len(names):
            return [replace(sample, name=name) for sample, name in zip(samples, names, strict=True)]
    raise InputError("two samples have one name", file=paths[-1], remedy="Rename a file, or give each sample once.")
