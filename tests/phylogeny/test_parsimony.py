"""The event distance and the tree search, against breadth-first search over every event and every tree."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from haplolens.core.assemblies import load_annotation
from haplolens.core.genome import Bins
from haplolens.phylogeny import parsimony
from haplolens.phylogeny.distance import IMPOSSIBLE, LOSS, best_middle, distances, double, history
from haplolens.phylogeny.events import reconstruct

TOP = 4
EVEN = np.ones(9)  # sizes of segments


@cache
def brute_force(segments):
    """All profiles, and the fewest events between each two: without a doubling, and with exactly one."""
    profiles = list(product(range(TOP + 1), repeat=segments))
    index = {profile: i for i, profile in enumerate(profiles)}
    steps = np.zeros((len(profiles), len(profiles)))
    for profile, (first, end), change in product(profiles, combinations(range(segments + 1), 2), (-1, 1)):
        after = tuple(c + change if c and first <= i < end else c for i, c in enumerate(profile))
        if after in index:
            steps[index[profile], index[after]] = 1
    plain = shortest_path(csr_array(steps))
    doubled = np.full_like(plain, np.inf)
    for profile in profiles:
        if 2 * max(profile) <= TOP:
            doubled = np.minimum(doubled, plain[:, [index[profile]]] + plain[index[tuple(2 * c for c in profile)]])
    return index, np.stack([plain, doubled])


def events(cost):
    return np.where(np.asarray(cost) >= IMPOSSIBLE, np.inf, np.asarray(cost) // LOSS)


def profile(segments, low=0, top=TOP):
    return st.tuples(*[st.integers(low, top)] * segments)


def test_distance_between_all_profiles_of_four_segments():
    index, (plain, _) = brute_force(4)
    profiles = np.array(list(index))
    assert np.array_equal(events(distances(profiles, profiles, EVEN[:4])), plain)


@given(profile(4, top=2), profile(4))
def test_distance_through_a_doubling(parent, child):
    index, (_, doubled) = brute_force(4)
    _, cost = best_middle(np.array(parent), [np.array(child)], EVEN[:4], doubled=True)
    assert events(cost) == doubled[index[parent], index[child]]


@given(profile(4, low=1), profile(4), profile(4))
def test_common_ancestor_is_the_best_of_all(parent, left, right):
    index, (plain, _) = brute_force(4)
    through = plain[index[parent]] + plain[:, index[left]] + plain[:, index[right]]
    middle, cost = best_middle(np.array(parent), [np.array(left), np.array(right)], EVEN[:4])
    assert events(cost) == through.min() == through[index[tuple(middle)]]


@given(profile(9), profile(9))
def test_history_replays_to_the_child(parent, child):
    parent, child = np.array(parent), np.array(child) * np.sign(parent)
    now, steps = parent.copy(), history(parent, child, EVEN)
    for first, end, change in steps:
        now[first:end] += change * (now[first:end] > 0)
    assert np.array_equal(now, child)
    assert len(steps) == events(distances(parent[None], child[None], EVEN))


@given(profile(9, low=1), st.tuples(*[st.integers(0, 30)] * 9))
def test_a_history_without_loh_changes_no_copy_twice(parent, gains):
    parent = np.array(parent)
    child = np.maximum(parent + gains - 5, 1)
    if len(steps := history(parent, child, EVEN)) == np.abs(np.diff(child - parent, prepend=0, append=0)).sum() / 2:
        assert sum(end - first for first, end, _ in steps) == np.abs(child - parent).sum()
    else:  # a loss that spans a single copy would take it for good, so it is split, or a gain makes up for it
        assert (parent == 1).any() or (child == 1).any()


@given(profile(4, low=1), profile(4), profile(4), profile(4, low=2, top=40))
def test_of_equally_short_ancestors_the_one_that_changes_least_is_taken(parent, left, right, sizes):
    index, (plain, _) = brute_force(4)
    through = plain[index[parent]] + plain[:, index[left]] + plain[:, index[right]]
    changed = sum(np.abs(np.array(list(index)) - end) for end in (parent, left, right)) @ sizes
    middle = best_middle(np.array(parent), [np.array(left), np.array(right)], np.array(sizes))[0]
    assert changed[index[tuple(middle)]] <= changed[through == through.min()].min() + 2  # a gain costs a unit more


def test_a_lost_haplotype_never_returns():
    with pytest.raises(ValueError, match="cannot return"):
        history(np.array([1, 0]), np.array([1, 1]), EVEN[:2])


def fewest_events(profiles, segments):
    """Every topology, every set of doubled branches and every ancestor."""
    index, costs = brute_force(segments)
    tracks = profiles.transpose(0, 2, 1).reshape(len(profiles), -1, segments)

    @cache
    def branches(leaves):
        if len(leaves) == 1:
            below = np.full((tracks.shape[1], len(index)), np.inf)
            below[np.arange(len(below)), [index[tuple(track)] for track in tracks[leaves[0]]]] = 0
            clades = [(below, 0)]
        else:
            clades = [
                (a + b, used + more)
                for size in range(1, len(leaves))
                for right in combinations(leaves[1:], size)
                for a, used in branches(tuple(leaf for leaf in leaves if leaf not in right))
                for b, more in branches(right)
            ]
        return [((costs[d] + below[:, None]).min(axis=2), used + d) for below, used in clades for d in (0, 1)]

    root = index[(1,) * segments]
    return min(lifted[:, root].sum() + used for lifted, used in branches(tuple(range(len(profiles)))))


def random_clones(generator, clones, chromosomes, segments, steps=3, doubling=0.25):
    """Profiles that descend from one another, and the number of events that made them."""
    genomes, count = [np.ones((chromosomes, segments, 2), int)], 0
    for _ in range(clones):
        genome = genomes[generator.integers(len(genomes))].copy()
        if genome.max() <= TOP // 2 and generator.random() < doubling:
            genome, count = double(genome), count + 1
        for _ in range(steps):
            first, end = sorted(generator.choice(segments + 1, 2, replace=False))
            part = genome[generator.integers(chromosomes), first:end, generator.integers(2)]
            part += (-1 if part.max() == TOP else generator.choice([-1, 1])) * (part > 0)
        genomes.append(genome)
        count += steps
    return np.array(genomes[1:]).reshape(clones, -1, 2), count


def tree_length(profiles, chromosomes, segments):
    bins = Bins.tile([str(c + 1) for c in range(chromosomes)], [segments] * chromosomes, 1)
    names = tuple(f"clone {i}" for i in range(len(profiles)))
    tree, _, _, copies, _ = reconstruct(names, profiles, np.ones_like(profiles[0]), bins, load_annotation(""))
    assert np.array_equal(copies[[tree.names.index(name) for name in names]], profiles)
    return tree.length.sum()


@pytest.mark.parametrize("seed", range(12))
def test_small_trees_are_the_shortest(seed):
    clones, chromosomes, segments = (4, 3, 2) if seed % 2 else (3, 2, 3)
    profiles, _ = random_clones(np.random.default_rng(seed), clones, chromosomes, segments)
    assert tree_length(profiles, chromosomes, segments) == fewest_events(profiles, segments)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_for_large_trees_finds_the_exhaustive_answer(seed, monkeypatch):
    profiles, _ = random_clones(np.random.default_rng(seed), 5, 4, 4)
    exhaustive = tree_length(profiles, 4, 4)
    monkeypatch.setattr(parsimony, "EXHAUSTIVE_CLONES", 0)
    assert tree_length(profiles, 4, 4) == exhaustive


def test_a_large_tree_is_no_longer_than_the_true_history():
    profiles, count = random_clones(np.random.default_rng(0), 25, 22, 8, doubling=0.1)
    assert tree_length(profiles, 22, 8) <= count
