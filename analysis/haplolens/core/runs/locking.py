"""One writer at a time in a folder, for any user who may write there and on any file system."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import SoftFileLock, Timeout

from haplolens.core.errors import InputError
from haplolens.core.files.writing import share_with_group

LOCK, MARKER, RUNNING = ".lock", ".saving", ".running"
MARKER_PATIENCE_SECONDS = 120.0  # longer than the save of a large run
# Lustre, GPFS and NFS may be mounted without locks. NFS also answers EBADF for a file that is open only for reading.
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EBADF}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the system's lock, which ends with its process. Where there is none, a marker file stands in."""
    with ExitStack() as held:
        if not _system_lock(folder / LOCK, held):
            try:
                held.enter_context(SoftFileLock(folder / MARKER, timeout=MARKER_PATIENCE_SECONDS))
            except Timeout:
                remedy = f"Try again. If nobody is saving, a program on another machine was killed: delete {MARKER}."
                raise InputError("another program is saving here", file=folder, remedy=remedy) from None
        yield


@contextmanager
def running_in(folder: Path) -> Iterator[None]:
    """Hold a folder for the length of an analysis, where the system has locks. A second one is refused at once."""
    with ExitStack() as held:
        try:
            _system_lock(folder / RUNNING, held, wait=False)
        except BlockingIOError:
            remedy = "Wait for it to end, or choose another folder."
            raise InputError("another analysis is being saved here", file=folder, remedy=remedy) from None
        held.callback((folder / RUNNING).unlink, missing_ok=True)
        yield


def _system_lock(path: Path, held: ExitStack, wait: bool = True) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # another user made it, and reading is enough to lock it
        descriptor = os.open(path, os.O_RDONLY)
    held.callback(os.close, descriptor)
    share_with_group(path)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True
