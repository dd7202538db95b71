"""From counted bins and called breakpoints to the sample that is fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from haplolens.bulk.model import BulkSettings, Sample, Segments
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins, format_size, genome_position
from haplolens.core.karyotype import note_on_unused_sex

SNAP_DISTANCE = 2_000  # of both ends together, from the edges of segments that were cut at breakends
ADJACENT_WITHIN = 3_000_000  # a wider gap between segments breaks the chain
MALE_SNP_DENSITY = 0.1  # a male's X has under this share of the autosomes' allele reads per read
GC_DEGREE, FEWEST_BINS_FOR_GC = 3, 100


def from_counts(counts: Counts) -> Segments:
    """Fine bins from our counter's sum over all files. Alleles are folded per block (supplement, equation 1)."""
    bins, folded = counts.bins, np.zeros((3, len(counts.bins)))
    if counts.alleles is not None:
        a, b = counts.alleles.pooled(np.arange(len(counts.cells)))
        in_bin = bins.locate(counts.alleles.blocks.chromosome, counts.alleles.blocks.start)
        # The bias of a sum of folded blocks is that of this many equal blocks.
        for row, values in enumerate((np.maximum(a, b), np.minimum(a, b), np.sqrt(a + b))):
            folded[row] = np.bincount(in_bin[in_bin >= 0], values[in_bin >= 0], len(bins))
        folded[2] = folded[2] ** 2 / np.maximum(folded[0] + folded[1], 1)
    if counts.normal is not None:  # the normal's reads show mappability and most of the GC bias
        length = counts.normal * bins.width.sum() / counts.normal.sum()
    else:
        length = bins.width * (1.0 if counts.mappability is None else counts.mappability)
    major, minor, folds = folded
    reads = counts.depth.sum(axis=0, dtype=float)
    return Segments(bins, length, reads, major, minor, folds, relative=counts.normal is not None)


def corrected(segments: Segments, gc: np.ndarray | None, mappability: np.ndarray | None) -> Segments:
    """Put mappability and the GC bias into the lengths.

    The GC curve is fitted to differences between neighbours, which nearly always share their copy number. Fitted to
    the depths themselves, it would take the gain of a GC-rich chromosome for bias.
    """
    length = segments.length
    if mappability is not None and not segments.relative:
        length = length * np.nan_to_num(mappability, nan=1.0)
    known = np.zeros(len(length), bool) if gc is None else np.isfinite(gc) & (length > 0) & (segments.reads > 0)
    if gc is not None and known.sum() >= FEWEST_BINS_FOR_GC:
        centred = np.nan_to_num(np.clip(gc, *np.quantile(gc[known], [0.002, 0.998])) - np.median(gc[known]))
        terms = centred[:, None] ** np.arange(1, GC_DEGREE + 1)
        steps = np.diff(np.log(segments.reads[known] / length[known]))
        moves = np.diff(terms[known], axis=0)
        scale = np.median(np.abs(steps)) + 1e-6
        curve = least_squares(lambda c: moves @ c - steps, np.zeros(GC_DEGREE), loss="soft_l1", f_scale=scale).x
        length = length * np.exp(terms @ curve)
    return replace(segments, length=length)


