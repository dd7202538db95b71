"""Runs the chain for many cells or pools at once. Each is a row, with its parameters in `Rows`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from haplolens.cells.hmm import emission
from haplolens.cells.hmm.chain import Chain, call_chromosome
from haplolens.cells.hmm.states import FROM_THE_GERMLINE, JUMPS, ONE_HAPLOTYPE, TOTALS_ONLY, TWO_HAPLOTYPES
from haplolens.core.compiling import helper, kernel
from haplolens.core.genome import Bins
from haplolens.core.work import Work

SHARED_BIAS = 0.04  # mapping bias shifts a bin's imbalance by about this much in every cell alike
SHARED_SPREAD = 0.03  # relative bias of a bin's depth that all cells share, at the least
EVENT_LENGTHS = 50.0  # the genome is about this many typical events long
FEWEST_BINS = 300  # a genome with fewer is only a part of one, or is in segments
IN_AN_AMPLICON = 0.3  # the probability of a breakpoint at each bin, since its outline may be ragged


class Rows(NamedTuple):
    """A value for each cell or pool. Variances are relative to the squared depth."""

    scale: np.ndarray
    white: np.ndarray  # variance of a bin's own noise, beyond counting
    lasting: np.ndarray  # variance of the noise that lasts along the genome
    persistence: np.ndarray  # see `Chain`
    counting: np.ndarray  # one over the reads
    dispersion: np.ndarray  # of a bin's alleles
    profile: np.ndarray  # index of the profile that it follows
    leave: np.ndarray  # see `Chain`
    end: np.ndarray
    jumps: np.ndarray  # index into `states.JUMPS`

    @classmethod
    def of(cls, count: int, **given: np.ndarray | float) -> Rows:
        """From arrays and single numbers. What is not given is 0, and jumps are those from the germline."""
        values = dict.fromkeys(cls._fields, 0) | {"jumps": FROM_THE_GERMLINE} | given
        kinds = {"profile": np.int64, "jumps": np.int64}
        return cls(**{name: np.full(count, value, kinds.get(name, float)) for name, value in values.items()})


class Genome(NamedTuple):
    """What all rows share: the bins, and the profiles that they may follow."""

    share: np.ndarray  # (bin,) of a flat genome's reads
    retained: np.ndarray  # (bin, level): the prior of each of `emission.RETAINED`
    profiles: np.ndarray  # (profile, bin, haplotype) int8
    certainty: np.ndarray  # (profile, bin) float32 probability that the profile is right
    breaks: np.ndarray  # (profile, bin) float32: see `chain.posterior`
    amplified: np.ndarray  # (amplified bin,) indices
    heights: np.ndarray  # (row, amplified bin, haplotype) int8 copies that replace the profile's; negative if none do
    jumps: np.ndarray  # `states.JUMPS`
    spikes: float  # see `Chain`
    kind: int  # see `Chain`

    @classmethod
    def of(cls, share: np.ndarray, profiles: np.ndarray) -> Genome:
        """With profiles that are certain, no phase errors, and nothing special about any bin."""
        return cls(
            share=np.asarray(share, float),
            retained=at_levels(np.ones(len(share))),
            profiles=profiles.astype(np.int8),
            certainty=np.ones(profiles.shape[:2], np.float32),
            breaks=np.zeros(profiles.shape[:2], np.float32),
            amplified=np.zeros(0, np.int64),
            heights=np.zeros((0, 0, 2), np.int8),
            jumps=JUMPS,
            spikes=0.0,
            kind=TOTALS_ONLY,
        )

    def part(self, span: slice, kind: int) -> Genome:
        """The same for one chromosome, whose bins are `span`."""
        inside = (self.amplified >= span.start) & (self.amplified < span.stop)
        by_bin = {name: getattr(self, name)[span].copy() for name in ("share", "retained")}
        by_profile = {name: getattr(self, name)[:, span].copy() for name in ("profiles", "certainty", "breaks")}
        amplicons = {"amplified": self.amplified[inside] - span.start, "heights": self.heights[:, inside].copy()}
        return self._replace(**by_bin, **by_profile, **amplicons, kind=kind)


def at_levels(retained: np.ndarray) -> np.ndarray:
    """(bin, level) prior that is all on the level nearest to the share of its imbalance that each bin has retained."""
    return np.eye(len(emission.RETAINED))[np.abs(retained[:, None] - emission.RETAINED).argmin(axis=1)]


def per_bin(events: np.ndarray | float, share: np.ndarray) -> np.ndarray:
    """The probability, at one bin, of something that happens so many times in a genome."""
    return np.asarray(events) / max(np.count_nonzero(share), FEWEST_BINS)


def chromosomes(bins: Bins, germline: np.ndarray, has_alleles: bool) -> list[tuple[int, slice, int]]:
    """Index, bins and `Chain.kind` of each chromosome that has bins."""
    paired = TWO_HAPLOTYPES if has_alleles else TOTALS_ONLY
    spans = enumerate(zip(bins.edges[:-1], bins.edges[1:], strict=True))
    return [
        (index, slice(low, high), paired if germline[low, 1] else ONE_HAPLOTYPE)
        for index, (low, high) in spans
        if high > low
    ]


@helper(inline="always")
def describe_alleles(data: np.ndarray, t: int, signed: float, information: float, dispersion: float) -> None:
    """Enter a bin's phased reads, less the information that overdispersion and shared bias cost (equation 3)."""
    effective = 1 / (1 + dispersion * max(information - 1, 0) + SHARED_BIAS**2 * information)
    data[emission.SIGNED, t], data[emission.INFORMATION, t] = effective * signed, effective * information


