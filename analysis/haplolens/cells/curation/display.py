"""How a run is shown, as its users chose: lists of genes, regions of their own, and annotations' colours and order."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from haplolens.core.errors import InputError
from haplolens.core.files.tables import Column, Table
from haplolens.core.genome import Bins

MOST_REGIONS = 10_000
_BED = (
    Column("chromosome", aliases=("chr", "chrom"), position=0),
    Column("start", "integer", aliases=("chromStart",), low=0, position=1),
    Column("end", "integer", aliases=("chromEnd", "stop"), low=0, position=2),
    Column("name", aliases=("gene", "label"), position=3, required=False, blanks=True),
)


@dataclass(frozen=True)
class Display:
    gene_lists: list[list[str]] = field(default_factory=list)
    regions: list[tuple[str, int, int, str]] = field(default_factory=list)  # chromosome, start, end and name
    colours: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, then by value
    orders: dict[str, list[str]] = field(default_factory=dict)  # by column

    @classmethod
    def of(cls, stored: Any, path: Path) -> "Display":
        """From JSON, which may have been edited by hand."""
        try:
            given = cls(**stored)
            return cls(
                [list(map(str, genes)) for genes in given.gene_lists],
                [(str(on), int(start), int(end), str(name)) for on, start, end, name in given.regions],
                {
                    column: {value: colour_of(text) for value, text in chosen.items()}
                    for column, chosen in given.colours.items()
                },
                {column: list(map(str, values)) for column, values in given.orders.items()},
            )
        except (TypeError, ValueError, AttributeError, InputError):
            raise InputError(
                "these lists and colours are damaged", file=path, remedy="Correct the file, or delete it."
            ) from None


def colour_of(text: str) -> str:
    if not re.fullmatch(r"#?[0-9a-fA-F]{6}", text.strip()):
        raise InputError(f"{text!r} is not a colour", remedy="Write it as #rrggbb.")
    return "#" + text.strip().removeprefix("#").lower()


def read_regions(path: Path, bins: Bins) -> tuple[list[tuple[str, int, int, str]], int]:
    """A BED file's regions in genome order, and how many were left out because they lie beyond the `bins`."""
    rows = Table.open(path).read(_BED)
    if (backwards := rows["end"] < rows["start"]).any():
        line = int(backwards.idxmax())
        raise InputError("this region ends before it starts", file=path, line=line, remedy="Check the columns' order.")
    if len(rows) > MOST_REGIONS:
        raise InputError(f"it has {len(rows):,} regions", file=path, remedy=f"Keep up to {MOST_REGIONS:,}.")
    rows = rows.assign(on=bins.index_of(rows["chromosome"].tolist()), name=rows.get("name", ""))
    ends = {index: bins.end[end - 1] for index, end in enumerate(bins.edges[1:]) if end > bins.edges[index]}
    inside = rows[rows["start"] < rows["on"].map(ends)].sort_values(["on", "start"])
    if inside.empty:
        raise InputError("none of its regions lies in this run's genome", file=path, remedy="Check its chromosomes.")
    regions = [
        (bins.names[row.on], int(row.start), int(max(row.end, row.start + 1)), row.name) for row in inside.itertuples()
    ]
    return regions, len(rows) - len(inside)
