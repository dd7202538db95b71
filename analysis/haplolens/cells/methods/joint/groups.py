"""Each group's ploidy and profile, from its pooled cells."""

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.copies.pools import Pool, call_pools
from haplolens.cells.depth.noise import WindowNoise, in_windows
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.state import Chosen, GroupScores, Matches, Sample
from haplolens.cells.ploidy import choice, pools
from haplolens.cells.ploidy.model import Scored
from haplolens.cells.ploidy.segments import stacked
from haplolens.cells.result import Noise
from haplolens.core.numerics import spaced


def pool_cells(sample: Sample, state: Swept, noise: Noise, members: np.ndarray) -> Pool:
    unsigned = sample.unsigned(members, noise.block_dispersion)
    return Pool.of(members, sample.depth, *state.alleles(members), unsigned, noise)


def profile_groups(
    sample: Sample, state: Swept, view: Overview, noise: Noise, matches: Matches, stage: str
) -> tuple[GroupScores, Chosen]:
    wide = in_windows(noise, view)

    def score(group: np.ndarray) -> tuple[Pool, Scored, np.ndarray, list[np.ndarray]]:
        pool = pool_cells(sample, state, noise, spaced(group, pools.POOLED_CELLS))
        parts = pools.pooled_segments(view, pool.members, wide, view.sum(pool.unsigned))
        differences = pools.own_differences(view, pool.members, wide)
        return pool, sample.model.score_group(parts, differences, sample.grid, sample.has_alleles), parts, differences

    pooled, scored, parts, differences = zip(*sample.work.local().map(score, matches.groups, stage), strict=True)
    imbalance, sizes = pools.imbalance_size(stacked(parts)), [len(group) for group in matches.groups]
    telling = int(np.argmax(sizes * imbalance**2))
    by_depth = scored[telling].curve
    if sample.has_alleles:
        by_depth = sample.model.score_group(parts[telling], differences[telling], sample.grid, False).curve
    scores = GroupScores(
        [pool.members for pool in pooled], sizes, np.array([own.curve for own in scored]),
        _kinships(view, wide, matches, imbalance), imbalance, telling, by_depth,
        np.array([flaws.least_kept for flaws in scored[telling].flaws]),
    )  # fmt: skip
    curves, scales = choose_scales(sample, scores)
    profiles = call_pools(list(pooled), scales, sample.depth, noise, sample.has_alleles, sample.work)
    return scores, Chosen(curves, scales, profiles)


def choose_scales(sample: Sample, scores: GroupScores) -> tuple[np.ndarray, np.ndarray]:
    """`Chosen.curves` and `Chosen.scales` within the sample's range."""
    curves = choice.together(sample.grid, scores.curves, scores.kinships, scores.sizes, *sample.limits)
    return curves, np.array([own.scales[0] for own in choice.each_candidates(sample.grid, curves, *sample.limits)])


def _kinships(view: Overview, wide: WindowNoise, matches: Matches, imbalance: np.ndarray) -> choice.Kinships:
    """Of each group with the larger one that it is most like."""
    found = choice.Kinships(np.zeros(len(imbalance), int), np.zeros(len(imbalance)), np.ones(len(imbalance)))
    for index, members in enumerate(matches.groups[1:], 1):
        larger = matches.depth[:index]
        spread = np.full(index, np.median(wide.depth[members]) / np.sqrt(len(members)))
        like, factor = pools.likeness(np.broadcast_to(matches.depth[index], larger.shape), larger, spread, view.weight)
        like *= pools.allelic_likeness(imbalance[index], imbalance[:index])
        best = like.round(2).argmax()
        found.group[index], found.likeness[index], found.factor[index] = best, like[best], factor[best]
    return found
