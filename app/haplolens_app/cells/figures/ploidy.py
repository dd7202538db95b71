"""The evidence for a choice of ploidy."""

from dataclasses import replace

import numpy as np

from haplolens.cells.curation.review import Candidate, Review
from haplolens.plot.colours import ALLELE, TOTAL, allele_codes, total_codes
from haplolens_app.cells.figures.evidence import cell_chart, copies_axis, depth_limit, dot_size
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.ink import ACCENT, CONTRAST, INK, MUTED
from haplolens_app.charts.spec import Axis, Chart, Legend, Line, Mark, Points, Segments, Sheet, at

_CURVE_UP_TO = 9.0


def overview_scene(cells: np.ndarray) -> Scene:
    return Scene(metric_x="ploidy", metric_y="ploidy_confidence", cells=cells)


def overview_chart(drawn: DrawnResult, cells: np.ndarray) -> Chart:
    chart = cell_chart(drawn, overview_scene(cells), "All cells")
    return replace(chart, y=Axis(-0.05, 1.05, "Confidence", grid=True))


def curve_chart(review: Review, proposed: float | None = None) -> Chart:
    marked = [("automatic", review.automatic, MUTED), ("chosen", review.chosen, ACCENT)]
    marked += [("proposed", proposed, CONTRAST)] if proposed else []
    shown = review.grid <= max(_CURVE_UP_TO, *(1.1 * place for _, place, _ in marked))
    x, y = review.grid[shown], review.curve[shown]
    y_axis = Axis.around(y, "Score")
    places, colours = [place for _, place, _ in marked], [colour for _, _, colour in marked]
    marks: list[Mark] = [
        Segments(places[0], y_axis.low, places[0], y_axis.high, MUTED, 5, 0.45),
        Segments(places[1:], y_axis.low, places[1:], y_axis.high, colours[1:], 2),
        Line(x, y, INK, 1.6),
    ]
    legend = Legend([(f"{name} {place:.2f}", colour) for name, place, colour in marked])
    return Chart(
        Axis(x[0], x[-1], "Ploidy", at({n: str(n) for n in range(17)}), grid=True),
        y_axis,
        marks,
        "Fit of each ploidy",
        legend,
    )


def profile_chart(drawn: DrawnResult, candidate: Candidate) -> Chart:
    """Depth in copies along the genome, coloured by the state that it would be called."""
    ruler, top = drawn.ruler, depth_limit([candidate.depth])
    if drawn.result.evidence.has_alleles:
        colours = ALLELE.palette[allele_codes(*candidate.copies.T)]
    else:
        colours = TOTAL.palette[total_codes(candidate.total)]
    called = candidate.total >= 0
    depth = np.where(called, candidate.depth.clip(max=0.98 * top), np.nan)
    marks: list[Mark] = [
        ruler.dividers(-top, top, alpha=0.2),
        Points(ruler.middle, depth, colours, dot_size(len(depth))),
        ruler.steps(np.where(called, candidate.total, np.nan), INK, 1),
    ]
    return Chart(ruler.axis(label=""), copies_axis(top, "Copies"), marks, borders=(40, 8, 4, 4))


def major_minor_chart(drawn: DrawnResult, candidate: Candidate) -> Chart:
    """Segments on the grid of whole copy numbers, as in figure 15 of ReMixT's supplement."""
    order = np.argsort(candidate.major)
    top = (
        max(3, np.ceil(candidate.major[order][np.cumsum(candidate.share[order]) >= 0.97 * candidate.share.sum()][0]))
        + 0.5
    )
    size = 3 + 55 * np.sqrt(candidate.share)
    if drawn.result.evidence.has_alleles:
        x = copies_axis(top, "Major haplotype (copies)")
        y, heights = copies_axis(max(2, np.ceil(top / 2 + 0.3)) + 0.4, "Minor (copies)"), candidate.minor
        y = replace(y, low=-0.35)
    else:
        x, heights = copies_axis(top, "Depth (copies)"), 100 * candidate.share
        y = Axis.around(heights, "% of genome", 0)
    return Chart(x, y, [Points(candidate.major, heights, ACCENT, size, 0.4)], borders=(40, 8, 4, 4))


def candidate_title(candidate: Candidate) -> str:
    chance = "" if np.isnan(candidate.probability) else f", probability {candidate.probability:.0%}"
    return f"Ploidy {candidate.ploidy:.2f}{chance}"


def review_sheet(drawn: DrawnResult, review: Review) -> Sheet:
    """The candidates side by side, under the overview and the score."""
    candidates = review.candidates
    tops = [overview_chart(drawn, review.cells), curve_chart(review)]
    rows: list[list[Chart | None]] = [[tops[0], *[tops[1]] * max(1, len(candidates) - 1)]]
    rows.append([replace(profile_chart(drawn, one), title=candidate_title(one)) for one in candidates])
    rows.append([major_minor_chart(drawn, one) for one in candidates])
    return Sheet([row + [None] * (len(rows[0]) - len(row)) for row in rows], heights=(1.1, 0.8, 1))
