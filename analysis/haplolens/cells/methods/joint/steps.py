"""`joint`, the default method: ploidy and a profile for each group of like cells, then each cell against its group.

Groups are found twice: first from the raw measurements, then from the first calls, which separate clones far more
sharply.
"""

from dataclasses import replace

import numpy as np

from haplolens.cells.clones.cluster import default_min_size
from haplolens.cells.depth.grouping import embed, group_cells
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.cells import (
    call_cells,
    followed_profiles,
    groups_from_calls,
    measure_noise,
    replication_of,
)
from haplolens.cells.methods.joint.checking import (
    check_calls,
    doubt_scrambled_losses,
    notes_on_flags,
    notes_on_phase,
    notes_on_range,
)
from haplolens.cells.methods.joint.groups import profile_groups
from haplolens.cells.methods.joint.matching import match_cells
from haplolens.cells.methods.joint.placing import place_cells
from haplolens.cells.methods.joint.start import phase_blindly
from haplolens.cells.methods.joint.state import Sample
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
from haplolens.core.work import Work


def call_joint(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    """Call every cell that has enough reads. The large matrices, in `state` and `depth.ratio`, change in place."""
    work.report("Normalising depth")
    depth = normalise(counts, settings, design, work)
    blocks, called = place_blocks(counts, depth), depth.called
    sample = Sample(depth, blocks, settings, DEFAULT_MODEL, work)
    state, noises = phase_blindly(sample)
    work.report("Grouping cells")
    view = Overview.of(depth, state.signed, state.information)
    at_rest = np.isin(np.arange(len(called)), depth.resting)
    embedding, groups = embed(view, called), group_cells(view, at_rest, default_min_size(len(depth.resting)))

    matches, noises = match_cells(sample, view, noises, groups, at_rest)
    # Until there are profiles, the noise of the narrow bins is taken from that of the wide ones.
    narrow = replace(noises.wide, depth=noises.wide.depth * np.sqrt(len(depth.bins) / len(view.bins)))
    noises = replace(noises, narrow=narrow)
    profiles = profile_groups(sample, state, view, noises, matches, "Choosing ploidy")
    placement = place_cells(sample, view, noises, matches, profiles, "Scoring each cell's ploidy")
    followed, own = followed_profiles(sample, profiles, placement)
    if (replication := replication_of(counts, sample, profiles, placement)) is not None:
        at_rest &= ~replication.shown
    clean, usual = (placement.flag == OK) & at_rest, np.full(len(depth.bins), np.median(profiles.kept))
    noises = replace(noises, narrow=measure_noise(sample, state, lambda rows: followed[own[rows]], usual, clean, False))
    for rows in chunks(len(called)):  # the blind first guesses know no totals, so the profiles vote instead
        state.copies[rows] = np.where(placement.multiple[rows, None, None] > 0, followed[own[rows]], state.copies[rows])
    call_cells(sample, state, noises, profiles, placement, None, "Calling cells")

    noises = replace(
        noises, narrow=measure_noise(sample, state, lambda rows: state.copies[rows], profiles.kept, clean, True)
    )
    clones, departures = groups_from_calls(depth, state.copies, noises.wide, clean)
    view = Overview.of(depth, state.signed, state.information)
    matches, noises = match_cells(sample, view, noises, clones or matches.groups, at_rest)
    profiles = profile_groups(sample, state, view, noises, matches, "Checking ploidy by clone")
    placement = place_cells(sample, view, noises, matches, profiles, "Checking each cell's ploidy")
    call_cells(sample, state, noises, profiles, placement, departures, "Calling cells against their clones")
    flag = check_calls(depth, state, noises, placement)
    if sample.has_alleles:
        doubt_scrambled_losses(state, profiles.kept)

    scale = np.where(called, placement.scale, np.nan)
    total = blank_missing(state.copies, state.confidence, called[:, None] & depth.usable, blocks is not None)
    candidates = candidate_table(np.flatnonzero(called).tolist(), placement.candidates)
    misfit = misfit_of(depth.ratio, scale, total, depth.weight)
    group = np.where(called & (placement.multiple == 1), placement.group, UNASSIGNED).astype(np.int32)
    replication = replication_of(counts, sample, profiles, placement)
    metrics = metric_table(candidates, called, noises.wide.depth, misfit, embedding)
    if replication is not None:
        metrics["replicated"] = np.where(flag == REPLICATING, replication.share, np.nan)
    calls = Calls(
        total, state.copies, state.confidence, scale, flag, group, sample.grid, placement.curves, candidates,
        noises.narrow, metrics, {"loh_error": noises.narrow.loh_error, "groups": len(profiles.copies)},
        replication and replication.timing,
    )  # fmt: skip
    notes = (*depth.notes, *profiles.notes, *notes_on_range(sample, profiles, placement), *notes_on_flags(flag))
    notes += tuple(notes_on_phase(noises.narrow.loh_error if sample.has_alleles else 0))
    return Called(evidence_of(counts, depth, blocks, state.flipped), calls, notes)
