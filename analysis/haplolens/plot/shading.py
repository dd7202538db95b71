"""Datashader, for matrices with more cells than pixels. Before `prepare`, a pixel shows the value at its centre."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from haplolens.plot.colours import NO_VALUE

# A pixel is decided by at most this many rows and columns, evenly spread. Odd, so that one is at the centre.
VOTES = 3

_ready = threading.Event()
wanted = threading.Event()  # a matrix has had more values than pixels
# Datashader's kernels are parallel, and numba's fallback thread pool aborts if two threads enter it.
one_at_a_time = threading.Lock()


def prepare() -> None:
    """Make shading available. This takes a few seconds."""
    with one_at_a_time:
        if not _ready.is_set():
            from datashader import resampling

            for reduction in ("mode", "mean"):
                # While numba compiles, no other kernel can even be loaded, so this must not recur at every start.
                with suppress(AttributeError, RuntimeError):
                    getattr(resampling, f"_downsample_2d_{reduction}").enable_caching()
                for shape in ((2, 2), (2, 6), (6, 2)):
                    _raster(np.zeros((6, 6), np.float32), shape, reduction)
            _ready.set()


def _raster(values: np.ndarray, shape: tuple[int, int], reduction: str) -> np.ndarray:
    import datashader
    import xarray

    coordinates = {axis: np.arange(length) + 0.5 for axis, length in zip("yx", values.shape, strict=True)}
    source = xarray.DataArray(values, coordinates, ("y", "x"))
    return datashader.Canvas(shape[1], shape[0]).raster(source, agg=reduction, interpolate="nearest").to_numpy()


def votes(low: float, high: float, pixels: int, several: bool) -> np.ndarray:
    """(pixel, vote) places along an axis."""
    count = VOTES if several else 1
    return (low + (np.arange(pixels * count) + 0.5) * (high - low) / (pixels * count)).reshape(pixels, count)


def shade_matrix(
    codes_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rows: np.ndarray,
    columns: np.ndarray,
    continuous: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's code, and the code at its centre. `rows` and `columns` are (pixel, vote) indices.

    States take the most frequent one and are never averaged. Only `continuous` codes take their mean.
    """
    centre = rows.shape[1] // 2, columns.shape[1] // 2
    if centre != (0, 0):
        wanted.set()
    if centre == (0, 0) or not _ready.is_set():
        exact = codes_at(rows[:, centre[0]], columns[:, centre[1]])
        return exact, exact
    codes = codes_at(rows.ravel(), columns.ravel())
    exact = np.ascontiguousarray(codes[centre[0] :: rows.shape[1], centre[1] :: columns.shape[1]])
    if min(exact.shape) < 2:
        return exact, exact
    values = codes.astype(np.float32, order="C")
    if continuous:
        values[codes == NO_VALUE] = np.nan
    with one_at_a_time:
        shaded = _raster(values, exact.shape, "mean" if continuous else "mode")
    return np.nan_to_num(np.rint(shaded), nan=NO_VALUE).astype(np.uint8), exact
