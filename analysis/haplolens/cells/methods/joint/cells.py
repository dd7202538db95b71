"""Each cell's calls, and what the first calls teach: the clones, and where and how often cells depart from them."""

from collections.abc import Callable

import numpy as np

from haplolens.cells.alleles.profiles import at_levels, baseline_of, baselines, cell_prior, event_prior
from haplolens.cells.alleles.sweep import Genome, Rows, Swept
from haplolens.cells.clones import cluster
from haplolens.cells.clones.assemble import NORMAL_WITHIN
from haplolens.cells.depth import noise
from haplolens.cells.depth.bias import correct_bias
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.replication import Progress, progress
from haplolens.cells.methods.joint.placing import LEAST_STRAY
from haplolens.cells.methods.joint.state import Departures, Noises, Placement, Profiles, Sample, sweep_cells
from haplolens.cells.result import MAX_COPIES, OK, REPLICATING, Noise
from haplolens.core.counts import Counts
from haplolens.core.numerics import chunks, spaced

CELL_EVENTS = 2.0  # events by which a cell is expected to differ from its group, before any are counted
NORMAL_EVENTS = 0.2  # factor on that for a cell whose group has a normal genome
QUIET = 0.09  # relative spread of depth in the overview, above which a cell's counted events are mostly noise
LUMPS = 30  # in a genome whose segments stray
NOISE_CELLS = 500  # in which each bin's noise is measured
UNSEEN_CELLS = 10  # a breakpoint's share of a group is taken as if this many more cells lacked it


