"""The genome as one axis: chromosomes end to end, in megabases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from haplolens.core.annotation import Annotation, Region
from haplolens.core.genome import Bins
from haplolens_app.charts.ink import ACCENT, CONTRAST, INK, MUTED
from haplolens_app.charts.spec import Axis, Boxes, Chart, Labels, Mark, Segments

Window = tuple[float, float]
MEGABASE = 1e6
RIGHT_BORDER = 48  # pixels for the vertical axis of every chart along the genome
LETTER = 0.58  # mean width of a letter, in units of the type's size
_STAINS = {"gneg": "#f2f2f2", "gpos25": "#cfcfcf", "gpos50": "#a3a3a3", "gpos75": "#777777", "gpos100": "#4a4a4a"}
_CENTROMERE, _OTHER_STAIN = "#c0504d", "#b9c6d6"
# Closer than this, in megabases across the plot, all genes are named and not only cancer genes.
_ALL_GENES = 12


@dataclass(frozen=True, eq=False)
class Ruler:
    """Turns places in the genome into positions on the axis, and back."""

    bins: Bins

    @property
    def offsets(self) -> np.ndarray:
        return self.bins.offsets

    @property
    def whole(self) -> Window:
        return 0.0, float(self.offsets[-1])

    def x(self, chromosome: np.ndarray | int, position: np.ndarray | int) -> np.ndarray:
        return self.offsets[chromosome] + np.asarray(position, float) / MEGABASE

    @cached_property
    def left(self) -> np.ndarray:
        return self.x(self.bins.chromosome, self.bins.start)

    @cached_property
    def right(self) -> np.ndarray:
        return self.x(self.bins.chromosome, self.bins.end)

    @cached_property
    def middle(self) -> np.ndarray:
        return (self.left + self.right) / 2

    @cached_property
    def names(self) -> np.ndarray:
        """Each bin's place in words, and one more entry, for where there is no bin."""
        places = zip(self.bins.chromosome, self.bins.start / MEGABASE, self.bins.end / MEGABASE, strict=True)
        return np.array([f"{self.bins.names[c]}:{a:.6g}-{b:.6g} Mb" for c, a, b in places] + ["no bin"], object)

    def bin_at(self, x: np.ndarray) -> np.ndarray:
        """The bin at each position, or -1."""
        index = np.searchsorted(self.left, x, side="right") - 1
        return np.where((index >= 0) & (x < self.right[index]), index, -1)

    def between(self, low: float, high: float) -> np.ndarray:
        """The bins that touch a stretch of the axis."""
        return np.flatnonzero((self.right > low) & (self.left < high))

    def span(self, region: Region) -> Window:
        chromosome = self.bins.index_of([region[0]])[0]
        return float(self.x(chromosome, region[1])), float(self.x(chromosome, region[2]))

    def around(self, region: Region, least: float = 0.0, margin: float = 0.0, within: Window | None = None) -> Window:
        """A window on a region, at least `least` wide, with a `margin` on each side as a share of its width."""
        low, high = self.span(region)
        half = max((high - low) * (0.5 + margin), least / 2)
        first, last = within or self.whole
        start = max(first, min((low + high) / 2 - half, last - 2 * half))
        return start, min(last, start + 2 * half)

    def place(self, x: float) -> tuple[str, int]:
        """The chromosome and base pair at a position."""
        chromosome = int(np.searchsorted(self.offsets[1:-1], x, side="right"))
        return self.bins.names[chromosome], round((x - self.offsets[chromosome]) * MEGABASE)

    def stretches(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """First and last bin of each run of sorted `chosen` bins within a chromosome."""
        if not len(chosen):
            return chosen, chosen
        breaks = (np.diff(chosen) > 1) | (np.diff(self.bins.chromosome[chosen]) != 0)
        return chosen[np.r_[True, breaks]], chosen[np.r_[breaks, True]]

    def regions(self, chosen: np.ndarray) -> list[Region]:
        bins = self.bins
        ends = zip(*self.stretches(chosen), strict=True)
        return [(bins.names[bins.chromosome[a]], int(bins.start[a]), int(bins.end[b])) for a, b in ends]

    def axis(self, window: Window | None = None, hidden: bool = False, label: str = "Chromosome") -> Axis:
        """An axis with chromosome names, or with positions once the window is about a chromosome wide."""
        low, high = window or self.whole
        seen = np.minimum(self.offsets[1:], high) - np.maximum(self.offsets[:-1], low)
        main = int(seen.argmax())
        keys = self.bins.keys
        ticks = [(self.offsets[i], self.offsets[i + 1], key) for i, key in enumerate(keys) if seen[i] > 0 or not window]
        ticks = [tick for tick in ticks if tick[1] > tick[0]]
        if seen[main] > 0.6 * (high - low):
            power = 10 ** math.floor(math.log10((high - low) / 8))
            step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 10)
            start = max(low, self.offsets[main])
            end = min(high, self.offsets[main + 1])
            places = step * np.arange(math.ceil((start - self.offsets[main]) / step), (end - self.offsets[main]) / step)
            ticks = [(x, x, f"{place:.7g}") for place in places for x in [self.offsets[main] + place]]
            label = label and f"Position on chromosome {keys[main]} (Mb)"
        return Axis(low=low, high=high, label=label, ticks=ticks, hidden=hidden, link="genome")

    def dividers(self, bottom: float, top: float, colour: str = MUTED, alpha: float = 0.45) -> Segments:
        """Lines between chromosomes."""
        edges = np.unique(self.offsets)[1:-1]
        return Segments(edges, bottom, edges, top, colour, 1, alpha)

    def highlight(self, chosen: np.ndarray, bottom: float, top: float, alpha: float = 0.13) -> Boxes:
        first, last = self.stretches(chosen)
        return Boxes(left=self.left[first], right=self.right[last], bottom=bottom, top=top, colour=ACCENT, alpha=alpha)

    def steps(self, values: np.ndarray, colour: str, width: float = 2.0, bins: Bins | None = None) -> Segments:
        """A level for each run of equal (bin,) `values`, in these or other `bins` of the genome. NaN is left out."""
        bins = self.bins if bins is None else bins
        starts = np.flatnonzero(np.r_[True, (np.diff(values) != 0) | (np.diff(bins.chromosome) != 0)])
        ends = np.r_[starts[1:], len(values)] - 1
        known = ~np.isnan(values[starts])
        starts, ends = starts[known], ends[known]
        left = self.x(bins.chromosome[starts], bins.start[starts])
        right = self.x(bins.chromosome[ends], bins.end[ends])
        return Segments(left, values[starts], right, values[starts], colour, width)


