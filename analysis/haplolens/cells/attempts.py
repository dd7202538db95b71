"""The results that a run folder holds: the present one, and those of the last few settings that were tried.

An attempt is the parts in `NAMES`. The present one's have those names, and the n-th before it has `calls_n` and so on.
Attempts share the parts that they have in common.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from haplolens.cells import analysis
from haplolens.cells.clones.history import clone_pools
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import upgraded
from haplolens.cells.focal.model import StoredBins, StoredPools
from haplolens.cells.methods.joint.basis import Basis, basis_settings
from haplolens.cells.methods.joint.beside import with_posterior
from haplolens.cells.methods.joint.state import Survey
from haplolens.cells.methods.outcome import Called
from haplolens.cells.result import LOW_READS, Clones, Result
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import Counts
from haplolens.core.runs.folder import Damaged, Kept, RunFolder
from haplolens.core.work import Work
from haplolens.phylogeny.model import Evolution

NAMES = ("calls", "clones", "origin", "basis", "survey")
MOST_EARLIER, MOST_BYTES = 6, 2**32  # the last attempt is kept whatever its size
Parts = dict[str, Any]


@dataclass(frozen=True, eq=False)
class _Outline:
    """A result without its large matrices, so that new clones do not rewrite the calls."""

    settings: Settings
    clones: Clones
    samples: tuple[str, ...]
    evolution: Evolution | None
    annotations: pd.DataFrame | None
    pools: StoredPools | None = None


@dataclass(frozen=True)
class _Origin:
    """How the calls were made."""

    code: str = ""
    basis: Settings | None = None


@cache
def code_digest() -> str:
    """A digest of the source. Only the code that made a survey may read it, so its fields are free to change."""
    package = Path(__file__).parents[1]
    files = sorted(file for subject in ("cells", "core", "phylogeny") for file in (package / subject).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _name(part: str, attempt: int) -> str:
    return f"{part}_{attempt}" if attempt else part


def parts_of(result: Result) -> Parts:
    pools = None if result.stored is None else StoredPools(result.stored.reach, clone_pools(result))
    outline = _Outline(result.settings, result.clones, result.samples, result.evolution, result.annotations, pools)
    return {"calls": Called(result.evidence, result.calls, result.notes), "clones": outline}


class Attempts:
    """As they stand until the folder is next saved. Attempt 0 is the present one."""

    def __init__(self, folder: RunFolder | None) -> None:
        self._folder = folder
        self._count = next(n for n in range(1000) if folder is None or not folder.has(_name("calls", n)))
        self._stored = self._count
        self.damage: Damaged | None = None  # for which every attempt was given up

    def _read(self, part: str, attempt: int, kind: type[Any]) -> Any:
        assert self._folder is not None
        return self._folder.read(_name(part, attempt), kind)

    def _kept(self, attempt: int) -> dict[str, Kept | None]:
        assert self._folder is not None
        return {part: self._folder.kept(_name(part, attempt)) for part in NAMES}

    @cached_property
    def _outlines(self) -> list[_Outline]:
        return [self._read("clones", n, _Outline) for n in range(self._count)]

    @cached_property
    def _origins(self) -> list[_Origin]:
        return [self._read("origin", n, _Origin) if self._kept(n)["origin"] else _Origin() for n in range(self._count)]

    @property
    def settings(self) -> list[Settings]:
        return [outline.settings for outline in self._outlines]

    @property
    def present_settings(self) -> Settings:
        return self._read("clones", 0, _Outline).settings

    def is_outdated(self, attempt: int) -> bool:
        """Whether another version of haplolens made its calls."""
        return self._origins[attempt].code != code_digest()

    def result(self, attempt: int, counts: Callable[[], Counts]) -> Result:
        """Without edits. The `counts` are asked for only if cells are pooled anew in the stored bins."""
        called, outline = self._read("calls", attempt, Called), self._read("clones", attempt, _Outline)
        none = np.zeros(len(outline.samples), bool)
        calls = replace(called.calls, noise=upgraded(called.calls.noise, called.evidence))
        if not len(calls.grid):  # earlier releases stored a posterior for `joint` alone
            depth = Depth.of(called.evidence, calls.flag != LOW_READS, ())
            weighed = with_posterior(called.evidence, calls, depth, outline.settings, Work())
            calls = replace(calls, grid=weighed.grid, curves=weighed.curves)
        return Result(
            outline.settings, called.evidence, calls, outline.clones, outline.samples, none, none,
            outline.evolution, outline.annotations, called.notes, genes=outline.evolution and outline.evolution.genes,
            stored=outline.pools and StoredBins(outline.pools.reach, counts, dict(outline.pools.pools)),
        )  # fmt: skip

    def _lender(self, settings: Settings, renew: bool) -> int | None:
        """The attempt whose calls hold under some settings, and if possible its clones too."""
        usable = [n for n in range(self._count) if not (self.is_outdated(n) and (n or renew))]
        changes = {n: settings.changed_stages(self.settings[n]) for n in usable}
        return min((n for n in usable if "calls" not in changes[n]), key=lambda n: "clones" in changes[n], default=None)

    def _with_basis(self, wanted: Settings) -> int | None:
        return next((n for n, origin in enumerate(self._origins) if origin == _Origin(code_digest(), wanted)), None)

    def _basis(self, wanted: Settings) -> Basis | None:
        if (n := self._with_basis(wanted)) is None:
            return None
        return Basis(wanted, self._read("basis", n, Called), self._read("survey", n, Survey))

    def work_for(self, counts: Counts, settings: Settings) -> str:
        """What `analyse` would do for some settings, in words."""
        if (lender := self._lender(settings, renew=False)) is not None:
            if "clones" in settings.changed_stages(self.settings[lender]):
                return "Only the clones and their tree are found again."
            return "These were tried before, and come back at once."
        if settings.method != "joint" or self._with_basis(basis_settings(counts, settings)) is None:
            return "The whole analysis runs again."
        if settings.bin_size != self.settings[0].bin_size:
            return "Every cell is called in the new bins. Phase and the evidence on ploidy are kept."
        return "Ploidies are chosen again, and the cells that move are called."

    def analyse(
        self, counts: Callable[[], Counts], settings: Settings, design: Design, work: Work,
        present: Result | None = None, renew: bool = False,
    ) -> tuple[Result, Parts]:  # fmt: skip
        """A result, from whatever still holds, and its parts. `present` is attempt 0, if it is in memory already.

        With `renew`, calls that another version made are not kept. If a stored attempt is damaged, none is.
        """
        try:
            self._outlines, self._origins  # noqa: B018
            return self._analyse(counts, settings, design, work, present, renew)
        except Damaged as error:
            self._count, self._outlines, self._origins, self.damage = 0, [], [], error
            return self._analyse(counts, settings, design, work, None, renew)

    def _analyse(
        self, counts: Callable[[], Counts], settings: Settings, design: Design, work: Work, present: Result | None,
        renew: bool,
    ) -> tuple[Result, Parts]:  # fmt: skip
        lender, earlier = self._lender(settings, renew), None
        if lender == 0 and present is not None:
            earlier = present
        elif lender is not None:
            earlier = analysis.redescribed(self.result(lender, counts), counts(), design)
        made = analysis.analyse(counts, settings, design, work, earlier, self._basis)
        parts, basis = dict.fromkeys(NAMES) | parts_of(made.result), made.basis
        if lender is not None:
            return made.result, self._kept(lender) | {"clones": parts["clones"]}
        parts["origin"] = _Origin(code_digest(), basis.settings if basis else None)
        if basis is not None:
            stored = self._with_basis(basis.settings)
            own: Parts = {"basis": basis.called, "survey": basis.survey} if stored is None else self._kept(stored)
            parts |= {"basis": own["basis"], "survey": own["survey"]}
            if made.result.calls is basis.called.calls:
                parts["calls"] = own["basis"]
        return made.result, parts

    def behind(self, parts: Parts, settings: Settings) -> Parts:
        """The `parts` of a new attempt, with the others moved down to make room."""

        def differs(n: int) -> bool:
            replaced = self._kept(n)["calls"] != parts["calls"] and self.is_outdated(n)
            return replaced or bool(settings.changed_stages(self.settings[n]) - {"cut"})

        moved, own = self.dropped() | parts, {part for part in parts.values() if isinstance(part, Kept)}
        others: set[Kept] = set()
        for place, n in enumerate([n for n in range(self._count) if differs(n)][:MOST_EARLIER], 1):
            others |= set(filter(None, self._kept(n).values())) - own
            if place > 1 and sum(part.size for part in others) > MOST_BYTES:
                break
            moved |= {_name(part, place): kept for part, kept in self._kept(n).items()}
        return moved

    def dropped(self) -> Parts:
        """What to save to be rid of every attempt."""
        return {_name(part, n): None for part in NAMES for n in range(self._stored)}
