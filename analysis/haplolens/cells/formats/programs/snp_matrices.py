"""Reads by SNP and cell, as cellsnp-lite and VarTrix write them, phased by a VCF."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from haplolens.core import limits
from haplolens.core.errors import InputError, listing
from haplolens.core.files.grids import numbered_blocks, numbers_in
from haplolens.core.files.text import line_blocks
from haplolens.core.genome import chromosome_key
from haplolens.reads.formats.inputs import read_barcodes
from haplolens.reads.formats.vcf import Variants, has_samples, read_records, read_variants
from haplolens.reads.model import UNPHASED

MOST_READS = 2**24  # in one entry
_NEEDS = "Give the phased VCF with cellsnp-lite's folder, or with VarTrix's two matrices, barcodes and VCF."


@dataclass(frozen=True, eq=False)
class SnpCounts:
    """One library's reads of REF and ALT."""

    path: Path
    sites: pd.DataFrame  # `chr`, 0-based `position`, and `ref` and `alt` as BASE_CODES, or 0
    cells: list[str]
    reads: coo_array  # (site, cell) complex: REF's reads, and ALT's as the imaginary part
    genotypes: tuple[Path, ...]  # the VCFs that phase it


def is_matrix_market(path: Path) -> bool:
    return next(line_blocks(path), b"").lstrip()[:14].lower() == b"%%matrixmarket"


def read_matrix_market(path: Path) -> coo_array:
    """Of counts, in coordinate form."""
    parts, size = [], None
    for line, block in numbered_blocks(path, 0):
        while size is None and block:
            row, _, block = block.partition(b"\n")
            if line == 1 and not re.match(rb"\s*%%matrixmarket matrix coordinate (integer|real) general", row.lower()):
                raise InputError(
                    "this is not a general matrix of numbers in coordinate form", file=path, line=1, remedy=_NEEDS
                )
            if row.strip() and not row.startswith(b"%"):
                size = _entries(row + b"\n", path, line, 0, limits.MAX_MATRIX)[0]
            line += 1
        if size is not None and block.strip():
            parts.append(_entries(block, path, line, (1, 1, 0), np.r_[size[:2], MOST_READS]))
    entries = np.concatenate([np.empty((0, 3), np.int32), *parts])
    if size is None or len(entries) != size[2]:
        problem = (
            "it does not state its size" if size is None else f"it has {len(entries):,} of its {size[2]:,} entries"
        )
        raise InputError(problem, file=path, remedy="It was cut short or changed: copy it again.")
    return coo_array((entries[:, 2], (entries[:, 0] - 1, entries[:, 1] - 1)), tuple(size[:2]))


def _entries(block: bytes, path: Path, line: int, least: ArrayLike, most: ArrayLike) -> np.ndarray:
    def parsed(text: bytes) -> np.ndarray | None:
        values = numbers_in(re.sub(rb"\s+", b"\n", text.strip()) + b"\n")
        if values is None or len(values) % 3 or not (np.isfinite(values) & (values >= 0)).all() or (values % 1).any():
            return None
        rows = values.reshape(-1, 3)
        return rows.astype(np.int32) if (rows.clip(least, most) == rows).all() else None

    if (entries := parsed(block)) is None:
        rows = enumerate(block.split(b"\n"), line)
        number, row = next((number, row) for number, row in rows if row.strip() and parsed(row) is None)
        problem = f"{row[:40].decode(errors='replace')!r} is not a row, a column and a whole count within the matrix"
        raise InputError(problem, file=path, line=number, remedy="Copy it again, or check the step that wrote it.")
    return entries


def read_snp_counts(matrices: Sequence[Path], lists: Sequence[Path], vcfs: Sequence[Path]) -> list[SnpCounts]:
    """The matrices of one folder are one library. Its SNPs and barcodes are in the files that have as many."""
    if not matrices:
        for path in (*vcfs, *lists):
            problem = "this is used only beside reads or matrices of SNPs by cells"
            raise InputError(problem, file=path, remedy="Add the BAM, or the matrices, or leave it out.")
        return []
    found, records = [], {path: read_records(path) for path in vcfs}
    for folder in sorted({path.parent for path in matrices}):
        in_folder = [path for path in matrices if path.parent == folder]
        reads = _ref_and_alt(
            {path: read_matrix_market(path) for path in in_folder if not _named(path, "oth")}, in_folder[0]
        )
        (sites_count, cell_count), first = reads.shape, in_folder[0]
        far = {path: (path.parent != folder, path in vcfs and has_samples(path)) for path in (*lists, *vcfs)}
        near = sorted(far, key=far.__getitem__)
        sites = next((path for path in near if path in vcfs and len(records[path]) == sites_count), None)
        if sites is None:
            raise InputError(f"no VCF has its {sites_count:,} SNPs", file=first, remedy=_NEEDS)
        listed = (read_barcodes(path) for path in near if path in lists)
        cells = next((names for names in listed if len(names) == cell_count), None)
        if cells is None:
            raise InputError(f"no list has its {cell_count:,} barcodes", file=first, remedy=_NEEDS)
        # cellsnp-lite's VCF of cells has a sample for each, which are no genotypes of the patient.
        phased = [path for path in vcfs if has_samples(path) and not path.name.startswith("cellSNP.")]
        genotypes = [path for path in phased if path != sites] or phased
        found.append(SnpCounts(path=first, sites=records[sites], cells=cells, reads=reads, genotypes=tuple(genotypes)))
    return found