class Ideogram:
    """Cytobands and genes under the genome's axis."""

    def __init__(self, ruler: Ruler, annotation: Annotation, regions: Sequence[tuple[str, int, int, str]] = ()) -> None:
        """`regions` are a user's own, each with its name. They get a track above the bands."""
        self.ruler, self.build = ruler, annotation.build
        regions = [region for region in regions if ruler.bins.index_of([region[0]])[0] >= 0]
        left, right = np.reshape([ruler.span(region[:3]) for region in regions], (-1, 2)).T
        tips = [f"{name}\n{on}:{start:,}-{end:,}".strip() for on, start, end, name in regions]
        self._regions = (
            [Boxes(left=left, right=right, bottom=0.33, top=0.42, colour=CONTRAST, outline=CONTRAST, tips=tips)]
            if regions
            else []
        )
        index = {key: i for i, key in enumerate(ruler.bins.keys)}
        placed = []
        for table in (annotation.bands, annotation.genes):
            table = table[table["chromosome"].isin(index)]
            chromosome = table["chromosome"].map(index).to_numpy(int)
            limit = ruler.offsets[chromosome + 1]
            left, right = (np.minimum(ruler.x(chromosome, table[end].to_numpy()), limit) for end in ("start", "end"))
            placed.append(table.assign(left=left, right=right)[left < right])
        bands = placed[0]
        self._genes = placed[1].sort_values("rank", kind="stable")
        colours = bands["stain"].map(_STAINS | {"acen": _CENTROMERE}).fillna(_OTHER_STAIN).to_numpy()
        tips = (bands["chromosome"] + bands["band"]).to_numpy()
        self._bands = Boxes(
            left=bands["left"].to_numpy(),
            right=bands["right"].to_numpy(),
            bottom=0.04,
            top=0.3,
            colour=colours,
            tips=tips,
        )
        self._frames = Boxes(ruler.offsets[:-1], ruler.offsets[1:], 0.04, 0.3, alpha=0, outline=MUTED)

    def chart(self, window: Window, pixels: float, sought: str = "") -> Chart:
        """Names as many genes as fit, the `sought` one first and then the best known."""
        low, high = window
        genes = self._genes[(self._genes["right"] > low) & (self._genes["left"] < high)]
        asked = genes["gene"].str.upper() == sought.upper() if sought else genes["gene"].isna()
        wanted = asked | genes["rank"].notna() | (high - low < _ALL_GENES)
        genes = genes.assign(asked=asked)[wanted].sort_values("asked", ascending=False, kind="stable").head(400)
        middle = ((genes["left"].clip(low) + genes["right"].clip(upper=high)) / 2).to_numpy()
        half = (genes["gene"].str.len().to_numpy() * 10 * 1.12 * LETTER + 6) / 2 * (high - low) / pixels
        at = np.clip(middle, low + half, high - half)
        placed: list[int] = []
        for gene in range(len(genes)):
            if (np.abs(at[placed] - at[gene]) >= half[placed] + half[gene]).all():
                placed.append(gene)
        genes = genes.iloc[placed]
        colours = np.select([genes["asked"], genes["rank"].notna()], [ACCENT, INK], MUTED)
        marks: list[Mark] = [
            self._bands,
            self._frames,
            *self._regions,
            Segments(genes["left"].to_numpy(), 0.44, genes["right"].to_numpy(), 0.44, colours, 3),
            Segments(middle[placed], 0.3, middle[placed], 0.52, colours),
            Labels(at[placed], 0.54, genes["gene"].to_numpy(), colours, size=10, baseline="bottom"),
        ]
        axis = self.ruler.axis(window, label="Chromosome")
        axis = replace(axis, label=f"{axis.label}, {self.build}" if self.build else axis.label)
        return Chart(axis, Axis(0, 1, hidden=True), marks, borders=(0, RIGHT_BORDER, 0, 0))
