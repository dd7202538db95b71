"""What becomes of a run's edits when other counts are written over it. Plates reuse their wells' names, so a shared
name does not make a shared cell."""

import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.counts import Counts
from haplolens.core.files.writing import explained

# Counting again with other filters or more lanes scales every cell's reads alike. The logarithm of that factor then
# varies less between cells than this share of the variation in their reads, or than the least spread.
SPREAD_SHARE, LEAST_SPREAD = 0.5, 0.02


def are_same_cells(before: Counts, after: Counts) -> bool:
    """Whether the cells that share a name are the same libraries, to judge by their numbers of reads."""
    reads = [pd.Series(np.log1p(counts.reads), counts.cells) for counts in (before, after)]
    old, new = reads[0].align(reads[1], join="inner")
    return not old.empty and (new - old).std(ddof=0) <= max(SPREAD_SHARE * old.std(ddof=0), LEAST_SPREAD)


def copy_of_log(run: Path) -> Path:
    """Copy the run's curation log to a name that is free."""
    copy = next(path for number in count(1) if not (path := run / f"curation-set-aside-{number}.json").exists())
    with explained(copy):
        shutil.copyfile(run / "curation.json", copy)
    return copy
