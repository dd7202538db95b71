"""`Run.plot`: HoloViews objects in the dashboard's colours. Those along the genome share the dimension `genome`."""

from collections.abc import Iterable
from functools import partial
from importlib import import_module
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from haplolens.cells.clones.history import evolution_of
from haplolens.cells.inspection import pool
from haplolens.cells.result import Result
from haplolens.core.errors import InputError, listing
from haplolens.plot import shading
from haplolens.plot.colours import DOUBLING_COLOUR, NO_VALUE
from haplolens.plot.layers import DEPTH_LAYERS, LAYERS, layer_codes

GENOME = hv.Dimension("genome", label="Chromosome")  # in megabases, with the chromosomes end to end
_WIDTH, _PIXELS = 900, (1200, 600)
_GREY, _BLUE, _BLACK = "#6b6f76", "#1976d2", "#212121"
Who = str | Iterable[str]


def _styled(element: Any, both: dict[str, Any], bokeh: dict[str, Any], matplotlib: dict[str, Any]) -> Any:
    """With options for each backend, so that it renders with either."""
    if not {"bokeh", "matplotlib"} <= set(hv.Store.renderers):
        chosen = hv.Store.current_backend if hv.Store.renderers else "bokeh"
        for backend in ("bokeh", "mpl"):
            import_module(f"holoviews.plotting.{backend}")
        hv.Store.set_current_backend(chosen)
    return element.opts(**both, **bokeh, backend="bokeh").opts(**both, **matplotlib, backend="matplotlib")


