"""A run on an amplicon panel."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.amplicon.tree import KIND_NAMES, SNV
from haplolens.io import amplicon as files
from haplolens.io.run_folder import RunFolder, check_destination
from haplolens.io.writing import write_table
from haplolens.model.amplicon import AmpliconResult, AmpliconSettings, Panel
from haplolens.model.errors import InputError
from haplolens.model.work import Work
from haplolens.pipeline.runs import StoredRun
from haplolens.simulate.amplicon import simulate_panel


def read_inputs(
    variants: Path, regions: Path | None = None, weights: Path | None = None, normal_cells: Path | None = None
) -> Panel:
    if weights is not None and normal_cells is not None:
        raise InputError("--weights and --normal-cells both say what normal depth is", remedy="Give one of them.")
    panel = files.read_panel(variants, regions)
    if weights is not None:
        return files.with_weights(panel, weights)
    return panel if normal_cells is None else files.with_normal_cells(panel, normal_cells)


def _search(panel: Panel, settings: AmpliconSettings, work: Work) -> AmpliconResult:
    from haplolens.amplicon.search import infer_tree  # opening a run should not wait for numba

    return infer_tree(panel, settings, work.local())


class Run(StoredRun):
    """A panel's counts and its tree."""

    kind = "amplicon"

    @classmethod
    def create(cls, path: Path, panel: Panel, settings: AmpliconSettings, work: Work) -> Run:
        check_destination(path, cls.kind)
        return cls(RunFolder.create(path, cls.kind, {"panel": panel, "result": _search(panel, settings, work)}))

    @cached_property
    def panel(self) -> Panel:
        return self._folder.read("panel", Panel)

    @cached_property
    def result(self) -> AmpliconResult:
        return self._folder.read("result", AmpliconResult)

    @property
    def settings(self) -> AmpliconSettings:
        return self.result.settings

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.panel.notes, *self.result.notes)

    @property
    def summary(self) -> str:
        result = self.result
        return (
            f"{len(self.panel.cells):,} cells, {len(result.parent)} nodes, "
            f"{(result.events['kind'] != 'SNV').sum()} copy-number events, {result.is_doublet.sum():,} doublets; "
            f"{result.chains['agrees'].sum()} of {len(result.chains)} chains found this tree"
        )

    def rerun(self, settings: AmpliconSettings, work: Work) -> None:
        """Search again. The stored tree stays until the new one is whole."""
        self._folder.check_writable()
        result = _search(self.panel, settings, work)
        self._folder.save({"result": result})
        self.result = result

    def export(self, directory: str | Path, format: str = "tables") -> None:
        if format != "tables":
            raise InputError(f"An amplicon run has no {format!r} export", remedy="Leave --format out.")
        files.write_result(Path(directory), self.panel, self.result)


def simulate(directory: Path, seed: int = 0, cells: int | None = None) -> None:
    """Write `variants.csv` and `regions.csv`, with `truth_tree.json` and `truth_cells.tsv`."""
    rng = np.random.default_rng(seed)
    panel, tree, attached = simulate_panel(rng, cells or 1500, 5, 16, 8, 3, 80, doublet_rate=0.05, overdispersed=True)
    files.write_panel(directory, panel)
    events = [
        (node, KIND_NAMES[event.kind], (panel.variants if event.kind == SNV else panel.regions)["name"][event.target])
        for node, event in tree.placed()
    ]
    files.write_tree_json(
        directory / "truth_tree.json", tree.parent, pd.DataFrame(events, columns=["node", "kind", "name"])
    )
    truth = {"cell": panel.cells, "node": attached[:, 0], "second_node": pd.Series(attached[:, 1], dtype="Int64")}
    write_table(directory / "truth_cells.tsv", pd.DataFrame(truth).replace({"second_node": {-1: pd.NA}}))
