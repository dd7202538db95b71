"""The charts of an amplicon run: its tree, its heatmaps, and the evidence for an event."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.amplicon.evidence import covered_vaf, depth_in_copies
from haplolens.amplicon.model import AmpliconResult, Panel
from haplolens.plot.colours import (
    CATEGORIES,
    FLAG_COLOURS,
    NO_VALUE,
    TOTAL_COLOURS,
    UNASSIGNED_COLOUR,
    Scale,
    continuous,
)
from haplolens_app.charts.genome import LETTER
from haplolens_app.charts.ink import ACCENT, FAINT, INK, MUTED, PAPER
from haplolens_app.charts.spec import (
    Axis,
    Boxes,
    Chart,
    Labels,
    Legend,
    Line,
    Mark,
    Matrix,
    Points,
    Segments,
    at,
)
from haplolens_app.charts.words import plural

VAF = continuous("VAF", 0, 1, ("#dcdcdc", "#d9a0c4", "#b0458f", "#7a1a6b", "#38083f"), "{:.2f}".format)
DEPTH = continuous("Depth in copies", 0, 4, (*TOTAL_COLOURS[:3], *TOTAL_COLOURS[4:6]), "{:.2g}".format)
KIND_COLOURS = {"SNV": INK, "Gain": "#e34a33", "Loss": "#3182bd", "CNLOH": "#1b8a5a"}
FEW_READS = "#fefefe"  # in the dark too, where the paper's colour would pass for a VAF of 1
TREE_ROW = 16  # pixels, at the least, of a row of the tree in the page
DOUBLET_COLOUR = FLAG_COLOURS[1]
NAME_PIXELS, LONGEST_NAME = 150, 24  # room for the heatmaps' row names
MOST_COPIES_SHOWN, HISTOGRAM_STEPS = 5.0, 30


def _short(name: str, most: int = LONGEST_NAME) -> str:
    return name if len(name) <= most else name[: max(most - 1, 1)] + "…"


def _row_ticks(names: Sequence[str], first: float) -> list[tuple[float, float, str]]:
    """Names from the top down, the first at `first`. Ticks themselves must rise."""
    return at({first - index: _short(name) for index, name in enumerate(names)})[::-1]


class AmpliconPlotter:
    """A result with what its charts share."""

    def __init__(self, panel: Panel, result: AmpliconResult) -> None:
        self.panel, self.result = panel, result
        self.order = np.lexsort((result.is_doublet, result.node))
        self.colours = np.array([UNASSIGNED_COLOUR, *np.resize(CATEGORIES, len(result.parent) - 1)], object)
        self.node_colours = dict(zip(result.tree.names, self.colours, strict=True))
        self.event_names = [
            name if kind == "SNV" else f"{kind} {name}" for kind, name in result.events[["kind", "name"]].values
        ]
        self.variants = result.events["target"][result.events["kind"] == "SNV"].to_numpy()  # in the tree's order
        used = np.isfinite(result.weights)
        self.regions = np.flatnonzero(used if used.any() else panel.regions["measured"])
        self.vaf = covered_vaf(panel)
        self.depth = depth_in_copies(panel, result)

        # The tree is a list: a row for each node, followed by a row for each of its events.
        nodes = np.arange(len(result.parent))
        event_nodes = result.events["node"].to_numpy()
        self.node_y = -(1.35 * nodes + np.searchsorted(event_nodes, nodes))
        self.event_y = (
            self.node_y[event_nodes] - 1 - (np.arange(len(event_nodes)) - np.searchsorted(event_nodes, event_nodes))
        )
        self.tree_rows = 1.5 - min(self.node_y.min(), self.event_y.min())

    def event_table(self) -> pd.DataFrame:
        events = self.result.events
        return pd.DataFrame(
            {
                "Node": np.take(self.result.tree.names, events["node"]),
                "Event": self.event_names,
                "Support": events["support"].round().astype(int),
                "Chains": [f"{found} of {len(self.result.chains)}" for found in events["chains"]],
                "Allele": events["alleles"],
            }
        )

    def tree(self, room: tuple[float, float], event: int = -1) -> Chart:
        """`room` is the chart's size in units of the type. The axis across is in those units too."""
        result, (width, height) = self.result, room
        rows = self.tree_rows
        size = round(float(np.clip(min(0.66 * height / rows, width / 29), 6, 14)))
        level = result.tree.under.sum(axis=0) - 1
        bars = 0.76 * width
        x = 14 + level * min(34, 0.3 * width / max(level.max(), 1))
        share = result.singlets / max(result.singlets.sum(), 1)
        above = result.parent[1:]
        y = self.node_y
        event_nodes = result.events["node"].to_numpy()
        letters = ((width - x[event_nodes] - 18) / (LETTER * size)).astype(int)
        tips = [
            "\n".join(filter(None, (name, row.alleles, f"support {row.support:,.0f}")))
            for name, row in zip(self.event_names, result.events.itertuples(), strict=True)
        ]
        chosen = np.arange(len(event_nodes)) == event
        marks: list[Mark] = [
            Boxes(
                left=x[event_nodes] + 10,
                right=width,
                bottom=self.event_y - 0.5,
                top=self.event_y + 0.5,
                colour=ACCENT,
                alpha=0.18 * chosen,
                tips=tips,
            ),
            Segments(
                np.r_[x[above], x[above]],
                np.r_[y[above], y[1:]],
                np.r_[x[above], x[1:]],
                np.r_[y[1:], y[1:]],
                MUTED,
                1.5,
            ),
            Boxes(
                left=bars,
                right=bars + (width - bars - 40) * share / max(share.max(), 1e-9),
                bottom=y - 0.3,
                top=y + 0.3,
                colour=self.colours,
            ),
            Points(x, y, self.colours, size + 3, outline=PAPER),
            Labels(
                x,
                y,
                [f"{name}, {plural(n, 'cell')}" for name, n in zip(result.tree.names, result.singlets, strict=True)],
                dx=14,
                size=size,
                align="left",
                bold=True,
            ),
            Labels(
                width,
                y,
                [f"{part:.1%}" if 0 < part < 0.01 else f"{part:.0%}" for part in share],
                size=size,
                align="right",
            ),
            Labels(
                x[event_nodes],
                self.event_y,
                list(map(_short, self.event_names, letters)),
                result.events["kind"].map(KIND_COLOURS).to_numpy(),
                dx=14,
                size=size,
                align="left",
            ),
        ]
        bottom = 0.8 - max(rows, height / (2.2 * size))
        return Chart(
            Axis(0, width, hidden=True),
            Axis(bottom, 0.8, hidden=True),
            marks,
            "Tree, with each node's share of the singlets",
        )

    def _cells_axis(self, window: Sequence[float] | None, label: str = "") -> Axis:
        low, high = window or (0, len(self.order))
        return Axis(low, high, label, hidden=not label, link="cells")

    @cached_property
    def _cell_names(self) -> np.ndarray:
        result = self.result
        names = zip(self.panel.cells, result.node, result.is_doublet, strict=True)
        return np.array([f"cell {name}, Node {node}{', doublet' if odd else ''}" for name, node, odd in names], object)[
            self.order
        ]

    @cached_property
    def _node_edges(self) -> np.ndarray:
        return np.r_[0, np.cumsum(np.bincount(self.result.node, minlength=len(self.colours)))]

    def strip(self, cells: np.ndarray, window: Sequence[float] | None = None) -> Chart:
        """Each cell's node, whether it is a doublet, and whether it is selected."""

        def runs(marked: np.ndarray, row: float, colour: str) -> Boxes:
            edges = np.flatnonzero(np.diff(np.r_[False, marked[self.order], False]))
            return Boxes(
                left=edges[::2], right=edges[1::2], bottom=row + 0.15, top=row + 0.85, colour=colour, outline=colour
            )

        edges, axis = self._node_edges, self._cells_axis(window)
        left = edges[:-1].clip(axis.low, axis.high)
        right = edges[1:].clip(axis.low, axis.high)
        wide = np.flatnonzero(right - left > 0.02 * (axis.high - axis.low))
        marks: list[Mark] = [
            Boxes(
                left=edges[:-1], right=edges[1:], bottom=2, top=3.2, colour=self.colours, tips=self.result.tree.names
            ),
            Labels((left + right)[wide] / 2, 2.55, wide.astype(str), "#111111", size=10, bold=True),
            runs(self.result.is_doublet, 1, DOUBLET_COLOUR),
            runs(np.isin(np.arange(len(self.order)), cells), 0, ACCENT),
        ]
        rows = Axis(0, 3.2, ticks=at({0.5: "selected", 1.5: "doublets", 2.6: "node"}))
        return Chart(axis, rows, marks, borders=(NAME_PIXELS, 14, 2, 2))

    def _heatmap(self, codes: np.ndarray, names: Sequence[str], scale: Scale, marked: np.ndarray, axis: Axis) -> Chart:
        count = len(names)
        edges = self._node_edges[1:-1]
        row = np.flatnonzero(marked)
        marks: list[Mark] = [
            Matrix(
                codes=codes[::-1],
                palette=[*scale.palette[:NO_VALUE], FEW_READS],
                x=(0, len(self.order)),
                y=(-count, 0),
                states=scale.states,
                rows=names[::-1],
                columns=self._cell_names,
            ),
            Segments(edges, -count, edges, 0, INK, 1),
            Boxes(0, len(self.order), -row - 1, -row, alpha=0, outline=INK),
        ]
        rows = Axis(-count, 0, ticks=_row_ticks(names, -0.5))
        legend = Legend([*scale.legend().entries, *([("few reads", FEW_READS)] if (codes == NO_VALUE).any() else [])])
        return Chart(x=axis, y=rows, marks=marks, title=scale.title, legend=legend, borders=(NAME_PIXELS, 14, 2, 2))

    @cached_property
    def _codes(self) -> tuple[np.ndarray, np.ndarray]:
        return VAF.encode(self.vaf[self.variants][:, self.order]), DEPTH.encode(self.depth[self.regions][:, self.order])

    def vaf_heatmap(self, variant: int = -1, window: Sequence[float] | None = None) -> Chart:
        names = self.panel.variants["name"][self.variants].tolist()
        return self._heatmap(self._codes[0], names, VAF, self.variants == variant, self._cells_axis(window))

    def depth_heatmap(self, region: int = -1, window: Sequence[float] | None = None) -> Chart:
        if not len(self.regions):
            return Chart.message("This run has no depth by region", DEPTH.title)
        names = self.panel.regions["name"][self.regions].tolist()
        axis = self._cells_axis(window, "Cells, by node")
        return self._heatmap(self._codes[1], names, DEPTH, self.regions == region, axis)

    def _contrast(self, values: np.ndarray, cells: np.ndarray, axis: Axis, title: str, inside: str) -> Chart:
        """The selected cells' distribution against that of the other singlets, each with its mean."""
        edges = np.linspace(axis.low, axis.high, HISTOGRAM_STEPS + 1)
        others = np.setdiff1d(np.flatnonzero(~self.result.is_doublet), cells)
        marks: list[Mark] = []
        entries, top = [], 1.0
        for name, group, colour in (
            ("others" if len(cells) else "all singlets", others, MUTED),
            (inside, cells, ACCENT),
        ):
            known = values[group][np.isfinite(values[group])]
            if len(known):
                share = 100 * np.histogram(known.clip(axis.low, axis.high), edges)[0] / len(known)
                outline = Line(np.repeat(edges, 2), np.r_[0, np.repeat(share, 2), 0], colour, 1.5)
                marks += [
                    Boxes(left=edges[:-1], right=edges[1:], bottom=0, top=share, colour=colour, alpha=0.3),
                    outline,
                ]
                marks.append(Points(known.mean(), 0, colour, 14, outline=PAPER, marker="diamond"))
                entries.append((f"{name}: mean {known.mean():.2f}, n = {len(known):,}", colour))
                top = max(top, share.max())
        ticks = at({share: str(share) for share in range(0, 101, 5 if top < 30 else 20)})
        texts, colours = np.array(entries[::-1], object).reshape(-1, 2).T
        marks.append(
            Labels(
                x=axis.low,
                y=1.2 * top,
                text=texts,
                colour=colours,
                dx=6,
                dy=-8 - 15 * np.arange(len(texts)),
                align="left",
            )
        )
        return Chart(axis, Axis(-0.03 * top, 1.2 * top, "Cells (%)", ticks), marks, _short(title, 34))

    def _by_node(self, values: np.ndarray, axis: Axis, title: str) -> Chart:
        groups = pd.Series(values).groupby(np.where(self.result.is_doublet, np.nan, self.result.node))
        low, middle, high = (groups.quantile(part).clip(upper=axis.high) for part in (0.25, 0.5, 0.75))
        nodes = middle.index.to_numpy(int)
        marks: list[Mark] = [
            Segments(low, -nodes, high, -nodes, self.colours[nodes], 7),
            Points(middle, -nodes, INK, 7, outline=PAPER),
        ]
        rows = Axis(0.4 - len(self.colours), 0.6, ticks=_row_ticks(self.result.tree.names, 0))
        return Chart(replace(axis, grid=True), rows, marks, f"{_short(title, 16)} by node: median and quartiles")

    def evidence(self, cells: np.ndarray, variant: int, region: int, inside: str) -> tuple[Chart, Chart]:
        """VAF and depth in some cells, called `inside`, against the rest; or the one that there is, also by node."""
        measures = []
        if 0 <= variant < len(self.vaf):
            measures.append((self.vaf[variant], Axis(0, 1, "VAF"), self.panel.variants["name"][variant]))
        if 0 <= region < len(self.depth) and self.panel.regions["measured"][region]:
            title = self.panel.regions["name"][region] + (
                " (not used)" if np.isnan(self.result.weights[region]) else ""
            )
            measures.append((self.depth[region], Axis(0, MOST_COPIES_SHOWN, "Depth in copies"), title))
        if not measures:
            return Chart.message("No reads bear on this"), Chart.message("")
        first, *second = (self._contrast(values, cells, axis, title, inside) for values, axis, title in measures)
        return first, second[0] if second else self._by_node(*measures[0])

    def dropout(self) -> Chart:
        rates = 100 * self.result.dropout[self.variants]
        rows = -np.arange(len(self.variants))
        names = _row_ticks(self.panel.variants["name"][self.variants].tolist(), 0)
        marks: list[Mark] = [Segments(0, rows, rates.max(axis=1), rows, FAINT, 2)]
        marks += [Points(rates[:, 0], rows, MUTED, 11), Points(rates[:, 1], rows, VAF.colours[120], 6)]
        legend = Legend([("reference", MUTED), ("alternative", VAF.colours[120])])
        return Chart(
            x=Axis.around(rates, "Dropout (%)", 0),
            y=Axis(rows[-1] - 0.7, 0.7, ticks=names),
            marks=marks,
            title="Fitted dropout of each allele",
            legend=legend,
        )

    def coverage(self) -> Chart:
        measured = np.flatnonzero(self.panel.regions["measured"])
        if not len(measured):
            return Chart.message("This run has no depth by region", "Reads per region")
        low, middle, high = np.log10(np.quantile(self.panel.depth[measured], [0.05, 0.5, 0.95], axis=1).clip(1))
        x = np.arange(len(measured))
        names = self.panel.regions["name"][measured].to_numpy()
        colours = np.where(np.isfinite(self.result.weights[measured]), ACCENT, MUTED)
        marks: list[Mark] = [
            Segments(x, low, x, high, colours, 1.5),
            Points(x, middle, colours, 7, tips=names),
            Labels(x, high, [_short(name, 10) for name in names], colours, dy=4, size=9, align="left", upright=True),
        ]
        axis = Axis.logarithmic(np.r_[low, high + 0.35 * (high.max() - low.min() + 0.5)], "Reads in a cell")
        legend = Legend([("used", ACCENT), ("not used", MUTED)])
        return Chart(
            x=Axis(-1, len(x), hidden=True),
            y=axis,
            marks=marks,
            title="Reads per region: median, and 5 to 95%",
            legend=legend,
        )

    def chains(self) -> Chart:
        chains = self.result.chains
        x = np.arange(len(chains)) + 1
        behind = (self.result.score - chains["score"]).to_numpy()
        marks = [
            Points(
                x,
                behind,
                np.where(chains["agrees"], ACCENT, MUTED),
                11,
                tips=[plural(n, "node") for n in chains["nodes"]],
            )
        ]
        across = Axis(0.5, len(x) + 0.5, "Chain", at({chain: str(chain) for chain in x}))
        legend = Legend([("the best tree", ACCENT), ("another", MUTED)])
        return Chart(
            x=across,
            y=Axis.around(np.r_[behind, 0, 10], "Nats below the best", grid=True),
            marks=marks,
            title="Do the chains agree?",
            legend=legend,
        )

    def certainty(self) -> Chart:
        edges = np.linspace(0, 1, 21)
        cells = np.histogram(self.result.posterior.max(axis=0).clip(0, 1), edges)[0]
        marks = [Boxes(left=edges[:-1], right=edges[1:], bottom=0, top=cells, colour=ACCENT, alpha=0.8)]
        return Chart(
            Axis(0, 1, "Probability of the cell's node"),
            Axis.around(cells, "Cells", 0),
            marks,
            "Certainty of assignment",
        )
