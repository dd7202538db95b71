"""`joint`, the default method. It finds a ploidy and a profile for each group of like cells, and then calls each cell
against its group's profile. The steps are numbered as under "joint" in docs/methods.md:

    1. Phase the haplotype blocks                   first_phase.py
    2. Group the cells                              matching.py
    3. Score and choose ploidies                    ploidy_evidence.py, placing.py
    4. Call the groups, and then the cells          placing.py, calling.py
    5. Repeat 3 and 4 on the clones of those calls, which separate far more sharply than raw measurements do
    6. Check the calls against the reads            checking.py
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.copies.cells import departures_from, followed_profiles
from haplolens.cells.copies.departures import private_events
from haplolens.cells.depth.grouping import embed
from haplolens.cells.depth.noise import in_windows
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.depth.replication import Progress
from haplolens.cells.methods.joint.calling import batch_patterns, clones_of, phase_and_call, refit_bias, replication_of
from haplolens.cells.methods.joint.checking import (
    flag_noisy,
    notes_on_alleles,
    notes_on_flags,
    notes_on_phase,
    notes_on_range,
)
from haplolens.cells.methods.joint.first_phase import phase_from_alleles, sum_alleles, without_homozygous_bins
from haplolens.cells.methods.joint.matching import match_cells, match_raw, noise_about_groups
from haplolens.cells.methods.joint.placing import fit_cells, place_cells, profile_groups
from haplolens.cells.methods.joint.ploidy_evidence import ploidy_evidence
from haplolens.cells.methods.joint.state import JointFit, Matches, Placement, Sample, orient_cells
from haplolens.cells.methods.outcome import (
    Called,
    blank_missing,
    candidate_table,
    evidence_of,
    metric_table,
    misfit_of,
    place_blocks,
    with_confidence,
)
from haplolens.cells.ploidy.peaks import candidates
from haplolens.cells.ploidy.posterior import choose_for_groups
from haplolens.cells.result import OK, REPLICATING, UNASSIGNED, Calls, Noise
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import Counts
from haplolens.core.numerics import chunks
from haplolens.core.runs.mapping import release
from haplolens.core.work import Work

BATCHES_CORRECTED = (
    "The cells of one clone differ in their bias, as those of two batches do. Depth was corrected for it."
)


def call_joint(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    return fit_and_call(counts, settings, design, work)[0]


def fit_and_call(counts: Counts, settings: Settings, design: Design, work: Work) -> tuple[Called, JointFit]:
    """Call every cell that has enough reads. The large matrices, in `state` and `depth.ratio`, change in place."""
    work.report("Normalising depth")
    depth = normalise(counts, settings, design, work)
    release(counts.depth)
    blocks = place_blocks(counts, depth)
    sample = without_homozygous_bins(Sample(depth, blocks, blocks is not None, settings, work))

    state, flat_noise = phase_from_alleles(sample)
    draft = _first_calls(counts, sample, state, flat_noise)
    refit_bias(sample, state, depth.patterns)
    joint_fit, placement = _fit_of_clones(sample, state, draft)
    # Only now, as how far batches differ tells the ploidy and the noise how much bias they may also share.
    refit_bias(sample, state, draft.batch_patterns)
    if draft.batch_patterns is not None:
        joint_fit = replace(joint_fit, notes=(*joint_fit.notes, BATCHES_CORRECTED))

    state, profiles = state.unmeasured(), joint_fit.profiles
    stage = "Calling cells against their clones"
    phase_and_call(sample, state, joint_fit.noise, profiles, placement, joint_fit.departures, depth.called, stage)
    swapped = orient_cells(sample, state, placement.flag == OK)
    profiles.copies[:, swapped] = profiles.copies[:, swapped, ::-1]
    replication = replication_of(counts, sample, profiles, placement)
    return conclude(counts, sample, state, joint_fit, placement, draft.embedding, replication), joint_fit


class _Draft(NamedTuple):
    """What the first round of calls hands to the second, apart from the calls themselves."""

    matches: Matches
    noise: Noise
    at_rest: np.ndarray  # (cell,) mask of those that are not known to be replicating
    clones: list[np.ndarray]  # the members of each, which are at rest and no doublets
    batch_patterns: np.ndarray | None
    embedding: np.ndarray  # (cell, 2) places in the scatter of cells


def _first_calls(counts: Counts, sample: Sample, state: WorkingCalls, flat_noise: Noise) -> _Draft:
    """Steps 2 to 4, on groups that are found in the raw measurements."""
    depth = sample.depth
    sample.work.report("Grouping cells")
    view = Overview.of(depth, state.signed, state.information)
    matches = match_raw(sample, view, flat_noise)
    noise = noise_about_groups(sample, state.alleles, view, matches)

    ploidies, unsigned = ploidy_evidence(sample, state.alleles, view, noise, matches, "Choosing ploidy")
    scales = choose_for_groups(sample.grid, ploidies.groups, sample.limits)
    profiles = profile_groups(sample, state, noise, ploidies.pooled, unsigned, scales)
    placement = place_cells(sample, ploidies, scales, fit_cells(view, profiles, ploidies.cells.relative, sample.work))
    replication = replication_of(counts, sample, profiles, placement)
    at_rest = depth.at_rest if replication is None else depth.at_rest & ~replication.shown

    # Step 1 guessed each cell's imbalance without its depth. Now the groups' profiles vote on the phase instead.
    followed = followed_profiles(profiles, depth.germline)
    row = placement.following.rows(len(scales))
    for rows in chunks(len(row)):
        state.copies[rows] = np.where(placement.multiple[rows, None, None] > 0, followed[row[rows]], state.copies[rows])
    # A first group may hold both sides of a mirrored event. Its pooled reads are then balanced, which must not pass
    # for phase errors, so every bin is given the usual amount of those.
    with_usual_errors = replace(profiles, retained=np.full(len(depth.bins), np.median(profiles.retained)))
    phase_and_call(sample, state, noise, with_usual_errors, placement, None, depth.called, "Calling cells")
    # A balanced profile gives no votes. So its first cells were phased before the later ones had voted by their private
    # events, and their alleles are summed again.
    is_balanced = (followed[..., 0] == followed[..., 1])[:, depth.bins.autosomal].all(axis=1)
    sum_alleles(sample, state, noise, depth.called & is_balanced[row])
    orient_cells(sample, state, placement.flag == OK)
    clones = clones_of(depth, state.copies, (placement.flag == OK) & at_rest)
    return _Draft(
        matches=matches,
        noise=noise,
        at_rest=at_rest,
        clones=clones,
        batch_patterns=batch_patterns(depth, profiles, placement, clones),
        embedding=embed(view, depth.called),
    )


def _fit_of_clones(sample: Sample, state: WorkingCalls, draft: _Draft) -> tuple[JointFit, Placement]:
    """Step 5: noise, ploidy and profiles again, on the clones of the first calls."""
    depth = sample.depth
    view = Overview.of(depth, state.signed, state.information)
    matches = match_cells(sample, view, draft.noise, draft.clones or draft.matches.groups, draft.at_rest)
    noise = noise_about_groups(sample, state.alleles, view, matches)

    ploidies, unsigned = ploidy_evidence(sample, state.alleles, view, noise, matches, "Checking ploidy by clone")
    scales = choose_for_groups(sample.grid, ploidies.groups, sample.limits)
    profiles = profile_groups(sample, state, noise, ploidies.pooled, unsigned, scales)
    fitted = fit_cells(view, profiles, ploidies.cells.relative, sample.work)
    placement = place_cells(sample, ploidies, scales, fitted)

    roughness = in_windows(noise, view).depth
    private = private_events(depth, state.copies, draft.clones)
    departures = departures_from(depth, profiles, placement.following, placement.flag == OK, private)
    joint_fit = JointFit(
        reads=depth.reads,
        noise=noise,
        roughness=roughness,
        ploidies=ploidies,
        scales=scales,
        profiles=profiles,
        fitted=fitted,
        departures=departures,
        notes=depth.notes,
    )
    return joint_fit, placement


def conclude(
    counts: Counts,
    sample: Sample,
    state: WorkingCalls,
    joint_fit: JointFit,
    placement: Placement,
    embedding: np.ndarray,
    replication: Progress | None,
) -> Called:
    """Step 6: check the calls in `state` against the reads, and put the outcome together with the posterior."""
    depth = sample.depth
    called = sample.depth.called
    curves = joint_fit.ploidies.posterior()
    noise = replace(joint_fit.noise, loh_error=float(1 - joint_fit.profiles.retained @ depth.weight) / 2)
    flag = flag_noisy(depth, state, joint_fit, placement, sample.work.local())
    scale = np.where(called, placement.scale, np.nan)
    total = np.empty(depth.ratio.shape, np.int8)
    for rows in chunks(len(total)):
        known = called[rows, None] & depth.usable
        total[rows] = blank_missing(state.copies[rows], state.confidence[rows], known, sample.has_alleles)
    table = candidate_table(np.flatnonzero(called), candidates(sample.grid, curves[called], scale[called]))
    misfit = misfit_of(depth.ratio, scale, total, depth.weight)
    group = np.where(called & (placement.multiple == 1), placement.group, UNASSIGNED).astype(np.int32)
    metrics = metric_table(called, joint_fit.roughness, misfit, embedding)
    if replication is not None:
        metrics["replicated"] = np.where(flag == REPLICATING, replication.share, np.nan)
    calls = Calls(
        total=total,
        copies=state.copies,
        confidence=state.confidence,
        scale=scale,
        flag=flag,
        group=group,
        grid=sample.grid,
        curves=curves,
        candidates=table,
        noise=noise,
        metrics=metrics,
        diagnostics={"loh_error": noise.loh_error, "groups": len(joint_fit.scales)},
        timing=replication and replication.timing,
    )
    notes = (
        *joint_fit.notes,
        *notes_on_alleles(sample, joint_fit),
        *notes_on_range(sample, curves, placement),
        *notes_on_flags(flag),
        *notes_on_phase(noise.loh_error if sample.has_alleles else 0),
    )
    evidence = evidence_of(counts, depth, sample.blocks, state.flipped, sample.work)
    return Called(evidence, with_confidence(evidence, calls, np.flatnonzero(called)), notes)
