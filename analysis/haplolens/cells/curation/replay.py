"""One automatic result, with edits replayed on it."""

from dataclasses import replace

import pandas as pd

from haplolens.cells.clones.hierarchy import cut
from haplolens.cells.clones.history import evolve
from haplolens.cells.curation.apply import apply_edit
from haplolens.cells.result import Result
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work

REMEMBERED_STATES = 4  # so that undo, redo and a preview that is then applied cost nothing

Edited = tuple[Result, dict[int, str]]  # with why each edit, by its index, no longer applies in whole or in part


class Replay:
    """A rerun makes a new one, so a replay that is still under way on another thread cannot pass for its result."""

    def __init__(self, automatic: Result, genes: pd.DataFrame | None) -> None:
        self.automatic, self._genes = automatic, genes
        self._states: dict[tuple[Edit, ...], Edited] = {}
        self._cut: Result | None = None

    def at_chosen_cut(self, edits: tuple[Edit, ...]) -> Result:
        """Edits act on the finest clones, and the settings' cut comes after them."""
        finest, last = self.after(edits)[0], self._cut
        self._cut = found = last if last is not None and last.finest is finest else cut(finest, finest.settings.clones)
        return found

    def after(self, edits: tuple[Edit, ...], strict: bool = False) -> Edited:
        """An edit that cannot apply is skipped. With `strict`, the last one raises its InputError instead."""
        states = self._states
        done = next((n for n in range(len(edits), 0, -1) if edits[:n] in states), 0)
        result, skipped = states[edits[:done]] if done else (self.automatic, {})
        if done == len(edits):
            return result, skipped
        skipped = dict(skipped)
        for index in range(done, len(edits)):
            try:
                result, remark = apply_edit(result, edits[index], Work())
            except InputError as error:
                if strict and index == len(edits) - 1:
                    raise
                remark = f"{error.problem}."
            if remark:
                skipped[index] = remark
        if result.evolution is None:
            result = replace(result, evolution=evolve(result, self._genes))
        kept = {key: state for key, state in self._states.items() if key != edits[:done]}
        if done:  # the state that was built on is the one on show, so it goes last
            kept[edits[:done]] = states[edits[:done]]
        self._states = dict([*kept.items(), (edits, (result, skipped))][-REMEMBERED_STATES:])
        return result, skipped
