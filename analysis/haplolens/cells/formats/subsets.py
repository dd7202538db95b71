"""Some of the cells of an input, chosen by a list of names or by sample."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from haplolens.cells.settings import Design
from haplolens.core.errors import InputError, listing
from haplolens.core.runs.edits import Edit


def cells_of_samples(samples: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """(cell,) mask, given each cell's sample."""
    for name in (name for name in wanted if name not in samples):
        remedy = f"The samples are {listing(sorted(set(samples)), 24)}. A sheet given with --samples can name others."
        raise InputError(f"There is no sample {name!r}", remedy=remedy)
    return np.isin(np.array(samples, object), list(wanted))


def design_of_cells(design: Design, cells: Collection[str]) -> Design:
    """Without what it says about any other cell."""
    annotations = design.annotations
    if annotations is not None:
        annotations = annotations[annotations["cell"].isin(cells)].reset_index(drop=True)
    return replace(
        design,
        samples={cell: sample for cell, sample in design.samples.items() if cell in cells},
        normal_cells=tuple(cell for cell in design.normal_cells if cell in cells),
        annotations=annotations,
    )


def edits_of_cells(edits: Sequence[Edit], cells: Collection[str]) -> tuple[Edit, ...]:
    """Each edit as far as it concerns these cells. One that concerns only others is dropped."""
    narrowed = []
    for edit in edits:
        inside = [index for index, cell in enumerate(edit.cells) if cell in cells]
        if len(inside) == len(edit.cells):
            narrowed.append(edit)
        elif inside:
            values = tuple(edit.values[index] for index in inside) if edit.values else ()
            subject = edit.subject and f"{len(inside):,} of {edit.subject}"
            narrowed.append(replace(edit, cells=tuple(edit.cells[i] for i in inside), values=values, subject=subject))
    return tuple(narrowed)
