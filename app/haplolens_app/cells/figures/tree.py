"""The clone tree with its events, the clones' profiles beside it, and their shares of each sample."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.core.annotation import Region
from haplolens.phylogeny.model import Tree
from haplolens_app.cells.figures.heatmap import LAYERS, RARE_STATE, state_codes
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.charts.colours import legible_on
from haplolens_app.charts.genome import LETTER
from haplolens_app.charts.ink import ACCENT, INK, MUTED, PAPER
from haplolens_app.charts.shading import NO_VALUE
from haplolens_app.charts.spec import (
    Axis,
    Boxes,
    Chart,
    Key,
    Labels,
    Legend,
    Line,
    Mark,
    Matrix,
    Points,
    Segments,
    Sheet,
    at,
)
from haplolens_app.charts.words import plural

DOUBLING_COLOUR = "#d81b60"
NO_CLONES = "No clones. Lower the minimum clone size, or raise the clone distance."
_EVENT_SIZE, _LINE, _COLUMN, _LEAF_LABEL, _BOTTOM = 11, 13, 140, 112, 42  # pixels


def shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: max(1, letters - 1)] + "…"


def levels(tree: Tree) -> np.ndarray:
    """(node,) from 0 at the root to 1 at every leaf, by the number of forks passed."""
    depth = tree.under.sum(axis=0) - 1
    return np.where([not children for children in tree.children], 1.0, depth / max(1, depth.max()))


def event_lines(drawn: DrawnResult, node: int, most: int, letters: int = 60) -> list[tuple[str, int]]:
    """A branch's events in order, each with its row of the table. If not all fit, the weightiest and a count."""
    events = drawn.evolution.events
    own = events[events["node"] == drawn.evolution.tree.names[node]].drop_duplicates("name")
    kept = own
    if len(own) > most:
        ranks = drawn.annotation.cancer_genes.set_index("gene")["rank"].to_dict()
        fame = own["genes"].map(lambda genes: 1 / (1 + ranks.get(genes.split(",")[0], np.inf) / 5))
        weight = (own["end"] - own["start"]).astype(float) / 2e8 + fame * np.where(
            own["kind"].isin(["gain", "loss"]), 1, 3
        )
        kept = own.loc[weight.fillna(np.inf).nlargest(max(0, most - 1)).index.sort_values()]
    lines = []
    for row, name, genes, kind in zip(kept.index, kept["name"], kept["genes"], kept["kind"], strict=True):
        # A gene is named where the event is likely to be about it.
        gene = f" ({genes.split(',')[0]})" if genes and kind in ("loh", "deletion", "amplification") else ""
        brief = re.sub(r"-[pq]\d+", "…", name).replace("homozygous ", "").replace("Genome d", "D")
        terse = re.sub(r" [AB] ", " ", brief).replace("amplification", "amp")
        forms = name + gene, name, brief, terse, re.sub(r"(?<=[pq])\d+…?", "…", terse)
        lines.append((next((form for form in forms if len(form) <= letters), shortened(forms[-1], letters)), int(row)))
    if len(own) > len(kept) and most:
        lines.append((f"+{len(own) - len(kept)} more" if lines else plural(len(own), "event"), -1))
    return lines


def node_tip(drawn: DrawnResult, node: int) -> str:
    heading = f"{drawn.evolution.tree.names[node]}: {plural(len(drawn.under(node)), 'cell')}"
    return "\n".join([heading, *(line for line, _ in event_lines(drawn, node, 10))])


