"""The cells, the clones and their history, as the tables and trees of an export."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.clones.alterations import cell_doublings, genome_shares
from haplolens.cells.clones.cell_tree import cell_tree
from haplolens.cells.clones.genes import gene_table
from haplolens.cells.clones.history import clone_profiles, event_cells, evolution_of, heatmap_order
from haplolens.cells.clones.instability import arm_changes, clone_rates, parallel_events
from haplolens.cells.result import REPLICATING, Result, mean_copies, names_beside
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table, write_text
from haplolens.phylogeny.formats.medicc2 import profile_table
from haplolens.phylogeny.formats.newick_files import newick_text
from haplolens.phylogeny.given import write_tree


def cell_table(result: Result, as_typed: bool = True) -> pd.DataFrame:
    """The rows of cells.tsv. Unless they stay `as_typed`, the user's measurements become numbers."""
    calls = result.calls
    table = result.cells.copy() if as_typed else result.cells_for_scripts()
    added = genome_shares(result, calls.total, calls.copies, cell_doublings(result, np.arange(len(table))))
    added["heatmap_row"] = np.argsort(heatmap_order(result)) + 1
    table.columns = pd.Index(names_beside(table.columns, added.columns))
    return table.join(added)


def clone_table(result: Result, changes: pd.DataFrame | None = None) -> pd.DataFrame:
    """The rows of clones.tsv. `changes` are the `arm_changes`, if they are at hand."""
    evolution, clones = evolution_of(result), result.clones
    in_s_phase = clones.of_cell[(clones.of_cell >= 0) & (result.calls.flag == REPLICATING)]
    table = pd.DataFrame(
        {
            "clone": np.array(clones.names, object),
            "cells": clones.sizes,
            "ploidy": mean_copies(clones.total, result.bins),
            "doublings": evolution.doublings[evolution.leaf],
            "normal": clones.normal,
            "parent": [evolution.tree.names[node] for node in evolution.tree.parent[evolution.leaf]],
            "replicating": np.bincount(in_s_phase, minlength=len(clones.names)) / np.maximum(clones.sizes, 1),
        }
    ).join(clone_rates(arm_changes(result) if changes is None else changes), on="clone")
    return table.join(genome_shares(result, clones.total, clones.copies, evolution.doublings[evolution.leaf]))


def event_table(result: Result) -> pd.DataFrame:
    """The rows of events.tsv."""
    evolution = evolution_of(result)
    cells = [len(event_cells(result, row)) for row in range(len(evolution.events))]
    return evolution.events.assign(support=evolution.event_support, cells=np.array(cells, int))


def fork_table(result: Result) -> pd.DataFrame:
    """A row per fork below the root: `node`, `parent`, `cells`, `support`."""
    evolution = evolution_of(result)
    tree, names = evolution.tree, np.array(evolution.tree.names, object)
    forks = np.setdiff1d(np.arange(1, len(tree)), evolution.leaf)
    return pd.DataFrame(
        {
            "node": names[forks],
            "parent": names[tree.parent[forks]],
            "cells": tree.under[np.ix_(forks, evolution.leaf)] @ result.clones.sizes,
            "support": evolution.fork_support[forks],
        }
    )


def write_tables(result: Result, directory: Path) -> None:
    evolution, changes = evolution_of(result), arm_changes(result)
    write_tree(evolution.tree, event_table(result), directory)
    write_text(directory / "cell_tree.nwk", newick_text(cell_tree(result).tree))
    tables = {
        "imbalances": evolution.imbalances,
        "instability": changes,
        "parallel": parallel_events(result)[0],
    }
    for name, table in tables.items():
        write_table(directory / f"{name}.tsv", table.mask(table.isin([""])))
    write_table(directory / "cells.tsv", cell_table(result))
    write_table(
        directory / "colours.tsv", pd.DataFrame({"clone": result.clones.names, "colour": result.clones.colours})
    )
    write_table(directory / "clones.tsv", clone_table(result, changes))
    write_table(directory / "genes.tsv", gene_table(result))
    write_table(directory / "forks.tsv", fork_table(result))
    write_table(directory / "shares.tsv", evolution.shares)


def write_medicc2(result: Result, directory: Path) -> None:
    """The clones' profiles as `medicc2.tsv`."""
    informative, copies, germline = clone_profiles(result.evidence, result.clones)
    if not copies.size:
        raise InputError("This run has no clones to export", remedy="Lower --min-clone-size or raise --clone-distance.")
    names = result.clones.names
    if (germline.sum(axis=1) != 2).any() and "diploid" not in names:  # or MEDICC2 adds a root with two X and two Y
        names, copies = (*names, "diploid"), np.r_[copies, germline[None]]
    write_table(directory / "medicc2.tsv", profile_table(names, result.bins.take(informative), copies))
