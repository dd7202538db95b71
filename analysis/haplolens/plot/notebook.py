"""`Run.plot`: HoloViews objects in the dashboard's colours. Those along the genome share the dimension `genome`."""

from collections.abc import Iterable
from functools import partial
from importlib import import_module
from itertools import cycle
from typing import TYPE_CHECKING, Any

import holoviews as hv
import numpy as np
import pandas as pd

from haplolens.cells.clones.history import annotation_of, evolution_of, heatmap_order
from haplolens.cells.curation.selections import cells_meant
from haplolens.cells.pooled_evidence import pool
from haplolens.cells.result import Result
from haplolens.core.errors import InputError, listing
from haplolens.core.files.labels import ranked
from haplolens.core.numerics import spaced
from haplolens.plot import shading
from haplolens.plot.colours import CATEGORIES, DOUBLING_COLOUR, NO_VALUE, Scale
from haplolens.plot.layers import DEPTH_LAYERS, LAYERS, layer_codes, state_codes

if TYPE_CHECKING:
    from holoviews import Dimensioned

GENOME = hv.Dimension("genome", label="Chromosome")  # in megabases, with the chromosomes end to end
_WIDTH, _HEATMAP_HEIGHT, _PIXELS = 900, 420, (1200, 600)
_LEAST_BINS = 8  # in view around a gene
_GREY, _BLACK = "#6b6f76", "#212121"
Who = str | Iterable[str]


def _styled(element: Any, both: dict[str, Any], bokeh: dict[str, Any], matplotlib: dict[str, Any]) -> "Dimensioned":
    """With options for each backend, so that it renders with either."""
    if not {"bokeh", "matplotlib"} <= set(hv.Store.renderers):
        chosen = hv.Store.current_backend if hv.Store.renderers else "bokeh"
        for backend in ("bokeh", "mpl"):
            import_module(f"holoviews.plotting.{backend}")
        hv.Store.set_current_backend(chosen)
    return element.opts(**both, **bokeh, backend="bokeh").opts(**both, **matplotlib, backend="matplotlib")


def _names(who: Who) -> list[str]:
    return [who] if isinstance(who, str) else list(who)


