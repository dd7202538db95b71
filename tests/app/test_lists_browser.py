"""Lists, stacked profiles, enlarged plots and half a screen, each against the export."""

import io
import re

import pandas as pd
import pytest

from browser import Screen, serving
from haplolens.cells.run import Run

pytestmark = pytest.mark.browser


def exported(run, folder, name):
    Run.open(run.path).export(folder)
    return pd.read_csv(folder / name, sep="\t", dtype={"chromosome": str})


def selected(screen):
    return set(pd.read_csv(io.BytesIO(screen.download("CSV")))["cell"])


def test_selections_regions_and_colours_are_kept_with_the_run(visit, own_run, tmp_path):
    cells = exported(own_run, tmp_path / "before", "cells.tsv")[2:]
    (tmp_path / "mine.bed").write_text("chr8\t120000000\t130000000\tsecond\nchr3\t10000000\t12000000\tfirst\n")
    with serving("serve", own_run.path, "--data-folder", tmp_path) as server:
        screen = visit(server.url).ready()
        screen.click("Lists")
        screen.type("Select cells", "\n".join([*cells["cell"][:3], "nobody"]))
        screen.sees("not in this run: nobody")
        assert selected(screen) == set(cells["cell"][:3])
        screen.type("Select cells", "ploidy > 3 and size < 100")
        wanted = set(cells.query("ploidy > 3 and size < 100")["cell"])
        screen.sees(f"{len(wanted)} cells")
        assert selected(screen) == wanted
        screen.type("Keep the selection as", "Doubled")
        screen.button("Doubled").wait_for()
        assert set(exported(own_run, tmp_path / "after", "cells.tsv").query("Doubled == 'yes'")["cell"]) == wanted

        screen.page.locator(".dropper", has_text="BED").locator("input").set_input_files(tmp_path / "mine.bed")
        for chromosome in ("3", "8", "3"):
            screen.click("Next")
            label = f"plot.below[0].axis_label?.includes('chromosome {chromosome} ')"
            screen.until(lambda label=label: screen.ask("Ideogram", label))

        samples = sorted(set(cells["sample"]))
        screen.page.get_by_title(f"Move {samples[-1]} up").click()
        screen.type("Colour of the chosen value", "#123456")
        screen.until(lambda: Run.open(own_run.path).display.colours)
        screen.click("Genes")
        screen.type("Genes", "HER2, MYC")
        screen.button("ERBB2, MYC").wait_for()
        genes = exported(own_run, tmp_path / "after", "genes.tsv").query("gene == 'ERBB2'")
        shown = screen.page.locator("tr[data-key='ERBB2'] td + td").all_inner_texts()
        assert sorted(state.rstrip("*?") for state in shown) == sorted(genes["state"])

        screen.page.goto(server.url)
        screen.ready().sees("Clone (cells)")
        legend = screen.page.locator(".legend", has_text="Sample").first
        assert legend.locator("span").all_inner_texts()[-1] == samples[-2]
        assert "#123456" in legend.locator("span", has_text=samples[0]).inner_html()
        screen.click("Lists")
        screen.sees("2 regions")
        screen.click("Doubled")
        screen.sees(f"{len(wanted)} cells")
        screen.page.close()


def test_profiles_are_stacked_a_plot_is_enlarged_and_figure_gives_its_command(visit, server, tumour, tmp_path):
    clones, screen = exported(Run.open(tumour), tmp_path, "clones.tsv"), visit(server).ready("Depth against BAF")
    screen.page.mouse.move(*screen.pixel("Depth against BAF", 0.5, 2))
    screen.click("Enlarge")
    screen.until(lambda: screen.ask("Depth against BAF", "view.frame.bbox.height") > 600)
    screen.page.keyboard.press("Escape")
    screen.until(lambda: screen.ask("Depth against BAF", "view.frame.bbox.height") < 400)

    screen.click("Profiles")
    names = {f"{clone.clone} ({clone.cells} cells)" for clone in clones.itertuples()}
    screen.until(lambda: set(screen.labels("Profiles")) == names)
    screen.type("Go to", "chr3")
    screen.until(lambda: screen.window("Profiles")[0] > 0 and screen.window("Profiles")[:2] == screen.window()[:2])
    screen.click("Figure")
    screen.choose("Plot", "Stacked profiles")
    screen.type("Width", "18", enter=False)
    screen.sees(re.compile(r"haplolens figure \S+ profiles --clones \d --region chr3:0-\d+ --layer \w+ --size 18 "))
    svg = screen.download("SVG").decode()
    assert all(name in svg for name in names)


def test_in_half_a_screen_the_side_is_folded_and_every_button_is_in_reach(chromium, server):
    screen = Screen(chromium, server, (720, 790)).ready()
    screen.until(lambda: screen.ask("Heatmap", "view.frame.bbox.width") > 400)
    for name in ("Data", "Present", "Bookmark", "Figure", "Fold"):
        box = screen.button(name).bounding_box()
        assert box["x"] + box["width"] <= 720
    screen.click("Plots")
    screen.ready("Depth against BAF").page.close()
    assert not screen.problems
