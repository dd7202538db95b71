"""Each cell's own ploidy, and the profile that it is called against."""

import numpy as np

from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint import flags
from haplolens.cells.methods.joint.matching import weighted_cells
from haplolens.cells.methods.joint.state import Matches, Noises, Placement, Profiles, Sample
from haplolens.cells.ploidy import choice, pools
from haplolens.cells.ploidy.choice import Candidates
from haplolens.cells.ploidy.lattice import RARE_FROM, stray_at
from haplolens.cells.result import DOUBLET, LOW_READS, OK, REPLICATING, Noise
from haplolens.core.numerics import chunks, median, spaced

SUSPECT_SHARE = 0.08  # a group with fewer of the cells than this may be a group of doublets
LEAST_STRAY = 0.03
BLURRED = 0.045  # a cell whose segments stray this far has half a say in its ploidy
FLAGGED_TRUST = 0.1  # replication and doublets blur the lattice, so such a cell all but takes its group's curve


def place_cells(
    sample: Sample, view: Overview, noises: Noises, matches: Matches, profiles: Profiles, stage: str
) -> Placement:
    grid, limits = sample.grid, (sample.settings.min_ploidy, sample.settings.max_ploidy)
    called = np.flatnonzero(sample.depth.called)
    group, doublet = _doublets(sample, view, noises.wide, matches, profiles)
    flag = np.select([~sample.depth.called, matches.replicating, doublet], [LOW_READS, REPLICATING, DOUBLET], OK)
    work, wide, rows = sample.work.local(), noises.wide, chunks(len(called), 64)

    def segments_of(part: slice) -> list[np.ndarray]:
        return pools.own_segments(view, called[part], wide, view.sum(sample.unsigned(called[part], noises, False)))

    parts = [own for batch in work.map(segments_of, rows) for own in batch]
    total = np.nan_to_num(view.mean(profiles.copies.sum(axis=2, dtype=float)))
    fitted = np.nan_to_num(pools.fit_scales(view.ratio, total[group], view.weight), nan=2.0)
    usual = float(np.median([stray_at(parts[i], fitted[called[i]]) for i in spaced(np.arange(len(called)), 200)]))
    flaws = profiles.flaws._replace(stray=max(usual, LEAST_STRAY), floor=0.0)
    spread = np.sqrt(wide.depth**2 + np.nan_to_num(median(view.counting)) + usual**2)
    like, factor = pools.likeness(view.ratio, matches.depth[group], spread, view.weight)
    like[flag != OK] = 1
    chosen = [choice.chosen_among(grid, curve, *limits) for curve in profiles.curves]
    curves, stray = np.full((len(flag), len(grid)), np.nan, np.float32), np.zeros(len(flag))

    def score(cell: int, own: np.ndarray) -> Candidates:
        curve = sample.model.score_cell(own, flaws, grid, sample.has_alleles).curve
        if flag[cell] == OK:
            like[cell] *= pools.allelic_likeness(pools.imbalance_size(own), profiles.imbalance[group[cell]])
        best = grid[curve.argmax()]
        is_clean = best <= RARE_FROM and stray_at(own, best) < LEAST_STRAY
        blur = max(usual, 0 if is_clean else stray_at(own, fitted[cell]))
        trust = 1 / (1 + (blur / BLURRED) ** 2) if flag[cell] == OK else FLAGGED_TRUST
        if like[cell] > 0.5:  # half its group's scale is always the simpler story, and the group has weighed that
            halved = np.interp(grid / 2, grid, curve, left=-np.inf)
            curve = np.where(np.abs(np.log(grid / fitted[cell])) < choice.SAME_PEAK, np.maximum(curve, halved), curve)
        kinship = choice.Kinship(group[cell], like[cell], factor[cell], choice.OF_A_CELL)
        curves[cell] = trust * (curve - curve.max()) + choice.expectation(grid, chosen[group[cell]], kinship)
        found = choice.candidates(grid, curves[cell], *limits)
        stray[cell] = max(stray_at(own, found.scales[0]), usual)
        return found

    found = [
        own for batch in work.map(lambda own: list(map(score, called[own], parts[own])), rows, stage) for own in batch
    ]
    scale = np.full(len(flag), 2.0)
    scale[called] = [own.scales[0] for own in found]
    multiple = np.zeros(len(flag), int)
    for times in (1, 2):
        follows = (like > 0) & (np.abs(np.log(scale / (times * fitted))) < choice.SAME_PEAK)
        multiple[follows], scale[follows] = times, times * fitted[follows]
    return Placement(flag.astype(np.int8), scale, group, multiple, stray, curves, found)


def _doublets(
    sample: Sample, view: Overview, wide: Noise, matches: Matches, profiles: Profiles
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's nearest group among those that are not doublets themselves, and whether it is a doublet."""
    # Not rounded: a mixture of two rounded profiles would fit any cell better than one.
    cells, total = weighted_cells(view, wide), matches.depth * profiles.scales[:, None]
    lead, sizes = total * matches.imbalance, np.array([len(members) for members in matches.groups])
    normal = np.nan_to_num(view.mean(sample.germline.sum(axis=1)), nan=2.0)[None]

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
