"""How each kind of run is shown."""

from typing import Any

from haplolens.core.runs.stored import RunT
from haplolens_app.amplicon.kind import AMPLICON
from haplolens_app.bulk.kind import BULK
from haplolens_app.cells.kind import CELLS
from haplolens_app.page.kind import Kind


def kind_of(run: RunT) -> Kind[RunT]:
    kinds: dict[str, Kind[Any]] = {"cells": CELLS, "amplicon": AMPLICON, "bulk": BULK}
    return kinds[run.kind]
