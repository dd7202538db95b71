"""Which cells are in which clone, and which clones in which group, while an edit moves them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from haplolens.cells.clones import cluster
from haplolens.cells.clones.assemble import assemble, cell_codes, consensus_of, new_label
from haplolens.cells.clones.hierarchy import groups_of
from haplolens.cells.result import UNASSIGNED, Group, Result
from haplolens.core.runs.edits import Edit


@dataclass
class Membership:
    labels: np.ndarray  # (cell,) index into `names`, or UNASSIGNED
    names: list[str]  # of the finest clones
    colours: list[str]
    groups: list[Group]
    level: int | None  # at which the edit was made
    taken: list[str]  # names that no new clone may have

    @classmethod
    def of(cls, result: Result, edit: Edit) -> Membership:
        clones, groups = result.clones, list(groups_of(result))
        # The first releases used a name again once it was free, and their logs must give the names that they gave.
        taken = [*(result.former_names if edit.subject else ()), *(group.name for group in groups)]
        return cls(
            labels=clones.of_cell.copy(),
            names=list(clones.names),
            colours=list(clones.colours),
            groups=groups,
            level=edit.level,
            taken=taken,
        )

    def _is_whole(self, group: Group) -> bool:
        return self.level is not None and group.level >= self.level

    def found(self, cells: np.ndarray, origin: int, label: tuple[str, str] | None = None) -> None:
        """Make a clone of some cells. It shows at the edit's level, and at coarser ones it stays with its `origin`."""
        name, colour = label or new_label([*self.names, *self.taken], self.colours)
        for index, group in enumerate(self.groups):
            if origin != UNASSIGNED and self.names[origin] in group.clones and not self._is_whole(group):
                self.groups[index] = replace(group, clones=(*group.clones, name))
        self.labels[cells] = len(self.names)
        self.names.append(name)
        self.colours.append(colour)

    def set_apart(self, clone: int) -> None:
        """Take a clone out of the groups that hide it at the edit's level."""
        for index, group in enumerate(self.groups):
            if self._is_whole(group):
                self.groups[index] = replace(group, clones=tuple(n for n in group.clones if n != self.names[clone]))

    def rehome(self, result: Result, cells: np.ndarray) -> np.ndarray:
        """Move some cells to the clone that their calls are nearest to. Returns those that are near none."""
        self.labels[cells] = UNASSIGNED
        labels, calls = np.unique(self.labels[self.labels != UNASSIGNED]), result.calls
        if not len(labels) or not len(cells):
            return cells
        totals, copies = zip(*(consensus_of(calls, np.flatnonzero(self.labels == one)) for one in labels), strict=True)
        centres = cell_codes(result.evidence, np.array(totals), np.array(copies))
        away = cluster.distances(cell_codes(result.evidence, calls.total[cells], calls.copies[cells]), centres)
        near = away.min(axis=1) <= cluster.PRIVATE_SHARE + 2 * result.clones.distance
        self.labels[cells[near]] = labels[away[near].argmin(axis=1)]
        return cells[~near]

    def settle(self, result: Result) -> Result:
        """The result with these clones. Those that have no cells left end here, and so do such groups."""
        old = result.clones
        clones = assemble(
            result.evidence, result.calls, self.labels, self.names, self.colours, old.distance, old.min_size
        )
        groups = (replace(g, clones=tuple(name for name in g.clones if name in clones.names)) for g in self.groups)
        return replace(
            result,
            clones=clones,
            evolution=None,
            groups=tuple(group for group in groups if group.clones),
            former_names=(*result.former_names, *(name for name in old.names if name not in clones.names)),
        )


def commonest_clone(result: Result, cells: np.ndarray) -> int:
    """The clone that holds most of some cells; UNASSIGNED if none holds any."""
    labels = result.clones.of_cell[cells]
    return int(np.bincount(labels[labels != UNASSIGNED]).argmax()) if (labels != UNASSIGNED).any() else UNASSIGNED
