"""A group's curve: the log-likelihood of its reads, plus the log prior, at each scale of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haplolens.cells.ploidy.event_heights import step_scores
from haplolens.cells.ploidy.lattice import DISTORTIONS, Distortion, lattice_scores

STEPS_SATURATE = 10.0  # log-likelihood; cells' events share faults, so evidence beyond this grows only as its logarithm


class Scored(NamedTuple):
    curve: np.ndarray  # (point,) up to a constant
    distortion: list[Distortion]  # (point,) the one that fits each scale best


def group_curve(pooled: np.ndarray, differences: Sequence[np.ndarray], grid: np.ndarray, alleles: bool) -> Scored:
    """The sum of two curves: `lattice_scores` of the group's `pooled` segments, and `step_scores` of the `differences`
    between each cell and the group.

    The distortion of the pooled reads is not known, so each scale takes the best of DISTORTIONS.
    """
    tried = [
        distortion
        for distortion in DISTORTIONS
        if alleles or distortion.least_retained == DISTORTIONS[0].least_retained
    ]
    steps = step_scores(differences, grid)
    steps = -STEPS_SATURATE * np.log1p((steps.max() - steps) / STEPS_SATURATE)
    curves = np.array([lattice_scores(pooled, grid, distortion, alleles) for distortion in tried])
    return Scored(curves.max(axis=0) + steps, [tried[index] for index in curves.argmax(axis=0)])
