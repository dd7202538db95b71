"""Where the model and a cell's reads disagree, the reads win."""

from dataclasses import replace

import numpy as np
import pytest

from handmade_cells import BINS, genome, haplotype_error, result_of, sequenced
from handmade_human import HUMAN, depth_of, human, wave
from haplolens.cells.methods.joint import doublets
from haplolens.cells.ploidy.lattice import DISTORTIONS, lattice_scores
from haplolens.cells.ploidy.peaks import best_scales, candidates, scale_grid
from haplolens.cells.pooled_evidence import overview

TRUNK = ("1", 2, 1), ("2", 1, 0), ("3", 3, 1)
DOUBLED = genome(("1", 3, 2), ("2", 2, 1), ("3", 2, 0), ("4", 4, 2), ("5", 1, 1), base=2)


def with_own_events(base, cells, seed):
    """Each cell gains or loses a copy of three half chromosomes."""
    rng, clones = np.random.default_rng(seed), []
    for _ in range(cells):
        copies = genome(base=base)
        for half in rng.choice(20, 3, replace=False):
            copies[15 * half : 15 * half + 15, rng.integers(2)] += rng.choice([-1, 1])
        clones.append((copies, 1))
    return clones


def test_phase_errors_that_shrink_imbalance_do_not_raise_the_ploidy():
    counts, truth = sequenced((DOUBLED, 30), kept=np.random.default_rng(1).uniform(0.3, 0.9, len(BINS)), reads=3e6)
    result = result_of(counts)
    assert result.ploidy == pytest.approx(truth[0].sum(axis=1)[~BINS.on("Y")].mean(), rel=0.03)
    assert haplotype_error(result, truth) < 0.03


def test_loh_runs_through_bins_whose_phase_is_scrambled():
    lost = np.flatnonzero(BINS.on("3"))
    kept = np.where(np.isin(np.arange(len(BINS)), lost[10:12]), 0.3, 0.98)
    calls = result_of(sequenced((DOUBLED, 30), kept=kept, reads=3e6)[0]).calls
    assert (calls.copies[:, lost].min(axis=2) == 0).mean() > 0.99


def test_an_amplicon_keeps_each_cells_own_size():
    sizes = np.geomspace(6, 90, 24).astype(int)
    counts, _ = sequenced(*((genome(*TRUNK, (200, size - 1, 1), (201, size - 1, 1)), 1) for size in sizes))
    result = result_of(counts)
    found, sure = result.calls.total[:, 200], result.calls.confidence[:, 200] >= 99
    assert found == pytest.approx(sizes, rel=0.2)
    assert np.array_equal(found[sure], sizes[sure])


@pytest.mark.parametrize("base", [1, 2])
def test_cells_with_only_their_own_events_are_not_normal_and_show_their_doubling(base):
    counts, truth = sequenced(*with_own_events(base, 40, base))
    result = result_of(counts)
    assert np.mean(np.sort(result.calls.copies[:, :330]) != np.sort(truth[:, :330])) < 0.002
    assert overview(result)["purity"] == 1


@pytest.mark.parametrize(
    ("copies", "ploidy"),
    [(genome(*((name, 2, 1) for name in BINS.names[:-1])), 3), (genome(*((str(n), 1, 0) for n in range(1, 10))), 1.18)],
    ids=["triploid", "near haploid"],
)
def test_two_cells_do_not_borrow_the_ploidy_of_diploid_ones_with_their_depth(copies, ploidy):
    result = result_of(sequenced((genome(), 30), (copies, 2))[0])
    assert result.ploidy == pytest.approx(np.repeat([2, ploidy], [30, 2]), abs=0.05)
    assert result.cells["clone"].eq("Normal").tolist() == [True] * 30 + [False] * 2
    assert result.cells["ploidy_tie"][:30].isna().all()


def test_two_cells_of_each_of_two_tumours_are_not_taken_for_one_group():
    low = genome(*((str(name), 1, 0) for name in (1, 3, 5, 6)))
    counts, truth = sequenced((genome(), 30), (DOUBLED, 2), (low, 2), alleles=False)
    assert np.mean(result_of(counts).calls.total[30:, :330] == truth[30:, :330].sum(axis=2)) > 0.98


def test_three_cells_that_share_three_events_are_a_clone():
    rare = genome(*TRUNK, ("5", 2, 1), ("7", 1, 0), ("9", 1, 2))
    clones = result_of(sequenced((genome(*TRUNK), 97), (rare, 3))[0]).cells["clone"]
    assert clones.tolist() == ["Clone1"] * 97 + ["Clone2"] * 3


