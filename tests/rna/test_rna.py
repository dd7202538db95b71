from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from handmade_cells import BINS, genome, result_of, sequenced
from handmade_reads import read, write_bam, write_vcf
from handmade_rna import transcribed
from haplolens import InputError
from haplolens.core.work import Work
from haplolens.reads.settings import CountSettings
from haplolens.rna import mixture, phasing
from haplolens.rna.analysis import analyse_rna
from haplolens.rna.formats import read_rna
from haplolens.rna.model import RnaSettings

TRUNK = ("1", 2, 0), ("2", 2, 1)
# The two clones differ only in which haplotype of two chromosomes they have lost.
LEFT, RIGHT = genome(*TRUNK, ("3", 1, 0), ("4", 0, 1)), genome(*TRUNK, ("3", 0, 1), ("4", 1, 0))
KINDS = np.repeat(np.arange(3), 40)


def counts_in(tmp_path, *paths, table=None):
    if table is not None:
        table.to_csv(tmp_path / "rna.tsv", sep="\t", index=False)
    return read_rna(paths or [tmp_path / "rna.tsv"], CountSettings(), tmp_path / "scratch", Work(1))


@pytest.fixture(scope="module")
def dna():
    counts, _ = sequenced((LEFT, 20), (RIGHT, 15), (genome(), 10))
    return result_of(counts), counts.alleles


@pytest.mark.parametrize("labelled", [False, True])
def test_the_dnas_phase_tells_mirrored_clones_apart(dna, tmp_path, labelled):
    result, alleles = dna
    clones = result.clones.of_cell[[0, 20, 35]]
    table = transcribed(BINS, result.clones.copies[clones[KINDS]], result.evidence.flipped)
    if labelled:
        table["hap_label"] //= 2
        alleles = replace(alleles, labels=np.arange(len(BINS)).astype("S"))
    found = analyse_rna(counts_in(tmp_path, table=table), RnaSettings(), result, alleles, Work(1))
    assert "phased by the DNA" in found.notes[0] and (found.clone == clones[KINDS]).mean() >= 0.98
    assert np.abs(np.nan_to_num(found.baf - found.expected[clones[KINDS]])[:, :4].mean(axis=0)).max() < 0.06
    assert pd.crosstab(found.cluster, KINDS).max(axis=1).sum() >= 0.95 * len(KINDS)


def test_another_phase_is_noticed_and_normal_cells_are_still_found(dna, tmp_path):
    counts = counts_in(tmp_path, table=transcribed(BINS, np.array([LEFT, RIGHT, genome()])[KINDS]))
    found = analyse_rna(counts, RnaSettings(), *dna, Work(1))
    assert "phased from its own reads" in found.notes[0]
    assert ((found.cell_table["clone"] == "Normal") == (KINDS == 2)).mean() >= 0.98


def test_without_dna_a_balanced_chromosome_does_not_lean_and_a_lost_one_does(tmp_path):
    counts = counts_in(tmp_path, table=transcribed(BINS, np.array([LEFT] * 60)))
    found = analyse_rna(counts, RnaSettings(), None, None, Work(1))
    baf = np.nanmean(found.baf, axis=0)
    assert baf[found.segments.on("1")].max() < 0.1 and 0.44 < baf[found.segments.chromosome > 3][:-2].mean() < 0.53
    assert set(found.cell_table["clone"]) == {"None"} and found.cluster_table["state"][0] == "A-Hom"


def test_a_blocks_phase_is_judged_without_the_cell_itself():
    rng = np.random.default_rng(0)
    a, b, expected = rng.integers(1, 5, 6), rng.integers(0, 5, 6), rng.uniform(-1, 1, 6)
    seen = phasing.Observations(np.arange(6), np.zeros(6, int), a, b, np.zeros(1))
    terms = phasing.PURITY * seen.imbalance * expected
    odds = np.array([[np.log(np.delete(1 + sign * terms, cell)).sum() for sign in (1, -1)] for cell in range(6)])
    assert phasing.beliefs(seen, expected, False)[0] == pytest.approx(softmax(odds, axis=1) @ [1, -1])


@pytest.mark.parametrize("shares", [[0.3], [0.1, 0.5, 0.9]])
def test_the_mixture_finds_as_many_clusters_as_there_are(shares):
    truth = np.arange(150) % len(shares)
    b = np.random.default_rng(0).binomial(20, np.array(shares)[truth, None], (150, 3))
    assert (pd.crosstab(mixture.clusters(20 - b, b, 20, 0), truth) > 0).to_numpy().sum() == len(shares)


