"""Datashader, for matrices with more cells than pixels and for scatters too dense to draw point by point.

It takes seconds to import and to compile its kernels, so a server does that in the background. Until they
are ready, a pixel shows the value at its centre and every point is drawn: no gesture waits.
"""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from haplolens_app.charts.spec import Matrix, Points, columns_of

DENSE_POINTS = 8_000
# A pixel is decided by at most this many rows and columns, evenly spread. Odd, so that one is at the centre.
VOTES = 3
NO_VALUE = 255
_DOT = 3  # pixels across a shaded point

_ready = threading.Event()
# Datashader's kernels are parallel, and numba's fallback thread pool aborts if two threads enter it.
_one_at_a_time = threading.Lock()


def compile_kernels() -> None:
    """Make shading available. This takes a few seconds."""
    with _one_at_a_time:
        if not _ready.is_set():
            from datashader import resampling

            for reduction in ("mode", "mean"):
                # While numba compiles, no other kernel can even be loaded, so this must not recur at every start.
                with suppress(AttributeError, RuntimeError):
                    getattr(resampling, f"_downsample_2d_{reduction}").enable_caching()
                for shape in ((2, 2), (2, 6), (6, 2)):
                    _raster(np.zeros((6, 6), np.float32), shape, reduction)
            _topmost(np.zeros(2), np.zeros(2), (0.0, 1.0), (0.0, 1.0), (2, 2))
            _ready.set()


def _raster(values: np.ndarray, shape: tuple[int, int], reduction: str) -> np.ndarray:
    import datashader
    import xarray

    coordinates = {axis: np.arange(length) + 0.5 for axis, length in zip("yx", values.shape, strict=True)}
    source = xarray.DataArray(values, coordinates, ("y", "x"))
    return datashader.Canvas(shape[1], shape[0]).raster(source, agg=reduction, interpolate="nearest").to_numpy()


def _topmost(
    x: np.ndarray, y: np.ndarray, x_range: tuple[float, float], y_range: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    import datashader

    table = pd.DataFrame({"x": x, "y": y, "index": np.arange(len(x), dtype=float)})
    return datashader.Canvas(shape[1], shape[0], x_range, y_range).points(table, "x", "y", datashader.max("index")).data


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
    with _one_at_a_time:
        shaded = _raster(values, exact.shape, "mean" if continuous else "mode")
    return np.nan_to_num(np.rint(shaded), nan=NO_VALUE).astype(np.uint8), exact


def is_dense(mark: object) -> bool:
    return isinstance(mark, Points) and np.size(mark.x) > DENSE_POINTS and _ready.is_set()


def shade_points(points: Points, x: tuple[float, float], y: tuple[float, float], size: tuple[int, int]) -> Matrix:
    """The points in a window of `size` pixels as an image, later points lying over earlier ones."""
    columns = columns_of(points)
    codes, palette = pd.factorize(columns["colour"])
    x, y = (float(min(x)), float(max(x))), (float(min(y)), float(max(y)))
    with _one_at_a_time:
        top = _topmost(columns["x"].copy(), columns["y"].copy(), x, y, (size[1] // _DOT + 2, size[0] // _DOT + 2))
    image = np.r_[np.minimum(codes + 1, NO_VALUE), 0][np.nan_to_num(top, nan=-1).astype(int)]
    return Matrix(image.astype(np.uint8), [None, *palette[:NO_VALUE]], x, y)
