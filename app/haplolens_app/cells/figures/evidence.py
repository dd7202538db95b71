"""The measurements behind the calls of a selection, and the scatter of all cells."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.inspection import PooledSelection, block_baf, in_stored_bins
from haplolens.core.counts import Alleles
from haplolens.core.genome import format_size
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.cells.figures.strips import colouring
from haplolens_app.charts.genome import RIGHT_BORDER
from haplolens_app.charts.ink import ACCENT, CONTRAST, FAINT, INK, MUTED, PAPER
from haplolens_app.charts.spec import Axis, Chart, Labels, Legend, Mark, Points, at
from haplolens_app.charts.words import label_of

# Blocks are drawn one by one once the window holds no more than this.
BLOCKS_SHOWN = 2_500
STORED_UP_TO = 400  # megabases in the window: a chromosome with its margins
_PINNED_CALLS = "#a84300"
_LATTICE_COPIES = 7
_NAMED_FROM = 0.01  # share of the bins; rarer states of the lattice go unnamed
_TRACK_BORDERS = (0, RIGHT_BORDER, 6, 2)
_NO_ALLELES = "No allele counts: this run has total copy number only"


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    pool: PooledSelection
    colour: str
    call_colour: str


def series_of(drawn: DrawnResult, scene: Scene) -> list[Series]:
    """The pinned cells, if there are any, and then the selected ones."""
    sets = [(scene.pinned, CONTRAST, _PINNED_CALLS)] if len(scene.pinned) else []
    if (len(scene.cells) and not np.array_equal(scene.cells, scene.pinned)) or not sets:
        sets.append(
            (scene.cells if len(scene.cells) else drawn.on_show(drawn.main_cells, scene.hide_flagged), ACCENT, INK)
        )
    found = []
    for cells, colour, call_colour in sets:
        pool = drawn.pool(cells)
        name = ("Pinned: " if colour == CONTRAST else "") + drawn.describe(cells)
        name += f", {len(pool.cells):,} pooled" if pool.thinned else ""
        found.append(Series(name if len(pool.cells) else f"{name}, not called", pool, colour, call_colour))
    return found


def series_legend(series: list[Series]) -> Legend:
    return Legend([(one.name, one.colour) for one in series], "Depth and BAF")


def depth_limit(depths: list[np.ndarray], share: float = 0.995) -> float:
    """Room for nearly all of the depth, so that one amplicon does not flatten the rest."""
    values = np.concatenate(depths)
    values = values[np.isfinite(values)]
    return max(4, np.ceil(np.quantile(values, share if len(values) > 200 else 1) - 0.3)) + 0.8 if len(values) else 4.8


def copies_axis(top: float, label: str, far: bool = False) -> Axis:
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, np.ceil(top)) if top / step <= 7)
    return Axis(-0.04 * top, top, label, at({n: f"{n:.0f}" for n in np.arange(0, top, step)}), far=far, grid=True)


def expected_baf(copies: np.ndarray) -> np.ndarray:
    total = copies.sum(axis=-1)
    return copies[..., 1] / np.where(total > 0, total, np.nan)


def dot_size(count: int) -> float:
    return float(np.clip(90 / np.sqrt(max(count, 1)), 2, 6))


def shows_stored_bins(drawn: DrawnResult, scene: Scene) -> bool:
    """Whether the window is narrow enough for depth to be drawn in the stored bins, if those are finer."""
    is_narrow = scene.genome is not None and scene.genome[1] - scene.genome[0] <= STORED_UP_TO
    return is_narrow and drawn.result.stored is not None


def depth_track(drawn: DrawnResult, scene: Scene, series: list[Series], counts_at_hand: bool = True) -> Chart:
    """Depth beyond the axis is drawn at its top."""
    ruler, bins, window = drawn.ruler, drawn.result.bins, scene.genome or drawn.ruler.whole
    depths, totals = [one.pool.depth for one in series], [one.pool.total for one in series]
    about = f"Bins of {format_size(float(np.median(bins.width)))}"
    if drawn.result.stored is not None and counts_at_hand and shows_stored_bins(drawn, scene):
        bins = drawn.result.stored.reach.bins
        depths, totals = map(list, zip(*(in_stored_bins(drawn.result, one.pool) for one in series), strict=True))
        about = f"Pooled depth in bins of {format_size(float(np.median(bins.width)))}"
    left, right = (ruler.x(bins.chromosome, ends) for ends in (bins.start, bins.end))
    seen = np.flatnonzero((right > window[0]) & (left < window[1]))
    top = depth_limit([depth[seen] for depth in depths], 0.995 if bins is ruler.bins else 1)
    near = np.isin(bins.chromosome, bins.chromosome[seen]) | (bins is ruler.bins)
    marks: list[Mark] = [ruler.highlight(scene.bins, -top, top), ruler.dividers(-top, top)]
    for one, depth in zip(series, depths, strict=True):
        marks.append(
            Points((left + right)[near] / 2, depth[near].clip(max=0.98 * top), one.colour, dot_size(len(seen)), 0.6)
        )
    for one, total in zip(series, totals, strict=True):
        marks.append(ruler.steps(np.where(total < 0, np.nan, total), one.call_colour, 1.6, bins))
    marks.append(Labels(window[0], top, [about if scene.genome else ""], MUTED, 4, -1, 10, "left", "top"))
    y = copies_axis(top, "Copies", far=True)
    return Chart(ruler.axis(scene.genome, hidden=True), y, marks, borders=_TRACK_BORDERS)


def blocks_in_view(drawn: DrawnResult, scene: Scene, alleles: Alleles | None) -> tuple[int, np.ndarray]:
    """The first block in the window and the positions of all in it; none if they are too many, or are just bins."""
    if alleles is None or scene.genome is None or len(alleles.blocks) <= len(drawn.result.bins):
        return 0, np.empty(0)
    blocks = alleles.blocks
    first, end = np.searchsorted(drawn.ruler.x(blocks.chromosome, blocks.start), scene.genome)
    shown = slice(first, end if end - first <= BLOCKS_SHOWN else first)
    return int(first), drawn.ruler.x(blocks.chromosome[shown], blocks.middle[shown])


def baf_track(drawn: DrawnResult, scene: Scene, series: list[Series], alleles: Alleles | None = None) -> Chart:
    ruler = drawn.ruler
    x = ruler.axis(scene.genome, hidden=True)
    has_alleles = drawn.result.evidence.has_alleles
    y = Axis(-0.06, 1.06, "BAF", at({0: "0", 0.5: "0.5", 1: "1"}), far=True, grid=has_alleles)
    if not has_alleles:
        return Chart(x, y, [Labels((x.low + x.high) / 2, 0.5, [_NO_ALLELES], MUTED, size=12)], borders=_TRACK_BORDERS)
    marks: list[Mark] = [ruler.highlight(scene.bins, -1, 2), ruler.dividers(-1, 2)]
    first, places = blocks_in_view(drawn, scene, alleles)
    for one in series:
        baf = places
        if alleles is not None and len(places):
            baf = block_baf(drawn.result, alleles, one.pool.cells, first, first + len(places))[0]
        marks.append(Points(places, baf, one.colour, 0.7 * dot_size(len(places)), 0.3))
    size = dot_size(len(ruler.between(x.low, x.high)))
    marks += [Points(ruler.middle, one.pool.baf, one.colour, size, 0.9 if len(places) else 0.6) for one in series]
    marks += [ruler.steps(expected_baf(one.pool.copies), one.call_colour, 1.6) for one in series]
    return Chart(x, y, marks, borders=_TRACK_BORDERS)


def lattice_points(drawn: DrawnResult, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Where each bin lies in `lattice_chart`. Without alleles, bins are spread along the genome instead."""
    across = series.pool.baf if drawn.result.evidence.has_alleles else drawn.ruler.middle / drawn.ruler.whole[1]
    return across, series.pool.depth


