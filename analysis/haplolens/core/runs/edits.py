"""Curation: an ordered list of edits, keyed by cell name and coordinates so that it outlives a rerun."""

import re
from array import array
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from statistics import median
from typing import Any

from haplolens.core.errors import InputError, listing
from haplolens.core.genome import format_size
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY

IN_PART = "It applies in part."  # how the remark on such an edit begins
# What each kind of edit needs. A clone is named by its cells.
NEEDS = {
    "accept": ("cells",),  # their ploidy is right; `Run.edit` keeps it in `values`, with 0 for a cell that has none
    "ploidy": ("cells", "value"),  # the fitting ploidy nearest to `value`; doubling and halving are this too
    "ploidies": ("cells", "values"),  # a measured ploidy for each cell
    "anchor": ("cells", "region", "text"),  # the region has the state `text`, such as "2|1" or "3"
    "normal": ("cells",),
    "exclude": ("cells",),
    "restore": ("cells",),
    "mask": ("region",),
    "rename": ("cells", "text"),
    "recolour": ("cells", "text"),  # "#rrggbb"
    "merge": ("cells",),  # the clones of these cells become one
    "split": ("cells",),  # these cells become a clone of their own
    "regroup": (),  # the clones are found again, from the calls as they now are
    "bulk_solution": ("values",),  # in a bulk run: the solution nearest to these numbers
}


def _checked_region(region: Any) -> tuple[str, int, int]:
    try:
        chromosome, start, end = region
        return str(chromosome), int(start), int(end)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{region!r} is not a region", remedy="Give its chromosome, start and end.") from None


