"""Each cell's own ploidy and calls."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Genome, Rows, Swept
from haplolens.cells.clones import cluster
from haplolens.cells.clones.assemble import NORMAL_WITHIN
from haplolens.cells.depth.normalise import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.groups import GROUP_WEIGHT
from haplolens.cells.methods.joint.matching import wide_profiles
from haplolens.cells.methods.joint.state import Noises, Placement, Profiles, Sample, sweep_cells
from haplolens.cells.ploidy import lattice, pools
from haplolens.cells.ploidy.model import Candidates
from haplolens.cells.result import OK
from haplolens.core.numerics import chunks, spaced

CELL_EVENTS = 1.0  # events by which a cell is expected to differ from its group, before any are counted
NORMAL_EVENTS = 0.2  # factor on the events expected of a cell whose group has a normal genome
QUIET = 0.09  # relative spread of depth in the overview, above which a cell's own evidence counts for less
FLAGGED_LIKENESS = 10.0  # replication and doublets blur the lattice, so such a cell all but takes its group's curve
SAME_SCALE = 0.12  # relative; a cell this near to its group's ploidy has that ploidy


def choose_cell_ploidies(
    sample: Sample, view: Overview, noises: Noises, profiles: Profiles, placement: Placement
) -> tuple[Placement, np.ndarray, list[Candidates]]:
    """With (cell, point) curves and each called cell's candidates. A cell leaves its group only on good evidence."""
    settings, grid, spread, scale = sample.settings, sample.grid, noises.wide.depth, placement.scale.copy()
    total = wide_profiles(view, noises, profiles, sample.has_alleles)[0]
    like = pools.likeness(view.ratio * scale[:, None], total[placement.group], spread, view.weight)
    weight = GROUP_WEIGHT * np.where(placement.flag == OK, like, FLAGGED_LIKENESS) * (1 + (spread / QUIET) ** 2)
    curves = np.full((len(like), len(grid)), np.nan, np.float32)

    def score(cell: int) -> Candidates:
        alone, group = np.array([cell]), placement.group[cell]
        parts = pools.pooled_segments(view, alone, noises.wide, view.sum(sample.unsigned(alone, noises)))
        own = sample.model.scores(parts, grid, noises.narrow.loh_error, sample.has_alleles)
        factor = scale[cell] / profiles.scales[group]
        curves[cell] = lattice.borrow(grid, own, profiles.curves[group], factor, weight[cell])
        return sample.model.candidates(grid, curves[cell], settings.min_ploidy, settings.max_ploidy)

    called, follows = np.flatnonzero(sample.depth.called), placement.follows.copy()
    batches = sample.work.local().map(
        lambda rows: list(map(score, called[rows])), chunks(len(called), 64), "Scoring each cell's ploidy"
    )
    found = [each for batch in batches for each in batch]
    best = np.array([scales[0] for scales, _, _ in found])
    follows[called] = (np.abs(np.log(best / scale[called])) < SAME_SCALE) & (weight[called] > 0)
    scale[called] = np.where(follows[called], scale[called], best)
    return replace(placement, scale=scale, follows=follows), curves, found


def call_cells(
    sample: Sample, state: Swept, noises: Noises, profiles: Profiles, placement: Placement, events: np.ndarray,
    stage: str,
) -> None:  # fmt: skip
    """Call each cell into `state`: against its group's profile, from which it is expected to differ by so many
    `events`, or against a bare baseline if it follows none."""
    depth, follows, scale = sample.depth, placement.follows, placement.scale
    usable, baselines = int(depth.usable.sum()), pools.baselines(sample.germline)
    prior = pools.event_prior(usable, noises.narrow.loh_error)
    normal = (profiles.copies != sample.germline).any(axis=2) @ depth.weight < NORMAL_WITHIN
    leave, per_copy = pools.cell_prior(events * np.where(normal[placement.group], NORMAL_EVENTS, 1), usable)
    profile = np.where(follows, len(baselines) + placement.group, pools.baseline_of(scale))
    priors = np.where(follows, leave, prior.leave), np.where(follows, per_copy, prior.per_copy)
    rows = Rows.of(noises.narrow, depth.reads, np.arange(len(scale)), scale, profile, *priors)
    genome = Genome(depth.share, noises.narrow.bins, np.concatenate([baselines, profiles.copies]), 0, prior)
    sweep_cells(sample, state, rows, noises, genome, placement.flag == OK, stage)


def groups_from_calls(
    depth: Depth, copies: np.ndarray, noises: Noises, clean: np.ndarray, earlier: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Clusters of the first calls, and each cell's own events. A lone cell that joins no clone stays alone."""
    copies, events = copies[:, cluster.probes(depth.bins, depth.usable)], np.full(len(clean), CELL_EVENTS)
    codes = cluster.state_codes(copies.sum(axis=2, dtype=np.int16), copies)
    labels = cluster.cluster(codes, clean, clean, None, None)[0]
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    for members in groups:
        differs = codes[members] != cluster.commonest(codes[spaced(members, 500)])
        own = (differs[:, 1:] & ~differs[:, :-1]).sum(axis=1)
        believed = np.minimum(QUIET / noises.wide.depth[members], 1) ** 2  # a noisy cell's events are mostly noise
        events[members] = CELL_EVENTS / 2 + believed * (own + own.mean()) / 2
    alone = [members for members in earlier if len(members) == 1 and labels[members[0]] < 0 and clean[members[0]]]
    return groups + alone if groups else earlier, events
