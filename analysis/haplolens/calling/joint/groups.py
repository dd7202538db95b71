"""Each group's ploidy and profile, from its pooled cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from haplolens.calling import ploidy, pools
from haplolens.calling.binning import median
from haplolens.calling.joint.state import Analysis
from haplolens.calling.normalise import spaced
from haplolens.calling.pools import Pool

GROUP_WEIGHT = 2.0  # a cell's ploidy curve is one part its own and this many parts its group's


def profile_groups(run: Analysis, groups: list[np.ndarray], stage: str) -> None:
    """`groups` are ordered by falling size."""
    depth, state, view = run.depth, run.state, run.view

    def pool_of(group: np.ndarray) -> tuple[Pool, np.ndarray]:
        members = spaced(group, pools.POOLED_CELLS)
        evidence = depth.ratio[members], state.signed[members], state.information[members], run.unsigned(members)
        pool = Pool.of(members, *evidence, depth.reads, run.noise)
        return pool, pools.pooled_segments(view, members, run.wide_noise, run.widen(pool.unsigned))

    pooled, segments = zip(*run.work.local().map(pool_of, groups, stage), strict=True)
    if run.has_alleles:
        by_cells = np.concatenate(
            [parts * [len(group), 1, 1, 1, 1] for parts, group in zip(segments, groups, strict=True)]
        )
        run.noise = replace(run.noise, loh_error=ploidy.loh_error(by_cells, run.noise.loh_error))
    ratios = np.array([median(view.ratio[pool.members], axis=0) for pool in pooled], float)
    run.pool_curves, run.pool_scales = np.empty((len(groups), len(run.grid))), np.empty(len(groups))
    for index, parts in enumerate(segments):
        curve = ploidy.lattice_scores(parts, run.grid, run.noise.loh_error, run.has_alleles)
        run.pool_curves[index] = _leaning(run, curve, ratios[: index + 1], groups[index]) if index else curve
        found = ploidy.candidates(run.grid, run.pool_curves[index], run.settings.min_ploidy, run.settings.max_ploidy)
        run.pool_scales[index] = found[0][0]
    run.pool_copies = ratios * run.pool_scales[:, None]
    shared = depth.bins, depth.share, run.germline, run.has_alleles, run.noise, run.work
    run.profiles = pools.call_pools(list(pooled), run.pool_scales, *shared)


def _leaning(run: Analysis, curve: np.ndarray, ratios: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The curve of the last of some (group, wide bin) `ratios`, leaning on the larger group that it is most like."""
    count = len(ratios) - 1
    larger, own = ratios[:-1] * run.pool_scales[:count, None], np.broadcast_to(ratios[-1], ratios[:-1].shape)
    scale = pools.fit_scales(own, larger, run.view.weight)
    spread = np.full(count, np.median(run.wide_noise.depth[members]) / np.sqrt(len(members)))
    like = np.nan_to_num(pools.likeness(own * scale[:, None], larger, spread, run.view.weight))
    best = int(like.round(2).argmax())
    if not like[best]:
        return curve
    weight = like[best] * GROUP_WEIGHT / np.sqrt(len(members))
    return ploidy.borrow(run.grid, curve, run.pool_curves[best], scale[best] / run.pool_scales[best], weight)
