"""Clones at any level of detail. The tree of the finest clones is cut at more and more of its branches.

Each cut is the one that best parts some group's cells (Ward's criterion, on their distances along the tree). Level N
is what N - 1 cuts leave. The groups are found once and then carried through the edits, so that an edit to some cells
moves no others: at level 8, a merge leaves seven clones.
"""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count, product
from string import ascii_uppercase
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from haplolens.cells.clones.assemble import COLOURS, consensus_of
from haplolens.cells.clones.history import evolution_of, evolve
from haplolens.cells.result import UNASSIGNED, Clones, Group, Result
from haplolens.phylogeny.model import Evolution

FINEST = 1_000_000  # the level that is stored when the finest clones are chosen, however many a rerun finds
READABLE = 10  # clones on a slide, the normal one included
# A branch is as long as its events are many, and one longer for each so many bases that they change.
LENGTH_BASES, DOUBLING_LENGTH = 50e6, 30.0
# A lineage has a colour of its own if its cut was worth this share of the best one's.
MAIN_FROM, MOST_MAIN = 0.1, 6
_SHADES = list(product((-0.012, 0.012), np.linspace(0.25, 0.74, 9), (0.55, 0.8)))  # turn of hue, lightness, saturation


class Shown(NamedTuple):
    """What one level shows as a clone: a group, or one of the finest clones."""

    name: str
    colour: str
    members: tuple[int, ...]  # indices of the finest clones
    is_group: bool


@dataclass
class _Memo:
    groups: tuple[Group, ...] | None = None
    trees: dict[int, Evolution] = field(default_factory=dict)  # by level


_MEMOS: WeakKeyDictionary[Result, _Memo] = WeakKeyDictionary()  # by finest result


