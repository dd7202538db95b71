"""The cell-by-bin heatmap. Rows run down from zero, so the cell in row r lies between y = -r - 1 and y = -r."""

import math
from functools import partial

import numpy as np

from haplolens.plot.colours import NO_VALUE
from haplolens.plot.layers import LAYERS, layer_codes
from haplolens.plot.shading import VOTES, shade_matrix
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.genome import RIGHT_BORDER, Ruler, Window
from haplolens_app.charts.ink import ACCENT
from haplolens_app.charts.spec import Axis, Chart, Legend, Mark, Matrix, Segments
from haplolens_app.charts.words import plural

# States that cover less of the picture than this are left out of its legend, and named on hover.
RARE_STATE = 2e-4
# A selection in more pieces than this is shown by its strip alone.
_OUTLINES = 24


def layer_legend(drawn: DrawnResult, scene: Scene) -> Legend:
    cells, bins = (np.arange(0, n, 1 + n // 600) for n in drawn.result.calls.total.shape)
    return LAYERS[scene.layer][1].legend(layer_codes(drawn.result, scene.layer, scene.source, cells, bins), RARE_STATE)


def row_axis(count: int, window: Window | None, label: str = "", hidden: bool = True) -> Axis:
    top, bottom = window or (0, count)
    return Axis(low=-bottom, high=-top, label=label, ticks=[], hidden=hidden, far=True, link="cells")


def row_votes(count: int, window: Window | None, pixels: int) -> tuple[np.ndarray, Window]:
    """The rows behind each pixel, bottom first, as (pixel, vote), and their extent. If they fit, each is one pixel."""
    top, bottom = window or (0, count)
    first = min(max(0, math.floor(top)), count - 1)
    end = max(first + 1, min(count, math.ceil(bottom)))
    lines, votes = (end - first, 1) if end - first <= pixels else (pixels, VOTES)
    rows = first + (np.arange(lines * votes) + 0.5) * (end - first) / (lines * votes)
    return rows.astype(int)[::-1].reshape(lines, votes), (-end, -first)


def _column_votes(ruler: Ruler, window: Window, pixels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bins behind each column as (column, vote), each pixel's column, and each pixel's bin or -1."""
    edges = np.linspace(*window, pixels + 1)
    centre = ruler.bin_at((edges[1:] + edges[:-1]) / 2)
    if len(ruler.between(*window)) <= pixels:
        bins, column = np.unique(centre.clip(0), return_inverse=True)
        return bins[:, None], column, centre
    places = edges[:-1, None] + (np.arange(VOTES) + 0.5) / VOTES * (edges[1] - edges[0])
    return (np.searchsorted(ruler.left, places, side="right") - 1).clip(0), np.arange(pixels), centre


def heatmap_image(drawn: DrawnResult, scene: Scene, size: tuple[int, int]) -> Matrix:
    """The window of the matrix at `size` pixels: as it is where it fits, and shaded where it does not."""
    ruler, scale = drawn.ruler, LAYERS[scene.layer][1]
    order = drawn.rows(scene.order, scene.hide_flagged)
    window = scene.genome or ruler.whole
    rows, extent = row_votes(len(order), scene.rows, size[1])
    bins, column, centre = _column_votes(ruler, window, size[0])
    codes_at = partial(layer_codes, drawn.result, scene.layer, scene.source)
    shaded, exact = shade_matrix(codes_at, order[rows], bins, scale.limits is not None)
    images = [codes.take(column, axis=1) for codes in ([shaded] if shaded is exact else [shaded, exact])]
    for image in images:
        image[:, centre < 0] = NO_VALUE
    names = drawn.cell_tips[order[rows[:, rows.shape[1] // 2]]]
    return Matrix(
        codes=images[0],
        palette=scale.palette,
        x=window,
        y=extent,
        states=scale.states,
        rows=names,
        columns=ruler.names[centre],
        exact=images[-1],
    )


def row_runs(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """First and after-last row of each run of true."""
    edges = np.flatnonzero(np.diff(np.r_[False, chosen, False]))
    return edges[::2], edges[1::2]


def heatmap_chart(drawn: DrawnResult, scene: Scene, image: Matrix) -> Chart:
    ruler, result = drawn.ruler, drawn.result
    order = drawn.rows(scene.order, scene.hide_flagged)
    groups = {"tree": result.clones.of_cell, "clone": result.clones.of_cell, "sample": np.array(result.samples)}
    group = groups.get(scene.order, np.zeros(len(drawn.names)))[order]
    borders = -1.0 - np.flatnonzero(group[1:] != group[:-1])
    first, last = ruler.stretches(scene.bins)
    left, right = (ruler.left[first], ruler.right[last]) if len(first) else np.array(ruler.whole)[:, None]
    top, bottom = row_runs(np.isin(order, scene.cells) if len(scene.cells) else np.full(len(order), len(first) > 0))
    if len(top) * len(left) > _OUTLINES:
        top, bottom = top[:0], bottom[:0]
    corners = np.tile(left, len(top)), np.tile(right, len(top)), -bottom.repeat(len(left)), -top.repeat(len(left))
    x0, x1, y0, y1 = corners
    outline = np.r_[x0, x0, x0, x1], np.r_[y0, y1, y0, y0], np.r_[x1, x1, x0, x1], np.r_[y0, y1, y1, y1]
    shown = min(len(order), round(scene.rows[1] - scene.rows[0])) if scene.rows else len(order)
    label = plural(shown, "cell") if shown == len(drawn.names) else f"{shown:,} of {len(drawn.names):,} cells"
    marks: list[Mark] = [
        image,
        ruler.dividers(-len(order), 0, "#000000", 0.4),
        Segments(ruler.whole[0], borders, ruler.whole[1], borders, "#000000", 1, 0.55),
        Segments(*outline, ACCENT, 2.5 if len(top) <= 3 else 1),  # many thick ones would hide the calls
    ]
    y = row_axis(len(order), scene.rows, label, hidden=False)
    return Chart(ruler.axis(scene.genome, hidden=True), y, marks, borders=(0, RIGHT_BORDER, 0, 0))
