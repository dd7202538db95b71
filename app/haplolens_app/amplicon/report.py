"""The summary, quality plots and report of an amplicon run."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from haplolens.amplicon.correlations import region_correlations
from haplolens.amplicon.evidence import clone_cells, witnesses
from haplolens.amplicon.run import AmpliconRun
from haplolens_app.amplicon.correlations import correlation_chart
from haplolens_app.amplicon.figures import AmpliconPlotter
from haplolens_app.charts.slides import Slide, settings_text
from haplolens_app.charts.spec import Chart, Sheet
from haplolens_app.charts.words import plural
from haplolens_app.snapshot import Snapshot


def _headline(run: AmpliconRun) -> dict[str, object]:
    result = run.result
    return {
        "cells": len(run.panel.cells),
        "variants": len(run.panel.variants),
        "nodes": len(result.parent),
        "copy-number events": int((result.events["kind"] != "SNV").sum()),
        "doublets": int(result.is_doublet.sum()),
        "chains found this tree": f"{result.chains['agrees'].sum()} of {len(result.chains)}",
    }


def summary(run: AmpliconRun) -> str:
    parts = [plural(n, name[:-1]) if isinstance(n, int) else f"{n} {name}" for name, n in _headline(run).items()]
    return " · ".join(parts)


def inputs(run: AmpliconRun) -> tuple[dict[str, object], tuple[str, ...], tuple[str, ...]]:
    regions = int(run.panel.regions["measured"].sum())
    return (
        _headline(run) | {"sex": run.result.sex},
        (f"An amplicon panel with depth in {plural(regions, 'region')}",),
        run.notes,
    )


def quality(run: AmpliconRun) -> dict[str, Chart]:
    plotter = AmpliconPlotter(run.panel, run.result)
    return {
        "Reads per region": plotter.coverage(),
        "Dropout": plotter.dropout(),
        "Chains": plotter.chains(),
        "Assignment": plotter.certainty(),
        "Correlations": correlation_chart(region_correlations(run.panel, run.result)),
    }


def _quality_sheet(run: AmpliconRun) -> Sheet:
    charts = list(quality(run).values())
    return Sheet([[*charts[:2], charts[4]], charts[2:]], (1, 1, 1.3))


def event_in(plotter: AmpliconPlotter, name: str, cells: np.ndarray) -> int:
    """The event of this name whose clone is `cells`, or -1: a selection that has moved on is no longer its clone."""
    nodes = plotter.result.events["node"]
    named = (event for event, event_name in enumerate(plotter.event_names) if event_name == name)
    return next((event for event in named if np.array_equal(clone_cells(plotter.result, nodes[event]), cells)), -1)


def evidence_charts(plotter: AmpliconPlotter, cells: np.ndarray, view: Snapshot) -> tuple[Chart, Chart]:
    inside = "selected" if event_in(plotter, view.get("event", ""), cells) < 0 else "clone"
    return plotter.evidence(cells, view.get("variant", -1), view.get("region", -1), inside)


def heatmap_heights(plotter: AmpliconPlotter) -> tuple[float, float]:
    """Of the VAF and the depth heatmap, as shares of the two."""
    vaf = float(np.clip((len(plotter.variants) + 3) / (len(plotter.variants) + len(plotter.regions) + 8), 0.25, 0.85))
    return vaf, 1 - vaf


def heatmap_sheet(plotter: AmpliconPlotter, view: Snapshot) -> Sheet:
    window, cells = view.get("window"), np.array(view.get("cells", ()), int)
    vaf = plotter.vaf_heatmap(view.get("variant", -1), window)
    depth = plotter.depth_heatmap(view.get("region", -1), window)
    return Sheet([[plotter.strip(cells, window)], [vaf], [depth]], heights=(0.1, *heatmap_heights(plotter)))


def explore_sheet(plotter: AmpliconPlotter, view: Snapshot) -> Sheet:
    cells = np.array(view.get("cells", ()), int)
    cells = cells[cells < len(plotter.order)]
    tree = plotter.tree((290, 560), event_in(plotter, view.get("event", ""), cells))
    tree = replace(tree, title="Tree")
    (strip,), (vaf,), (depth,) = heatmap_sheet(plotter, view).rows
    one, other = evidence_charts(plotter, cells, view)
    rows = [[tree, *parts] for parts in ((strip, one), (vaf, one), (depth, one), (depth, other))]
    upper, lower = heatmap_heights(plotter)
    return Sheet(rows, (1.25, 1.5, 0.95), (0.12, upper, 0.15 * lower, 0.85 * lower))


def slides(run: AmpliconRun) -> Iterator[Slide]:
    plotter, result = AmpliconPlotter(run.panel, run.result), run.result
    yield Slide(
        "Summary",
        facts=_headline(run),
        paragraphs=run.notes,
        table=plotter.event_table(),
        colours=plotter.node_colours,
    )
    yield Slide("Tree", sheet=Sheet([[None, plotter.tree((620, 520)), None]], (1, 3, 1)))
    yield Slide("VAF and depth in each cell", sheet=heatmap_sheet(plotter, {}))
    for event in result.events[result.events["kind"] != "SNV"].itertuples():
        variant, region = witnesses(run.panel, result, event.Index)
        evidence = plotter.evidence(clone_cells(result, event.node), variant, region, "clone")
        note = f"At Node {event.node}, with a support of {event.support:,.0f} nats. {event.alleles}"
        tree = replace(plotter.tree((430, 500), event.Index), title="")
        yield Slide(
            plotter.event_names[event.Index],
            note,
            sheet=Sheet([[tree, chart] for chart in evidence], (1, 1.2)),
            optional=1,
        )
    yield Slide("Quality", sheet=_quality_sheet(run))


def bookmark(run: AmpliconRun, view: Snapshot) -> Sheet:
    return (
        _quality_sheet(run)
        if view.get("tab") == "Data"
        else explore_sheet(AmpliconPlotter(run.panel, run.result), view)
    )


def methods(run: AmpliconRun) -> list[str]:
    result, used = run.result, int(np.isfinite(run.result.weights).sum())
    return [
        f"haplolens {version('haplolens')} analysed {plural(len(run.panel.variants), 'variant')} and the depth of "
        f"{plural(used, 'region')} in {plural(len(run.panel.cells), 'cell')} by the method of COMPASS (Sollier et al. "
        "2023). Allele counts were modelled as beta-binomial with a fitted dropout rate for each variant, and depth as "
        "negative binomial. Trees were searched by simulated annealing, first on allele counts and then with depth. "
        f"{result.chains['agrees'].sum()} of {len(result.chains)} chains found the tree shown. The patient was taken "
        f"to be {result.sex}. An event's support is the score that the tree loses without it.",
        settings_text(result.settings),
    ]
