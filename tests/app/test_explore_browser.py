"""Each gesture is made with the mouse, and judged by what the other views then show."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from browser import HOSTILE, Screen, serving
from haplolens.cells.run import Run
from haplolens.plot.layers import LAYERS
from haplolens_app.cells.figures.margin import WIDTH
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.charts.spec import packed_colours

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def drawn(tumour):
    return DrawnResult(Run.open(tumour).result)


@pytest.fixture(scope="module")
def one_page(chromium, tumour, tmp_path_factory):
    """On a copy of the run, as the slider stores its level."""
    path = shutil.copytree(tumour, tmp_path_factory.mktemp("explored") / tumour.name)
    with serving("serve", path, "--data-folder", path.parent) as server:
        screen = Screen(chromium, server.url).ready()
        screen.url = server.url
        yield screen
        screen.page.close()


@pytest.fixture
def screen(one_page):
    """Loading a page takes as long as a test, so each test opens the run afresh in the same one."""
    page = one_page.page
    if page.evaluate("[window.used, window.used = true][0]"):
        page.evaluate("history.pushState(null, '', '?tab=Data'); dispatchEvent(new PopStateEvent('popstate'))")
        page.locator("[data-key]:visible", has_text="open run").click()
        one_page.click("Explore")
    one_page.sees("No selection")
    yield one_page.ready()
    assert not one_page.page.evaluate("window.hacked") and not one_page.problems


def selection(screen):
    return pd.read_csv(io.BytesIO(screen.download("CSV")), encoding="utf-8-sig", keep_default_na=False)


def shows_depth_of(screen, drawn, cells):
    """Whether the depth track's last points are the mean depth of these cells, worked out here."""
    result = drawn.result
    depth = (result.evidence.ratio[cells] * result.calls.scale[cells, None]).mean(axis=0)
    low = depth < 4.5  # higher dots may stand apart, as triangles at the top of the axis
    dots = [np.array(heights, float) for heights in screen.marks("Depth", "points", "y") if len(heights) >= low.sum()]
    shown = dots[-1][dots[-1] < 4.5] if dots else np.empty(0)
    return len(shown) == low.sum() and np.allclose(shown, depth[low], atol=1e-3)


def assert_true_hover(screen, drawn, order, layer):
    left, right, bottom, top = screen.window()
    calls = drawn.result.calls
    for across, down in np.random.default_rng(0).uniform(0.05, 0.95, (4, 2)):
        bin_ = np.abs(drawn.ruler.middle - (left + across * (right - left))).argmin()
        row = int(-top + down * (top - bottom))
        cell = order[row]
        state = str(calls.total[cell, bin_]) if layer == "total" else "{}|{}".format(*calls.copies[cell, bin_])
        expected = [drawn.names[cell], drawn.ruler.names[bin_], state if calls.total[cell, bin_] >= 0 else "no call"]

        def is_true(place=(drawn.ruler.middle[bin_], -row - 0.5), expected=expected):
            tip = screen.hover("Heatmap", *place)
            return tip and [tip[0], tip[2], tip[3].split(": ")[1]] == expected

        screen.until(is_true)


def test_hover_is_true_after_zooming_and_reordering(screen, drawn):
    screen.choose("Layer", "Haplotype-specific")
    screen.click("Zoom")
    screen.until(lambda: screen.ask("Heatmap", "plot.toolbar.active_drag.type") == "BoxZoomTool")
    screen.drag("Heatmap", [(400, -30), (1100, -90)])
    zoomed = screen.window()
    assert zoomed == pytest.approx([400, 1100, -90, -30], abs=5)
    assert screen.window("Depth")[:2] == screen.window("BAF")[:2] == screen.window("Ideogram")[:2] == zoomed[:2]
    assert screen.window("Margin")[2:] == zoomed[2:]
    assert_true_hover(screen, drawn, drawn.rows("tree"), "haplotype")

    screen.choose("Order", "Size")
    screen.choose("Layer", "Total")
    assert_true_hover(screen, drawn, np.arange(len(drawn.names))[::-1], "total")
    assert screen.window() == zoomed

    screen.wheel("Heatmap", 700, -50)
    screen.until(lambda: screen.window()[0] > zoomed[0])
    screen.type("Go to", "tp53")
    screen.until(lambda: "TP53" in screen.labels("Ideogram") and np.ptp(screen.window()[:2]) < 50)
    screen.until(lambda: len(screen.marks("BAF", "points", "x")[0]) > 50)  # single blocks
    screen.type("Go to", "nowhere")
    screen.sees("is not a place in this genome")
    screen.click("Reset")
    screen.until(lambda: screen.window() == [*drawn.ruler.whole, -150, 0])


