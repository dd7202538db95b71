"""The review of ploidy and the settings, by keyboard and mouse in a window of 1280 x 720."""

import re

import pandas as pd
import pytest

from browser import Screen, serving
from handmade_cells import branching_tumour
from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.run import Run
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work

pytestmark = pytest.mark.browser


@pytest.fixture
def served(chromium, tmp_path):
    """A run in which a clone was doubled by hand, and so was one cell of another."""
    run = create_run(tmp_path / "run", Loaded(branching_tumour(5)), {}, Work())
    first, second = (run.cells.query("clone == @name") for name in ("Clone1", "Clone2"))
    run.edit(Edit(kind="ploidy", cells=tuple(first["cell"]), value=2 * first["ploidy"].median()))
    run.edit(Edit(kind="ploidy", cells=tuple(second["cell"][:1]), value=1.5 * second["ploidy"].iloc[0]))
    with serving("serve", run.path) as server:
        screen = Screen(chromium, server.url, (1280, 720)).ready()
        yield screen, run.path, first, second["cell"].iloc[0]
        assert not screen.problems
        screen.page.close()


def test_the_queue_has_the_exported_numbers_and_is_walked_by_keyboard(served, cli, tmp_path):
    screen, path, clone, cell = served
    assert cli("export", path, "-o", tmp_path / "out").code == 0
    cells, clones = (pd.read_csv(tmp_path / f"out/{name}.tsv", sep="\t", index_col=0) for name in ("cells", "clones"))
    press, entries = screen.page.keyboard.press, screen.page.locator(".item[data-key]")

    def shows(title):
        screen.until(lambda: screen.page.locator(".heading h2").inner_text() == title)

    def cards():
        return screen.page.get_by_role("heading", name=re.compile(r"^Ploidy \d")).all_inner_texts()

    screen.click("Ploidy")
    screen.sees("2 doubtful entries remain")
    shows("Clone1")
    exported = clones.loc["Clone1"]
    assert f"{exported['cells']} cells, ploidy {exported['ploidy']:.2f}. Set by hand, but" in entries.first.inner_text()
    screen.until(lambda: cards() and cards()[0].startswith(f"Ploidy {exported['ploidy']:.2f}: "))

    press("n")
    shows(cell)
    ploidy, confidence, rival = cells.loc[cell, ["ploidy", "ploidy_confidence", "ploidy_tie"]]
    screen.until(lambda: cards()[:2] == [f"Ploidy {ploidy:.2f}: under 1%", f"Ploidy {rival:.2f}: over 99%"])
    assert confidence < 0.005

    press("a")
    screen.sees("1 doubtful entry remains")
    shows("Clone1")
    screen.button("Apply").wait_for()
    press("Enter")
    screen.sees("The review is complete")
    assert Run.open(path).cells["ploidy"][clone.index].to_numpy() == pytest.approx(clone["ploidy"], abs=0.02)

    names = [text.splitlines()[0] for text in entries.all_inner_texts()]
    shows(names[0])
    press("n")
    shows(names[1])
    press("a")
    shows(names[2])

    screen.click("Decided (3)")
    screen.text("Accepted, though the reads prefer").click()
    shows(cell)
    screen.click(f"Use {rival:.2f}")
    screen.click("Apply")
    screen.until(lambda: Run.open(path).cells.set_index("cell")["ploidy_confidence"][cell] > 0.9)


def test_bin_size_read_cut_and_ploidy_range_are_set_by_mouse(served):
    screen, path, *_ = served
    reads = Run.open(path).counts.reads

    def applied(outlook):
        before = Run.open(path).settings
        screen.sees(outlook)
        box = screen.button("Apply settings").bounding_box()
        assert box["y"] + box["height"] <= 720
        screen.click("Apply settings")
        screen.sees("These are the run's settings.")
        assert Run.open(path).settings != before
        return Run.open(path).settings

    screen.click("Settings")
    screen.sees(f"{len(reads) - 2} of {len(reads)} cells kept")
    field = screen.page.get_by_role("textbox", name="Bin size")
    assert field.get_attribute("placeholder") == "auto: 5 Mb"
    assert not screen.page.get_by_role("textbox", name="Sensitivity").is_visible()

    screen.click("10 Mb")
    assert applied("Every cell is called in the new bins").bin_size == 10_000_000
    screen.ready("Ploidy range").drag("Ploidy range", [(1.5, 1), (6, 1)])
    settings = applied("Ploidies are chosen again")
    assert (settings.min_ploidy, settings.max_ploidy) == pytest.approx((1.5, 6), abs=0.15)
    screen.ready("Read cut").tap("Read cut", 1, 5.5)
    assert applied("The whole analysis runs again").min_reads == pytest.approx(10**5.5, rel=0.3)
