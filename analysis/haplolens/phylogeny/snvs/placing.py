"""Where each SNV lies on a tree, and what the SNVs say of each branch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.core.counts import MISSING
from haplolens.core.work import Work
from haplolens.phylogeny.model import SnvSupport, Tree
from haplolens.phylogeny.snvs import prevalence
from haplolens.phylogeny.snvs.permutation import chance_joining, chance_support
from haplolens.phylogeny.snvs.sites import further_columns, number_sites

JOINING_PERMUTATIONS = 10_000  # at most, since each fork has its own


@dataclass(frozen=True, eq=False)
class _Carriers:
    """The cells with variant reads of each SNV. Cells are those that are in a clone and have SNV data."""

    tree: Tree
    leaf: np.ndarray  # (cell,) its node
    count: int  # of the SNVs
    snv: np.ndarray  # (carrier,) rising
    cell: np.ndarray  # (carrier,)

    @cached_property
    def seen(self) -> np.ndarray:
        """(snv, node) bool: a cell of that leaf carries it."""
        seen = np.zeros((self.count, len(self.tree)), bool)
        seen[self.snv, self.leaf[self.cell]] = True
        return seen

    @cached_property
    def clones_under(self) -> np.ndarray:
        """(snv, node) leaves under the node that carry it."""
        return (self.seen.astype(np.float32) @ self.tree.under.T).astype(np.int32)

    @cached_property
    def inside(self) -> np.ndarray:
        """(snv, node) bool: it has carriers, and all lie under the node."""
        return (self.clones_under == self.clones_under[:, :1]) & (self.clones_under > 0)

    def of(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and the carriers of the SNVs of a mask, as `permutation` takes them."""
        sizes = np.bincount(self.snv, minlength=self.count)[chosen]
        return np.r_[0, np.cumsum(sizes)], self.cell[chosen[self.snv]]


def support(
    rows: pd.DataFrame,
    leaf_of_cell: pd.Series,
    tree: Tree,
    normal: np.ndarray,
    permutations: int,
    seed: int,
    work: Work,
) -> SnvSupport:
    """Place SNVs on a tree. `leaf_of_cell` gives each assigned cell's node, and `normal` (node,) marks normal clones.

    With no `permutations`, no branch is tested.
    """
    sites, snv = number_sites(rows)
    further = further_columns(rows, snv)
    ref, alt = rows["ref_reads"].to_numpy(), rows["alt_reads"].to_numpy()
    with_data = leaf_of_cell[leaf_of_cell.index.isin(rows["cell"][(ref > 0) | (alt > 0)].unique())].sort_index()
    leaf = with_data.to_numpy(int)
    cell = with_data.index.get_indexer(rows["cell"])
    known = cell >= 0
    pairs = np.unique((snv * len(leaf) + cell)[known & (alt > 0)])
    carriers = _Carriers(tree, leaf, len(sites), *np.divmod(pairs, max(len(leaf), 1)))
    reads = None
    if (ref != MISSING).all():
        places = snv[known] * len(tree) + leaf[cell[known]]
        size = len(sites) * len(tree)
        by_leaf = [np.bincount(places, counted[known], size).reshape(-1, len(tree)) for counted in (ref, alt)]
        reads = np.array(by_leaf)

    population = np.bincount(leaf_of_cell.to_numpy(int), minlength=len(tree))
    tumour = (population > 0) & ~normal
    trunk = tree.ancestor(np.flatnonzero(tumour)) if tumour.any() else 0
    main = [child for child in tree.children[trunk] if tree.under[child, tumour].any()]
    sites = sites.join(_classes(carriers, reads, tumour, normal, trunk, main))
    if reads is not None:
        sites = sites.join(_restricted_vaf(reads @ tree.under.T, tree))

    branches = _tested(carriers, permutations, seed, work).assign(cells=tree.under @ population)
    prevalent = sites["branch"][sites["class"].isin(["clonal", "subclonal"])].value_counts()
    counted = prevalent.reindex([tree.names[node] for node in (trunk, *main)], fill_value=0)
    branches["high_prevalence"] = branches["node"].map(counted).astype("Int64")
    first = ["node", "snvs", "p_value", "expected", "high_prevalence", "cells"]
    branches = branches[[*first, *branches.columns.drop(first)]]
    return SnvSupport(branches, sites, tuple(tree.names[node] for node in main), further=further)


