"""Each dynamic program and EM against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from haplolens.cells.alleles.phase import belief, orient, smooth_beliefs
from haplolens.cells.depth import noise
from haplolens.cells.hmm import chain, emission, states
from haplolens.cells.methods import signals
from haplolens.cells.methods.chisel import minor_share
from haplolens.core.genome import Bins
from haplolens.core.numerics import median, weighted_median

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(generators, st.floats(0.01, 0.5), st.integers(1, 25))
def test_em_reaches_the_best_share_on_a_grid(rng, true_share, blocks):
    reads = rng.integers(1, 200, blocks)
    b = rng.binomial(reads, np.where(rng.random(blocks) < 0.5, true_share, 1 - true_share))

    def likelihood(shares):
        one, other = (stats.binom.logpmf(count[:, None], reads[:, None], shares) for count in (b, reads - b))
        return np.logaddexp(one, other).sum(axis=0)

    share, gain = minor_share((reads - b).astype(float), b.astype(float))
    at_share, at_balance = likelihood(np.array([share, 0.5]))
    assert at_share >= likelihood(np.linspace(1e-6, 0.5, 2000)).max() - 1e-3
    assert gain == pytest.approx(at_share - at_balance, abs=1e-6)


@given(generators, st.integers(1, 7))
def test_orientation_needs_the_fewest_events(rng, length):
    copies = rng.integers(0, 4, (3, length, 2))

    def events(swap):
        return np.abs(np.diff(np.where(np.array(swap)[:, None], copies[..., ::-1], copies), axis=1)).sum()

    found = orient(copies[..., 1] - copies[..., 0], Bins.tile(["1"], [length], 1), copies.sum(axis=2))
    assert events(found) == min(map(events, product([False, True], repeat=length)))


@given(generators, st.integers(1, 7))
def test_block_beliefs_are_the_chains_posterior(rng, length):
    odds, continuity, out = rng.uniform(-2.5, 2.5, length), rng.uniform(0, 0.95, length), np.empty(length)
    own = np.array([belief(each) for each in odds])
    phases = np.array(list(product([-1, 1], repeat=length)))
    weight = (1 + phases * own).prod(axis=1) * (1 + phases[:, 1:] * phases[:, :-1] * continuity[1:]).prod(axis=1)
    smooth_beliefs(odds, continuity, out, np.empty((5, length)))
    assert out == pytest.approx(weight @ phases / weight.sum())


@given(st.floats(-50, 50))
def test_belief_is_tanh_and_never_certain(odds):
    assert belief(odds) == pytest.approx(np.tanh(odds), abs=2e-4)
    assert abs(belief(odds)) < 1


@given(generators, st.integers(1, 5))
def test_posterior_sums_over_every_path(rng, length):
    pairs, jumps = np.array([[1, 1], [2, 1], [3, 1]]), states.JUMPS[states.FROM_A_CLONE]
    followed, alleles = rng.integers(0, 3, length), rng.random((3, length), np.float32) + 0.01
    breaks, data = rng.random(length).astype(np.float32) / 10, np.zeros((emission.MEASURES, length))
    data[emission.DEPTH], data[emission.SQUARE_VARIANCE] = rng.uniform(1.5, 4.5, length), 0.04
    totals = pairs.sum(axis=1)[:, None]
    likelihood = alleles * stats.t.pdf(data[emission.DEPTH], 7, totals, np.sqrt(0.04 * totals**2 + 0.06**2))

    def landing(t, state):
        old = pairs[followed[t], 0]
        odds = jumps[old, pairs[state, 0]] * jumps[1, 1] / (1 - jumps[old, old] * jumps[1, 1])
        return 0 if state == followed[t] else odds

    expected = np.zeros((length, 3))
    for path in product(range(4), repeat=length):  # 3 follows the profile
        weight, shown = 1.0, [followed[t] if state == 3 else state for t, state in enumerate(path)]
        for t, state in enumerate(path):
            leave, end = (0.03 if t else 0.03 * length) + breaks[t], 0.2 + breaks[t]
            if t == 0 or path[t - 1] == 3:
                step = 1 - leave if state == 3 else leave * landing(t, state)
            elif state == 3:
                step = end * (1 - chain.ANOTHER_EVENT)
            else:
                step = (1 - end) * (state == path[t - 1]) + end * chain.ANOTHER_EVENT * landing(t, state)
            weight *= step * likelihood[shown[t], t]
        expected[np.arange(length), shown] += weight
    without_a_wave = chain.Chain(0.03, 0.2, 0.0, 0.0, 0.0, states.TWO_HAPLOTYPES)
    found = chain.posterior(data, alleles, pairs, pairs[followed].astype(np.int8), breaks, jumps, without_a_wave)[0]
    found /= found.sum(axis=1, keepdims=True)
    assert found == pytest.approx(expected / expected.sum(axis=1, keepdims=True), rel=1e-4, abs=1e-12)


@given(st.integers(1, 30), st.floats(0, 0.98))
def test_a_waves_share_of_the_steps_follows_from_its_covariance(size, persistence):
    covariance = persistence ** np.abs(np.subtract.outer(np.arange(2 * size), np.arange(2 * size)))
    step = np.repeat([1, -1], size)
    assert noise.wave_in_steps(size, persistence) == pytest.approx(step @ covariance @ step / (2 * size))


@given(generators, st.integers(1, 5), st.sampled_from([0.0, 0.05]))
def test_signals_path_is_the_likeliest(rng, length, dispersion):
    total, a, b = rng.integers(1, 4, length), rng.integers(0, 9, length), rng.integers(0, 9, length)

    def score(path):
        path = np.array(path, int)
        share, size = np.clip(path / total, 0.02, 0.98), 1 / max(dispersion, 1e-7) - 1
        stays = (np.diff(path) == 0) | (np.diff(total - path) == 0)
        return (
            stats.betabinom.logpmf(b, a + b, size * share, size * (1 - share)).sum()
            + np.log(np.where(stays, 0.95, 0.005)).sum()
        )

    path, _ = signals.viterbi(total, a.astype(float), b.astype(float), 0.02, dispersion, 0.95)
    assert score(path) == pytest.approx(max(map(score, product(*(range(t + 1) for t in total)))), abs=0.02)


def test_tarone_and_the_dispersion_fit():
    rng, reads = np.random.default_rng(0), np.full(5000, 40.0)
    overdispersed = rng.binomial(40, rng.beta(9.5, 9.5, 5000)).astype(float)
    assert abs(signals.tarone(rng.binomial(40, 0.5, 5000).astype(float), reads)) < 3
    assert signals.tarone(overdispersed, reads) > 50
    assert signals.fit_dispersion(overdispersed, reads) == pytest.approx(0.05, rel=0.1)


@given(generators)
def test_medians(rng):
    values, weights = rng.normal(size=(4, 9)), rng.integers(1, 5, 9)
    assert weighted_median(values, weights) == pytest.approx(
        np.quantile(np.repeat(values, weights, axis=1), 0.5, axis=1, method="inverted_cdf")
    )
    values[:, 1:][rng.random((4, 8)) < 0.4] = np.nan
    assert median(values) == pytest.approx(np.nanmedian(values, axis=1))
