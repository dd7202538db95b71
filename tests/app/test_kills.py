"""The real server is killed while it saves. `HAPLOLENS_KILLS` sets how many times."""

import os
import random
import re
import threading
import time

import pytest

from browser import PATIENCE, Screen, serving
from haplolens.cells.run import Run


def kill_during_a_save(server, folder, delay):
    """A save begins with a hidden file in the run's folder, and takes a few milliseconds."""
    before, deadline = set(os.listdir(folder)), time.monotonic() + PATIENCE
    while not any(name.endswith(".curation.json") for name in set(os.listdir(folder)) - before):
        if time.monotonic() > deadline:
            return
    time.sleep(delay)
    server.kill()


@pytest.mark.browser
def test_no_confirmed_edit_is_lost(chromium, own_run):
    chance, kinds = random.Random(0), []
    for _ in range(int(os.environ.get("HAPLOLENS_KILLS", 1))):
        with serving("serve", own_run.path) as server:
            screen = Screen(chromium, server.url).ready()
            screen.drag("Heatmap", [(502, -40.5), (548, -49.5)])
            screen.click("Edit")
            for _ in range(chance.randint(1, 2)):
                kinds.append(chance.choice(["Exclude", "Restore"]))
                screen.click(kinds[-1])
                screen.sees(re.compile(rf"^{len(kinds)} edits?$"))
            delay = chance.choice([0, chance.uniform(0, 0.004)])
            killer = threading.Thread(target=kill_during_a_save, args=(server, own_run.path, delay))
            killer.start()
            for _ in range(20):  # should the first save be too quick to be seen
                screen.click("Exclude")
                killer.join(2)
                if not killer.is_alive():
                    break
            assert server.wait(PATIENCE) < 0
            screen.page.close()
        run = Run.open(own_run.path)
        stored = [edit.kind.capitalize() for edit in run.edits]
        assert stored[: len(kinds)] == kinds and set(stored[len(kinds) :]) <= {"Exclude"}
        assert len(run.cells) == 150
        print(f"{len(kinds)} edits were confirmed, and {len(stored)} are stored")
        kinds = stored
