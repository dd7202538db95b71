"""`joint`, the default method: ploidy and a profile for each group of like cells, then each cell against its group.

Groups are found twice: first from the raw measurements, then from the first calls, which separate clones far more
sharply.
"""

from __future__ import annotations

import numpy as np

from haplolens.calling.grouping import embed, group_cells
from haplolens.calling.joint.cells import call_cells, choose_cell_ploidies, groups_from_calls
from haplolens.calling.joint.groups import profile_groups
from haplolens.calling.joint.matching import drop_doublet_groups, match_cells
from haplolens.calling.joint.start import phase_blindly, resting_groups
from haplolens.calling.joint.state import Analysis
from haplolens.calling.normalise import normalise
from haplolens.calling.outcome import (
    Called,
    blank_missing,
    candidate_table,
    evidence_of,
    metric_table,
    misfit_of,
    place_blocks,
)
from haplolens.clones.cluster import default_min_size
from haplolens.model.counts import Counts
from haplolens.model.result import UNASSIGNED, Calls
from haplolens.model.settings import Design, Settings
from haplolens.model.work import Work


def call_joint(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    """Call every cell that has enough reads."""
    work.report("Normalising depth")
    depth = normalise(counts, settings, design, work)
    blocks, called = place_blocks(counts, depth), depth.called
    run = Analysis(depth, blocks, settings, work)
    phase_blindly(run)
    work.report("Grouping cells")
    run.look()
    embedding, min_size = embed(run.view, called), default_min_size(int(called.sum()))
    groups = resting_groups(run, group_cells(run.view, called, min_size))

    profile_groups(run, groups, "Choosing ploidy")
    drop_doublet_groups(run, groups)
    match_cells(run)
    run.vote_as_profiles()
    call_cells(run, "Calling cells")

    groups = groups_from_calls(run, groups)
    run.look()
    profile_groups(run, groups, "Checking ploidy by clone")
    drop_doublet_groups(run, groups)
    match_cells(run)
    curves, found = choose_cell_ploidies(run)
    call_cells(run, "Calling cells against their clones")

    state, scale = run.state, np.where(called, run.scale, np.nan)
    total = blank_missing(state.copies, state.confidence, called[:, None] & depth.usable, blocks is not None)
    candidates = candidate_table(np.flatnonzero(called).tolist(), found)
    misfit = misfit_of(depth.ratio, scale, total, depth.weight)
    calls = Calls(
        total,
        state.copies,
        state.confidence,
        scale,
        run.flag,
        np.where(called & run.follows, run.group, UNASSIGNED).astype(np.int32),
        run.grid,
        curves,
        candidates,
        run.noise,
        metric_table(candidates, called, run.wide_noise.depth, misfit, embedding),
        {"loh_error": run.noise.loh_error, "groups": len(run.profiles)},
    )
    return Called(evidence_of(counts, depth, blocks, state.flipped), calls, depth.notes)
