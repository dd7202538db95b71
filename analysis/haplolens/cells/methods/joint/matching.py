"""Sets each cell against the profile that suits it best: its GC bias, scale, noise and flag all follow from that."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.depth import noise
from haplolens.cells.depth.normalise import correct_gc
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint import flags
from haplolens.cells.methods.joint.state import Noises, Placement, Profiles, Sample
from haplolens.cells.ploidy import lattice, pools
from haplolens.cells.result import DOUBLET, LOW_READS, NOISY, OK, REPLICATING, Noise
from haplolens.core.numerics import chunks, median, spaced

SUSPECT_SHARE = 0.08  # a group with fewer of the cells than this may be a group of doublets
BIN_NOISE_CELLS = 500


def wide_profiles(view: Overview, noises: Noises, profiles: Profiles, alleles: bool) -> tuple[np.ndarray, np.ndarray]:
    """(group, wide bin) total copies, and the lead of B over A that the reads would show."""
    a, b = (np.nan_to_num(view.mean(profiles.copies[..., haplotype].astype(float))) for haplotype in (0, 1))
    return a + b, (b - a) * (1 - 2 * noises.narrow.loh_error) * alleles


def _weighted_cells(view: Overview, wide: Noise) -> flags.Cells:
    kept = pools.tempering(view.information, wide.dispersion + lattice.IMBALANCE_FLOOR**2)
    relative, counting = wide.depth**2 * wide.inflation, view.counting * wide.inflation[:, None].astype(np.float32)
    return flags.Cells(view.ratio, relative, counting, kept * view.signed, kept * view.information)


def _mixed(cells: flags.Cells, rows: np.ndarray, total: np.ndarray, lead: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`total` is not rounded: a mixture of two rounded profiles would fit any cell better than one."""
    return flags.doublets(cells, rows, flags.misfits(cells, rows, total, lead, weight), total, lead, weight)


def without_doublet_groups(
    view: Overview, noises: Noises, profiles: Profiles, groups: list[np.ndarray], alleles: bool
) -> Profiles:
    """In a large sample, doublets of two large clones are many enough to look like a clone."""
    cells, (total, lead) = _weighted_cells(view, noises.wide), wide_profiles(view, noises, profiles, alleles)
    total, kept = np.where(np.isnan(profiles.depth), total, profiles.depth), np.ones(len(groups), bool)
    for index, members in enumerate(groups):
        larger = np.flatnonzero(kept[:index])
        if len(larger) > 1 and len(members) < SUSPECT_SHARE * sum(map(len, groups)):
            kept[index] = _mixed(cells, spaced(members, 30), total[larger], lead[larger], view.weight).mean() < 0.5
    return profiles.take(kept)


def match_cells(
    sample: Sample, state: Swept, view: Overview, noises: Noises, profiles: Profiles, flag: np.ndarray
) -> tuple[Placement, Overview, Noises]:
    """Each cell's place, with the overview and the noise after its GC curve has been fitted there."""
    work, called, weight = sample.work.local(), sample.depth.called, view.weight
    everyone = [np.arange(rows.start, rows.stop) for rows in chunks(len(called))]
    cells, (total, lead) = _weighted_cells(view, noises.wide), wide_profiles(view, noises, profiles, sample.has_alleles)
    cost = np.concatenate(list(work.map(lambda rows: flags.misfits(cells, rows, total, lead, weight), everyone)))
    group = np.nan_to_num(cost).argmin(axis=1).astype(np.int32)
    noises = replace(noises, narrow=_refit_narrow_bins(sample, state, noises.narrow, profiles, group, flag == OK))

    view = Overview.of(sample.depth, state.signed, state.information)
    scale = np.nan_to_num(pools.fit_scales(view.ratio, total[group], weight), nan=2.0)
    expected = (total / np.maximum(total @ weight, 0.1)[:, None]).astype(np.float32)[group]
    residual, counting = noise.depth_residuals(view.ratio, expected), view.counting / np.maximum(expected, 0.1)
    noises = noises.with_wide_depth(view, residual, counting, flag)
    if sample.has_alleles:
        imbalance = (lead / np.maximum(total, 0.1)).astype(np.float32)[group]
        dispersion = noise.lasting_dispersion(view.signed, view.information, imbalance, view.bins)
        wide = replace(noises.wide, dispersion=noise.filled(dispersion, noise.USUAL_DISPERSION))
        noises = replace(noises, wide=wide).with_block_dispersion(sample, view, imbalance**2)

    # The GC curves have changed, so each group's depth is taken again, from the cells that it now has.
    measured = np.full(total.shape, np.nan)
    for index in range(len(total)):
        if len(members := spaced(np.flatnonzero((group == index) & (flag == OK)), pools.POOLED_CELLS)) >= 3:
            measured[index] = median(view.ratio[members] * scale[members, None], axis=0)
    cells, measured = _weighted_cells(view, noises.wide), np.where(np.isnan(measured), total, measured)
    conditions = [
        ~called,
        flags.replicating(residual, counting, called, view.bins.chromosome),
        np.concatenate(list(work.map(lambda rows: _mixed(cells, rows, measured, lead, weight), everyone))),
        flags.noisy(noises.wide.depth, called),
    ]
    flag = np.select(conditions, [LOW_READS, REPLICATING, DOUBLET, NOISY], OK).astype(np.int8)
    return Placement(flag, scale, group, called), view, noises


def _refit_narrow_bins(
    sample: Sample, state: Swept, before: Noise, profiles: Profiles, group: np.ndarray, clean: np.ndarray
) -> Noise:
    """Fit each cell's GC curve against its profile, and measure what is left."""
    depth, totals = sample.depth, profiles.copies.sum(axis=2, dtype=np.float32)
    levels = totals / np.maximum(totals @ depth.weight, 0.1).astype(np.float32)[:, None]
    imbalance = noise.imbalance_of(profiles.copies, before.loh_error)
    share = np.where(depth.usable, depth.share, np.nan).astype(np.float32)

    def refit(rows: slice) -> tuple[np.ndarray, ...]:
        own = group[rows]
        correct_gc(depth, rows, totals[own])
        residual = noise.depth_residuals(depth.ratio[rows], levels[own])
        counting = 1 / (
            share * np.maximum(levels[own], 0.1) * np.maximum(depth.reads[rows, None], 1).astype(np.float32)
        )
        spread = noise.depth_spread(residual, counting)
        sampled = np.flatnonzero(clean[rows])[:: -(-len(clean) // BIN_NOISE_CELLS)]
        standard = residual[sampled] ** 2 / (spread[sampled, None] ** 2 + counting[sampled])
        dispersion = noise.lasting_dispersion(state.signed[rows], state.information[rows], imbalance[own], depth.bins)
        return spread, noise.inflation(residual, depth.bins), dispersion, standard

    parts = sample.work.local().map(refit, chunks(len(clean), 64))
    spread, inflation, dispersion, standard = map(np.concatenate, zip(*parts, strict=True))
    dispersion = noise.filled(dispersion, float(np.median(before.dispersion)))
    inflation = noise.towards_typical(inflation, clean)
    return Noise(spread, inflation, dispersion, before.loh_error, noise.bin_factors(standard))
