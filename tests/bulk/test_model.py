"""The chain against enumeration, the likelihood against scipy, and the ELBO's promise."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from haplolens.bulk.fitting import chain as chains
from haplolens.bulk.fitting.inference import Fit, Problem
from haplolens.bulk.fitting.likelihood import Observed, folded, log_likelihoods, unfolded
from haplolens.bulk.fitting.search import depth_weight, explain_steps
from haplolens.bulk.model import BREAKPOINT_COLUMNS, BulkSettings, Segments
from haplolens.bulk.segments import corrected, prepare
from haplolens.bulk.simulate import simulate_mixture
from haplolens.core.genome import Bins

STATES = chains.states_up_to(4)


def flat_segments(lengths, width):
    bins = Bins.tile([str(number + 1) for number in range(len(lengths))], lengths, width)
    each = np.ones(len(bins))
    return Segments(bins, width * each, 1000 * each, 60 * each, 40 * each, 0 * each)


def sample_of(segments, *joins, **settings):
    breakpoints = pd.DataFrame([(str(i), *join) for i, join in enumerate(joins)], columns=BREAKPOINT_COLUMNS)
    return prepare("", segments, breakpoints, BulkSettings(**settings), [])


def transition_cost(before, after, joins, sign, penalty):
    """Equations 27, 28 and 36, for a link whose breakpoint has the distribution `joins`."""
    step = after.sum(axis=1) - before.sum(axis=1)
    alleles = min(np.abs(before - after).sum(), np.abs(before - after[:, ::-1]).sum()) - abs(step.sum())
    return penalty * (alleles + joins @ np.abs(step - sign * STATES.breakpoint_copies).sum(axis=1))


@given(st.integers(0, 10_000), st.sampled_from([0.3, 10.0]))
def test_sum_product_and_max_product_agree_with_enumeration(seed, penalty):
    rng = np.random.default_rng(seed)
    sample = sample_of(flat_segments([3_000_000, 2_000_000], 1_000_000), ("1", "+", 10**6, "2", "-", 10**6))
    settings = BulkSettings(max_copies=4, transition_penalty=penalty)
    fit = Fit(Problem.of(sample, settings, np.ones((5, 2), bool)), np.ones(3), 0)
    fit._joins = rng.dirichlet(np.ones(len(STATES.breakpoint_copies)), 1)
    shortlist = np.array([rng.choice(len(STATES.copies), 3, replace=False) for _ in range(5)])
    emission, none = rng.normal(0, 3 * penalty, (5, 3)), np.eye(len(STATES.breakpoint_copies))[0]
    links = {1: (fit._joins[0], -1), 2: (none, 0), 4: (fit._joins[0], 1)}
    paths = np.array(list(product(range(3), repeat=5)))
    copies = STATES.copies[shortlist[range(5), paths]]
    scores = emission[range(5), paths].sum(axis=1)
    scores -= [sum(transition_cost(own[n - 1], own[n], *link, penalty) for n, link in links.items()) for own in copies]

    log_z, posterior, steps = chains.sum_product(emission, shortlist, fit._costs().factors())
    chance = np.exp(scores - logsumexp(scores))
    assert log_z == pytest.approx(logsumexp(scores))
    assert np.allclose(posterior, [np.bincount(column, chance) for column in paths.T])
    step = (copies[:, 1] - copies[:, 0]).sum(axis=2)
    assert np.allclose(steps[chains.FIRST_BREAKEND], [np.bincount(own % 9, chance, 9) for own in step.T])
    assert chains.max_product(emission, shortlist, fit._costs()).tolist() == paths[scores.argmax()].tolist()


def test_the_shortlist_holds_the_best_path_over_all_states():
    mixture = simulate_mixture(np.random.default_rng(0), chromosomes=3)
    sample = prepare("", mixture.segments, mixture.breakpoints, BulkSettings(), [])
    problem = Problem.of(sample, BulkSettings(max_copies=6), np.ones((len(mixture.copies), 2), bool))
    fit = Fit(problem, mixture.haploid_depth, 1e-7).advance(2)
    short, _ = fit.decode()
    fit._shortlist = np.tile(np.arange(len(problem.states.copies)), (len(problem.size), 1))
    fit._emission = fit._emit(fit.parameters)
    assert np.array_equal(short, fit.decode()[0])


def test_the_likelihood_equals_scipys():
    data = Observed(*np.array([[5e5], [91_000], [7100], [4900], [0]], float), np.array([2]))
    parameters, states = np.array([0.04, 0.03, 0.01, 500, 8, 700, 6, 1]), np.arange(len(STATES.copies))
    depth = 0.04 + STATES.copies.transpose(0, 2, 1) @ [0.03, 0.01]
    mean, share = 5e5 * depth.sum(axis=1), depth[:, 0] / depth.sum(axis=1)
    total = [np.log(p) + stats.nbinom.logpmf(91_000, r, r / (r + mean)) for p, r in ((0.99, 500), (0.01, 8))]
    alleles = [
        np.log(p / 2) + stats.betabinom.logpmf(reads, 12_000, size * share, size * (1 - share))
        for (p, size), reads in product(((0.99, 700), (0.01, 6)), (7100, 4900))
    ]
    found = log_likelihoods(data, STATES.copies, parameters, 0 * states, states)
    assert np.allclose(found[:, 0], logsumexp(total, axis=0) + logsumexp(alleles, axis=0))
    assert np.allclose(found[:, 1], np.exp(total[1] - logsumexp(total, axis=0)))


@pytest.mark.parametrize("share", [0.5, 0.45, 0.3, 0.1])
def test_folding_matches_the_binomial(share):
    reads = np.arange(61)
    expected = stats.binom.pmf(reads, 60, share) @ np.minimum(reads, 60 - reads) / 60
    assert folded(share, 1 / 60) == pytest.approx(expected, abs=5e-4)
    assert unfolded(np.array([folded(share, 1 / 60)]), np.array([1 / 60])) == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize(("seed", "start"), [(0, (1, 1, 1)), (1, (1, 0.5, 0.5)), (2, (0.6, 1.5, 0.4))])
def test_the_elbo_never_falls(seed, start):
    mixture = simulate_mixture(np.random.default_rng(seed), chromosomes=6)
    sample = prepare("", mixture.segments, mixture.breakpoints, BulkSettings(), [])
    problem = Problem.of(sample, BulkSettings(), np.ones((len(mixture.copies), 2), bool))
    trace = Fit(problem, mixture.haploid_depth * start, 1e-7).advance(5).trace
    assert np.diff(trace).min() > -1e-5
    assert trace[-1] > trace[0] + 10


def test_breakpoints_explain_steps_with_the_fewest_copies():
    deletion, duplication = ("1", "+", 10**6, "1", "-", 3 * 10**6), ("2", "-", 10**6, "2", "+", 2 * 10**6)
    balanced = [("1", "+", 4 * 10**6, "2", "-", 4 * 10**6), ("1", "-", 4 * 10**6, "2", "+", 4 * 10**6)]
    sample = sample_of(flat_segments([5_000_000] * 2, 1_000_000), deletion, duplication, *balanced)
    copies = np.ones((10, 2, 2), int)
    copies[1:3, 1, 1], copies[6, :, 0] = 0, 30
    assert explain_steps(chains.Chain.of(sample), copies, 4).tolist() == [[0, 1], [29, 29], [0, 0], [0, 0]]


def test_fine_bins_merge_and_breakends_snap_to_the_nearer_edge():
    joins = [
        ("chr1", "+", 620_000, "1", "-", 1_140_000),
        ("1", "+", 810_000, "1", "-", 820_000),
        ("1", "+", 5, "9", "-", 5),
    ]
    sample = sample_of(flat_segments([1_500_000], 50_000), *joins)
    assert (sample.segments.bins.start // 1000).tolist() == [0, 500, 600, 1000, 1150]
    assert sample.segments.reads.tolist() == [10_000, 2_000, 8_000, 3_000, 7_000]
    assert sample.breakpoints[["segment_1", "segment_2"]].to_numpy().tolist() == [[1, 4]]
    assert "off the counted bins" in sample.notes[0] and "both ends at one edge" in sample.notes[1]


def test_gc_bias_is_told_from_the_gain_of_a_gc_rich_chromosome():
    rng, segments = np.random.default_rng(0), flat_segments([50_000_000] * 2, 50_000)
    rich = segments.bins.chromosome == 1
    gc = rng.normal(0.4 + 0.08 * rich, 0.03)
    segments.reads[:] = rng.poisson(5000 * (1 + 0.5 * rich) * np.exp(2 * (gc - 0.4) - 20 * (gc - 0.4) ** 2))
    depth = corrected(segments, gc, None).depth
    assert depth[rich].mean() / depth[~rich].mean() == pytest.approx(1.5, rel=0.02)
    assert depth[rich].std() / depth[rich].mean() < 0.02


def test_only_correlated_noise_lowers_the_weight_of_depth():
    rng, weights = np.random.default_rng(0), []
    for window in (1, 5):
        segments = flat_segments([1_000_000_000], 500_000)
        segments.reads[:] *= np.exp(0.05 * np.convolve(rng.normal(size=2000), np.ones(window), "same"))
        weights.append(depth_weight(sample_of(segments), np.ones(2000, bool), np.ones((2000, 2, 2))))
    assert weights[0] == 1
    assert weights[1] < 0.25
