"""How long the dashboard takes to show what was asked for, in Chromium: medians from the gesture to the painted frame.

python benchmarks/dashboard.py [COMMIT ...]    (earlier commits, such as f93799e, are measured beside today's code)

The large run is 100 copies of each cell of a called run of 200, as calling 20,000 is the business of another benchmark.
"""

import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.run import Run
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.cells.stored_results import parts_of
from haplolens.core.runs.folder import RunFolder
from haplolens.core.work import Work
from measure import ROOT, checked_out, code_of

sys.path.insert(0, str(ROOT / "tests"))
from browser import Screen, launch, serving

REPEATS, ROUNDS, LOADS = 5, 3, 5
SHIFTS = count()
# Each version stores its own runs, with its own copy of this file.
STORE = """import pathlib, sys, dashboard
folder = pathlib.Path(sys.argv[1])
folder.mkdir()
dashboard.called(folder / "small", dashboard.Scenario(cells=2000, bin_size=5_500_000))
dashboard.make_large(folder / "large")"""
# Starts a clock at the next gesture, and stops it two frames after the plot's first mark of a kind has new data.
WATCH = """(() => {
  const source = plot.renderers.find((mark) => mark.name == 'KIND').data_source
  let start = null
  for (const type of ['pointerup', 'wheel', 'keydown'])
    window.addEventListener(type, (event) => { start ??= event.timeStamp }, {capture: true, once: true})
  window.shown = new Promise((done) => source.properties.data.change.connect(() =>
    requestAnimationFrame(() => requestAnimationFrame(() => done((performance.now() - start) / 1000)))))
})()"""
# The heatmap is the only image this large.
LOADING = """
const draw = CanvasRenderingContext2D.prototype.drawImage
CanvasRenderingContext2D.prototype.drawImage = function (image, ...rest) {
  if (image.width > 600 && image.height > 300) requestAnimationFrame(() => window.painted ??= performance.now() / 1000)
  return draw.call(this, image, ...rest)
}
setInterval(() => { if (window.Bokeh?.documents?.[0]?.is_idle) window.idle ??= performance.now() / 1000 }, 20)
"""


def called(path, scenario):
    return create_run(path, Loaded(simulate_cells(1, scenario).counts), {}, Work())


def repeated(value, cells, times):
    """`value` with everything that has a row per cell repeated."""
    if is_dataclass(value):
        return replace(value, **{f.name: repeated(getattr(value, f.name), cells, times) for f in fields(value)})
    if not isinstance(value, np.ndarray | pd.DataFrame | tuple) or len(value) != cells:
        return value
    if isinstance(value, np.ndarray):
        return np.concatenate([value] * times)
    return value * times if isinstance(value, tuple) else pd.concat([value] * times, ignore_index=True)


def make_large(path, cells=200, times=100):
    run = called(path.with_name("seed"), Scenario(cells=cells, bin_size=500_000))
    result, counts = (repeated(part, cells, times) for part in (run.result, replace(run.counts, alleles=None)))
    names = tuple(f"{name}-{copy}" for copy in range(times) for name in run.counts.cells)
    order = (run.result.clones.order[:, None] + cells * np.arange(times)).ravel()
    result = replace(result, evidence=replace(result.evidence, cells=names), clones=replace(result.clones, order=order))
    RunFolder.create(path, "cells", {"counts": replace(counts, cells=names), "design": run.design, **parts_of(result)})


def timed(screen, plot, kind, gesture):
    screen.page.wait_for_timeout(500)
    screen.ask(plot, WATCH.replace("KIND", kind))
    gesture()
    return screen.page.evaluate("Promise.race([window.shown, new Promise((done) => setTimeout(done, 30000, NaN))])")


