"""Which ploidies deserve a second look. It only reads the stored posterior, and how far depth lies from the calls."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.curation.rescale import Group
from haplolens.cells.ploidy.peaks import SAME_PEAK, are_alike, candidates
from haplolens.cells.result import ACCEPTED, LOW_READS, NOISY, OK, SET, UNASSIGNED, UNDECIDED, Result
from haplolens.core.numerics import chunks

PREFERRED_FROM = 0.75  # probability from which another ploidy is proposed
DOUBTFUL_FROM = 0.1  # probability of all other ploidies
POOR_FIT_FROM = 0.25  # mean distance of depth from the calls, in copies
POOR_FIT_FACTOR = 2.5  # times the usual cell's
SETTLED_BY = "The reads cannot tell: flow cytometry, or a region of known state, would settle it"


@dataclass(frozen=True, eq=False)
class Item:
    """An entry of the review queue."""

    cells: np.ndarray
    title: str
    reason: str
    doubt: float  # 0 to 1
    ploidy: float
    suggestion: float | None = None  # a ploidy that the posterior prefers
    decided: bool = False  # nothing is left to do

    @property
    def is_doubtful(self) -> bool:
        return self.doubt >= DOUBTFUL_FROM and not self.decided


def review_queue(result: Result) -> list[Item]:
    """Proposals, doubtful clones and cells, clear clones, and last the entries that were decided.

    A ploidy that was set against the reads stays a proposal until it is accepted.
    """
    calls, of_cell = result.calls, result.clones.of_cell
    state = np.full(len(of_cell), UNDECIDED) if result.decided is None else result.decided
    listed, judged = ~result.excluded & (calls.flag != LOW_READS), np.isin(calls.flag, (OK, NOISY))
    confidence, rival, rival_odds = _read_posterior(result, np.flatnonzero(listed))
    poor_fit = max(POOR_FIT_FROM, POOR_FIT_FACTOR * float(np.nanmedian(calls.metrics["misfit"])))

    proposed = listed & (rival_odds >= PREFERRED_FROM) & (state != ACCEPTED)
    for clone in range(len(result.clones.names)):  # the cells of a clone are not parted by their noise
        for cells in _alike(np.flatnonzero(proposed & (of_cell == clone)), rival, SAME_PEAK):
            rival[cells] = np.median(rival[cells])
    entries = _alike(np.flatnonzero(proposed), rival, SAME_PEAK / 2)
    for clone in range(len(result.clones.names)):
        for decided in (False, True):
            members = listed & ~proposed & (of_cell == clone) & ((state != UNDECIDED) == decided)
            entries += _alike(np.flatnonzero(members), calls.scale, 2 * SAME_PEAK)

    # A cell in no clone, or in doubt where its clone is not, is listed with the like cells of its group.
    loose = listed & ~proposed & (of_cell == UNASSIGNED)
    in_doubt = listed & judged & ~proposed & (state == UNDECIDED) & (1 - confidence >= DOUBTFUL_FROM)
    for cells in entries:
        in_doubt[cells] &= in_doubt[cells][judged[cells]].mean() <= 0.5 if judged[cells].any() else False
    for some in (in_doubt, loose & (state != UNDECIDED)):
        entries += list(np.flatnonzero(some & (calls.group == UNASSIGNED))[:, None])
        for group in np.unique(calls.group[some & (calls.group != UNASSIGNED)]):
            entries += _alike(np.flatnonzero(some & (calls.group == group)), calls.scale, SAME_PEAK)
    fits_poorly = listed & ~proposed & ~in_doubt & (calls.flag == OK) & (calls.metrics["misfit"].to_numpy() > poor_fit)
    entries += list(np.flatnonzero(fits_poorly & (state == UNDECIDED))[:, None])

    kept = [cells for cells in entries if judged[cells].any() or state[cells].any()]
    items = [_item(result, cells, state[cells], poor_fit) for cells in kept]
    return sorted(items, key=lambda item: (item.decided, not item.suggestion, not item.is_doubtful, -len(item.cells)))


def against_the_reads(result: Result) -> tuple[str, ...]:
    """A warning, if there are ploidies that were set by hand, are improbable, and have not been accepted."""
    improbable = result.calls.metrics["ploidy_confidence"].to_numpy() <= 1 - PREFERRED_FROM
    if not (count := int((improbable & (result.decided == SET) & ~result.excluded).sum())):
        return ()
    return (f"The reads contradict the ploidy that an edit set for {count:,} of the cells. See the Ploidy tab.",)


def _read_posterior(result: Result, cells: np.ndarray) -> np.ndarray:
    """(3, cell) the probability of the present scale, the likeliest other one, and its probability."""
    calls, out = result.calls, np.full((3, len(result.samples)), np.nan)
    for rows in (cells[part] for part in chunks(len(cells))):
        scales, _, probabilities = candidates(calls.grid, calls.curves[rows], calls.scale[rows])
        out[:, rows] = probabilities[:, 0], scales[:, 1], probabilities[:, 1]
    return out


def _alike(cells: np.ndarray, scale: np.ndarray, within: float) -> list[np.ndarray]:
    """Some cells, in sets whose (cell,) scales lie near one of theirs."""
    sets = []
    while len(cells):
        near = are_alike(scale[cells], np.quantile(scale[cells], 0.5, method="lower"), within)
        sets.append(cells[near])
        cells = cells[~near]
    return sets


def _item(result: Result, cells: np.ndarray, state: np.ndarray, poor_fit: float) -> Item:
    group, settings = Group(result, cells), result.settings
    found = candidates(result.calls.grid, group.curve[None], np.array([group.scale]))
    confidence, rival_odds = found.probabilities[0, :2]
    rival, doubt = float(found.scales[0, 1] * group.mean_ratio), float(1 - confidence)
    misfit = float(np.median(result.calls.metrics["misfit"].to_numpy()[group.members]))
    title, suggestion, decided = _title(result, cells), None, bool((state != UNDECIDED).all())

    if rival_odds >= PREFERRED_FROM and (state == ACCEPTED).all():
        reason = f"Accepted, though the reads prefer {rival:.2f}"
    elif rival_odds >= PREFERRED_FROM:
        outside = "" if settings.min_ploidy <= rival <= settings.max_ploidy else ", outside the range of candidates"
        by_hand = f"Set by hand, but the reads prefer {rival:.2f}"
        reason, suggestion, decided = (
            by_hand if (state == SET).all() else f"Fits better at {rival:.2f}{outside}",
            rival,
            False,
        )
    elif decided:
        reason = "Accepted" if (state == ACCEPTED).all() else "Set by hand"
    elif doubt >= DOUBTFUL_FROM:
        reason = (
            f"Unsure: {_relation(rival, group.ploidy)}, has {rival_odds:.0%}. {SETTLED_BY}" if rival > 0 else SETTLED_BY
        )
    elif misfit > poor_fit:
        reason, doubt = f"Poor fit: depth is {misfit:.2f} copies off the calls", DOUBTFUL_FROM
    else:
        reason = f"Clear: next best is {_relation(rival, group.ploidy)}" if rival > 0 else "Clear"
    return Item(cells, title, reason, doubt, group.ploidy, suggestion, decided)


def _title(result: Result, cells: np.ndarray) -> str:
    clone = result.clones.of_cell[cells]
    if clone[0] != UNASSIGNED and (clone == clone[0]).sum() == len(cells) == result.clones.sizes[clone[0]]:
        return result.clones.names[clone[0]]
    return result.describe(cells) + " in no clone" * bool(len(cells) > 1 and (clone == UNASSIGNED).all())


def _relation(rival: float, present: float) -> str:
    for factor, name in ((2, "its double"), (0.5, "its half")):
        if are_alike(rival, factor * present):
            return f"{name}, {rival:.2f}"
    return f"ploidy {rival:.2f}"
