"""The profiles of several clones or cells, one under the other on one genome axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from haplolens.plot.layers import LAYERS
from haplolens_app.cells.figures import evidence
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.ink import FAINT, INK, MUTED
from haplolens_app.charts.spec import Axis, Chart, Key, Labels, Mark, Points, Segments, Sheet, at

MOST_ROWS, WITH_BAF_UP_TO, SINGLE_CELLS = 12, 4, 8
_NAME_ROOM, _BAF_HEIGHT, _GAP = 0.36, 0.7, 0.2  # in heights of a row of depth
_ROW_ASPECT = 0.08  # a row of depth's height over the figure's width, if no height is asked for


def rows_of(drawn: DrawnResult, scene: Scene) -> list[np.ndarray]:
    """The pinned and the selected cells; or a few selected cells one by one; or else the clones that are selected, or
    all if no cell is."""
    if len(scene.pinned):
        return [scene.pinned, *([scene.cells] if len(scene.cells) else [])]
    clones = [drawn.on_show(drawn.members([clone]), scene.hide_flagged) for clone in drawn.clone_order]
    parts = [np.intersect1d(cells, scene.cells) if len(scene.cells) else cells for cells in clones]
    is_whole = sum(len(part) for part, cells in zip(parts, clones, strict=True) if len(part) == len(cells)) == len(
        scene.cells
    )
    if 0 < len(scene.cells) <= SINGLE_CELLS and not is_whole:
        return list(scene.cells[:, None])
    return [part for part in parts if len(part)] or [scene.cells if len(scene.cells) else drawn.main_cells]


def profiles_chart(drawn: DrawnResult, scene: Scene, sets: Sequence[np.ndarray] = ()) -> Chart:
    """Dots are each row's pooled depth, and under it the BAF if there is room. Lines are its commonest calls."""
    every = list(sets) if len(sets) > 2 else rows_of(drawn, scene)
    rows = [every[index] for index in sorted(np.argsort([-len(cells) for cells in every], kind="stable")[:MOST_ROWS])]
    ruler = drawn.ruler
    pools = [drawn.pool(cells) for cells in rows]
    window = scene.genome or drawn.ruler.whole
    seen = ruler.between(*window)
    top = evidence.depth_limit([pool.depth[seen] for pool in pools], 0.99)
    with_baf = drawn.result.evidence.has_alleles and len(rows) <= WITH_BAF_UP_TO
    height = _NAME_ROOM + 1 + with_baf * (_GAP + _BAF_HEIGHT)
    floors = -height * np.arange(len(rows)) - _NAME_ROOM - 1  # of each row's depth
    baf_floors = floors - _GAP - _BAF_HEIGHT

    palette = LAYERS[evidence.state_layer(drawn, scene)][1].palette
    colours = np.concatenate([palette[evidence.codes_of(drawn, scene, pool)] for pool in pools])
    x = np.tile(ruler.middle, len(rows))
    size = min(evidence.dot_size(len(seen)), 6 - len(rows) / 3)
    depth = np.array([pool.depth for pool in pools]) / top
    y = (floors[:, None] + depth.clip(max=1)).ravel()
    above = depth.ravel() > 1
    step = int(np.ceil(top / (4 if len(rows) <= 2 else 2.5) / 2)) * 2
    ticks = {floor + copies / top: str(copies) for floor in floors for copies in range(0, int(top) + 1, step)}
    calls = [
        (np.where(pool.total < 0, np.nan, pool.total / top).clip(max=1), floor)
        for pool, floor in zip(pools, floors, strict=True)
    ]
    dots = [
        Points(x[~above], y[~above], colours[~above], size),
        Points(x[above], y[above], colours[above], size + 3, marker="triangle"),
    ]
    if with_baf:
        ticks |= {floor + share * _BAF_HEIGHT: f"{share:g}" for floor in baf_floors for share in (0, 0.5, 1)}
        baf = baf_floors[:, None] + _BAF_HEIGHT * np.array([pool.baf for pool in pools])
        dots.append(Points(x, baf.ravel(), colours, size))
        calls += [
            (_BAF_HEIGHT * evidence.expected_baf(pool.copies), floor)
            for pool, floor in zip(pools, baf_floors, strict=True)
        ]
    steps = [ruler.steps(levels + floor, INK) for levels, floor in calls]
    x0, y0, x1, y1 = (np.concatenate([getattr(mark, end) for mark in steps]) for end in ("x0", "y0", "x1", "y1"))
    low = -height * len(rows) - 0.08
    marks: list[Mark] = [
        ruler.highlight(scene.bins, low, 0),
        ruler.dividers(low, 0, MUTED, 0.25),
        Segments(ruler.whole[0], list(ticks), ruler.whole[1], list(ticks), FAINT),
        *dots,
        Segments(x0, y0, x1, y1, INK),
        Labels(
            x=window[0],
            y=floors + 1,
            text=[drawn.describe(cells) for cells in rows],
            colour=INK,
            dx=3,
            dy=1,
            size=11,
            align="left",
            baseline="bottom",
            bold=True,
        ),
    ]
    title = "Pooled depth" + (" and BAF" if with_baf else "") + (f"; ▲ over {top:.0f} copies" if above.any() else "")
    title += f"; the {len(rows)} largest of {len(every)}" if len(every) > len(rows) else ""
    y_axis = Axis(low, 0, "Copies, and BAF below them" if with_baf else "Copies", at(ticks))
    return Chart(
        x=ruler.axis(scene.genome),
        y=y_axis,
        marks=marks,
        title=title,
        legend=evidence.state_legend(drawn, scene, pools),
    )


def profiles_sheet(drawn: DrawnResult, scene: Scene, sets: Sequence[np.ndarray] = ()) -> Sheet:
    chart = profiles_chart(drawn, scene, sets)
    key = Key([chart.legend] if chart.legend else [])
    aspect = max(_ROW_ASPECT * (chart.y.high - chart.y.low), 9 / 16)
    return Sheet([[replace(chart, legend=None), key]], widths=(10, 1.2), joined=True, aspect=aspect)
