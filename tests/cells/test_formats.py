import random
from collections import Counter

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from haplolens import InputError
from haplolens.cells.loading import Extras, load
from haplolens.core import limits
from haplolens.core.counts import MISSING
from haplolens.core.files import text
from haplolens.core.work import Work

CELLS = ["007", "7", "AAC-1", "AAC-2", "a,b"]
BINS = [("chr2", 0, 100_000), ("chr2", 100_000, 130_000), ("chr10", 0, 100_000)]
DEPTH = np.arange(15).reshape(5, 3) * 10 + 3
RDR = [(*place, cell, 500 + j, DEPTH[i, j], 1.0) for j, place in enumerate(BINS) for i, cell in enumerate(CELLS)]
BAF = [("chr2", 1, "7", 1, 0), ("chr2", 50_000, "7", 2, 5), ("chr2", 50_001, "7", 0, 1), ("chr10", 9, "a,b", 4, 4)]
HG19 = {"1": 249250621, "2": 243199373, "3": 198022430, "4": 191154276, "17": 81195210}
HG38 = {"1": 248956422, "2": 242193529, "3": 198295559, "4": 190214555, "17": 83257441}


def write(path, rows, header=""):
    path.parent.mkdir(exist_ok=True)
    lines = [header.split()] * bool(header) + list(rows)
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in lines))
    return path


def counts_of(*paths):
    return load(paths, Work(1)).counts


def entries(counts):
    alleles = counts.alleles
    cell = np.repeat(counts.cells, np.diff(alleles.offsets))
    blocks = alleles.blocks.to_frame().iloc[alleles.block]
    return {
        (c, name, start): (a, b)
        for c, name, start, a, b in zip(cell, blocks["chromosome"], blocks["start"], alleles.a, alleles.b, strict=True)
    }


def test_chisel_tables_in_any_order_with_opaque_names(tmp_path):
    baf, rdr = (
        write(tmp_path / name, random.Random(1).sample(rows, len(rows))) for name, rows in (("x", BAF), ("y", RDR))
    )
    counts = counts_of(baf, rdr)
    assert counts.cells == tuple(CELLS)
    assert list(counts.bins.to_frame().itertuples(index=False, name=None)) == BINS
    assert (counts.depth == DEPTH).all()
    assert list(counts.normal) == [500, 501, 502]
    assert entries(counts) == {("7", "chr2", 0): (3, 5), ("7", "chr2", 50_000): (0, 1), ("a,b", "chr10", 0): (4, 4)}


