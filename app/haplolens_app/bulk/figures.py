"""The charts of a bulk solution: copies along the genome, breakpoints, and the ploidy plot."""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.bulk.model import Sample, Solution
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.plot.colours import CATEGORIES
from haplolens_app.charts.genome import RIGHT_BORDER, Ideogram, Ruler, Window
from haplolens_app.charts.ink import ACCENT, FAINT, INK, MUTED
from haplolens_app.charts.spec import Axis, Chart, Labels, Legend, Line, Mark, Points, Segments, at

MAJOR, MINOR = "#e34a33", "#3182bd"
ALLELE_LEGEND = Legend([("major", MAJOR), ("minor", MINOR)])
CARRIERS = (("no copies", "#b8bcc2"), ("clone 1 only", "#59a14f"), ("clone 2 only", "#b07aa1"), ("both clones", INK))
ALONG = (0, RIGHT_BORDER, 4, 2)  # borders that line charts up along the genome
_ARC = np.r_[np.linspace(0, np.pi, 25), np.nan]
_APART = 0.07  # copies by which the two alleles' calls are drawn apart, so that equal ones both show
_DENSITY_ROOM = 0.14  # of the ploidy plot, for each margin's density


def _rows(sample: Sample, chosen: np.ndarray) -> np.ndarray:
    return chosen[chosen < len(sample.normal_copies)]


