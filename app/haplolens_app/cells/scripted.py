"""Figures from a script: from flags to a scene, and from the scene on show back to flags."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from haplolens.cells.curation.selections import KEPT, cells_meant, kept_selections
from haplolens.cells.run import Run
from haplolens.core.errors import InputError, listing
from haplolens.core.files.writing import replacing
from haplolens.plot.layers import DEPTH_LAYERS, LAYERS
from haplolens_app.cells.figures.scene import CELL_TREE, DrawnResult, Scene, level_in
from haplolens_app.cells.plots import PLOTS, Shown
from haplolens_app.charts.genome import Ruler, Window
from haplolens_app.charts.static import FORMATS, render, sides_of

_LISTED_CELLS = 20  # a command names up to so many one by one


@dataclass(frozen=True)
class Choices:
    """The flags of `haplolens figure`."""

    clones: int | None = None
    region: Sequence[str] = ()
    cells: Sequence[str | Sequence[str]] = ()
    layer: str | None = None
    order: str | None = None
    gene: str | None = None
    mark: Sequence[str] = ()
    rows: str | None = None
    axes: str | None = None
    consensus: bool = False
    hide_flagged: bool = False
    to_scale: bool = False
    against: str | Path | None = None


def write_figure(
    run: Run | str | Path,
    plot: str,
    output: str | Path,
    size: str | None,
    choices: Choices,
    tell: Callable[[str], None],
) -> None:
    output = Path(output).expanduser()
    format = output.suffix.lower().removeprefix(".")
    if format not in FORMATS:
        raise InputError("a figure is SVG, PDF or PNG", file=output, remedy="End the name with .svg, .pdf or .png.")
    _check("plot", plot, list(PLOTS))
    sides = sides_of(*re.split(r"\s*[xX×]\s*", (size or "").removesuffix("cm"), maxsplit=1))  # noqa: RUF001
    shown = _shown(run if isinstance(run, Run) else Run.open(Path(run).expanduser()), choices)
    if len(shown.sets) > 2 and plot != "profiles":
        raise InputError(
            f"{plot} compares two sets of cells at most", remedy="Join names with commas, or plot profiles."
        )
    content = render(PLOTS[plot].draw(shown), format, centimetres=sides, tell=tell)
    with replacing(output) as temporary:
        temporary.write_bytes(content)


def _check(what: str, value: str, offered: Sequence[str]) -> None:
    if value not in offered:
        raise InputError(f"There is no {what} {value!r}", remedy=f"Choose from {listing(offered, 40)}.")


def _shown(run: Run, choices: Choices) -> Shown:
    run = run.with_clones(choices.clones)
    view: dict = {"layer": choices.layer, "order": choices.order, "level": level_in({}, run)}
    view |= dict(zip(("metric_x", "metric_y", "colour"), (choices.axes or "").split(","), strict=False))
    view = {name: value for name, value in view.items() if value}
    view |= {
        "source": "clone" if choices.consensus else "cell",
        "hide_flagged": choices.hide_flagged,
        "to_scale": choices.to_scale,
    }
    if choices.gene:
        view["gene"] = DrawnResult.at(run.finest, view["level"], {}).spelt([choices.gene])[0]
    drawn = DrawnResult.at(run.finest, view["level"], view, run.display)
    offered = {
        "layer": list(LAYERS if drawn.result.evidence.has_alleles else DEPTH_LAYERS),
        "order": drawn.orders,
        "metric_x": drawn.metrics,
        "metric_y": drawn.metrics,
        "colour": drawn.colourings,
    }
    for name in offered.keys() & view.keys():
        _check(name if name in ("layer", "order") else "column", view[name], offered[name])
    if choices.order == CELL_TREE:
        drawn.find_cell_tree()

    scene, bins = Scene.restored(drawn, view), drawn.result.bins
    if choices.region:
        first, last = (scene.gone_to(drawn, choices.region[at]) for at in (0, -1))
        ends = [*(first.genome or ()), *(last.genome or ())]
        scene = replace(first, genome=(min(ends), max(ends)))
    if choices.mark:
        marked = np.any([bins.overlapping(*drawn.annotation.find(text, bins)) for text in choices.mark], axis=0)
        scene = replace(scene, bins=np.flatnonzero(marked))
    if choices.rows:
        scene = replace(scene, rows=_rows(choices.rows, len(drawn.rows(scene.order, scene.hide_flagged))))
    sets = [cells_meant(drawn.result, [texts] if isinstance(texts, str) else texts) for texts in choices.cells]
    sets = [drawn.on_show(cells, scene.hide_flagged) for cells in sets]
    if sets:
        scene = replace(scene, cells=sets[-1], pinned=sets[0] if len(sets) == 2 else scene.pinned)
    if choices.against:  # as in the Changes tab, each run has the clones that its exports have
        return Shown(run, drawn, scene, against=Run.open(Path(choices.against).expanduser()))
    return Shown(run.at_level(view["level"]), drawn, scene, sets)


def _rows(text: str, count: int) -> tuple[float, float]:
    ends = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", text)
    if ends is None or not 1 <= int(ends[1]) <= min(int(ends[2]), count):
        raise InputError(f"{text!r} is not a range of rows", remedy=f"Write it as 1-{count}, or a part of that.")
    return int(ends[1]) - 1, min(int(ends[2]), count)


def _name_of(drawn: DrawnResult, scene: Scene, cells: np.ndarray) -> str:
    """Some cells as whole clones, samples and kept selections, with at most a few single ones."""
    table, names, left = drawn.result.cells, list[str](), cells
    wholes = {name: np.flatnonzero(table[name].isin([KEPT])) for name in kept_selections(drawn.result)}
    wholes |= table.groupby("sample").indices | table.groupby("clone").indices
    for name, members in sorted(wholes.items(), key=lambda item: -len(item[1])):
        members = drawn.on_show(members, scene.hide_flagged)
        if np.isin(members, cells).all() and np.isin(members, left).any():
            names, left = [*names, name], np.setdiff1d(left, members)
    if len(left) > _LISTED_CELLS:
        raise InputError("A command cannot name this selection", remedy="Keep it under a name, in Explore's Lists.")
    return ",".join([*names, *drawn.names[left]])


def _regions_of(ruler: Ruler, window: Window) -> list[str]:
    """A window as one range, or as its first and last base if it spans chromosomes."""
    inward = 1e-7  # a tenth of a base, so that a window that ends with a chromosome does not name the next
    first, start = ruler.place(window[0] + inward)
    last, end = ruler.place(window[1] - inward)
    return [f"{first}:{start}-{end}"] if first == last else [f"{first}:{start}-{start + 1}", f"{last}:{end - 1}-{end}"]


def choices_of(drawn: DrawnResult, scene: Scene, plot: str) -> Choices:
    """Those that remake a plot of a scene."""
    ruler, usual = drawn.ruler, Scene()
    region = _regions_of(ruler, scene.genome) if scene.genome else []
    marked = [f"{name}:{start}-{end}" for name, start, end in ruler.regions(scene.bins)]
    takes_region = "region" in PLOTS[plot].flags.split()
    if takes_region and scene.sought and (went := scene.gone_to(drawn, scene.sought)).genome == scene.genome:
        region = [scene.sought]
        marked = [] if np.array_equal(went.bins, scene.bins) else marked
    sets = [scene.pinned, scene.cells] if len(scene.cells) else [scene.pinned]
    every = Choices(
        clones=max(int((~drawn.result.clones.normal).sum()), 1),
        region=region,
        cells=[_name_of(drawn, scene, cells) for cells in sets if len(cells) and "cells" in PLOTS[plot].flags.split()],
        layer=scene.layer,
        order=scene.order if scene.order != usual.order else None,
        gene=scene.gene,
        mark=marked,
        rows=scene.rows and f"{round(scene.rows[0]) + 1}-{max(round(scene.rows[1]), round(scene.rows[0]) + 1)}",
        axes=",".join([scene.metric_x, scene.metric_y, scene.colour]),
        consensus=scene.source == "clone",
        hide_flagged=scene.hide_flagged,
        to_scale=scene.to_scale,
    )
    return Choices(**{name: getattr(every, name) for name in ("clones", *PLOTS[plot].flags.split())})


def command_for(run: Run, drawn: DrawnResult, scene: Scene, plot: str, size: str, against: Path | None) -> str:
    choices = choices_of(drawn, scene, plot)
    words = ["haplolens", "figure", str(run.path), plot]
    choices = Choices(against=against) if against else choices
    for item in fields(choices):
        value = getattr(choices, item.name)
        flag = "--" + item.name.replace("_", "-")
        for each in value if isinstance(value, list | tuple) else [value] if value else []:
            words += [flag] if each is True else [flag, str(each)]
    return shlex.join([*words, *(["--size", size] if size else []), "-o", f"{plot}.svg"])
