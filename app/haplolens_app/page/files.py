"""Which files the page may touch: those in its data folder, and no others."""

import re
import secrets
from contextlib import suppress
from itertools import count
from pathlib import Path

from haplolens.core import limits
from haplolens.core.errors import InputError
from haplolens.core.files.writing import explained
from haplolens.core.runs.folder import RunFolder, is_run

UPLOAD_FOLDER = "haplolens-uploads"
_LONGEST_NAME = 120  # bytes
SEARCHED_LEVELS, SEARCHED_FOLDERS = 3, 2_000


def confined(folder: Path, name: str | Path) -> Path:
    """`name` within `folder`, with links and `..` resolved; refused if that leads out of it."""
    try:
        path = (folder / name).resolve()
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{str(name)!r} is not a usable path", remedy="Choose another.") from None
    if not path.is_relative_to(folder.resolve()):
        remedy = "Start the dashboard with --data-folder set to a folder that holds it."
        raise InputError(f"{name} is outside the data folder", remedy=remedy)
    return path


def entries(root: Path, folder: Path) -> list[Path]:
    """What the picker offers in a folder: folders first, and nothing hidden or leading out of `root`."""
    try:
        found = [path for path in confined(root, folder).iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"cannot be listed ({error.strerror})", file=folder, remedy="Choose another.") from None
    offered = []
    for path in found:
        try:
            target = confined(root, path)
            if target.is_file() or target.is_dir():
                offered.append(path)
        except (InputError, OSError):
            continue
    return sorted(offered, key=lambda path: (not path.is_dir(), path.name.lower()))


def runs_in(root: Path, kind: str) -> list[Path]:
    """The runs of a kind in the data folder, and a few levels below it."""
    found, pending = [], [(root, 0)]
    for folder, level in pending:
        with suppress(InputError, OSError):
            if is_run(folder):
                if RunFolder.open(folder).kind == kind:
                    found.append(folder)
            elif level < SEARCHED_LEVELS and len(pending) < SEARCHED_FOLDERS:
                pending += [(path, level + 1) for path in entries(root, folder) if path.is_dir()]
    return found


def free_name(data_folder: Path) -> str:
    return next(name for number in count(1) if not (data_folder / (name := f"run-{number}")).exists())


def destination(data_folder: Path, name: str) -> Path:
    """Where a run of this name goes."""
    output = confined(data_folder, name.strip())
    if output == data_folder:
        raise InputError("The run has no name", remedy=f"Type one under “Save as”, such as {free_name(data_folder)}.")
    parts = output.relative_to(data_folder).parts
    for folder in (data_folder.joinpath(*parts[:depth]) for depth in range(1, len(parts))):
        if is_run(folder):
            raise InputError(f"A run cannot be saved inside the run {folder.name}", remedy="Choose another name.")
    if any(part.startswith(".") for part in parts):
        raise InputError("A name that begins with a dot would hide the run", remedy="Choose another name.")
    return output


class Uploads:
    """Receives files piece by piece, into a new folder of the data folder. A file's name chooses nothing else."""

    def __init__(self, root: Path) -> None:
        self._root, self._name = root, secrets.token_hex(4)

    def receive(self, name: str, size: int, offset: int, piece: bytes) -> Path | None:
        """Store a piece of a file of `size` bytes. Returns the file once it is whole."""
        plain = re.sub(r"[^\w.+-]", "_", re.split(r"[/\\]", name)[-1]).encode()[-_LONGEST_NAME:]
        plain_name = plain.decode(errors="ignore").lstrip(".-") or "upload"
        # A second file of one name keeps that name, which may be a cell's or a sample's, in a folder of its own.
        folders = (self._name + (f"-{number}" if number > 1 else "") for number in count(1))
        places = (confined(self._root, Path(UPLOAD_FOLDER, folder, plain_name)) for folder in folders)
        path = next(place for place in places if not place.exists())
        partial = path.with_name(f".{path.name}.part")
        if max(size, offset + len(piece)) > limits.MAX_UPLOAD_BYTES:
            partial.unlink(missing_ok=True)
            problem = f"{path.name} is larger than an upload may be ({limits.MAX_UPLOAD_BYTES / 2**30:g} GB)"
            raise InputError(problem, remedy="Put it in the data folder and pick it there.")
        with explained(path):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with partial.open("ab" if offset else "wb") as file:
                if file.tell() != offset:
                    raise InputError(f"A part of {path.name} was lost on the way", remedy="Drop it again.")
                file.write(piece)
            return partial.replace(path) if offset + len(piece) >= size else None
