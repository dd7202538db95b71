"""Ongoing instability, as SIGNALS reports it: arms that single cells gain or lose, and events on both haplotypes."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.cells.clones.history import annotation_of, event_cells, evolution_of
from haplolens.cells.result import OK, Result
from haplolens.core.counts import MISSING
from haplolens.core.numerics import chunks

ARM_CHANGED = 0.75  # share of what was called on an arm
SHORTEST_ARM = 10_000_000  # bases called; the short arms of acrocentric chromosomes have less
SAME_REGION = 0.5  # share of the longer of two events that the other must cover
PARALLEL = [
    "region",
    "kind",
    "scope",
    "chromosome",
    "start",
    "end",
    "times_a",
    "times_b",
    "cells_a",
    "cells_b",
    "genes",
]


class _ArmCalls(NamedTuple):
    cells: np.ndarray  # the clean cells of clones
    arms: list[str]
    changed: np.ndarray  # (cell, arm, haplotype, gained or lost) bool


def _arm_calls(result: Result) -> _ArmCalls:
    """A cell is compared with the finest clone that it is in, so what a subclone shares never counts."""
    calls = result.calls
    fine = result.finest.clones
    arm, arms = annotation_of(result).arms(result.bins)
    has_alleles = result.evidence.has_alleles
    width = result.bins.width * result.evidence.usable
    on_arm = (np.eye(len(arms))[arm] * width[:, None]).astype(np.float32)
    long = on_arm.sum(axis=0) >= SHORTEST_ARM
    cells = np.flatnonzero((calls.flag == OK) & (fine.of_cell >= 0))
    changed = np.zeros((len(cells), long.sum(), 1 + has_alleles, 2), bool)
    for part in chunks(len(cells)):
        cell_copies, usual = (
            source.copies[at] if has_alleles else source.total[at, :, None]
            for source, at in ((calls, cells[part]), (fine, fine.of_cell[cells[part]]))
        )
        known = (cell_copies[..., 0] != MISSING) & (usual[..., 0] != MISSING)
        least = np.maximum(ARM_CHANGED * (known @ on_arm), 1)
        differs = cell_copies > usual, cell_copies < usual
        for haplotype, way in product(range(1 + has_alleles), range(2)):
            changed[part, :, haplotype, way] = ((differs[way][..., haplotype] & known) @ on_arm >= least)[:, long]
    return _ArmCalls(cells, np.array(arms, object)[long].tolist(), changed)


def arm_changes(result: Result) -> pd.DataFrame:
    """A row per `clone`, `arm` and `haplotype`: of its clean `cells`, the `gains` and `losses` of single cells."""
    (cells, arms, changed), clones = _arm_calls(result), result.clones
    letters = ["A", "B"] if result.evidence.has_alleles else [""]
    counts = np.zeros((len(clones.names), *changed.shape[1:]), int)
    np.add.at(counts, clones.of_cell[cells], changed)
    index = pd.MultiIndex.from_product([clones.names, arms, letters], names=["clone", "arm", "haplotype"])
    table = pd.DataFrame(counts.reshape(-1, 2), index, ["gains", "losses"]).reset_index()
    table["cells"] = np.bincount(clones.of_cell[cells], minlength=len(counts)).repeat(len(arms) * len(letters))
    return table


def clone_rates(changes: pd.DataFrame) -> pd.DataFrame:
    """By clone, from `arm_changes`: `gain_rate` and `loss_rate`, in arms per cell."""
    clones = changes.groupby("clone", sort=False)
    cells = clones["cells"].first().replace(0, np.nan)
    return pd.DataFrame({"gain_rate": clones["gains"].sum() / cells, "loss_rate": clones["losses"].sum() / cells})


class _Parallel(NamedTuple):
    """A region that is gained, or lost, on haplotype A in some cells and on B in others."""

    name: str
    kind: str
    scope: str
    region: tuple[str, int, int]
    times: list[int]  # on A and on B
    cells: list[np.ndarray]  # of either side


def parallel_events(result: Result) -> tuple[pd.DataFrame, list[list[np.ndarray]]]:
    """A table of the regions that changed in parallel on both haplotypes, and for each row the cells of either side.

    The `scope` is `clones` for events on separate branches of the tree, and `cells` for those of `arm_changes`.
    """
    annotation = annotation_of(result)
    found = [*_on_branches(result), *_in_single_cells(result)]
    rows = []
    for event in found:
        genes = ",".join(annotation.covered(*event.region))
        rows.append((event.name, event.kind, event.scope, *event.region, *event.times, *map(len, event.cells), genes))
    return pd.DataFrame(rows, columns=PARALLEL), [event.cells for event in found]


def _on_branches(result: Result) -> Iterator[_Parallel]:
    """Each set grows from the longest event that has a like one on the other haplotype and on an unrelated branch."""
    evolution, bins, annotation = evolution_of(result), result.bins, annotation_of(result)
    events = evolution.events[evolution.events["haplotype"].isin(["A", "B"])]
    events = events.assign(at=pd.Index(evolution.tree.names).get_indexer(events["node"]), gain=events["change"] > 0)
    for (chromosome, is_gain), same_kind in events.groupby(["chromosome", "gain"], sort=False):
        start, end, node = (same_kind[column].to_numpy(int) for column in ("start", "end", "at"))
        on_b = (same_kind["haplotype"] == "B").to_numpy()
        overlap = np.minimum(end[:, None], end) - np.maximum(start[:, None], start)
        alike = overlap >= SAME_REGION * np.maximum((end - start)[:, None], end - start)
        related = evolution.tree.under[np.ix_(node, node)]
        opposed = alike & (on_b[:, None] != on_b) & ~related & ~related.T
        unused = np.ones(len(same_kind), bool)
        for seed in np.argsort(start - end, kind="stable"):
            others = opposed[seed] & unused
            if not unused[seed] or not others.any():
                continue
            members = others | (opposed[others].any(axis=0) & alike[seed] & unused)
            unused &= ~members
            sides = members & ~on_b, members & on_b
            region = chromosome, int(np.median(start[members])), int(np.median(end[members]))
            first, last = np.flatnonzero(bins.overlapping(*region))[[0, -1]]
            carriers = [[event_cells(result, row) for row in same_kind.index[side]] for side in sides]
            yield _Parallel(
                name=annotation.describe(bins, first, last + 1),
                kind="gain" if is_gain else "loss",
                scope="clones",
                region=region,
                times=[len(np.unique(node[side])) for side in sides],
                cells=[np.unique(np.concatenate(cells)) for cells in carriers],
            )


def _in_single_cells(result: Result) -> Iterator[_Parallel]:
    if not result.evidence.has_alleles:
        return
    bins, calls = result.bins, _arm_calls(result)
    arm_of_bin, arms = annotation_of(result).arms(bins)
    for way, kind in enumerate(("gain", "loss")):
        on_both = calls.changed[..., way].sum(axis=0).min(axis=1) > 0
        for index in np.flatnonzero(on_both):
            cells = [calls.cells[side] for side in calls.changed[:, index, :, way].T]
            first, last = np.flatnonzero(arm_of_bin == arms.index(calls.arms[index]))[[0, -1]]
            yield _Parallel(
                name=calls.arms[index],
                kind=kind,
                scope="cells",
                region=(bins.names[bins.chromosome[first]], int(bins.start[first]), int(bins.end[last])),
                times=[len(side) for side in cells],
                cells=cells,
            )
