"""The segments of groups of cells and of single cells, and how alike two depth profiles are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import LEAST_SPREAD, WindowNoise, in_windows, of_cells, reads_for_noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.ploidy.segments import (
    IMBALANCE,
    IMBALANCE_VARIANCE,
    SHARE,
    Measurements,
    segments,
    with_inner_bins,
)
from haplolens.cells.result import Noise
from haplolens.core.numerics import MAD_TO_VARIANCE, MEDIAN_EFFICIENCY, median, spaced, weighted_median

POOLED_CELLS = 300  # more cells add nothing: what is left is bias that they share
POOLED_BINS = 2400
STEPPED_CELLS = 100  # of a group, whose private events are looked at
FEW_EVENTS = 0.002  # variance of relative depth below which a profile has no events to share
AGREES_WITHIN = 0.12  # two relative depths agree within this, however small their noise
TALLEST_EVENT = 0.7  # in relative depth; a taller one counts as this, so that one amplicon cannot make two cells alike
AGREEMENT_RAMP, SLOPE_RAMP = (0.4, 0.3), (0.3, 0.4)  # where each starts to rise from 0, and how far on it reaches 1
QUIET_QUANTILE, QUIET_TO_VARIANCE = 0.25, 4.92  # of a normal variable's squared steps, and from that to its variance


def tempering(information: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """(cell, bin) share of the allelic information that survives each cell's overdispersion.

    For n reads of a beta-binomial with overdispersion rho, that is 1 / (1 + rho * (n - 1)).
    """
    return 1 / (1 + dispersion[:, None].astype(np.float32) * np.maximum(information - 1, 0))


def shrinkage(count: int) -> float:
    """The variance of a median of so many cells, over that of one."""
    return (MEDIAN_EFFICIENCY if count > 2 else 1) / count


def _ploidy_weights(view: Overview, ratio: np.ndarray) -> np.ndarray:
    """(..., wide bin) weights. X and Y have few copies whatever the ploidy, so they are left out if they can be."""
    weight = np.where(np.isfinite(ratio), view.weight, 0)
    return weight * view.bins.autosomal if weight[..., view.bins.autosomal].any() else weight


def pooled_segments(
    depth: Depth, members: np.ndarray, alleles: tuple[np.ndarray, np.ndarray], cells: Noise, unsigned: np.ndarray
) -> np.ndarray:
    """The `segments` by which the ploidy of some cells, taken as one, is scored and reviewed.

    `alleles` are (member, bin), and the `unsigned` sums are (4, bin). The pool's depth is the cells' median, and its
    allele reads are their sum. It has reads enough for narrower windows than one cell, so fewer events fill only part
    of a window.
    """
    of_members = replace(depth, reads=reads_for_noise(depth.reads[members]), ratio=depth.ratio[members], order=None)
    view = Overview.of(of_members, *alleles, POOLED_BINS)
    noise = in_windows(of_cells(cells, members), view)
    ratio = median(view.ratio, axis=0)
    level = np.maximum(np.nan_to_num(ratio), 0.2)
    of_one_cell = median(noise.depth) ** 2 * level**2 + median(view.counting, axis=0) * level
    variance = of_one_cell * median(noise.inflation) * shrinkage(len(members))
    if len(members) > 1:
        # Pooling does not remove the bias that the cells share. It is measured on a low quantile of the steps between
        # bins, because in an input that is segmented already, most steps are breakpoints.
        steps = (np.diff(ratio) / level[1:])[np.isfinite(np.diff(ratio))] ** 2
        shared = QUIET_TO_VARIANCE * np.quantile(steps, QUIET_QUANTILE) if len(steps) else 0
        variance = np.maximum(variance, max(shared, LEAST_SPREAD**2) * level**2)
    mixing = MAD_TO_VARIANCE * median((view.ratio - ratio) ** 2, axis=0) - of_one_cell
    tempered = tempering(view.information, noise.dispersion)
    measured = Measurements(
        weight=_ploidy_weights(view, ratio),
        ratio=np.nan_to_num(ratio).astype(float),
        variance=np.nan_to_num(variance).astype(float),
        mixing=np.nan_to_num(mixing).astype(float),
        signed=(tempered * view.signed).sum(axis=0, dtype=float),
        information=(tempered * view.information).sum(axis=0, dtype=float),
        unsigned=view.sum(unsigned),
        base=np.zeros(len(ratio)),
    )
    return with_inner_bins(segments(measured, view.bins.edges), depth.bins)


def segments_of_cells(view: Overview, cells: np.ndarray, noise: WindowNoise, unsigned: np.ndarray) -> list[np.ndarray]:
    """`segments` of each of some cells alone. `unsigned` is (cell, 4, wide bin)."""
    ratio = np.nan_to_num(view.ratio[cells]).astype(float)
    weight = _ploidy_weights(view, view.ratio[cells])
    variance = np.nan_to_num(depth_variance(view, cells, noise, ratio))
    tempered = tempering(view.information[cells], noise.dispersion[cells]).astype(float)
    zeros = np.zeros(len(view.bins))
    tables = []
    for row, cell in enumerate(cells):
        measured = Measurements(
            weight=weight[row],
            ratio=ratio[row],
            variance=variance[row],
            mixing=zeros,
            signed=tempered[row] * view.signed[cell],
            information=tempered[row] * view.information[cell],
            unsigned=unsigned[row],
            base=zeros,
        )
        tables.append(segments(measured, view.bins.edges))
    return tables


def depth_variance(view: Overview, cells: np.ndarray, noise: WindowNoise, level: np.ndarray) -> np.ndarray:
    """(cell, wide bin) variance of some cells' depth about a `level`: spread ** 2 * level ** 2 + counting * level.

    It is inflated for the noise that lasts along the genome, so that it holds for the mean of a long stretch.
    """
    level = np.maximum(np.nan_to_num(level), 0.2)
    return (noise.depth[cells, None] ** 2 * level + view.counting[cells]) * level * noise.inflation[cells, None]


def differences(view: Overview, ratios: np.ndarray, relatives: np.ndarray, variance: np.ndarray) -> list[np.ndarray]:
    """`segments` of each (row, wide bin) depth less its relative's, without those that may only half fill their bins.

    The depths must have been scaled by `factors`.
    """
    rows = zip(
        _ploidy_weights(view, ratios - relatives),
        ratios,
        variance,
        np.broadcast_to(relatives, ratios.shape),
        strict=True,
    )
    return [with_inner_bins(segments(Measurements.of_depth(*row), view.bins.edges), view.bins) for row in rows]


def differences_from_median(view: Overview, members: np.ndarray, noise: WindowNoise) -> list[np.ndarray]:
    """The `differences` of some cells from their median. It takes three cells to tell whose an event is."""
    if len(members) < 3:
        return []
    centre = median(view.ratio[members], axis=0)
    cells = spaced(members, STEPPED_CELLS)
    ratios = view.ratio[cells] * factors(view.ratio[cells], centre[None], view.weight)[:, None]
    variance = depth_variance(view, cells, noise, (centre + ratios) / 2) * (1 + shrinkage(len(members)))
    return differences(view, ratios, centre, variance)


def factors(ratio: np.ndarray, other: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(row,) factor by which each of some (row, bin) depths best matches an `other`, where the two agree."""
    return np.nan_to_num(fit_scales(ratio, 4 * np.nan_to_num(other), weight) / 4, nan=1.0)


