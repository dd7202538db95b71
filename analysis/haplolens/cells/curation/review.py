"""Which ploidies deserve a second look, and the evidence for each candidate."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.clones.cluster import OWN_EVENTS
from haplolens.cells.curation.rescale import GRID, SNAP_WITHIN, Group, profiles_at
from haplolens.cells.methods.outcome import TIE_FROM, blank_missing
from haplolens.cells.ploidy.choice import candidates
from haplolens.cells.result import LOW_READS, NOISY, OK, UNASSIGNED, Result
from haplolens.cells.settings import Settings
from haplolens.core.errors import InputError
from haplolens.core.limits import HIGHEST_PLOIDY, LOWEST_PLOIDY
from haplolens.core.work import Work

SHOWN_CANDIDATES = 3
BETWEEN_STATES = 0.3  # copies from the nearest whole number
POOR_FIT_FROM = 0.25  # mean distance of depth from the calls, in copies
POOR_FIT_FACTOR = 2.5  # times the usual cell's
AT_ODDS_FROM = 0.25  # relative difference in ploidy
MOST_CELL_ITEMS = 200
FEWEST_LIKE = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some cells, pooled, at one ploidy."""

    ploidy: float
    score: float
    probability: float  # among the peaks of the curve; NaN for a ploidy that is not one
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
    grid: np.ndarray
    curve: np.ndarray  # (point,) score, higher is better
    automatic: float
    chosen: float
    candidates: tuple[Candidate, ...]  # the best few, and the chosen one, best first


@dataclass(frozen=True, eq=False)
class Item:
    """An entry of the review queue."""

    cells: np.ndarray
    title: str
    reason: str
    doubt: float  # 0 to 1
    ploidy: float
    suggestion: float | None = None  # a ploidy that fits better


def _group(result: Result, cells: np.ndarray) -> Group:
    cells = np.asarray(cells, int)
    cells = cells[result.calls.flag[cells] != LOW_READS]
    if not len(cells):
        raise InputError("None of these cells has enough reads to be called", remedy="Choose other cells.")
    return Group(result, cells)


