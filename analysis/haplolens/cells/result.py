"""What an analysis found. Every (cell, ...) array has a row for every cell that was read, in the counts' order."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.cells.focal.model import StoredBins
from haplolens.cells.settings import Settings
from haplolens.core.counts import MISSING
from haplolens.core.files.labels import as_typed, for_scripts
from haplolens.core.genome import Bins
from haplolens.core.karyotype import germline_of, usual_karyotype
from haplolens.phylogeny.model import Evolution

FLAGS = ("ok", "doublet", "replicating", "noisy", "low_reads")
OK, DOUBLET, REPLICATING, NOISY, LOW_READS = range(len(FLAGS))
UNDECIDED, SET, ACCEPTED = range(3)  # what the last edit of a cell's ploidy did
UNASSIGNED = -1
MAX_COPIES = np.iinfo(np.int8).max
MASKED = (
    "", "by the user", "no value in any cell", "no cell has this chromosome", "pseudoautosomal", "low mappability",
    "few reads in the normal", "a gap or repeat", "empty in every cell", "no GC value",
    "few reads in the diploid cells",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Reference:
    """What depth was compared with."""

    karyotype_source: str
    masked: np.ndarray  # (bin,) int8 index into MASKED
    cells: np.ndarray | None = None  # indices of the diploid cells that served
    shared: np.ndarray | None = None  # (bin,) their depth, by which every cell's was divided
    learnt: np.ndarray | None = None  # (bin, pattern) of bias, learnt for want of GC content
    dips: np.ndarray | None = None  # (bin,) bool: a short dip in every cell, which may be reach or germline
    amplified: np.ndarray | None = None  # (bin,) bool: an amplicon, in which each cell may have its own height
    homozygous: np.ndarray | None = None  # (bin,) bool: the germline has one allele, so allele reads are not used


@dataclass(frozen=True, eq=False)
class Evidence:
    """The measurements as the caller saw them. Alleles share one orientation with the calls."""

    cells: tuple[str, ...]
    bins: Bins
    usable: np.ndarray  # (bin,) bool: not masked
    reads: np.ndarray  # (cell,) int64
    ratio: np.ndarray  # (cell, bin) float32 corrected depth, about 1 on average; NaN if masked or missing
    share: np.ndarray  # (bin,) expected share of a flat genome's reads; 0 if masked
    a: np.ndarray  # (cell, bin) uint16 reads of haplotype A
    b: np.ndarray  # (cell, bin) uint16
    flipped: np.ndarray  # (block,) bool: the input's allele A of this block is haplotype B
    has_alleles: bool
    sex: str  # "female", "male" or "unknown"
    reference: str  # what the depth was normalised against, in words
    min_reads: int  # the cut that was applied
    gc: np.ndarray | None = None  # (bin,)
    details: Reference | None = None
    inherited: str | None = None  # the germline karyotype; without it, the usual one of `sex`

    @property
    def karyotype(self) -> str:
        return usual_karyotype(self.bins, self.sex) if self.inherited is None else self.inherited

    @cached_property
    def germline(self) -> np.ndarray:
        return germline_of(self.bins, self.karyotype)

    @property
    def amplified(self) -> np.ndarray:
        """(bin,) mask of the amplicons."""
        found = None if self.details is None else self.details.amplified
        return np.zeros(len(self.bins), bool) if found is None else found

    def mean_ratio(self, cells: np.ndarray) -> np.ndarray:
        """(cell,) ploidy over scale. It is 1, unless an edit has masked bins since the depth was normalised."""
        ratio, width = self.ratio[cells], self.bins.width.astype(np.float32)
        return np.fmax(ratio, 0) @ width / np.maximum(np.isfinite(ratio) @ width, 1)

    def alleles(self, cells: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(cell, bin) float32 reads of B less those of A, and reads of both."""
        a = self.a[cells].astype(np.float32)
        b = self.b[cells].astype(np.float32)
        return b - a, b + a


