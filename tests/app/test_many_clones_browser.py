"""Double clicks, the keyboard, dropped files and the linked views, on a run with dozens of clones."""

import re
import shutil

import numpy as np
import pytest

from browser import Screen, serving
from haplolens.cells.run import Run

pytestmark = pytest.mark.browser
DROP = """() => {
  const dataTransfer = new DataTransfer()
  dataTransfer.items.add(new File(["cell,sample\\na,b\\n"], "dropped.csv"))
  document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}))
}"""


@pytest.fixture(scope="module")
def served(chromium, many_clones, tmp_path_factory):
    path = shutil.copytree(many_clones, tmp_path_factory.mktemp("served") / "run")
    with serving("serve", path, "--data-folder", path.parent) as server:
        screen = Screen(chromium, server.url).ready()
        yield screen, path
        assert not screen.problems
        screen.page.close()


def test_the_views_agree(served):
    screen, path = served
    cells = len(Run.open(path).cells)
    for _ in range(2):
        screen.click("Hide flagged")
        screen.until(lambda: screen.window()[2] > -cells)
        screen.click("Hide flagged")
        screen.until(lambda: screen.window()[2] == -cells)

    last = screen.page.locator(".legend [data-key]").last
    name, size = re.fullmatch(r"(\w+) \((\d+)\)", last.inner_text()).groups()
    last.click()
    screen.sees(f"{name} ({size} cells)")
    screen.wheel("Heatmap", 700, -50)
    screen.until(lambda: screen.window()[0] > 0)
    screen.page.mouse.dblclick(*screen.pixel("Heatmap", 700, -50))
    screen.until(lambda: screen.window()[0] == 0)
    screen.click("Genes")
    screen.sees("Copies of A|B")
    screen.page.go_back()
    screen.sees(f"{name} ({size} cells)")

    screen.click("Table")
    screen.page.locator(".tabulator-selected").first.wait_for()
    assert name in screen.page.locator(".tabulator-selected").first.inner_text()
    screen.click("Plots")


def test_the_slider_stores_the_level_and_an_edit_lands_once_on_the_clone_on_show(served):
    screen, path = served
    screen.click("Ploidy")
    screen.sees("Exports hold")
    screen.page.locator(".level input").locator("visible=true").first.press("ArrowLeft")
    screen.sees("in 7 groups")
    screen.until(lambda: Run.open(path).level == 7)

    screen.page.locator(".item[data-key]", has_text="Group").last.click()
    screen.click("Double")
    screen.button("Drop").focus()
    screen.page.keyboard.press("Enter")
    screen.button("Drop").wait_for(state="hidden")
    title = screen.page.locator(".heading h2").inner_text()
    screen.button("Accept").dblclick(delay=150)
    screen.sees(f"1. Accepted the ploidy of {title} (")
    screen.click("Undo")
    screen.sees("No edits")
    assert not Run.open(path).cells["curated"].any()

    screen.click("Other edits")
    screen.page.locator(".item[data-key]", has_text=title).first.click()
    screen.until(lambda: screen.page.get_by_role("textbox", name="Clone's name").input_value() == title)
    before = Run.open(path).cells["clone"]
    screen.type("Clone's name", "Resistant")
    screen.sees(f"Renamed {title} (")
    assert np.array_equal(Run.open(path).cells["clone"], before.replace(title, "Resistant"))


def test_a_file_dropped_anywhere_is_picked_and_the_pickers_rows_keep_the_keyboard(served):
    screen, _ = served
    screen.page.evaluate(DROP)
    screen.sees("dropped.csv")
    screen.page.locator("tr[data-key='enter haplolens-uploads']").focus()
    for step in ("enter haplolens-uploads/", "pick haplolens-uploads/"):
        screen.page.keyboard.press("Enter")
        screen.page.locator(f"tr[data-key^='{step}']:focus").wait_for()
