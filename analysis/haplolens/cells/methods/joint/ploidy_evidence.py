"""Step 3 of `joint`: the evidence of each group's and each cell's reads on its scale. No call is used here.

`ploidy/posterior.py` turns this evidence into the posterior. Its `choose_for_groups` picks the groups' scales, and
`placing.py` picks the cells'. Doublets are flagged here too, since finding them needs the groups' scales and they must
not be scored as single cells.
"""

from typing import NamedTuple

import numpy as np

from haplolens.cells.depth.noise import Alleles, WindowNoise, in_windows
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.matching import find_doublets
from haplolens.cells.methods.joint.state import Matches, PloidyEvidence, Sample
from haplolens.cells.ploidy import pools, posterior
from haplolens.cells.ploidy.curves import Scored, group_curve
from haplolens.cells.ploidy.event_heights import undoubled_scores
from haplolens.cells.ploidy.lattice import NEAR_THE_TOP, RARE_FROM, Distortion, lattice_scores, lattice_spread
from haplolens.cells.ploidy.peaks import are_alike
from haplolens.cells.ploidy.posterior import ScaleEvidence
from haplolens.cells.ploidy.segments import stacked, with_inner_bins
from haplolens.cells.result import DOUBLET, LOW_READS, OK, REPLICATING, Noise
from haplolens.core.numerics import chunks, median, spaced

LEAST_LATTICE_SPREAD = 0.03  # no cell's segments are expected to lie closer to whole copies than this, relatively
HALF_WEIGHT_SPREAD = 0.045  # a cell whose segments lie this far from whole copies has its log-likelihood halved
FLAGGED_WEIGHT = 0.1  # replication and doublets blur the lattice, so such a cell all but takes its group's curve


class _GroupScore(NamedTuple):
    scored: Scored
    segments: np.ndarray  # of its pooled reads
    differences: list[np.ndarray]  # the segments of each cell's depth less the group's
    unsigned: np.ndarray


class _Relatives(NamedTuple):
    """What the groups tell about the cells' scales."""

    nearest: np.ndarray  # (cell,) index of a group
    depth: np.ndarray  # (group, wide bin) pooled ratio
    scales: np.ndarray  # (group,)
    imbalance: np.ndarray  # (group,) overall size of the allelic imbalance
    least_retained: float  # as in `Distortion`


def ploidy_evidence(
    sample: Sample, alleles: Alleles, view: Overview, noise: Noise, matches: Matches, stage: str
) -> tuple[PloidyEvidence, list[np.ndarray]]:
    """Score the groups, relate each to a larger one, find the doublets, and then score each cell.

    Also returns each pool's `Sample.unsigned`, which is slow to sum and is needed again to call its profile.
    """
    grid = sample.grid
    window_noise = in_windows(noise, view)
    pooled = [spaced(members, pools.POOLED_CELLS) for members in matches.groups]
    sizes = [len(members) for members in matches.groups]

    def score(members: np.ndarray) -> _GroupScore:
        unsigned = sample.unsigned(members, noise.block_dispersion)
        segments = pools.pooled_segments(sample.depth, members, alleles(members), noise, unsigned)
        differences = pools.differences_from_median(view, members, window_noise)
        return _GroupScore(
            group_curve(segments, differences, grid, sample.has_alleles), segments, differences, unsigned
        )

    scores = list(sample.work.local().map(score, pooled, stage))
    curves = np.array([group.scored.curve for group in scores])
    imbalance = pools.imbalance_size(stacked([group.segments for group in scores]))
    groups = _relate_groups(grid, view, window_noise, matches, curves, imbalance)
    groups = posterior.with_evidence_of_relatives(groups, sizes)
    first_scales = posterior.choose_for_groups(grid, groups, sample.limits)
    groups = posterior.with_undoubled_share(grid, groups, first_scales)
    scales = posterior.choose_for_groups(grid, groups, sample.limits)

    # The group with the most allelic imbalance shows best how much of it phase errors have undone.
    most_imbalanced = int(np.argmax(sizes * imbalance**2))
    clearest = scores[most_imbalanced]
    least_retained = clearest.scored.distortion[np.searchsorted(grid, scales[most_imbalanced])].least_retained

    nearest, is_doublet = find_doublets(sample, view, window_noise, matches, scales)
    flag = np.select([~sample.depth.called, matches.replicating, is_doublet], [LOW_READS, REPLICATING, DOUBLET], OK)
    relatives = _Relatives(nearest, matches.depth, scales, imbalance, least_retained)
    evidence = PloidyEvidence(
        pooled=pooled,
        groups=groups,
        cells=_score_cells(sample, view, window_noise, noise.block_dispersion, relatives, clean=flag == OK),
        flag=flag.astype(np.int8),
        most_imbalanced=most_imbalanced,
        by_depth=group_curve(clearest.segments, clearest.differences, grid, alleles=False).curve,
    )
    return evidence, [group.unsigned for group in scores]


