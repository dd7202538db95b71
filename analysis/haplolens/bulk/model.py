"""A bulk sample's segments and breakpoints, the settings of its analysis, and the solutions that come out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.genome import Bins
from haplolens.core.options import Checked, setting

SAME_SOLUTION = (0.03, 0.15, 0.08)  # solutions this close in all their `landmarks` are one
SAME_CHOICE = (0.1, 0.12)  # a rerun may move a solution's purity this far, and its ploidy by this share
LEAST_DIVERGENT = 0.005  # noise alone makes clones differ in this share of the genome
BREAKPOINT_COLUMNS = [
    "prediction_id",
    "chromosome_1",
    "strand_1",
    "position_1",
    "chromosome_2",
    "strand_2",
    "position_2",
]


@dataclass(frozen=True, eq=False)
class Segments:
    """Reads per segment, or per fine bin before they are merged. Every array is `(segment,)`."""

    bins: Bins
    length: np.ndarray  # effective: what one copy's reads are proportional to
    reads: np.ndarray
    major: np.ndarray  # reads of the allele that has more
    minor: np.ndarray
    # Over how many SNPs or blocks the smaller count was taken and summed, which biases `minor` down; 0 if it was not.
    folds: np.ndarray
    relative: bool = False  # `length` comes from a matched normal, so it already follows the normal's copies
    # Among a patient's samples: 1 where the major allele is haplotype A, -1 where it is B, and 0 where that is unknown.
    side: np.ndarray | None = None

    def regrouped(self, bins: Bins, combine: Callable[[np.ndarray], np.ndarray]) -> Segments:
        """Other segments, whose values `combine` makes from these."""
        values = {name: combine(getattr(self, name)) for name in ("length", "reads", "major", "minor", "folds")}
        side = None if self.side is None else np.sign(combine(self.side * (self.major - self.minor)))
        return replace(self, bins=bins, side=side, **values)  # type: ignore[arg-type]

    @cached_property
    def depth(self) -> np.ndarray:
        return self.reads / np.where(self.length > 0, self.length, np.nan)

    @cached_property
    def minor_share(self) -> np.ndarray:
        return self.minor / np.where(self.major > 0, self.major + self.minor, np.nan)


@dataclass(frozen=True, eq=False)
class Sample:
    """What is fitted."""

    name: str
    segments: Segments
    normal_copies: np.ndarray  # (segment,) 2, or 1 on a male's X and Y
    breakpoints: pd.DataFrame  # BREAKPOINT_COLUMNS, and the `segment_1` and `segment_2` that they join
    notes: tuple[str, ...] = ()
    patient: tuple[str, ...] = ()  # the runs of all the patient's samples, as folders beside this one's


@dataclass(frozen=True, kw_only=True)
class BulkSettings(Checked):
    """How a bulk sample is fitted. The defaults are ReMixT's."""

    segment_size: int = setting(
        500_000, "Finer bins are merged to this width.", low=1000, high=50_000_000, size=True, stage="input"
    )
    min_ploidy: float = setting(1.5, "Lowest ploidy to start from.", low=0.8, high=12)
    max_ploidy: float = setting(6.0, "Highest ploidy to start from.", low=0.8, high=12)
    max_copies: int = setting(12, "Most copies modelled. Segments above get their raw copies, rounded.", low=4, high=20)
    transition_penalty: float = setting(
        10.0, "Cost of each copy of a step that no breakpoint explains.", low=0, high=20
    )
    divergence_penalty: float | None = setting(
        None,
        "Cost per base and allele in which the clones differ. By default 1e-6, 1e-7 and 1e-8 are tried.",
        low=0,
        high=1e-3,
    )
    max_divergent: float = setting(0.5, "Solutions whose clones differ in more of the genome come last.", low=0, high=1)
    pure: bool = setting(False, "The sample has no normal cells, as in a cell line.")
    sex: str = setting("auto", "Sex of the patient.", choices=("auto", "female", "male"), stage="input")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_ploidy > self.max_ploidy:
            raise InputError("--min-ploidy is above --max-ploidy", remedy="Lower the one or raise the other.")


