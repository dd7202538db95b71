"""Copies at a given scale: repeats, amplicons, splits of many copies, and what must not matter."""

from dataclasses import replace

import numpy as np
import pytest

from handmade_cells import BINS, alleles_of, branching_tumour, genome, result_of, sequenced
from handmade_human import HUMAN, TUMOUR, depth_of, human, wave
from haplolens import InputError
from haplolens.cells.export.tables import event_table
from haplolens.cells.loading import Extras, load
from haplolens.core.work import Work

TRUNK = ("1", 2, 1), ("2", 1, 0), ("3", 3, 1)
REPEATS = ("1", 120, 146), ("5", 69, 72), ("9", 39, 68), ("15", 20, 24), ("16", 32, 46), ("22", 16, 19)


def place(name, start, end):
    return HUMAN.overlapping(name, start * 10**6, end * 10**6)


def reach_of_repeats():
    return np.where(np.any([place(*repeat) for repeat in REPEATS], axis=0), 0.45, 1)


@pytest.mark.parametrize("normal_cells", [0, 8])
def test_repeats_are_no_events_and_hide_no_normal_cell(normal_cells):
    result = result_of(depth_of(np.repeat([human(), TUMOUR], [normal_cells, 20], axis=0), reach_of_repeats()))
    assert result.cells["clone"].tolist() == ["Normal"] * normal_cells + ["Clone1"] * 20
    assert set(event_table(result)["chromosome"]) == {"3", "7", "8", "13"}


@pytest.mark.parametrize(("normal_cells", "is_sure"), [(0, False), (8, True)])
def test_a_short_dip_in_every_tumour_cell_is_sure_only_beside_normal_cells(normal_cells, is_sure):
    tumour = np.where(place("4", 100, 104), 1, TUMOUR)
    result = result_of(depth_of(np.repeat([human(), tumour], [normal_cells, 20], axis=0)))
    assert (result.calls.total[-20:, place("4", 100, 104)] == 1).all()
    assert (event_table(result).query("chromosome == '4'")["support"] >= 0.9).tolist() == [is_sure]


@pytest.mark.parametrize(("excess", "is_used"), [(1.35, True), (4, False)])
def test_reads_that_pile_up_on_a_satellite_are_corrected_or_masked_but_never_gained(excess, is_used):
    satellite = place("22", 5, 12)
    result = result_of(depth_of(np.repeat([TUMOUR], 20, axis=0), np.where(satellite, excess, 1)))
    assert (result.calls.total[:, satellite] == (2 if is_used else -1)).all()


def test_an_amplicon_alone_belongs_to_its_cells_and_they_are_not_normal():
    result = result_of(depth_of(np.repeat([human(), human(("2", 21, 14, 18))], [10, 30], axis=0)))
    found = result.calls.total[:, place("2", 14, 18)]
    assert (found[:10] == 2).all() and found[10:] == pytest.approx(21, abs=2)
    assert not result.cells["clone"][10:].eq("Normal").any()


def test_uneven_heights_of_an_amplicon_part_no_clone():
    heights = np.geomspace(8, 90, 30).astype(int)
    result = result_of(depth_of(np.where(place("19", 27, 31), heights[:, None], TUMOUR)))
    assert result.calls.total[:, place("19", 27, 31)].mean(axis=1) == pytest.approx(heights, rel=0.12)
    assert set(result.cells["clone"]) == {"Clone1"}


def test_any_split_of_many_copies_is_called():
    result = result_of(sequenced((genome(*TRUNK, ("5", 7, 4)), 30), reads=3e6)[0])
    assert (np.sort(result.calls.copies[:, BINS.on("5")]) == [4, 7]).mean() > 0.95


def test_a_wave_of_a_third_of_the_depth_is_no_event_but_a_lost_chromosome_is():
    bias = np.exp(0.12 * np.array([wave(seed) for seed in range(30)]))
    total = np.tile(TUMOUR, (30, 1))
    total[0, HUMAN.on("2")] = 1
    called = result_of(depth_of(total, bias)).calls.total
    assert (called != total)[called >= 0].mean() < 0.002


def test_the_order_of_the_cells_changes_no_call():
    counts = branching_tumour(8)
    order = np.random.default_rng(0).permutation(len(counts.cells))
    alleles = counts.alleles
    entries = np.concatenate([np.arange(*alleles.offsets[cell : cell + 2]) for cell in order])
    cell = np.repeat(np.arange(len(order)), np.diff(alleles.offsets)[order])
    moved = alleles_of(
        BINS, len(order), cell, *(own[entries].astype(int) for own in (alleles.block, alleles.a, alleles.b))
    )
    one, other = result_of(counts).calls, result_of(replace(counts, depth=counts.depth[order], alleles=moved)).calls
    assert np.array_equal(one.copies[order], other.copies) and np.array_equal(one.flag[order], other.flag)


def table_and_fasta(folder, contigs):
    rows = [f"chr1\t{start}\t{start + 100}\t{cell}\t{500 + start}" for cell in "ab" for start in (0, 100, 200)]
    (folder / "reads.tsv").write_text("\n".join(["chr\tstart\tend\tcell_id\treads", *rows]) + "\n")
    (folder / "genome.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in contigs.items()))
    return folder / "reads.tsv", folder / "genome.fa"


@pytest.mark.parametrize("by_flag", [False, True])
def test_a_fasta_beside_a_table_gives_gc_and_gaps(tmp_path, by_flag):
    table, fasta = table_and_fasta(tmp_path, {"1": "gcAT" * 25 + "N" * 60 + "GGGA" * 10 + "N" * 100})
    inputs, extras = ([table], Extras(reference=fasta)) if by_flag else ([table, fasta], None)
    counts = load(inputs, Work(1), extras=extras).counts
    assert counts.gc == pytest.approx([0.5, 0.75, np.nan], nan_ok=True)
    assert counts.mappability == pytest.approx([1, 0.4, 0])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["genome.fa", "reads.tsv"]


@pytest.mark.parametrize(
    ("contigs", "problem"), [({"1": "A" * 150}, "another genome build"), ({"2L": "A" * 300}, "none of its contigs")]
)
def test_a_fasta_of_another_genome_is_refused(tmp_path, contigs, problem):
    with pytest.raises(InputError, match=problem):
        load(table_and_fasta(tmp_path, contigs), Work(1))
