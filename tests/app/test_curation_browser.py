"""What changes a run: edits, bookmarks, settings and new analyses."""

import shutil

import numpy as np
import pandas as pd
import pytest

from browser import HOSTILE, Screen, serving
from haplolens.cells.run import Run
from haplolens.cells.simulation.simulate import Scenario, write_simulated_cells
from haplolens_app.cells.figures.scene import DrawnResult

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def served(chromium, tumour, tmp_path_factory):
    """A page, its address and its run. One test edits the run, and the next bookmarks it."""
    run = Run.open(shutil.copytree(tumour, tmp_path_factory.mktemp("served") / "tumour"))
    with serving("serve", run.path) as server:
        screen = Screen(chromium, server.url).ready()
        yield screen, server.url, run
        assert not screen.page.evaluate("window.hacked") and not screen.problems
        screen.page.close()


def test_a_doubled_clone_is_stored_for_other_tabs_and_is_what_export_writes(served, visit, cli, tmp_path):
    screen, url, own_run = served
    normal = own_run.cells.query("clone == 'Normal'")["cell"]

    def state_of_normal(screen):
        """Hovers over the first bin of chromosome 5, in the middle of the clone's rows."""
        drawn = DrawnResult(Run.open(own_run.path).result)
        row = np.median(np.flatnonzero(drawn.names[drawn.rows("tree")].isin(normal))) // 1
        return screen.hover("Heatmap", drawn.ruler.middle[drawn.result.bins.on("5")][4], -row - 0.5)[-1:]

    def doublings(screen):
        return len(screen.marks("Margin", "points", "x")[0]), screen.marks("Margin", "segments", "x0")

    before = doublings(screen)
    screen.text(f"Normal ({len(normal)})").click()
    screen.click("Ploidy")
    screen.click("Double")
    screen.sees(f"Set the ploidy of {len(normal)} cells to ")
    screen.type("Note for the log", HOSTILE[0], enter=False)
    screen.click("Preview")
    screen.sees("Preview, not saved yet")
    assert not Run.open(own_run.path).edits
    screen.click("Apply")
    screen.sees("1 edit")
    screen.until(lambda: state_of_normal(screen) == ["Copies, major|minor: 2|2"])
    assert doublings(screen) != before

    screen.click("Ploidy")
    screen.sees("Review queue")
    screen.sees(f"· {HOSTILE[0]}")
    screen.page.keyboard.press("u")
    screen.sees("No edits")
    screen.click("Explore")
    screen.until(lambda: state_of_normal(screen) == ["Copies, major|minor: 1|1"] and doublings(screen) == before)
    screen.click("Edit")
    screen.click("Redo")
    screen.sees("1 edit")

    second = visit(url).ready()
    second.until(lambda: state_of_normal(second) == ["Copies, major|minor: 2|2"])
    screen.click("Plots")
    assert cli("export", own_run.path, "-o", tmp_path / "out").code == 0
    calls = pd.read_csv(tmp_path / "out/calls.tsv", sep="\t")
    calls = calls[(calls["#CHR"] == "chr5") & (calls["START"] == 20_000_000)]
    assert calls.set_index("CELL")["HAP_CN"][normal].mode().tolist() == ["2|2"]

    for tab, name in ((screen, HOSTILE[0]), (second, "Late")):
        tab.text("Clone1 (").click()
        tab.click("Edit")
        tab.sees("Edit the selection")
        tab.type("Clone's name", name)
        tab.sees("2 edits")
    second.sees("changed in another tab")
    assert [edit.text for edit in Run.open(own_run.path).edits] == ["", HOSTILE[0]]
    second.page.close()


def test_bookmarks_are_presented_in_order_and_reported(served, visit, tmp_path):
    screen, _, own_run = served
    screen.click("Explore")
    screen.click("Plots")
    screen.page.keyboard.press("Escape")
    screen.sees("No selection")
    for place, title in (("chr3", HOSTILE[0]), ("17p", "Loss of TP53")):
        screen.type("Go to", place)
        screen.until(lambda place=place: (np.ptp(screen.window()[:2]) < 50) == (place == "17p") and screen.window()[0])
        screen.click("Bookmark")
        screen.type("Title", title)
        screen.page.get_by_role("dialog").wait_for(state="hidden")
    close = screen.window()
    screen.click("Present")
    screen.click("↓")
    screen.sees("1. Loss of TP53")
    assert [bookmark["title"] for bookmark in Run.open(own_run.path).bookmarks] == ["Loss of TP53", HOSTILE[0]]
    screen.click("Start presenting")
    screen.sees("1 / 2")
    slide = "Slide: heatmap"
    assert screen.ready(slide).window(slide) == pytest.approx(close)
    assert screen.ask(slide, "view.frame.bbox.width") > 800
    screen.page.keyboard.press("ArrowRight")
    screen.sees("2 / 2")
    screen.until(
        lambda: 190 < np.ptp((screen.window(slide) or [0])[:2]) < 200 and len(screen.hover(slide, 550, -70.5)) == 4
    )
    screen.click("Exit")
    (tmp_path / "report.html").write_bytes(screen.download("HTML report"))

    report = visit((tmp_path / "report.html").as_uri()).ready("Total copy number: heatmap")
    report.sees(HOSTILE[0])
    report.text("Total copy number").click()
    whole = report.window("Total copy number: heatmap")
    report.page.keyboard.down("Control")
    report.wheel("Total copy number: heatmap", 1000, -20)
    report.until(lambda: report.window("Total copy number: heatmap")[0] > whole[0])
    cell, clone, *_ = report.until(lambda: report.hover("Total copy number: heatmap", 1000, -10.5))
    assert clone.startswith(Run.open(own_run.path).cells.set_index("cell")["clone"][cell])


def test_from_files_to_a_heatmap_and_on_to_other_settings(visit, tmp_path):
    data, elsewhere = tmp_path / "data", tmp_path / "elsewhere"
    write_simulated_cells(data, 1, Scenario(cells=40, bin_size=5_000_000, block_size=1_000_000))
    elsewhere.mkdir()
    baf = (data / "baf.tsv.gz").rename(elsewhere / "baf.tsv.gz")
    with serving("serve", "--data-folder", data) as server:
        screen = visit(server.url)
        screen.sees("Open the demo")
        screen.page.locator(".dropper input").set_input_files(baf)
        screen.sees("no file holds depth")
        screen.text("rdr.tsv.gz").click()
        screen.sees("hg38")
        screen.type("Bin size", "10 mb", enter=False)
        screen.click("Run")
        screen.ready().sees("40 cells")
        assert Run.open(data / "run-1").settings.bin_size == 10_000_000
        picture = screen.marks("Depth", "points", "y")

        screen.click("Open drawer")
        screen.type("Min reads", "1e9")
        screen.page.locator(".status .error").wait_for()
        assert screen.marks("Depth", "points", "y") == picture
        screen.type("Min reads", "", enter=False)
        screen.type("Bin size", "5,000,000")
        screen.until(lambda: len(screen.marks("Depth", "points", "y")[0]) > 1.9 * len(picture[0]))

        screen.click("Close drawer")
        screen.click("Changes")
        screen.sees("Bin size 10 Mb")
        screen.sees("0 cells with another ploidy")
        screen.click("Go back to the earlier settings")
        screen.sees("Bin size 5 Mb")
        assert Run.open(data / "run-1").settings.bin_size == 10_000_000
        screen.page.close()
