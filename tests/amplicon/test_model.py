"""The compiled, cached likelihood against the supplement's formulas, and the rules that trees keep."""

from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from haplolens.amplicon.model import AmpliconSettings
from haplolens.amplicon.moves import propose, random_tree
from haplolens.amplicon.scoring import AlleleEvidence, DepthEvidence, Scorer
from haplolens.amplicon.simulate import simulate_panel
from haplolens.amplicon.tree import CNLOH, GAIN, LOSS, SNV, Event, EventTree, Space


def space_of(panel, **settings):
    regions = tuple(range(len(panel.regions)))
    region_of, chromosomes = tuple(panel.variants["region"]), tuple(panel.regions["chromosome"])
    frequency, baseline = (0.0,) * len(region_of), (2,) * len(regions)
    chosen = AmpliconSettings(**settings)
    return Space(region_of, frequency, chromosomes, baseline, len(panel.cells), chosen, regions, regions)


def slow_profile(panel, alleles, copies, dropout, weights):
    """(cell,) the log-likelihood of one genotype."""
    share = weights * copies / (weights @ copies)
    mean = np.outer(share, np.maximum(panel.depth.sum(axis=0), 1))
    total = stats.nbinom.logpmf(panel.depth, 6, 6 / (6 + mean)).sum(axis=0)
    for variant, (ref, alt) in enumerate(alleles):
        indel, terms, chances = panel.variants["indel"][variant], [], []
        for kept_ref, kept_alt in product(range(ref + 1), range(alt + 1)):
            if kept_ref + kept_alt:
                chances.append(stats.binom.pmf([kept_ref, kept_alt], [ref, alt], 1 - dropout[variant]).prod())
                f = (kept_alt * (0.94 if indel else 0.98) + kept_ref * 0.02) / (kept_ref + kept_alt)
                size = ((50, 8), (15, 4))[int(indel)][bool(kept_ref and kept_alt)]
                reads = panel.ref[variant] + panel.alt[variant]
                terms.append(stats.betabinom.logpmf(panel.alt[variant], reads, f * size, (1 - f) * size))
        total += logsumexp(terms, axis=0, b=np.array(chances)[:, None] / sum(chances))
    return total


