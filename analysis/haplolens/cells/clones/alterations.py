"""Gains, losses and LOH against the germline, and the shares of the genome that they cover.

A cell's baseline is its germline, doubled as often as its clone's genome was. So a doubling alone is no gain.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.cells.clones.history import evolution_of
from haplolens.cells.hmm.baselines import baseline_of
from haplolens.cells.result import UNASSIGNED, Result
from haplolens.core.counts import MISSING
from haplolens.core.numerics import chunks

_SAME_PLOIDY = 1.25  # a cell in no clone takes the doublings of a clone whose ploidy is within this factor of its own


class Alterations(NamedTuple):
    """(profile, bin) masks."""

    called: np.ndarray  # there is a total, and the germline has this chromosome
    gain: np.ndarray
    loss: np.ndarray
    heterozygous: np.ndarray  # both haplotypes were called, and the germline has both
    loh: np.ndarray  # one of them has no copy left


def cell_doublings(result: Result, cells: np.ndarray) -> np.ndarray:
    """(cell,) genome doublings of each cell's clone; or, for a cell in none, of the clone that has its ploidy."""
    evolution, clone = evolution_of(result), result.clones.of_cell[cells]
    of_clone = evolution.doublings[evolution.leaf]
    ploidy = np.nan_to_num(result.ploidy[cells], nan=2.0)
    guessed = baseline_of(ploidy)
    if len(of_clone):
        clone_ploidy = [np.median(result.ploidy[result.clones.of_cell == index]) for index in range(len(of_clone))]
        distance = np.abs(np.log(np.maximum(ploidy, 0.1)[:, None] / np.maximum(clone_ploidy, 0.1)))
        guessed = np.where(distance.min(axis=1) < np.log(_SAME_PLOIDY), of_clone[distance.argmin(axis=1)], guessed)
    return np.where(clone == UNASSIGNED, guessed, np.r_[of_clone, 0][clone])


def alterations(total: np.ndarray, copies: np.ndarray, doublings: np.ndarray, germline: np.ndarray) -> Alterations:
    """Of profiles with (profile,) `doublings`, against a (bin, haplotype) `germline`."""
    baseline = germline.sum(axis=1).astype(np.int16) * (2**doublings).astype(np.int16)[:, None]
    called = (total != MISSING) & (baseline > 0)
    minor = np.minimum(copies[..., 0], copies[..., 1])
    heterozygous = (minor != MISSING) & germline.all(axis=1)
    return Alterations(
        called=called,
        gain=called & (total > baseline),
        loss=called & (total < baseline),
        heterozygous=heterozygous,
        loh=heterozygous & (minor == 0),
    )


def genome_shares(result: Result, total: np.ndarray, copies: np.ndarray, doublings: np.ndarray) -> pd.DataFrame:
    """A row per profile: `genome_altered` and `genome_loh`, as shares of the base pairs that could show them."""
    width = result.bins.width.astype(float)
    shares = np.full((len(total), 2), np.nan)
    for rows in chunks(len(total)):
        found = alterations(total[rows], copies[rows], doublings[rows], result.evidence.germline)
        pairs = (found.gain | found.loss, found.called), (found.loh, found.heterozygous)
        for column, (affected, possible) in enumerate(pairs):
            length = possible @ width
            shares[rows, column] = affected @ width / np.where(length > 0, length, np.nan)
    return pd.DataFrame(shares, columns=["genome_altered", "genome_loh"])
