"""Cell Ranger DNA: `cnv_data.h5`, and `node_cnv_calls.bed` with the per-cell metrics."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.formats.bin_tables import Binned, check_size
from haplolens.cells.result import MAX_COPIES
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError
from haplolens.core.files import columns, hdf5
from haplolens.core.files.fields import Column, plain_name
from haplolens.core.files.tables import Table
from haplolens.core.genome import Bins, chromosome_rank, genome_position
from haplolens.core.numerics import chunks
from haplolens.core.work import Work

STORED_BIN = 100_000  # its bins of 20 kb are summed to this as they are read
CALLS_BIN = 500_000  # in which segments are shown if there is no depth
_NO_CALL, _IMPUTED_ZERO = -128, -127
_CALLS = (*columns.INTERVAL, Column("id", "integer", low=0), Column("copy_number", "integer"))


def read_cnv_data(path: Path, work: Work) -> Binned:
    """The rows after the cells' are nodes of its tree. Reads in bins that it calls unmappable are left out."""
    with hdf5.opened(path, "cnv_data.h5") as file:
        cells = hdf5.texts(file, "cell_barcodes", path)
        size = int(hdf5.dataset(file, "constants/bin_size", path)[()])
        names = sorted(hdf5.texts(file, "constants/chroms", path), key=chromosome_rank)
        matrices = [hdf5.dataset(file, f"raw_counts/{name}", path) for name in names]
        if (
            size <= 0
            or len(set(cells)) < len(cells)
            or any(matrix.ndim != 2 or len(matrix) < len(cells) for matrix in matrices)
        ):
            raise ValueError("its barcodes, bins and counts do not fit together")
        factor = max(STORED_BIN // size, 1)
        check_size(len(cells), sum(math.ceil(matrix.shape[1] / factor) for matrix in matrices), path)
        bins = Bins.tile(names, [matrix.shape[1] * size for matrix in matrices], factor * size)
        layers = {"reads": np.empty((len(cells), len(bins)), np.int32)}
        layers |= {"state": np.empty((len(cells), len(bins)), np.int8)} if "cnvs" in file else {}
        tracks = {name: np.full(len(bins), np.nan) for name in ("gc", "map")}
        for index, (name, matrix) in enumerate(zip(names, matrices, strict=True)):
            work.report(f"Reading {path.name}", index, len(names))
            span = slice(*bins.edges[index : index + 2])
            first = np.arange(0, matrix.shape[1], factor)
            held = np.diff(np.r_[first, matrix.shape[1]])
            used = np.ones(matrix.shape[1])
            if f"genome_tracks/is_mappable/{name}" in file:
                used = used * (hdf5.dataset(file, f"genome_tracks/is_mappable/{name}", path)[()] > 0)
                tracks["map"][span] = np.add.reduceat(used, first) / held
            if f"genome_tracks/gc_fraction/{name}" in file:
                gc = hdf5.dataset(file, f"genome_tracks/gc_fraction/{name}", path)[()]
                weight = np.add.reduceat(used, first)
                tracks["gc"][span] = np.add.reduceat(np.nan_to_num(gc) * used, first) / np.where(
                    weight > 0, weight, np.nan
                )
            for rows in chunks(len(cells)):
                reads = np.add.reduceat(np.nan_to_num(matrix[rows]).clip(0, 2**24) * used, first, axis=1)
                layers["reads"][rows, span] = np.rint(reads)
                if "state" in layers:
                    calls = hdf5.dataset(file, f"cnvs/{name}", path)[rows][:, first + held // 2].astype(int)
                    copies = np.abs(calls).clip(max=MAX_COPIES // 2)
                    layers["state"][rows, span] = np.select(
                        [calls == _NO_CALL, calls == _IMPUTED_ZERO], [MISSING, 0], copies
                    )
    return Binned(
        path=path,
        cells=[("", cell) for cell in cells],
        bins=bins,
        layers=layers,
        tracks=tracks,
        is_fine=size < STORED_BIN,
    )


def is_node_calls(table: Table) -> bool:
    return table.has_header and table.has(*_CALLS)


def read_node_calls(table: Table, sheets: Sequence[pd.DataFrame], depth: Sequence[Binned]) -> Binned:
    """In the bins of any `depth`. The metrics, among the `sheets`, say which barcode has which id."""
    frame, notes = table.read(_CALLS), []
    barcodes = next(
        (
            dict(zip(sheet["cell"], sheet[name], strict=True))
            for sheet in sheets
            for name in sheet
            if plain_name(name) == "barcode"
        ),
        None,
    )
    if barcodes is None or not all(key.isdecimal() for key in barcodes):
        if depth:
            problem = "its ids cannot be matched to the cells of the depth"
            raise InputError(problem, file=table.path, remedy="Add per_cell_summary_metrics.csv, or leave it out.")
        count = frame["id"].max() // 2 + 1  # a tree of N cells has 2N - 1 nodes
        check_size(count, 1, table.path)
        barcodes = {str(number): str(number) for number in range(count)}
        notes.append(
            f"Without the per-cell metrics, the first {count:,} ids of {table.path.name} were taken for cells."
        )
    row = frame["id"].astype(str).map({key: row for row, key in enumerate(barcodes)})
    frame, row = frame[row.notna()], row.dropna().to_numpy(int)
    if frame.empty:
        raise InputError("none of its ids is a cell of the metrics", file=table.path, remedy="Give files of one run.")
    ends = frame.groupby("chr")["end"].max().sort_index(key=lambda names: names.map(chromosome_rank))
    check_size(len(barcodes), int(ends.sum() // CALLS_BIN), table.path)
    bins = depth[0].bins if depth else Bins.tile(ends.index.tolist(), ends.tolist(), CALLS_BIN)
    codes, spelt = pd.factorize(frame["chr"])
    chromosome = bins.index_of(list(spelt))[codes]
    middles = genome_position(bins.chromosome, bins.middle)
    first, end = (
        np.searchsorted(middles, genome_position(chromosome, frame[name].to_numpy())) for name in ("start", "end")
    )
    state = np.full((len(barcodes), len(bins)), MISSING, np.int8)
    for cell, low, high, copies in zip(
        row, first, end, frame["copy_number"].clip(MISSING, MAX_COPIES // 2), strict=True
    ):
        state[cell, low:high] = copies
    return Binned(table.path, [("", name) for name in barcodes.values()], bins, {"state": state}, notes=notes)