@dataclass(frozen=True, eq=False)
class Noise:
    """How far each cell's measurements lie from what is expected of them. Spreads are relative to the depth."""

    depth: np.ndarray  # (cell,) spread beyond counting noise, as the steps between neighbouring bins show it
    dispersion: np.ndarray  # (cell,) allelic overdispersion, the beta-binomial's rho
    loh_error: float  # the minor allele's share where it is absent
    lasting: np.ndarray = field(default_factory=lambda: np.empty(0))  # (cell,) spread of the noise that lasts
    persistence: float = 0.0  # its correlation between neighbouring bins
    spikes: float = 0.0  # share of the bins whose depth is far too high for no reason
    block_dispersion: np.ndarray = field(default_factory=lambda: np.empty(0))  # (cell,) rho of one block's reads
    inflation: np.ndarray | None = None  # what earlier releases stored for `lasting`: see `noise.upgraded`


@dataclass(frozen=True, eq=False)
class Calls:
    """Each cell's own copy numbers, with the ploidies that lost."""

    total: np.ndarray  # (cell, bin) int8, or MISSING
    copies: np.ndarray  # (cell, bin, haplotype) int8; MISSING where `total` is, and throughout without alleles
    confidence: np.ndarray  # (cell, bin) uint8: percent probability of the call
    scale: np.ndarray  # (cell,) `Evidence.ratio` x scale is depth in copies; NaN if not called
    flag: np.ndarray  # (cell,) int8 index into FLAGS
    group: np.ndarray  # (cell,) int32: cells whose ploidy was chosen together, or UNASSIGNED
    grid: np.ndarray  # (point,) scales
    curves: np.ndarray  # (cell, point) float32 log posterior of each scale, up to a constant; NaN if not called
    candidates: pd.DataFrame  # `cell` (row), `rank` (0 was chosen), `ploidy`, `score`, `probability`
    noise: Noise
    metrics: pd.DataFrame  # a row per cell: `ploidy_confidence`, `noise`, `misfit`, `embedding_1`, `embedding_2`, ...
    diagnostics: dict[str, float | str] = field(default_factory=dict)
    timing: np.ndarray | None = None  # (bin,) share of the genome that replicates earlier, learnt from S-phase cells


@dataclass(frozen=True, eq=False)
class Clones:
    """Groups of cells with one genome."""

    names: tuple[str, ...]
    colours: tuple[str, ...]  # "#rrggbb"
    normal: np.ndarray  # (clone,) bool: its genome is the germline's
    of_cell: np.ndarray  # (cell,) int32 index into `names`, or UNASSIGNED
    total: np.ndarray  # (clone, bin) int8 consensus, or MISSING
    copies: np.ndarray  # (clone, bin, haplotype) int8
    order: np.ndarray  # (cell,) rows, clone by clone with like cells together, then the unassigned
    distance: float  # the thresholds that were applied
    min_size: int

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_cell[self.of_cell >= 0], minlength=len(self.names))


@dataclass(frozen=True)
class Group:
    """Related clones that are shown as one at coarse levels. Two groups are nested or apart."""

    name: str
    colour: str
    clones: tuple[str, ...]  # by name
    level: int  # the finest level at which it is whole


def mean_copies(total: np.ndarray, bins: Bins) -> np.ndarray:
    """Ploidy of each row of a (profile, bin) matrix: the mean over called bins, by width; NaN if none is called."""
    width = bins.width.astype(float)
    called = np.einsum("ij,j->i", total != MISSING, width)
    return np.einsum("ij,j->i", np.maximum(total, 0), width) / np.where(called > 0, called, np.nan)


def names_beside(theirs: Iterable[str], ours: Iterable[str]) -> list[str]:
    """Names for a user's columns that are none of ours, and all different."""
    theirs, taken, names = list(theirs), set(ours), []
    for given in theirs:
        name = given
        while name in taken or (name != given and name in theirs):
            name += "_annotation"
        names.append(name)
        taken.add(name)
    return names


