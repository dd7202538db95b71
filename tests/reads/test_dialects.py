"""BAM and VCF as other tools write them give the counts of their plain forms."""

import gzip

import pysam
import pytest

from handmade_reads import CONTIGS, count, read, votes, write_bam, write_vcf
from haplolens.reads.formats.alignments import inspect_alignments, write_merged_reads
from haplolens.reads.formats.bgzf import END_MARKER

POSITIONS = (11, 12, 13)
TWO_SETS = {("x", "chr1", 10): (2, 0), ("x", "chr1", 12): (0, 1)}


def reads_at_snps(names="abc", reference="A"):
    """REF at the first SNP, and ALT at the others."""
    bases = (reference, "C", "C")
    return [read(name, at - 1, base, CB="x") for name, at, base in zip(names, POSITIONS, bases, strict=True)]


def snps(path, form="GT:PS", values=("0|1:11", "1|0:11", "0|1:13"), **options):
    records = [("chr1", at, "A", "C", form, value) for at, value in zip(POSITIONS, values, strict=True)]
    return write_vcf(path, records, **options)


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("GT:PS", ("0|1:11", "1|0:11", "0|1:13")),
        ("GT:PSL", ("|0|1:a,a", "|1|0:a,a", "|0|1:b,b")),
        ("GT:PGT:PID", ("0/1:0|1:11_A_C", "0/1:1|0:11_A_C", "0/1:0|1:13_A_C")),
        ("GT:HP", ("0/1:11-1,11-2", "0/1:11-2,11-1", "0/1:13-1,13-2")),
    ],
)
def test_every_way_to_write_phase(tmp_path, form, values):
    bam = write_bam(tmp_path / "a.bam", reads_at_snps())
    assert votes(count(tmp_path, bam, snps(tmp_path / "a.vcf", form, values))) == TWO_SETS


def test_imputed_filters_made_up_lengths_and_snps_given_twice(tmp_path):
    bam, vcf = write_bam(tmp_path / "a.bam", reads_at_snps()), snps(tmp_path / "b.vcf", contigs={"chr1": 14})
    vcf.write_text(vcf.read_text().replace("\t.\t.\tGT", "\tPASS;GENOTYPED\t.\tGT"))
    assert votes(count(tmp_path, bam, snps(tmp_path / "a.vcf", "GT", ["0/1"] * 3), vcf)) == TWO_SETS


@pytest.mark.parametrize("as_cram", [False, True])
def test_reads_without_names_and_bases_written_as_equal(tmp_path, as_cram):
    path, more = write_bam(tmp_path / "a.bam", reads_at_snps("***", "A" if as_cram else "=")), []
    if as_cram:
        (fasta := tmp_path / "a.fa").write_text("".join(f">{name}\n{'A' * size}\n" for name, size in CONTIGS.items()))
        pysam.view("-C", "-T", str(fasta), "-o", str(tmp_path / "a.cram"), str(path), catch_stdout=False)
        path, more = tmp_path / "a.cram", [fasta]
        pysam.index(str(path), catch_stdout=False)
        (tmp_path / "a.fa.fai").unlink()
    assert votes(count(tmp_path / "run", path, snps(tmp_path / "a.vcf"), *more)) == TWO_SETS
    assert not (tmp_path / "a.fa.fai").exists()


def test_a_header_that_only_samtools_would_read(tmp_path):
    path = write_bam(tmp_path / "a.bam", reads_at_snps(), index=None)
    data = gzip.decompress(path.read_bytes())
    end = 8 + int.from_bytes(data[4:8], "little")
    text = b"@HD\tVN:1.0\n" + data[8:end] + b"@RG\tID:1\tSM:M\xfcller\t\n"
    with pysam.BGZFile(str(path), "wb") as file:
        file.write(data[:4] + len(text).to_bytes(4, "little") + text + data[end:])
    assert path.read_bytes().endswith(END_MARKER)
    pysam.index(str(path), catch_stdout=False)
    assert votes(count(tmp_path, path, snps(tmp_path / "a.vcf"))) == TWO_SETS


def test_each_alt_of_a_somatic_record_is_an_snv(tmp_path):
    bam = write_bam(tmp_path / "a.bam", [read("r", 10, "C", CB="x"), read("s", 10, "T", CB="y")])
    snvs = write_vcf(tmp_path / "snvs.vcf", [("chr1", 11, "A", "C,T", "GT", "0/1/2")])
    found = count(tmp_path, bam, named={"snvs": snvs}).snvs
    assert found[found.iloc[:, -1] > 0][["alt", "cell"]].to_numpy().tolist() == [["C", "x"], ["T", "y"]]


def test_a_hosts_contigs_and_cells_stay_out_and_a_vcf_finds_prefixed_contigs(tmp_path):
    contigs = {"GRCh38_chr1": 100_000, "mm10___chr1": 90_000}
    reads = [*reads_at_snps(), *(read(f"t{n}", 500, CB="x") for n in range(20)), read("stray", 5, contig=1, CB="x")]
    reads += [read(f"m{n}", 5, contig=int(n > 0), CB="mouse") for n in range(20)]
    counts = count(tmp_path, write_bam(tmp_path / "a.bam", reads, contigs), snps(tmp_path / "a.vcf"), min_reads=1)
    assert counts.cells == ("x",) and counts.bins.names == ("GRCh38_chr1",) and counts.depth.sum() == 23
    assert sorted(votes(counts).values()) == sorted(TWO_SETS.values()) and "mouse" in counts.notes[-1]


def test_a_pseudo_normal_of_a_long_chromosome_gets_a_csi(tmp_path):
    bam = write_bam(tmp_path / "a.bam", [read("r", 600_000_000, CB="x")], {"chr1": 700_000_000}, index="csi")
    assert write_merged_reads([(inspect_alignments(bam), lambda _: True)], "normal", tmp_path / "normal.bam") == 1
    with pysam.AlignmentFile(tmp_path / "normal.bam") as file:
        assert file.count("chr1", 600_000_000, 600_000_001) == 1