def _classes(
    carriers: _Carriers, reads: np.ndarray | None, tumour: np.ndarray, normal: np.ndarray, trunk: int, main: list[int]
) -> pd.DataFrame:
    """By SNV: `cells`, `clones`, `node`, `branch`, `class` and `origin`.

    `reads` are (ref or alt, snv, leaf's node), and the masks are of the leaves.
    """
    tree = carriers.tree
    inside = carriers.inside
    clones = carriers.clones_under[:, 0]
    in_normal = carriers.seen[:, normal].any(axis=1)
    in_tumour = carriers.seen[:, tumour].any(axis=1)
    somatic, names = in_tumour & ~in_normal, np.array(tree.names, object)
    main_of = np.full(len(tree), trunk)
    for child in main:
        main_of[tree.under[child]] = child
    lowest = len(tree) - 1 - inside[:, ::-1].argmax(axis=1)
    origin = main_of[lowest]
    prevalent = prevalence.by_carriers(clones, tree.under[:, tumour].sum(axis=1)[origin])
    if reads is not None and somatic.any():
        nodes = np.flatnonzero(tree.under[trunk] & tree.under[:, tumour].any(axis=1))
        likeliest, prevalent[somatic] = prevalence.by_reads(*reads[:, somatic] @ (tree.under[nodes] & tumour).T)
        origin[somatic] = nodes[likeliest]
    classes = {
        "unassigned": clones == 0,
        "normal": ~in_tumour,
        "normal_and_tumour": in_normal,
        "low_prevalence": ~prevalent,
        "clonal": origin == trunk,
    }
    return pd.DataFrame(
        {
            "cells": np.bincount(carriers.snv, minlength=carriers.count),
            "clones": clones.astype(int),
            "node": np.where(clones > 0, names[lowest], None),
            "branch": np.where(somatic, names[main_of[origin]], None),
            "class": np.select(list(classes.values()), list(classes), "subclonal"),
            "origin": np.where(somatic, names[lowest if reads is None else origin], None),
        }
    )


def _tested(carriers: _Carriers, permutations: int, seed: int, work: Work) -> pd.DataFrame:
    """By node: the SNVs inside it and those that join its branches, each against random sets of cells with data."""
    tree, inside, cells = carriers.tree, carriers.inside, len(carriers.leaf)
    observed = inside.sum(axis=0)
    sizes = tree.under @ np.bincount(carriers.leaf, minlength=len(tree))
    p_value = np.where(sizes > 0, 1, np.nan)
    expected = observed.astype(float)
    tested = (sizes > 0) & (sizes < cells) & (permutations > 0)
    if tested.any():
        chance = chance_support(*carriers.of(inside[:, 0]), cells, sizes[tested], permutations, seed, work)
        p_value[tested] = (1 + (chance >= observed[tested, None]).sum(axis=1)) / (1 + permutations)
        expected[tested] = chance.mean(axis=1)

    joining, joining_p_value = np.full((2, len(tree)), np.nan)
    draws = min(permutations, JOINING_PERMUTATIONS)
    for fork in (node for node in range(len(tree)) if tree.children[node]):
        children = [child for child in tree.children[fork] if sizes[child]]
        # An SNV that is private to one branch, or has no carrier under the fork, says nothing of the fork.
        bearing = (carriers.clones_under[:, fork] > 0) & ~inside[:, children].any(axis=1)
        joining[fork] = (bearing & inside[:, fork]).sum()
        if tested[fork] and len(children) > 1:
            joining_p_value[fork] = 1
            if joining[fork]:
                chance = chance_joining(*carriers.of(bearing), cells, sizes[children], draws, seed, work)
                joining_p_value[fork] = (1 + (chance >= joining[fork] / bearing.sum()).sum()) / (1 + draws)
    return pd.DataFrame(
        {
            "node": np.array(tree.names, object),
            "snvs": observed,
            "p_value": p_value,
            "expected": expected,
            "cells_with_data": sizes,
            "joining": pd.array(joining, "Int64"),
            "joining_p_value": joining_p_value,
        }
    )


def _restricted_vaf(reads: np.ndarray, tree: Tree) -> pd.DataFrame:
    """VAF from the (ref or alt, snv, node) reads of the cells under each node."""
    depth = reads.sum(axis=0)
    vaf = reads[1] / np.where(depth > 0, depth, np.nan)
    columns = {"vaf": vaf[:, 0]}
    for node, name in enumerate(tree.names[1:], 1):
        columns |= {f"vaf_{name}": vaf[:, node], f"reads_{name}": depth[:, node].astype(int)}
    return pd.DataFrame(columns)