def fit_scales(ratio: np.ndarray, total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(cell,) scale s at which s * ratio best matches the (cell, bin) `total`, unswayed by the cell's private events.

    1 / s is a robust mean of ratio / total. It starts from the median, and is reweighted three times by
    1 / (1 + z ** 4), where z is a bin's distance in units of three median deviations.
    """
    quotient = np.where(total > 0.5, ratio, np.nan) / np.maximum(total, 0.5)
    level = weighted_median(quotient, weight)[:, None]
    known = np.isfinite(quotient) * weight
    spread = 3 * weighted_median(np.abs(quotient - level), weight)[:, None] + 0.01 * level + 1e-6
    quotient = np.nan_to_num(quotient)
    for _ in range(3):
        robust = known / (1 + np.square(np.square((quotient - level) / spread)))
        level = (robust * quotient).sum(axis=1, keepdims=True) / np.maximum(robust.sum(axis=1, keepdims=True), 1e-12)
    return 1 / np.where(level[:, 0] > 1e-3, level[:, 0], np.nan)


def likeness(ratio: np.ndarray, other: np.ndarray, spread: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(row,) from 0 to 1: how surely a (row, bin) depth, scaled by `factors`, belongs to a relative of the `other`.

    It is the product of two ramps. One is on the share of the genome in which the two agree within the (row,) relative
    `spread`. That alone would not do, as a normal cell agrees with most of a tumour's genome. So the other is on the
    slope of the row's gains and losses against the other's, which is 1 if it has them all.
    """
    weight = np.where(np.isfinite(ratio) & np.isfinite(other), weight, 0)
    weight = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
    agrees = np.abs(ratio - other) < np.maximum(AGREES_WITHIN, 2 * spread[:, None] * other)
    agreement = (agrees * weight).sum(axis=1)

    usual = weighted_median(other, weight)[:, None]
    events, seen = (np.nan_to_num(np.clip(values - usual, -TALLEST_EVENT, TALLEST_EVENT)) for values in (other, ratio))
    slope = ((weight * events * seen).sum(axis=1) + FEW_EVENTS) / ((weight * events**2).sum(axis=1) + FEW_EVENTS)
    return _ramp(agreement, *AGREEMENT_RAMP) * _ramp(slope, *SLOPE_RAMP)


def _ramp(values: np.ndarray, start: float, width: float) -> np.ndarray:
    return np.clip((values - start) / width, 0, 1)


def imbalance_size(tables: np.ndarray) -> np.ndarray:
    """(row,) root mean square of the imbalance of `stacked` segments, less its noise."""
    squares = tables[..., SHARE] * (tables[..., IMBALANCE] ** 2 - tables[..., IMBALANCE_VARIANCE])
    return np.sqrt(np.maximum(squares.sum(axis=-1, dtype=float), 0))


def allelic_likeness(size: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(row,) from 0 to 1: a factor on `likeness` that falls as two values of `imbalance_size` part.

    A haploid cell has the depth of a diploid one, but is no relative of it.
    """
    return np.clip(2 - np.abs(size - other) / 0.25, 0, 1)