def test_real_tables_have_their_published_sums(shared, tmp_path):
    signals = counts_in(tmp_path, shared / "data/scrna/haplotypes_rna.tsv.xz")
    assert (len(signals.cells), signals.a.sum(), signals.b.sum()) == (814, 966_094, 917_718)
    path = shared / "data/scrna/numbat_allele.tsv.gz"
    rows, numbat = pd.read_csv(path, sep="\t"), counts_in(tmp_path, path)
    first, second = rows.query("GT == '1|0'"), rows.query("GT == '0|1'")
    assert numbat.a.sum() == first["AD"].sum() + (second["DP"] - second["AD"]).sum()
    assert numbat.a.sum() + numbat.b.sum() == first["DP"].sum() + second["DP"].sum()


def test_a_bam_and_snp_matrices_give_the_same_counts(tmp_path):
    vcf = write_vcf(tmp_path / "a.vcf", [("chr1", 11, "A", "C", "GT", "0|1"), ("chr1", 90_011, "A", "C", "GT", "1|0")])
    spliced = read("r", 10, "CC", cigar=[(0, 1), (3, 89_999), (0, 1)], CB="x")
    bam = write_bam(tmp_path / "a.bam", [spliced, read("s", 10, "A", CB="y")])
    (tmp_path / "barcodes.tsv").write_text("x\ny\n")
    for name, rows in (("alt", "2 2 2\n1 1 1\n2 1 1\n"), ("ref", "2 2 1\n1 2 1\n")):
        (tmp_path / f"{name}.mtx").write_text(f"%%MatrixMarket matrix coordinate integer general\n{rows}")
    for paths in ([bam], [*tmp_path.glob("*.mtx"), tmp_path / "barcodes.tsv"]):
        counts = counts_in(tmp_path, *paths, vcf)
        entries = zip(counts.cell, counts.sites["position"][counts.site], counts.a, counts.b, strict=True)
        assert sorted(entries) == [(0, 10, 0, 1), (0, 90_010, 1, 0), (1, 10, 1, 0)]
    with pytest.raises(InputError, match=r"not RNA allele counts.*Numbat"):
        counts_in(tmp_path, table=pd.DataFrame({"gene": ["TP53"], "reads": [3]}))


def numbat(tmp_path, name, rows):
    (path := tmp_path / name).write_text("cell,CHROM,POS,AD,DP,GT\n" + "\n".join(rows) + "\n")
    return path


def test_tables_that_share_barcodes_are_libraries_unless_they_are_chromosomes(tmp_path):
    first, second = (numbat(tmp_path, f"{name}.csv", ["x,1,10,1,3,0|1"]) for name in ("left", "right"))
    assert counts_in(tmp_path, first, second).cells == ("left:x", "right:x")
    assert counts_in(tmp_path, first, numbat(tmp_path, "chr2.csv", ["x,2,10,1,3,0|1"])).cells == ("x",)


def test_a_table_that_was_phased_apart_is_turned_where_it_shares_snps(tmp_path):
    first = numbat(tmp_path, "a.csv", ["x,1,10,1,3,0|1", "x,1,900000,1,3,0|1"])
    rows = ["y,1,10,0,5,1|0", "y,1,20,7,7,0|1", "y,1,900000,0,2,0|1", "y,1,500000,0,4,0|1"]
    counts = counts_in(tmp_path, first, numbat(tmp_path, "b.csv", rows))
    assert list(zip(counts.a, counts.b, strict=True))[2:] == [(5, 0), (7, 0), (2, 0), (4, 0)]
    assert counts.sites["block"].tolist() == ["0", "17", "0", "own:1:9"] and "1 of the 2 blocks" in counts.notes[0]


def test_an_inactive_x_neither_picks_a_clone_nor_splits_a_cluster(tmp_path):
    counts, _ = sequenced((genome(*TRUNK, ("3", 1, 0)), 15), (genome(*TRUNK, ("X", 1, 0)), 15))
    result = result_of(counts)
    expressed = [genome(*TRUNK, ("3", 1, 0), ("X", *active)) for active in ((1, 0), (0, 1))] * 30
    table = transcribed(BINS, np.array(expressed), result.evidence.flipped)
    found = analyse_rna(counts_in(tmp_path, table=table), RnaSettings(), result, counts.alleles, Work(1))
    assert (found.clone == result.clones.of_cell[0]).mean() >= 0.95 and np.bincount(found.cluster)[0] >= 55
    assert found.cluster_table.query("chromosome == 'X'")["state"].isna().all()


def test_cells_of_another_tumour_get_no_clone_and_the_others_keep_theirs(dna, tmp_path):
    stranger = genome(*((name, 1, 0) for name in "5678"))
    table = transcribed(BINS, np.array([LEFT, stranger, genome()])[KINDS], dna[0].evidence.flipped, genes=900)
    found = analyse_rna(counts_in(tmp_path, table=table), RnaSettings(), *dna, Work(1))
    assert ((found.clone < 0) == (KINDS == 1)).mean() >= 0.97 and any("no clone" in note for note in found.notes)
