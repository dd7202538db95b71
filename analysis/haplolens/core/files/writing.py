"""Writing that never leaves half a file, and tables that a spreadsheet will not execute."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.files.fields import looks_numeric

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CANNOT_FLUSH = {errno.EINVAL, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS}  # as some cluster file systems answer
_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some space, or choose another disk."),
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "Choose a folder that you may write to."),
}


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message with a remedy."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        remedy = _REMEDIES.get(error.errno or 0, "Check the path and its disk, or choose another folder.")
        problem = f"cannot be written ({reason})"
        raise InputError(problem, file=path, remedy=f"{remedy} Nothing stored before was lost.") from None


def share_with_group(path: Path) -> None:
    """In a folder that a group may write to, let that group replace what it can already read."""
    with suppress(OSError):  # it may be another user's
        file, folder = path.stat(), path.parent.stat()
        if folder.st_mode & stat.S_IWGRP and file.st_mode & stat.S_IRGRP and file.st_gid == folder.st_gid:
            path.chmod(stat.S_IMODE(file.st_mode) | stat.S_IWGRP)


def flush_to_disk(path: Path) -> None:
    """Make a file's bytes, or a folder's entries, survive a power cut, where the file system can."""
    if os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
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
        runs = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) and not looks_numeric(value)
        return f"'{value}" if runs else value

    safe = table.astype(object).map(guarded).rename(columns=guarded)
    return safe.to_csv(index=False)
