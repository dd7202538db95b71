"""`joint`, the default method: ploidy and a profile for each group of like cells, then each cell against its group.

Groups are found twice: first from the raw measurements, then from the first calls, which separate clones far more
sharply.
"""

import numpy as np

from haplolens.cells.clones.cluster import default_min_size
from haplolens.cells.clones.grouping import embed, group_cells
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.cells import CELL_EVENTS, call_cells, choose_cell_ploidies, groups_from_calls
from haplolens.cells.methods.joint.groups import profile_groups
from haplolens.cells.methods.joint.matching import match_cells, without_doublet_groups
from haplolens.cells.methods.joint.start import phase_blindly, resting_groups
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
from haplolens.cells.result import OK, UNASSIGNED, Calls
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
    embedding, groups = embed(view, called), group_cells(view, called, default_min_size(int(called.sum())))
    groups, flag, noises = resting_groups(depth, view, noises, groups)

    profiles, noises = profile_groups(sample, state, view, noises, groups, "Choosing ploidy")
    profiles = without_doublet_groups(view, noises, profiles, groups, sample.has_alleles)
    placement, view, noises = match_cells(sample, state, view, noises, profiles, flag)
    for rows in chunks(len(called)):  # the blind first guesses know no totals, so the profiles vote instead
        state.copies[rows] = profiles.copies[placement.group[rows]]
    call_cells(sample, state, noises, profiles, placement, np.full(len(called), CELL_EVENTS), "Calling cells")

    groups, events = groups_from_calls(depth, state.copies, noises, placement.flag == OK, groups)
    view = Overview.of(depth, state.signed, state.information)
    profiles, noises = profile_groups(sample, state, view, noises, groups, "Checking ploidy by clone")
    profiles = without_doublet_groups(view, noises, profiles, groups, sample.has_alleles)
    placement, view, noises = match_cells(sample, state, view, noises, profiles, placement.flag)
    placement, curves, found = choose_cell_ploidies(sample, view, noises, profiles, placement)
    call_cells(sample, state, noises, profiles, placement, events, "Calling cells against their clones")

    scale = np.where(called, placement.scale, np.nan)
    total = blank_missing(state.copies, state.confidence, called[:, None] & depth.usable, blocks is not None)
    candidates = candidate_table(np.flatnonzero(called).tolist(), found)
    misfit = misfit_of(depth.ratio, scale, total, depth.weight)
    group = np.where(called & placement.follows, placement.group, UNASSIGNED).astype(np.int32)
    metrics = metric_table(candidates, called, noises.wide.depth, misfit, embedding)
    calls = Calls(
        total, state.copies, state.confidence, scale, placement.flag, group, sample.grid, curves, candidates,
        noises.narrow, metrics, {"loh_error": noises.narrow.loh_error, "groups": len(profiles.copies)},
    )  # fmt: skip
    return Called(evidence_of(counts, depth, blocks, state.flipped), calls, depth.notes)