def lattice_chart(drawn: DrawnResult, scene: Scene, series: list[Series]) -> Chart:
    """Each bin's depth against its BAF, over the places of the whole-number states."""
    # Amplicons are left above the plot until it is zoomed out, as they would squeeze the lattice together.
    depths = [one.pool.depth for one in series]
    top = min(depth_limit(depths), max(_LATTICE_COPIES + 0.8, depth_limit(depths, 0.9)))
    y = copies_axis(top, "Depth (copies)")
    size = dot_size(len(drawn.result.bins)) + 0.5
    marks: list[Mark] = []
    for one in series:
        marks.append(Points(*lattice_points(drawn, one), one.colour, size, 0.12 if len(scene.bins) else 0.45))
    for one in series:
        across, depth = lattice_points(drawn, one)
        marks.append(Points(across[scene.bins], depth[scene.bins], one.colour, size + 2, 0.9))
    if not drawn.result.evidence.has_alleles:
        return Chart(Axis(-0.03, 1.03, "Along the genome", []), y, marks, "Bins: depth")
    states = np.array([(t - b, b) for t in range(1, min(int(top - 0.6), _LATTICE_COPIES) + 1) for b in range(t + 1)])
    called = np.concatenate([one.pool.copies for one in series])
    names = [f"{a}|{b}" if (called == (a, b)).all(axis=1).mean() > _NAMED_FROM else "" for a, b in states]
    marks.insert(0, Points(expected_baf(states), states.sum(axis=1), PAPER, 9, 0, MUTED))
    marks.append(Labels(expected_baf(states), states.sum(axis=1), names, INK, dx=7, size=10, align="left"))
    x = Axis(-0.05, 1.13, "BAF (share of B)", at({0: "0", 0.25: "0.25", 0.5: "0.5", 0.75: "0.75", 1: "1"}))
    return Chart(x, y, marks, "Bins: depth against BAF")


def metric_values(drawn: DrawnResult, name: str) -> tuple[np.ndarray, Axis]:
    values = drawn.numbers[name]
    if name == "reads":
        values = np.log10(np.where(values > 0, values, np.nan))
        return values, Axis.logarithmic(values, "Reads")
    return values, Axis.around(values, label_of(name))


def cell_chart(drawn: DrawnResult, scene: Scene, title: str = "Cells") -> Chart:
    """All cells by two of their metrics, coloured as the scene says. With a selection, the others are faint."""
    (x, x_axis), (y, y_axis) = metric_values(drawn, scene.metric_x), metric_values(drawn, scene.metric_y)
    shown = drawn.rows("tree", scene.hide_flagged)[::-1]
    chosen = np.isin(shown, scene.cells)
    shown = np.r_[shown[~chosen], shown[chosen]]
    colours = np.where(
        np.isin(shown, scene.cells) | (not chosen.any()), colouring(drawn, scene.colour)[0][shown], FAINT
    )
    size = dot_size(len(shown) // 3)
    ringed = scene.cells if len(scene.cells) <= 20 else scene.cells[:0]
    marks = [
        Points(x[shown], y[shown], colours, size, 0.8, tips=drawn.cell_tips[shown]),
        Points(x[ringed], y[ringed], PAPER, size + 5, 0, ACCENT),
    ]
    return Chart(x_axis, y_axis, marks, title)