def _named(path: Path, *words: str) -> bool:
    return bool(set(re.split(r"[^a-z]+", path.name.lower())) & set(words))


def _ref_and_alt(matrices: dict[Path, coo_array], first: Path) -> coo_array:
    if len(matrices) != 2 or len({matrix.shape for matrix in matrices.values()}) > 1:
        codes = len(matrices) == 1 and next(iter(matrices.values())).data.max(initial=0) <= 3
        problem = (
            "this seems to be VarTrix's genotypes, not its reads"
            if codes
            else "it is not one of two matrices of one size"
        )
        raise InputError(problem, file=first, remedy=f"{'Run it with `-s coverage`. ' if codes else ''}{_NEEDS}")
    for one, other in (list(matrices), list(matrices)[::-1]):
        if _named(one, "dp") and not _named(other, "dp"):
            ref = matrices[one].tocsr() - matrices[other].tocsr()
            if ref.data.min(initial=0) < 0:
                raise InputError(
                    f"it has more reads than {one.name} at some SNP", file=other, remedy="Give files of one run."
                )
            return (ref + 1j * matrices[other].tocsr()).tocoo()
        if (_named(one, "ref") and not _named(other, "ref")) or (_named(other, "alt") and not _named(one, "alt", "dp")):
            return (matrices[one].tocsr() + 1j * matrices[other].tocsr()).tocoo()
    problem = f"the names of {listing(path.name for path in matrices)} do not say which holds which reads"
    raise InputError(problem, file=first, remedy="Put `ref` and `alt` into their names, or `DP` and `AD`.")


def phased_sites(counts: SnpCounts, sample: str) -> tuple[pd.DataFrame, list[str]]:
    """The heterozygous sites, by row: `chr`, `position`, the phase `group`, and whether ALT is haplotype A."""
    if not counts.genotypes:
        raise InputError(
            "no VCF says which of its SNPs are heterozygous", file=counts.path, remedy="Add the phased VCF."
        )
    read: list[Variants] = [read_variants(path, sample) for path in counts.genotypes]
    frames = [
        pd.DataFrame(
            {
                "key": chromosome_key(name),
                "position": found_sites.position,
                "a": found_sites.base_a,
                "b": found_sites.base_b,
                "group": found_sites.group,
                "file": number,
            }
        )
        for number, variants in enumerate(read)
        for name, found_sites in variants.sites.items()
    ]
    sites = counts.sites.assign(key=counts.sites["chr"].map(chromosome_key), row=np.arange(len(counts.sites)))
    both = (
        sites.merge(pd.concat(frames), on=["key", "position"])
        if frames
        else sites.assign(a=0, b=0, group=0, file=0)[:0]
    )
    same = (both["ref"] | both["alt"]) == (both["a"] | both["b"])
    heterozygous = (
        both[same].sort_values("group", ascending=False, kind="stable").drop_duplicates("row").set_index("row")
    )
    names = listing(path.name for path in counts.genotypes)
    if heterozygous.empty:
        problem = f"none of its {len(sites):,} SNPs is heterozygous, with the same alleles, in {names}"
        raise InputError(problem, file=counts.path, remedy="Give a VCF of the same patient and genome build.")
    notes = [
        f"Of the {len(sites):,} SNPs of {counts.path.name}, {len(heterozygous):,} are heterozygous in {names}, "
        f"{(heterozygous['group'] == UNPHASED).sum():,} of them unphased; {(~same).sum():,} have other alleles there."
    ]
    notes += [
        f"Of the {variants.samples:,} samples of {variants.path.name}, {variants.sample} is used; see --vcf-sample."
        for variants in read
        if variants.samples > 1 and not sample
    ]
    group = np.where(
        heterozygous["group"] == UNPHASED,
        -1 - heterozygous.index,
        heterozygous["group"] * len(read) + heterozygous["file"],
    )
    return heterozygous[["chr", "position"]].assign(
        group=group, alt_is_a=heterozygous["alt"] == heterozygous["a"]
    ), notes
