"""The measurements behind the calls of a selection, and the scatter of all cells."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.pooled_evidence import PooledSelection, block_baf, in_stored_bins
from haplolens.core.counts import Alleles
from haplolens.core.genome import format_size
from haplolens.core.karyotype import germline_of
from haplolens.plot.colours import are_alike, darker
from haplolens.plot.layers import LAYERS, state_codes
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.cells.figures.strips import colouring
from haplolens_app.charts.genome import RIGHT_BORDER
from haplolens_app.charts.ink import ACCENT, CONTRAST, FAINT, INK, MUTED, PAPER
from haplolens_app.charts.spec import Axis, Chart, Labels, Legend, Mark, Points, at
from haplolens_app.charts.words import label_of

# Blocks are drawn one by one once the window holds no more than this.
BLOCKS_SHOWN = 2_500
STORED_UP_TO = 400  # megabases in the window: a chromosome with its margins
CEILING = 0.96  # share of an axis, at which the dots above it stand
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
    """The pinned cells, if there are any, and then the selected ones. Two of different clones have those colours."""
    sets = [scene.pinned] if len(scene.pinned) else []
    if (len(scene.cells) and not np.array_equal(scene.cells, scene.pinned)) or not sets:
        sets.append(scene.cells if len(scene.cells) else drawn.on_show(drawn.main_cells, scene.hide_flagged))
    colours = [drawn.colour_of(cells) for cells in sets]
    if len(sets) == 2 and are_alike(*colours):
        colours = [CONTRAST, ACCENT]
    found = []
    for cells, colour in zip(sets, colours, strict=True):
        pool = drawn.pool(cells)
        name = drawn.describe(cells) + (f", {len(pool.cells):,} pooled" if pool.thinned else "")
        call_colour = darker([colour])[0] if len(sets) == 2 else INK
        found.append(Series(name if len(pool.cells) else f"{name}, not called", pool, colour, call_colour))
    return found


def state_layer(drawn: DrawnResult, scene: Scene) -> str:
    """The layer of calls by which dots are coloured: the heatmap's, unless that shows measurements."""
    if not drawn.result.evidence.has_alleles:
        return "total"
    return {"depth": "total", "confidence": "total", "baf": "haplotype"}.get(scene.layer, scene.layer)


def codes_of(drawn: DrawnResult, scene: Scene, pool: PooledSelection) -> np.ndarray:
    """(bin,) codes of a pool's states."""
    germline = germline_of(pool.bins, drawn.result.evidence.karyotype)
    return state_codes(state_layer(drawn, scene), pool.total, pool.copies, germline.min(axis=1) > 0)


def dot_colours(
    drawn: DrawnResult, scene: Scene, series: list[Series], pool: PooledSelection, colour: str
) -> np.ndarray:
    """(bin,) by state; or the series' own `colour`, if two are compared."""
    if len(series) > 1:
        return np.full(len(pool.depth), colour, object)
    return LAYERS[state_layer(drawn, scene)][1].palette[codes_of(drawn, scene, pool)]


def state_legend(drawn: DrawnResult, scene: Scene, pools: list[PooledSelection]) -> Legend:
    codes = np.concatenate([codes_of(drawn, scene, pool)[pool.total >= 0] for pool in pools])
    return LAYERS[state_layer(drawn, scene)][1].legend(codes)


def series_legend(drawn: DrawnResult, scene: Scene, series: list[Series]) -> Legend:
    """What the dots' colours mean."""
    if len(series) == 1:
        return state_legend(drawn, scene, [series[0].pool])
    return Legend([(one.name, one.colour) for one in series], "Depth and BAF")


def capped(
    x: np.ndarray, y: np.ndarray, top: float, colours: np.ndarray, size: float, alpha: float = 1.0
) -> list[Mark]:
    """Dots. Those above the axis stand at its `top` as triangles, which tell their height to the pointer."""
    above = y > top
    tips = [f"{value:.1f} copies" for value in y[above]]
    return [
        Points(x=x[~above], y=y[~above], colour=colours[~above], size=size, alpha=alpha),
        Points(x[above], top, colours[above], max(size + 3, 7), marker="triangle", tips=tips),
    ]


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
    ruler = drawn.ruler
    window = scene.genome or drawn.ruler.whole
    pools = [one.pool for one in series]
    is_fine = counts_at_hand and shows_stored_bins(drawn, scene)
    if is_fine:
        pools = [in_stored_bins(drawn.result, pool) for pool in pools]
    bins = pools[0].bins
    left, right = (ruler.x(bins.chromosome, ends) for ends in (bins.start, bins.end))
    seen = np.flatnonzero((right > window[0]) & (left < window[1]))
    top = depth_limit([pool.depth[seen] for pool in pools], 1 if is_fine else 0.995)
    near = np.isin(bins.chromosome, bins.chromosome[seen]) | (not is_fine)
    marks: list[Mark] = [ruler.highlight(scene.bins, -top, top), ruler.dividers(-top, top)]
    for one, pool in zip(series, pools, strict=True):
        colours = dot_colours(drawn, scene, series, pool, one.colour)[near]
        marks += capped(
            (left + right)[near] / 2, pool.depth[near], CEILING * top, colours, dot_size(len(seen)), _alpha(series)
        )
    for one, pool in zip(series, pools, strict=True):
        marks.append(ruler.steps(np.where(pool.total < 0, np.nan, pool.total), one.call_colour, 1.2, bins))
    about = f"{'Pooled depth in bins' if is_fine else 'Bins'} of {format_size(float(np.median(bins.width)))}"
    marks.append(
        Labels(
            x=window[0],
            y=top,
            text=[about if scene.genome else ""],
            colour=MUTED,
            dx=4,
            dy=-1,
            size=10,
            align="left",
            baseline="top",
        )
    )
    y = copies_axis(top, "Copies", far=True)
    return Chart(ruler.axis(scene.genome, hidden=True), y, marks, borders=_TRACK_BORDERS)


