"""Like cells taken as one: their pooled evidence, and how like they are to others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import LEAST_SPREAD, WindowNoise, in_windows, of_cells, reads_for_noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.ploidy.segments import IMBALANCE, IMBALANCE_VARIANCE, SHARE, Profile, segments
from haplolens.cells.result import Noise
from haplolens.core.numerics import MAD_TO_VARIANCE, MEDIAN_EFFICIENCY, median, spaced, weighted_median

POOLED_CELLS = 300  # more cells add nothing: what is left is bias that they share
POOLED_BINS = 2400
STEPPED_CELLS = 100  # whose own events are looked at
FEW_EVENTS = 0.002  # variance of relative depth below which a profile has no events to share
QUIET_QUANTILE, QUIET_TO_VARIANCE = 0.25, 4.92  # of a normal variable's squared steps, and from that to its variance


def tempering(information: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """(cell, bin) share of allelic information that survives each cell's overdispersion."""
    return 1 / (1 + dispersion[:, None].astype(np.float32) * np.maximum(information - 1, 0))


def shrinkage(count: int) -> float:
    """The variance of a median of so many cells, over that of one."""
    return (MEDIAN_EFFICIENCY if count > 2 else 1) / count


def _judged(view: Overview, ratio: np.ndarray) -> np.ndarray:
    """(..., wide bin) weights. X and Y have few copies whatever the ploidy, so they are left out if they can be."""
    weight = np.where(np.isfinite(ratio), view.weight, 0)
    return weight * view.bins.autosomal if weight[..., view.bins.autosomal].any() else weight


def pooled_segments(
    depth: Depth, members: np.ndarray, alleles: tuple[np.ndarray, np.ndarray], cells: Noise, unsigned: np.ndarray
) -> np.ndarray:
    """`segments` of some cells, from their (member, bin) `alleles` and (4, bin) `unsigned` sums.

    They bear narrower windows than one cell does, in which fewer events fill only part of a window.
    """
    of_members = replace(depth, reads=reads_for_noise(depth.reads[members]), ratio=depth.ratio[members], order=None)
    view = Overview.of(of_members, *alleles, POOLED_BINS)
    ratios, count, noise = view.ratio, len(members), in_windows(of_cells(cells, members), view)
    ratio = median(ratios, axis=0)
    level = np.maximum(np.nan_to_num(ratio), 0.2)
    each = median(noise.depth) ** 2 * level**2 + median(view.counting, axis=0) * level
    variance = each * median(noise.inflation) * shrinkage(count)
    if count > 1:  # the bias that they share; a low quantile, as in a table of segments most steps are breakpoints
        steps = (np.diff(ratio) / level[1:])[np.isfinite(np.diff(ratio))] ** 2
        shared = QUIET_TO_VARIANCE * np.quantile(steps, QUIET_QUANTILE) if len(steps) else 0
        variance = np.maximum(variance, max(shared, LEAST_SPREAD**2) * level**2)
    mixing = MAD_TO_VARIANCE * median((ratios - ratio) ** 2, axis=0) - each
    tempered = tempering(view.information, noise.dispersion)
    weight = _judged(view, ratio)
    ratio, variance, mixing = (np.nan_to_num(values).astype(float) for values in (ratio, variance, mixing))
    signed, information = ((tempered * values).sum(axis=0, dtype=float) for values in (view.signed, view.information))
    return segments(
        Profile(
            weight=weight,
            ratio=ratio,
            variance=variance,
            mixing=mixing,
            signed=signed,
            information=information,
            unsigned=view.sum(unsigned),
            base=0 * ratio,
        ),
        view.bins.edges,
    )


def own_segments(view: Overview, cells: np.ndarray, noise: WindowNoise, unsigned: np.ndarray) -> list[np.ndarray]:
    """As `pooled_segments`, for each cell alone. `unsigned` is (cell, 4, wide bin)."""
    ratio = np.nan_to_num(view.ratio[cells]).astype(float)
    tempered = tempering(view.information[cells], noise.dispersion[cells]).astype(float)
    depth = _judged(view, view.ratio[cells]), ratio, np.nan_to_num(own_variance(view, cells, noise, ratio)), 0 * ratio
    rows = zip(
        *depth, tempered * view.signed[cells], tempered * view.information[cells], unsigned, 0 * ratio, strict=True
    )
    return [segments(Profile(*row), view.bins.edges) for row in rows]


