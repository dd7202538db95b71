"""Inflating BGZF blocks without the interpreter.

Called from Python once per 64 kB block, libdeflate leaves two threads only 1.5 times faster than one, as they queue for
the interpreter's lock. So a compiled loop calls the C function inside the `deflate` package, for many blocks at a time.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import deflate
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from haplolens.core.compiling import helper, kernel
from haplolens.reads.formats.bgzf import END_MARKER, HEADER_BYTES, MAX_BLOCK_BYTES

# Compressed bytes per read. Inflated, they still fit the processor's second-level cache when the kernel scans them.
_CHUNK_BYTES, _INFLATED_BYTES = 1 << 18, 1 << 21
_SHORTEST_BLOCK = len(END_MARKER)
_MARK = np.frombuffer(END_MARKER, np.uint8)


@ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_size_t] * 6)
def _through_python(_: int, source: int, source_bytes: int, target: int, target_bytes: int, __: int) -> int:
    """Stands in for `libdeflate_gzip_decompress` where the package does not export it."""
    try:
        data = deflate.gzip_decompress(ctypes.string_at(source, source_bytes), target_bytes)
    except (deflate.DeflateError, ValueError):
        return 1
    ctypes.memmove(target, bytes(data), min(len(data), target_bytes))
    return len(data) != target_bytes


def _find_library() -> Any:
    try:
        library = ctypes.CDLL(deflate._deflate.__file__)
        library.libdeflate_alloc_decompressor.restype = ctypes.c_void_p
        library.libdeflate_free_decompressor.argtypes = [ctypes.c_void_p]
        library.libdeflate_free_decompressor.restype = None
        return library if hasattr(library, "libdeflate_gzip_decompress") else None
    except (AttributeError, OSError):
        return None


_library = _find_library()


@contextmanager
def _decompressor() -> Iterator[tuple[int, int]]:
    """The address of the function, and of its state, which one thread may use at a time."""
    state = _library.libdeflate_alloc_decompressor() if _library else None
    function = _library.libdeflate_gzip_decompress if state else _through_python
    try:
        yield ctypes.cast(function, ctypes.c_void_p).value or 0, state or 0
    finally:
        if state:
            _library.libdeflate_free_decompressor(state)


@intrinsic
def _call(context: Any, function: Any, arguments: Any) -> Any:
    """Call the C function at an address with six pointers or sizes. An address as a plain integer can be cached."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [values[0].type] * 6)
        words = [builder.extract_value(values[1], at) for at in range(6)]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return types.int32(types.intp, types.UniTuple(types.intp, 6)), generate


@helper(inline="always")
def _little_endian(raw: np.ndarray, at: int, count: int) -> Any:
    value = np.int64(0)
    for place in range(count):
        value += np.int64(raw[at + place]) << 8 * place
    return value


@kernel
def _inflate(raw: np.ndarray, out: np.ndarray, filled: int, function: int, state: int) -> tuple[bool, int, int]:
    """Inflate whole blocks while they fit. Returns whether all were sound, the bytes used and the bytes filled."""
    at = 0
    while at + HEADER_BYTES <= len(raw):
        end = at + _little_endian(raw, at + 16, 2) + 1
        if raw[at] != _MARK[0] or raw[at + 12] != _MARK[12] or raw[at + 13] != _MARK[13] or end < at + _SHORTEST_BLOCK:
            return False, at, filled
        if end > len(raw):
            break
        size = _little_endian(raw, end - 4, 4)
        if size > MAX_BLOCK_BYTES:
            return False, at, filled
        if filled + size > len(out):
            break
        source = np.intp(raw.ctypes.data) + at
        target = np.intp(out.ctypes.data) + filled
        if _call(function, (state, source, end - at, target, size, np.intp(0))):  # checks the CRC and the size too
            return False, at, filled
        at, filled = end, filled + size
    return True, at, filled


class Inflater:
    """Reads a BGZF file onwards from a virtual offset, into one buffer that each read reuses."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._out = stream, np.empty(_INFLATED_BYTES, np.uint8)
        self.seek(0)

    def seek(self, virtual_offset: int) -> None:
        self._place, self._skip = virtual_offset >> 16, virtual_offset & 0xFFFF
        self._wanted = MAX_BLOCK_BYTES  # little at first: a region may end within its first block

    def read(self, leftover: np.ndarray) -> np.ndarray | None:
        """`kept` followed by the next blocks, or None at the end of the file. Raises ValueError at a damaged block."""
        self._stream.seek(self._place)
        if not (raw := self._stream.read(self._wanted)):
            return None
        if 2 * len(leftover) > len(self._out):
            self._out = np.empty(4 * len(leftover), np.uint8)
        self._out[: len(leftover)] = leftover
        with _decompressor() as decompressor:
            sound, used, filled = _inflate(np.frombuffer(raw, np.uint8), self._out, len(leftover), *decompressor)
        if not sound or not used:
            raise ValueError(f"there is no valid compressed block at byte {self._place + used:,}")
        data = self._out[self._skip : filled]
        self._place = self._place + used
        self._skip = 0
        self._wanted = _CHUNK_BYTES
        return data
