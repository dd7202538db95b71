"""Somatic SNVs in cells, and the table that gives each cell its clone."""

from pathlib import Path

import pandas as pd

from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError
from haplolens.core.files.tables import Column, Table

FURTHER = "further:"  # stands before the names of a table's other columns, which are kept as text
_CELL_NAMES = ("cell_id", "barcode")
_SITE = (
    Column("chromosome", aliases=("chr", "chrom")),
    Column("position", "integer", aliases=("pos", "start", "coord"), low=0),
    Column("ref", required=False, blanks=True),
    Column("alt", required=False, blanks=True),
)
_CARRIERS = Column("cells", aliases=("harboring_cells", "harbouring_cells", "carriers"), blanks=True)
_CELL = Column("cell", aliases=_CELL_NAMES)
_ALT = Column("alt_reads", "integer", aliases=("alt_counts", "alt_count", "var", "ad"), low=0, required=False)
_REF = Column("ref_reads", "integer", aliases=("ref_counts", "ref_count"), low=0, required=False)
_DEPTH = Column("total_reads", "integer", aliases=("total_counts", "tot", "dp", "depth"), low=0, required=False)
_CLONE = Column("clone", aliases=("clone_id",), blanks=True)
_NO_CLONE = ("", "None", "NA")


def read_snvs(path: Path) -> pd.DataFrame:
    """A row per SNV and cell, with the columns of `Counts.snvs`; `position` counts from 1.

    The file lists each SNV's carriers, or has a row per SNV and cell, with or without reads. Where it gives no
    reads, a carrier has one variant read and `ref_reads` is MISSING.
    """
    table = Table.open(path)
    is_list = table.has(_CARRIERS) and not table.has(_CELL)
    wanted = (*_SITE, _CARRIERS) if is_list else (*_SITE, _CELL, _ALT, _REF, _DEPTH)
    taken = {table.position(column) for column in wanted}
    others = {name: at for at, name in enumerate(table.names[: table.width]) if name and at not in taken}
    further = [Column(FURTHER + name, blanks=True, position=at, fixed=True) for name, at in others.items()]
    rows = table.read((*wanted, *further))
    if is_list:
        rows = rows.assign(cell=rows.pop("cells").str.split(r"\s*,\s*", regex=True)).explode("cell")
    if "alt_reads" in rows and "ref_reads" not in rows and "total_reads" in rows:
        rows["ref_reads"] = rows["total_reads"] - rows["alt_reads"]
        if (rows["ref_reads"] < 0).any():
            line = int((rows["ref_reads"] < 0).idxmax())
            raise InputError("there are more variant reads than reads", file=path, line=line, remedy="Correct the row.")
    if "ref_reads" in rows and "alt_reads" not in rows:
        raise InputError("there are reference reads and no variant reads", file=path, remedy="Add a column alt_counts.")
    defaults = {"ref": "", "alt": "", "ref_reads": MISSING, "alt_reads": 1}
    rows = rows.assign(**{k: v for k, v in defaults.items() if k not in rows})
    usual = ["chromosome", "position", "ref", "alt", "cell", "ref_reads", "alt_reads"]
    return rows[[*usual, *(column.name for column in further)]].reset_index(drop=True)


def read_clone_of_cell(path: Path) -> pd.Series:
    """The clone of each assigned cell, indexed by cell, from CHISEL's `mapping.tsv` or any table of the two."""
    rows = Table.open(path).read((_CELL, _CLONE)).drop_duplicates()
    again = rows["cell"].duplicated()
    if again.any():
        line = int(again.idxmax())
        raise InputError(f"{rows['cell'][line]} is in two clones", file=path, line=line, remedy="Keep one of its rows.")
    return rows[~rows["clone"].isin(_NO_CLONE)].set_index("cell")["clone"]
