"""A run on a bulk sample."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.bulk.comparison import Comparison, compare
from haplolens.bulk.search import fit_sample
from haplolens.bulk.segments import corrected, from_counts, prepare
from haplolens.calling.advice import LONGEST_BLOCK
from haplolens.io import bulk as files
from haplolens.io.annotation import detect_build
from haplolens.io.breakpoints import is_structural, no_breakpoints, read_breakpoints
from haplolens.io.read_inputs import ReadFile, ReadInputs, binary_kind
from haplolens.io.run_folder import RunFolder, check_destination
from haplolens.io.tables import Table
from haplolens.io.tracks import read_track
from haplolens.io.writing import write_table
from haplolens.model.bulk import BREAKPOINT_COLUMNS, BulkResult, BulkSettings, Sample, Solution
from haplolens.model.count_settings import CountSettings
from haplolens.model.edits import Edit
from haplolens.model.errors import InputError
from haplolens.model.result import Result
from haplolens.model.work import Work
from haplolens.pipeline.counting import clear_scratch, count_reads
from haplolens.pipeline.runs import StoredRun
from haplolens.simulate.bulk import simulate_mixture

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
    check_destination(output, Run.kind)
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


class Run(StoredRun):
    """A bulk sample, its solutions, and the choice among them."""

    kind = "bulk"

    @classmethod
    def create(cls, path: Path, sample: Sample, settings: BulkSettings, work: Work) -> Run:
        check_destination(path, cls.kind)
        folder = RunFolder.create(
            path, cls.kind, {"sample": sample, "result": fit_sample(sample, settings, work.local())}
        )
        clear_scratch(path)
        return cls(folder)

    @cached_property
    def sample(self) -> Sample:
        return self._folder.read("sample", Sample)

    @cached_property
    def result(self) -> BulkResult:
        return self._folder.read("result", BulkResult)

    @property
    def settings(self) -> BulkSettings:
        return self.result.settings

    @property
    def chosen(self) -> int:
        """The index of the solution in force. An edit names it by its numbers, so a choice outlives a rerun."""
        return next((index for index in reversed(self._choices()) if index is not None), 0)

    def _choices(self) -> list[int | None]:
        """The solution that each edit stands for."""
        return [
            self.result.matching(edit.values) if edit.kind == "bulk_solution" and len(edit.values) == 3 else None
            for edit in self.edits
        ]

    @property
    def skipped_edits(self) -> dict[int, str]:
        why = "This fit has no such solution. Choose again, or widen the range of ploidies."
        return {index: why for index, choice in enumerate(self._choices()) if choice is None}

    @property
    def solution(self) -> Solution:
        return self.result.solutions[self.chosen]

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.sample.notes, *self.result.notes)

    @property
    def summary(self) -> str:
        solution = self.solution
        return (
            f"{self.sample.name}: purity {solution.purity:.2f}, ploidy {solution.ploidy:.2f}, {solution.clone_sizes}; "
            f"{len(solution.copies):,} segments, {len(solution.breakpoint_copies):,} breakpoints"
        )

    def rerun(self, settings: BulkSettings, work: Work) -> None:
        """Fit the same segments again. The stored solutions stay until the new ones are whole."""
        self._folder.check_writable()
        if (settings.segment_size, settings.sex) != (self.settings.segment_size, self.settings.sex):
            problem = "Segment size and sex shape the segments themselves, and the run keeps no finer bins"
            raise InputError(problem, remedy="Run `haplolens bulk` on the inputs again to change them.")
        result = fit_sample(self.sample, settings, work.local())
        self._folder.save({"result": result})
        self.result = result

    def choose(self, index: int, note: str = "") -> None:
        """Put another solution in force, as an edit that can be undone."""
        solution = self.result.solutions[index]
        text = f"of purity {solution.purity:.2f} and ploidy {solution.ploidy:.2f}"
        self.edit(Edit(kind="bulk_solution", values=solution.landmarks, text=text, note=note))

    def compare(self, cells: Result) -> Comparison:
        ours, theirs = detect_build(self.sample.segments.bins), detect_build(cells.bins)
        caveat = f"The bulk is on {ours} and the cells on {theirs}, so positions may be megabases apart."
        return replace(
            compare(self.sample, self.solution, cells), caveat=caveat * bool(ours and theirs and ours != theirs)
        )

    def export(self, directory: str | Path, format: str = "tables") -> None:
        if format != "tables":
            raise InputError(f"A bulk run has no {format!r} export", remedy="Leave --format out.")
        files.write_solution(Path(directory), self.sample, self.result, self.solution)
        write_table(Path(directory) / "curation.tsv", self.log_table())


def simulate(directory: Path, seed: int = 0, cells: int | None = None) -> None:
    """Write `counts.tsv` and `breakpoints.tsv`, with the truth of the segments, breakpoints and mixture."""
    if cells is not None:
        raise InputError("A bulk sample has no number of cells", remedy="Leave --cells out.")
    mixture = simulate_mixture(np.random.default_rng(seed))
    tables: dict[str, pd.DataFrame] = {
        "counts": files.counts_table(mixture.segments),
        "breakpoints": mixture.breakpoints[BREAKPOINT_COLUMNS],
        "truth_segments": mixture.segments.bins.to_frame().assign(**files.copy_columns(mixture.copies)),
        "truth_breakpoints": mixture.breakpoints,
        "truth_mixture": files.mixture_table(mixture.haploid_depth),
    }
    for name, table in tables.items():
        write_table(directory / f"{name}.tsv", table)