@dataclass(frozen=True, eq=False)
class Result:
    """Calls, clones and their history, with any curation applied."""

    settings: Settings
    evidence: Evidence
    calls: Calls
    clones: Clones
    samples: tuple[str, ...]  # per cell
    curated: np.ndarray  # (cell,) bool: an edit decided its ploidy or place
    excluded: np.ndarray  # (cell,) bool: an edit took it out of the clones
    evolution: Evolution | None = None
    annotations: pd.DataFrame | None = None  # the user's own columns, a row per cell
    notes: tuple[str, ...] = ()  # warnings for the user
    decided: np.ndarray | None = None  # (cell,) int8: UNDECIDED, SET or ACCEPTED
    rescaled: np.ndarray | None = None  # (cell,) bool: an edit has moved its ploidy since the clones were found
    genes: pd.DataFrame | None = None  # the user's own, for a genome without bundled ones
    groups: tuple[Group, ...] | None = None  # as edits have left them; None stands for those of the tree
    given_labels: tuple[str, ...] = ()  # the names and colours that edits gave
    former_names: tuple[str, ...] = ()  # of clones that edits renamed or ended, which no new clone takes
    stored: StoredBins | None = None  # if the counts are in narrower bins than the calls
    level: int | None = None  # at which `clones` are shown, unless they are the finest
    cut_from: Result | None = None  # the result with the finest clones, from which this one was cut

    @property
    def finest(self) -> Result:
        return self.cut_from or self

    @property
    def bins(self) -> Bins:
        return self.evidence.bins

    @cached_property
    def ploidy(self) -> np.ndarray:
        """(cell,) mean copy number."""
        return mean_copies(self.calls.total, self.bins)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row per cell. `clone` is "None" for an unassigned cell."""
        table = pd.DataFrame(
            {
                "cell": self.evidence.cells,
                "sample": self.samples,
                "reads": self.evidence.reads,
                "ploidy": self.ploidy,
                "clone": np.array([*self.clones.names, "None"], object)[self.clones.of_cell],
                "flag": np.array(FLAGS, object)[self.calls.flag],
                "curated": self.curated,
                "excluded": self.excluded,
            }
        ).join(self.calls.metrics)
        if self.annotations is None:
            return table
        names = names_beside(self.annotations.columns, table.columns)
        typed = {name: as_typed(self.annotations[column]) for name, column in zip(names, self.annotations, strict=True)}
        return table.join(pd.DataFrame(typed))

    @property
    def annotation_names(self) -> list[str]:
        """The user's own columns of `cells`, which hold text as it was typed."""
        count = 0 if self.annotations is None else self.annotations.shape[1]
        return list(self.cells.columns[self.cells.shape[1] - count :])

    def cells_for_scripts(self) -> pd.DataFrame:
        """A copy of `cells`, with the user's measurements as numbers."""
        table = self.cells.copy()
        for name in self.annotation_names:
            table[name] = for_scripts(table[name])
        return table

    def describe(self, cells: np.ndarray) -> str:
        """Some cells in a few words, with the names of their clones."""
        if len(cells) == 1:
            return self.evidence.cells[cells[0]]
        labels, size = self.clones.of_cell[cells], f"{len(cells):,} cells"
        clones = np.unique(labels[labels != UNASSIGNED])
        if not len(clones):
            return size
        clones = clones[np.argsort(-np.bincount(labels[labels != UNASSIGNED])[clones], kind="stable")]
        names = [self.clones.names[clone] for clone in clones]
        named = " + ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} other clones"
        loose = int((labels == UNASSIGNED).sum())
        inside = f"{len(cells) - loose:,} cell{'s' * (len(cells) - loose > 1)}"
        whole = self.clones.sizes[clones].sum() == len(cells) - loose
        words = f"{named} ({inside})" if whole else f"{inside} of {named}"
        return f"{words} and {loose:,} in no clone" if loose else words

    def consensus(self, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """`total` and `copies` of some cells' clones. An unassigned cell keeps its own call."""
        total = self.calls.total[rows].copy()
        copies = self.calls.copies[rows].copy()
        clone = self.clones.of_cell[rows]
        assigned = clone != UNASSIGNED
        total[assigned], copies[assigned] = self.clones.total[clone[assigned]], self.clones.copies[clone[assigned]]
        return total, copies
