"""Groups cells without knowing their ploidy, by depth and allelic imbalance."""

from collections.abc import Callable

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import connected_components

from haplolens.cells.depth.binning import windows
from haplolens.cells.depth.overview import Overview
from haplolens.core.numerics import median, spaced

GROUPED_CELLS = 1500
COMPONENTS = 20
WINDOWS = 200
GROUPS_DIFFER_BY = 0.05  # of the squared distance between the cells within them
MOST_GROUPS = 60
NEIGHBOURS = 2.5  # times the squared distance of the usual cell from its nearest


def _features(view: Overview, called: np.ndarray) -> np.ndarray:
    """(cell, feature) depth and imbalance in windows, each in units of its noise."""
    first = windows(view.bins, max(round(len(view.bins) / WINDOWS), 1))
    seen = np.add.reduceat(np.isfinite(view.ratio) * view.weight, first, axis=1)
    level = np.add.reduceat(np.nan_to_num(view.ratio) * view.weight, first, axis=1) / np.where(seen > 0, seen, np.nan)
    information = np.add.reduceat(view.information, first, axis=1)
    imbalance = np.add.reduceat(view.signed, first, axis=1) / (information + 2)
    weight = np.add.reduceat(view.weight, first)
    signals = []
    for values, importance in ((np.log(np.minimum(level, 4) + 0.3), 1.0), (imbalance, 0.7)):
        values = np.nan_to_num(values - median(values[called], axis=0))
        signals.append((values * np.sqrt(weight / weight.max()), importance))
    # A cell's distance from its nearest neighbour is nearly all noise.
    sample = spaced(view.among(called), 300)
    scaled = []
    for values, importance in signals:
        apart = squared_distances(values[sample])
        np.fill_diagonal(apart, np.inf)
        noise = np.median(apart.min(axis=1)) if len(sample) > 1 else 1.0
        if noise > 1e-4:
            scaled.append(values * importance / np.sqrt(noise))
    return np.concatenate(scaled or [signals[0][0]], axis=1).astype(np.float32)


def squared_distances(points: np.ndarray) -> np.ndarray:
    lengths = (points**2).sum(axis=1)
    apart = np.maximum(lengths[:, None] + lengths - 2 * points @ points.T, 0)
    np.fill_diagonal(apart, 0)
    return apart


def components(features: np.ndarray, fitted: np.ndarray, count: int) -> np.ndarray:
    """(cell, component) principal components, found in the rows `fitted`."""
    centre = features[fitted].mean(axis=0)
    centred = (features[fitted] - centre).astype(float)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :count]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    scores = (features - centre) @ axes
    return np.pad(scores, ((0, 0), (0, count - scores.shape[1])))


def embed(view: Overview, called: np.ndarray) -> np.ndarray:
    """(cell, 2) places for a scatter of cells; NaN for those not called."""
    places = components(_features(view, called), spaced(view.among(called), GROUPED_CELLS), 2)
    return np.where(called[:, None], places, np.nan)


def group_cells(view: Overview, called: np.ndarray, min_size: int) -> list[np.ndarray]:
    """Cluster the cells by Ward's linkage on principal components, and give each group's members, largest first.

    The cut errs towards small groups. Too many groups do no harm, but a group that mixes two ploidies does.
    """
    sample = spaced(view.among(called), GROUPED_CELLS)
    if len(sample) < 3:
        return list(sample[:, None])
    features = _features(view, called)[sample]
    merges = linkage(components(features, np.arange(len(sample)), COMPONENTS), "ward")
    least = max(round(min_size * len(sample) / called.sum()), 1)

    def differ(excess: float, within: float, size: int) -> bool:
        """Noise alone parts a few cells further than it parts many."""
        return excess > (GROUPS_DIFFER_BY + 2 / size) * within

    branches = distinct_branches(merges, squared_distances(features), least, differ)
    return sorted((sample[branch] for branch in branches), key=len, reverse=True)[:MOST_GROUPS]


def connected_groups(view: Overview) -> list[np.ndarray]:
    """Cells joined by chains of near neighbours. A bias that varies by degrees does not part them; a clone does."""
    apart = squared_distances(_features(view, np.ones(len(view.ratio), bool)))
    labels = connected_components(apart < NEIGHBOURS * np.median(np.sort(apart, axis=1)[:, 1]), directed=False)[1]
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def distinct_branches(
    merges: np.ndarray, distance: np.ndarray, min_size: int, differ: Callable[[float, float, int], bool]
) -> list[np.ndarray]:
    """Cut a dendrogram where two sizeable branches differ by more than their own members do, and give each cluster's
    members. Items in none are stragglers, which hang off the tree in twigs too small to count.

    `merges` is a scipy linkage of the square `distance`. `differ` is given the excess of two branches (their mean
    distance from each other, less the mean within them), that mean within, and the smaller one's size. Noise adds to
    both alike, so the excess measures the true difference whatever the noise.
    """
    count = len(distance)
    members = [np.array([item]) for item in range(count)]
    within = [0.0] * count  # summed over pairs
    clusters: list[list[np.ndarray]] = [[item] if min_size <= 1 else [] for item in members]
    for left, right in merges[:, :2].astype(int):
        sizes = len(members[left]), len(members[right])
        between = float(distance[np.ix_(members[left], members[right])].sum(dtype=float))
        members.append(np.r_[members[left], members[right]])
        within.append(within[left] + within[right] + between)
        found = clusters[left] + clusters[right]
        if len(clusters[left]) == len(clusters[right]) == 1:
            spread = np.mean(
                [2 * within[n] / max(size * (size - 1), 1) for n, size in zip((left, right), sizes, strict=True)]
            )
            if not differ(between / (sizes[0] * sizes[1]) - spread, spread, min(sizes)):
                found = [np.concatenate(found)]
        elif not found and sum(sizes) >= min_size:
            found = [members[-1]]
        elif len(found) == 1:  # a twig joins the cluster beside it unless it is clearly something else
            big = left if clusters[left] else right
            twig, size = members[left + right - big], len(members[big])
            spread = 2 * within[big] / max(size * (size - 1), 1)
            if not differ((between / (sizes[0] * sizes[1]) - spread) / 2, spread, len(twig)):
                found = [np.r_[found[0], twig]]
        clusters.append(found)
        members[left] = members[right] = members[0][:0]
    return [np.sort(cluster) for cluster in clusters[-1]]
