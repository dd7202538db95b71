"""Figures from a script, and the selections and lists that they draw."""

import re
import shlex
from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import haplolens
from haplolens.cells.clones.genes import locate_genes
from haplolens.cells.curation.display import read_regions
from haplolens.cells.curation.selections import cells_meant, find_cells
from haplolens.core.errors import InputError
from haplolens.core.work import Work
from haplolens_app import figure
from haplolens_app.cells.figures import evidence
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.cells.plots import PLOTS
from haplolens_app.cells.report import bookmark
from haplolens_app.charts.slides import Slide
from haplolens_app.charts.spec import Axis, Chart, Points, Sheet
from haplolens_app.charts.static import render
from haplolens_app.cli import main
from haplolens_app.report import pdf
from pages import opened, view


@pytest.mark.parametrize("plot", [name for name in PLOTS if name not in ("rna", "changes")])
def test_every_plot_has_the_size_asked_for_and_no_text_under_6_pt(tumour, tmp_path, plot):
    figure(tumour, plot, tmp_path / "figure.svg", size="9x7", cells=["Clone1", "Clone2"])
    svg = (tmp_path / "figure.svg").read_text()
    assert float(re.search(r'width="([\d.]+)pt"', svg)[1]) == pytest.approx(9 / 2.54 * 72, abs=0.1)
    assert min(map(float, re.findall(r"font(?:-size)?:[^;\"]*?([\d.]+)px", svg))) >= 6


@pytest.mark.parametrize("title", ["Heatmap with depth and BAF", "Stacked profiles", "Depth against BAF", "Cells"])
@pytest.mark.parametrize("place", ["MYC", "chr3:20-70Mb", ""])
def test_the_command_on_show_makes_the_pages_figure(own_run, tmp_path, monkeypatch, title, place):
    shell = opened(own_run)
    store, explore = shell.store, view(shell, "Explore")
    store.go_to(place)
    store.param.update(
        layer="haplotype", order="ploidy", hide_flagged=True, rows=(10, 90), pinned=store.drawn.members([1])
    )
    store.select(np.r_[store.drawn.members([2]), 0])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(store.command(title, "18x11"))[1:-1], "made.png"])
    assert (tmp_path / "made.png").read_bytes() == render(explore.figures()[title](), "png", centimetres=(18, 11))


@pytest.mark.parametrize(
    ("choices", "problem"),
    [
        ({"cells": "Nobody"}, "neither a clone"),
        ({"layer": "x"}, "no layer"),
        ({"order": "x"}, "no order"),
        ({"size": "big"}, "big"),
    ],
)
def test_a_bad_choice_is_refused_and_nothing_is_written(tumour, tmp_path, choices, problem):
    with pytest.raises(InputError, match=problem):
        figure(tumour, "heatmap", tmp_path / "figure.svg", **choices)
    assert not list(tmp_path.iterdir())


def test_cells_are_found_by_lists_and_conditions(own_run):
    result, cells = own_run.result, own_run.cells
    found, unknown = find_cells(result, [f"{cells['cell'][5]}, {cells['cell'][9]} nobody\nClone2"])
    assert set(found) == {5, 9, *np.flatnonzero(cells["clone"] == "Clone2")} and unknown == ["nobody"]
    myc = own_run.total[:, locate_genes(result, ["MYC"])["bin"][0]]
    wanted = np.flatnonzero((myc >= 4) & (cells["size"] < 70) & (cells["flag"] == "ok"))
    assert len(wanted) and np.array_equal(cells_meant(result, ["c-myc ≥ 4 and size < 70 AND flag = ok"]), wanted)


def test_genes_are_found_by_their_aliases(own_run):
    typed = ["HER2", "mll", "PD-L1", "WHSC1", "p16", "TERC", "MALAT1"]
    assert locate_genes(own_run.result, typed)["gene"].tolist() == [
        "ERBB2",
        "KMT2A",
        "CD274",
        "NSD2",
        "CDKN2A",
        "TERC",
        "MALAT1",
    ]


def test_a_bin_above_the_axis_is_marked_and_can_be_selected(own_run):
    result = own_run.result
    ratio = result.evidence.ratio.copy()
    ratio[:, 100] *= 20
    drawn, scene = (
        DrawnResult(replace(result, evidence=replace(result.evidence, ratio=ratio))),
        Scene(bins=np.array([100])),
    )
    chart = evidence.lattice_chart(drawn, scene, evidence.series_of(drawn, scene))
    dots = [mark for mark in chart.marks if isinstance(mark, Points)]
    assert all(np.nanmax(mark.y, initial=0) <= chart.y.high for mark in dots)
    (triangles,) = (mark for mark in dots if mark.marker == "triangle")
    assert "▲ up to" in chart.title
    assert len(dots[-1].x) == 1 and dots[-1].x[0] in triangles.x and dots[-1].y[0] == triangles.y


def test_regions_are_read_in_genome_order_and_those_beyond_it_counted(own_run, tmp_path):
    (tmp_path / "r.bed").write_text("track name=mine\n8\t100\t200\tb\n2\t5\t9\ta\nchrUn\t1\t2\tc\n")
    regions, beyond = read_regions(tmp_path / "r.bed", own_run.result.bins)
    assert [(start, name) for _, start, _, name in regions] == [(5, "a"), (100, "b")] and beyond == 1


def test_a_bookmark_of_instability_shows_it(own_run):
    assert bookmark(own_run, {"tab": "Evolution", "section": "Instability"}).rows[0][0].title.startswith("Arms changed")


def test_a_long_note_goes_on_over_further_pages():
    pages = [pdf.render("run", [Slide("Title", "line\n" * lines)], Work()).count(b"/Type /Page ") for lines in (4, 30)]
    assert pages == [1, 3]


def test_letters_that_no_font_has_are_reported():
    notes, sheet = [], Sheet([[Chart(Axis(0, 1), Axis(0, 1), title="a\U00013000")]])  # an Egyptian hieroglyph
    for format in ("svg", "png"):
        render(sheet, format, 50, tell=notes.append)
    assert len(notes) == 1 and "\U00013000" in notes[0]


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_notebook_plots_take_selections_and_keep_clones_apart(tumour, backend):
    run = haplolens.open_run(tumour)
    sample = run.cells["sample"][0]
    both = run.plot.baf(["Clone1", "Clone2"], region="chr3")
    assert [part.label for part in both if isinstance(part, hv.Scatter)] == ["Clone1", "Clone2"]
    some = run.plot.heatmap("allele", region="MYC", cells="Clone1", order="ploidy")
    assert len(some[()].data) == (run.cells["clone"] == "Clone1").sum()
    for plot in (
        both,
        some,
        run.plot.heatmap(tree=True),
        run.plot.profile(sample),
        run.plot.profiles(["Clone1", "Normal"]),
    ):
        assert hv.render(plot, backend=backend) is not None


def test_a_level_is_for_that_export_alone(own_run, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(own_run.path), "--clones", "1", "-o", str(tmp_path / "out")])
    assert (~pd.read_csv(tmp_path / "out/clones.tsv", sep="\t")["normal"]).sum() == 1
    assert haplolens.open_run(own_run.path).level is None
