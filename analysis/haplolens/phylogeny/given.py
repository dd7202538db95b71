"""The tree of another program's profiles."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.assemblies import detect_build, load_annotation, read_genes
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError, listing
from haplolens.core.files.writing import write_table, write_text
from haplolens.core.genome import Bins
from haplolens.core.karyotype import germline_of, karyotype_with, note_on_unused_sex, usual_karyotype
from haplolens.phylogeny.events import reconstruct
from haplolens.phylogeny.formats.medicc2 import is_unphased, read_profiles
from haplolens.phylogeny.formats.newick_files import newick_text
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.profiles import complete

# The search is cubic in the number of profiles; this many take minutes.
MAX_PROFILES = 300
SEXES = ("auto", "female", "male")
NORMAL_NAMES = ("diploid", "normal")
MOST_UNLISTED = 0.2  # of the chromosomes; centromeres and short arms come to under a tenth


def write_tree(tree: Tree, events: pd.DataFrame, directory: Path) -> None:
    write_text(directory / "tree.nwk", newick_text(tree))
    write_table(directory / "events.tsv", events.mask(events.isin([""])))


def tree_from_profiles(
    path: Path, directory: Path, genes: Path | None = None, sex: str = "auto"
) -> tuple[Tree, pd.DataFrame, list[str]]:
    """Build and write the tree of a MEDICC2 table, with notes. Its segments are taken as they are, however short."""
    if (sex := sex.strip().lower()) not in SEXES:
        raise InputError(f"Sex cannot be {sex!r}", remedy=f"Choose from {', '.join(SEXES)}.")
    names, bins, copies, notes = read_profiles(path)
    if len(names) > MAX_PROFILES:
        problem = f"there are {len(names):,} profiles, and a tree holds up to {MAX_PROFILES}"
        raise InputError(problem, file=path, remedy="Group them into clones first.")
    annotation = load_annotation(detect_build(bins), read_genes(genes) if genes else None)
    karyotype = usual_karyotype(bins, sex) or _karyotype(names, bins, copies)
    notes += note_on_unused_sex(bins.keys, sex)
    if sex == "auto" and not bins.autosomal.all():
        notes.append(f"The germline is taken to be {karyotype}. --sex overrules this.")
    if is_unphased(path):
        notes.append("The major allele is taken to be one haplotype in all profiles, so a mirrored event cannot show.")
    normal = germline_of(bins, karyotype).astype(int)
    normal = normal if copies.shape[2] == 2 else normal.sum(axis=1, keepdims=True)
    notes += _check_gaps(path, names, bins, copies, normal)
    informative, copies = complete(copies, normal, bins)
    found = reconstruct(names, copies, normal[informative], bins.take(informative), annotation)
    write_tree(found.tree, found.events, directory)
    return found.tree, found.events, notes


def _check_gaps(path: Path, names: tuple[str, ...], bins: Bins, copies: np.ndarray, normal: np.ndarray) -> list[str]:
    """A gap is taken for a failed call. That is wrong for a table of altered segments alone, which is refused."""
    tumours = [row for row, name in enumerate(names) if name.lower() not in NORMAL_NAMES]
    listed = (copies != MISSING).all(axis=2) & bins.autosomal
    if not listed[tumours].any():
        return []
    covered = listed @ bins.width
    span = pd.Series(bins.end)[bins.autosomal].groupby(bins.chromosome[bins.autosomal]).max().sum()
    has_neutral = (listed & (copies == normal).all(axis=2))[tumours].any()
    if not has_neutral and covered[tumours].min() < (1 - MOST_UNLISTED) * span:
        problem = "it seems to list only altered segments: none has the germline's copies, and wide gaps lie between"
        raise InputError(problem, file=path, remedy="Add the neutral segments, so that each profile covers the genome.")
    lacking = 1 - covered / bins.width[bins.autosomal].sum()
    if not lacking.any():
        return []
    return [
        f"Up to {lacking.max():.1%} of the segments' length is missing from {listing(np.array(names)[lacking > 0])}. "
        "A gap was filled from the nearest segment, and a whole chromosome from the other profiles."
    ]


def _karyotype(names: tuple[str, ...], bins: Bins, copies: np.ndarray) -> str:
    """One X and a Y where there is a Y, or where a profile named as normal has one X."""
    total = copies.sum(axis=2)
    given = [row for row, name in enumerate(names) if name.lower() in NORMAL_NAMES]
    has_y = bool((total[:, bins.on_y] > 0).any() or (total[given][:, bins.on_x] == 1).any())
    return karyotype_with(bins, 2 - has_y, int(has_y))
