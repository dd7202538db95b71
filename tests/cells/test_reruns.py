"""Other settings on a stored run: what is kept, and that keeping it changes nothing."""

import shutil

import numpy as np
import pandas as pd
import pytest

import haplolens
from handmade_cells import genome, haplotype_error, result_of, sequenced
from haplolens.cells import stored_results
from haplolens.cells.alleles import entries
from haplolens.cells.curation.changes import changes
from haplolens.cells.methods.joint.base import base_settings
from haplolens.cells.run import Run
from haplolens.cells.settings import Design, Settings
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.core.work import Work

TUMOUR = genome(("1", 2, 0), ("2", 2, 1), ("3", 1, 0), ("5", 3, 1))


def assert_same(one, other):
    for part, names in (("calls", ("copies", "confidence", "curves")), ("evidence", ("ratio", "a", "b", "flipped"))):
        for name in names:
            np.testing.assert_array_equal(*(getattr(getattr(own, part), name) for own in (one, other)))
    pd.testing.assert_frame_equal(one.cells, other.cells, check_exact=True)
    assert one.notes == other.notes


def stages_of(run, **settings):
    heard = set()
    run.rerun(Settings(**settings), Work(progress=lambda stage, *_: heard.add(stage)))
    return heard


@pytest.mark.parametrize("settings", [{"max_ploidy": 3}, {"bin_size": 10_000_000, "min_ploidy": 3}])
def test_a_rerun_keeps_the_phase_and_equals_a_fresh_run(own_run, tumour, settings):
    own_run.rerun(Settings(min_ploidy=1.5), Work())
    run = Run.open(own_run.path)
    assert "Phasing blocks" not in stages_of(run, **settings)
    assert_same(Run.open(run.path).result, result_of(tumour.counts, **settings))


def test_a_range_that_moves_no_ploidy_calls_no_cell(own_run):
    before = own_run.copies
    assert "Calling cells" not in stages_of(own_run, max_ploidy=7)
    assert np.array_equal(own_run.copies, before)


def test_cells_that_a_range_does_not_move_keep_their_confidence(own_run):
    normal, before = own_run.cells["clone"] == "Normal", own_run.result.calls.confidence
    own_run.rerun(Settings(max_ploidy=3), Work())
    assert np.array_equal(own_run.result.calls.confidence[normal], before[normal]) and np.median(before[normal]) > 95


def test_a_range_moves_only_the_cells_that_it_rules_out():
    counts, truth = sequenced((2 * TUMOUR, 20), (genome(("4", 3, 2), ("6", 2, 1), ("7", 1, 0), base=2), 20))
    free, forced = result_of(counts), result_of(counts, min_ploidy=3)
    assert haplotype_error(free, truth, slice(20)) > 0.5  # nothing shows that this clone has doubled
    assert haplotype_error(forced, truth) < 0.01
    found = changes(free, forced)
    assert found.ploidy.tolist() == [True] * 20 + [False] * 20
    assert not found.clone.any()
    assert found.same_total == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("alleles", [True, False])
def test_wider_bins_hold_the_truth_and_leave_out_what_is_masked(alleles):
    bias = np.ones(len(TUMOUR))
    bias[100] = 6
    counts, truth = sequenced((TUMOUR, 25), (genome(), 2), bias=bias, alleles=alleles)
    result = result_of(counts, Design(masks=(("4", 50_000_000, 55_000_000),)), bin_size=15_000_000)
    usable = result.evidence.usable
    assert usable.sum() == 110
    assert (result.calls.total == truth[:, ::3].sum(axis=2))[:, usable].mean() > 0.999
    if alleles:
        assert (result.calls.copies.min(axis=2) == truth[:, ::3].min(axis=2))[:, usable].mean() > 0.995


