"""Each cell's own ploidy, and the profile that it is called against."""

import numpy as np

from haplolens.cells.copies.pools import Profiles
from haplolens.cells.depth.noise import WindowNoise, in_windows
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint import flags
from haplolens.cells.methods.joint.matching import weighted_cells
from haplolens.cells.methods.joint.state import CellScores, Chosen, GroupScores, Matches, Placement, Sample
from haplolens.cells.ploidy import choice, pools
from haplolens.cells.ploidy.lattice import RARE_FROM, Flaws, stray_at
from haplolens.cells.ploidy.segments import stacked
from haplolens.cells.result import DOUBLET, LOW_READS, OK, REPLICATING, Noise
from haplolens.core.numerics import chunks, median, spaced
from haplolens.core.work import Work

SUSPECT_SHARE = 0.08  # a group with fewer of the cells than this may be a group of doublets
LEAST_STRAY = 0.03
BLURRED = 0.045  # a cell whose segments stray this far has half a say in its ploidy
FLAGGED_TRUST = 0.1  # replication and doublets blur the lattice, so such a cell all but takes its group's curve


def score_cells(
    sample: Sample,
    view: Overview,
    noise: Noise,
    matches: Matches,
    groups: GroupScores,
    chosen: Chosen,
    stage: str,
) -> CellScores:
    grid, called, work, wide = sample.grid, sample.depth.called, sample.work.local(), in_windows(noise, view)
    group, doublet = _doublets(sample, view, wide, matches, chosen.scales)
    flag = np.select([~called, matches.replicating, doublet], [LOW_READS, REPLICATING, DOUBLET], OK).astype(np.int8)
    batches, fitted = chunks(len(flag), 128), fit_cells(view, chosen.profiles, group, work)

    def segments_of(rows: slice) -> list[np.ndarray]:
        cells, unsigned = (
            rows.start + np.flatnonzero(called[rows]),
            sample.each_unsigned(rows, view, noise.block_dispersion),
        )
        found = iter(pools.own_segments(view, cells, wide, unsigned[called[rows]]))
        return [next(found) if own else np.zeros((0, 5)) for own in called[rows]]

    tables = [own for batch in work.map(segments_of, batches) for own in batch]
    parts, some = stacked(tables), spaced(view.among(called), 200)
    usual = float(np.median(stray_at(parts[some], fitted[some])))
    flaws = Flaws(max(usual, LEAST_STRAY), groups.least_kept[np.searchsorted(grid, chosen.scales[groups.telling])])

    def score(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, clean = parts[rows], flag[rows] == OK
        spread = np.sqrt(wide.depth[rows] ** 2 + np.nan_to_num(median(view.counting[rows])) + usual**2)
        like, factor = pools.likeness(view.ratio[rows], matches.depth[group[rows]], spread, view.weight)
        like = np.where(
            clean, like * pools.allelic_likeness(pools.imbalance_size(own), groups.imbalance[group[rows]]), 1
        )
        curves = np.zeros((len(own), len(grid)))
        for row in np.flatnonzero(called[rows]):
            curves[row] = sample.model.score_cell(tables[rows.start + row], flaws, grid, sample.has_alleles).curve
        best = grid[curves.argmax(axis=1)]
        on_lattice = (best <= RARE_FROM) & (stray_at(own, best) < LEAST_STRAY)
        blur = np.maximum(usual, np.where(on_lattice, 0, stray_at(own, fitted[rows])))
        trust = np.where(clean, 1 / (1 + (blur / BLURRED) ** 2), FLAGGED_TRUST)
        return (trust[:, None] * (curves - curves.max(axis=1, keepdims=True))).astype(np.float32), like, factor

    curves, like, factor = map(np.concatenate, zip(*work.map(score, batches, stage), strict=True))
    return CellScores(flag, curves, choice.Kinships(group, like, factor), fitted)


def fit_cells(view: Overview, profiles: Profiles, group: np.ndarray, work: Work) -> np.ndarray:
    """(cell,) scale that lays each on the profile of its `group`."""
    total = np.nan_to_num(view.mean(profiles.copies.sum(axis=2, dtype=float)))
    fits = work.map(lambda own: pools.fit_scales(view.ratio[own], total[group[own]], view.weight), chunks(len(group)))
    return np.nan_to_num(np.concatenate(list(fits)), nan=2.0)


def place_cells(sample: Sample, scores: CellScores, group_curves: np.ndarray) -> Placement:
    """Choose each cell's ploidy within the sample's range, from its own curve and its group's."""
    grid, kin, fitted, called = sample.grid, scores.kinships, scores.fitted, sample.depth.called
    # Half its group's scale is always the simpler story, and the group has weighed that.
    at = np.interp(grid / 2, grid, np.arange(len(grid)))
    low, part = at.astype(int), (at % 1).astype(np.float32)
    halved = scores.curves[:, low] * (1 - part) + scores.curves[:, low + 1] * part
    beside = (np.abs(np.log(grid) - np.log(fitted)[:, None]) < choice.SAME_PEAK) & (grid / 2 >= grid[0])
    curves = np.where(beside & (kin.likeness > 0.5)[:, None], np.maximum(scores.curves, halved), scores.curves)
    for index, curve in enumerate(group_curves):
        own, chosen = kin.group == index, choice.chosen_among(grid, curve, *sample.limits)
        curves[own] += choice.expectation(grid, chosen, kin.likeness[own], kin.factor[own], choice.OF_A_CELL)
    curves[~called] = np.nan
    found = choice.each_candidates(grid, curves[called], *sample.limits)
    scale, multiple = np.full(len(called), 2.0), np.zeros(len(called), int)
    scale[called] = [own.scales[0] for own in found]
    for times in (1, 2):
        follows = (kin.likeness > 0) & (np.abs(np.log(scale / (times * fitted))) < choice.SAME_PEAK)
        multiple[follows], scale[follows] = times, times * fitted[follows]
    return Placement(scores.flag, scale, kin.group, multiple, curves, found)


def _doublets(
    sample: Sample, view: Overview, wide: WindowNoise, matches: Matches, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's nearest group among those that are not doublets themselves, and whether it is a doublet."""
    # Not rounded: a mixture of two rounded profiles would fit any cell better than one.
    cells, total = weighted_cells(view, wide), matches.depth * scales[:, None]
    lead, sizes = total * matches.imbalance, np.array([len(members) for members in matches.groups])
    normal = np.nan_to_num(view.mean(sample.depth.germline.sum(axis=1)), nan=2.0)[None]

    def judge(rows: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A normal cell may be the other half of a doublet, even where none was sequenced alone.
        profiles = np.r_[total[among], normal], np.r_[lead[among], 0 * normal], view.weight
        cost = flags.misfits(cells, rows, *profiles)
        return among[np.nan_to_num(cost[:, :-1]).argmin(axis=1)], flags.doublets(cells, rows, cost, *profiles)

    # In a large sample, doublets of two large clones are many enough to look like a clone.
    real = np.ones(len(sizes), bool)
    for index in np.flatnonzero(sizes < SUSPECT_SHARE * sizes.sum()):
        if len(larger := np.flatnonzero(real[:index])):
            real[index] = judge(spaced(matches.groups[index], 30), larger)[1].mean() < 0.5
    everyone = [np.arange(rows.start, rows.stop) for rows in chunks(len(view.ratio))]
    group, mixed = zip(*sample.work.local().map(lambda rows: judge(rows, np.flatnonzero(real)), everyone), strict=True)
    return np.concatenate(group), np.concatenate(mixed)
