"""The stages from counts to a result. A stage is skipped if nothing that it reads has changed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from haplolens.cells.clones.assemble import find_clones, lone_tumour_cells
from haplolens.cells.clones.hierarchy import with_history
from haplolens.cells.clones.history import clone_shares, evolution_of
from haplolens.cells.depth.binning import in_analysis_bins
from haplolens.cells.focal.model import StoredBins
from haplolens.cells.focal.pooling import find_reach
from haplolens.cells.methods.chisel import call_chisel
from haplolens.cells.methods.given import call_given
from haplolens.cells.methods.joint.base import BaseAnalysis, FindBase, base_settings
from haplolens.cells.methods.joint.revising import revise
from haplolens.cells.methods.joint.steps import fit_and_call
from haplolens.cells.methods.outcome import Called
from haplolens.cells.methods.signals import call_signals
from haplolens.cells.methods.warming import compiling_aside
from haplolens.cells.result import LOW_READS, Result
from haplolens.cells.settings import ONLY_SAMPLE, Design, Settings
from haplolens.cells.unused_options import notes_on_unused_options
from haplolens.core.advice import advise
from haplolens.core.counts import Counts, Given
from haplolens.core.errors import listing
from haplolens.core.work import Work

METHODS = {"chisel": call_chisel, "signals": call_signals, "given": call_given}  # beside `joint`


@dataclass(frozen=True, eq=False)
class Analysed:
    result: Result
    base: BaseAnalysis | None = None  # that its calls were just made from


def call_cells(
    counts: Counts, settings: Settings, design: Design, work: Work, find: FindBase = lambda _: None
) -> tuple[Called, BaseAnalysis | None]:
    binned = in_analysis_bins(counts, settings)
    # With one BLAS thread sums are always taken in one order, so the result does not depend on the machine's cores.
    with threadpool_limits(1):
        if settings.method != "joint":
            called = METHODS[settings.method](binned, settings, design, work)
            return _with_notes(called, counts, binned, settings, design), None
        wanted = base_settings(counts, settings)
        if (base := find(wanted)) is None:
            rebinned = binned if wanted.bin_size == settings.bin_size else in_analysis_bins(counts, wanted)
            called, joint_fit = fit_and_call(rebinned, wanted, design, work)
            base = BaseAnalysis(wanted, _with_notes(called, counts, rebinned, wanted, design), joint_fit)
        if "calls" not in wanted.changed_stages(settings):
            return base.called, base
        called = revise(binned, settings, base.called, base.joint_fit, work)
    return _with_notes(called, counts, binned, settings, design), base


def _with_notes(called: Called, counts: Counts, binned: Counts, settings: Settings, design: Design) -> Called:
    notes = [*called.notes, *notes_on_unused_options(binned, settings, design, called)]
    low = np.flatnonzero(called.calls.flag == LOW_READS)
    if len(low):
        names = listing(counts.cells[cell] for cell in low)
        notes.append(f"Not called, with fewer than {called.evidence.min_reads:,} reads: {names}.")
    if not called.evidence.has_alleles:
        notes.append("There are no allele counts, so this result is total copy number only.")
    if counts.reads.any():
        advice = advise(counts)
        if counts.from_reads or advice.bin_size > 4 * np.median(binned.bins.width):
            notes.append(advice.reason)
    return replace(called, notes=tuple(notes))


def analyse(
    counts: Callable[[], Counts],
    settings: Settings,
    design: Design,
    work: Work,
    earlier: Result | None = None,
    find: FindBase = lambda _: None,
) -> Analysed:
    """The automatic result. `earlier`, made from the same counts and design, provides the stages that still hold."""
    with compiling_aside(work):
        return _analyse(counts, settings, design, work, earlier, find)


def _analyse(
    counts: Callable[[], Counts],
    settings: Settings,
    design: Design,
    work: Work,
    earlier: Result | None,
    find: FindBase,
) -> Analysed:
    changed = {"calls"} if earlier is None else settings.changed_stages(earlier.settings)
    base = None
    if earlier is not None and changed <= {"cut"} and design.genes is None:
        return Analysed(replace(earlier, settings=settings))
    if earlier is None or "calls" in changed:
        loaded = counts()
        called, base = call_cells(loaded, settings, design, work, find)
        samples, annotations = described(loaded, design)
        stored = None
        if settings.method == "joint" and len(loaded.bins) > len(called.evidence.bins):
            with threadpool_limits(1):
                stored = StoredBins(find_reach(loaded, called.evidence, called.calls, settings, design), counts)
    else:
        called = Called(earlier.evidence, earlier.calls, earlier.notes)
        samples, annotations, stored = earlier.samples, earlier.annotations, earlier.stored
    work.report("Finding clones")
    evidence, calls, given = called.evidence, called.calls, None
    if settings.method == "given" and settings.clone_distance is None and settings.min_clone_size is None:
        given = (counts().given or Given()).clones
    clones = find_clones(evidence, calls, settings, given)
    work.report("Building the tree")
    none = np.zeros(len(evidence.cells), bool)
    result = Result(
        settings=settings,
        evidence=evidence,
        calls=calls,
        clones=clones,
        samples=samples,
        curated=none,
        excluded=none,
        evolution=None,
        annotations=annotations,
        notes=called.notes,
    )
    return Analysed(with_history(replace(result, genes=design.genes, stored=stored)), base)


def described(counts: Counts, design: Design) -> tuple[tuple[str, ...], pd.DataFrame | None]:
    """Each cell's sample and annotations."""
    from_counts = counts.samples or ("",) * len(counts.cells)
    unlisted = "unlisted" if design.samples or any(from_counts) else ONLY_SAMPLE
    samples = tuple(
        design.samples.get(cell) or sample or unlisted for cell, sample in zip(counts.cells, from_counts, strict=True)
    )
    if design.annotations is None:
        return samples, None
    return samples, design.annotations.set_index("cell").reindex(list(counts.cells)).reset_index(drop=True)


def redescribed(result: Result, counts: Counts, design: Design) -> Result:
    """A result with the samples and annotations of another design. Neither bears on a call."""
    samples, annotations = described(counts, design)
    lone = lone_tumour_cells(result.evidence, result.calls, result.clones, result.excluded)
    evolution = replace(evolution_of(result), shares=clone_shares(result.clones, samples, lone))
    return replace(result, samples=samples, annotations=annotations, evolution=evolution)


def detection_trials(counts: Counts, result: Result, design: Design, work: Work) -> pd.DataFrame:
    """Thin each clone and analyse afresh, to find the smallest clone that these data can reveal."""
    from haplolens.cells.clones.detection import thin_clones

    quiet = replace(work, progress=None)

    def regroup(cells: np.ndarray) -> np.ndarray:
        called = call_cells(counts.of_cells(cells), result.settings, design, quiet)[0]
        return find_clones(called.evidence, called.calls, result.settings).of_cell

    return thin_clones(result.clones, regroup, result.settings.seed, work)
