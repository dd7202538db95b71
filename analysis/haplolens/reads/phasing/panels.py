"""The reference panel and the genetic map, each as one file or as a folder with a file for each chromosome."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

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
from haplolens.reads.phasing.programs import Phaser, bcftools

SAMPLED_BYTES = 2**22
PLOIDY_CHECKED_EVERY = 1_000_000  # bases
_PHASED_PANEL = "Give a panel of phased genotypes, like 0|1, such as the 1000 Genomes'."
_POSITION = Column("position", "integer", ("pos", "pposition", "Position(bp)", "bp"), low=0, position=3)
_CM = Column("cm", "number", ("Genetic_Map(cM)", "Map(cM)", "gposition", "genetic_map"), position=2)
_CHROMOSOME = Column("chr", aliases=("chrom", "chromosome"), required=False, position=0)


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return [file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith(".")]
    first_bytes(path)  # says so if the file cannot be read
    return [path]


def _index_of(path: Path) -> Path | None:
    return next((index for kind in ("csi", "tbi") if (index := Path(f"{path}.{kind}")).is_file()), None)


class PanelPart(NamedTuple):
    """One chromosome in one of a panel's files."""

    path: Path
    contig: str
    length: int  # 0 if it is not known


def panel_contigs(panel: Path) -> dict[str, list[PanelPart]]:
    """By chromosome, the files that hold it. X often comes in three."""
    found: dict[str, list[PanelPart]] = {}
    for path in (file for file in _files(panel) if binary_kind(file) == "variants"):
        if not has_samples(path):
            raise InputError("it lists sites and no haplotypes", file=path, remedy=_PHASED_PANEL)
        _check_phased(path)
        for name, length in _contig_lengths(path).items():
            found.setdefault(chromosome_key(name), []).append(PanelPart(path, name, length))
    if not found:
        raise InputError("this is not a VCF or BCF with records", file=panel, remedy=_PHASED_PANEL)
    return found


def _check_phased(path: Path) -> None:
    """Eagle would guess the phase of an unphased panel, and say nothing."""
    records = b"".join(islice(vcf_text(path), 1, 2))[:SAMPLED_BYTES]
    phased, unphased = (len(re.findall(rb"\t(?:0%b1|1%b0)" % (mark, mark), records)) for mark in (rb"\|", b"/"))
    if unphased > phased:
        problem = f"the panel is unphased: {unphased:,} of its first {phased + unphased:,} heterozygotes are like 0/1"
        raise InputError(problem, file=path, remedy=_PHASED_PANEL)


def _contig_lengths(path: Path) -> dict[str, int]:
    """Of the contigs that have records."""
    if _index_of(path) is None:
        names = {row.partition(b"\t")[0].decode() for chunk in vcf_text(path) for row in chunk.splitlines()}
        return dict.fromkeys((name for name in names if name and not name.startswith("#")), 0)
    lengths = {}
    with pysam.VariantFile(str(path.absolute())) as file:
        for name in (name for name in map(str, file.index or ()) if any(True for _ in file.fetch(name))):
            length = (file.header.contigs[name].length if name in file.header.contigs else 0) or 0
            # PLINK does not know the lengths, and writes the last variant's position, or the largest number.
            made_up = length >= 2**31 - 3 or any(True for _ in file.fetch(name, max(length - 2, 0)))
            lengths[name] = 0 if made_up else length
    return lengths


def linked_panel(parts: Sequence[PanelPart], named: str, folder: Path, phaser: Phaser, work: Work) -> str:
    """The name in `folder` of a chromosome's panel, indexed, with its contig so `named`, as the phaser takes it.

    Nothing is written beside the user's files.
    """
    path, contig, _ = parts[0]
    names = [_indexed(part, folder, f"part{n}", phaser.reads_bcf, work) for n, part in enumerate(parts)]
    name = names[0]
    if len(parts) > 1:
        if other := next((part for part in parts if part.contig != contig), None):
            problem = f"it names {other.contig} what {path.name} names {contig}"
            raise InputError(problem, file=other.path, remedy="Keep one panel's files in the folder.")
        name = _written("joined", ["concat", "-a", "-D", "-r", contig, *names], folder, work, parts[1].path)
    if named != contig:
        (folder / "names.txt").write_text(f"{contig} {named}\n")
        name = _written("renamed", ["annotate", "-r", contig, "--rename-chrs", "names.txt", name], folder, work, path)
    if not phaser.takes_haploids and (haploid := _haploid_samples(folder / name, named)):
        (folder / "haploid.txt").write_text("\n".join(haploid) + "\n")
        name = _written("diploid", ["view", "-r", named, "-S", "^haploid.txt", name], folder, work, path)
    return name


