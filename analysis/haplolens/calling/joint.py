"""`joint`, the default method: ploidy and a profile for each group of like cells, then each cell against its group.

The stages are in the modules that this one calls; here is their order. Groups are found twice, first from the raw
measurements and then from the first calls, which separate clones far more sharply.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from haplolens.calling import flags, noise, ploidy, pools
from haplolens.calling.binning import chunks, median
from haplolens.calling.grouping import embed, group_cells
from haplolens.calling.normalise import Depth, correct_gc, normalise, spaced
from haplolens.calling.outcome import (
    Called,
    blank_missing,
    candidate_table,
    evidence_of,
    metric_table,
    misfit_of,
    place_blocks,
)
from haplolens.calling.overview import Overview
from haplolens.calling.phase import Blocks
from haplolens.calling.pools import Pool
from haplolens.calling.sweep import Genome, Rows, Swept, pooled_unsigned, sweep
from haplolens.clones import cluster
from haplolens.model.counts import Counts
from haplolens.model.result import DOUBLET, LOW_READS, NOISY, OK, REPLICATING, UNASSIGNED, Calls, Noise, germline_of
from haplolens.model.settings import Design, Settings
from haplolens.model.work import Work

CELL_EVENTS = 1.0  # events by which a cell is expected to differ from its group, before any are counted
GROUP_WEIGHT = 2.0  # a cell's ploidy curve is one part its own and this many parts its group's
SAME_SCALE = 0.12  # relative; a cell this near to its group's ploidy has that ploidy
SUSPECT_SHARE = 0.08  # a group with fewer of the cells than this may be a group of doublets


@dataclass
class _Analysis:
    """The state that the stages pass on. Arrays are (cell,) unless they say otherwise."""

    depth: Depth
    blocks: Blocks | None
    settings: Settings
    work: Work
    state: Swept
    noise: Noise
    block_dispersion: np.ndarray
    flag: np.ndarray
    scale: np.ndarray
    group: np.ndarray  # the pool whose profile it is nearest to
    follows: np.ndarray  # bool: it has that pool's ploidy, and is called against its profile
    events: np.ndarray  # how many events it is expected to have of its own
    grid: np.ndarray
    view: Overview = field(init=False)
    wide_spread: np.ndarray = field(init=False)  # as in `Noise`, for the overview's bins
    wide_inflation: np.ndarray = field(init=False)
    wide_dispersion: np.ndarray = field(init=False)
    profiles: np.ndarray = field(init=False)  # (pool, bin, haplotype)
    pool_curves: list[np.ndarray] = field(init=False)
    pool_ratios: np.ndarray = field(init=False)  # (pool, wide bin)

    @property
    def germline(self) -> np.ndarray:
        return germline_of(self.depth.bins, self.depth.sex)

    @property
    def clean(self) -> np.ndarray:
        return self.flag == OK

    def look(self) -> None:
        self.view = Overview.of(self.depth, self.state.signed, self.state.information)

    def run_sweep(self, stage: str, rows: Rows, genome: Genome, call: bool = True) -> None:
        depth = self.depth
        sweep(self.state, self.blocks, depth.ratio, depth.bins, self.germline, rows, genome, self.work, stage, call)
        if call and self.blocks is not None:
            swap = self.state.orient(spaced(np.flatnonzero(self.clean)), depth.bins, self.blocks)
            if not genome.prior.depth_free:
                self.profiles[:, swap] = self.profiles[:, swap, ::-1]

    def rows(self, profile: np.ndarray, leave: np.ndarray, per_copy: np.ndarray) -> Rows:
        rows = Rows.of(self.noise, self.depth.reads, np.arange(len(leave)), self.scale, profile, leave, per_copy)
        return rows._replace(active=self.depth.called, block_dispersion=self.block_dispersion.astype(float))

    @property
    def wide_noise(self) -> Noise:
        return Noise(self.wide_spread, self.wide_inflation, self.wide_dispersion, self.noise.loh_error, np.ones(0))

    def unsigned(self, members: np.ndarray, wide: bool = False) -> np.ndarray:
        if self.blocks is None:
            return np.zeros((4, len(self.view.bins if wide else self.depth.bins)))
        alleles = self.blocks.alleles
        counts = alleles.offsets, alleles.block, alleles.a, alleles.b
        sums = pooled_unsigned(*counts, self.blocks.bin, len(self.depth.bins), members, self.block_dispersion)
        return np.add.reduceat(sums, self.view.first, axis=1) if wide else sums


def call_joint(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    """Call every cell that has enough reads."""
    work.report("Normalising depth")
    depth = normalise(counts, settings, design)
    blocks = place_blocks(counts, depth)
    cells, bins = depth.ratio.shape
    ones = np.ones(cells)
    run = _Analysis(
        depth,
        blocks,
        settings,
        work,
        Swept.start(cells, bins, blocks),
        Noise(0.1 * ones, ones.copy(), 0.01 * ones, noise.USUAL_LOH_ERROR, np.ones(bins)),
        0.01 * ones,
        np.where(depth.called, OK, LOW_READS).astype(np.int8),
        2 * ones,
        np.zeros(cells, np.int32),
        depth.called.copy(),
        CELL_EVENTS * ones,
        ploidy.scale_grid(settings.min_ploidy, settings.max_ploidy),
    )
    _phase_blindly(run)
    work.report("Grouping cells")
    run.look()
    embedding = embed(run.view, depth.called)
    min_size = cluster.default_min_size(int(depth.called.sum()))
    groups = _resting_groups(run, group_cells(run.view, depth.called, min_size))
    _profile_groups(run, groups, first=True)
    _call_cells(run, "Calling cells")
    _profile_groups(run, _groups_from_calls(run, min_size) or groups, first=False)
    curves, found = _choose_cell_ploidies(run)
    _call_cells(run, "Calling cells against their clones")

    state, called = run.state, depth.called
    total = blank_missing(state.copies, state.confidence, called[:, None] & depth.usable, blocks is not None)
    scale = np.where(called, run.scale, np.nan)
    candidates = candidate_table(np.flatnonzero(called).tolist(), found)
    metrics = metric_table(
        candidates, called, run.wide_spread, misfit_of(depth.ratio, scale, total, depth.weight), embedding
    )
    group = np.where(called & run.follows, run.group, UNASSIGNED).astype(np.int32)
    calls = Calls(
        total, state.copies, state.confidence, scale, run.flag, group, run.grid, curves, candidates, run.noise, metrics,
        {"loh_error": run.noise.loh_error, "groups": len(run.profiles)},
    )  # fmt: skip
    return Called(evidence_of(counts, depth, blocks, state.flipped), calls, depth.notes)


def _phase_blindly(run: _Analysis) -> None:
    """A first phase, from alleles alone."""
    if run.blocks is None:
        return
    cells, bins = run.depth.ratio.shape
    prior = pools.event_prior(int(run.depth.usable.sum()), run.noise.loh_error)
    prior = prior._replace(leave=prior.leave / 4, depth_free=True)
    genome = Genome(run.depth.share, run.noise.bins, np.ones((1, bins, 2), np.int8), 2, prior)
    for call, stage in (
        (False, "Phasing blocks"),
        (True, "Phasing blocks by imbalanced cells"),
        (True, "Refining the phase"),
    ):
        run.run_sweep(stage, run.rows(np.zeros(cells), np.full(cells, prior.leave), np.ones(cells)), genome, call)
        if not call:
            _first_dispersion(run)


def _first_dispersion(run: _Analysis) -> None:
    """Before there are calls, a cell's imbalance is compared with that in the next bin."""
    run.look()
    view = run.view
    known = view.information > 3
    size = np.abs(view.signed) / np.where(known, view.information, np.nan)
    pair = 1 / np.maximum(1 / view.information[:, 1:].clip(1e-3) + 1 / view.information[:, :-1].clip(1e-3), 1e-9)
    steps = np.diff(view.signed / np.where(known, view.information, np.nan), axis=1)
    steps = np.where(np.abs(np.diff(size, axis=1)) < 2, steps, np.nan)
    estimate = noise.dispersion(
        np.nan_to_num(steps) * 2 * pair / np.sqrt(2), np.where(np.isnan(steps), 0, 2 * pair), 0 * pair
    )
    run.wide_dispersion = noise.filled(estimate, 0.01)
    run.noise = replace(run.noise, dispersion=run.wide_dispersion)
    run.block_dispersion = _block_dispersion(run, np.nan_to_num(size[:, 1:] * size[:, :-1]))


