"""The last step of every method: its arrays become `Evidence` and `Calls`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from haplolens.cells.alleles.phase import Blocks
from haplolens.cells.depth import noise
from haplolens.cells.depth.grouping import embed
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.ploidy.peaks import Candidates, candidates
from haplolens.cells.result import LOW_READS, MAX_COPIES, OK, UNASSIGNED, Calls, Evidence, Noise
from haplolens.core.counts import MISSING, Counts
from haplolens.core.karyotype import sex_of
from haplolens.core.numerics import chunks
from haplolens.core.work import Work

TIE_FROM = 0.01  # a runner-up this probable has not been ruled out


@dataclass(frozen=True, eq=False)
class Called:
    """What a method gives back."""

    evidence: Evidence
    calls: Calls
    notes: tuple[str, ...] = ()


def place_blocks(counts: Counts, depth: Depth) -> Blocks | None:
    """The allele counts that lie in usable bins with two haplotypes, or None if there are none."""
    if counts.alleles is None:
        return None
    heterozygous = depth.usable & depth.germline.all(axis=1)
    if depth.details is not None and depth.details.homozygous is not None:
        heterozygous &= ~depth.details.homozygous
    blocks = Blocks.place(counts.alleles, depth.bins, heterozygous, counts.order)
    return blocks if (blocks.bin >= 0).any() else None


def evidence_of(counts: Counts, depth: Depth, blocks: Blocks | None, flipped: np.ndarray, work: Work) -> Evidence:
    if blocks is None:
        a, b = np.zeros((2, *depth.ratio.shape), np.uint16)
        flipped = np.zeros(0 if counts.alleles is None else len(counts.alleles.blocks), bool)
    else:
        a, b = blocks.counts(flipped, len(depth.bins), work)
    return Evidence(
        cells=counts.cells,
        bins=depth.bins,
        usable=depth.usable,
        reads=counts.reads,
        ratio=depth.ratio,
        share=depth.share,
        a=a,
        b=b,
        flipped=flipped,
        has_alleles=blocks is not None,
        sex=sex_of(depth.karyotype),
        reference=depth.reference,
        min_reads=depth.min_reads,
        gc=depth.gc,
        details=depth.details,
        inherited=depth.karyotype,
    )


def blank_missing(copies: np.ndarray, confidence: np.ndarray, known: np.ndarray, has_alleles: bool) -> np.ndarray:
    """Mark the calls that are not `known`, and every split if there are no alleles, in place. Returns the totals."""
    total = np.minimum(copies[..., 0].astype(np.int16) + copies[..., 1], MAX_COPIES).astype(np.int8)
    total[~known], confidence[~known] = MISSING, 0
    copies[~known if has_alleles else ...] = MISSING
    return total


def candidate_table(cells: np.ndarray, found: Candidates) -> pd.DataFrame:
    """`Calls.candidates`, with a row of `found` for each of some cells."""
    row, rank = np.nonzero(np.isfinite(found.scales))
    ploidy, score, probability = (values[row, rank] for values in found)
    return pd.DataFrame(
        {"cell": cells[row], "rank": rank, "ploidy": ploidy, "score": score, "probability": probability}
    )


def read_posterior(calls: Calls, cells: np.ndarray) -> np.ndarray:
    """(3, cell) for some cells: the probability of the present scale, the likeliest other one, and its probability."""
    found = np.empty((3, len(cells)))
    for part in chunks(len(cells)):
        scales, _, probabilities = candidates(calls.grid, calls.curves[cells[part]], calls.scale[cells[part]], most=2)
        found[:, part] = probabilities[:, 0], scales[:, 1], probabilities[:, 1]
    return found


def with_confidence(evidence: Evidence, calls: Calls, cells: np.ndarray) -> Calls:
    """With some cells' `ploidy_confidence` and `ploidy_tie` read from the posterior, at their present scales."""
    metrics = calls.metrics.copy()
    confidence, rival, rival_probability = read_posterior(calls, cells)
    for part in chunks(len(cells)):
        rival[part] *= evidence.mean_ratio(cells[part])
    metrics.loc[cells, "ploidy_confidence"] = confidence
    metrics.loc[cells, "ploidy_tie"] = np.where(rival_probability >= TIE_FROM, rival, np.nan)
    return replace(calls, metrics=metrics)


