"""Writes tables with a row per bin and cell, or per block and cell, which may have hundreds of millions of rows."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from haplolens.core.counts import MISSING, Alleles
from haplolens.core.files.writing import replacing
from haplolens.core.genome import Bins

ROWS_AT_ONCE = 500_000
Columns = Mapping[str, pa.Array | np.ndarray]


def texts(names: Sequence[str], index: np.ndarray) -> pa.Array:
    """A column of names, quoted where a reader would otherwise mistake them."""
    quoted = ['"' + name.replace('"', '""') + '"' if re.search(r'["\t\n\r]', name) else name for name in names]
    return pa.array(quoted, pa.string()).take(index)


def whole(values: np.ndarray) -> pa.Array:
    """A column of counts or copies, in which MISSING becomes NA."""
    return pa.array(values.ravel(), mask=values.ravel() == MISSING)


def decimals(values: np.ndarray, digits: int = 5) -> pa.Array:
    return pa.array(values.ravel().astype(float).round(digits), from_pandas=True)


def pairs(copies: np.ndarray) -> pa.Array:
    """A column of `a|b` from (..., haplotype) copies."""
    a, b = (whole(copies[..., haplotype]).cast(pa.string()) for haplotype in (0, 1))
    return pc.binary_join_element_wise(a, b, "|")


def write_rows(path: Path, batches: Iterable[Columns], header: bool = True) -> None:
    """Write batches of columns as tab-separated text; gzipped if the name ends in .gz."""
    with replacing(path) as temporary, pa.output_stream(str(temporary), compression="detect") as file:
        for number, columns in enumerate(batches):
            if header and not number:
                file.write(("\t".join(columns) + "\n").encode())
            fields = [pa.array(column).cast(pa.string()).fill_null("NA") for column in columns.values()]
            lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*fields, "\t"), "", "\n")
            if len(lines):
                file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def by_bin(
    bins: Bins, cells: Sequence[str], names: Sequence[str], first_base: int, columns: Callable[[slice], Columns]
) -> Iterator[Columns]:
    """Batches with a row per bin and cell. `names` head chromosome, start, end and cell; `columns` adds more."""
    step = max(ROWS_AT_ONCE // len(cells), 1)
    for low in range(0, len(bins), step):
        span = slice(low, min(low + step, len(bins)))
        bin_, cell = (grid.ravel() for grid in np.mgrid[span, : len(cells)])
        place = (
            texts(bins.names, bins.chromosome[bin_]),
            bins.start[bin_] + first_base,
            bins.end[bin_],
            texts(cells, cell),
        )
        yield {**dict(zip(names, place, strict=True)), **columns(span)}


def by_block(alleles: Alleles) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Block, cell and reads of A and B, in batches, in genome order."""
    spans = list(zip(alleles.offsets[:-1], alleles.offsets[1:], strict=True))
    batches = max(len(alleles.block) // (4 * ROWS_AT_ONCE), 1)
    cuts = np.linspace(0, len(alleles.blocks), batches + 1).astype(np.int32)
    bounds = np.array([low + np.searchsorted(alleles.block[low:high], cuts) for low, high in spans])
    for first, last in zip(bounds.T[:-1], bounds.T[1:], strict=True):
        cell = np.repeat(np.arange(len(spans)), last - first)
        entry = np.arange(len(cell)) + np.repeat(first - np.r_[0, np.cumsum(last - first)[:-1]], last - first)
        order = np.argsort(alleles.block[entry], kind="stable")
        entry = entry[order]
        yield alleles.block[entry], cell[order], alleles.a[entry], alleles.b[entry]
