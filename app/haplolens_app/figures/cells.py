"""The summary, quality plots and report of a single-cell run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from haplolens.curation.review import review
from haplolens.model.genome import format_size
from haplolens.model.result import Result
from haplolens.pipeline.evolution import clone_table
from haplolens.pipeline.inspection import gc_bias, overview
from haplolens_app.charts.spec import Chart, Legend, Sheet
from haplolens_app.figures import quality as plots
from haplolens_app.figures import tree
from haplolens_app.figures.bulk_overlay import overlay_sheet
from haplolens_app.figures.explore import explore_sheet
from haplolens_app.figures.heatmap import LAYERS
from haplolens_app.figures.ploidy import review_sheet
from haplolens_app.figures.scene import Atlas, Scene, plural
from haplolens_app.figures.slides import Slide, settings_text

# Heatmaps of a report hold every cell and bin up to this many, which keeps the file small enough to mail.
REPORT_PIXELS = (4000, 2000)
MIRRORED_SLIDES = 2  # of those with the most reads
_MIRRORED = (
    "Two groups of clones are imbalanced towards opposite haplotypes, so their BAFs lie on either side of one half."
)
_CALLERS = {
    "joint": "Copy numbers were called with the joint method. Cells were grouped on depth and allelic imbalance, each "
    "group's ploidy was chosen from its pooled profile, haplotype blocks were phased across cells, and each cell was "
    "called by a hidden Markov model that favours its clone's profile.",
    "chisel": "Copy numbers were called by the method of CHISEL (Zaccaria and Raphael): bins were clustered across all "
    "cells, each cell's scale was chosen by BIC, and haplotypes were phased by dynamic programming.",
    "signals": "Haplotype-specific copy numbers were called by the method of SIGNALS: haplotype blocks were phased in "
    "imbalanced cells, and each cell was called by a hidden Markov model.",
    "given": "Copy numbers were taken from the input as they were.",
}


def _headline(result: Result) -> dict[str, str]:
    numbers = overview(result)
    doubled = "none" if not numbers["doubled"] else "clonal" if numbers["doubled"] == 1 else "subclonal"
    return {
        "cells": f"{len(result.evidence.cells):,}",
        "clones": str(len(result.clones.names)),
        "purity": f"{numbers['purity']:.0%}" if np.isfinite(numbers["purity"]) else "unknown",
        "tumour ploidy" if numbers["purity"] > 0 else "ploidy": f"{numbers['ploidy']:.2f}",
        "genome doubling": doubled,
    }


def summary(run: Any) -> str:
    result: Result = run.result
    *_, purity, ploidy, doubled = _headline(result).values()
    parts = [plural(len(result.evidence.cells), "cell"), plural(len(result.clones.names), "clone")]
    parts += [f"purity {purity}", f"ploidy {ploidy}", f"{doubled.replace('none', 'no')} doubling"]
    parts += ["total copy number only"] * (not result.evidence.has_alleles)
    return " · ".join(parts + [plural(len(run.edits), "edit")] * bool(run.edits))


def inputs(run: Any) -> tuple[dict[str, object], tuple[str, ...], tuple[str, ...]]:
    values = plots.count_facts(run.counts) | {"sex": run.result.evidence.sex}
    return values, run.counts.sources, tuple(dict.fromkeys((*run.counts.notes, *run.result.notes)))


def quality(run: Any) -> dict[str, Chart]:
    result: Result = run.result
    return {
        "Reads per barcode": plots.knee_chart(run.counts, result.evidence.min_reads),
        # The names are the same after any rerun, as they depend on the input alone.
        **(
            {"Allele reads": plots.allele_reads_chart(result, run.counts.alleles)}
            if run.counts.gc is None and run.counts.alleles is not None
            else {"GC bias": plots.gc_chart(gc_bias(result, run.counts), result.evidence.reference)}
        ),
        "Noise": plots.noise_chart(result),
        "Ploidy": plots.ploidy_histogram(result),
    }


def slides(run: Any) -> Iterator[Slide]:
    result: Result = run.result
    atlas, scene = Atlas(result), Scene()
    clones = clone_table(result).iloc[atlas.clone_order].drop(columns="parent").rename(columns=str.capitalize)
    shares = Sheet([[replace(tree.shares_chart(atlas), legend=Legend(list(atlas.clone_colours.items())))]], low=True)
    yield Slide("Summary", "", _headline(result), result.notes, shares, clones, atlas.clone_colours)
    layers = ("allele", "haplotype", "total") if result.evidence.has_alleles else ("total", "depth")
    for layer in layers:
        sheet = explore_sheet(atlas, replace(scene, layer=layer), tracks=False, pixels=REPORT_PIXELS)
        yield Slide(LAYERS[layer][0] + " copy number" * (layer != "depth"), sheet=sheet)
    if result.clones.names:
        yield Slide("Evolution", sheet=tree.tree_sheet(atlas, "haplotype" if result.evidence.has_alleles else "total"))
    mirrored = [group for group in tree.imbalance_groups(atlas) if group["kind"].iloc[0] == "mirrored"]
    for group in sorted(mirrored, key=lambda group: -group["reads"].sum())[:MIRRORED_SLIDES]:
        shown = scene.focused(atlas, *tree.imbalance_evidence(atlas, group))
        yield Slide(group["name"].iloc[0], _MIRRORED, sheet=explore_sheet(atlas, shown, pixels=REPORT_PIXELS))
    if len(atlas.evolution.imbalances):
        yield Slide("Mirrored events and copy-neutral LOH", table=tree.imbalance_table(atlas))
    if len(atlas.evolution.events):
        yield Slide("Events", table=tree.event_table(atlas), colours=atlas.clone_colours)
    charts = list(quality(run).values())
    yield Slide("Quality", sheet=Sheet([charts[:2], charts[2:]]))


def bookmark(run: Any, view: dict[str, Any]) -> Sheet:
    atlas = Atlas(run.result)
    scene, tab = Scene.restored(atlas, view), view.get("tab")
    if tab == "Evolution":
        return tree.tree_sheet(atlas, scene.layer)
    if tab == "Bulk":
        return overlay_sheet(view.get("overlay"))
    if tab == "Data":
        charts = list(quality(run).values())
        return Sheet([charts[:2], charts[2:]])
    if tab == "Ploidy":
        cells = scene.cells[np.isfinite(atlas.result.calls.scale[scene.cells])]
        return review_sheet(atlas, review(atlas.result, run.automatic, cells if len(cells) else atlas.main_cells))
    return explore_sheet(atlas, scene, run.counts.alleles if scene.genome else None, pixels=REPORT_PIXELS)


def methods(run: Any) -> list[str]:
    result: Result = run.result
    evidence, clones, build = result.evidence, result.clones, Atlas(result).annotation.build
    flagged = ", ".join(name for name, _ in plots.flag_legend(result).entries if not name.startswith("ok"))
    data = (
        f"haplolens {version('haplolens')} analysed {plural(len(evidence.cells), 'cell')} in {len(result.bins):,} bins "
        f"(median {format_size(float(np.median(result.bins.width)))}{', ' + build if build else ''}), of which "
        f"{np.sum(~evidence.usable):,} were masked. Cells needed {evidence.min_reads:,} reads. Depth was relative "
        f"to {evidence.reference}{'' if evidence.gc is None else ' and corrected for GC in each cell'}. "
    )
    grouping = (
        f" Flagged cells: {flagged or 'none'}. Clones of at least {plural(clones.min_size, 'cell')} were found by "
        f"hierarchical clustering, at a distance of {clones.distance:.1%} of the genome. Their tree is the most "
        "parsimonious one found under interval gains and losses, rooted at the normal genome, with a genome doubling "
        "as one event."
    )
    credit = ["Gene positions are from GENCODE release 32. The list of cancer genes is model-labelled."]
    return [
        data + _CALLERS[result.settings.method] + grouping,
        settings_text(result.settings),
        "Input: " + "; ".join(run.counts.sources) + ".",
        *credit * (build in ("hg19", "hg38")),
    ]
