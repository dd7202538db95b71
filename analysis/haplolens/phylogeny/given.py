"""The tree of another program's profiles."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.assemblies import detect_build, load_annotation, read_genes
from haplolens.core.errors import InputError
from haplolens.core.files.writing import write_table, write_text
from haplolens.core.genome import Bins
from haplolens.core.karyotype import germline_of, karyotype_with, unheeded_sex, usual_karyotype
from haplolens.phylogeny.events import reconstruct
from haplolens.phylogeny.formats.medicc2 import is_unphased, read_profiles
from haplolens.phylogeny.formats.newick_files import newick_text
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.profiles import complete

# The search is cubic in the number of profiles; this many take minutes.
MAX_PROFILES = 300
SEXES = ("auto", "female", "male")
NORMAL_NAMES = ("diploid", "normal")


def write_tree(tree: Tree, events: pd.DataFrame, directory: Path) -> None:
    write_text(directory / "tree.nwk", newick_text(tree))
    write_table(directory / "events.tsv", events.mask(events.isin([""])))


def tree_from_profiles(
    path: Path, directory: Path, genes: Path | None = None, sex: str = "auto"
) -> tuple[Tree, pd.DataFrame, list[str]]:
    """Build and write the tree of a MEDICC2 table, with notes. Its segments are taken as they are, however short."""
    if (sex := sex.strip().lower()) not in SEXES:
        raise InputError(f"Sex cannot be {sex!r}", remedy=f"Choose from {', '.join(SEXES)}.")
    names, bins, copies = read_profiles(path)
    if len(names) > MAX_PROFILES:
        problem = f"there are {len(names):,} profiles, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, file=path, remedy="Group them into clones first.")
    annotation = load_annotation(detect_build(bins), read_genes(genes) if genes else None)
    karyotype, notes = usual_karyotype(bins, sex) or _karyotype(names, bins, copies), unheeded_sex(bins.keys, sex)
    if sex == "auto" and not bins.autosomal.all():
        notes.append(f"The germline is taken to be {karyotype}. --sex overrules this.")
    if is_unphased(path):
        notes.append("The major allele is taken to be one haplotype in all profiles, so a mirrored event cannot show.")
    normal = germline_of(bins, karyotype).astype(int)
    normal = normal if copies.shape[2] == 2 else normal.sum(axis=1, keepdims=True)
    kept, copies = complete(copies, normal, bins)
    found = reconstruct(names, copies, normal[kept], bins.take(kept), annotation)
    write_tree(found.tree, found.events, directory)
    return found.tree, found.events, notes


def _karyotype(names: tuple[str, ...], bins: Bins, copies: np.ndarray) -> str:
    """One X and a Y where there is a Y, or where a profile named as normal has one X."""
    total = copies.sum(axis=2)
    given = [row for row, name in enumerate(names) if name.lower() in NORMAL_NAMES]
    has_y = bool((total[:, bins.on_y] > 0).any() or (total[given][:, bins.on_x] == 1).any())
    return karyotype_with(bins, 2 - has_y, int(has_y))
