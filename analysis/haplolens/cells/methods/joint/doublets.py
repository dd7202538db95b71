"""Doublets: cells whose reads only the sum of two profiles explains.

The cost of a cell under a profile is its negative log-likelihood, with Student's t on each window's chi-square q of
depth and imbalance: the sum of 4 log(1 + q / 7).
"""

from typing import NamedTuple

import numpy as np

from haplolens.core.compiling import FAST_MATH, helper, kernel

DOUBLET_GAIN = 8.0  # log-likelihood that a sum of two profiles must gain
DOUBLET_FIT = 0.4  # the gain must be this much of what a true doublet would show
MOSAIC_COST = 5.0  # log-likelihood per switch between two clones along one genome


class Cells(NamedTuple):
    """(cell, bin) measurements, weighted for comparison with profiles."""

    ratio: np.ndarray
    relative: np.ndarray  # (cell,) variance of depth
    counting: np.ndarray
    signed: np.ndarray  # tempered for overdispersion
    information: np.ndarray


@kernel(fastmath=FAST_MATH)
def _misfit(
    cells: Cells,
    cell: int,
    ratio: np.ndarray,
    signed: np.ndarray,
    total: np.ndarray,
    lead: np.ndarray,
    weight: np.ndarray,
    out: np.ndarray,
) -> None:
    """(bin,) cost of some measurements, with a cell's noise, under `total` copies and B's `lead` over A."""
    seen = expected = 0.0
    for t in range(len(total)):
        if not np.isnan(ratio[t]) and weight[t] > 0:
            seen = seen + weight[t] * ratio[t]
            expected = expected + weight[t] * total[t]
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
            out[t] = 4 * np.log1p(square / 7) * min(weight[t] * len(weight), 1.0)  # a narrow bin counts for less


@helper(fastmath=FAST_MATH)
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total


@kernel
def misfits(cells: Cells, rows: np.ndarray, total: np.ndarray, lead: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(row, profile) negative log-likelihood of some cells under (profile, bin) profiles, whatever their ploidy."""
    out, costs = np.empty((len(rows), len(total))), np.empty(len(weight))
    for i, cell in enumerate(rows):
        for j in range(len(total)):
            _misfit(cells, cell, cells.ratio[cell], cells.signed[cell], total[j], lead[j], weight, costs)
            out[i, j] = _sum(costs)
    return out


@kernel
def _mosaic(first: np.ndarray, second: np.ndarray) -> float:
    """The least cost of a genome that follows one profile in some stretches and the other in the rest."""
    one = other = 0.0
    for t in range(len(first)):
        one, other = min(one, other + MOSAIC_COST) + first[t], min(other, one + MOSAIC_COST) + second[t]
    return min(one, other)


def are_doublets(
    cells: Cells, rows: np.ndarray, cost: np.ndarray, total: np.ndarray, lead: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """(row,) mask of the cells that lie between two profiles where those differ. `cost` is from `misfits`.

    A cell with a private event, or a clone's ancestor, is like one profile here and the other there. So the sum of the
    two has to beat the best such mosaic, not merely each profile.
    """
    found = np.zeros(len(rows), bool)
    pairs = _best_pairs(cells, rows, cost.min(axis=1) - DOUBLET_GAIN, np.argsort(cost, axis=1), total, lead, weight)
    for row in np.flatnonzero(pairs[:, 0] >= 0):
        cell, pair = int(rows[row]), pairs[row]
        # The three rivals are the two profiles and their sum.
        totals, leads = (np.vstack([values[pair], values[pair].sum(axis=0)]) for values in (total, lead))
        differ = _differ(total[pair], lead[pair], weight)

        # What the cell gains, and what a doublet of this pair would gain if it had no noise.
        ideal_ratio = (totals[2] / (totals[2] @ weight)).astype(np.float32)
        ideal_signed = (cells.information[cell] * leads[2] / np.maximum(totals[2], 0.1)).astype(np.float32)
        seen, ideal = np.empty((2, 3, len(weight)))  # (rival, bin) costs
        for rival in range(3):
            profile = totals[rival], leads[rival], weight
            _misfit(cells, cell, cells.ratio[cell], cells.signed[cell], *profile, seen[rival])
            _misfit(cells, cell, ideal_ratio, ideal_signed, *profile, ideal[rival])
        gain, ideal_gain = (_mosaic(*(costs[:2] - costs[2]) * differ) for costs in (seen, ideal))
        gain = min(gain, cost[row].min() - seen[2].sum())
        found[row] = gain > max(DOUBLET_GAIN, DOUBLET_FIT * ideal_gain)
    return found


def _differ(total: np.ndarray, lead: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(bin,) mask of where two (profile, bin) profiles have different copies, once any doubling is allowed for.

    Elsewhere they differ only by bias and noise, and any cell may lie between them.
    """
    ploidy = total @ weight
    doubling = 2 ** np.rint(np.log2(ploidy.max() / ploidy))[:, None]
    total_gap, lead_gap = (np.abs(np.subtract(*(values * doubling))) for values in (total, lead))
    return (total_gap > 0.5) | (lead_gap > 1)


@kernel
def _best_pairs(
    cells: Cells,
    rows: np.ndarray,
    limit: np.ndarray,
    ranked: np.ndarray,
    total: np.ndarray,
    lead: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """(row, 2) the profiles, one of them among the cell's two best, whose sum costs least; -1 unless under `limit`."""
    pairs, costs = np.empty((len(rows), 2), np.int64), np.empty(len(weight))
    both_total, both_lead = np.empty(len(weight)), np.empty(len(weight))
    for row, cell in enumerate(rows):
        best, pairs[row, 0], pairs[row, 1] = limit[row], -1, -1
        for rank in range(min(len(total), 2)):
            for later in range(rank + 1, len(total)):
                one, other = ranked[row, rank], ranked[row, later]
                for t in range(len(weight)):
                    both_total[t], both_lead[t] = total[one, t] + total[other, t], lead[one, t] + lead[other, t]
                _misfit(cells, cell, cells.ratio[cell], cells.signed[cell], both_total, both_lead, weight, costs)
                cost = _sum(costs)
                if cost < best:
                    best, pairs[row, 0], pairs[row, 1] = cost, one, other
    return pairs
