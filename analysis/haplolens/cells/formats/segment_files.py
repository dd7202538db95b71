"""Writes calls as runs of one state: SEG files for IGV, and a table with both haplotypes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.result import Result
from haplolens.core.counts import MISSING
from haplolens.core.files.writing import write_table
from haplolens.core.genome import Bins

EMPTY_COPIES = 0.125  # stands for no copy on the log scale
# IGV takes a file without a negative value for plain copy numbers, and would draw two copies as a deep loss.
JUST_BELOW_ZERO = -1e-6


def segment_table(names: Sequence[str], bins: Bins, total: np.ndarray, copies: np.ndarray) -> pd.DataFrame:
    """A row for each run of called bins with one state. Masked bins inside a run do not end it."""
    parts = []
    for row in range(len(names)):
        called = np.flatnonzero(total[row] != MISSING)
        states = np.c_[bins.chromosome[called], total[row, called], copies[row, called]]
        first = np.flatnonzero(np.diff(states, axis=0, prepend=-9).any(axis=1))
        last = np.r_[first[1:], len(called)][: len(first)] - 1
        parts.append(
            np.c_[
                np.full(len(first), row),
                bins.start[called[first]],
                bins.end[called[last]],
                last - first + 1,
                states[first],
            ]
        )
    row_, start, end, size, chromosome, summed, a, b = np.concatenate([np.empty((0, 8), int), *parts]).T
    table = pd.DataFrame(
        {"name": np.array(names, object)[row_], "chromosome": np.array(bins.names, object)[chromosome]}
    )
    a, b = (pd.Series(values, dtype="Int16").mask(values == MISSING) for values in (a, b))
    return table.assign(start=start, end=end, bins=size, total=summed, a=a, b=b)


def write_segments(result: Result, directory: Path) -> None:
    """`cells.seg` and `clones.seg`, with log2(copies / 2); `cell_segments.tsv` and `clone_segments.tsv`."""
    for kind, names, calls in (
        ("cell", result.evidence.cells, result.calls),
        ("clone", result.clones.names, result.clones),
    ):
        table = segment_table(names, result.bins, calls.total, calls.copies)
        write_table(directory / f"{kind}_segments.tsv", table.rename(columns={"name": kind}))
        log_ratio = np.log2(np.maximum(table["total"], EMPTY_COPIES) / 2)
        if (log_ratio >= 0).all():
            log_ratio = log_ratio.mask(log_ratio == 0, JUST_BELOW_ZERO)
        seg = {
            "ID": table["name"],
            "chrom": table["chromosome"],
            "loc.start": table["start"] + 1,
            "loc.end": table["end"],
            "num.mark": table["bins"],
            "seg.mean": log_ratio,
        }
        write_table(directory / f"{kind}s.seg", pd.DataFrame(seg))
