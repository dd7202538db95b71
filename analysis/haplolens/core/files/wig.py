"""Wiggle files, as HMMcopy's tools write reads, GC and mappability."""

import re
from pathlib import Path

import numpy as np

from haplolens.core import limits
from haplolens.core.errors import InputError
from haplolens.core.files.grids import numbered_blocks, numbers_in
from haplolens.core.files.intervals import check_disjoint, ordered_bins
from haplolens.core.files.text import line_blocks
from haplolens.core.genome import Bins

MOST_VALUES = 10 * limits.MAX_BINS  # a track may be finer than any bins
_DECLARATION = re.compile(rb"^[ \t]*((?:fixedStep|variableStep|track|browser|#).*)\n", re.MULTILINE)
_FORM = "Each stretch begins like `fixedStep chrom=1 start=1 step=500000 span=500000`, and then has a value a line."


def is_wig(path: Path) -> bool:
    return bool(re.search(rb"^\s*(fixed|variable)Step\s", next(line_blocks(path), b"")[:4000], re.MULTILINE))


def read_wig(path: Path) -> tuple[Bins, np.ndarray]:
    """The bins, and their values."""
    names: list[str] = []
    parts, declared = [], None  # chromosome, next start, step and span; variable steps have no start
    for line, block in numbered_blocks(path, 0):
        for index, piece in enumerate(_DECLARATION.split(block)):
            if index % 2:
                declared = _declared(piece, path, line) if b"Step" in piece[:13] else declared
                line = line + 1
                continue
            if piece.strip():
                if declared is None:
                    raise InputError("a value stands before any declaration", file=path, line=line, remedy=_FORM)
                name, start, step, span = declared
                rows = _rows(piece, 1 + (start is None), path, line)
                starts = rows[:, 0].astype(np.int64) - 1 if start is None else start + step * np.arange(len(rows))
                parts.append((starts, starts + span, rows[:, -1]))
                names += [name] * len(rows)
                declared = name, None if start is None else start + step * len(rows), step, span
                if len(names) > MOST_VALUES:
                    problem = f"there are more values than the limit of {MOST_VALUES:,}"
                    raise InputError(problem, file=path, line=line, remedy="Use wider bins.")
            line += piece.count(b"\n")
    if not parts:
        raise InputError("it holds no values", file=path, line=1, remedy=_FORM)
    starts, ends, values = map(np.concatenate, zip(*parts, strict=True))
    bins, order, _ = ordered_bins(names, starts, ends, path, counted_from_0=True)
    check_disjoint(bins, path)
    return bins, values[order]


def _declared(text: bytes, path: Path, line: int) -> tuple[str, int | None, int, int]:
    fields = dict(field.partition("=")[::2] for field in text.decode().split()[1:])
    fixed = text.startswith(b"fixed")
    numbers = [
        fields.get("start", "" if fixed else "1"),
        fields.get("step", "1"),
        fields.get("span", fields.get("step", "1")),
    ]
    try:
        start, step, span = (int(float(number)) for number in numbers)
        sound = fields["chrom"] and 0 <= start < 2**36 and 0 < min(step, span) <= max(step, span) < 2**32
    except (ValueError, KeyError, OverflowError):
        sound = False
    if not sound:
        raise InputError(
            f"{text[:80].decode(errors='replace')!r} is not a whole declaration", file=path, line=line, remedy=_FORM
        )
    return fields["chrom"], max(start - 1, 0) if fixed else None, step, span


def _rows(piece: bytes, width: int, path: Path, line: int) -> np.ndarray:
    def parsed(text: bytes) -> np.ndarray | None:
        fields = text.split()
        values = numbers_in(b"\n".join(fields) + b"\n")
        lines = sum(bool(row.strip()) for row in text.split(b"\n"))
        if values is None or len(fields) != width * lines or np.isinf(values).any():
            return None
        return values.reshape(-1, width) if width == 1 or ((values[::2] >= 1) & (values[::2] < 2**36)).all() else None

    if (values := parsed(piece)) is None:
        rows = enumerate(piece.split(b"\n"), line)
        number, row = next((number, row) for number, row in rows if row.strip() and parsed(row) is None)
        raise InputError(f"{row[:40].decode(errors='replace')!r} is not a value", file=path, line=number, remedy=_FORM)
    return values
