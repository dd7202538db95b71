"""Stores a frozen dataclass as a folder: arrays in HDF5, tables in Parquet and the rest in JSON.

A field is stored under its dotted name, so the names of stored classes' fields are part of the run format. A field
that a stored part lacks takes its default: that is how a class grows without a migration.
"""

import io
import json
import types
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np
import pandas as pd

from haplolens.core.runs.mapping import mapped, streamed

Stored = TypeVar("Stored")
COMPRESSED_FROM_BYTES = 4096
MAPPED_FROM_BYTES = 2**23  # a larger array is stored as it is, and read only where it is needed
_ALIGNED = {"alignment_threshold": MAPPED_FROM_BYTES, "alignment_interval": 64}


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


def _write_array(arrays: h5py.File, name: str, array: np.ndarray) -> None:
    if array.nbytes < MAPPED_FROM_BYTES:
        packed = array.nbytes > COMPRESSED_FROM_BYTES and array.dtype.kind != "f"
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if packed else {}
        arrays.create_dataset(name, data=array, **packing)
        return
    stored = arrays.create_dataset(name, array.shape, array.dtype)
    for rows in streamed(array, size=max(len(array) * MAPPED_FROM_BYTES // array.nbytes, 1)):
        stored[rows] = array[rows]


def _read_array(stored: h5py.Dataset, file: BinaryIO) -> np.ndarray:
    offset = stored.id.get_offset()  # None if it is compressed
    if offset is not None and stored.nbytes >= MAPPED_FROM_BYTES and not offset % stored.dtype.alignment:
        with suppress(OSError):  # not every file system can map
            return mapped(file, offset, stored.dtype, stored.shape)
    return stored[()]


def write_part(folder: Path, value: Any) -> None:
    """Write a dataclass into an empty folder."""
    with _PatientFile(folder / "arrays.h5", "w+") as file, h5py.File(file, "w", **_ALIGNED) as arrays:

        def encode(item: Any, name: str) -> Any:
            if isinstance(item, np.ndarray):
                _write_array(arrays, name, item)
                return {"$array": name}
            if isinstance(item, pd.DataFrame):
                item.to_parquet(folder / f"{name}.parquet")
                return {"$table": f"{name}.parquet"}
            if is_dataclass(item):
                return {f.name: encode(getattr(item, f.name), f"{name}.{f.name}".lstrip(".")) for f in fields(item)}
            if isinstance(item, dict):
                return {key: encode(entry, f"{name}.{i}") for i, (key, entry) in enumerate(item.items())}
            if isinstance(item, (tuple, list)):
                return [
                    entry if isinstance(entry, str) else encode(entry, f"{name}.{i}") for i, entry in enumerate(item)
                ]
            return item.item() if isinstance(item, np.generic) else item

        description = encode(value, "")
    if file.failure is not None:
        raise file.failure
    (folder / "part.json").write_text(json.dumps(description, indent=1), encoding="utf-8")


def read_part(folder: Path, kind: type[Stored]) -> Stored:
    """Read what `write_part` wrote."""
    with (folder / "arrays.h5").open("rb") as file, h5py.File(file, "r") as arrays:

        def decode(item: Any, hint: Any) -> Any:
            if item is None:
                return None
            if get_origin(hint) in (Union, types.UnionType):
                hint = next(choice for choice in get_args(hint) if choice is not type(None))
            if hint is np.ndarray or get_origin(hint) is np.ndarray:
                return _read_array(arrays[item["$array"]], file)
            if hint is pd.DataFrame:
                return pd.read_parquet(folder / Path(item["$table"]).name)
            if isinstance(hint, type) and is_dataclass(hint):
                hints = get_type_hints(hint)
                return hint(**{name: decode(entry, hints[name]) for name, entry in item.items()})
            inner = get_args(hint)
            if get_origin(hint) is dict:
                return {key: decode(entry, inner[1]) for key, entry in item.items()}
            if get_origin(hint) in (tuple, list):
                if inner[0] is str and inner[-1] in (str, ...):
                    return get_origin(hint)(item)
                each = [inner[0]] * len(item) if inner[-1] is ... or len(inner) == 1 else inner
                return get_origin(hint)(decode(entry, h) for entry, h in zip(item, each, strict=True))
            return item

        return decode(json.loads((folder / "part.json").read_text(encoding="utf-8")), kind)
