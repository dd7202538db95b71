"""A lab's first questions, asked with mouse and keyboard and checked against the export."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from browser import serving
from handmade_rna import transcribed
from haplolens.cells.run import Run
from haplolens.kinds import open_any
from haplolens_app.cells.report import bookmark
from haplolens_app.charts.static import render

pytestmark = pytest.mark.browser


def test_genes_differences_cells_samples_and_ones_place(visit, own_run, cli, tmp_path):
    clones = own_run.result.clones
    transcribed(own_run.result.bins, clones.copies[np.arange(60) % 3]).to_csv(tmp_path / "rna.csv", index=False)
    assert cli("rna", tmp_path / "rna.csv", "--run", own_run.path, "-o", tmp_path / "out").code == 0
    own_run = Run.open(own_run.path)
    own_run.export(tmp_path / "out")
    genes, cells, calls = (pd.read_csv(tmp_path / f"out/{name}.tsv", sep="\t") for name in ("genes", "cells", "calls"))
    shutil.copytree(Path(__file__).parents[2] / "sample_data/amplicon", tmp_path / "panel")
    with serving("serve", own_run.path, "--data-folder", tmp_path) as server:
        screen = visit(server.url).ready()

        def texts(selector):
            return screen.page.locator(selector).locator("visible=true").all_inner_texts()

        screen.click("RNA")
        screen.sees("RNA: 60 cells")
        listed = dict(row.split("\t")[::2] for row in texts("tbody tr"))
        exported = pd.read_csv(tmp_path / "out/rna_cells.tsv", sep="\t")["clone"].value_counts()
        assert {name.strip(): int(count) for name, count in listed.items() if count != "0"} == exported.to_dict()
        assert screen.hover("RNA BAF", 100, -5.5)[1] == "1p"

        screen.click("Genes")
        screen.type("Genes", "tp53, myc")
        screen.until(lambda: len(texts(".matrix tbody tr")) == 2)
        screen.page.locator("tr[data-key=MYC]").click()
        screen.sees("MYC: each cell's depth")
        shown = dict(zip(texts(".matrix th div"), texts("tr[data-key=MYC] td + td"), strict=True))
        shown = {clone: state.removesuffix("*") for clone, state in shown.items()}
        assert shown == genes.query("gene == 'MYC'").set_index("clone")["state"].to_dict()
        screen.click("Colour cells by it")
        screen.until(lambda: any(text.startswith("MYC copies") for text in texts(".legend")))

        screen.text("Clone1 (").click()
        screen.click("Pin to compare")
        screen.text("Clone2 (").click()
        screen.click("What differs?")
        screen.sees("Separation is")
        _, selected, pinned, *_ = texts("tbody tr:first-child td")
        screen.page.locator("tbody tr").locator("visible=true").first.click()
        screen.until(lambda: screen.window()[1] - screen.window()[0] < 500)
        regions = pd.read_csv(pd.io.common.BytesIO(screen.download("Download")))
        there = calls[(calls["#CHR"] == regions["chromosome"][0]) & (calls["START"] == regions["start"][0])]
        states = there.merge(cells, left_on="CELL", right_on="cell").groupby("clone")["CORRECTED_HAP_CN"].first()
        assert [selected.split()[0], pinned.split()[0]] == states[["Clone2", "Clone1"]].tolist()

        screen.click("Bookmark")
        screen.until(lambda: screen.page.locator("input:focus").count())
        screen.page.keyboard.type("Sisters\n")
        screen.sees("Bookmarked as slide 1")
        (kept,) = Run.open(own_run.path).bookmarks
        assert (
            kept["title"] == "Sisters"
            and regions["region"][0] in render(bookmark(own_run, kept["view"]), "svg").decode()
        )

        # A reload keeps the tab, the zoom, the selected clones and the theme; Back returns to the tab before.
        window = screen.window()[:2]
        screen.page.get_by_role("button", name=re.compile("theme", re.IGNORECASE)).click()
        screen.until(lambda: "theme=dark" in screen.page.url)
        screen.page.reload()
        screen.ready().sees("Separation is")
        assert screen.window()[:2] == pytest.approx(window) and screen.page.locator(".mui-dark").count()
        screen.page.go_back()
        screen.sees("MYC: each cell's depth")
        screen.click("Explore")

        sought = cells.query("flag == 'ok'").iloc[40]
        screen.type("Go to", sought["cell"])
        screen.until(lambda: screen.window()[3] - screen.window()[2] <= 31)
        assert sought["cell"] in screen.hover("Heatmap", 500, sum(screen.window()[2:]) / 2)
        assert sought["cell"] not in screen.page.url
        screen.click("Table")
        screen.type("Find a cell", sought["cell"].lower())
        screen.until(lambda: len(texts(".tabulator-row")) == 1)
        myc = genes.query("gene == 'MYC'").iloc[0]
        own = calls[(calls["CELL"] == sought["cell"]) & (calls["#CHR"] == "chr8") & (calls["END"] > myc["start"])]
        assert texts(".tabulator-row .tabulator-cell")[:3] == [
            *sought[["cell", "clone"]],
            f"{own['TOTAL_CN'].iloc[0]:.0f}",
        ]

        screen.click("Data")
        screen.click("Samples")
        cells[["cell"]].assign(sample=["ovary", "omentum"] * (len(cells) // 2)).to_csv(tmp_path / "s.csv", index=False)
        screen.sees("A sheet has the columns")
        screen.page.locator(".dropper input").last.set_input_files(tmp_path / "s.csv")
        screen.sees("Samples: omentum, ovary.")
        assert Run.open(own_run.path).cells["sample"][:2].tolist() == ["ovary", "omentum"]

        # An amplicon run is started from the page, and a reload meanwhile finds its progress and then the run.
        screen.text(re.compile("^panel$")).click()
        for name in ("variants.csv", "regions.csv"):
            screen.text(name).click()
        screen.until(lambda: "Amplicon panel" in texts("button.on") and "variants.csv; regions.csv" in texts("p"))
        screen.type("Chains", "2", enter=False)
        screen.type("Steps", "1000", enter=False)
        screen.click("Run")
        screen.page.locator(".status progress").wait_for()
        screen.page.reload()
        screen.page.wait_for_function(
            "location.search.includes('run=run-1')", timeout=300_000
        )  # it may have to compile
        screen.ready("Tree")
        screen.page.close()
    assert open_any(tmp_path / "run-1").settings.chains == 2
