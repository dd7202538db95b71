"""Each group's ploidy and profile, from its pooled cells."""

import numpy as np

from haplolens.cells.alleles.profiles import Pool, call_pools
from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.state import Matches, Noises, Profiles, Sample
from haplolens.cells.ploidy import choice, pools
from haplolens.cells.ploidy.model import Scored
from haplolens.cells.result import Noise
from haplolens.core.numerics import spaced

DISAGREEMENT = 0.9  # probability with which depth alone must favour another ploidy for that to be said


def profile_groups(
    sample: Sample, state: Swept, view: Overview, noises: Noises, matches: Matches, stage: str
) -> Profiles:
    depth, grid, limits = sample.depth, sample.grid, (sample.settings.min_ploidy, sample.settings.max_ploidy)

    def score(group: np.ndarray) -> tuple[Pool, Scored, np.ndarray, list[np.ndarray]]:
        members = spaced(group, pools.POOLED_CELLS)
        alleles = state.signed[members], state.information[members], sample.unsigned(members, noises)
        pool = Pool.of(members, depth.ratio[members], *alleles, depth.reads, noises.narrow)
        parts = pools.pooled_segments(view, members, noises.wide, view.sum(pool.unsigned))
        differences = pools.own_differences(view, members, noises.wide)
        return pool, sample.model.score_group(parts, differences, grid, sample.has_alleles), parts, differences

    pooled, scored, parts, differences = zip(*sample.work.local().map(score, matches.groups, stage), strict=True)
    imbalance = np.array([pools.imbalance_size(own) for own in parts])
    sizes = [len(group) for group in matches.groups]
    kinships = [_kinship(view, noises.wide, matches, imbalance, index) for index in range(len(sizes))]
    curves = choice.together(grid, np.array([own.curve for own in scored]), kinships, sizes, *limits)
    scales = np.array([choice.candidates(grid, curve, *limits).scales[0] for curve in curves])
    shared = depth.bins, depth.share, sample.germline, sample.has_alleles, noises.narrow.bins, sample.work
    copies, kept = call_pools(list(pooled), scales, *shared)

    # The group with the most imbalance shows best what phase errors have done to it.
    telling = int(np.argmax(sizes * imbalance**2))
    notes = []
    if sample.has_alleles:
        alone = sample.model.score_group(parts[telling], differences[telling], grid, False).curve
        found = choice.candidates(grid, alone, *limits)
        if found.probabilities[0] > DISAGREEMENT and abs(np.log(found.scales[0] / scales[telling])) > choice.SAME_PEAK:
            notes.append(
                f"Depth and alleles point to different ploidies for a group of {sizes[telling]:,} cells: depth alone "
                f"gives {found.scales[0]:.2f}, and both together {scales[telling]:.2f}. Compare them in the Ploidy tab."
            )
    return Profiles(
        copies, curves, scales, imbalance, kept, scored[telling].flaws[np.searchsorted(grid, scales[telling])], notes
    )


def _kinship(view: Overview, wide: Noise, matches: Matches, imbalance: np.ndarray, index: int) -> choice.Kinship | None:
    """With the larger group that this one is most like."""
    if not index:
        return None
    members, larger = matches.groups[index], matches.depth[:index]
    spread = np.full(index, np.median(wide.depth[members]) / np.sqrt(len(members)))
    like, factor = pools.likeness(np.broadcast_to(matches.depth[index], larger.shape), larger, spread, view.weight)
    like *= [pools.allelic_likeness(imbalance[index], other) for other in imbalance[:index]]
    best = int(like.round(2).argmax())
    return choice.Kinship(best, like[best], factor[best]) if like[best] > 0 else None
