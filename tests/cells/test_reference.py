"""What counts as normal: bias, gaps, the germline and S phase."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from handmade_cells import BINS, genome, result_of, sequenced
from handmade_human import HUMAN, TUMOUR, depth_of, human, wave
from haplolens import InputError
from haplolens.cells.depth import replication
from haplolens.cells.depth.bias import gene_pattern, patterns_within
from haplolens.cells.depth.binning import rebin
from haplolens.cells.depth.model import Depth
from haplolens.cells.export.tables import clone_table
from haplolens.cells.loading import load
from haplolens.cells.methods.joint.steps import BATCHES_CORRECTED
from haplolens.cells.result import MASKED
from haplolens.cells.settings import Settings
from haplolens.core.genome import Bins
from haplolens.core.runs.notes import warnings_and_remarks
from haplolens.core.work import Work

TRUNK = ("1", 2, 1), ("2", 1, 0), ("3", 3, 1)


def wrong_totals(result, total):
    return np.mean((result.calls.total != total)[:, result.evidence.usable])


def test_bias_is_learnt_from_a_pure_tumour_without_any_track():
    total, amounts = np.tile(TUMOUR, (40, 1)), np.linspace(0.05, 0.25, 40)[:, None]
    result = result_of(depth_of(total, np.exp(amounts * wave(1))))
    assert abs(np.corrcoef(result.evidence.details.learnt[:, 0], wave(1) * result.evidence.usable)[0, 1]) > 0.9
    assert wrong_totals(result, total) < 0.005
    assert any("learnt from the cells" in note for note in result.notes)


def test_a_subclone_is_not_learnt_as_bias_and_the_lack_of_a_correction_is_said():
    total = np.repeat([TUMOUR, np.where(HUMAN.overlapping("5", 0, 30e6), 3, TUMOUR)], [20, 20], axis=0)
    result = result_of(depth_of(total))
    assert result.evidence.details.learnt is None
    assert wrong_totals(result, total) < 0.002
    assert any("no GC content" in note and "learnt" not in note for note in result.notes)


def test_the_bias_of_two_batches_is_removed_beside_gc_and_an_event_of_one_batch_is_kept():
    event = HUMAN.overlapping("5", 10e6, 14e6)
    total = np.repeat([TUMOUR, np.where(event, 2 * TUMOUR, TUMOUR)], 30, axis=0)
    bias = np.exp(0.08 * np.repeat([wave(1, 1), wave(2, 1)], 30, axis=0))
    result = result_of(depth_of(total, bias, gc=0.41 + 0.03 * wave(3)))
    first, second = np.log(result.evidence.ratio / total).reshape(2, 30, -1).mean(axis=1)
    assert np.nanstd(first - second) < 0.055  # it is 0.11 in the reads
    assert (result.calls.total[:, event] == total[:, event]).all()
    assert BATCHES_CORRECTED in warnings_and_remarks(result.notes)[1]


@pytest.mark.parametrize("known", [0, 1, 1000, 1600])
def test_noise_gives_no_pattern_however_few_of_its_bins_are_known(known):
    logs = np.random.default_rng(0).normal(0, 0.05, (20, len(HUMAN)))
    logs[:, known:] = np.nan
    depth = Depth(HUMAN, np.ones(20, bool), np.ones(20), HUMAN.width / HUMAN.width.sum(), np.exp(logs))
    assert patterns_within(depth, [logs]) is None


def test_gene_density_stands_in_for_gc(shared):
    track = pd.read_csv(shared / "data/hg38/gc_map.tsv.gz", sep="\t").query("gc > 0.33")
    where = HUMAN.locate(HUMAN.index_of(track["chr"].tolist()), track["start"].to_numpy())
    gc = track["gc"].groupby(where).mean().reindex(range(len(HUMAN)))
    share = HUMAN.width / HUMAN.width.sum()
    pattern = gene_pattern(Depth(HUMAN, np.ones(1, bool), np.ones(1), share, np.ones((1, len(HUMAN)))))
    assert gc.corr(pd.Series(pattern[:, 0])) > 0.75


@pytest.mark.parametrize("bin_size", [None, 5_000_000])
@pytest.mark.parametrize("equal_reads", [True, False])
def test_variable_bins_are_told_from_bins_whose_reads_follow_their_width(equal_reads, bin_size):
    first = np.flatnonzero((np.random.default_rng(2).random(len(HUMAN)) < 0.85) | (HUMAN.start == 0))
    bins = Bins(HUMAN.names, HUMAN.chromosome[first], HUMAN.start[first], np.maximum.reduceat(HUMAN.end, first))
    total = np.tile(human(("7", 3), ("13", 1))[first], (10, 1))
    result = result_of(depth_of(total, bins=bins, extent=1 if equal_reads else None), bin_size=bin_size)
    assert result.evidence.reference == ("equal bins" if equal_reads else "bin widths")
    assert wrong_totals(result, total[:, bins.locate(result.bins.chromosome, result.bins.start)]) < 0.002


def test_an_empty_stretch_is_a_deletion_where_the_cytobands_have_sequence_and_is_listed_elsewhere():
    cdkn2a, centromere = HUMAN.overlapping("9", 20e6, 23e6), HUMAN.overlapping("1", 122e6, 125e6)
    counts = depth_of(np.tile(np.where(cdkn2a | centromere, 0, TUMOUR), (8, 1)))
    result = result_of(counts)
    assert (result.calls.total[:, cdkn2a] == 0).all()
    assert {MASKED[code] for code in result.evidence.details.masked[centromere]} == {"a gap or repeat"}
    unknown = result_of(replace(counts, bins=replace(HUMAN, names=tuple(f"scaffold{n}" for n in HUMAN.names))))
    assert not unknown.evidence.usable[cdkn2a].any()
    assert any("scaffold9:20-23 Mb" in note and "mappability track" in note for note in unknown.notes)


def test_a_doubled_tumour_with_two_small_steps_is_not_its_own_normal():
    counts, _ = sequenced((genome((slice(0, 9), 3, 2), (slice(70, 79), 2, 1), base=2), 30), reads=3e6)
    result = result_of(counts)
    assert result.evidence.reference == "bin widths"
    assert result.ploidy == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(
    ("cells", "karyotype", "normal"),
    [
        ([(human(y=1), 6), (np.where(HUMAN.on("X"), 1, TUMOUR), 14)], "XY", 6),
        ([(human(y=1), 5), (human(("Y", 0), y=1), 15)], "XY", 5),
        ([(human(("Y", 1)), 12)], "XXY", 12),
        ([(human(), 12), (human(("16", 3), y=1), 8)], "XX", 12),
        ([(human(("21", 3)), 12)], "XX", 0),
    ],
    ids=["tumour lost Y", "mosaic loss of Y", "XXY", "mother and son", "trisomy"],
)
def test_the_germline_comes_from_the_cells_that_look_normal(cells, karyotype, normal):
    total = np.concatenate([np.tile(copies, (count, 1)) for copies, count in cells])
    result = result_of(depth_of(total))
    assert result.evidence.karyotype == karyotype
    assert wrong_totals(result, total) < 0.002
    assert result.cells["clone"].eq("Normal").sum() == normal


def test_cells_of_two_sexes_are_said_to_be_so():
    notes = result_of(depth_of(np.repeat([human(), human(y=1)], [12, 6], axis=0))).notes
    assert any("12 are XX and 6 are XY" in note for note in notes)


def test_a_mans_pseudoautosomal_region_is_no_gain():
    result = result_of(depth_of(np.tile(human(("X", 2, 0, 3), y=1), (8, 1))))
    assert result.cells["clone"].eq("Normal").all()
    assert MASKED[result.evidence.details.masked[HUMAN.on("X")][0]] == "pseudoautosomal"


def test_a_constitutional_change_can_be_set():
    total = np.repeat([human(("21", 3)), np.where(HUMAN.on("21"), 3, TUMOUR)], [8, 8], axis=0)
    result = result_of(depth_of(total), karyotype="47, xx, +chr21")
    assert result.cells["clone"].tolist() == ["Normal"] * 8 + ["Clone1"] * 8
    assert set(result.evolution.events["chromosome"]) == {"3", "7", "8", "13"}
    with pytest.raises(InputError, match="Write it like XX"):
        Settings(karyotype="Down")


def test_a_hen_has_one_z_and_a_sex_without_sex_chromosomes_is_said_to_do_nothing():
    counts, _ = sequenced((genome(male=True), 8), (genome(*TRUNK, male=True), 8))

    def named(x, y):
        bins = replace(BINS, names=(*BINS.names[:-2], x, y))
        return replace(counts, bins=bins, alleles=replace(counts.alleles, blocks=bins))

    for sex in ("auto", "female"):
        result = result_of(named("Z", "W"), sex=sex)
        assert (result.evidence.karyotype, result.evidence.sex, result.cells["clone"][0]) == ("ZW", "female", "Normal")
    assert any("--sex male had no effect" in note for note in result_of(named("11", "12"), sex="male").notes)


@pytest.mark.parametrize("resting", [4, 45])
def test_s_phase_is_found_however_few_cells_rest_with_each_cells_progress(resting):
    rng, gc, timing = np.random.default_rng(3), wave(4), 0.5 * wave(4) + wave(5, 0.7)
    shares = np.r_[np.zeros(resting), np.linspace(0.2, 0.8, 60 - resting)]
    fired = (timing + rng.normal(0, 0.4, (2, 60, len(HUMAN)))).argsort().argsort() < shares[:, None] * len(HUMAN)
    result = result_of(depth_of(np.tile(TUMOUR, (60, 1)), 1 + fired.mean(axis=0), gc=0.41 - 0.04 * gc))
    assert result.cells["flag"].tolist() == ["ok"] * resting + ["replicating"] * (60 - resting)
    assert np.abs(result.cells["replicated"] - shares)[resting:].mean() < 0.07
    assert pd.Series(result.calls.timing).corr(pd.Series(timing)) > 0.85
    assert clone_table(result)["replicating"].tolist() == [pytest.approx(1 - resting / 60)]
    assert any("flagged as replicating" in note for note in result.notes) == (resting == 4)


@pytest.mark.parametrize("replicating", [0, 2])
def test_normal_cells_serve_as_the_reference_unless_they_are_in_s_phase(replicating):
    total = np.repeat([human(), TUMOUR], [2, 20], axis=0)
    bias = np.tile(np.exp(0.05 * wave(6, 0.7)), (22, 1))
    bias[:replicating] *= 1 + 0.12 * wave(5, 0.7)
    result = result_of(depth_of(total, bias, gc=0.41 - 0.04 * wave(4)))
    assert ("diploid cells" in result.evidence.reference) == (not replicating)
    assert (result.calls.total[2:] != TUMOUR)[result.calls.total[2:] >= 0].mean() < 0.002


def test_a_tumour_beside_its_normal_cells_is_not_taken_for_s_phase_even_if_its_variances_suggest_it(monkeypatch):
    """Chance alone can make a resting tumour's cells vary most at middling copy numbers."""
    monkeypatch.setattr(replication, "_vary_most_at_middle_timing", lambda rough, quiet: True)
    total = np.repeat([TUMOUR, np.full(len(HUMAN), 2)], [160, 40], axis=0)
    assert not (result_of(depth_of(total)).cells["flag"] == "replicating").any()


