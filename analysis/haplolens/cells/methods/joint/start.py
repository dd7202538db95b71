"""The first step, taken before any copy number is known: a phase for the haplotype blocks."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.profiles import at_levels, event_prior
from haplolens.cells.alleles.sweep import Genome, Rows, Swept
from haplolens.cells.depth import noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.state import Noises, Sample, orient_cells, sweep_cells
from haplolens.cells.result import Noise


def phase_blindly(sample: Sample) -> tuple[Swept, Noises]:
    """Phase the blocks from alleles alone: first by all cells alike, then twice by the imbalanced ones."""
    depth = sample.depth
    cells, bins = depth.ratio.shape
    ones = np.ones(cells)
    usual = Noise(ones, ones, noise.USUAL_DISPERSION * ones, noise.USUAL_LOH_ERROR, np.ones(bins))
    state, noises = Swept.start(cells, bins, sample.blocks), Noises(usual, usual, usual.dispersion)
    if not sample.has_alleles:
        return state, noises
    for step, stage in enumerate(("Phasing blocks", "Phasing blocks by imbalanced cells", "Refining the phase")):
        sweep_blindly(sample, state, noises, np.full(bins, 1 - 2 * usual.loh_error), depth.called, stage, step > 0)
        if step:
            orient_cells(sample, state, depth.called)
        else:
            noises = _first_dispersion(sample, Overview.of(depth, state.signed, state.information), noises)
    return state, noises


def sweep_blindly(
    sample: Sample, state: Swept, noises: Noises, kept: np.ndarray, visited: np.ndarray, stage: str, call: bool
) -> None:
    """A sweep that looks at alleles alone. `kept` is the (bin,) share of the imbalance that phase errors leave."""
    depth = sample.depth
    cells, bins = depth.ratio.shape
    prior, balanced = event_prior(int(depth.usable.sum()))._replace(depth_free=True), np.ones((1, bins, 2), np.int8)
    genome = Genome(depth.share, np.ones(bins), at_levels(kept), balanced, np.zeros((1, bins), np.float32), 2, prior)
    priors = np.zeros(cells), np.full(cells, prior.leave / 4), np.ones(cells)  # alleles show only some of the events
    rows = Rows.of(noises.narrow, depth.reads, np.arange(cells), np.full(cells, 2.0), *priors)
    sweep_cells(sample, state, rows, noises, genome, visited, stage, call)


def _first_dispersion(sample: Sample, view: Overview, noises: Noises) -> Noises:
    found = noise.dispersion(view.signed, view.information, np.zeros(1), view.bins)
    measured = replace(noises.narrow, dispersion=noise.filled(found, noise.USUAL_DISPERSION))
    imbalance = view.signed / np.where(view.information > 3, view.information, np.nan)
    squared = np.nan_to_num(np.abs(imbalance * np.roll(imbalance, 1, axis=1)))
    return replace(noises, narrow=measured, wide=measured).with_block_dispersion(sample, view, squared)
