"""The Explore view as one figure, at a resolution for print."""

from dataclasses import replace

from haplolens.core.counts import Alleles
from haplolens.plot.colours import DOUBLING_COLOUR
from haplolens.plot.shading import prepare
from haplolens_app.cells.figures.evidence import baf_track, depth_track, series_legend, series_of
from haplolens_app.cells.figures.heatmap import heatmap_chart, heatmap_image, layer_legend
from haplolens_app.cells.figures.margin import Margin
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.spec import Chart, Key, Legend, Sheet

# Every cell and bin is drawn up to this size, which is 11 x 20 inches at 300 dots per inch.
PRINT_PIXELS = (6000, 3300)
_LABEL_ROOM = (820, 380)  # the pixels that labels are fitted to


def margin_legends(drawn: DrawnResult, scene: Scene, margin: Margin) -> list[Legend]:
    """Of the strips other than the clones' and the selection's, and of the tree's mark."""
    legends = [strip.legend for strip in margin.strips[1:-1] if strip.legend.entries]
    doubled = scene.order == "tree" and drawn.evolution.doublings.any()
    return [*legends, Legend([("doubling", DOUBLING_COLOUR)], "Diamond")] if doubled else legends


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
    margin = Margin(drawn, scene, pixels[1], _LABEL_ROOM[1])
    heatmap = heatmap_chart(drawn, scene, heatmap_image(drawn, scene, (width, pixels[1])))
    ideogram = drawn.ideogram.chart(scene.genome or drawn.ruler.whole, _LABEL_ROOM[0], scene.sought)
    legends = [layer_legend(drawn, scene), *([] if scene.order == "tree" else [margin.strips[0].legend])]
    key = Key([*legends, *margin_legends(drawn, scene, margin)])
    widths = (2.3, 8.2, 1.6)
    if not tracks:
        return Sheet([[margin.chart, heatmap, key], [margin.names, ideogram, key]], widths, (10, 0.8), joined=True)
    series = series_of(drawn, scene)
    named = Key([series_legend(series)])
    rows: list[list[Chart | Key | None]] = [
        [margin.chart, heatmap, key],
        [margin.names, depth_track(drawn, scene, series), key],
        [named, baf_track(drawn, scene, series, alleles), key],
        [named, ideogram, key],
    ]
    if not drawn.result.evidence.has_alleles:
        return Sheet([rows[0], rows[1], rows[3]], widths, (8, 2.2, 0.75), joined=True)
    return Sheet(rows, widths, (7, 1.9, 1.9, 0.75), joined=True)


def tracks_sheet(drawn: DrawnResult, scene: Scene, alleles: Alleles | None = None) -> Sheet:
    series = series_of(drawn, scene)
    depth = replace(depth_track(drawn, scene, series), legend=series_legend(series))
    ideogram = drawn.ideogram.chart(scene.genome or drawn.ruler.whole, _LABEL_ROOM[0], scene.sought)
    if not drawn.result.evidence.has_alleles:
        return Sheet([[depth], [ideogram]], heights=(10, 0.8), joined=True)
    return Sheet([[depth], [baf_track(drawn, scene, series, alleles)], [ideogram]], heights=(5, 5, 0.8), joined=True)
