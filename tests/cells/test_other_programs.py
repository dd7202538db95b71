"""Matrices and the files of other programs: real ones against their published sums, and made ones against a model."""

import gzip
import random
import re

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from haplolens import InputError
from haplolens.cells.formats.programs.snp_matrices import read_snp_counts
from haplolens.cells.loading import load
from haplolens.core.counts import MISSING
from haplolens.core.files import sheets
from haplolens.core.files.tables import Table
from haplolens.core.work import Work

WIDTH = 1_000_000
WIG = "fixedStep chrom=1 start=1 step=100 span=100\n12\n0\n31\nfixedStep chrom=2 start=1 step=100 span=100\n7\n19\n"
VCF = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"


def counts_of(*paths, **counting):
    return load(paths, Work(1), counting=counting).counts


def total(values):
    return int(values[values > 0].sum())


@pytest.mark.parametrize(
    ("names", "cells", "bins", "reads"),
    [
        (["ginkgo/fork_simulated/data", "ginkgo/fork_simulated/SegCopy"], 3, 2_665, 2_819_776),
        (["varbin/CJA0918.varbin.txt", "varbin/varbin.gc.content.bowtie.txt"], 1, 10_000, 980_801),
        (["varbin/C103_S103_R1_001-bl.vb"], 1, None, 1_204_237),
        (["hmmcopy/tumour_copy.tsv"], 1, 4_273, 58_723_808),
        (["wig"], 1, 3_113, 3_052_419),
        (["../spa/uber.SPA.bin.txt.gz"], 24, 4_859, None),
    ],
)
def test_real_depth_tables(shared, names, cells, bins, reads):
    counts = counts_of(*(shared / "data/formats" / name for name in names))
    assert counts.depth.shape == (cells, bins or len(counts.bins))
    assert reads in (None, total(counts.depth))
    if names == ["wig"]:
        assert np.isnan(counts.gc).sum() == 459 and np.nanmax(counts.mappability) > 0.9


def test_real_tables_with_more_than_depth(shared):
    folder = shared / "data/formats"
    copies = counts_of(folder / "ginkgo/SegCopy.binsize_1000000.tsv")
    assert copies.given.total.shape == (24, 2_636) and total(copies.given.total) == 123_758
    strands = pd.read_csv(folder / "mosaicatcher/K562_12cells.txt.gz", sep="\t", keep_default_na=False)
    counts, barred = counts_of(folder / "mosaicatcher/K562_12cells.txt.gz"), strands[strands["class"] == "None"]
    assert counts.depth.shape == (12, 30_894)
    assert total(counts.depth) + barred[["c", "w"]].to_numpy().sum() == 3_995_942 + 4_149_918
    metrics = sheets.read_cell_sheet(Table.open(next((folder / "cellranger-dna").glob("*.csv"))))
    assert len(metrics) == 462 and metrics["num_mapped_dedup_reads"].astype(int).sum() == 761_412_071
    with pytest.raises(InputError, match=r"2,665 bins that it does not name.*has 2,611"):
        counts_of(folder / "ginkgo/fork_simulated/data", folder / "ginkgo/fork_bins/variable_1000000_101_bowtie")


@pytest.mark.parametrize(
    ("name", "shape", "ref", "alt"),
    [("cellsnp", (798, 400), 120_296 - 31_185, 31_185), ("vartrix", (46, 1_331), 540, 678)],
)
def test_real_snp_matrices(shared, name, shape, ref, alt):
    files = [sorted((shared / "data/formats" / name).glob(pattern)) for pattern in ("*.mtx", "*.tsv", "*.vcf*")]
    (library,) = read_snp_counts(*files)
    assert library.reads.shape == shape and library.reads.sum() == complex(ref, alt)


