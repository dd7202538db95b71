"""The readers of a single-cell run's inputs. docs/development.md says how to add one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from haplolens.cells.formats import shapes
from haplolens.cells.formats.anndata_files import read_anndata
from haplolens.cells.formats.bin_tables import Binned, read_bin_table
from haplolens.cells.formats.by_products import refuse_by_product
from haplolens.cells.formats.joining import join
from haplolens.cells.formats.programs import cell_ranger, ginkgo, matrices, per_cell, snp_matrices
from haplolens.core.annotation import Region
from haplolens.core.counts import Counts
from haplolens.core.errors import ByProduct, InputError, listing
from haplolens.core.files import columns, sheets
from haplolens.core.files.hdf5 import kind_of_hdf5
from haplolens.core.files.recognition import command_for
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import Track, check_mask, read_regions, read_track
from haplolens.core.files.wig import is_wig, read_wig
from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import read_snvs
from haplolens.reads.formats.inputs import binary_kind
from haplolens.reads.settings import CountSettings
from haplolens.reads.xenograft import without_host

_EXPECTED = "The table at the top of docs/inputs.md lists the files that are read."
ANNDATA, LONG_TABLE = "AnnData", "counts per bin and cell"
_UNREAD_HDF5 = {
    "tapestri": ("Tapestri's h5", "`haplolens amplicon` takes it."),
    "loom": ("a loom file", "If it is Tapestri's, give that run's h5 to `haplolens amplicon`."),
    "expression": ("a matrix of gene expression", "Copy numbers need DNA: give cnv_data.h5, or the BAM."),
    "other": ("HDF5 of a kind that is not known", "AnnData's .h5ad and Cell Ranger DNA's cnv_data.h5 are read."),
}


@dataclass(frozen=True)
class Source:
    """A file that the user gave."""

    path: Path
    matrix_holds: str = "auto"

    @cached_property
    def hdf5(self) -> str:
        return kind_of_hdf5(self.path)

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
    ploidies: list[tuple[Path, dict[str, float], list[str]]] = field(default_factory=list)  # with notes
    cell_sheets: list[tuple[Path, pd.DataFrame]] = field(default_factory=list)
    # These mean something only together.
    unplaced: list[matrices.Unplaced] = field(default_factory=list)
    listed_bins: list[ginkgo.Listed] = field(default_factory=list)
    node_calls: list[Table] = field(default_factory=list)
    snp_matrices: list[Path] = field(default_factory=list)
    barcode_lists: list[Path] = field(default_factory=list)
    vcfs: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Reader:
    holds: str  # as the user is told
    recognises: Callable[[Source], bool]
    read: Callable[[Source, Work], Parts]
    is_counts: bool = False  # it is part of one experiment's counts, and cannot be added to reads or to a stored run
    has_depth: bool = False  # it can start an analysis, which needs at least one such file
    is_track: bool = False


def _table(holds: str, fits: Callable[[Table], bool], read: Callable[[Table], Parts], counts: bool = False) -> Reader:
    return Reader(holds, lambda source: fits(source.table), lambda source, _: read(source.table), counts)


SNP_TABLE = _table("allele counts per SNP and cell", shapes.is_snps, lambda table: Parts(alleles=[table]), counts=True)
SNVS = _table("somatic SNVs with their cells", shapes.is_snvs, lambda table: Parts(snvs=[read_snvs(table.path)]))
MASK = _table("regions to mask", shapes.is_regions, lambda table: Parts(masks=[(table.path, read_regions(table))]))
PLOIDIES = _table(
    "measured ploidies", shapes.is_ploidies, lambda table: Parts(ploidies=[(table.path, *sheets.read_ploidies(table))])
)
CELL_SHEET = _table(
    "samples or annotations of cells",
    shapes.is_cell_sheet,
    lambda table: Parts(cell_sheets=[(table.path, sheets.read_cell_sheet(table))]),
)


def depth_reader(holds: str, recognises: Callable[[Source], bool], read: Callable[[Source, Work], Binned]) -> Reader:
    """A reader of reads by bin and cell."""
    return Reader(
        holds=holds,
        recognises=recognises,
        read=lambda source, work: Parts([read(source, work)]),
        is_counts=True,
        has_depth=True,
    )


def _wig(source: Source, work: Work) -> Parts:
    found = per_cell.read_wig_file(source.path)
    return Parts([found]) if isinstance(found, Binned) else Parts(tracks=[found])


def _is_read_wig(source: Source) -> bool:
    return is_wig(source.path) and per_cell.wig_holds(source.path, read_wig(source.path)[1]) == "reads"


def _is_for_another_command(source: Source) -> bool:
    """Never true: such a table would pass for a matrix of a few cells, so it is refused before that is tried."""
    if (found := command_for(source.table)) is not None:
        raise InputError(f"this seems to be {found[0]}", file=source.path, remedy=f"`haplolens {found[1]}` takes it.")
    refuse_by_product(source.table)
    if absent := shapes.lacking_for_bins(source.table):
        problem = f"there is no column {listing(absent)}; its columns are {listing(source.table.names, 12)}"
        remedy = "A table with a row per bin and cell needs chr, start, end, cell and reads."
        raise InputError(problem, file=source.path, line=source.table.top_line, remedy=remedy)
    return False


BARCODES = _table("barcodes", shapes.is_list, lambda table: Parts(barcode_lists=[table.path]), True)
SNP_MATRIX = Reader(
    "reads by SNP and cell",
    lambda file: snp_matrices.is_matrix_market(file.path),
    lambda file, _: Parts(snp_matrices=[file.path]),
    is_counts=True,
)
VCF = Reader("SNPs", lambda file: binary_kind(file.path) == "variants", lambda file, _: Parts(vcfs=[file.path]), True)
MATRIX = depth_reader(
    "a matrix of bins and cells",
    lambda source: matrices.layout_of(source.table) is not None,
    lambda source, work: matrices.read_matrix(source.table, work, source.matrix_holds),
)
UNPLACED = Reader(
    "a matrix of bins and cells, without coordinates",
    lambda source: matrices.is_unplaced(source.table),
    lambda source, work: Parts(unplaced=[matrices.read_unplaced(source.table, work)]),
    is_counts=True,
    has_depth=True,
)
# The first that recognises a file reads it, so a specific format must stand before a general one such as MATRIX.
READERS = (
    depth_reader(
        ANNDATA,
        lambda file: file.hdf5 == "anndata",
        lambda file, _: matrices.with_copies_recognised(read_anndata(file.path), file.matrix_holds),
    ),
    depth_reader(
        "Cell Ranger DNA's counts",
        lambda file: file.hdf5 == "cell_ranger",
        lambda file, work: cell_ranger.read_cnv_data(file.path, work),
    ),
    VCF,
    SNP_MATRIX,
    Reader(holds="one cell's reads", recognises=_is_read_wig, read=_wig, is_counts=True, has_depth=True),
    Reader("GC or mappability track", lambda source: is_wig(source.path), _wig, is_track=True),
    _table("allele counts per haplotype block and cell", shapes.is_blocks, lambda table: Parts(alleles=[table]), True),
    _table("the phase that an earlier run found (not needed)", shapes.is_phase, lambda _: Parts()),
    SNP_TABLE,
    SNVS,
    depth_reader(
        LONG_TABLE,
        lambda file: shapes.is_bins(file.table),
        lambda file, work: matrices.with_copies_recognised(read_bin_table(file.table, work), file.matrix_holds),
    ),
    Reader("", _is_for_another_command, lambda source, work: Parts()),  # reads nothing: it only refuses
    Reader(
        holds="Cell Ranger DNA's calls",
        recognises=lambda file: cell_ranger.is_node_calls(file.table),
        read=lambda file, _: Parts(node_calls=[file.table]),
        is_counts=True,
        has_depth=True,
    ),
    depth_reader(
        "one cell's reads",
        lambda file: per_cell.is_one_cell(file.table),
        lambda file, _: per_cell.read_one_cell(file.table),
    ),
    Reader(
        "GC or mappability track",
        lambda file: shapes.is_track(file.table),
        lambda file, _: Parts(tracks=[read_track(file.table)]),
        is_track=True,
    ),
    MASK,
    MATRIX,
    _table("clones of cells", shapes.is_clones, lambda table: Parts(clones=[sheets.read_clones(table)]), counts=True),
    _table("reads per cell (not needed)", shapes.is_totals, lambda _: Parts()),
    PLOIDIES,
    CELL_SHEET,
    _table("bins", ginkgo.is_bin_file, lambda table: Parts(listed_bins=[ginkgo.read_bin_file(table)]), True),
    _table("GC of each bin", ginkgo.is_bare_gc, lambda table: Parts(unplaced=[ginkgo.read_bare_gc(table)]), True),
    UNPLACED,
    BARCODES,
)
Input = tuple[Source, Reader]


def files_in(folder: Path) -> list[Path]:
    """Those of a folder and of the folders in it, but for hidden ones and indices."""
    found = (path for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.is_file())
    shown = (path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts))
    return sorted(path for path in shown if binary_kind(path) != "index")


def _reader_of(source: Source) -> Reader:
    if source.hdf5 in _UNREAD_HDF5:
        what, remedy = _UNREAD_HDF5[source.hdf5]
        raise InputError(f"this seems to be {what}", file=source.path, remedy=remedy)
    reader = next((reader for reader in READERS if reader.recognises(source)), None)
    if reader is None:
        table = source.table
        have = f"the columns {listing(table.names, 8)}" if table.has_header else f"{table.width} columns and no header"
        problem = f"this is not a table that haplolens knows: it has {have}"
        placed = table.has_header and table.has(columns.CHROMOSOME, columns.START)
        remedy = "If it is a matrix, some columns must name the bins, and the others hold counts. " if placed else ""
        raise InputError(problem, file=table.path, line=table.top_line, remedy=remedy + _EXPECTED)
    if reader is MASK:
        check_mask(source.table)
    return reader


def _is_named_like(file: Path, counted: Sequence[str]) -> bool:
    """Whether its name ends as those of several files of counts do, such as in `.varbin.txt`."""
    alike = [name for name in counted if Path(name).suffix == file.suffix]
    if len(alike) < 2:
        return False
    endings = [alike[0][at:] for at, letter in enumerate(alike[0]) if letter == "."]
    return file.name.endswith(next((end for end in endings if all(name.endswith(end) for name in alike)), ""))


def recognise(paths: Iterable[Path], matrix_holds: str = "auto") -> tuple[list[Input], list[str]]:
    """Each file with its reader: those with depth first, then in the order of `READERS`, then by path. And notes.

    A folder stands for its files. One that is not read is passed over, unless it is named like those that are.
    """
    inputs, passed, given = {}, dict[Path, InputError](), set(paths)
    for path in sorted(given):
        files = files_in(path) if path.is_dir() else [path]
        for source in (Source(file, matrix_holds) for file in files):
            try:
                inputs[source.path] = source, _reader_of(source)
            except InputError as error:
                if source.path == path:
                    raise
                passed[source.path] = error
        counted = [file.name for file in files if file in inputs and inputs[file][1].has_depth]
        for file in files:
            if file in passed and not isinstance(passed[file], ByProduct) and _is_named_like(file, counted):
                raise passed[file]
        if not inputs.keys() & set(files):
            raise InputError("this folder holds no file that haplolens reads", file=path, remedy=_EXPECTED)
    # A folder's notes and logs look like lists of barcodes. Those, and its VCFs, are of use only beside SNP matrices.
    has_matrices = any(reader is SNP_MATRIX for _, reader in inputs.values())
    for file, (_, reader) in list(inputs.items()):
        if reader in (BARCODES, VCF) and file not in given and not has_matrices:
            passed[file] = InputError("")
            del inputs[file]
    notes = [f"{len(passed):,} files were not read: {listing((path.name for path in passed), 8)}."] if passed else []
    return sorted(inputs.values(), key=lambda pair: (not pair[1].has_depth, READERS.index(pair[1]))), notes


def read_parts(inputs: Iterable[Input], work: Work) -> Parts:
    parts = Parts()
    for source, reader in inputs:
        for name, more in vars(reader.read(source, work)).items():
            vars(parts)[name] += more
    return parts


def describe(inputs: Sequence[Input]) -> tuple[str, ...]:
    kinds = dict.fromkeys(reader.holds for _, reader in inputs)
    names = {holds: [source.path.name for source, reader in inputs if reader.holds == holds] for holds in kinds}
    return tuple(
        f"{name}: {holds}" for holds, files in names.items() for name in (files if len(files) < 9 else [listing(files)])
    )


def read_counts(inputs: Sequence[Input], small: Parts, settings: CountSettings, work: Work) -> Counts:
    """Read and join the files that are counts. The `small` parts, such as tracks, have been read."""
    if not any(reader.has_depth for _, reader in inputs):
        problem = f"this holds {inputs[0][1].holds}, and no file holds depth" if inputs else "No input was given"
        remedy = "Add a table of reads per bin and cell, such as CHISEL's rdr.tsv, or a BAM."
        raise InputError(problem, file=inputs[0][0].path if inputs else None, line=1, remedy=remedy)
    parts = read_parts((pair for pair in inputs if pair[1].is_counts), work)
    listed = [
        *parts.listed_bins,
        *((piece.path, piece.bins, piece.order) for piece in parts.depth if piece.order is not None),
    ]
    placed, tracks = ginkgo.placed(parts.unplaced, listed, settings.matrix_holds)
    depth = per_cell.gathered([*placed, *parts.depth])
    metrics = [sheet for _, sheet in small.cell_sheets]
    depth += [cell_ranger.read_node_calls(table, metrics, depth) for table in parts.node_calls]
    libraries = snp_matrices.read_snp_counts(parts.snp_matrices, parts.barcode_lists, parts.vcfs)
    clones = {cell: clone for named in parts.clones for cell, clone in named.items()}
    counts = join(depth, [*parts.alleles, *libraries], [*small.tracks, *tracks], clones, settings, work)
    return without_host(replace(counts, sources=describe(inputs)))
