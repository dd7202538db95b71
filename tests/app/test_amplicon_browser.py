"""The views of an amplicon run."""

from dataclasses import replace

import numpy as np
import pytest

from browser import HOSTILE, serving
from haplolens.amplicon.evidence import clone_cells
from haplolens.amplicon.model import AmpliconSettings
from haplolens.amplicon.run import AmpliconRun
from haplolens.amplicon.simulate import simulate_panel
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens_app.amplicon.figures import AmpliconPlotter
from haplolens_app.report import report

SETTINGS = AmpliconSettings(steps=500, chains=2, cna_cost=20, loh_cost=20)


@pytest.fixture
def run(tmp_path):
    """Three nodes, one of which has lost GENE5."""
    panel = simulate_panel(np.random.default_rng(2), 200, 3, 6, 4, 1, 80, 0.08, overdispersed=True)[0]
    variants = panel.variants.assign(name=[HOSTILE[0], *panel.variants["name"][1:]])
    return AmpliconRun.create(tmp_path / "panel", replace(panel, variants=variants), SETTINGS, Work())


@pytest.mark.browser
def test_events_nodes_and_cells_are_selected_bookmarked_and_searched_again(visit, run):
    plotter, result = AmpliconPlotter(run.panel, run.result), run.result
    event = plotter.event_names.index("GENE2 v2")
    with serving("serve", run.path) as server:
        screen = visit(server.url).ready("Tree")
        assert {"Loss GENE5", "GENE2 v2"} <= set(screen.labels("Tree"))
        assert screen.labels("Evidence")[0].startswith("clone: mean 1.")  # it opens on the loss, at about one copy

        screen.tap("Tree", 150, plotter.event_y[event])
        screen.sees(f"{len(clone_cells(result, result.events['node'][event]))} cells selected")
        screen.until(lambda: "others: mean 0.0" in " ".join(screen.labels("Evidence")))  # the VAF outside the clone
        screen.until(lambda: "event" in screen.page.url)
        screen.page.reload()
        screen.ready("Tree").until(lambda: "others: mean 0.0" in " ".join(screen.labels("Evidence")))
        screen.tap("Tree", 14, 0)
        screen.sees(f"{result.singlets[0]} cells selected")
        screen.drag("VAF heatmap", [(10.5, -1), (29.5, -1)])
        screen.sees("20 cells selected")
        cell, variant = plotter.order[150], plotter.variants[1]
        tip = screen.until(lambda: screen.hover("VAF heatmap", 150.5, -1.5))
        assert tip[:2] == [HOSTILE[0], f"cell cell{cell + 1}, Node {result.node[cell]}"]
        assert float(tip[2].split()[-1]) == pytest.approx(run.panel.vaf[variant, cell], abs=0.01)

        screen.wheel("VAF heatmap", 20, -1)
        screen.until(lambda: screen.window("Depth heatmap")[1] < 190)
        screen.click("Bookmark")
        screen.type("Title", "Some cells")
        (bookmark,) = screen.until(lambda: open_any(run.path).bookmarks)
        assert bookmark["view"]["cells"] == sorted(plotter.order[10:30]) and bookmark["view"]["window"][1] < 190

        screen.page.get_by_role("dialog").wait_for(state="hidden")
        screen.click("Open drawer")
        screen.type("Cna cost", "100000")
        screen.sees("0 copy-number events")
        screen.until(lambda: "Loss GENE5" not in screen.labels("Tree"))
        screen.click("Present")
        screen.click("Start presenting")
        screen.until(lambda: "Loss GENE5" not in (labels := screen.labels("Slide: Tree")) and labels)
        screen.page.close()
    assert open_any(run.path).settings.cna_cost == 100_000


def test_reports_hold_each_event_and_bookmark_with_or_without_depth(run, tmp_path):
    run.save_bookmarks([{"title": "Kept view", "note": "", "view": {"tab": "Explore", "cells": [1, 2], "variant": 0}}])
    page = report(run, "html", Work()).decode()
    assert "Loss GENE5" in page and "Kept view" in page and HOSTILE[0] not in page
    bare = replace(run.panel, depth=0 * run.panel.depth, regions=run.panel.regions.assign(measured=False))
    assert report(AmpliconRun.create(tmp_path / "bare", bare, SETTINGS, Work()), "pdf", Work()).startswith(b"%PDF")
