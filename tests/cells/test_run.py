"""Single-cell runs from files to files."""

import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import haplolens
from haplolens.cells.analysis import analyse
from haplolens.cells.settings import Settings
from haplolens.core.errors import Cancelled
from haplolens.core.work import Work

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "sample_data/cells"


def table(path):
    return pd.read_csv(path, sep="\t", keep_default_na=False)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_sample_data_through_the_commands(cli, tmp_path):
    inputs = [SAMPLE / name for name in ("gc.tsv", "baf.tsv.gz", "rdr.tsv.gz")]
    assert cli("run", *inputs, "--samples", SAMPLE / "samples.tsv", "-o", tmp_path / "run").code == 0
    assert cli("export", tmp_path / "run", "-o", tmp_path / "out").code == 0
    calls, cells = table(tmp_path / "out/calls.tsv"), table(tmp_path / "out/cells.tsv")
    assert " ".join(calls.columns[:14]) == (
        "#CHR START END CELL NORM_COUNT COUNT RDR A_COUNT B_COUNT BAF CLUSTER HAP_CN CORRECTED_HAP_CN TOTAL_CN"
    )
    assert list(cells.columns[:6]) == ["cell", "sample", "reads", "ploidy", "clone", "flag"]
    assert set(cells["sample"]) == {"primary", "metastasis"}
    assert list(table(tmp_path / "out/mapping.tsv")["CLONE"]) == list(cells["clone"])
    both = calls.merge(table(SAMPLE / "truth/calls.tsv.gz"), on=["#CHR", "START", "CELL"], suffixes=("", "_true"))
    both = both[both["CELL"].isin(cells["cell"][cells["flag"] == "ok"])]
    ours, true = (both[name].str.split("|", expand=True).astype(int).to_numpy() for name in ("HAP_CN", "HAP_CN_true"))
    assert (np.sort(ours) == np.sort(true)).all(axis=1).mean() > 0.99
    lost = (ours[:, 1] == 0) & (ours[:, 0] > 0)  # counts and states share one orientation
    assert both["B_COUNT"][lost].sum() < 0.05 * both["A_COUNT"][lost].sum()


@pytest.mark.parametrize(
    ("format", "files"),
    [("tables", ["calls.tsv", "mapping.tsv"]), ("signals", ["signals.tsv"]), ("anndata", ["cells.h5ad"])],
)
def test_exported_results_open_as_they_were(own_run, tmp_path, format, files):
    own_run.export(tmp_path / "out", format)
    opened = haplolens.run(
        [tmp_path / "out" / name for name in files], tmp_path / "again", method="given", progress=False
    )
    assert np.array_equal(opened.copies, own_run.copies)
    assert np.array_equal(opened.counts.depth, own_run.counts.depth)
    assert np.array_equal(opened.result.evidence.b, own_run.result.evidence.b)
    assert opened.bins.equals(own_run.bins)
    assert list(opened.cells["clone"]) == list(own_run.cells["clone"])


@pytest.mark.parametrize("format", ["counts", "signals"])
def test_exported_counts_give_the_same_calls(own_run, tmp_path, format):
    own_run.export(tmp_path / "out", format)
    again = haplolens.run(list((tmp_path / "out").iterdir()), tmp_path / "again", progress=False)
    assert np.array_equal(again.counts.alleles.a, own_run.counts.alleles.a)
    assert (again.total == own_run.total).mean() > 0.999


def test_anndata_has_scgenomes_names_and_segments_cover_the_calls(own_run, tmp_path):
    for format in ("anndata", "seg"):
        own_run.export(tmp_path, format)
    data = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert (data.obs.index.name, data.var.index[0]) == ("cell_id", "chr1:1-5000000")
    assert {"copy", "state", "A", "B", "BAF"} <= set(data.layers)
    assert {"chr", "start", "end", "gc"} <= set(data.var)
    segments, seg = table(tmp_path / "cell_segments.tsv"), table(tmp_path / "cells.seg")
    assert np.array_equal(np.repeat(segments["total"], segments["bins"]), own_run.total.ravel())
    assert np.allclose(2 * 2 ** seg["seg.mean"], np.maximum(segments["total"], 0.125), rtol=1e-4)


def test_a_sheets_columns_may_have_any_of_our_names(own_run, tmp_path):
    import anndata

    names = [
        "ploidy",
        "ploidy_annotation",
        "total_mapped_reads",
        "cluster_id",
        "cell_order",
        "_index",
        "a/b",
        "a_b",
        ".",
    ]
    sheet = own_run.cells[["cell", "sample"]][3:].assign(**{name: f"own {name}" for name in names}, empty="")
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    run = haplolens.run(own_run.path, own_run.path, samples=tmp_path / "sheet.csv", progress=False)
    run.export(tmp_path / "out", "anndata")
    obs = anndata.read_h5ad(tmp_path / "out/cells.h5ad").obs
    for written in (run.cells, obs):
        assert written.columns.is_unique and written["ploidy"].between(1, 9).all()
        assert {f"own {name}" for name in names} <= set(written.iloc[-1])
    assert obs["total_mapped_reads"].tolist() == run.cells["reads"].tolist()


def test_odd_cell_names_come_out_as_they_went_in(own_run, tmp_path):
    own_run.export(tmp_path, "counts")
    odd = {"sim-001": "=1+1", "sim-002": "<script>", "sim-003": "NA", "sim-004": '"a ""b"", c"', "sim-005": "0012"}
    text = (tmp_path / "rdr.tsv").read_text()
    for old, new in odd.items():
        text = text.replace(old, new)
    (tmp_path / "rdr.tsv").write_text(text)
    haplolens.run(tmp_path / "rdr.tsv", tmp_path / "run", progress=False).export(tmp_path / "out")
    calls = table(tmp_path / "out/calls.tsv")
    assert (
        {"=1+1", "<script>", "NA", 'a "b", c', "0012"}
        <= set(calls["CELL"])
        == set(table(tmp_path / "out/cells.tsv")["cell"])
    )
    assert set(calls["HAP_CN"]) == {"NA"}


