"""Step 6 of `joint`: the calls are checked against the reads. Where the two disagree, a flag or a note says so."""

from collections.abc import Iterator

import numpy as np

from haplolens.cells.alleles.sweep import WorkingCalls
from haplolens.cells.depth.binning import FEWEST_IN_A_WINDOW, window_means, windows
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import step_variance
from haplolens.cells.methods.joint.state import JointFit, Placement, Sample
from haplolens.cells.ploidy.peaks import SAME_PEAK, are_alike, best_scales, candidates
from haplolens.cells.result import DOUBLET, FLAGS, LOW_READS, NOISY, OK, REPLICATING
from haplolens.core.numerics import chunks, weighted_median
from haplolens.core.work import Work

WINDOWS = 150  # across the genome
OFF_BY = 0.4  # copies between a window's depth and its calls from which they disagree, if that is beyond its noise
CONTRADICTED_FROM = 0.2  # share of the genome
UNREADABLE_FROM = 0.2  # relative noise of a window's depth at which two copies are hardly told from three
NOISY_FROM = 3.0  # times the usual cell's spread
NOISY_AT_LEAST = 0.12  # below this, even a cell far worse than its peers is called well
MANY_CELLS = 0.1
DISAGREEMENT = 0.9  # probability with which depth alone must favour another ploidy for that to be said
SCRAMBLED_FROM = 0.2  # share of the reads that a lost haplotype keeps
# For each flag, the share of the cells beyond which the run gets a note, and the advice in that note.
IMPLAUSIBLE = {
    REPLICATING: (
        0.4,
        "That is plausible only if they were sorted or grow very fast; otherwise it is a bias, which a GC track may "
        "remove. Clones are found among the resting cells, so a clone with none is missed.",
    ),
    DOUBLET: (
        0.15,
        "That is more doublets than most platforms produce. They may be a clone that lies between two others.",
    ),
    NOISY: (0.25, "Check the libraries and the ploidy range, or try a larger --bin-size."),
}


def flag_noisy(depth: Depth, state: WorkingCalls, joint_fit: JointFit, placement: Placement, work: Work) -> np.ndarray:
    """The flags, with NOISY added for each cell that fails one of three tests.

    Its depth scatters far more than the usual cell's; or too much to tell two copies from three; or, in windows that
    cover CONTRADICTED_FROM of the genome, it lies more than three standard deviations and OFF_BY copies from the calls.
    """
    size = max(round(len(depth.bins) / WINDOWS), FEWEST_IN_A_WINDOW)
    first = windows(depth.bins, size)
    variance = step_variance(joint_fit.noise, size)
    sizes = np.diff(np.r_[first, len(depth.bins)])
    weight = np.add.reduceat(depth.weight, first)
    contradicted, spread = np.zeros((2, len(depth.called)))

    def check(rows: slice) -> None:
        total = state.copies[rows, :, 0].astype(np.float32) + state.copies[rows, :, 1]
        seen, share = window_means(depth.ratio[rows], depth.share, first)
        level = window_means(np.where(np.isnan(depth.ratio[rows]), np.nan, total), depth.share, first)[0]
        gap = seen * placement.scale[rows, None] - level
        share = np.fmax(share, 1e-12)
        relative = np.sqrt(variance[rows, None] / sizes + 1 / (share * np.maximum(depth.reads[rows, None], 1)))
        off = np.abs(gap) > np.maximum(OFF_BY, 3 * relative * np.maximum(level, 1))
        contradicted[rows], spread[rows] = off @ weight, weighted_median(relative, weight)

    list(work.map(check, chunks(len(spread))))
    rough = joint_fit.roughness > max(NOISY_FROM * np.median(joint_fit.roughness[depth.called]), NOISY_AT_LEAST)
    noisy = rough | (spread > UNREADABLE_FROM) | (contradicted > CONTRADICTED_FROM)
    return np.where((placement.flag == OK) & noisy, NOISY, placement.flag).astype(np.int8)


def notes_on_alleles(sample: Sample, joint_fit: JointFit) -> Iterator[str]:
    """Warn if depth alone is sure of another ploidy than depth and alleles together chose."""
    curve = joint_fit.ploidies.by_depth[None]
    both = joint_fit.scales[joint_fit.ploidies.most_imbalanced]
    alone = best_scales(sample.grid, curve, *sample.limits)
    is_sure = candidates(sample.grid, curve, alone).probabilities[0, 0] > DISAGREEMENT
    if sample.has_alleles and is_sure and not are_alike(alone[0], both):
        yield (
            f"Depth and alleles point to different ploidies for a group of cells: depth alone gives {alone[0]:.2f}, "
            f"and both together {both:.2f}. Compare them in the Ploidy tab."
        )


def notes_on_range(sample: Sample, curves: np.ndarray, placement: Placement) -> Iterator[str]:
    """Warn if the ploidy range has shut out a better fit. `curves` is the posterior."""
    (low, high), called = sample.limits, sample.depth.called
    best = best_scales(sample.grid, np.nan_to_num(curves), 0, np.inf)
    outside = called & ~are_alike(best, best.clip(low, high), SAME_PEAK / 2)
    if outside.any():
        yield (
            f"{outside.sum():,} cells fit better at a ploidy outside the range of {low:g} to {high:g} (median "
            f"{np.median(best[outside]):.2f}). Widen it with --min-ploidy or --max-ploidy."
        )
    for limit in dict.fromkeys((low, high)):
        at_limit = called & are_alike(placement.scale, limit, SAME_PEAK / 2)
        if at_limit.sum() > MANY_CELLS * called.sum():
            yield f"{at_limit.sum():,} cells are at the range's limit of {limit:g}. Their ploidy may lie beyond it."


def notes_on_phase(loh_error: float) -> Iterator[str]:
    if loh_error > SCRAMBLED_FROM:
        yield (
            f"The allelic signal is weak: where a haplotype is lost, it still has about {loh_error:.0%} of the reads. "
            "LOH and mirrored events are unsure. If the counts were summed over wide bins, give them by SNP or block."
        )


def notes_on_flags(flag: np.ndarray) -> Iterator[str]:
    called = flag[flag != LOW_READS]
    for code, (limit, advice) in IMPLAUSIBLE.items():
        if (count := int((called == code).sum())) > max(limit * len(called), 2):
            yield f"{count:,} of {len(called):,} cells are flagged as {FLAGS[code]}. {advice}"
