"""Stores a frozen dataclass as a folder: arrays in HDF5, tables in Parquet and the rest in JSON.

A field is stored under its dotted name, so the names of stored classes' fields are part of the run format. A field
that a stored part lacks takes its default, and one that its class has given up is passed over: that is how a class
changes without a migration. Each file's CRC-32 is stored with it, and is checked before anything is read.
"""

import json
import types
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, Union, get_args, get_origin, get_type_hints

import deflate
import h5py
import numpy as np
import pandas as pd

from haplolens.core.files.hdf5 import created
from haplolens.core.runs.mapping import mapped, streamed

Stored = TypeVar("Stored")
COMPRESSED_FROM_BYTES = 4096
MAPPED_FROM_BYTES = 2**23  # a larger array is stored as it is, and read only where it is needed
CHECKSUMS = "checksums.json"
PART_ERRORS = (OSError, ValueError, KeyError, TypeError, AttributeError)  # what reading a damaged part raises
_ALIGNED = {"alignment_threshold": MAPPED_FROM_BYTES, "alignment_interval": 64}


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


def _checksum(path: Path) -> int:
    checksum, piece = 0, bytearray(2**20)
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(piece):
            checksum = deflate.crc32(memoryview(piece)[:size], checksum)
    return checksum


def _verify(folder: Path) -> None:
    if (folder / CHECKSUMS).exists():  # the first releases stored none
        for name, checksum in json.loads((folder / CHECKSUMS).read_bytes()).items():
            if _checksum(folder / Path(name).name) != checksum:
                raise ValueError(f"{name} has changed since it was written")


def write_part(folder: Path, value: Any) -> None:
    """Write a dataclass into an empty folder."""
    with created(folder / "arrays.h5", **_ALIGNED) as arrays:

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
    (folder / "part.json").write_text(json.dumps(description, indent=1), encoding="utf-8")
    checksums = {file.name: _checksum(file) for file in sorted(folder.iterdir())}
    (folder / CHECKSUMS).write_text(json.dumps(checksums, indent=1), encoding="utf-8")


def read_part(folder: Path, kind: type[Stored]) -> Stored:
    """Read what `write_part` wrote."""
    _verify(folder)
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
                return hint(**{name: decode(entry, hints[name]) for name, entry in item.items() if name in hints})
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


def read_plain_field(folder: Path, name: str) -> Any:
    """One field that holds neither an array nor a table. It is not checked against the checksums."""
    return json.loads((folder / "part.json").read_text(encoding="utf-8"))[name]