def test_the_basis_has_reads_enough_and_bins_that_add_up():
    counts, sparse = (sequenced((TUMOUR, 3), reads=reads)[0] for reads in (1e6, 6000))
    assert base_settings(counts, Settings(bin_size=20_000_000, max_ploidy=3, clones=2)) == Settings()
    assert base_settings(counts, Settings(max_ploidy=12, min_ploidy=3)) == Settings(max_ploidy=12)
    assert base_settings(sparse, Settings(bin_size=30_000_000)).bin_size == 10_000_000
    assert base_settings(sparse, Settings(bin_size=15_000_000)).bin_size == 15_000_000


def test_settings_that_were_tried_come_back_with_todays_samples(own_run, monkeypatch):
    first = own_run.result
    own_run.rerun(Settings(max_ploidy=3), Work())
    own_run.describe_cells(Design(samples=dict.fromkeys(own_run.counts.cells, "biopsy")))
    monkeypatch.delattr("haplolens.cells.analysis.call_cells")
    monkeypatch.delattr("haplolens.cells.analysis.find_clones")
    back = haplolens.run(own_run.path, own_run.path, max_ploidy=8, progress=False)
    assert np.array_equal(back.copies, first.calls.copies)
    assert set(back.cells["sample"]) == {"biopsy"}
    assert back.attempts.settings == [Settings(), Settings(max_ploidy=3)]


def test_only_the_last_few_attempts_take_up_space(own_run, monkeypatch):
    monkeypatch.setattr(stored_results, "MOST_EARLIER", 2)
    for size in (5, 6, 7):
        own_run.rerun(Settings(min_clone_size=size), Work())
    assert [own.min_clone_size for own in own_run.attempts.settings] == [7, 6, 5]
    assert [len(list(own_run.path.glob(f"{part}-*"))) for part in ("clones", "calls", "basis")] == [3, 1, 0]
    monkeypatch.setattr(stored_results, "MOST_BYTES", 0)
    own_run.rerun(Settings(min_clone_size=8), Work())
    assert [own.min_clone_size for own in own_run.attempts.settings] == [8, 7]


def test_a_new_mask_ends_what_was_tried_and_a_copy_can_still_be_revised(own_run, tmp_path):
    own_run.rerun(Settings(max_ploidy=3), Work())
    copy = haplolens.run(own_run.path, tmp_path / "copy", progress=False)
    (tmp_path / "mask.bed").write_text("chr1\t0\t50000000\n")
    masked = haplolens.run(own_run.path, own_run.path, mask=tmp_path / "mask.bed", max_ploidy=8, progress=False)
    assert (masked.total[:, :10] == -1).all()
    assert len(masked.attempts.settings) == 1
    shutil.rmtree(own_run.path)
    assert "Phasing blocks" not in stages_of(copy, max_ploidy=5)


def test_another_versions_calls_are_kept_with_a_note_until_they_are_asked_for_again(own_run, monkeypatch, cli):
    monkeypatch.setattr(stored_results, "code_digest", lambda: "later")
    assert (
        "Another version of haplolens made" in cli("run", own_run.path, "-o", own_run.path, "--min-clone-size", 9).err
    )
    again = cli("run", own_run.path, "-o", own_run.path).err
    assert "Phasing blocks" in again
    assert "Another version of haplolens made" not in again
    assert [Run.open(own_run.path).attempts.is_outdated(n) for n in (0, 1)] == [False, True]


def test_counts_by_chromosome_are_the_same_from_memory_and_from_disk(monkeypatch):
    alleles = simulate_cells(2, Scenario(cells=300, bin_size=50_000_000, block_size=500_000)).counts.alleles
    alleles.a[5] = 60_000
    cell, chromosome = np.repeat(np.arange(300), np.diff(alleles.offsets)), alleles.blocks.chromosome[alleles.block]
    for limit in (2**30, 1):
        monkeypatch.setattr(entries, "IN_MEMORY", limit)
        copy = entries.ByChromosome(alleles)
        for index in (0, 22):
            starts, block, a, b = copy.read(index)
            own = chromosome == index
            found = np.repeat(np.arange(300), np.diff(starts)), block + alleles.blocks.edges[index], a, b
            assert np.array_equal(found, [cell[own], alleles.block[own], alleles.a[own], alleles.b[own]])
