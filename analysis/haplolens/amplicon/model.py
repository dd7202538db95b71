"""An amplicon panel's counts, the settings of its analysis, and the tree that comes out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.core.options import Checked, setting
from haplolens.phylogeny.model import Tree


@dataclass(frozen=True, eq=False)
class Panel:
    """Reads per cell at each variant and in each region (a gene, or a lone amplicon)."""

    cells: tuple[str, ...]
    variants: pd.DataFrame  # `name`, `region` (an index), `indel`, `frequency` in the population
    regions: pd.DataFrame  # `name`, `chromosome`, `measured` (it has depth); in genome order
    ref: np.ndarray  # (variant, cell)
    alt: np.ndarray  # (variant, cell)
    depth: np.ndarray  # (region, cell); zero where not measured
    weights: np.ndarray | None = None  # (region,) the share of reads at two copies, if the user knows it; or NaN
    normal: np.ndarray | None = None  # (cell,) named as normal by the user
    notes: tuple[str, ...] = ()
    dropped: pd.DataFrame | None = None  # of an h5: `variant`, shares of cells `genotyped` and `mutated`, `reason`

    @cached_property
    def share(self) -> np.ndarray:
        """(region, cell) the region's share of the cell's reads."""
        return self.depth / np.maximum(self.depth.sum(axis=0), 1)

    @cached_property
    def vaf(self) -> np.ndarray:
        """(variant, cell) NaN without reads."""
        return self.alt / np.where(self.ref + self.alt > 0, self.ref + self.alt, np.nan)


@dataclass(frozen=True, kw_only=True)
class VariantFilters(Checked):
    """Which variants and cells of Tapestri's h5 are used. The defaults are those of COMPASS's preprocessing."""

    min_quality: int = setting(15, "A genotype of a lower GQ counts as missing.", low=0, high=99)
    min_depth: int = setting(6, "A genotype with fewer reads counts as missing.", low=0)
    min_allele_share: float = setting(
        0.2, "A variant in a smaller share of a cell's reads counts as missing.", low=0, high=0.9
    )
    min_genotyped: float = setting(0.25, "Share of the cells in which a variant must be genotyped.", low=0, high=1)
    min_mutated: float = setting(
        0.015, "Share of the genotyped cells in which a variant must be mutated.", low=0, high=1
    )
    min_cell_genotyped: float = setting(0.4, "Share of the variants at which a cell must be genotyped.", low=0, high=1)


@dataclass(frozen=True, kw_only=True)
class AmpliconSettings(Checked):
    """How the tree of an amplicon panel is searched for. docs/amplicon.md compares the defaults with COMPASS's."""

    node_cost: float = setting(1.0, "Factor on the cost of a node. Raise it for fewer clones.", low=0, high=1000)
    cna_cost: float = setting(85.0, "Cost of a copy-number event. Raise it for fewer events.", low=0, high=1e6)
    loh_cost: float = setting(85.0, "Further cost of a loss or CNLOH that covers a variant.", low=0, high=1e6)
    doublet_rate: float = setting(0.08, "Expected share of doublets.", low=0, high=0.5)
    error_rate: float = setting(0.02, "Share of reads that show the wrong allele.", low=1e-4, high=0.3)
    indel_error_rate: float = setting(0.06, "Share of an indel's reads that show the reference.", low=1e-4, high=0.3)
    homozygous_concentration: float = setting(
        50.0,
        "Concentration of a homozygous cell's allele counts. Lower it for more overdispersion.",
        low=0.5,
        high=10_000,
    )
    heterozygous_concentration: float = setting(8.0, "The same for a heterozygous cell.", low=0.5, high=10_000)
    depth_concentration: float = setting(6.0, "The same for a region's depth.", low=0.5, high=10_000)
    sex: str = setting("auto", "Sex of the patient. A male's X has one copy.", choices=("auto", "female", "male"))
    filter_regions: bool = setting(True, "Call no events in regions that often fail to amplify.")
    chains: int = setting(4, "Independent searches.", low=1, high=64)
    steps: int = setting(5000, "Annealing steps of each chain in each phase.", low=10, high=1_000_000)
    seed: int = setting(0, "Seed of the random choices.", low=0, high=2**32 - 1)


@dataclass(frozen=True, eq=False)
class AmpliconResult:
    """The best tree. Node 0 is the root, and nodes are in depth-first order."""

    settings: AmpliconSettings
    parent: np.ndarray  # (node,) -1 at the root
    # `node`, `kind` (SNV, Gain, Loss, CNLOH), `target` (index of the variant or region), `name`, `alleles` gained or
    # lost, `support` (the score lost without it), `chains` that found it
    events: pd.DataFrame
    genotypes: np.ndarray  # (node, variant, 2) copies of the reference and the alternative allele
    copies: np.ndarray  # (node, region)
    posterior: np.ndarray  # (node, cell) were the cell a singlet
    doublet: np.ndarray  # (cell,) probability of being a doublet of two different nodes
    dropout: np.ndarray  # (variant, 2) rates of the two alleles
    weights: np.ndarray  # (region,) share of reads without an event; NaN where depth was not used
    score: float
    chains: pd.DataFrame  # `score`, `nodes`, `agrees` with the best tree
    sex: str
    notes: tuple[str, ...] = ()

    @cached_property
    def tree(self) -> Tree:
        names = tuple(f"Node {node}" for node in range(len(self.parent)))
        return Tree(names, self.parent, np.bincount(self.events["node"], minlength=len(names)))

    @cached_property
    def node(self) -> np.ndarray:
        """(cell,) the likeliest node."""
        return self.posterior.argmax(axis=0)

    @cached_property
    def is_doublet(self) -> np.ndarray:
        return self.doublet > 0.5

    @cached_property
    def singlets(self) -> np.ndarray:
        """(node,)"""
        return np.bincount(self.node[~self.is_doublet], minlength=len(self.parent))