def page_load(browser, url):
    """Seconds until the heatmap is painted, and until the whole page is idle, with the browser's cache empty."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.add_init_script(LOADING)
    page.goto(url)
    page.wait_for_function("window.painted && window.idle", timeout=120_000)
    seconds = page.evaluate("[window.painted, window.idle]")
    page.close()
    return seconds


def gestures(screen):
    page, (_, right, bottom, _) = screen.page, screen.window()
    times = {"zoom": [], "layer change": [], "selection": []}
    for repeat in range(REPEATS):
        page.get_by_role("combobox", name="Layer").click()
        option = screen.option(("Haplotype-specific", "Total", "Allele-specific")[repeat % 3])
        times["layer change"].append(timed(screen, "Heatmap", "matrix", option.click))
        box = [(0.2 * right, (0.1 + 0.1 * repeat) * bottom), (0.3 * right, (0.4 + 0.1 * repeat) * bottom)]
        times["selection"].append(timed(screen, "Depth", "points", lambda box=box: screen.drag("Heatmap", box)))
    for _ in range(REPEATS):
        times["zoom"].append(
            timed(screen, "Heatmap", "matrix", lambda: screen.wheel("Heatmap", right / 2, bottom / 2, -100))
        )
    return times


def thresholds(screen):
    times = []
    screen.click("Open drawer")
    for repeat in range(REPEATS):
        screen.type("Min clone size", str(10 + repeat), enter=False)
        times.append(timed(screen, "Heatmap", "matrix", lambda: screen.click("Apply settings")))
    return {"clone threshold": times}


def edits(screen):
    """Double the ploidy of a quarter of the cells, and undo that. The rows shift, as a repeated edit is remembered."""
    times = []
    for repeat in range(3):
        shift = next(SHIFTS)
        screen.drag("Heatmap", [(100, -600.5 - shift), (200, -1099.5 - shift)])
        screen.click("Ploidy")
        if screen.ready("Score").button("Enter a ploidy").count() and not repeat:  # earlier releases show the field
            screen.click("Enter a ploidy")
        screen.type("Type a ploidy", "8")
        screen.button("Apply").wait_for()
        times.append(timed(screen, "Ploidy of all cells", "points", lambda: screen.click("Apply")))
        screen.page.wait_for_timeout(1000)
        timed(screen, "Ploidy of all cells", "points", lambda: screen.click("Undo"))
        screen.click("Explore")
        screen.ready().page.wait_for_timeout(1000)
    return {"edit of 500 cells": times}


def measure(browser, runs, editing):
    """`runs` has a checkout and a run for each version. They take turns, as a shared machine's speed drifts."""
    times = defaultdict(list)
    with ExitStack() as servers:
        urls = {}
        for version, (tree, path) in runs.items():
            with code_of(tree):
                urls[version] = servers.enter_context(serving("serve", path)).url
            page_load(browser, urls[version])
        time.sleep(12)  # the servers compile their shading kernels
        for _ in range(LOADS):
            for version, url in urls.items():
                for what, seconds in zip(("heatmap", "idle"), page_load(browser, url), strict=True):
                    times[f"warm page: {what}", version].append(seconds)
        for gesture in [gestures] * ROUNDS + ([thresholds] + [edits] * ROUNDS if editing else []):
            for version, url in urls.items():
                screen = Screen(browser, url).ready()
                for what, seconds in gesture(screen).items():
                    times[what, version] += seconds
                assert not screen.problems, screen.problems
                screen.page.close()
    for (what, version), seconds in sorted(times.items()):
        print(f"  {what:<18} {version:<8} {median(seconds):5.2f} s  (from {min(seconds):.2f} to {max(seconds):.2f})")


def main(commits):
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        trees = {"today": ROOT} | {commit: checked_out(commit, Path(scratch, commit)) for commit in commits}
        for version, tree in trees.items():
            with code_of(tree):
                command = [sys.executable, "-c", STORE, Path(scratch, f"{version}-runs")]
                subprocess.run(command, cwd=tree / "benchmarks", check=True)
        browser = launch(playwright)
        for size in ("small", "large"):
            runs = {version: (tree, Path(scratch, f"{version}-runs", size)) for version, tree in trees.items()}
            print("{:,} x {:,}".format(*Run.open(runs["today"][1]).result.calls.total.shape))
            measure(browser, runs, editing=size == "small")


if __name__ == "__main__":
    main(sys.argv[1:])
