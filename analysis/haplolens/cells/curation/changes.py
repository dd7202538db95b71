"""What differs between two results of the same counts."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.clones.cluster import probes
from haplolens.cells.ploidy.peaks import SAME_PEAK
from haplolens.cells.result import UNASSIGNED, Result
from haplolens.core.counts import MISSING
from haplolens.core.numerics import spaced

SAME, OTHER_SPLIT, OTHER_TOTAL = range(3)


@dataclass(frozen=True, eq=False)
class Changes:
    """(cell,) masks."""

    ploidy: np.ndarray
    clone: np.ndarray  # it left or joined a clone, whatever the clones are named
    flag: np.ndarray
    calls: float  # share of the calls that differ


def call_changes(before: Result, after: Result, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """(cell, bin) SAME, OTHER_SPLIT or OTHER_TOTAL in some bins of `after`; MISSING unless both have a call.

    The haplotypes' names are arbitrary, so splits are compared by their minor copies.
    """
    theirs = before.bins.locate(after.bins.chromosome[bins], after.bins.middle[bins])
    old, new = (
        (
            result.calls.total[np.ix_(cells, own)],
            np.minimum(*np.moveaxis(result.calls.copies[np.ix_(cells, own)], 2, 0)),
        )
        for result, own in ((before, theirs), (after, bins))
    )
    unknown = (old[0] == MISSING) | (new[0] == MISSING) | (theirs < 0)
    return np.select([unknown, old[0] != new[0], old[1] != new[1]], [MISSING, OTHER_TOTAL, OTHER_SPLIT], SAME)


def changes(before: Result, after: Result) -> Changes:
    old, new = before.clones.of_cell, after.clones.of_cell
    # Two clones are one if each has more cells in common with the other than with any else.
    common = np.zeros((len(before.clones.names) + 1, len(after.clones.names) + 1), int)
    np.add.at(common, (old, new), (old != UNASSIGNED) & (new != UNASSIGNED))
    stayed = (common.argmax(axis=1)[old] == new) & (common.argmax(axis=0)[new] == old) & (common[old, new] > 0)
    calls = call_changes(before, after, spaced(np.arange(len(new))), probes(after.bins, after.evidence.usable))
    return Changes(
        np.abs(np.log(after.calls.scale / before.calls.scale)) > SAME_PEAK,
        ~stayed & ((old != UNASSIGNED) | (new != UNASSIGNED)),
        before.calls.flag != after.calls.flag,
        (calls > SAME).sum() / max((calls != MISSING).sum(), 1),
    )
