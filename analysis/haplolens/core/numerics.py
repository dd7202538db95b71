"""Small operations on arrays that every subject needs."""

import zlib

import numpy as np

ROWS_AT_ONCE = 256  # cells per task: large enough to hide the overhead, small enough to keep temporaries small
SAMPLED_CELLS = 1000  # a median over this many cells is as good as one over all
MEDIAN_EFFICIENCY = 1.57  # the variance of a median over that of a mean
EM_STEPS = 10  # enough to fit a mixture's few shares
MAD_TO_VARIANCE = 1.4826**2
_LONG_ROW = 1500  # from here on, selecting in each row beats sorting them all


def chunks(count: int, size: int = ROWS_AT_ONCE) -> list[slice]:
    return [slice(low, min(low + size, count)) for low in range(0, count, size)]


def run_starts(labels: np.ndarray) -> np.ndarray:
    """Where each run of equal labels begins."""
    return np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])


def weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weighted_quantile(values, weights, 0.5)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, quantile: float) -> np.ndarray:
    """Along the last axis, passing over NaN; NaN if nothing has weight."""
    order = np.argsort(np.where(np.isnan(values), np.inf, values), axis=-1)  # NaN would slow the sort tenfold
    values = np.take_along_axis(values, order, -1)
    weights = np.take_along_axis(np.broadcast_to(weights, values.shape), order, -1)
    mass = np.cumsum(np.where(np.isnan(values), 0, weights), axis=-1)
    middle = np.take_along_axis(values, (mass >= mass[..., -1:] * quantile).argmax(axis=-1)[..., None], -1)[..., 0]
    return np.where(mass[..., -1] > 0, middle, np.nan)


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The median, passing over NaN without a warning, and many times faster than numpy's."""
    if values.ndim == 2 and axis in (-1, 1) and values.shape[1] >= _LONG_ROW:
        return _median_of_long_rows(values)
    ordered = np.sort(values, axis=axis)
    count = np.isfinite(ordered).sum(axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, np.maximum(at, 0), axis) for at in ((count - 1) // 2, count // 2))
    return np.squeeze((low + high) / 2, axis)


def _median_of_long_rows(values: np.ndarray) -> np.ndarray:
    rows = np.array(values, order="C")
    out = np.full(len(values), np.nan, np.result_type(values, np.float32))
    for index, (row, count) in enumerate(zip(rows, np.isfinite(rows).sum(axis=1).tolist(), strict=True)):
        if count:
            row.partition(count // 2)
            out[index] = row[count // 2] if count % 2 else (row[: count // 2].max() + row[count // 2]) / 2
    return out


def spaced(indices: np.ndarray, most: int = SAMPLED_CELLS) -> np.ndarray:
    """At most so many of some indices, evenly spaced."""
    return indices if len(indices) <= most else indices[np.linspace(0, len(indices) - 1, most).astype(int)]


def by_content(key: np.ndarray, matrix: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """The indices `rows`, or all, by falling `key`, and where that ties by a checksum of their rows of a matrix.

    Cells are sampled and visited in such an order, so that no result depends on their names or their order in a file.
    """
    rows = np.arange(len(key)) if rows is None else rows
    _, place, repeats = np.unique(key[rows], return_inverse=True, return_counts=True)
    checksums = np.zeros(len(rows), np.int64)
    for tied in np.flatnonzero(repeats[place] > 1):
        checksums[tied] = zlib.crc32(matrix[rows[tied]].tobytes())
    return rows[np.lexsort((checksums, -place))]
