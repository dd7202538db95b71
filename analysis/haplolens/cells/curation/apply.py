"""Applies one edit to a result. Clones keep their names and colours; the tree is left for the caller to rebuild."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from haplolens.cells.clones import cluster
from haplolens.cells.clones.assemble import NORMAL_COLOUR, NORMAL_NAME, assemble, cell_codes, find_clones, new_label
from haplolens.cells.clones.hierarchy import with_history
from haplolens.cells.curation.rescale import SNAP_WITHIN, Group, recall
from haplolens.cells.depth.expected import masked_by
from haplolens.cells.inspection import tumour_cells
from haplolens.cells.methods.outcome import blank_missing, misfit_of
from haplolens.cells.result import DOUBLET, LOW_READS, OK, UNASSIGNED, Calls, Result
from haplolens.core.errors import InputError, listing
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work

_DECIDE_PLOIDY = ("accept", "ploidy", "ploidies", "anchor", "normal")


@dataclass
class _Membership:
    """Clones while an edit moves cells between them."""

    labels: np.ndarray
    names: list[str]
    colours: list[str]

    @classmethod
    def of(cls, result: Result) -> _Membership:
        return cls(result.clones.of_cell.copy(), list(result.clones.names), list(result.clones.colours))

    def found(self, cells: np.ndarray, label: tuple[str, str] | None = None) -> None:
        """Make a new clone of some cells."""
        name, colour = label or new_label(self.names, self.colours)
        self.labels[cells] = len(self.names)
        self.names.append(name)
        self.colours.append(colour)

    def rehome(self, result: Result, cells: np.ndarray) -> np.ndarray:
        """Move some cells to the clone that their calls are nearest to. Returns those that are near none."""
        self.labels[cells] = UNASSIGNED
        clones, calls = self.settle(result).clones, result.calls
        if not clones.names or not len(cells):
            return cells
        centres = cell_codes(result.evidence, clones.total, clones.copies)
        away = cluster.distances(cell_codes(result.evidence, calls.total[cells], calls.copies[cells]), centres)
        near = away.min(axis=1) <= cluster.OWN_EVENTS + 2 * clones.distance
        self.labels[cells[near]] = np.array([self.names.index(name) for name in clones.names])[
            away[near].argmin(axis=1)
        ]
        return cells[~near]

    def settle(self, result: Result) -> Result:
        old = result.clones
        clones = assemble(
            result.evidence, result.calls, self.labels, self.names, self.colours, old.distance, old.min_size
        )
        return replace(result, clones=clones, evolution=None)


def apply_edit(result: Result, edit: Edit, work: Work) -> tuple[Result, str]:
    """The edited result, and a remark if part of the edit no longer applies. Raises InputError if none does."""
    if edit.kind == "mask":
        return _mask(result, edit), ""
    if edit.kind == "regroup":
        return _regroup(result), ""
    rows = pd.Index(result.evidence.cells).get_indexer(edit.cells)
    present = rows >= 0
    if edit.kind not in ("exclude", "restore"):
        present &= result.calls.flag[rows] != LOW_READS
    # A log of format 1 may hold an acceptance without the ploidies. It marks its cells and no more.
    accepted = np.array(edit.values) if edit.kind == "accept" and len(edit.values) == len(rows) else None
    if accepted is not None:
        present &= accepted > 0
    lost = listing(np.array(edit.cells, object)[~present])
    if not present.any():
        raise InputError(f"None of this edit's cells is called in this run ({lost})", remedy="Choose other cells.")
    remark = "" if present.all() else f"{(~present).sum():,} of its cells are not called in this run: {lost}."
    cells = rows[present]
    if edit.kind in ("rename", "recolour"):
        return _relabel(result, edit, cells), remark
    if edit.kind in ("ploidy", "ploidies", "anchor"):
        wanted = np.array(edit.ploidies)[present] if edit.ploidies else np.ones(len(cells))
        result = _rescale(result, edit, cells, wanted, work)
    elif accepted is not None:
        wanted = accepted[present].clip(LOWEST_PLOIDY, HIGHEST_PLOIDY)
        moved = np.abs(np.log(result.calls.scale[cells] / accepted[present])) > SNAP_WITHIN
        if moved.any():
            result = _rescale(result, edit, cells[moved], wanted[moved], work)
    elif edit.kind != "accept":
        if edit.kind not in _MOVES:
            raise InputError(f"An edit of the kind {edit.kind} is not for single cells", remedy="Undo it.")
        result = _MOVES[edit.kind](result, np.unique(cells))
    touched = np.isin(np.arange(len(result.curated)), cells)
    if edit.kind in _DECIDE_PLOIDY:
        result = replace(result, decided=touched if result.decided is None else result.decided | touched)
    return replace(result, curated=result.curated | touched), remark


def with_accepted_ploidies(result: Result, edit: Edit) -> Edit:
    """An acceptance as it is logged: with the ploidy that each cell has now, so that it outlives a rerun."""
    if edit.kind != "accept" or len(edit.values) == len(edit.cells):
        return edit
    scales = pd.Series(result.calls.scale, result.evidence.cells).reindex(edit.cells)
    return replace(edit, values=tuple(scales.fillna(0).round(3)))


def with_samples_as_cells(result: Result, edit: Edit) -> Edit:
    """Measured ploidies, with a sample's given to each of its tumour cells that has none of its own."""
    measured, tumour = dict(zip(edit.cells, edit.values, strict=True)), tumour_cells(result)
    of_samples = {name: measured.pop(name) for name in set(result.samples) & set(measured) - set(result.evidence.cells)}
    for cell, sample, is_tumour in zip(result.evidence.cells, result.samples, tumour, strict=True):
        if sample in of_samples and (is_tumour or not tumour.any()):
            measured.setdefault(cell, of_samples[sample])
    return replace(edit, cells=tuple(measured), values=tuple(measured.values()))


