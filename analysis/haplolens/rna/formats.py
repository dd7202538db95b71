"""RNA allele counts from SIGNALS' and Numbat's tables, from SNP matrices, or from a barcoded BAM."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.formats.programs import snp_matrices
from haplolens.cells.formats.readers import files_in
from haplolens.core.counts import RnaCounts
from haplolens.core.errors import InputError, listing
from haplolens.core.files import columns
from haplolens.core.files.fields import Column
from haplolens.core.files.tables import Table
from haplolens.core.work import Work
from haplolens.reads.counting import count_reads, find_read_inputs
from haplolens.reads.formats.inputs import ReadInputs, binary_kind
from haplolens.reads.settings import CountSettings
from haplolens.reads.sites import SHORTEST_BLOCK
from haplolens.rna.libraries import in_one_phase, with_cells_apart

WINDOW = 50_000  # within which a VCF's phase is trusted, where a table names no blocks
_PLACE = (columns.CELL, columns.CHROMOSOME, Column("pos", "integer", ("position", "start"), low=0), columns.SAMPLE)
_SIGNALS = (*_PLACE, Column("hap_label"), *(Column(f"allele{n}", "integer", low=0) for n in (0, 1)))
_NUMBAT = (*_PLACE, Column("AD", "integer", low=0), Column("DP", "integer", low=0), Column("GT", blanks=True))
_EXPECTED = (
    "Give SIGNALS' table (cell_id, chr, position, hap_label, allele0, allele1), Numbat's (cell, CHROM, POS, AD, DP, "
    "GT), or SNP matrices or a barcoded BAM with a phased VCF."
)


def read_rna(paths: Sequence[Path], settings: CountSettings, scratch: Path, work: Work) -> RnaCounts:
    reads, rest = find_read_inputs(paths)
    if reads is not None:
        if rest:
            raise InputError("this cannot be added to reads", file=rest[0], remedy="Give reads or tables.")
        frames, notes = _from_reads(reads, settings, scratch, work)
    else:
        frames, notes = _from_files(
            [file for path in paths for file in (files_in(path) if path.is_dir() else [path])], settings
        )
    rows = pd.concat(frames, ignore_index=True).query("a + b > 0")
    if rows.empty:
        raise InputError("no read covers a phased, heterozygous SNP", file=paths[0], remedy=_EXPECTED)
    place = rows[["chromosome", "position", "block"]].astype({"chromosome": str, "block": str})
    site = place.groupby(list(place), sort=False).ngroup()
    cell, cells = pd.factorize(rows["cell"].astype(str), sort=True)
    entries = (column.to_numpy(np.int32) for column in (site, rows["a"], rows["b"]))
    sites = place[~site.duplicated()].reset_index(drop=True)
    return RnaCounts(tuple(cells), sites, cell.astype(np.int32), *entries, notes=tuple(notes))  # type: ignore[misc]


def _entries(cell: object, chromosome: object, position: object, block: object, a: object, b: object) -> pd.DataFrame:
    return pd.DataFrame({"cell": cell, "chromosome": chromosome, "position": position, "block": block, "a": a, "b": b})


def _from_files(files: Sequence[Path], settings: CountSettings) -> tuple[list[pd.DataFrame], list[str]]:
    vcfs = [path for path in files if binary_kind(path) == "variants"]
    matrices = [path for path in files if path not in vcfs and snp_matrices.is_matrix_market(path)]
    tables = [Table.open(path) for path in files if path not in (*vcfs, *matrices)]
    lists = [table.path for table in tables if table.width == 1]
    found = _from_tables([table for table in tables if table.width > 1])
    libraries = snp_matrices.read_snp_counts(matrices, lists, vcfs)
    for library in libraries:
        sites, notes = snp_matrices.phased_sites(library, settings.vcf_sample or "")
        is_phased = np.isin(library.reads.row, sites.index)
        covered = sites.loc[library.reads.row[is_phased]].reset_index(drop=True)
        reads = library.reads.data[is_phased]
        a, b = (np.where(covered["alt_is_a"] == first, reads.imag, reads.real) for first in (True, False))
        prefix = f"{library.path.parent.name}:" * (len(libraries) > 1)
        cells = np.array([prefix + name for name in library.cells], object)[library.reads.col[is_phased]]
        block = covered["group"].astype(str) + ":" + (covered["position"] // WINDOW).astype(str)
        found.append((_entries(cells, covered["chr"], covered["position"], block, a, b), notes))
    return [frame for frame, _ in found], [note for _, notes in found for note in notes]


def _from_tables(tables: Sequence[Table]) -> list[tuple[pd.DataFrame, list[str]]]:
    if not tables:
        return []
    paths = [table.path for table in tables]
    read = [_from_table(table) for table in tables]
    frames, on_cells = with_cells_apart(paths, [frame for frame, _ in read])
    frames, on_phase = in_one_phase(paths, frames)
    notes = [note for _, notes in read for note in notes]
    return [(pd.concat(frames), [*notes, *on_cells, *on_phase])]


def _from_table(table: Table) -> tuple[pd.DataFrame, list[str]]:
    shape = next((layout for layout in (_SIGNALS, _NUMBAT) if table.has_header and table.has(*layout)), None)
    if shape is None:
        have = f"the columns {listing(table.names, 8)}" if table.has_header else "no header"
        raise InputError(
            f"these are not RNA allele counts: it has {have}", file=table.path, line=table.top_line, remedy=_EXPECTED
        )
    rows = table.read(shape)
    place = rows["cell"], rows["chr"], (rows["pos"] - 1).clip(0)
    samples = {"sample": rows["sample"]} if "sample" in rows else {}
    if shape is _SIGNALS:
        return _entries(*place, rows["hap_label"], rows["allele0"], rows["allele1"]).assign(**samples), []
    if (wrong := rows["AD"] > rows["DP"]).any():
        raise InputError("AD is above DP", file=table.path, line=int(wrong.idxmax()), remedy="Correct the row.")
    a = rows["AD"].where(rows["GT"] == "1|0", rows["DP"] - rows["AD"])
    phased = rows["GT"].isin(["0|1", "1|0"])
    note = f"{(~phased).sum():,} of the {len(rows):,} rows of {table.path.name} are not phased and heterozygous."
    entries = _entries(*place, place[2] // WINDOW, a, rows["DP"] - a).assign(alt_is_a=rows["GT"] == "1|0", **samples)
    return entries[phased], [] if phased.all() else [note]


def _from_reads(
    reads: ReadInputs, settings: CountSettings, scratch: Path, work: Work
) -> tuple[list[pd.DataFrame], list[str]]:
    """In blocks short enough to lie within those of any DNA run."""
    if not reads.variants:
        raise InputError(
            "there is no VCF of germline SNPs beside it", file=reads.files[0].path, remedy="Add the DNA's phased VCF."
        )
    counts = count_reads(reads, replace(settings, block_size=SHORTEST_BLOCK), work, scratch)
    if (alleles := counts.alleles) is None:
        return [_entries([], [], [], [], [], [])], []
    cells = np.array(counts.cells, object).repeat(np.diff(alleles.offsets))
    blocks = alleles.blocks.to_frame().iloc[alleles.block]
    return [_entries(cells, blocks["chromosome"], blocks["start"], alleles.block, alleles.a, alleles.b)], list(
        counts.notes
    )