def forms(values, chromosomes):
    """One table in every layout, as text."""
    cells = [f"cell_{letter}" for letter in "abcdefgh"[: len(values)]]
    names = np.repeat(chromosomes, values.shape[1] // len(chromosomes))
    start = np.tile(np.arange(len(names) // len(chromosomes)) * WIDTH, len(chromosomes))
    places = pd.DataFrame({"chr": names, "start": start, "end": start + WIDTH})
    wide = pd.concat([places, pd.DataFrame(values.T, columns=cells)], axis=1)
    labelled = wide[cells].set_axis([f"{c}:{s + 1}-{e}" for c, s, e in places.to_numpy()])
    return cells, {
        "long": wide.melt(list(places), var_name="cell_id", value_name="reads").to_csv(index=False),
        "wide": wide.to_csv(index=False, sep="\t"),
        "with pandas' index": wide.to_csv(),
        "shuffled": wide.sample(frac=1, random_state=0).to_csv(index=False, sep=";"),
        "starts alone": wide.drop(columns="end").to_csv(index=False),
        "labels": labelled.to_csv(),
        "as R writes it": labelled.to_csv(sep=" ", index_label=False, quoting=2),
        "transposed": labelled.T.to_csv(sep="\t", index_label="cell"),
        "transposed by R": labelled.T.rename(
            columns=lambda name: re.sub(r"^(?=\d)", "X", re.sub("[:-]", ".", name))
        ).to_csv(),
        "three header rows": wide.T.to_csv(header=False),
    }


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.integers(2, 8), st.integers(2, 9), st.sampled_from([["chr1", "chrX"], ["2", "10"]]))
def test_a_table_gives_the_same_counts_long_wide_or_transposed(tmp_path_factory, seed, cells, bins, chromosomes):
    values = np.random.default_rng(seed).integers(20, 5_000, (cells, 2 * bins))
    (names, texts), path = forms(values, chromosomes), tmp_path_factory.mktemp("forms") / "table"
    for form, text in texts.items():
        path.write_text(text)
        counts = counts_of(path)
        assert counts.cells == tuple(names) and np.array_equal(counts.depth, values), form
        assert (counts.bins.start % WIDTH == 0).all() and (counts.bins.end - counts.bins.start == WIDTH).all(), form


@pytest.mark.parametrize("cells", range(2, 9))
def test_a_matrix_without_a_header_is_not_taken_for_a_table_of_its_width(tmp_path, cells):
    values = np.random.default_rng(cells).integers(20, 5_000, (cells, 12))
    (path := tmp_path / "multicov.bed").write_text(forms(values, ["1", "2"])[1]["wide"].partition("\n")[2])
    assert np.array_equal(counts_of(path).depth, values)


def test_a_matrix_that_could_be_read_two_ways_names_the_flag(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "matrix.csv"
    values = np.where(rng.random((6, 400)) < 0.7, 2, rng.integers(3, 6, (6, 400)))
    path.write_text(forms(values, ["1", "2"])[1]["wide"])
    with pytest.raises(InputError, match="--matrix-holds"):
        counts_of(path)
    assert np.array_equal(counts_of(path, matrix_holds="reads").depth, values)
    assert np.array_equal(counts_of(path, matrix_holds="copies").given.total, values)
    path.write_text(forms(np.log2(values / 2.1), ["1", "2"])[1]["wide"])
    with pytest.raises(InputError, match="ratios or logarithms"):
        counts_of(path)


def test_a_matrix_names_the_place_of_a_slip_and_keeps_gaps(tmp_path):
    (path := tmp_path / "m.tsv").write_text("chr\tstart\tend\ta\tb\n1\t0\t100\t50\tNA\n1\t100\t200\t60\t70\n")
    assert counts_of(path).depth.tolist() == [[50, 60], [MISSING, 70]]
    path.write_text(path.read_text().replace("70", "7o"))
    with pytest.raises(InputError, match=r"line 3: .*in the column b"):
        counts_of(path)


def test_a_folder_of_cells_is_read_past_its_notes_and_refused_if_their_bins_differ(tmp_path):
    for name in ("a", "b"):
        (tmp_path / f"{name}.wig.gz").write_bytes(gzip.compress(WIG.encode()))
    (tmp_path / "README").write_text("Counted on Monday\n")
    loaded = load([tmp_path], Work(1))
    assert loaded.counts.cells == ("a", "b") and loaded.counts.depth.tolist() == [[12, 0, 31, 7, 19]] * 2
    assert "README" in " ".join(loaded.notes)
    (tmp_path / "c.wig").write_text(WIG.removesuffix("19\n"))
    with pytest.raises(InputError, match=r"c\.wig: its 4 bins are not the 5"):
        counts_of(tmp_path)


@pytest.mark.parametrize("reads", ["4,256", "4.256", "4255.7"])
def test_one_cells_reads_may_have_thousands_marks_or_decimals(tmp_path, reads):
    (path := tmp_path / "cell.tsv").write_text(f"chr\tstart\tend\treads\n1\t0\t100\t{reads}\n1\t100\t200\t900\n")
    assert counts_of(path).depth.tolist() == [[4256, 900]]


def cnv_data(path):
    """Three cells and two nodes, in twelve bins of 20 kb, of which the second is unmappable."""
    reads = np.arange(60).reshape(5, 12)
    with h5py.File(path, "w") as file:
        file["cell_barcodes"], file["constants/chroms"] = np.array(["A-1", "C-1", "G-1"], "S"), np.array(["1"], "S")
        file["constants/bin_size"], file["raw_counts/1"] = 20_000, reads.astype("f4")
        file["genome_tracks/is_mappable/1"] = np.arange(12) != 1
        file["cnvs/1"] = np.repeat([[3], [-127], [-128], [2], [2]], 12, axis=1).astype("i1")
    return np.add.reduceat(reads[:3] * (np.arange(12) != 1), [0, 5, 10], axis=1)


def test_cell_rangers_counts_and_calls(tmp_path):
    expected = cnv_data(tmp_path / "cnv_data.h5")
    counts = counts_of(tmp_path / "cnv_data.h5")
    assert np.array_equal(counts.depth, expected) and counts.given.total[:, 0].tolist() == [3, 0, MISSING]
    rows = [(0, 1, 0, 2), (1, 2, 0, 4), (0, 2, 1, 1), (0, 2, 2, 9)]
    head = "#cellranger-dna 1.0.0\n#reference genome: GRCh37\n#chrom\tstart\tend\tid\tcopy_number\tevent_confidence\n"
    lines = "".join(f"1\t{start * WIDTH}\t{end * WIDTH}\t{node}\t{copies}\t50\n" for start, end, node, copies in rows)
    (calls := tmp_path / "node_cnv_calls.bed").write_text(head + lines)
    (metrics := tmp_path / "metrics.csv").write_text("barcode,cell_id,is_noisy\nT-1,1,0\nA-1,0,1\n")
    counts = counts_of(calls, metrics)
    assert dict(zip(counts.cells, counts.given.total.tolist(), strict=True)) == {"A-1": [2, 2, 4, 4], "T-1": [1] * 4}


def snp_files(folder):
    """Four SNPs: phased each way, with REF and ALT swapped, and with another ALT than the patient's."""
    places = [f"1\t{position}\t." for position in (10, 20, 30, 40)]
    alleles = zip(places, ("A\tG", "A\tG", "G\tA", "A\tT"), strict=True)
    (folder / "cellSNP.base.vcf").write_text(VCF + "\n" + "".join(f"{at}\t{own}\t.\tPASS\t.\n" for at, own in alleles))
    genotypes = zip(places, ("0|1", "1|0", "0|1", "0|1"), strict=True)
    rows = "".join(f"{at}\tA\tG\t.\tPASS\t.\tGT\t{own}\n" for at, own in genotypes)
    (folder / "phased.vcf").write_text(f"{VCF}\tFORMAT\tS\n{rows}")
    (folder / "cellSNP.samples.tsv").write_text("a\nb\n")
    for name, values in {"AD": (1, 20, 300, 4000), "DP": (3, 50, 700, 9000)}.items():
        rows = "".join(f"{site}\t2\t{value}\n" for site, value in enumerate(values, 1))
        (folder / f"cellSNP.tag.{name}.mtx").write_text(
            f"%%MatrixMarket matrix coordinate integer general\n4 2 4\n{rows}"
        )
    (folder / "depth.tsv").write_text("chr\tstart\tend\ta\tb\n1\t0\t100000\t50\t80\n1\t100000\t200000\t60\t70\n")
    return folder / "cellSNP.tag.AD.mtx"


def test_snp_matrices_are_matched_by_allele(tmp_path):
    snp_files(tmp_path)
    alleles = counts_of(tmp_path).alleles
    assert alleles.offsets.tolist() == [0, 0, 1] and (alleles.a[0], alleles.b[0]) == (2 + 20 + 300, 1 + 30 + 400)


@given(st.integers(0, 2**32), st.sampled_from(["h5", "wig", "mtx"]))
def test_a_damaged_file_is_read_or_gets_a_clear_error(tmp_path_factory, seed, kind):
    folder, rng = tmp_path_factory.mktemp("damaged"), random.Random(seed)
    path = snp_files(folder) if kind == "mtx" else folder / f"cells.{kind}"
    if kind == "h5":
        cnv_data(path)
    whole, inputs = WIG.encode() if kind == "wig" else path.read_bytes(), folder.iterdir
    path.write_bytes(whole[: len(whole) // 2] if kind == "h5" else whole.replace(b"\n3", b"\nx"))
    with pytest.raises(InputError) as refusal:
        counts_of(*inputs())
    assert refusal.value.file == path and refusal.value.remedy and (kind == "h5" or refusal.value.line in (4, 5))
    damaged = bytearray(whole)
    for _ in range(rng.randint(1, 3)):
        damaged[rng.randrange(len(whole))] = rng.choice(b"\n -.9e\xff")
    path.write_bytes(damaged)
    try:
        assert counts_of(*inputs()).depth.min() >= MISSING
    except InputError as error:
        assert error.file and error.remedy


@pytest.mark.parametrize(
    ("command", "name", "advice"),
    [
        ("run", "data/formats/tapestri/demo.h5", "`haplolens amplicon`"),
        ("run", "data/formats/awkward/ascat.segments.txt", "`haplolens tree`"),
        ("run", "data/formats/awkward/svtools.bedpe", "`haplolens bulk`"),
        ("bulk", "data/spa/uber.SPA.bin.txt.gz", "`haplolens run`"),
        ("tree", "data/formats/tapestri/demo.h5", "`haplolens amplicon`"),
        ("amplicon", "data/formats/wig/MBC_315.ctDNA.reads.wig", "`haplolens run`"),
    ],
)
def test_a_file_for_another_command_is_told_which(shared, cli, tmp_path, command, name, advice):
    outcome = cli(command, shared / name, "-o", tmp_path / "out")
    assert outcome.code == 2 and advice in outcome.err
