"""Counting as a lab meets it: real files, every layout of cells, and damaged input."""

import os
import re
import shutil
import signal
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pysam
import pytest

from handmade_reads import CONTIGS, count, read, votes, write_bam, write_vcf
from haplolens.core.errors import Cancelled, InputError
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens.reads import tasks as count_tasks
from haplolens.reads.formats.alignments import inspect_alignments
from haplolens.reads.formats.vcf import read_variants
from haplolens.reads.model import UNPHASED
from haplolens.reads.pooling import write_pool
from haplolens.reads.simulate import simulate


def tool(*command):
    """samtools or bcftools, as installed or else as bundled with pysam."""
    command = [str(part) for part in command]
    if shutil.which(command[0]):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    import pysam.bcftools

    return getattr(getattr(pysam, command[0]), command[1])(*command[2:])


@pytest.fixture(scope="module")
def tumour(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reads")
    simulate(folder, cells=12, reads_per_cell=3_000, length=200_000, empty_droplets=500)
    return folder


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(count_tasks, "FEWEST_TASK_BYTES", 1)


def same(one, other):
    return one.cells == other.cells and np.array_equal(one.depth, other.depth) and votes(one) == votes(other)


def tally(counts):
    return dict(counts.tally.to_numpy())


@pytest.mark.parametrize("name", ["bj_mkn45_10pct_possorted_bam_10k_snippet.bam", "dlp_merged.bam"])
def test_real_bams_agree_with_samtools(shared, tmp_path, name):
    bam = shared / "data/bam" / name
    kept = [line.split("\t") for line in tool("samtools", "view", "-F", "0xF04", "-q", "13", bam).splitlines()]
    cells = [next((field[5:] for field in fields[11:] if field.startswith("CB:Z:")), None) for fields in kept]
    depth = Counter((cell, (int(f[3]) - 1) // 10_000) for cell, f in zip(cells, kept, strict=True) if cell)

    options = ["-q13", "-Q13", "-ABx", "-d0", "--ff", "0xF04", "--output-extra", "QNAME,CB", "--no-output-ends"]
    options += ["--no-output-ins", "--no-output-del"] * 2
    records, balance = [], Counter()
    for line in tool("samtools", "mpileup", *options, bam).splitlines()[::7]:
        _, position, _, _, bases, _, names, barcodes = line.upper().split("\t")
        order = [base for base, _ in Counter(bases + "ACGT").most_common() if base in "ACGT"]
        records.append(("1", position, *order[:2], "GT", "1|0"))
        for base, fragment, cell in zip(bases, names.split(","), barcodes.split(","), strict=True):
            if base in order[:2] and cell != "*":
                balance[cell, (int(position) - 1) // 100, fragment] += 1 if base == order[1] else -1
    expected = Counter((cell, block, lead < 0) for (cell, block, _), lead in balance.items() if lead)

    vcf = write_vcf(tmp_path / "a.vcf", records, {})
    counts = count(tmp_path, bam, vcf, bin_size=10_000, block_size=100, min_reads=1)
    places = zip(*counts.depth.nonzero(), strict=True)
    assert {(counts.cells[i], counts.bins.start[j] // 10_000): counts.depth[i, j] for i, j in places} == depth
    found = {(c, at // 100, side): n for (c, _, at), pair in votes(counts).items() for side, n in enumerate(pair) if n}
    assert found == expected
    assert len(expected) > 500
    whole_reads = counts.tally[~counts.tally["filter"].str.startswith("at a SNP")]
    assert whole_reads["reads"].sum() == int(tool("samtools", "view", "-c", bam))


@pytest.mark.parametrize(
    "name", ["beagle.vcf.gz", "eagle.vcf.gz", "shapeit2.vcf.gz", "shapeit4.bcf", "whatshap.vcf.gz"]
)
def test_real_vcfs_agree_with_bcftools(shared, name):
    path = shared / "data/vcf" / name
    sample = tool("bcftools", "query", "-l", path).split()[-1]
    expected = set()
    for line in tool("bcftools", "query", "-s", sample, "-f", r"%CHROM %POS %REF,%ALT [%GT]\n", path).splitlines():
        chromosome, position, alleles, genotype = line.split()
        if re.fullmatch(r"\d\|\d", genotype):
            a, b = (alleles.split(",")[int(allele)] for allele in genotype.split("|"))
            if a != b and {a, b} <= set("ACGT"):
                expected.add((chromosome, int(position) - 1, 1 << "ACGT".index(a), 1 << "ACGT".index(b)))
    found = {
        (chromosome, *site)
        for chromosome, sites in read_variants(path, sample).sites.items()
        for phased in [sites[sites.group != UNPHASED]]
        for site in zip(phased.position, phased.base_a, phased.base_b, strict=True)
    }
    assert found == expected
    assert expected


def test_simulated_reads_show_their_truth(tumour, tmp_path):
    counts = count(tmp_path, *tumour.glob("[cpr]*.gz"), tumour / "cells.bam", bin_size="100kb", block_size="100kb")
    cells, clones = (pd.read_csv(tumour / f"truth_{name}.tsv", sep="\t") for name in ("cells", "clones"))
    assert set(counts.cells) == set(cells["cell"])
    assert len(counts.barcode_reads) > 400
    for clone, truth in clones.groupby("clone"):
        members = np.flatnonzero(np.isin(counts.cells, cells["cell"][cells["clone"] == clone]))
        total, (a, b) = truth["a"] + truth["b"], counts.alleles.pooled(members)
        assert np.allclose(b / (a + b), truth["b"] / total, atol=0.12)
        depth = counts.depth[members].sum(axis=0)
        assert np.allclose(depth / depth.mean(), total / total.mean(), rtol=0.2)
    bases = pysam.FastaFile(tumour / "reference.fa.gz").fetch("chr2", 100_000, 200_000)
    assert counts.gc[3] == (bases.count("G") + bases.count("C")) / 100_000


def test_cram_gives_the_counts_of_the_bam(tumour, tmp_path):
    reference, cram, vcf = (
        shutil.copy(tumour / "reference.fa.gz", tmp_path),
        tmp_path / "a.cram",
        tumour / "phased.vcf.gz",
    )
    pysam.view("-C", "-T", reference, "-o", str(cram), str(tumour / "cells.bam"), catch_stdout=False)
    pysam.index(str(cram), catch_stdout=False)
    os.remove(reference)
    assert same(count(tmp_path, cram, vcf, tumour / "reference.fa.gz"), count(tmp_path, tumour / "cells.bam", vcf))
    bases = [
        inspect_alignments(path, tumour / "reference.fa.gz").mapped_bases() for path in (cram, tumour / "cells.bam")
    ]
    assert bases[0] == pytest.approx(bases[1], rel=0.05)  # which decide the default block size
    with pytest.raises(InputError, match="--reference"):
        count(tmp_path / "other", cram)


def test_a_fragment_votes_once_and_phase_sets_part_blocks(tmp_path):
    snps = [(11, "0|1:5,6:11"), (15, "1|0:5,6:11"), (17, "0|1:5,6:17"), (19, "0/1:5,6"), (20, "1|1:0,9")]
    vcf = write_vcf(tmp_path / "a.vcf", [("1", at, "A", "C", "GT:AD:PS", value) for at, value in snps], {})
    reads = [read("pair", 10, "AAAACAAACA", flag=flag, CB="x") for flag in (99, 147)]
    reads += [read("tied", 10, "AAAAA", CB="x"), read("poor", 10, "CC", qualities=12, CB="x")]
    counts = count(tmp_path, write_bam(tmp_path / "a.bam", reads), vcf)
    assert votes(counts) == {("x", "chr1", 10): (1, 0), ("x", "chr1", 16): (1, 0), ("x", "chr1", 18): (0, 1)}
    assert tally(counts)["at a SNP: fragment shows both haplotypes"] == tally(counts)["at a SNP: low base quality"] == 1
    assert "3 phased and 1 unphased heterozygous SNPs; skipped: 1 homozygous" in counts.notes[0]


def test_without_phase_or_without_a_vcf(tmp_path):
    bam = write_bam(tmp_path / "a.bam", [read("r", 5, CB="x")])
    counts = count(tmp_path, bam, write_vcf(tmp_path / "a.vcf", [("chr1", at, "A", "C", "GT", "0/1") for at in (8, 9)]))
    assert len(votes(counts)) == 2
    assert any("unphased, so each is a block" in note for note in counts.notes)
    counts = count(tmp_path, bam)
    assert counts.alleles is None
    assert "total copy number only" in counts.notes[0]


def test_each_filter_is_tallied_and_can_be_lifted(tmp_path):
    reads = [read(f"r{flag}", 5, flag=flag, CB="x") for flag in (0, 4, 0x100, 0x200, 0x400, 0x800)]
    reads += [read("low", 5, mapq=12, CB="x"), read("nameless", 5), read("masked", 500, CB="x")]
    bam, bed = write_bam(tmp_path / "a.bam", reads), tmp_path / "a.bed"
    bed.write_text("1\t250\t750\n")
    counts = count(tmp_path, bam, bed)
    assert list(tally(counts).values())[:9] == [1] * 9
    assert counts.mappability[:2].tolist() == [0.5, 1]
    assert count(tmp_path, bam, skip_duplicates=False, min_mapping_quality=0).depth.sum() == 4


CELLS = ["AAAAAAAC", "CCCCCCCG", "GGGGGGGT"]


@pytest.mark.parametrize(
    ("make", "groups", "source"),
    [
        (lambda cell, i: read(f"r{i}", i, RG=cell), [(cell, "patient") for cell in CELLS], "RG"),
        (
            lambda cell, i: read(f"r{i}", i, RG=f"{cell}.{i % 2}"),
            [(f"{c}.{n}", c) for c in CELLS for n in (0, 1)],
            "RG:SM",
        ),
        (lambda cell, i: read(f"r{i}", i, XC=cell), [], "XC"),
        (lambda cell, i: read(f"r{i}", i, ZZ=cell, MD="20"), [], "ZZ"),
        (lambda cell, i: read(f"{cell}:{i}", i), [], "name:::1"),
        (lambda cell, i: read(f"M:1:F:1:2:3:{i}_{cell}_{'ACGT'[i % 4] * 8}", i), [], "name:_:2"),
    ],
)
def test_the_cell_is_found_wherever_it_is(tmp_path, make, groups, source):
    bam = write_bam(tmp_path / "a.bam", [make(CELLS[i % 3], i) for i in range(30)], groups=groups)
    counts = count(tmp_path, bam, write_vcf(tmp_path / "a.vcf", [("chr1", 20, "A", "C", "GT", "0|1")]))
    assert (list(counts.cells), counts.reads.tolist()) == (CELLS, [10, 10, 10])
    assert [a for a, _ in votes(counts).values()] == [7, 7, 6]
    assert counts.sources[0] == f"a.bam: reads, cell in {source}"
    with pytest.raises(InputError, match=f"Try --cell-from {source}"):
        count(tmp_path, bam, cell_from="CB")


def test_a_folder_or_a_sheet_of_one_bam_per_cell(tmp_path):
    for name, reads in (("01", 3), ("02", 5), ("03", 0)):
        write_bam(tmp_path / f"bams/{name}.bam", [read(f"r{i}", i) for i in range(reads)])
    counts = count(tmp_path, tmp_path / "bams")
    assert (counts.cells, counts.reads.tolist()) == (("01", "02", "03"), [3, 5, 0])
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("Sample,Cell,BAM\nleft,a,bams/01.bam\nleft,a,bams/02.bam\nright,007,bams/03.bam\n")
    counts = count(tmp_path, sheet)
    assert (counts.cells, counts.samples, counts.reads.tolist()) == (("007", "a"), ("right", "left"), [0, 8])
    sheet.write_text("cell,bam\na,bams/01.bam\nb,bams/04.bam\n")
    with pytest.raises(InputError, match=r"line 3: there is no file bams/04\.bam"):
        count(tmp_path, sheet)


def test_libraries_that_share_barcodes_stay_apart(tmp_path):
    reads = [read("r", 5, CB="AC-1"), read("s", 5, CB="GT-1")]
    bams = [write_bam(tmp_path / name / "possorted.bam", reads) for name in ("left", "right")]
    counts = count(tmp_path, *bams)
    assert counts.cells == ("left:AC-1", "left:GT-1", "right:AC-1", "right:GT-1")
    assert counts.samples == ("left", "left", "right", "right")
    target = tmp_path / "out/normal.bam"
    assert write_pool(bams, None, ["left:AC-1", "right:GT-1"], "pool", None, target, Work(1)) == 2
    with pysam.AlignmentFile(target) as file:
        assert sorted(record.query_name for record in file.fetch("chr1")) == ["r", "s"]


def test_a_barcode_list_and_a_threshold_that_keeps_nothing(tmp_path):
    bam = write_bam(tmp_path / "a.bam", [read(f"r{i}", i, CB=f"{CELLS[i % 3]}-1") for i in range(30)])
    listed = tmp_path / "barcodes.txt"
    listed.write_text(f"{CELLS[1]}-1\nTTTT-1\n")
    counts = count(tmp_path, bam, listed)
    assert counts.cells == (f"{CELLS[1]}-1",)
    assert "TTTT-1" in " ".join(counts.notes)
    listed.write_text(CELLS[1])
    with pytest.raises(InputError, match="suffix included"):
        count(tmp_path, bam, listed)
    with pytest.raises(InputError, match=r"3 barcodes has 100 reads.*10, 10, 10.*--min-reads 5 would keep 3"):
        count(tmp_path, bam, min_reads=100)


def test_the_normal_gives_depth_and_vetoes_snps_and_snvs_are_genotyped(tmp_path):
    normal = write_bam(tmp_path / "n.bam", [read(f"n{i}", 10, "A" + "AC"[i % 2] + "A") for i in range(20)])
    bam = write_bam(tmp_path / "t.bam", [read("r", 10, "ACT", CB="x"), read("s", 10, "ACA", CB="y")])
    vcf = write_vcf(tmp_path / "a.vcf", [("chr1", at, "A", "C", "GT", "0|1") for at in (11, 12)])
    snvs = tmp_path / "snvs.csv"
    snvs.write_text("chrom,pos,ref,alt\n1,13,A,T\n")
    counts = count(tmp_path, bam, vcf, named={"normal": normal, "snvs": snvs})
    assert counts.normal[0] == 20
    assert votes(counts) == {("x", "chr1", 11): (0, 1), ("y", "chr1", 11): (0, 1)}
    assert counts.snvs.to_numpy().tolist() == [["chr1", 13, "A", "T", "x", 0, 1], ["chr1", 13, "A", "T", "y", 1, 0]]


def test_a_stopped_count_resumes_without_repeating_regions(tumour, tmp_path, small_tasks, monkeypatch):
    inputs = (tumour / "cells.bam", tumour / "phased.vcf.gz")
    done, real = [], count_tasks.count_task
    monkeypatch.setattr(count_tasks, "count_task", lambda task: done.append(task) or real(task))
    whole, tasks = count(tmp_path / "whole", *inputs, work=Work(2)), len(done)
    work = Work(1, lambda stage, finished, _: stage == "Counting reads" and finished == 10 and work.cancel.set())
    with pytest.raises(Cancelled):
        count(tmp_path, *inputs, work=work)
    torn = next((tmp_path / "scratch/counting").iterdir())
    torn.write_bytes(torn.read_bytes()[:-100])
    done.clear()
    assert same(count(tmp_path, *inputs), whole)
    assert len(done) == tasks - 9
    assert count(tmp_path, *inputs, min_mapping_quality=0).depth.sum() > whole.depth.sum()


def test_a_cluster_gives_the_same_counts_though_a_worker_is_killed(tumour, tmp_path, small_tasks):
    distributed = pytest.importorskip("distributed")
    inputs = (tumour / "cells.bam", tumour / "phased.vcf.gz")
    alone = count(tmp_path / "alone", *inputs)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        victims = [cluster.workers[0].pid]

        def kill_midway(stage, done, total):
            if stage == "Counting reads" and done == 5:
                os.kill(victims.pop(), signal.SIGKILL)

        with Work.connected(scheduler=cluster.scheduler_address, progress=kill_midway) as work:
            assert same(count(tmp_path, *inputs, work=work), alone)
    assert not victims


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:-28], "truncated"),
        (lambda data: data[: len(data) // 2] + data[-28:], "corrupt"),
        (lambda data: data[:300_000] + bytes(50) + data[300_050:], "corrupt"),
        (lambda data: data[:40] + bytes(50) + data[90:], "corrupt"),
        (lambda data: b"", "corrupt"),
    ],
)
def test_a_damaged_bam_is_refused(tumour, tmp_path, damage, message):
    (tmp_path / "a.bam").write_bytes(damage((tumour / "cells.bam").read_bytes()))
    shutil.copy(tumour / "cells.bam.bai", tmp_path / "a.bam.bai")
    with pytest.raises(InputError, match=message):
        count(tmp_path, tmp_path / "a.bam")


def test_unindexed_unsorted_and_wrongly_indexed_bams_are_refused(tmp_path):
    reads, bam = [read(f"r{i}", 10 * i, CB="x") for i in range(9)], tmp_path / "a.bam"
    with pytest.raises(InputError, match=r"samtools index a\.bam"):
        count(tmp_path, write_bam(bam, reads, index=""))
    with pytest.raises(InputError, match="not sorted"):
        count(tmp_path, write_bam(bam, reads[::-1], index="", sort=False))
    write_bam(bam, reads)
    with pytest.raises(InputError, match="not sorted by coordinate near chr1"):
        count(tmp_path, write_bam(bam, reads[::-1], index="", sort=False))
    write_bam(bam, reads, {"chr1": 1_000})
    with pytest.raises(InputError, match="8 records where the index lists 9"):
        count(tmp_path, write_bam(bam, reads[1:], {"chr1": 1_000}, index=""))


def test_a_vcf_of_another_build_is_refused(tumour, tmp_path):
    bam = write_bam(tmp_path / "a.bam", [read("r", 5, CB="x")], {"1": 249_250_621})
    snp = ("chr1", 9, "A", "C", "GT", "0|1")
    with pytest.raises(InputError, match=r"GRCh38.*GRCh37"):
        count(tmp_path, bam, write_vcf(tmp_path / "a.vcf", [snp], {"chr1": 248_956_422}))
    with pytest.raises(InputError, match="are not those of the reads"):
        count(tmp_path, bam, write_vcf(tmp_path / "a.vcf", [("scaffold_1", *snp[1:])], {}))
    with pytest.raises(InputError, match="chromosome ends at 200,000"):
        count(tmp_path, tumour / "cells.bam", write_vcf(tmp_path / "a.vcf", [("1", 200_001, *snp[2:])], {}))
    shifted = write_vcf(tmp_path / "a.vcf", [("1", at, *snp[2:]) for at in range(1, 200_000, 500)], {})
    with pytest.raises(InputError, match="match neither allele"):
        count(tmp_path, tumour / "cells.bam", shifted)
    with pytest.raises(InputError, match="neither allele is the base in reference"):
        count(tmp_path, tumour / "cells.bam", shifted, tumour / "reference.fa.gz")


def test_a_vcf_sample_is_chosen_and_a_bad_line_is_named(tmp_path):
    vcf = write_vcf(tmp_path / "a.vcf", [("chr1", 9, "A", "C,G", "GT", "0|0", "2|1")], samples=("mother", "patient"))
    assert read_variants(vcf).sites == {}
    sites = read_variants(vcf, likely=("patient",)).sites["chr1"]
    assert (sites.base_a[0], sites.base_b[0]) == (4, 2)
    with pytest.raises(InputError, match="Its samples: mother, patient"):
        read_variants(vcf, "father")
    vcf.write_text(vcf.read_text() + "chr1\t12\t.\tA\n")
    with pytest.raises(InputError, match=f"line {len(CONTIGS) + 4}: expected 11"):
        read_variants(vcf)


def test_the_sample_bam_gives_its_true_clones_and_a_pseudo_normal(cli, tmp_path):
    sample, run = Path(__file__).parents[2] / "sample_data/reads", tmp_path / "run"
    assert cli("count", sample / "cells.bam", sample / "phased.vcf.gz", "-o", run).code == 0
    assert not (run / "scratch").exists()
    assert cli("export", run, "--format", "counts", "-o", tmp_path).code == 0
    assert (tmp_path / "baf.tsv").stat().st_size
    assert cli("run", *sample.glob("[cpr]*"), "-o", run).code == 0
    assert cli("export", run, "-o", tmp_path).code == 0
    truth = pd.read_csv(sample / "truth_cells.tsv", sep="\t")
    cells = pd.read_csv(tmp_path / "cells.tsv", sep="\t").merge(truth, on="cell")
    assert cells.groupby(["clone_x", "clone_y"]).size().tolist() == [6, 6, 6]
    assert cli("pool", run, sample / "cells.bam", "--clone", "Clone1", "-o", tmp_path / "clone.bam").code == 0
    with pysam.AlignmentFile(tmp_path / "clone.bam") as file:
        assert {own.get_tag("CB") for own in file} == set(open_any(run).cells.query("clone == 'Clone1'")["cell"])
    assert "It has" in cli("pool", run, sample / "cells.bam", "--clone", "Clone9", "-o", tmp_path / "none.bam").err
    assert cli("pseudonormal", run, sample / "cells.bam", "-o", tmp_path / "normal.bam").code == 0
    with pysam.AlignmentFile(tmp_path / "normal.bam") as file:
        assert {record.get_tag("CB") for record in file.fetch()} == set(truth["cell"][truth["clone"] == "normal"])
