"""Several tables of RNA alleles as one: their cells kept apart, and their haplotypes named alike."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import pandas as pd

from haplolens.cells.formats.joining import labels_of_paths
from haplolens.core.genome import chromosome_key

OWN_PHASE = "own:"  # starts the label of a block whose phase is not that of the other tables, nor the DNA's


def with_cells_apart(paths: Sequence[Path], tables: Sequence[pd.DataFrame]) -> tuple[list[pd.DataFrame], list[str]]:
    """Cells are named `library:barcode` where two libraries share a barcode. And notes.

    A `sample` column names the library. Otherwise each table is one, unless the tables hold different chromosomes.
    """
    chromosomes = [set(map(chromosome_key, table["chromosome"].unique())) for table in tables]
    are_libraries = any(one & other for one, other in combinations(chromosomes, 2))
    labels = labels_of_paths(paths) if are_libraries else [""] * len(tables)
    named = [table.assign(sample=table.get("sample", label)) for table, label in zip(tables, labels, strict=True)]
    cells = pd.concat(table[["sample", "cell"]].drop_duplicates() for table in named).drop_duplicates()
    if cells["cell"].is_unique:
        return named, []
    named = [table.assign(cell=table["sample"] + ":" + table["cell"]) for table in named]
    return named, [f"Barcodes repeat between samples, so cells are named like {':'.join(cells.iloc[0])}."]


def in_one_phase(paths: Sequence[Path], tables: Sequence[pd.DataFrame]) -> tuple[list[pd.DataFrame], list[str]]:
    """Turn the blocks in which a table's genotypes are the reverse of the earlier tables'. And notes.

    Only tables with the column `alt_is_a` say which allele is which.
    """
    aligned, notes, known = [], [], pd.DataFrame()
    for number, (path, table) in enumerate(zip(paths, tables, strict=True)):
        if "alt_is_a" in table and not known.empty:
            shared = _snps(table).merge(known, on=["key", "position"], suffixes=("", "_before"))
            reversed_share = (shared["alt_is_a"] != shared["alt_is_a_before"]).groupby([shared["key"], shared["block"]])
            reversed_share = reversed_share.mean()
            if (reversed_share > 0).any():
                table = _turned(table, reversed_share, f"{OWN_PHASE}{number}:")
                notes.append(
                    f"{path.name} was phased apart from the tables before it. {(reversed_share > 0.5).sum():,} of the "
                    f"{len(reversed_share):,} blocks that they share were flipped to agree."
                )
        if "alt_is_a" in table:
            known = pd.concat([known, _snps(table).drop(columns="block")]).drop_duplicates(["key", "position"])
        aligned.append(table)
    return aligned, notes


def _snps(table: pd.DataFrame) -> pd.DataFrame:
    snps = table[["chromosome", "position", "block", "alt_is_a"]].drop_duplicates(["chromosome", "position"])
    return snps.assign(key=snps["chromosome"].map(chromosome_key)).drop(columns="chromosome")


def _turned(table: pd.DataFrame, reversed_share: pd.Series, prefix: str) -> pd.DataFrame:
    """A block that shares no SNP with the other tables gets a label of its own, as its phase is unknown."""
    keys = table["chromosome"].map({name: chromosome_key(name) for name in table["chromosome"].unique()})
    share = reversed_share.reindex(pd.MultiIndex.from_arrays([keys, table["block"]])).set_axis(table.index)
    turn, block = share > 0.5, table["block"].astype(str)
    return table.assign(
        a=table["a"].mask(turn, table["b"]),
        b=table["b"].mask(turn, table["a"]),
        alt_is_a=table["alt_is_a"] ^ turn,
        block=block.mask(share.isna(), prefix + block),
    )
