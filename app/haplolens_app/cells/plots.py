"""Every plot of a single-cell run that can be asked for by name: by the page's Figure, a bookmark or a script."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from haplolens.cells.clones.instability import arm_changes
from haplolens.cells.clones.mutations import can_place, snvs_on_result
from haplolens.cells.curation.review import review
from haplolens.cells.pooled_evidence import gc_bias
from haplolens.cells.run import Run
from haplolens.core.counts import Alleles
from haplolens.core.errors import InputError
from haplolens.core.work import Work
from haplolens.phylogeny.snvs.support import QUICK_PERMUTATIONS
from haplolens.rna.stored import stored_rna
from haplolens_app.cells.changes.figures import Comparison
from haplolens_app.cells.data import quality as quality_plots
from haplolens_app.cells.data.reference import reference_charts
from haplolens_app.cells.figures import events, evidence, snvs, tree
from haplolens_app.cells.figures.compare import are_comparable, comparison_sheet
from haplolens_app.cells.figures.explore import PRINT_PIXELS, explore_sheet, tracks_sheet
from haplolens_app.cells.figures.genes import gene_sheet
from haplolens_app.cells.figures.ploidy import review_sheet
from haplolens_app.cells.figures.profiles import profiles_sheet
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.cells.figures.strips import colouring
from haplolens_app.cells.rna.figures import rna_sheet
from haplolens_app.charts.spec import Chart, Legend, Sheet


@dataclass(frozen=True, eq=False)
class Shown:
    """A run as it is being looked at."""

    run: Run
    drawn: DrawnResult
    scene: Scene
    sets: Sequence[np.ndarray] = ()  # of cells to compare, where they are more than the scene's two
    pixels: tuple[int, int] = PRINT_PIXELS  # of a heatmap, at most
    against: Run | None = None  # another run of the same cells

    @property
    def alleles(self) -> Alleles | None:
        """Single blocks are drawn only when zoomed in."""
        return self.run.counts.alleles if self.scene.genome else None


def quality(run: Run) -> dict[str, Chart]:
    result = run.result
    return {
        "Reads per barcode": quality_plots.knee_chart(run.counts, result.evidence.min_reads),
        # The names are the same after any rerun, as they depend on the input alone.
        **(
            {"Allele reads": quality_plots.allele_reads_chart(result, run.counts.alleles)}
            if run.counts.gc is None and run.counts.alleles is not None
            else {"GC bias": quality_plots.gc_chart(gc_bias(result, run.counts), result.evidence.reference)}
        ),
        "Noise": quality_plots.noise_chart(result),
        "Ploidy": quality_plots.ploidy_histogram(result),
    }


def _quality(shown: Shown) -> Sheet:
    charts = list(quality(shown.run).values())
    return Sheet([charts[:2], charts[2:]])


def _depth_against_baf(shown: Shown) -> Sheet:
    series = evidence.series_of(shown.drawn, shown.scene)
    is_of_one = len(series) == 1 and shown.drawn.result.evidence.has_alleles
    title = f"Depth against BAF: {series[0].name}" if is_of_one else ""
    chart = evidence.lattice_chart(shown.drawn, shown.scene, series, title)
    return Sheet([[replace(chart, legend=evidence.series_legend(shown.drawn, shown.scene, series))]])


def _cells(shown: Shown) -> Sheet:
    chart = evidence.cell_chart(shown.drawn, shown.scene)
    return Sheet([[replace(chart, legend=colouring(shown.drawn, shown.scene.colour)[1])]])


def _differences(shown: Shown) -> Sheet:
    if not are_comparable(shown.scene):
        raise InputError("There are not two sets of cells to compare", remedy="Give --cells twice.")
    return comparison_sheet(shown.drawn, shown.scene)


def _tree(shown: Shown, profiles: bool) -> Sheet:
    shown.drawn.name_branches(shown.run.snvs)
    return tree.tree_sheet(shown.drawn, shown.scene, profiles)


def _shares(shown: Shown) -> Sheet:
    legend = Legend(list(shown.drawn.clone_colours.items()))
    return Sheet([[replace(tree.shares_chart(shown.drawn), legend=legend)]], low=True)


def _instability(shown: Shown) -> Sheet:
    return Sheet([[events.instability_of(shown.drawn, arm_changes(shown.drawn.result), shown.scene.cells)]])


def _snvs(shown: Shown) -> Sheet:
    if not can_place(rows := shown.run.snvs, shown.drawn.result):
        raise InputError("This run has no SNVs in the cells of its clones", remedy="Drop a table of them in Evolution.")
    found = snvs_on_result(rows, shown.drawn.result, QUICK_PERMUTATIONS)
    by_vaf = [snvs.restricted_chart(found, snvs.branch_names(shown.drawn)), snvs.state_chart(found)]
    return Sheet([by_vaf, [snvs.timing_chart(found), snvs.mirrored_chart(found)]])


def _ploidy(shown: Shown) -> Sheet:
    drawn, cells = shown.drawn, shown.scene.cells
    cells = cells[np.isfinite(drawn.result.calls.scale[cells])]
    return review_sheet(drawn, review(drawn.result, shown.run.automatic, cells if len(cells) else drawn.main_cells))


def _changes(shown: Shown) -> Sheet:
    run, attempts = shown.run, shown.run.attempts
    if shown.against:
        return Comparison.of_runs(shown.against, run).sheet()
    if len(attempts.settings) < 2:
        raise InputError("This run has had no other settings", remedy="Name another run with --against.")
    return Comparison.of(attempts.result(1, lambda: run.counts), run.automatic).sheet()


def _rna(shown: Shown) -> Sheet:
    if not shown.run.has_rna:
        raise InputError("This run has no RNA", remedy="Add it with `haplolens rna`.")
    return rna_sheet(shown.drawn, stored_rna(shown.run, shown.drawn.result, Work()))


class NamedPlot(NamedTuple):
    title: str  # in the page
    draw: Callable[[Shown], Sheet]
    flags: str = ""  # of `haplolens figure`, that bear on it


_POOLED = "region cells layer mark hide_flagged"
_HEATMAP = f"{_POOLED} order rows consensus"
PLOTS = {
    "heatmap-tracks": NamedPlot(
        "Heatmap with depth and BAF", lambda s: explore_sheet(s.drawn, s.scene, s.alleles, True, s.pixels), _HEATMAP
    ),
    "heatmap": NamedPlot("Heatmap", lambda s: explore_sheet(s.drawn, s.scene, None, False, s.pixels), _HEATMAP),
    "tracks": NamedPlot("Depth and BAF", lambda s: tracks_sheet(s.drawn, s.scene, s.alleles), _POOLED),
    "profiles": NamedPlot("Stacked profiles", lambda s: profiles_sheet(s.drawn, s.scene, s.sets), _POOLED),
    "baf": NamedPlot("Depth against BAF", _depth_against_baf, "cells layer mark hide_flagged"),
    "cells": NamedPlot("Cells", _cells, "cells axes hide_flagged"),
    "differences": NamedPlot("Differences", _differences, _POOLED),
    "tree-profiles": NamedPlot("Tree with clone profiles", lambda s: _tree(s, True), "layer to_scale"),
    "tree": NamedPlot("Tree", lambda s: _tree(s, False), "to_scale"),
    "shares": NamedPlot("Clone shares", _shares),
    "instability": NamedPlot("Instability", _instability, "cells"),
    "snvs": NamedPlot("SNVs", _snvs),
    "gene": NamedPlot("Gene", lambda s: gene_sheet(s.drawn, s.scene), "gene cells"),
    "ploidy": NamedPlot("Review", _ploidy, "cells"),
    "changes": NamedPlot("Two results", _changes),
    "rna": NamedPlot("RNA beside DNA", _rna),
    "quality": NamedPlot("Quality", _quality),
    "reference": NamedPlot(
        "Reference", lambda s: Sheet([[chart] for chart in reference_charts(s.drawn.result).values()])
    ),
}
