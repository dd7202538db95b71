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
STRANGE_FROM = 2.2  # times the usual cell's distance from its group, and times its own roughness
LEAST_STRANGE = 0.1  # mean difference in relative depth or in imbalance
MOST_STRANGERS = 30  # any more are called without a profile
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
    """Measure noise about the groups' medians; add a group for each stranger; and take the replicating cells out."""
    view, called = run.view, run.depth.called
    strangers = _strangers(run, groups)
    groups = [rest for members in groups if len(rest := np.setdiff1d(members, strangers))] + list(strangers[:, None])
    expected = _expected(view.ratio, groups, view.weight)
    run.measure_wide_depth(noise.depth_residuals(view.ratio, expected), expected)
    spread = run.wide_noise.depth
    own = np.array([np.median(spread[members]) for members in groups])
    limit = max(QUIET_GROUP * np.quantile(spread[called], 0.4), own.min())
    expected = _expected(view.ratio, [groups[index] for index in np.flatnonzero(own <= limit)], view.weight)
    residual, counting = noise.depth_residuals(view.ratio, expected), view.counting / np.maximum(expected, 0.1)
    found = flags.replicating(residual, counting, called, view.bins.chromosome)
    resting = [members[~found[members]] for members in groups if found[members].mean() < 0.5]
    if resting:
        run.flag[found] = REPLICATING
    # Until there are profiles, the noise of the narrow bins is taken from that of the wide ones.
    widening = len(run.depth.bins) / len(view.bins)
    run.noise = replace(run.noise, depth=spread * np.sqrt(widening), inflation=run.wide_noise.inflation)
    return sorted(resting or groups, key=len, reverse=True)


def _neighbours(ratio: np.ndarray) -> np.ndarray:
    """The median of the four bins around each, along the last axis."""
    return median(np.stack([np.roll(ratio, shift, axis=-1) for shift in (-2, -1, 1, 2)], axis=-1))


def _expected(values: np.ndarray, groups: list[np.ndarray], weight: np.ndarray) -> np.ndarray:
    """(cell, wide bin) median of the nearest group's other cells; for a group of one, of the bins around."""
    centres = np.array([median(values[spaced(members, pools.POOLED_CELLS)], axis=0) for members in groups])
    away = [np.nan_to_num(np.minimum(np.abs(values - centre), 0.5)) @ weight for centre in centres]
    expected = centres[np.argmin(away, axis=0)]
    for members in (members for members in groups if len(members) < SMALL_GROUP):
        for cell in members:
            others = members[members != cell]
            expected[cell] = median(values[others], axis=0) if len(others) else _neighbours(values[cell])
    return expected


def _strangers(run: Analysis, groups: list[np.ndarray]) -> np.ndarray:
    """Cells that are far from every group though smooth along the genome, such as a tumour cell among normal ones."""
    view, called = run.view, run.depth.called

    def away(values: np.ndarray, other: np.ndarray) -> np.ndarray:
        gap = np.minimum(np.abs(values - other), 0.7)
        return np.nan_to_num(gap) @ view.weight / np.maximum(np.isfinite(gap) @ view.weight, 0.1)

    imbalance = view.signed / np.where(view.information > 3, view.information, np.nan)
    strangeness = np.zeros(len(called))
    for values in (view.ratio, imbalance):
        far, rough = away(values, _expected(values, groups, view.weight)), away(values, _neighbours(values))
        usual = np.maximum(np.maximum(rough, np.median(far[called])), LEAST_STRANGE / STRANGE_FROM)
        strangeness = np.maximum(strangeness, called * far / usual)
    rough = away(view.ratio, _neighbours(view.ratio))
    strangeness[rough > flags.NOISY_FROM * max(np.median(rough[called]), LEAST_STRANGE / 2)] = 0
    strangest = np.argsort(-strangeness, kind="stable")[:MOST_STRANGERS]
    return np.sort(strangest[strangeness[strangest] > STRANGE_FROM])