@pytest.mark.parametrize("fault", ["truncated", "empty", "wrong", "absent"])
def test_bad_input_exits_2_and_leaves_the_run(cli, own_run, tmp_path, fault):
    whole, bad = gzip.decompress((SAMPLE / "rdr.tsv.gz").read_bytes()), tmp_path / "bad.tsv"
    if fault != "absent":
        bad.write_bytes(
            {"truncated": whole[: whole.index(b"sim", 9999)], "empty": b"", "wrong": b"Dear Sam,\nhello\n"}[fault]
        )
    before = snapshot(own_run.path)
    done = cli("run", bad, "-o", own_run.path)
    assert done.code == 2
    assert f"Error: {bad}{':' if fault == 'absent' else ', line '}" in done.err
    assert snapshot(own_run.path) == before


def test_a_clone_setting_does_not_call_again_and_a_cancel_changes_nothing(own_run):
    stages = []
    own_run.rerun(Settings(min_clone_size=25), Work(progress=lambda stage, *_: stages.append(stage)))
    assert stages == ["Finding clones", "Building the tree", "Saving the run"]
    assert haplolens.open_run(own_run.path).result.clones.sizes.min() >= 25
    before = snapshot(own_run.path)
    work = Work(progress=lambda stage, *_: stage == "Calling cells" and work.cancel.set())
    with pytest.raises(Cancelled):
        own_run.rerun(Settings(bin_size="10Mb"), work)
    assert snapshot(own_run.path) == before
    assert own_run.settings == Settings(min_clone_size=25)


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(own_run, tumour):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        victims = [cluster.workers[0].pid]

        def kill_midway(stage, done, total):
            if stage == "Calling cells" and done == 5:
                os.kill(victims.pop(), signal.SIGKILL)

        with Work.connected(scheduler=cluster.scheduler_address, progress=kill_midway) as work:
            there = analyse(lambda: tumour.counts, Settings(), own_run.design, work).result
        assert cluster.scheduler.n_tasks >= 5 * 23
    assert not victims
    assert np.array_equal(there.calls.copies, own_run.copies)
    pd.testing.assert_frame_equal(there.cells, own_run.result.cells, check_exact=True)


def test_a_run_stored_in_format_1_opens_whole(tmp_path):
    run = haplolens.open_run(shutil.copytree(ROOT / "tests/fixtures/cells-run-1", tmp_path / "run"))
    assert run.automatic.clones.sizes.sum() > 20
    assert [edit.kind for edit in run.edits] == ["rename", "ploidy"]
    assert run.skipped_edits == {}
    assert "Founder" in run.result.evolution.tree.names
    assert run.bookmarks[0]["title"] == "Overview"
    assert len(run.snvs) > 0
    assert run.counts.alleles.reads.min() > 0
    assert "stain" in run.cells
    run.export(tmp_path / "out")
    assert len(table(tmp_path / "out/calls.tsv")) == run.total.size


def scores(shared, tmp_path, sample, source, **settings):
    run = haplolens.run(shared / "data" / sample / source, tmp_path / "run", progress=False, **settings)
    run.export(tmp_path / "out")
    return json.loads(
        subprocess.check_output([sys.executable, shared / "referee/score_real.py", sample, tmp_path / "out"])
    )


@pytest.mark.parametrize(
    ("settings", "not_diploid", "ploidy", "in_clones"),
    [({}, 2.5, 96, 96), ({"method": "chisel", "sensitivity": 6}, 12, 82, 85)],
)
def test_the_published_p2_cells(shared, tmp_path, settings, not_diploid, ploidy, in_clones):
    found = scores(shared, tmp_path, "p2", "calls.tsv.gz", **settings)
    assert found["called"] >= 95
    assert found["normal_not_diploid"] <= not_diploid
    assert found["tumour_total_agreement"] >= 75
    assert found["tumour_ploidy_right"] >= ploidy
    assert found["tumour_cells_in_tumour_clones"] >= in_clones


def test_the_published_ov2295_cells(shared, tmp_path):
    found = scores(shared, tmp_path, "ov2295", "combo.tsv.gz")
    least = {"ploidy_agreement": 95, "allele_agreement": 88, "assigned": 90, "clone_purity": 99}
    assert {name: value for name, value in found.items() if value < least[name]} == {}


@pytest.mark.parametrize("name", ["Lx33_test_hmmcopy_reads.csv.gz", "OV2295_HMMCopy_reduced.h5ad"])
def test_real_depth_alone_agrees_with_hmmcopy(shared, tmp_path, name):
    run = haplolens.run(shared / "data/dlp-reads" / name, tmp_path / "run", progress=False)
    judged = np.isfinite(run.counts.given.copy) & run.counts.bins.autosomal
    assert np.median(((run.total == run.counts.given.total) & judged).sum(axis=1) / judged.sum(axis=1)) >= 0.85


def test_chisels_own_demo_from_its_tables_and_as_it_was_called(shared, tmp_path):
    tables = sorted((shared / "data/chisel-chr6").iterdir())
    for method in ("joint", "chisel", "given"):
        run = haplolens.run(tables, tmp_path / method, method=method, progress=False)
        assert list(run.result.clones.sizes) == [50, 50]
