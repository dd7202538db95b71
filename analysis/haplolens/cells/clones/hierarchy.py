"""Clones at any level of detail. The tree of the finest clones is cut at more and more of its branches.

Each cut is the one that best parts some group's cells (Ward's criterion, on their distances along the tree). A group
may thus be the ancestor of another.
"""

import colorsys
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from haplolens.cells.clones import cluster
from haplolens.cells.clones.assemble import COLOURS, lone_tumour_cells
from haplolens.cells.clones.history import clone_shares, evolution_of, evolve
from haplolens.cells.result import OK, UNASSIGNED, Clones, Result
from haplolens.phylogeny.model import Evolution, Tree

READABLE = 10  # clones on a slide, the normal one included
# A branch is as long as its events are many, and one longer for each so many bases that they change.
LENGTH_BASES, DOUBLING_LENGTH = 50e6, 30.0
# A lineage has a colour of its own if its cut was worth this share of the best one's.
MAIN_FROM, MOST_MAIN = 0.1, 6
_SHADES = list(product((-0.012, 0.012), np.linspace(0.25, 0.74, 9), (0.55, 0.8)))  # turn of hue, lightness, saturation


def cuts(clones: Clones, evolution: Evolution) -> tuple[np.ndarray, np.ndarray]:
    """(level, clone) the largest clone of each one's group, from one tumour group to all; and (cut,) their worth."""
    tree, events = evolution.tree, evolution.events
    sizes = (1 + (events["end"] - events["start"]) / LENGTH_BASES).fillna(DOUBLING_LENGTH).astype(float)
    length = sizes.groupby(events["node"]).sum().reindex(tree.names, fill_value=0).to_numpy()
    # By the root of their sizes, so that a small lineage that is unlike the rest shows early.
    under, weight = tree.under[:, evolution.leaf], np.sqrt(clones.sizes)

    def best_cut(group: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        own = under[:, group]
        proper = own.any(axis=1) & ~own.all(axis=1)
        own = own[proper]
        sides = [side * weight[group] for side in (own, ~own)]
        means = [side @ own.T / side.sum(axis=1, keepdims=True) for side in sides]
        worth = (means[0] - means[1]) ** 2 @ length[proper] / sum(1 / side.sum(axis=1) for side in sides)
        return float(worth.max()), group[own[worth.argmax()]], group[~own[worth.argmax()]]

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


def readable_level(clones: Clones) -> int:
    """The number of tumour clones to show unless one was chosen."""
    tumour = int((~clones.normal).sum())
    return tumour if len(clones.names) <= READABLE else min(tumour, READABLE - 2)


def coloured_by_descent(clones: Clones, evolution: Evolution) -> Clones:
    """A hue for each main lineage, and shades of it for its clones, the most unlike for those that part first."""
    levels, worths = cuts(clones, evolution)
    main = min(int((np.minimum.accumulate(worths) > MAIN_FROM * worths.max(initial=0)).sum()), MOST_MAIN - 1)
    colours, first_at = list(clones.colours), (levels == np.arange(len(clones.names))).argmax(axis=0)
    for base, head in zip(COLOURS, np.unique(levels[main][~clones.normal]), strict=False):
        used = [np.frombuffer(bytes.fromhex(base[1:]), np.uint8) / 255]
        hue = colorsys.rgb_to_hls(*used[0])[0]
        shades = np.array([colorsys.hls_to_rgb((hue + turn) % 1, *rest) for turn, *rest in _SHADES])
        members = np.flatnonzero(levels[main] == head)
        for clone in members[np.argsort(first_at[members])]:
            colours[clone] = "#" + bytes(np.rint(255 * used[-1]).astype(np.uint8)).hex()
            used.append(shades[np.linalg.norm(shades[:, None] - used, axis=2).min(axis=1).argmax()])
    return replace(clones, colours=tuple(colours))


def with_history(result: Result, genes: pd.DataFrame | None) -> Result:
    """For clones that have just been found: their tree, and colours that follow it."""
    evolution = evolve(result, genes)
    return replace(result, clones=coloured_by_descent(result.clones, evolution), evolution=evolution)


def cut(result: Result, count: int | None) -> Result:
    """The result with `count` tumour clones; the finest if that is None, or as many as there are.

    A group has the colour and the number of its largest clone: `Group3` holds `Clone3` at every level.
    """
    result = result.finest
    fine, evolution, calls = result.clones, evolution_of(result), result.calls
    if count is None or count >= (~fine.normal).sum():
        return result
    heads, group = np.unique(cuts(fine, evolution)[0][count - 1], return_inverse=True)
    names, of_cell = [], np.r_[group, UNASSIGNED][fine.of_cell].astype(np.int32)
    total, copies = fine.total[heads], fine.copies[heads]
    for index, (head, size) in enumerate(zip(heads, np.bincount(group), strict=True)):
        name = fine.names[head]
        if size > 1:
            name = name.replace("Clone", "Group") if re.fullmatch(r"Clone\d+", name) else f"{name} group"
            while name in evolution.tree.names:
                name += "'"
            clean = np.flatnonzero((of_cell == index) & (calls.flag == OK))
            cells = clean if len(clean) else np.flatnonzero(of_cell == index)
            total[index], copies[index] = cluster.consensus(calls.total, calls.copies, cells)
        names.append(name)
    place = np.r_[pd.Index(evolution.tree.leaves).get_indexer(evolution.leaf), 0][fine.of_cell]
    rank = np.r_[np.argsort(np.argsort(~fine.normal[heads], kind="stable")), len(heads)][of_cell]
    order = fine.order[np.lexsort((place[fine.order], rank[fine.order]))]
    clones = replace(
        fine, names=tuple(names), colours=tuple(fine.colours[head] for head in heads), normal=fine.normal[heads],
        of_cell=of_cell, total=total, copies=copies, order=order,
    )  # fmt: skip
    lone = lone_tumour_cells(result.evidence, calls, fine, result.excluded)
    coarse = replace(_pruned(evolution, fine, group, clones.names), shares=clone_shares(clones, result.samples, lone))
    return replace(result, clones=clones, evolution=coarse, cut_from=result)


def _pruned(evolution: Evolution, fine: Clones, group: np.ndarray, names: tuple[str, ...]) -> Evolution:
    """The history of the groups. Each stands at the latest node that most of its cells descend from."""
    tree = evolution.tree
    cells = tree.under[:, evolution.leaf] @ (np.eye(len(names))[group] * fine.sizes[:, None])
    ends = (len(tree) - 1 - (cells > cells[0] / 2)[::-1].argmax(axis=0)).tolist()
    on_path = tree.under[:, ends].sum(axis=1) > 0
    branches = np.bincount(tree.parent[1:], on_path[1:], len(tree))
    kept = on_path & ((branches != 1) | np.isin(np.arange(len(tree)), [0, *ends]))
    kept |= on_path & (tree.parent == 0)  # the trunk holds what every tumour cell has, and no more
    # A node that is not kept has one branch on a path, which takes over its events.
    heir = np.where(kept, np.cumsum(kept) - 1, -1)
    for node in np.flatnonzero(on_path & ~kept)[::-1]:
        heir[node] = heir[tree.children[node]].max()
    source = np.flatnonzero(kept).tolist()
    labels, parent = [tree.names[node] for node in source], np.full(len(source), -1).tolist()
    for node in np.flatnonzero(on_path)[1:]:
        parent[heir[node]] = heir[tree.parent[node]] if kept[tree.parent[node]] else parent[heir[node]]
    leaf = heir[ends]
    for index, node in enumerate(ends):
        if branches[node] or (tree.parent[node] == 0 and tree.children[node]):  # an ancestor
            parent.append(leaf[index])
            leaf[index], labels, source = len(labels), [*labels, ""], [*source, node]
        labels[leaf[index]] = names[index]
    pruned = Tree(tuple(labels), np.array(parent), np.bincount(heir[on_path], tree.length[on_path], len(labels)))
    target = heir[pd.Index(tree.names).get_indexer(evolution.events["node"])]
    events = evolution.events.assign(node=np.array(labels, object)[target]).iloc[np.argsort(target, kind="stable")]
    support = np.full(len(pruned), np.nan)
    np.fmax.at(support, heir[on_path], evolution.fork_support[on_path])
    support[leaf] = np.nan
    return replace(
        evolution, tree=pruned, leaf=leaf, doublings=evolution.doublings[source], support=support,
        events=events[np.sort(target) >= 0].reset_index(drop=True),
        imbalances=_pooled(evolution.imbalances, dict(zip(fine.names, np.array(names, object)[group], strict=True))),
    )  # fmt: skip


def _pooled(rows: pd.DataFrame, groups: dict[str, str]) -> pd.DataFrame:
    """`Evolution.imbalances` by group. `cells` are those of its clones that have the event, on one side."""
    rows = rows.assign(clone=rows["clone"].map(groups), side=rows["expected_baf"] > 0.5, b=rows["baf"] * rows["reads"])
    keys = ["kind", "name", "clone", "side"]
    pooled = rows.groupby(keys, sort=False)[["cells", "reads", "b"]].transform("sum")
    rows = rows.assign(
        cells=pooled["cells"], reads=pooled["reads"], baf=pooled["b"] / pooled["reads"].replace(0, np.nan)
    )
    return rows.drop_duplicates(keys).drop(columns=["side", "b"]).reset_index(drop=True)
