"""One posterior of ploidy: the caller stores it, and exports, the queue, the cards and edits read it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handmade_cells import BINS, alleles_of, genome, result_of, sequenced
from haplolens.cells.curation.apply import apply_edit
from haplolens.cells.curation.queue import against_the_reads, review_queue
from haplolens.cells.curation.review import review
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.ploidy import pools
from haplolens.cells.ploidy.event_heights import undoubled_scores
from haplolens.cells.ploidy.peaks import candidates, scale_grid
from haplolens.cells.ploidy.posterior import MULTIPLES, ScaleEvidence, given_relatives, with_evidence_of_relatives
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work

GRID = scale_grid(1, 8)
TRUNK = ("1", 2, 1), ("2", 1, 0), ("3", 3, 1)


def peaked(*peaks):
    """A curve from (scale, log-likelihood) pairs."""
    curve = np.full(len(GRID), -200.0)
    for scale, height in peaks:
        curve[np.abs(GRID - scale).argmin()] = height
    return curve[None]


def beside_a_relative(curve):
    return ScaleEvidence(curve, 0 * curve, np.zeros(1, int), np.ones(1), np.ones(1))


def probability(curve, scale):
    return candidates(GRID, curve, np.array([scale])).probabilities[0, 0]


def edited(result, kind, cells, **details):
    names = tuple(np.array(result.evidence.cells)[cells])
    return apply_edit(result, Edit(kind=kind, cells=names, **details), Work(1))[0]


@pytest.fixture(scope="module", params=["joint", "chisel"])
def tumour(request):
    return result_of(sequenced((genome(*TRUNK), 16), (genome(), 6))[0], method=request.param)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.95), st.floats(-8, 8))
def test_a_cell_has_its_groups_doubt_times_its_own_odds_of_a_doubling(at_two, doubled):
    """The group is at 2 or at 3. The cell fits both, and twice each by `doubled` better."""
    group = peaked((2, np.log(at_two)), (3, np.log(1 - at_two)))
    posterior = given_relatives(beside_a_relative(peaked((2, 0), (3, 0), (4, doubled), (6, doubled))), group)
    twice = MULTIPLES[2] * np.exp(doubled) / (1 + MULTIPLES[2] * np.exp(doubled))
    expected = {2: at_two * (1 - twice), 3: (1 - at_two) * (1 - twice), 4: at_two * twice, 6: (1 - at_two) * twice}
    assert {scale: probability(posterior, scale) for scale in expected} == pytest.approx(expected, abs=0.01)


def test_a_cell_that_merely_fits_half_its_groups_scale_does_not_leave_it():
    posterior = given_relatives(beside_a_relative(peaked((2, 0), (4, -5))), peaked((4, 0)))
    assert probability(posterior, 4) > 0.98


@pytest.mark.parametrize("relatives", [1, 2, 5])
@pytest.mark.parametrize("evidence", [2, 4])
def test_a_doubling_costs_the_same_however_many_relatives_lack_it(relatives, evidence):
    """The groups are of one size, so the odds are those that a smaller group would have had for its doubling."""
    curves = np.concatenate([peaked((2, 0), (4, evidence))] + [peaked((2, 0), (4, -9))] * relatives)
    count = len(curves)
    groups = ScaleEvidence(curves, 0 * curves, np.zeros(count, int), np.arange(count).clip(max=1), np.ones(count))
    odds = MULTIPLES[2] * np.exp(evidence)
    largest = with_evidence_of_relatives(groups, [20] * count).curves[:1]
    assert probability(largest, 4) == pytest.approx(odds / (1 + odds), abs=0.01)


@pytest.mark.parametrize(("bins", "counts_as_doubled"), [(1, False), (2, False), (6, True)])
def test_a_step_of_half_a_copy_shows_a_doubling_only_if_it_fills_whole_bins(bins, counts_as_doubled):
    flat = np.ones((1, len(BINS)), np.float32)
    depth = Depth(BINS, np.ones(1, bool), np.full(1, 1e6), BINS.width / BINS.width.sum(), flat)
    view, stepped = Overview.of(depth, 0 * flat, 0 * flat), flat.copy()
    stepped[0, 10 : 10 + bins] = 0.75
    differences = pools.differences(view, stepped, flat, 1e-4 * flat)[0]
    assert (undoubled_scores(differences, np.array([4.0]))[0] < -1) == counts_as_doubled


def test_unstable_cells_that_have_not_doubled_are_told_from_those_that_have():
    rng, cells = np.random.default_rng(0), []
    for base in [1] * 5 + [2] * 35:
        copies = genome(base=base)
        for half in rng.choice(20, 6, replace=False):
            copies[15 * half : 15 * half + 15, rng.integers(2)] += rng.choice([-1, 1])
        cells.append((copies, 1))
    counts, truth = sequenced(*cells, reads=3e6)
    assert result_of(counts).ploidy == pytest.approx(truth[:, ~BINS.on("Y")].sum(axis=2).mean(axis=1), rel=0.1)


def test_a_clone_that_is_given_the_ploidy_that_it_has_keeps_its_calls(tumour):
    after = edited(tumour, "ploidy", slice(16), value=float(np.median(tumour.ploidy[:16])))
    assert np.array_equal(after.calls.copies, tumour.calls.copies)


def test_doubling_and_halving_gives_the_true_calls_and_the_confidence_back(tumour):
    ploidy = float(np.median(tumour.ploidy[:16]))
    doubled = edited(tumour, "ploidy", slice(16), value=2 * ploidy)
    assert doubled.cells["ploidy_confidence"][:16].max() < 0.1
    assert doubled.cells["ploidy_tie"][:16].to_numpy() == pytest.approx(ploidy, rel=0.05)
    back = edited(doubled, "ploidy", slice(16), value=ploidy)
    assert (back.calls.total[:16] == genome(*TRUNK).sum(axis=1))[:, back.evidence.usable].all()
    assert back.cells["ploidy_confidence"].min() > 0.9


def test_a_ploidy_that_was_set_against_the_reads_stays_in_the_queue_until_it_is_accepted(tumour):
    doubled = edited(tumour, "ploidy", slice(16), value=2 * float(np.median(tumour.ploidy[:16])))
    first = review_queue(doubled)[0]
    assert "for 16 of the cells" in against_the_reads(doubled)[0]
    assert (first.cells.tolist(), first.decided) == (list(range(16)), False)
    assert first.reason.startswith("Set by hand, but the reads prefer")
    last = review_queue(edited(doubled, "accept", slice(16)))[-1]
    assert (last.cells.tolist(), last.decided, last.suggestion) == (list(range(16)), True, None)
    assert last.reason.startswith("Accepted, though the reads prefer")


def test_the_cards_of_a_cell_have_its_exported_numbers(tumour):
    doubled = edited(tumour, "ploidy", [3], value=2 * float(tumour.ploidy[3]))
    (present, rival, *_), row = review(doubled, tumour, np.array([3])).candidates, doubled.cells.iloc[3]
    shown = present.ploidy, present.probability, rival.ploidy
    assert shown == pytest.approx((row["ploidy"], row["ploidy_confidence"], row["ploidy_tie"]), abs=1e-6)


def test_twice_the_ploidy_on_show_doubles_the_calls_after_a_mask():
    result = result_of(sequenced((genome(*TRUNK, *((place, 40, 1) for place in range(200, 204))), 16))[0])
    region = "7", int(BINS.start[200]), int(BINS.end[203])
    masked = apply_edit(result, Edit(kind="mask", region=region), Work(1))[0]
    doubled = edited(masked, "ploidy", slice(16), value=2 * float(np.median(masked.ploidy)))
    assert np.mean((doubled.calls.total == 2 * masked.calls.total)[:, masked.evidence.usable]) > 0.995


def test_uneven_amplification_is_measured_where_both_haplotypes_are_there():
    rng, truth = np.random.default_rng(0), np.array([genome(*TRUNK, ("4", 1, 0), ("5", 2, 0))] * 8)
    counts, _ = sequenced((truth[0], 8), reads=3e6)
    product = rng.gamma(20 * truth + 1e-9)
    depth = rng.poisson(3e6 * product.sum(axis=2) / product.sum(axis=(1, 2))[:, None]).astype(np.int32)
    covered = rng.binomial(depth, 0.01)
    b = rng.binomial(covered, (product[..., 1] / (product.sum(axis=2) + 1e-12)).clip(0.005, 0.995))
    cell, block = np.indices(b.shape).reshape(2, -1)
    alleles = alleles_of(BINS, 8, cell, block, (covered - b).ravel(), b.ravel())
    result = result_of(replace(counts, depth=depth, alleles=alleles))
    assert result.calls.noise.dispersion == pytest.approx(1 / 61, rel=0.9)  # a beta of 40 and 20, in a trisomy
    assert result.ploidy == pytest.approx(truth[0, ~BINS.on("Y")].sum(axis=1).mean(), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_lone_triploid_cells_are_found_whichever_is_phased_first(seed):
    odd = [(genome(base=0) + pair * genome(), 1) for pair in ([2, 1], [1, 2], [1, 0], [0, 1])]
    ploidy = result_of(sequenced((genome(), 80), *odd, seed=seed)[0]).ploidy
    assert ploidy[80:82] == pytest.approx(3, abs=0.1)
