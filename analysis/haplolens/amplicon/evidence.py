"""The reads behind a tree, arranged for looking at."""

import numpy as np

from haplolens.amplicon.model import AmpliconResult, Panel
from haplolens.amplicon.regions import on_chromosome

FEWEST_READS = 5  # at a variant, for its VAF in one cell to mean anything


def clone_cells(result: AmpliconResult, node: int) -> np.ndarray:
    """The singlets at a node or below it: those that carry its events."""
    return np.flatnonzero(result.tree.under[node, result.node] & ~result.is_doublet)


def covered_vaf(panel: Panel) -> np.ndarray:
    """(variant, cell) NaN where reads are too few."""
    return np.where(panel.ref + panel.alt >= FEWEST_READS, panel.vaf, np.nan)


def depth_in_copies(panel: Panel, result: AmpliconResult) -> np.ndarray:
    """(region, cell) a region that has no weight is compared with its mean over all cells; NaN without depth."""
    weights = np.where(np.isnan(result.weights), panel.share.mean(axis=1), result.weights)
    single = on_chromosome(panel, "X", "Y") & (result.sex == "male")
    copies = panel.share * (np.where(single, 1, 2) / np.where(weights > 0, weights, np.nan))[:, None]
    return np.where(panel.depth.any(axis=0), copies, np.nan)


def witnesses(panel: Panel, result: AmpliconResult, event: int) -> tuple[int, int]:
    """The variant, or -1, and the region whose reads bear on an event."""
    node, kind, target = result.events.loc[event, ["node", "kind", "target"]]
    if kind == "SNV":
        return int(target), int(panel.variants["region"][target])
    in_region = np.flatnonzero(panel.variants["region"] == target)
    # A variant that was heterozygous before the event shows which allele it took.
    informative = result.genotypes[max(result.parent[node], 0), in_region].all(axis=1) * 2 + (
        result.genotypes[node, in_region, 1] > 0
    )
    return (int(in_region[informative.argmax()]) if informative.any() else -1), int(target)
