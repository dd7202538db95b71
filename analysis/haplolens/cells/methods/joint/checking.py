"""The calls against the reads that they were made from. Where the two disagree, the reads win the argument."""

from collections.abc import Iterator

import numpy as np

from haplolens.cells.alleles.sweep import Swept
from haplolens.cells.depth.binning import window_means, windows
from haplolens.cells.depth.model import Depth
from haplolens.cells.methods.joint.state import GroupScores, Noises, Placement, Profiles, Sample
from haplolens.cells.ploidy import choice
from haplolens.cells.result import DOUBLET, FLAGS, LOW_READS, NOISY, OK, REPLICATING
from haplolens.core.numerics import chunks, weighted_median
from haplolens.core.work import Work

WINDOWS, FEWEST_BINS = 150, 3  # across the genome, and in each
OFF_BY = 0.4  # copies between a window's depth and its calls from which they disagree, if that is beyond its noise
CONTRADICTED_FROM = 0.2  # share of the genome
UNREADABLE_FROM = 0.2  # relative noise of a window's depth at which two copies are hardly told from three
NOISY_FROM = 3.0  # times the usual cell's spread
NOISY_AT_LEAST = 0.12  # below this, even a cell far worse than its peers is called well
MANY_CELLS = 0.1
DISAGREEMENT = 0.9  # probability with which depth alone must favour another ploidy for that to be said
SCRAMBLED_FROM = 0.2  # share of the reads that a lost haplotype keeps
# The share of a sample beyond which a flag is worth a word, and that word.
IMPLAUSIBLE = {
    REPLICATING: (
        0.4,
        "That is plausible only if they were sorted or grow very fast; otherwise it is a bias, which a GC track may "
        "remove. Clones are found among the resting cells, so a clone with none is missed.",
    ),
    DOUBLET: (0.15, "That is more than most devices give. They may be a clone that lies between two others."),
    NOISY: (0.25, "Check the libraries and the ploidy range, or try a larger --bin-size."),
}


def check_calls(depth: Depth, state: Swept, noises: Noises, placement: Placement, work: Work) -> np.ndarray:
    """Lower the confidence in `state` wherever a stretch's depth contradicts its calls. Returns the flags."""
    narrow, first = noises.narrow, windows(depth.bins, max(round(len(depth.bins) / WINDOWS), FEWEST_BINS))
    sizes, weight = np.diff(np.r_[first, len(depth.bins)]), np.add.reduceat(depth.weight, first)
    contradicted, spread = np.zeros((2, len(depth.called)))

    def check(rows: slice) -> None:
        total = state.copies[rows, :, 0].astype(np.float32) + state.copies[rows, :, 1]
        seen, share = window_means(depth.ratio[rows], depth.share, first)
        level = window_means(np.where(np.isnan(depth.ratio[rows]), np.nan, total), depth.share, first)[0]
        gap, share = seen * placement.scale[rows, None] - level, np.fmax(share, 1e-12)
        relative = narrow.depth[rows, None] ** 2 / sizes + 1 / (share * np.maximum(depth.reads[rows, None], 1))
        relative = np.sqrt(relative * narrow.inflation[rows, None])
        off = np.abs(gap) > np.maximum(OFF_BY, 3 * relative * np.maximum(level, 1))
        contradicted[rows], spread[rows] = off @ weight, weighted_median(relative, weight)
        np.minimum(state.confidence[rows], 50, out=state.confidence[rows], where=off.repeat(sizes, axis=1))

    list(work.map(check, chunks(len(spread))))
    rough = noises.wide.depth > max(NOISY_FROM * np.median(noises.wide.depth[depth.called]), NOISY_AT_LEAST)
    noisy = rough | (spread > UNREADABLE_FROM) | (contradicted > CONTRADICTED_FROM)
    return np.where((placement.flag == OK) & noisy, NOISY, placement.flag).astype(np.int8)


def doubt_scrambled_losses(state: Swept, kept: np.ndarray) -> None:
    """In a bin whose lost haplotype would keep many of the reads, a loss of it cannot be told from a lesser one."""
    scrambled = np.flatnonzero((1 - kept) / 2 > SCRAMBLED_FROM)
    for rows in chunks(len(state.copies)):
        copies, confidence = state.copies[rows, scrambled], state.confidence[rows, scrambled]
        lost = ((copies[..., 0] == 0) & (copies[..., 1] > 1)) | ((copies[..., 1] == 0) & (copies[..., 0] > 1))
        state.confidence[rows, scrambled] = np.where(lost, confidence.clip(max=50), confidence)


def notes_on_alleles(sample: Sample, groups: GroupScores, profiles: Profiles) -> Iterator[str]:
    found, both = choice.candidates(sample.grid, groups.by_depth, *sample.limits), profiles.scales[groups.telling]
    differ = abs(np.log(found.scales[0] / both)) > choice.SAME_PEAK
    if sample.has_alleles and differ and found.probabilities[0] > DISAGREEMENT:
        yield (
            f"Depth and alleles point to different ploidies for a group of {groups.sizes[groups.telling]:,} cells: "
            f"depth alone gives {found.scales[0]:.2f}, and both together {both:.2f}. Compare them in the Ploidy tab."
        )


def notes_on_range(sample: Sample, profiles: Profiles, placement: Placement) -> Iterator[str]:
    low, high, grid = sample.settings.min_ploidy, sample.settings.max_ploidy, sample.grid
    called, best = sample.depth.called, grid[profiles.curves.argmax(axis=1)]
    best = np.where(placement.multiple > 0, best[placement.group], grid[np.nan_to_num(placement.curves).argmax(axis=1)])
    outside = called & (np.abs(np.log(best / best.clip(low, high))) > choice.SAME_PEAK / 2)
    if outside.any():
        yield (
            f"{outside.sum():,} cells fit better at a ploidy outside the range of {low:g} to {high:g} (median "
            f"{np.median(best[outside]):.2f}). Widen it with --min-ploidy or --max-ploidy."
        )
    for limit in dict.fromkeys((low, high)):
        at_limit = called & (np.abs(np.log(placement.scale / limit)) < choice.SAME_PEAK / 2)
        if at_limit.sum() > MANY_CELLS * called.sum():
            yield f"{at_limit.sum():,} cells sit at ploidy {limit:g}, the range's limit. The truth may lie beyond."


def notes_on_phase(loh_error: float) -> Iterator[str]:
    if loh_error > SCRAMBLED_FROM:
        yield (
            f"The alleles say little: where a haplotype is lost, it still has about {loh_error:.0%} of the reads. "
            "LOH and mirrored events are unsure. If the counts were summed over wide bins, give them by SNP or block."
        )


def notes_on_flags(flag: np.ndarray) -> Iterator[str]:
    called = flag[flag != LOW_READS]
    for code, (limit, advice) in IMPLAUSIBLE.items():
        if (count := int((called == code).sum())) > max(limit * len(called), 2):
            yield f"{count:,} of {len(called):,} cells are flagged as {FLAGS[code]}. {advice}"
