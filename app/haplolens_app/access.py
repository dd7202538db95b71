"""Who may see the dashboard, and which files it may touch. It shows patients' genomes."""

from __future__ import annotations

import ipaddress
import re
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from haplolens.io.writing import explained
from haplolens.model import limits
from haplolens.model.errors import InputError

REFUSAL = (
    "haplolens serves only the machine that it runs on, under the name localhost or 127.0.0.1. "
    "From elsewhere, use an SSH tunnel, or start `panel serve` with --basic-auth or --oauth-provider."
)
UPLOAD_FOLDER = "haplolens-uploads"
_PROXY_HEADERS = {"forwarded", "x-forwarded-for", "x-real-ip"}
_LONGEST_NAME = 120


def admits(request: Any, authenticated: bool) -> bool:
    """Whether to serve a request: it is from this machine and for it, or Panel makes its sender log in.

    A proxy on this machine speaks for someone else, so a forwarded request is not local. Nor is one that calls the
    server by another name: any web page can have its own name resolve to 127.0.0.1. Ports are free, for SSH tunnels.
    """
    if authenticated:
        return True
    if request is None or not _is_loopback(request.remote_ip or ""):
        return False
    headers = {name.lower(): value for name, value in request.headers.items()}
    addresses = [f"//{request.host}", *([headers["origin"]] if "origin" in headers else [])]
    return all(map(_names_this_machine, addresses)) and not _PROXY_HEADERS & set(headers)


def _is_loopback(text: str) -> bool:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _names_this_machine(address: str) -> bool:
    try:
        name = urlsplit(address).hostname or ""
    except ValueError:
        return False
    return name.removesuffix(".") == "localhost" or _is_loopback(name)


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


class Uploads:
    """Receives files piece by piece, into a new folder of the data folder. A file's name chooses nothing else."""

    def __init__(self, root: Path) -> None:
        self._root, self._name = root, secrets.token_hex(4)

    def receive(self, name: str, size: int, offset: int, piece: bytes) -> Path | None:
        """Store a piece of a file of `size` bytes. Returns the file once it is whole."""
        plain = re.sub(r"[^\w.+-]", "_", re.split(r"[/\\]", name)[-1], flags=re.ASCII)[-_LONGEST_NAME:].lstrip(".-")
        path = confined(self._root, Path(UPLOAD_FOLDER, self._name, plain or "upload"))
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
