"""A bulk sample's counts, as ReMixT or HATCHet writes them, and ReMixT's output tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.bulk.model import BREAKPOINT_COLUMNS, BulkResult, Sample, Segments, Solution
from haplolens.core.errors import InputError, listing
from haplolens.core.files import recognition
from haplolens.core.files.intervals import check_disjoint, ordered_bins
from haplolens.core.files.tables import Column, Table
from haplolens.core.files.writing import write_table

# A depth ratio becomes counts as if sequenced to 30x. The figure hardly matters: the fitted overdispersion swamps it.
READS_PER_BASE = 0.2
LEAST_EFFECTIVE_SHARE = 0.002  # of a segment; 500,000 read as 500.000 falls below it
_PLACE = [
    Column("chromosome", aliases=("chr", "chrom"), position=0),
    Column("start", "integer", low=0, position=1),
    Column("end", "integer", low=1, position=2),
]
_REMIXT = [
    *_PLACE,
    Column("length", "number", required=False, blanks=True, low=0),
    Column("major_readcount", "integer", blanks=True, low=0),
    Column("minor_readcount", "integer", blanks=True, low=0),
    Column("readcount", "integer", blanks=True, low=0),
]
_SIDE = Column("major_is_allele_a", "integer", required=False, blanks=True, low=0)
_HATCHET = [
    *_PLACE,
    Column("SAMPLE", required=False, position=3),
    Column("RD", "number", aliases=("rdr",), blanks=True, low=0, position=4),
    Column("#SNPS", "integer", required=False, blanks=True, low=0, position=5),
    Column("ALPHA", "integer", blanks=True, low=0, position=7),
    Column("BETA", "integer", blanks=True, low=0, position=8),
]


def is_bulk_counts(table: Table) -> bool:
    """Without a header it can only be HATCHet's table, which unlike BEDPE has a number with decimals for its depth."""
    if table.has_header:
        return any(table.position(column) is not None for column in (_HATCHET[4], *_REMIXT[-3:]))
    return recognition.is_bulk_counts(table)


def read_bulk_counts(path: Path, sample: str | None) -> list[tuple[str, Segments, list[str]]]:
    """The name, the bins or segments, and notes of one `sample`, or of each."""
    table = Table.open(path)
    is_ratio = table.position(_HATCHET[4]) is not None
    frame = table.read(_HATCHET if is_ratio else [*_REMIXT, _SIDE, Column("SAMPLE", required=False)])
    if "SAMPLE" not in frame:
        return [(sample or path.name.split(".")[0], *_segments(frame, is_ratio, path))]
    names = list(frame["SAMPLE"].unique())
    if sample is not None and sample not in names:
        raise InputError(
            f"it has no sample {sample!r}", file=path, remedy=f"Choose with --sample: {listing(names, 12)}."
        )
    return [
        (name, *_segments(frame[frame["SAMPLE"] == name], is_ratio, path)) for name in ([sample] if sample else names)
    ]


def _segments(frame: pd.DataFrame, is_ratio: bool, path: Path) -> tuple[Segments, list[str]]:
    bins, order, notes = ordered_bins(frame["chromosome"], frame["start"].to_numpy(), frame["end"].to_numpy(), path)
    check_disjoint(bins, path, frame.index.to_numpy()[order])
    frame = frame.iloc[order]
    length = frame["length"].to_numpy(float) if "length" in frame else bins.width.astype(float)
    if np.median(np.nan_to_num(length) / bins.width) < LEAST_EFFECTIVE_SHARE:
        remedy = "Give effective lengths in bases, without thousands separators."
        raise InputError("most lengths are a tiny part of their segments", file=path, remedy=remedy)
    reads = frame["RD"].to_numpy() * length * READS_PER_BASE if is_ratio else frame["readcount"].to_numpy(float)
    known = np.isfinite(reads + length)
    alleles = frame[["ALPHA", "BETA"] if is_ratio else ["minor_readcount", "major_readcount"]].to_numpy(float)
    minor, major = np.sort(np.where(np.isfinite(alleles.sum(axis=1))[:, None], alleles, 0), axis=1).T.copy()
    folds = frame["#SNPS"].fillna(0).to_numpy(float) if "#SNPS" in frame else np.zeros(len(bins))
    segments = Segments(bins, np.where(known, length, 0), np.where(known, reads, 0), major, minor, folds, is_ratio)
    if _SIDE.name in frame:
        segments = replace(segments, side=np.nan_to_num(np.sign(frame[_SIDE.name].to_numpy(float) - 0.5)))
    return segments, list(notes)


def counts_table(segments: Segments) -> pd.DataFrame:
    columns = {"length": segments.length, "major_readcount": segments.major, "minor_readcount": segments.minor}
    columns["readcount"] = segments.reads
    return segments.bins.to_frame().assign(**{name: values.round().astype(int) for name, values in columns.items()})


def copy_columns(copies: np.ndarray) -> dict[str, np.ndarray]:
    """`major_1`, `minor_1`, `major_2` and `minor_2` from (segment, clone, allele)."""
    alleles = list(enumerate(("major", "minor")))
    return {f"{name}_{clone + 1}": copies[:, clone, allele] for clone in range(2) for allele, name in alleles}


def mixture_table(haploid_depth: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {"clone": range(3), "fraction": haploid_depth / haploid_depth.sum(), "haploid_depth": haploid_depth}
    )


def segment_table(sample: Sample, result: BulkResult, solution: Solution) -> pd.DataFrame:
    depth, raw = solution.allele_depth(sample), solution.raw_copies(sample)
    normal = np.column_stack([np.ones(len(raw), int), sample.normal_copies - 1])
    expected = solution.haploid_depth[0] * normal + solution.haploid_depth[1:].sum() * solution.mean_copies
    segments = counts_table(sample.segments).assign(major_0=normal[:, 0], minor_0=normal[:, 1])
    segments = segments.assign(**copy_columns(solution.copies), total_depth=sample.segments.depth)
    for suffix, values in (("depth", depth), ("depth_e", expected), ("raw", raw)):
        segments = segments.assign(**{f"major_{suffix}": values[:, 0], f"minor_{suffix}": values[:, 1]})
    for column, part in enumerate(("total", "allele")):
        segments[f"prob_is_outlier_{part}"] = solution.outlier[:, column].round(4)
        segments[f"{part}_likelihood_mask"] = result.used[:, column].astype(int)
    return segments


def solution_table(result: BulkResult, solution: Solution) -> pd.DataFrame:
    return result.table().assign(chosen=[int(other is solution) for other in result.solutions])


def write_solution(directory: Path, sample: Sample, result: BulkResult, solution: Solution) -> None:
    write_table(directory / "cn.tsv", segment_table(sample, result, solution))
    first, second = solution.breakpoint_copies.T
    write_table(
        directory / "brk_cn.tsv", sample.breakpoints[BREAKPOINT_COLUMNS].assign(cn_0=0, cn_1=first, cn_2=second)
    )
    write_table(directory / "mix.tsv", mixture_table(solution.haploid_depth))
    write_table(directory / "solutions.tsv", solution_table(result, solution))