class TreePicture:
    """The tree in pixels across and a unit per clone down, and where its nodes and events lie."""

    def __init__(self, drawn: DrawnResult, size: tuple[float, float], selected: np.ndarray | None = None) -> None:
        tree, clones = drawn.evolution.tree, drawn.result.clones
        self.x, self.y = np.zeros((2, len(tree)))
        self.events: list[tuple[float, float, float, int]] = []  # left, right, y and row of each line of text
        self.line = _LINE * len(tree.leaves) / size[1]
        if not clones.names:
            self.chart = Chart.message(NO_CLONES, "Clone tree")
            return
        self.y[tree.leaves] = -0.5 - np.arange(len(tree.leaves))
        for node in reversed(range(len(tree))):
            if tree.children[node]:
                self.y[node] = (self.y[tree.children[node][0]] + self.y[tree.children[node][-1]]) / 2
        self.x = x = 10 + _spaced(tree) * (size[0] - _LEAF_LABEL - 24)
        y, child, parent = self.y, np.arange(1, len(tree)), tree.parent[1:]
        plain = tree.length[1:] > 0
        leaf, forks = drawn.evolution.leaf, np.setdiff1d(np.arange(len(tree)), drawn.evolution.leaf)
        row = size[1] / len(leaf)
        dots = np.minimum(9 + 26 * np.sqrt(clones.sizes / clones.sizes.max()), max(5, 0.8 * row))
        within = np.bincount(clones.of_cell[selected] + 1, minlength=len(leaf) + 1)[1:] if selected is not None else 0
        chosen = within > clones.sizes / 2
        tips = np.array([node_tip(drawn, node) for node in range(len(tree))], object)
        names = [shortened(name, 14) for name in clones.names]
        sizes = [plural(size, "cell") for size in clones.sizes]
        marks: list[Mark] = [
            Segments(x[parent], y[parent], x[parent], y[child], MUTED, 1.6),
            Segments(x[parent][plain], y[child][plain], x[child][plain], y[child][plain], MUTED, 1.6),
            Segments(x[parent][~plain], y[child][~plain], x[child][~plain], y[child][~plain], MUTED, dashed=True),
            *self._event_marks(drawn, row, dots.max() / 2),
            Points(x[forks], y[forks], MUTED, 9, tips=tips[forks]),
            self._fork_names(tree, forks if row > 30 else forks[:0]),
            Points(x[leaf], y[leaf], clones.colours, dots, tips=tips[leaf]),
            Points(x[leaf][chosen], y[leaf][chosen], PAPER, dots[chosen] + 7, 0, ACCENT),
            Labels(x[leaf], y[leaf], names, INK, 24, 7 * (row > 30), 12, "left", bold=True),
            Labels(x[leaf], y[leaf], sizes if row > 30 else [""], MUTED, 24, -8, 11, "left"),
        ]
        doubling = [("genome doubling", DOUBLING_COLOUR)] if drawn.evolution.doublings.any() else []
        axes = Axis(0, size[0], hidden=True), _clone_axis(len(leaf))
        self.chart = Chart(
            *axes, marks, "Clone tree", Legend([*doubling, ("dashed: no further events", MUTED)]), (0, 0, 0, _BOTTOM)
        )

    def _event_marks(self, drawn: DrawnResult, row: float, dot: float) -> list[Mark]:
        """Each branch's events, above and below its line, within the rows of its own clones."""
        tree, kinds = drawn.evolution.tree, drawn.evolution.events["kind"]
        texts, colours = [], []
        for node in range(1, len(tree)):
            own = self.y[[leaf for leaf in tree.leaves if tree.under[node, leaf]]]
            gaps = own.max() - self.y[node], self.y[node] - own.min()
            above, below = (max(0, int(((gap + 0.5) * row - 3) // _LINE)) for gap in gaps)
            above = max(above, int(row >= _LINE + 2))
            left, right = self.x[tree.parent[node]] + 7, self.x[node] - (7 if tree.children[node] else dot + 4)
            columns = max(1, int((right - left) // _COLUMN))
            width = min((right - left) / columns, _COLUMN) if columns > 1 else right - left
            lines = event_lines(drawn, node, (above + below) * columns, int(width / (0.92 * LETTER * _EVENT_SIZE)))
            deep = max(1, min(len(lines), above + below))
            over = min(above, max(deep - below, (deep + 1) // 2 if deep > 3 else deep))
            for index, (text, event) in enumerate(lines):
                column, line = divmod(index, deep)
                start, offset = left + column * width, over - line - 0.5 + (0.12 if line < over else -0.2)
                end = start + len(text) * LETTER * _EVENT_SIZE
                self.events.append((start, end, self.y[node] + offset * self.line, event))
                texts.append(text)
                colours.append(MUTED if event < 0 else DOUBLING_COLOUR if kinds[event] == "wgd" else INK)
        doubled = 1 + np.flatnonzero(drawn.evolution.doublings[1:] > drawn.evolution.doublings[tree.parent[1:]])
        lefts, ys = [event[0] for event in self.events], [event[2] for event in self.events]
        return [
            Points(self.x[doubled] - dot - 7, self.y[doubled], DOUBLING_COLOUR, 13, marker="diamond"),
            Labels(lefts, ys, texts, colours, size=_EVENT_SIZE, align="left"),
        ]

    def _fork_names(self, tree: Tree, forks: np.ndarray) -> Labels:
        """The names that the tables know forks by, wherever no event is written."""
        x, y = self.x[forks] + 7, self.y[forks] - 0.6 * self.line
        clear = [
            not any(
                left < at + 40 and at < right and abs(height - row) < self.line for left, right, row, _ in self.events
            )
            for at, height in zip(x, y, strict=True)
        ]
        free, names = np.array(clear, bool), np.array(tree.names, object)[forks]
        return Labels(x[free], y[free], names[free], ACCENT, size=10, align="left")

    def event_at(self, x: float, y: float) -> int | None:
        """The row of the event table whose name is written at a place."""
        hits = (row for left, right, at, row in self.events if left <= x <= right and abs(y - at) <= self.line / 2)
        return next((row for row in hits if row >= 0), None)


def _clone_axis(clones: int) -> Axis:
    """With a little room for the words above the first branch."""
    return Axis(-clones, 0.015 * clones, hidden=True, link="clones")


def _spaced(tree: Tree) -> np.ndarray:
    """Like `levels`, but a branch without events is short, which leaves the room to those with names to write."""
    step = np.where(tree.length > 0, 1.0, 0.15)
    step[0] = 0
    depth = step @ tree.under
    return np.where([not children for children in tree.children], 1.0, depth / depth.max())


def consensus_chart(drawn: DrawnResult, layer: str, pixels: int = 1600) -> Chart:
    """A row per clone, level with its leaf. A layer of measurements is replaced by the calls that it bears on."""
    result, ruler = drawn.result, drawn.ruler
    layer = {"depth": "total", "confidence": "total", "baf": "haplotype"}.get(layer, layer)
    scale = LAYERS[layer][1]
    order = drawn.clone_order[::-1]
    if not len(order):
        return Chart.message("", "Clone profiles")
    bins = ruler.bin_at((np.arange(pixels) + 0.5) / pixels * ruler.whole[1])
    heterozygous = result.evidence.germline.min(axis=1) > 0
    codes = state_codes(layer, result.clones.total[order], result.clones.copies[order], heterozygous)[:, bins]
    codes[:, bins < 0] = NO_VALUE
    names, gaps = [result.clones.names[clone] for clone in order], -np.arange(len(order) + 1.0)
    marks: list[Mark] = [
        Matrix(codes, scale.palette, ruler.whole, (-len(order), 0), scale.states, names, ruler.names[bins]),
        ruler.dividers(-len(order), 0, "#000000", 0.3),
        Boxes(*ruler.whole, gaps - 0.12, gaps + 0.12, PAPER),
    ]
    y = _clone_axis(len(order))
    return Chart(ruler.axis(), y, marks, "Clone profiles", scale.legend(codes, 5 * RARE_STATE), (0, 5, 0, _BOTTOM))


def tree_sheet(drawn: DrawnResult, layer: str) -> Sheet:
    profiles = consensus_chart(drawn, layer)
    tree = replace(TreePicture(drawn, (690, 480)).chart, legend=None)
    key = Key([profiles.legend] if profiles.legend else [])
    return Sheet([[tree, replace(profiles, legend=None), key]], (6.9, 4, 1.5), joined=True)


def detection_chart(drawn: DrawnResult, trials: pd.DataFrame | None) -> Chart:
    title = "Recovery of thinned clones"
    if trials is None or trials.empty:
        return Chart.message("Shown once the test has run" if trials is None else "There is no tumour clone", title)
    x, y = np.log10(trials["cells"]), trials[["precision", "recall"]].min(axis=1)
    colours = {name: drawn.clone_colours[name] for name in trials["clone"].unique()}
    marks: list[Mark] = [
        Line(x[own], y[own], colour) for name, colour in colours.items() for own in [trials["clone"] == name]
    ]
    marks.append(Points(x, y, trials["clone"].map(colours).to_numpy(), 7))
    axes = (
        Axis.logarithmic(x, "Cells left in the clone"),
        Axis(-0.05, 1.05, "Lesser of precision and recall", grid=True),
    )
    return Chart(*axes, marks, title, Legend(list(colours.items())))


def share_boxes(drawn: DrawnResult) -> pd.DataFrame:
    """`Evolution.shares` in the tree's order, with each bar's `left` and `row`."""
    shares = drawn.evolution.shares
    rank = {drawn.result.clones.names[clone]: place for place, clone in enumerate(drawn.clone_order)}
    shares = shares.assign(rank=shares["clone"].map(rank)).sort_values(["sample", "rank"]).fillna({"share": 0})
    left = shares.groupby("sample")["share"].cumsum() - shares["share"]
    return shares.assign(left=left, row=-pd.factorize(shares["sample"])[0])


def shares_chart(drawn: DrawnResult) -> Chart:
    title, shares = "Clone shares per sample", share_boxes(drawn)
    if shares.empty:
        return Chart.message("", title)
    left, right, row = 100 * shares["left"], 100 * (shares["left"] + shares["share"]), shares["row"]
    tips = [f"{r.clone} in {r.sample}\n{plural(r.cells, 'cell')}, {r.share:.1%}" for r in shares.itertuples()]
    samples = shares.drop_duplicates("sample")
    notes = [
        f"{r.sample or 'All cells'}: purity {r.purity:.0%}".replace("nan%", "unknown") for r in samples.itertuples()
    ]
    wide = (shares["share"] >= 0.08) & (len(samples) <= 4)
    colours = shares["clone"].map(drawn.clone_colours).to_numpy()
    percents = [f"{share:.0%}" for share in shares["share"][wide]]
    marks: list[Mark] = [
        Boxes(left, right, row - 0.45, row + 0.1, colours, 1, PAPER, tips),
        Labels(
            ((left + right) / 2)[wide], row[wide] - 0.175, percents, [legible_on(colour) for colour in colours[wide]]
        ),
        Labels(0, samples["row"] + 0.1, notes, INK, dy=2, align="left", baseline="bottom"),
    ]
    x = Axis(0, 100, "Share of the sample's assigned cells", at({p: f"{p}%" for p in range(0, 101, 25)}))
    return Chart(x, Axis(0.45 - len(samples), 0.5, hidden=True), marks, title, borders=(12, 18, 0, 5))


def event_table(drawn: DrawnResult) -> pd.DataFrame:
    events, tree = drawn.evolution.events, drawn.evolution.tree
    cells = {name: len(drawn.under(node)) for node, name in enumerate(tree.names)}
    change = [
        "" if pd.isna(copies) else f"{copies:+d} {haplotype}".strip()
        for copies, haplotype in zip(events["change"], events["haplotype"], strict=True)
    ]
    return pd.DataFrame(
        {
            "Branch to": events["node"],
            "Event": events["name"],
            "Copies": pd.Series(change, dtype=object),
            "Doubling": events["timing"].map({"before_wgd": "before", "after_wgd": "after", "": ""}),
            "Cells": events["node"].map(cells),
            "Cancer genes": events["genes"].map(_some_genes),
        }
    ).drop(columns=[] if drawn.evolution.doublings.any() else "Doubling")


def _some_genes(genes: str) -> str:
    names = genes.split(",")
    return ", ".join(names[:3]) + (f" +{len(names) - 3}" if len(names) > 3 else "")


def imbalance_groups(drawn: DrawnResult) -> list[pd.DataFrame]:
    """The rows of `Evolution.imbalances`, by event."""
    rows = drawn.evolution.imbalances
    # Clones share a copy-neutral LOH by name; its ends may differ by a bin between them.
    return [group for _, group in rows.groupby(["kind", "name"], sort=False)]


def imbalance_evidence(drawn: DrawnResult, group: pd.DataFrame) -> tuple[np.ndarray, Region, np.ndarray]:
    """An event's cells, its region, and of a mirrored event the cells of the other side."""
    clones = pd.Index(drawn.result.clones.names).get_indexer(group["clone"])
    other = ((group["kind"] == "mirrored") & (group["expected_baf"] > 0.5)).to_numpy()
    region = group["chromosome"].iloc[0], int(group["start"].min()), int(group["end"].max())
    return drawn.members(clones[~other]), region, drawn.members(clones[other])


def imbalance_table(drawn: DrawnResult) -> pd.DataFrame:
    rows = []
    for group in imbalance_groups(drawn):
        sides = []
        for _, own in group.groupby(group["expected_baf"] > 0.5):
            baf = (own["baf"] * own["reads"]).sum() / own["reads"].sum() if own["reads"].any() else np.nan
            state = own.groupby("state")["cells"].sum().idxmax()
            sides.append(f"{baf:.2f} ({state})".replace("nan", "no reads"))
        rows.append(
            (group["name"].iloc[0], int(group.drop_duplicates("clone")["cells"].sum()), " against ".join(sides))
        )
    return pd.DataFrame(rows, columns=["Event", "Cells", "Pooled BAF (state)"])
