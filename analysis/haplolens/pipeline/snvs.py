"""SNV support for a run's tree, or for any tree with a table of its cells."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.evolution.snvs import expected_modes, pool_by_state, support
from haplolens.io.snvs import read_clone_of_cell, read_snvs
from haplolens.io.trees import read_newick
from haplolens.io.writing import write_table
from haplolens.model.errors import InputError, listing
from haplolens.model.evolution import SnvSupport, Tree
from haplolens.model.result import Result
from haplolens.model.work import Work
from haplolens.pipeline.evolution import evolution_of

__all__ = ["expected_modes", "read_snvs", "snvs_on_result", "snvs_on_tree", "write_snvs"]

PERMUTATIONS = 100_000  # as in the CHISEL paper


def _place(
    rows: pd.DataFrame, leaves: pd.Series, tree: Tree, normal: np.ndarray, permutations: int, seed: int, work: Work
) -> SnvSupport:
    cells = pd.Index(rows["cell"].unique()).drop("", errors="ignore")
    strangers = cells.difference(leaves.index)
    if len(strangers) == len(cells):
        known = listing(leaves.index, 2) or "none"
        problem = f"No cell of the SNVs ({listing(cells, 2)}) is in a clone ({known})"
        raise InputError(problem, remedy="Check that both come from one experiment, and name the cells alike.")
    notes = [f"{len(strangers):,} of the {len(cells):,} cells with SNVs are in no clone, and were left out."]
    found = support(rows, leaves, tree, normal, permutations, seed, work)
    return replace(found, notes=tuple(notes) if len(strangers) else ())


def snvs_on_result(
    rows: pd.DataFrame, result: Result, permutations: int = PERMUTATIONS, seed: int = 0, work: Work | None = None
) -> SnvSupport:
    """Place the rows of `read_snvs` on a run's tree, and with reference reads pool them by called state."""
    evolution, clones, cells = evolution_of(result), result.clones, pd.Index(result.evidence.cells)
    assigned = clones.of_cell >= 0
    leaves = pd.Series(evolution.leaf[clones.of_cell[assigned]], cells[assigned])
    normal = np.isin(np.arange(len(evolution.tree)), evolution.leaf[clones.normal])
    found = _place(rows, leaves, evolution.tree, normal, permutations, seed, work or Work())
    if "vaf" not in found.snvs or not result.evidence.has_alleles:
        return found
    tumour = np.r_[~clones.normal, False][clones.of_cell]
    return replace(found, pools=pool_by_state(rows, cells, result.bins, result.calls.copies, tumour))


def snvs_on_tree(
    rows: pd.DataFrame, mapping: Path, newick: Path, permutations: int, seed: int, work: Work
) -> SnvSupport:
    """Place SNVs on a given tree. A leaf that hangs from the root at no length is taken for the normal clone."""
    tree, clone_of_cell = read_newick(newick), read_clone_of_cell(mapping)
    node = {name: index for index, name in enumerate(tree.names)}
    absent = sorted(set(clone_of_cell) - set(node))
    if len(absent) == clone_of_cell.nunique():
        problem = (
            f"none of the clones ({listing(absent)}) is in the tree ({listing(tree.names[i] for i in tree.leaves)})"
        )
        raise InputError(problem, file=mapping, remedy="Name the clones as the tree's leaves are named.")
    normal = np.array([not children for children in tree.children]) & (tree.parent == 0) & (tree.length == 0)
    if normal.sum() == len(tree.leaves):
        normal[:] = False
    found = _place(rows, clone_of_cell.map(node).dropna().astype(int), tree, normal, permutations, seed, work)
    notes = [f"Taken for normal: {listing(np.array(tree.names)[normal])}."] if normal.any() else []
    notes += [f"Not in the tree, and left out: {listing(absent)}."] if absent else []
    return replace(found, notes=(*notes, *found.notes))


def write_snvs(found: SnvSupport, directory: Path) -> None:
    """`branches.tsv`, `snvs.tsv` and, if there are pools, `states.tsv`."""
    write_table(directory / "branches.tsv", found.branches)
    write_table(directory / "snvs.tsv", found.snvs)
    if found.pools is not None:
        modes = {
            state: ",".join(f"{mode:.3g}" for mode in expected_modes(state)) for state in set(found.pools["state"])
        }
        pools = found.snvs[["chromosome", "position", "ref", "alt"]].join(found.pools.set_index("snv"), how="inner")
        write_table(directory / "states.tsv", pools.assign(expected_vaf=pools["state"].map(modes)))
