"""Somatic SNVs as an independent check of the tree (CHISEL's Methods 11 and 12) and of the calls (SIGNALS')."""

import numpy as np
import pandas as pd

from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank
from haplolens.core.work import Work
from haplolens.phylogeny.model import SnvSupport, Tree
from haplolens.phylogeny.permutation import chance_support

# An SNV is of high prevalence if it is seen in at least one in three of its branch's clones, rounded up. That gives
# the paper's thresholds: 3 of 8 clones, 2 of 6 and 1 of 2.
CLONES_PER_CARRIER = 3
# Pools with fewer reads say little about a VAF, and a single variant read may be a sequencing error.
POOL_READS, POOL_VARIANT_READS = 10, 2
_SITE = ["chromosome", "position", "ref", "alt"]


def number_sites(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct SNVs in genome order, and each row's index among them."""
    codes, names = pd.factorize(rows["chromosome"])
    keys = [chromosome_key(name) for name in names]
    order = sorted(set(keys), key=chromosome_rank)
    ranked = rows[_SITE].assign(chromosome=np.array([order.index(key) for key in keys], int)[codes])
    snv = ranked.groupby(_SITE, observed=True).ngroup().to_numpy()
    return rows[_SITE].iloc[np.unique(snv, return_index=True)[1]].reset_index(drop=True), snv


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

    An SNV supports a branch if its carriers, among assigned cells, all lie under it.
    """
    sites, snv = number_sites(rows)
    leaf_of_cell = leaf_of_cell.sort_index()
    leaf, cell = leaf_of_cell.to_numpy(), leaf_of_cell.index.get_indexer(rows["cell"])
    carried = (cell >= 0) & (rows["alt_reads"].to_numpy() > 0)
    owner, carriers = np.divmod(np.unique(snv[carried] * len(leaf) + cell[carried]), len(leaf))
    cells_of_snv = np.bincount(owner, minlength=len(sites))
    seen = np.zeros((len(sites), len(tree)), bool)  # (snv, leaf's node)
    seen[owner, leaf[carriers]] = True
    clones = seen.sum(axis=1)
    inside = (seen.astype(np.float32) @ tree.under.T == clones[:, None]) & (clones > 0)[:, None]  # (snv, node)

    population = np.bincount(leaf, minlength=len(tree))
    tumour = np.flatnonzero((population > 0) & ~normal)
    trunk = tree.ancestor(tumour) if len(tumour) else 0
    main = [child for child in tree.children[trunk] if tree.under[child, tumour].any()]
    branch = np.full(len(sites), trunk)
    for child in main:
        branch[inside[:, child]] = child
    needed = -(-tree.under[:, tumour].sum(axis=1) // CLONES_PER_CARRIER)
    in_normal, in_tumour = seen[:, normal].any(axis=1), seen[:, tumour].any(axis=1)
    classes = {
        "unassigned": clones == 0,
        "normal": ~in_tumour,
        "normal_and_tumour": in_normal,
        "low_prevalence": clones < needed[branch],
        "clonal": branch == trunk,
    }
    names = np.array(tree.names, object)
    sites = sites.assign(
        cells=cells_of_snv,
        clones=clones,
        node=np.where(clones > 0, names[len(tree) - 1 - inside[:, ::-1].argmax(axis=1)], None),
        branch=np.where(in_tumour & ~in_normal, names[branch], None),
        **{"class": np.select(list(classes.values()), list(classes), "subclonal")},
    )
    if (rows["ref_reads"] != MISSING).all():
        sites = sites.join(_restricted_vaf(rows[cell >= 0], snv[cell >= 0], leaf[cell[cell >= 0]], len(sites), tree))

    observed, sizes = inside.sum(axis=0), tree.under @ population
    p_value, expected = np.ones(len(tree)), observed.astype(float)
    tested = (sizes > 0) & (sizes < len(leaf))
    if tested.any():
        offsets = np.r_[0, np.cumsum(cells_of_snv[cells_of_snv > 0])]
        chance = chance_support(offsets, carriers, len(leaf), sizes[tested], permutations, seed, work)
        p_value[tested] = (1 + (chance >= observed[tested, None]).sum(axis=1)) / (1 + permutations)
        expected[tested] = chance.mean(axis=1)
    prevalent = sites["class"].isin(["clonal", "subclonal"]).to_numpy()
    branches = pd.DataFrame(
        {
            "node": names,
            "snvs": observed,
            "p_value": p_value,
            "expected": expected,
            "high_prevalence": pd.array(np.bincount(branch[prevalent], minlength=len(tree)), "Int64"),
            "cells": sizes,
        }
    )
    branches.loc[~branches.index.isin([trunk, *main]), "high_prevalence"] = pd.NA
    return SnvSupport(branches, sites, tuple(names[main]))


def _restricted_vaf(rows: pd.DataFrame, snv: np.ndarray, leaf: np.ndarray, count: int, tree: Tree) -> pd.DataFrame:
    """VAF from the reads of the cells under each node."""
    ref, alt = (
        np.bincount(snv * len(tree) + leaf, rows[column], count * len(tree)).reshape(count, -1) @ tree.under.T
        for column in ("ref_reads", "alt_reads")
    )
    vaf = alt / np.where(ref + alt > 0, ref + alt, np.nan)
    columns = {"vaf": vaf[:, 0]}
    for node, name in enumerate(tree.names[1:], 1):
        columns |= {f"vaf_{name}": vaf[:, node], f"reads_{name}": (ref + alt)[:, node].astype(int)}
    return pd.DataFrame(columns)


def pool_by_state(
    rows: pd.DataFrame, cells: pd.Index, bins: Bins, copies: np.ndarray, used: np.ndarray
) -> pd.DataFrame:
    """Each SNV's reads, summed over the `used` cells that share a state at its place.

    `copies` is (cell, bin, haplotype). A right call puts the VAF near one of `expected_modes`.
    """
    sites, snv = number_sites(rows)
    codes, names = pd.factorize(sites["chromosome"])
    place = bins.locate(bins.index_of(list(names))[codes], sites["position"].to_numpy() - 1)[snv]
    cell = cells.get_indexer(rows["cell"])
    state = copies[cell, place]
    kept = (cell >= 0) & used[cell] & (place >= 0) & (state != MISSING).all(axis=1) & state.any(axis=1)
    reads = rows[["ref_reads", "alt_reads"]].assign(snv=snv, a=state[:, 0], b=state[:, 1])[kept]
    pools = reads.groupby(["snv", "a", "b"], as_index=False).sum()
    pools["reads"] = pools["ref_reads"] + pools["alt_reads"]
    pools = pools[(pools["reads"] >= POOL_READS) & (pools["alt_reads"] >= POOL_VARIANT_READS)]
    labels = pools["a"].astype(str) + "|" + pools["b"].astype(str)
    return pools.assign(state=labels, vaf=pools["alt_reads"] / pools["reads"])[["snv", "state", "reads", "vaf"]]


def expected_modes(state: str) -> list[float]:
    """VAFs of a clonal SNV in the state `a|b`: on one copy, or on every copy of a haplotype."""
    a, b = map(int, state.split("|"))
    return sorted({mutated / (a + b) for mutated in (1, a, b) if mutated})