def test_the_heatmap_stays_in_place_while_the_rest_of_the_page_arrives(screen):
    screen.page.add_init_script("""
        window.tops = new Set()
        setInterval(() => {
          const plot = [...window.Bokeh?.documents?.[0]?.all_models ?? []].findLast((model) => model.name == "Heatmap")
          const view = plot && Bokeh.index.find_one(plot)
          if (view?.frame && view.has_finished()) tops.add(Math.round(view.el.getBoundingClientRect().y))
        }, 10)""")
    screen.page.reload()
    screen.sees("Hide flagged")
    screen.ready("Depth")
    tops = screen.page.evaluate("[...tops].filter(Boolean)")  # it is at 0 until it has been laid out
    assert max(tops) - min(tops) <= 10  # a line of the toolbar is 34 pixels; older Panel's controls are 8 taller


def test_the_dots_follow_the_layer(screen):
    def colours():
        return set(screen.marks("Depth", "points", "colour")[0])

    screen.choose("Layer", "Total")
    by_total = screen.until(lambda: colours() <= set(packed_colours(LAYERS["total"][1].palette)) and colours())
    screen.choose("Layer", "LOH")
    screen.until(lambda: colours() != by_total and colours() <= set(packed_colours(LAYERS["loh"][1].palette)))


def test_one_selection_is_shared_by_every_view_and_by_no_other_tab(screen, visit, drawn):
    other, order, clones = visit(screen.url).ready(), drawn.rows("tree"), drawn.result.clones
    screen.drag("Heatmap", [(502, -40.5), (548, -49.5)])
    screen.sees("10 cells, 10 bins")
    assert shows_depth_of(screen, drawn, order[40:50])
    assert len(screen.marks("Depth against BAF", "points", "x")[-1]) == 10
    screen.drag("Heatmap", [(502, -60.5), (548, -64.5)], shift=True)
    screen.sees("15 cells, 10 bins")
    assert set(selection(screen)["cell"].str.lstrip("'")) == set(drawn.names[np.r_[order[40:50], order[60:65]]])
    assert other.text("No selection").is_visible()
    other.page.close()

    forks = zip(*(screen.marks("Margin", "points", axis)[-1] for axis in "xy"), strict=True)
    screen.tap("Margin", *dict(zip(drawn.evolution.tree.names, forks, strict=True))["trunk"])
    screen.sees(f"{clones.sizes[~clones.normal].sum()} cells, 10 bins")
    screen.tap("Margin", WIDTH / 2 - 30, -3)
    screen.sees(f"Normal ({clones.sizes[clones.normal][0]} cells)")
    screen.page.keyboard.press("Escape")
    screen.sees("No selection")

    depth = drawn.pool(drawn.main_cells).depth
    screen.until(lambda: shows_depth_of(screen, drawn, drawn.main_cells))
    screen.lasso("Depth against BAF", -0.06, 0.25, 1.3, 2.5)
    screen.sees(f"{np.sum((drawn.pool(drawn.main_cells).baf < 0.25) & (depth > 1.3) & (depth < 2.5))} bins")

    screen.choose("y", "Ploidy (mean copies)")
    screen.until(lambda: screen.window("Cells")[2] > 1)
    screen.ready("Cells")
    left, right, bottom, _ = screen.window("Cells")
    screen.lasso("Cells", left + 0.01 * (right - left), right - 0.01 * (right - left), bottom + 0.02, 2.5)
    screen.until(lambda: shows_depth_of(screen, drawn, np.flatnonzero(drawn.result.ploidy < 2.5)))


def test_the_table_sorts_selects_and_keeps_names_as_text(screen, drawn):
    screen.click("Table")
    rows = screen.page.locator(".tabulator-row")
    rows.first.click()
    rows.nth(1).click(modifiers=["Shift"])
    screen.sees("2 cells")
    assert set(selection(screen)["cell"]) == set(drawn.names[drawn.rows("tree")[:2]])
    for sought, downloaded in zip(HOSTILE, (HOSTILE[0], "'=1+1"), strict=True):
        screen.type("Find a cell", sought)
        screen.until(lambda sought=sought: rows.first.inner_text().startswith(sought))
        assert selection(screen)["cell"].tolist() == [downloaded]
    screen.type("Find a cell", "")
    screen.click("Clear")
    screen.until(lambda: rows.count() > 5)
    screen.page.locator(".tabulator-col-title", has_text="Reads").first.click()
    fewest = drawn.result.evidence.reads.argmin()
    screen.until(lambda: rows.first.inner_text().startswith(drawn.names[fewest]))
    rows.first.click()
    screen.until(lambda: shows_depth_of(screen, drawn, [fewest]))
    screen.drag("Heatmap", [(500, -0.5), (600, -149.5)])
    screen.until(lambda: screen.page.locator(".tabulator-row.tabulator-selected").count() > 5)
    row = int(np.flatnonzero(drawn.rows("tree") == 0)[0])
    screen.until(lambda: screen.hover("Heatmap", 100, -row - 0.5)[:1] == [HOSTILE[0]])


