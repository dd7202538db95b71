"""The first steps, taken before any copy number is known: a phase, each cell's noise, and which cells rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from haplolens.calling import flags, noise, pools
from haplolens.calling.binning import median
from haplolens.calling.joint.state import Analysis
from haplolens.calling.normalise import spaced
from haplolens.calling.sweep import Genome
from haplolens.model.result import REPLICATING

SMALL_GROUP = 10  # a cell is too large a part of a smaller group's median to be compared with it
QUIET_GROUP = 1.5  # times the usual cell's spread; rougher groups may be made of replicating cells


def phase_blindly(run: Analysis) -> None:
    """Phase the blocks from alleles alone: first by all cells alike, then twice by the imbalanced ones."""
    if not run.has_alleles:
        return
    cells, bins = run.depth.ratio.shape
    prior = pools.event_prior(int(run.depth.usable.sum()), run.noise.loh_error)._replace(depth_free=True)
    genome = Genome(run.depth.share, run.noise.bins, np.ones((1, bins, 2), np.int8), 2, prior)
    priors = np.zeros(cells), np.full(cells, prior.leave / 4), np.ones(cells)  # alleles show only some of the events
    run.sweep("Phasing blocks", genome, *priors, call=False)
    _first_dispersion(run)
    run.sweep("Phasing blocks by imbalanced cells", genome, *priors)
    run.sweep("Refining the phase", genome, *priors)


def _first_dispersion(run: Analysis) -> None:
    """Without calls to compare with, a cell's imbalance is compared with that in the next bin."""
    run.look()
    information = np.where(run.view.information > 3, run.view.information, np.nan)
    imbalance = run.view.signed / information
    both = np.nan_to_num(2 / (1 / information[:, 1:] + 1 / information[:, :-1]))
    steps = np.nan_to_num(np.diff(imbalance, axis=1)) / np.sqrt(2)
    dispersion = noise.filled(noise.dispersion(steps * both, both, 0 * both), noise.USUAL_DISPERSION)
    run.noise = run.wide_noise = replace(run.noise, dispersion=dispersion)
    run.measure_block_dispersion(np.nan_to_num(np.abs(imbalance * np.roll(imbalance, 1, axis=1))))


def resting_groups(run: Analysis, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Measure noise about the groups' medians, and take the replicating cells out of the groups."""
    view, called = run.view, run.depth.called
    centres = np.array([median(view.ratio[spaced(members, pools.POOLED_CELLS)], axis=0) for members in groups])
    logs = np.log(view.ratio + 0.2)
    away = np.stack(
        [np.nan_to_num(np.minimum(np.abs(logs - centre), 0.5)) @ view.weight for centre in np.log(centres + 0.2)], 1
    )

    def expected_from(allowed: np.ndarray) -> np.ndarray:
        expected = centres[np.where(allowed, away, np.inf).argmin(axis=1)]
        for members in (groups[index] for index in np.flatnonzero(allowed) if len(groups[index]) < SMALL_GROUP):
            for cell in members:
                neighbours = np.stack([np.roll(view.ratio[cell], shift) for shift in (-2, -1, 1, 2)])
                expected[cell] = median(
                    view.ratio[members[members != cell]] if len(members) > 1 else neighbours, axis=0
                )
        return expected

    expected = expected_from(np.ones(len(groups), bool))
    run.measure_wide_depth(noise.depth_residuals(view.ratio, expected), expected)
    spread = run.wide_noise.depth
    own = np.array([np.median(spread[members]) for members in groups])
    expected = expected_from(own <= max(QUIET_GROUP * np.quantile(spread[called], 0.4), own.min()))
    residual, counting = noise.depth_residuals(view.ratio, expected), view.counting / np.maximum(expected, 0.1)
    found = flags.replicating(residual, counting, called, view.bins.chromosome)
    resting = [members[~found[members]] for members in groups if found[members].mean() < 0.5]
    if resting:
        run.flag[found] = REPLICATING
    # Until there are profiles, the noise of the narrow bins is taken from that of the wide ones.
    widening = len(run.depth.bins) / len(view.bins)
    run.noise = replace(run.noise, depth=spread * np.sqrt(widening), inflation=run.wide_noise.inflation)
    return resting or groups
