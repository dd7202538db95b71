"""Edits of whole clones: rename, recolour, merge, split, and finding them again.

Each acts on the clones as they are shown at the level at which it was made, and names them by all their cells. After a
rerun it goes to a clone that is mostly made of those cells, or else no longer applies.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from haplolens.cells.clones.assemble import find_clones
from haplolens.cells.clones.hierarchy import Shown, groups_of, shown_at, with_history
from haplolens.cells.curation.membership import Membership, commonest_clone
from haplolens.cells.result import LOW_READS, UNASSIGNED, Result
from haplolens.core.errors import InputError, listing
from haplolens.core.runs.edits import Edit

MEANT_SHARE = 0.2  # of a merge's cells: a clone that holds fewer, and is not mostly made of them, was not meant


def _held(result: Result, shown: Sequence[Shown], cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(shown,) how many of some cells each holds, and how many cells it has."""
    clones = result.finest.clones
    labels = result.finest.clones.of_cell[cells]
    held = np.bincount(labels[labels != UNASSIGNED], minlength=len(clones.names))
    members = [list(one.members) for one in shown]
    return np.array([held[clones_inside].sum() for clones_inside in members]), np.array(
        [clones.sizes[clones_inside].sum() for clones_inside in members]
    )


def clones_meant(result: Result, edit: Edit, cells: np.ndarray) -> list[Shown]:
    """The clone that a rename or recolouring is for, or those of a merge, largest first.

    An edit that has not been logged yet, or that an early release logged, may name a clone by only some of its cells.
    """
    shown = shown_at(result, edit.level)
    held, sizes = _held(result, shown, cells)
    if not held.any():
        raise InputError("These cells are in no clone", remedy="Choose the cells of a clone.")
    if edit.subject:
        meant = 2 * held > sizes
    else:
        meant = (2 * held >= sizes) | (held >= MEANT_SHARE * held.sum()) if edit.kind == "merge" else held > 0
    if not meant.any():
        problem = f"These cells are now a minority of {shown[held.argmax()].name}, and no clone of their own"
        raise InputError(problem, remedy="Choose the cells of a clone.")
    if edit.kind != "merge":
        return [shown[(held * meant).argmax()]]
    if meant.sum() < 2:
        raise InputError("These cells are one clone already", remedy="Choose two clones or more.")
    return [shown[index] for index in np.argsort(-sizes, kind="stable") if meant[index]]


def _labelled(result: Result, target: Shown, name: str, colour: str) -> Result:
    clones, groups = result.clones, groups_of(result)
    if name != target.name and name in (*clones.names, *(group.name for group in groups)):
        raise InputError(f"Another clone or group is named {name}", remedy="Choose another name, or merge the two.")
    if target.is_group:
        groups = tuple(replace(g, name=name, colour=colour) if g.name == target.name else g for g in groups)
        return replace(result, groups=groups)
    names, colours = list(clones.names), list(clones.colours)
    names[target.members[0]], colours[target.members[0]] = name, colour
    groups = tuple(replace(g, clones=tuple(name if n == target.name else n for n in g.clones)) for g in groups)
    return replace(
        result,
        clones=replace(clones, names=tuple(names), colours=tuple(colours)),
        groups=groups,
        former_names=result.former_names if name == target.name else (*result.former_names, target.name),
        evolution=result.evolution if name == target.name else None,
    )


def _every_group(result: Result) -> list[Shown]:
    index = {name: clone for clone, name in enumerate(result.clones.names)}
    return [Shown(g.name, g.colour, tuple(index[name] for name in g.clones), True) for g in groups_of(result)]


def _heir(result: Result, candidates: Sequence[Shown], cells: np.ndarray) -> Shown | None:
    """Of the candidates that are mostly made of some cells, the one most like them (by Jaccard's index)."""
    held, sizes = _held(result, candidates, cells)
    likeness = np.where(2 * held > sizes, held / (sizes + len(cells) - held), 0)
    return candidates[int(likeness.argmax())] if likeness.any() else None


def relabel(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    text, (target,) = edit.text.strip(), clones_meant(result, edit, cells)
    targets = [(target, text)]
    # The first releases gave a group's label to its largest clone, and showed the group as "NAME group".
    if not edit.subject and len(cells) > result.clones.sizes[target.members[0]]:
        group = _heir(result, [one for one in _every_group(result) if target.members[0] in one.members], cells)
        targets += [(group, f"{text} group" if edit.kind == "rename" else text)] if group else []
    for one, label in targets:
        result = _labelled(result, one, *((label, one.colour) if edit.kind == "rename" else (one.name, label)))
        result = replace(result, given_labels=(*result.given_labels, label))
    return result


def merge(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    """They become one clone at every level, with the name, the colour and the place of the largest."""
    meant = clones_meant(result, edit, cells)
    members = Membership.of(result, edit)
    largest, survivor = meant[0], meant[0].members[0]
    members.labels[np.isin(members.labels, [clone for one in meant for clone in one.members])] = survivor
    members.set_apart(survivor)
    result = members.settle(result)
    (merged,) = (one for one in shown_at(result, None) if one.name == members.names[survivor])
    return _labelled(result, merged, largest.name, largest.colour)


def split(result: Result, edit: Edit, cells: np.ndarray) -> Result:
    members = Membership.of(result, edit)
    cells = cells[~result.excluded[cells]]
    held, sizes = _held(result, shown_at(result, edit.level), cells)
    if not len(cells) or ((held == sizes) & (held == len(cells))).any():
        raise InputError("These cells are a whole clone already, or are excluded", remedy="Choose part of a clone.")
    origin = commonest_clone(result, cells)
    if origin != UNASSIGNED and np.array_equal(np.flatnonzero(members.labels == origin), cells):
        members.set_apart(origin)
    else:
        members.found(cells, origin)
    return members.settle(result)


def regroup(before: Result) -> tuple[Result, str]:
    """The clones found again, and a remark on the user's names and colours that found no clone."""
    flag = np.where(before.excluded, LOW_READS, before.calls.flag)
    found = find_clones(before.evidence, replace(before.calls, flag=flag), before.settings)
    result = with_history(replace(before, clones=found, rescaled=None, former_names=()))
    lost = []
    heirs: set[tuple[bool, tuple[int, ...]]] = set()
    for old in (*shown_at(before, None), *_every_group(before)):
        is_named, is_coloured = (label in before.given_labels for label in (old.name, old.colour))
        if not (is_named or is_coloured):
            continue
        candidates = [*shown_at(result, None), *(_every_group(result) if old.is_group else ())]
        free = [one for one in candidates if (one.is_group, one.members) not in heirs]
        heir = _heir(result, free, np.flatnonzero(np.isin(before.clones.of_cell, old.members)))
        taken = {one.name for one in (*shown_at(result, None), *_every_group(result))}
        if heir is None or (is_named and old.name in taken - {heir.name}):
            lost.append(old.name)
            continue
        heirs.add((heir.is_group, heir.members))
        result = _labelled(result, heir, old.name if is_named else heir.name, old.colour)
    return result, f"No clone takes over the name or colour of {listing(lost)}." if lost else ""
