"""Applies one edit to a result. Clones keep their names and colours; the tree is left for the caller to rebuild."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import NORMAL_COLOUR, NORMAL_NAME
from haplolens.cells.clones.hierarchy import labels_of, shown_at
from haplolens.cells.curation import clone_edits
from haplolens.cells.curation.membership import Membership, commonest_clone
from haplolens.cells.curation.rescale import Group, call_groups
from haplolens.cells.depth.expected import masked_by
from haplolens.cells.methods.outcome import blank_missing, misfit_of, with_confidence
from haplolens.cells.ploidy.peaks import SAME_PEAK, are_alike
from haplolens.cells.pooled_evidence import tumour_cells
from haplolens.cells.result import ACCEPTED, DOUBLET, LOW_READS, OK, SET, UNASSIGNED, Calls, Result
from haplolens.core.errors import InputError, listing
from haplolens.core.files.fields import MISSING_WORDS
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work

CALL_AGAIN = ("ploidy", "ploidies", "anchor")  # kinds of edit
_DECIDE_PLOIDY = (*CALL_AGAIN, "accept", "normal")


def as_logged(shown: Result, edit: Edit) -> Edit:
    """An edit with what was on show when it was made, so that it means the same after a rerun or at another level.

    That is the level, every cell of a clone that it names, and the ploidies that it accepts.
    """
    if edit.subject:
        return edit
    if edit.kind == "rename" and edit.text.strip() in MISSING_WORDS:
        problem = f"A clone cannot be named {edit.text.strip()}, which tables take for a missing value"
        raise InputError(problem, remedy="Choose another name.")
    edit = replace(edit, level=shown.level)
    names = pd.Index(shown.evidence.cells)
    cells = np.flatnonzero(names.isin(edit.cells))
    if edit.kind in ("rename", "recolour", "merge") and len(cells):
        meant = [clone for one in clone_edits.clones_meant(shown, edit, cells) for clone in one.members]
        cells = np.flatnonzero(np.isin(shown.finest.clones.of_cell, meant))
        edit = replace(edit, cells=tuple(names[cells]))
    if edit.kind == "accept" and len(edit.values) != len(edit.cells):
        ploidies = pd.Series(shown.ploidy, names).reindex(edit.cells)
        edit = replace(edit, values=tuple(ploidies.fillna(0).round(4)))
    return replace(edit, subject=shown.describe(cells)) if len(cells) else edit


def apply_edit(result: Result, edit: Edit, work: Work) -> tuple[Result, str]:
    """The finest result after an edit, and a remark if part of it no longer applies. Raises InputError if none does."""
    if edit.kind == "mask":
        return Membership.of(result, edit).settle(with_usable(result, _left_by_mask(result, edit))), ""
    if edit.kind == "regroup":
        return clone_edits.regroup(result)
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
        return clone_edits.relabel(result, edit, cells), remark
    if edit.kind in CALL_AGAIN:
        wanted = np.array(edit.ploidies)[present] if edit.ploidies else np.ones(len(cells))
        result = _rescale(result, edit, cells, wanted, work)
    elif accepted is not None:
        wanted = accepted[present].clip(LOWEST_PLOIDY, HIGHEST_PLOIDY)
        # The first releases logged the scale, which in a noisy cell may lie far from the ploidy.
        moved = ~are_alike(np.array([result.ploidy[cells], result.calls.scale[cells]]), accepted[present]).any(axis=0)
        if moved.any():
            result = _rescale(result, edit, cells[moved], wanted[moved], work)
    elif edit.kind != "accept":
        if edit.kind not in _MOVES:
            raise InputError(f"An edit of the kind {edit.kind} is not for single cells", remedy="Undo it.")
        result = _MOVES[edit.kind](result, edit, np.unique(cells))
    touched = np.isin(np.arange(len(result.curated)), cells)
    if edit.kind in _DECIDE_PLOIDY:
        decided = np.zeros(len(touched), np.int8) if result.decided is None else result.decided
        result = replace(
            result, decided=np.where(touched, np.int8(ACCEPTED if edit.kind == "accept" else SET), decided)
        )
    return replace(result, curated=result.curated | touched), remark


def with_samples_as_cells(result: Result, edit: Edit) -> Edit:
    """Measured ploidies, with a sample's given to each of its tumour cells that has none of its own."""
    measured = dict(zip(edit.cells, edit.values, strict=True))
    tumour = tumour_cells(result)
    of_samples = {name: measured.pop(name) for name in set(result.samples) & set(measured) - set(result.evidence.cells)}
    for cell, sample, is_tumour in zip(result.evidence.cells, result.samples, tumour, strict=True):
        if sample in of_samples and (is_tumour or not tumour.any()):
            measured.setdefault(cell, of_samples[sample])
    return replace(edit, cells=tuple(measured), values=tuple(measured.values()))