def followed_profiles(sample: Sample, profiles: Profiles, placement: Placement) -> tuple[np.ndarray, np.ndarray]:
    """(profile, bin, haplotype) copies of the groups, the doubled groups and the baselines; and each cell's row."""
    count, doubled = len(profiles.copies), 2 * np.minimum(profiles.copies, MAX_COPIES // 4)
    own = np.where(
        placement.multiple, placement.group + count * (placement.multiple - 1), 2 * count + baseline_of(placement.scale)
    )
    return np.concatenate([profiles.copies, doubled, baselines(sample.germline)]), own


def replication_of(counts: Counts, sample: Sample, profiles: Profiles, placement: Placement) -> Progress | None:
    """Each cell is set against its group's profile, as its own calls may have followed the timing."""
    totals, flag = profiles.copies.sum(axis=2), placement.flag
    cells = flag == REPLICATING, flag == OK
    return progress(sample.depth, counts.depth, lambda rows: totals[placement.group[rows]], *cells, sample.work.local())


def measure_noise(
    sample: Sample, state: Swept, copies_of: Callable[[slice], np.ndarray], kept: np.ndarray, clean: np.ndarray,
    refit: bool,
) -> Noise:  # fmt: skip
    """Each cell's noise about some (cell, bin, haplotype) copies. With `refit` these are its own calls, so they also
    serve to fit its GC curve, and to tell a noisy bin from one whose copies differ between cells."""
    depth = sample.depth
    share = np.where(depth.usable, depth.share, np.nan).astype(np.float32)

    def measure(rows: slice) -> tuple[np.ndarray, ...]:
        copies = copies_of(rows)
        total = copies[..., 0].astype(np.float32) + copies[..., 1]
        if refit and depth.patterns is not None:
            correct_bias(depth, rows, total)
        level = total / np.maximum(total @ depth.weight.astype(np.float32), 0.1)[:, None]
        residual = noise.depth_residuals(depth.ratio[rows], level)
        counting = 1 / (share * np.maximum(level, 0.1) * np.maximum(depth.reads[rows, None], 1).astype(np.float32))
        spread, inflation = noise.depth_noise(residual, counting, depth.bins)
        sampled = np.flatnonzero(clean[rows] & refit)[:: -(-len(clean) // NOISE_CELLS)]
        standard = residual[sampled] ** 2 / (spread[sampled, None] ** 2 + counting[sampled])
        imbalance = noise.imbalance_of(copies, kept)
        return (
            spread,
            inflation,
            noise.dispersion(state.signed[rows], state.information[rows], imbalance, depth.bins),
            standard,
        )

    parts = sample.work.local().map(measure, chunks(len(clean), 64))
    spread, inflation, dispersion, standard = map(np.concatenate, zip(*parts, strict=True))
    inflation, dispersion = noise.towards_typical(inflation, clean), noise.filled(dispersion, noise.USUAL_DISPERSION)
    return Noise(spread, inflation, dispersion, float(1 - kept @ depth.weight) / 2, noise.bin_factors(standard))


def call_cells(
    sample: Sample, state: Swept, noises: Noises, profiles: Profiles, placement: Placement,
    departures: Departures | None, visited: np.ndarray, stage: str,
) -> None:  # fmt: skip
    """Call the cells of the mask `visited` into `state`."""
    depth, follows = sample.depth, placement.multiple > 0
    copies, own = followed_profiles(sample, profiles, placement)
    usable, breaks = int(depth.usable.sum()), np.zeros(copies.shape[:2], np.float32)
    events, kept = np.full(len(own), CELL_EVENTS), profiles.kept
    if departures is None:
        # A first group may hold both sides of a mirrored event, whose pooled balance must not pass for phase errors.
        kept = np.full(len(kept), np.median(kept))
    else:
        events, breaks = departures.events, departures.breaks
    normal = (copies != sample.germline).any(axis=2) @ depth.weight < NORMAL_WITHIN
    prior, (leave, per_copy) = event_prior(usable), cell_prior(events * np.where(normal[own], NORMAL_EVENTS, 1), usable)
    priors = np.where(follows, leave, prior.leave), np.where(follows, per_copy, prior.per_copy)
    rows = Rows.of(noises.narrow, depth.reads, np.arange(len(own)), placement.scale, own, *priors)
    # Noise that lasts for a whole chromosome shows in no step, only in how far the segments lie from the lattice.
    lasting = np.maximum(placement.stray**2 - LEAST_STRAY**2, 0) * usable / LUMPS
    rows = rows._replace(relative=np.maximum(rows.relative, lasting), dispersion=np.maximum(rows.dispersion, lasting))
    genome = Genome(depth.share, noises.narrow.bins, at_levels(kept), copies, breaks, 0, prior)
    sweep_cells(sample, state, rows, noises, genome, visited, stage)


def groups_from_calls(
    depth: Depth, copies: np.ndarray, wide: Noise, clean: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Clusters of the first calls, largest first; `Departures.events`; and, packed into bits, the (cell, bin) mask of
    the bins before which a cell has a breakpoint that its cluster lacks."""
    probed = copies[:, cluster.probes(depth.bins, depth.usable)]
    codes = cluster.state_codes(probed[..., 0].astype(np.int16) + probed[..., 1], probed)
    labels = cluster.cluster(codes, clean, clean, None, None, rare=False)[0]
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    events, counted = np.full(len(clean), CELL_EVENTS), np.zeros(len(clean))
    breaks = np.zeros((len(clean), -(-copies.shape[1] // 8)), np.uint8)
    for members in groups:
        some = copies[spaced(members, cluster.CONSENSUS_CELLS)]
        usual = cluster.consensus(some[..., 0].astype(np.int16) + some[..., 1], some, np.arange(len(some)))[1]
        for cells in (members[rows] for rows in chunks(len(members))):
            departure = copies[cells] - usual
            departure = departure[..., 0] * np.int16(256) + departure[..., 1]
            before = np.roll(departure, 1, axis=1)
            before[:, depth.bins.edges[:-1][np.diff(depth.bins.edges) > 0]] = 0
            broken = departure != before
            breaks[cells], counted[cells] = np.packbits(broken, axis=1), (broken & (departure != 0)).sum(axis=1)
        believed = np.minimum(QUIET / wide.depth[members], 1) ** 2
        events[members] = CELL_EVENTS / 4 + believed * (counted[members] + counted[members].mean()) / 2
    return groups, events, breaks


def shared_breaks(sample: Sample, profiles: Profiles, placement: Placement, breaks: np.ndarray) -> np.ndarray:
    """`Departures.breaks`, from each cell's own in `groups_from_calls`."""
    copies, own = followed_profiles(sample, profiles, placement)
    shares = np.zeros(copies.shape[:2], np.float32)
    for index in np.unique(own[placement.multiple > 0]):
        members = (own == index) & (placement.flag == OK)
        count = np.unpackbits(breaks[members], axis=1, count=copies.shape[1]).sum(axis=0, dtype=np.int32)
        shares[index] = np.maximum(count - 1, 0) / (members.sum() + UNSEEN_CELLS)
    return shares
