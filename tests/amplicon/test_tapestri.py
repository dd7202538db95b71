"""Mission Bio's files."""

import h5py
import numpy as np
import pandas as pd
import pytest

from haplolens.amplicon import tapestri
from haplolens.amplicon.model import VariantFilters
from haplolens.amplicon.run import read_inputs
from haplolens.amplicon.tapestri import read_variants
from haplolens.core.errors import InputError


def write_h5(path):
    """A clone of 100 among 300 cells, whose counts are stored in the opposite order of cells."""
    clone, barcodes = np.arange(300) < 100, np.array([f"c{n}" for n in range(300)], "S")
    shares = {
        "chr17:7577120:C/T": 50 * clone,
        "chr17:7577130:G/A": 50 * clone,
        "chr1:115256669:G/A": np.full(300, 100),
        "chr1:115256529:T/C": 50 * (np.arange(300) < 2),
    }
    with h5py.File(path, "w") as file:
        variants, counts = (file.create_group(f"assays/{name}") for name in ("dna_variants", "dna_read_counts"))
        variants["ca/id"], variants["ra/barcode"] = np.array(list(shares), "S"), barcodes
        variants["layers/AF"], variants["layers/DP"] = np.array(list(shares.values())).T, np.full((300, 4), 40, "i2")
        counts["ca/id"], counts["ra/barcode"] = np.array(["AML_v2_TP53_1", "AML_v2_NRAS_1"], "S"), barcodes[::-1]
        counts["layers/read_counts"] = np.c_[np.arange(300), np.full(300, 50)][::-1]
    return path


def test_variants_are_dropped_for_their_reasons_and_assays_are_joined_by_name(tmp_path):
    panel = read_inputs(write_h5(tmp_path / "a.h5"))
    assert panel.variants["name"].tolist() == ["TP53 chr17:7577120:C/T"] and panel.alt.sum() == 100 * 20
    assert panel.dropped["reason"].tolist() == [
        "the same cells as chr17:7577120:C/T", "homozygous in the germline", "mutated in too few cells",
    ]  # fmt: skip
    assert panel.depth[panel.variants["region"][0]].tolist() == list(range(300))


def test_a_whitelist_overrules_the_filters(tmp_path):
    path, whitelist = write_h5(tmp_path / "a.h5"), tmp_path / "wanted.csv"
    whitelist.write_text("chr,pos,ref,alt\n1,115256529,T,C\n2,5,A,G\n")
    panel = read_inputs(path, whitelist=whitelist)
    assert panel.variants["name"].tolist() == ["NRAS chr1:115256529:T/C"] and "2:5:A/G" in panel.notes[0]
    with pytest.raises(InputError, match=r"0 of its 4 variants pass.*--whitelist"):
        read_inputs(path, filters=VariantFilters(min_mutated=0.5))


def test_a_read_table_may_have_cells_in_rows(tmp_path):
    (variants := tmp_path / "v.csv").write_text("CHR,POS,REF,ALT,REGION,NAME,FREQ,a-1,b-1\n17,5,C,T,TP53,x,0,9:1,4:6\n")
    (reads := tmp_path / "reads.tsv").write_text("\tAML_v2_TP53_1\tAML_v2_TP53_2\nb\t30\t4\t\na\t10\t2\t\n")
    assert read_inputs(variants, reads).depth.tolist() == [[12, 34]]


@pytest.mark.parametrize(
    ("name", "shape", "reads", "alt"),
    [("demo.h5", (1_313, 29), 5_417_202, 400_793), ("organoid_DNA_CNV.h5", (1_076, 884), 156_708_767, None)],
)
def test_real_files_have_their_published_sums(shared, tmp_path, name, shape, reads, alt):
    path = shared / "data/formats/tapestri" / name
    with h5py.File(path) as file:
        variants = read_variants(file, path)
    assert variants.alt.shape == shape and alt in (None, variants.alt.sum())
    pd.Series(variants.about["id"][:5]).to_csv(tmp_path / "wanted", index=False, header=False)
    panel = read_inputs(path, whitelist=tmp_path / "wanted", filters=VariantFilters(min_cell_genotyped=0))
    assert len(panel.cells) == shape[0] and panel.depth.sum() == reads


def test_slices_of_one_variant_give_the_same_panel(tmp_path, monkeypatch):
    whole = read_inputs(path := write_h5(tmp_path / "a.h5"))
    monkeypatch.setattr(tapestri, "VALUES_AT_ONCE", 1)
    sliced = read_inputs(path)
    assert sliced.dropped.equals(whole.dropped) and (sliced.alt == whole.alt).all()


@pytest.mark.parametrize(("genome", "gene"), [("hg19", True), ("GRCh37", True), ("mm10", False), ("GRCm39", False)])
def test_only_a_human_file_gets_human_genes(tmp_path, genome, gene):
    with h5py.File(path := write_h5(tmp_path / "a.h5"), "a") as file:
        file["assays/dna_variants/metadata/genome_version"] = np.array([genome], "S")
    assert ("TP53" in read_inputs(path).regions["name"].tolist()) == gene
