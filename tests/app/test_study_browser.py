"""A subset, its comparison with the whole, and both as a cohort, each against the stored runs."""

import pytest

from browser import serving
from haplolens.cells.cohort.tables import Cohort
from haplolens.cells.curation.changes import changes
from haplolens.cells.run import Run
from haplolens.core.work import Work

pytestmark = pytest.mark.browser


def test_a_selection_is_analysed_alone_compared_and_ticked(visit, own_run, tmp_path):
    wanted = own_run.cells.query("size < 100")["cell"].tolist()
    with serving("serve", own_run.path, "--data-folder", tmp_path) as server:
        screen = visit(server.url).ready()
        screen.click("Lists")
        screen.type("Select cells", "size < 100")
        screen.type("Analyse it alone", "part")
        screen.page.locator(".summary", has_text="part").wait_for()
        part = Run.open(tmp_path / "part")
        assert part.cells["cell"].tolist() == wanted

        screen.ready().click("Changes")
        screen.click("tumour")
        found = changes(own_run.result, part.result)
        screen.sees(f"{found.same_total:.1%}")
        screen.sees(f"The other run has {found.absent} more cells")

        screen.click("Data")
        for name in ("part", "tumour"):
            screen.page.get_by_title(f"Compare {name} with").click()
        screen.sees("Frequency in 2 runs")
        runs = Cohort.read([part.path, own_run.path], Work()).runs
        shown = screen.page.locator("tr[data-key='open 1'] td").all_inner_texts()
        assert shown[:3] == ["tumour", "150", str(runs["tumour_cells"][1])]
        assert b"Cancer genes" in screen.download("Report")
        start, end = own_run.result.bins.offsets[2:4]
        screen.ready("Cohort runs").tap("Cohort runs", (start + end) / 2, -1.5)
        screen.page.locator(".summary", has_text="tumour").filter(has_not_text="part").wait_for()
        screen.until(lambda: (screen.window() or [])[:2] == pytest.approx([start, end]))
        screen.click("Data")
        screen.click("Untick all")
        screen.text("Cohort").wait_for(state="hidden")
        screen.page.close()
