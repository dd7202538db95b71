"""What single cells' own events say of their group's scale: a cell gains and loses whole copies.

A cell is set against its group, so any bias that they share cancels. Where the group's genome is twice what its profile
suggests, these steps are half a copy high, and a hundred cells hold hundreds of them.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from haplolens.cells.ploidy.segments import BASE, RATIO, SEGMENT_COST, SHARE, VARIANCE
from haplolens.core.numerics import MAD_TO_VARIANCE, weighted_median

SMALLEST_EVENT = 0.005  # share of the genome; a smaller one is often part of a bin
STEP_ODDS = 0.2  # of each further copy in one event
STEP_STRAY = 0.12  # relative error of a step's height
DOUBLED_CELLS = 0.05  # share of a group's cells that may have twice its scale
WHOLE_SHARES = (0.1, 0.9)  # of the steps; the others are lumps of noise, or events in part of a segment
LUMP_SIZES = (0.05, 0.2)  # their mean height in relative depth: the smaller, the commoner


def evenness(differences: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """(scale,) log-likelihood that a profile has not doubled with its relative, at each scale of the relative's.

    Then it has an even number of those copies in each of its `differences`. Otherwise most events leave an odd one.
    """
    events = _events(differences)
    step, base, variance = (events[:, column, None] for column in (RATIO, BASE, VARIANCE))
    copies, variance = (base + step) * scales, (variance + (STEP_STRAY * step) ** 2) * scales**2
    from_even, fractional_share = np.abs(copies - 2 * np.rint(copies / 2)), 1 - WHOLE_SHARES[-1]
    even, odd = (_normal(gap, variance) for gap in (from_even, 1 - from_even))
    ratio = (even + fractional_share) / (STEP_ODDS * even + (1 - STEP_ODDS) * odd + fractional_share)
    return (np.log(ratio) * (np.abs(step) * scales > 0.5)).sum(axis=0)


def _events(parts: np.ndarray) -> np.ndarray:
    return parts[(parts[:, SHARE] >= SMALLEST_EVENT) & (parts[:, RATIO] ** 2 > SEGMENT_COST * parts[:, VARIANCE])]


def _normal(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.exp(-(gap**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def step_scores(differences: Sequence[np.ndarray], grid: np.ndarray) -> np.ndarray:
    """(point,) log-likelihood of each scale, from each cell's `segments` of its depth less its group's."""
    if not sum(map(len, differences)):
        return np.zeros(len(grid))
    # Most of a cell's genome is its group's, so the usual difference there is noise, however long the segment.
    every = np.concatenate(differences)
    bias_variance = max(
        float(weighted_median(MAD_TO_VARIANCE * every[:, RATIO] ** 2 - every[:, VARIANCE], every[:, SHARE])), 0
    )
    events = [_events(parts + bias_variance * (np.arange(parts.shape[1]) == VARIANCE)) for parts in differences]
    sizes = [len(steps) for steps in events if len(steps)]
    if not sizes:
        return np.zeros(len(grid))
    found, first = np.concatenate(events), np.cumsum([0, *sizes[:-1]])
    height = np.abs(found[:, RATIO]).astype(np.float32)[:, None]
    variance = found[:, VARIANCE, None].astype(np.float32) + (STEP_STRAY * height) ** 2
    scales, whole = np.r_[grid, 2 * grid].astype(np.float32), np.zeros((len(found), 2 * len(grid)), np.float32)
    for copies in range(1, 5):
        chance = (1 - STEP_ODDS) * STEP_ODDS ** (copies - 1)
        whole += chance * _normal(height - copies / scales, variance)
    # Nothing below the limit of detection was kept, so that is where the lumps start.
    beyond, curves = height - np.sqrt(SEGMENT_COST * found[:, VARIANCE, None]).astype(np.float32), []
    for share, size in product(WHOLE_SHARES, LUMP_SIZES):
        fractional = size**-1 / (1 + beyond / (4 * size)) ** 5
        same, doubled = np.split(np.add.reduceat(np.log(share * whole + (1 - share) * fractional), first), 2, axis=1)
        curves.append(np.logaddexp(same + np.log1p(-DOUBLED_CELLS), doubled + np.log(DOUBLED_CELLS)).sum(axis=0))
    return np.max(curves, axis=0)
