"""Profiles in MEDICC2's input format: `sample_id`, `chrom`, `start`, `end`, `cn_a`, `cn_b`."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError
from haplolens.core.files.tables import Column, Table
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank, genome_position, split_position

_PLACE = (
    Column("sample_id", aliases=("sample", "clone", "clone_id", "cell", "cell_id", "id"), position=0),
    Column("chrom", aliases=("chr", "chromosome"), position=1),
    Column("start", "integer", aliases=("startpos", "loc.start"), low=0, position=2),
    Column("end", "integer", aliases=("stop", "endpos", "loc.end"), low=0, position=3),
)
_MAJOR = Column("cn_a", "integer", aliases=("major", "major_cn", "nMajor", "A"), blanks=True, low=0, position=4)
_MINOR = Column("cn_b", "integer", ("minor", "minor_cn", "nMinor", "B", "lcn.em"), blanks=True, low=0, position=5)
_TOTAL = Column("total_cn", "integer", aliases=("cn", "total", "state", "tcn.em"), blanks=True, low=0, position=4)


class Profiles(NamedTuple):
    names: tuple[str, ...]
    bins: Bins  # the segments that the profiles have in common
    copies: np.ndarray  # (profile, segment, haplotype); one haplotype if there are only totals
    notes: list[str]


def is_unphased(path: Path) -> bool:
    """Whether its columns are the major and the minor allele, as ASCAT's are."""
    table = Table.open(path)
    return table.has_header and table.has(Column("major", aliases=("major_cn", "nMajor", "lcn.em")))


def _read_rows(table: Table) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows, the names of their columns of copies, and notes."""
    has_total = table.has(_TOTAL) and (table.has_header or not table.has(_MINOR))
    if has_total and not table.has(_MINOR):
        return table.read((*_PLACE, _TOTAL)), [_TOTAL.name], []
    totals = (_TOTAL, replace(_MAJOR, required=False)) if has_total else (_MAJOR,)
    rows, notes = table.read((*_PLACE, *totals, _MINOR)), []
    total = rows["total_cn"] if has_total else rows["cn_a"].where(rows["cn_b"].isna())
    if (unsplit := total.notna() & rows["cn_b"].isna()).any():
        # FACETS gives no minor copies where SNPs are few, as in most amplicons.
        along = rows.sort_values("start").groupby(["sample_id", "chrom"])["cn_b"]
        beside = along.ffill().fillna(along.bfill()).fillna(1)
        rows["cn_b"] = rows["cn_b"].fillna(np.minimum(beside.reindex(rows.index), total // 2))
        notes.append(
            f"{unsplit.sum():,} segments of {table.path.name} have a total and no minor copies. They were given those "
            "of the segment beside them."
        )
    major = (total - rows["cn_b"]).clip(lower=0)
    rows["cn_a"] = rows["cn_a"].mask(unsplit).fillna(major) if "cn_a" in rows else major
    return rows, [_MAJOR.name, _MINOR.name], notes


def read_profiles(path: Path) -> Profiles:
    """Profiles need not share their segments: each is cut at the others' ends, and is MISSING where it has none."""
    rows, counts, notes = _read_rows(Table.open(path))
    if numbered := (rows["end"] - rows["start"]).isin([0, 1]).all():
        rows["end"] = rows["start"] + 1
        notes.append(f"The positions in {path.name} were taken for the numbers of segments, so events have no bands.")
    keys = rows["chrom"].map(chromosome_key)
    spelt = rows["chrom"].groupby(keys).min()
    order = sorted(spelt.index, key=chromosome_rank)
    chromosome = pd.Index(order).get_indexer(keys)
    names = sorted(set(rows["sample_id"]))
    profile = pd.Index(names).get_indexer(rows["sample_id"])
    start = genome_position(chromosome, rows["start"].to_numpy())
    end = genome_position(chromosome, rows["end"].to_numpy())
    if (end < start).any():
        line = int(rows.index[np.argmax(end < start)])
        raise InputError("this segment ends before it starts", file=path, line=line, remedy="Check the columns' order.")
    cuts = np.union1d(start, end)
    copies = np.full((len(names), len(cuts) - 1, len(counts)), MISSING, np.int16)
    values = rows[counts].fillna(MISSING).clip(upper=np.iinfo(np.int16).max).to_numpy()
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
    with_calls = np.flatnonzero((copies != MISSING).any(axis=(0, 2)) & ((np.diff(cuts) > 1) | numbered))
    if not len(with_calls):
        raise InputError("no segment has a copy number", file=path, remedy="Check the columns cn_a and cn_b.")
    index, starts = split_position(cuts[with_calls])
    bins = Bins(tuple(spelt[order]), index, starts, split_position(cuts[with_calls + 1])[1])
    return Profiles(tuple(names), bins, copies[:, with_calls], notes)


def profile_table(names: tuple[str, ...], bins: Bins, copies: np.ndarray) -> pd.DataFrame:
    """The table of complete `copies` (profile, bin, haplotype), in the longest segments that all profiles share."""
    changes = (copies[:, 1:] != copies[:, :-1]).any(axis=(0, 2)) | (np.diff(bins.chromosome) != 0)
    first = np.flatnonzero(np.r_[True, changes])
    place = bins.take(first).to_frame().rename(columns={"chromosome": "chrom"})
    place["end"] = bins.end[np.r_[first[1:], len(bins)] - 1]
    columns = [column.name for column in ((_MAJOR, _MINOR) if copies.shape[2] == 2 else (_TOTAL,))]
    frames = [
        place.assign(sample_id=name, **dict(zip(columns, profile[first].T, strict=True)))
        for name, profile in zip(names, copies, strict=True)
    ]
    return pd.concat(frames)[[column.name for column in _PLACE] + columns]
