"""Diploid cells as the reference: a pseudo-normal (CHISEL's Methods 10)."""

from dataclasses import replace

import numpy as np

from haplolens.cells.depth import noise
from haplolens.cells.depth.binning import FEWEST_IN_A_WINDOW, windows
from haplolens.cells.depth.expected import DEAD_BELOW
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.reach import AMPLIFIED_FROM, SHORT, cells_without, pooled_depth
from haplolens.cells.depth.repeats import Repeats
from haplolens.cells.depth.replication import have_a_pattern_of_their_own
from haplolens.cells.hmm.rows import EVENT_LENGTHS, Genome, Rows, call_phased, chromosomes, per_bin
from haplolens.core.genome import Bins, runs_of
from haplolens.core.numerics import MAD_TO_VARIANCE, MEDIAN_EFFICIENCY, SAMPLED_CELLS, median, spaced
from haplolens.core.work import Work

# The share of windows that may differ from two copies in a diploid cell, and from the other diploid cells.
BIASED_UP_TO, ODD_UP_TO = 0.06, 0.02
DIPLOID_WINDOWS = 120  # windows across the genome in which that is judged
FEWEST_DIPLOID = 2
FINEST_LATTICE = 8  # copies; cells that look flat may be a polyploid clone with steps of one copy in so many
BEYOND_THE_USUAL = 7.0  # times the usual window's departure from the other diploid cells
PLATEAU = 4.0  # an event's height, in median departures of its bins from that
ODD_FROM = 0.25


