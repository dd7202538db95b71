"""The evidence of single cells' private events on their group's scale: a cell gains and loses whole copies.

A cell's depth is set against its group's, so any bias that they share cancels. At the right scale s, each step between
the two is a whole multiple of 1 / s. If the group's genome is twice what its profile suggests, the steps are half a
copy high, and a hundred cells hold hundreds of them.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from haplolens.cells.ploidy.segments import BASE, RATIO, SEGMENT_COST, SHARE, VARIANCE
from haplolens.core.numerics import MAD_TO_VARIANCE, weighted_median

SMALLEST_EVENT = 0.005  # share of the genome; a smaller one is often part of a bin
STEP_ODDS = 0.2  # of each further copy in one event
STEP_ERROR = 0.12  # relative error of a step's height
DOUBLED_CELLS = 0.05  # share of a group's cells that may have twice its scale
WHOLE_SHARES = (0.1, 0.9)  # of the steps; the rest are partial: noise, or an event in part of a segment
PARTIAL_STEP_SIZES = (0.05, 0.2)  # their mean height in relative depth; smaller ones are commoner


def undoubled_scores(differences: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """(scale,) log-likelihood ratio that a cell or group has not doubled with its relative, at each scale of that.

    `differences` are the segments of its depth less the relative's. If it has not doubled, then each of its events
    seems, at the relative's scale, to leave an even number of copies. If it has, most events change one copy and leave
    an odd number. Each event contributes log(even / (STEP_ODDS * even + (1 - STEP_ODDS) * odd)), where `even` and `odd`
    are the normal densities of its distance from the nearest such number.
    """
    events = _events(differences)
    step, base, variance = (events[:, column, None] for column in (RATIO, BASE, VARIANCE))
    copies = (base + step) * scales
    variance = (variance + (STEP_ERROR * step) ** 2) * scales**2
    from_even = np.abs(copies - 2 * np.rint(copies / 2))
    even = _normal(from_even, variance)
    odd = _normal(1 - from_even, variance)
    partial = 1 - WHOLE_SHARES[-1]
    ratio = (even + partial) / (STEP_ODDS * even + (1 - STEP_ODDS) * odd + partial)
    changes_a_copy = np.abs(step) * scales > 0.5
    return (np.log(ratio) * changes_a_copy).sum(axis=0)


def _events(segments: np.ndarray) -> np.ndarray:
    """The segments of a difference that are long enough, and far enough from 0, to be events."""
    return segments[
        (segments[:, SHARE] >= SMALLEST_EVENT) & (segments[:, RATIO] ** 2 > SEGMENT_COST * segments[:, VARIANCE])
    ]


def _normal(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.exp(-(gap**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def step_scores(differences: Sequence[np.ndarray], grid: np.ndarray) -> np.ndarray:
    """(point,) log-likelihood of each scale s, from each cell's `segments` of its depth less its group's.

    A step's height is either whole, k / s with k geometric, or partial, with a Lomax density. A cell has the scale s,
    or with probability DOUBLED_CELLS twice that. The share of whole steps and the size of partial ones are profiled
    out over a few values.
    """
    if not sum(map(len, differences)):
        return np.zeros(len(grid))
    # Most of a cell's genome is its group's, so the usual difference there is noise, however long the segment.
    every = np.concatenate(differences)
    excess = MAD_TO_VARIANCE * every[:, RATIO] ** 2 - every[:, VARIANCE]
    bias_variance = max(float(weighted_median(excess, every[:, SHARE])), 0)
    is_variance = np.arange(every.shape[1]) == VARIANCE
    by_cell = [_events(segments + bias_variance * is_variance) for segments in differences]
    counts = [len(events) for events in by_cell if len(events)]
    if not counts:
        return np.zeros(len(grid))

    events = np.concatenate(by_cell)
    first_of_cell = np.cumsum([0, *counts[:-1]])
    height = np.abs(events[:, RATIO]).astype(np.float32)[:, None]
    variance = events[:, VARIANCE, None].astype(np.float32) + (STEP_ERROR * height) ** 2
    scales = np.r_[grid, 2 * grid].astype(np.float32)
    whole = np.zeros((len(events), len(scales)), np.float32)
    for copies in range(1, 5):
        chance = (1 - STEP_ODDS) * STEP_ODDS ** (copies - 1)
        whole += chance * _normal(height - copies / scales, variance)

    # No step below the limit of detection was kept, so that is where the density of partial steps starts.
    above_limit = height - np.sqrt(SEGMENT_COST * events[:, VARIANCE, None]).astype(np.float32)
    curves = []
    for share, size in product(WHOLE_SHARES, PARTIAL_STEP_SIZES):
        partial = size**-1 / (1 + above_limit / (4 * size)) ** 5
        of_cells = np.add.reduceat(np.log(share * whole + (1 - share) * partial), first_of_cell)
        same, doubled = np.split(of_cells, 2, axis=1)
        curves.append(np.logaddexp(same + np.log1p(-DOUBLED_CELLS), doubled + np.log(DOUBLED_CELLS)).sum(axis=0))
    return np.max(curves, axis=0)
