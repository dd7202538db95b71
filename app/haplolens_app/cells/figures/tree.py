"""The clone tree with its events, the clones' profiles beside it, and their shares of each sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.phylogeny.model import SURE_FROM, Evolution
from haplolens.plot.colours import DOUBLING_COLOUR, NO_VALUE, darker, legible_on
from haplolens.plot.layers import LAYERS, state_codes
from haplolens_app.cells.figures.events import EventLabel, doubts, node_tip, ranked_events
from haplolens_app.cells.figures.heatmap import RARE_STATE
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.genome import LETTER
from haplolens_app.charts.ink import ACCENT, INK, MUTED, PAPER
from haplolens_app.charts.spec import (
    SLIDE_PIXELS,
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

NO_CLONES = "No clones. Lower the minimum clone size, or raise the clone distance."
_EVENT_SIZE, _LINE, _BOTTOM = 11, 13, 24  # pixels
_WIDEST_BRANCH, _EMPTY_BRANCH = 165, 14  # pixels, of one that leads to a fork
_MOST_LINES, _MOST_COLUMNS = 6, 3
_REST, _SNV = -1, -2  # in place of a row of the events: the count of those not written, and a gene with an SNV
_MOST_GENES = 2  # of SNVs, on one branch


def levels(evolution: Evolution) -> np.ndarray:
    """(node,) from 0 at the root to 1 at every leaf, by the number of resolved forks passed."""
    tree = evolution.tree
    depth = tree.under[~evolution.unresolved].sum(axis=0) - 1
    return np.where([not children for children in tree.children], 1.0, depth / max(1, depth.max()))


def _width(text: str, size: float = _EVENT_SIZE) -> float:
    return len(text) * size * LETTER * 0.93


class TreePicture:
    """The tree in pixels across and a unit per clone down, and where its nodes and events lie.

    A label is written whole or not at all. With `to_scale`, a branch is as long as its events are many.
    """

    def __init__(
        self, drawn: DrawnResult, size: tuple[float, float], selected: np.ndarray | None = None, to_scale: bool = False
    ) -> None:
        tree, clones = drawn.evolution.tree, drawn.result.clones
        self.x, self.y = np.zeros((2, len(tree)))
        # Of each line of text: left, right, y, its node, and its row of the events, or _REST or _SNV.
        self.events: list[tuple[float, float, float, int, int]] = []
        self.line = _LINE * len(tree.leaves) / size[1]
        if not clones.names:
            self.chart = Chart.message(NO_CLONES, "Clone tree")
            return
        self.y[tree.leaves] = -0.5 - np.arange(len(tree.leaves))
        for node in reversed(range(len(tree))):
            if tree.children[node]:
                self.y[node] = (self.y[tree.children[node][0]] + self.y[tree.children[node][-1]]) / 2
        leaf, unresolved = drawn.evolution.leaf, drawn.evolution.unresolved
        forks = np.setdiff1d(np.flatnonzero(~unresolved), leaf)
        row = size[1] / len(leaf)
        sizes = [plural(size, "cell") for size in clones.sizes]
        dots = np.minimum(9 + 17 * np.sqrt(clones.sizes / clones.sizes.max()), max(5, 0.8 * row))
        type_size = min(12, row)
        names = min(1.12 * max(_width(name, type_size) for name in (*clones.names, *sizes)), size[0] / 3)
        edge = size[0] - names - dots.max() / 2 - 12
        depth = tree.length @ tree.under
        self.x = x = 8 + (depth / max(depth.max(), 1) * (edge - 8) if to_scale else _spaced(drawn.evolution, edge - 8))
        for node in np.flatnonzero(unresolved).tolist():
            x[node] = x[tree.parent[node]]
        y, child, parent = self.y, np.arange(1, len(tree)), tree.parent[1:]
        plain = tree.length[1:] > 0
        within = np.bincount(clones.of_cell[selected] + 1, minlength=len(leaf) + 1)[1:] if selected is not None else 0
        chosen, beside = within > clones.sizes / 2, dots.max() / 2 + 6
        tips = np.array([node_tip(drawn, node) for node in range(len(tree))], object)
        doubtful = drawn.evolution.fork_support[forks] < SURE_FROM
        doubled = child[drawn.evolution.doublings[child] > drawn.evolution.doublings[parent]]
        lit = child[~(tree.under[1:, leaf] & ~chosen).any(axis=1)]  # branches whose clones are all selected
        marks: list[Mark] = [
            Segments(x[tree.parent[lit]], y[lit], x[lit], y[lit], ACCENT, 6, 0.35),
            Segments(x[parent], y[parent], x[parent], y[child], MUTED, 1.6),
            Segments(x[parent][plain], y[child][plain], x[child][plain], y[child][plain], MUTED, 1.6),
            Segments(x[parent][~plain], y[child][~plain], x[child][~plain], y[child][~plain], MUTED, dashed=True),
            self._event_labels(drawn, row, dots.max() / 2),
            Points(x[forks], y[forks], np.where(doubtful, PAPER, MUTED), min(8, row), outline=MUTED, tips=tips[forks]),
            Points(
                x[tree.parent[doubled]], y[doubled], DOUBLING_COLOUR, 15, marker="diamond", tips=["Genome doubling"]
            ),
            self._supports(drawn, forks[doubtful] if row > 2 * _LINE else forks[:0]),
            Points(x[leaf], y[leaf], clones.colours, dots, outline=darker(clones.colours), tips=tips[leaf]),
            Points(x=x[leaf][chosen], y=y[leaf][chosen], colour=PAPER, size=dots[chosen] + 7, alpha=0, outline=ACCENT),
            Labels(
                x=x[leaf],
                y=y[leaf],
                text=clones.names,
                colour=INK,
                dx=beside,
                dy=6 * (row > 27),
                size=type_size,
                align="left",
                bold=True,
            ),
            Labels(
                x=x[leaf],
                y=y[leaf],
                text=sizes if row > 27 else [""],
                colour=MUTED,
                dx=beside,
                dy=-7,
                size=11,
                align="left",
            ),
        ]
        if to_scale:
            step, low = max(float(f"{depth.max() / 5:.1g}"), 1), 0.12 - len(leaf)
            end = 8 + step / max(depth.max(), 1) * (edge - 8)
            marks.append(Segments(8, low, end, low, INK, 2))
            marks.append(Labels(8, low, [plural(round(step), "event")], INK, dy=8, align="left"))
        entries = [("genome doubling", DOUBLING_COLOUR)] if drawn.evolution.doublings.any() else []
        if doubtful.any() or (drawn.evolution.event_support < SURE_FROM).any():
            entries.append((f"or ?: support under {SURE_FROM:.0%}", PAPER))
        entries += [] if plain.all() or to_scale else [("dashed: no events", MUTED)]
        axes = Axis(0, size[0], hidden=True), _clone_axis(len(leaf))
        self.chart = Chart(*axes, marks, f"Clone tree{doubts(drawn)}", Legend(entries), (0, 0, 0, _BOTTOM))

    def _event_labels(self, drawn: DrawnResult, row: float, dot: float) -> Labels:
        """Each branch's most notable events, above and below its line, within the rows of its own clones."""
        tree, kinds = drawn.evolution.tree, drawn.evolution.events["kind"]
        texts, colours = [], []
        for node in np.flatnonzero(~drawn.evolution.unresolved)[1:].tolist():
            leaf_heights = self.y[[leaf for leaf in tree.leaves if tree.under[node, leaf]]]
            gaps = leaf_heights.max() - self.y[node], self.y[node] - leaf_heights.min()
            above, below = (max(0, int(((gap + 0.5) * row - 1) // _LINE)) for gap in gaps)
            above = max(above, int(row >= _LINE + 2))
            left = self.x[tree.parent[node]] + 7
            right = self.x[node] - (3 if tree.children[node] else dot + 3)
            deep = min(above + below, _MOST_LINES)
            columns = int(np.clip((right - left) // (0.85 * _WIDEST_BRANCH), 1, _MOST_COLUMNS if deep < 3 else 1))
            width = min((right - left) / columns, 1.1 * _WIDEST_BRANCH) - 6 * (columns > 1)
            events = ranked_events(drawn, node)
            mutated = drawn.mutated.get(tree.names[node], [])[:_MOST_GENES]
            lines = [(f"{gene} SNV", _SNV) for gene in mutated if _width(f"{gene} SNV") <= width][
                : max(deep * columns - 1, 0)
            ]
            lines += _fitting(events, deep * columns - len(lines), width)
            deep = max(1, min(len(lines), deep))
            over = min(above, max(deep - below, (deep + 1) // 2))
            for index, (text, event) in enumerate(lines):
                column, line = divmod(index, deep)
                start = left + column * (width + 6)
                offset = over - line - 0.5 + (0.06 if line < over else -0.14)
                self.events.append((start, start + _width(text), self.y[node] + offset * self.line, node, event))
                texts.append(text)
                is_faint = event == _REST or text.endswith("?")
                colours.append(
                    ACCENT
                    if event == _SNV
                    else MUTED
                    if is_faint
                    else DOUBLING_COLOUR
                    if kinds[event] == "wgd"
                    else INK
                )
        lefts = [event[0] for event in self.events]
        ys = [event[2] for event in self.events]
        return Labels(lefts, ys, texts, colours, size=_EVENT_SIZE, align="left")

    def _supports(self, drawn: DrawnResult, forks: np.ndarray) -> Labels:
        """Beside some forks, wherever no event is written."""
        x, y = self.x[forks] + 7, self.y[forks]
        clear = [
            not any(
                left < at + 25 and at < right and abs(height - row) < self.line for left, right, row, *_ in self.events
            )
            for at, height in zip(x, y, strict=True)
        ]
        free = np.array(clear, bool)
        texts = [f"{share:.0%}" for share in drawn.evolution.fork_support[forks[free]]]
        return Labels(x[free], y[free], texts, ACCENT, size=10, align="left")

    def label_at(self, x: float, y: float) -> tuple[int, int] | None:
        """The node and the row of the event table of what is written at a place."""
        hits = (event for left, right, at, *event in self.events if left <= x <= right and abs(y - at) <= self.line / 2)
        return next(((node, row) for node, row in hits), None)


def _fitting(events: list[EventLabel], most: int, width: float) -> list[tuple[str, int]]:
    """Up to `most` lines no wider than `width`, with their rows. If events are left out, the last counts them.

    An event that may not head the branch is written only below one that may.
    """
    lines: dict[str, int] = {}
    for row, names, may_head in events:
        name = next((name for name in names if _width(name) <= width), "")
        if name and (lines or may_head):
            lines.setdefault(name, row)
    if len(lines) == len(events) <= most:
        return list(lines.items())
    listed = list(lines.items())[: max(most - 1, 0)]
    rest = len(events) - len(listed)
    mark = "?" if all(names[0].endswith("?") for _, names, _ in events) else ""
    counts = (f"+{rest} more", f"+{rest}") if listed else (plural(rest, "event") + mark, f"{rest}{mark}")
    return [*listed, *((count, _REST) for count in counts if _width(count) <= width)][: min(len(listed) + 1, most)]


def _clone_axis(clones: int) -> Axis:
    """With a little room for the words above the first branch."""
    return Axis(-clones, 0.015 * clones, hidden=True, link="clones")


def _spaced(evolution: Evolution, width: float) -> np.ndarray:
    """(node,) pixels from the root. The branches with events on each path share its width, and leaves are level."""
    tree, x = evolution.tree, np.zeros(len(evolution.tree))
    need = np.where(tree.length > 0, 1.0, _EMPTY_BRANCH / _WIDEST_BRANCH) * ~evolution.unresolved
    ahead = need.copy()
    for node in reversed(range(len(tree))):
        ahead[node] += ahead[tree.children[node]].max(initial=0)
    for node in range(1, len(tree)):
        start = x[tree.parent[node]]
        share = min((width - start) / ahead[node], _WIDEST_BRANCH) * need[node]
        x[node] = start + share if tree.children[node] else width
    return x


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
    names = [result.clones.names[clone] for clone in order]
    gaps = -np.arange(len(order) + 1.0)
    marks: list[Mark] = [
        Matrix(
            codes=codes,
            palette=scale.palette,
            x=ruler.whole,
            y=(-len(order), 0),
            states=scale.states,
            rows=names,
            columns=ruler.names[bins],
        ),
        ruler.dividers(-len(order), 0, "#000000", 0.3),
        Boxes(*ruler.whole, gaps - 0.12, gaps + 0.12, PAPER),
    ]
    y = _clone_axis(len(order))
    return Chart(
        x=ruler.axis(label=""),
        y=y,
        marks=marks,
        title="Clone profiles, by chromosome",
        legend=scale.legend(codes, 5 * RARE_STATE),
        borders=(0, 5, 0, _BOTTOM),
    )


def tree_sheet(drawn: DrawnResult, scene: Scene, with_profiles: bool = True) -> Sheet:
    def fitted(room: tuple[float, float]) -> Sheet:
        if not with_profiles:
            tree = TreePicture(drawn, (room[0] - 15, room[1] - 75), None, scene.to_scale).chart
            return Sheet([[replace(tree, legend=None, title=tree.title + _in_words(tree.legend))]], refit=fitted)
        profiles = consensus_chart(drawn, scene.layer)
        tree = TreePicture(drawn, (0.6 * (room[0] - 150), 0.9 * room[1] - 125), None, scene.to_scale).chart
        legends = profiles.legend, tree.legend and replace(tree.legend, title="Tree")
        key = Key([legend for legend in legends if legend and legend.entries])
        parts: list[Chart | Key] = [replace(tree, legend=None), replace(profiles, legend=None), key]
        return Sheet([parts], (6.9, 4, 1.5), joined=True, refit=fitted)

    return fitted(SLIDE_PIXELS)


def _in_words(legend: Legend | None) -> str:
    """A tree alone has no room for a legend, and only its question marks need one."""
    return f" (?: support under {SURE_FROM:.0%})" if legend and any("?" in name for name, _ in legend.entries) else ""


def detection_chart(drawn: DrawnResult, trials: pd.DataFrame | None) -> Chart:
    title = "Recovery of thinned clones"
    if trials is None or trials.empty:
        return Chart.message("Shown once the test has run" if trials is None else "There is no tumour clone", title)
    x = np.log10(trials["cells"])
    y = trials[["precision", "recall"]].min(axis=1)
    colours = {name: drawn.clone_colours[name] for name in trials["clone"].unique()}
    marks: list[Mark] = [
        Line(x[of_clone], y[of_clone], colour)
        for name, colour in colours.items()
        for of_clone in [trials["clone"] == name]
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
    place = pd.Index(drawn.values_of("sample")[1], dtype=object).get_indexer(shares["sample"])
    shares = (
        shares.assign(rank=shares["clone"].map(rank), place=place).sort_values(["place", "rank"]).fillna({"share": 0})
    )
    left = shares.groupby("sample")["share"].cumsum() - shares["share"]
    return shares.assign(left=left, row=-pd.factorize(shares["sample"])[0])


def shares_chart(drawn: DrawnResult) -> Chart:
    title, shares = "Clone shares per sample", share_boxes(drawn)
    if shares.empty:
        return Chart.message("", title)
    left = 100 * shares["left"]
    right = 100 * (shares["left"] + shares["share"])
    row = shares["row"]
    tips = [f"{r.clone} in {r.sample}\n{plural(r.cells, 'cell')}, {r.share:.1%}" for r in shares.itertuples()]
    samples = shares.drop_duplicates("sample")
    notes = [
        f"{r.sample or 'All cells'}: purity {r.purity:.0%}".replace("nan%", "unknown") for r in samples.itertuples()
    ]
    wide = (shares["share"] >= 0.08) & (len(samples) <= 4)
    colours = shares["clone"].map(drawn.clone_colours).to_numpy()
    percents = [f"{share:.0%}" for share in shares["share"][wide]]
    marks: list[Mark] = [
        Boxes(
            left=left, right=right, bottom=row - 0.45, top=row + 0.1, colour=colours, alpha=1, outline=PAPER, tips=tips
        ),
        Labels(
            ((left + right) / 2)[wide], row[wide] - 0.175, percents, [legible_on(colour) for colour in colours[wide]]
        ),
        Labels(0, samples["row"] + 0.1, notes, INK, dy=2, align="left", baseline="bottom"),
    ]
    x = Axis(0, 100, "Share of the sample's assigned cells", at({p: f"{p}%" for p in range(0, 101, 25)}))
    return Chart(x, Axis(0.45 - len(samples), 0.5, hidden=True), marks, title, borders=(12, 18, 0, 5))