def needs_regrouping(result: Result) -> bool:
    """Whether the ploidy of as many cells as make a clone has been moved since the clones were found."""
    return result.rescaled is not None and result.rescaled.sum() >= max(result.clones.min_size, 2)


def _regroup(result: Result) -> Result:
    """A name that the user gave passes, with its colour, to the new clone that holds most of its cells."""
    old, flag = result.clones, np.where(result.excluded, LOW_READS, result.calls.flag)
    found = find_clones(result.evidence, replace(result.calls, flag=flag), result.settings)
    result = with_history(replace(result, clones=found, merged_from=None, rescaled=None), None)
    names, colours = list(result.clones.names), list(result.clones.colours)
    for clone, name in enumerate(old.names):
        held = np.bincount(found.of_cell[old.of_cell == clone] + 1, minlength=len(names) + 1)[1:]
        if not re.fullmatch(rf"Clone\d+|{NORMAL_NAME}", name) and 2 * held.max(initial=0) > old.sizes[clone]:
            names[held.argmax()], colours[held.argmax()] = name, old.colours[clone]
    return replace(result, clones=replace(found, names=tuple(names), colours=tuple(colours)), evolution=None)


def _region(result: Result, edit: Edit) -> np.ndarray:
    """The usable bins that an edit's region covers, or the ones that it touches if it covers none."""
    assert edit.region is not None
    covered = masked_by(result.bins, (edit.region,))
    bins = (covered if covered.any() else result.bins.overlapping(*edit.region)) & result.evidence.usable
    if not bins.any():
        raise InputError("This region has no bin that is not masked", remedy="Choose another region.")
    return bins


