"""How often and where cells leave their clones' profiles, by their first calls (equation 4)."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.clones import cluster
from haplolens.cells.depth.model import Depth
from haplolens.core.numerics import chunks, spaced

CELL_EVENTS = 4.0  # by which a cell is expected to differ from its group, before any are counted
UNSEEN_CELLS = 10  # a breakpoint's share of a group is taken as if this many more cells lacked it


@dataclass(frozen=True, eq=False)
class Departures:
    events: np.ndarray  # (cell,) by which it is expected to differ from its profile
    breaks: np.ndarray  # (followed profile, bin) float32 share of its cells that leave it there


def own_departures(depth: Depth, copies: np.ndarray, clones: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """`Departures.events`; and, packed into bits, the (cell, bin) mask of the bins before which a cell has a breakpoint
    that its clone lacks. `clones` hold rows of the (cell, bin, haplotype) first calls."""
    events, counted = np.full(len(copies), CELL_EVENTS), np.zeros(len(copies))
    breaks = np.zeros((len(copies), -(-copies.shape[1] // 8)), np.uint8)
    for members in (clone for clone in clones if len(clone) > 1):
        some = copies[spaced(members, cluster.CONSENSUS_CELLS)]
        usual = cluster.consensus(some[..., 0].astype(np.int16) + some[..., 1], some, np.arange(len(some)))[1]
        for cells in (members[rows] for rows in chunks(len(members))):
            departure = copies[cells] - usual
            departure = (departure[..., 0] * np.int16(256) + departure[..., 1]) * ~depth.amplified
            before = np.roll(departure, 1, axis=1)
            before[:, depth.bins.edges[:-1][np.diff(depth.bins.edges) > 0]] = 0
            broken = departure != before
            breaks[cells], counted[cells] = np.packbits(broken, axis=1), (broken & (departure != 0)).sum(axis=1)
        events[members] = CELL_EVENTS / 4 + (counted[members] + counted[members].mean()) / 2
    return events, breaks


def shared_breaks(breaks: np.ndarray, followed: np.ndarray, counted: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`Departures.breaks`, from the `own_departures` of the cells of a mask, by the profile that each follows."""
    shares = np.zeros(shape, np.float32)
    for index in np.unique(followed[counted]):
        members = (followed == index) & counted
        count = np.unpackbits(breaks[members], axis=1, count=shape[1]).sum(axis=0, dtype=np.int32)
        shares[index] = np.maximum(count - 1, 0) / (members.sum() + UNSEEN_CELLS)
    return shares
