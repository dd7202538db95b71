"""Several samples of one patient: their alleles are phased together, each is fitted alone, and they are compared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.bulk.model import Sample, Solution
from haplolens.core.counts import Alleles
from haplolens.core.genome import Bins, runs_of

SURE_FROM = 3.0  # standard errors with which two samples lean the same way in a segment, or the opposite
PHASING_FROM = 9.0  # mean square of a sample's blocks' imbalance, in standard errors, from which it hardly errs
IMBALANCED_FROM = 0.5  # copies between the haplotypes
FEWEST_SEGMENTS = 3  # in a mirrored region


def phased_together(samples: Sequence[Sample], alleles: Sequence[Alleles]) -> list[Sample]:
    """In each segment, the most imbalanced sample names the haplotypes (ReMixT supplement, section 1.8).

    Where it is imbalanced enough to phase the blocks, the others' counts are summed in that phase, and not folded.
    The samples have the same segments and blocks.
    """
    bins, blocks = samples[0].segments.bins, alleles[0].blocks
    segment = bins.locate(blocks.chromosome, blocks.start)
    a, b = np.array([counts.pooled(np.arange(len(counts.offsets) - 1)) for counts in alleles]).transpose(1, 0, 2)[
        ..., segment >= 0
    ]
    segment = segment[segment >= 0]
    lean = (a - b) / np.sqrt(np.maximum(a + b, 1))

    def by_segment(values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(segment, per_block, len(bins)) for per_block in values])

    strength = by_segment(lean**2) / np.maximum(by_segment(a + b > 0), 1)
    guide = strength.argmax(axis=0)
    leading = lean[guide[segment], np.arange(len(segment))]
    # The guide's reads are independent of the others', so under balance this sum has a mean of 0.
    score = by_segment(lean * leading) / np.sqrt(np.maximum(by_segment((a + b > 0) * leading**2), 1e-9))
    first, second = map(by_segment, np.where(leading >= 0, [a, b], [b, a]))
    phased = []
    for number, sample in enumerate(samples):
        guided = (strength.max(axis=0) > PHASING_FROM) & (guide != number)
        segments = sample.segments
        counts = np.maximum(first, second)[number], np.minimum(first, second)[number], 0
        major, minor, folds = (
            np.where(guided, new, old)
            for new, old in zip(counts, (segments.major, segments.minor, segments.folds), strict=True)
        )
        side = np.sign(score[number]) * (np.abs(score[number]) > SURE_FROM)
        phased.append(replace(sample, segments=replace(segments, major=major, minor=minor, folds=folds, side=side)))
    return phased


def haplotype_copies(fitted: Sequence[tuple[Sample, Solution]]) -> tuple[Bins, np.ndarray, np.ndarray]:
    """On the first sample's segments: (sample, segment, haplotype) mean copies, and the mask of those whose haplotypes
    are known apart. Without a phase the major allele stands first. Along a chromosome, a sample keeps to its side."""
    bins = fitted[0][0].segments.bins
    copies = np.empty((len(fitted), len(bins), 2))
    sides = np.empty((len(fitted), len(bins)))
    for row, (sample, solution) in enumerate(fitted):
        segments = sample.segments
        at = segments.bins.locate(segments.bins.index_of(bins.names)[bins.chromosome], bins.middle)
        copies[row] = np.r_[solution.mean_copies, [[np.nan, np.nan]]][at]
        sides[row] = 0 if segments.side is None else np.r_[segments.side, 0][at]
    lead = np.nan_to_num(copies[..., 0] - copies[..., 1]) * sides
    for low, high in zip(bins.edges[:-1], bins.edges[1:], strict=True):
        before = np.zeros(len(fitted))
        for place in range(low, high):
            if lead[:, place] @ before < 0:
                lead[:, place], sides[:, place] = -lead[:, place], -sides[:, place]
            before = np.where(np.abs(lead[:, place]) >= IMBALANCED_FROM, lead[:, place], before)
    return bins, np.where((sides < 0)[..., None], copies[..., ::-1], copies), sides != 0


def copy_table(fitted: Sequence[tuple[Sample, Solution]]) -> pd.DataFrame:
    bins, copies, phased = haplotype_copies(fitted)
    parts = (
        bins.to_frame().assign(
            sample=sample.name, a=sample_copies[:, 0].round(2), b=sample_copies[:, 1].round(2), phased=known.astype(int)
        )
        for (sample, _), sample_copies, known in zip(fitted, copies, phased, strict=True)
    )
    return pd.concat(parts, ignore_index=True)


def mirrored_regions(fitted: Sequence[tuple[Sample, Solution]]) -> pd.DataFrame:
    """Where some samples have more of A and others more of B."""
    bins, copies, phased = haplotype_copies(fitted)
    names = np.array([sample.name for sample, _ in fitted], object)
    lead = np.nan_to_num(copies[..., 0] - copies[..., 1]) * phased
    more, less = lead >= IMBALANCED_FROM, lead <= -IMBALANCED_FROM
    imbalanced = np.nan_to_num(np.ptp(copies, axis=2)) >= IMBALANCED_FROM
    mirrored = more.any(axis=0) & less.any(axis=0)
    # A segment that could not be phased does not end a region.
    informative = mirrored | (phased.sum(axis=0) > 1) | (imbalanced.sum(axis=0) < 2)
    seen, at, rows = bins.take(informative), np.flatnonzero(informative), []
    for first, end in runs_of(seen, mirrored[informative]):
        if end - first >= FEWEST_SEGMENTS:
            sides = (", ".join(names[leaning[:, at[first:end]].mean(axis=1) > 0.5]) for leaning in (more, less))
            rows.append((bins.names[seen.chromosome[first]], int(seen.start[first]), int(seen.end[end - 1]), *sides))
    return pd.DataFrame(rows, columns=["chromosome", "start", "end", "more_a", "more_b"])
