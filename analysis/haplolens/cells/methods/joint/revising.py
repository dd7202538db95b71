"""Another ploidy range, or wider bins, from a finished analysis. The phase, the groups and all scores are kept."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.phase import Blocks
from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.copies.departures import Departures
from haplolens.cells.copies.pools import Profiles
from haplolens.cells.depth.binning import window_means
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import in_wider_bins
from haplolens.cells.depth.overview import Overview
from haplolens.cells.depth.replication import Progress
from haplolens.cells.methods.joint.calling import phase_and_call
from haplolens.cells.methods.joint.first_phase import sweep_alleles
from haplolens.cells.methods.joint.placing import fit_cells, place_cells, profile_groups
from haplolens.cells.methods.joint.state import JointFit, Sample, orient_cells
from haplolens.cells.methods.joint.steps import conclude
from haplolens.cells.methods.outcome import Called, place_blocks
from haplolens.cells.ploidy.posterior import choose_for_groups
from haplolens.cells.result import LOW_READS, OK, Calls
from haplolens.cells.settings import Settings
from haplolens.core.counts import Counts
from haplolens.core.genome import genome_position
from haplolens.core.runs.mapping import streamed
from haplolens.core.work import Work


def revise(counts: Counts, settings: Settings, called: Called, joint_fit: JointFit, work: Work) -> Called:
    """Derive the analysis for some `settings` from the base analysis, `called` and `joint_fit`, which are not changed.

    `counts` are in the bins that are wanted, each made of whole bins of `called`. Only the groups and cells whose scale
    moves are called again; in wider bins, all of them are.
    """
    work.report("Choosing ploidy")
    before = called.calls
    fine = replace(
        Depth.of(called.evidence, before.flag != LOW_READS, joint_fit.notes), reads=joint_fit.reads, order=counts.order
    )
    starts, wanted = (genome_position(bins.chromosome, bins.start) for bins in (fine.bins, counts.bins))
    first = np.searchsorted(starts, wanted)
    wider = len(first) < len(fine.bins)
    depth = _in_wider_bins(fine, counts, first) if wider else fine
    blocks = _blocks(counts, fine, depth, first)
    sample = Sample(depth, blocks, blocks is not None, settings, work)
    state = _working_calls(before, _typical_bins(fine, first), called.evidence.flipped)

    scales = choose_for_groups(sample.grid, joint_fit.ploidies.groups, sample.limits)
    moved = (scales != joint_fit.scales) | wider
    profiles = joint_fit.profiles
    fitted = joint_fit.fitted
    if wider:
        retained = np.nan_to_num(_means(profiles.retained, fine, first), nan=np.median(profiles.retained))
        joint_fit = _fit_in_wider_bins(joint_fit, len(fine.bins), first)
        profiles = _called_again(sample, state, joint_fit, scales, retained)
    elif moved.any():
        again = _called_again(sample, state, joint_fit, scales, profiles.retained)
        profiles = replace(
            again,
            copies=np.where(moved[:, None, None], again.copies, profiles.copies),
            certainty=np.where(moved[:, None], again.certainty, profiles.certainty),
        )
    if moved.any():
        view = Overview.of(depth, *np.zeros((2, 0, len(depth.bins))))
        group = joint_fit.ploidies.cells.relative
        fitted = np.where(moved[group], fit_cells(view, profiles, group, work), fitted)
    state = state.unmeasured()
    placement = place_cells(sample, joint_fit.ploidies, scales, fitted)
    stale = depth.called & ((placement.scale != before.scale) | wider)
    if stale.any():
        phase_and_call(
            sample, state, joint_fit.noise, profiles, placement, joint_fit.departures, stale, "Calling cells"
        )
        orient_cells(sample, state, placement.flag == OK)

    embedding = before.metrics[["embedding_1", "embedding_2"]].to_numpy()
    replication = None
    if before.timing is not None:
        timing = _means(before.timing, fine, first) if wider else before.timing
        replication = Progress(timing, before.metrics["replicated"].to_numpy(), np.zeros(len(stale), bool))
    joint_fit = replace(joint_fit, scales=scales, profiles=profiles)
    return conclude(counts, sample, state, joint_fit, placement, embedding, replication)


def _means(values: np.ndarray, fine: Depth, first: np.ndarray) -> np.ndarray:
    """(wide bin, ...) means of some (bin, ...) values. Wide bins start at the bins `first`."""
    means = window_means(values.reshape(len(values), -1).T, fine.share, first)[0]
    return means.T.reshape(len(first), *values.shape[1:])


def _typical_bins(fine: Depth, first: np.ndarray) -> np.ndarray:
    """(wide bin,) index of the narrow bin that holds its middle read. That one is usable if any of them is."""
    reach, share = np.cumsum(fine.share), np.add.reduceat(fine.share, first)
    middle = np.searchsorted(reach, reach[first] - fine.share[first] + share / 2)
    return np.where(share > 0, middle, first)


def _in_wider_bins(fine: Depth, counts: Counts, first: np.ndarray) -> Depth:
    """Depth stays corrected and masked as it was in the narrow bins."""
    assert fine.details is not None
    ratio = np.empty((len(fine.ratio), len(first)), np.float32)
    for rows in streamed(fine.ratio):
        ratio[rows] = window_means(fine.ratio[rows], fine.share, first)[0]
    shared, learnt = (
        None if track is None else _means(track, fine, first) for track in (fine.details.shared, fine.details.learnt)
    )
    typical = _typical_bins(fine, first)
    dips, homozygous = (
        None if mask is None else mask[typical] for mask in (fine.details.dips, fine.details.homozygous)
    )
    details = replace(
        fine.details,
        masked=fine.details.masked[typical],
        shared=shared,
        learnt=learnt,
        dips=dips,
        amplified=np.logical_or.reduceat(fine.amplified, first),
        homozygous=homozygous,
    )
    share = np.add.reduceat(fine.share, first)
    return replace(fine, bins=counts.bins, share=share, ratio=ratio, gc=counts.gc, details=details)


def _blocks(counts: Counts, fine: Depth, depth: Depth, first: np.ndarray) -> Blocks | None:
    """The haplotype blocks that the base analysis used, placed in the bins of `depth`."""
    if (blocks := place_blocks(counts, fine)) is None:
        return None
    wide = np.searchsorted(first, blocks.bin, side="right") - 1
    return replace(blocks, bin=np.where(depth.germline[wide].all(axis=1), wide, -1).astype(np.int32))


def _working_calls(calls: Calls, bins: np.ndarray, flipped: np.ndarray) -> WorkingCalls:
    """The `calls` of some `bins`, ready for another sweep. Where they are totals alone, haplotype A has all copies."""
    shape = len(calls.total), len(bins)
    signed, information = np.zeros((2, *shape), np.float32)
    state = WorkingCalls(
        copies=np.empty((*shape, 2), np.int8),
        confidence=np.empty(shape, np.uint8),
        signed=signed,
        information=information,
        flipped=flipped.copy(),
    )
    for rows in streamed(calls.total, calls.copies, calls.confidence):
        total, b = (
            np.maximum(matrix.take(bins, axis=1), 0) for matrix in (calls.total[rows], calls.copies[rows, :, 1])
        )
        state.copies[rows, :, 0], state.copies[rows, :, 1] = total - b, b
        state.confidence[rows] = calls.confidence[rows].take(bins, axis=1)
    return state


def _fit_in_wider_bins(joint_fit: JointFit, bins: int, first: np.ndarray) -> JointFit:
    noise = in_wider_bins(joint_fit.noise, bins, len(first))
    # A breakpoint goes to the nearest border between wide bins.
    breaks = np.add.reduceat(joint_fit.departures.breaks, np.r_[0, (first[:-1] + first[1:] + 1) // 2], axis=1)
    return replace(joint_fit, noise=noise, departures=Departures(joint_fit.departures.events, breaks))


def _called_again(
    sample: Sample, state: WorkingCalls, joint_fit: JointFit, scales: np.ndarray, retained: np.ndarray
) -> Profiles:
    """Every group's profile at some scales. This measures the pooled cells' alleles into `state`."""
    members = joint_fit.ploidies.pooled
    if sample.has_alleles:
        pooled = np.isin(np.arange(len(state.copies)), np.concatenate(members))
        sweep_alleles(sample, state, joint_fit.noise, pooled, "Summing alleles", call=False, retained=retained)
    dispersion = joint_fit.noise.block_dispersion
    unsigned = list(sample.work.local().map(lambda cells: sample.unsigned(cells, dispersion), members))
    return profile_groups(sample, state, joint_fit.noise, members, unsigned, scales)
