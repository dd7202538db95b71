"""What the user asks for is done, or else a note says why not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import haplolens
from handmade_cells import result_of
from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.settings import Design
from haplolens.core.work import Work

READS = [Path(__file__).parents[2] / "sample_data/reads" / name for name in ("cells.bam", "phased.vcf.gz")]


@pytest.fixture
def counts(tumour):
    return tumour.counts.of_cells(np.arange(20))


def notes(tmp_path, counts, design=None, **settings):
    return " ".join(create_run(tmp_path / "run", Loaded(counts, design or Design()), settings, Work()).result.notes)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"method": "chisel", "min_ploidy": 2.6, "max_ploidy": 2.7}, "no candidate ploidy from 2.6 to 2.7"),
        ({"sensitivity": 3}, "--sensitivity had no effect"),
        ({"min_mappability": 0.5}, "--min-mappability had no effect"),
        ({"bin_size": "7Mb"}, "Most bins are 5 Mb to 10 Mb wide, not 7 Mb"),
    ],
)
def test_a_setting_that_cannot_be_honoured(tmp_path, counts, settings, said):
    assert said in notes(tmp_path, counts, **settings)


def test_settings_that_are_honoured_draw_no_note(tmp_path, counts):
    assert notes(tmp_path, counts, method="chisel", sensitivity=2, bin_size="10Mb", max_ploidy=9) == ""


def test_a_useless_gc_track_and_an_uncalled_normal_cell(tmp_path, counts):
    weakest, *_, deepest = (counts.cells[cell] for cell in np.argsort(counts.reads))
    flat = replace(counts, gc=np.full(len(counts.bins), 0.4))
    said = notes(tmp_path, flat, Design(normal_cells=(weakest, deepest)), min_reads=counts.reads.min() + 1)
    assert "not corrected for GC" in said and f"too few reads to be used: {weakest}." in said


def test_signals_settings_say_that_they_belong_to_it(tumour):
    notes = " ".join(result_of(tumour.counts.of_cells(np.arange(8)), self_transition=0.6, phasing_cells=3).notes)
    assert "--self-transition had no effect" in notes and "--phasing-cells had no effect" in notes


def test_flags_for_reads_and_masks_of_absent_chromosomes(own_run, cli, tmp_path):
    (tmp_path / "mask.bed").write_text("chr1\t0\t5000000\nchr40\t0\t100\n")
    done = cli("run", own_run.path, "-o", own_run.path, "--chromosomes", "1,2", "--mask", tmp_path / "mask.bed")
    assert "--chromosomes had no effect" in done.err and "not in the counts: chr40" in done.err


def test_min_reads_lowers_the_counters_cut_and_never_drops_a_cell(tmp_path):
    usual = haplolens.run(READS, tmp_path / "usual", progress=False)
    every = haplolens.run(READS, tmp_path / "every", min_reads=1, progress=False)
    assert len(every.cells) == len(usual.counts.barcode_reads) > 10 * len(usual.cells)
    strict = haplolens.run(READS, tmp_path / "strict", min_reads=int(usual.cells["reads"].median()), progress=False)
    assert len(strict.cells) == len(usual.cells) and (strict.cells["flag"] == "low_reads").any()
    late = haplolens.run(usual.path, usual.path, min_reads=1, progress=False)
    assert f"{len(every.cells) - len(usual.cells)} barcodes with 1 reads or more" in " ".join(late.result.notes)


@pytest.mark.parametrize("output", ["own-run", "copy"])
def test_the_latest_table_of_snvs_is_the_one_in_force(own_run, tmp_path, output):
    table = own_run.snvs
    own_run.add_snvs(table[:5])
    assert len(haplolens.run(own_run.path, tmp_path / output, progress=False).snvs) == 5
    table[:9].to_csv(tmp_path / "snvs.tsv", sep="\t", index=False)
    assert len(haplolens.run(own_run.path, tmp_path / output, snvs=tmp_path / "snvs.tsv", progress=False).snvs) == 9
