"""Cells that no single resting genome explains: replicating cells, doublets and noisy cells."""

from typing import NamedTuple

import numba
import numpy as np

from haplolens.core.numerics import MAD_TO_VARIANCE, median, spaced

ROUGH_FROM = 1.35  # times the usual cell's roughness
SHORT_RANGE = 0.25  # share of a replicating cell's variance, at least, that lies between neighbouring bins
LEAST_REPLICATION = 0.04  # relative spread of depth that replication must account for
TIMING_CORRELATION = 0.3
DOUBLET_SHARES = (0.42, 0.5, 0.58)  # of the cells, not of their DNA
DOUBLET_GAIN = 8.0  # log-likelihood
DOUBLET_PART = 0.1  # and this much of the cost that remains, or any two like clones would explain a real cell better
DOUBLET_FIT = 0.4  # the gain must be this much of what a true doublet would show
MOSAIC_COST = 5.0  # log-likelihood per switch between two clones along one genome


def replicating(residual: np.ndarray, counting: np.ndarray, called: np.ndarray, chromosome: np.ndarray) -> np.ndarray:
    """(cell,) mask of the cells in S phase, from their depth's (cell, bin) relative departure from their group's.

    Early-replicating DNA is ahead in all such cells alike, so they are rough in one shared pattern, which is learnt
    here from the rough cells themselves. Steps between neighbouring bins are used, as copy number rarely touches them.
    """
    logs = np.log(np.maximum(1 + residual, 0.1))
    steps = np.diff(logs, axis=1)[:, np.diff(chromosome) == 0]
    found = np.zeros(len(steps), bool)
    if steps.shape[1] < 20:
        return found
    variance = np.nan_to_num(MAD_TO_VARIANCE * median(steps**2))
    shot = np.nan_to_num(2 * median(counting))
    usual = np.quantile(np.maximum(variance - shot, 0)[called], 0.4)
    # A cell of another genome departs from the group too, but in long stretches.
    short = variance > SHORT_RANGE * 2 * MAD_TO_VARIANCE * median(logs**2)
    rough = np.flatnonzero(called & short & (variance > ROUGH_FROM**2 * (usual + shot)))
    if len(rough) < 2:
        return found
    limit = 2.5 * np.sqrt(variance[rough])[:, None]
    shapes = np.nan_to_num(np.clip(steps[rough], -limit, limit))
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    weight = np.zeros(len(rough))
    weight[spaced(np.arange(len(rough)))] = 1
    for _ in range(4):
        others = weight @ shapes - weight[:, None] * shapes  # a cell may not vouch for itself
        correlation = (shapes * others).sum(axis=1) / np.maximum(np.linalg.norm(others, axis=1), 1e-9)
        weight = np.maximum(correlation, 0) ** 2
    size = correlation * np.sqrt(variance[rough] / 2)
    found[rough] = (correlation > max(TIMING_CORRELATION, 4.5 / np.sqrt(steps.shape[1]))) & (size > LEAST_REPLICATION)
    return found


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
