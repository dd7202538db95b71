"""Ginkgo's `data` and `GC_*`, whose rows are those of its bin file or of its `SegCopy`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from haplolens.cells.formats.bin_tables import Binned
from haplolens.cells.formats.programs.matrices import Unplaced, as_binned
from haplolens.core.errors import InputError, listing
from haplolens.core.files import columns
from haplolens.core.files.fields import Column, looks_numeric
from haplolens.core.files.intervals import bins_from_starts, check_disjoint, ordered_bins
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import Track, as_shares
from haplolens.core.genome import Bins

Listed = tuple[Path, Bins, np.ndarray]  # a file's bins, and the order that sorts its rows


def is_bin_file(table: Table) -> bool:
    """A chromosome and one position. The files of fixed bins call it START, though it is an end there too."""
    if not table.has_header or not table.has(columns.CHROMOSOME):
        return False
    return not table.has(columns.START) if table.has(columns.END) else table.has(columns.START) and table.width == 2


def read_bin_file(table: Table) -> Listed:
    """Each bin starts where the one before it ends."""
    frame = table.read([columns.CHROMOSOME, replace(columns.END, aliases=(*columns.END.aliases, "start"))])
    end = frame["end"].to_numpy()
    if end.min() <= 1:  # no bin ends there, so they are starts after all
        bins, order, _ = bins_from_starts(frame["chr"], end, table.path)
    else:
        start = frame.groupby("chr", sort=False)["end"].shift(fill_value=0).to_numpy()
        bins, order, _ = ordered_bins(frame["chr"], start, end, table.path, counted_from_0=True)
    check_disjoint(bins, table.path, frame.index.to_numpy()[order])
    return table.path, bins, order


def is_bare_gc(table: Table) -> bool:
    values = [row[0] for row in table.sample]
    return (
        table.width == 1
        and not table.has_header
        and all(looks_numeric(value) and value[:2] in ("0", "0.", "0,") for value in values)
    )


def read_bare_gc(table: Table) -> Unplaced:
    values = table.read([Column("gc", "number", blanks=True, position=0)])["gc"].to_numpy()
    return Unplaced(table.path, [], values[None])


def placed(loose: Sequence[Unplaced], listed: Sequence[Listed], holds: str) -> tuple[list[Binned], list[Track]]:
    """Each table without coordinates, in the bins of a file with as many rows."""
    pieces, tracks = [], []
    for table in loose:
        count = table.values.shape[1]
        fitting = [entry for entry in listed if len(entry[1]) == count]
        if not fitting:
            others = listing(f"{path.name} has {len(bins):,}" for path, bins, _ in listed) or "no other file lists any"
            what = "reads of cells, as Ginkgo's `data`" if table.cells else "GC, as Ginkgo's"
            problem = f"this seems to be {what}, in {count:,} bins that it does not name, and {others}"
            remedy = "Add the bin file (CHR, END) that it was counted in, or its SegCopy; or add chr, start and end."
            raise InputError(problem, file=table.path, line=1, remedy=remedy)
        _, bins, order = fitting[0]
        if table.cells:
            pieces.append(as_binned(table.path, table.cells, bins, table.values, order, holds))
        else:
            tracks.append(Track(table.path, bins, {"gc": as_shares(table.values[0, order])}, []))
    return pieces, tracks
