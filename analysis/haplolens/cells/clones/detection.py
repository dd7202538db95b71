"""The smallest clone that a data set can reveal: the subsampling test of CHISEL's Method 8."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from haplolens.cells.result import Clones
from haplolens.core.work import Work

SIZES = (2, 3, 5, 8, 12, 20, 30, 50)
# A thinned clone is recovered if its best match has this precision and recall.
RECOVERED = 0.8


def thin_clones(clones: Clones, regroup: Callable[[np.ndarray], np.ndarray], seed: int, work: Work) -> pd.DataFrame:
    """Thin each tumour clone to a few cells, keep all other cells, and see whether the clone is found again.

    `regroup` analyses the cells with the given indices afresh and returns their clones, negative if unassigned.
    Gives `clone`, `cells`, `precision`, `recall` and `recovered`. Sizes rise until two in a row are recovered.
    """
    generator = np.random.default_rng(seed)
    tumour = np.flatnonzero(~clones.normal)
    hopeful = [size for size in SIZES if size >= RECOVERED * clones.min_size]
    rows = []
    for done, clone in enumerate(tumour):
        members = generator.permutation(np.flatnonzero(clones.of_cell == clone))
        streak = 0
        for step, size in enumerate([size for size in hopeful if size < len(members)] + [len(members)]):
            work.report("Thinning clones", done * (len(SIZES) + 1) + step, len(tumour) * (len(SIZES) + 1))
            cells = np.setdiff1d(np.arange(len(clones.of_cell)), members[size:])
            found = regroup(cells)
            labels = found[np.isin(cells, members)]
            hits = np.bincount(labels[labels >= 0], minlength=1)
            precision = hits.max() / max(1, np.sum(found == hits.argmax()))
            recall = hits.max() / size
            rows.append((clones.names[clone], size, precision, recall, min(precision, recall) >= RECOVERED))
            streak = streak + 1 if rows[-1][-1] else 0
            if streak == 2:
                break
    return pd.DataFrame(rows, columns=["clone", "cells", "precision", "recall", "recovered"])


def detection_limits(trials: pd.DataFrame) -> dict[str, int | None]:
    """For each clone, the fewest cells from which every larger trial recovered it; None if the largest did not."""
    limits: dict[str, int | None] = {}
    for row in trials.itertuples():
        limits[row.clone] = (limits.get(row.clone) or row.cells) if row.recovered else None
    return limits
