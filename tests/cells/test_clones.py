import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from haplolens.cells.clones import cluster
from haplolens.core.counts import MISSING

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def cells(rng, count, *events, noise=0.0):
    codes = np.zeros((count, cluster.PROBES), np.int16)
    for start, end in events:
        codes[:, start:end] = 1
    return np.where(rng.random(codes.shape) < noise, rng.integers(2, 5, codes.shape), codes).astype(np.int16)


def labels_of(*parts, distance=None, min_size=None):
    codes = np.concatenate(parts)
    everyone = np.ones(len(codes), bool)
    return cluster.cluster(codes, everyone, everyone, distance, min_size)[0].tolist()


@given(generators)
def test_distance_and_consensus_by_their_definitions(rng):
    codes = rng.integers(-1, 3, (5, 40)).astype(np.int16)
    both = (codes[:, None] != MISSING) & (codes != MISSING)
    assert np.allclose(
        cluster.distances(codes, codes), (both & (codes[:, None] != codes)).sum(axis=2) / both.sum(axis=2)
    )
    tally = np.stack([(codes == code).sum(axis=0) for code in range(3)])
    mode = cluster.commonest(codes)
    assert np.array_equal(np.where(mode == MISSING, 0, tally[mode, np.arange(40)]), tally.max(axis=0))


@given(generators, st.floats(0, 0.15))
def test_defaults_follow_the_noise(rng, noise):
    found = labels_of(cells(rng, 20, noise=noise), cells(rng, 8, (0, 300), noise=noise), cells(rng, 1, (300, 1000)))
    assert found == [0] * 20 + [1] * 8 + [-1]


def test_settings_overrule_the_defaults():
    rng = np.random.default_rng(0)
    parts = cells(rng, 20), cells(rng, 8, (0, 50))
    assert max(labels_of(*parts)) == 1
    assert set(labels_of(*parts, distance=0.1)) == set(labels_of(*parts, min_size=9)) == {0}


def test_an_event_that_recurs_by_chance_is_no_clone():
    rng = np.random.default_rng(0)
    parts = cells(rng, 300), cells(rng, 6, (0, 50)), cells(rng, 6, (100, 150), (300, 350))
    assert labels_of(*parts) == [0] * 306 + [1] * 6
    assert max(labels_of(*parts, min_size=5)) == 2


def test_cells_beyond_the_sample_join_their_clone(monkeypatch):
    monkeypatch.setattr(cluster, "CLUSTERED_CELLS", 40)
    rng = np.random.default_rng(0)
    assert labels_of(cells(rng, 300, noise=0.02), cells(rng, 100, (0, 200), noise=0.02)) == [0] * 300 + [1] * 100


def test_cells_that_share_an_event_by_chance_are_no_clone():
    """Every cell has gained or lost two of twenty chromosomes, so a dozen of them share each change."""
    rng, codes = np.random.default_rng(0), np.full((500, 1000), 300, np.int16)
    codes[250:, :150] = 400
    for cell in codes:
        for first in 50 * rng.choice(20, 2, replace=False):
            cell[first : first + 50] += rng.choice([-128, -127, 128, 129])
    everyone = np.ones(500, bool)
    assert cluster.cluster(codes, everyone, everyone, None, None)[0].max() == 1


def test_a_clone_that_only_doubtful_calls_set_apart_joins_its_neighbour():
    codes, sure = np.zeros((3, 1000), np.int16), np.ones((3, 1000), bool)
    codes[1, :50], codes[2, 100:150], sure[1, :50] = 1, 1, False
    labels = np.array([0, 0, 1, 2, -1])
    assert cluster.without_doubtful(labels, codes, sure, sure).tolist() == [0, 0, 0, 1, -1]
    # The same calls with another total, of which the depth leaves no doubt.
    assert cluster.without_doubtful(labels, 128 * codes, sure, np.ones_like(sure)).tolist() == labels.tolist()
