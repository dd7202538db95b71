"""Plots of the data's quality: reads per barcode, GC bias and noise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.pooled_evidence import snp_coverage
from haplolens.cells.result import FLAGS, OK, Result
from haplolens.core.assemblies import detect_build
from haplolens.core.counts import Alleles, Counts
from haplolens.core.genome import format_size
from haplolens.plot.colours import FLAG_COLOURS
from haplolens_app.cells.figures.evidence import dot_size
from haplolens_app.charts.ink import ACCENT, CONTRAST
from haplolens_app.charts.spec import Axis, Boxes, Chart, Legend, Line, Mark, Points, Segments, at, compact

_KNEE_POINTS = 600
_FLAG_COLOURS = np.array([ACCENT if flag == OK else colour for flag, colour in enumerate(FLAG_COLOURS)], object)


def knee_chart(counts: Counts, cut: int | None) -> Chart:
    reads = np.sort(counts.reads if counts.barcode_reads is None else counts.barcode_reads)[::-1]
    reads = reads[reads > 0]
    if not len(reads):
        return Chart.message("The input holds no read counts", "Reads per barcode")
    rank = np.unique(
        np.r_[np.geomspace(1, len(reads), _KNEE_POINTS), np.linspace(1, len(reads), _KNEE_POINTS)].astype(int)
    )
    x, y = np.log10(rank), np.log10(reads[rank - 1])
    marks: list[Mark] = [Line(x, y, ACCENT)]
    entries, level = [], np.log10([cut] if cut else [])
    if cut:
        marks.append(Segments(-1, level, x[-1] + 1, level, CONTRAST, 1.5, dashed=True))
        entries = [(f"cut at {compact(cut)}: {np.sum(reads >= cut):,} of {len(reads):,} kept", CONTRAST)]
    axes = Axis.logarithmic(x, "Barcodes, by rank", grid=True), Axis.logarithmic(np.r_[y, level], "Reads", grid=True)
    return Chart(*axes, marks, "Reads per barcode", Legend(entries))


def gc_chart(curves: pd.DataFrame | None, reference: str) -> Chart:
    """`curves` come from `gc_bias`."""
    if curves is None:
        return Chart.message(f"No GC track was given.\nDepth is relative to {reference}.", "GC bias")
    starts = np.flatnonzero(np.diff(curves["cell"])) + 1
    x = np.insert(100 * curves["gc"].to_numpy(), starts, np.nan)
    colours = {"before": CONTRAST, "after": ACCENT}
    marks = [
        Line(x=x, y=np.insert(curves[name].to_numpy(), starts, np.nan), colour=colour, width=1, alpha=0.35)
        for name, colour in colours.items()
    ]
    y = Axis.around(np.nanquantile(curves[list(colours)], [0.002, 0.998]), "Depth per copy", grid=True)
    legend = Legend([(f"{name} correction", colour) for name, colour in colours.items()])
    return Chart(
        x=Axis.around(x, "GC (%)"), y=y, marks=marks, title=f"GC bias of {len(starts) + 1} cells", legend=legend
    )


def noise_places(result: Result) -> tuple[np.ndarray, np.ndarray]:
    return np.log10(result.evidence.reads.clip(1)), result.calls.noise.depth


def flag_legend(result: Result) -> Legend:
    counts = np.bincount(result.calls.flag, minlength=len(FLAGS))
    return Legend([(f"{FLAGS[f].replace('_', ' ')} ({counts[f]:,})", _FLAG_COLOURS[f]) for f in np.flatnonzero(counts)])


def noise_chart(result: Result) -> Chart:
    x, y = noise_places(result)
    order = np.argsort(result.calls.flag, kind="stable")
    tips = np.array(result.evidence.cells, object)[order]
    points = Points(
        x=x[order],
        y=y[order],
        colour=_FLAG_COLOURS[result.calls.flag[order]],
        size=dot_size(len(x) // 3),
        alpha=0.7,
        tips=tips,
    )
    axes = Axis.logarithmic(x[np.isfinite(y)], "Reads"), Axis.around(y, "Excess spread", 0, grid=True)
    return Chart(*axes, [points], "Noise per cell", flag_legend(result))


def allele_reads_chart(result: Result, alleles: Alleles) -> Chart:
    reads = result.evidence.reads.clip(1)
    x, y = np.log10(reads), 100 * alleles.reads / reads
    colours, tips = _FLAG_COLOURS[result.calls.flag], result.evidence.cells
    axes = Axis.logarithmic(x, "Reads"), Axis.around(y, "Reads on SNPs (%)", 0, grid=True)
    return Chart(
        *axes,
        [Points(x=x, y=y, colour=colours, size=dot_size(len(x) // 3), alpha=0.7, tips=tips)],
        "Allele reads per cell",
    )


def ploidy_histogram(result: Result) -> Chart:
    ploidy = result.ploidy[np.isfinite(result.ploidy)]
    counts, edges = np.histogram(
        ploidy, np.arange(np.floor(ploidy.min(initial=2)) - 0.05, ploidy.max(initial=2) + 0.6, 0.1)
    )
    marks = [Boxes(left=edges[:-1], right=edges[1:], bottom=0, top=counts, colour=ACCENT, alpha=0.8)]
    return Chart(
        Axis(edges[0], edges[-1], "Ploidy (mean copies)"), Axis.around(counts, "Cells", 0, grid=True), marks, "Ploidy"
    )


def range_chart(result: Result | None, low: float, high: float) -> Chart:
    """The range of candidates, over the cells' ploidies if there are any yet."""
    cells = Chart(Axis(0, 1), Axis(0, 1)) if result is None else ploidy_histogram(result)
    x = Axis(0.5, np.nanmax([high, cells.x.high, 8]) + 0.5, ticks=at({n: str(n) for n in range(1, 17)}))
    inside = Boxes(left=low, right=high, bottom=0, top=cells.y.high, colour=CONTRAST, alpha=0.15, outline=CONTRAST)
    return Chart(x, replace(cells.y, hidden=True), [inside, *cells.marks])


def count_facts(counts: Counts) -> dict[str, object]:
    """What was recognised in the input."""
    alleles = counts.alleles
    return {
        "cells": len(counts.cells),
        "median reads": compact(float(np.median(counts.reads))),
        "median reads on SNPs": compact(float(np.median(alleles.reads))) if alleles else "none",
        f"bins of {format_size(float(np.median(counts.bins.width)))}": len(counts.bins),
        "bins with SNPs": f"{snp_coverage(counts):.0%}",
        "build": detect_build(counts.bins) or "unknown",
    }