def find_diploid(depth: Depth, repeats: Repeats, work: Work) -> np.ndarray:
    """Indices of the cells whose autosomes are the germline's, as far as can be told outside the repeats.

    Each cell must round to two copies in nearly every window. Then the cells' pooled depth must show no event, and each
    must agree closely with the others. Cells in S phase may pass all that, but would imprint their timing on the rest.
    """
    judged = np.flatnonzero(depth.usable & depth.bins.autosomal & ~repeats.suspect)
    if len(judged) < FEWEST_IN_A_WINDOW:
        return np.empty(0, int)
    bins = depth.bins.take(judged)
    cells = spaced(depth.resting, 3 * SAMPLED_CELLS)
    first = windows(bins, max(len(judged) // DIPLOID_WINDOWS, FEWEST_IN_A_WINDOW))
    germline = np.maximum(depth.germline[judged].sum(axis=1), 1)
    ratio = depth.ratio[np.ix_(cells, judged)] * (2 / germline).astype(np.float32)
    level = np.stack([median(part) for part in np.split(ratio, first[1:], axis=1)], axis=1)
    usual = np.maximum(median(level), 1e-9)[:, None]
    level, ratio = level / usual, ratio / usual
    flat = (np.rint(2 * level) != 2).mean(axis=1) <= BIASED_UP_TO
    # A clone with few events, or small steps, passes that test cell by cell. As a reference, it would erase them.
    while flat.sum() >= FEWEST_DIPLOID:
        events = _shared_events(ratio[flat], depth.reads[cells[flat]], bins, work)
        lacking = (cells_without(np.nan_to_num(ratio[flat, start:end]).mean(axis=1)) for start, end in events)
        if (without := next(filter(np.any, lacking), None)) is not None:
            flat[flat] = without
        elif any(_bases_changed(ratio[flat, start:end], bins.width[start:end]) > SHORT for start, end in events):
            break
        else:
            away = np.abs(level / np.maximum(median(level[flat], axis=0), 0.1) - 1)
            limit = np.clip(BEYOND_THE_USUAL * median(away), 1 / FINEST_LATTICE, ODD_FROM)
            flat &= (away > limit[:, None]).mean(axis=1) <= ODD_UP_TO
            if flat.sum() >= FEWEST_DIPLOID and not have_a_pattern_of_their_own(ratio[flat], ratio[~flat]):
                return cells[flat]
            break
    return cells[:0]


def _bases_changed(ratio: np.ndarray, width: np.ndarray) -> float:
    """How much of a haploid genome an event has gained or lost, counting no more than one copy in two."""
    return float(min(abs(median(ratio.ravel()) - 1), 0.5) * width.sum())


def _shared_events(ratio: np.ndarray, reads: np.ndarray, bins: Bins, work: Work) -> list[tuple[int, int]]:
    """First bin and end of each event that the chain calls in some flat cells' pooled depth, longest first.

    The rival is bias, which is taken to be as large over megabases as it is in single bins, and is never a plateau.
    """
    share = bins.width / bins.width.sum()
    persistence = noise.usual_persistence(len(bins))
    pooled = pooled_depth(ratio, reads, share)[None]
    sampling = _sampling_variance(ratio)
    pooled = pooled / max(float(median(pooled[0])), 1e-9)
    white, lasting = noise.pooled_noise(pooled - 1, bins, persistence)
    lasting = np.maximum(lasting, MAD_TO_VARIANCE * median((pooled - 1) ** 2) - sampling)
    rows = Rows.of(
        1,
        scale=FINEST_LATTICE,
        white=white,
        lasting=lasting + noise.LEAST_SPREAD**2,
        persistence=persistence,
        leave=per_bin(1, share),
        end=per_bin(EVENT_LENGTHS, share),
    )
    flat = np.full((1, len(bins), 2), FINEST_LATTICE // 2)
    no_alleles = np.zeros(pooled.shape)
    parts = chromosomes(bins, flat[0], False)
    genome = Genome.of(share, flat)
    total = call_phased(pooled, no_alleles, no_alleles, None, parts, rows, genome, work)[0][0].sum(axis=1)
    events = runs_of(bins, total < FINEST_LATTICE) + runs_of(bins, total > FINEST_LATTICE)

    def is_plateau(levels: np.ndarray) -> bool:
        return bool(abs(median(levels) - 1) > PLATEAU * median(np.abs(levels - median(levels))))

    return sorted((span for span in events if is_plateau(pooled[0, slice(*span)])), key=lambda span: span[0] - span[1])


def _sampling_variance(ratio: np.ndarray) -> float:
    """The variance that some cells' own noise leaves in the median of their (cell, bin) depths."""
    if len(ratio) < 2:
        return 0.0
    # Differences between cells are used, since a few cells lie far closer to their own median than to the truth.
    of_a_cell = MAD_TO_VARIANCE * float(np.median(np.nan_to_num(median(np.diff(ratio, axis=0) ** 2)))) / 2
    return MEDIAN_EFFICIENCY * of_a_cell / len(ratio)


def against_diploid(depth: Depth, cells: np.ndarray, repeats: Repeats, named: bool) -> Depth:
    """Take the depth of some diploid cells for the reach (equation 8). Bins with little of it are masked."""
    ratio = depth.ratio[spaced(cells)]
    bins = depth.bins
    copies = depth.germline.sum(axis=1)

    def pooled(values: np.ndarray) -> np.ndarray:
        return pooled_depth(values, depth.reads[cells], depth.share)

    level = pooled(ratio) * 2 / np.maximum(copies, 1)
    usual = median(level[depth.usable & bins.autosomal] if bins.autosomal[depth.usable].any() else level[depth.usable])
    for on in (bins.on_x & depth.usable, bins.on_y & depth.usable):  # only the cells with the germline's number count
        per_germline = ratio[:, on] * 2 / np.maximum(copies[on], 1)
        size = np.nan_to_num(per_germline).sum(axis=1) / max(on.sum(), 1) / usual
        like = (size > DEAD_BELOW) & (size < 1.5) if bins.on_y[on].any() else np.abs(size - 1) < ODD_FROM
        is_measured = like.sum() >= min(FEWEST_DIPLOID, len(ratio)) and copies[on].all()
        level[on] = pooled(per_germline[like]) if is_measured else usual
    level = np.nan_to_num(level / usual, nan=1.0)
    # What only one of a few cells has is a private event. Nor does reach make an amplicon where the genome is unique.
    agreed = ((ratio / usual - 1) * np.sign(level - 1) > ODD_FROM / 2).mean(axis=0) > 0.5
    odd = depth.usable & (np.abs(level - 1) > ODD_FROM)
    level = np.where(odd & ~agreed & (copies == 2), 1, level)
    for first, end in runs_of(bins, level > 1 + ODD_FROM):
        if ((level > AMPLIFIED_FROM) & repeats.sequenced)[first:end].sum() > 1 and not named:
            level[first:end] = 1
    dead, odd = depth.usable & (level < DEAD_BELOW), odd & (level != 1)
    # A few cells measure the bias with noise of their own, so it is shrunk by the share of it that is noise.
    variance = MAD_TO_VARIANCE * np.median((level - 1)[depth.usable] ** 2)
    trust = np.clip(1 - _sampling_variance(ratio) / max(variance, 1e-9), 0, 1)
    reach = np.where(dead, 0, np.where(odd, level, 1 + trust * (level - 1)))
    how = f"{len(cells):,} {'named normal' if named else 'diploid'} cells"
    if odd.any():
        depth = depth.noting(
            f"{odd.sum():,} bins have unusual depth in the {how}: {bins.places(odd)}. "
            f"Masked: {dead.sum():,}. The rest were corrected."
        )
    depth = depth.noting(cells=np.sort(cells), shared=np.where(dead, np.nan, reach))
    reference = f"{depth.reference} and {how}" if depth.reference == "matched normal" else how
    return replace(depth.divided_by(reach, "few reads in the diploid cells"), reference=reference)
