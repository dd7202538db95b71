"""What a profile's own reads say of its scale: a log-likelihood, with the prior, for each point of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haplolens.cells.ploidy.lattice import FLAWS, RARE_FROM, Flaws, lattice_scores
from haplolens.cells.ploidy.steps import step_scores

CELL_STRAYS = (1, 2.5)  # times the usual cell's; one cell has too few segments to choose among all of `FLAWS`
FLOORS = (0.07, 0.15)
STEPS_SATURATE = 10.0  # log-likelihood; cells' events share faults, so evidence beyond this grows only as its logarithm


class Scored(NamedTuple):
    curve: np.ndarray  # (point,) up to a constant
    flaws: list[Flaws]  # those that each scale assumes


def group_curve(pooled: np.ndarray, differences: Sequence[np.ndarray], grid: np.ndarray, alleles: bool) -> Scored:
    """From the `segments` of the pooled cells, and those of each cell's depth less theirs."""
    tried = [flaws for flaws in FLAWS if alleles or flaws.least_kept == FLAWS[0].least_kept]
    steps = step_scores(differences, grid)
    steps = -STEPS_SATURATE * np.log1p((steps.max() - steps) / STEPS_SATURATE)
    best = _best(pooled, tried, grid, alleles)
    return best._replace(curve=best.curve + steps)


def cell_curve(own: np.ndarray, flaws: Flaws, grid: np.ndarray, alleles: bool) -> np.ndarray:
    """From the `segments` of one cell, in a sample whose usual cell has these flaws."""
    return _best(own, [flaws._replace(stray=times * flaws.stray) for times in CELL_STRAYS], grid, alleles).curve


def _best(parts: np.ndarray, tried: list[Flaws], grid: np.ndarray, alleles: bool) -> Scored:
    curves = np.array([lattice_scores(parts, grid, flaws, alleles) for flaws in tried])
    best, top = np.unravel_index(curves.argmax(), curves.shape)
    if grid[top] > RARE_FROM:  # a fine lattice fits evenly spaced levels that a floor has lifted
        floored = [tried[best]._replace(floor=floor) for floor in FLOORS]
        curves, tried = np.r_[curves, [lattice_scores(parts, grid, own, alleles) for own in floored]], tried + floored
    return Scored(curves.max(axis=0), [tried[index] for index in curves.argmax(axis=0)])