@dataclass(frozen=True, eq=False)
class Solution:
    """One way to explain the sample. Tumour clone 1 is the larger."""

    haploid_depth: np.ndarray  # (3,) reads per base and copy: normal, clone 1, clone 2
    copies: np.ndarray  # (segment, clone, allele) the allele with more copies in the mixture first
    breakpoint_copies: np.ndarray  # (breakpoint, clone)
    minor_share: np.ndarray  # (segment,) observed, less the bias of folding; NaN without allele reads
    outlier: np.ndarray  # (segment, 2) probability for the total and for the alleles
    elbo: float
    score: float  # the ELBO under one divergence penalty for all solutions, which ranks them
    ploidy: float  # of the tumour cells
    divergent: float  # share of the genome in which the clones differ, averaged over alleles
    divergence_penalty: float
    dispersions: tuple[float, float]  # the negative binomial's size and the beta-binomial's

    @property
    def fractions(self) -> np.ndarray:
        return self.haploid_depth / self.haploid_depth.sum()

    @property
    def purity(self) -> float:
        return float(1 - self.fractions[0])

    @property
    def clone_sizes(self) -> str:
        """In words. Two clones that differ nowhere are one, however the fit has split it."""
        if not self.purity:
            return "no copy-number change"
        if self.divergent < LEAST_DIVERGENT:
            return "one clone"
        return f"clones of {self.fractions[1]:.0%} and {self.fractions[2]:.0%}"

    @property
    def landmarks(self) -> tuple[float, float, float]:
        """Purity, ploidy and the smaller clone's share of the tumour: how an edit names this solution."""
        return self.purity, self.ploidy, float(self.fractions[2] / (self.purity or 1))

    @property
    def mean_copies(self) -> np.ndarray:
        """(segment, allele) over the tumour cells."""
        return np.einsum("sca,c->sa", self.copies, self.fractions[1:] / self.purity if self.purity else [1.0, 0.0])

    @property
    def copy_depths(self) -> tuple[float, float]:
        """Of one copy in the normal and in the tumour. Without a tumour, raw copies are those of the whole sample."""
        normal, tumour = self.haploid_depth[0], self.haploid_depth[1:].sum()
        return (normal, tumour) if tumour else (0.0, normal)

    def allele_depth(self, sample: Sample) -> np.ndarray:
        """(segment, allele) observed depth of the major and the minor allele."""
        share = np.where(sample.normal_copies == 1, 0, self.minor_share)
        return sample.segments.depth[:, None] * np.column_stack([1 - share, share])

    def raw_copies(self, sample: Sample) -> np.ndarray:
        """(segment, allele) what the reads say of a tumour cell, before rounding (supplement, equations 7 and 8)."""
        normal = np.column_stack([np.ones(len(self.copies)), sample.normal_copies - 1])
        return (self.allele_depth(sample) - self.copy_depths[0] * normal) / self.copy_depths[1]

    def raw_total(self, sample: Sample) -> np.ndarray:
        return (sample.segments.depth - self.copy_depths[0] * sample.normal_copies) / self.copy_depths[1]


@dataclass(frozen=True, eq=False)
class BulkResult:
    settings: BulkSettings
    solutions: tuple[Solution, ...]  # the automatic choice first
    used: np.ndarray  # (segment, 2) whether the total and the alleles entered the likelihood
    notes: tuple[str, ...] = ()

    def nearest(self, landmarks: tuple[float, ...]) -> int:
        """The solution most like one of these `Solution.landmarks`."""
        distances = [
            (np.abs(np.subtract(solution.landmarks, landmarks)) / SAME_SOLUTION).sum() for solution in self.solutions
        ]
        return int(np.argmin(distances))

    def matching(self, landmarks: tuple[float, ...]) -> int | None:
        """The solution that a choice made among another fit's stands for, if there is one."""
        purity, ploidy, _ = landmarks
        alike = [
            index
            for index, solution in enumerate(self.solutions)
            if abs(solution.purity - purity) <= SAME_CHOICE[0]
            and abs(solution.ploidy - ploidy) <= SAME_CHOICE[1] * ploidy
        ]
        if not alike:
            return None
        return alike[replace(self, solutions=tuple(self.solutions[index] for index in alike)).nearest(landmarks)]

    def table(self) -> pd.DataFrame:
        rows = [
            (*solution.landmarks, solution.divergent, solution.divergence_penalty, solution.elbo, solution.score)
            for solution in self.solutions
        ]
        columns = ["purity", "ploidy", "minor_clone_share", "divergent", "divergence_penalty", "elbo", "score"]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="solution"), columns).reset_index()
