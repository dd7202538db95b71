"""Large stored arrays are mapped from their file, and take memory only where they have been read."""

import mmap
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from haplolens.core.numerics import ROWS_AT_ONCE, chunks

_READ_AROUND = 2**21  # bytes beside a page that the system may map with it


class _Mapping(mmap.mmap):
    """One of ours, which nothing writes to."""


def mapped(file: BinaryIO, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    """An array that outlives the file's closing, and its removal."""
    start = offset - offset % mmap.ALLOCATIONGRANULARITY
    count = int(np.prod(shape))
    # Copy-on-write, as every kernel would be compiled a second time for read-only arrays.
    memory = _Mapping(file.fileno(), offset - start + count * dtype.itemsize, access=mmap.ACCESS_COPY, offset=start)
    return np.ndarray(shape, dtype, memory, offset - start)


def release(*arrays: np.ndarray) -> None:
    """Give back the memory behind mapped arrays or slices of them. They are read again if they are needed."""
    for array in arrays:
        whole = array
        while isinstance(whole.base, np.ndarray):
            whole = whole.base
        if isinstance(memory := whole.base, _Mapping) and array.size and hasattr(memory, "madvise"):
            start = array.ctypes.data - whole.ctypes.data + len(memory) - whole.nbytes
            low = max(start - start % _READ_AROUND - _READ_AROUND, 0)
            memory.madvise(mmap.MADV_DONTNEED, low, start - low + len(array) * array.strides[0] + _READ_AROUND)


def streamed(*matrices: np.ndarray, size: int = ROWS_AT_ONCE) -> Iterator[slice]:
    """`chunks` of the rows of some matrices, each released once it has been used."""
    for rows in chunks(len(matrices[0]), size):
        yield rows
        release(*(matrix[rows] for matrix in matrices))
