"""Finished tasks of a count, kept on disk so that a killed count resumes and memory does not grow with the reads.

A file is a checksum, each array's size, and the arrays. It is private scratch, and `.npz` cost a tenth of the count.
"""

from pathlib import Path

import deflate
import numpy as np

from haplolens.core.files.writing import explained
from haplolens.reads.model import Tally

# Type and shape of each field; the widest types come first, which keeps every array aligned.
FIELDS: dict[str, tuple[str, tuple[int, ...]]] = {
    "text_ends": ("<i8", (-1,)),
    "fates": ("<i8", (-1,)),
    "records": ("<i8", (-1, 2)),
    "depth": ("<i4", (-1, 3)),
    "votes": ("<i4", (-1, 4)),
    "probes": ("<i4", (-1, 4)),
    "text": ("u1", (-1,)),
}
_WORD = 8


def save_tally(path: Path, tally: Tally) -> None:
    """Not flushed to disk: the checksum exposes a file that a kill or a power cut left unfinished."""
    arrays = [np.ascontiguousarray(getattr(tally, name), kind) for name, (kind, _) in FIELDS.items()]
    body = b"".join([np.array([array.size for array in arrays], "<i8").tobytes(), *(a.tobytes() for a in arrays)])
    with explained(path), path.open("wb") as file:
        file.writelines([deflate.crc32(body).to_bytes(_WORD, "little"), body])


def load_tally(path: Path) -> Tally | None:
    """None if the task was never finished."""
    try:
        data = np.fromfile(path, np.uint8)
    except OSError:
        return None
    at = _WORD * (1 + len(FIELDS))
    if len(data) < at or int.from_bytes(data[:_WORD].tobytes(), "little") != deflate.crc32(data[_WORD:].data):
        return None
    arrays = {}
    for (name, (kind, shape)), size in zip(FIELDS.items(), data[_WORD:at].view("<i8").tolist(), strict=True):
        arrays[name] = np.frombuffer(data.data, kind, size, at).reshape(shape)
        at += arrays[name].nbytes
    return Tally(**arrays)
