"""The stages from counts to a result. A stage is skipped if nothing that it reads has changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from haplolens.calling.advice import advise
from haplolens.calling.binning import rebin
from haplolens.calling.outcome import Called
from haplolens.clones.assemble import find_clones
from haplolens.model.counts import Alleles, Counts, Given
from haplolens.model.errors import listing
from haplolens.model.result import LOW_READS, Result
from haplolens.model.settings import Design, Settings
from haplolens.model.work import Work
from haplolens.pipeline.evolution import evolve
from haplolens.pipeline.unheeded import unheeded

ONLY_SAMPLE = "sample"


def _method(name: str) -> Callable[[Counts, Settings, Design, Work], Called]:
    """Only the chosen method is imported, which saves a small run a tenth of its time."""
    return getattr(import_module(f"haplolens.calling.{name}"), f"call_{name}")


def in_analysis_bins(counts: Counts, settings: Settings) -> Counts:
    """A table keeps its bins and reads get the advised size, unless the settings name one."""
    return rebin(counts, settings.bin_size or (advise(counts).bin_size if counts.from_reads else None))


def call_cells(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    binned = in_analysis_bins(counts, settings)
    # With one BLAS thread sums are always taken in one order, so the result does not depend on the machine's cores.
    with threadpool_limits(1):
        called = _method(settings.method)(binned, settings, design, work)
    notes = [*called.notes, *unheeded(binned, settings, design, called)]
    low = np.flatnonzero(called.calls.flag == LOW_READS)
    if len(low):
        names = listing(counts.cells[cell] for cell in low)
        notes.append(
            f"{len(low):,} cells have fewer than {called.evidence.min_reads:,} reads and were not called: {names}."
        )
    if not called.evidence.has_alleles:
        notes.append("There are no allele counts, so this result is total copy number only.")
    if counts.reads.any():
        advice = advise(counts)
        if counts.from_reads or advice.bin_size > 4 * np.median(binned.bins.width):
            notes.append(advice.reason)
    return replace(called, notes=tuple(notes))


def analyse(
    counts: Callable[[], Counts], settings: Settings, design: Design, work: Work, earlier: Result | None = None
) -> Result:
    """The automatic result. `earlier`, made from the same counts and design, lends the stages that still hold."""
    if earlier is None or "calls" in settings.changed_stages(earlier.settings):
        loaded = counts()
        called = call_cells(loaded, settings, design, work)
        own = loaded.samples or ("",) * len(loaded.cells)
        unlisted = "unlisted" if design.samples or any(own) else ONLY_SAMPLE
        samples = tuple(
            design.samples.get(cell) or sample or unlisted for cell, sample in zip(loaded.cells, own, strict=True)
        )
    else:
        called, samples = Called(earlier.evidence, earlier.calls, earlier.notes), earlier.samples
    work.report("Finding clones")
    evidence, calls, given = called.evidence, called.calls, None
    if settings.method == "given" and settings.clone_distance is None and settings.min_clone_size is None:
        given = (counts().given or Given()).clones
    clones = find_clones(evidence, calls, settings, given)
    work.report("Building the tree")
    annotations = None
    if design.annotations is not None:
        annotations = design.annotations.set_index("cell").reindex(list(evidence.cells)).reset_index(drop=True)
    none = np.zeros(len(samples), bool)
    evolution = evolve(evidence, calls, clones, samples, design.genes)
    return Result(settings, evidence, calls, clones, samples, none, none, evolution, annotations, called.notes)


def some_cells(counts: Counts, cells: np.ndarray) -> Counts:
    """The counts of some cells, given by rising index."""
    alleles, given = counts.alleles, counts.given
    if alleles is not None:
        sizes = np.diff(alleles.offsets)
        kept = np.repeat(np.isin(np.arange(len(sizes)), cells), sizes)
        alleles = Alleles(
            alleles.blocks, np.r_[0, np.cumsum(sizes[cells])], alleles.block[kept], alleles.a[kept], alleles.b[kept]
        )
    if given is not None:
        given = Given(*(None if layer is None else layer[cells] for layer in (given.total, given.copy, given.copies)))
    names = tuple(counts.cells[cell] for cell in cells)
    return replace(counts, cells=names, depth=counts.depth[cells], alleles=alleles, given=given, samples=None)


def detection_trials(counts: Counts, result: Result, design: Design, work: Work) -> pd.DataFrame:
    """Thin each clone and analyse afresh, to find the smallest clone that these data can reveal."""
    from haplolens.evolution.detection import thin_clones

    quiet = replace(work, progress=None)

    def regroup(cells: np.ndarray) -> np.ndarray:
        called = call_cells(some_cells(counts, cells), result.settings, design, quiet)
        return find_clones(called.evidence, called.calls, result.settings).of_cell

    return thin_clones(result.clones, regroup, result.settings.seed, work)