def slow_score(panel, space, fit, weights):
    genotypes, rate = space.genotypes(fit.tree), space.settings.doublet_rate
    nodes = list(zip(np.array(genotypes.alleles), np.array(genotypes.copies), fit.weights, strict=True))
    profiles = [(alleles, copies, (1 - rate) * weight) for alleles, copies, weight in nodes]
    if rate:
        profiles += [(np.sign(a[0] + b[0]), (a[1] + b[1]) // 2, rate * a[2] * b[2]) for a, b in product(nodes, nodes)]
    terms = [np.log(weight) + slow_profile(panel, *profile, fit.dropout, weights) for *profile, weight in profiles]
    prior = (4 * np.log(fit.dropout) + 94 * np.log(1 - fit.dropout)).sum() - 70 * np.count_nonzero(np.diff(fit.dropout))
    return logsumexp(terms, axis=0).sum() + prior + space.log_prior(fit.tree, genotypes)


def scorer_of(panel, space):
    weights = panel.share.mean(axis=1)
    return Scorer(
        space,
        AlleleEvidence.of(panel, space.settings),
        DepthEvidence(panel, weights, space.baseline, space.settings),
        True,
    ), weights


@pytest.mark.parametrize("seed", range(6))
def test_the_score_equals_a_direct_evaluation(seed):
    panel, tree, _ = simulate_panel(np.random.default_rng(seed), 60, 4, 4, 5, 3, doublet_rate=0.1, overdispersed=True)
    panel = replace(panel, variants=panel.variants.assign(indel=[True, False, False, True, False]))
    space = space_of(panel, doublet_rate=0.08 * (seed > 0))
    scorer, weights = scorer_of(panel, space)
    fit = scorer.fit(tree)
    assert fit.score == pytest.approx(slow_score(panel, space, fit, weights), abs=1e-4)


def test_cells_that_fit_no_node_do_not_underflow():
    panel, _, _ = simulate_panel(np.random.default_rng(0), 20, 2, 3, 30, 0, depth=200)
    panel = replace(panel, ref=0 * panel.ref, alt=panel.ref + panel.alt)
    space = space_of(panel)
    scorer, weights = scorer_of(panel, space)
    fit = scorer.fit(EventTree.of([-1, 0], [[], [Event(SNV, 0)]]))
    assert fit.score / 20 < -1000
    assert fit.score == pytest.approx(slow_score(panel, space, fit, weights))


def test_giving_up_early_loses_no_tree_that_would_be_accepted():
    panel, tree, _ = simulate_panel(np.random.default_rng(3), 400, 5, 8, 6, 2, doublet_rate=0.1, overdispersed=True)
    space, rng = space_of(panel), Random(0)
    (patient, _), (hasty, _) = scorer_of(panel, space), scorer_of(panel, space)
    current = patient.fit(tree)
    for proposal in {propose(tree, space, rng)[0] for _ in range(300)} - {tree}:
        if (fit := patient.fit(proposal, current)) is not None:
            assert hasty.fit(proposal, current, needed=fit.score - 0.01) is not None


def test_dropout_is_fitted_per_locus_and_allele():
    rng = np.random.default_rng(0)
    panel, _, _ = simulate_panel(rng, 3000, 2, 2, 2, 0)
    shows = np.array([rng.choice([0.02, 0.5, 0.98], 3000, p=p) for p in ([0.3, 0.68, 0.02], [0.1, 0.8, 0.1])])
    alt = rng.binomial(60, shows)
    panel = replace(panel, ref=60 - alt, alt=alt)
    fit = scorer_of(panel, space_of(panel))[0].fit(EventTree.of([-1], [[Event(SNV, 0), Event(SNV, 1)]]))
    assert np.allclose(fit.dropout, [[0.025, 0.29], [0.10, 0.10]], atol=0.025)
    assert fit.dropout[1, 0] == fit.dropout[1, 1]


def test_the_prior_by_hand():
    space = Space((0, 1), (0.0, 0.001), ("1", "1", "2"), (2, 2, 2), 8000, AmpliconSettings(), (0, 1), (0, 1, 2))
    losses = [Event(LOSS, 0, (0,)), Event(LOSS, 1, (0,))]
    tree = EventTree.of([-1, 0, 1, 0], [[Event(SNV, 0)], [Event(SNV, 1)], losses, [Event(GAIN, 2)]])
    nodes, somatic, one_run_with_loh, gain = 4 * 6, 10 + 100, 10 + 2 * 85 * 1.2, 3 * 10 + 85 * 1.2
    assert space.log_prior(tree, space.genotypes(tree)) == pytest.approx(-(nodes + somatic + one_run_with_loh + gain))
    assert space.genotypes(tree).alleles[2] == [(0, 1), (0, 1)]
    assert space.genotypes(EventTree.of([-1], [[Event(GAIN, 2)]])) is None
    assert space.genotypes(EventTree.of([-1, 0], [[Event(CNLOH, 0, (0,))], [losses[0]]])) is None


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_moves_keep_each_variant_once_and_copies_from_1_to_3(seed, variants):
    space = Space((0, 0, 1, 2, 2)[:variants], (0.0,) * 5, "11X", (2, 2, 1), 100, AmpliconSettings(), (0, 1), (0, 1, 2))
    rng = Random(seed)
    tree = random_tree(variants, rng)
    for _ in range(100):
        proposal, ratio = propose(tree, space, rng)
        assert ratio > 0
        assert sorted(event.target for _, event in proposal.placed() if event.kind == SNV) == list(range(variants))
        assert all(proposal.events[1:]) and EventTree.of(*proposal) == proposal
        if (genotypes := space.genotypes(proposal)) is not None:
            tree, alleles, copies = proposal, np.array(genotypes.alleles), np.array(genotypes.copies)
            assert alleles.min() >= 0 and 1 <= copies.min() <= copies.max() <= 3
            assert (alleles.sum(axis=2) == copies[:, space.region_of]).all()
