"""Joins the files of one experiment into `Counts`: cells by name, bins by place, libraries as samples."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import product
from pathlib import Path

import numpy as np

from haplolens.cells.formats.allele_tables import AlleleCollector
from haplolens.cells.formats.bin_tables import LAYERS, Binned, CellKey, check_size
from haplolens.cells.formats.programs.snp_matrices import SnpCounts
from haplolens.core.advice import LONGEST_BLOCK
from haplolens.core.assemblies import check_same_build, furthest_positions
from haplolens.core.counts import MISSING, Alleles, Counts, Given, narrow_alleles
from haplolens.core.errors import listing
from haplolens.core.files.intervals import check_disjoint
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import Track, as_shares
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank, genome_position
from haplolens.core.work import Work
from haplolens.reads.settings import CountSettings

# Counts per SNP are finer than counts per bin, and are preferred unless they hold clearly fewer reads.
COMPLETE_ENOUGH = 0.8


@dataclass
class _Roster:
    """Every cell of the experiment, sorted by name so that the order of rows and files does not matter."""

    names: tuple[str, ...]
    samples: tuple[str, ...]
    rows: list[dict[CellKey, int]]  # per file
    repeats: bool  # barcodes repeat between samples, so names start with the sample's

    @classmethod
    def of(cls, pieces: Sequence[Binned]) -> _Roster:
        labels = _library_labels(pieces)
        keyed = [[(sample or label, name) for sample, name in p.cells] for p, label in zip(pieces, labels, strict=True)]
        named = {name: sample for keys in keyed for sample, name in keys if sample}
        keyed = [[(sample or named.get(name, ""), name) for sample, name in keys] for keys in keyed]
        cells = {key for keys in keyed for key in keys}
        repeats = len({name for _, name in cells}) < len(cells)
        full = {key: f"{key[0]}:{key[1]}" if repeats else key[1] for key in cells}
        order = sorted(cells, key=lambda key: (full[key], key))
        row = {key: index for index, key in enumerate(order)}
        rows = [
            dict(zip(p.cells, map(row.__getitem__, keys), strict=True)) for p, keys in zip(pieces, keyed, strict=True)
        ]
        return cls(tuple(full[key] for key in order), tuple(key[0] for key in order), rows, repeats)


def _library_labels(pieces: Sequence[Binned]) -> list[str]:
    """A sample name for each file, from its path; "" for all if they describe one set of cells."""
    library = list(range(len(pieces)))
    for i, piece in enumerate(pieces):
        library[i] = next((library[j] for j in range(i) if _same_library(pieces[j], piece)), i)
    if len(set(library)) == 1:
        return [""] * len(pieces)
    labels = labels_of_paths([pieces[first].path for first in sorted(set(library))])
    return [labels[sorted(set(library)).index(first)] for first in library]


def labels_of_paths(paths: Sequence[Path]) -> list[str]:
    """Names for samples: their files' folders if those tell them apart, or else the files' names, or else both."""
    paths = [path.absolute() for path in paths]
    root = Path(os.path.commonpath([path.parent for path in paths]))
    for labels in (
        ["_".join(path.parent.relative_to(root).parts) for path in paths],
        [path.name.split(".")[0] for path in paths],
        ["_".join(path.relative_to(root).parts) for path in paths],
    ):
        if all(labels) and len(set(labels)) == len(labels):
            break
    return labels


def _same_library(one: Binned, other: Binned) -> bool:
    """Two files hold the same cells if they share names and their depths do not disagree."""
    rows = [{name: row for row, (_, name) in enumerate(piece.cells)} for piece in (one, other)]
    common = sorted(rows[0].keys() & rows[1].keys())[:20]
    if not common or "reads" not in one.layers or "reads" not in other.layers:
        return bool(common)
    here = one.bins.locate(one.bins.index_of(other.bins.names)[other.bins.chromosome], other.bins.start)
    first = one.layers["reads"][[rows[0][name] for name in common]][:, here[here >= 0]]
    second = other.layers["reads"][[rows[1][name] for name in common]][:, here >= 0]
    return bool(((first == second) | (first == MISSING) | (second == MISSING)).all())


def _joined_bins(pieces: Sequence[Binned]) -> tuple[Bins, list[np.ndarray]]:
    """The bins of all files, and where each file's own fall among them."""
    bins = pieces[0].bins
    for piece in pieces[1:]:
        check_same_build(pieces[0].path, pieces[0].bins, piece.path, piece.bins)
        spelt = {chromosome_key(name): name for name in (*piece.bins.names, *bins.names)}
        names = Bins(tuple(sorted(spelt.values(), key=chromosome_rank)), *np.empty((3, 0), np.int64))
        rows = [np.c_[names.index_of(b.names)[b.chromosome], b.start, b.end] for b in (bins, piece.bins)]
        chromosome, start, end = np.unique(np.concatenate(rows), axis=0).T
        bins = Bins(names.names, chromosome.astype(np.int32), start.copy(), end.copy())
        check_disjoint(bins, piece.path)
    starts = genome_position(bins.chromosome, bins.start)
    piece_starts = [genome_position(bins.index_of(p.bins.names)[p.bins.chromosome], p.bins.start) for p in pieces]
    return bins, [np.searchsorted(starts, positions) for positions in piece_starts]


