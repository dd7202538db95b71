import numpy as np
import pytest

from haplolens.core.assemblies import detect_build, load_annotation, read_genes
from haplolens.core.errors import InputError
from haplolens.core.genome import Bins


def genome(build, size=5_000_000):
    import bioframe

    sizes = bioframe.assembly_info(build).chromsizes.drop("chrM")
    return Bins.tile(list(sizes.index), sizes.to_numpy(), size)


@pytest.mark.parametrize("build", ["hg19", "hg38", "mm10", "mm39"])
def test_the_build_is_told_from_the_ends_of_the_bins(build):
    bins = genome(build, 500_000)
    assert detect_build(bins) == build
    assert detect_build(bins.take(bins.on("6"))) == build
    assert detect_build(Bins(bins.names, bins.chromosome, bins.start, bins.start + 500_000)) == build
    assert detect_build(bins.take(bins.width == 500_000)) == build


def test_an_unknown_genome_has_no_build_and_still_has_places():
    bins = Bins.tile(["scaffold_1", "chr2"], [40_000_000, 30_000_000], 5_000_000)
    annotation = load_annotation(detect_build(bins))
    assert annotation.build == ""
    assert annotation.describe(bins, 1, 4) == "scaffold_1:5-20Mb"
    assert annotation.find("scaffold_1:5-20mb", bins) == ("scaffold_1", 5_000_000, 20_000_000)


@pytest.mark.parametrize(
    ("typed", "place"),
    [
        ("tp53", ("chr17", 7_661_778, 7_687_550)),
        (" 8 ", ("chr8", 0, 145_138_636)),
        ("chr8:120-130Mb", ("chr8", 120_000_000, 130_000_000)),
        ("Chr8: 120 mb - 130 MB", ("chr8", 120_000_000, 130_000_000)),
        ("8:120,000,000-130,000,000", ("chr8", 120_000_000, 130_000_000)),
        ("chr8:130-120Mb", ("chr8", 120_000_000, 130_000_000)),
        ("chr8:500-2Mb", ("chr8", 500, 2_000_000)),
        ("17p", ("chr17", 0, 25_100_000)),
        ("17P13", ("chr17", 0, 10_800_000)),
        ("6q14-q16", ("chr6", 75_200_000, 105_000_000)),
        ("xq28", ("chrX", 148_000_000, 156_040_895)),
    ],
)
def test_places_as_people_type_them(typed, place):
    assert load_annotation("hg38").find(typed, genome("hg38")) == place


@pytest.mark.parametrize("typed", ["", "NOGENE1", "chr8:900-950Mb", "chr8:here", "17z9", "(p"])
def test_a_place_that_is_none_is_explained(typed):
    with pytest.raises(InputError):
        load_annotation("hg38").find(typed, genome("hg38"))


@pytest.mark.parametrize(
    "text",
    [
        "chr11\t100\t900\tTrp53\t0\t+\nchr15\t50\t70\tMyc\t0\t-\n",
        '#!genome-build x\nchr11\ts\texon\t101\t200\t.\t+\t.\tgene_id "G1"; gene_name "Trp53";\n'
        'chr11\ts\texon\t801\t900\t.\t+\t.\tgene_id "G1"; gene_name "Trp53";\n'
        'chr15\ts\tgene\t51\t70\t.\t-\t.\tgene_id "Myc";\n',
        "##gff-version 3\nchr11\ts\tgene\t101\t900\t.\t+\t.\tID=g1;Name=Trp53\n"
        "chr15\ts\tgene\t51\t70\t.\t-\t.\tName=Myc\n",
    ],
    ids=["bed", "gtf", "gff3"],
)
def test_a_users_genes(tmp_path, text):
    (tmp_path / "genes").write_text(text)
    genes = read_genes(tmp_path / "genes")
    assert np.array_equal(genes[["start", "end"]], [[100, 900], [50, 70]])
    assert load_annotation("mm10", genes).covered("11", 0, 101) == ["Trp53"]
