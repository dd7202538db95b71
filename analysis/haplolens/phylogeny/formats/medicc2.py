"""Profiles in MEDICC2's input format: `sample_id`, `chrom`, `start`, `end`, `cn_a`, `cn_b`."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError
from haplolens.core.files.tables import Column, Table
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank, genome_position, split_position

_PLACE = (
    Column("sample_id", aliases=("sample", "clone", "clone_id", "cell", "cell_id"), position=0),
    Column("chrom", aliases=("chr", "chromosome"), position=1),
    Column("start", "integer", aliases=("startpos",), low=0, position=2),
    Column("end", "integer", aliases=("stop", "endpos"), low=0, position=3),
)
_HAPLOTYPES = (
    Column("cn_a", "integer", aliases=("major", "major_cn", "nMajor", "A"), blanks=True, low=0, position=4),
    Column("cn_b", "integer", aliases=("minor", "minor_cn", "nMinor", "B"), blanks=True, low=0, position=5),
)
_TOTAL = (Column("total_cn", "integer", aliases=("cn", "total", "state"), blanks=True, low=0, position=4),)


def is_unphased(path: Path) -> bool:
    """Whether its columns are the major and the minor allele, as ASCAT's are."""
    table = Table.open(path)
    return table.has_header and table.has(Column("major", aliases=("major_cn", "nMajor")))


def read_profiles(path: Path) -> tuple[tuple[str, ...], Bins, np.ndarray]:
    """Names, common segments, and copies as (profile, segment, haplotype); one haplotype if there are only totals.

    Profiles need not share their segments: each is cut at the others' ends, and is MISSING where it has none.
    """
    table = Table.open(path)
    counts = _TOTAL if table.has(*_TOTAL) and not table.has(*_HAPLOTYPES) else _HAPLOTYPES
    rows = table.read((*_PLACE, *counts))
    keys = rows["chrom"].map(chromosome_key)
    spelt = rows["chrom"].groupby(keys).min()
    order = sorted(spelt.index, key=chromosome_rank)
    chromosome = pd.Index(order).get_indexer(keys)
    names = sorted(set(rows["sample_id"]))
    profile = pd.Index(names).get_indexer(rows["sample_id"])
    start, end = (
        genome_position(chromosome, rows["start"].to_numpy()),
        genome_position(chromosome, rows["end"].to_numpy()),
    )
    if (end < start).any():
        line = int(rows.index[np.argmax(end < start)])
        raise InputError("this segment ends before it starts", file=path, line=line, remedy="Check the columns' order.")
    cuts = np.union1d(start, end)
    copies = np.full((len(names), len(cuts) - 1, len(counts)), MISSING, np.int16)
    values = rows[[column.name for column in counts]].fillna(MISSING).clip(upper=np.iinfo(np.int16).max).to_numpy()
    for line, owner, first, last, value in zip(
        rows.index, profile, np.searchsorted(cuts, start), np.searchsorted(cuts, end), values, strict=True
    ):
        earlier = copies[owner, first:last]
        if ((earlier != MISSING) & (earlier != value)).any():
            problem = f"this segment of {names[owner]} overlaps another with different copy numbers"
            raise InputError(problem, file=path, line=int(line), remedy="Give each place once per profile.")
        earlier[:] = value
    copies[(copies == MISSING).any(axis=2)] = MISSING
    # A single base between two ends comes from mixing closed and half-open intervals.
    kept = np.flatnonzero((copies != MISSING).any(axis=(0, 2)) & (np.diff(cuts) > 1))
    if not len(kept):
        raise InputError("no segment has a copy number", file=path, remedy="Check the columns cn_a and cn_b.")
    index, starts = split_position(cuts[kept])
    return tuple(names), Bins(tuple(spelt[order]), index, starts, split_position(cuts[kept + 1])[1]), copies[:, kept]


def profile_table(names: tuple[str, ...], bins: Bins, copies: np.ndarray) -> pd.DataFrame:
    """The table of complete `copies` (profile, bin, haplotype), in the longest segments that all profiles share."""
    changes = (copies[:, 1:] != copies[:, :-1]).any(axis=(0, 2)) | (np.diff(bins.chromosome) != 0)
    first = np.flatnonzero(np.r_[True, changes])
    place = bins.take(first).to_frame().rename(columns={"chromosome": "chrom"})
    place["end"] = bins.end[np.r_[first[1:], len(bins)] - 1]
    columns = [column.name for column in (_HAPLOTYPES if copies.shape[2] == 2 else _TOTAL)]
    frames = [
        place.assign(sample_id=name, **dict(zip(columns, profile[first].T, strict=True)))
        for name, profile in zip(names, copies, strict=True)
    ]
    return pd.concat(frames)[[column.name for column in _PLACE] + columns]
