"""Step 1 of `joint`: a first phase for the haplotype blocks, before any copy number is known."""

from dataclasses import replace

import numpy as np

from haplolens.cells.alleles.homozygous import homozygous_bins
from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.depth import noise
from haplolens.cells.depth.overview import Overview
from haplolens.cells.hmm.rows import EVENT_LENGTHS, Genome, Rows, at_levels, per_bin
from haplolens.cells.hmm.states import ALLELES_ONLY
from haplolens.cells.methods.joint.state import Sample, orient_cells, sweep_cells
from haplolens.cells.result import Noise
from haplolens.core.numerics import spaced

FIRST_VOTERS = 1000  # cells; the others vote once their groups have profiles


def without_homozygous_bins(sample: Sample) -> Sample:
    """Leave out the allele counts in runs of homozygosity, which would pass for LOH."""
    if sample.blocks is None or not (found := homozygous_bins(sample.blocks, sample.depth)).any():
        return sample
    depth = sample.depth.noting(
        f"Every cell shows one allele in {sample.depth.bins.places(found)}, with no change in depth. This was taken "
        "for homozygosity in the germline, and the allele counts there were not used.",
        homozygous=found,
    )
    places = np.where(found[sample.blocks.bin], -1, sample.blocks.bin)
    return replace(sample, depth=depth, blocks=replace(sample.blocks, bin=places))


def phase_from_alleles(sample: Sample) -> tuple[WorkingCalls, Noise]:
    """Phase the blocks from alleles alone: first by all cells alike, then by the imbalanced ones.

    Returns them with each cell's noise about a flat and balanced genome.
    """
    depth = sample.depth
    cells, bins = depth.ratio.shape
    state = WorkingCalls.start(cells, bins, sample.blocks)
    if sample.blocks is not None:
        usual = np.full(cells, noise.USUAL_DISPERSION)
        assumed = Noise(np.ones(cells), usual, noise.USUAL_LOH_ERROR, block_dispersion=usual)
        sweep_alleles(sample, state, assumed, depth.called, "Phasing blocks", call=False)

    measured = noise_about_flat(sample, state.alleles)
    view = Overview.of(depth, state.signed, state.information)
    # Neighbouring windows have independent noise, so their product estimates the squared imbalance without bias.
    imbalance = view.signed / np.where(view.information > 3, view.information, np.nan)
    squared = np.nan_to_num(np.abs(imbalance * np.roll(imbalance, 1, axis=1)))
    measured = sample.with_block_dispersion(measured, view, squared)

    if sample.blocks is not None:
        voters = np.isin(np.arange(cells), spaced(depth.among(depth.called), FIRST_VOTERS))
        state.copies[~voters] = 1
        sweep_alleles(sample, state, measured, voters, "Phasing blocks by imbalanced cells", call=True)
        orient_cells(sample, state, voters)
    sum_alleles(sample, state, measured, depth.called)
    return state, measured


def sum_alleles(sample: Sample, state: WorkingCalls, measured: Noise, visited: np.ndarray) -> None:
    """Measure the alleles of the cells of a mask, in the phase that all the other cells' present calls vote for."""
    if sample.blocks is not None and visited.any():
        sweep_alleles(sample, state, measured, visited, "Summing alleles", call=False)


def noise_about_flat(sample: Sample, alleles: noise.Alleles) -> Noise:
    """Each cell's noise about a flat, balanced genome. It stands in until the cells have groups."""
    flat = noise.Expectation(np.ones(1, np.float32), np.zeros(1, np.float32))
    return noise.measure_noise(sample.depth, lambda _: flat, alleles, sample.depth.called, sample.work.local())


def sweep_alleles(
    sample: Sample,
    state: WorkingCalls,
    measured: Noise,
    visited: np.ndarray,
    stage: str,
    call: bool,
    retained: np.ndarray | float = 1 - 2 * noise.USUAL_LOH_ERROR,
) -> None:
    """A sweep that looks at alleles alone. `retained` is the (bin,) share of the imbalance that phase errors leave."""
    retained = np.broadcast_to(retained, len(sample.depth.bins))
    share = sample.depth.share
    rate = per_bin(EVENT_LENGTHS, sample.depth.share)
    rows = Rows.of(len(visited), dispersion=measured.dispersion, leave=rate, end=rate)
    genome = Genome.of(share, np.ones((1, len(share), 2)))._replace(retained=at_levels(retained), kind=ALLELES_ONLY)
    sweep_cells(sample, state, (rows, genome), measured, visited, stage, call)
