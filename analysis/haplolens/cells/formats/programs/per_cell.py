"""A file for each cell: HMMcopy's and Varbin's tables, and wig. The file's name is the cell's."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from haplolens.cells.formats.bin_tables import Binned, check_size
from haplolens.cells.formats.programs.matrices import RATIOS_BELOW, as_binned
from haplolens.core.errors import InputError
from haplolens.core.files import columns
from haplolens.core.files.fields import Column, looks_numeric
from haplolens.core.files.intervals import bins_from_starts, check_disjoint, ordered_bins
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import Track, as_shares
from haplolens.core.files.wig import read_wig

_START = replace(columns.START, aliases=(*columns.START.aliases, "chrompos", "pos"))
_READS = Column("reads", "number", (*columns.DEPTH.aliases, "bincount"), blanks=True, position=3)
_SUFFIXES = re.compile(r"(\.(gz|bz2|xz|tsv|csv|txt|xlsx|wig|bed|bedgraph|vb|varbin|reads|counts))+$", re.IGNORECASE)
HIGHEST_GC = 0.75  # of all but a few bins; mappability is higher in most


def _is_varbin(table: Table) -> bool:
    """Its third column is the place in the whole genome, which on the first chromosome equals the second."""
    return not table.has_header and table.width > 3 and all(row[1:2] == row[2:3] for row in table.sample[:5])


def is_one_cell(table: Table) -> bool:
    if table.has_header:
        return table.has(columns.CHROMOSOME, _START, _READS) and not table.has(columns.CELL)
    first = table.top
    is_bedgraph = (
        table.width == 4
        and all(map(looks_numeric, first[1:4]))
        and all(row[3].isdecimal() for row in table.sample if row[3:])
    )
    return _is_varbin(table) or is_bedgraph


def read_one_cell(table: Table) -> Binned:
    ends = [] if _is_varbin(table) or not table.has(columns.END) else [columns.END]
    others = [columns.CHROMOSOME, _START, *ends, columns.GC, columns.MAPPABILITY]
    frame = table.read([*others, _READS])
    fractional = frame["reads"] % 1 > 0
    if fractional.any() and (fractional.mean() < 0.9 or frame["reads"].median() < RATIOS_BELOW):
        with suppress(InputError):  # among whole numbers, 1,234 has a thousands mark
            frame = table.read([*others, replace(_READS, kind="integer")])
    if ends:
        bins, order, notes = ordered_bins(frame["chr"], frame["start"].to_numpy(), frame["end"].to_numpy(), table.path)
    else:
        bins, order, notes = bins_from_starts(frame["chr"], frame["start"].to_numpy(), table.path)
    check_disjoint(bins, table.path, frame.index.to_numpy()[order])
    piece = as_binned(table.path, [""], bins, frame["reads"].to_numpy()[None], order, "reads")
    piece.tracks = {name: frame[name].to_numpy()[order] for name in ("gc", "map") if name in frame}
    piece.notes, piece.open_ended = piece.notes + notes, not ends
    return piece


def wig_holds(path: Path, values: np.ndarray) -> str:
    """`reads`, `gc` or `map`."""
    known = values[values > 0]
    if not len(known) or (known.max() > 1 and not (known % 1).any()):
        return "reads"
    if known.max() > 100:
        return "reads"
    named = [kind for kind in ("gc", "map") if re.search(rf"(?<![a-z]){kind}", path.name.lower())]
    return named[0] if len(named) == 1 else "gc" if np.quantile(as_shares(known), 0.9) < HIGHEST_GC else "map"


def read_wig_file(path: Path) -> Binned | Track:
    bins, values = read_wig(path)
    if (holds := wig_holds(path, values)) == "reads":
        return as_binned(path, [""], bins, values[None], np.arange(len(bins)), "reads")
    note = f"{path.name} was taken for {'GC content' if holds == 'gc' else 'mappability'}."
    return Track(path, bins, {holds: as_shares(values)}, [note])


def gathered(pieces: Sequence[Binned]) -> list[Binned]:
    """The pieces, with those of one cell each as one piece. Cells without a name get their file's, or its folder's."""
    single = [piece for piece in pieces if len(piece.cells) == 1 and set(piece.layers) == {"reads"}]
    if not single:
        return list(pieces)
    stems = [piece.cells[0][1] or _SUFFIXES.sub("", piece.path.name) for piece in single]
    folders = [piece.path.absolute().parent.name for piece in single]
    both = [f"{folder}_{stem}" for folder, stem in zip(folders, stems, strict=True)]
    names = next((candidates for candidates in (stems, folders, both) if len(set(candidates)) == len(candidates)), None)
    first = single[0]
    if names is None:
        raise InputError(
            "two files are of one cell, to judge by their names", file=first.path, remedy="Give one of each."
        )
    for piece in single:
        places = ((each.bins.keys, each.bins.start.tobytes(), each.bins.end.tobytes()) for each in (piece, first))
        if len(set(places)) > 1:
            problem = f"its {len(piece.bins):,} bins are not the {len(first.bins):,} of {first.path.name}"
            raise InputError(
                problem, file=piece.path, remedy="Count every cell in the same bins, and check that it is whole."
            )
    check_size(len(single), len(first.bins), single[-1].path)
    cells = [(piece.cells[0][0], name) for piece, name in zip(single, names, strict=True)]
    reads = np.concatenate([piece.layers["reads"] for piece in single])
    alone = set(map(id, single))
    return [
        replace(first, cells=cells, layers={"reads": reads}),
        *(piece for piece in pieces if id(piece) not in alone),
    ]
