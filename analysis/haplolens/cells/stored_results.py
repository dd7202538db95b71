"""The results that a run folder holds: the present one, and those of the last few settings that were tried.

Each is an *attempt*, made of the parts in `NAMES`. The present one's parts have those names, and the n-th before it has
`calls_n` and so on. Attempts share the parts that they have in common.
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
from haplolens.cells.methods.joint.base import BaseAnalysis, base_settings
from haplolens.cells.methods.joint.other_methods import with_posterior
from haplolens.cells.methods.joint.state import JointFit
from haplolens.cells.methods.outcome import Called
from haplolens.cells.result import LOW_READS, Clones, Result
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import Counts
from haplolens.core.runs.folder import Damaged, RunFolder, StoredPart
from haplolens.core.runs.parts import Stored
from haplolens.core.work import Work
from haplolens.phylogeny.model import Evolution

# The parts `basis` and `survey` hold the calls and the `JointFit` of a `BaseAnalysis`.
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
    """A digest of the source. Only the code that made a `JointFit` may read it, so its fields are free to change."""
    package = Path(__file__).parents[1]
    files = sorted(file for subject in ("cells", "core", "phylogeny") for file in (package / subject).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _name(part: str, attempt: int) -> str:
    return f"{part}_{attempt}" if attempt else part


def parts_of(result: Result) -> Parts:
    pools = None if result.stored is None else StoredPools(result.stored.reach, clone_pools(result))
    outline = _Outline(
        settings=result.settings,
        clones=result.clones,
        samples=result.samples,
        evolution=result.evolution,
        annotations=result.annotations,
        pools=pools,
    )
    return {"calls": Called(result.evidence, result.calls, result.notes), "clones": outline}


class StoredResults:
    """The attempts in a folder, as they stand until it is next saved. Attempt 0 is the present one."""

    def __init__(self, folder: RunFolder | None) -> None:
        self._folder = folder
        self._count = next(n for n in range(1000) if folder is None or not folder.has(_name("calls", n)))
        self._stored = self._count
        self.damage: Damaged | None = None  # for which every attempt was given up

    def _read(self, part: str, attempt: int, kind: type[Stored]) -> Stored:
        assert self._folder is not None
        return self._folder.read(_name(part, attempt), kind)

    def _stored_parts(self, attempt: int) -> dict[str, StoredPart | None]:
        assert self._folder is not None
        return {part: self._folder.stored_part(_name(part, attempt)) for part in NAMES}

    @cached_property
    def _outlines(self) -> list[_Outline]:
        return [self._read("clones", n, _Outline) for n in range(self._count)]

    @cached_property
    def _origins(self) -> list[_Origin]:
        return [
            self._read("origin", n, _Origin) if self._stored_parts(n)["origin"] else _Origin()
            for n in range(self._count)
        ]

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
        called = self._read("calls", attempt, Called)
        outline = self._read("clones", attempt, _Outline)
        none = np.zeros(len(outline.samples), bool)
        calls = replace(called.calls, noise=upgraded(called.calls.noise, called.evidence))
        if not len(calls.grid):  # earlier releases stored a posterior for `joint` alone
            depth = Depth.of(called.evidence, calls.flag != LOW_READS, ())
            weighed = with_posterior(called.evidence, calls, depth, outline.settings, Work())
            calls = replace(calls, grid=weighed.grid, curves=weighed.curves)
        return Result(
            settings=outline.settings,
            evidence=called.evidence,
            calls=calls,
            clones=outline.clones,
            samples=outline.samples,
            curated=none,
            excluded=none,
            evolution=outline.evolution,
            annotations=outline.annotations,
            notes=called.notes,
            genes=outline.evolution and outline.evolution.genes,
            stored=StoredBins(outline.pools.reach, counts, dict(outline.pools.pools)) if outline.pools else None,
        )

    def _reusable(self, settings: Settings, renew: bool) -> int | None:
        """The attempt whose calls hold under some settings, and if possible its clones too."""
        usable = [n for n in range(self._count) if not (self.is_outdated(n) and (n or renew))]
        changes = {n: settings.changed_stages(self.settings[n]) for n in usable}
        return min((n for n in usable if "calls" not in changes[n]), key=lambda n: "clones" in changes[n], default=None)

    def _with_base(self, wanted: Settings) -> int | None:
        return next((n for n, origin in enumerate(self._origins) if origin == _Origin(code_digest(), wanted)), None)

    def _base(self, wanted: Settings) -> BaseAnalysis | None:
        if (n := self._with_base(wanted)) is None:
            return None
        return BaseAnalysis(wanted, self._read("basis", n, Called), self._read("survey", n, JointFit))

    def work_for(self, counts: Counts, settings: Settings) -> str:
        """What `analyse` would do for some settings, in words."""
        if (reusable := self._reusable(settings, renew=False)) is not None:
            if "clones" in settings.changed_stages(self.settings[reusable]):
                return "Only the clones and their tree are found again."
            return "These settings were tried before, so their result is restored at once."
        if settings.method != "joint" or self._with_base(base_settings(counts, settings)) is None:
            return "The whole analysis runs again."
        if settings.bin_size != self.settings[0].bin_size:
            return "Every cell is called in the new bins. Phase and the evidence on ploidy are kept."
        return "Ploidies are chosen again, and the cells that move are called."

    def analyse(
        self,
        counts: Callable[[], Counts],
        settings: Settings,
        design: Design,
        work: Work,
        present: Result | None = None,
        renew: bool = False,
    ) -> tuple[Result, Parts]:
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
        self,
        counts: Callable[[], Counts],
        settings: Settings,
        design: Design,
        work: Work,
        present: Result | None,
        renew: bool,
    ) -> tuple[Result, Parts]:
        reusable, earlier = self._reusable(settings, renew), None
        if reusable == 0 and present is not None:
            earlier = present
        elif reusable is not None:
            earlier = analysis.redescribed(self.result(reusable, counts), counts(), design)
        made = analysis.analyse(counts, settings, design, work, earlier, self._base)
        parts, base = dict.fromkeys(NAMES) | parts_of(made.result), made.base
        if reusable is not None:
            return made.result, self._stored_parts(reusable) | {"clones": parts["clones"]}
        parts["origin"] = _Origin(code_digest(), base.settings if base else None)
        if base is not None:
            stored = self._with_base(base.settings)
            first_stage: Parts = (
                {"basis": base.called, "survey": base.joint_fit} if stored is None else self._stored_parts(stored)
            )
            parts |= {"basis": first_stage["basis"], "survey": first_stage["survey"]}
            if made.result.calls is base.called.calls:
                parts["calls"] = first_stage["basis"]
        return made.result, parts

    def behind(self, parts: Parts, settings: Settings) -> Parts:
        """The `parts` of a new attempt, with the others moved down to make room."""

        def differs(n: int) -> bool:
            replaced = self._stored_parts(n)["calls"] != parts["calls"] and self.is_outdated(n)
            return replaced or bool(settings.changed_stages(self.settings[n]) - {"cut"})

        moved = self.dropped() | parts
        present = {part for part in parts.values() if isinstance(part, StoredPart)}
        others: set[StoredPart] = set()
        for place, n in enumerate([n for n in range(self._count) if differs(n)][:MOST_EARLIER], 1):
            others |= set(filter(None, self._stored_parts(n).values())) - present
            if place > 1 and sum(part.size for part in others) > MOST_BYTES:
                break
            moved |= {_name(part, place): stored for part, stored in self._stored_parts(n).items()}
        return moved

    def dropped(self) -> Parts:
        """What to save to be rid of every attempt."""
        return {_name(part, n): None for part in NAMES for n in range(self._stored)}
