"""`haplolens bulk`, from files to files."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from haplolens.bulk.fitting.search import fit_sample
from haplolens.bulk.formats import counts_table
from haplolens.bulk.inputs import read_inputs
from haplolens.bulk.model import BulkSettings
from haplolens.bulk.segments import prepare
from haplolens.bulk.simulate import simulate_mixture
from haplolens.core.genome import Bins
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens.reads import simulate as reads

SAMPLE = Path(__file__).parents[2] / "sample_data/bulk"
STORED = Path(__file__).parents[1] / "fixtures/bulk-run-1"
COPIES = ["major_1", "minor_1", "major_2", "minor_2"]


def table(path):
    return pd.read_csv(path, sep="\t")


def test_the_sample_gives_its_truth(cli, tmp_path):
    assert cli("bulk", SAMPLE / "breakpoints.tsv", SAMPLE / "counts.tsv", "-o", tmp_path / "run").code == 0
    assert cli("export", tmp_path / "run", "-o", tmp_path).code == 0
    assert np.allclose(
        table(tmp_path / "mix.tsv")["fraction"], table(SAMPLE / "truth_mixture.tsv")["fraction"], atol=0.02
    )
    segments = table(tmp_path / "cn.tsv")
    assert (segments[COPIES] == table(SAMPLE / "truth_segments.tsv")[COPIES]).all(axis=1).mean() > 0.9
    joins = table(tmp_path / "brk_cn.tsv").merge(table(SAMPLE / "truth_breakpoints.tsv"), on="prediction_id")
    assert (joins[["cn_1_x", "cn_2_x"]].to_numpy() == joins[["cn_1_y", "cn_2_y"]].to_numpy()).all(axis=1).mean() > 0.85


def test_a_doubled_male_genome_with_a_high_amplification():
    mixture = simulate_mixture(
        np.random.default_rng(1), (0.3, 0.55, 0.15), chromosomes=12, width=3_000_000, doubled=True
    )
    segments, bins = mixture.segments, mixture.segments.bins
    segments, on_x = replace(segments, bins=replace(bins, names=(*bins.names[:-1], "X"))), bins.chromosome == 11
    segments.reads[on_x] = 3e6 * (0.03 + 2 * 0.07)
    segments.major[on_x] = segments.minor[on_x] = 0
    segments.reads[5], segments.major[5], segments.minor[5] = 3e6 * (0.06 + 40 * 0.07), 2_690, 170
    sample = prepare("", segments, mixture.breakpoints, BulkSettings(), [])
    best = fit_sample(sample, BulkSettings(), Work()).solutions[0]
    assert best.purity == pytest.approx(0.7, abs=0.03)
    assert (best.copies[on_x] == [2, 0]).all()
    assert np.abs(best.copies[5] - [38, 2]).max() <= 1
    assert "male" in sample.notes[0]


def test_a_hatchet_table_with_counts_folded_at_each_snp(cli, tmp_path):
    rng = np.random.default_rng(0)
    truth = simulate_mixture(rng, (0.25, 0.75, 0), chromosomes=10, width=5_000_000)
    frame = counts_table(truth.segments).iloc[:, :3]
    depth = 0.25 + 0.75 * truth.copies[:, 0]
    one = rng.binomial(50, (depth[:, 1] / depth.sum(axis=1))[:, None], (len(frame), 400))
    alpha = np.minimum(one, 50 - one).sum(axis=1)
    columns = {"RD": truth.segments.depth * 7, "#SNPS": 400, "COV": 50, "ALPHA": alpha, "BETA": 20_000 - alpha}
    both = pd.concat([frame.assign(SAMPLE=name, **columns) for name in ("left", "right")])
    both.to_csv(path := tmp_path / "a.bb", sep="\t", index=False)
    refused = cli("bulk", path, "--sample", "middle", "-o", tmp_path / "run")
    assert refused.code == 2 and "--sample: left, right" in refused.err
    assert [own.name for own in read_inputs([path], BulkSettings(), Work(), tmp_path / "run")] == ["left", "right"]
    assert cli("bulk", path, "--sample", "right", "-o", tmp_path / "run").code == 0
    solution = open_any(tmp_path / "run").solution
    assert solution.purity == pytest.approx(0.75, abs=0.02)
    assert np.abs(solution.mean_copies - np.sort(truth.copies[:, 0])[:, ::-1]).mean() < 0.05


def test_reads_are_counted_and_cut_at_breakends(tmp_path):
    reads.simulate(tmp_path, cells=3, reads_per_cell=60_000, length=400_000, snp_spacing=200, empty_droplets=0)
    reads.simulate(
        tmp_path / "normal", cells=1, reads_per_cell=60_000, length=400_000, snp_spacing=200, empty_droplets=0
    )
    (tmp_path / "sv.bedpe").write_text("chr1\t200122\t200123\tchr3\t200456\t200457\ta\t.\t+\t-\n")
    paths = [tmp_path / name for name in ("cells.bam", "sv.bedpe", "phased.vcf.gz", "reference.fa.gz")]
    settings = BulkSettings(segment_size="50kb")
    (sample,) = read_inputs(paths, settings, Work(), tmp_path / "run", normal=tmp_path / "normal/cells.bam")
    bins, join = sample.segments.bins, sample.breakpoints.iloc[0]
    assert (bins.end[join["segment_1"]], bins.start[join["segment_2"]]) == (200_123, 200_456)
    lost, kept = bins.on("chr2"), bins.overlapping("chr1", 0, 200_000)  # both clones lose one copy of chr2
    assert sample.segments.depth[lost].mean() / sample.segments.depth[kept].mean() == pytest.approx(2 / 3, abs=0.04)
    assert sample.segments.minor_share[lost].mean() == pytest.approx(0.25, abs=0.03)


def test_choosing_a_solution_is_logged_exported_and_undone(tmp_path):
    run = open_any(shutil.copytree(STORED, tmp_path / "run"))  # stored in format 1, which must always open
    run.choose(run.result.solutions[1])
    again = open_any(run.path)
    again.export(tmp_path)
    assert again.chosen == 1 and again.edits[0].describe().startswith("Chose the solution of purity")
    assert np.allclose(table(tmp_path / "mix.tsv")["fraction"], run.result.solutions[1].fractions, atol=1e-5)
    again.undo()
    assert open_any(run.path).chosen == 0


@pytest.mark.parametrize("factor", [1, 2])
def test_a_choice_of_solution_outlives_a_new_fit_only_of_the_same_counts(tmp_path, factor, monkeypatch):
    run = open_any(shutil.copytree(STORED, tmp_path / "run"))
    run.choose(run.result.solutions[1])
    monkeypatch.setattr("haplolens.bulk.run.fit_sample", lambda *_: run.result)
    sample = replace(run.sample, segments=replace(run.sample.segments, reads=factor * run.sample.segments.reads))
    again = type(run).create(run.path, sample, run.settings, Work())
    assert (again.chosen, bool(again.notes_on_creation)) == ((1, False) if factor == 1 else (0, True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="readcount"), "no column readcount"),
        (lambda frame: frame.assign(major_readcount=0, minor_readcount=0), "Only 0 segments"),
        (lambda frame: frame.assign(readcount=frame["readcount"].mask(frame.index == 3, -1)), "line 5: readcount"),
        (lambda frame: pd.concat([frame, frame[:1]]), "is listed twice"),
        (lambda frame: frame.assign(length="500,000"), "without thousands separators"),
        (lambda frame: frame.iloc[:, :3], "not a table of bulk counts"),
    ],
)
def test_bad_counts_are_explained(cli, tmp_path, change, message):
    change(table(SAMPLE / "counts.tsv")).to_csv(tmp_path / "a.tsv", sep="\t", index=False)
    outcome = cli("bulk", tmp_path / "a.tsv", "-o", tmp_path / "run")
    assert outcome.code == 2 and message in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_choice_that_no_solution_matches_is_skipped_and_says_so(cli, tmp_path):
    run = open_any(shutil.copytree(STORED, tmp_path / "run"))
    run.reset()
    run.edit(Edit(kind="bulk_solution", values=(run.solution.purity, 11, 0.3), text="of ploidy 11"))
    assert (run.chosen, list(run.skipped_edits)) == (0, [0])
    assert "no such solution" in cli("export", run.path, "-o", tmp_path / "out").err
    assert "no such solution" in table(tmp_path / "out/curation.tsv")["skipped"][0]


@pytest.mark.parametrize("purity", [0, 0.15])
def test_a_sample_without_changes_says_so_and_one_faint_gain_is_enough_not_to(cli, tmp_path, purity):
    rng, bins = np.random.default_rng(0), Bins.tile([*"123456"], [150_000_000] * 6, 3_000_000)
    extra = purity * bins.on("2")
    reads = rng.poisson(1e5 * (2 + extra) * rng.lognormal(0, 0.015, len(bins)))
    b = rng.binomial(reads // 10, 1 / (2 + extra))
    alleles = {"major_readcount": np.maximum(b, reads // 10 - b), "minor_readcount": np.minimum(b, reads // 10 - b)}
    bins.to_frame().assign(length=bins.width, readcount=reads, **alleles).to_csv(tmp_path / "in.csv", index=False)
    said = cli("bulk", tmp_path / "in.csv", "-o", tmp_path / "run")
    assert ("No copy-number change was found" in said.out + said.err) == (purity == 0)
    if purity == 0:
        assert (open_any(tmp_path / "run").solution.copies == 1).all()
        assert cli("report", tmp_path / "run", "-o", tmp_path / "report.html").code == 0
