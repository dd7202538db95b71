"""From reads to phased SNPs, with a real panel and a real phaser."""

import os
import shutil
import sys
from contextlib import suppress

import numpy as np
import psutil
import pysam
import pytest

from handmade_germline import EXAMPLE, MAP, leave_one_out, scores, sequence
from handmade_reads import write_vcf
from haplolens import InputError, open_run
from haplolens.core.work import Work
from haplolens.reads.phasing import panels, programs, steps
from haplolens.reads.phasing.genotyping import genotypes
from haplolens.reads.phasing.panels import read_genetic_map

END = 1_500_000


@pytest.fixture(scope="module")
def person(tmp_path_factory):
    """The folder of the panel without them, and their SNPs."""
    if not EXAMPLE.is_dir() or not shutil.which("bio-eagle"):
        missing = pytest.fail if os.environ.get("HAPLOLENS_REQUIRE_BROWSER") else pytest.skip
        missing("this needs Debian's bio-eagle and shapeit4-example")
    folder = tmp_path_factory.mktemp("person")
    return folder, leave_one_out(folder, 7, END)


def test_a_normal_is_genotyped_and_phased_and_a_failed_try_resumes(person, cli, tmp_path, monkeypatch):
    folder, snps = person
    cells, normal = sequence(tmp_path / "cells.bam", snps, END, 1), sequence(tmp_path / "normal.bam", snps, END, 20)
    command = "phase", cells, "--normal", normal, "--panel", folder, "--genetic-map", MAP, "-o", tmp_path / "a.vcf.gz"
    with monkeypatch.context() as patch:
        patch.setattr(programs, "PHASERS", [programs.PHASERS[0]._replace(arguments=lambda *_: ["--no-such-flag"])])
        assert "eagle failed" in cli(*command).err
    monkeypatch.setattr(steps, "pooled_reads", None)
    assert cli(*command).code == 0
    right, found, switched = scores(tmp_path / "a.vcf.gz", snps)
    assert right >= 0.95 and found >= 0.9 and switched <= 0.05
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(("tumour_cells", "said"), [(16, "24 cells whose depth is diploid"), (40, "in all cells")])
def test_run_phases_from_the_diploid_cells_or_else_from_all(person, cli, tmp_path, tumour_cells, said):
    folder, snps = person
    bam, run = sequence(tmp_path / "cells.bam", snps, END, 30, tumour_cells), tmp_path / "run"
    done = cli("run", bam, "--panel", folder / "panel.bcf", "--genetic-map", MAP, "-o", run)
    assert done.code == 0 and said in done.err
    found = scores(run / "phased.vcf.gz", snps[snps["position"] < 1_160_000])[1]  # where the tumour has lost one
    assert found > 0.9 if tumour_cells < 40 else found < 0.05
    assert open_run(run).result.evidence.has_alleles and not (run / "scratch").exists()


def test_without_a_phaser_nothing_is_counted(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    done = cli("run", "sample_data/reads/cells.bam", "--panel", "x", "--genetic-map", "y", "-o", tmp_path / "run")
    assert done.code == 2 and "apt install bio-eagle" in done.err and not list(tmp_path.rglob("*.tally"))


@pytest.mark.parametrize(
    "text",
    [
        "chr position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n23 100 1.5 0\n23 900 1.5 0.25\n",
        "pos\tchr\tcM\n900\tchrX\t0.25\n100\tchrX\t0\n",
        "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\nchrX\t100\t1.5\t0\nchrX\t900\t1.5\t0.25\n",
        "position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n100 1.5 0\n900 1.5 0.25\n",
        "X . 0 100\nX . 0.25 900\n",
    ],
)
def test_every_form_of_genetic_map(tmp_path, text):
    (tmp_path / "map_chrX.txt").write_text(text)
    assert steps._with_x_named(read_genetic_map(tmp_path), 23)["X"].to_numpy().tolist() == [[100, 0], [900, 0.25]]
    (tmp_path / "other").write_text("gene\tlength\nTP53\t9\n")
    with pytest.raises(InputError, match="not a genetic map"):
        read_genetic_map(tmp_path / "other")


def test_genotypes_are_left_open_where_reads_are_few_or_too_many():
    ref, alt = np.array([[20, 0], [19, 1], [11, 9], [0, 20], [1, 1], [0, 0], [200, 200]]).T
    assert genotypes(ref, alt, True).tolist() == [0, 0, 1, 2, -1, -1, -1]


def test_maps_of_x_and_its_ends_are_laid_end_to_end(tmp_path):
    for name, rows in (("X", "300 X 0\n900 X 6"), ("X_par1", "10 X 0\n200 X 20"), ("X_par2", "950 X 0\n990 X 1")):
        (tmp_path / f"chr{name}.gmap").write_text(f"pos chr cM\n{rows}\n")
    assert read_genetic_map(tmp_path)["X"]["cm"].tolist() == [0, 20, 20, 26, 26, 27]


def panel_file(path, rows, contig="X", length=5_000_000):
    """Rows are (position, one genotype for each of two people)."""
    records = [(contig, position, "A", "G", "GT", *calls) for position, *calls in rows]
    text = write_vcf(path, records, {contig: length}, ("woman", "man")).read_text()
    path.write_text(text.replace("#CHROM", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n#CHROM'))
    return pysam.tabix_index(str(path), preset="vcf")


def test_a_panel_in_parts_is_joined_renamed_and_made_diploid_for_beagle(tmp_path):
    (folder := tmp_path / "panel").mkdir()
    panel_file(folder / "non_par.vcf", [(3_000_000, "0|1", "1")], "23", length=3_000_001)
    panel_file(folder / "par1.vcf", [(100, "1|0", "0|1")], "23", length=101)
    parts = panels.panel_contigs(folder)["23"]
    assert [part.length for part in parts] == [0, 0]
    for phaser, people in ((programs.PHASERS[0], ["woman", "man"]), (programs.PHASERS[2], ["woman"])):
        with pysam.VariantFile(tmp_path / panels.linked_panel(parts, "X", tmp_path, phaser, Work(1))) as file:
            assert list(file.header.samples) == people and [row.pos for row in file.fetch("X")] == [100, 3_000_000]


def test_an_unphased_panel_is_refused(tmp_path):
    panel_file(tmp_path / "a.vcf", [(100, "0/1", "0/1"), (200, "0|1", "0/0")])
    with pytest.raises(InputError, match="unphased: 2 of its first 3"):
        panels.panel_contigs(tmp_path)


def test_a_wrapped_program_that_hangs_after_an_exception_is_ended_with_its_child(tmp_path):
    hangs = "import os, time; print(os.getpid(), 'Exception in thread', flush=True); time.sleep(600)"
    with pytest.raises(InputError, match="Exception in thread"):
        programs.run_program("java", ["sh", "-c", '"$0" -c "$1"; true', sys.executable, hangs], tmp_path, Work(1), MAP)
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int((tmp_path / "java.log").read_text().split()[0]))
        assert not psutil.wait_procs([child], 5)[1] or child.status() == psutil.STATUS_ZOMBIE
