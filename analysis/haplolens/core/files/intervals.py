"""A table's intervals as `Bins`, whichever way it counts positions."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank

WIDEST_BIN = 3  # times the usual one, among bins of varying width


def ordered_bins(
    names: Iterable[str], start: np.ndarray, end: np.ndarray, path: Path, counted_from_0: bool = False
) -> tuple[Bins, np.ndarray, list[str]]:
    """Intervals as 0-based, half-open bins in genome order; the order that sorts them; and notes."""
    codes, spelt = pd.factorize(np.array(list(names), object))
    first_spelling = {chromosome_key(name): name for name in sorted(spelt)}
    chromosomes = sorted(first_spelling.values(), key=chromosome_rank)
    rank = {chromosome_key(name): index for index, name in enumerate(chromosomes)}
    chromosome = np.array([rank[chromosome_key(name)] for name in spelt], np.int32)[codes]
    order = np.lexsort((end, start, chromosome))
    chromosome = chromosome[order]
    start = start[order].astype(np.int64)
    end = end[order].astype(np.int64)
    gaps = (start[1:] - end[:-1])[chromosome[1:] == chromosome[:-1]]
    notes = []
    closed = (gaps == 1).sum() > (gaps == 0).sum() or (not (gaps <= 1).any() and (start % 1000 == 1).all())
    if closed and not counted_from_0:
        if (start % 10 == 0).mean() > 0.5 or start.min() == 0:
            end = end + 1
            notes.append(f"{path.name} includes the end of each bin; ends were moved to the next base.")
        else:
            start = start - 1
            notes.append(f"{path.name} counts positions from 1; they are counted from 0 here.")
    return Bins(tuple(chromosomes), chromosome, start, end), order, notes


def bins_from_starts(names: Iterable[str], start: np.ndarray, path: Path) -> tuple[Bins, np.ndarray, list[str]]:
    """As `ordered_bins`, for a table without ends. A bin reaches the next one, unless rows are missing between them."""
    start = start - int((start % 1000 == 1).all())
    bins, order, _ = ordered_bins(names, start, start, path, counted_from_0=True)
    last = np.r_[np.diff(bins.chromosome) != 0, True]
    steps = np.r_[np.diff(bins.start), 0]
    if not (steps[~last] > 0).any():
        raise InputError(
            "its bins have no ends, and too few starts to tell their width", file=path, remedy="Add `end`."
        )
    usual = int(np.median(steps[~last & (steps > 0)]))
    even = (steps[~last] == usual).mean() > 0.8
    width = np.where(last, usual if even else usual // 2, np.minimum(steps, usual if even else WIDEST_BIN * usual))
    note = f"{path.name} gives only the start of each bin, so each was taken to reach the next."
    return Bins(bins.names, bins.chromosome, bins.start, bins.start + width), order, [note]


def check_disjoint(bins: Bins, path: Path, lines: np.ndarray | None = None) -> None:
    overlapping = np.r_[False, (bins.chromosome[1:] == bins.chromosome[:-1]) & (bins.start[1:] < bins.end[:-1])]
    repeated = overlapping & np.r_[False, (np.diff(bins.start) == 0) & (np.diff(bins.end) == 0)]
    for bad, problem, remedy in (
        (repeated, "is listed twice", "If the rows are of several cells, the table lacks the column `cell`."),
        (bins.width <= 0, "ends before it starts", "Check the order of the columns."),
        (overlapping, "overlaps the bin before it", "Count every cell and sample in the same bins."),
    ):
        if bad.any():
            i = int(bad.argmax())
            place = f"the bin {bins.names[bins.chromosome[i]]}:{bins.start[i]}-{bins.end[i]}"
            line = None if lines is None else int(lines[i])
            raise InputError(f"{place} {problem}", file=path, line=line, remedy=remedy)
