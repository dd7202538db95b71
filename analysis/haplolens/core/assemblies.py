"""Which assembly the data fit, its cytobands and genes, and a user's own genes from BED or GTF."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.annotation import Annotation
from haplolens.core.errors import InputError
from haplolens.core.files.tables import Column, Table
from haplolens.core.files.text import line_blocks
from haplolens.core.genome import Bins, chromosome_key

BUILDS = ("hg38", "hg19", "hs1", "mm10", "mm39", "mm9")
# The last bins of most chromosomes must end this near the assembly's ends, as a share of their length.
END_TOLERANCE = 0.05
# A user's list up to this long is a choice of genes to report; a longer one is a whole genome's annotation.
GENE_PANEL = 1000

_DATA = Path(__file__).parent / "data"
_GENE_COLUMNS = ["chromosome", "start", "end", "gene"]
_BED = (
    Column("chromosome", aliases=("chr", "chrom"), position=0),
    Column("start", "integer", aliases=("chromStart",), low=0, position=1),
    Column("end", "integer", aliases=("chromEnd", "stop"), low=0, position=2),
    Column("gene", aliases=("name", "symbol", "gene_name"), position=3),
)
# A table may be trimmed or padded at one chromosome's end; two builds differ at many.
OVERHANGING_CHROMOSOMES = 2


def _bioframe_table(name: str) -> pd.DataFrame | None:
    """One of bioframe's bundled tables. Importing it would load matplotlib, a tenth of a small run's time."""
    package = find_spec("bioframe")
    path = Path(package.origin or "").parent / "io" / "data" / name if package else None
    return pd.read_csv(path, sep="\t") if path and path.exists() else None


@cache
def _lengths(build: str) -> dict[str, int]:
    table = _bioframe_table(f"{build}.seqinfo.tsv")
    if table is None:
        return {}
    table = table[table["role"] == "assembled"]
    return dict(zip(map(chromosome_key, table["name"]), table["length"], strict=True))


def detect_build(bins: Bins) -> str:
    """The assembly whose chromosomes end where the bins do, or "" if none fits or two fit alike."""
    last = bins.edges[1:][np.diff(bins.edges) > 0] - 1
    keys = [bins.keys[index] for index in bins.chromosome[last]]
    start, end = bins.start[last], bins.end[last]
    misfit = {}
    for build in BUILDS:
        length = np.array([_lengths(build).get(key, np.nan) if key != "MT" else np.nan for key in keys])
        known = ~np.isnan(length)
        # Some programs give the last bin its full width, past the end of the chromosome.
        padded = (end % 1000 <= 1) & (start < length)
        numbered = np.array([key.isdecimal() for key in keys], bool)
        if not known.any() or (numbered & ~known).any() or ((end > length + 1) & ~padded).any():
            continue
        gap = np.where(end > length, 0, (length - end) / length)[known]
        if np.median(gap) <= END_TOLERANCE:
            misfit[build] = (-np.sum(np.abs(length - end) <= 1), gap.mean())
    ranked = sorted(misfit, key=misfit.__getitem__)
    if len(ranked) > 1 and misfit[ranked[0]][0] == 0:
        # Without one exact end, only a whole genome tells assemblies of one species apart.
        whole = len(keys) >= len(_lengths(ranked[0])) / 2
        return ranked[0] if whole and misfit[ranked[0]] < misfit[ranked[1]] else ""
    return ranked[0] if ranked else ""


@cache
def cancer_roles() -> dict[str, str]:
    """`oncogene` or `suppressor`, by symbol, best known first."""
    return pd.read_csv(_DATA / "cancer_genes.tsv", sep="\t", index_col="gene")["role"].to_dict()


def _cancer_ranks() -> dict[str, int]:
    return {gene: rank for rank, gene in enumerate(cancer_roles())}


@cache
def _bundled(build: str) -> Annotation:
    bands = _bioframe_table(f"{build}.cytoband.tsv")
    if bands is None:
        bands = pd.DataFrame(columns=["chrom", "start", "end", "band", "stain"])
    bands = bands.dropna().rename(columns={"chrom": "chromosome"})
    bands["chromosome"] = bands["chromosome"].map(chromosome_key)
    path = _DATA / f"{build}.genes.tsv.gz"
    genes = (
        pd.read_csv(path, sep="\t", dtype={"chromosome": str}) if path.exists() else pd.DataFrame(columns=_GENE_COLUMNS)
    )
    if len(genes):
        noncoding = pd.read_csv(_DATA / "noncoding_genes.tsv", sep="\t", dtype={"chromosome": str})
        genes = pd.concat([genes, noncoding[noncoding["build"] == build][_GENE_COLUMNS]], ignore_index=True)
    return Annotation(build, bands, genes.assign(rank=genes["gene"].map(_cancer_ranks())))


def load_annotation(build: str, genes: pd.DataFrame | None = None) -> Annotation:
    """What is known of an assembly, which may be nothing. `genes` from `read_genes` replace the bundled ones."""
    bundled = _bundled(build if build in BUILDS else "")
    if genes is None:
        return bundled
    rank = np.arange(len(genes)) if len(genes) <= GENE_PANEL else genes["gene"].str.upper().map(_cancer_ranks())
    return Annotation(build, bundled.bands, genes.assign(chromosome=genes["chromosome"].map(chromosome_key), rank=rank))


def read_genes(path: Path) -> pd.DataFrame:
    """`chromosome`, `start`, `end` and `gene` from a BED, GTF or GFF3 file, one row per gene and chromosome."""
    table = Table.open(path)
    first = table.sample[0] if table.sample else ()
    if len(first) == 9 and first[3].isdecimal() and first[4].isdecimal() and not first[1].isdecimal():
        rows = _read_features(path)
    else:
        rows = table.read(_BED)
    backwards = rows["end"] <= rows["start"]
    if backwards.any():
        line = int(backwards.idxmax())
        raise InputError("this gene ends before it starts", file=path, line=line, remedy="Check the columns' order.")
    spans = rows.groupby(["gene", "chromosome"], sort=False).agg(start=("start", "min"), end=("end", "max"))
    return spans.reset_index()[_GENE_COLUMNS]


def _read_features(path: Path) -> pd.DataFrame:
    """The named features of a GTF or GFF3, whose attributes hold quotation marks that are not a table's."""
    patterns = [re.compile(rf'(?:^|[; ]){key}[ =]"?([^";]+)') for key in ("gene_name", "gene", "gene_id", "Name")]
    rows, number = {}, 0
    for block in line_blocks(path):
        for line in block.decode().split("\n")[:-1]:
            number += 1
            fields = line.split("\t")
            if len(fields) != 9 or line.startswith("#") or fields[2] not in ("gene", "transcript", "exon"):
                continue
            if not (fields[3].isdecimal() and fields[4].isdecimal()):
                raise InputError("start or end is not a number", file=path, line=number, remedy="Correct the row.")
            # In GFF3, `Name` is a gene's symbol only on the gene's own row.
            named = (pattern.search(fields[8]) for pattern in (patterns if fields[2] == "gene" else patterns[:-1]))
            symbol = next(filter(None, named), None)
            if symbol:
                rows[number] = (fields[0], int(fields[3]) - 1, int(fields[4]), symbol[1])
    if not rows:
        raise InputError("no gene is named in this file", file=path, remedy="Give a GTF with gene_name, or a BED.")
    return pd.DataFrame.from_dict(rows, orient="index", columns=_GENE_COLUMNS)


def furthest_positions(positions: Mapping[str, int]) -> Bins:
    """One base on each chromosome, standing for a table of positions."""
    start = np.array(list(positions.values()), np.int64)
    return Bins(tuple(positions), np.arange(len(start), dtype=np.int32), start, start + 1)


def _ends(bins: Bins) -> dict[str, int]:
    return {bins.keys[c]: int(bins.end[bins.edges[c + 1] - 1]) for c in np.unique(bins.chromosome)}


def check_same_build(depth_path: Path, depth: Bins, path: Path, other: Bins) -> None:
    """Raise if `other` runs past the ends of the depth's chromosomes, and the two fit different assemblies."""
    ours = _ends(depth)
    if sum(end > ours.get(key, end) for key, end in _ends(other).items()) < OVERHANGING_CHROMOSOMES:
        return
    here, there = detect_build(other), detect_build(depth)
    if here and there and here != there:
        problem = f"its positions fit the build {here}, and those of {depth_path.name} fit {there}"
        raise InputError(problem, file=path, remedy="Give files of one build, or lift one over.")