def metric_table(called: np.ndarray, noise: np.ndarray, misfit: np.ndarray, embedding: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "ploidy_confidence": np.nan,
            "ploidy_tie": np.nan,
            "noise": noise,
            "misfit": misfit,
            "embedding_1": embedding[:, 0],
            "embedding_2": embedding[:, 1],
            "replicated": np.nan,
        }
    )
    return table.where(np.broadcast_to(called[:, None], table.shape))


def misfit_of(ratio: np.ndarray, scale: np.ndarray, total: np.ndarray, bin_weight: np.ndarray) -> np.ndarray:
    """(cell,) mean distance, in copies, between depth and call over stretches of one call, where noise cancels."""
    out = np.full(len(ratio), np.nan)
    for cell in np.flatnonzero(np.isfinite(scale)):
        known = np.flatnonzero((total[cell] != MISSING) & np.isfinite(ratio[cell]))
        if len(known):
            calls, weight = total[cell].take(known), bin_weight.take(known)
            starts = np.empty(len(known), bool)
            starts[1:] = calls[1:] != calls[:-1]
            starts[:: max(len(known) // 100, 1)] = True
            gaps = np.add.reduceat((ratio[cell].take(known) * scale[cell] - calls) * weight, np.flatnonzero(starts))
            out[cell] = np.abs(gaps).sum() / weight.sum()
    return out


def noise_about_calls(
    evidence: Evidence, depth: Depth, scale: np.ndarray, total: np.ndarray, copies: np.ndarray
) -> Noise:
    """Each cell's noise, for the methods that have no model of it. Curation needs it to call cells again."""
    a, b = evidence.a, evidence.b
    lost = (copies.min(axis=2) == 0) & (total > 0)
    minor = np.where(copies[..., 0] == 0, a, b)[lost].sum(dtype=float)
    reads = a[lost].sum(dtype=float) + b[lost].sum(dtype=float)
    error = float(minor / reads) if reads else noise.USUAL_LOH_ERROR

    def expected(rows: slice) -> noise.Expectation:
        return noise.Expectation(total[rows] / scale[rows, None], noise.imbalance_of(copies[rows], 1 - 2 * error))

    return replace(noise.measure_noise(depth, expected, evidence.alleles, depth.called, Work(1)), loh_error=error)


def assemble(
    evidence: Evidence,
    depth: Depth,
    total: np.ndarray,
    copies: np.ndarray,
    confidence: np.ndarray,
    scale: np.ndarray,
    table: pd.DataFrame,
    diagnostics: dict[str, float | str],
) -> Calls:
    """The calls of a method that scores no ploidy curve, groups no cells and flags only those with few reads."""
    scale = np.where(depth.called, scale, np.nan)
    measured = noise_about_calls(evidence, depth, scale, total, copies)
    view = Overview.of(depth, *evidence.alleles(slice(None)))
    misfit = misfit_of(evidence.ratio, scale, total, depth.weight)
    metrics = metric_table(depth.called, measured.depth, misfit, embed(view, depth.called))
    flag = np.where(depth.called, OK, LOW_READS).astype(np.int8)
    group = np.full(len(scale), UNASSIGNED, np.int32)
    curves = np.empty((len(scale), 0), np.float32)
    return Calls(
        total=total,
        copies=copies,
        confidence=confidence,
        scale=scale,
        flag=flag,
        group=group,
        grid=np.empty(0),
        curves=curves,
        candidates=table,
        noise=measured,
        metrics=metrics,
        diagnostics=diagnostics,
    )
