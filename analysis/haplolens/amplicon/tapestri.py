"""Mission Bio's h5, with the variants filtered as COMPASS's preprocessing does where no annotation is needed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from haplolens.amplicon.formats import MOST_VARIANTS, gene_in_name
from haplolens.amplicon.model import Panel, VariantFilters
from haplolens.core.assemblies import load_annotation
from haplolens.core.errors import InputError, listing
from haplolens.core.files import hdf5
from haplolens.core.files.columns import CHROMOSOME
from haplolens.core.files.tables import Column, Table
from haplolens.core.genome import chromosome_key, chromosome_rank

_ID = re.compile(r"(?:\w+:(?=\w+:\d+:))?(\w+)[:_-](\d+)[:_ -]([A-Za-z*.-]*)[/>:_-]([A-Za-z*.-]*)")
HOMOZYGOUS_FROM = 0.95  # share of the reads
GERMLINE_REFERENCE, GERMLINE_HETEROZYGOUS = 0.01, 0.03  # shares of the cells, at most, in a germline homozygote
DROPOUT_SHARE, DROPOUT_RATIO = 0.35, 1.8  # homozygotes of both kinds, as many as this and as even, are mere dropout
SAME_CELLS, AMPLICON_LENGTH = 0.97, 300
FEWEST_CELLS = 10


class _Variants(NamedTuple):
    about: pd.DataFrame  # `id`, `chr`, `position`, `ref`, `alt`
    cells: list[str]
    alt: np.ndarray  # (cell, variant)
    depth: np.ndarray
    quality: np.ndarray | None


def _key(text: str) -> tuple[str, int, str, str] | None:
    found = _ID.fullmatch(text.strip())
    return (chromosome_key(found[1]), int(found[2]), found[3].upper(), found[4].upper()) if found else None


def read_whitelist(path: Path) -> list[tuple[str, int, str, str]]:
    """A variant a line, like chr1:115256669:G/A; or the columns chr, pos, ref and alt."""
    table = Table.open(path)
    if table.width < 4:
        listed = table.with_header(_key(table.top[0]) is None)
        rows = listed.read([Column("variant", position=0, fixed=True)])["variant"]
    else:
        position = Column("pos", "integer", ("position", "start"), position=1)
        frame = table.read([CHROMOSOME, position, Column("ref", position=2), Column("alt", position=3)])
        rows = frame["chr"] + ":" + frame["pos"].astype(str) + ":" + frame["ref"] + "/" + frame["alt"]
    for line, text in rows.items():
        if _key(text) is None:
            raise InputError(
                f"{text[:40]!r} is not a variant", file=path, line=line, remedy="Write it like chr1:115256669:G/A."
            )
    return list(filter(None, map(_key, rows)))


def read_variants(file: Any, path: Path, barcodes: Sequence[str] = ()) -> _Variants:
    """Cells get the names, of those that the file has, that most `barcodes` match."""
    home = "assays/dna_variants"
    ids = hdf5.texts(file, f"{home}/ca/id", path)
    names = [
        hdf5.texts(file, f"{home}/ra/{name}", path)
        for name in ("barcode", "cell_num_index")
        if f"{home}/ra/{name}" in file
    ]
    share, depth = (
        np.nan_to_num(hdf5.dataset(file, f"{home}/layers/{name}", path)[()]).clip(0) for name in ("AF", "DP")
    )
    quality = hdf5.dataset(file, f"{home}/layers/GQ", path)[()] if f"{home}/layers/GQ" in file else None
    cells = max(names, key=lambda own: len({_bare(name) for name in own} & set(map(_bare, barcodes))))
    if len({share.shape, depth.shape, (len(cells), len(ids)), np.shape(depth if quality is None else quality)}) > 1:
        raise ValueError("its variants, cells and layers differ in number")
    if len(set(cells)) < len(cells):
        raise InputError(
            "its barcodes repeat, as those of several samples do", file=path, remedy="Give one sample's h5."
        )
    about = pd.DataFrame([_key(own) or ("", 0, "", "") for own in ids], columns=["chr", "position", "ref", "alt"])
    alt = np.rint(share.clip(max=100) / 100 * depth).astype(np.int32)
    return _Variants(about.assign(id=ids), cells, alt, depth.astype(np.int32), quality if np.any(quality) else None)


def _bare(barcode: str) -> str:
    return barcode.removesuffix("-1")


def _genotypes(variants: _Variants, filters: VariantFilters) -> np.ndarray:
    """(cell, variant) 0, 1 or 2 alternative alleles, or -1. Some pipelines' own calls contradict their reads."""
    share = variants.alt / np.maximum(variants.depth, 1)
    sure = variants.depth >= filters.min_depth
    if variants.quality is not None:
        sure &= variants.quality >= filters.min_quality
    limits = share >= HOMOZYGOUS_FROM, share >= filters.min_allele_share, share <= 1 - HOMOZYGOUS_FROM
    return np.where(sure, np.select(limits, [2, 1, 0], -1), -1).astype(np.int8)