def _alpha(series: list[Series]) -> float:
    return 1 if len(series) == 1 else 0.7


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
        marks.append(
            Points(
                x=places,
                y=baf,
                colour=one.colour if len(series) > 1 else MUTED,
                size=0.7 * dot_size(len(places)),
                alpha=0.3,
            )
        )
    size = dot_size(len(ruler.between(x.low, x.high)))
    for one in series:
        marks.append(
            Points(
                x=ruler.middle,
                y=one.pool.baf,
                colour=dot_colours(drawn, scene, series, one.pool, one.colour),
                size=size,
                alpha=_alpha(series),
            )
        )
    marks += [ruler.steps(expected_baf(one.pool.copies), one.call_colour, 1.2) for one in series]
    return Chart(x, y, marks, borders=_TRACK_BORDERS)


def _lattice_top(series: list[Series]) -> float:
    """Amplicons are left above the axis, as they would squeeze the lattice together."""
    depths = [one.pool.depth for one in series]
    return min(depth_limit(depths), max(_LATTICE_COPIES + 0.8, depth_limit(depths, 0.9)))


def _across(drawn: DrawnResult, series: Series) -> np.ndarray:
    """Without alleles, bins are spread along the genome instead."""
    return series.pool.baf if drawn.result.evidence.has_alleles else drawn.ruler.middle / drawn.ruler.whole[1]


def lattice_points(drawn: DrawnResult, series: list[Series]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where each bin of each series lies in `lattice_chart`."""
    return [(_across(drawn, one), one.pool.depth.clip(max=CEILING * _lattice_top(series))) for one in series]


def lattice_chart(drawn: DrawnResult, scene: Scene, series: list[Series], title: str = "") -> Chart:
    """Each bin's depth against its BAF, over the places of the whole-number states."""
    top, size = _lattice_top(series), dot_size(len(drawn.result.bins)) + 0.5
    y, marks = copies_axis(top, "Depth (copies)"), list[Mark]()
    for one in series:
        colours = dot_colours(drawn, scene, series, one.pool, one.colour)
        alpha = 0.3 if len(scene.bins) else 0.85 * _alpha(series)
        marks += capped(_across(drawn, one), one.pool.depth, CEILING * top, colours, size, alpha)
    for one, (across, depth) in zip(series, lattice_points(drawn, series), strict=True):
        colours = dot_colours(drawn, scene, series, one.pool, one.colour)[scene.bins]
        marks.append(Points(across[scene.bins], depth[scene.bins], colours, size + 3, outline=INK))
    highest = max(np.nan_to_num(one.pool.depth).max() for one in series)
    note = f" (▲ up to {highest:.0f})" if highest > CEILING * top else ""
    if not drawn.result.evidence.has_alleles:
        return Chart(Axis(-0.03, 1.03, "Along the genome", []), y, marks, (title or "Bins: depth") + note)
    states = np.array([(t - b, b) for t in range(1, min(int(top - 0.6), _LATTICE_COPIES) + 1) for b in range(t + 1)])
    called = np.concatenate([one.pool.copies for one in series])
    names = [f"{a}|{b}" if (called == (a, b)).all(axis=1).mean() > _NAMED_FROM else "" for a, b in states]
    baf, total = expected_baf(states), states.sum(axis=1)
    marks.insert(0, Points(x=baf, y=total, colour=PAPER, size=9, alpha=0, outline=MUTED))
    marks.append(Labels(baf, total, names, INK, dx=6, dy=-13, size=10, align="left", backing=0.75))
    x = Axis(-0.05, 1.13, "BAF (share of B)", at({0: "0", 0.25: "0.25", 0.5: "0.5", 0.75: "0.75", 1: "1"}))
    return Chart(x, y, marks, (title or "Bins: depth against BAF") + note)


def metric_values(drawn: DrawnResult, name: str) -> tuple[np.ndarray, Axis]:
    values = drawn.numbers[name]
    if name == "reads":
        values = np.log10(np.where(values > 0, values, np.nan))
        return values, Axis.logarithmic(values, "Reads")
    return values, Axis.around(values, label_of(name))


def cell_chart(drawn: DrawnResult, scene: Scene, title: str = "Cells") -> Chart:
    """All cells by two of their metrics, coloured as the scene says. With a selection, the others are faint."""
    x, x_axis = metric_values(drawn, scene.metric_x)
    y, y_axis = metric_values(drawn, scene.metric_y)
    shown = drawn.rows("tree", scene.hide_flagged)[::-1]
    chosen = np.isin(shown, scene.cells)
    shown = np.r_[shown[~chosen], shown[chosen]]
    colours = np.where(
        np.isin(shown, scene.cells) | (not chosen.any()), colouring(drawn, scene.colour)[0][shown], FAINT
    )
    size = dot_size(len(shown) // 3)
    ringed = scene.cells if len(scene.cells) <= 20 else scene.cells[:0]
    marks = [
        Points(
            x=x[shown],
            y=y[shown],
            colour=colours,
            size=size,
            alpha=0.8,
            outline=darker(colours) if size > 3 else None,
            tips=drawn.cell_tips[shown],
        ),
        Points(x=x[ringed], y=y[ringed], colour=PAPER, size=size + 5, alpha=0, outline=ACCENT),
    ]
    return Chart(x_axis, y_axis, marks, title)
