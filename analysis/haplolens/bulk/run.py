"""A run on a bulk sample."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from haplolens.bulk import formats as files
from haplolens.bulk.comparison import Comparison, compare
from haplolens.bulk.fitting.search import fit_sample
from haplolens.bulk.model import BulkResult, BulkSettings, Sample, Solution
from haplolens.cells.result import Result
from haplolens.core.assemblies import detect_build
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import RunFolder, check_destination
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.reads.counting import clear_scratch


class BulkRun(StoredRun):
    """A bulk sample, its solutions, and the choice among them."""

    kind = "bulk"

    @classmethod
    def create(cls, path: Path, sample: Sample, settings: BulkSettings, work: Work) -> BulkRun:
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

    def load(self) -> None:
        self.result  # noqa: B018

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

    def choose(self, index: int, note: str = "") -> None:
        """Put another solution in force, as an edit that can be undone."""
        solution = self.result.solutions[index]
        text = f"of purity {solution.purity:.2f} and ploidy {solution.ploidy:.2f}"
        self.edit(Edit(kind="bulk_solution", values=solution.landmarks, text=text, note=note))

    def compare(self, cells: Result) -> Comparison:
        ours, theirs = detect_build(self.sample.segments.bins), detect_build(cells.bins)
        comparison = compare(self.sample, self.solution, cells)
        caveat = f"The bulk is on {ours} and the cells on {theirs}, so positions may be megabases apart."
        return replace(comparison, caveat=caveat) if ours and theirs and ours != theirs else comparison

    def export(self, directory: str | Path, format: str = "tables") -> None:
        if format != "tables":
            raise InputError(f"A bulk run has no {format!r} export", remedy="Leave --format out.")
        files.write_solution(Path(directory), self.sample, self.result, self.solution)
        write_table(Path(directory) / "curation.tsv", self.log_table())
