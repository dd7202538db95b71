"""Notes on options that had no effect, or that an analysis could not follow."""

from collections.abc import Iterator

import numpy as np

from haplolens.cells.depth.bias import corrects_gc
from haplolens.cells.methods.outcome import Called
from haplolens.cells.result import LOW_READS
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import Counts
from haplolens.core.errors import listing
from haplolens.core.genome import format_size
from haplolens.core.karyotype import note_on_unused_sex
from haplolens.core.options import options_of

SAME_SIZE = 0.1  # relative difference between the bins that were asked for and those that were made
RANGE_SLACK = 1.12  # a cell's own events and the last fit of its scale may carry it this far past a limit


def notes_on_unused_options(counts: Counts, settings: Settings, design: Design, called: Called) -> Iterator[str]:
    """`counts` are in the bins of the analysis."""
    default, evidence = Settings(), called.evidence
    for option in options_of(Settings):
        if option.method not in ("", settings.method) and getattr(settings, option.name) != option.default:
            yield f"{option.flag} had no effect: it belongs to --method {option.method}."
    if settings.min_mappability != default.min_mappability and counts.mappability is None:
        yield "--min-mappability had no effect: the input has no mappability."
    yield from note_on_unused_sex(counts.bins.keys, settings.sex)
    changed = [change[1:] for change in (settings.karyotype or "").split(",")[1:]]
    if absent := [name for name in changed if not counts.bins.on(name).any()]:
        yield f"--karyotype names chromosomes for which there are no data: {listing(absent)}."
    if settings.bin_size is not None:
        low, high = np.quantile(counts.bins.width, [0.25, 0.75])
        if max(abs(low / settings.bin_size - 1), abs(high / settings.bin_size - 1)) > SAME_SIZE:
            made = format_size(low) if low == high else f"{format_size(low)} to {format_size(high)}"
            yield (
                f"Most bins are {made} wide, not {format_size(settings.bin_size)}: "
                "the input's bins are summed and never split, and none spans two chromosomes."
            )
    if counts.gc is not None and counts.reads.any() and not corrects_gc(counts.gc[evidence.usable]):
        yield "Depth was not corrected for GC: too few bins have a GC value, or all have the same."
    if settings.min_reads is not None and counts.barcode_reads is not None:
        dropped = int((counts.barcode_reads >= max(settings.min_reads, 1)).sum()) - len(counts.cells)
        if dropped > 0 and settings.min_reads < counts.reads.min():
            yield (
                f"{dropped:,} barcodes with {settings.min_reads:,} reads or more were not kept when the reads were "
                "counted. To have them, run on the reads again with this --min-reads."
            )
    uncalled = set(design.normal_cells) & {counts.cells[i] for i in np.flatnonzero(called.calls.flag == LOW_READS)}
    if uncalled:
        yield f"{len(uncalled):,} of the named normal cells have too few reads to be used: {listing(sorted(uncalled))}."
    yield from _ploidy_range(counts, settings, called)


def _ploidy_range(counts: Counts, settings: Settings, called: Called) -> Iterator[str]:
    low, high, scale = settings.min_ploidy, settings.max_ploidy, called.calls.scale
    has_totals = counts.given is not None and counts.given.total is not None
    if settings.method == "given" or (settings.method == "signals" and has_totals):
        if (low, high) != (Settings().min_ploidy, Settings().max_ploidy):
            yield "--min-ploidy and --max-ploidy had no effect: the totals are the input's."
        return
    outside = (scale < low / RANGE_SLACK) | (scale > high * RANGE_SLACK)
    if outside.any() and not any("--max-ploidy" in note for note in called.notes):
        yield (
            f"{outside.sum():,} cells have no candidate ploidy from {low:g} to {high:g}, and were called at the "
            f"nearest one (median {np.median(scale[outside]):.2f}). Widen the range, or set their ploidy by an edit."
        )
