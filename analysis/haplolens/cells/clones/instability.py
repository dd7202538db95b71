"""Ongoing instability, as SIGNALS reports it: arms that single cells gain or lose, and events on both haplotypes."""

from itertools import product
from typing import Any, NamedTuple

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
    calls, fine, (arm, arms) = result.calls, result.finest.clones, annotation_of(result).arms(result.bins)
    has_alleles, width = result.evidence.has_alleles, result.bins.width * result.evidence.usable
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
        for side, (way, differs) in product(
            range(1 + has_alleles), enumerate((cell_copies > usual, cell_copies < usual))
        ):
            changed[part, :, side, way] = ((differs[..., side] & known) @ on_arm >= least)[:, long]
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


def parallel_events(result: Result) -> tuple[pd.DataFrame, list[list[np.ndarray]]]:
    """Regions gained, or lost, on haplotype A in some cells and on B in others: so many `times`, in so many `cells`.
    And for each row the cells of either side.

    The `scope` is `clones` for events on separate branches of the tree, and `cells` for those of `arm_changes`.
    """
    evolution, carriers = evolution_of(result), []
    annotation, bins, tree = annotation_of(result), result.bins, evolution.tree
    events = evolution.events[evolution.events["haplotype"].isin(["A", "B"])]
    events = events.assign(at=pd.Index(tree.names).get_indexer(events["node"]), gain=events["change"] > 0)
    rows: list[tuple[Any, ...]] = []
    for (chromosome, gain), same_kind in events.groupby(["chromosome", "gain"], sort=False):
        start, end, at = (same_kind[column].to_numpy(int) for column in ("start", "end", "at"))
        on_b, left = (same_kind["haplotype"] == "B").to_numpy(), np.ones(len(same_kind), bool)
        shared = np.minimum(end[:, None], end) - np.maximum(start[:, None], start)
        alike = shared >= SAME_REGION * np.maximum((end - start)[:, None], end - start)
        related = tree.under[np.ix_(at, at)]
        opposed = alike & (on_b[:, None] != on_b) & ~related & ~related.T
        for seed in np.argsort(start - end, kind="stable"):
            if left[seed] and (others := opposed[seed] & left).any():
                members = others | (opposed[others].any(axis=0) & alike[seed] & left)
                left &= ~members
                region = chromosome, int(np.median(start[members])), int(np.median(end[members]))
                first, last = np.flatnonzero(bins.overlapping(*region))[[0, -1]]
                nodes = [np.unique(at[members & side]) for side in (~on_b, on_b)]
                with_it = (
                    [event_cells(result, row) for row in same_kind.index[members & side]] for side in (~on_b, on_b)
                )
                carriers.append([np.unique(np.concatenate(side)) for side in with_it])
                cells = map(len, carriers[-1])
                name = annotation.describe(bins, first, last + 1)
                rows.append((name, "gain" if gain else "loss", "clones", *region, *map(len, nodes), *cells))
    (arm, arms), single = annotation.arms(bins), _arm_calls(result)
    for way, kind in enumerate(("gain", "loss") if result.evidence.has_alleles else ()):
        for index in np.flatnonzero(single.changed[..., way].sum(axis=0).min(axis=1)):
            carriers.append([single.cells[side] for side in single.changed[:, index, :, way].T])
            first, last = np.flatnonzero(arm == arms.index(single.arms[index]))[[0, -1]]
            region = bins.names[bins.chromosome[first]], int(bins.start[first]), int(bins.end[last])
            rows.append((single.arms[index], kind, "cells", *region, *map(len, carriers[-1] * 2)))
    return pd.DataFrame([(*row, ",".join(annotation.covered(*row[3:6]))) for row in rows], columns=PARALLEL), carriers
