"""Takes the manual's pictures from the simulated demo tumour: python docs/take_screenshots.py"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from haplolens.cells.simulation.demo import demo_run
from haplolens.core.work import Work

IMAGES = Path(__file__).parent / "images"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser import Screen, launch, serving  # noqa: E402

SETTLING_MILLISECONDS = 2500


def steps(screen):
    """Yields each picture's name once the page shows it."""
    yield "explore"
    screen.click("Data")
    yield "data"
    screen.click("Explore")
    screen.text(re.compile(r"Clone1 \(\d+\)")).click()
    yield "selection"
    screen.type("Go to", "TP53")
    yield "gene"
    screen.click("Reset")
    screen.click("Ploidy")
    screen.ready("Score")
    yield "review"
    screen.click("Double")
    screen.button("Apply").wait_for()
    yield "proposal"
    screen.click("Drop")
    screen.click("Accept")
    screen.sees("1. Accepted the ploidy")
    screen.click("Other edits")
    yield "log"
    screen.click("Genes")
    screen.sees("Copies of A|B")
    yield "genes"
    screen.click("Evolution")
    screen.sees("chr3 mirrored loss")
    yield "evolution"
    screen.text("chr3 mirrored loss").click()
    screen.sees("Pinned:")
    yield "mirrored"
    screen.click("Bookmark")
    screen.type("Title", "A mirrored loss of chromosome 3")
    screen.page.get_by_role("dialog").wait_for(state="hidden")
    screen.click("Present")
    screen.sees("1. A mirrored loss")
    screen.click("Close")
    yield "present"


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        shutil.copytree(demo_run(Work()), Path(folder, "runs", "demo"))
        with serving("serve", "demo", cwd=Path(folder, "runs")) as server:
            screen = Screen(launch(playwright), server.url).ready()
            for name in steps(screen):
                screen.page.mouse.move(0, 0)
                screen.page.wait_for_timeout(SETTLING_MILLISECONDS)
                screen.page.screenshot(path=(path := IMAGES / f"{name}.png"))
                Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    main()
