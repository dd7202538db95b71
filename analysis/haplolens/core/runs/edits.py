"""Curation: an ordered list of edits, keyed by cell name and coordinates so that it outlives a rerun."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

from haplolens.core.errors import InputError
from haplolens.core.genome import format_size
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY

# What each kind of edit needs. A clone is named by its cells: it is the clone that holds most of them.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "cells", tuple(str(cell) for cell in self.cells))
        object.__setattr__(self, "values", tuple(float(value) for value in self.values))
        if self.value is not None:
            object.__setattr__(self, "value", float(self.value))
        if self.region is not None:
            object.__setattr__(self, "region", (str(self.region[0]), int(self.region[1]), int(self.region[2])))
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
    def anchor_total(self) -> int:
        return sum(int(copies) for copies in re.findall(r"\d+", self.text))

    def describe(self) -> str:
        """The edit in words, for the log."""
        cells = self.cells[0] if len(self.cells) == 1 else f"{len(self.cells):,} cells"
        place = "" if self.region is None else f"{self.region[0]}:{'-'.join(map(format_size, self.region[1:]))}"
        return {
            "accept": f"Accepted the ploidy of {cells}",
            "ploidy": f"Set the ploidy of {cells} to {self.value or 0:.2f}",
            "ploidies": f"Set the ploidies of {cells}",
            "anchor": f"Declared {place} to be {self.text} in {cells}",
            "normal": f"Marked {cells} as normal",
            "exclude": f"Excluded {cells}",
            "restore": f"Restored {cells}",
            "mask": f"Masked {place}",
            "rename": f"Renamed the clone of {cells} to {self.text}",
            "recolour": f"Recoloured the clone of {cells} to {self.text}",
            "merge": f"Merged the clones of {cells}",
            "split": f"Made a clone of {cells}",
            "regroup": "Found the clones again",
            "bulk_solution": f"Chose the solution {self.text}".strip(),
        }[self.kind]