def _written(stem: str, arguments: list[str], folder: Path, work: Work, about: Path) -> str:
    """The name of the indexed VCF that a command of bcftools makes."""
    name = f"{stem}.vcf.gz"
    (folder / name).unlink(missing_ok=True)  # an earlier try's link would be written through
    (folder / f"{name}.csi").unlink(missing_ok=True)
    bcftools([arguments[0], "-Oz", "-o", name, *arguments[1:]], folder, work, about)
    bcftools(["index", "-f", name], folder, work, about)
    return name


def _indexed(part: PanelPart, folder: Path, stem: str, bcf_will_do: bool, work: Work) -> str:
    path, index = part.path.absolute(), _index_of(part.path)
    with pysam.VariantFile(str(path)) as file:
        is_bcf = file.is_bcf
    if index is None or (is_bcf and not bcf_will_do):
        return _written(stem, ["view", "-t" if index is None else "-r", part.contig, str(path)], folder, work, path)
    name = f"{stem}.bcf" if is_bcf else f"{stem}.vcf.gz"
    for link, target in ((name, path), (name + index.suffix, index)):
        (folder / link).unlink(missing_ok=True)
        (folder / link).symlink_to(target.absolute())
    return name


def _haploid_samples(path: Path, contig: str) -> list[str]:
    """Those with one allele in any of some records that are spread along the chromosome."""
    haploid, start = set(), 0
    with pysam.VariantFile(str(path)) as file:
        while record := next(iter(file.fetch(contig, start)), None):
            haploid |= {str(name) for name, sample in record.samples.items() if len(sample["GT"]) == 1}
            start = max(start, record.stop) + PLOIDY_CHECKED_EVERY
    return sorted(haploid)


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
    found: dict[str, list[pd.DataFrame]] = {}
    for file in _files(path):
        table = Table.open(file)
        if not table.has(_POSITION, _CM) or (not table.has_header and table.width != 4):
            if file != path:
                continue
            remedy = (
                "Give the map of Eagle (chr, position, rate, cM), SHAPEIT (pos, chr, cM) or PLINK (chr, id, cM, pos)."
            )
            raise InputError("this is not a genetic map", file=file, line=table.top_line, remedy=remedy)
        rows = table.read([_CHROMOSOME, _POSITION, _CM])
        if "chr" not in rows:
            if (named := re.search(r"chr(\d+|X)", file.name, re.IGNORECASE)) is None:
                raise InputError("it names no chromosome", file=file, remedy="Put one in the file's name, as in chr20.")
            rows["chr"] = named[1]
        for name, part in rows.groupby("chr", observed=True):
            part = part.sort_values("position").drop_duplicates("position")
            key = chromosome_key(re.sub(r"_?(non_?)?par\d?$", "", str(name), flags=re.IGNORECASE))
            found.setdefault(key, []).append(part.assign(cm=part["cm"].cummax())[["position", "cm"]])
    if not found:
        raise InputError("it holds no genetic map", file=path, remedy="Give a map's file, or a folder of them.")
    return {key: _joined_maps(parts) for key, parts in found.items()}


def _joined_maps(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Maps of stretches, such as X and its pseudoautosomal ends, end to end. Of two that overlap the longer holds."""
    chosen: list[pd.DataFrame] = []
    for part in sorted(parts, key=lambda part: -np.ptp(part["position"].to_numpy())):
        first, last = part["position"].iloc[[0, -1]]
        if all(last < other["position"].iloc[0] or first > other["position"].iloc[-1] for other in chosen):
            chosen.append(part)
    chosen.sort(key=lambda part: part["position"].iloc[0])
    for at in range(1, len(chosen)):
        cm = chosen[at]["cm"]
        chosen[at] = chosen[at].assign(cm=cm + max(chosen[at - 1]["cm"].iloc[-1] - cm.iloc[0], 0))
    return pd.concat(chosen, ignore_index=True)
