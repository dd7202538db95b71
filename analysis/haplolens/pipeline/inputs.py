"""From the files that a user names to `Counts` and what is known of the experiment."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from haplolens.io import sheets
from haplolens.io.anndata_files import is_anndata, read_anndata
from haplolens.io.bin_tables import read_bin_table
from haplolens.io.count_formats import Format, recognise
from haplolens.io.joining import join
from haplolens.io.tables import Table
from haplolens.io.tracks import read_regions, read_track
from haplolens.model.counts import Counts
from haplolens.model.errors import InputError, listing
from haplolens.model.settings import Design
from haplolens.model.work import Work


@dataclass
class Tables:
    """Tables sorted by what they hold."""

    anndata: list[Path] = field(default_factory=list)
    of: dict[Format, list[Table]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def sort(cls, paths: Sequence[Path]) -> Tables:
        tables = cls()
        for path in sorted(set(paths)):
            if is_anndata(path):
                tables.anndata.append(path)
            else:
                table = Table.open(path)
                tables.of[recognise(table)].append(table)
        return tables

    @property
    def sources(self) -> tuple[str, ...]:
        named = [(path, "AnnData") for path in self.anndata]
        named += [(table.path, kind.value) for kind in Format for table in self.of[kind]]
        return tuple(f"{path.name}: {what}" for path, what in named)

    def counts(self, block_size: int, work: Work) -> Counts:
        """Read the count tables."""
        if not (self.anndata or self.of[Format.BINS]):
            given = [table for kind in Format for table in self.of[kind]]
            problem = (
                f"this holds {recognise(given[0]).value}, and no file holds depth" if given else "No input was given"
            )
            remedy = "Add a table of reads per bin and cell, such as CHISEL's rdr.tsv, or a BAM."
            raise InputError(problem, file=given[0].path if given else None, line=1, remedy=remedy)
        tracks = [read_track(table) for table in self.of[Format.TRACK]]
        clones = {cell: clone for table in self.of[Format.CLONES] for cell, clone in sheets.read_clones(table).items()}
        pieces = [*map(read_anndata, self.anndata), *(read_bin_table(table, work) for table in self.of[Format.BINS])]
        alleles = [*self.of[Format.SNPS], *self.of[Format.HAPLOTYPES]]
        return replace(join(pieces, alleles, tracks, clones, block_size, work), sources=self.sources)

    def onto(self, counts: Counts) -> Counts:
        """Counts that came from elsewhere, with any tracks among these tables."""
        for kind in (Format.BINS, Format.SNPS, Format.HAPLOTYPES, Format.CLONES):
            for path in [*self.anndata, *(table.path for table in self.of[kind])]:
                remedy = "Give either reads, or count tables, or one earlier run."
                raise InputError("this table cannot be added to other counts", file=path, remedy=remedy)
        for table in self.of[Format.TRACK]:
            values = read_track(table).onto(counts.bins)
            counts = replace(
                counts,
                gc=values.get("gc", counts.gc),
                mappability=values.get("map", counts.mappability),
                sources=(*counts.sources, f"{table.path.name}: {Format.TRACK.value}"),
            )
        return counts


@dataclass(frozen=True)
class Sheets:
    """What the user's sheets say. They are read before the counts, so that a slip in one stops the run at once."""

    cell_sheets: tuple[tuple[Path, pd.DataFrame], ...]
    normal_cells: tuple[Path, tuple[str, ...]] | None
    ploidies: tuple[tuple[Path, dict[str, float]], ...]
    masks: tuple[tuple[Path, tuple[tuple[str, int, int], ...]], ...]

    @classmethod
    def read(
        cls, tables: Tables, samples: Path | None, normal_cells: Path | None, ploidies: Path | None, mask: Path | None
    ) -> Sheets:
        def given(kind: Format, named: Path | None) -> list[Table]:
            return [*tables.of[kind], *([Table.open(named)] if named else [])]

        return cls(
            tuple((table.path, sheets.read_cell_sheet(table)) for table in given(Format.CELL_SHEET, samples)),
            (normal_cells, sheets.read_cell_list(Table.open(normal_cells))) if normal_cells else None,
            tuple((table.path, sheets.read_ploidies(table)) for table in given(Format.PLOIDIES, ploidies)),
            tuple((table.path, read_regions(table)) for table in given(Format.REGIONS, mask)),
        )

    def design(self, counts: Counts, earlier: Design) -> tuple[Design, list[str]]:
        """An earlier design with what the sheets add to it, and notes on the cells that do not match."""
        design, notes = earlier, []
        for path, sheet in self.cell_sheets:
            notes += match_cells(path, list(sheet["cell"]), counts.cells, whole=True)
            if "sample" in sheet:
                named = sheet[sheet["sample"] != ""]
                design = replace(
                    design, samples=design.samples | dict(zip(named["cell"], named["sample"], strict=True))
                )
            columns = sheet.drop(columns="sample", errors="ignore")
            if columns.shape[1] > 1:
                if design.annotations is not None:
                    kept = design.annotations.drop(columns=columns.columns[1:], errors="ignore")
                    columns = kept.merge(columns, on="cell", how="outer")
                design = replace(design, annotations=columns)
        if self.normal_cells:
            notes += match_cells(*self.normal_cells, counts.cells)
            design = replace(design, normal_cells=self.normal_cells[1])
        for path, ploidies in self.ploidies:
            notes += match_cells(path, list(ploidies), counts.cells)
        for path, regions in self.masks:
            names = sorted({name for name, _, _ in regions})
            if (counts.bins.index_of(names) < 0).all():
                problem = f"none of its chromosomes ({listing(names)}) is in the counts"
                raise InputError(problem, file=path, remedy="Give regions of the same genome.")
            if absent := [name for name, at in zip(names, counts.bins.index_of(names), strict=True) if at < 0]:
                notes.append(f"{path.name} masks chromosomes that are not in the counts: {listing(absent)}.")
            design = replace(design, masks=tuple(sorted({*design.masks, *regions})))
        return design, notes


def match_cells(path: Path, listed: Sequence[str], cells: Sequence[str], whole: bool = False) -> list[str]:
    """Notes on the cells that a sheet has and the counts lack, and with `whole` on the reverse."""
    strangers, unlisted = sorted(set(listed) - set(cells)), sorted(set(cells) - set(listed))
    if len(unlisted) == len(cells):
        problem = f"none of its cells ({listing(strangers)}) is in the counts ({listing(cells)})"
        raise InputError(problem, file=path, remedy="Write the names exactly as the counts have them.")
    notes = [f"{len(strangers):,} cells of {path.name} are not in the counts: {listing(strangers)}."] * bool(strangers)
    return notes + [f"{len(unlisted):,} cells are not in {path.name}: {listing(unlisted)}."] * bool(whole and unlisted)
