"""A run on a bulk sample."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.bulk import formats as files
from haplolens.bulk.comparison import Comparison, compare
from haplolens.bulk.fitting.search import fit_sample
from haplolens.bulk.model import BulkResult, BulkSettings, Sample, Solution
from haplolens.bulk.patient import copy_table, mirrored_regions
from haplolens.cells.result import Result
from haplolens.core.assemblies import detect_build
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import Damaged, RunFolder, check_destination, is_run
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.reads.counting import clear_scratch

SAME_READS = 0.01  # relative difference


class BulkRun(StoredRun):
    """A bulk sample, its solutions, and the choice among them."""

    kind = "bulk"

    @classmethod
    def create(cls, path: Path, sample: Sample, settings: BulkSettings, work: Work) -> BulkRun:
        """A choice of solution that the folder holds is kept for the same counts, and for others it is undone."""
        check_destination(path, cls.kind)
        before = cls(RunFolder.open(path)) if is_run(path) else None
        is_other = before is not None and bool(before.edits) and not before._has_counts_of(sample)
        result = fit_sample(sample, settings, work.local())
        run = cls(RunFolder.create(path, cls.kind, {"sample": sample, "result": result}))
        clear_scratch(path)
        if is_other:
            run.reset()
            run.notes_on_creation = (f"{path} held other counts, so the choice of solution made for them is undone.",)
        return run

    def _has_counts_of(self, sample: Sample) -> bool:
        """Judged by the reads on each chromosome, which another segment size leaves nearly as they are."""
        try:
            ours, theirs = self.sample.segments, sample.segments
        except Damaged:
            return False
        if self.sample.name != sample.name or ours.bins.names != theirs.bins.names:
            return False
        reads = [
            np.bincount(segments.bins.chromosome, segments.reads, len(segments.bins.names))
            for segments in (ours, theirs)
        ]
        return bool(np.allclose(reads[0], reads[1], rtol=SAME_READS))

    @classmethod
    def create_each(cls, path: Path, samples: Sequence[Sample], settings: BulkSettings, work: Work) -> list[BulkRun]:
        """One sample is stored at `path`. Several get a run each, in that folder."""
        if len(samples) == 1:
            return [cls.create(path, samples[0], settings, work)]
        if is_run(path):
            raise InputError("this is the run of one sample", file=path, remedy="Choose another folder for several.")
        folders = [re.sub(r"[^\w-]+", "_", sample.name) for sample in samples]
        if len({name.lower() for name in (*folders, "scratch")}) <= len(folders):
            folders = [f"{number}_{name}" for number, name in enumerate(folders, 1)]
        runs = [
            cls.create(path / name, replace(sample, patient=tuple(folders)), settings, work)
            for name, sample in zip(folders, samples, strict=True)
        ]
        clear_scratch(path)
        return runs

    def patient(self) -> list[BulkRun]:
        """This run and those of the patient's other samples, as far as they still lie beside it."""
        this_run, runs = self.path.resolve(), []
        for path in (this_run.with_name(Path(name).name) for name in self.sample.patient):
            if path == this_run:
                runs.append(self)
            elif is_run(path) and not path.is_symlink() and (folder := RunFolder.open(path)).kind == self.kind:
                runs.append(BulkRun(folder))
        for run in runs:
            run.load()
        return runs if self in runs else [self]

    @cached_property
    def sample(self) -> Sample:
        return self._folder.read("sample", Sample)

    @cached_property
    def result(self) -> BulkResult:
        return self._folder.read("result", BulkResult)

    def load(self) -> None:
        self.result, self.sample  # noqa: B018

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
    def segments(self) -> pd.DataFrame:
        """A row per segment, as in cn.tsv."""
        return files.segment_table(self.sample, self.result, self.solution)

    @property
    def solutions(self) -> pd.DataFrame:
        """A row per solution, as in solutions.tsv."""
        return files.solution_table(self.result, self.solution)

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

    def choose(self, solution: Solution, note: str = "") -> None:
        """Put another solution in force, as an edit that can be undone."""
        text = f"of purity {solution.purity:.2f} and ploidy {solution.ploidy:.2f}"
        self.edit(Edit(kind="bulk_solution", values=solution.landmarks, text=text, note=note))

    def compare(self, cells: Result) -> Comparison:
        ours = detect_build(self.sample.segments.bins)
        theirs = detect_build(cells.bins)
        comparison = compare(self.sample, self.solution, cells)
        caveat = f"The bulk is on {ours} and the cells on {theirs}, so positions may be megabases apart."
        return replace(comparison, caveat=caveat) if ours and theirs and ours != theirs else comparison

    def export(self, directory: str | Path, format: str = "tables") -> None:
        if format != "tables":
            raise InputError(f"A bulk run has no {format!r} export", remedy="Leave --format out.")
        files.write_solution(Path(directory), self.sample, self.result, self.solution)
        write_table(Path(directory) / "curation.tsv", self.log_table())
        self.write_notes(Path(directory))
        if len(runs := self.patient()) > 1:
            fitted = [(run.sample, run.solution) for run in runs]
            write_table(Path(directory) / "samples.tsv", copy_table(fitted))
            write_table(Path(directory) / "mirrored.tsv", mirrored_regions(fitted))
