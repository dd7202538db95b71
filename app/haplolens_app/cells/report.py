"""The summary, quality plots and report of a single-cell run."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from haplolens.cells.clones.instability import arm_changes
from haplolens.cells.clones.mutations import can_place, snvs_on_result
from haplolens.cells.export.tables import clone_table
from haplolens.cells.pooled_evidence import overview
from haplolens.cells.result import Result
from haplolens.cells.run import Run
from haplolens.core.errors import InputError
from haplolens.core.genome import format_size
from haplolens.core.work import Work
from haplolens.phylogeny.model import SURE_FROM
from haplolens.phylogeny.snvs.support import QUICK_PERMUTATIONS
from haplolens.plot.layers import LAYERS
from haplolens.rna.stored import stored_rna
from haplolens_app.bulk.overlay_figures import overlay_sheet
from haplolens_app.cells.data import quality as plots
from haplolens_app.cells.data.reference import reference_charts, reference_facts
from haplolens_app.cells.figures import events, snvs, tree
from haplolens_app.cells.figures.compare import are_comparable
from haplolens_app.cells.figures.explore import explore_sheet
from haplolens_app.cells.figures.profiles import profiles_sheet
from haplolens_app.cells.figures.scene import CELL_TREE, DrawnResult, Scene, fingerprint, level_in
from haplolens_app.cells.plots import PLOTS, Shown
from haplolens_app.cells.rna.figures import rna_sheet
from haplolens_app.charts.slides import Slide, settings_text
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.charts.words import label_of, plural
from haplolens_app.snapshot import Snapshot

# Heatmaps of a report hold every cell and bin up to this many, which keeps the file small enough to mail.
REPORT_PIXELS = (4000, 2000)
WIDE_RANGE = 1.2  # times the lowest ploidy, from which the highest is given with it
MIRRORED_SLIDES = 2  # of those with the most reads
_MIRRORED = (
    "Two groups of clones are imbalanced towards opposite haplotypes, so their BAFs lie on either side of one half."
)
_CALLERS = {
    "joint": "Copy numbers were called with the joint method. Cells were grouped on depth and allelic imbalance, each "
    "group's ploidy was chosen from its pooled profile, haplotype blocks were phased across cells, and each cell was "
    "called by a hidden Markov model that favours its clone's profile. Each cell's calls were then checked "
    "against its own depth.",
    "chisel": "Copy numbers were called by the method of CHISEL (Zaccaria and Raphael): bins were clustered across all "
    "cells, each cell's scale was chosen by BIC, and haplotypes were phased by dynamic programming.",
    "signals": "Haplotype-specific copy numbers were called by the method of SIGNALS: haplotype blocks were phased in "
    "imbalanced cells, and each cell was called by a hidden Markov model.",
    "given": "Copy numbers were taken from the input as they were.",
}


def _headline(result: Result) -> dict[str, str]:
    numbers = overview(result)
    low, high = numbers["lowest"], numbers["highest"]
    doubled = "none" if not numbers["doubled"] else "clonal" if numbers["doubled"] == 1 else "subclonal"
    return {
        "cells": f"{len(result.evidence.cells):,}",
        "tumour clones": str((~result.clones.normal).sum()),
        "purity": f"{numbers['purity']:.0%}" if np.isfinite(numbers["purity"]) else "unknown",
        "tumour ploidy" if numbers["purity"] > 0 else "ploidy": f"{low:.1f} to {high:.1f}"
        if high > WIDE_RANGE * low
        else f"{numbers['ploidy']:.2f}",
        "genome doubling": doubled,
    }


def summary(run: Run) -> str:
    result = run.result
    *_, purity, ploidy, doubled = _headline(result).values()
    parts = [plural(len(result.evidence.cells), "cell"), plural(int((~result.clones.normal).sum()), "tumour clone")]
    parts += [f"purity {purity}", f"ploidy {ploidy}", f"{doubled.replace('none', 'no')} doubling"]
    return " · ".join([*parts, plural(len(run.edits), "edit")] if run.edits else parts)


def inputs(run: Run) -> tuple[dict[str, object], tuple[str, ...], tuple[str, ...]]:
    values = plots.count_facts(run.counts) | {"karyotype": run.result.evidence.karyotype or "unknown"}
    return values, run.counts.sources, run.notes


def reference(run: Run) -> tuple[dict[str, object], dict[str, Chart]]:
    return reference_facts(run.result), reference_charts(run.result)


def reported(run: Run) -> Run:
    """At the run's level of clones. If none was chosen: at the first bookmark's, or with as many as can be read."""
    views = [bookmark["view"] for bookmark in run.bookmarks if bookmark["view"].get("level")]
    return run.at_level(run.level or level_in(views[0] if views else {}, run))


def slides(run: Run) -> Iterator[Slide]:
    drawn = DrawnResult(run.result, display=run.display)
    scene = Scene()
    mutations = run.snvs
    drawn.name_branches(mutations)
    result, changes = drawn.result, arm_changes(drawn.result)
    clones = clone_table(result, changes).iloc[drawn.clone_order].drop(columns=["parent", "normal"])
    clones = clones.rename(columns={"gain_rate": "arms gained per cell", "loss_rate": "arms lost per cell"})
    clones = clones.assign(replicating=clones["replicating"].map("{:.0%}".format)).rename(columns=label_of)
    shares = PLOTS["shares"].draw(Shown(run, drawn, scene))
    shown, finest = (int((~level.clones.normal).sum()) for level in (result, result.finest))
    level = (
        f"The {finest} finest tumour clones are shown as {shown}. A group of clones is named with a letter."
        if shown < finest
        else ""
    )
    yield Slide(
        title="Summary",
        note=level,
        facts=_headline(result),
        paragraphs=result.notes,
        sheet=shares,
        table=clones,
        colours=drawn.clone_colours,
    )
    layers = ("total", "haplotype", "allele") if result.evidence.has_alleles else ("total", "depth")
    for layer in layers:
        sheet = explore_sheet(drawn, replace(scene, layer=layer), tracks=False, pixels=REPORT_PIXELS)
        yield Slide(
            LAYERS[layer][0] + ("" if layer == "depth" else " copy number"), sheet=sheet, optional=layers.index(layer)
        )
    if result.clones.names:
        yield Slide(
            "Evolution",
            sheet=tree.tree_sheet(drawn, replace(scene, layer="haplotype" if "haplotype" in layers else "total")),
        )
        yield Slide("Clone profiles", sheet=profiles_sheet(drawn, Scene.restored(drawn, {})), optional=2)
        tumour = changes[~changes["clone"].isin(np.array(result.clones.names)[result.clones.normal])]
        if len(tumour):
            yield Slide("Instability", sheet=Sheet([[events.instability_chart(tumour, "the tumour")]]), optional=3)
    mirrored = [group for group in events.imbalance_groups(drawn) if group["kind"].iloc[0] == "mirrored"]
    for group in sorted(mirrored, key=lambda group: -group["reads"].sum())[:MIRRORED_SLIDES]:
        focus = scene.focused(drawn, *events.imbalance_evidence(drawn, group))
        yield Slide(
            group["name"].iloc[0], _MIRRORED, sheet=explore_sheet(drawn, focus, pixels=REPORT_PIXELS), optional=4
        )
    if len(drawn.evolution.imbalances):
        yield Slide("Mirrored events and copy-neutral LOH", table=events.imbalance_table(drawn), optional=5)
    if len(drawn.evolution.events):
        about = f"A question mark follows an event with under {SURE_FROM:.0%} support."
        yield Slide("Events", about, table=events.event_table(drawn), colours=drawn.clone_colours, optional=5)
    if can_place(mutations, result):
        found = snvs_on_result(mutations, result, QUICK_PERMUTATIONS)
        table, plotted = snvs.support_table(found, drawn), None
        if "vaf" in found.snvs:
            plotted = Sheet(
                [[snvs.restricted_chart(found, snvs.branch_names(drawn)), snvs.state_chart(found)]], low=True
            )
        yield Slide(
            "SNV support",
            snvs.ABOUT_JOINING,
            paragraphs=found.notes,
            sheet=plotted,
            table=table,
            colours=drawn.clone_colours,
            optional=2,
        )
    if run.has_rna and result.evidence.has_alleles:
        yield Slide("RNA beside DNA", sheet=rna_sheet(drawn, stored_rna(run, result, Work())), optional=1)
    yield Slide("Quality", sheet=PLOTS["quality"].draw(Shown(run, drawn, scene)), optional=1)
    values, tracks = reference(run)
    yield Slide("Reference", "", values, sheet=Sheet([[track] for track in tracks.values()]), optional=2)


def _plot_of(run: Run, scene: Scene, view: Snapshot) -> str:
    """The name of the plot that stands for a bookmarked view."""
    by_tab = {"Genes": "gene", "Data": "quality", "Ploidy": "ploidy"} | ({"RNA": "rna"} if run.has_rna else {})
    if view.get("tab") == "Evolution":
        return {"Instability": "instability", "SNV support": "snvs"}.get(view.get("section", ""), "tree-profiles")
    by_side = {"Profiles": "profiles"} | ({"Compare": "differences"} if are_comparable(scene) else {})
    heatmap = "heatmap-tracks" if scene.genome or len(scene.cells) or len(scene.pinned) else "heatmap"
    return by_tab.get(view.get("tab", "")) or by_side.get(view.get("side", ""), heatmap)


def bookmark(run: Run, view: Snapshot) -> Sheet:
    if view.get("tab") == "Bulk":
        return overlay_sheet(view.get("overlay"))
    drawn = DrawnResult.at(run.finest, level_in(view, run), view, run.display)
    scene = Scene.restored(drawn, view)
    if scene.order == CELL_TREE:
        drawn.find_cell_tree()
    shown = Shown(run, drawn, scene, pixels=REPORT_PIXELS)
    try:
        return PLOTS[_plot_of(run, scene, view)].draw(shown)
    except InputError:  # a rerun has left the cells without calls, or there are no SNVs
        return PLOTS["tree-profiles" if view.get("tab") == "Evolution" else "heatmap-tracks"].draw(shown)


def outdated(run: Run, view: Snapshot) -> str:
    changed = view.get("clones", fingerprint(run.finest)) != fingerprint(run.finest)
    return "The clones have changed since this was bookmarked." if changed else ""


def methods(run: Run) -> list[str]:
    result = run.result
    evidence = result.evidence
    clones = result.clones
    build = DrawnResult(result).annotation.build
    flagged = ", ".join(name for name, _ in plots.flag_legend(result).entries if not name.startswith("ok"))
    corrected = "" if evidence.gc is None else " and corrected for GC in each cell"
    if evidence.details is not None and evidence.details.learnt is not None:
        corrected = " and corrected in each cell for patterns of bias learnt from the cells"
    data = (
        f"haplolens {version('haplolens')} analysed {plural(len(evidence.cells), 'cell')} in {len(result.bins):,} bins "
        f"(median {format_size(float(np.median(result.bins.width)))}{', ' + build if build else ''}), with "
        f"{np.sum(~evidence.usable):,} masked. Cells needed {evidence.min_reads:,} reads. Depth was relative "
        f"to {evidence.reference}{corrected}. "
        + (f"The germline was taken to be {evidence.karyotype}. " if evidence.karyotype else "")
    )
    grouping = (
        f" Flagged cells: {flagged or 'none'}. Clones of at least {plural(clones.min_size, 'cell')} were found by "
        f"hierarchical clustering, at a distance of {clones.distance:.1%} of the genome. Their tree is the most "
        "parsimonious one found under interval gains and losses, rooted at the normal genome, with a genome doubling "
        "as one event. Stretches whose reads were worth less than the events that they implied took the state of their "
        "relatives. Support is the share of 100 resamples of each clone's cells in which an event or a fork holds, "
        "and is no higher than the confidence of the calls under it."
    )
    if result.stored is not None:
        size = format_size(float(np.median(result.stored.reach.bins.width)))
        grouping += f" Focal events were called from each clone's pooled reads, in bins of {size}."
    credit = [
        "Gene positions are from GENCODE release 32. The cancer genes are a model-labelled list, not a curated census."
    ]
    return [
        data + _CALLERS[result.settings.method] + grouping,
        settings_text(result.settings),
        "Input: " + "; ".join(run.counts.sources) + ".",
        *(credit if build in ("hg19", "hg38") else []),
    ]
