"""The tree of another program's profiles."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.assemblies import detect_build, load_annotation, read_genes
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table, write_text
from haplolens.core.genome import Bins
from haplolens.phylogeny.events import reconstruct
from haplolens.phylogeny.formats.medicc2 import read_profiles
from haplolens.phylogeny.formats.newick_files import newick_text
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.profiles import complete

# The search is cubic in the number of profiles; this many take minutes.
MAX_PROFILES = 300
NORMAL_NAMES = ("diploid", "normal")


def write_tree(tree: Tree, events: pd.DataFrame, directory: Path) -> None:
    write_text(directory / "tree.nwk", newick_text(tree))
    write_table(directory / "events.tsv", events.mask(events.isin([""])))


def tree_from_profiles(path: Path, directory: Path, genes: Path | None = None) -> tuple[Tree, pd.DataFrame]:
    """Build and write the tree of a MEDICC2 table. Its segments are taken as they are, however short."""
    names, bins, copies = read_profiles(path)
    if len(names) > MAX_PROFILES:
        problem = f"there are {len(names):,} profiles, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, file=path, remedy="Group them into clones first.")
    annotation = load_annotation(detect_build(bins), read_genes(genes) if genes else None)
    normal = _germline(names, bins, copies)
    kept, copies = complete(copies, normal, bins)
    tree, _, events, _ = reconstruct(names, copies, normal[kept], bins.take(kept), annotation)
    write_tree(tree, events, directory)
    return tree, events


def _germline(names: tuple[str, ...], bins: Bins, copies: np.ndarray) -> np.ndarray:
    """Two copies throughout, but one X and Y where there is a Y, or where a profile named as normal has one X."""
    total = copies.sum(axis=2)
    given = [row for row, name in enumerate(names) if name.lower() in NORMAL_NAMES]
    male = (total[:, bins.on("Y")] > 0).any() or (bins.on("X").any() and (total[given][:, bins.on("X")] == 1).any())
    normal = np.ones((len(bins), 2), int)
    if male:
        normal[~bins.autosomal, 1] = 0
    else:
        normal[bins.on("Y")] = 0
    return normal if copies.shape[2] == 2 else normal.sum(axis=1, keepdims=True)
