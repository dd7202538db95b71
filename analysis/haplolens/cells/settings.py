"""The settings of a single-cell analysis."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.karyotype import parse_karyotype
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.options import Checked, options_of, setting

ONLY_SAMPLE = "sample"  # the name of the sample in a run that names none


@dataclass(frozen=True, kw_only=True)
class Settings(Checked):
    """How cells are called and grouped. A setting left at None is chosen from the data."""

    method: str = setting(
        "joint",
        "The caller. `given` shows the calls that the input already holds.",
        choices=("joint", "chisel", "signals", "given"),
        stage="calls",
    )
    bin_size: int | None = setting(
        None,
        "Width of the bins. By default a table keeps its own, and reads get the advised size.",
        low=10_000,
        high=500_000_000,
        size=True,
        stage="calls",
    )
    min_reads: int | None = setting(
        None,
        "Cells with fewer reads are flagged and not called. By default a tenth of a typical cell's, 100,000 at most.",
        low=0,
        stage="calls",
    )
    min_ploidy: float = setting(1.0, "Lowest candidate ploidy.", low=LOWEST_PLOIDY, high=HIGHEST_PLOIDY, stage="calls")
    max_ploidy: float = setting(8.0, "Highest candidate ploidy.", low=LOWEST_PLOIDY, high=HIGHEST_PLOIDY, stage="calls")
    sensitivity: float = setting(
        1.0,
        "Factor on the BIC penalty of `chisel`. Raise it for noisy cells.",
        low=0.01,
        high=1000,
        stage="calls",
        method="chisel",
    )
    self_transition: float = setting(
        0.95,
        "For `signals`: the probability that a bin has the same state as the bin before it.",
        low=0.5,
        high=0.999999,
        stage="calls",
        method="signals",
    )
    phasing_cells: int = setting(
        7, "For `signals`: the fewest cells that phase a chromosome.", low=1, stage="calls", method="signals"
    )
    sex: str = setting("auto", "Sex of the patient.", choices=("auto", "female", "male"), stage="calls")
    karyotype: str | None = setting(
        None,
        "The germline karyotype, such as XXY, X0, ZW or XX,+21. It overrules the sex. By default it is inferred.",
        stage="calls",
    )
    min_mappability: float = setting(
        0.8, "Bins with a lower mappability are masked, if the input gives it.", low=0, high=1, stage="calls"
    )
    clone_distance: float | None = setting(
        None,
        "Smallest share of the genome by which two clones differ. By default it follows the noise.",
        low=0,
        high=1,
        stage="clones",
    )
    min_clone_size: int | None = setting(
        None, "Fewest cells in a clone. By default it follows the number of cells.", low=1, stage="clones"
    )
    clones: int | None = setting(
        None,
        "Cut the hierarchy of clones at this many tumour clones. By default exports hold the finest.",
        low=1,
        stage="cut",
    )
    seed: int = setting(
        0,
        "Seed of the random choices in `chisel`, and in the trials of how small a clone could be found.",
        low=0,
        high=2**32 - 1,
        stage="calls",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.karyotype is not None:
            object.__setattr__(self, "karyotype", parse_karyotype(self.karyotype))
        if self.min_ploidy > self.max_ploidy:
            raise InputError(
                f"The lowest ploidy, {self.min_ploidy:g}, is above the highest, {self.max_ploidy:g}",
                remedy="Lower --min-ploidy or raise --max-ploidy.",
            )

    def changed_stages(self, other: Settings) -> set[str]:
        """The stages that read a setting in which the two differ."""
        return {o.stage for o in options_of(Settings) if getattr(self, o.name) != getattr(other, o.name)}


@dataclass(frozen=True, eq=False)
class Design:
    """What the user knows about the experiment, beside the counts."""

    samples: dict[str, str] = field(default_factory=dict)  # cell to sample
    normal_cells: tuple[str, ...] = ()  # diploid cells, to serve as the reference
    masks: tuple[tuple[str, int, int], ...] = ()  # regions to leave out
    annotations: pd.DataFrame | None = None  # a column `cell`, and any others
    genes: pd.DataFrame | None = None  # the user's own, for a genome without bundled ones
