"""Haplotype-specific copy number, clones and their evolution from single tumour cells.

    import haplolens
    run = haplolens.run(["rdr.tsv", "baf.tsv"], "my-run")
    run.cells

The names in `__all__` are the public API. The modules below them may change.
"""

from __future__ import annotations

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from haplolens.api import Edit, InputError, Run, open_run, run

__all__ = ["Edit", "InputError", "Run", "open_run", "run"]
__version__ = version("haplolens")


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that `haplolens --help` does not wait for the numerical libraries."""
    if name not in __all__:
        raise AttributeError(f"module 'haplolens' has no attribute {name!r}")
    import haplolens.api as api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
