"""Another program's calls, taken as they are, with the evidence lined up beside them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from haplolens.cells.alleles.phase import Blocks
from haplolens.cells.depth.expected import masked_by
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.normalise import normalise
from haplolens.cells.methods.joint.other_methods import with_posterior
from haplolens.cells.methods.outcome import Called, assemble, blank_missing, candidate_table, evidence_of, place_blocks
from haplolens.cells.ploidy.peaks import Candidates
from haplolens.cells.ploidy.pools import fit_scales
from haplolens.cells.result import mean_copies
from haplolens.cells.settings import Design, Settings
from haplolens.core.counts import MISSING, Counts, Given
from haplolens.core.errors import InputError
from haplolens.core.karyotype import karyotype_with, usual_karyotype
from haplolens.core.numerics import chunks, spaced
from haplolens.core.work import Work

CONTRADICTED_FROM = 0.4  # mean distance, in copies, between states and the depth scaled to fit them


def given_totals(given: Given) -> np.ndarray:
    if given.total is not None:
        return given.total.copy()
    assert given.copies is not None
    return np.where(given.copies[..., 0] == MISSING, MISSING, given.copies.sum(axis=2)).astype(np.int8)


def depth_beside(
    counts: Counts, total: np.ndarray, settings: Settings, design: Design, work: Work
) -> tuple[Depth, np.ndarray]:
    """Depth to show beside given totals, and each cell's scale. Without reads it is the input's `copy`, or `state`."""
    stated = total != MISSING
    if not stated.any():
        raise InputError("The input's states are all missing", remedy="Check its columns, or use --method joint.")
    bins = counts.bins
    usable = stated.any(axis=0) & ~masked_by(bins, design.masks)
    if counts.reads.any():
        depth = normalise(counts, settings, design, work)
        # The other program's choice of bins and cells stands, even where ours would differ.
        floor = 1e-3 * bins.width / bins.width.sum()
        called = stated.any(axis=1) & (depth.called | (settings.min_reads is None))
        depth = replace(depth, share=np.where(usable, np.maximum(depth.share, floor), 0), called=called)
        depth.ratio[:, ~usable] = np.nan
    else:
        copy = total if counts.given is None or counts.given.copy is None else counts.given.copy
        ratio = np.where(usable & (copy >= 0), copy, np.nan).astype(np.float32)
        karyotype = settings.karyotype or usual_karyotype(bins, settings.sex)
        if not karyotype and (total[:, bins.on_y] > 0).sum() > 0.3 * total[:, bins.on_y].size:
            karyotype = karyotype_with(bins, 1, 1)
        share = bins.width * usable / (bins.width @ usable)
        depth = Depth(
            bins=bins,
            called=stated.any(axis=1),
            reads=counts.reads,
            share=share,
            ratio=ratio,
            gc=counts.gc,
            karyotype=karyotype,
            reference="the input's own",
        )
    scale = np.empty(len(total))
    for rows in chunks(len(total)):
        depth.standardise(rows)
        scale[rows] = fit_scales(depth.ratio[rows], total[rows], depth.weight)
    scale = np.where(np.isfinite(scale), scale, mean_copies(total, bins))
    return replace(depth, notes=(*depth.notes, *_contradictions(depth, total))), scale


def _contradictions(depth: Depth, total: np.ndarray) -> list[str]:
    """Warn of states that are not in proportion to the depth."""
    sample = spaced(depth.among(depth.called), 200)
    ratio, states = depth.ratio[sample], total[sample]

    def distance(states: np.ndarray) -> float:
        """Between each state and the mean depth of its bins, in which noise cancels."""
        copies = ratio * fit_scales(ratio, states, depth.weight)[:, None]
        known = np.isfinite(copies) & (states >= 0)
        key = (np.arange(len(states))[:, None] * 128 + states)[known]
        return float(np.abs(np.bincount(key, (copies - states)[known])).sum() / max(known.sum(), 1))

    as_given, one_less = distance(states), distance(states - 1)
    mostly_three = (states == 3).sum() > 0.9 * (states >= 0).sum()
    if not (states == 0).any() and (mostly_three or one_less < 0.5 * as_given - 0.005):
        return [
            "The states look one too high for the depth: stock HMMcopy writes 3 for two copies. Subtract 1 from them."
        ]
    if as_given > CONTRADICTED_FROM:
        return ["The states contradict the depth. Check that they are total copy numbers of these cells and bins."]
    return []


def sole_candidates(depth: Depth, scale: np.ndarray) -> pd.DataFrame:
    scales = scale[depth.called, None]
    return candidate_table(np.flatnonzero(depth.called), Candidates(scales, 0 * scales, np.nan * scales))


def phase_by_calls(blocks: Blocks, lead: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(block,) sum over some cells of their B - A reads, each weighted by the cell's (cell, bin) `lead` of B."""
    alleles, votes = blocks.alleles, np.zeros(len(blocks.bin))
    for cell in cells:
        entries = slice(alleles.offsets[cell], alleles.offsets[cell + 1])
        block = alleles.block[entries]
        votes[block] += lead[cell, blocks.bin[block]] * (alleles.b[entries].astype(float) - alleles.a[entries])
    return votes * (blocks.bin >= 0)


def call_given(counts: Counts, settings: Settings, design: Design, work: Work) -> Called:
    if counts.given is None:
        remedy = "Give CHISEL's calls.tsv, a SIGNALS result or an AnnData with `state`; or choose another --method."
        raise InputError("The input holds no calls to show", remedy=remedy)
    work.report("Reading the given calls")
    total = given_totals(counts.given)
    depth, scale = depth_beside(counts, total, settings, design, work)
    known = (total != MISSING) & depth.called[:, None] & depth.usable
    pairs = counts.given.copies
    has_pairs = pairs is not None and bool((pairs != MISSING).any())
    copies = np.stack([total - total // 2, total // 2], axis=-1)
    if pairs is not None:
        copies = np.where(pairs == MISSING, copies, pairs)
    confidence = np.full(total.shape, 100, np.uint8)
    total = blank_missing(copies, confidence, known, has_pairs)
    blocks = place_blocks(counts, depth) if has_pairs else None
    flipped = np.zeros(0, bool)
    if blocks is not None:
        flipped = phase_by_calls(blocks, np.sign(copies[..., 1] - copies[..., 0]), np.flatnonzero(depth.called)) < 0
    evidence = replace(evidence_of(counts, depth, blocks, flipped, work), has_alleles=has_pairs)
    calls = assemble(evidence, depth, total, copies, confidence, scale, sole_candidates(depth, scale), {})
    return Called(evidence, with_posterior(evidence, calls, depth, settings, work, flag_s_phase=True), depth.notes)