def _joined_layer(
    name: str, pieces: Sequence[Binned], roster: _Roster, columns: list[np.ndarray], width: int
) -> np.ndarray | None:
    if not any(name in piece.layers for piece in pieces):
        return None
    kind, absent = LAYERS[name]
    joined: np.ndarray = np.full((len(roster.names), width), absent, kind)
    for piece, rows, piece_columns in zip(pieces, roster.rows, columns, strict=True):
        for values, row in zip(piece.layers.pop(name, ()), rows.values(), strict=False):
            present = (values != absent) & (values == values)
            joined[row, piece_columns[present]] = values[present]
    return joined


def _per_bin_alleles(a: np.ndarray | None, b: np.ndarray | None, bins: Bins) -> Alleles | None:
    if a is None or b is None or not (a.any() or b.any()):
        return None
    covered = (a > 0) | (b > 0)
    offsets = np.r_[0, np.cumsum(covered.sum(axis=1))]
    block = np.broadcast_to(np.arange(len(bins), dtype=np.int32), covered.shape)[covered]
    return Alleles(bins, offsets, block, *narrow_alleles(a[covered], b[covered]))


def _read_alleles(
    tables: Sequence[Table | SnpCounts],
    pieces: Sequence[Binned],
    roster: _Roster,
    collector: AlleleCollector,
    sample: str,
    work: Work,
) -> Alleles:
    by_sample = {key: row for rows in roster.rows for key, row in rows.items()}
    for table in tables:
        # Where barcodes repeat, a table belongs to the depth table with the likest path.
        table_path = str(table.path.absolute())
        likeness = [SequenceMatcher(None, table_path, str(piece.path.absolute())).ratio() for piece in pieces]
        by_name = {name: row for i in np.argsort(likeness, kind="stable") for (_, name), row in roster.rows[i].items()}

        def row_of(key: CellKey, by_name: dict[str, int] = by_name) -> int:
            return by_sample[key] if key[0] and key in by_sample else by_name.get(key[1], -1)

        collector.extents.clear()
        collector.read(table, row_of, work) if isinstance(table, Table) else collector.read_matrices(
            table, sample, row_of
        )
        check_same_build(pieces[0].path, collector.bins, table.path, furthest_positions(collector.extents))
        collector.notes += _spelling_note(table.path, tuple(collector.extents), collector.bins)
    return collector.finish()


def _spelling_note(path: Path, names: Sequence[str], bins: Bins) -> list[str]:
    pairs = [(name, bins.names[at]) for name, at in zip(names, bins.index_of(names), strict=True) if at >= 0]
    return [f"{path.name} says {a} for {b}; they were taken as the same." for a, b in sorted(pairs) if a != b][:1]


