"""How well profiles explain each cell, and the doublets, which only a mixture of two explains."""

from typing import NamedTuple

import numba
import numpy as np

DOUBLET_SHARES = (0.42, 0.5, 0.58)  # of the cells, not of their DNA
DOUBLET_GAIN = 8.0  # log-likelihood
DOUBLET_PART = 0.1  # and this much of the cost that remains, or any two like clones would explain a real cell better
DOUBLET_FIT = 0.4  # the gain must be this much of what a true doublet would show
MOSAIC_COST = 5.0  # log-likelihood per switch between two clones along one genome


class Cells(NamedTuple):
    """(cell, bin) measurements, weighted for comparison with profiles."""

    ratio: np.ndarray
    relative: np.ndarray  # (cell,) variance of depth
    counting: np.ndarray
    signed: np.ndarray  # tempered for overdispersion
    information: np.ndarray


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp", "afn", "reassoc"})
def _misfit(
    cells: Cells, cell: int, ratio: np.ndarray, signed: np.ndarray, total: np.ndarray, lead: np.ndarray,
    weight: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """(bin,) cost of some measurements, with a cell's noise, under `total` copies and B's `lead` over A."""
    seen = expected = 0.0
    for t in range(len(total)):
        if not np.isnan(ratio[t]) and weight[t] > 0:
            seen, expected = seen + weight[t] * ratio[t], expected + weight[t] * total[t]
    for t in range(len(total)):
        out[t] = 0.0
        if not np.isnan(ratio[t]) and weight[t] > 0:
            level = total[t] * seen / expected
            middle = 0.5 * (level + ratio[t])
            square = (ratio[t] - level) ** 2 / (
                (cells.relative[cell] * middle + cells.counting[cell, t]) * middle + 1e-3
            )
            information = cells.information[cell, t]
            square += (signed[t] - information * lead[t] / max(total[t], 0.1)) ** 2 / (information + 1e-6)
            out[t] = 4 * np.log1p(square / 7) * min(weight[t] * len(weight), 1.0)  # a sliver of a bin says little


@numba.njit(cache=True, nogil=True)
def misfits(cells: Cells, rows: np.ndarray, total: np.ndarray, lead: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(row, profile) negative log-likelihood of some cells under (profile, bin) profiles, whatever their ploidy."""
    out, costs = np.empty((len(rows), len(total))), np.empty(len(weight))
    for i, cell in enumerate(rows):
        for j in range(len(total)):
            _misfit(cells, cell, cells.ratio[cell], cells.signed[cell], total[j], lead[j], weight, costs)
            out[i, j] = costs.sum()
    return out


@numba.njit(cache=True, nogil=True)
def _mosaic(first: np.ndarray, second: np.ndarray) -> float:
    """The least cost of a genome that follows one profile in some stretches and the other in the rest."""
    one = other = 0.0
    for t in range(len(first)):
        one, other = min(one, other + MOSAIC_COST) + first[t], min(other, one + MOSAIC_COST) + second[t]
    return min(one, other)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def doublets(
    cells: Cells, rows: np.ndarray, cost: np.ndarray, total: np.ndarray, lead: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """(row,) mask of the cells that lie between two profiles where those differ. `cost` is from `misfits`.

    A cell with an event of its own, or a clone's ancestor, is like one profile here and the other there. So the
    mixture has to beat the best such mosaic, not merely each profile.
    """
    found = np.zeros(len(rows), np.bool_)
    first, second = np.empty(len(weight)), np.empty(len(weight))
    for row, cell in enumerate(rows):
        ratio, signed = cells.ratio[cell], cells.signed[cell]
        best, i, j, share = cost[row].min() - DOUBLET_GAIN, -1, -1, 0.5
        ranked = np.argsort(cost[row])
        for rank, one in enumerate(ranked[:2]):
            for other in ranked[rank + 1 :]:
                _misfit(cells, cell, ratio, signed, total[one] + total[other], lead[one] + lead[other], weight, first)
                if first.sum() < best:
                    best, i, j = first.sum(), one, other
        if i < 0:
            continue
        for trial in DOUBLET_SHARES:
            mixed = trial * total[i] + (1 - trial) * total[j], trial * lead[i] + (1 - trial) * lead[j]
            _misfit(cells, cell, ratio, signed, mixed[0], mixed[1], weight, first)
            if first.sum() < best:
                best, share = first.sum(), trial
        _misfit(cells, cell, ratio, signed, total[i], lead[i], weight, first)
        _misfit(cells, cell, ratio, signed, total[j], lead[j], weight, second)
        gain = min(_mosaic(first, second), cost[row].min()) - best
        ideal = share * total[i] + (1 - share) * total[j]
        ideal_signed = cells.information[cell] * (share * lead[i] + (1 - share) * lead[j]) / np.maximum(ideal, 0.1)
        ideal_ratio, ideal_signed = (ideal / (ideal * weight).sum()).astype(np.float32), ideal_signed.astype(np.float32)
        _misfit(cells, cell, ideal_ratio, ideal_signed, total[i], lead[i], weight, first)
        _misfit(cells, cell, ideal_ratio, ideal_signed, total[j], lead[j], weight, second)
        found[row] = gain > max(DOUBLET_GAIN, DOUBLET_PART * best, DOUBLET_FIT * _mosaic(first, second))
    return found
