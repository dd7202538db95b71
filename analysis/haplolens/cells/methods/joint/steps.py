"""`joint`, the default method: ploidy and a profile for each group of like cells, then each cell against its group.

Groups are found twice: first from the raw measurements, then from the first calls, which separate clones far more
sharply.
"""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.clones.cluster import default_min_size
from haplolens.cells.depth.grouping import embed, group_cells
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.depth.replication import Progress
from haplolens.cells.methods.joint.cells import (
    call_cells,
    followed_profiles,
    groups_from_calls,
    measure_noise,
    replication_of,
    shared_breaks,
)
from haplolens.cells.methods.joint.checking import (
    check_calls,
    doubt_scrambled_losses,
    notes_on_alleles,
    notes_on_flags,
    notes_on_phase,
    notes_on_range,
)
from haplolens.cells.methods.joint.groups import profile_groups
from haplolens.cells.methods.joint.matching import match_cells
from haplolens.cells.methods.joint.placing import place_cells, score_cells
from haplolens.cells.methods.joint.start import phase_blindly
from haplolens.cells.methods.joint.state import Departures, Placement, Sample, Survey, orient_cells
from haplolens.cells.methods.outcome import (
    Called,
    blank_missing,
    candidate_table,
    evidence_of,
    metric_table,
    misfit_of,
    place_blocks,
)
from haplolens.cells.ploidy.model import DEFAULT_MODEL
from haplolens.cells.result import OK, REPLICATING, UNASSIGNED, Calls
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import Counts
from haplolens.core.numerics import chunks
from haplolens.core.runs.mapping import release
from haplolens.core.work import Work


def call_joint(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    return survey_cells(counts, settings, design, work)[0]


def survey_cells(counts: Counts, settings: Settings, design: Design, work: Work) -> tuple[Called, Survey]:
    """Call every cell that has enough reads. The large matrices, in `state` and `depth.ratio`, change in place."""
    work.report("Normalising depth")
    depth = normalise(counts, settings, design, work)
    release(counts.depth)
    sample, called = Sample(depth, place_blocks(counts, depth), settings, DEFAULT_MODEL, work), depth.called
    state, noises = phase_blindly(sample)
    work.report("Grouping cells")
    view = Overview.of(depth, state.signed, state.information)
    at_rest = np.isin(np.arange(len(called)), depth.resting)
    embedding, alike = embed(view, called), group_cells(view, at_rest, default_min_size(len(depth.resting)))

    matches, noises = match_cells(sample, view, noises, alike, at_rest)
    # Until there are profiles, the noise of the narrow bins is taken from that of the wide ones.
    narrow = replace(noises.wide, depth=noises.wide.depth * np.sqrt(len(depth.bins) / len(view.bins)))
    noises = replace(noises, narrow=narrow)
    groups, profiles = profile_groups(sample, state, view, noises, matches, "Choosing ploidy")
    scores = score_cells(sample, view, noises, matches, groups, profiles, "Scoring each cell's ploidy")
    placement = place_cells(sample, scores, profiles)
    followed, own = followed_profiles(sample, profiles, placement)
    if (replication := replication_of(counts, sample, profiles, placement)) is not None:
        at_rest &= ~replication.shown
    clean, usual = (placement.flag == OK) & at_rest, np.full(len(depth.bins), np.median(profiles.kept))
    noises = replace(noises, narrow=measure_noise(sample, state, lambda rows: followed[own[rows]], usual, clean, False))
    for rows in chunks(len(called)):  # the blind first guesses know no totals, so the profiles vote instead
        state.copies[rows] = np.where(placement.multiple[rows, None, None] > 0, followed[own[rows]], state.copies[rows])
    call_cells(sample, state, noises, profiles, placement, None, called, "Calling cells")
    orient_cells(sample, state, placement.flag == OK)

    noises = replace(
        noises, narrow=measure_noise(sample, state, lambda rows: state.copies[rows], profiles.kept, clean, True)
    )
    clones, events, breaks = groups_from_calls(depth, state.copies, noises.wide, clean)
    view = Overview.of(depth, state.signed, state.information)
    matches, noises = match_cells(sample, view, noises, clones or matches.groups, at_rest)
    groups, profiles = profile_groups(sample, state, view, noises, matches, "Checking ploidy by clone")
    state = state.unmeasured()
    scores = score_cells(sample, view, noises, matches, groups, profiles, "Checking each cell's ploidy")
    placement = place_cells(sample, scores, profiles)
    departures = Departures(events, shared_breaks(sample, profiles, placement, breaks))
    call_cells(sample, state, noises, profiles, placement, departures, called, "Calling cells against their clones")
    swapped = orient_cells(sample, state, placement.flag == OK)
    profiles.copies[:, swapped] = profiles.copies[:, swapped, ::-1]

    survey = Survey(depth.reads, noises, groups, profiles, scores, departures, depth.notes)
    replication = replication_of(counts, sample, profiles, placement)
    return conclude(counts, sample, state, survey, placement, embedding, replication), survey


def conclude(
    counts: Counts, sample: Sample, state: Swept, survey: Survey, placement: Placement, embedding: np.ndarray,
    replication: Progress | None,
) -> Called:  # fmt: skip
    """Check the calls in `state` against the reads, and put the outcome together."""
    depth, called, noises, profiles = sample.depth, sample.depth.called, survey.noises, survey.profiles
    flag = check_calls(depth, state, noises, placement, sample.work.local())
    if sample.has_alleles:
        doubt_scrambled_losses(state, profiles.kept)
    scale, total = np.where(called, placement.scale, np.nan), np.empty(depth.ratio.shape, np.int8)
    for rows in chunks(len(total)):
        known = called[rows, None] & depth.usable
        total[rows] = blank_missing(state.copies[rows], state.confidence[rows], known, sample.has_alleles)
    candidates = candidate_table(np.flatnonzero(called).tolist(), placement.candidates)
    misfit = misfit_of(depth.ratio, scale, total, depth.weight)
    group = np.where(called & (placement.multiple == 1), placement.group, UNASSIGNED).astype(np.int32)
    metrics = metric_table(candidates, called, noises.wide.depth, misfit, embedding)
    if replication is not None:
        metrics["replicated"] = np.where(flag == REPLICATING, replication.share, np.nan)
    calls = Calls(
        total, state.copies, state.confidence, scale, flag, group, sample.grid, placement.curves, candidates,
        noises.narrow, metrics, {"loh_error": noises.narrow.loh_error, "groups": len(profiles.copies)},
        replication and replication.timing,
    )  # fmt: skip
    notes = (
        *survey.notes,
        *notes_on_alleles(sample, survey.groups, profiles),
        *notes_on_range(sample, profiles, placement),
        *notes_on_flags(flag),
        *notes_on_phase(noises.narrow.loh_error if sample.has_alleles else 0),
    )
    return Called(evidence_of(counts, depth, sample.blocks, state.flipped, sample.work), calls, notes)