@given(
    st.lists(
        st.tuples(st.integers(1, 140_000), st.sampled_from(CELLS), st.integers(0, 9), st.integers(1, 9)), max_size=60
    )
)
def test_blocks_are_sums_of_their_snps(tmp_path_factory, snps):
    folder, snps, sums = tmp_path_factory.mktemp("snps"), [(5, "7", 1, 1), *snps], (Counter(), Counter())
    for position, cell, *reads in snps:
        for total, count in zip(sums, reads, strict=True):
            if position <= 130_000:
                total[cell, "chr2", (position - 1) // 50_000 * 50_000] += count
    with pytest.MonkeyPatch.context() as patch:  # many small batches
        patch.setattr(text, "FIRST_BYTES", 90)
        patch.setattr(text, "BLOCK_BYTES", 90)
        counts = counts_of(write(folder / "rdr", RDR), write(folder / "baf", [("chr2", *snp) for snp in snps]))
    assert entries(counts) == {key: (sums[0][key], sums[1][key]) for key in sums[1]}


def test_an_absent_row_is_missing_and_a_zero_is_zero(tmp_path):
    counts = counts_of(write(tmp_path / "rdr", [(*RDR[0][:5], 0, 0), *RDR[2:]]))
    assert list(counts.depth[:3, 0]) == [0, MISSING, DEPTH[2, 0]]


def test_spelling_and_origin_are_reconciled_with_notes(tmp_path):
    rows = [(cell, name[3:], start + 1, end, reads, "NA", 2) for name, start, end, cell, _, reads, _ in RDR]
    table = write(tmp_path / "reads", rows, "cell_id chr start end reads copy state")
    gc = write(tmp_path / "gc", [("chr2", 0, 50_000, 40), ("chr2", 50_000, 130_000, 50)], "chrom start end GC")
    counts = counts_of(
        table, gc, write(tmp_path / "baf", [*BAF, ("chr2", 5, "stranger", 1, 1), ("chrM", 5, "7", 1, 1)])
    )
    assert list(counts.bins.start) == [0, 100_000, 0]
    assert counts.gc == pytest.approx([0.45, 0.5, np.nan], nan_ok=True)
    notes = " ".join(counts.notes)
    for said in (
        "from 1",
        "says chr10 for 10",
        "stranger",
        "1 of the 6 rows",
        "3 cells have depth and no allele counts",
    ):
        assert said in notes


def test_both_shapes_of_haplotype_table(tmp_path):
    rdr = write(tmp_path / "rdr", RDR)
    wide = [("7", 2, 1, 100_000, 4, 3, 1, 4), ("7", 2, 100_001, 130_000, 9, 0, 2, 2)]
    long = [("7", 2, 1, 900, 4, 0, 3), ("7", 2, 1, 900, 4, 1, 1), ("7", 2, 100_001, 100_900, 9, 1, 2)]
    expected = {("7", "chr2", 0): (3, 1), ("7", "chr2", 100_000): (0, 2)}
    for rows, rest in ((wide, "allele0 allele1 totalcounts"), (long, "allele_id readcount")):
        table = write(tmp_path / "haplotypes", rows, f"cell_id chr start end hap_label {rest}")
        assert entries(counts_of(rdr, table)) == expected


def test_libraries_with_the_same_barcodes_become_samples(tmp_path):
    deeper = [(*row[:5], row[5] + 1, 1.0) for row in RDR]
    paths = [
        write(tmp_path / "left/rdr", RDR),
        write(tmp_path / "right/rdr", deeper),
        write(tmp_path / "right/baf", BAF),
    ]
    counts = counts_of(*paths)
    assert counts.samples == ("left",) * 5 + ("right",) * 5
    assert (counts.depth == np.r_[DEPTH, DEPTH + 1]).all()
    assert {cell for cell, _, _ in entries(counts)} == {"right:7", "right:a,b"}


def test_files_split_by_chromosome_are_one_sample(tmp_path):
    counts = counts_of(write(tmp_path / "chr10", RDR[10:]), write(tmp_path / "chr2", RDR[:10]))
    assert counts.samples is None
    assert (counts.depth == DEPTH).all()


def test_different_builds_are_refused_by_name(tmp_path):
    rdr = write(tmp_path / "rdr", [(name, 0, end, "c", 9, 9, 1) for name, end in HG38.items()])
    gc = write(tmp_path / "gc", [(name, 0, end, 0.4) for name, end in HG19.items()])
    baf = write(tmp_path / "baf", [(name, at, "c", 1, 1) for name, end in HG19.items() for at in (5, end - 20_000)])
    for other in (gc, baf):
        with pytest.raises(InputError, match=r"hg19.*hg38"):
            counts_of(rdr, other)


@pytest.mark.parametrize(
    ("rows", "line", "said"),
    [
        ([*RDR, (*RDR[0][:5], 999, 1.0)], 16, "two different rows"),
        ([*RDR, ("chr2", 90_000, 110_000, "7", 5, 5, 1.0)], 16, "overlaps"),
        ([*RDR, ("chr3", 90, 10, "7", 5, 5, 1.0)], 16, "ends before it starts"),
        ([*RDR, ("#N/A", 0, 10, "7", 5, 5, 1.0)], 16, "not a name"),
        (BAF, 1, "no file holds depth"),
        ([("gene", "fold"), ("TP53", 2.5)], 1, "not a table that haplolens knows"),
    ],
)
def test_wrong_tables(tmp_path, rows, line, said):
    with pytest.raises(InputError, match=said) as caught:
        counts_of(write(tmp_path / "table", rows))
    assert caught.value.line == line


def test_a_file_cut_inside_its_last_field(tmp_path):
    path = write(tmp_path / "rdr", RDR[:-2])
    path.write_text(path.read_text()[:-3])
    with pytest.raises(InputError, match="line 13: the file stops in the middle"):
        counts_of(path)


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_BINS", "MAX_MATRIX"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="than the limit of 2"):
        counts_of(write(tmp_path / "rdr", RDR))


def test_a_table_of_snvs_is_recognised_among_the_counts(tmp_path):
    snvs = write(tmp_path / "snvs", [("chr2", 9, "C", "T", "7", 1, 2)], "chr position ref alt cell ref_reads alt_reads")
    assert counts_of(snvs, write(tmp_path / "rdr", RDR)).snvs[["cell", "alt_reads"]].to_numpy().tolist() == [["7", 2]]


def test_sheets(tmp_path):
    rdr = write(tmp_path / "rdr", RDR)
    sheet = write(
        tmp_path / "sheet", [("007", "left", "1,5", "G1"), ("gone", "right", "", "")], "Cell Sample size phase"
    )
    named = Extras(samples=sheet, normal_cells=write(tmp_path / "normal", [("7",), ("AAC-1",)]))
    loaded = load([rdr, write(tmp_path / "mask.bed", [("2", 5, 9)])], Work(1), extras=named)
    assert loaded.design.samples == {"007": "left", "gone": "right"}
    assert loaded.design.annotations.iloc[0].to_dict() == {"cell": "007", "size": "1,5", "phase": "G1"}
    assert (loaded.design.normal_cells, loaded.design.masks) == (("7", "AAC-1"), (("2", 5, 9),))
    assert "gone" in loaded.notes[0]
    with pytest.raises(InputError, match="none of its cells"):
        load([rdr], Work(1), extras=Extras(samples=write(tmp_path / "other", [("x", "left")])))


def test_a_sheet_is_keyed_by_the_column_that_names_cells_and_masks_and_gc_come_as_tools_write_them(tmp_path):
    sheet = write(tmp_path / "sheet", [(0, "AAC-1", "left"), (1, "AAC-2", "right")], "cell_id barcode sample")
    columns = "#1_usercol 2_usercol 3_usercol 4_pct_at 5_pct_gc 6_num_A 7_num_C 8_num_G 9_num_T 10_num_N 12_seq_len"
    gc = write(tmp_path / "nuc", [(*place, 0.6, 0.4, 30, 20, 20, 30, 0, 100) for place in BINS], columns)
    named = Extras(mask=write(tmp_path / "mask", [("chr10",)]))
    loaded = load([write(tmp_path / "rdr", RDR), sheet, gc], Work(1), extras=named)
    assert loaded.design.samples == {"AAC-1": "left", "AAC-2": "right"} and np.allclose(loaded.counts.gc, 0.4)
    assert [(name, start) for name, start, end in loaded.design.masks if end > 10**9] == [("chr10", 0)]


def test_anndata_whose_x_is_its_alleles_has_no_depth(tmp_path):

    var, state = pd.DataFrame(BINS, list("xyz"), ["chr", "start", "end"]), np.ones((5, 3))
    layers = {"alleleA": DEPTH, "alleleB": DEPTH // 2, "state_a": 2 * state, "state_b": state}
    data = anndata.AnnData(DEPTH + DEPTH // 2, pd.DataFrame(index=CELLS), var, layers=layers)
    data.write_h5ad(tmp_path / "signals.h5ad")
    counts = counts_of(tmp_path / "signals.h5ad")
    assert not (counts.depth > 0).any() and (counts.given.copies == (2, 1)).all() and "no depth" in str(counts.notes)
