"""A table's intervals as `Bins`, whichever way it counts positions."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank


def ordered_bins(
    names: Iterable[str], start: np.ndarray, end: np.ndarray, path: Path
) -> tuple[Bins, np.ndarray, list[str]]:
    """Intervals as 0-based, half-open bins in genome order; the order that sorts them; and notes."""
    codes, spelt = pd.factorize(np.array(list(names), object))
    first_spelling = {chromosome_key(name): name for name in sorted(spelt)}
    chromosomes = sorted(first_spelling.values(), key=chromosome_rank)
    rank = {chromosome_key(name): index for index, name in enumerate(chromosomes)}
    chromosome = np.array([rank[chromosome_key(name)] for name in spelt], np.int32)[codes]
    order = np.lexsort((end, start, chromosome))
    chromosome, start, end = chromosome[order], start[order].astype(np.int64), end[order].astype(np.int64)
    gaps = (start[1:] - end[:-1])[chromosome[1:] == chromosome[:-1]]
    notes = []
    if (gaps == 1).sum() > (gaps == 0).sum() or (not (gaps <= 1).any() and (start % 1000 == 1).all()):
        if (start % 10 == 0).mean() > 0.5 or start.min() == 0:
            end = end + 1
            notes.append(f"{path.name} includes the end of each bin; ends were moved to the next base.")
        else:
            start = start - 1
            notes.append(f"{path.name} counts positions from 1; they are counted from 0 here.")
    return Bins(tuple(chromosomes), chromosome, start, end), order, notes


def check_disjoint(bins: Bins, path: Path, lines: np.ndarray | None = None) -> None:
    overlapping = np.r_[False, (bins.chromosome[1:] == bins.chromosome[:-1]) & (bins.start[1:] < bins.end[:-1])]
    for bad, problem, remedy in (
        (bins.width <= 0, "ends before it starts", "Check the order of the columns."),
        (overlapping, "overlaps the bin before it", "Count every cell and sample in the same bins."),
    ):
        if bad.any():
            i = int(bad.argmax())
            place = f"the bin {bins.names[bins.chromosome[i]]}:{bins.start[i]}-{bins.end[i]}"
            line = None if lines is None else int(lines[i])
            raise InputError(f"{place} {problem}", file=path, line=line, remedy=remedy)
