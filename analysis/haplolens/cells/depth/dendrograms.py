"""Cuts a dendrogram where two sizeable branches differ by more than their own members do."""

from collections.abc import Callable

import numpy as np


def distinct_branches(
    merges: np.ndarray, distance: np.ndarray, min_size: int, differ: Callable[[float, float], bool]
) -> list[np.ndarray]:
    """The members of each cluster. Items in none are stragglers, which hang off the tree in twigs too small to count.

    `merges` is a scipy linkage of the square `distance`. `differ` is given the excess of two branches (their mean
    distance from each other, less the mean within them) and that mean within. Noise adds to both alike, so the excess
    measures the true difference whatever the noise and the branches' sizes.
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
            spread = np.mean([2 * within[n] / max(k * (k - 1), 1) for n, k in zip((left, right), sizes, strict=True)])
            if not differ(between / (sizes[0] * sizes[1]) - spread, spread):
                found = [np.concatenate(found)]
        elif not found and sum(sizes) >= min_size:
            found = [members[-1]]
        elif len(found) == 1:  # a twig joins the cluster beside it unless it is clearly something else
            big = left if clusters[left] else right
            twig, k = members[left + right - big], len(members[big])
            spread = 2 * within[big] / max(k * (k - 1), 1)
            if not differ((between / (sizes[0] * sizes[1]) - spread) / 2, spread):
                found = [np.r_[found[0], twig]]
        clusters.append(found)
        members[left] = members[right] = members[0][:0]
    return [np.sort(cluster) for cluster in clusters[-1]]