def needs_regrouping(result: Result) -> bool:
    """Whether the ploidy of as many cells as make a clone has been moved since the clones were found."""
    return result.rescaled is not None and result.rescaled.sum() >= max(result.clones.min_size, 2)


def _region(result: Result, edit: Edit) -> np.ndarray:
    """The usable bins that an edit's regions cover, or the ones that a region touches if it covers none."""
    bins = np.zeros(len(result.bins), bool)
    for region in edit.regions:
        covered = masked_by(result.bins, (region,))
        bins |= covered if covered.any() else result.bins.overlapping(*region)
    if not (bins & result.evidence.usable).any():
        raise InputError("Every bin of this region is masked already", remedy="Choose another region.")
    return bins & result.evidence.usable


def _left_by_mask(result: Result, edit: Edit) -> np.ndarray:
    usable = result.evidence.usable & ~_region(result, edit)
    if not usable.any():
        raise InputError("This would mask every bin", remedy="Choose a smaller region.")
    return usable


def with_usable(result: Result, usable: np.ndarray) -> Result:
    """The result without depth or calls outside a mask of bins."""
    evidence, calls = result.evidence, result.calls
    ratio = np.where(usable, evidence.ratio, np.float32(np.nan))
    evidence = replace(evidence, usable=usable, share=evidence.share * usable, ratio=ratio)
    copies, confidence = calls.copies.copy(), calls.confidence.copy()
    total = np.where(usable, calls.total, -1).astype(np.int8)
    copies[:, ~usable], confidence[:, ~usable] = -1, 0
    return replace(result, evidence=evidence, calls=replace(calls, total=total, copies=copies, confidence=confidence))


def _with_calls(result: Result, cells: np.ndarray, *new: np.ndarray) -> Calls:
    """The calls, with some cells' total, copies, confidence and scale replaced."""
    calls, evidence = result.calls, result.evidence
    changed = {name: getattr(calls, name).copy() for name in ("total", "copies", "confidence", "scale")}
    for matrix, values in zip(changed.values(), new, strict=True):
        matrix[cells] = values
    metrics = calls.metrics.copy()
    metrics.loc[cells, "misfit"] = misfit_of(evidence.ratio[cells], new[3], new[0], evidence.bins.width)
    return with_confidence(evidence, replace(calls, metrics=metrics, **changed), cells)


def _rescale(result: Result, edit: Edit, cells: np.ndarray, wanted: np.ndarray, work: Work) -> Result:
    """Cells of one clone that are given like ploidies are pooled; an unassigned cell stands alone."""
    clone = result.clones.of_cell[cells]
    order = np.lexsort((wanted, clone))
    cells, wanted, clone = cells[order], wanted[order], clone[order]
    starts = [0]
    for i in range(1, len(cells)):
        if clone[i] == UNASSIGNED or clone[i] != clone[i - 1] or np.log(wanted[i] / wanted[starts[-1]]) > SAME_PEAK:
            starts.append(i)
    groups = [Group(result, np.unique(part)) for part in np.split(cells, starts[1:])]
    if edit.kind == "anchor":
        scales = np.array([group.scale_for(_region(result, edit), edit.anchor_total) for group in groups])
        if not ((scales >= LOWEST_PLOIDY) & (scales <= HIGHEST_PLOIDY)).all():
            problem = f"That state there would need a ploidy outside {LOWEST_PLOIDY:g} to {HIGHEST_PLOIDY:g}"
            raise InputError(problem, remedy="Choose another state, or a region with depth in all these cells.")
    else:
        asked = zip(groups, np.split(wanted, starts[1:]), strict=True)
        scales = np.array(list(work.local().map(lambda pair: pair[0].scale_near(float(np.median(pair[1]))), asked)))
    before = result.calls.scale
    # A group keeps its calls at the scale that it has, unless some of its cells have another.
    stale = [
        not (group.has_scale(to) and are_alike(before[group.cells], to).all())
        for group, to in zip(groups, scales, strict=True)
    ]
    if not any(stale):
        return result
    groups = list(compress(groups, stale))
    scales = scales[stale]
    labels = clone[starts][stale]
    calls = _with_calls(result, *call_groups(groups, scales, work))
    rescaled = np.isfinite(before) & ~are_alike(calls.scale, before)
    result = replace(result, calls=calls, rescaled=rescaled if result.rescaled is None else rescaled | result.rescaled)
    moved = [not are_alike(np.median(calls.scale[group.cells] / before[group.cells]), 1) for group in groups]
    parts = [
        group.cells for group, has_moved, label in zip(groups, moved, labels, strict=True) if has_moved or label < 0
    ]
    return _parted_by_ploidy(result, edit, parts, cells)


