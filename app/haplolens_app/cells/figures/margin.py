"""What stands beside the heatmap's rows: the clone tree, and a strip for each thing known about the cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from haplolens.plot.colours import DOUBLING_COLOUR
from haplolens_app.cells.figures.events import node_tip
from haplolens_app.cells.figures.heatmap import row_axis, row_votes
from haplolens_app.cells.figures.scene import CELL_TREE, DrawnResult, Scene
from haplolens_app.cells.figures.strips import NOT_GIVEN, is_shaded, strips
from haplolens_app.cells.figures.tree import levels
from haplolens_app.charts.genome import LETTER
from haplolens_app.charts.ink import ACCENT, INK, MUTED
from haplolens_app.charts.spec import Axis, Chart, Labels, Line, Mark, Points, Segments
from haplolens_app.charts.words import label_of, plural, shortened

WIDTH = 220  # the unit across is a pixel of the dashboard
STRIP = 13
_NAME_LETTERS, _NAME_SIZE = 12, 11


class Margin:
    """The chart left of the heatmap, and where its parts lie, so that a click can be understood."""

    def __init__(self, drawn: DrawnResult, scene: Scene, pixels: int, type_pixels: float | None = None) -> None:
        """The chart is `pixels` high, and `type_pixels` in the units that its type is measured in."""
        self.drawn, self.scene, self.strips = drawn, scene, strips(drawn, scene)
        self.order = drawn.rows(scene.order, scene.hide_flagged)
        self.edge = WIDTH - STRIP * len(self.strips)  # where the strips start
        self.nodes = Points([], [])
        self.cells_under: Callable[[int], np.ndarray] = drawn.under  # by index into `nodes`
        top, bottom = scene.rows or (0, len(self.order))
        self._window = (top, bottom)
        self._line = (_NAME_SIZE + 1) * (bottom - top) / (type_pixels or pixels)
        rows, extent = row_votes(len(self.order), scene.rows, pixels)
        cells = self.order[rows[:, rows.shape[1] // 2]]
        marks: list[Mark] = []
        for index, strip in enumerate(self.strips):
            left, values = self.edge + STRIP * index, strip.of_cell[cells]
            if strip is self.strips[-1]:
                # One selected cell among thousands must still show.
                shown = strip.of_cell[self.order[-int(extent[1]) : -int(extent[0])]]
                values = np.maximum.reduceat(shown, np.arange(len(rows)) * len(shown) // len(rows))[::-1]
            marks.append(strip.image(values, (left, left + STRIP - 2), extent))
        marks += {"tree": self._tree, CELL_TREE: self._dendrogram}.get(scene.order, self._groups)()
        y = row_axis(len(self.order), scene.rows)
        self.chart = Chart(Axis(0, WIDTH, hidden=True), y, marks, borders=(0, 0, 0, 0))

    @property
    def names(self) -> Chart:
        """The strips' names, to stand under them."""
        places = self.edge + STRIP * (np.arange(len(self.strips)) + 0.45)
        # A strip with nothing in it needs no name.
        titles = [shortened(strip.title, 14) if strip.legend.entries else "" for strip in self.strips]
        labels = Labels(places, 1, titles, MUTED, dy=-4, size=10, align="right", upright=True)
        return Chart(Axis(0, WIDTH, hidden=True), Axis(0, 1, hidden=True), [labels], borders=(0, 0, 0, 0))

    def _spans(self, values: np.ndarray) -> dict[Any, float]:
        """The y of the middle of the visible part of each run of equal values, or of the whole run if none is."""
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        ends = np.r_[starts[1:], len(values)]
        low = np.maximum(starts, self._window[0])
        high = np.minimum(ends, self._window[1])
        middle = np.where(low < high, low + high, starts + ends) / 2
        return dict(zip(values[starts].tolist(), (-middle).tolist(), strict=True))

    def _labels(self, places: dict[str, float], letters: int) -> Labels:
        """Names beside the strips, without those that would touch the one above."""
        placed: dict[str, float] = {}
        top = -self._window[0] - self._line / 2
        bottom = -self._window[1] + self._line / 2
        for name, y in sorted(places.items(), key=lambda item: -item[1]):
            inside = -self._window[1] < y < -self._window[0]
            y = min(max(y, bottom), top)
            if inside and y <= min(placed.values(), default=np.inf) - self._line:
                placed[name] = y
        names = [shortened(name, letters) for name in placed]
        return Labels(self.edge - 4, list(placed.values()), names, INK, size=_NAME_SIZE, align="right")

    def _tree(self) -> list[Mark]:
        evolution, clones = self.drawn.evolution, self.drawn.result.clones
        tree, spans = evolution.tree, self._spans(clones.of_cell[self.order])
        names = {("no clone" if clone == -1 else clones.names[clone]): y for clone, y in spans.items()}
        labels = self._labels(names, _NAME_LETTERS)
        y = np.full(len(tree), np.nan)
        y[evolution.leaf] = [spans.get(clone, np.nan) for clone in range(len(clones.names))]
        for node in reversed(range(len(tree))):
            below = [y[child] for child in tree.children[node] if not np.isnan(y[child])]
            y[node] = (min(below) + max(below)) / 2 if below else y[node]
        longest = min(_NAME_LETTERS, max(map(len, clones.names), default=0))
        x = 7 + levels(evolution) * (self.edge - 26 - longest * _NAME_SIZE * LETTER)
        nodes = np.flatnonzero(~np.isnan(y))
        self.cells_under = lambda index: self.drawn.under(nodes[index])
        child = nodes[nodes > 0]
        parent = tree.parent[child]
        doubled = child[evolution.doublings[child] > evolution.doublings[parent]]
        colours = np.array([self.drawn.clone_colours.get(name, MUTED) for name in tree.names], object)[nodes]
        tips = [node_tip(self.drawn, node) for node in nodes.tolist()]
        sizes = np.select([np.isin(nodes, evolution.leaf), evolution.unresolved[nodes]], [11, 0], 7)
        self.nodes = Points(x[nodes], y[nodes], colours, sizes, tips=tips)
        return [
            Segments(x[parent], y[parent], x[parent], y[child], MUTED, 1.4),
            Segments(x[parent], y[child], x[child], y[child], MUTED, 1.4),
            Points(
                (x[doubled] + x[tree.parent[doubled]]) / 2,
                y[doubled],
                DOUBLING_COLOUR,
                13,
                tips=["Genome doubling"],
                marker="diamond",
            ),
            self.nodes,
            labels,
        ]

    def _dendrogram(self) -> list[Mark]:
        """The tree of single cells. A branch is left out while it is too thin on the screen to be told from others."""
        if (found := self.drawn.cell_tree) is None:
            return [Labels(self.edge / 2, -sum(self._window) / 2, ["Building the tree…"], MUTED)]
        tree, (low, high) = found.tree, found.tree.spans.T
        rows = np.r_[0, np.cumsum(np.isin(found.cells, self.order))]
        top, bottom, height = rows[low], rows[high], np.zeros(len(tree))
        shown = (bottom - top >= self._line / 4) & (bottom > top)
        for node in np.flatnonzero(shown)[:0:-1].tolist():
            height[tree.parent[node]] = max(height[tree.parent[node]], height[node] + 1)
        x = 4 + (1 - height / max(height[0], 1)) * (self.edge - 8)
        y = -(top + bottom) / 2
        child = 1 + np.flatnonzero(shown[1:])
        parent = tree.parent[child]
        forks = np.flatnonzero(shown & (high - low > 1))
        tips = [f"{plural(high[node] - low[node], 'cell')} share {tree.length[node]:g} events" for node in forks]
        self.nodes = Points(x=x[forks], y=y[forks], colour=MUTED, size=6, alpha=0, tips=tips)
        self.cells_under = lambda index: found.cells[low[forks[index]] : high[forks[index]]]
        return [
            Segments(x[parent], y[parent], x[parent], y[child], MUTED),
            Segments(x[parent], y[child], x[child], y[child], MUTED),
            self.nodes,
        ]

    def _groups(self) -> list[Mark]:
        """Without the tree: the names of the groups that the rows are ordered by, or the curve of the metric."""
        column = self.scene.order
        places, names = self.drawn.values_of(column)
        places = places[self.order]
        if not is_shaded(self.drawn, column):
            names = [*("no clone" if column == "clone" and name == "None" else name for name in names), NOT_GIVEN]
            return [self._labels({names[place]: y for place, y in self._spans(places).items()}, 22)]
        values = self.drawn.numbers[column][self.order]
        numbers = self.drawn.numbers[column]
        rows = np.unique(np.linspace(0, len(values) - 1, 1000).astype(int))
        x = 8 + (values[rows] - np.nanmin(numbers)) / (np.nanmax(numbers) - np.nanmin(numbers)) * (self.edge - 16)
        marked = np.linspace(*self._window, 11)[1::2].astype(int).clip(0, len(values) - 1)
        shown = {names[places[row]]: -row - 0.5 for row in marked if places[row] >= 0}
        title = Labels(10, -sum(self._window) / 2, [label_of(column)], INK, upright=True)
        return [Line(x=x, y=-rows - 0.5, colour=ACCENT, width=1.5, alpha=0.6), self._labels(shown, 12), title]

    def cells_at(self, x: float, y: float) -> np.ndarray:
        """The cells that share a strip's value with the row at `y`; left of the strips, its clone."""
        cell = self.order[int(np.clip(-y, 0, len(self.order) - 1))]
        strip = self.strips[int(np.clip((x - self.edge) // STRIP, 0, len(self.strips) - 1))]
        if strip is self.strips[-1] or strip.shaded:
            return np.array([cell])
        return np.flatnonzero(strip.of_cell == strip.of_cell[cell])
