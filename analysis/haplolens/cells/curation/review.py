"""The evidence for each candidate ploidy of some cells. Probabilities are read from the stored posterior."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.curation.rescale import Group, profiles_at
from haplolens.cells.methods.outcome import blank_missing
from haplolens.cells.ploidy.peaks import candidates
from haplolens.cells.ploidy.pools import pooled_segments
from haplolens.cells.result import LOW_READS, Evidence, Result
from haplolens.core.errors import InputError
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.work import Work

SHOWN_CANDIDATES = 3
BETWEEN_STATES = 0.3  # copies from the nearest whole number


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some cells, pooled, at one ploidy."""

    ploidy: float
    scale: float
    probability: float
    depth: np.ndarray  # (bin,) in copies
    baf: np.ndarray  # (bin,) share of haplotype B; NaN without reads
    total: np.ndarray  # (bin,) calls, or MISSING
    copies: np.ndarray  # (bin, haplotype)
    major: np.ndarray  # (segment,) depth of the commoner haplotype in copies; the whole depth without alleles
    minor: np.ndarray  # (segment,)
    share: np.ndarray  # (segment,) of the genome
    evidence: str  # one sentence


@dataclass(frozen=True, eq=False)
class Review:
    """All that is needed to decide the ploidy of some cells."""

    cells: np.ndarray
    grid: np.ndarray  # (point,) ploidies
    curve: np.ndarray  # (point,) log posterior
    automatic: float
    chosen: float
    candidates: tuple[Candidate, ...]  # the chosen one, and then its likeliest rivals


def _group(result: Result, cells: np.ndarray) -> Group:
    cells = np.asarray(cells, int)
    cells = cells[result.calls.flag[cells] != LOW_READS]
    if not len(cells):
        raise InputError("None of these cells has enough reads to be called", remedy="Choose other cells.")
    return Group(result, cells)


def _candidates(group: Group, scales: np.ndarray, probabilities: np.ndarray) -> tuple[Candidate, ...]:
    """At the present scale, the ploidy and the calls are those that the cells have."""
    evidence, noise, pool = group.result.evidence, group.result.calls.noise, group.pool
    ploidies = scales * group.mean_ratio
    copies = profiles_at([group] * len(scales), scales, Work(1)).copies
    known = np.broadcast_to(evidence.usable, copies.shape[:2])
    total = blank_missing(copies, np.zeros(known.shape), known, evidence.has_alleles)
    if scales[0] == group.scale:
        ploidies[0], (total[0], copies[0]) = group.ploidy, group.consensus
    a, b = (reads[pool.members].sum(axis=0, dtype=float) for reads in (evidence.a, evidence.b))
    segments = pooled_segments(group.depth, pool.members, evidence.alleles(pool.members), noise, pool.unsigned)
    share, ratio, _, imbalance = segments.T[:4]
    imbalance = np.minimum(imbalance / (1 - 2 * noise.loh_error), 1) if evidence.has_alleles else 1
    return tuple(
        Candidate(
            ploidy=float(ploidies[i]),
            scale=float(scale),
            probability=float(probabilities[i]),
            depth=pool.ratio * scale,
            baf=b / np.where(a + b > 0, a + b, np.nan),
            total=total[i],
            copies=copies[i],
            major=ratio * scale * (1 + imbalance) / 2,
            minor=ratio * scale * (1 - imbalance) / 2,
            share=share,
            evidence=_sentence(evidence, float(ploidies[i]), share, ratio * scale, total[i], copies[i]),
        )
        for i, scale in enumerate(scales)
    )


def _sentence(
    evidence: Evidence, ploidy: float, share: np.ndarray, depth: np.ndarray, total: np.ndarray, copies: np.ndarray
) -> str:
    """The sentence on a card. `share` and `depth` are by segment, and the calls are by bin."""
    between = share[np.abs(depth - np.rint(depth)) > BETWEEN_STATES].sum()
    weight = evidence.bins.width * (total >= 0) * (evidence.germline.sum(axis=1) == 2)
    odd = (copies % 2 == 1).any(axis=1) if evidence.has_alleles else total % 2 == 1
    odd_share, empty = (weight @ mask / max(weight.sum(), 1) for mask in (odd, total == 0))
    if empty > 0.05:
        return f"{empty:.0%} of the genome would have no copy at all at ploidy {ploidy:.1f}."
    if ploidy < 2.9 or between > max(odd_share, 0.15):
        return f"{between:.0%} of the genome falls between whole copy numbers at ploidy {ploidy:.1f}."
    if odd_share < 0.02:
        return f"Under 2% of the genome needs odd copy numbers at ploidy {ploidy:.1f}, so half of it fits as well."
    return f"{odd_share:.0%} of the genome needs odd copy numbers at ploidy {ploidy:.1f}."


def review(result: Result, automatic: Result, cells: np.ndarray) -> Review:
    """The posterior and top candidates of some cells, pooled. `automatic` is the result before any edit."""
    group, grid = _group(result, cells), result.calls.grid
    found = group.candidates
    shown = np.flatnonzero(np.isfinite(found.scales[0]))[:SHOWN_CANDIDATES]
    cards = _candidates(group, found.scales[0, shown], found.probabilities[0, shown])
    before = Group(automatic, group.cells).ploidy
    return Review(
        cells=group.cells,
        grid=grid * group.mean_ratio,
        curve=group.curve,
        automatic=before,
        chosen=group.ploidy,
        candidates=cards,
    )


def candidate_at(result: Result, cells: np.ndarray, wanted: float) -> Candidate:
    """What an edit to a ploidy would give: the best fit near it."""
    if not LOWEST_PLOIDY <= wanted <= HIGHEST_PLOIDY:
        remedy = f"Choose one from {LOWEST_PLOIDY:g} to {HIGHEST_PLOIDY:g}."
        raise InputError(f"A ploidy of {wanted:g} is out of range", remedy=remedy)
    group = _group(result, cells)
    scale = np.array([group.scale_near(wanted)])
    return _candidates(group, scale, candidates(result.calls.grid, group.curve[None], scale).probabilities[:, 0])[0]
