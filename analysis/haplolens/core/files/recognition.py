"""Which kind of run a table belongs to, if not to one of single-cell genomes."""

import re

from haplolens.core.files.fields import Column, looks_numeric
from haplolens.core.files.tables import Table

REF_AND_ALT = re.compile(r"(\d{1,9}):(\d{1,9})(:\d*)?")


def is_amplicon_variants(table: Table) -> bool:
    """Its last columns are cells, whereas a bin's name, which may look the same, stands first."""
    return any(REF_AND_ALT.fullmatch(value.strip()) for row in table.rows for value in row[2:][-50:])


def is_bulk_counts(table: Table) -> bool:
    """ReMixT's table or HATCHet's, whose depth, unlike the fifth column of a BEDPE or of a cell's row, has decimals."""
    if table.has_header:
        return table.has(Column("major_readcount")) or table.has(Column("rd"), Column("alpha"))
    return (
        8 < table.width < 14
        and not is_breakpoints(table)
        and any(
            looks_numeric(row[4]) and not row[4].strip().lstrip("-").isdigit() and not looks_numeric(row[3])
            for row in table.sample
            if len(row) > 4
        )
    )


def is_segments(table: Table) -> bool:
    """Copy numbers by sample and segment, as MEDICC2 reads and ASCAT writes."""
    headings = "cn_a", "nMajor", "major_cn"
    return table.has_header and any(table.position(Column(name)) is not None for name in headings)


def is_breakpoints(table: Table) -> bool:
    if table.has_header:
        return any(table.position(Column(name)) is not None for name in ("chrom2", "chromosome_2", "chrom_b"))
    return table.width > 9 and all(row[8:9] in (("+",), ("-",)) for row in table.sample)


def command_for(table: Table) -> tuple[str, str] | None:
    """What a table seems to be, and the command that takes it."""
    for fits, what, command in (
        (is_segments, "copy numbers of samples by segment", "tree"),
        (is_breakpoints, "breakpoints", "bulk"),
        (is_bulk_counts, "the counts of a bulk sample", "bulk"),
        (is_amplicon_variants, "an amplicon panel's variants", "amplicon"),
    ):
        if fits(table):
            return what, command
    return None