def _snap(bins: Bins, breakpoints: pd.DataFrame, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The bin whose end (strand +) or start (strand -) is nearest to each breakend, and how far off it is."""
    chromosome = bins.index_of(list(breakpoints[f"chromosome_{end}"]))
    place = genome_position(chromosome, breakpoints[f"position_{end}"].to_numpy(np.int64))
    nearest, distance = np.zeros(len(place), np.int64), np.zeros(len(place))
    for strand, edge in (("+", bins.end), ("-", bins.start)):
        on_strand = (breakpoints[f"strand_{end}"] == strand).to_numpy()
        edges = genome_position(bins.chromosome, edge)
        around = (np.searchsorted(edges, place[on_strand])[:, None] - [1, 0]).clip(0, len(bins) - 1)
        nearest[on_strand] = around[
            np.arange(len(around)), np.abs(edges[around] - place[on_strand, None]).argmin(axis=1)
        ]
        distance[on_strand] = np.abs(edges[nearest[on_strand]] - place[on_strand])
    return nearest, np.where(bins.chromosome[nearest] == chromosome, distance, np.inf)


def _attach(bins: Bins, breakpoints: pd.DataFrame, fine: bool, notes: list[str]) -> pd.DataFrame:
    """The breakpoints that can be modelled, with the bins that they join."""
    one, off_one = _snap(bins, breakpoints, 1)
    other, off_other = _snap(bins, breakpoints, 2)
    if len(breakpoints) and np.isinf(np.r_[off_one, off_other]).all():
        problem = f"The breakpoints' chromosomes ({listing(breakpoints['chromosome_1'].unique())}) have no counts"
        raise InputError(problem, remedy=f"The counts are on {listing(bins.names)}.")
    after_one, after_other = ((breakpoints[f"strand_{end}"] == "+").to_numpy() for end in (1, 2))
    far = np.maximum(off_one - bins.width[one], off_other - bins.width[other]) > 0
    same_edge = (one + after_one == other + after_other) & (bins.chromosome[one] == bins.chromosome[other])
    dropped = {
        "lie off the counted bins" if fine else f"lie over {SNAP_DISTANCE:,} bp from the segments' edges": (
            far if fine else off_one + off_other > SNAP_DISTANCE
        ),
        "have both ends at one edge": same_edge,
    }
    usable = np.ones(len(breakpoints), bool)
    for reason, failed in dropped.items():
        if (failed := failed & usable).any():
            names = listing(breakpoints["prediction_id"][failed])
            notes.append(f"{failed.sum():,} of {len(usable):,} breakpoints {reason} and were left out: {names}.")
        usable &= ~failed
    return breakpoints.assign(segment_1=one, segment_2=other)[usable].reset_index(drop=True)


def _merge(fine: Segments, breakpoints: pd.DataFrame, size: int) -> tuple[Segments, pd.DataFrame]:
    bins = fine.bins
    opens = np.append(np.diff(genome_position(bins.chromosome, bins.middle // size), prepend=-1) != 0, True)
    for end in (1, 2):
        opens[breakpoints[f"segment_{end}"].to_numpy() + (breakpoints[f"strand_{end}"] == "+").to_numpy()] = True
    edges, segment = np.flatnonzero(opens), np.cumsum(opens) - 1
    first = edges[:-1]
    fine = replace(fine, folds=np.maximum(fine.folds, fine.major > 0))  # summing minor counts folds once per bin
    merged = Bins(bins.names, bins.chromosome[first], bins.start[first], bins.end[edges[1:] - 1])
    joined = {f"segment_{end}": segment[breakpoints[f"segment_{end}"].to_numpy()] for end in (1, 2)}
    return fine.regrouped(merged, lambda values: np.add.reduceat(values, first)), breakpoints.assign(**joined)


def _is_male(segments: Segments) -> bool:
    x = segments.bins.on("X")
    autosomal = segments.bins.autosomal
    alleles = segments.major + segments.minor
    return bool(
        alleles[x].sum() * segments.reads[autosomal].sum()
        < MALE_SNP_DENSITY * alleles[autosomal].sum() * segments.reads[x].sum()
    )


def prepare(
    name: str, segments: Segments, breakpoints: pd.DataFrame, settings: BulkSettings, notes: list[str]
) -> Sample:
    male = _is_male(segments) if settings.sex == "auto" else settings.sex == "male"
    if settings.sex == "auto" and segments.bins.on("X").any():
        sign = "male: X has next to no" if male else "female: X has"
        notes.append(f"The patient is taken to be {sign} heterozygous SNPs. --sex overrules this.")
    notes += note_on_unused_sex(segments.bins.keys, settings.sex)
    if not male and (not_y := ~segments.bins.on("Y")).any():
        segments = segments.regrouped(segments.bins.take(not_y), lambda values: values[not_y])
    width = np.median(segments.bins.width)
    fine = bool(2 * width <= settings.segment_size)
    breakpoints = _attach(segments.bins, breakpoints, fine, notes)
    if fine:
        segments, breakpoints = _merge(segments, breakpoints, settings.segment_size)
        notes.append(f"Bins of {format_size(width)} were merged into {len(segments.bins):,} segments.")
    normal_copies = np.where(male & ~segments.bins.autosomal, 1, 2)
    if segments.relative:
        segments = replace(segments, length=segments.length * 2 / normal_copies)
    return Sample(name, segments, normal_copies, breakpoints, tuple(notes))
