"""What a ploidy model is. Calling and curation both ask the one in `MODELS` that is the default."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from haplolens.cells.ploidy.lattice import FLAWS, RARE_FROM, Flaws, lattice_scores
from haplolens.cells.ploidy.steps import step_scores

CELL_STRAYS = (1, 2.5)  # times the usual cell's; one cell has too few segments to choose among all of `FLAWS`
FLOORS = (0.07, 0.15)
STEPS_SATURATE = 10.0  # log-likelihood; cells' events share faults, so evidence beyond this grows only as its logarithm


class Scored(NamedTuple):
    curve: np.ndarray  # (point,) log posterior of each scale, up to a constant
    flaws: list[Flaws]  # those that each scale assumes


class PloidyModel(Protocol):
    """Evidence in, scored scales out. The evidence is tables of `segments`."""

    def score_group(
        self, pooled: np.ndarray, differences: Sequence[np.ndarray], grid: np.ndarray, alleles: bool
    ) -> Scored:
        """From the pooled cells, and from each cell's depth less theirs."""

    def score_cell(self, own: np.ndarray, flaws: Flaws, grid: np.ndarray, alleles: bool) -> Scored:
        """The curve of one cell alone, in a sample whose usual cell has these flaws."""


class Lattice:
    def score_group(
        self, pooled: np.ndarray, differences: Sequence[np.ndarray], grid: np.ndarray, alleles: bool
    ) -> Scored:
        tried = [flaws for flaws in FLAWS if alleles or flaws.least_kept == FLAWS[0].least_kept]
        steps = step_scores(differences, grid)
        steps = -STEPS_SATURATE * np.log1p((steps.max() - steps) / STEPS_SATURATE)
        best = _best(pooled, tried, grid, alleles)
        return best._replace(curve=best.curve + steps)

    def score_cell(self, own: np.ndarray, flaws: Flaws, grid: np.ndarray, alleles: bool) -> Scored:
        return _best(own, [flaws._replace(stray=times * flaws.stray) for times in CELL_STRAYS], grid, alleles)


def _best(parts: np.ndarray, tried: list[Flaws], grid: np.ndarray, alleles: bool) -> Scored:
    curves = np.array([lattice_scores(parts, grid, flaws, alleles) for flaws in tried])
    best, top = np.unravel_index(curves.argmax(), curves.shape)
    if grid[top] > RARE_FROM:  # a fine lattice fits evenly spaced levels that a floor has lifted
        floored = [tried[best]._replace(floor=floor) for floor in FLOORS]
        curves, tried = np.r_[curves, [lattice_scores(parts, grid, own, alleles) for own in floored]], tried + floored
    return Scored(curves.max(axis=0), [tried[index] for index in curves.argmax(axis=0)])


MODELS: dict[str, PloidyModel] = {"lattice": Lattice()}
DEFAULT_MODEL = MODELS["lattice"]
