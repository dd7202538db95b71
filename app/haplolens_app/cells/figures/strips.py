"""A colour for each cell by one thing known about it: the strips beside the heatmap, and the dots of a scatter."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from haplolens.cells.result import FLAGS
from haplolens.core.files.labels import ranked
from haplolens.plot.colours import CATEGORIES, FLAG_COLOURS, PAPER, SEQUENTIAL, TOTAL_COLOURS, UNASSIGNED_COLOUR, ramp
from haplolens_app.cells.figures.scene import DrawnResult, Scene, copies_column
from haplolens_app.charts.ink import ACCENT, CONTRAST, FAINT, INK
from haplolens_app.charts.spec import Legend, Matrix
from haplolens_app.charts.words import label_of

# The annotation that the rows are ordered by always has a strip.
ANNOTATION_STRIPS = 3
NOT_GIVEN = "not given"
_FIRST_NAMED = 6  # values in the legend of a column that has more values than there are colours


@dataclass(frozen=True, eq=False)
class Strip:
    title: str
    names: Sequence[str]  # (value,)
    colours: Sequence[str] | np.ndarray  # (value,)
    of_cell: np.ndarray  # (cell,) index into `names`, or -1
    shaded: bool = False  # the values are numbers along a ramp of colours
    repeats: bool = False  # colours are used again

    @property
    def legend(self) -> Legend:
        """Of the values that some cell has."""
        shown, more = np.unique(self.of_cell[self.of_cell >= 0]), []
        if self.shaded:
            shown = shown[[0, len(shown) // 2, -1]]
        elif self.repeats:
            shown, more = shown[:_FIRST_NAMED], [(f"and {len(shown) - _FIRST_NAMED:,} more", PAPER)]
        entries = [(self.names[value], self.colours[value]) for value in shown if self.colours[value] != PAPER]
        return Legend(entries + more, self.title)

    def image(self, values: np.ndarray, x: tuple[float, float], y: tuple[float, float]) -> Matrix:
        """A column of pixels, from (pixel,) indices into `names`."""
        shown, codes = np.unique(values, return_inverse=True)
        colours = [self.colours[value] if value >= 0 else PAPER for value in shown]
        states = [f"{self.title}: {self.names[value] if value >= 0 else NOT_GIVEN}" for value in shown]
        return Matrix(codes=codes.astype(np.uint16)[:, None], palette=colours, x=x, y=y, states=states)


def is_shaded(drawn: DrawnResult, column: str) -> bool:
    """Whether a column holds more distinct numbers than there are colours for categories."""
    numbers = drawn.numbers.get(column, np.empty(0))
    return len(np.unique(numbers[np.isfinite(numbers)])) > len(CATEGORIES)


def strip_of(drawn: DrawnResult, column: str, title: str) -> Strip:
    of_cell, names = drawn.values_of(column)
    if not is_shaded(drawn, column):
        # A value keeps its colour wherever it is moved to.
        usual = dict(zip(ranked(pd.Series(names, dtype=object))[1], cycle(CATEGORIES), strict=False))
        colours = list(map((usual | drawn.display.colours.get(column, {})).__getitem__, names))
        return Strip(title, names, colours, of_cell, repeats=len(names) > len(CATEGORIES))
    numbers = np.empty(len(names))
    numbers[of_cell[of_cell >= 0]] = drawn.numbers[column][of_cell >= 0]
    return Strip(title, names, ramp(SEQUENTIAL, (numbers - numbers[0]) / np.ptp(numbers)), of_cell, shaded=True)


def _flag_strip(drawn: DrawnResult, unflagged: str) -> Strip:
    names = [flag.replace("_", " ") for flag in FLAGS]
    return Strip("Flag", names, [unflagged, *FLAG_COLOURS[1:]], drawn.result.calls.flag)


def colouring(drawn: DrawnResult, column: str) -> tuple[np.ndarray, Legend]:
    """Each cell's colour by a column of the cell table."""
    if column == "clone":
        return drawn.cell_colours, Legend(list(drawn.clone_colours.items()), "Clone")
    if column == "flag":
        strip = _flag_strip(drawn, FAINT)
    elif column in map(copies_column, drawn.genes):
        top = len(TOTAL_COLOURS) - 1
        copies = drawn.cells[column].fillna(-1).clip(-1, top).to_numpy(int)
        strip = Strip(column, [*map(str, range(top)), f"{top}+"], TOTAL_COLOURS, copies)
    else:
        strip = strip_of(drawn, column, label_of(column))
    return np.array([*strip.colours, FAINT], object)[strip.of_cell], strip.legend


def strips(drawn: DrawnResult, scene: Scene) -> list[Strip]:
    """From left to right. The first is the clones' and the last the selection's."""
    result, clones = drawn.result, drawn.result.clones
    clone_or_none = np.where(clones.of_cell < 0, len(clones.names), clones.of_cell)
    found = [Strip("Clone", [*clones.names, "none"], [*clones.colours, UNASSIGNED_COLOUR], clone_or_none)]
    if len(set(result.samples)) > 1:
        found.append(strip_of(drawn, "sample", "Sample"))
    found.append(_flag_strip(drawn, PAPER))
    if (result.curated | result.excluded).any():
        curation = np.where(result.excluded, 2, result.curated)
        found.append(Strip("Curation", ("automatic", "curated", "excluded"), (PAPER, "#00acc1", INK), curation))
    shown = [name for i, name in enumerate(drawn.annotations) if i < ANNOTATION_STRIPS or name == scene.order]
    found += [strip_of(drawn, name, name) for name in shown]
    chosen = np.zeros(len(drawn.names), np.uint8)
    chosen[scene.pinned], chosen[scene.cells] = 2, 1
    return [*found, Strip("Selection", ("no", "selected", "pinned"), (PAPER, ACCENT, CONTRAST), chosen)]
