"""Allele counts by chromosome, as a sweep takes them. They are stored by cell, and may not fit in memory."""

import weakref
from itertools import pairwise
from tempfile import SpooledTemporaryFile, gettempdir
from threading import Lock
from typing import NamedTuple

import numpy as np

from haplolens.core.counts import Alleles
from haplolens.core.errors import InputError
from haplolens.core.numerics import chunks

IN_MEMORY = 2**29  # bytes; more go to a temporary file that has no name


class Entries(NamedTuple):
    """The allele counts of one chromosome. Its blocks and bins are numbered from its start."""

    starts: np.ndarray  # (cell + 1,) of each one's entries
    block: np.ndarray
    a: np.ndarray
    b: np.ndarray
    bin: np.ndarray  # (block,) the number of bins, for a block that is not to be used
    continuity: np.ndarray  # (block,)

    @classmethod
    def none(cls, cells: int) -> "Entries":
        places, reads = np.zeros(0, np.int32), np.zeros(0, np.uint16)
        return cls(
            starts=np.zeros(cells + 1, np.int64), block=places, a=reads, b=reads, bin=places, continuity=np.zeros(0)
        )


class ByChromosome:
    """A copy, made in one pass, in the narrowest types that hold the numbers."""

    def __init__(self, alleles: Alleles) -> None:
        edges = alleles.blocks.edges.astype(np.int32)
        cells = len(alleles.offsets) - 1
        self._file, self._lock = SpooledTemporaryFile(IN_MEMORY), Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._sizes = np.zeros((len(edges) - 1, cells), np.int64)
        self._places: list[list[tuple[int, np.dtype, int]]] = [[] for _ in self._sizes]
        for rows in chunks(cells):
            with alleles.reading(rows) as (offsets, block, a, b):
                bounds = np.array([low + np.searchsorted(block[low:high], edges) for low, high in pairwise(offsets)])
                self._sizes[:, rows] = np.diff(bounds).T
                for index, places in enumerate(self._places):
                    spans = [slice(*pair) for pair in bounds[:, index : index + 2].tolist()]
                    for column, first in ((block, edges[index]), (a, 0), (b, 0)):
                        places.append(self._write(np.concatenate([column[each] for each in spans]) - first))

    def _write(self, values: np.ndarray) -> tuple[int, np.dtype, int]:
        narrow = values.astype(np.min_scalar_type(values.max(initial=0)))
        at = self._file.tell()
        try:
            self._file.write(narrow.data)
        except OSError as error:
            problem = f"a working copy of the allele counts cannot be written here ({error.strerror})"
            raise InputError(problem, file=gettempdir(), remedy="Set TMPDIR to a folder with more space.") from None
        return at, narrow.dtype, len(narrow)

    def read(self, chromosome: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The first four fields of `Entries`."""
        starts = np.r_[0, np.cumsum(self._sizes[chromosome])]
        block, a, b = columns = [np.empty(starts[-1], kind) for kind in (np.int32, np.uint16, np.uint16)]
        for index, column in enumerate(columns):
            filled = 0
            for at, kind, count in self._places[chromosome][index :: len(columns)]:
                with self._lock:
                    self._file.seek(at)
                    stored = self._file.read(count * kind.itemsize)
                column[filled : filled + count] = np.frombuffer(stored, kind)
                filled += count
        return starts, block, a, b
