"""The reference panel and the genetic map, each as one file or as a folder with a file for each chromosome."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pysam

from haplolens.core.errors import InputError
from haplolens.core.files.fields import Column
from haplolens.core.files.tables import Table
from haplolens.core.files.text import first_bytes
from haplolens.core.genome import chromosome_key
from haplolens.core.work import Work
from haplolens.reads.formats.inputs import binary_kind
from haplolens.reads.formats.vcf import has_samples, vcf_text
from haplolens.reads.model import BASE_CODES, UNPHASED, Sites
from haplolens.reads.phasing.programs import bcftools

_POSITION = Column("position", "integer", ("pos", "pposition", "Position(bp)", "bp"), low=0, position=3)
_CM = Column("cm", "number", ("Genetic_Map(cM)", "Map(cM)", "gposition", "genetic_map"), position=2)
_CHROMOSOME = Column("chr", aliases=("chrom", "chromosome"), required=False, position=0)


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return [own for own in sorted(path.iterdir()) if own.is_file() and not own.name.startswith(".")]
    first_bytes(path)  # says so if the file cannot be read
    return [path]


def _key(name: str) -> str:
    return "X" if (key := chromosome_key(name)) == "23" else key


def _index_of(path: Path) -> Path | None:
    return next((own for kind in ("csi", "tbi") if (own := Path(f"{path}.{kind}")).is_file()), None)


def panel_contigs(panel: Path) -> dict[str, tuple[Path, str, int]]:
    """By chromosome: its file, its name there, and its length or 0."""
    found: dict[str, tuple[Path, str, int]] = {}
    for path in (own for own in _files(panel) if binary_kind(own) == "variants"):
        if not has_samples(path):
            raise InputError("it lists sites and no haplotypes", file=path, remedy="Give a panel of phased genotypes.")
        if _index_of(path) is None:
            names = {row.partition(b"\t")[0].decode() for chunk in vcf_text(path) for row in chunk.splitlines()}
            lengths = dict.fromkeys((name for name in names if name and not name.startswith("#")), 0)
        else:
            with pysam.VariantFile(str(path.absolute())) as file:
                known = file.header.contigs
                held = (name for name in map(str, file.index or ()) if next(iter(file.fetch(name)), None))
                lengths = {name: (known[name].length if name in known else 0) or 0 for name in held}
        found |= {chromosome_key(name): (path, name, length) for name, length in lengths.items()}
    if not found:
        raise InputError("this is no VCF or BCF with records", file=panel, remedy="Give a panel of phased genotypes.")
    return found


def linked_panel(path: Path, contig: str, folder: Path, bcf_will_do: bool, work: Work) -> str:
    """The name in `folder` of an indexed form of the panel. Nothing is written beside the user's file."""
    with pysam.VariantFile(str(path.absolute())) as file:
        is_bcf = file.is_bcf
    if (index := _index_of(path)) is not None and (bcf_will_do or not is_bcf):
        name = "panel.bcf" if is_bcf else "panel.vcf.gz"
        for link, target in ((name, path), (name + index.suffix, index)):
            (folder / link).unlink(missing_ok=True)
            (folder / link).symlink_to(target.absolute())
        return name
    picking = "-t" if index is None else "-r"
    bcftools(["view", picking, contig, "-Oz", "-o", "copy.vcf.gz", str(path.absolute())], folder, work, path)
    bcftools(["index", "-f", "copy.vcf.gz"], folder, work, path)
    return "copy.vcf.gz"


def panel_sites(name: str, contig: str, folder: Path, work: Work, about: Path) -> Sites:
    """Its SNPs that have one ALT, as REF against ALT."""
    wanted = ["-i", 'TYPE="snp" && N_ALT=1', "-f", r"%POS\t%REF\t%ALT\n"]
    bcftools(["query", "-r", contig, *wanted, "-o", "sites.tsv", name], folder, work, about)
    rows = pd.read_csv(folder / "sites.tsv", sep="\t", names=["position", "ref", "alt"], dtype={"position": np.int64})
    rows = rows.assign(**{base: rows[base].map(BASE_CODES) for base in ("ref", "alt")})
    rows = rows.dropna().drop_duplicates("position", keep=False)
    bases = (rows[base].to_numpy(np.uint8) for base in ("ref", "alt"))
    return Sites(rows["position"].to_numpy() - 1, *bases, np.full(len(rows), UNPHASED))  # type: ignore[call-arg]


def read_genetic_map(path: Path) -> dict[str, pd.DataFrame]:
    """Each chromosome's rising `position` and `cm`, from the form of Eagle, SHAPEIT, HapMap, IMPUTE or PLINK."""
    found = {}
    for own in _files(path):
        table = Table.open(own)
        if not table.has(_POSITION, _CM) or (not table.has_header and table.width != 4):
            if own != path:
                continue
            remedy = (
                "Give the map of Eagle (chr, position, rate, cM), SHAPEIT (pos, chr, cM) or PLINK (chr, id, cM, pos)."
            )
            raise InputError("this is not a genetic map", file=own, line=table.top_line, remedy=remedy)
        rows = table.read([_CHROMOSOME, _POSITION, _CM])
        if "chr" not in rows:
            if (named := re.search(r"chr(\d+|X)", own.name, re.IGNORECASE)) is None:
                raise InputError("it names no chromosome", file=own, remedy="Put one in the file's name, as in chr20.")
            rows["chr"] = named[1]
        for name, part in rows.groupby("chr", observed=True):
            part = part.sort_values("position").drop_duplicates("position")
            found[_key(str(name))] = part.assign(cm=part["cm"].cummax())[["position", "cm"]]
    if not found:
        raise InputError("it holds no genetic map", file=path, remedy="Give a map's file, or a folder of them.")
    return found