@helper(inline="always")
def describe_unsigned(data: np.ndarray, sums: np.ndarray, t: int, weight: float) -> None:
    """Enter a bin's phase-free estimate, from the sums of `unsigned.add_block`, with some weight."""
    data[emission.SQUARED, t] = data[emission.PAIRS, t] = data[emission.READS, t] = 0
    if sums[1, t] > 0.5 and weight > 0.05:
        reads = sums[1, t] ** 2 / sums[3, t]
        weight /= 1 + SHARED_BIAS**2 * reads
        data[emission.SQUARED, t] = sums[0, t] / sums[1, t]
        data[emission.PAIRS, t], data[emission.READS, t] = weight * sums[1, t] ** 2 / sums[2, t], weight * reads


@helper
def call_row(
    data: np.ndarray,
    ratio: np.ndarray,
    rows: Rows,
    row: int,
    genome: Genome,
    copies: np.ndarray,
    confidence: np.ndarray,
) -> None:
    """Fill a row's (bin, haplotype) `copies` and its (bin,) percent `confidence`. `data` holds its alleles already."""
    scale, followed = rows.scale[row], rows.profile[row]
    # Half of the white variance grows with the square of the copies, and half linearly, as counting does (equation 1).
    half = rows.white[row] / 2
    for t in range(len(ratio)):
        data[emission.DEPTH, t], data[emission.SQUARE_VARIANCE, t] = ratio[t] * scale, half
        data[emission.LINEAR_VARIANCE, t] = scale * (half + rows.counting[row] / max(genome.share[t], 1e-12))
    profile = genome.profiles[followed].copy()
    breaks = genome.breaks[followed].copy()
    for place in range(len(genome.amplified)):
        if genome.heights[row, place, 0] >= 0:
            t = genome.amplified[place]
            profile[t, 0], profile[t, 1] = genome.heights[row, place, 0], genome.heights[row, place, 1]
            breaks[t] = breaks[min(t + 1, len(ratio) - 1)] = IN_AN_AMPLICON
    chain = Chain(
        leave=rows.leave[row],
        end=rows.end[row],
        wave_variance=rows.lasting[row],
        persistence=rows.persistence[row],
        spikes=genome.spikes,
        kind=genome.kind,
    )
    certainty = genome.certainty[followed]
    jumps = genome.jumps[rows.jumps[row]]
    call_chromosome(data, profile, certainty, breaks, genome.retained, jumps, chain, copies, confidence)


@kernel
def _call_rows(
    ratio: np.ndarray, signed: np.ndarray, information: np.ndarray, unsigned: np.ndarray, rows: Rows, genome: Genome
) -> tuple[np.ndarray, np.ndarray]:
    count, bins = ratio.shape
    copies = np.zeros((count, bins, 2), np.int8)
    confidence = np.zeros((count, bins), np.uint8)
    data = np.zeros((emission.MEASURES, bins))
    for row in range(count):
        for t in range(bins):
            describe_alleles(data, t, signed[row, t], information[row, t], rows.dispersion[row])
            if len(unsigned):
                describe_unsigned(data, unsigned[row], t, 1 / (1 + rows.dispersion[row] * information[row, t]))
        call_row(data, ratio[row], rows, row, genome, copies[row], confidence[row])
    return copies, confidence


def call_phased(
    ratio: np.ndarray,
    signed: np.ndarray,
    information: np.ndarray,
    unsigned: np.ndarray | None,
    parts: list[tuple[int, slice, int]],
    rows: Rows,
    genome: Genome,
    work: Work,
) -> tuple[np.ndarray, np.ndarray]:
    """Copies and confidence of rows whose alleles are phased already. `unsigned` is (row, 4, bin), from `add_block`."""

    def call(part: tuple[int, slice, int]) -> tuple[np.ndarray, np.ndarray]:
        _, span, kind = part
        matrices = (np.array(matrix[:, span], np.float32, order="C") for matrix in (ratio, signed, information))
        sums = np.zeros((0, 4, 0)) if unsigned is None else np.ascontiguousarray(unsigned[..., span])
        return _call_rows(*matrices, sums, rows, genome.part(span, kind))

    copies, confidence = zip(*work.local().map(call, parts), strict=True)
    return np.concatenate(copies, axis=1), np.concatenate(confidence, axis=1)
