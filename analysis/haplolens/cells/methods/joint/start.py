"""The first steps, taken before any copy number is known: a phase, each cell's noise, and which cells rest."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.sweep import Genome, Rows, Swept
from haplolens.cells.depth import noise
from haplolens.cells.depth.normalise import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint import flags
from haplolens.cells.methods.joint.state import Noises, Sample, sweep_cells
from haplolens.cells.ploidy import pools
from haplolens.cells.result import LOW_READS, OK, REPLICATING, Noise
from haplolens.core.numerics import median, spaced

SMALL_GROUP = 10  # a cell is too large a part of a smaller group's median to be compared with it
STRANGE_FROM = 2.2  # times the usual cell's distance from its group, and times its own roughness
LEAST_STRANGE = 0.1  # mean difference in relative depth or in imbalance
MOST_STRANGERS = 30  # any more are called without a profile
QUIET_GROUP = 1.5  # times the usual cell's spread; rougher groups may be made of replicating cells


def phase_blindly(sample: Sample) -> tuple[Swept, Noises]:
    """Phase the blocks from alleles alone: first by all cells alike, then twice by the imbalanced ones."""
    depth = sample.depth
    cells, bins = depth.ratio.shape
    ones = np.ones(cells)
    usual = Noise(ones, ones, noise.USUAL_DISPERSION * ones, noise.USUAL_LOH_ERROR, np.ones(bins))
    state, noises = Swept.start(cells, bins, sample.blocks), Noises(usual, usual, usual.dispersion)
    if not sample.has_alleles:
        return state, noises
    prior = pools.event_prior(int(depth.usable.sum()), usual.loh_error)._replace(depth_free=True)
    genome = Genome(depth.share, usual.bins, np.ones((1, bins, 2), np.int8), 2, prior)
    priors = np.zeros(cells), np.full(cells, prior.leave / 4), np.ones(cells)  # alleles show only some of the events
    for step, stage in enumerate(("Phasing blocks", "Phasing blocks by imbalanced cells", "Refining the phase")):
        rows = Rows.of(noises.narrow, depth.reads, np.arange(cells), np.full(cells, 2.0), *priors)
        sweep_cells(sample, state, rows, noises, genome, depth.called, stage, call=step > 0)
        if step == 0:
            noises = _first_dispersion(sample, Overview.of(depth, state.signed, state.information), noises)
    return state, noises


def _first_dispersion(sample: Sample, view: Overview, noises: Noises) -> Noises:
    """Without calls to compare with, a cell's imbalance is compared with that in the next bin."""
    information = np.where(view.information > 3, view.information, np.nan)
    imbalance = view.signed / information
    both = np.nan_to_num(2 / (1 / information[:, 1:] + 1 / information[:, :-1]))
    steps = np.nan_to_num(np.diff(imbalance, axis=1)) / np.sqrt(2)
    dispersion = noise.filled(noise.dispersion(steps * both, both, 0 * both), noise.USUAL_DISPERSION)
    measured, squared = replace(noises.narrow, dispersion=dispersion), np.abs(imbalance * np.roll(imbalance, 1, axis=1))
    return replace(noises, narrow=measured, wide=measured).with_block_dispersion(sample, view, np.nan_to_num(squared))


def resting_groups(
    depth: Depth, view: Overview, noises: Noises, groups: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray, Noises]:
    """The groups, with one for each stranger and without replicating cells; each cell's flag; and their noise."""
    called, strangers = depth.called, _strangers(view, depth.called, groups)
    flag = np.where(called, OK, LOW_READS).astype(np.int8)
    groups = [rest for members in groups if len(rest := np.setdiff1d(members, strangers))] + list(strangers[:, None])
    expected = _expected(view.ratio, groups, view.weight)
    residual, counting = noise.depth_residuals(view.ratio, expected), view.counting / np.maximum(expected, 0.1)
    noises = noises.with_wide_depth(view, residual, counting, flag)
    spread = noises.wide.depth
    own = np.array([np.median(spread[members]) for members in groups])
    limit = max(QUIET_GROUP * np.quantile(spread[called], 0.4), own.min())
    expected = _expected(view.ratio, [groups[index] for index in np.flatnonzero(own <= limit)], view.weight)
    residual, counting = noise.depth_residuals(view.ratio, expected), view.counting / np.maximum(expected, 0.1)
    found = flags.replicating(residual, counting, called, view.bins.chromosome)
    resting = [members[~found[members]] for members in groups if found[members].mean() < 0.5]
    if resting:
        flag[found] = REPLICATING
    # Until there are profiles, the noise of the narrow bins is taken from that of the wide ones.
    widening = len(depth.bins) / len(view.bins)
    narrow = replace(noises.narrow, depth=spread * np.sqrt(widening), inflation=noises.wide.inflation)
    return sorted(resting or groups, key=len, reverse=True), flag, replace(noises, narrow=narrow)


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


def _strangers(view: Overview, called: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Cells that are far from every group though smooth along the genome, such as a tumour cell among normal ones."""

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
