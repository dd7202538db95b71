"""Refuses to join tables of different genome builds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from haplolens.io.annotation import detect_build
from haplolens.model.errors import InputError
from haplolens.model.genome import Bins, chromosome_key

# A table may be trimmed or padded at one chromosome's end; two builds differ at many.
OVERHANGING_CHROMOSOMES = 2


def furthest_positions(positions: Mapping[str, int]) -> Bins:
    """One base on each chromosome, standing for a table of positions."""
    start = np.array(list(positions.values()), np.int64)
    return Bins(tuple(positions), np.arange(len(start), dtype=np.int32), start, start + 1)


def _ends(bins: Bins) -> dict[str, int]:
    return {chromosome_key(bins.names[c]): int(bins.end[bins.edges[c + 1] - 1]) for c in np.unique(bins.chromosome)}


def check_same_build(depth_path: Path, depth: Bins, path: Path, other: Bins) -> None:
    """Raise if `other` runs past the ends of the depth's chromosomes, and the two fit different assemblies."""
    ours = _ends(depth)
    if sum(end > ours.get(key, end) for key, end in _ends(other).items()) < OVERHANGING_CHROMOSOMES:
        return
    here, there = detect_build(other), detect_build(depth)
    if here and there and here != there:
        problem = f"its positions fit the build {here}, and those of {depth_path.name} fit {there}"
        raise InputError(problem, file=path, remedy="Give files of one build, or lift one over.")
