"""Step 2 of `joint`: each cell is matched with the group that it is most like, whatever their ploidies."""

from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from haplolens.cells.clones.cluster import default_min_size
from haplolens.cells.depth.grouping import group_cells
from haplolens.cells.depth.noise import Alleles, Expectation, WindowNoise, depth_residuals, in_windows, measure_noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.depth.replication import rough_alike
from haplolens.cells.methods.joint import doublets
from haplolens.cells.methods.joint.state import Matches, Sample
from haplolens.cells.ploidy import pools
from haplolens.cells.ploidy.segments import IMBALANCE_FLOOR
from haplolens.cells.result import Noise
from haplolens.core.numerics import chunks, median, spaced

SMALL_GROUP = 10  # a cell is too large a part of a smaller group's median to be compared with it
SUSPECT_SHARE = 0.08  # a group with fewer of the cells than this may be a group of doublets
UNLIKE_SHARE = 0.3  # of a group's cells, from which it is split
QUIET_GROUP = 1.5  # times the usual cell's spread; rougher groups may be made of replicating cells


def weighted_cells(view: Overview, window_noise: WindowNoise) -> doublets.Cells:
    """The cells' measurements with their variances, for comparison with profiles."""
    tempering = pools.tempering(view.information, window_noise.dispersion + IMBALANCE_FLOOR**2)
    relative = window_noise.depth**2 * window_noise.inflation
    counting = view.counting * window_noise.inflation[:, None].astype(np.float32)
    return doublets.Cells(
        ratio=view.ratio,
        relative=relative,
        counting=counting,
        signed=tempering * view.signed,
        information=tempering * view.information,
    )


def match_raw(sample: Sample, view: Overview, noise: Noise) -> Matches:
    """Find groups in the raw measurements, and match each cell with one."""
    at_rest = sample.depth.at_rest
    return match_cells(sample, view, noise, group_cells(view, at_rest, default_min_size(int(at_rest.sum()))), at_rest)


def match_cells(sample: Sample, view: Overview, noise: Noise, groups: list[np.ndarray], at_rest: np.ndarray) -> Matches:
    """Match each cell with one of some `groups`, and find the replicating cells by how they depart from theirs.

    The groups come back without their replicating cells, and without those that are mostly such cells. Called cells
    outside the mask `at_rest` are known to be replicating.
    """
    called, window_noise = sample.depth.called, in_windows(noise, view)
    groups = [part for members in groups for part in _coherent(view, window_noise, members)] or groups
    limit = QUIET_GROUP * np.quantile(window_noise.depth[at_rest], 0.4)
    quiet = [members for members in groups if np.median(window_noise.depth[members]) <= limit] or groups
    matches = _nearest(sample, view, window_noise, quiet)
    expected = _others(view.ratio, matches, matches.depth, slice(0, len(called)))[0]
    residual = depth_residuals(view.ratio, expected)
    counting = view.counting / np.maximum(expected, 0.1)
    replicating = rough_alike(residual, counting, at_rest, view.bins.chromosome) | (called & ~at_rest)
    resting = [members[~replicating[members]] for members in groups if replicating[members].mean() < 0.5]
    matches = _nearest(sample, view, window_noise, sorted(resting or groups, key=len, reverse=True))
    return replace(matches, replicating=replicating & bool(resting))


def noise_about_groups(sample: Sample, alleles: Alleles, view: Overview, matches: Matches) -> Noise:
    """Each cell's own noise, about the other cells of its nearest group. That needs no ploidy."""
    depth, work = sample.depth, sample.work.local()
    pooled = work.map(lambda members: median(depth.ratio[spaced(members, pools.STEPPED_CELLS)], axis=0), matches.groups)
    centres = np.array(list(pooled))
    widths = np.diff(np.r_[view.first, len(depth.bins)])
    imbalance = matches.imbalance.astype(np.float32).repeat(widths, axis=1)

    def expected(rows: slice) -> Expectation:
        ratio, inflation = _others(depth.ratio, matches, centres, rows)
        return Expectation(ratio, imbalance[matches.nearest[rows]], inflation[:, None])

    measured = measure_noise(depth, expected, alleles, depth.called & ~matches.replicating, work)
    return sample.with_block_dispersion(measured, view, matches.imbalance[matches.nearest] ** 2)


