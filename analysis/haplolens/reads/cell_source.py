"""Finding where reads name their cell."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING

from haplolens.core.errors import InputError
from haplolens.reads.model import CellSource
from haplolens.reads.scan.plain import cell_of

if TYPE_CHECKING:
    from pysam import AlignedSegment

# Tags that pipelines use for the cell: 10x and DLP+, Drop-seq, sci-, uncorrected 10x.
_CELL_TAGS = ("CB", "XC", "DB", "CR")
# Text tags that repeat between reads for other reasons: alignments, qualities, programs, lanes and screens.
_OTHER_TAGS = {"MD", "MC", "SA", "XA", "OA", "OC", "OQ", "PG", "RG", "LB", "PU", "QT", "CY", "UY", "QX", "YT", "FS"}
_OTHER_TAGS |= {"XT", "XS", "XG", "XR", "XM", "YS", "YF", "RX", "UB", "UR", "MI", "BD", "BI", "BQ", "DT", "CO", "tp"}
_SEQUENCE = re.compile(r"[ACGTN+]{6,}(-\d+)?")
_ILLUMINA_NAME = re.compile(r".*(:\d+){4}")
_MOST_LANES = 16  # more read groups than this are cells; fewer may be the lanes of one cell
_MOST_DISTINCT = 0.9  # of the fragments; a value that hardly ever repeats names a molecule


def parse_cell_source(text: str) -> CellSource:
    if text == "file":
        return CellSource()
    if text == "RG:SM":
        return CellSource(tag="RG", by_sample=True)
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9]", text):
        return CellSource(tag=text)
    if match := re.fullmatch(r"name:([!-~]):(-?[1-9]\d?)", text):
        return CellSource(separator=match[1], field=int(match[2]))
    remedy = "Use auto, a tag such as CB or RG, RG:SM, file, or name:SEPARATOR:FIELD such as name:_:2."
    raise InputError(f"--cell-from {text!r} is not understood.", remedy=remedy)


def detect_cell_source(reads: list["AlignedSegment"], read_groups: dict[str, str], alone: bool) -> CellSource:
    """Choose from a sample of a file's reads.

    A file that comes `alone` must hold many cells, so weaker signs count. One among others may well be a single cell.
    """
    fragments = list({read.query_name: read for read in reads}.values())

    def values(source: CellSource) -> set[str]:
        found = [cell for read in fragments if (cell := cell_of(read, source))]
        return set(found) if 4 * len(found) >= len(fragments) else set()

    def repeats(found: set[str], fewest: int = 2) -> bool:
        return fewest <= len(found) <= _MOST_DISTINCT * len(fragments)

    for tag in _CELL_TAGS:
        if found := values(CellSource(tag=tag)):
            return CellSource(tag=tag) if len(found) > 1 or alone else CellSource()
    samples = len(set(read_groups.values()))
    if 1 < samples < len(read_groups) <= samples * _MOST_LANES // 2:
        by_group = CellSource(tag="RG", by_sample=True)
    else:
        by_group = CellSource(tag="RG")
    groups = len(values(by_group))
    if groups > 1 and (samples > 1 or groups > _MOST_LANES):
        return by_group

    fields = [CellSource(separator=mark, field=field) for mark in ":_#|." for field in (1, -1, 2, -2, 3)]
    in_name = {source: found for source in fields if repeats(found := values(source))}
    sequences = [source for source, found in in_name.items() if all(map(_SEQUENCE.fullmatch, found))]
    if sequences and (alone or len(in_name[sequences[0]]) > _MOST_LANES):
        return min(sequences, key=lambda source: len(in_name[source]))  # a UMI has more values than a barcode
    if not alone:
        return CellSource()

    in_tag: dict[str, set[str]] = defaultdict(set)
    for read in fragments:
        for tag, value in read.get_tags():
            if isinstance(value, str) and len(value) > 1 and tag not in _OTHER_TAGS:
                in_tag[tag].add(value)
    if tags := [tag for tag, found in in_tag.items() if repeats(found)]:
        return CellSource(tag=max(tags, key=lambda tag: len(in_tag[tag])))
    fewest = _MOST_LANES if any(_ILLUMINA_NAME.fullmatch(read.query_name or "") for read in fragments[:1]) else 2
    words = [
        source
        for source, found in in_name.items()
        if len(found) >= fewest and not any(value.isdigit() or value.count(":") for value in found)
    ]
    if words:
        return min(words, key=lambda source: len(in_name[source]))
    return by_group if groups > 1 else CellSource()


def barcodes_in_several_libraries(
    reads: list["AlignedSegment"], source: CellSource, preparations: dict[str, tuple[str, str]]
) -> list[str]:
    """The barcodes that a sample of reads shows in read groups of different samples or libraries."""
    if source.whole_file or source.tag == "RG":
        return []
    seen_in: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for read in reads:
        barcode = cell_of(read, source)
        group = cell_of(read, CellSource(tag="RG"))
        if barcode and group in preparations:
            seen_in[barcode].add(preparations[group])
    return sorted(barcode for barcode, libraries in seen_in.items() if len(libraries) > 1)
