"""Finished tasks of a count, kept on disk so that a killed count resumes and memory does not grow with the reads."""

import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np

from haplolens.io.writing import explained
from haplolens.model.reads import Tally


def save_tally(path: Path, tally: Tally) -> None:
    """Not flushed to disk: the archive's checksums expose a file that a power cut left unfinished."""
    with explained(path), path.open("wb") as file:
        np.savez(file, **{field.name: getattr(tally, field.name) for field in fields(tally)})


def load_tally(path: Path) -> Tally | None:
    """None if the task was never finished."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return Tally(**{field.name: arrays[field.name] for field in fields(Tally)})
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
