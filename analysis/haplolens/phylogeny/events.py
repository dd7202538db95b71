"""The events on each branch of a tree, named as a biologist would."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from haplolens.core.annotation import Annotation
from haplolens.core.genome import Bins
from haplolens.phylogeny.distance import COPY_CAP, history, sizes_of
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.parsimony import Phylogeny, most_parsimonious

COLUMNS = ["node", "kind", "chromosome", "start", "end", "haplotype", "change", "timing", "name", "genes"]
# A gain of this many copies of one haplotype on one branch is called an amplification.
AMPLIFICATION = 3
SAME_AMPLICON = 1.5  # sizes of an amplicon within this factor of each other are one


class History(NamedTuple):
    tree: Tree
    doublings: np.ndarray  # (node,) between the root and the node
    events: pd.DataFrame
    copies: np.ndarray  # (node, bin, haplotype)
    doubled_before: np.ndarray  # (event,) doublings between the root and the event


def reconstruct(
    names: tuple[str, ...],
    copies: np.ndarray,
    normal: np.ndarray,
    bins: Bins,
    annotation: Annotation,
    found: Phylogeny | None = None,
) -> History:
    """The tree of complete profiles, unless one was `found` already, and its events.

    `copies` is (profile, bin, haplotype), with one haplotype for totals, and `normal` is (bin, haplotype).
    """
    found = found or most_parsimonious(copies, normal, bins)
    labels = [names[leaf] if leaf >= 0 else "" for leaf in found.leaf]
    stems = [node for node in np.flatnonzero(found.parent == 0) if (found.copies[node] != normal).any()]
    if len(stems) == 1 and not labels[stems[0]] and "trunk" not in names:
        labels[stems[0]] = "trunk"
    tree = Tree.named(labels, found.parent, np.zeros(len(labels)))
    doublings = found.doubled.astype(int) @ tree.under
    sized = found.copies.copy()
    rows: list[dict[str, object]] = []
    for node in range(1, len(tree)):
        start, on_branch, times = sized[tree.parent[node]], [], doublings[node]
        leaves = np.flatnonzero(tree.under[node] & (found.leaf >= 0))
        beneath = copies[found.leaf[leaves]] * 2.0 ** (times - doublings[leaves, None, None])
        if found.doubled[node]:
            undoubled = _at_size(found.undoubled[node], COPY_CAP // 2, start, beneath / 2, bins)
            timing = "after_wgd" if times > 1 else "before_wgd"
            on_branch += _changes(start, undoubled, bins, annotation, timing)
            on_branch.append({"kind": "wgd", "timing": "", "name": "Genome doubling", "genes": ""})
            on_branch = [row | {"doubled": times - 1} for row in on_branch]
            start = 2 * undoubled
        ahead = found.doubled[tree.under[node]].any()
        timing = "after_wgd" if times else "before_wgd" if ahead else ""
        sized[node] = _at_size(found.copies[node], COPY_CAP, start, beneath, bins)
        on_branch += _changes(start, sized[node], bins, annotation, timing)
        tree.length[node] = sum(min(abs(row.get("change", 1)), COPY_CAP) for row in on_branch)
        rows += [{"node": tree.names[node], "doubled": times, **row} for row in on_branch]
    events = pd.DataFrame(rows, columns=COLUMNS).astype({"start": "Int64", "end": "Int64", "change": "Int64"})
    return History(
        tree=tree,
        doublings=doublings,
        events=events,
        copies=sized,
        doubled_before=np.array([row["doubled"] for row in rows], int),
    )


def _at_size(capped: np.ndarray, cap: int, start: np.ndarray, leaves: np.ndarray, bins: Bins) -> np.ndarray:
    """A node's (bin, haplotype) copies, with their true heights given back to the amplicons that the search capped.

    The height is the median over those `leaves` beneath the node that have about the least. `start` holds the copies at
    the start of the node's branch, which it keeps if its height is about the same.
    """
    sized = capped.copy()
    for haplotype in np.flatnonzero((capped >= cap).any(axis=0)):
        at = np.flatnonzero(capped[:, haplotype] >= cap)
        sizes = np.maximum(leaves[:, at, haplotype], capped[at, haplotype])
        size = np.nanmedian(np.where(sizes <= SAME_AMPLICON * sizes.min(axis=0), sizes, np.nan), axis=0)
        before, first = start[at, haplotype], 0
        for end in range(1, len(at) + 1):
            joined = end < len(at) and at[end] == at[end - 1] + 1
            joined = joined and bins.chromosome[at[end]] == bins.chromosome[at[first]]
            if not joined or np.ptp(np.log(size[first : end + 1])) > np.log(SAME_AMPLICON):
                size[first:end], first = np.median(size[first:end]), end
        inherited = (np.minimum(before, COPY_CAP) == capped[at, haplotype]) & (size <= SAME_AMPLICON * before)
        sized[at, haplotype] = np.where(inherited, before, np.rint(size))
    return sized


def _changes(before: np.ndarray, after: np.ndarray, bins: Bins, annotation: Annotation, timing: str) -> list[dict]:
    """A row for each event that turns the (bin, haplotype) copies `before` into those `after`, in the order of the
    genome.
    """
    rows: list[dict] = []
    now = before.copy()
    # Wide losses come first, so of nested ones only the innermost takes the last copy.
    for (first, end, haplotype, sign), copies in Counter(_intervals(before, after, bins)).items():
        letter = "AB"[haplotype] if before.shape[1] == 2 else ""
        # What was lost earlier lies inside an interval without belonging to it.
        present = first + np.flatnonzero(now[first:end, haplotype] > 0)
        now[present, haplotype] += sign * copies
        gone, width = now[present, haplotype] <= 0, bins.width[present]
        if sign > 0:
            kind = "amplification" if copies >= AMPLIFICATION else "gain"
        elif np.average(gone & ~after[present].any(axis=1), weights=width) > 0.5:
            kind = "deletion"
        else:
            kind = "loh" if np.average(gone, weights=width) > 0.5 else "loss"
        words = {"loh": "LOH", "deletion": "homozygous deletion"}.get(kind, f"{letter} {kind}".strip())
        region = bins.names[bins.chromosome[first]], int(bins.start[first]), int(bins.end[end - 1])
        rows.append(
            {
                "kind": kind,
                **dict(zip(("chromosome", "start", "end"), region, strict=True)),
                "haplotype": letter,
                "change": sign * copies,
                "timing": timing,
                "name": f"{annotation.describe(bins, first, end)} {words}",
                "genes": ",".join(annotation.covered(*region)),
            }
        )
    return sorted(rows, key=lambda row: (bins.names.index(row["chromosome"]), row["start"], -row["end"]))


def _intervals(before: np.ndarray, after: np.ndarray, bins: Bins) -> Iterator[tuple[int, int, int, int]]:
    """First bin, bin after the last, haplotype and sign of each event."""
    sizes = sizes_of(bins.width, bins.chromosome)
    for chromosome in np.unique(bins.chromosome[(before != after).any(axis=1)]):
        low, high = bins.edges[chromosome : chromosome + 2].tolist()
        for haplotype in np.flatnonzero((before[low:high] != after[low:high]).any(axis=0)):
            for first, end, sign in history(before[low:high, haplotype], after[low:high, haplotype], sizes[low:high]):
                yield low + first, low + end, int(haplotype), sign