def test_from_the_tree_to_the_evidence_for_a_mirrored_loss(screen, drawn):
    screen.click("Evolution")
    screen.ready("Tree").until(lambda: "Genome doubling" in screen.labels("Tree"))
    screen.tap("Clone profiles", 500, -1.5)
    screen.text("chr3 mirrored loss").click()
    screen.sees("Unpin")
    left, right = drawn.ruler.span(("chr3", 0, 198_000_000))
    assert screen.window()[0] < left < right < screen.window()[1] < left + 400
    pinned, selected = (
        np.array(baf, float)[drawn.result.bins.on("3")] for baf in screen.marks("BAF", "points", "y")[-2:]
    )
    assert [np.nanmean(pinned), np.nanmean(selected)] == pytest.approx([2 / 3, 1 / 3], abs=0.03)

    screen.click("Figure")
    assert b">Copies<" in screen.download("SVG")
    screen.click("Evolution")
    screen.click("SNV support")
    screen.until(lambda: len(screen.marks("SNVs, left", "points", "x")) == 4)
    screen.click("Timing and mirrored events")
    screen.until(lambda: screen.marks("SNVs, left", "boxes", "top") and screen.marks("SNVs, right", "points", "x"))
    screen.sees("Joining SNVs")

    finest = int((~drawn.result.clones.normal).sum())
    screen.sees(re.compile(f"^{finest} clones$"))
    screen.page.get_by_role("slider").locator("visible=true").first.press("Home")
    screen.sees(f"{finest} clones in 1 group")
    screen.until(lambda: "GroupA" in screen.labels("Tree") and "Clone2" not in screen.labels("Tree"))
    screen.click("Instability")
    screen.sees("Arms changed in single cells of GroupA")
    screen.click("Explore")
    screen.sees(f"GroupA ({drawn.result.clones.sizes[~drawn.result.clones.normal].sum()})")
    screen.click("Reset")
    screen.choose("Order", "Cell tree")
    drawn.find_cell_tree()
    screen.until(lambda: screen.hover("Heatmap", 500, -70.5)[:1] == [drawn.names[drawn.cell_tree.cells[70]]])

    screen.page.get_by_role("slider").locator("visible=true").first.press("End")
    screen.sees(re.compile(f"^{finest} clones$"))

    screen.click("Data")
    screen.click("Reference")
    screen.sees("karyotype, from the")
    screen.click("Select the reference cells")
    screen.click("Explore")
    screen.sees(f"{len(drawn.result.evidence.details.cells)} cells")


def test_slow_hands_quick_hands_and_a_page_that_changes_under_them(screen, drawn):
    mouse = screen.page.mouse
    mouse.move(*screen.pixel("Heatmap", 502, -40.5))
    mouse.down()
    screen.page.wait_for_timeout(500)  # the hand rests before it drags
    mouse.move(*screen.pixel("Heatmap", 548, -49.5), steps=4)
    mouse.up()
    screen.sees("10 cells, 10 bins")

    for place in [screen.pixel("Heatmap", 100, -row) for row in (5.5, 100.5)]:
        screen.page.keyboard.down("Shift")
        mouse.click(*place)
    screen.page.keyboard.up("Shift")
    screen.sees("12 cells, 10 bins")

    screen.button("Zoom").hover()
    mouse.down()
    screen.page.keyboard.press("Escape")  # the server answers by writing these buttons anew
    screen.sees("Nothing is selected")
    mouse.up()
    screen.until(lambda: screen.ask("Heatmap", "plot.toolbar.active_drag.type") == "BoxZoomTool")

    screen.choose("y", "Ploidy (mean copies)")
    screen.until(lambda: screen.window("Cells")[2] > 1)
    left, right, bottom, _ = screen.window("Cells")
    screen.lasso("Cells", left - 0.05 * (right - left), right, bottom - 0.02, 2.5)  # it starts on the axes
    screen.until(lambda: shows_depth_of(screen, drawn, np.flatnonzero(drawn.result.ploidy < 2.5)))
