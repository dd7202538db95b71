"""What the user's sheets say about the experiment."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from haplolens.cells.formats.readers import Parts
from haplolens.cells.settings import ONLY_SAMPLE, Design
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
from haplolens.core.files.columns import CELL
from haplolens.core.files.fields import plain_name

MOST_SAMPLES = 24  # a part of the names with more values is a well, or a barcode


def extended(
    design: Design, parts: Parts, normal_cells: tuple[Path, tuple[str, ...]] | None, counts: Counts
) -> tuple[Design, list[str]]:
    """A design with what the sheets add to it, and notes on the cells that do not match."""
    notes: list[str] = []
    for path, sheet in parts.cell_sheets:
        sheet = _keyed(sheet, counts.cells)
        notes += match_cells(path, list(sheet["cell"]), counts.cells, whole=True)
        if "sample" in sheet:
            named = sheet[sheet["sample"] != ""]
            design = replace(design, samples=design.samples | dict(zip(named["cell"], named["sample"], strict=True)))
        columns = sheet.drop(columns="sample", errors="ignore")
        if columns.shape[1] > 1:
            if design.annotations is not None:
                earlier = design.annotations.drop(columns=columns.columns[1:], errors="ignore")
                columns = earlier.merge(columns, on="cell", how="outer")
            design = replace(design, annotations=columns)
    if normal_cells:
        notes += match_cells(*normal_cells, counts.cells)
        design = replace(design, normal_cells=normal_cells[1])
    for path, ploidies, _ in parts.ploidies:
        samples = {*design.samples.values(), *(counts.samples or ())} or {ONLY_SAMPLE}
        if cells := [name for name in ploidies if name not in samples]:
            notes += match_cells(path, cells, (*counts.cells, *sorted(samples)))
    for path, regions in parts.masks:
        names = sorted({name for name, _, _ in regions})
        absent = [name for name, at in zip(names, counts.bins.index_of(names), strict=True) if at < 0]
        if absent == names:
            problem = f"none of its chromosomes ({listing(names)}) is in the counts"
            raise InputError(problem, file=path, remedy="Give regions of the same genome.")
        if absent:
            notes.append(f"{path.name} masks chromosomes that are not in the counts: {listing(absent)}.")
        design = replace(design, masks=tuple(sorted({*design.masks, *regions})))
    return design, notes


def _keyed(sheet: pd.DataFrame, cells: Sequence[str]) -> pd.DataFrame:
    """Of a sheet's columns that may name cells, such as `cell_id` and `barcode`, the one that does becomes `cell`."""
    others = [name for name in sheet if plain_name(name) in map(plain_name, CELL.aliases)]
    best = max(["cell", *others], key=lambda name: sheet[name].isin(cells).sum())
    return sheet if best == "cell" else sheet.assign(cell=sheet[best]).drop(columns=best).drop_duplicates("cell")


def samples_in_names(cells: Sequence[str]) -> list[list[str]]:
    """Ways to read each cell's sample from its name: by each part, counted from either end, that takes a few values."""
    parts = [re.split(r"[-_.: /]+", cell) for cell in cells]
    found = list[list[str]]()
    depth = min(map(len, parts))
    for index in (*range(depth), *range(-1, -depth - 1, -1)) if depth > 1 else ():
        values = [fields[index] for fields in parts]
        if 1 < len(set(values)) <= min(MOST_SAMPLES, len(cells) // 2) and values not in found:
            found.append(values)
    return sorted(found, key=lambda values: len(set(values)))


def match_cells(path: Path, listed: Sequence[str], cells: Sequence[str], whole: bool = False) -> Iterator[str]:
    """Notes on the cells that a sheet has and the counts lack, and with `whole` on the reverse."""
    strangers = sorted(set(listed) - set(cells))
    unlisted = sorted(set(cells) - set(listed))
    if len(unlisted) == len(cells):
        problem = f"none of its cells ({listing(strangers)}) is in the counts ({listing(cells)})"
        raise InputError(problem, file=path, remedy="Write the names exactly as the counts have them.")
    if strangers:
        yield f"{len(strangers):,} cells of {path.name} are not in the counts: {listing(strangers)}."
    if whole and unlisted:
        yield f"{len(unlisted):,} cells are not in {path.name}: {listing(unlisted)}."
