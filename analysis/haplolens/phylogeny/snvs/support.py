"""SNV support for a run's tree, or for any tree with a table of its cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError, listing
from haplolens.core.files.writing import write_table
from haplolens.core.work import Work
from haplolens.phylogeny.formats.newick_files import read_newick
from haplolens.phylogeny.formats.snv_tables import read_clone_of_cell
from haplolens.phylogeny.model import SnvSupport, Tree
from haplolens.phylogeny.snvs.placing import support
from haplolens.phylogeny.snvs.states import expected_modes

PERMUTATIONS = 100_000  # as in the CHISEL paper
QUICK_PERMUTATIONS = 10_000  # for the page, reports and exports: p-values down to 0.0001 in a few seconds


def place_snvs(
    rows: pd.DataFrame, leaves: pd.Series, tree: Tree, normal: np.ndarray, permutations: int, seed: int, work: Work
) -> SnvSupport:
    cells = pd.Index(rows["cell"].unique()).drop("", errors="ignore")
    unplaced = cells.difference(leaves.index)
    if len(unplaced) == len(cells):
        known = listing(leaves.index, 2) or "none"
        problem = f"No cell of the SNVs ({listing(cells, 2)}) is in a clone ({known})"
        raise InputError(problem, remedy="Check that both come from one experiment, and name the cells alike.")
    notes = [f"{len(unplaced):,} of the {len(cells):,} cells with SNVs are in no clone, and were left out."]
    found = support(rows, leaves, tree, normal, permutations, seed, work)
    return replace(found, notes=tuple(notes) if len(unplaced) else ())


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
    found = place_snvs(rows, clone_of_cell.map(node).dropna().astype(int), tree, normal, permutations, seed, work)
    notes = [f"Taken for normal: {listing(np.array(tree.names)[normal])}."] if normal.any() else []
    notes += [f"Not in the tree, and left out: {listing(absent)}."] if absent else []
    return replace(found, notes=(*notes, *found.notes))


def write_snvs(found: SnvSupport, directory: Path) -> None:
    """`branches.tsv` and `snvs.tsv`; with a run's calls also `states.tsv`, `fractions.tsv` and `mirrored.tsv`."""
    write_table(directory / "branches.tsv", found.branches)
    further = found.further.rename(columns={name: f"{name}_annotation" for name in found.snvs})
    write_table(directory / "snvs.tsv", found.snvs.join(further))
    tables = {"fractions": found.fractions, "mirrored": found.mirrored}
    sites = found.snvs.iloc[:, :4]
    if found.pools is not None:
        modes = {
            state: ",".join(f"{mode:.3g}" for mode in expected_modes(state)) for state in set(found.pools["state"])
        }
        tables["states"] = found.pools.assign(expected_vaf=found.pools["state"].map(modes))
    for name, table in tables.items():
        if table is not None:
            write_table(directory / f"{name}.tsv", sites.join(table.astype({"snv": int}).set_index("snv"), how="inner"))
