"""The events on each branch of a tree, named as a biologist would."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from haplolens.core.annotation import Annotation
from haplolens.core.genome import Bins
from haplolens.phylogeny.distance import double, history
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.parsimony import most_parsimonious
from haplolens.phylogeny.profiles import runs

COLUMNS = ["node", "kind", "chromosome", "start", "end", "haplotype", "change", "timing", "name", "genes"]
# A gain of this many copies of one haplotype on one branch is called an amplification.
AMPLIFICATION = 3


def reconstruct(
    names: tuple[str, ...], copies: np.ndarray, normal: np.ndarray, bins: Bins, annotation: Annotation
) -> tuple[Tree, np.ndarray, pd.DataFrame, np.ndarray]:
    """The tree of complete profiles, each node's doublings, the events, and each node's copies.

    `copies` is (profile, bin, haplotype), with one haplotype for totals, and `normal` is (bin, haplotype).
    """
    found = most_parsimonious(copies, normal, bins.chromosome)
    labels = [names[leaf] if leaf >= 0 else "" for leaf in found.leaf]
    stems = [node for node in np.flatnonzero(found.parent == 0) if (found.copies[node] != normal).any()]
    if len(stems) == 1 and not labels[stems[0]] and "trunk" not in names:
        labels[stems[0]] = "trunk"
    tree = Tree.named(labels, found.parent, np.zeros(len(labels)))
    doublings = found.doubled.astype(int) @ tree.under
    rows: list[dict[str, object]] = []
    for node in range(1, len(tree)):
        start, own = found.copies[tree.parent[node]], []
        if found.doubled[node]:
            timing = "after_wgd" if doublings[node] > 1 else "before_wgd"
            own += _changes(start, found.undoubled[node], bins, annotation, timing)
            own.append({"kind": "wgd", "timing": "", "name": "Genome doubling", "genes": ""})
            start = double(found.undoubled[node])
        ahead = found.doubled[tree.under[node]].any()
        timing = "after_wgd" if doublings[node] else "before_wgd" if ahead else ""
        own += _changes(start, found.copies[node], bins, annotation, timing)
        tree.length[node] = sum(abs(row.get("change", 1)) for row in own)
        rows += [{"node": tree.names[node], **row} for row in own]
    events = pd.DataFrame(rows, columns=COLUMNS).astype({"start": "Int64", "end": "Int64", "change": "Int64"})
    return tree, doublings, events, found.copies


def _changes(before: np.ndarray, after: np.ndarray, bins: Bins, annotation: Annotation, timing: str) -> list[dict]:
    rows: list[dict] = []
    now = before.copy()
    # Wide losses come first, so of nested ones only the innermost takes the last copy.
    for (first, end, haplotype, sign), copies in Counter(_intervals(before, after, bins)).items():
        letter = "AB"[haplotype] if before.shape[1] == 2 else ""
        # What was lost earlier lies inside an interval without belonging to it.
        own = first + np.flatnonzero(now[first:end, haplotype] > 0)
        now[own, haplotype] += sign * copies
        gone, width = now[own, haplotype] <= 0, bins.width[own]
        if sign > 0:
            kind = "amplification" if copies >= AMPLIFICATION else "gain"
        elif np.average(gone & ~after[own].any(axis=1), weights=width) > 0.5:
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
    for low, high in runs(bins.chromosome, bins):
        for haplotype in np.flatnonzero((before[low:high] != after[low:high]).any(axis=0)):
            for first, end, sign in history(before[low:high, haplotype], after[low:high, haplotype]):
                yield low + first, low + end, int(haplotype), sign
