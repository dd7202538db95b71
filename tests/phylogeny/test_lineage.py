"""The tree of many genomes, against trees that are known and against scipy's linkage."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import linkage
from scipy.sparse import csr_array
from scipy.spatial.distance import squareform

from haplolens.phylogeny import lineage

SEEDS = st.integers(0, 10_000)


def clades_of(parent, count):
    under = [set() for _ in parent]
    for leaf in range(count):
        node = leaf
        while (node := parent[node]) >= 0 and parent[node] >= 0:
            under[node].add(leaf)
    return {frozenset(leaves) for leaves in under if leaves}


def random_clades(generator, count):
    parts, clades = [frozenset([leaf]) for leaf in range(count)], []
    while len(parts) > 1:
        clades.append(parts.pop(generator.integers(len(parts))) | parts.pop(generator.integers(len(parts))))
        parts.append(clades[-1])
    return clades


def marks_of(clades, count):
    return csr_array(np.array([[leaf in clade for clade in clades] for leaf in range(count)], bool))


@given(SEEDS, st.integers(1, 40))
def test_every_fork_with_a_mark_is_found_and_no_other(seed, count):
    generator = np.random.default_rng(seed)
    marked = [clade for clade in random_clades(generator, count) for _ in range(generator.integers(3))]
    own = [frozenset([leaf]) for leaf in generator.integers(count, size=count)]
    parent, length = lineage.lineage(marks_of(marked + own, count))
    assert clades_of(parent, count) == set(marked)
    assert length.sum() == len(marked + own)


@given(SEEDS)
def test_a_few_marks_that_recur_or_are_missed_change_nothing(seed):
    generator = np.random.default_rng(seed)
    clades = random_clades(generator, 25)
    marks = marks_of(6 * clades, 25).toarray()
    marks[generator.integers(25, size=4), generator.choice(len(clades), 4, replace=False)] ^= True
    assert clades_of(lineage.lineage(csr_array(marks))[0], 25) == set(clades)


def test_joining_is_average_linkage_even_if_few_scores_are_kept(monkeypatch):
    monkeypatch.setattr(lineage, "KEPT_SCORES", 2)
    marks = np.random.default_rng(0).random((12, 50_000)) < np.linspace(0.3, 0.31, 12)[:, None]
    shared = marks.astype(float) @ marks.T

    def clades(pairs):
        members = [frozenset([leaf]) for leaf in range(len(marks))]
        for left, right in pairs:
            members.append(members[int(left)] | members[int(right)])
        return set(members)

    expected = linkage(squareform(shared.max() - shared, checks=False), "average")[:, :2]
    assert clades(lineage._joined(csr_array(marks)).values()) == clades(expected)
