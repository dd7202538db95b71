"""Each cell's calls, and what the first calls teach: the clones, and where and how often cells depart from them."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.clones import cluster
from haplolens.cells.clones.assemble import NORMAL_WITHIN
from haplolens.cells.copies.cells import CELL_EVENTS, cell_model, followed_profiles
from haplolens.cells.copies.pools import Profiles
from haplolens.cells.depth.bias import correct_bias
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import bin_factors
from haplolens.cells.depth.replication import Progress, progress
from haplolens.cells.methods.joint.state import Departures, Placement, Sample, sweep_cells
from haplolens.cells.result import OK, REPLICATING, Noise
from haplolens.core.counts import Counts
from haplolens.core.numerics import chunks, spaced

NORMAL_EVENTS = 0.2  # factor on the events expected of a cell whose group has a normal genome
QUIET = 0.09  # relative spread of depth in the overview, above which a cell's counted events are mostly noise
NOISE_CELLS = 500  # in which each bin's noise is measured
UNSEEN_CELLS = 10  # a breakpoint's share of a group is taken as if this many more cells lacked it


def replication_of(counts: Counts, sample: Sample, profiles: Profiles, placement: Placement) -> Progress | None:
    """Each cell is set against its group's profile, as its own calls may have followed the timing."""
    totals, flag = profiles.copies.sum(axis=2), placement.flag
    cells = flag == REPLICATING, flag == OK
    return progress(sample.depth, counts.depth, lambda rows: totals[placement.group[rows]], *cells, sample.work.local())


def _totals(copies: np.ndarray) -> np.ndarray:
    return copies[..., 0].astype(np.float32) + copies[..., 1]


def refit_bias(sample: Sample, state: Swept) -> None:
    """Fit each cell's bias again, to what its calls leave unexplained."""
    if sample.depth.patterns is not None:
        parts = chunks(len(state.copies), 64)
        list(sample.work.local().map(lambda rows: correct_bias(sample.depth, rows, _totals(state.copies[rows])), parts))


def with_bin_factors(noise: Noise, depth: Depth, state: Swept, clean: np.ndarray) -> Noise:
    """Measured about the cells' own calls, which tells a noisy bin from one whose copies differ between cells."""
    cells = spaced(depth.among(clean), NOISE_CELLS)
    return replace(noise, bins=bin_factors(depth, noise, cells, _totals(state.copies[cells])))


def call_cells(
    sample: Sample,
    state: Swept,
    noise: Noise,
    profiles: Profiles,
    placement: Placement,
    departures: Departures | None,
    visited: np.ndarray,
    stage: str,
) -> None:
    """Call the cells of the mask `visited` into `state`. Before any `departures` are known, all are alike."""
    depth = sample.depth
    following = placement.following(CELL_EVENTS if departures is None else departures.events)
    if departures is None:
        # A first group may hold both sides of a mirrored event, whose pooled balance must not pass for phase errors.
        profiles = replace(profiles, retained=np.full(len(depth.bins), np.median(profiles.retained)))
    altered = (followed_profiles(profiles, depth.germline) != depth.germline).any(axis=2) @ depth.weight
    following.events[altered[following.rows(len(profiles.copies))] < NORMAL_WITHIN] *= NORMAL_EVENTS
    breaks = None if departures is None else departures.breaks
    model = cell_model(depth, noise, profiles, np.arange(len(visited)), following, breaks)
    sweep_cells(sample, state, model, noise, visited, stage)


def groups_from_calls(
    depth: Depth, copies: np.ndarray, roughness: np.ndarray, clean: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Clusters of the first calls, largest first; `Departures.events`; and, packed into bits, the (cell, bin) mask of
    the bins before which a cell has a breakpoint that its cluster lacks."""
    order, probes = depth.among(np.ones(len(clean), bool)), cluster.probes(depth.bins, depth.usable)
    probed = copies[:, probes][order]
    codes = cluster.state_codes(probed[..., 0].astype(np.int16) + probed[..., 1], probed, depth.amplified[probes])
    labels = cluster.cluster(codes, clean[order], clean[order], None, None, rare=False)[0]
    groups = [order[labels == label] for label in range(labels.max() + 1)]
    events, counted = np.full(len(clean), CELL_EVENTS), np.zeros(len(clean))
    breaks = np.zeros((len(clean), -(-copies.shape[1] // 8)), np.uint8)
    for members in groups:
        some = copies[spaced(members, cluster.CONSENSUS_CELLS)]
        usual = cluster.consensus(some[..., 0].astype(np.int16) + some[..., 1], some, np.arange(len(some)))[1]
        for cells in (members[rows] for rows in chunks(len(members))):
            departure = copies[cells] - usual
            departure = (departure[..., 0] * np.int16(256) + departure[..., 1]) * ~depth.amplified
            before = np.roll(departure, 1, axis=1)
            before[:, depth.bins.edges[:-1][np.diff(depth.bins.edges) > 0]] = 0
            broken = departure != before
            breaks[cells], counted[cells] = np.packbits(broken, axis=1), (broken & (departure != 0)).sum(axis=1)
        believed = np.minimum(QUIET / roughness[members], 1) ** 2
        events[members] = CELL_EVENTS / 4 + believed * (counted[members] + counted[members].mean()) / 2
    return groups, events, breaks


def shared_breaks(sample: Sample, profiles: Profiles, placement: Placement, breaks: np.ndarray) -> np.ndarray:
    """`Departures.breaks`, from each cell's own in `groups_from_calls`."""
    copies = followed_profiles(profiles, sample.depth.germline)
    followed, shares = placement.following(0).rows(len(profiles.copies)), np.zeros(copies.shape[:2], np.float32)
    for index in np.unique(followed[placement.multiple > 0]):
        members = (followed == index) & (placement.flag == OK)
        count = np.unpackbits(breaks[members], axis=1, count=copies.shape[1]).sum(axis=0, dtype=np.int32)
        shares[index] = np.maximum(count - 1, 0) / (members.sum() + UNSEEN_CELLS)
    return shares