def _relate_groups(
    grid: np.ndarray, view: Overview, noise: WindowNoise, matches: Matches, curves: np.ndarray, imbalance: np.ndarray
) -> ScaleEvidence:
    """Give each group, as its relative, the larger group that it is most like. The largest has a likeness of 0."""
    count = len(curves)
    groups = ScaleEvidence(
        curves=curves,
        undoubled=np.zeros(curves.shape),
        relative=np.zeros(count, int),
        likeness=np.zeros(count),
        factor=np.ones(count),
    )
    variances = [
        median(pools.depth_variance(view, spaced(members), noise, depth), axis=0) * pools.shrinkage(len(members))
        for members, depth in zip(matches.groups, matches.depth, strict=True)
    ]
    for index, members in enumerate(matches.groups[1:], 1):
        depth = matches.depth[[index]]
        larger = matches.depth[:index]
        spread = np.full(index, np.median(noise.depth[members]) / np.sqrt(len(members)))
        factor = pools.factors(np.broadcast_to(depth, larger.shape), larger, view.weight)
        likeness = pools.likeness(depth * factor[:, None], larger, spread, view.weight)
        likeness *= pools.allelic_likeness(imbalance[index], imbalance[:index])
        best = likeness.round(2).argmax()  # of groups that are about as alike, the largest
        groups.relative[index] = best
        groups.likeness[index] = likeness[best]
        groups.factor[index] = factor[best]

        variance = (variances[index] + variances[best])[None]
        differences = pools.differences(view, depth * factor[best], larger[best], variance)[0]
        groups.undoubled[index] = undoubled_scores(differences, grid / factor[best])
    return groups


def _score_cells(
    sample: Sample,
    view: Overview,
    window_noise: WindowNoise,
    block_dispersion: np.ndarray,
    relatives: _Relatives,
    clean: np.ndarray,
) -> ScaleEvidence:
    """Each cell's evidence, with its nearest group as its relative.

    A cell's log-likelihoods are weighted by 1 / (1 + (b / HALF_WEIGHT_SPREAD) ** 2), where b is how far its segments
    lie from whole copies. Cells outside the mask `clean` are weighted by FLAGGED_WEIGHT.
    """
    grid = sample.grid
    called = sample.depth.called
    work = sample.work.local()
    nearest, group_depth, scales, imbalance, least_retained = relatives
    batches = chunks(len(called), 128)

    def segments_of(rows: slice) -> list[np.ndarray]:
        unsigned = sample.each_unsigned(rows, view, block_dispersion)
        return pools.segments_of_cells(view, np.arange(rows.start, rows.stop), window_noise, unsigned)

    def factors_of(rows: slice) -> np.ndarray:
        return pools.factors(view.ratio[rows], group_depth[nearest[rows]], view.weight)

    tables = [table for batch in work.map(segments_of, batches) for table in batch]
    segments = stacked(tables)
    factor = np.concatenate(list(work.map(factors_of, batches)))
    scale_as_group = factor * scales[nearest]
    sampled = spaced(view.among(called), 200)
    usual_spread = float(np.median(lattice_spread(segments[sampled], scale_as_group[sampled])))
    distortion = Distortion(bias=max(usual_spread, LEAST_LATTICE_SPREAD), least_retained=least_retained)

    def likeness_of(rows: slice) -> np.ndarray:
        counting = np.nan_to_num(median(view.counting[rows]))
        spread = np.sqrt(window_noise.depth[rows] ** 2 + counting + usual_spread**2)
        scaled = view.ratio[rows] * factor[rows, None]
        likeness = pools.likeness(scaled, group_depth[nearest[rows]], spread, view.weight)
        likeness *= pools.allelic_likeness(pools.imbalance_size(segments[rows]), imbalance[nearest[rows]])
        return np.where(clean[rows], likeness, 1)

    def undoubled_of(cells: np.ndarray) -> np.ndarray:
        scaled = view.ratio[cells] * factor[cells, None]
        of_groups = group_depth[nearest[cells]]
        variance = pools.depth_variance(view, cells, window_noise, (scaled + of_groups) / 2)
        differences = pools.differences(view, scaled, of_groups, variance)
        curves = [undoubled_scores(table, grid / factor[cell]) for table, cell in zip(differences, cells, strict=True)]
        return np.reshape(curves, (len(cells), len(grid)))

    def weight_of(rows: slice, best: np.ndarray) -> np.ndarray:
        # A cell that lies on a lattice of its own is not blurred, even if it misses its group's.
        on_lattice = (best <= RARE_FROM) & (lattice_spread(segments[rows], best) < LEAST_LATTICE_SPREAD)
        spread = np.maximum(usual_spread, np.where(on_lattice, 0, lattice_spread(segments[rows], scale_as_group[rows])))
        return np.where(clean[rows], 1 / (1 + (spread / HALF_WEIGHT_SPREAD) ** 2), FLAGGED_WEIGHT).astype(np.float32)

    def score(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        curves, undoubled = np.zeros((2, rows.stop - rows.start, len(grid)), np.float32)
        for row in np.flatnonzero(called[rows]):
            scored = with_inner_bins(tables[rows.start + row], sample.depth.bins)
            curves[row] = lattice_scores(scored, grid, distortion, sample.has_alleles)
        curves -= curves.max(axis=1, keepdims=True)
        at_half = are_alike(grid, scale_as_group[rows, None] / 2)
        may_be_halved = ((curves > -NEAR_THE_TOP) & at_half).any(axis=1) & called[rows]
        undoubled[may_be_halved] = undoubled_of(rows.start + np.flatnonzero(may_be_halved))
        weight = weight_of(rows, best=grid[curves.argmax(axis=1)])[:, None]
        return weight * curves, weight * undoubled, likeness_of(rows)

    scores = work.map(score, batches, "Scoring each cell's ploidy")
    curves, undoubled, likeness = map(np.concatenate, zip(*scores, strict=True))
    cells = ScaleEvidence(curves=curves, undoubled=undoubled, relative=nearest, likeness=likeness, factor=factor)
    return posterior.with_undoubled_share(grid, cells, scales)
