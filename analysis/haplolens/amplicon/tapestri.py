"""Mission Bio's h5, with the variants filtered as COMPASS's preprocessing does where no annotation is needed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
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
VALUES_AT_ONCE = 10_000_000
_HOME = "assays/dna_variants"
_HUMAN_BUILDS = {"hg19": "hg19|grch37|b37", "hg38": "hg38|grch38"}
_OTHER_SPECIES = re.compile(r"(mm|grcm|rn|canfam|danrer|susscr)\d+|mouse")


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


def read_variants(
    file: h5py.File, path: Path, barcodes: Sequence[str] = (), chosen: np.ndarray | None = None
) -> _Variants:
    """All variants, or the `chosen` ones by rising index. Cells get those of the file's names that `barcodes` match."""
    ids = hdf5.texts(file, f"{_HOME}/ca/id", path)
    names = [
        hdf5.texts(file, f"{_HOME}/ra/{name}", path)
        for name in ("barcode", "cell_num_index")
        if f"{_HOME}/ra/{name}" in file
    ]
    bare = set(map(_bare, barcodes))
    cells = max(names, key=lambda candidates: len(set(map(_bare, candidates)) & bare))
    layers = {
        name: hdf5.dataset(file, f"{_HOME}/layers/{name}", path)
        for name in ("AF", "DP", "GQ")
        if name != "GQ" or f"{_HOME}/layers/GQ" in file
    }
    if any(layer.shape != (len(cells), len(ids)) for layer in layers.values()):
        raise ValueError("its variants, cells and layers differ in number")
    if len(set(cells)) < len(cells):
        raise InputError(
            "its barcodes repeat, as those of several samples do", file=path, remedy="Give one sample's h5."
        )
    chosen = np.arange(len(ids)) if chosen is None else chosen
    is_slice = len(chosen) and chosen[-1] - chosen[0] == len(chosen) - 1  # which HDF5 reads much faster
    columns = slice(chosen[0], chosen[-1] + 1) if is_slice else chosen
    share, depth = (np.nan_to_num(layers[name][:, columns]).clip(0) for name in ("AF", "DP"))
    quality = layers["GQ"][:, columns] if "GQ" in layers else None
    ids = [ids[at] for at in chosen]
    about = pd.DataFrame(
        [_key(variant) or ("", 0, "", "") for variant in ids], columns=["chr", "position", "ref", "alt"]
    )
    alt = np.rint(share.clip(max=100) / 100 * depth).astype(np.int32)
    return _Variants(
        about=about.assign(id=ids),
        cells=cells,
        alt=alt,
        depth=depth.astype(np.int32),
        quality=quality if np.any(quality) else None,
    )


