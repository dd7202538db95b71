"""A new run of any kind, as the Data tab asks for it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from haplolens.amplicon.model import VariantFilters
from haplolens.amplicon.run import AmpliconRun
from haplolens.amplicon.run import read_inputs as read_panel
from haplolens.bulk.inputs import read_inputs as read_bulk
from haplolens.bulk.run import BulkRun
from haplolens.cells.creation import create_run, run_with
from haplolens.cells.loading import Loaded
from haplolens.core.errors import Cancelled, InputError
from haplolens.core.runs.folder import check_destination, is_run, reserved, scratch_folder
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.reads.formats.alignments import ensure_index
from haplolens.reads.formats.inputs import sort_inputs


@dataclass(frozen=True)
class Launch:
    kind: str
    inputs: list[Path]  # recognised by content
    named: dict[str, Path]  # by the command's flag
    output: Path
    settings: Any
    filters: VariantFilters | None = None
    sample: str | None = None
    loaded: Loaded | None = None  # the inputs, if they have been read

    def check(self) -> None:
        """The page never replaces a run, unless that run is the input."""
        output = self.output
        holds_runs = is_run(output) or (output.is_dir() and any(map(is_run, output.iterdir())))
        if holds_runs and output not in self.inputs:
            raise InputError(f"{output.name} exists already", remedy="Save the run under another name.")
        check_destination(output, self.kind)
        if self.kind == "amplicon" and len(self.inputs) > 2:
            remedy = "Beside the variants and the regions, say what each file is with the buttons by its name."
            raise InputError("It is not clear what all these files are", remedy=remedy)

    def run(self, work: Work) -> StoredRun:
        self.check()  # again, as it may have waited for another job
        try:
            self._index_reads(work)
            made = self._made(work)
        except Cancelled:
            raise Cancelled(self._left_behind()) from None
        made.load()
        return made

    def _index_reads(self, work: Work) -> None:
        reads = sort_inputs([path for path in self.inputs if not is_run(path)])[0]
        normal = [self.named["normal"]] if "normal" in self.named else []
        for done, path in enumerate(files := [*(file.path for file in reads.files), *normal]):
            work.report("Checking the reads' index", done, len(files))
            ensure_index(path, reads.reference)

    def _made(self, work: Work) -> StoredRun:
        if self.kind == "cells" and self.loaded is None:
            return run_with(self.inputs, self.output, asdict(self.settings) | self.named, work)
        with reserved(self.output):
            if self.loaded is not None:
                return create_run(self.output, self.loaded, asdict(self.settings), work)
            named: dict[str, Any] = self.named
            if self.kind == "amplicon":
                variants, regions = [*self.inputs, None][:2]
                assert variants is not None
                panel = read_panel(variants, regions, filters=self.filters, **named)
                return AmpliconRun.create(self.output, panel, self.settings, work)
            samples = read_bulk(self.inputs, self.settings, work, self.output, sample=self.sample, **named)
            return BulkRun.create_each(self.output, samples, self.settings, work)[0]

    def _left_behind(self) -> str:
        output = self.output
        if is_run(output) and output not in self.inputs:
            return f"The reads that were counted are kept in {output.name}. Pick that run to call them."
        if scratch_folder(output).exists():
            return f"What was counted so far is kept in {output.name}. Run again under that name to go on from there."
        if output.is_dir() and (done := [path.name for path in output.iterdir() if is_run(path)]):
            return f"{output.name} keeps the samples that were fitted: {', '.join(done)}."
        return ""