@dataclass(frozen=True, kw_only=True)
class Edit:
    """One decision made by hand."""

    kind: str
    cells: tuple[str, ...] = ()
    value: float | None = None
    values: tuple[float, ...] = ()
    text: str = ""
    region: tuple[str, int, int] | None = None
    note: str = ""
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    more_regions: tuple[tuple[str, int, int], ...] = ()  # that the same gesture masked
    # What was on show, which a run fills in as it logs the edit. The first releases logged neither.
    subject: str = ""  # the cells in words, with their clones' names
    level: int | None = None  # of the clones, unless they were the finest

    def __post_init__(self) -> None:
        for name in ("kind", "text", "note", "time", "subject"):
            if not isinstance(getattr(self, name), str):
                raise InputError(f"This edit's {name} is {getattr(self, name)!r}", remedy="Give it as text.")
        if self.level is not None and not (isinstance(self.level, int) and self.level >= 1):
            raise InputError(f"This edit's level is {self.level!r}", remedy="Give a whole number from 1 on.")
        if isinstance(self.cells, str):
            raise InputError(f"This edit's cells are one text, {self.cells!r}", remedy="Give a list of names.")
        object.__setattr__(self, "cells", tuple(str(cell) for cell in self.cells))
        object.__setattr__(self, "values", tuple(float(value) for value in self.values))
        if self.value is not None:
            object.__setattr__(self, "value", float(self.value))
        if self.region is not None:
            object.__setattr__(self, "region", _checked_region(self.region))
        object.__setattr__(self, "more_regions", tuple(map(_checked_region, self.more_regions)))
        if self.kind not in NEEDS:
            raise InputError(f"{self.kind!r} is not a kind of edit", remedy=f"Choose from {', '.join(NEEDS)}.")
        for needed in NEEDS[self.kind]:
            if getattr(self, needed) in ((), None, ""):
                raise InputError(f"This edit ({self.kind}) has no {needed}", remedy=f"Choose its {needed} first.")
        self._check_values()

    def _check_values(self) -> None:
        if self.kind == "ploidies" and len(self.values) != len(self.cells):
            raise InputError("Cells and ploidies differ in number", remedy="Give one ploidy for each cell.")
        for ploidy in self.ploidies:
            if not LOWEST_PLOIDY <= ploidy <= HIGHEST_PLOIDY:
                remedy = f"Choose one from {LOWEST_PLOIDY:g} to {HIGHEST_PLOIDY:g}."
                raise InputError(f"A ploidy of {ploidy:g} is out of range", remedy=remedy)
        if self.kind == "anchor" and not (re.fullmatch(r"\s*\d+\s*([|+/]\s*\d+\s*)?", self.text) and self.anchor_total):
            raise InputError(f"{self.text!r} is not a state with copies", remedy="Write it like 2|1, or 3 for a total.")
        if self.kind == "recolour" and not re.fullmatch(r"#[0-9a-fA-F]{6}", self.text):
            raise InputError(f"{self.text!r} is not a colour", remedy="Write it like #1f77b4.")
        if self.kind == "rename" and (self.text.strip() in ("", "None") or not self.text.isprintable()):
            raise InputError(f"A clone cannot be named {self.text!r}", remedy="Choose another name, on one line.")

    @property
    def ploidies(self) -> tuple[float, ...]:
        """The ploidy asked of each cell, if this edit asks for any."""
        if self.kind == "ploidy" and self.value is not None:
            return (self.value,) * len(self.cells)
        return self.values if self.kind == "ploidies" else ()

    @property
    def regions(self) -> tuple[tuple[str, int, int], ...]:
        return () if self.region is None else (self.region, *self.more_regions)

    @cached_property
    def digest(self) -> str:
        """Differs if the edit would do anything else. Its time and note do not count."""
        rest = self.kind, self.value, self.text, self.regions, self.level, bool(self.subject)
        return sha256("\0".join([repr(rest), *self.cells]).encode() + array("d", self.values).tobytes()).hexdigest()

    @property
    def anchor_total(self) -> int:
        return sum(int(copies) for copies in re.findall(r"\d+", self.text))

    def stored(self) -> dict[str, Any]:
        """As JSON. Empty fields are left out."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if value not in ((), None, "") or name == "time"}

    def describe(self) -> str:
        """The edit in words, for the log."""
        cells = self.subject or (self.cells[0] if len(self.cells) == 1 else f"{len(self.cells):,} cells")
        is_named = bool(self.subject)
        place = listing(f"{name}:{format_size(start)}-{format_size(end)}" for name, start, end in self.regions)
        known = [value for value in self.values if value > 0]
        span = " to ".join(dict.fromkeys(f"{value:.2f}" for value in (min(known), max(known)))) if known else ""
        return {
            "accept": f"Accepted the ploidy of {cells}" + (f", at {median(known):.2f}" if known else ""),
            "ploidy": f"Set the ploidy of {cells} to {self.value or 0:.2f}",
            "ploidies": f"Set the ploidies of {cells}: {span}",
            "anchor": f"Declared {place} to be {self.text} in {cells}",
            "normal": f"Marked {cells} as normal",
            "exclude": f"Excluded {cells}",
            "restore": f"Restored {cells}",
            "mask": f"Masked {place}",
            "rename": f"Renamed {cells if is_named else f'the clone of {cells}'} to {self.text}",
            "recolour": f"Recoloured {cells if is_named else f'the clone of {cells}'} to {self.text}",
            "merge": f"Merged {cells if is_named else f'the clones of {cells}'}",
            "split": f"Made a clone of {cells}",
            "regroup": "Found the clones again",
            "bulk_solution": f"Chose the solution {self.text}".strip(),
        }[self.kind]


def edits_of(log: Any, path: Path, key: str = "edits") -> tuple[Edit, ...]:
    """The edits in the content of a curation log."""
    edits: list[Edit] = []
    try:
        for edit in log[key]:
            edits.append(Edit(**edit))
    except (TypeError, KeyError, ValueError) as error:
        why = error.problem if isinstance(error, InputError) else error
        remedy = "Correct it, or give a run's curation.json as it was written."
        problem = f"this is not a valid curation log, at entry {len(edits) + 1} of its {key} ({why})"
        raise InputError(problem, file=path, remedy=remedy) from None
    return tuple(edits)
