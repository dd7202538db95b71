"""Which kind of run a table belongs to, if not to one of single-cell genomes."""

import re

from haplolens.core.files.fields import Column, looks_numeric
from haplolens.core.files.tables import Table

REF_AND_ALT = re.compile(r"(\d{1,9}):(\d{1,9})(:\d*)?")


def is_amplicon_variants(table: Table) -> bool:
    return any(REF_AND_ALT.fullmatch(value.strip()) for row in table.rows for value in row[1:])


def is_bulk_counts(table: Table) -> bool:
    """ReMixT's table or HATCHet's, whose depth, unlike the fifth column of a BEDPE or of a cell's row, has decimals."""
    if table.has_header:
        own = "major_readcount", "minor_readcount", "rd", "alpha"
        return any(table.position(Column(name)) is not None for name in own)
    return 8 < table.width < 14 and any(
        looks_numeric(row[4]) and not row[4].strip().lstrip("-").isdigit() and not looks_numeric(row[3])
        for row in table.sample
        if len(row) > 4
    )