def test_doublets_with_a_normal_cell_are_found_where_none_was_sequenced_alone():
    flags = result_of(sequenced((DOUBLED, 60), (DOUBLED + genome(), 3))[0]).cells["flag"]
    assert flags.tolist() == ["ok"] * 60 + ["doublet"] * 3


@pytest.mark.parametrize(("difference", "is_doublet"), [(0.4, False), (1, True)])
def test_a_cell_between_two_profiles_is_a_doublet_only_if_they_differ_by_whole_copies(difference, is_doublet):
    total = np.full((2, 400), 4.0)
    total[1] += difference * np.resize([1, 0, -1, 0], 400)
    ratio, nothing = (total.mean(axis=0) / 4)[None].astype(np.float32), np.zeros((1, 400), np.float32)
    cells = doublets.Cells(ratio, np.array([0.02**2]), counting=nothing, signed=nothing, information=nothing)
    profiles = total, np.zeros_like(total), np.full(400, 1 / 400)
    cost = doublets.misfits(cells, np.arange(1), *profiles)
    assert doublets.are_doublets(cells, np.arange(1), cost, *profiles).tolist() == [is_doublet]


@pytest.mark.parametrize("seed", range(2))
def test_a_lone_cell_with_many_breakpoints_follows_its_depth(seed):
    rng = np.random.default_rng(seed)
    lone = np.repeat(rng.choice([1, 2, 3, 4, 5], 400, p=[0.05, 0.4, 0.2, 0.3, 0.05]), rng.integers(8, 50, 400))
    total = np.array([human()] * 12 + [np.where(HUMAN.autosomal, lone[: len(HUMAN)], human())])
    bias = np.exp(0.05 * np.array([wave(cell) for cell in range(13)])) * rng.lognormal(0, 0.1, total.shape)
    result = result_of(depth_of(total, bias))
    assert (result.calls.total[-1] != total[-1])[result.evidence.usable].mean() < 0.04


def test_a_range_that_excludes_the_best_fit_is_said_and_lowers_the_confidence():
    counts, _ = sequenced((DOUBLED, 20))
    result = result_of(counts, max_ploidy=2.5)
    assert sum("outside the range" in note for note in result.notes) == 1
    gap = np.mean(result.evidence.ratio * result.calls.scale[:, None] - result.calls.total, axis=0)
    between = np.abs(gap[BINS.autosomal]) > 0.45
    assert between.sum() > 20
    assert np.median(result.calls.confidence[:, BINS.autosomal][:, between]) < 90
    assert result.cells["ploidy_confidence"].max() < 0.1


def test_failed_libraries_are_flagged_even_if_most_cells_are():
    counts, _ = sequenced((genome(*TRUNK), 20))
    lumps = np.random.default_rng(0).lognormal(0, 0.6, (14, len(BINS)))
    depth = np.r_[(counts.depth[:14] * lumps).astype(np.int32), counts.depth[14:]]
    result = result_of(replace(counts, depth=depth))
    assert result.cells["flag"].tolist() == ["noisy"] * 14 + ["ok"] * 6
    assert any("14 of 20 cells are flagged as noisy" in note for note in result.notes)


def segments_at(totals):
    ratio = totals / totals.mean()
    return np.column_stack([np.full(len(totals), 1 / len(totals)), ratio, 1e-4 * ratio**2, 0 * ratio, 1 + 0 * ratio])


@pytest.mark.parametrize("seed", range(6))
def test_scoring_coarsely_finds_the_peaks_that_scoring_every_scale_does(seed):
    parts, grid = segments_at(np.random.default_rng(seed).integers(1, 3 + seed, 40)), scale_grid(1, 8)
    distortion = DISTORTIONS[0]._replace(bias=0.04)
    # A grid of two points is scored at both.
    every = [lattice_scores(parts, np.array([scale, 1.5 * scale]), distortion, False)[0] for scale in grid]
    curves = np.array([lattice_scores(parts, grid, distortion, False), every])
    found = candidates(grid, curves, best_scales(grid, curves, 1, 8))
    likely = found.probabilities[1] > 1e-3
    assert found.scales[0, likely].tolist() == found.scales[1, likely].tolist()
    assert found.probabilities[0, likely] == pytest.approx(found.probabilities[1, likely], abs=0.01)