def join(
    pieces: Sequence[Binned],
    allele_tables: Sequence[Table | SnpCounts],
    tracks: Sequence[Track],
    clones: dict[str, str],
    settings: CountSettings,
    work: Work,
) -> Counts:
    """Make one `Counts` of everything that was given. The pieces give up their matrices."""
    for piece, track in product(pieces, tracks):
        if piece.open_ended and (track.bins.keys, track.bins.start.tobytes()) == (
            piece.bins.keys,
            piece.bins.start.tobytes(),
        ):
            piece.bins = replace(piece.bins, end=track.bins.end)
    roster = _Roster.of(pieces)
    bins, columns = _joined_bins(pieces)
    check_size(len(roster.names), len(bins), pieces[-1].path)
    notes = [note for piece in pieces for note in piece.notes] + [note for track in tracks for note in track.notes]
    for piece in pieces:
        if len(piece.bins) < len(bins):
            notes.append(f"{piece.path.name} lacks {len(bins) - len(piece.bins):,} of the {len(bins):,} bins.")
    layers = {name: _joined_layer(name, pieces, roster, columns, len(bins)) for name in LAYERS}
    per_bin: dict[str, np.ndarray] = {}
    for piece, piece_columns in zip(pieces[::-1], columns[::-1], strict=True):
        for name, values in piece.tracks.items():
            per_bin.setdefault(name, np.full(len(bins), np.nan))[piece_columns] = (
                values if name == "normal" else as_shares(values)
            )
    for track in tracks:
        check_same_build(pieces[0].path, bins, track.path, track.bins)
        per_bin |= track.onto(bins)
        notes += _spelling_note(track.path, track.bins.names, bins)
    per_bin = {name: values for name, values in per_bin.items() if (values > 0).any()}

    alleles = _per_bin_alleles(layers.pop("a_count"), layers.pop("b_count"), bins)
    if allele_tables:
        collector = AlleleCollector(bins, len(roster.names), settings.block_size or LONGEST_BLOCK)
        finer = _read_alleles(allele_tables, pieces, roster, collector, settings.vcf_sample or "", work)
        notes += collector.notes
        if alleles is None or finer.reads.sum() >= COMPLETE_ENOUGH * alleles.reads.sum():
            alleles = finer
        else:
            notes.append("The allele counts per bin were used, as those per SNP cover fewer reads.")
    if alleles is not None and (bare := [roster.names[row] for row in np.flatnonzero(alleles.reads == 0)]):
        notes.append(f"{len(bare):,} cells have depth and no allele counts: {listing(bare)}.")
    if roster.repeats:
        notes.append(f"Barcodes repeat between samples, so cells are named like {roster.names[0]}.")
    depth = layers["reads"]
    return Counts(
        roster.names,
        bins,
        np.full((len(roster.names), len(bins)), MISSING, np.int32) if depth is None else depth,
        alleles,
        normal=np.nan_to_num(per_bin["normal"]) if "normal" in per_bin else None,
        gc=per_bin.get("gc"),
        mappability=per_bin.get("map"),
        samples=roster.samples if any(roster.samples) else None,
        from_reads=all(piece.is_fine for piece in pieces),
        given=_given(layers, pieces, roster, clones),
        notes=tuple(notes),
    )


def _given(
    layers: dict[str, np.ndarray | None], pieces: Sequence[Binned], roster: _Roster, named: dict[str, str]
) -> Given | None:
    clones = [named.get(name, "") for name in roster.names]
    for piece, rows in zip(pieces, roster.rows, strict=True):
        for key, clone in piece.clones.items():
            clones[rows[key]] = clones[rows[key]] or clone
    clones = ["" if clone in ("None", "NA") else clone for clone in clones]
    a, b = layers["copies_a"], layers["copies_b"]
    copies = None if a is None or b is None else np.stack([a, b], axis=-1)
    if copies is None and layers["state"] is None:
        return None
    return Given(layers["state"], layers["copy"], copies, tuple(clones) if any(clones) else None)
