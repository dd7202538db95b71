"""The views of a bulk run."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from browser import serving
from haplolens.bulk.breakpoints import no_breakpoints
from haplolens.bulk.comparison import compare
from haplolens.bulk.model import Sample, Segments, Solution
from haplolens.cells.run import Run
from haplolens.core.runs.folder import RunFolder
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens_app.bulk.figures import BulkPlotter
from haplolens_app.report import report


@pytest.fixture
def run(tmp_path):
    return open_any(shutil.copytree(Path(__file__).parents[1] / "fixtures/bulk-run-1", tmp_path / "bulk"))


@pytest.mark.browser
def test_solutions_are_compared_chosen_undone_and_laid_over_cells(visit, run, own_run, tmp_path):
    for name, side in (
        ("bulk", np.ones(len(run.solution.copies))),
        ("later", np.where(run.sample.segments.bins.on("2"), -1.0, 1)),
    ):
        sample = replace(
            run.sample, name=name, segments=replace(run.sample.segments, side=side), patient=("bulk", "later")
        )
        RunFolder.create(tmp_path / name, "bulk", {"sample": sample, "result": run.result})
    run = open_any(run.path)
    plotter, solutions = BulkPlotter(run.sample), run.result.solutions
    with serving("serve", run.path, "--data-folder", tmp_path) as server:
        screen = visit(server.url).ready("Raw copies")
        assert len(screen.marks("Breakpoints", "points", "x")[0]) == len(run.sample.breakpoints)
        screen.drag("Raw copies", [(plotter.ruler.middle[2], 1), (plotter.ruler.middle[6], 1)])
        screen.sees("5 segments selected")
        table = plotter.breakpoint_table(run.solution)
        screen.text(table["From"].iloc[0]).click()
        low, high = plotter.ends[:, table.index[0]]
        screen.until(lambda: np.ptp(screen.window("Clone 2")[:2]) < 2 * (high - low) + 11)
        assert screen.window("Clone 2")[0] <= low < high <= screen.window("Clone 2")[1]

        screen.click("Ploidy")
        screen.ready("Rival").until(lambda: len(screen.marks("Rival", "points", "x")[-1]) == 5)
        screen.page.get_by_role("cell", name=f"{solutions[4].ploidy:.2f}").click()
        screen.type("Note for the log", "flow says 4", enter=False)
        screen.button("Use solution 5").dblclick(delay=150)
        screen.sees("Solution 5, chosen")
        stored = open_any(run.path)
        assert (stored.chosen, [edit.note for edit in stored.edits]) == (4, ["flow says 4"])
        screen.click("Undo")
        screen.sees("Solution 1, chosen")

        screen.click("Single cells")
        screen.page.locator(".item", has_text=own_run.path.name).click()
        screen.sees("{:.2f} and {:.2f}".format(*run.compare(own_run.result).ploidy))
        screen.click("Bookmark")
        screen.type("Title", "Against the cells")
        screen.until(lambda: open_any(run.path).bookmarks)

        screen.click("Samples")
        screen.sees("Opposite haplotypes")
        run.export(tmp_path / "out")
        mirrored = pd.read_csv(tmp_path / "out/mirrored.tsv", sep="\t")
        assert set(mirrored["chromosome"]) == {2} and screen.page.locator("tbody tr:visible").count() == len(mirrored)
        screen.until(lambda: screen.page.locator("text=later: purity").count())
        screen.click("later")
        screen.sees("bulk sample later")
        screen.click("Data")
        screen.text(re.compile(f"^{own_run.path.name}$")).click()
        screen.ready().click("Bulk")
        screen.page.locator(".item", has_text="bulk").locator("visible=true").click()
        screen.sees("{:.2f} and {:.2f}".format(*run.compare(own_run.result).ploidy))
        screen.page.close()
    shutil.rmtree(own_run.path)
    assert "single cells: tumour" in report(open_any(run.path), "html", Work()).decode()


def test_the_pdf_report_draws_every_kind_of_bookmark(run):
    plain = report(run, "pdf", Work())
    views = [{"tab": "Explore", "window": [10, 90], "bins": [3]}, {"tab": "Ploidy"}, {"tab": "Single cells"}]
    run.save_bookmarks([{"title": "View", "note": "", "view": view} for view in views])
    assert report(run, "pdf", Work()).count(b"/Type /Page ") == plain.count(b"/Type /Page ") + 3


def test_a_bulk_made_of_the_cells_own_clones_agrees_with_them(tumour):
    cells = Run.open(tumour).result
    largest = np.argsort(-cells.clones.sizes * ~cells.clones.normal)[:2]
    copies = np.sort(cells.clones.copies[largest], axis=2)[:, :, ::-1].transpose(1, 0, 2)
    called = (copies >= 0).all(axis=(1, 2))
    copies, bins, haploid = copies[called], cells.bins.take(called), np.r_[40, cells.clones.sizes[largest]]
    major, minor = (haploid[0] + np.einsum("sca,c->sa", copies, haploid[1:])).T
    segments = Segments(bins, bins.width, bins.width * (major + minor), major, minor, 0 * major)
    sample = Sample("", segments, np.full(len(bins), 2), no_breakpoints())
    solution = Solution(haploid, copies, np.empty((0, 2)), segments.minor_share, np.empty(0), 0, 0, 0, 0, 0, (0, 0))
    found = compare(sample, solution, cells)
    assert found.ploidy[0] == pytest.approx(found.ploidy[1], abs=0.15)
    assert found.loh[0] == pytest.approx(found.loh[1], abs=0.05) and found.loh[0] > 0.02
    assert found.baf_correlation > 0.9