def cuts(clones: Clones, evolution: Evolution) -> tuple[np.ndarray, np.ndarray]:
    """(level, clone) the largest clone of each one's group, from one tumour group to all; and (cut,) their worth."""
    tree, events = evolution.tree, evolution.events
    sizes = (1 + (events["end"] - events["start"]) / LENGTH_BASES).fillna(DOUBLING_LENGTH).astype(float)
    length = sizes.groupby(events["node"]).sum().reindex(tree.names, fill_value=0).to_numpy()
    # By the root of their sizes, so that a small lineage that is unlike the rest shows early.
    under, weight = tree.under[:, evolution.leaf], np.sqrt(clones.sizes)

    def best_cut(group: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        in_group = under[:, group]
        proper = in_group.any(axis=1) & ~in_group.all(axis=1)
        in_group = in_group[proper]
        sides = [side * weight[group] for side in (in_group, ~in_group)]
        means = [side @ in_group.T / side.sum(axis=1, keepdims=True) for side in sides]
        worth = (means[0] - means[1]) ** 2 @ length[proper] / sum(1 / side.sum(axis=1) for side in sides)
        return float(worth.max()), group[in_group[worth.argmax()]], group[~in_group[worth.argmax()]]

    head, levels, worths = np.arange(len(clones.names)), [], list[float]()
    parts, waiting = [np.flatnonzero(~clones.normal)], []
    while True:
        for part in filter(len, parts):
            head[part] = part[clones.sizes[part].argmax()]
            waiting += [best_cut(part)] if len(part) > 1 else []
        levels.append(head.copy())
        if not waiting:
            return np.array(levels), np.array(worths)
        worth, *parts = waiting.pop(int(np.argmax([cut[0] for cut in waiting])))
        worths.append(worth)


def readable_level(result: Result) -> int:
    """The level to show unless one was chosen."""
    levels = 1 + max((group.level for group in groups_of(result)), default=0)
    return FINEST if levels + result.finest.clones.normal.sum() <= READABLE else READABLE - 2


def coloured_by_descent(clones: Clones, evolution: Evolution) -> Clones:
    """A hue for each main lineage, and shades of it for its clones, the most unlike for those that part first."""
    levels, worths = cuts(clones, evolution)
    main = min(int((np.minimum.accumulate(worths) > MAIN_FROM * worths.max(initial=0)).sum()), MOST_MAIN - 1)
    colours = list(clones.colours)
    first_at = (levels == np.arange(len(clones.names))).argmax(axis=0)
    for base, head in zip(COLOURS, np.unique(levels[main][~clones.normal]), strict=False):
        used = [np.frombuffer(bytes.fromhex(base[1:]), np.uint8) / 255]
        hue = colorsys.rgb_to_hls(*used[0])[0]
        shades = np.array([colorsys.hls_to_rgb((hue + turn) % 1, *rest) for turn, *rest in _SHADES])
        members = np.flatnonzero(levels[main] == head)
        for clone in members[np.argsort(first_at[members])]:
            colours[clone] = "#" + bytes(np.rint(255 * used[-1]).astype(np.uint8)).hex()
            used.append(shades[np.linalg.norm(shades[:, None] - used, axis=2).min(axis=1).argmax()])
    return replace(clones, colours=tuple(colours))


def with_history(result: Result) -> Result:
    """For clones that have just been found: their tree, and colours that follow it."""
    evolution = evolve(result)
    return replace(result, clones=coloured_by_descent(result.clones, evolution), evolution=evolution, groups=None)


def groups_of(result: Result) -> tuple[Group, ...]:
    """Every group of every level, the wider before those inside them."""
    finest = result.finest
    if finest.groups is not None:
        return finest.groups
    memo = _MEMOS.setdefault(finest, _Memo())
    if memo.groups is None:
        memo.groups = _groups_in_tree(finest.clones, evolution_of(finest))
    return memo.groups


def _groups_in_tree(clones: Clones, evolution: Evolution) -> tuple[Group, ...]:
    """Clones have numbers and groups letters, in the order in which they appear. A group has its largest's colour."""
    letters = ("".join(word) for size in count(1) for word in product(ascii_uppercase, repeat=size))
    names = (name for word in letters if (name := f"Group{word}") not in clones.names)
    groups: dict[tuple[str, ...], Group] = {}
    for level, heads in enumerate(cuts(clones, evolution)[0], 1):
        for head in np.flatnonzero(np.bincount(heads) > 1):
            members = tuple(clones.names[clone] for clone in np.flatnonzero(heads == head))
            name = groups[members].name if members in groups else next(names)
            groups[members] = Group(name, clones.colours[head], members, level)
    return tuple(groups.values())


def shown_at(result: Result, level: int | None) -> list[Shown]:
    """The widest groups that are whole at a level, and the clones in none of them. None is the finest level."""
    clones = result.finest.clones
    alone = {name: index for index, name in enumerate(clones.names) if not clones.normal[index]}
    shown = []
    for group in groups_of(result) if level else ():
        if group.level >= (level or FINEST) and (
            members := sorted(alone.pop(name) for name in group.clones if name in alone)
        ):
            shown.append(Shown(group.name, group.colour, tuple(members), True))
    for clone in (*alone.values(), *np.flatnonzero(clones.normal).tolist()):
        shown.append(Shown(clones.names[clone], clones.colours[clone], (clone,), False))
    return sorted(shown, key=lambda one: one.members[0])


def labels_of(clones: Clones, shown: Sequence[Shown]) -> np.ndarray:
    """(cell,) index into `shown`, or UNASSIGNED."""
    places = np.full(len(clones.names) + 1, UNASSIGNED, np.int32)
    for place, one in enumerate(shown):
        places[list(one.members)] = place
    return places[clones.of_cell]


def levels_by_count(result: Result) -> dict[int, int]:
    """For each number of tumour clones that can be shown, the finest level that shows so many."""
    levels = [*sorted({group.level for group in groups_of(result)}), FINEST]
    normal = int(result.finest.clones.normal.sum())
    return {len(shown_at(result, level)) - normal: level for level in levels}


def level_showing(result: Result, clones: int) -> int:
    """The level with this many tumour clones, or else the nearest with fewer, or else the coarsest."""
    levels = levels_by_count(result)
    return levels[max((count for count in levels if count <= clones), default=min(levels))]


def trees_of(finest: Result) -> dict[int, Evolution]:
    """The trees that have been built for a result, by level."""
    return _MEMOS.setdefault(finest, _Memo()).trees


def cut(result: Result, level: int | None) -> Result:
    """The result at a level, with its tree. None stands for a level that was never chosen, and gives the finest.

    A group is treated exactly as a clone is: its state is its cells' commonest, and its events come from that state.
    """
    finest = result.finest
    shown = shown_at(finest, level)
    is_coarse = any(one.is_group for one in shown)
    clones = _pooled(finest, shown) if is_coarse else finest.clones
    settings = replace(finest.settings, clones=level and max(int((~clones.normal).sum()), 1))
    made = replace(finest, settings=settings, clones=clones, level=level if is_coarse else None, cut_from=finest)
    if is_coarse or finest.evolution is None:
        trees, key = trees_of(finest), made.level or FINEST
        if key not in trees:
            trees[key] = evolve(made)
        made = replace(made, evolution=trees[key])
    return made


def _pooled(finest: Result, shown: Sequence[Shown]) -> Clones:
    """The clones and groups that are `shown`, as one set of `Clones`. A group's profile is its cells' consensus."""
    fine, of_cell = finest.clones, labels_of(finest.clones, shown)
    first = [one.members[0] for one in shown]
    total, copies = fine.total[first], fine.copies[first]
    for place, one in enumerate(shown):
        if len(one.members) > 1:
            total[place], copies[place] = consensus_of(finest.calls, np.flatnonzero(of_cell == place))
    # Within a group, the clones of each smaller group stand together.
    outside = [np.r_[~np.isin(fine.names, group.clones), True] for group in reversed(groups_of(finest))]
    kinship = np.argsort(np.lexsort(outside))[fine.of_cell]
    rank = np.r_[np.argsort(np.argsort(~fine.normal[first], kind="stable")), len(shown)][of_cell]
    return replace(
        fine,
        names=tuple(one.name for one in shown),
        colours=tuple(one.colour for one in shown),
        normal=fine.normal[first],
        of_cell=of_cell,
        total=total,
        copies=copies,
        order=fine.order[np.lexsort((kinship[fine.order], rank[fine.order]))],
    )
