"""Stores a frozen dataclass as a folder: arrays in HDF5, tables in Parquet and the rest in JSON.

A field is stored under its dotted name, so the names of stored classes' fields are part of the run format. A field
that a stored part lacks takes its default: that is how a class grows without a migration.
"""

import io
import json
import types
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np
import pandas as pd

Stored = TypeVar("Stored")
COMPRESSED_FROM_BYTES = 4096
COMPRESSED_UP_TO_BYTES = 2**25  # beyond this, deflating a noisy matrix costs more time than its space is worth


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


def write_part(folder: Path, value: Any) -> None:
    """Write a dataclass into an empty folder."""
    with _PatientFile(folder / "arrays.h5", "w+") as file, h5py.File(file, "w") as arrays:

        def encode(item: Any, name: str) -> Any:
            if isinstance(item, np.ndarray):
                small = COMPRESSED_FROM_BYTES < item.nbytes < COMPRESSED_UP_TO_BYTES and item.dtype.kind != "f"
                packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if small else {}
                arrays.create_dataset(name, data=item, **packing)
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
                return arrays[item["$array"]][()]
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
