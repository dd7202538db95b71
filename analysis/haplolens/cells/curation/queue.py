"""The review queue: the ploidies that deserve a second look.

It decides nothing. It reads the stored posterior, and how far depth lies from the calls.
"""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.curation.rescale import Group
from haplolens.cells.methods.outcome import read_posterior
from haplolens.cells.ploidy.peaks import SAME_PEAK, are_alike
from haplolens.cells.result import ACCEPTED, LOW_READS, NOISY, OK, SET, UNASSIGNED, UNDECIDED, Result

PREFERRED_FROM = 0.75  # probability from which another ploidy is proposed
DOUBTFUL_FROM = 0.1  # probability of all other ploidies
POOR_FIT_FROM = 0.25  # mean distance of depth from the calls, in copies
POOR_FIT_FACTOR = 2.5  # times the usual cell's
SETTLED_BY = "The reads cannot decide between the ploidies: flow cytometry, or a region of known state, would settle it"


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
    calls = result.calls
    state = np.full(len(calls.flag), UNDECIDED) if result.decided is None else result.decided
    listed = ~result.excluded & (calls.flag != LOW_READS)
    judged = np.isin(calls.flag, (OK, NOISY))
    confidence, rival, rival_probability = posterior = np.full((3, len(listed)), np.nan)
    posterior[:, listed] = read_posterior(calls, np.flatnonzero(listed))
    poor_fit = max(POOR_FIT_FROM, POOR_FIT_FACTOR * float(np.nanmedian(calls.metrics["misfit"])))

    proposed = listed & (rival_probability >= PREFERRED_FROM) & (state != ACCEPTED)
    others, undecided = listed & ~proposed, state == UNDECIDED
    entries = _proposals(result, proposed, rival) + _by_clone(result, others & undecided)
    entries += _by_clone(result, others & ~undecided)

    # A cell in no clone, or in doubt where its clone is not, is listed with the like cells of its group.
    in_doubt = others & judged & undecided & (1 - confidence >= DOUBTFUL_FROM)
    for cells in entries:
        entry_is_sure = judged[cells].any() and in_doubt[cells][judged[cells]].mean() <= 0.5
        in_doubt[cells] &= entry_is_sure
    entries += _by_group(result, in_doubt)
    entries += _by_group(result, others & ~undecided & (result.clones.of_cell == UNASSIGNED))
    fits_poorly = (calls.flag == OK) & (calls.metrics["misfit"].to_numpy() > poor_fit)
    entries += list(np.flatnonzero(fits_poorly & others & undecided & ~in_doubt)[:, None])

    to_review = [cells for cells in entries if judged[cells].any() or state[cells].any()]
    items = [_item(result, cells, state[cells], poor_fit) for cells in to_review]
    return sorted(items, key=lambda item: (item.decided, not item.suggestion, not item.is_doubtful, -len(item.cells)))


def _proposals(result: Result, proposed: np.ndarray, rival: np.ndarray) -> list[np.ndarray]:
    """The cells of a mask, in sets with a like (cell,) `rival` scale. The cells of a clone are not parted by noise."""
    rival = rival.copy()
    for clone in range(len(result.clones.names)):
        for cells in _alike(np.flatnonzero(proposed & (result.clones.of_cell == clone)), rival, SAME_PEAK):
            rival[cells] = np.median(rival[cells])
    return _alike(np.flatnonzero(proposed), rival, SAME_PEAK / 2)


def _by_clone(result: Result, among: np.ndarray) -> list[np.ndarray]:
    """The assigned cells of a mask, in sets of one clone and a like scale."""
    members = (np.flatnonzero(among & (result.clones.of_cell == clone)) for clone in range(len(result.clones.names)))
    return [cells for clone in members for cells in _alike(clone, result.calls.scale, 2 * SAME_PEAK)]


def _by_group(result: Result, among: np.ndarray) -> list[np.ndarray]:
    """The cells of a mask, in sets whose ploidy was chosen together and is alike."""
    group = result.calls.group
    sets = list(np.flatnonzero(among & (group == UNASSIGNED))[:, None])
    for label in np.unique(group[among & (group != UNASSIGNED)]):
        sets += _alike(np.flatnonzero(among & (group == label)), result.calls.scale, SAME_PEAK)
    return sets


def against_the_reads(result: Result) -> tuple[str, ...]:
    """A warning, if there are ploidies that were set by hand, are improbable, and have not been accepted."""
    improbable = result.calls.metrics["ploidy_confidence"].to_numpy() <= 1 - PREFERRED_FROM
    if not (count := int((improbable & (result.decided == SET) & ~result.excluded).sum())):
        return ()
    return (f"The reads contradict the ploidy that an edit set for {count:,} of the cells. See the Ploidy tab.",)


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
    found = group.candidates
    confidence, rival_probability = found.probabilities[0, :2]
    rival = float(found.scales[0, 1] * group.mean_ratio)
    doubt = float(1 - confidence)
    misfit = float(np.median(result.calls.metrics["misfit"].to_numpy()[group.members]))
    title = _title(result, cells)
    suggestion = None
    decided = bool((state != UNDECIDED).all())

    if rival_probability >= PREFERRED_FROM and (state == ACCEPTED).all():
        reason = f"Accepted, though the reads prefer {rival:.2f}"
    elif rival_probability >= PREFERRED_FROM:
        outside = "" if settings.min_ploidy <= rival <= settings.max_ploidy else ", outside the range of candidates"
        reason = f"Fits better at {rival:.2f}{outside}"
        if (state == SET).all():
            reason = f"Set by hand, but the reads prefer {rival:.2f}"
        suggestion, decided = rival, False
    elif decided:
        reason = "Accepted" if (state == ACCEPTED).all() else "Set by hand"
    elif doubt >= DOUBTFUL_FROM:
        reason = SETTLED_BY
        if rival > 0:
            reason = f"Unsure: {_relation(rival, group.ploidy)}, has {rival_probability:.0%}. {SETTLED_BY}"
    elif misfit > poor_fit:
        reason = f"Poor fit: depth is {misfit:.2f} copies off the calls"
        doubt = DOUBTFUL_FROM
    else:
        reason = f"Clear: next best is {_relation(rival, group.ploidy)}" if rival > 0 else "Clear"
    return Item(
        cells=cells,
        title=title,
        reason=reason,
        doubt=doubt,
        ploidy=group.ploidy,
        suggestion=suggestion,
        decided=decided,
    )


def _title(result: Result, cells: np.ndarray) -> str:
    clone = result.clones.of_cell[cells]
    if clone[0] != UNASSIGNED and (clone == clone[0]).sum() == len(cells) == result.clones.sizes[clone[0]]:
        return result.clones.names[clone[0]]
    if len(cells) > 1 and (clone == UNASSIGNED).all():
        return f"{result.describe(cells)} in no clone"
    return result.describe(cells)


def _relation(rival: float, present: float) -> str:
    for factor, name in ((2, "its double"), (0.5, "its half")):
        if are_alike(rival, factor * present):
            return f"{name}, {rival:.2f}"
    return f"ploidy {rival:.2f}"
