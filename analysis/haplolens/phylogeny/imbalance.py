"""Mirrored-subclonal events and copy-neutral LOH: changes that total copy number cannot show."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from haplolens.core.annotation import Annotation
from haplolens.core.genome import Bins
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.profiles import is_noise, runs

COLUMNS = "kind name chromosome start end clone state cells baf expected_baf reads genes".split()  # noqa: SIM905
# Each side of a mirrored event must show in its own reads: the pooled BAF has to lie this far from one half, as a
# share of the way to the expected value (phasing errors shorten it) and in binomial standard errors.
MIRROR_SHARE, MIRROR_ERRORS = 0.5, 4.0


@dataclass(frozen=True)
class Pooled:
    """The clones' complete profiles and their reads, on the same bins."""

    names: tuple[str, ...]
    sizes: np.ndarray  # (clone,) cells
    bins: Bins
    copies: np.ndarray  # (clone, bin, haplotype)
    reads: np.ndarray  # (clone, bin, haplotype)

    def row(self, clone: int, first: int, end: int) -> dict[str, Any]:
        copies = self.copies[clone, first:end]
        reads = self.reads[clone, first:end]
        states, which = np.unique(copies, axis=0, return_inverse=True)
        shares = np.bincount(which.ravel(), self.bins.width[first:end])
        a, b = states[(shares * (states[:, 0] != states[:, 1])).argmax()]  # the commonest imbalanced state
        weight = reads.sum(axis=1) + 1e-9
        return {
            "chromosome": self.bins.names[self.bins.chromosome[first]],
            "start": int(self.bins.start[first]),
            "end": int(self.bins.end[end - 1]),
            "clone": self.names[clone],
            "state": f"{a}|{b}",
            "cells": int(self.sizes[clone]),
            "baf": reads[:, 1].sum() / reads.sum() if reads.any() else np.nan,
            "expected_baf": np.average((copies[:, 1] + 1e-9) / (copies.sum(axis=1) + 2e-9), weights=weight),
            "reads": int(reads.sum()),
        }


def _supported(row: dict[str, Any], lean: int) -> bool:
    """Whether the pooled BAF in a row leans towards A, if `lean` is 1, or towards B, if -1, as far as is required."""
    shift = lean * (0.5 - row["baf"])
    far = shift >= MIRROR_SHARE * abs(0.5 - row["expected_baf"])
    return far and shift * 2 * np.sqrt(row["reads"]) >= MIRROR_ERRORS


def _mirrored(pooled: Pooled, tree: Tree, ancestors: np.ndarray, annotation: Annotation) -> list[dict[str, Any]]:
    """Regions in which A outnumbers B in some clones, and B outnumbers A in others."""
    bins = pooled.bins
    lean = np.sign(pooled.copies[..., 0] - pooled.copies[..., 1])
    opposed = (lean > 0).any(axis=0) & (lean < 0).any(axis=0)
    rows = []
    for first, end in runs(opposed, bins):
        if not opposed[first] or is_noise(bins, first, end):
            continue
        side = np.rint(np.average(lean[:, first:end], axis=1, weights=bins.width[first:end])).astype(int)
        found = {clone: pooled.row(clone, first, end) for clone in np.flatnonzero(side).tolist()}
        found = {clone: row for clone, row in found.items() if _supported(row, side[clone])}
        if len(set(side[list(found)])) < 2:
            continue
        fork = tree.ancestor([tree.names.index(row["clone"]) for row in found.values()])
        ancestor = ancestors[fork, first:end]
        # A side has lost if its lesser haplotype is below the ancestor's, and otherwise gained.
        sides_that_lost = set()
        for clone in found:
            lesser = int(side[clone] > 0)
            if np.mean(pooled.copies[clone, first:end, lesser] < ancestor[:, lesser]) > 0.5:
                sides_that_lost.add(side[clone])
        word = ("gain", "imbalance", "loss")[len(sides_that_lost)]
        name = f"{annotation.describe(bins, first, end)} mirrored {word}"
        rows += [{"kind": "mirrored", "name": name, **found[clone]} for clone in sorted(found, key=side.__getitem__)]
    return rows


def _neutral_loh(pooled: Pooled, doublings: np.ndarray, normal: np.ndarray, annotation: Annotation) -> list[dict]:
    """LOH at the normal total of two copies, or at that total doubled as the clone was."""
    rows = []
    for clone, copies in enumerate(pooled.copies):
        neutral = np.isin(copies.sum(axis=1), (2, 2 << doublings[clone])) & (copies.min(axis=1) == 0)
        remaining = np.where(neutral & normal.all(axis=1), np.sign(copies[:, 0] - copies[:, 1]), 0)
        for first, end in runs(remaining, pooled.bins):
            if remaining[first] and not is_noise(pooled.bins, first, end):
                name = f"{annotation.describe(pooled.bins, first, end)} copy-neutral LOH"
                rows.append((first, {"kind": "cnloh", "name": name, **pooled.row(clone, first, end)}))
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def imbalances(
    pooled: Pooled, tree: Tree, doublings: np.ndarray, ancestors: np.ndarray, annotation: Annotation
) -> pd.DataFrame:
    """The table of `Evolution.imbalances`. `doublings` is per clone, `ancestors` (node, bin, haplotype)."""
    rows = _mirrored(pooled, tree, ancestors, annotation) + _neutral_loh(pooled, doublings, ancestors[0], annotation)
    for row in rows:
        row["genes"] = ",".join(annotation.covered(row["chromosome"], row["start"], row["end"]))
    return pd.DataFrame(rows, columns=COLUMNS)