def _mask(result: Result, edit: Edit) -> Result:
    evidence, calls = result.evidence, result.calls
    usable = evidence.usable & ~_region(result, edit)
    if not usable.any():
        raise InputError("This would mask every bin", remedy="Choose a smaller region.")
    ratio = np.where(usable, evidence.ratio, np.float32(np.nan))
    evidence = replace(evidence, usable=usable, share=evidence.share * usable, ratio=ratio)
    copies, confidence = calls.copies.copy(), calls.confidence.copy()
    total = np.where(usable, calls.total, -1).astype(np.int8)
    copies[:, ~usable], confidence[:, ~usable] = -1, 0
    calls = replace(calls, total=total, copies=copies, confidence=confidence)
    return _Membership.of(result).settle(replace(result, evidence=evidence, calls=calls))


def _with_calls(result: Result, cells: np.ndarray, *new: np.ndarray) -> Calls:
    """The calls, with some cells' total, copies, confidence and scale replaced."""
    calls, evidence = result.calls, result.evidence
    changed = {name: getattr(calls, name).copy() for name in ("total", "copies", "confidence", "scale")}
    for matrix, values in zip(changed.values(), new, strict=True):
        matrix[cells] = values
    metrics = calls.metrics.copy()
    metrics.loc[cells, "misfit"] = misfit_of(evidence.ratio[cells], new[3], new[0], evidence.bins.width)
    return replace(calls, metrics=metrics, **changed)


def _rescale(result: Result, edit: Edit, cells: np.ndarray, wanted: np.ndarray, work: Work) -> Result:
    """Cells of one clone that are given like ploidies are pooled; an unassigned cell stands alone."""
    clone = result.clones.of_cell[cells]
    order = np.lexsort((wanted, clone))
    cells, wanted, clone = cells[order], wanted[order], clone[order]
    starts = [0]
    for i in range(1, len(cells)):
        if clone[i] == UNASSIGNED or clone[i] != clone[i - 1] or np.log(wanted[i] / wanted[starts[-1]]) > SNAP_WITHIN:
            starts.append(i)
    groups = [Group(result, np.unique(part)) for part in np.split(cells, starts[1:])]
    if edit.kind == "anchor":
        scales = np.array([group.scale_for(_region(result, edit), edit.anchor_total) for group in groups])
        if not ((scales >= LOWEST_PLOIDY) & (scales <= HIGHEST_PLOIDY)).all():
            problem = f"That state there would need a ploidy outside {LOWEST_PLOIDY:g} to {HIGHEST_PLOIDY:g}"
            raise InputError(problem, remedy="Choose another state, or a region with depth in all these cells.")
    else:
        asked = zip(groups, np.split(wanted, starts[1:]), strict=True)
        scales = np.array(list(work.local().map(lambda pair: pair[0].snapped(float(np.median(pair[1]))), asked)))
    before, sizes = result.calls.scale, result.clones.sizes
    calls = _with_calls(result, *recall(groups, scales, work))
    rescaled = np.abs(np.log(calls.scale / before)) > SNAP_WITHIN
    result = replace(result, calls=calls, rescaled=rescaled if result.rescaled is None else rescaled | result.rescaled)

    # A clone's name goes with the larger part of its cells. The other part finds, or founds, another clone.
    members, movers = _Membership.of(result), []
    for group, label in zip(groups, clone[starts], strict=True):
        moved = np.abs(np.log(np.median(result.calls.scale[group.cells] / before[group.cells]))) > SNAP_WITHIN
        if label == UNASSIGNED or (moved and 2 * len(group.cells) <= sizes[label]):
            movers.append(group.cells)
        elif moved:
            movers.append(np.setdiff1d(np.flatnonzero(result.clones.of_cell == label), cells))
    movers = [part[~result.excluded[part] & (result.calls.flag[part] != DOUBLET)] for part in movers]
    if movers:
        homeless = members.rehome(result, np.concatenate(movers))
        for part in (np.intersect1d(part, homeless) for part in movers):
            if len(part) >= result.clones.min_size:
                members.found(part)
    return members.settle(result)