def _why_dropped(variants: _Variants, genotypes: np.ndarray, filters: VariantFilters) -> pd.DataFrame:
    """A row per variant, with the `reason` empty for those that pass."""
    wild, mixed, pure = ((genotypes == kind).sum(axis=0) for kind in range(3))
    known, faint = (
        np.maximum(wild + mixed + pure, 1),
        ((genotypes < 0) & (variants.alt > 1) & (variants.depth >= filters.min_depth)).sum(axis=0),
    )
    table = pd.DataFrame(
        {"variant": variants.about["id"], "genotyped": known / len(genotypes), "mutated": (mixed + pure) / known}
    )
    most, least = np.maximum(wild, pure), np.minimum(wild, pure)
    reasons = {
        "not a variant's name": variants.about["chr"] == "",
        "genotyped in too few cells": table["genotyped"] < filters.min_genotyped,
        "mutated in too few cells": (table["mutated"] < filters.min_mutated) | (mixed + pure < FEWEST_CELLS),
        "homozygous in the germline": (wild <= GERMLINE_REFERENCE * known) & (mixed < GERMLINE_HETEROZYGOUS * known),
        "mostly a small share of a cell's reads": faint > mixed + pure,
        "heterozygous in all cells, but for dropout": (most < DROPOUT_SHARE * mixed)
        & (most + FEWEST_CELLS < DROPOUT_RATIO * (least + FEWEST_CELLS)),
    }
    reason = np.select(list(reasons.values()), list(reasons), "").astype(object)
    about = variants.about
    for one, other in zip(*np.triu_indices(len(passed := np.flatnonzero(reason == "")), 1), strict=True):
        one, other = passed[one], passed[other]
        if (
            about["chr"][one] == about["chr"][other]
            and abs(about["position"][one] - about["position"][other]) < AMPLICON_LENGTH
        ):
            both = (genotypes[:, [one, other]] >= 0).all(axis=1) & (genotypes[:, [one, other]] > 0).any(axis=1)
            if not reason[one] and both.any() and (genotypes[both, one] == genotypes[both, other]).mean() > SAME_CELLS:
                reason[other] = f"the same cells as {about['id'][one]}"
    return table.assign(reason=reason)


def _genes_at(places: pd.DataFrame, build: str) -> list[str]:
    """The gene at each `chr` and `position`, a cancer gene first; or ""."""
    genes = load_annotation(build).genes.sort_values("rank", kind="stable")
    by_chromosome, found = dict(list(genes.groupby("chromosome"))), []
    for key, position in zip(places["chr"], places["position"], strict=True):
        own = by_chromosome.get(key, genes[:0])
        found.append(next(iter(own["gene"][(own["start"] <= position) & (own["end"] > position)]), ""))
    return found


def _amplicons(file: Any, path: Path) -> pd.DataFrame:
    """`id`, and `chr` and middle `position` where the file has them."""
    home = "assays/dna_read_counts/ca"
    table = pd.DataFrame({"id": hdf5.texts(file, f"{home}/id", path), "chr": "", "position": -1})
    if all(f"{home}/{name}" in file for name in ("CHROM", "start_pos", "end_pos")):
        start, end = (
            hdf5.dataset(file, f"{home}/{name}", path)[()].astype(np.int64) for name in ("start_pos", "end_pos")
        )
        table = table.assign(
            chr=list(map(chromosome_key, hdf5.texts(file, f"{home}/CHROM", path))), position=(start + end) // 2
        )
    return table