def _screened(
    file: h5py.File, path: Path, filters: VariantFilters
) -> tuple[pd.DataFrame, list[tuple[str, int, str, str]]]:
    """Why each variant is dropped, and its key. An unfiltered file has tens of thousands, so they come in slices."""
    cells, count = hdf5.dataset(file, f"{_HOME}/layers/DP", path).shape
    tables, keys = [], []
    for chosen in np.array_split(np.arange(count), max(min(cells * count // VALUES_AT_ONCE + 1, count), 1)):
        variants = read_variants(file, path, chosen=chosen)
        tables.append(_why_dropped(variants, _genotypes(variants, filters), filters))
        keys += variants.about.iloc[:, :4].itertuples(index=False, name=None)
    return pd.concat(tables, ignore_index=True), keys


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
    known = np.maximum(wild + mixed + pure, 1)
    faint = ((genotypes < 0) & (variants.alt > 1) & (variants.depth >= filters.min_depth)).sum(axis=0)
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
    return table.assign(reason=np.select(list(reasons.values()), list(reasons), "").astype(object))


def _repeats_of_neighbours(about: pd.DataFrame, genotypes: np.ndarray) -> np.ndarray:
    """(variant,) why it is dropped, if it is in the same cells as another on its amplicon; or else empty."""
    reason = np.full(len(about), "", object)
    chromosome = about["chr"].to_numpy()
    position = about["position"].to_numpy()
    for one in range(len(about)):
        near = (chromosome == chromosome[one]) & (np.abs(position - position[one]) < AMPLICON_LENGTH)
        for other in np.flatnonzero(near & (np.arange(len(about)) > one)).tolist():
            both = (genotypes[:, [one, other]] >= 0).all(axis=1) & (genotypes[:, [one, other]] > 0).any(axis=1)
            if not reason[one] and both.any() and (genotypes[both, one] == genotypes[both, other]).mean() > SAME_CELLS:
                reason[other] = f"the same cells as {about['id'][one]}"
    return reason


def _builds(file: h5py.File, path: Path) -> tuple[str, ...]:
    """The human assemblies that the file may be of. It seldom names one."""
    places = (f"{home}/metadata/genome_version" for home in (_HOME, "assays/dna_read_counts"))
    stated = " ".join(text for name in places if name in file for text in hdf5.texts(file, name, path)).lower()
    named = tuple(build for build, names in _HUMAN_BUILDS.items() if re.search(names, stated))
    return named or (() if _OTHER_SPECIES.search(stated) else tuple(_HUMAN_BUILDS))


def _genes_at(places: pd.DataFrame, build: str) -> list[str]:
    """The gene at each `chr` and `position`, a cancer gene first; or ""."""
    genes = load_annotation(build).genes.sort_values("rank", kind="stable")
    by_chromosome, found = dict(list(genes.groupby("chromosome"))), []
    for key, position in zip(places["chr"], places["position"], strict=True):
        on_chromosome = by_chromosome.get(key, genes[:0])
        found.append(
            next(
                iter(on_chromosome["gene"][(on_chromosome["start"] <= position) & (on_chromosome["end"] > position)]),
                "",
            )
        )
    return found


def _amplicons(file: h5py.File, path: Path) -> pd.DataFrame:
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
        builds = _builds(file, path)
        table, keys = _screened(file, path, filters)
        notes = []
        if wanted is not None:
            table["reason"] = np.where([key in wanted for key in keys], "", "not on the whitelist").astype(object)
            if absent := [f"{key[0]}:{key[1]}:{key[2]}/{key[3]}" for key in wanted if key not in keys]:
                notes.append(f"{len(absent):,} variants of the whitelist are not in the h5: {listing(absent)}.")
        passed = np.flatnonzero(table["reason"] == "")
        variants = read_variants(file, path, barcodes, passed)
        amplicons = pd.DataFrame(columns=["id", "chr", "position"])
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
    genotypes = _genotypes(variants, filters)
    if wanted is None:
        table.loc[passed, "reason"] = _repeats_of_neighbours(variants.about, genotypes)
    passing = (table["reason"] == "").to_numpy()
    used = passing[passed]
    toll = listing(
        (
            f"{count:,} {reason}"
            for reason, count in table["reason"][~passing]
            .str.replace(r" as .*", " as a neighbour", regex=True)
            .value_counts()
            .items()
        ),
        9,
    )
    if not 0 < passing.sum() <= MOST_VARIANTS:
        problem = (
            f"{passing.sum():,} of its {len(passing):,} variants pass ({toll}), and a tree needs 1 to {MOST_VARIANTS}"
        )
        raise InputError(
            problem, file=path, remedy="Give a --whitelist, or change --min-mutated and the other filters."
        )
    row = pd.Series(range(len(barcodes)), list(map(_bare, barcodes)), int)
    row = row[~row.index.duplicated()].reindex(list(map(_bare, variants.cells)), fill_value=-1).to_numpy()
    cells = ((genotypes[:, used] >= 0).mean(axis=1) >= filters.min_cell_genotyped) & ((row >= 0) | (not counted))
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
        f"{passing.sum():,} of {len(passing):,} variants and {cells.sum():,} of {len(cells):,} cells were kept. "
        f"Dropped: {toll or 'none'}. The export's dropped_variants.tsv lists them; "
        "--whitelist names the variants to use."
    )
    about = variants.about[used].reset_index(drop=True)
    about, regions, of_amplicon = _regions(about, amplicons, builds)
    if not builds:
        notes.append("The h5 is not of a human genome, so regions are named after their amplicons and not genes.")
    depth = np.zeros((len(regions), cells.sum()), np.int64)
    if counted:
        np.add.at(depth, of_amplicon, reads[row[cells]].T)
    alt = variants.alt[np.ix_(cells, used)].T
    return Panel(
        cells=tuple(np.array(variants.cells, object)[cells]),
        variants=about,
        regions=regions,
        ref=np.ascontiguousarray(variants.depth[np.ix_(cells, used)].T - alt),
        alt=np.ascontiguousarray(alt),
        depth=depth.clip(max=2**31 - 1).astype(np.int32),
        notes=tuple(notes),
        dropped=table[~passing].reset_index(drop=True),
    )


def _regions(
    about: pd.DataFrame, amplicons: pd.DataFrame, builds: tuple[str, ...]
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """`Panel.variants`, `Panel.regions`, and each amplicon's region: its gene, or else itself."""
    places = pd.concat([amplicons, about], ignore_index=True)[["id", "chr", "position"]]
    # A panel is aimed at cancer genes, so it meets more of them in the right assembly.
    cancer = set(load_annotation("hg19").cancer_genes["gene"])
    candidates = [_genes_at(places, build) for build in builds] or [[""] * len(places)]
    genes = max(candidates, key=lambda names: sum(gene in cancer for gene in names))
    known = set(load_annotation("hg19").genes["gene"]) if builds else set()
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
            "name": [
                variant if variant == gene else f"{gene} {variant}"
                for gene, variant in zip(named, about["id"], strict=True)
            ],
            "region": index[len(amplicons) :],
            "indel": about["ref"].str.strip("-*.").str.len() != about["alt"].str.strip("-*.").str.len(),
            "frequency": 0.0,
        }
    )
    regions = pd.DataFrame({"name": regions["name"], "chromosome": chromosomes, "measured": regions["measured"]})
    return table, regions.reset_index(drop=True), index[: len(amplicons)]
