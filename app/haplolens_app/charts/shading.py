"""Datashader, for scatters too dense to draw point by point.

It takes seconds to import and to compile its kernels, so a server does that in the background. Until they are ready,
every point is drawn: no gesture waits.
"""

import threading
import time
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from haplolens.plot.colours import NO_VALUE
from haplolens.plot.shading import one_at_a_time, prepare, wanted
from haplolens_app.charts.spec import Matrix, Points, columns_of

DENSE_POINTS = 8_000
_DOT = 3  # pixels across a shaded point

# Compiling holds the interpreter, so it waits until the page has been sent.
_COMPILE_AFTER_SECONDS = 1.5

_ready, _wanted = threading.Event(), threading.Event()


def prepare_points() -> None:
    with one_at_a_time:
        _topmost(np.zeros(2), np.zeros(2), (0.0, 1.0), (0.0, 1.0), (2, 2))
    _ready.set()


@cache
def compile_when_wanted() -> None:
    """In the background, once a picture has needed it. A small run never does."""

    def wait(need: threading.Event, compile_kernels: Callable[[], None]) -> None:
        need.wait()
        time.sleep(_COMPILE_AFTER_SECONDS)
        compile_kernels()

    for pair in ((wanted, prepare), (_wanted, prepare_points)):
        threading.Thread(target=wait, args=pair, daemon=True).start()


def _topmost(
    x: np.ndarray, y: np.ndarray, x_range: tuple[float, float], y_range: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    import datashader

    table = pd.DataFrame({"x": x, "y": y, "index": np.arange(len(x), dtype=float)})
    return datashader.Canvas(shape[1], shape[0], x_range, y_range).points(table, "x", "y", datashader.max("index")).data


def is_dense(mark: object) -> bool:
    """Whether it should be shaded, and can be by now."""
    if dense := isinstance(mark, Points) and np.size(mark.x) > DENSE_POINTS:
        _wanted.set()
    return dense and _ready.is_set()


def shade_points(points: Points, x: tuple[float, float], y: tuple[float, float], size: tuple[int, int]) -> Matrix:
    """The points in a window of `size` pixels as an image, later points lying over earlier ones."""
    columns = columns_of(points)
    codes, palette = pd.factorize(columns["colour"])
    x, y = (float(min(x)), float(max(x))), (float(min(y)), float(max(y)))
    with one_at_a_time:
        top = _topmost(columns["x"].copy(), columns["y"].copy(), x, y, (size[1] // _DOT + 2, size[0] // _DOT + 2))
    image = np.r_[np.minimum(codes + 1, NO_VALUE), 0][np.nan_to_num(top, nan=-1).astype(int)]
    return Matrix(image.astype(np.uint8), [None, *palette[:NO_VALUE]], x, y)
