"""Sets each cell against the profile that suits it best: its GC bias, scale, noise and flag all follow from that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from haplolens.calling import flags, noise, ploidy, pools
from haplolens.calling.binning import chunks, median
from haplolens.calling.joint.state import Analysis
from haplolens.calling.normalise import correct_gc, spaced
from haplolens.model.result import DOUBLET, LOW_READS, NOISY, OK, REPLICATING, Noise

SUSPECT_SHARE = 0.08  # a group with fewer of the cells than this may be a group of doublets
BIN_NOISE_CELLS = 500


def wide_profiles(run: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """(pool, wide bin) total copies, and the lead of B over A that the reads would show."""
    a, b = (np.nan_to_num(run.view.mean(run.profiles[..., haplotype].astype(float))) for haplotype in (0, 1))
    return a + b, (b - a) * (1 - 2 * run.noise.loh_error) * run.has_alleles


def _weighted_cells(run: Analysis) -> flags.Cells:
    view, wide = run.view, run.wide_noise
    kept = pools.tempering(view.information, wide.dispersion + ploidy.IMBALANCE_FLOOR**2)
    counting = view.counting * wide.inflation[:, None].astype(np.float32)
    return flags.Cells(
        view.ratio, wide.depth**2 * wide.inflation, counting, kept * view.signed, kept * view.information
    )


def _measured_profiles(run: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """As `wide_profiles`, but not rounded: a mixture of two rounded profiles would fit any cell better than one."""
    total, lead = wide_profiles(run)
    return np.where(np.isnan(run.pool_copies), total, run.pool_copies), lead


def _mixed(cells: flags.Cells, rows: np.ndarray, total: np.ndarray, lead: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return flags.doublets(cells, rows, flags.misfits(cells, rows, total, lead, weight), total, lead, weight)


def drop_doublet_groups(run: Analysis, groups: list[np.ndarray]) -> None:
    """In a large sample, doublets of two large clones are many enough to look like a clone."""
    cells, (total, lead) = _weighted_cells(run), _measured_profiles(run)
    kept = np.ones(len(groups), bool)
    for index, members in enumerate(groups):
        larger = np.flatnonzero(kept[:index])
        if len(larger) > 1 and len(members) < SUSPECT_SHARE * sum(map(len, groups)):
            kept[index] = _mixed(cells, spaced(members, 30), total[larger], lead[larger], run.view.weight).mean() < 0.5
    run.profiles, run.pool_curves = run.profiles[kept], run.pool_curves[kept]
    run.pool_copies, run.pool_scales = run.pool_copies[kept], run.pool_scales[kept]


def match_cells(run: Analysis) -> None:
    work, called, weight = run.work.local(), run.depth.called, run.view.weight
    everyone = [np.arange(rows.start, rows.stop) for rows in chunks(len(called))]
    cells, (total, lead) = _weighted_cells(run), wide_profiles(run)
    cost = np.concatenate(list(work.map(lambda rows: flags.misfits(cells, rows, total, lead, weight), everyone)))
    run.group = np.nan_to_num(cost).argmin(axis=1).astype(np.int32)
    _refit_narrow_bins(run)

    run.look()
    view = run.view
    run.scale = np.nan_to_num(pools.fit_scales(view.ratio, total[run.group], weight), nan=2.0)
    expected = (total / np.maximum(total @ weight, 0.1)[:, None]).astype(np.float32)[run.group]
    residual = noise.depth_residuals(view.ratio, expected)
    counting = run.measure_wide_depth(residual, expected)
    if run.has_alleles:
        imbalance = (lead / np.maximum(total, 0.1)).astype(np.float32)[run.group]
        dispersion = noise.lasting_dispersion(view.signed, view.information, imbalance, view.bins)
        run.wide_noise = replace(run.wide_noise, dispersion=noise.filled(dispersion, noise.USUAL_DISPERSION))
        run.measure_block_dispersion(imbalance**2)

    # The GC curves have changed, so each pool's depth is taken again, from the cells that it now has.
    for pool in range(len(total)):
        members = spaced(np.flatnonzero((run.group == pool) & run.clean), pools.POOLED_CELLS)
        enough = len(members) >= 3
        run.pool_copies[pool] = median(view.ratio[members] * run.scale[members, None], axis=0) if enough else np.nan
    cells, profiles = _weighted_cells(run), _measured_profiles(run)
    conditions = [
        ~called,
        flags.replicating(residual, counting, called, view.bins.chromosome),
        np.concatenate(list(work.map(lambda rows: _mixed(cells, rows, *profiles, weight), everyone))),
        flags.noisy(run.wide_noise.depth, called),
    ]
    run.flag = np.select(conditions, [LOW_READS, REPLICATING, DOUBLET, NOISY], OK).astype(np.int8)


def _refit_narrow_bins(run: Analysis) -> None:
    """Fit each cell's GC curve against its profile, and measure what is left."""
    depth, state, clean = run.depth, run.state, run.clean
    totals = run.profiles.sum(axis=2, dtype=np.float32)
    levels = totals / np.maximum(totals @ depth.weight, 0.1).astype(np.float32)[:, None]
    imbalance = noise.imbalance_of(run.profiles, run.noise.loh_error)
    share = np.where(depth.usable, depth.share, np.nan).astype(np.float32)

    def refit(rows: slice) -> tuple[np.ndarray, ...]:
        own = run.group[rows]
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

    parts = run.work.local().map(refit, chunks(len(clean), 64))
    spread, inflation, dispersion, standard = map(np.concatenate, zip(*parts, strict=True))
    dispersion = noise.filled(dispersion, float(np.median(run.noise.dispersion)))
    inflation = noise.towards_typical(inflation, clean)
    run.noise = Noise(spread, inflation, dispersion, run.noise.loh_error, noise.bin_factors(standard))
