"""Clones from calls: hierarchical clustering, consensus profiles and an order of cells (CHISEL's Methods 7)."""

from collections.abc import Callable

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.ndimage import binary_closing, binary_erosion
from scipy.spatial.distance import squareform
from scipy.special import comb

from haplolens.cells.depth.grouping import distinct_branches
from haplolens.cells.result import MAX_COPIES, UNASSIGNED
from haplolens.core.compiling import kernel
from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins
from haplolens.core.numerics import spaced

CLUSTERED_CELLS = 2000  # the dendrogram is quadratic, so it is built on a sample; the others join the nearest clone
CONSENSUS_CELLS = 500
PROBES = 1024  # distances are measured at this many evenly spaced places in the genome
LEAST_DISTANCE = 0.006  # less than the smallest chromosome arm
NOISE_FACTOR = 0.5  # by default, clones must differ by this much of the distance between the cells within them
CLONE_SHARE = 0.007  # CHISEL's 14 cells in 2,000
FEWEST_CELLS = 3
SHORTEST_EVENT = 4  # probes; less is a breakpoint that fell in the next bin
RECURRENCE = 0.01  # share of a clone's cells, at the least, that may each gain or lose the same arm independently
KINDS_OF_EVENT = 4  # a gain or a loss, of either haplotype
BY_CHANCE = 0.01  # sets of cells that may be expected to share a rare clone's events by chance
STANDS_OUT = 5.0  # and it must be this many times as far from a larger clone as that one's usual cell is
PRIVATE_SHARE = 0.2  # a member may differ from its clone by three large chromosomes, beyond the clone's usual noise


