"""The page loses its server in each of the usual ways, says so, and comes back to where it was."""

import re
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Error

from browser import Tunnel, serving
from haplolens.cells.run import Run

pytestmark = pytest.mark.browser
CUT_OFF = "This page is cut off"


def with_cells_selected(screen):
    """Ten cells that are no whole clone, and so are not in the address. Returns the selection as downloaded."""
    screen.ready().choose("Layer", "LOH")
    screen.drag("Heatmap", [(502, -40.5), (548, -49.5)])
    screen.click("Edit")
    screen.button("Exclude").wait_for()
    return screen.download("CSV")


def assert_back_and_saving(screen, run, selection):
    screen.sees("The connection is back")
    screen.ready().sees("10 cells, 10 bins")
    assert "layer=loh" in screen.page.url and screen.download("CSV") == selection
    assert not Run.open(run.path).edits
    screen.click("Exclude")
    screen.sees("1. Excluded 10 cells")
    assert Run.open(run.path).result.excluded.sum() == 10
    screen.problems[:] = [text for text in screen.problems if not re.search("net::ERR|not connected", text)]


@pytest.mark.parametrize("fault", ["close", "hang"])
def test_a_tunnel_that_fails(fault, visit, own_run):
    with serving("serve", own_run.path) as server, closing(Tunnel(server.url)) as tunnel:
        screen = visit(tunnel.url)
        selection = with_cells_selected(screen)
        getattr(tunnel, fault)()
        screen.sees(CUT_OFF)
        if fault == "close":
            for _ in range(2):
                screen.page.keyboard.press("Escape")
            screen.sees(CUT_OFF)
            with pytest.raises(Error, match="intercepts pointer events"):
                screen.page.locator("button", has_text="Exclude").click(timeout=1000)
            tunnel.open()
        assert_back_and_saving(screen, own_run, selection)
        screen.page.close()


def test_a_server_that_is_started_again(visit, own_run):
    with serving("serve", own_run.path) as server:
        screen = visit(server.url)
        selection = with_cells_selected(screen)
    screen.sees(CUT_OFF)
    with serving("serve", own_run.path, port=urlsplit(server.url).port):
        assert_back_and_saving(screen, own_run, selection)
        screen.page.close()
