"""The methods on tumours whose truth is known, the awkward ones included."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from handmade_cells import BINS, alleles_of, genome, haplotype_error, result_of, sequenced
from haplolens import InputError, open_run
from haplolens.cells.depth.binning import rebin
from haplolens.cells.formats.signals_files import write_signals
from haplolens.cells.settings import Design
from haplolens.core import advice
from haplolens.core.counts import MISSING, Given


def test_joint_finds_the_simulated_tumour(tumour, tumour_run):
    result, truth = open_run(tumour_run).result, tumour.cells
    clean = (truth["kind"] == "clean").to_numpy()
    assert haplotype_error(result, tumour.copies, clean) < 0.005
    table = pd.crosstab(truth["clone"][clean], result.cells["clone"][clean])
    assert table.shape == (6, 6)
    assert table.max(axis=1).sum() >= 0.98 * clean.sum()
    assert table.loc["normal"].idxmax() == "Normal"
    assert (result.cells["flag"] == truth["kind"].replace("clean", "ok")).mean() > 0.97


@pytest.mark.parametrize(("method", "most"), [("chisel", 0.03), ("signals", 0.01)])
def test_the_published_methods_find_it_too(tumour, method, most):
    result = result_of(tumour.counts, method=method)
    assert haplotype_error(result, tumour.copies, (tumour.cells["kind"] == "clean").to_numpy()) < most
    assert result.calls.candidates.groupby("cell").size().min() >= 2


@pytest.mark.parametrize("method", ["joint", "chisel", "signals"])
def test_any_number_of_jobs_gives_one_result(tumour, method):
    one, many = (result_of(tumour.counts, jobs=jobs, method=method) for jobs in (1, 3))
    assert np.array_equal(one.calls.copies, many.calls.copies)
    pd.testing.assert_frame_equal(one.cells, many.cells, check_exact=True)


@pytest.mark.parametrize("method", ["joint", "chisel"])
def test_answers_in_the_input_are_not_looked_at(method):
    counts, truth = sequenced((genome(("1", 2, 1), ("2", 1, 0)), 12))
    lies = Given(np.full(counts.depth.shape, 5, np.int8), np.full(counts.depth.shape, 5.0), (truth + 2).astype(np.int8))
    assert haplotype_error(result_of(replace(counts, given=lies), method=method), truth) < 0.005


@pytest.mark.parametrize(
    "copies",
    [
        genome(*((str(c), 1, 0) for c in range(1, 8))),
        genome(*((str(c), 2, 1) for c in range(1, 9)), ("9", 3, 1)),
        genome(("1", 3, 2), ("2", 2, 1), ("3", 2, 0), base=2),
        genome(("1", 3, 2), ("2", 4, 3), ("3", 3, 0), ("4", 2, 2), ("5", 4, 2), base=3),
        genome(("1", 4, 3), ("2", 3, 3), ("3", 4, 0), ("4", 5, 4), ("5", 4, 2), ("6", 3, 2), base=4),
    ],
    ids=["1.4", "2.9", "3.8", "5.6", "7"],
)
def test_any_ploidy(copies):
    counts, truth = sequenced((copies, 30), (genome(), 6), reads=3e6)
    assert haplotype_error(result_of(counts), truth) < 0.01


def test_the_candidate_range_binds_and_a_doubling_that_nothing_shows_is_no_tie():
    counts, _ = sequenced((genome(("1", 4, 2), ("2", 2, 0), base=2), 15))
    cells = result_of(counts).cells
    assert cells["ploidy"].to_numpy() == pytest.approx(2, abs=0.05)
    assert cells["ploidy_tie"].isna().all()
    assert result_of(counts, min_ploidy=3).ploidy == pytest.approx(4, abs=0.1)


def test_rare_events_mirrored_halves_and_amplifications_are_kept():
    trunk = ("1", 2, 1), (200, 19, 1)
    counts, truth = sequenced(
        (genome(*trunk, ("2", 1, 0)), 20),
        (genome(*trunk, ("2", 0, 1)), 20),
        (genome(*trunk, ("2", 1, 0), ("3", 2, 0)), 1),
        (genome(*trunk, ("2", 1, 0), ("4", 1, 0), (160, 21, 1)), 1),
        (genome(*trunk, ("2", 1, 0), ("4", 0, 1)), 1),
    )
    result = result_of(counts)
    assert haplotype_error(result, truth) < 0.002
    assert haplotype_error(result, truth, slice(40, None)) < 0.01
    assert np.median(result.calls.total[:, 200]) == 20
    assert result.calls.total[41, 160] >= 20
    assert sorted(result.clones.sizes) == [20, 23]


def test_one_tumour_cell_among_normal_ones():
    tumour = genome(("1", 3, 2), ("2", 2, 1), ("3", 2, 0), ("4", 4, 2), ("5", 2, 1), ("6", 2, 0), ("7", 3, 3), base=2)
    counts, truth = sequenced((genome(), 40), (tumour, 1))
    result = result_of(counts)
    assert haplotype_error(result, truth, slice(40, None)) < 0.02
    assert tuple(result.cells.loc[40, ["flag", "clone"]]) == ("ok", "None")


def test_small_balanced_clones_get_no_false_loh():
    clones = [(genome((str(c), 2, 1), (str(c + 5), 2, 1)), 4) for c in range(1, 6)]
    counts, truth = sequenced(*clones, reads=1.5e5)
    lost = result_of(counts).calls.copies.min(axis=2) == 0
    assert (lost & (truth.min(axis=2) > 0)).mean() < 0.002


@pytest.mark.parametrize("male", [False, True])
def test_sex_is_inferred_and_a_males_x_is_no_loss(male):
    counts, truth = sequenced((genome(male=male), 12), (genome(("1", 2, 1), ("2", 1, 0), male=male), 12))
    result = result_of(counts)
    assert result.evidence.sex == ("male" if male else "female")
    assert haplotype_error(result, truth) == 0
    assert result.evidence.usable[BINS.on("Y")].all() == male
    assert set(result.evolution.events["chromosome"]) == {"1", "2"}
    assert result.clones.normal.sum() == 1


def test_snps_on_a_few_chromosomes_only():
    counts, truth = sequenced((genome(("1", 2, 0), ("2", 1, 0), ("7", 2, 1)), 12))
    alleles, cell = counts.alleles, np.repeat(np.arange(12), np.diff(counts.alleles.offsets))
    kept = BINS.chromosome[alleles.block] < 3
    few = alleles_of(BINS, 12, cell[kept], alleles.block[kept], alleles.a[kept], alleles.b[kept])
    assert haplotype_error(result_of(replace(counts, alleles=few)), truth) == 0


def test_depth_alone_gives_totals_and_says_so():
    counts, truth = sequenced((genome(("1", 2, 1), ("2", 1, 0)), 10), alleles=False)
    result = result_of(counts)
    assert (result.calls.total == truth.sum(axis=2))[:, result.evidence.usable].all()
    assert (result.calls.copies == MISSING).all()
    assert "total copy number only" in " ".join(result.notes)
    for method in ("chisel", "signals"):
        with pytest.raises(InputError, match="needs allele counts"):
            result_of(counts, method=method)


def test_gc_bias_of_each_cell_is_removed_even_where_gains_are_gc_rich():
    rng = np.random.default_rng(1)
    gc = rng.normal(0, 1, len(BINS)) + 1.5 * BINS.on("1")
    bias = np.exp(rng.normal(0.1, 0.1, (15, 1)) * gc - 0.03 * gc**2)
    counts, truth = sequenced((genome(("1", 2, 1), ("2", 1, 0)), 15), bias=bias)
    assert haplotype_error(result_of(replace(counts, gc=0.41 + 0.03 * gc)), truth) < 0.002


@pytest.mark.parametrize("named", [(), ("cell000", "cell001", "cell002", "cell003")])
def test_diploid_cells_serve_as_the_normal(named):
    bias = np.random.default_rng(2).lognormal(0, 0.12, len(BINS))
    bias[40], bias[70] = 2.0, 0.05
    counts, truth = sequenced((genome(), 10), (genome(("1", 2, 1), ("2", 1, 0)), 20), bias=bias)
    result = result_of(counts, Design(normal_cells=named))
    assert result.evidence.reference == ("4 named normal cells" if named else "10 diploid cells")
    assert haplotype_error(result, truth) < 0.002
    assert not result.evidence.usable[70]
    assert "unusual depth" in result.notes[0]


def test_a_tumour_with_one_small_event_is_not_its_own_normal():
    counts, truth = sequenced((genome((slice(30, 36), 2, 1)), 20))
    assert haplotype_error(result_of(counts), truth) == 0


def test_masks_gaps_and_cells_without_reads():
    counts, truth = sequenced((genome(("1", 2, 1), ("2", 0, 1)), 12))
    counts.depth[0] //= 1000
    counts.depth[1], counts.depth[2, 5], counts.depth[:, 99] = 0, MISSING, MISSING
    mappability = np.where(np.arange(len(BINS)) == 120, 0.1, 1)
    result = result_of(replace(counts, mappability=mappability), Design(masks=(("chr3", 0, 10_000_000),)))
    assert list(np.flatnonzero(~result.evidence.usable & BINS.autosomal)) == [60, 61, 99, 120]
    assert list(result.cells["flag"][:3]) == ["low_reads", "low_reads", "ok"]
    assert (result.calls.total[:2] == MISSING).all()
    assert haplotype_error(result, truth, slice(2, None)) == 0
    with pytest.raises(InputError, match=r"median has .* --min-reads [\d,]+ would keep 10"):
        result_of(counts, min_reads=10**8)


def test_a_noisy_cell_is_flagged():
    bias = np.ones((20, len(BINS)))
    bias[7] = np.random.default_rng(0).lognormal(0, 0.4, len(BINS))
    flags = result_of(sequenced((genome(("1", 2, 1)), 20), bias=bias)[0]).cells["flag"]
    assert flags[flags != "ok"].to_dict() == {7: "noisy"}


@pytest.mark.parametrize("method", ["joint", "chisel", "signals"])
@pytest.mark.parametrize(("cells", "bin_size"), [(1, None), (2, None), (5, 500_000_000)])
def test_very_little_data(method, cells, bin_size):
    counts, _ = sequenced((genome(("1", 2, 1), ("2", 1, 0)), cells))
    result = result_of(counts, method=method, bin_size=bin_size)
    assert result.ploidy == pytest.approx(2, abs=0.05)
    assert result.clones.sizes.sum() == cells


def test_signals_takes_given_totals_and_warns_of_stock_hmmcopy():
    counts, truth = sequenced((genome(("1", 4, 2), ("2", 2, 0), ("3", 4, 4), base=2), 12))
    total = np.where(BINS.on("Y"), MISSING, truth.sum(axis=2)).astype(np.int8)
    without_reads = replace(counts, depth=np.full_like(counts.depth, MISSING), given=Given(total))
    for given in (without_reads, replace(counts, given=Given(total))):
        result = result_of(given, method="signals")
        assert haplotype_error(result, truth) < 0.002
        assert "states" not in " ".join(result.notes)
    shifted = replace(counts, given=Given(np.where(total < 0, MISSING, total // 2 + 1).astype(np.int8)))
    assert "stock HMMcopy" in " ".join(result_of(shifted, method="signals").notes)
    with pytest.raises(InputError, match="no read counts"):
        result_of(without_reads)


def test_wider_bins_are_sums_and_narrower_ones_are_refused(tumour):
    counts = tumour.counts.of_cells(np.arange(4))
    wide = rebin(counts, 20_000_000)
    assert (wide.reads == counts.reads).all()
    assert wide.depth[0, 0] == counts.depth[0, :4].sum()
    with pytest.raises(InputError, match="cannot be split"):
        rebin(counts, 1_000_000)


def test_advice_has_the_promised_power(tumour):
    n = round(advice.BIN_READS)
    lead = stats.binom.pmf(np.arange(n + 1), n, 1 / 3)
    power = lead @ (stats.binom.sf(np.arange(n + 1), n, 1 / 2) + stats.binom.pmf(np.arange(n + 1), n, 1 / 2) / 2)
    assert power == pytest.approx(advice.POWER, abs=0.01)
    assert stats.binom.sf(advice.BLOCK_READS // 2, round(advice.BLOCK_READS), 0.52) == pytest.approx(
        advice.POWER, abs=0.01
    )
    # CHISEL's own choice for cells like these: 5 Mb bins and 50 kb blocks.
    found = advice.advise(tumour.counts)
    assert (found.bin_size, found.block_size) == (5_000_000, 50_000)


def test_given_totals_get_replicating_flags_and_signals_exports_its_phase(tumour, tmp_path):
    counts, truth = tumour.counts, tumour.cells
    given = replace(counts, given=Given(total=tumour.copies.sum(axis=2).astype(np.int8)))
    result, eager = (result_of(given, method="signals", self_transition=own) for own in (0.95, 0.5))
    replicating, flagged = (truth["kind"] == "replicating").to_numpy(), result.cells["flag"] == "replicating"
    assert flagged[replicating].mean() >= 0.9 and flagged[~replicating].mean() <= 0.02
    assert (
        np.diff(eager.calls.copies, axis=1).any(axis=2).sum() > np.diff(result.calls.copies, axis=1).any(axis=2).sum()
    )
    write_signals(result, counts, tmp_path)
    phase, blocks, bins = (
        pd.read_csv(tmp_path / f"{name}.tsv", sep="\t") for name in ("phase", "haplotypes", "signals")
    )
    blocks = blocks.merge(phase[["hap_label", "phase"]]).query("chr == 'chr3'")
    of_b = blocks["allele1"].where(blocks["phase"] == "allele1", blocks["allele0"]).groupby(blocks["cell_id"]).sum()
    assert (
        of_b.to_dict() == bins.query("chr == 'chr3' and totalcounts > 0").groupby("cell_id")["alleleB"].sum().to_dict()
    )
