"""HDF5 files, read within the limits and written safely, with errors that say what is wrong."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from haplolens.core import limits
from haplolens.core.errors import InputError
from haplolens.core.files.text import first_bytes

_KINDS = {
    "assays": "tapestri",
    "cell_barcodes": "cell_ranger",
    "row_attrs": "loom",
    "obs": "anndata",
    "matrix": "expression",
}


@contextmanager
def opened(path: Path, what: str) -> Iterator[h5py.File]:
    """Whatever goes wrong in reading the file becomes an InputError."""
    try:
        with path.open("rb") as stored, h5py.File(stored, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError, OverflowError) as error:
        problem = f"this is not a readable {what} ({str(error).strip(chr(39))[:120]})"
        raise InputError(problem, file=path, remedy="It may be cut short or damaged: copy it again.") from None


class _PatientFile(io.FileIO):
    """HDF5 does not recover from a failed write, so a full disk is kept from it and raised once it has let go."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def created(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A new HDF5 file. A failure to write it is one OSError."""
    with _PatientFile(path, "w+") as stored:
        try:
            with h5py.File(stored, "w", **options) as file:
                yield file
        finally:
            if stored.failure is not None:
                raise stored.failure


def kind_of_hdf5(path: Path) -> str:
    """`tapestri`, `cell_ranger`, `loom`, `anndata`, `expression` or `other`; empty if it is not HDF5."""
    if not path.is_file() or first_bytes(path) != b"\x89HDF\r\n\x1a\n":
        return ""
    with opened(path, "HDF5 file") as file:
        return next((kind for name, kind in _KINDS.items() if name in file), "other")


def dataset(file: h5py.File, name: str, path: Path) -> h5py.Dataset:
    """A dataset that lies in the file itself, and is no larger than a real one."""
    found = file
    for part in name.split("/"):
        if not isinstance(found.get(part, getlink=True), h5py.HardLink):
            raise InputError(f"it has no {name}", file=path, remedy="Give the file as its program wrote it.")
        found = found[part]
    size = found.size * found.dtype.itemsize
    if found.external or found.is_virtual:
        raise InputError(f"{name} lies in another file", file=path, remedy="Make one file of them with h5repack.")
    if size > max(limits.INFLATION_GRACE_BYTES, limits.MAX_INFLATION * path.stat().st_size):
        problem = f"{name} unpacks to over {limits.MAX_INFLATION} times the file's size, which no real one does"
        raise InputError(problem, file=path, remedy="If the file is genuine, unpack it with h5repack first.")
    return found


def texts(file: h5py.File, name: str, path: Path) -> list[str]:
    values = np.ravel(dataset(file, name, path)[()])
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
