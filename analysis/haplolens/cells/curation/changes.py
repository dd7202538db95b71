"""What differs between two results of the same cells. They may have other bins, and each may have further cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import comb

from haplolens.cells.clones.cluster import probes
from haplolens.cells.clones.history import annotation_of
from haplolens.cells.ploidy.peaks import SAME_PEAK
from haplolens.cells.result import UNASSIGNED, Result
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError, listing
from haplolens.core.numerics import spaced

SAME, OTHER_SPLIT, OTHER_TOTAL = range(3)


@dataclass(frozen=True, eq=False)
class Changes:
    """Masks are (cell,), over the cells of the later result. A share is NaN if nothing could be compared."""

    ploidy: np.ndarray
    clone: np.ndarray  # it left or joined a clone, whatever the clones are named
    flag: np.ndarray
    lost: np.ndarray  # it had calls, and now has none
    gained: np.ndarray
    absent: int  # cells with calls in the earlier result that the later one does not hold
    same_ploidy: float  # share of the cells that both have called
    same_total: float  # share of the calls that both have made
    same_alleles: float  # of those with haplotypes: the same total and the same minor copies
    same_clones: float  # adjusted Rand index over the cells that are in a clone in both


def rows_in(before: Result, after: Result) -> np.ndarray:
    """The row in `before` of each cell of `after`, or -1."""
    return pd.Index(before.evidence.cells).get_indexer(pd.Index(after.evidence.cells))


def calls_at(result: Result, rows: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(row, bin) total and minor copies; MISSING where a row or a bin is -1."""
    absent, places = (rows[:, None] < 0) | (bins < 0), np.ix_(rows, bins)
    copies = result.calls.copies[places]
    minor = np.minimum(copies[..., 0], copies[..., 1])
    return np.where(absent, MISSING, result.calls.total[places]), np.where(absent, MISSING, minor)


def call_changes(old: tuple[np.ndarray, np.ndarray], new: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """SAME, OTHER_SPLIT or OTHER_TOTAL for two outcomes of `calls_at`; MISSING unless both have a call.

    The haplotypes' names are arbitrary, so splits are compared by their minor copies.
    """
    (old_total, old_minor), (new_total, new_minor) = old, new
    unknown = (old_total == MISSING) | (new_total == MISSING)
    other_split = (old_minor != new_minor) & (old_minor != MISSING) & (new_minor != MISSING)
    return np.select([unknown, old_total != new_total, other_split], [MISSING, OTHER_TOTAL, OTHER_SPLIT], SAME)


def adjusted_rand_index(common: np.ndarray) -> float:
    """Of two partitions, from the table of their groups' common members: 1 if they are the same, and 0 by chance.

    ARI = (pairs together in both - expected) / (mean of the pairs together in each - expected), where the expected
    number is the product of the pairs in each over all pairs (Hubert and Arabie 1985, equation 5).
    """
    if common.sum() < 2:
        return np.nan
    in_both, in_first, in_second = (comb(sizes, 2).sum() for sizes in (common, common.sum(axis=1), common.sum(axis=0)))
    expected = in_first * in_second / comb(common.sum(), 2)
    most = (in_first + in_second) / 2
    return 1.0 if np.isclose(most, expected) else float((in_both - expected) / (most - expected))


def _share(part: np.ndarray, whole: np.ndarray) -> float:
    return float((part & whole).sum() / whole.sum()) if whole.any() else np.nan


def _check_comparable(before: Result, after: Result, rows: np.ndarray) -> None:
    builds = annotation_of(before).build, annotation_of(after).build
    if all(builds) and builds[0] != builds[1]:
        raise InputError(f"One run is of {builds[0]} and the other of {builds[1]}", remedy="Choose runs of one build.")
    if (rows < 0).all():
        names = " against ".join(listing(result.evidence.cells, 2) for result in (after, before))
        raise InputError(f"The two runs have no cell in common ({names})", remedy="Choose a run of the same cells.")


def changes(before: Result, after: Result) -> Changes:
    rows = rows_in(before, after)
    _check_comparable(before, after, rows)
    old_ploidy = np.r_[before.ploidy, np.nan][rows]
    had_calls = np.isfinite(old_ploidy)
    has_calls = np.isfinite(after.ploidy)
    other_ploidy = np.abs(np.log(np.maximum(after.ploidy, 0.1) / np.maximum(old_ploidy, 0.1))) > SAME_PEAK

    # Two clones are one if each has more cells in common with the other than with any else.
    old = np.r_[before.clones.of_cell, UNASSIGNED][rows]
    new = after.clones.of_cell
    common = np.zeros((len(before.clones.names) + 1, len(after.clones.names) + 1), int)
    np.add.at(common, (old, new), (old != UNASSIGNED) & (new != UNASSIGNED))
    stayed = (common.argmax(axis=1)[old] == new) & (common.argmax(axis=0)[new] == old) & (common[old, new] > 0)

    cells = spaced(np.flatnonzero(had_calls & has_calls))
    bins = probes(after.bins, after.evidence.usable)
    old_calls = calls_at(before, rows[cells], before.bins.holding(after.bins, bins))
    new_calls = calls_at(after, cells, bins)
    calls = call_changes(old_calls, new_calls)
    return Changes(
        ploidy=other_ploidy,
        clone=~stayed & (rows >= 0) & ((old != UNASSIGNED) | (new != UNASSIGNED)),
        flag=(before.calls.flag[rows] != after.calls.flag) & (rows >= 0),
        lost=had_calls & ~has_calls,
        gained=has_calls & ~had_calls,
        absent=int(np.isfinite(before.ploidy).sum() - had_calls.sum()),
        same_ploidy=_share(~other_ploidy, had_calls & has_calls),
        same_total=_share(calls != OTHER_TOTAL, calls != MISSING),
        same_alleles=_share(calls == SAME, (old_calls[1] != MISSING) & (new_calls[1] != MISSING)),
        same_clones=adjusted_rand_index(common),
    )
