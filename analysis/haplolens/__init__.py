"""Haplotype-specific copy number, clones and their evolution from single tumour cells.

    import haplolens
    run = haplolens.run(["rdr.tsv", "baf.tsv"], "my-run")
    run.cells

The names in `__all__` are the public API. The modules below them may change.
"""

from __future__ import annotations

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from haplolens.api import open_run, run
    from haplolens.model.edits import Edit
    from haplolens.model.errors import InputError
    from haplolens.pipeline.cells import Run

__all__ = ["Edit", "InputError", "Run", "open_run", "run"]
__version__ = version("haplolens")

# Loaded on first use, so that `haplolens --help` does not wait for the numerical libraries.
_HOMES = {"Edit": "model.edits", "InputError": "model.errors", "Run": "pipeline.cells", "open_run": "api", "run": "api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'haplolens' has no attribute {name!r}")
    return getattr(import_module(f"haplolens.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