def _parted_by_ploidy(result: Result, edit: Edit, moved: list[np.ndarray], edited: np.ndarray) -> Result:
    """A clone's name goes with the larger part of its cells. The other part finds, or founds, another clone.

    Each of the `moved` has a new ploidy and lies within one of the finest clones, or is a cell in none.
    """
    members, fine = Membership.of(result, edit), result.clones
    shown = labels_of(fine, shown_at(result, edit.level))
    leaving = [part for part in moved if shown[part[0]] == UNASSIGNED]
    for label in sorted({shown[part[0]] for part in moved} - {UNASSIGNED}):
        parts = [part for part in moved if shown[part[0]] == label]
        whole = np.flatnonzero(shown == label)
        if 2 * sum(map(len, parts)) > len(whole):
            rest = np.setdiff1d(whole, edited)
            parts = [rest[fine.of_cell[rest] == clone] for clone in np.unique(fine.of_cell[rest])]
        for part in parts:
            if len(part) == fine.sizes[fine.of_cell[part[0]]]:
                members.set_apart(fine.of_cell[part[0]])
            else:
                leaving.append(part)
    leaving = [part[~result.excluded[part] & (result.calls.flag[part] != DOUBLET)] for part in leaving]
    if leaving:
        homeless = members.rehome(result, np.concatenate(leaving))
        for part in (np.intersect1d(part, homeless) for part in leaving):
            if len(part) >= fine.min_size:
                members.found(part, commonest_clone(result, part))
    return members.settle(result)


def _mark_normal(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    evidence = result.evidence
    copies = np.repeat(evidence.germline[None], len(cells), axis=0)
    confidence = np.full(copies.shape[:2], 100, np.uint8)
    total = blank_missing(copies, confidence, np.broadcast_to(evidence.usable, confidence.shape), evidence.has_alleles)
    scale = np.full(len(cells), np.average(total[0, evidence.usable], weights=evidence.bins.width[evidence.usable]))
    members = Membership.of(result, edit)
    normal = np.flatnonzero(result.clones.normal)
    joining = cells[~result.excluded[cells]]
    if len(normal):
        members.labels[joining] = normal[0]
    else:
        members.found(joining, UNASSIGNED, None if NORMAL_NAME in members.names else (NORMAL_NAME, NORMAL_COLOUR))
    return members.settle(replace(result, calls=_with_calls(result, cells, total, copies, confidence, scale)))


def _exclude(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    members, excluded = Membership.of(result, edit), result.excluded.copy()
    members.labels[cells], excluded[cells] = UNASSIGNED, True
    return members.settle(replace(result, excluded=excluded))


def _restore(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    """Take back an exclusion; for a cell that was not excluded, overrule its flag."""
    members = Membership.of(result, edit)
    excluded = result.excluded.copy()
    flag = result.calls.flag.copy()
    flag[cells[~excluded[cells] & (flag[cells] != LOW_READS)]] = OK
    excluded[cells] = False
    result = replace(result, excluded=excluded, calls=replace(result.calls, flag=flag))
    members.rehome(result, cells[(members.labels[cells] == UNASSIGNED) & ~np.isin(flag[cells], (DOUBLET, LOW_READS))])
    return members.settle(result)


_MOVES = {
    "normal": _mark_normal,
    "exclude": _exclude,
    "restore": _restore,
    "merge": clone_edits.merge,
    "split": clone_edits.split,
}
