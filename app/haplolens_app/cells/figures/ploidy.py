"""The evidence for a choice of ploidy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from haplolens.cells.curation.review import Candidate, Review
from haplolens.core.numerics import weighted_quantile
from haplolens.plot.colours import ALLELE, TOTAL, Scale, allele_codes, total_codes
from haplolens_app.cells.figures.evidence import cell_chart, copies_axis, depth_limit, dot_size
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.ink import ACCENT, CONTRAST, INK, MUTED
from haplolens_app.charts.spec import Axis, Chart, Legend, Line, Mark, Points, Segments, Sheet, at

_LEAST_ODDS = -10.0  # a power of ten
_MOST_LINES = 24  # of a lattice


def overview_scene(cells: np.ndarray) -> Scene:
    return Scene(metric_x="ploidy", metric_y="ploidy_confidence", cells=cells)


def overview_chart(drawn: DrawnResult, cells: np.ndarray) -> Chart:
    chart = cell_chart(drawn, overview_scene(cells), "All cells")
    return replace(chart, y=Axis(-0.05, 1.05, "Confidence", grid=True))


def curve_chart(review: Review, proposed: float | None = None) -> Chart:
    """The posterior against its peak, in powers of ten."""
    marked = [("automatic", review.automatic, MUTED), ("present", review.chosen, ACCENT)]
    marked += [("proposed", proposed, CONTRAST)] if proposed else []
    x = review.grid
    y = np.maximum((review.curve - review.curve.max()) / np.log(10), _LEAST_ODDS)
    odds = {0: "1", -3: "1 in 1k", -6: "1 in 1M", -9: "1 in 1G"}
    y_axis = Axis(_LEAST_ODDS - 0.3, 0.7, "Odds", at(odds), grid=True)
    places = [place for _, place, _ in marked]
    colours = [colour for _, _, colour in marked]
    marks: list[Mark] = [
        Segments(places[0], y_axis.low, places[0], y_axis.high, MUTED, 5, 0.45),
        Segments(places[1:], y_axis.low, places[1:], y_axis.high, colours[1:], 2),
        Line(x, y, INK, 1.6),
    ]
    legend = Legend([(f"{name} {place:.2f}", colour) for name, place, colour in marked])
    return Chart(
        x=Axis(x[0], max(x[-1], 1.05 * max(places)), "Ploidy", at({n: str(n) for n in range(17)}), grid=True),
        y=y_axis,
        marks=marks,
        title="Posterior",
        legend=legend,
    )


def _state_codes(drawn: DrawnResult, candidate: Candidate) -> tuple[Scale, np.ndarray]:
    if drawn.result.evidence.has_alleles:
        return ALLELE, allele_codes(*candidate.copies.T)
    return TOTAL, total_codes(candidate.total)


def state_legend(drawn: DrawnResult, candidates: Sequence[Candidate]) -> Legend:
    """Of the colours in the profiles."""
    if not candidates:
        return Legend([])
    codes = [_state_codes(drawn, one)[1][one.total >= 0] for one in candidates]
    return _state_codes(drawn, candidates[0])[0].legend(np.concatenate(codes), rare=0.01)


def _whole_numbers(top: float) -> np.ndarray:
    return np.arange(min(top, _MOST_LINES))


def profile_chart(drawn: DrawnResult, candidate: Candidate, present: Candidate) -> Chart:
    """Depth in copies along the genome, coloured by the state that it would be called.

    Its axis grows with the scale, so that on every card the dots lie in the same places and only the lines differ.
    """
    ruler = drawn.ruler
    top = depth_limit([present.depth], 0.99) * candidate.scale / present.scale
    scale, codes = _state_codes(drawn, candidate)
    colours, lines = scale.palette[codes], _whole_numbers(top)
    called = candidate.total >= 0
    depth = np.where(called, candidate.depth.clip(max=0.98 * top), np.nan)
    marks: list[Mark] = [
        ruler.dividers(-top, top, alpha=0.2),
        Segments(ruler.axis().low, lines, ruler.axis().high, lines, MUTED, 1, 0.45),
        Points(ruler.middle, depth, colours, dot_size(len(depth))),
        ruler.steps(np.where(called, candidate.total, np.nan), INK, 1),
    ]
    return Chart(ruler.axis(label=""), copies_axis(top, "Copies"), marks, borders=(40, 8, 4, 4))


def major_minor_chart(drawn: DrawnResult, candidate: Candidate, present: Candidate) -> Chart:
    """Segments on the grid of whole copy numbers, as in figure 15 of ReMixT's supplement. Axes grow as in a profile."""
    most = float(weighted_quantile(present.major, present.share, 0.97))
    top = (max(2, np.ceil(most - 0.2)) + 0.5) * candidate.scale / present.scale
    across, size = _whole_numbers(top), 3 + 55 * np.sqrt(candidate.share)
    if drawn.result.evidence.has_alleles:
        x = copies_axis(top, "Major (copies)")
        y = copies_axis(0.7 * top, "Minor")
        heights = candidate.minor
        y, up = replace(y, low=-0.08 * top), _whole_numbers(y.high)
    else:
        x, heights = copies_axis(top, "Depth (copies)"), 100 * candidate.share
        y, up = Axis.around(heights, "% of genome", 0), np.empty(0)
    marks: list[Mark] = [
        Segments(across, y.low, across, y.high, MUTED, 1, 0.6),
        Segments(x.low, up, x.high, up, MUTED, 1, 0.6),
        Points(x=candidate.major, y=heights, colour=ACCENT, size=size, alpha=0.4),
    ]
    return Chart(replace(x, grid=False), replace(y, grid=False), marks, borders=(40, 8, 4, 4))


def candidate_title(candidate: Candidate) -> str:
    """A probability is never rounded to certainty."""
    chance = candidate.probability
    words = "under 1%" if chance < 0.005 else "over 99%" if chance >= 0.995 else f"{chance:.0%}"
    return f"Ploidy {candidate.ploidy:.2f}: {words}"


def review_sheet(drawn: DrawnResult, review: Review) -> Sheet:
    """The candidates side by side, under the overview and the score."""
    candidates = review.candidates
    tops = [overview_chart(drawn, review.cells), curve_chart(review)]
    rows: list[list[Chart | None]] = [[tops[0], *[tops[1]] * max(1, len(candidates) - 1)]]
    rows.append([replace(profile_chart(drawn, one, candidates[0]), title=candidate_title(one)) for one in candidates])
    rows.append([major_minor_chart(drawn, one, candidates[0]) for one in candidates])
    return Sheet([row + [None] * (len(rows[0]) - len(row)) for row in rows], heights=(1.1, 0.8, 1))
