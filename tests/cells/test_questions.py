"""Genes, differences between groups, samples, and the notebook's view of a run."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import anndata
import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import haplolens
from handmade_clones import BINS, CELLS, NORMAL, changed, result_of
from haplolens.cells.clones.contrast import contrast
from haplolens.cells.clones.genes import gene_table
from haplolens.cells.curation.apply import needs_regrouping
from haplolens.cells.formats.design import samples_in_names
from haplolens.cells.settings import Settings
from haplolens.plot.colours import TOTAL

ROOT = Path(__file__).resolve().parents[2]
TRUNK = changed(NORMAL, "17p B-", "8q A+")
GENOMES = {"I": TRUNK, "II": changed(TRUNK, "8:120-135Mb A+", "3 B-"), "III": changed(TRUNK, "WGD", "4q A-")}
FIRST, SECOND, THIRD = np.arange(3 * CELLS).reshape(3, -1)


def test_a_gene_has_its_clones_state_and_its_cells_spread():
    result = result_of(GENOMES)
    result.calls.total[FIRST[:3], BINS.on("8")[None].nonzero()[1][:, None]] = [2, 5, 9]
    table = gene_table(result, ["myc", "TP53"]).set_index(["gene", "clone"])
    assert table["state"].tolist() == ["2|1", "1|0", "3|1", "1|0", "4|2", "2|0"]
    assert table.loc[("MYC", "I"), ["lowest", "median", "highest", "agreeing", "cells"]].tolist() == [2, 3, 9, 0.7, 10]
    result.evidence.usable[BINS.on("17")] = False
    assert gene_table(result, ["TP53"])[["state", "total", "median"]].isna().all(axis=None)
    with pytest.raises(haplolens.InputError, match=r"no gene CMYC\. Did you mean MYC"):
        gene_table(result, ["CMYC"])


def test_differences_are_ranked_by_their_reads_and_a_doubling_is_not_one():
    found = contrast(result_of(GENOMES), SECOND, FIRST)
    assert found.regions[["region", "state_1", "state_2"]].values.tolist() == [
        ["chr3", "1|0", "1|1"],
        ["8q24", "3|1", "2|1"],
    ]
    assert found.regions["genes"][1] == "MYC" and not found.to_double
    unseen = contrast(result_of(GENOMES, reads_of={"II": changed(GENOMES["II"], "3 B+")}), SECOND, FIRST).regions
    assert (
        unseen.set_index("region")["separation"].to_dict() == {"8q24": 1, "chr3": 0.5} and unseen["region"][0] == "8q24"
    )
    doubled = contrast(result_of(GENOMES), np.r_[FIRST, THIRD], FIRST)
    assert doubled.to_double == 2 and doubled.regions["region"].tolist() == ["4q"]


def test_samples_are_found_in_names_from_either_end():
    wells = [f"R{row}-C{column}" for row in range(30) for column in range(30)]
    assert [set(way) for way in samples_in_names([f"{site}-lib-{well}" for site in "xy" for well in wells])] == [
        {*"xy"}
    ]
    barcodes = [f"{'AC_' * (cell % 3)}G{cell}-{cell % 2 + 1}" for cell in range(100)]
    assert {*"12"} in [set(way) for way in samples_in_names(barcodes)]
    assert samples_in_names([f"cell{cell}" for cell in range(100)]) == []


def test_samples_and_their_measured_ploidy_need_no_calling_and_clones_can_be_found_again(
    own_run, cli, tmp_path, monkeypatch
):
    monkeypatch.delattr("haplolens.cells.analysis.call_cells")
    before = own_run.cells
    pd.DataFrame({"cell": before["cell"], "sample": np.resize(["left", "right"], len(before))}).to_csv(
        tmp_path / "s.csv"
    )
    (tmp_path / "p.csv").write_text("Sample,Ploidy\nleft,7.4\n")
    sheets = "--samples", tmp_path / "s.csv", "--ploidies", tmp_path / "p.csv"
    assert cli("run", own_run.path, "-o", own_run.path, *sheets).code == 0
    run = haplolens.open_run(own_run.path)
    tumour, left = before["clone"].str.startswith("Clone"), run.cells["sample"] == "left"
    assert run.cells["ploidy"][tumour & left].median() == pytest.approx(7.4, rel=0.12)
    assert run.cells["ploidy"][~left | (before["clone"] == "Normal")].equals(
        before["ploidy"][~left | (before["clone"] == "Normal")]
    )
    run.undo()
    largest = before.query("clone == 'Clone1'")["cell"]
    run.edit(haplolens.Edit(kind="rename", cells=largest, text="Main"))
    run.edit(haplolens.Edit(kind="merge", cells=before["cell"][tumour]))
    run.edit(haplolens.Edit(kind="ploidy", cells=before.query("clone == 'Normal'")["cell"], value=4))
    assert needs_regrouping(run.result) and len(run.clones) == 2
    run.edit(haplolens.Edit(kind="regroup"))
    assert not needs_regrouping(run.result)
    assert pd.crosstab(run.cells["clone"][tumour], before["clone"][tumour]).gt(0).sum(axis=1).max() == 1
    run.undo()
    assert "Main" in set(run.clones["clone"]) and len(run.clones) == 2


def test_a_share_may_be_a_percentage():
    assert Settings(clone_distance="10 %").clone_distance == 0.1
    with pytest.raises(haplolens.InputError, match="Max ploidy cannot be"):
        Settings(max_ploidy="400%")


def test_the_notebooks_tables_are_the_exports(tumour_run, tmp_path):
    run = haplolens.open_run(tumour_run)
    run.export(tmp_path)
    run.export(tmp_path, "anndata")
    assert run.tree == (tmp_path / "tree.nwk").read_text()
    for name, table in (("clones", run.clones), ("events", run.events)):
        written = pd.read_csv(tmp_path / f"{name}.tsv", sep="\t")
        assert list(written) == list(table) and written.iloc[:, 0].tolist() == table.iloc[:, 0].tolist()
    assert np.array_equal(run.to_anndata().layers["A"], anndata.read_h5ad(tmp_path / "cells.h5ad").layers["A"], True)
    for kind, table in (("amplicon", "events"), ("bulk", "solutions")):
        other = haplolens.open_run(next((ROOT / "tests/fixtures").glob(f"**/*{kind}*/run.json")).parent)
        assert len(getattr(other, table)) and other.summary in other._repr_html_().unescape()


def test_a_heatmap_is_shaded_on_zoom_and_never_averages_states(tumour_run, monkeypatch):
    monkeypatch.setattr("haplolens.plot.notebook._PIXELS", (150, 20))
    run = haplolens.open_run(tumour_run)
    heatmap = run.plot.heatmap()
    whole = heatmap[()]
    assert whole.data.shape == (20, 150) and set(whole.data.ravel()) <= {*np.unique(run.total.clip(max=11)), 12}
    assert whole.opts.get(backend="bokeh").kwargs["cmap"][4] == TOTAL.colours[4]
    heatmap.event(x_range=(500, 505), y_range=(-160, -150))
    column = run.total[
        :,
        np.searchsorted(run.result.bins.offsets[2] + run.bins.query("chromosome == 'chr3'")["start"] / 1e6, 500)
        + run.result.bins.edges[2]
        - 1,
    ]
    assert heatmap[()].data.shape == (10, 150) and set(heatmap[()].data[:, 0].view(np.int8)) <= set(column)
    depth = run.plot.profile(run.cells.query("clone == 'Normal'")["cell"]).Scatter.I
    assert np.nanmedian(depth["copies"]) == pytest.approx(2, abs=0.05) and depth.kdims[0] == whole.kdims[0]
    with pytest.raises(haplolens.InputError, match="Clone99 is neither a clone"):
        run.plot.baf("Clone99")


def test_the_tutorials_notebook_runs_and_its_plots_render_with_both_backends(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT / "docs")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    names, shown = {}, []
    for cell in json.loads(Path("tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            *steps, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(steps, []), "notebook", "exec"), names)
            shown.append(eval(ast.unparse(last), names))
    plots = [value for value in shown if isinstance(value, hv.core.Dimensioned)]
    assert len(plots) == 3 and "Clone1" in shown[0]._repr_html_()
    for plot in plots:
        assert hv.render(plot, "bokeh").references() and hv.render(plot, "matplotlib").axes


def test_importing_the_package_loads_no_large_library():
    code = "import sys, haplolens; print(sorted({'holoviews', 'numpy', 'numba'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