def _peaks(group: Group, settings: Settings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Peaks within the run's range of candidates or the default one, so that a narrow range hides nothing."""
    usual = Settings()
    low, high = min(settings.min_ploidy, usual.min_ploidy), max(settings.max_ploidy, usual.max_ploidy)
    return candidates(GRID, group.curve, low, high)


def _candidates(group: Group, scales: np.ndarray, probabilities: np.ndarray) -> tuple[Candidate, ...]:
    evidence, pool = group.result.evidence, group.pool
    copies = profiles_at([group] * len(scales), scales, Work(1)).copies
    known = np.broadcast_to(evidence.usable, copies.shape[:2])
    total = blank_missing(copies, np.zeros(known.shape), known, evidence.has_alleles)
    a, b = (reads[pool.members].sum(axis=0, dtype=float) for reads in (evidence.a, evidence.b))
    share, ratio, _, imbalance, _ = group.segments.T
    imbalance = np.minimum(imbalance / (1 - 2 * group.result.calls.noise.loh_error), 1) if evidence.has_alleles else 1
    return tuple(
        Candidate(
            float(scale),
            float(np.interp(scale, GRID, group.curve)),
            float(probabilities[i]),
            pool.ratio * scale,
            b / np.where(a + b > 0, a + b, np.nan),
            total[i],
            copies[i],
            ratio * scale * (1 + imbalance) / 2,
            ratio * scale * (1 - imbalance) / 2,
            share,
            _sentence(group, float(scale), total[i], copies[i]),
        )
        for i, scale in enumerate(scales)
    )


def _sentence(group: Group, scale: float, total: np.ndarray, copies: np.ndarray) -> str:
    evidence = group.result.evidence
    share, ratio = group.segments.T[:2]
    between = share[np.abs(ratio * scale - np.rint(ratio * scale)) > BETWEEN_STATES].sum()
    weight = evidence.bins.width * (total >= 0) * (evidence.germline.sum(axis=1) == 2)
    odd = (copies % 2 == 1).any(axis=1) if evidence.has_alleles else total % 2 == 1
    odd_share, empty = (weight @ mask / max(weight.sum(), 1) for mask in (odd, total == 0))
    if empty > 0.05:
        return f"{empty:.0%} of the genome would have no copy at all at ploidy {scale:.1f}."
    if scale < 2.9 or between > max(odd_share, 0.15):
        return f"{between:.0%} of the genome falls between whole copy numbers at ploidy {scale:.1f}."
    if odd_share < 0.02:
        return f"Under 2% of the genome needs odd copy numbers at ploidy {scale:.1f}, so half of it fits as well."
    return f"{odd_share:.0%} of the genome needs odd copy numbers at ploidy {scale:.1f}."


def review(result: Result, automatic: Result, cells: np.ndarray) -> Review:
    """The score curve and top candidates of some cells, pooled. `automatic` is the result before any edit."""
    group = _group(result, cells)
    scales, _, probabilities = _peaks(group, result.settings)
    chosen, before = (float(np.median(each.calls.scale[group.cells])) for each in (result, automatic))
    current = np.flatnonzero(np.abs(np.log(scales / chosen)) < SNAP_WITHIN)[:1]
    if not len(current):
        scales, probabilities, current = np.r_[scales, chosen], np.r_[probabilities, np.nan], np.array([len(scales)])
    others = np.setdiff1d(np.arange(len(scales)), current)[: SHOWN_CANDIDATES - 1]
    shown = np.union1d(others, current)
    return Review(
        group.cells, GRID, group.curve, before, chosen, _candidates(group, scales[shown], probabilities[shown])
    )


def candidate_at(result: Result, cells: np.ndarray, wanted: float) -> Candidate:
    """What an edit to a ploidy would give: the best fit near it."""
    if not LOWEST_PLOIDY <= wanted <= HIGHEST_PLOIDY:
        remedy = f"Choose one from {LOWEST_PLOIDY:g} to {HIGHEST_PLOIDY:g}."
        raise InputError(f"A ploidy of {wanted:g} is out of range", remedy=remedy)
    group = _group(result, cells)
    return _candidates(group, np.array([group.snapped(wanted)]), np.full(1, np.nan))[0]


def _relation(rival: float, current: float) -> str:
    for factor, name in ((2, "its double"), (0.5, "its half")):
        if abs(np.log(rival / current / factor)) < SNAP_WITHIN:
            return f"{name}, {rival:.1f}"
    return f"ploidy {rival:.1f}"


def _parts_of_clones(result: Result) -> np.ndarray:
    """(cell,) equal for the cells of a clone that are judged together, as a wrong ploidy would vanish in a mixed pool.

    Clones that were merged stay apart, and so do those of a group that differ in ploidy.
    """
    fine, scale = result.finest.clones, result.calls.scale
    steps = np.zeros(len(fine.names) + 1, int)
    for clone in range(len(fine.names) if result.level else 0):
        own = fine.of_cell == clone
        whole = result.clones.of_cell == result.clones.of_cell[own][0]
        ratio = np.log(np.median(scale[own]) / np.median(scale[whole]))
        steps[clone] = np.sign(ratio) * (abs(ratio) > AT_ODDS_FROM)
    merged = np.zeros_like(fine.of_cell) if result.merged_from is None else result.merged_from
    return 3 * merged + steps[fine.of_cell]  # a step is -1, 0 or 1


def _clone_item(result: Result, parts: np.ndarray, clone: int, cells: np.ndarray) -> Item:
    """A `clone` past the last stands for like cells that are in none."""
    settings, is_clone = result.settings, clone < len(result.clones.names)
    name = result.clones.names[clone] if is_clone else f"{len(cells):,} like cells in no clone"
    whole = np.flatnonzero(result.clones.of_cell == clone) if is_clone else cells
    current, usual = (float(np.median(result.calls.scale[own])) for own in (cells, whole))
    if is_clone and np.ptp(parts[whole]):
        name = f"Part of {name}"
    scales, _, probabilities = _peaks(Group(result, cells), settings)
    own = np.abs(np.log(scales / current)) < SNAP_WITHIN
    doubt, misfit = 1 - float(probabilities[own].sum()), float(result.calls.metrics["misfit"].to_numpy()[cells].mean())
    rival = float(scales[~own][0]) if (~own).any() else current
    if not own[0] and doubt > 0.7:
        outside = "" if settings.min_ploidy <= rival <= settings.max_ploidy else ", outside the range of candidates"
        return Item(cells, name, f"Fits better at {rival:.1f}{outside}", doubt, current, rival)
    if abs(np.log(current / usual)) > AT_ODDS_FROM:
        return Item(cells, name, f"At odds with the rest of its clone, at {usual:.1f}", max(doubt, 0.6), current)
    if is_clone and result.clones.normal[clone]:
        return Item(cells, name, "A normal genome", 0.0, current)
    if (~own).any() and probabilities[~own][0] >= TIE_FROM:
        return Item(cells, name, f"Near-tie with {_relation(rival, current)}", min(doubt, 0.6), current)
    if misfit > POOR_FIT_FROM:
        return Item(cells, name, f"Poor fit: depth is {misfit:.2f} copies off the calls", max(doubt, 0.3), current)
    return Item(cells, name, f"Clear: next best is {_relation(rival, current)}", doubt, current)


def _joined(items: list[Item]) -> list[Item]:
    """Clones that want the same correction are reviewed together."""
    joined: list[list[Item]] = []
    for item in sorted(items, key=lambda item: -len(item.cells)):
        for like in joined:
            if (
                item.suggestion
                and like[0].suggestion
                and abs(np.log(item.suggestion / like[0].suggestion)) < SNAP_WITHIN / 2
            ):
                like.append(item)
                break
        else:
            joined.append([item])
    return [
        Item(
            np.concatenate([item.cells for item in like]),
            like[0].title
            + (f" and {len(like) - 1} more" if len(like) > 2 else f" and {like[1].title}" if like[1:] else ""),
            like[0].reason,
            max(item.doubt for item in like),
            like[0].ploidy,
            like[0].suggestion,
        )
        for like in joined
    ]


def review_queue(result: Result, work: Work) -> list[Item]:
    """Every clone and the doubtful cells, most doubtful first. Cells whose ploidy was decided are left out."""
    calls, clones, ploidies = result.calls, result.clones, result.calls.scale
    waiting = ~result.excluded & (calls.flag != LOW_READS)
    if result.decided is not None:
        waiting &= ~result.decided
    # An unassigned cell that shares a clone's ploidy is decided along with it.
    unit = clones.of_cell.copy()
    for group in np.unique(calls.group[calls.group != UNASSIGNED]):
        labels = unit[(calls.group == group) & (unit != UNASSIGNED)]
        loose = (calls.group == group) & (unit == UNASSIGNED)
        if loose.sum() >= max(2 * len(labels), FEWEST_LIKE):
            unit[loose] = len(clones.names) + group
        elif len(labels):
            unit[loose] = np.bincount(labels).argmax()
    part = _parts_of_clones(result)
    members = [
        (clone, np.flatnonzero((unit == clone) & (part == own) & waiting))
        for clone, own in np.unique(np.c_[unit, part][unit != UNASSIGNED], axis=0)
    ]
    members = [(clone, cells) for clone, cells in members if np.isin(calls.flag[cells], (OK, NOISY)).any()]
    scored = list(work.local().map(lambda pair: _clone_item(result, part, *pair), members))
    items = _joined(_heeding_relatives(result, [clone for clone, _ in members], scored))

    misfit, confidence, tie = (calls.metrics[name].to_numpy() for name in ("misfit", "ploidy_confidence", "ploidy_tie"))
    judged = np.flatnonzero(waiting & (calls.flag == OK))
    poor = max(POOR_FIT_FROM, POOR_FIT_FACTOR * float(np.nanmedian(misfit)))
    nearest = _nearest_clones(result, judged)
    usual = [np.median(ploidies[clones.of_cell == clone]) for clone in range(len(clones.names))]
    listed = {cell: item.ploidy for item in items for cell in item.cells}
    single = []
    for cell, clone in zip(judged, nearest, strict=True):
        own, reason = float(ploidies[cell]), None
        if clone != UNASSIGNED and np.abs(np.log(own / np.r_[usual[clone], listed.get(cell, [])])).min() > AT_ODDS_FROM:
            reason = f"At odds with {clones.names[clone]}: ploidy {own:.1f} against {usual[clone]:.1f}", 0.55
        elif misfit[cell] > poor:
            reason = f"Poor fit: depth is {misfit[cell]:.2f} copies off the calls", min(0.2 + misfit[cell] / 2, 0.5)
        elif np.isfinite(tie[cell]) and (unit[cell] == UNASSIGNED or confidence[cell] < 0.5):
            reason = f"Near-tie with {_relation(tie[cell], own)}", min(1 - confidence[cell], 0.5)
        if reason:
            single.append(Item(np.array([cell]), result.evidence.cells[cell], reason[0], float(reason[1]), own))
    # A cell that was held to the range, and is like no group there, still has its own curve.
    alone = np.flatnonzero(waiting & (unit == UNASSIGNED) & np.isin(calls.flag, (OK, NOISY)) & bool(len(calls.grid)))
    for cell in alone:
        best = float(calls.grid[calls.curves[cell].argmax()])
        if abs(np.log(best / np.clip(best, result.settings.min_ploidy, result.settings.max_ploidy))) > SNAP_WITHIN:
            why = f"Fits better at {best:.1f}, outside the range of candidates"
            single = [item for item in single if item.cells[0] != cell]
            single.append(Item(np.array([cell]), result.evidence.cells[cell], why, 0.7, float(ploidies[cell]), best))
    single = sorted(single, key=lambda item: -item.doubt)[:MOST_CELL_ITEMS]
    return sorted(items + single, key=lambda item: (item.suggestion is None, -round(item.doubt, 2), -len(item.cells)))


def _heeding_relatives(result: Result, clones: list[int], items: list[Item]) -> list[Item]:
    """Clones are not told to change their ploidy if they have nearly the calls of one that is not in doubt, and that is
    larger than they are together."""
    total, usable, heeded = result.clones.total, result.evidence.usable, list(items)
    known = [index for index, clone in enumerate(clones) if clone < len(total)]
    doubted = [index for index in known if items[index].suggestion]
    for sure in sorted(set(known) - set(doubted), key=lambda index: len(items[index].cells)):
        like = [
            index
            for index in doubted
            if clones[index] != clones[sure]
            and np.mean(total[clones[index], usable] != total[clones[sure], usable]) < OWN_EVENTS
        ]
        if sum(len(items[index].cells) for index in like) < len(items[sure].cells):
            for index in like:
                own = items[index]
                why = f"Alone it fits better at {own.suggestion:.1f}, but it is called like {items[sure].title}"
                heeded[index] = Item(own.cells, own.title, why, 0.15, own.ploidy)
    return heeded


def _nearest_clones(result: Result, cells: np.ndarray) -> np.ndarray:
    """Each cell's clone or, for an unassigned one, the clone whose profile has its shape at any ploidy."""
    clones, nearest = result.clones, result.clones.of_cell[cells]
    if clones.names:
        usable = result.evidence.usable
        shapes = clones.total[:, usable] / np.maximum(clones.total[:, usable].mean(axis=1, keepdims=True), 0.1)
        for i in np.flatnonzero(nearest == UNASSIGNED):
            own = result.calls.total[cells[i], usable]
            away = np.abs(shapes - own / max(own.mean(), 0.1)).mean(axis=1)
            nearest[i] = away.argmin() if away.min() < 0.15 else UNASSIGNED
    return nearest