def default_min_size(cells: int) -> int:
    return min(max(FEWEST_CELLS + (cells >= 60) + (cells >= 400), round(CLONE_SHARE * cells)), max(cells // 3, 1))


def probes(bins: Bins, usable: np.ndarray) -> np.ndarray:
    """Indices of bins, each in proportion to its width, so that a mean over them is a share of the genome."""
    position = np.cumsum(bins.width * usable)
    return np.searchsorted(position, (np.arange(PROBES) + 0.5) / PROBES * position[-1])


def state_codes(total: np.ndarray, copies: np.ndarray, amplified: np.ndarray | None = None) -> np.ndarray:
    """One int16 per call, equal where the calls are; MISSING where there is none.

    In the places of the mask `amplified`, all heights of an amplicon are equal: they are no evidence on a cell's clone.
    """
    codes = np.where(total == MISSING, MISSING, total.astype(np.int16) * 128 + np.maximum(copies[..., 1], 0))
    if amplified is not None and amplified.any():
        high = total[:, amplified] > np.median(total, axis=1, keepdims=True) + 1
        codes[:, amplified] = np.where(high, 128 * MAX_COPIES, codes[:, amplified])
    return np.ascontiguousarray(codes, np.int16)


@kernel
def distances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(left, right) share of the places called in both at which two rows of `state_codes` differ."""
    out = np.empty((len(left), len(right)), np.float32)
    for i in range(len(left)):
        for j in range(len(right)):
            differing = both = np.int16(0)
            for t in range(left.shape[1]):
                called = (left[i, t] | right[j, t]) >= 0
                both = np.int16(both + called)
                differing = np.int16(differing + (called & (left[i, t] != right[j, t])))
            out[i, j] = differing / both if both else 1.0
    return out


@kernel
def commonest(codes: np.ndarray) -> np.ndarray:
    """(bin,) mode of (cell, bin) `state_codes`. A tie goes to the state of the bin before, else the first to lead."""
    out = np.empty(codes.shape[1], np.int16)
    tally = np.zeros(128 * 128, np.int32)
    for t in range(codes.shape[1]):
        most, out[t] = 0, MISSING
        for code in codes[:, t]:
            if code != MISSING:
                tally[code] += 1
                if tally[code] > most:
                    most, out[t] = int(tally[code]), code
        if t and out[t - 1] != MISSING and most and tally[out[t - 1]] == most:
            out[t] = out[t - 1]
        for code in codes[:, t]:
            tally[code] = 0
    return out


def consensus(total: np.ndarray, copies: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The commonest total and pair of some cells in each bin."""
    members = spaced(members, CONSENSUS_CELLS)
    mode = commonest(state_codes(total[members], copies[members]))
    summed = np.where(mode == MISSING, MISSING, mode // 128).astype(np.int8)
    pair = np.stack([summed - mode % 128, mode % 128], axis=-1).astype(np.int8)
    pair[(copies[members, :, 0] == MISSING).all(axis=0)] = MISSING
    return summed, pair


def _dendrogram(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distance = distances(codes, codes)
    return linkage(squareform(distance, checks=False), "average"), distance


def cluster(
    codes: np.ndarray,
    core: np.ndarray,
    joinable: np.ndarray,
    distance: float | None,
    min_size: int | None,
    rare: bool = True,
) -> tuple[np.ndarray, float, int]:
    """Each cell's clone, largest first, or UNASSIGNED; and the typical distance and the size that were applied.

    `codes` is (cell, probe). Cells in the mask `core` define the clones; those in `joinable` may join one. A threshold
    that is None follows the data. With `rare`, a few cells that share many events are a clone too.
    """
    least = min_size or default_min_size(int((core | joinable).sum()))
    fewest = min_size or (min(least, FEWEST_CELLS) if rare else least)

    def threshold(within: float) -> float:
        return max(LEAST_DISTANCE, NOISE_FACTOR * within) if distance is None else distance

    # Each cell joins its nearest centre. The smallest centre with too few cells is dropped, until none is left.
    centres, spreads = _centres(codes, core, fewest, threshold)
    labels = np.full(len(codes), UNASSIGNED, np.int32)
    away = distances(codes, centres)
    furthest = 2 * spreads + max(PRIVATE_SHARE, distance or 0)
    remaining = np.ones(len(centres), bool)
    while remaining.any():
        nearest = np.where(remaining, away, np.inf).argmin(axis=1)
        near = (core | joinable) & (away[np.arange(len(codes)), nearest] <= furthest[nearest])
        sizes = np.bincount(nearest[near & core], minlength=len(centres))
        members = near & core
        needed = min_size or _cells_needed(
            codes[members], nearest[members], away[members], centres, spreads, least, fewest
        )
        small = np.flatnonzero(remaining & (sizes < needed))
        if not len(small):
            labels[near] = np.argsort(np.argsort(-sizes, kind="stable"))[nearest[near]]
            break
        remaining[small[sizes[small].argmin()]] = False
    return labels, threshold(2 * float(np.median(spreads)) if len(spreads) else 0), least


def _centres(
    codes: np.ndarray, core: np.ndarray, min_size: int, threshold: Callable[[float], float]
) -> tuple[np.ndarray, np.ndarray]:
    """(centre, probe) consensus of each distinct branch of the dendrogram, and its cells' median distance from that."""
    sample = spaced(np.flatnonzero(core), CLUSTERED_CELLS)
    branches = list(np.arange(len(sample))[:, None])
    if len(sample) > 1:
        least = max(round(min_size * len(sample) / core.sum()), min(min_size, FEWEST_CELLS))
        branches = distinct_branches(
            *_dendrogram(codes[sample]), least, lambda excess, within, _: excess > threshold(within)
        )
    centres, spreads = np.empty((0, codes.shape[1]), np.int16), np.empty(0)
    for branch in sorted(branches, key=len, reverse=True):
        centre = commonest(codes[sample[branch]])[None]
        spread = float(np.median(distances(codes[sample[branch]], centre)))
        # Branches that the dendrogram kept apart may still have one consensus.
        if all(
            apart > threshold(spread + other)
            for apart, other in zip(distances(centre, centres)[0], spreads, strict=True)
        ):
            centres, spreads = np.r_[centres, centre], np.r_[spreads, spread]
    return centres, spreads


def _cells_needed(
    codes: np.ndarray,
    labels: np.ndarray,
    away: np.ndarray,
    centres: np.ndarray,
    spreads: np.ndarray,
    usual: int,
    fewest: int,
) -> np.ndarray:
    """(centre,) cells that it takes to be a clone: more than would each have had its events by chance in a larger one.

    If one event sets a centre apart, and it recurs in a share r of a larger clone's N cells, it needs N r + 5 sqrt(N r)
    cells. With e events, fewer than the `usual` number will do: k cells are enough if the expected number of such sets,
    choose(N, k) * r ** (e (k - 1)), is under BY_CHANCE.

    A centre that is too small or large enough whatever its events is given `fewest`. `away` is (cell, centre) distance.
    """
    sizes = np.bincount(labels, minlength=len(centres))
    # A cell differs from its clone over some share of the genome, so any one change recurs in a part of that share.
    differing = np.bincount(labels, away[np.arange(len(labels)), labels], len(centres)) / np.maximum(sizes, 1)
    recurrence = np.maximum(differing / KINDS_OF_EVENT, RECURRENCE)
    needed = np.full(len(centres), float(fewest))
    most = (recurrence * sizes).max()
    in_doubt = (sizes >= fewest) & (sizes < max(usual, most + 5 * np.sqrt(most)))
    for index in np.flatnonzero(in_doubt):
        centre, size = commonest(codes[labels == index]), sizes[index]
        larger = np.flatnonzero(sizes > size)
        differs = centres[larger] != centre
        # Cells of several clones that share one event by chance have a consensus that mixes those clones.
        novel = _events(differs.all(axis=0)[None])[0]
        events = np.clip(_events(differs), 1, novel or None)
        expected = (recurrence * sizes)[larger][events == 1].max(initial=0)
        chance = np.maximum(recurrence[larger], 2 * spreads[larger]) ** (events * (min(size, usual) - 1))
        unlikely = (comb(sizes[larger], min(size, usual)) * chance < BY_CHANCE).all()
        unlikely &= (distances(centre[None], centres[larger])[0] > STANDS_OUT * spreads[larger]).all()
        needed[index] = max(fewest if unlikely else usual, expected + 5 * np.sqrt(expected))
    return needed


def _events(differs: np.ndarray) -> np.ndarray:
    """(row,) stretches of a (row, probe) mask, without those and the gaps that are shorter than an event."""
    short = np.ones((1, SHORTEST_EVENT), bool)
    long = binary_erosion(binary_closing(differs, short), short)
    return long[:, 0] + (long[:, 1:] & ~long[:, :-1]).sum(axis=1)


def like_together(codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Some cells in an order that puts like next to like."""
    if len(cells) < 3:
        return cells
    sample = spaced(cells, CLUSTERED_CELLS // 4)
    merges, within_sample = _dendrogram(codes[sample])
    rank = np.argsort(leaves_list(merges))
    away = within_sample if len(sample) == len(cells) else distances(codes[cells], codes[sample])
    return cells[np.lexsort((away.min(axis=1), rank[away.argmin(axis=1)]))]


def without_doubtful(labels: np.ndarray, codes: np.ndarray, sure: np.ndarray, sure_total: np.ndarray) -> np.ndarray:
    """Each cell's label, after each clone that differs from a larger one mostly in doubtful calls has joined the
    nearest.

    `codes` and the masks of the `sure` states and totals are (clone, probe), for clones by falling size.
    """
    into = np.arange(len(codes))
    for clone in range(1, len(codes)):
        larger = np.flatnonzero(into[:clone] == np.arange(clone))
        differs = codes[larger] != codes[clone]
        by_total = (codes[larger] // 128 != codes[clone] // 128) & sure_total[larger] & sure_total[clone]
        surely = (by_total | (differs & sure[larger] & sure[clone])).mean(axis=1)
        alike = surely <= np.minimum(LEAST_DISTANCE, differs.mean(axis=1) / 2)
        if alike.any():
            into[clone] = larger[alike][differs[alike].sum(axis=1).argmin()]
    merged = np.r_[into, UNASSIGNED][labels]
    ranks = np.argsort(np.argsort(-np.bincount(merged[merged >= 0], minlength=len(codes)), kind="stable"))
    return np.r_[ranks, UNASSIGNED][merged]
