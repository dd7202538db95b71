"""The phase of the blocks, and each cell's clone, which are found together.

Transcription comes in bursts, so the reads of one block in one cell are a single observation: their imbalance x, from
-1 to 1. Where the DNA has the imbalance m, x has the likelihood 1 + x m if the block is in phase, and 1 - x m if not.
A block may also be expressed from one allele whatever the DNA holds. A cell's reads are left out of a block's phase
when that cell is judged.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.special import softmax

PURITY = 0.9  # of the imbalance that ambient RNA and errors leave
ONE_ALLELE = 0.05  # share of the blocks that are expressed from one allele
KNOWN_PHASE = 2.0  # half log-odds of a phase that the DNA gives
TRUST = 0.5  # the power of the likelihood, since the blocks of one gene are not independent
ROUNDS, LEVELS = 6, 17


@dataclass(frozen=True, eq=False)
class Observations:
    """An entry for each cell and block that has reads."""

    cell: np.ndarray
    block: np.ndarray
    a: np.ndarray
    b: np.ndarray
    known: np.ndarray  # (block,) 1 if the DNA has it in phase, -1 if flipped, 0 if it does not say

    @property
    def imbalance(self) -> np.ndarray:
        return (self.b - self.a) / (self.a + self.b)


def beliefs(seen: Observations, expected: np.ndarray, one_allele: bool) -> tuple[np.ndarray, np.ndarray]:
    """(entry,) the expected phase of its block, and the expected side of one-sided expression, both from -1 to 1.

    `expected` is the (entry,) imbalance of the DNA.
    """
    x = PURITY * seen.imbalance
    by_entry = np.log1p(np.array([x * expected, -x * expected, x, -x]))
    odds = np.array([np.bincount(seen.block, row, len(seen.known)) for row in by_entry], float)
    odds[:2] += np.log(softmax(KNOWN_PHASE * np.array([seen.known, -seen.known]), axis=0))
    odds[2:] += np.log(ONE_ALLELE / 2) if one_allele else -np.inf
    chances = softmax(odds[:, seen.block] - by_entry, axis=0)
    return chances[0] - chances[1], chances[2] - chances[3]


def clone_posterior(
    seen: Observations, cells: int, place: np.ndarray, leads: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """(cell, clone) posterior, found in turn with the blocks' phase and the clones' shares.

    `leads` is the clones' (clone, place) imbalance, `place` is each entry's, and `start` holds the shares to start
    from.
    """
    posterior = np.tile(start, (cells, 1))
    shares = start
    levels = np.linspace(-1, 1, LEVELS)
    table = np.log1p(PURITY * leads.T[:, None, :] * levels[:, None]).reshape(-1, len(leads))
    for _ in range(ROUNDS):
        phase, side = beliefs(seen, (posterior @ leads)[seen.cell, place], True)
        phased = seen.imbalance * phase / (1 + PURITY * seen.imbalance * side)
        column = place * LEVELS + np.rint((phased.clip(-1, 1) + 1) / 2 * (LEVELS - 1)).astype(int)
        fits = TRUST * (coo_array((np.ones(len(phased)), (seen.cell, column)), (cells, len(table))).tocsr() @ table)
        posterior = softmax(fits + np.log(shares), axis=1)
        shares = (posterior.sum(axis=0) + 1) / (cells + len(leads))
    return posterior
