"""Diploid cells as the reference: a pseudo-normal (CHISEL's Methods 10)."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from haplolens.cells.depth.binning import windows
from haplolens.cells.depth.expected import DEAD_BELOW
from haplolens.cells.depth.model import Depth
from haplolens.cells.result import MASKED
from haplolens.core.genome import Bins, runs_of
from haplolens.core.numerics import MEDIAN_EFFICIENCY, SAMPLED_CELLS, chunks, median, spaced

# The share of windows that may stray from two copies in a diploid cell, and from the other diploid cells.
BIASED_UP_TO, ODD_UP_TO = 0.06, 0.02
DIPLOID_WINDOWS = 120  # windows across the genome in which that is judged
FEWEST_DIPLOID = 2
FEWEST_BINS = 5  # of a window
# Depth that is off over so many bases, and by so much, is an event: one copy in two, and one in eight.
HIDDEN_EVENTS = {6_000_000: 0.35, 25_000_000: 0.1}
# Bias is uneven, so an event must also be so many times the departure of the usual stretch, and of its own bins.
BEYOND_STRETCHES, BEYOND_BINS = 7.0, 4.0
ODD_FROM = 0.25


def find_diploid(depth: Depth) -> np.ndarray:
    """Indices of the cells whose autosomes are the germline's nearly everywhere."""
    own = np.flatnonzero(depth.usable & depth.bins.autosomal)
    if len(own) < FEWEST_BINS:
        return np.empty(0, int)
    bins, cells = depth.bins.take(own), spaced(depth.resting, 3 * SAMPLED_CELLS)
    first = windows(bins, max(len(own) // DIPLOID_WINDOWS, FEWEST_BINS))
    ratio = depth.ratio[np.ix_(cells, own)] * (2 / np.maximum(depth.germline[own].sum(axis=1), 1)).astype(np.float32)
    level = np.stack([median(part) for part in np.split(ratio, first[1:], axis=1)], axis=1)
    usual = np.maximum(median(level), 1e-9)[:, None]
    level, ratio = level / usual, ratio / usual
    flat = (np.rint(2 * level) != 2).mean(axis=1) <= BIASED_UP_TO
    # A clone with few events, or small steps, passes that test cell by cell. As a reference, it would erase them.
    while flat.sum() >= FEWEST_DIPLOID:
        pooled = np.nan_to_num(median(ratio[flat], axis=0), nan=1.0)
        shared = _hidden_events(pooled, bins)
        if not shared:
            away = np.abs(level / np.maximum(median(level[flat], axis=0), 0.1) - 1)
            limit = np.clip(BEYOND_STRETCHES * median(away), min(HIDDEN_EVENTS.values()), ODD_FROM)
            flat &= (away > limit[:, None]).mean(axis=1) <= ODD_UP_TO
            return cells[flat] if flat.sum() >= FEWEST_DIPLOID else cells[:0]
        start, end = max(shared, key=lambda run: run[1] - run[0])
        carries = (median(ratio[:, start:end]) - 1) / (np.median(pooled[start:end]) - 1 or 1) > 0.5
        flat &= ~carries & carries[flat].any()
    return np.empty(0, int)


def _hidden_events(pooled: np.ndarray, bins: Bins) -> list[tuple[int, int]]:
    """First bin and end of each stretch of some cells' pooled depth that is an event, and not bias."""
    found, pooled = [], pooled / max(np.median(pooled), 1e-9)
    for bases, least in HIDDEN_EVENTS.items():
        size = max(FEWEST_BINS, round(bases / np.median(bins.width))) | 1
        parts = [part for part in np.split(pooled, bins.edges[1:-1]) if len(part)]
        away = np.abs(np.concatenate([median_filter(part, size, mode="mirror") for part in parts]) - 1)
        for first, end in runs_of(bins, away > max(least, BEYOND_STRETCHES * np.median(away))):
            level = np.median(pooled[first:end])
            even = abs(level - 1) > BEYOND_BINS * np.median(np.abs(pooled[first:end] - level))
            if even and bins.width[first:end].sum() >= bases:
                found.append((first, end))
    return found


def against_diploid(depth: Depth, cells: np.ndarray, named: bool) -> Depth:
    """Make some diploid cells the reference. Bins that are odd in them are corrected or masked."""
    assert depth.details is not None
    ratio, bins, copies = depth.ratio[spaced(cells)], depth.bins, depth.germline.sum(axis=1)
    coarse = np.median(depth.reads[cells]) * np.median(depth.share) <= 20  # with a handful of reads, so is a median

    def pooled(values: np.ndarray) -> np.ndarray:
        mean = np.nan_to_num(values).sum(axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
        return mean if coarse else median(values, axis=0)

    level = pooled(ratio) * 2 / np.maximum(copies, 1)
    usual = median(level[depth.usable & bins.autosomal] if bins.autosomal[depth.usable].any() else level[depth.usable])
    for on in (bins.on_x & depth.usable, bins.on_y & depth.usable):  # only the cells with the germline's number count
        own = ratio[:, on] * 2 / np.maximum(copies[on], 1)
        size = np.nan_to_num(own).sum(axis=1) / max(on.sum(), 1) / usual
        like = (size > DEAD_BELOW) & (size < 1.5) if bins.on_y[on].any() else np.abs(size - 1) < ODD_FROM
        level[on] = pooled(own[like]) if like.sum() >= min(FEWEST_DIPLOID, len(ratio)) and copies[on].all() else usual
    level = np.nan_to_num(level / usual, nan=1.0)
    # What only half of the cells have is their own event.
    agreed = ((ratio / usual - 1) * np.sign(level - 1) > ODD_FROM / 2).mean(axis=0) > 0.5
    odd = depth.usable & (np.abs(level - 1) > ODD_FROM)
    level = np.where(odd & ~(agreed | coarse | (copies != 2)), 1, level)
    dead, odd = depth.usable & (level < DEAD_BELOW), odd & (level != 1)
    # A few cells measure the bias with noise of their own, so it is shrunk by the share of it that is noise.
    typical_deviation = float(np.median(np.nan_to_num(median(np.abs(ratio - median(ratio, axis=0))))))
    noise = MEDIAN_EFFICIENCY * typical_deviation**2 / len(ratio)
    trust = np.clip(1 - noise / max(np.median(np.abs(level - 1)[depth.usable]) ** 2, 1e-9), 0, 1)
    factor = np.where(dead, np.nan, np.where(odd, level, 1 + trust * (level - 1)))
    share = np.nan_to_num(depth.share * factor)
    how = f"{len(cells):,} {'named normal' if named else 'diploid'} cells"
    note = (
        f"{odd.sum():,} bins have unusual depth in the {how}: {bins.places(odd)}. "
        f"Masked: {dead.sum():,}. The rest were corrected."
    )
    masked = np.where(dead, MASKED.index("few reads in the diploid cells"), depth.details.masked).astype(np.int8)
    depth = replace(
        depth,
        share=share / share.sum(),
        reference=f"{depth.reference} and {how}" if depth.reference == "matched normal" else how,
        notes=(*depth.notes, note) if odd.any() else depth.notes,
        details=replace(depth.details, cells=cells, shared=factor, masked=masked),
    )
    for rows in chunks(len(depth.ratio)):
        depth.ratio[rows] /= factor
        depth.standardise(rows)
    return depth
