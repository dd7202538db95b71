"""How often, and where, cells depart from their clones' profiles in their first calls: e and c of equation 4."""

import math
from dataclasses import dataclass

import numpy as np

from haplolens.cells.clones import cluster
from haplolens.cells.depth.model import Depth
from haplolens.core.numerics import chunks, spaced

CELL_EVENTS = 4.0  # private events that a cell is expected to have, before any are counted
UNSEEN_CELLS = 10  # a breakpoint's share of a group is taken as if this many more cells lacked it


@dataclass(frozen=True, eq=False)
class Departures:
    events: np.ndarray  # (cell,) private events that it is expected to have
    breaks: np.ndarray  # (followed profile, bin) float32 share of its cells that leave it there


def private_events(depth: Depth, copies: np.ndarray, clones: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Count the stretches in which each cell's (cell, bin, haplotype) first calls differ from its clone's consensus.

    Returns `Departures.events`, which is each count shrunk halfway to its clone's mean; and the (cell, bin) mask,
    packed into bits, of the bins before which a cell has a breakpoint that its clone lacks.
    """
    events = np.full(len(copies), CELL_EVENTS)
    counted = np.zeros(len(copies))
    breaks = np.zeros((len(copies), math.ceil(copies.shape[1] / 8)), np.uint8)
    chromosome_starts = depth.bins.edges[:-1][np.diff(depth.bins.edges) > 0]
    for members in (clone for clone in clones if len(clone) > 1):
        sampled = copies[spaced(members, cluster.CONSENSUS_CELLS)]
        totals = sampled[..., 0].astype(np.int16) + sampled[..., 1]
        _, consensus = cluster.consensus(totals, sampled, np.arange(len(sampled)))
        for cells in (members[rows] for rows in chunks(len(members))):
            change = copies[cells] - consensus
            code = (change[..., 0] * np.int16(256) + change[..., 1]) * ~depth.amplified  # 0 where there is no change
            code_before = np.roll(code, 1, axis=1)
            code_before[:, chromosome_starts] = 0
            is_breakpoint = code != code_before
            breaks[cells] = np.packbits(is_breakpoint, axis=1)
            counted[cells] = (is_breakpoint & (code != 0)).sum(axis=1)
        events[members] = CELL_EVENTS / 4 + (counted[members] + counted[members].mean()) / 2
    return events, breaks


def shared_breaks(breaks: np.ndarray, followed: np.ndarray, counted: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`Departures.breaks`, from the `private_events` of the cells of a mask, by the profile that each follows."""
    shares = np.zeros(shape, np.float32)
    for index in np.unique(followed[counted]):
        members = (followed == index) & counted
        count = np.unpackbits(breaks[members], axis=1, count=shape[1]).sum(axis=0, dtype=np.int32)
        shares[index] = np.maximum(count - 1, 0) / (members.sum() + UNSEEN_CELLS)
    return shares