def own_variance(view: Overview, cells: np.ndarray, noise: WindowNoise, level: np.ndarray) -> np.ndarray:
    """(cell, wide bin) variance of some cells' depth about a `level`, as it counts in long stretches."""
    level = np.maximum(np.nan_to_num(level), 0.2)
    return (noise.depth[cells, None] ** 2 * level + view.counting[cells]) * level * noise.inflation[cells, None]


def differences(view: Overview, ratios: np.ndarray, relatives: np.ndarray, variance: np.ndarray) -> list[np.ndarray]:
    """`segments` of each (row, wide bin) depth less its relative's, on which it has been laid."""
    rows = zip(
        _judged(view, ratios - relatives), ratios, variance, np.broadcast_to(relatives, ratios.shape), strict=True
    )
    return [segments(Profile.of_depth(*row), view.bins.edges) for row in rows]


def own_differences(view: Overview, members: np.ndarray, noise: WindowNoise) -> list[np.ndarray]:
    """The `differences` of some cells from their median. It takes three cells to tell whose an event is."""
    if len(members) < 3:
        return []
    centre, cells = median(view.ratio[members], axis=0), spaced(members, STEPPED_CELLS)
    ratios = view.ratio[cells] * factors(view.ratio[cells], centre[None], view.weight)[:, None]
    variance = own_variance(view, cells, noise, (centre + ratios) / 2) * (1 + shrinkage(len(members)))
    return differences(view, ratios, centre, variance)


def factors(ratio: np.ndarray, other: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(row,) factor that lays each of some (row, bin) depths on an `other`."""
    return np.nan_to_num(fit_scales(ratio, 4 * np.nan_to_num(other), weight) / 4, nan=1.0)


def fit_scales(ratio: np.ndarray, total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(cell,) factor that lays each (cell, bin) ratio on its `total`, unswayed by the cell's own events."""
    quotient = np.where(total > 0.5, ratio, np.nan) / np.maximum(total, 0.5)
    level = weighted_median(quotient, weight)[:, None]
    known = np.isfinite(quotient) * weight
    spread = 3 * weighted_median(np.abs(quotient - level), weight)[:, None] + 0.01 * level + 1e-6
    quotient = np.nan_to_num(quotient)
    for _ in range(3):
        pull = known / (1 + np.square(np.square((quotient - level) / spread)))
        level = (pull * quotient).sum(axis=1, keepdims=True) / np.maximum(pull.sum(axis=1, keepdims=True), 1e-12)
    return 1 / np.where(level[:, 0] > 1e-3, level[:, 0], np.nan)


def likeness(ratio: np.ndarray, other: np.ndarray, spread: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(row,) from 0 to 1: whether a (row, bin) depth, laid on the `other` by `factors`, agrees and has its events.

    Agreement alone would not do: a normal cell agrees with most of a tumour's genome.
    """
    weight = np.where(np.isfinite(ratio) & np.isfinite(other), weight, 0)
    weight = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
    agrees = np.abs(ratio - other) < np.maximum(0.12, 2 * spread[:, None] * other)
    usual = weighted_median(other, weight)[:, None]
    events, seen = (np.nan_to_num(np.clip(values - usual, -0.7, 0.7)) for values in (other, ratio))
    slope = ((weight * events * seen).sum(axis=1) + FEW_EVENTS) / ((weight * events**2).sum(axis=1) + FEW_EVENTS)
    return np.clip(((agrees * weight).sum(axis=1) - 0.4) / 0.3, 0, 1) * np.clip((slope - 0.3) / 0.4, 0, 1)


def imbalance_size(parts: np.ndarray) -> np.ndarray:
    """(row,) root mean square of the imbalance of `stacked` segments, less its noise."""
    squares = parts[..., SHARE] * (parts[..., IMBALANCE] ** 2 - parts[..., IMBALANCE_VARIANCE])
    return np.sqrt(np.maximum(squares.sum(axis=-1, dtype=float), 0))


def allelic_likeness(size: np.ndarray, other: np.ndarray) -> np.ndarray:
    """From 0 to 1, by two `imbalance_size`. A haploid cell has a diploid one's depth, and is no relative of it."""
    return np.clip(2 - np.abs(size - other) / 0.25, 0, 1)
