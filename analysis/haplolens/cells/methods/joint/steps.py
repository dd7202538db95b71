"""`joint`, the default method: ploidy and a profile for each group of like cells, then each cell against its group.

Groups are found twice: first from the raw measurements, then from the first calls, which separate clones far more
sharply.
"""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.clones.cluster import default_min_size
from haplolens.cells.copies.cells import followed_profiles
from haplolens.cells.depth.grouping import embed, group_cells
from haplolens.cells.depth.noise import in_windows
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.depth.replication import Progress
from haplolens.cells.methods.joint.cells import (
    call_cells,
    groups_from_calls,
    refit_bias,
    replication_of,
    shared_breaks,
    with_bin_factors,
)
from haplolens.cells.methods.joint.checking import (
    flag_noisy,
    notes_on_alleles,
    notes_on_flags,
    notes_on_phase,
    notes_on_range,
)
from haplolens.cells.methods.joint.groups import profile_groups
from haplolens.cells.methods.joint.matching import match_cells, noise_about_groups
from haplolens.cells.methods.joint.placing import place_cells, score_cells
from haplolens.cells.methods.joint.start import phase_blindly, without_homozygous_bins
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
    sample = without_homozygous_bins(Sample(depth, place_blocks(counts, depth), settings, DEFAULT_MODEL, work))
    depth, called = sample.depth, depth.called
    state, noise = phase_blindly(sample)
    work.report("Grouping cells")
    view = Overview.of(depth, state.signed, state.information)
    at_rest = np.isin(np.arange(len(called)), depth.resting)
    embedding, alike = embed(view, called), group_cells(view, at_rest, default_min_size(len(depth.resting)))

    matches = match_cells(sample, view, noise, alike, at_rest)
    noise = noise_about_groups(sample, state, view, matches)
    groups, chosen = profile_groups(sample, state, view, noise, matches, "Choosing ploidy")
    scores = score_cells(sample, view, noise, matches, groups, chosen, "Scoring each cell's ploidy")
    placement = place_cells(sample, scores, chosen.curves)
    if (replication := replication_of(counts, sample, chosen.profiles, placement)) is not None:
        at_rest &= ~replication.shown
    clean = (placement.flag == OK) & at_rest
    followed, row = followed_profiles(chosen.profiles, depth.germline), placement.following(0).rows(len(chosen.scales))
    for rows in chunks(len(called)):  # the blind first guesses know no totals, so the profiles vote instead
        state.copies[rows] = np.where(placement.multiple[rows, None, None] > 0, followed[row[rows]], state.copies[rows])
    call_cells(sample, state, noise, chosen.profiles, placement, None, called, "Calling cells")
    orient_cells(sample, state, placement.flag == OK)

    refit_bias(sample, state)
    clones, events, breaks = groups_from_calls(depth, state.copies, in_windows(noise, view).depth, clean)
    view = Overview.of(depth, state.signed, state.information)
    matches = match_cells(sample, view, noise, clones or matches.groups, at_rest)
    noise = with_bin_factors(noise_about_groups(sample, state, view, matches), depth, state, clean)
    groups, chosen = profile_groups(sample, state, view, noise, matches, "Checking ploidy by clone")
    state, profiles = state.unmeasured(), chosen.profiles
    scores = score_cells(sample, view, noise, matches, groups, chosen, "Checking each cell's ploidy")
    placement = place_cells(sample, scores, chosen.curves)
    departures = Departures(events, shared_breaks(sample, profiles, placement, breaks))
    call_cells(sample, state, noise, profiles, placement, departures, called, "Calling cells against their clones")
    swapped = orient_cells(sample, state, placement.flag == OK)
    profiles.copies[:, swapped] = profiles.copies[:, swapped, ::-1]

    survey = Survey(depth.reads, noise, in_windows(noise, view).depth, groups, chosen, scores, departures, depth.notes)
    replication = replication_of(counts, sample, profiles, placement)
    return conclude(counts, sample, state, survey, placement, embedding, replication), survey


def conclude(
    counts: Counts, sample: Sample, state: Swept, survey: Survey, placement: Placement, embedding: np.ndarray,
    replication: Progress | None,
) -> Called:  # fmt: skip
    """Check the calls in `state` against the reads, and put the outcome together."""
    depth, called, chosen = sample.depth, sample.depth.called, survey.chosen
    noise = replace(survey.noise, loh_error=float(1 - chosen.profiles.retained @ depth.weight) / 2)
    flag = flag_noisy(depth, state, survey, placement, sample.work.local())
    scale, total = np.where(called, placement.scale, np.nan), np.empty(depth.ratio.shape, np.int8)
    for rows in chunks(len(total)):
        known = called[rows, None] & depth.usable
        total[rows] = blank_missing(state.copies[rows], state.confidence[rows], known, sample.has_alleles)
    candidates = candidate_table(np.flatnonzero(called).tolist(), placement.candidates)
    misfit = misfit_of(depth.ratio, scale, total, depth.weight)
    group = np.where(called & (placement.multiple == 1), placement.group, UNASSIGNED).astype(np.int32)
    metrics = metric_table(candidates, called, survey.roughness, misfit, embedding)
    if replication is not None:
        metrics["replicated"] = np.where(flag == REPLICATING, replication.share, np.nan)
    calls = Calls(
        total, state.copies, state.confidence, scale, flag, group, sample.grid, placement.curves, candidates,
        noise, metrics, {"loh_error": noise.loh_error, "groups": len(chosen.scales)},
        replication and replication.timing,
    )  # fmt: skip
    notes = (
        *survey.notes,
        *notes_on_alleles(sample, survey.groups, chosen),
        *notes_on_range(sample, chosen, placement),
        *notes_on_flags(flag),
        *notes_on_phase(noise.loh_error if sample.has_alleles else 0),
    )
    return Called(evidence_of(counts, depth, sample.blocks, state.flipped, sample.work), calls, notes)