class Plots:
    """`who` is a clone's name, a cell's name, or several of either."""

    def __init__(self, result: Result) -> None:
        self._result, bins = result, result.bins
        self._left, self._right = (bins.offsets[bins.chromosome] + ends / 1e6 for ends in (bins.start, bins.end))

    def _along_genome(self, element: Any, height: int, **both: Any) -> Any:
        offsets, keys = self._result.bins.offsets, self._result.bins.keys
        ticks = [((a + b) / 2, key) for a, b, key in zip(offsets, offsets[1:], keys, strict=False) if b > a]
        sizes = {"frame_width": _WIDTH, "frame_height": height}, {"aspect": _WIDTH / height, "fig_inches": 12}
        return _styled(element, {"xticks": ticks, "xlim": (0, offsets[-1]), **both}, *sizes)

    def _dividers(self) -> Any:
        lines = hv.VLines(np.unique(self._result.bins.offsets)[1:-1], GENOME)
        return _styled(lines, {"color": _GREY, "alpha": 0.5}, {"line_width": 0.7}, {"linewidth": 0.5})

    def heatmap(self, layer: str = "total") -> Any:
        """Cells in the tree's order. Each zoom is shaded afresh, and a pixel shows its commonest state."""
        result, evolution = self._result, evolution_of(self._result)
        offered = LAYERS if result.evidence.has_alleles else DEPTH_LAYERS
        if layer not in offered:
            raise InputError(f"This run has no layer {layer!r}", remedy=f"Choose from {', '.join(offered)}.")
        rank = np.r_[pd.Index(evolution.tree.leaves).get_indexer(evolution.leaf), len(evolution.tree)]
        order = result.clones.order[np.argsort(rank[result.clones.of_cell[result.clones.order]], kind="stable")]
        scale, whole = LAYERS[layer][1], (0, result.bins.offsets[-1], -len(order), 0)
        labels = np.array([*result.clones.names, "no clone"], object)[result.clones.of_cell[order]]
        rows = pd.Series(-0.5 - np.arange(len(order))).groupby(labels, sort=False).agg(["mean", "size"])
        ticks = [(y, name) for name, y, size in rows.itertuples() if size > len(order) / 40]
        state = hv.Dimension("code", label=scale.title, range=(-0.5, NO_VALUE + 0.5))
        shading.prepare()

        def image(x_range: Any = None, y_range: Any = None) -> Any:
            left, right = np.clip(x_range or whole[:2], *whole[:2])
            bottom, top = np.clip(y_range or whole[2:], *whole[2:])
            bottom = min(np.floor(bottom), -1)
            top = max(np.ceil(top), bottom + 1)
            across = shading.votes(left, max(right, left + 1e-3), _PIXELS[0], True)
            down = -shading.votes(bottom, top, min(int(top - bottom), _PIXELS[1]), top - bottom > _PIXELS[1])
            bins = (np.searchsorted(self._left, across, side="right") - 1).clip(0)
            codes_at = partial(layer_codes, result, layer, "cell")
            codes = shading.shade_matrix(codes_at, order[down.astype(int)], bins, scale.limits is not None)[0]
            centre = across[:, shading.VOTES // 2]
            held = bins[:, shading.VOTES // 2]
            codes[:, (centre < self._left[held]) | (centre >= self._right[held])] = NO_VALUE
            bounds = left, bottom, max(right, left + 1e-3), top
            shown = hv.Image(codes[::-1], [GENOME, hv.Dimension("row", label="Cells")], [state], bounds=bounds)
            return self._along_genome(shown, 420, cmap=list(scale.palette), yticks=ticks, title=LAYERS[layer][0])

        return hv.DynamicMap(image, streams=[hv.streams.RangeXY()])

    def _cells(self, who: Who) -> tuple[np.ndarray, str]:
        names = [who] if isinstance(who, str) else list(who)
        cells, finest = self._result.cells, self._result.finest.cells["clone"]
        if absent := sorted(set(names) - {*cells["cell"], *cells["clone"], *finest}) or (not names and ["nothing"]):
            remedy = f"Name cells, or clones: {listing(self._result.clones.names, 12)}."
            raise InputError(f"{listing(absent)} is no clone and no cell of this run", remedy=remedy)
        chosen = np.flatnonzero(cells["cell"].isin(names) | cells["clone"].isin(names) | finest.isin(names))
        return chosen, names[0] if len(names) == 1 else f"{len(chosen):,} cells"

    def _track(self, name: hv.Dimension, seen: np.ndarray, called: np.ndarray, title: str, top: float) -> Any:
        dots = hv.Scatter(((self._left + self._right) / 2, seen), GENOME, name)
        steps = hv.Segments((self._left, called, self._right, called), [GENOME, name, "genome_end", "called"])
        parts = (
            _styled(dots, {"color": _BLUE, "alpha": 0.6}, {"size": 3}, {"s": 6}),
            _styled(steps, {"color": _BLACK}, {"line_width": 2}, {"linewidth": 1.5}),
            self._dividers(),
        )
        return self._along_genome(hv.Overlay(parts), 170, title=title, ylim=(-0.05 * top, 1.05 * top))

    def profile(self, who: Who) -> Any:
        """Pooled depth in copies, and the commonest total."""
        cells, title = self._cells(who)
        pooled = pool(self._result, cells)
        top = max(4.0, np.quantile(np.nan_to_num(pooled.depth), 0.995) + 1)
        total = np.where(pooled.total < 0, np.nan, pooled.total)
        return self._track(hv.Dimension("copies", label="Copies"), pooled.depth, total, title, top)

    def baf(self, who: Who) -> Any:
        """Haplotype B's share of the pooled reads, and what the commonest state expects."""
        if not self._result.evidence.has_alleles:
            raise InputError("This run has no allele counts", remedy="Plot its profile, or add alleles to the input.")
        cells, title = self._cells(who)
        pooled = pool(self._result, cells)
        expected = pooled.copies[:, 1] / np.where(pooled.total > 0, pooled.total, np.nan)
        return self._track(hv.Dimension("baf", label="BAF"), pooled.baf, expected, title, 1)

    def tree(self) -> Any:
        """The clone tree, with branches as long as their events are many."""
        evolution, clones = evolution_of(self._result), self._result.clones
        tree, leaf, axes = evolution.tree, evolution.leaf, [hv.Dimension("events", label="Events"), "place"]
        x, y, parent = tree.length @ tree.under, -tree.spans.mean(axis=1), tree.parent[1:]
        paths = [[(x[up], y[up]), (x[up], y[node]), (x[node], y[node])] for node, up in enumerate(parent, 1)]
        doubled = 1 + np.flatnonzero(evolution.doublings[1:] > evolution.doublings[parent])
        reach, names = (
            max(x.max(), 1),
            [f"{name} ({size:,})" for name, size in zip(clones.names, clones.sizes, strict=True)],
        )
        diamonds = hv.Points(((x[doubled] + x[tree.parent[doubled]]) / 2, y[doubled]), axes, label="Genome doubling")
        dots = hv.Points((x[leaf], y[leaf], list(clones.colours), names), axes, ["colour", "clone"])
        words = hv.Labels((x[leaf] + 0.025 * reach, y[leaf], names), axes, "clone")
        parts = [
            _styled(hv.Path(paths, axes), {"color": _GREY}, {}, {}),
            _styled(dots, {"color": "colour"}, {"size": 12}, {"s": 80}),
            _styled(
                words, {}, {"text_align": "left", "text_font_size": "9pt"}, {"horizontalalignment": "left", "size": 9}
            ),
            _styled(diamonds, {"color": DOUBLING_COLOUR}, {"marker": "diamond", "size": 14}, {"marker": "D", "s": 50}),
        ]
        both = {
            "yaxis": None,
            "xlim": (-0.02 * reach, 1.35 * reach),
            "ylim": (-len(leaf) - 0.2, 0.2),
            "title": "Clone tree",
        }
        size = {"frame_width": 520, "frame_height": max(220, 18 * len(leaf)), "legend_position": "top"}
        return _styled(hv.Overlay(parts if len(doubled) else parts[:-1]), both, size, {"aspect": 1.4, "fig_inches": 7})