def read_tapestri(path: Path, filters: VariantFilters, whitelist: Path | None) -> Panel:
    """With a whitelist, its variants are taken and no others."""
    wanted = None if whitelist is None else read_whitelist(whitelist)
    with hdf5.opened(path, "Tapestri h5") as file:
        counted = "assays/dna_read_counts" in file
        barcodes = hdf5.texts(file, "assays/dna_read_counts/ra/barcode", path) if counted else []
        variants, amplicons = read_variants(file, path, barcodes), pd.DataFrame(columns=["id", "chr", "position"])
        reads = np.zeros((0, 0), np.int64)
        if counted:
            amplicons = _amplicons(file, path)
            reads = (
                np.nan_to_num(hdf5.dataset(file, "assays/dna_read_counts/layers/read_counts", path)[()])
                .clip(0)
                .astype(np.int64)
            )
            if reads.shape != (len(barcodes), len(amplicons)):
                raise ValueError("its amplicons, cells and counts differ in number")
    genotypes, notes = _genotypes(variants, filters), []
    table, keys = (
        _why_dropped(variants, genotypes, filters),
        list(variants.about.iloc[:, :4].itertuples(index=False, name=None)),
    )
    if wanted is not None:
        table["reason"] = ["" if key in wanted else "not on the whitelist" for key in keys]
        if absent := [f"{key[0]}:{key[1]}:{key[2]}/{key[3]}" for key in wanted if key not in keys]:
            notes.append(f"{len(absent):,} variants of the whitelist are not in the h5: {listing(absent)}.")
    kept = (table["reason"] == "").to_numpy()
    toll = listing(
        (
            f"{count:,} {reason}"
            for reason, count in table["reason"][~kept]
            .str.replace(r" as .*", " as a neighbour", regex=True)
            .value_counts()
            .items()
        ),
        9,
    )
    if not 0 < kept.sum() <= MOST_VARIANTS:
        problem = f"{kept.sum():,} of its {len(kept):,} variants pass ({toll}), and a tree needs 1 to {MOST_VARIANTS}"
        raise InputError(
            problem, file=path, remedy="Give a --whitelist, or change --min-mutated and the other filters."
        )
    row = pd.Series(range(len(barcodes)), list(map(_bare, barcodes)), int)
    row = row[~row.index.duplicated()].reindex(list(map(_bare, variants.cells)), fill_value=-1).to_numpy()
    cells = ((genotypes[:, kept] >= 0).mean(axis=1) >= filters.min_cell_genotyped) & ((row >= 0) | (not counted))
    if not cells.any():
        problem = (
            "no cell of its variants is among those of its read counts"
            if counted and (row < 0).all()
            else "no cell passes"
        )
        raise InputError(
            problem, file=path, remedy="Lower --min-cell-genotyped, or give the file as its pipeline wrote it."
        )
    notes.append(
        f"{kept.sum():,} of {len(kept):,} variants and {cells.sum():,} of {len(cells):,} cells were kept. Dropped: "
        f"{toll or 'none'}. The export's dropped_variants.tsv lists them; --whitelist names the variants to use."
    )
    about = variants.about[kept].reset_index(drop=True)
    about, regions, of_amplicon = _regions(about, amplicons)
    depth = np.zeros((len(regions), cells.sum()), np.int64)
    if counted:
        np.add.at(depth, of_amplicon, reads[row[cells]].T)
    alt = variants.alt[np.ix_(cells, kept)].T
    return Panel(
        tuple(np.array(variants.cells, object)[cells]), about, regions,
        np.ascontiguousarray(variants.depth[np.ix_(cells, kept)].T - alt), np.ascontiguousarray(alt),
        depth.clip(max=2**31 - 1).astype(np.int32), notes=tuple(notes), dropped=table[~kept].reset_index(drop=True),
    )  # fmt: skip


def _regions(about: pd.DataFrame, amplicons: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """`Panel.variants`, `Panel.regions`, and each amplicon's region: its gene, or else itself."""
    places = pd.concat([amplicons, about], ignore_index=True)[["id", "chr", "position"]]
    # The file seldom names its assembly, but a panel is aimed at cancer genes.
    cancer = set(load_annotation("hg19").cancer_genes["gene"])
    genes = max(
        (_genes_at(places, build) for build in ("hg19", "hg38")), key=lambda own: sum(gene in cancer for gene in own)
    )
    known = set(load_annotation("hg19").genes["gene"])
    places["name"] = [gene_in_name(name, known) or gene or name for name, gene in zip(places["id"], genes, strict=True)]
    measured = places[: len(amplicons)]
    for row in places.index[len(amplicons) :]:
        away = (measured["position"] - places["position"][row]).abs()[measured["chr"] == places["chr"][row]]
        if len(away) and away.min() <= AMPLICON_LENGTH:
            places.loc[row, "name"] = measured["name"][away.astype(int).idxmin()]
    regions = places.assign(measured=places.index < len(amplicons)).groupby("name", as_index=False).max()
    regions = regions.iloc[
        sorted(regions.index, key=lambda at: (chromosome_rank(regions["chr"][at]), regions["position"][at]))
    ]
    index = pd.Index(regions["name"]).get_indexer(places["name"])
    chromosomes = regions["chr"].where(regions["chr"] != "", regions["name"] + "?")
    named = places["name"][len(amplicons) :].to_numpy()
    table = pd.DataFrame(
        {
            "name": [own if own == gene else f"{gene} {own}" for gene, own in zip(named, about["id"], strict=True)],
            "region": index[len(amplicons) :],
            "indel": about["ref"].str.strip("-*.").str.len() != about["alt"].str.strip("-*.").str.len(),
            "frequency": 0.0,
        }
    )
    regions = pd.DataFrame({"name": regions["name"], "chromosome": chromosomes, "measured": regions["measured"]})
    return table, regions.reset_index(drop=True), index[: len(amplicons)]
