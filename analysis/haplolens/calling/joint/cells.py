"""Each cell's own ploidy and calls."""

from __future__ import annotations

import numpy as np

from haplolens.calling import ploidy, pools
from haplolens.calling.binning import chunks
from haplolens.calling.joint.groups import GROUP_WEIGHT
from haplolens.calling.joint.matching import wide_profiles
from haplolens.calling.joint.state import CELL_EVENTS, Analysis
from haplolens.calling.normalise import spaced
from haplolens.calling.sweep import Genome
from haplolens.clones import cluster
from haplolens.clones.assemble import NORMAL_WITHIN

NORMAL_EVENTS = 0.2  # factor on the events expected of a cell whose group has a normal genome
QUIET = 0.09  # relative spread of depth in the overview, above which a cell's own evidence counts for less
FLAGGED_LIKENESS = 10.0  # replication and doublets blur the lattice, so such a cell all but takes its group's curve
SAME_SCALE = 0.12  # relative; a cell this near to its group's ploidy has that ploidy

Candidates = tuple[np.ndarray, np.ndarray, np.ndarray]


def choose_cell_ploidies(run: Analysis) -> tuple[np.ndarray, list[Candidates]]:
    """(cell, point) score curves and each called cell's candidates. A cell leaves its group only on good evidence."""
    view, settings, spread = run.view, run.settings, run.wide_noise.depth
    like = pools.likeness(view.ratio * run.scale[:, None], wide_profiles(run)[0][run.group], spread, view.weight)
    weight = GROUP_WEIGHT * np.where(run.clean, like, FLAGGED_LIKENESS) * (1 + (spread / QUIET) ** 2)
    curves = np.full((len(like), len(run.grid)), np.nan, np.float32)

    def score(cell: int) -> Candidates:
        alone, group = np.array([cell]), run.group[cell]
        parts = pools.pooled_segments(view, alone, run.wide_noise, run.widen(run.unsigned(alone)))
        own = ploidy.lattice_scores(parts, run.grid, run.noise.loh_error, run.has_alleles)
        factor = run.scale[cell] / run.pool_scales[group]
        curves[cell] = ploidy.borrow(run.grid, own, run.pool_curves[group], factor, weight[cell])
        return ploidy.candidates(run.grid, curves[cell], settings.min_ploidy, settings.max_ploidy)

    called = np.flatnonzero(run.depth.called)
    batches = run.work.local().map(
        lambda rows: list(map(score, called[rows])), chunks(len(called), 64), "Scoring each cell's ploidy"
    )
    found = [each for batch in batches for each in batch]
    best = np.array([scales[0] for scales, _, _ in found])
    run.follows[called] = (np.abs(np.log(best / run.scale[called])) < SAME_SCALE) & (weight[called] > 0)
    run.scale[called] = np.where(run.follows[called], run.scale[called], best)
    return curves, found


def call_cells(run: Analysis, stage: str) -> None:
    """Call each cell against its group's profile, or against a bare baseline if it follows none."""
    depth = run.depth
    usable, baselines = int(depth.usable.sum()), pools.baselines(run.germline)
    prior = pools.event_prior(usable, run.noise.loh_error)
    normal = (run.profiles != run.germline).any(axis=2) @ depth.weight < NORMAL_WITHIN
    leave, per_copy = pools.cell_prior(run.events * np.where(normal[run.group], NORMAL_EVENTS, 1), usable)
    swap = run.sweep(
        stage,
        Genome(depth.share, run.noise.bins, np.concatenate([baselines, run.profiles]), 0, prior),
        np.where(run.follows, len(baselines) + run.group, pools.baseline_of(run.scale)),
        np.where(run.follows, leave, prior.leave),
        np.where(run.follows, per_copy, prior.per_copy),
    )
    run.profiles[:, swap] = run.profiles[:, swap, ::-1]


def groups_from_calls(run: Analysis, earlier: list[np.ndarray]) -> list[np.ndarray]:
    """Cluster the first calls, and count each cell's own events. A lone cell that joins no clone stays alone."""
    copies = run.state.copies[:, cluster.probes(run.depth.bins, run.depth.usable)]
    codes = cluster.state_codes(copies.sum(axis=2, dtype=np.int16), copies)
    labels = cluster.cluster(codes, run.clean, run.clean, None, None)[0]
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    for members in groups:
        differs = codes[members] != cluster.commonest(codes[spaced(members, 500)])
        own = (differs[:, 1:] & ~differs[:, :-1]).sum(axis=1)
        believed = np.minimum(QUIET / run.wide_noise.depth[members], 1) ** 2  # a noisy cell's events are mostly noise
        run.events[members] = CELL_EVENTS / 2 + believed * (own + own.mean()) / 2
    alone = [members for members in earlier if len(members) == 1 and labels[members[0]] < 0 and run.clean[members[0]]]
    return groups + alone if groups else earlier
