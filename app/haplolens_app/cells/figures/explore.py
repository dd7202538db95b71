"""The Explore view as one figure, at a resolution for print."""

from dataclasses import replace

from haplolens.core.counts import Alleles
from haplolens.plot.colours import DOUBLING_COLOUR
from haplolens.plot.shading import prepare
from haplolens_app.cells.figures.evidence import baf_track, depth_track, series_legend, series_of
from haplolens_app.cells.figures.heatmap import heatmap_chart, heatmap_image, layer_legend
from haplolens_app.cells.figures.margin import WIDTH, Margin
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.spec import SLIDE_PIXELS, Chart, Key, Legend, Sheet

# Every cell and bin is drawn up to this size, which is 11 x 20 inches at 300 dots per inch.
PRINT_PIXELS = (6000, 3300)
_NAMES_PIXELS, _KEY_PIXELS = 30, 150  # the least height of the ideogram, and about the width of the legends


def margin_legends(drawn: DrawnResult, scene: Scene, margin: Margin) -> list[Legend]:
    """Of the strips other than the clones' and the selection's, and of the tree's mark."""
    legends = [strip.legend for strip in margin.strips[1:-1] if strip.legend.entries]
    doubled = scene.order == "tree" and drawn.evolution.doublings.any()
    return [*legends, Legend([("doubling", DOUBLING_COLOUR)], "In the tree")] if doubled else legends


def explore_sheet(
    drawn: DrawnResult,
    scene: Scene,
    alleles: Alleles | None = None,
    tracks: bool = True,
    pixels: tuple[int, int] = PRINT_PIXELS,
) -> Sheet:
    """The heatmap with its margin and legend, over the selection's depth and BAF if `tracks`."""
    width = min(pixels[0], max(3000, 2 * len(drawn.result.bins)))
    if len(drawn.names) > pixels[1] or len(drawn.result.bins) > width:
        prepare()
    heatmap = heatmap_chart(drawn, scene, heatmap_image(drawn, scene, (width, pixels[1])))
    series = series_of(drawn, scene) if tracks else []
    below = [depth_track(drawn, scene, series)] if tracks else []
    if tracks and drawn.result.evidence.has_alleles:
        below.append(baf_track(drawn, scene, series, alleles))
    heights = (10, 0.8) if not tracks else (8, 2.2, 0.75) if len(below) == 1 else (7, 1.9, 1.9, 0.75)

    def fitted(room: tuple[float, float]) -> Sheet:
        margin = Margin(drawn, scene, pixels[1], (room[1] - 100) * heights[0] / sum(heights))
        ideogram = drawn.ideogram.chart(scene.genome or drawn.ruler.whole, room[0] - WIDTH - _KEY_PIXELS, scene.sought)
        legends = [layer_legend(drawn, scene), *([] if scene.order == "tree" else [margin.strips[0].legend])]
        key = Key([*legends, *margin_legends(drawn, scene, margin)])
        named = Key([Legend([(one.name, one.colour) for one in series], "Depth and BAF")])
        left: list[Chart | Key] = [margin.chart, margin.names, *[named] * len(below)]
        rows = [[beside, chart, key] for beside, chart in zip(left, [heatmap, *below, ideogram], strict=True)]
        least = (WIDTH, 0, 0), (0,) * (len(heights) - 1) + (_NAMES_PIXELS,)
        return Sheet(rows, (2.3, 8.2, 1.2), heights, joined=True, least=least, refit=fitted)

    return fitted(SLIDE_PIXELS)


def tracks_sheet(drawn: DrawnResult, scene: Scene, alleles: Alleles | None = None) -> Sheet:
    series = series_of(drawn, scene)
    tracks = [replace(depth_track(drawn, scene, series), title=series[0].name if len(series) == 1 else "")]
    if drawn.result.evidence.has_alleles:
        tracks.append(baf_track(drawn, scene, series, alleles))
    key = Key([series_legend(drawn, scene, series)])

    def fitted(room: tuple[float, float]) -> Sheet:
        ideogram = drawn.ideogram.chart(scene.genome or drawn.ruler.whole, room[0] - _KEY_PIXELS, scene.sought)
        heights = [10 / len(tracks)] * len(tracks)
        least = ((0, 0), (0,) * len(tracks) + (_NAMES_PIXELS,))
        rows: list[list[Chart | Key]] = [[chart, key] for chart in (*tracks, ideogram)]
        return Sheet(rows, (10, 1.4), (*heights, 0.8), joined=True, least=least, refit=fitted)

    return fitted(SLIDE_PIXELS)
