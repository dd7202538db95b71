"""The history of a tumour's clones, and the SNVs that bear on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd

SURE_FROM = 0.95  # support from which an event or a fork is shown without a mark of doubt
RESOLVED_FROM = 0.5  # a fork with less is drawn as part of the one above it


@dataclass(frozen=True, eq=False)
class Tree:
    """A rooted tree. Node 0 is the root, and parents come before their children."""

    names: tuple[str, ...]  # all different
    parent: np.ndarray  # (node,) index, -1 at the root
    length: np.ndarray  # (node,) events on the branch that leads to the node

    @classmethod
    def named(cls, names: Sequence[str], parent: np.ndarray, length: np.ndarray) -> Tree:
        """A tree in which each node without a name gets one that no other has."""
        taken = set(names)
        spare = (name for number in count(1) if (name := f"node{number}") not in taken)
        root = names[0] or ("root" if "root" not in taken else next(spare))
        return cls((root, *(name or next(spare) for name in names[1:])), parent, length)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.names]
        for node, parent in enumerate(self.parent[1:].tolist(), 1):
            children[parent].append(node)
        return children

    @cached_property
    def leaves(self) -> list[int]:
        """In drawing order."""
        order, pending = [], [0]
        while pending:
            node = pending.pop()
            pending.extend(reversed(self.children[node]))
            if not self.children[node]:
                order.append(node)
        return order

    @cached_property
    def spans(self) -> np.ndarray:
        """(node, 2) the first of its `leaves`, and the one after the last."""
        low, high = np.full(len(self), len(self)), np.zeros(len(self), int)
        low[self.leaves], high[self.leaves] = np.arange(len(self.leaves)), 1 + np.arange(len(self.leaves))
        for node, parent in list(enumerate(self.parent.tolist()))[:0:-1]:
            low[parent], high[parent] = min(low[parent], low[node]), max(high[parent], high[node])
        return np.c_[low, high]

    @cached_property
    def under(self) -> np.ndarray:
        """(node, other) bool: `other` is the node or descends from it."""
        under = np.eye(len(self), dtype=bool)
        for node in range(len(self) - 1, 0, -1):
            under[self.parent[node]] |= under[node]
        return under

    def ancestor(self, nodes: np.ndarray | list[int]) -> int:
        """The latest node that all of these lie under."""
        return int(np.flatnonzero(self.under[:, nodes].all(axis=1))[-1])


@dataclass(frozen=True, eq=False)
class Evolution:
    """The clone tree, rooted at the normal genome. Every clone is a leaf, at length zero if it is an ancestor."""

    tree: Tree
    leaf: np.ndarray  # (clone,) its node
    doublings: np.ndarray  # (node,) genome doublings between the root and the node
    # `node`, `kind` (wgd, loss, loh, deletion, gain, amplification), `chromosome`, `start`, `end`, `haplotype`,
    # `change` in copies, `timing` (before_wgd, after_wgd or empty), `name`, `genes`, `support`
    events: pd.DataFrame
    # A row per clone and region: `kind` (mirrored, cnloh), `name`, `chromosome`, `start`, `end`, `clone`, `state`,
    # `cells`, `baf`, `expected_baf`, `reads`, `genes`
    imbalances: pd.DataFrame
    shares: pd.DataFrame  # `sample`, `clone`, `cells`, `share` of the sample's assigned cells, the sample's `purity`
    build: str = ""  # the assembly that the bins fit, if one was recognised
    genes: pd.DataFrame | None = None  # the user's own: `chromosome`, `start`, `end`, `gene`
    support: np.ndarray | None = None  # (node,) of each fork, from 0 to 1; NaN elsewhere
    # Where clones were called in the stored bins: `chromosome`, `start`, `end`, `clone`, `total`, `b`, `depth`, and the
    # `probability` of a focal event, which is 0 beside one. The clones inside a group have rows too.
    focal: pd.DataFrame | None = None
    one_doubling_costs: int | None = None  # further events, if a tree with two doublings made one is nearly as good

    def focal_carriers(self, event: pd.Series) -> set[str]:
        """The clones that have focal events over most of a row of `events`."""
        if self.focal is None:
            return set()
        rows = self.focal[(self.focal["chromosome"] == event["chromosome"]) & (self.focal["probability"] > 0)]
        shared = (rows["end"].clip(upper=event["end"]) - rows["start"].clip(lower=event["start"])).clip(lower=0)
        covered = shared.groupby(rows["clone"]).sum()
        return set(covered.index[covered > (event["end"] - event["start"]) / 2])

    @property
    def fork_support(self) -> np.ndarray:
        """`support`, which a run of an earlier release lacks."""
        return np.full(len(self.tree), np.nan) if self.support is None else self.support

    @property
    def event_support(self) -> pd.Series:
        return self.events.reindex(columns=["support"])["support"]

    @cached_property
    def unresolved(self) -> np.ndarray:
        """(node,) mask of the forks that are drawn as part of the one above. The trunk and doublings always show."""
        above = self.tree.parent.clip(min=0)
        return (self.fork_support < RESOLVED_FROM) & (above > 0) & (self.doublings == self.doublings[above])

    def clones_under(self, node: int) -> np.ndarray:
        """Indices of the clones at or below a node."""
        return np.flatnonzero(self.tree.under[node, self.leaf])


@dataclass(frozen=True, eq=False)
class SnvSupport:
    """How somatic SNVs, which the tree was not built from, fall on it."""

    branches: pd.DataFrame  # the rows of branches.tsv
    snvs: pd.DataFrame  # and of snvs.tsv
    main_branches: tuple[str, ...]  # the children of the tumour's last common ancestor
    pools: pd.DataFrame | None = None  # reads of an SNV in cells of one state: `snv`, `state`, `reads`, `vaf`
    notes: tuple[str, ...] = ()
    fractions: pd.DataFrame | None = None  # `snv`, `clone`, `reads`, `vaf`, `copies`, `mutated_copies`, `cell_fraction`
    mirrored: pd.DataFrame | None = None  # `snv`, `event`, and `reads_a`, `vaf_a`, `reads_b`, `vaf_b` of its two sides
    further: pd.DataFrame = field(default_factory=pd.DataFrame)  # the user's own columns, a row for each of `snvs`
