"""Writing that never leaves half a file, and tables that a spreadsheet will not execute."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from haplolens.model.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message with a remedy."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some space, or choose a folder that you may write to. Nothing stored before was lost."
        raise InputError(f"cannot be written ({reason})", file=path, remedy=remedy) from None


def flush_to_disk(path: Path) -> None:
    """Make a file's bytes, or a folder's entries, survive a power cut."""
    if os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is whole."""
    temporary = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            flush_to_disk(temporary)
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_table(path: Path, table: pd.DataFrame, header: bool = True) -> None:
    """A tab-separated table for programs: names stay exactly as they are, and a missing value is NA."""
    write_text(path, table.to_csv(sep="\t", index=False, header=header, na_rep="NA", float_format="%.6g"))


def spreadsheet_text(table: pd.DataFrame) -> str:
    """CSV for people to open in a spreadsheet: text that would run as a formula gets a leading apostrophe."""

    def guarded(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value

    safe = table.astype(object).map(guarded).rename(columns=guarded)
    return safe.to_csv(index=False)
