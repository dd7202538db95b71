"""Step 4 of `joint`, each cell's calls; and what the first calls give the second: bias, replication and clones."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.clones import cluster
from haplolens.cells.copies.cells import call_cells
from haplolens.cells.copies.departures import Departures
from haplolens.cells.copies.pools import Profiles
from haplolens.cells.depth import bias
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.replication import Progress, progress
from haplolens.cells.methods.joint.state import Placement, Sample, sweep_cells
from haplolens.cells.result import OK, REPLICATING, Noise
from haplolens.core.counts import Counts
from haplolens.core.numerics import chunks, spaced


def replication_of(counts: Counts, sample: Sample, profiles: Profiles, placement: Placement) -> Progress | None:
    """How far each cell has replicated. It is set against its group's profile, as its calls may have followed the
    timing.
    """
    totals, flag = profiles.copies.sum(axis=2), placement.flag
    cells = flag == REPLICATING, flag == OK
    return progress(sample.depth, counts.depth, lambda rows: totals[placement.group[rows]], *cells, sample.work.local())


def _totals(copies: np.ndarray) -> np.ndarray:
    return copies[..., 0].astype(np.float32) + copies[..., 1]


def batch_patterns(
    depth: Depth, profiles: Profiles, placement: Placement, clones: list[np.ndarray]
) -> np.ndarray | None:
    """(bin, pattern) bias that parted the cells of one clone into several first groups, as that of two batches does.

    A first group belongs to the clone that has most of its cells. Bins in which the profiles of a clone's groups differ
    may hold an event, and are left out.
    """
    group_sizes = np.bincount(placement.group[placement.flag == OK])
    parted = []
    for members in clones:
        groups, counts = np.unique(placement.group[members], return_counts=True)
        batches = groups[2 * counts > group_sizes[groups]]
        if len(batches) > 1:
            parted.append(members[np.isin(placement.group[members], batches)])
    if not parted:
        return None
    chosen = spaced(np.concatenate(parted), bias.LEARNT_FROM)
    totals = _totals(profiles.copies)
    logs = []
    for members in parted:
        agree = np.ptp(totals[np.unique(placement.group[members])], axis=0) == 0
        logs.append(bias.logarithms(depth.ratio[members[np.isin(members, chosen)]] * agree))
    return bias.patterns_within(depth, logs)


def refit_bias(sample: Sample, state: WorkingCalls, patterns: np.ndarray | None) -> None:
    """Fit each cell's amounts of some (bin, pattern) bias to what its calls leave unexplained, and remove them."""
    if patterns is not None:
        depth = replace(sample.depth, patterns=patterns)
        parts = chunks(len(state.copies), 64)
        list(sample.work.local().map(lambda rows: bias.correct_bias(depth, rows, _totals(state.copies[rows])), parts))


def phase_and_call(
    sample: Sample,
    state: WorkingCalls,
    noise: Noise,
    profiles: Profiles,
    placement: Placement,
    departures: Departures | None,
    visited: np.ndarray,
    stage: str,
) -> None:
    """Call the cells of the mask `visited` into `state`."""
    call_cells(
        sample.depth,
        noise,
        profiles,
        np.arange(len(visited)),
        placement.following,
        departures,
        lambda *model: sweep_cells(sample, state, model, noise, visited, stage),
    )


def clones_of(depth: Depth, copies: np.ndarray, clean: np.ndarray) -> list[np.ndarray]:
    """The members of each cluster of the first calls, largest first."""
    order = depth.among(np.ones(len(clean), bool))
    probes = cluster.probes(depth.bins, depth.usable)
    probed = copies[:, probes][order]
    codes = cluster.state_codes(probed[..., 0].astype(np.int16) + probed[..., 1], probed, depth.amplified[probes])
    labels = cluster.cluster(codes, clean[order], clean[order], None, None, rare=False)[0]
    return [order[labels == label] for label in range(labels.max() + 1)]