def _branches(parent: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[list[tuple[float, float]]]:
    return [[(x[up], y[up]), (x[up], y[node]), (x[node], y[node])] for node, up in enumerate(parent[1:], 1)]


def _colour_bar(scale: Scale, codes: np.ndarray) -> tuple[list[str], np.ndarray, list[tuple[int, str]]]:
    """A scale's distinct colours, each code's index among them, and ticks for those that some `codes` have."""
    shade_of, colours = pd.factorize(scale.palette)
    return (
        list(colours),
        shade_of.astype(np.uint8),
        [(list(colours).index(colour), name) for name, colour in scale.legend(codes).entries],
    )


class Plots:
    """`who` names clones, cells, samples or kept selections, or is a condition. `region` is as in Go to."""

    def __init__(self, result: Result) -> None:
        self._result, bins = result, result.bins
        self._left, self._right = (bins.offsets[bins.chromosome] + ends / 1e6 for ends in (bins.start, bins.end))

    def _window(self, region: str | None) -> tuple[float, float]:
        bins = self._result.bins
        if not region:
            return 0, bins.offsets[-1]
        name, start, end = annotation_of(self._result).find(region, bins)
        index = bins.index_of([name])[0]
        middle = bins.offsets[index] + (start + end) / 2e6
        half = max(end - start, _LEAST_BINS * np.median(bins.width)) / 2e6
        return max(middle - half, bins.offsets[index]), min(middle + half, bins.offsets[index + 1])

    def _along_genome(self, element: Any, height: int, region: str | None, **both: Any) -> "Dimensioned":
        offsets = self._result.bins.offsets
        keys = self._result.bins.keys
        window = self._window(region)
        ticks = [((a + b) / 2, key) for a, b, key in zip(offsets, offsets[1:], keys, strict=False) if b > a]
        if region:
            on = np.searchsorted(offsets, np.mean(window)) - 1
            ticks = [(x, f"{x - offsets[on]:.4g}") for x in np.linspace(*window, 6)]
            both["xlabel"] = f"Position on chromosome {keys[on]} (Mb)"
        sizes = {"frame_width": _WIDTH, "frame_height": height}, {"aspect": _WIDTH / height, "fig_inches": 12}
        return _styled(element, {"xticks": ticks, "xlim": window, **both}, *sizes)

    def _dividers(self) -> "Dimensioned":
        lines = hv.VLines(np.unique(self._result.bins.offsets)[1:-1], GENOME)
        return _styled(lines, {"color": _GREY, "alpha": 0.5}, {"line_width": 0.7}, {"linewidth": 0.5})

    def _rows(self, order: str, cells: Who | None) -> np.ndarray:
        result, rows = self._result, heatmap_order(self._result)
        if order != "tree":
            if order not in result.cells:
                raise InputError(f"There is no order {order!r}", remedy=f"Choose tree, or {listing(result.cells, 30)}.")
            column = result.cells[order]
            places = column.to_numpy() if pd.api.types.is_numeric_dtype(column) else ranked(column)[0]
            rows = rows[np.argsort(places[rows], kind="stable")]
        return rows if cells is None else rows[np.isin(rows, cells_meant(result, _names(cells)))]

    def _scale(self, layer: str) -> Scale:
        offered = LAYERS if self._result.evidence.has_alleles else DEPTH_LAYERS
        if layer not in offered:
            raise InputError(f"This run has no layer {layer!r}", remedy=f"Choose from {', '.join(offered)}.")
        return LAYERS[layer][1]

    def heatmap(
        self,
        layer: str = "total",
        *,
        region: str | None = None,
        order: str = "tree",
        cells: Who | None = None,
        tree: bool = False,
    ) -> "Dimensioned":
        """Each zoom is shaded afresh, and a pixel shows its commonest state. With `tree`, a layout of that and this."""
        result = self._result
        scale = self._scale(layer)
        shown_rows = self._rows(order, cells)
        whole = (0, result.bins.offsets[-1], -len(shown_rows), 0)
        window = self._window(region)
        by = result.cells["clone" if order == "tree" or pd.api.types.is_numeric_dtype(result.cells[order]) else order]
        labels = by.replace("None", "no clone").to_numpy()[shown_rows]
        rows = pd.Series(-0.5 - np.arange(len(labels))).groupby(labels, sort=False).agg(["mean", "size", "max", "min"])
        in_one_piece = (rows["max"] - rows["min"] < rows["size"]) & (rows["size"] > len(labels) / 40)
        ticks = [(y, name) for name, y in rows["mean"][in_one_piece].items()]
        sample = layer_codes(result, layer, "cell", spaced(shown_rows), np.arange(len(result.bins)))
        colours, shade_of, key = _colour_bar(scale, sample)
        state = hv.Dimension("code", label=scale.title, range=(-0.5, len(colours) - 0.5))
        shading.prepare()

        def image(
            x_range: tuple[float, float] | None = None, y_range: tuple[float, float] | None = None
        ) -> "Dimensioned":
            left, right = np.clip(x_range or window, *whole[:2])
            bottom, top = np.clip(y_range or whole[2:], *whole[2:])
            bottom = min(np.floor(bottom), -1)
            top = max(np.ceil(top), bottom + 1)
            across = shading.votes(left, max(right, left + 1e-3), _PIXELS[0], True)
            down = -shading.votes(bottom, top, min(int(top - bottom), _PIXELS[1]), top - bottom > _PIXELS[1])
            bins = (np.searchsorted(self._left, across, side="right") - 1).clip(0)
            codes_at = partial(layer_codes, result, layer, "cell")
            codes = shading.shade_matrix(codes_at, shown_rows[down.astype(int)], bins, scale.limits is not None)[0]
            centre = across[:, shading.VOTES // 2]
            held = bins[:, shading.VOTES // 2]
            codes[:, (centre < self._left[held]) | (centre >= self._right[held])] = NO_VALUE
            bounds = left, bottom, max(right, left + 1e-3), top
            shown = hv.Image(
                shade_of[codes[::-1]], [GENOME, hv.Dimension("row", label="Cells")], [state], bounds=bounds
            )
            shown = _styled(shown, {"colorbar": True, "cmap": colours}, {"cticks": key}, {"cbar_ticks": key})
            return self._along_genome(shown, _HEATMAP_HEIGHT, region, yticks=ticks or 0, title=LAYERS[layer][0])

        heatmap = hv.DynamicMap(image, streams=[hv.streams.RangeXY()])
        if tree and order != "tree":
            raise InputError("The tree fits only rows that are in its order", remedy="Leave `order` out.")
        return self._tree_beside(rows["mean"], len(labels)) + heatmap if tree else heatmap

    def _tree_beside(self, middles: pd.Series, rows: int) -> "Dimensioned":
        """With each clone at the middle of its rows."""
        evolution = evolution_of(self._result)
        tree = evolution.tree
        y = middles.reindex(evolution.tree.names).to_numpy(float, copy=True)
        for node in reversed(range(len(tree))):
            below = y[tree.children[node]][np.isfinite(y[tree.children[node]])]
            y[node] = (below.min() + below.max()) / 2 if len(below) else y[node]
        x = tree.under.sum(axis=0) - 1.0
        x[evolution.leaf] = x.max()
        lines = hv.Path(_branches(tree.parent, x, y), ["depth", hv.Dimension("row", label="Cells")])
        both = {"color": _GREY, "xaxis": None, "yaxis": None, "ylim": (-rows, 0), "title": "Clone tree"}
        return _styled(lines, both, {"frame_width": 140, "frame_height": _HEATMAP_HEIGHT}, {"aspect": 1 / 3})

    def _sets(self, who: Who) -> dict[str, np.ndarray]:
        """By name. Several clones or samples stay apart, since pooling them would hide a mirrored event."""
        names, result = _names(who), self._result
        if len(names) > 1 and not set(names) & set(result.evidence.cells):
            return {name: cells_meant(result, [name]) for name in names}
        cells = cells_meant(result, names)
        return {names[0] if len(names) == 1 else f"{len(cells):,} cells": cells}

    def _track(self, sets: dict[str, np.ndarray], of_baf: bool, region: str | None, layer: str) -> "Dimensioned":
        """Dots have their state's colour, or their set's if there are several."""
        if layer in ("depth", "baf", "confidence"):
            raise InputError(f"{layer} is not a layer of states", remedy="Choose total, allele or haplotype.")
        result = self._result
        scale = self._scale(layer)
        middle = (self._left + self._right) / 2
        name = hv.Dimension("baf", label="BAF") if of_baf else hv.Dimension("copies", label="Copies")
        pools = [pool(result, cells) for cells in sets.values()]
        dots = []
        steps = []
        top = 1 if of_baf else max(4.0, np.quantile(np.nan_to_num([one.depth for one in pools]), 0.995) + 1)
        for (label, cells), pooled, spare in zip(sets.items(), pools, cycle(CATEGORIES), strict=False):
            seen = pooled.depth
            called = np.where(pooled.total < 0, np.nan, pooled.total)
            if of_baf:
                seen = pooled.baf
                called = pooled.copies[:, 1] / np.where(called > 0, called, np.nan)
            if len(sets) > 1:
                clone = np.unique(result.clones.of_cell[cells])
                colours = np.full(
                    len(seen), result.clones.colours[clone[0]] if len(clone) == 1 and clone[0] >= 0 else spare
                )
                entries = [(label, str(colours[0]))]
            else:
                codes = state_codes(layer, pooled.total, pooled.copies, result.evidence.germline.min(axis=1) > 0)
                colours = scale.palette[codes]
                entries = list(scale.legend(codes[pooled.total >= 0]).entries)
                # The first element holds every bin, also those without a call or with a state too rare for the legend.
                every = hv.Scatter((middle, seen), GENOME, name)
                dots.append(_styled(every, {"color": _GREY, "show_legend": False}, {"size": 3}, {"s": 5}))
            for state, colour in entries:
                inside = colours == colour
                scatter = hv.Scatter((middle[inside], seen[inside]), GENOME, name, label=state)
                dots.append(_styled(scatter, {"color": colour, "show_legend": True}, {"size": 4}, {"s": 8}))
            if (above := seen > top).any():
                peaks = hv.Scatter((middle[above], np.full(above.sum(), top)), GENOME, name, label=f"over {top:.0f}")
                dots.append(
                    _styled(peaks, {"color": _BLACK}, {"marker": "triangle", "size": 7}, {"marker": "^", "s": 20})
                )
            lines = hv.Segments((self._left, called, self._right, called), [GENOME, name, "genome_end", "called"])
            steps.append(_styled(lines, {"color": _BLACK}, {"line_width": 1.5}, {"linewidth": 1}))
        overlay = _styled(
            hv.Overlay([*dots, *steps, self._dividers()]),
            {"legend_position": "right", "legend_cols": 1 + len(dots) // 7},
            {},
            {},
        )
        return self._along_genome(overlay, 170, region, title=" and ".join(sets), ylim=(-0.05 * top, 1.05 * top))

    def profile(self, who: Who, *, region: str | None = None, layer: str = "total") -> "Dimensioned":
        """Pooled depth in copies, and the commonest total."""
        return self._track(self._sets(who), False, region, layer)

    def baf(self, who: Who, *, region: str | None = None, layer: str = "haplotype") -> "Dimensioned":
        """Haplotype B's share of the pooled reads, and what the commonest state expects."""
        if not self._result.evidence.has_alleles:
            raise InputError("This run has no allele counts", remedy="Plot its profile, or add alleles to the input.")
        return self._track(self._sets(who), True, region, layer)

    def profiles(self, who: Who | None = None, *, region: str | None = None, layer: str = "total") -> "Dimensioned":
        """A `profile` of each of `who`, or of each clone, one under the other."""
        names = self._result.clones.names if who is None else _names(who)
        return hv.Layout([self.profile(name, region=region, layer=layer) for name in names]).cols(1)

    def tree(self) -> "Dimensioned":
        """The clone tree, with branches as long as their events are many."""
        evolution, clones = evolution_of(self._result), self._result.clones
        tree = evolution.tree
        leaf = evolution.leaf
        axes = [hv.Dimension("events", label="Events"), "place"]
        x = tree.length @ tree.under
        y = -tree.spans.mean(axis=1)
        parent = tree.parent[1:]
        doubled = 1 + np.flatnonzero(evolution.doublings[1:] > evolution.doublings[parent])
        reach = max(x.max(), 1)
        names = [f"{name} ({size:,})" for name, size in zip(clones.names, clones.sizes, strict=True)]
        diamonds = hv.Points(((x[doubled] + x[tree.parent[doubled]]) / 2, y[doubled]), axes, label="Genome doubling")
        dots = hv.Points((x[leaf], y[leaf], list(clones.colours), names), axes, ["colour", "clone"])
        words = hv.Labels((x[leaf] + 0.025 * reach, y[leaf], names), axes, "clone")
        parts = [
            _styled(hv.Path(_branches(tree.parent, x, y), axes), {"color": _GREY}, {}, {}),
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
