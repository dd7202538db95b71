import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from browser import HOSTILE, Screen, launch, serving
from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.run import Run
from haplolens.cells.settings import Design
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.core.work import Work


@pytest.fixture(scope="session")
def tumour(tmp_path_factory):
    """The folder of a small called run, not to be changed. Two cells and an annotation have hostile names."""
    counts = simulate_cells(7, Scenario(cells=150, bin_size=5_000_000)).counts
    cells = (*HOSTILE, *counts.cells[len(HOSTILE) :])
    notes = pd.DataFrame(
        {"cell": cells, HOSTILE[0]: np.resize(HOSTILE, len(cells)), "size": np.arange(len(cells))[::-1]}
    )
    snvs = counts.snvs.assign(**{name: 10 * counts.snvs[name] for name in ("ref_reads", "alt_reads")})
    path = tmp_path_factory.mktemp("data") / "tumour"
    return create_run(path, Loaded(replace(counts, cells=cells, snvs=snvs), Design(annotations=notes)), {}, Work()).path


@pytest.fixture
def own_run(tumour, tmp_path):
    """A copy that a test may edit."""
    return Run.open(shutil.copytree(tumour, tmp_path / "tumour"))


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        try:
            browser = launch(playwright)
        except Error:
            missing = pytest.fail if os.environ.get("HAPLOLENS_REQUIRE_BROWSER") else pytest.skip
            missing("no Chromium: install it, or run `playwright install chromium`")
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """Opens browser tabs. The test fails if one logs an error, asks for anything outside, or runs a user's text."""
    screens = []

    def open_tab(url):
        screens.append(Screen(chromium, url))
        return screens[-1]

    yield open_tab
    for screen in screens:
        if not screen.page.is_closed():
            assert not screen.page.evaluate("window.hacked")
            screen.page.close()
        assert not screen.problems


@pytest.fixture(scope="module")
def server(chromium, tumour):
    """The address of a server on the run that is not to be changed."""
    with serving("serve", tumour, "--data-folder", tumour.parent) as process:
        yield process.url
