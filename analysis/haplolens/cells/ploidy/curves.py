"""What a group's reads say of its scale: a log-likelihood, with the prior, for each point of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haplolens.cells.ploidy.lattice import DISTORTIONS, Distortion, lattice_scores
from haplolens.cells.ploidy.steps import step_scores

STEPS_SATURATE = 10.0  # log-likelihood; cells' events share faults, so evidence beyond this grows only as its logarithm


class Scored(NamedTuple):
    curve: np.ndarray  # (point,) up to a constant
    distortion: list[Distortion]  # those that each scale assumes


def group_curve(pooled: np.ndarray, differences: Sequence[np.ndarray], grid: np.ndarray, alleles: bool) -> Scored:
    """From the `segments` of the pooled cells, and those of each cell's depth less theirs."""
    tried = [
        distortion
        for distortion in DISTORTIONS
        if alleles or distortion.least_retained == DISTORTIONS[0].least_retained
    ]
    steps = step_scores(differences, grid)
    steps = -STEPS_SATURATE * np.log1p((steps.max() - steps) / STEPS_SATURATE)
    curves = np.array([lattice_scores(pooled, grid, distortion, alleles) for distortion in tried])
    return Scored(curves.max(axis=0) + steps, [tried[index] for index in curves.argmax(axis=0)])
