"""What the reads of each group and each cell say of its ploidy. Nothing here depends on a call."""

import numpy as np

from haplolens.cells.depth.noise import Alleles, WindowNoise, in_windows
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.matching import find_doublets
from haplolens.cells.methods.joint.state import Matches, Ploidies, Sample
from haplolens.cells.ploidy import pools, posterior
from haplolens.cells.ploidy.curves import Scored, group_curve
from haplolens.cells.ploidy.lattice import NEAR_THE_TOP, RARE_FROM, Distortion, lattice_scores, stray_at
from haplolens.cells.ploidy.peaks import are_alike
from haplolens.cells.ploidy.posterior import Weighed
from haplolens.cells.ploidy.segments import stacked
from haplolens.cells.ploidy.steps import evenness
from haplolens.cells.result import DOUBLET, LOW_READS, OK, REPLICATING, Noise
from haplolens.core.numerics import chunks, median, spaced

LEAST_STRAY = 0.03
BLURRED = 0.045  # a cell whose segments stray this far has half a say in its ploidy
FLAGGED_TRUST = 0.1  # replication and doublets blur the lattice, so such a cell all but takes its group's curve


def weigh_ploidies(
    sample: Sample, alleles: Alleles, view: Overview, noise: Noise, matches: Matches, stage: str
) -> Ploidies:
    """First each group's pooled reads, and then each cell's own beside its group's."""
    grid, wide = sample.grid, in_windows(noise, view)
    pooled, sizes = (
        [spaced(members, pools.POOLED_CELLS) for members in matches.groups],
        [len(members) for members in matches.groups],
    )

    def score(members: np.ndarray) -> tuple[Scored, np.ndarray, list[np.ndarray]]:
        unsigned = sample.unsigned(members, noise.block_dispersion)
        parts = pools.pooled_segments(sample.depth, members, alleles(members), noise, unsigned)
        differences = pools.own_differences(view, members, wide)
        return group_curve(parts, differences, grid, sample.has_alleles), parts, differences

    scored, parts, differences = zip(*sample.work.local().map(score, pooled, stage), strict=True)
    imbalance = pools.imbalance_size(stacked(parts))
    groups = _beside_larger(grid, view, wide, matches, np.array([score.curve for score in scored]), imbalance)
    groups = posterior.heard_by_relatives(groups, sizes)
    groups = posterior.with_undoubled_share(grid, groups, posterior.choose_for_groups(grid, groups, sample.limits))
    scales = posterior.choose_for_groups(grid, groups, sample.limits)

    most_imbalanced = int(np.argmax(sizes * imbalance**2))
    by_depth = group_curve(parts[most_imbalanced], differences[most_imbalanced], grid, False).curve
    least_retained = scored[most_imbalanced].distortion[np.searchsorted(grid, scales[most_imbalanced])].least_retained
    nearest, doublet = find_doublets(sample, view, wide, matches, scales)
    flag = np.select([~sample.depth.called, matches.replicating, doublet], [LOW_READS, REPLICATING, DOUBLET], OK)
    cells = _weigh_cells(sample, view, noise, matches, nearest, scales, imbalance, least_retained, flag == OK)
    return Ploidies(
        pooled=pooled,
        groups=groups,
        cells=cells,
        flag=flag.astype(np.int8),
        most_imbalanced=most_imbalanced,
        by_depth=by_depth,
    )


def _beside_larger(
    grid: np.ndarray, view: Overview, wide: WindowNoise, matches: Matches, curves: np.ndarray, imbalance: np.ndarray
) -> Weighed:
    """Each group beside the larger one that it is most like."""
    count = len(curves)
    found = Weighed(
        curves=curves,
        evenness=np.zeros(curves.shape),
        relative=np.zeros(count, int),
        likeness=np.zeros(count),
        factor=np.ones(count),
    )
    variances = [
        median(pools.own_variance(view, spaced(members), wide, depth), axis=0) * pools.shrinkage(len(members))
        for members, depth in zip(matches.groups, matches.depth, strict=True)
    ]
    for index, members in enumerate(matches.groups[1:], 1):
        profile, larger = matches.depth[[index]], matches.depth[:index]
        spread = np.full(index, np.median(wide.depth[members]) / np.sqrt(len(members)))
        factor = pools.factors(np.broadcast_to(profile, larger.shape), larger, view.weight)
        like = pools.likeness(profile * factor[:, None], larger, spread, view.weight)
        like *= pools.allelic_likeness(imbalance[index], imbalance[:index])
        best = like.round(2).argmax()
        found.relative[index], found.likeness[index], found.factor[index] = best, like[best], factor[best]
        apart = pools.differences(
            view, profile * factor[best], larger[best], (variances[index] + variances[best])[None]
        )
        found.evenness[index] = evenness(apart[0], grid / factor[best])
    return found


