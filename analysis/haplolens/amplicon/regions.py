"""What the search takes as given: the patient's sex, the reliable regions, the normal cells and the candidates."""

from collections import Counter

import numpy as np

from haplolens.amplicon.model import Panel
from haplolens.amplicon.tree import CNLOH, EventTree
from haplolens.core.genome import chromosome_keys

# Shares of a cell's reads, as multiples of an even share; and shares of cells. All are COMPASS's.
FAILED_SHARE, MOST_FAILED_CELLS, LEAST_MEAN_SHARE, LEAST_CANDIDATE_SHARE = 1 / 15, 0.04, 0.2, 0.05
FEWEST_CELLS, REFERENCE_CELLS, CANDIDATE_CELLS = 40, 0.015, 0.03
GAINED_RATIO, LOST_RATIO = 1.275, 1 / 1.35
# Calling a cell's genotype by eye, for the sex alone.
CLEAR_READS, CLEAR_VAF = 10, 0.1


def on_chromosome(panel: Panel, *names: str) -> np.ndarray:
    return np.isin(chromosome_keys(list(panel.regions["chromosome"])), names)


def infer_sex(panel: Panel) -> tuple[str, str]:
    """The sex, and the sign of it. The sign is empty when the panel has no sex chromosome."""
    on_y = on_chromosome(panel, "Y") & panel.regions["measured"].to_numpy()
    if on_y.any():
        has_y = panel.share[on_y].mean() * len(panel.share) > LEAST_MEAN_SHARE
        return ("male", "Y has reads") if has_y else ("female", "Y has no reads")
    on_x, hemizygous = on_chromosome(panel, "X"), []
    for variant in np.flatnonzero(on_x[panel.variants["region"]]):
        vaf = panel.vaf[variant, panel.ref[variant] + panel.alt[variant] >= CLEAR_READS]
        absent = int((vaf < CLEAR_VAF).sum())
        homozygous = int((vaf > 1 - CLEAR_VAF).sum())
        heterozygous = len(vaf) - absent - homozygous
        if heterozygous > max(homozygous, FEWEST_CELLS / 2):
            return "female", f"{panel.variants['name'][variant]} on X is heterozygous"
        if min(absent, homozygous) > FEWEST_CELLS / 2:  # somatic, and homozygous from the start
            hemizygous.append(panel.variants["name"][variant])
    if hemizygous:
        return "male", f"{hemizygous[0]} on X is somatic and has no heterozygous clone"
    return "female", "nothing on X tells" if on_x.any() else ""


def reliable_regions(panel: Panel, cells: np.ndarray | bool = True) -> np.ndarray:
    """(region,) those that amplify in nearly every one of `cells`, a mask."""
    relative = panel.share[:, panel.depth.any(axis=0) & cells] * panel.regions["measured"].sum()
    return ((relative <= FAILED_SHARE).mean(axis=1) <= MOST_FAILED_CELLS) & (relative.mean(axis=1) >= LEAST_MEAN_SHARE)


def reference_node(tree: EventTree, node_of: np.ndarray) -> int | None:
    """The node whose cells stand for normal depth: the large one without LOH that has the fewest events."""
    sizes = np.bincount(node_of[node_of >= 0], minlength=len(tree.parent))
    large = sizes >= max(FEWEST_CELLS, REFERENCE_CELLS * len(node_of))
    with_loh = {n for node, event in tree.placed() if node and event.kind == CNLOH for n in tree.subtree(node)}
    burden = Counter(below for node, _ in tree.placed() for below in tree.subtree(node))
    return min((n for n in range(len(large)) if large[n] and n not in with_loh), key=burden.__getitem__, default=None)


def candidate_regions(panel: Panel, weights: np.ndarray, node_of: np.ndarray) -> tuple[int, ...]:
    """The regions whose depth, in some large node, is far enough from their weight to be a gain or a loss."""
    odd = np.zeros(len(weights), bool)
    for node in np.unique(node_of[node_of >= 0]):
        if np.count_nonzero(node_of == node) >= max(FEWEST_CELLS, CANDIDATE_CELLS * len(node_of)):
            share = panel.share[:, node_of == node].mean(axis=1)
            odd |= (share > GAINED_RATIO * weights) | (share < LOST_RATIO * weights)
    return tuple(np.flatnonzero(odd & (weights * len(weights) > LEAST_CANDIDATE_SHARE)).tolist())
