"""One automatic result, with edits replayed on it."""

from collections.abc import Sequence
from hashlib import sha256
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.cells.clones.hierarchy import cut
from haplolens.cells.curation.apply import apply_edit
from haplolens.cells.curation.checkpoints import NEVER, Checkpoint, Checkpoints, packed_rows
from haplolens.cells.result import Result
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import IN_PART, Edit
from haplolens.core.work import Work

WHOLE_STATES = 3  # kept with their matrices: the one on show, the one before it and a preview


class Edited(NamedTuple):
    result: Result  # with the finest clones, and perhaps no tree
    skipped: dict[int, str]  # why an edit, by its index, no longer applies in whole or in part
    called_by: np.ndarray  # see `Checkpoint`


class Replay:
    """A rerun makes a new one, so a replay that is still under way on another thread cannot pass for its result."""

    def __init__(self, automatic: Result, origin: str, folder: Path) -> None:
        """`origin` differs for any other automatic result or code. Checkpoints are stored in `folder`."""
        self.automatic = automatic
        self._origin = origin
        self._checkpoints = Checkpoints(folder)
        self._recent: dict[str, Edited] = {}
        self._cut: tuple[int | None, Result] | None = None

    def _names(self, edits: Sequence[Edit]) -> list[str]:
        def extended(name: str, edit: Edit) -> str:
            return sha256((name + edit.digest).encode()).hexdigest()[:24]

        return list(accumulate(edits, extended, initial=self._origin))[1:]

    def at_level(self, edits: Sequence[Edit], level: int | None) -> Result:
        finest, last = self.after(edits).result, self._cut
        if last is None or last[0] != level or last[1].finest is not finest:
            self._cut = last = level, cut(finest, level)
        return last[1]

    def after(self, edits: Sequence[Edit]) -> Edited:
        """An edit that cannot apply is skipped."""
        names = self._names(edits)
        done, state = self._latest_known(names)
        for index in range(done, len(edits)):
            try:
                state = self._step(state, edits[index], index, names[index])
            except InputError as error:
                state = state._replace(skipped=state.skipped | {index: f"{error.problem}."})
                self._checkpoints.add(names[index], Checkpoint.of(state.result, state.called_by, state.skipped))
        return self._remembered(names[-1], state) if names else state

    def with_edit(self, edits: Sequence[Edit], edit: Edit) -> Result:
        """The result of one more edit, at the level at which that was made. Raises InputError if it cannot apply."""
        before, name = self.after(edits), self._names([*edits, edit])[-1]
        state = self._recent.get(name)
        if state is None or len(edits) in state.skipped:
            state = self._remembered(name, self._step(before, edit, len(edits), name))
        shown = cut(state.result, edit.level)
        self._checkpoints.add(name, Checkpoint.of(state.result, state.called_by, state.skipped))  # now with its tree
        return shown

    def save(self, edits: Sequence[Edit]) -> None:
        """Store the checkpoints of a log, as far as they have been worked out."""
        self._checkpoints.save(self._names(edits))

    def _remembered(self, name: str, state: Edited) -> Edited:
        others = [(key, entry) for key, entry in self._recent.items() if key != name]
        self._recent = dict([*others, (name, state)][-WHOLE_STATES:])
        return state

    def _latest_known(self, names: list[str]) -> tuple[int, Edited]:
        """How many of the edits need no replay, and the state after them."""
        for done in range(len(names), 0, -1):
            if state := self._recent.get(names[done - 1]):
                return done, state
            if found := self._checkpoints.restored(names[:done], self.automatic):
                result, checkpoint = found
                skipped = {int(index): why for index, why in checkpoint.skipped.items()}
                return done, Edited(result, skipped, checkpoint.called_by)
        return 0, Edited(self.automatic, {}, np.full(len(self.automatic.samples), NEVER, np.int32))

    def _step(self, before: Edited, edit: Edit, index: int, name: str) -> Edited:
        result, remark = apply_edit(before.result, edit, Work())
        called_by, rows = before.called_by, None
        if edit.cells and result.calls.total is not before.result.calls.total:
            is_edited = pd.Index(result.evidence.cells).isin(edit.cells)
            called_by = np.where(is_edited, index, called_by)
            rows = packed_rows(result, np.flatnonzero(is_edited))
        skipped = before.skipped | {index: f"{IN_PART} {remark}"} if remark else before.skipped
        self._checkpoints.add(name, Checkpoint.of(result, called_by, skipped), rows)
        return Edited(result, skipped, called_by)
