"""The scale that each group and cell is given, within the range, and the profile that each cell is called against."""

import numpy as np

from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.copies.pools import Pool, Profiles, call_pools
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.state import Placement, Ploidies, Sample
from haplolens.cells.ploidy import pools, posterior
from haplolens.cells.ploidy.peaks import are_alike
from haplolens.cells.result import Noise
from haplolens.core.numerics import chunks
from haplolens.core.work import Work


def profile_groups(
    sample: Sample, state: WorkingCalls, noise: Noise, ploidies: Ploidies, scales: np.ndarray
) -> Profiles:
    def pool(members: np.ndarray) -> Pool:
        unsigned = sample.unsigned(members, noise.block_dispersion)
        return Pool.of(members, sample.depth, *state.alleles(members), unsigned, noise)

    pooled = list(sample.work.local().map(pool, ploidies.pooled))
    return call_pools(pooled, scales, sample.depth, noise, sample.has_alleles, sample.work)


def fit_cells(view: Overview, profiles: Profiles, group: np.ndarray, work: Work) -> np.ndarray:
    """(cell,) scale that lays each on the profile of its `group`."""
    total = np.nan_to_num(view.mean(profiles.copies.sum(axis=2, dtype=float)))
    fits = work.local().map(
        lambda rows: pools.fit_scales(view.ratio[rows], total[group[rows]], view.weight), chunks(len(group))
    )
    return np.nan_to_num(np.concatenate(list(fits)), nan=2.0)


def place_cells(sample: Sample, ploidies: Ploidies, scales: np.ndarray, fitted: np.ndarray) -> Placement:
    """Each cell's likeliest scale, given its group's among `scales`. `fitted` is from `fit_cells`."""
    cells, called = ploidies.cells, sample.depth.called

    def choose(rows: slice) -> np.ndarray:
        return posterior.choose(sample.grid, cells.take(rows), scales[cells.relative[rows]], sample.limits)

    scale = np.where(called, np.concatenate(list(sample.work.local().map(choose, chunks(len(called))))), 2.0)
    multiple = np.zeros(len(called), int)
    for times in (1, 2):
        follows = (cells.likeness > 0) & are_alike(scale, times * fitted)
        multiple[follows], scale[follows] = times, times * fitted[follows]
    return Placement(ploidies.flag, scale, cells.relative, multiple)