def _mark_normal(result: Result, cells: np.ndarray) -> Result:
    evidence = result.evidence
    copies = np.repeat(evidence.germline[None], len(cells), axis=0)
    confidence = np.full(copies.shape[:2], 100, np.uint8)
    total = blank_missing(copies, confidence, np.broadcast_to(evidence.usable, confidence.shape), evidence.has_alleles)
    scale = np.full(len(cells), np.average(total[0, evidence.usable], weights=evidence.bins.width[evidence.usable]))
    members, normal = _Membership.of(result), np.flatnonzero(result.clones.normal)
    joining = cells[~result.excluded[cells]]
    if len(normal):
        members.labels[joining] = normal[0]
    else:
        members.found(joining, None if NORMAL_NAME in members.names else (NORMAL_NAME, NORMAL_COLOUR))
    return members.settle(replace(result, calls=_with_calls(result, cells, total, copies, confidence, scale)))


def _exclude(result: Result, cells: np.ndarray) -> Result:
    members, excluded = _Membership.of(result), result.excluded.copy()
    members.labels[cells], excluded[cells] = UNASSIGNED, True
    return members.settle(replace(result, excluded=excluded))


def _restore(result: Result, cells: np.ndarray) -> Result:
    """Take back an exclusion; for a cell that was not excluded, overrule its flag."""
    members, excluded, flag = _Membership.of(result), result.excluded.copy(), result.calls.flag.copy()
    flag[cells[~excluded[cells] & (flag[cells] != LOW_READS)]] = OK
    excluded[cells] = False
    result = replace(result, excluded=excluded, calls=replace(result.calls, flag=flag))
    members.rehome(result, cells[(members.labels[cells] == UNASSIGNED) & ~np.isin(flag[cells], (DOUBLET, LOW_READS))])
    return members.settle(result)


def _clones_named_by(result: Result, cells: np.ndarray) -> np.ndarray:
    """How many of some cells each clone holds."""
    labels = result.clones.of_cell[cells]
    if (labels == UNASSIGNED).all():
        raise InputError("These cells are in no clone", remedy="Choose the cells of a clone.")
    return np.bincount(labels[labels != UNASSIGNED], minlength=len(result.clones.names))


def _merge(result: Result, cells: np.ndarray) -> Result:
    held, sizes = _clones_named_by(result, cells), result.clones.sizes
    # After a rerun, a few of the cells may have moved to other clones, which were not meant.
    merged = np.flatnonzero((2 * held >= sizes) | (held >= 0.2 * held.sum()))
    if len(merged) < 2:
        raise InputError("These cells are one clone already", remedy="Choose two clones or more.")
    members = _Membership.of(result)
    earlier = np.zeros_like(members.labels) if result.merged_from is None else result.merged_from
    parts = np.unique(np.c_[members.labels, earlier], axis=0, return_inverse=True)[1].ravel()
    members.labels[np.isin(members.labels, merged)] = merged[sizes[merged].argmax()]
    return members.settle(replace(result, merged_from=parts))


def _split(result: Result, cells: np.ndarray) -> Result:
    members, cells = _Membership.of(result), cells[~result.excluded[cells]]
    labels = np.unique(members.labels[cells])
    if not len(cells) or (
        len(labels) == 1 and labels[0] != UNASSIGNED and result.clones.sizes[labels[0]] == len(cells)
    ):
        raise InputError("These cells are a whole clone already, or are excluded", remedy="Choose part of a clone.")
    members.found(cells)
    return members.settle(result)


def _relabel(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    clone, field = int(_clones_named_by(result, cells).argmax()), "names" if edit.kind == "rename" else "colours"
    labels = list(getattr(result.clones, field))
    if edit.kind == "rename" and edit.text.strip() in labels[:clone] + labels[clone + 1 :]:
        raise InputError(f"Another clone is named {edit.text}", remedy="Choose another name, or merge the two.")
    labels[clone] = edit.text.strip()
    clones = replace(result.clones, **{field: tuple(labels)})  # type: ignore[arg-type]
    return replace(result, clones=clones, evolution=None if edit.kind == "rename" else result.evolution)


_MOVES = {"normal": _mark_normal, "exclude": _exclude, "restore": _restore, "merge": _merge, "split": _split}