class BulkPlotter:
    """A sample with what its charts share."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.ruler = sample, Ruler(sample.segments.bins)
        self.annotation = load_annotation(detect_build(sample.segments.bins))
        joins, edges = sample.breakpoints, (self.ruler.left, self.ruler.right)
        places = [
            np.choose(
                (joins[f"strand_{end}"] == "+").to_numpy(), [e[joins[f"segment_{end}"].to_numpy(int)] for e in edges]
            )
            for end in (1, 2)
        ]
        self.ends = np.sort(places, axis=0)  # (end, breakpoint) on the axis
        self.dot = float(np.clip(190 / np.sqrt(len(self.ruler.left)), 2.2, 6))

    @cached_property
    def ideogram(self) -> Ideogram:
        return Ideogram(self.ruler, self.annotation)

    def breakpoint_table(self, solution: Solution) -> pd.DataFrame:
        joins = self.sample.breakpoints
        ends = {
            name: [
                f"{c}:{p:,} {s}" for c, p, s in joins[[f"chromosome_{end}", f"position_{end}", f"strand_{end}"]].values
            ]
            for end, name in ((1, "From"), (2, "To"))
        }
        copies = solution.breakpoint_copies
        table = pd.DataFrame({"Name": joins["prediction_id"], **ends, "Clone 1": copies[:, 0], "Clone 2": copies[:, 1]})
        return table.iloc[np.lexsort((self.ends[0], ~copies.any(axis=1)))]

    def apexes(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The top of each arc. Its height follows its width on the screen."""
        return self.ends.mean(axis=0), 0.12 + 0.8 * np.sqrt(
            (np.diff(self.ends, axis=0)[0] / (window[1] - window[0])).clip(0, 1)
        )

    def arcs(self, solution: Solution, window: Window, chosen: int = -1) -> Chart:
        if not self.ends.size:
            return Chart(
                self.ruler.axis(window, hidden=True),
                Axis(0, 1, hidden=True),
                title="No breakpoints were given",
                borders=ALONG,
            )
        middle, height = self.apexes(window)
        radius = np.diff(self.ends, axis=0)[0] / 2
        carriers = (solution.breakpoint_copies > 0) @ [1, 2]
        in_view = ((self.ends >= window[0]) & (self.ends <= window[1])).any(axis=0)

        def drawn(chosen: np.ndarray, colour: str, width: float, alpha: float) -> Line:
            x = middle[chosen, None] + radius[chosen, None] * np.cos(_ARC)
            y = height[chosen, None] * np.sin(_ARC)
            return Line(x=x.ravel(), y=y.ravel(), colour=colour, width=width, alpha=alpha)

        marks: list[Mark] = [
            drawn(in_view & (carriers == kind), CARRIERS[kind][1], 1.1, 0.7 if kind else 0.4) for kind in (0, 3, 1, 2)
        ]
        marks.append(drawn(np.arange(len(middle)) == chosen, ACCENT, 3, 1))
        table = self.breakpoint_table(solution).sort_index()[in_view]
        tips = [
            f"{name}: {one} to {other}\ncopies {a} in clone 1, {b} in clone 2"
            for name, one, other, a, b in table.values
        ]
        colours = np.array([colour for _, colour in CARRIERS])[carriers[in_view]]
        marks.append(Points(x=middle[in_view], y=height[in_view], colour=colours, size=4, alpha=0.8, tips=tips))
        return Chart(
            x=self.ruler.axis(window, hidden=True),
            y=Axis(0, 1, hidden=True),
            marks=marks,
            title="Breakpoints",
            legend=Legend(CARRIERS[::-1]),
            borders=ALONG,
        )

    def top(self, solution: Solution, window: Window) -> float:
        """Copies that the charts reach: all but the rarest of those in view. Higher ones are drawn at the edge."""
        major = solution.copies[self.ruler.between(*window), :, 0].max(axis=1)
        return max(3.0, float(np.quantile(major, 0.995, method="higher")) if len(major) else 0) + 0.9

    def _along(
        self,
        marks: list[Mark],
        top: float,
        window: Window,
        chosen: np.ndarray,
        title: str,
        named: bool,
        legend: Legend | None,
    ) -> Chart:
        levels = at({copies: str(copies) for copies in range(0, int(top) + 1, max(1, int(top) // 5))})
        behind: list[Mark] = [
            self.ruler.dividers(-0.5, top),
            self.ruler.highlight(_rows(self.sample, chosen), -0.5, top),
        ]
        copies = Axis(-0.5, top, "Copies", levels, far=True, grid=True)
        return Chart(
            x=self.ruler.axis(window, hidden=not named),
            y=copies,
            marks=behind + marks,
            title=title,
            legend=legend,
            borders=ALONG,
        )

    def raw(self, solution: Solution, window: Window, chosen: np.ndarray, named: bool = False) -> Chart:
        top = self.top(solution, window)
        raw, fitted = (
            values.clip(-0.45, top - 0.05) for values in (solution.raw_copies(self.sample), solution.mean_copies)
        )
        tips = [
            f"{place}\nraw {a:.2f} + {b:.2f}"
            for place, (a, b) in zip(self.ruler.names, solution.raw_copies(self.sample), strict=False)
        ]
        size = min(6, self.dot * (self.ruler.whole[1] / (window[1] - window[0])) ** 0.25)
        marks: list[Mark] = [
            Points(x=self.ruler.middle, y=raw[:, i], colour=colour, size=size, alpha=0.55, tips=tips)
            for i, colour in enumerate((MAJOR, MINOR))
        ]
        marks += [self.ruler.steps(fitted[:, allele], INK, 1.3) for allele in range(2)]
        legend = Legend([*ALLELE_LEGEND.entries, ("fitted mixture", INK)])
        return self._along(marks, top, window, chosen, "Raw copies in a tumour cell", named, legend)

    def clone(self, solution: Solution, clone: int, window: Window, chosen: np.ndarray) -> Chart:
        top = self.top(solution, window)
        copies = np.minimum(solution.copies[:, clone], top - 0.15) + np.array([1, -1]) * _APART * top / 4
        marks: list[Mark] = [
            self.ruler.steps(copies[:, allele], colour, 3) for allele, colour in enumerate((MAJOR, MINOR))
        ]
        title = f"Clone {clone + 1}, {solution.fractions[clone + 1]:.0%} of cells"
        return self._along(marks, top, window, chosen, title, False, None)

    def ploidy_places(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's major and minor depth, where a segment of mean depth has 1 in all."""
        segments = self.sample.segments
        major, minor = (solution.allele_depth(self.sample) * segments.length.sum() / segments.reads.sum()).T
        return major, np.where(self.sample.normal_copies == 2, minor, np.nan)

    def ploidy(self, solution: Solution, title: str, chosen: np.ndarray) -> Chart:
        """The supplement's figure 15: depths with their densities, and a line at each whole number of copies."""
        segments, places = self.sample.segments, self.ploidy_places(solution)
        known = np.isfinite(places[0] + places[1])
        normal, tumour = np.array(solution.copy_depths) * segments.length.sum() / segments.reads.sum()
        ends = [1.15 * np.quantile(depth[known], 0.995) for depth in places]
        start = 0.8 * min(np.quantile(places[1][known], 0.002), normal)
        rooms = [_DENSITY_ROOM * (end - start) for end in ends]
        colours = np.resize(CATEGORIES, len(segments.bins.names))[segments.bins.chromosome]
        inside = known & (places[0] < ends[0]) & (places[1] < ends[1])
        rows = _rows(self.sample, chosen)
        marks: list[Mark] = []
        for axis, (depth, end) in enumerate(zip(places, ends, strict=True)):
            lines = np.arange(normal, end, tumour)
            weight, edges = np.histogram(depth[known], 120, (start, end), weights=segments.length[known])
            # The root keeps a small mode, such as that of LOH, visible beside the main one.
            density = np.sqrt(np.convolve(weight, [1, 2, 1], "same") / (4 * weight.max()))
            along = (edges[1:] + edges[:-1]) / 2
            out = ends[1 - axis] + rooms[1 - axis] * density
            far = ends[1 - axis] + rooms[1 - axis]
            step = math.ceil(len(lines) / 12) or 1
            names = np.arange(len(lines)).astype(str)[::step]
            if axis == 0:
                marks += [Segments(lines, start, lines, far, MUTED, 1, 0.7, True), Line(along, out, INK, 1.3)]
                marks.append(Labels(lines[::step], far, names, MAJOR, dy=2, baseline="bottom", bold=True))
            else:
                marks += [Segments(start, lines, far, lines, MUTED, 1, 0.7, True), Line(out, along, INK, 1.3)]
                marks.append(Labels(far, lines[::step], names, MINOR, dx=4, align="left", bold=True))
        marks += [
            Segments([start, ends[0]], [ends[1], start], ends[0], ends[1], FAINT),
            Points(
                x=places[0][inside],
                y=places[1][inside],
                colour=colours[inside],
                size=self.dot + 0.6,
                alpha=0.55,
                tips=self.ruler.names[:-1][inside],
            ),
            Points(places[0][rows], places[1][rows], ACCENT, self.dot + 2.5, outline=INK),
        ]
        x, y = (
            Axis(start, end + 1.4 * room, f"{name} allele's depth, relative to the mean total")
            for name, end, room in zip(("Major", "Minor"), ends, rooms, strict=True)
        )
        return Chart(x, y, marks, title)

    def measured(self, values: np.ndarray, label: str, title: str, top: float) -> Chart:
        colours = np.array([ACCENT, MUTED])[self.sample.segments.bins.chromosome % 2]
        marks = [Points(x=self.ruler.middle, y=values.clip(max=top), colour=colours, size=self.dot, alpha=0.6)]
        return Chart(self.ruler.axis(), Axis(0, 1.03 * top, label), marks, title)
