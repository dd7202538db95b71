"""Each group's ploidy and profile, from its pooled cells."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.state import Noises, Profiles, Sample
from haplolens.cells.ploidy import lattice, pools
from haplolens.cells.ploidy.pools import Pool
from haplolens.core.numerics import median, spaced

GROUP_WEIGHT = 2.0  # a cell's ploidy curve is one part its own and this many parts its group's


def profile_groups(
    sample: Sample, state: Swept, view: Overview, noises: Noises, groups: list[np.ndarray], stage: str
) -> tuple[Profiles, Noises]:
    """The profiles of `groups`, which are ordered by falling size, and the noise with the LOH error that they show."""
    depth, settings, narrow = sample.depth, sample.settings, noises.narrow

    def pool_of(group: np.ndarray) -> tuple[Pool, np.ndarray]:
        members = spaced(group, pools.POOLED_CELLS)
        alleles = state.signed[members], state.information[members], sample.unsigned(members, noises)
        pool = Pool.of(members, depth.ratio[members], *alleles, depth.reads, noises.narrow)
        return pool, pools.pooled_segments(view, members, noises.wide, view.sum(pool.unsigned))

    pooled, segments = zip(*sample.work.local().map(pool_of, groups, stage), strict=True)
    if sample.has_alleles:
        by_cells = [parts * [len(group), 1, 1, 1, 1] for parts, group in zip(segments, groups, strict=True)]
        narrow = replace(narrow, loh_error=lattice.loh_error(np.concatenate(by_cells), narrow.loh_error))
    ratios = np.array([median(view.ratio[pool.members], axis=0) for pool in pooled], float)
    curves, scales = np.empty((len(groups), len(sample.grid))), np.empty(len(groups))
    for index, (parts, members) in enumerate(zip(segments, groups, strict=True)):
        curve = sample.model.scores(parts, sample.grid, narrow.loh_error, sample.has_alleles)
        if index:  # it leans on the larger group that it is most like
            spread = np.median(noises.wide.depth[members]) / np.sqrt(len(members))
            best, like, scale = _likest(ratios[index], ratios[:index] * scales[:index, None], spread, view.weight)
            if like:
                weight = like * GROUP_WEIGHT / np.sqrt(len(members))
                curve = lattice.borrow(sample.grid, curve, curves[best], scale / scales[best], weight)
        curves[index] = curve
        scales[index] = sample.model.candidates(sample.grid, curve, settings.min_ploidy, settings.max_ploidy)[0][0]
    shared = depth.bins, depth.share, sample.germline, sample.has_alleles, narrow, sample.work
    copies = pools.call_pools(list(pooled), scales, *shared)
    return Profiles(copies, curves, ratios * scales[:, None], scales), replace(noises, narrow=narrow)


def _likest(ratio: np.ndarray, others: np.ndarray, spread: float, weight: np.ndarray) -> tuple[int, float, float]:
    """Which of some (group, wide bin) depths in copies a `ratio` is most like, how like, and at what scale."""
    own = np.broadcast_to(ratio, others.shape)
    scale = pools.fit_scales(own, others, weight)
    like = np.nan_to_num(pools.likeness(own * scale[:, None], others, np.full(len(others), spread), weight))
    best = int(like.round(2).argmax())
    return best, like[best], scale[best]