def test_a_rearranged_tumour_in_wide_bins_is_not_taken_for_s_phase(shared):
    tables = [shared / "data/t10" / name for name in ("genome_cov.bed.gz", "gc_map.tsv")]
    cells = result_of(rebin(load(tables, Work()).counts, 5_000_000)).cells
    assert (cells["flag"] == "replicating").sum() <= 2
    assert 40 <= (cells["clone"] == "Normal").sum() <= 43  # 43 were sorted as diploid


def test_reads_in_a_few_scattered_bins_are_called_without_an_error():
    counts = depth_of(np.tile(TUMOUR, (12, 1)))
    counts.depth[:, 1:] = 0
    assert result_of(counts).evidence.usable.sum() == 1


def test_events_that_fill_half_of_their_bins_do_not_double_a_small_genome():
    bins = Bins.tile(list("12345678"), [16_000_000] * 8, 2_000_000)
    total = np.where(bins.on("1"), 3, np.where(bins.on("2"), 1, 2.0))
    total[[19, 20, 27, 28, 43, 44, 51, 52]] = 1.5, 1.5, 2.5, 2.5, 1.5, 1.5, 2.5, 2.5
    result = result_of(depth_of(np.repeat([np.full(len(bins), 2), total], [10, 30], axis=0), bins=bins))
    assert result.ploidy[10:] == pytest.approx(2, abs=0.2)