def _block_dispersion(run: _Analysis, squared: np.ndarray) -> np.ndarray:
    """Overdispersion within a block: how far the phase-free imbalance exceeds the (cell, wide bin) `squared` one."""
    if len(np.unique(run.blocks.bin)) >= (run.blocks.bin >= 0).sum():  # type: ignore[union-attr]
        return run.noise.dispersion
    sample = spaced(np.flatnonzero(run.depth.called), 40)
    run.block_dispersion = np.zeros(len(run.flag))
    excess = pairs = 0.0
    for cell in sample:
        sums = run.unsigned(np.array([cell]), wide=True)[:, : squared.shape[1]]
        near_balance = squared[cell] < 0.15
        excess += (sums[0] - sums[1] * squared[cell])[near_balance].sum()
        pairs += sums[1][near_balance].sum()
    return np.maximum(
        np.full(len(run.flag), np.clip(excess / max(pairs, 1) + 0.02, 0, noise.MOST_DISPERSION)), run.noise.dispersion
    )


def _measure_wide_noise(run: _Analysis, residual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Sets each cell's noise in the overview, and returns the (cell, wide bin) relative variance from counting."""
    counting = run.view.counting / np.maximum(expected, 0.1)
    run.wide_spread = noise.depth_spread(residual, counting)
    run.wide_inflation = noise.towards_typical(noise.inflation(residual, run.view.bins), run.clean)
    return counting


def _resting_groups(run: _Analysis, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Measure noise about the groups' medians, and take the replicating cells out."""
    view, called = run.view, run.depth.called
    centres = np.array([median(view.ratio[spaced(members, pools.POOLED_CELLS)], axis=0) for members in groups])
    logs, centre_logs = np.log(view.ratio + 0.2), np.log(centres + 0.2)
    away = np.stack([np.nan_to_num(np.minimum(np.abs(logs - centre), 0.5)) @ view.weight for centre in centre_logs], 1)

    def residuals(allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nearest = np.where(allowed, away, np.inf).argmin(axis=1)
        expected = centres[nearest]
        for index in np.flatnonzero(allowed):
            members = groups[index]
            if 1 < len(members) < 10:  # a cell is too large a part of a small group's median
                for cell in members:
                    expected[cell] = median(view.ratio[members[members != cell]], axis=0)
            elif len(members) == 1:
                own = view.ratio[members[0]]
                expected[members[0]] = median(np.stack([np.roll(own, shift) for shift in (-2, -1, 1, 2)]), axis=0)
        return noise.depth_residuals(view.ratio, expected), expected

    _measure_wide_noise(run, *residuals(np.ones(len(groups), bool)))
    spread, inflation = run.wide_spread, run.wide_inflation
    own = np.array([np.median(spread[members]) for members in groups])
    residual, expected = residuals(own <= max(1.5 * np.quantile(spread[called], 0.4), own.min()))
    found = flags.replicating(residual, view.counting / np.maximum(expected, 0.1), called, view.bins.chromosome)
    kept = [members[~found[members]] for members in groups if found[members].mean() < 0.5]
    if kept:
        run.flag[found] = REPLICATING
    # Until there are profiles, the noise of the narrow bins is taken from that of the wide ones.
    widening = len(run.depth.bins) / len(view.bins)
    run.noise = replace(run.noise, depth=spread * np.sqrt(widening), inflation=inflation)
    return kept or groups


def _profile_groups(run: _Analysis, groups: list[np.ndarray], first: bool) -> None:
    """Choose each group's ploidy, call its profile, and set every cell against the profile that suits it best."""
    depth, state, work = run.depth, run.state, run.work
    if not first:
        run.look()
    if run.blocks is None:
        run.wide_dispersion = run.noise.dispersion

    def pool_of(group: np.ndarray) -> tuple[Pool, np.ndarray]:
        members = spaced(group, pools.POOLED_CELLS)
        evidence = depth.ratio[members], state.signed[members], state.information[members], run.unsigned(members)
        pool = Pool.of(members, *evidence, depth.reads, run.noise)
        return pool, pools.pooled_segments(
            run.view, members, run.wide_noise, np.add.reduceat(pool.unsigned, run.view.first, axis=1)
        )

    pooled, parts = zip(
        *work.local().map(pool_of, groups, "Choosing ploidy" if first else "Checking ploidy by clone"), strict=True
    )
    sizes = np.array([len(group) for group in groups])
    if run.blocks is not None:
        every = np.concatenate([part * [size, 1, 1, 1, 1] for part, size in zip(parts, sizes, strict=True)])
        run.noise = replace(run.noise, loh_error=ploidy.loh_error(every, run.noise.loh_error))
    run.pool_ratios = np.array([median(run.view.ratio[pool.members], axis=0) for pool in pooled])
    run.pool_curves, scales = [], []
    for index, part in enumerate(parts):
        curve = ploidy.lattice_scores(part, run.grid, run.noise.loh_error, run.blocks is not None)
        if index:  # a small group leans on the larger one that it is most like
            ratio = np.broadcast_to(run.pool_ratios[index], run.pool_ratios[:index].shape)
            larger = run.pool_ratios[:index] * np.array(scales)[:, None]
            scale = pools.fit_scales(ratio, larger, run.view.weight)
            spread = np.full(index, np.median(run.wide_spread[groups[index]]) / np.sqrt(sizes[index]))
            like = np.nan_to_num(pools.likeness(ratio * scale[:, None], larger, spread, run.view.weight))
            j = int((like + 1e-3 * sizes[:index] / sizes[0]).argmax())
            if like[j]:
                weight = like[j] * GROUP_WEIGHT / np.sqrt(sizes[index])
                curve = ploidy.borrow(run.grid, curve, run.pool_curves[j], scale[j] / scales[j], weight)
        run.pool_curves.append(curve)
        scales.append(pools.best_scale(run.grid, curve, run.settings.min_ploidy, run.settings.max_ploidy))
    run.profiles = pools.call_pools(
        list(pooled), np.array(scales), depth.bins, depth.share, run.germline, run.blocks is not None, run.noise, work
    )
    _drop_doublet_groups(run, groups)
    _match_cells(run)


def _comparable(run: _Analysis) -> tuple[flags.Cells, np.ndarray, np.ndarray]:
    """The cells, and the profiles' totals and leads of B over A, in the overview's bins."""
    view, inflation = run.view, run.wide_inflation
    kept = pools.tempering(view.information, run.wide_dispersion + ploidy.IMBALANCE_FLOOR**2)
    counting = view.counting * inflation[:, None].astype(np.float32)
    cells = flags.Cells(
        view.ratio, run.wide_spread**2 * inflation, counting, kept * view.signed, kept * view.information
    )
    a, b = (np.nan_to_num(view.mean(run.profiles[..., haplotype].astype(float))) for haplotype in (0, 1))
    return cells, a + b, (b - a) * (1 - 2 * run.noise.loh_error) * (run.blocks is not None)


def _drop_doublet_groups(run: _Analysis, groups: list[np.ndarray]) -> None:
    """In a large sample, doublets of two large clones are many enough to look like a clone."""
    cells, total, lead = _comparable(run)
    kept = np.ones(len(groups), bool)
    for index, members in enumerate(groups):
        larger = np.flatnonzero(kept[:index])
        if len(larger) > 1 and len(members) < SUSPECT_SHARE * sum(map(len, groups)):
            members, profiles = spaced(members, 30), (total[larger], lead[larger], run.view.weight)
            kept[index] = (
                flags.doublets(cells, members, flags.misfits(cells, members, *profiles), *profiles).mean() < 0.5
            )
    run.profiles, run.pool_ratios = run.profiles[kept], run.pool_ratios[kept]
    run.pool_curves = [curve for curve, keep in zip(run.pool_curves, kept, strict=True) if keep]


def _match_cells(run: _Analysis) -> None:
    """Give each cell its nearest profile; fit its GC bias, scale and noise against that; and flag it."""
    depth, state, work = run.depth, run.state, run.work.local()
    called, count = depth.called, len(depth.called)
    cells, total, lead = _comparable(run)
    weight = run.view.weight
    everyone = np.arange(count)
    cost = np.concatenate(
        list(work.map(lambda rows: flags.misfits(cells, everyone[rows], total, lead, weight), chunks(count)))
    )
    run.group = np.nan_to_num(cost).argmin(axis=1).astype(np.int32)
    totals = run.profiles.sum(axis=2, dtype=np.float32)
    means = totals @ depth.weight
    imbalance = noise.imbalance_of(run.profiles, run.noise.loh_error)
    share = np.where(depth.usable, depth.share, np.nan).astype(np.float32)

    def refit(rows: slice) -> tuple[np.ndarray, ...]:
        own = run.group[rows]
        correct_gc(depth, rows, totals[own])
        expected = totals[own] / means[own, None].astype(np.float32)
        residual = noise.depth_residuals(depth.ratio[rows], expected)
        counting = 1 / (share * np.maximum(expected, 0.1) * np.maximum(depth.reads[rows, None], 1).astype(np.float32))
        spread = noise.depth_spread(residual, counting)
        standard = (residual**2 / (spread[:, None] ** 2 + counting))[run.clean[rows]]
        dispersion = noise.lasting_dispersion(state.signed[rows], state.information[rows], imbalance[own], depth.bins)
        return spread, noise.inflation(residual, depth.bins), dispersion, standard[:: -(-count // 500)]

    spread, inflation, dispersion, standard = map(np.concatenate, zip(*work.map(refit, chunks(count, 64)), strict=True))
    run.noise = Noise(
        spread,
        noise.towards_typical(inflation, run.clean),
        noise.filled(dispersion, float(np.median(run.noise.dispersion))),
        run.noise.loh_error,
        noise.bin_factors(standard),
    )
    run.look()
    view = run.view
    run.scale = np.nan_to_num(pools.fit_scales(view.ratio, total[run.group], weight), nan=2.0)
    expected = (total / means[:, None])[run.group]
    residual = noise.depth_residuals(view.ratio, expected)
    counting = _measure_wide_noise(run, residual, expected)
    if run.blocks is not None:
        wide_imbalance = (lead / np.maximum(total, 0.1))[run.group]
        run.wide_dispersion = noise.filled(
            noise.lasting_dispersion(view.signed, view.information, wide_imbalance, view.bins), 0.01
        )
        run.block_dispersion = _block_dispersion(run, wide_imbalance**2)

    replicating = flags.replicating(residual, counting, called, view.bins.chromosome)
    cells = _comparable(run)[0]

    def mixed(rows: slice) -> np.ndarray:
        own = everyone[rows]
        return flags.doublets(cells, own, flags.misfits(cells, own, total, lead, weight), total, lead, weight)

    doublet = np.concatenate(list(work.map(mixed, chunks(count))))
    conditions = [~called, replicating, doublet, flags.noisy(run.wide_spread, called)]
    run.flag = np.select(conditions, [LOW_READS, REPLICATING, DOUBLET, NOISY], OK).astype(np.int8)


def _choose_cell_ploidies(run: _Analysis) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """Each cell's score curve and candidates. A cell leaves its group's ploidy only on strong evidence."""
    view, settings = run.view, run.settings
    total = _comparable(run)[1]
    like = pools.likeness(view.ratio * run.scale[:, None], total[run.group], run.wide_spread, view.weight)
    pool_scales = pools.fit_scales(run.pool_ratios, total, view.weight)
    curves = np.full((len(like), len(run.grid)), np.nan, np.float32)

    def score(cell: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        alone = np.array([cell])
        parts = pools.pooled_segments(view, alone, run.wide_noise, run.unsigned(alone, wide=True))
        group = run.group[cell]
        curve = ploidy.lattice_scores(parts, run.grid, run.noise.loh_error, run.blocks is not None)
        # Replication and doublets blur the lattice, so such a cell's own curve says little.
        weight = GROUP_WEIGHT * (like[cell] if run.flag[cell] == OK else 10) * (1 + (run.wide_spread[cell] / 0.1) ** 2)
        factor = np.nan_to_num(run.scale[cell] / pool_scales[group], nan=1.0)
        curves[cell] = ploidy.borrow(run.grid, curve, run.pool_curves[group], factor, weight)
        return ploidy.candidates(run.grid, curves[cell], settings.min_ploidy, settings.max_ploidy)

    called = np.flatnonzero(run.depth.called)
    batches = run.work.local().map(
        lambda rows: [score(c) for c in called[rows]], chunks(len(called), 64), "Scoring each cell's ploidy"
    )
    found = [each for batch in batches for each in batch]
    best = np.array([scales[0] for scales, _, _ in found])
    run.follows[called] = (np.abs(np.log(best / run.scale[called])) < SAME_SCALE) & ((like > 0) | ~run.clean)[called]
    run.scale[called] = np.where(run.follows[called], run.scale[called], best)
    return curves, found


def _call_cells(run: _Analysis, stage: str) -> None:
    usable = int(run.depth.usable.sum())
    prior = pools.event_prior(usable, run.noise.loh_error)
    profiles = np.concatenate([pools.baselines(run.germline), run.profiles])
    leave, per_copy = pools.cell_prior(run.events, usable)
    rows = run.rows(
        np.where(run.follows, 3 + run.group, pools.baseline_of(run.scale)),
        np.where(run.follows, leave, prior.leave),
        np.where(run.follows, per_copy, prior.per_copy),
    )
    # Cells vote first as their profiles would, so that no cell is measured against the blind first guess.
    for part in chunks(len(run.group)):
        kept = ~run.follows[part] | (stage != "Calling cells")
        run.state.copies[part] = np.where(kept[:, None, None], run.state.copies[part], run.profiles[run.group[part]])
    run.run_sweep(stage, rows, Genome(run.depth.share, run.noise.bins, profiles, 0, prior))


def _groups_from_calls(run: _Analysis, min_size: int) -> list[np.ndarray]:
    """Cluster the first calls, and count each cell's own events on the way."""
    probes = cluster.probes(run.depth.bins, run.depth.usable)
    copies = run.state.copies[:, probes]
    codes = cluster.state_codes(copies.sum(axis=2, dtype=np.int16), copies)
    labels, _ = cluster.cluster(codes, run.clean, run.clean, None, min_size)
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    for members in groups:
        differs = codes[members] != cluster.commonest(codes[spaced(members, 500)])
        own = (differs[:, 1:] & ~differs[:, :-1]).sum(axis=1)
        run.events[members] = CELL_EVENTS / 2 + (own + own.mean()) / 2
    return groups
