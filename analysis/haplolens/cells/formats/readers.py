"""The readers of a single-cell run's inputs. To add a format, write a `Reader` and list it in `READERS`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from haplolens.cells.formats import shapes
from haplolens.cells.formats.anndata_files import is_anndata, read_anndata
from haplolens.cells.formats.bin_tables import Binned, read_bin_table
from haplolens.cells.formats.joining import join
from haplolens.core.annotation import Region
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
from haplolens.core.files import sheets
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import Track, read_regions, read_track
from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import read_snvs

_EXPECTED = (
    "Give CHISEL's rdr.tsv and baf.tsv, combo.tsv or calls.tsv, an HMMcopy reads table, SIGNALS' tables, "
    "an AnnData file, or BAMs; docs/inputs.md lists the columns."
)


@dataclass(frozen=True)
class Source:
    """A file that the user gave."""

    path: Path

    @cached_property
    def table(self) -> Table:
        return Table.open(self.path)


@dataclass
class Parts:
    """What files hold, before it is joined."""

    depth: list[Binned] = field(default_factory=list)
    alleles: list[Table] = field(default_factory=list)  # streamed once the bins and cells are known
    tracks: list[Track] = field(default_factory=list)
    clones: list[dict[str, str]] = field(default_factory=list)
    snvs: list[pd.DataFrame] = field(default_factory=list)
    masks: list[tuple[Path, tuple[Region, ...]]] = field(default_factory=list)
    ploidies: list[tuple[Path, dict[str, float]]] = field(default_factory=list)
    cell_sheets: list[tuple[Path, pd.DataFrame]] = field(default_factory=list)


@dataclass(frozen=True)
class Reader:
    holds: str  # as the user is told
    recognises: Callable[[Source], bool]
    read: Callable[[Source, Work], Parts]
    is_counts: bool = False  # it is part of one experiment's counts, and cannot be added to reads or to a stored run
    has_depth: bool = False


def _table(holds: str, fits: Callable[[Table], bool], read: Callable[[Table], Parts], counts: bool = False) -> Reader:
    return Reader(holds, lambda source: fits(source.table), lambda source, _: read(source.table), counts)


SNP_TABLE = _table("allele counts per SNP and cell", shapes.is_snps, lambda table: Parts(alleles=[table]), counts=True)
SNVS = _table("somatic SNVs with their cells", shapes.is_snvs, lambda table: Parts(snvs=[read_snvs(table.path)]))
MASK = _table("regions to mask", shapes.is_regions, lambda table: Parts(masks=[(table.path, read_regions(table))]))
PLOIDIES = _table(
    "measured ploidies", shapes.is_ploidies, lambda table: Parts(ploidies=[(table.path, sheets.read_ploidies(table))])
)
CELL_SHEET = _table(
    "samples or annotations of cells",
    shapes.is_cell_sheet,
    lambda table: Parts(cell_sheets=[(table.path, sheets.read_cell_sheet(table))]),
)
# The first that recognises a file reads it.
READERS = (
    Reader("AnnData", lambda file: is_anndata(file.path), lambda file, _: Parts([read_anndata(file.path)]), True, True),
    _table("allele counts per haplotype block and cell", shapes.is_blocks, lambda table: Parts(alleles=[table]), True),
    SNP_TABLE,
    SNVS,
    Reader(
        "counts per bin and cell",
        lambda source: shapes.is_bins(source.table),
        lambda source, work: Parts([read_bin_table(source.table, work)]),
        is_counts=True,
        has_depth=True,
    ),
    _table("GC or mappability track", shapes.is_track, lambda table: Parts(tracks=[read_track(table)])),
    MASK,
    _table("clones of cells", shapes.is_clones, lambda table: Parts(clones=[sheets.read_clones(table)]), counts=True),
    _table("reads per cell (not needed)", shapes.is_totals, lambda _: Parts()),
    PLOIDIES,
    CELL_SHEET,
)
Input = tuple[Source, Reader]


def recognise(paths: Iterable[Path]) -> list[Input]:
    """Each file with its reader: those with depth first, then in the order of `READERS`, then by path."""
    inputs = []
    for source in map(Source, sorted(set(paths))):
        reader = next((reader for reader in READERS if reader.recognises(source)), None)
        if reader is None:
            table = source.table
            have = f"{table.width} columns and no header"
            have = f"the columns {listing(table.names, 8)}" if table.has_header else have
            problem = f"this is not a table that haplolens knows: it has {have}"
            raise InputError(problem, file=table.path, line=table.top_line, remedy=_EXPECTED)
        inputs.append((source, reader))
    return sorted(inputs, key=lambda pair: (not pair[1].has_depth, READERS.index(pair[1])))


def read_parts(inputs: Iterable[Input], work: Work) -> Parts:
    parts = Parts()
    for source, reader in inputs:
        for name, more in vars(reader.read(source, work)).items():
            vars(parts)[name] += more
    return parts


def describe(inputs: Iterable[Input]) -> tuple[str, ...]:
    return tuple(f"{source.path.name}: {reader.holds}" for source, reader in inputs)


def read_counts(inputs: Sequence[Input], tracks: Sequence[Track], block_size: int, work: Work) -> Counts:
    """Read and join the files that are counts."""
    if not any(reader.has_depth for _, reader in inputs):
        problem = f"this holds {inputs[0][1].holds}, and no file holds depth" if inputs else "No input was given"
        remedy = "Add a table of reads per bin and cell, such as CHISEL's rdr.tsv, or a BAM."
        raise InputError(problem, file=inputs[0][0].path if inputs else None, line=1, remedy=remedy)
    parts = read_parts((pair for pair in inputs if pair[1].is_counts), work)
    clones = {cell: clone for named in parts.clones for cell, clone in named.items()}
    return replace(join(parts.depth, parts.alleles, tracks, clones, block_size, work), sources=describe(inputs))
