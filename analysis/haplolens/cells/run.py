"""A single-cell run: counts, the automatic result, and that result with the edits replayed."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from haplolens.cells import analysis
from haplolens.cells.clones.hierarchy import level_showing
from haplolens.cells.clones.mutations import can_place, snvs_on_result
from haplolens.cells.curation.apply import CALL_AGAIN, as_logged
from haplolens.cells.curation.display import Display
from haplolens.cells.curation.queue import against_the_reads
from haplolens.cells.curation.replay import Replay
from haplolens.cells.export.formats import FORMATS, export_result
from haplolens.cells.export.tables import cell_table
from haplolens.cells.formats.chisel_files import write_counts
from haplolens.cells.pooled_evidence import tumour_cells
from haplolens.cells.result import Result
from haplolens.cells.settings import Design, Settings
from haplolens.cells.stored_results import Parts, StoredResults, code_digest, parts_of
from haplolens.core.counts import Counts, RnaCounts
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import Document, RunFolder
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.phylogeny.snvs.support import QUICK_PERMUTATIONS, write_snvs


@dataclass(frozen=True, eq=False)
class AddedSnvs:
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class AddedRna:
    counts: RnaCounts
    settings: dict[str, int]


class Run(StoredRun):
    """A stored single-cell analysis. docs/reference.md lists the members that are public."""

    kind = "cells"

    def __init__(self, folder: RunFolder) -> None:
        if folder.kind != self.kind:
            raise InputError(
                f"this is a run of another kind ({folder.kind})", file=folder.path, remedy="Name a single-cell run."
            )
        super().__init__(folder)
        self._level = self._read_level()

    @classmethod
    def open(cls, path: str | Path) -> Self:
        return cls(RunFolder.open(path))

    @property
    def has_result(self) -> bool:
        return self._folder.has("calls")

    @cached_property
    def counts(self) -> Counts:
        return self._folder.read("counts", Counts)

    @cached_property
    def design(self) -> Design:
        return self._folder.read("design", Design)

    @property
    def automatic(self) -> Result:
        """The result before any edit."""
        return self._replay.automatic

    def take_automatic(self, result: Result) -> None:
        """Use a result that is in memory already, and equal to the stored one."""
        self._replay = self._replay_of(result)

    @cached_property
    def _replay(self) -> Replay:
        return self._replay_of(self._read_automatic())

    def _replay_of(self, stored: Result) -> Replay:
        return Replay(stored, self.stamp + code_digest(), self.path / "checkpoints")

    def _read_automatic(self) -> Result:
        if not self.has_result:
            remedy = f"Call it first: haplolens run {self.path} -o {self.path}"
            raise InputError("this run holds counts and no calls yet", file=self.path, remedy=remedy)
        return self.attempts.result(0, lambda: self.counts)

    @property
    def attempts(self) -> StoredResults:
        return StoredResults(replace(self._folder))

    @property
    def settings(self) -> Settings:
        if "_replay" in vars(self):
            return self.automatic.settings
        return self.attempts.present_settings if self.has_result else Settings()

    @property
    def level(self) -> int | None:
        """The level of clones that was chosen for this run, if any was. See `hierarchy`."""
        return self._level.content if self._level.revision else self.settings.clones

    def _read_level(self) -> Document:
        level = self._folder.read_document("level", None)
        if level.content is not None and not (isinstance(level.content, int) and level.content >= 1):
            raise InputError("this is not a level of clones", file=self.path / "level.json", remedy="Delete the file.")
        return level

    def save_level(self, level: int | None) -> None:
        self._level = self._folder.write_document("level", level, None)

    @property
    def display(self) -> Display:
        return Display.of(self._folder.read_document("display", {}).content, self.path / "display.json")

    def change_display(self, **fields: Any) -> None:
        """Save some fields of `display`. The others stay as they are stored, whoever changed them last."""
        self._folder.check_writable()
        self._folder.write_document("display", asdict(replace(self.display, **fields)), None)

    def with_clones(self, count: int | None) -> Self:
        """The run with so many tumour clones, or as it is. Nothing is stored."""
        return self if count is None else self.at_level(level_showing(self.finest, count))

    def at_level(self, level: int | None) -> Self:
        """The run as it now stands, to be looked at with other clones. Nothing is stored."""
        view = copy(self)
        view._replay, view._level = self._replay, Document(level, 1)
        return view

    def catch_up(self) -> None:
        super().catch_up()
        self._level = self._read_level()

    @property
    def result(self) -> Result:
        """The result with the edits replayed, at the run's level of clones."""
        return self._replay.at_level(self.edits, self.level)

    @property
    def finest(self) -> Result:
        """The same with the finest clones, whose tree is not built unless it is needed."""
        return self._replay.after(self.edits).result

    @property
    def skipped_edits(self) -> dict[int, str]:
        """Why an edit, by its index in `edits`, no longer applies in whole or in part."""
        return dict(self._replay.after(self.edits).skipped) if self.has_result else {}

    @property
    def cells(self) -> pd.DataFrame:
        """A row per cell, as in cells.tsv."""
        return cell_table(self.result, as_typed=False)

    @property
    def bins(self) -> pd.DataFrame:
        """A row per bin: `chromosome`, `start`, `end`."""
        return self.result.bins.to_frame()

    @property
    def total(self) -> np.ndarray:
        """(cell, bin) total copies; -1 where there is no call."""
        return self.result.calls.total.copy()

    @property
    def copies(self) -> np.ndarray:
        """(cell, bin, haplotype) copies of A and B; -1 where there is no call."""
        return self.result.calls.copies.copy()

    def load(self) -> None:
        self._replay.after(self.edits)

    def __repr__(self) -> str:
        return f"<haplolens run {self.path}: {self.summary}>"

    def preview(self, edit: Edit) -> Result:
        """The result as it would be after an edit. Raises InputError if the edit cannot apply."""
        return self._replay.with_edit(self.edits, self._as_logged(edit))

    def _as_logged(self, edit: Edit) -> Edit:
        return edit if edit.subject or edit.level else as_logged(self.result, edit)

    def edit(self, edit: Edit) -> None:
        """Apply an edit and save it in the log."""
        edit = self._as_logged(edit)
        self._replay.with_edit(self.edits, edit)
        super().edit(edit)

    def save_log(self, edits: Sequence[Edit], undone: Sequence[Edit]) -> None:
        super().save_log(edits, undone)
        self.save_checkpoints()

    def save_checkpoints(self) -> None:
        """Replay whatever has not been, and store the outcome, so that the next to open the run need not."""
        if self.has_result:
            self.load()
            self._replay.save([*self._edits, *reversed(self._undone)])

    def rerun(self, settings: Settings, work: Work) -> None:
        """Redo the stages that new settings touch, and replay the edits. On failure nothing changes.

        The level of clones stays as it is.
        """
        self._folder.check_writable()
        settings = replace(settings, clones=self.settings.clones)
        before = self.automatic if self.has_result else None
        attempts = self.attempts
        result, parts = attempts.analyse(lambda: self.counts, settings, self.design, work, before)
        work.report("Saving the run")
        self._take(result, attempts.behind(parts, settings))

    def describe_cells(self, design: Design) -> None:
        """Take up other samples and annotations, without calling again."""
        self._folder.check_writable()
        result = analysis.redescribed(self.automatic, self.counts, design)
        self._take(result, {"design": design, "clones": parts_of(result)["clones"]})
        self.design = design

    def _take(self, automatic: Result, parts: Parts) -> None:
        self._folder.save(parts)
        replay = self._replay_of(automatic)
        replay.after(self.edits)  # until this is done, other threads see the result from before
        self._replay = replay
        self.save_checkpoints()

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._notes_on_inputs, *(self.automatic.notes if self.has_result else ()))))

    @cached_property
    def _notes_on_inputs(self) -> list[str]:
        return self._folder.read_notes("counts")

    @property
    def notes_on_edits(self) -> tuple[str, ...]:
        if not self.edits or not self.has_result:
            return super().notes_on_edits
        called_again = any(edit.kind in CALL_AGAIN for edit in self.edits) and self.attempts.is_outdated(0)
        note = (
            "Another version of haplolens called this run. Cells whose ploidy was edited keep that ploidy, and were "
            "called at it by this version, so a few of their calls may differ. All other calls are as they were stored."
        )
        return super().notes_on_edits + ((note,) if called_again else ()) + against_the_reads(self.finest)

    @property
    def summary(self) -> str:
        return summary(self.result) if self.has_result else "counts only"

    @property
    def snvs(self) -> pd.DataFrame | None:
        """Reads at somatic SNVs, with the columns of `Counts.snvs`."""
        return self._folder.read("snvs", AddedSnvs).table if self._folder.has("snvs") else self.counts.snvs

    def add_snvs(self, table: pd.DataFrame) -> None:
        self._folder.save({"snvs": AddedSnvs(table)})

    @property
    def has_rna(self) -> bool:
        return self._folder.has("rna")

    @cached_property
    def rna(self) -> AddedRna:
        return self._folder.read("rna", AddedRna)

    def add_rna(self, rna: AddedRna) -> None:
        self._folder.save({"rna": rna})
        self.rna = rna

    def export(self, directory: str | Path, format: str = "tables") -> None:
        """Write the result, with curation applied, as plain files."""
        if format.lower() not in FORMATS:
            raise InputError(f"{format!r} is not a format", remedy=f"Choose from {', '.join(FORMATS)}.")
        if format.lower() == "counts":
            named = self.design.samples or self.counts.samples
            samples = analysis.described(self.counts, self.design)[0] if named else None
            write_counts(replace(self.counts, samples=samples), Path(directory))
        else:
            export_result(self.result, self.counts, self.log_table(), Path(directory), format.lower())
        if format.lower() == "tables":
            self.write_notes(Path(directory))
            if can_place(snvs := self.snvs, self.result):
                write_snvs(snvs_on_result(snvs, self.result, QUICK_PERMUTATIONS), Path(directory))


def summary(result: Result) -> str:
    """The result in one line."""
    clones = result.clones
    tumour = np.isin(clones.of_cell, np.flatnonzero(~clones.normal))
    count = int((~clones.normal).sum())
    line = f"{len(tumour):,} cells x {len(result.bins):,} bins; {count} tumour clone{'' if count == 1 else 's'}"
    if count:
        line += f" with {tumour.sum():,} cells of median ploidy {np.median(result.ploidy[tumour]):.2f}"
    line += f"; {clones.sizes[clones.normal].sum():,} normal cells; {(clones.of_cell < 0).sum():,} unassigned"
    lone = (tumour_cells(result) & ~tumour).sum()
    line += f", of which {lone:,} have events" if lone else ""
    return f"{line}; germline {result.evidence.karyotype}" if result.evidence.karyotype else line
