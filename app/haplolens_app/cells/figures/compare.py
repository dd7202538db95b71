"""The regions that tell two sets of cells apart, as a table and as a slide."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.clones.contrast import Contrast, contrast
from haplolens_app.cells.figures.events import some_genes
from haplolens_app.cells.figures.evidence import series_of
from haplolens_app.cells.figures.explore import tracks_sheet
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.charts.ink import FAINT, INK
from haplolens_app.charts.spec import SLIDE_PIXELS, Axis, Chart, Labels, Mark, Segments, Sheet

UNSUPPORTED_BAF = 0.2  # off the state's own, from which the state gets a question mark
QUERIED = "A question mark follows a state that the BAF does not confirm."
_SLIDE_ROWS = 6
_COLUMN_STARTS = (0.01, 0.14, 0.37, 0.6, 0.72)


def comparison_table(found: Contrast) -> pd.DataFrame:
    rows = found.regions

    def side(number: int) -> list[str]:
        texts = []
        for state, depth, baf in zip(*(rows[f"{name}_{number}"] for name in ("state", "depth", "baf")), strict=True):
            copies = [int(count) for count in state.split("|")]
            doubt = "?" if sum(copies) and abs(baf - copies[-1] / sum(copies)) > UNSUPPORTED_BAF else ""
            if found.to_double == number:
                doubt += " → " + "|".join(str(2 * count) for count in copies)
            texts.append(f"{state}{doubt} ({depth:.1f}, {baf:.2f})".replace(", nan", ""))
        return texts

    return pd.DataFrame(
        {
            "Region": rows["region"],
            "Selected": side(1),
            "Pinned": side(2),
            "Separation": rows["separation"].map("{:.0%}".format),
            "Genes": rows["genes"].map(some_genes),
        }
    )


def are_comparable(scene: Scene) -> bool:
    return bool(len(scene.cells) and len(scene.pinned)) and not np.array_equal(scene.cells, scene.pinned)


def comparison_sheet(drawn: DrawnResult, scene: Scene) -> Sheet:
    """The first rows of the table, over both sets' tracks with those regions marked."""
    found = contrast(drawn.result, scene.cells, scene.pinned)
    bins = drawn.result.bins
    table = comparison_table(found)[:_SLIDE_ROWS]
    marked = np.zeros(len(bins), bool)
    for region in found.regions[["chromosome", "start", "end"]][:_SLIDE_ROWS].itertuples(index=False):
        marked |= bins.overlapping(*region)
    heads = ["Region", drawn.describe(scene.cells), drawn.describe(scene.pinned), "Separation", "Genes"]
    pinned, selected = series_of(drawn, scene)
    y = -np.arange(len(table) + 1.0)
    marks: list[Mark] = [
        Segments(0, y - 0.5, 1, y - 0.5, FAINT),
        Labels(
            _COLUMN_STARTS,
            0,
            heads,
            [INK, selected.call_colour, pinned.call_colour, INK, INK],
            size=13,
            align="left",
            bold=True,
        ),
        *(
            Labels(x, y[1:], table[name].tolist(), size=13, align="left")
            for x, name in zip(_COLUMN_STARTS, table, strict=True)
        ),
    ]
    measured = "depth, BAF" if drawn.result.evidence.has_alleles else "depth"
    title = f"The clearest {len(table)} of {len(found.regions)} differences, as commonest state ({measured})"
    title += "; → once doubled" if found.to_double else ""
    title += "; ? if the BAF disagrees" if "?" in "".join(table["Selected"] + table["Pinned"]) else ""
    listed = Chart(Axis(0, 1, hidden=True), Axis(-_SLIDE_ROWS - 0.8, 0.6, hidden=True), marks, title)
    tracks = tracks_sheet(drawn, scene if len(scene.bins) else replace(scene, bins=np.flatnonzero(marked)))

    def fitted(room: tuple[float, float]) -> Sheet:
        below = tracks.refit(room) if tracks.refit else tracks
        return Sheet(
            [[listed, listed], *below.rows], below.widths, (7, *(below.heights or ())), joined=True, refit=fitted
        )

    return fitted(SLIDE_PIXELS)
