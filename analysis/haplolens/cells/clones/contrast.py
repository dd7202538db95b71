"""The regions that tell two sets of cells apart."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import consensus_of, representatives
from haplolens.cells.clones.history import annotation_of
from haplolens.cells.result import Result, mean_copies
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError
from haplolens.core.numerics import spaced
from haplolens.phylogeny.profiles import runs

COMPARED_CELLS = 300  # of each set
DOUBLED_FROM = 1.5  # times the other set's ploidy
TYPICAL_EVENT = 20e6  # bases; a longer region ranks hardly higher for its length
COLUMNS = [
    "region", "chromosome", "start", "end", "state_1", "state_2", "depth_1", "depth_2", "baf_1", "baf_2", "separation",
    "genes",
]  # fmt: skip


class Contrast(NamedTuple):
    # Best first. `separation` is how often a cell of the one set and a cell of the other lie in the same order, by
    # depth or by BAF, whichever is clearer: 0.5 if their reads are alike, and 1 if they never overlap.
    regions: pd.DataFrame
    to_double: int  # 1 or 2: the set whose copies are doubled for the comparison, as the other has doubled; or 0


def contrast(result: Result, one: np.ndarray, other: np.ndarray) -> Contrast:
    """The stretches in which the commonest calls of two sets of cells differ. A cell in both counts for the smaller."""
    evidence, calls, bins = result.evidence, result.calls, result.bins
    sets = [np.setdiff1d(one, other), other] if len(one) > len(other) else [one, np.setdiff1d(other, one)]
    sets = [cells[np.isfinite(calls.scale[cells])] for cells in sets]
    if not all(map(len, sets)):
        raise InputError("There are not two sets of called cells to compare", remedy="Select other cells.")
    modes = [consensus_of(calls, cells) for cells in sets]
    sets = [spaced(representatives(calls, cells), COMPARED_CELLS) for cells in sets]
    states = np.array([copies if evidence.has_alleles else total[:, None] for total, copies in modes], int)
    ploidies = mean_copies(np.array([total for total, _ in modes]), bins)
    factors = np.where(DOUBLED_FROM * ploidies < ploidies.max(), 2, 1)
    known = np.flatnonzero((states != MISSING).all(axis=(0, 2)))
    known_bins = bins.take(known)
    annotation = annotation_of(result)
    rows = []
    for first, end in runs(states[:, known].transpose(1, 0, 2), known_bins):
        span, state = known[first:end], states[:, known[first]]
        if np.array_equal(state[0] * factors[0], state[1] * factors[1]):
            continue
        depth, baf, pooled = zip(*(_reads_in(result, cells, span) for cells in sets), strict=True)
        separation = max(_separation(depth[0] * factors[0], depth[1] * factors[1]), _separation(*baf))
        region = bins.names[bins.chromosome[span[0]]], int(bins.start[span[0]]), int(bins.end[span[-1]])
        named = annotation.describe(known_bins, first, end), *region, *("|".join(map(str, pair)) for pair in state)
        rows.append((*named, *map(np.median, depth), *pooled, separation, ",".join(annotation.covered(*region))))
    table = pd.DataFrame(rows, columns=COLUMNS)
    length = (table["end"] - table["start"]).astype(float)
    rank = (2 * table["separation"].astype(float) - 1) ** 4 * length / (length + TYPICAL_EVENT)
    to_double = int(factors.argmax()) + 1 if factors.max() > 1 else 0
    return Contrast(table.iloc[np.argsort(-rank, kind="stable")].reset_index(drop=True), to_double)


def _reads_in(result: Result, cells: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """In some bins: each cell's mean depth in copies, the BAF of each that has allele reads, and their pooled BAF."""
    evidence = result.evidence
    at = np.ix_(cells, span)
    width = result.bins.width[span]
    depth = np.nan_to_num(evidence.ratio[at]) @ width / width.sum() * result.calls.scale[cells]
    b = evidence.b[at].sum(axis=1, dtype=float)
    reads = evidence.a[at].sum(axis=1, dtype=float) + b
    baf = b[reads > 0] / reads[reads > 0]
    return depth, baf, b.sum() / reads.sum() if len(baf) else np.nan


def _separation(one: np.ndarray, other: np.ndarray) -> float:
    """The area under the ROC curve of two samples, or 1 less that if it is under a half."""
    return 0.5 + abs(float(np.sign(one[:, None] - other).mean())) / 2 if len(one) and len(other) else 0.5