def _coherent(view: Overview, window_noise: WindowNoise, members: np.ndarray) -> list[np.ndarray]:
    """Split a group until fewer than UNLIKE_SHARE of its cells are unlike their median, which otherwise is no genome.

    A group of more than POOLED_CELLS stays whole.
    """
    if not 2 <= len(members) <= pools.POOLED_CELLS:
        return [members] if len(members) > 1 else []
    ratio = view.ratio[members]
    variance = window_noise.depth[members] ** 2 * window_noise.inflation[members]
    spread = np.sqrt(variance + np.nan_to_num(median(view.counting[members])))
    centre = np.broadcast_to(median(ratio, axis=0), ratio.shape)
    like = pools.likeness(ratio * pools.factors(ratio, centre, view.weight)[:, None], centre, spread, view.weight)
    if (like < 0.5).mean() < UNLIKE_SHARE:
        return [members]
    halves = cut_tree(linkage(np.sqrt(np.nan_to_num(ratio, nan=1).clip(0, 3) * view.weight), "ward"), 2)[:, 0]
    return [part for half in (0, 1) for part in _coherent(view, window_noise, members[halves == half])]


def _nearest(sample: Sample, view: Overview, window_noise: WindowNoise, groups: list[np.ndarray]) -> Matches:
    """Pool each group, and find the one under whose depth and imbalance each cell has the least misfit."""
    pooled = [spaced(members, pools.POOLED_CELLS) for members in groups]
    cells = weighted_cells(view, window_noise)
    depth = np.array([np.nan_to_num(median(view.ratio[members], axis=0), nan=1.0) for members in pooled], float)
    imbalance = np.array(
        [cells.signed[members].sum(axis=0) / (cells.information[members].sum(axis=0) + 1) for members in pooled]
    )

    def nearest(rows: slice) -> np.ndarray:
        cost = doublets.misfits(cells, np.arange(rows.start, rows.stop), 4 * depth, 4 * depth * imbalance, view.weight)
        return np.nan_to_num(cost).argmin(axis=1)

    found = np.concatenate(list(sample.work.local().map(nearest, chunks(len(view.ratio)))))
    return Matches(
        groups=groups, depth=depth, imbalance=imbalance, nearest=found, replicating=np.zeros(len(found), bool)
    )


def _others(ratio: np.ndarray, matches: Matches, centres: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """For some cells, the (cell, bin) depth of the nearest group's other cells, and `Expectation.inflation`.

    `centres` are the groups' (group, bin) medians of `ratio`. A cell that is a group by itself gets a flat depth.
    """
    nearest = matches.nearest[rows]
    sizes = np.array([len(members) for members in matches.groups])
    expected = centres[nearest].astype(np.float32)
    inflation = np.array([1 + pools.shrinkage(size) * (size < SMALL_GROUP) for size in sizes])[nearest]
    for row in np.flatnonzero(sizes[nearest] < SMALL_GROUP):
        members = matches.groups[nearest[row]]
        if len(others := members[members != rows.start + row]) < len(members):
            expected[row] = median(ratio[others], axis=0) if len(others) else 1
            inflation[row] = 1 + pools.shrinkage(len(others)) if len(others) else 1
    return expected, inflation


def find_doublets(
    sample: Sample, view: Overview, window_noise: WindowNoise, matches: Matches, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's nearest group among those that are not doublets themselves, and whether it is a doublet."""
    # Not rounded: a mixture of two rounded profiles would fit any cell better than one.
    cells = weighted_cells(view, window_noise)
    total = matches.depth * scales[:, None]
    lead = total * matches.imbalance
    sizes = np.array([len(members) for members in matches.groups])
    normal = np.nan_to_num(view.mean(sample.depth.germline.sum(axis=1)), nan=2.0)[None]

    def judge(rows: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A normal cell may be the other half of a doublet, even where none was sequenced alone.
        profiles = np.r_[total[among], normal], np.r_[lead[among], 0 * normal], view.weight
        cost = doublets.misfits(cells, rows, *profiles)
        return among[np.nan_to_num(cost[:, :-1]).argmin(axis=1)], doublets.are_doublets(cells, rows, cost, *profiles)

    # In a large sample, doublets of two large clones are many enough to look like a clone.
    real = np.ones(len(sizes), bool)
    for index in np.flatnonzero(sizes < SUSPECT_SHARE * sizes.sum()):
        if len(larger := np.flatnonzero(real[:index])):
            real[index] = judge(spaced(matches.groups[index], 30), larger)[1].mean() < 0.5
    everyone = [np.arange(rows.start, rows.stop) for rows in chunks(len(view.ratio))]
    group, mixed = zip(*sample.work.local().map(lambda rows: judge(rows, np.flatnonzero(real)), everyone), strict=True)
    return np.concatenate(group), np.concatenate(mixed)