def _weigh_cells(
    sample: Sample,
    view: Overview,
    noise: Noise,
    matches: Matches,
    nearest: np.ndarray,
    scales: np.ndarray,
    imbalance: np.ndarray,
    least_retained: float,
    clean: np.ndarray,
) -> Weighed:
    """Each cell beside its `nearest` group. `scales` and `imbalance` are the groups'."""
    grid, called, work, wide = sample.grid, sample.depth.called, sample.work.local(), in_windows(noise, view)
    batches = chunks(len(called), 128)

    def segments_of(rows: slice) -> tuple[list[np.ndarray], np.ndarray]:
        unsigned = sample.each_unsigned(rows, view, noise.block_dispersion)
        segments = pools.own_segments(view, np.arange(rows.start, rows.stop), wide, unsigned)
        return segments, pools.factors(view.ratio[rows], matches.depth[nearest[rows]], view.weight)

    each_batch = list(work.map(segments_of, batches))
    tables, factor = (
        [segments for batch in each_batch for segments in batch[0]],
        np.concatenate([batch[1] for batch in each_batch]),
    )
    parts, fitted, some = stacked(tables), factor * scales[nearest], spaced(view.among(called), 200)
    usual = float(np.median(stray_at(parts[some], fitted[some])))
    distortion = Distortion(max(usual, LEAST_STRAY), least_retained)

    def evenness_of(cells: np.ndarray) -> np.ndarray:
        laid, relatives = view.ratio[cells] * factor[cells, None], matches.depth[nearest[cells]]
        apart = pools.differences(view, laid, relatives, pools.own_variance(view, cells, wide, (laid + relatives) / 2))
        found = [evenness(segments, grid / factor[cell]) for segments, cell in zip(apart, cells, strict=True)]
        return np.reshape(found, (len(cells), len(grid)))

    def score(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cell_segments = parts[rows]
        spread = np.sqrt(wide.depth[rows] ** 2 + np.nan_to_num(median(view.counting[rows])) + usual**2)
        like = pools.likeness(view.ratio[rows] * factor[rows, None], matches.depth[nearest[rows]], spread, view.weight)
        like *= pools.allelic_likeness(pools.imbalance_size(cell_segments), imbalance[nearest[rows]])
        curves, even = np.zeros((2, len(cell_segments), len(grid)), np.float32)
        for row in np.flatnonzero(called[rows]):
            curves[row] = lattice_scores(tables[rows.start + row], grid, distortion, sample.has_alleles)
        curves -= curves.max(axis=1, keepdims=True)
        may_be_halved = ((curves > -NEAR_THE_TOP) & are_alike(grid, fitted[rows, None] / 2)).any(axis=1) & called[rows]
        even[may_be_halved] = evenness_of(rows.start + np.flatnonzero(may_be_halved))
        best = grid[curves.argmax(axis=1)]
        on_lattice = (best <= RARE_FROM) & (stray_at(cell_segments, best) < LEAST_STRAY)
        blur = np.maximum(usual, np.where(on_lattice, 0, stray_at(cell_segments, fitted[rows])))
        trust = np.where(clean[rows], 1 / (1 + (blur / BLURRED) ** 2), FLAGGED_TRUST).astype(np.float32)[:, None]
        return trust * curves, trust * even, np.where(clean[rows], like, 1)

    curves, even, like = map(np.concatenate, zip(*work.map(score, batches, "Scoring each cell's ploidy"), strict=True))
    return posterior.with_undoubled_share(
        grid, Weighed(curves=curves, evenness=even, relative=nearest, likeness=like, factor=factor), scales
    )
