"""A run on an amplicon panel."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

import pandas as pd

from haplolens.amplicon import formats as files
from haplolens.amplicon.correlations import region_correlations
from haplolens.amplicon.model import AmpliconResult, AmpliconSettings, Panel, VariantFilters
from haplolens.amplicon.tapestri import read_tapestri
from haplolens.core.errors import InputError
from haplolens.core.files.hdf5 import kind_of_hdf5
from haplolens.core.files.writing import write_table
from haplolens.core.runs.folder import RunFolder, check_destination
from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens.phylogeny.formats.newick_files import newick_text


def read_inputs(
    variants: Path,
    regions: Path | None = None,
    weights: Path | None = None,
    normal_cells: Path | None = None,
    whitelist: Path | None = None,
    filters: VariantFilters | None = None,
) -> Panel:
    if weights is not None and normal_cells is not None:
        raise InputError("--weights and --normal-cells both define the normal depth", remedy="Give one of them.")
    filters = filters or VariantFilters()
    if kind_of_hdf5(variants) == "tapestri":
        if regions is not None:
            raise InputError("the h5 has its own depth", file=regions, remedy="Leave this file out.")
        panel = read_tapestri(variants, filters, whitelist)
    elif whitelist is not None or filters != VariantFilters():
        problem = "a whitelist and the filters are for Tapestri's h5, and this table's variants are all used"
        raise InputError(problem, file=variants, remedy="Leave them out, and remove the rows that you do not want.")
    else:
        panel = files.read_panel(variants, regions)
    if weights is not None:
        return files.with_weights(panel, weights)
    return panel if normal_cells is None else files.with_normal_cells(panel, normal_cells)


def _search(panel: Panel, settings: AmpliconSettings, work: Work) -> AmpliconResult:
    from haplolens.amplicon.search import infer_tree  # opening a run should not wait for numba

    return infer_tree(panel, settings, work.local())


class AmpliconRun(StoredRun):
    """A panel's counts and its tree."""

    kind = "amplicon"

    @classmethod
    def create(cls, path: Path, panel: Panel, settings: AmpliconSettings, work: Work) -> AmpliconRun:
        check_destination(path, cls.kind)
        return cls(RunFolder.create(path, cls.kind, {"panel": panel, "result": _search(panel, settings, work)}))

    @cached_property
    def panel(self) -> Panel:
        return self._folder.read("panel", Panel)

    @cached_property
    def result(self) -> AmpliconResult:
        return self._folder.read("result", AmpliconResult)

    def load(self) -> None:
        self.result  # noqa: B018

    @property
    def settings(self) -> AmpliconSettings:
        return self.result.settings

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.panel.notes, *self.result.notes)

    @property
    def cells(self) -> pd.DataFrame:
        """A row per cell: `cell`, `node`, `doublet`."""
        return pd.DataFrame({"cell": self.panel.cells, "node": self.result.node, "doublet": self.result.is_doublet})

    @property
    def events(self) -> pd.DataFrame:
        """A row per event, as in events.tsv."""
        return self.result.events.drop(columns="target")

    @property
    def tree(self) -> str:
        """As Newick text."""
        return newick_text(self.result.tree)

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
        self.write_notes(Path(directory))
        correlations = region_correlations(self.panel, self.result).round(3).rename_axis("region")
        write_table(Path(directory) / "region_correlations.tsv", correlations.reset_index(allow_duplicates=True))
