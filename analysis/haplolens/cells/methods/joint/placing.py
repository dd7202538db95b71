"""Steps 3 and 4 of `joint`: each group's profile at its chosen scale, and then each cell's scale."""

import numpy as np

from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.copies.pools import Pool, Profiles, call_pools
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.state import Placement, PloidyEvidence, Sample
from haplolens.cells.ploidy import pools, posterior
from haplolens.cells.ploidy.peaks import are_alike
from haplolens.cells.result import Noise
from haplolens.core.numerics import chunks
from haplolens.core.work import Work


def profile_groups(
    sample: Sample,
    state: WorkingCalls,
    noise: Noise,
    members: list[np.ndarray],
    unsigned: list[np.ndarray],
    scales: np.ndarray,
) -> Profiles:
    """Call each group's pooled reads at its scale, from its pooled `members` and their `Sample.unsigned`."""

    def pool(group: int) -> Pool:
        return Pool.of(members[group], sample.depth, *state.alleles(members[group]), unsigned[group], noise)

    pooled = list(sample.work.local().map(pool, range(len(members))))
    return call_pools(pooled, scales, sample.depth, noise, sample.has_alleles, sample.work)


def fit_cells(view: Overview, profiles: Profiles, group: np.ndarray, work: Work) -> np.ndarray:
    """(cell,) scale at which each cell's depth best matches the profile of its `group`."""
    total = np.nan_to_num(view.mean(profiles.copies.sum(axis=2, dtype=float)))
    fits = work.local().map(
        lambda rows: pools.fit_scales(view.ratio[rows], total[group[rows]], view.weight), chunks(len(group))
    )
    return np.nan_to_num(np.concatenate(list(fits)), nan=2.0)


def place_cells(sample: Sample, ploidies: PloidyEvidence, scales: np.ndarray, fitted: np.ndarray) -> Placement:
    """Choose each cell's scale: the likeliest in the range, given that its group has its entry of `scales`.

    If that is about once or twice the scale that was `fitted` by `fit_cells`, the cell is called against its group's
    profile, or that profile doubled. It then takes the fitted scale, which is finer than the grid.
    """
    cells, called = ploidies.cells, sample.depth.called

    def choose(rows: slice) -> np.ndarray:
        return posterior.choose(sample.grid, cells.take(rows), scales[cells.relative[rows]], sample.limits)

    scale = np.where(called, np.concatenate(list(sample.work.local().map(choose, chunks(len(called))))), 2.0)
    multiple = np.zeros(len(called), int)
    for times in (1, 2):
        follows = (cells.likeness > 0) & are_alike(scale, times * fitted)
        multiple[follows], scale[follows] = times, times * fitted[follows]
    return Placement(ploidies.flag, scale, cells.relative, multiple)
