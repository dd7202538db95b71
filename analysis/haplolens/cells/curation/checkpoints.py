"""What each edit left, so that opening a run or undoing an edit replays nothing.

A checkpoint is named by a digest of the automatic result, the code and the log up to its edit. It is therefore never
out of date, and one that is missing or damaged only costs a replay.
"""

from __future__ import annotations

import secrets
import shutil
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.clones.hierarchy import trees_of
from haplolens.cells.curation.apply import with_usable
from haplolens.cells.result import Clones, Group, Result
from haplolens.core.files.writing import share_with_group
from haplolens.core.runs.parts import PART_ERRORS, read_part, write_part
from haplolens.phylogeny.model import Evolution

_ROWS = "rows.zlib"
NEVER = -1
# The fields that a checkpoint and a result share.
_OF_RESULT = (
    "clones", "groups", "given_labels", "former_names", "curated", "excluded", "decided", "rescaled",
)  # fmt: skip
_OF_CALLS = ("scale", "flag", "metrics")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that edits change in a result, but for the (cell, bin) calls."""

    clones: Clones
    groups: tuple[Group, ...] | None
    given_labels: tuple[str, ...]
    former_names: tuple[str, ...]
    curated: np.ndarray
    excluded: np.ndarray
    decided: np.ndarray | None
    rescaled: np.ndarray | None
    scale: np.ndarray
    flag: np.ndarray
    metrics: pd.DataFrame
    usable: np.ndarray
    called_by: np.ndarray  # (cell,) index of the edit that last called it, or NEVER
    skipped: dict[str, str]  # why an edit, by its index, no longer applies
    evolution: Evolution | None
    trees: dict[str, Evolution]  # by level

    @classmethod
    def of(cls, result: Result, called_by: np.ndarray, skipped: dict[int, str]) -> Checkpoint:
        return cls(
            **{name: getattr(result, name) for name in _OF_RESULT},
            **{name: getattr(result.calls, name) for name in _OF_CALLS},
            usable=result.evidence.usable,
            called_by=called_by,
            skipped={str(index): why for index, why in skipped.items()},
            evolution=result.evolution,
            trees={str(level): tree for level, tree in trees_of(result).items()},
        )


def packed_rows(result: Result, cells: np.ndarray) -> bytes:
    """Some cells' indices and calls."""
    calls = result.calls
    layers = calls.total[cells], *np.moveaxis(calls.copies[cells], 2, 0), calls.confidence[cells].view(np.int8)
    return zlib.compress(cells.astype("<i4").tobytes() + np.stack(layers).tobytes(), 1)


def _unpacked_rows(packed: bytes, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells, and (layer, cell, bin) total, A, B and confidence."""
    data = zlib.decompress(packed)
    count = len(data) // (4 + 4 * bins)
    return np.frombuffer(data, "<i4", count), np.frombuffer(data, np.int8, offset=4 * count).reshape(4, count, bins)


class Checkpoints:
    """Those of one automatic result: in memory, and in a folder once they have been saved."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._states: dict[str, Checkpoint] = {}
        self._rows: dict[str, bytes] = {}

    def add(self, name: str, checkpoint: Checkpoint, rows: bytes | None = None) -> None:
        """`rows` are those of the cells that its edit called."""
        self._states[name] = checkpoint
        if rows is not None:
            self._rows[name] = rows

    def restored(self, names: Sequence[str], automatic: Result) -> tuple[Result, Checkpoint] | None:
        """The result after a log, given the name of each of its edits' checkpoints; None if one cannot be read."""
        try:
            state = self._states.get(names[-1]) or read_part(self._folder / names[-1], Checkpoint)
            result = self._with_rows(automatic, state.called_by, names)
        except (*PART_ERRORS, zlib.error):
            return None
        if not np.array_equal(state.usable, result.evidence.usable):
            result = with_usable(result, state.usable)
        calls = replace(result.calls, **{name: getattr(state, name) for name in _OF_CALLS})
        shared = {name: getattr(state, name) for name in _OF_RESULT}
        result = replace(result, calls=calls, evolution=state.evolution, **shared)
        trees_of(result).update({int(level): tree for level, tree in state.trees.items()})
        return result, state

    def _with_rows(self, automatic: Result, called_by: np.ndarray, names: Sequence[str]) -> Result:
        if (called_by == NEVER).all():
            return automatic
        calls = automatic.calls
        total = calls.total.copy()
        copies = calls.copies.copy()
        confidence = calls.confidence.copy()
        for index in np.unique(called_by[called_by != NEVER]):  # in order, so that a cell's last calls stand
            packed = self._rows.get(names[index]) or (self._folder / names[index] / _ROWS).read_bytes()
            cells, layers = _unpacked_rows(packed, len(automatic.bins))
            total[cells], copies[cells, :, 0], copies[cells, :, 1], confidence[cells] = layers
        return replace(automatic, calls=replace(calls, total=total, copies=copies, confidence=confidence))

    def save(self, names: Sequence[str]) -> None:
        """Store these, and delete all others. The log is what counts, so a failure here is no error."""
        self._states = {name: self._states[name] for name in names if name in self._states}
        self._rows = {name: self._rows[name] for name in names if name in self._rows}
        with suppress(OSError):
            if self._states:
                self._folder.mkdir(exist_ok=True)
                share_with_group(self._folder)
            stored = {entry.name for entry in self._folder.iterdir()}
            for name in stored - set(names):
                shutil.rmtree(self._folder / name, ignore_errors=True)
            for name in [name for name in self._states if name not in stored]:
                self._write(name)

    def _write(self, name: str) -> None:
        unfinished = self._folder / secrets.token_hex(4)
        unfinished.mkdir()
        share_with_group(unfinished)
        write_part(unfinished, self._states[name])
        if name in self._rows:
            (unfinished / _ROWS).write_bytes(self._rows[name])
        unfinished.rename(self._folder / name)
