"""The clones' profiles with their focal events written in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from haplolens.cells.focal.loci import Pieces
from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins, runs_of

LOH_ERROR = 0.05  # the share of the reads that a lost haplotype is allowed


@dataclass(frozen=True, eq=False)
class Refined:
    """Profiles on the cells' bins, of which those near a focal event are cut in pieces. Matrices are (clone, bin)."""

    bins: Bins
    wide: np.ndarray  # (bin,) index of the cells' bin
    copies: np.ndarray  # (clone, bin, haplotype)
    pooled: np.ndarray  # bool: the clone was called here from its pooled reads, in or beside a focal event
    probability: np.ndarray  # of a focal event; 0 outside one
    depth: np.ndarray  # as in `Pieces`, where `pooled`
    variance: np.ndarray
    reads: np.ndarray  # (clone, bin, haplotype)

    @classmethod
    def uncut(cls, bins: Bins, wide: np.ndarray, copies: np.ndarray) -> "Refined":
        none = np.zeros(copies.shape[:2])
        return cls(bins, wide, copies, none > 0, none, none, none, np.zeros((*none.shape, 2)))

    def table(self, names: tuple[str, ...]) -> pd.DataFrame:
        """`Evolution.focal`."""
        clone, at = np.nonzero(self.pooled)
        copies, has_alleles = self.copies[clone, at], self.copies.shape[2] == 2
        return (
            self.bins.to_frame()
            .iloc[at]
            .reset_index(drop=True)
            .assign(
                clone=np.array(names, object)[clone],
                total=copies.sum(axis=1),
                b=copies[:, -1] if has_alleles else MISSING,
                depth=self.depth[clone, at],
                probability=self.probability[clone, at],
            )
        )


def of_groups(pieces: Pieces, members: list[np.ndarray], sizes: np.ndarray) -> Pieces:
    """With a row for each list of finest clones. A group has the focal total that most of its cells have, if most have
    one, and the reads of the largest clone that agrees with it."""
    chosen, every = np.empty((len(members), len(pieces.bins)), int), np.arange(len(pieces.bins))
    for group, clones in enumerate(members):
        total, size = pieces.total[clones], sizes[clones]
        eligible = (total != MISSING) == (size @ (total != MISSING) > size.sum() / 2)
        votes = np.array([size @ (total == row) for row in total]) + size[:, None] / (size.sum() + 1)
        chosen[group] = clones[(votes * eligible).argmax(axis=0)]
    rows = (getattr(pieces, name)[chosen, every] for name in ("total", "probability", "depth", "variance", "reads"))
    return Pieces(pieces.bins, pieces.wide, *rows)


def refined(profiles: Refined, pieces: Pieces) -> Refined:
    """Cut some `uncut` profiles. `pieces` has a row for each of them."""
    is_focal = (pieces.total != MISSING) & np.isin(pieces.wide, profiles.wide)
    cut = np.flatnonzero(np.isin(pieces.wide, pieces.wide[is_focal.any(axis=0)]))
    whole = np.flatnonzero(~np.isin(profiles.wide, pieces.wide[cut]))
    wide = np.r_[profiles.wide[whole], pieces.wide[cut]]
    order = np.argsort(wide, kind="stable")

    def joined(of_whole: np.ndarray, of_pieces: np.ndarray, axis: int = 1) -> np.ndarray:
        return np.concatenate([of_whole.take(whole, axis), of_pieces.take(cut, axis)], axis).take(order, axis)

    places = (
        joined(getattr(profiles.bins, name), getattr(pieces.bins, name), 0) for name in ("chromosome", "start", "end")
    )
    bins, wide = Bins(profiles.bins.names, *places), wide[order]
    total = joined(np.full(profiles.pooled.shape, MISSING), pieces.total)
    measured = {
        name: joined(getattr(profiles, name), getattr(pieces, name))
        for name in ("probability", "depth", "variance", "reads")
    }
    copies = profiles.copies[:, np.searchsorted(profiles.wide, wide)]
    pooled = np.array([np.isin(wide, wide[row != MISSING]) for row in total])
    for clone in range(len(copies)):
        for first, end in runs_of(bins, pooled[clone]):
            _restore_flanks(copies[clone], slice(first, end), bins, total[clone], measured["depth"][clone])
    for first, end in runs_of(bins, (total != MISSING).any(axis=0)):
        span = np.s_[:, first:end]
        copies[span] = _with_totals(copies[span], total[span], measured["reads"][span])
    return Refined(bins, wide, copies, pooled, **measured)


def _restore_flanks(copies: np.ndarray, span: slice, bins: Bins, total: np.ndarray, depth: np.ndarray) -> None:
    """A focal event has coloured the call of the wide bins that hold it. Their pieces take the state of the bins on
    either side instead, or keep their own, whichever their depth is nearest. A piece in the event keeps its own state
    only if that has the event's total. `copies` is one clone's (bin, haplotype), and changes in place."""
    low, high = bins.edges[bins.chromosome[span.start] :][:2]
    beside = [copies[at].copy() for at in (span.start - 1, span.stop) if low <= at < high]
    passed = False
    for at in range(span.start, span.stop):
        states = [*(beside[::-1] if passed else beside), copies[at].copy()]
        if total[at] == MISSING:
            copies[at] = min(states, key=lambda state: round(abs(state.sum() - depth[at])))
        elif copies[at].sum() != total[at]:
            copies[at] = min(states[:-1] or states, key=lambda state: (not state.any(), abs(state.sum() - total[at])))
        passed |= total[at] != MISSING


def _with_totals(copies: np.ndarray, total: np.ndarray, reads: np.ndarray) -> np.ndarray:
    """(clone, bin, haplotype) copies that have the (clone, bin) totals that are not MISSING.

    The change is to one haplotype in all clones: the one that the allele reads favour, or else the commoner.
    """
    change = np.where(total == MISSING, 0, total - copies.sum(axis=2))
    if copies.shape[2] == 1:
        return copies + change[..., None]
    options = []
    for side in np.argsort(-copies.sum(axis=(0, 1)), kind="stable"):
        wanted = copies.sum(axis=2) + change
        # A haplotype that is gone cannot be gained, and one that runs out leaves the rest of a loss to the other.
        on_side = np.where((copies[..., side] > 0) | (copies[..., 1 - side] == 0), copies[..., side] + change, 0).clip(
            min=0
        )
        option = np.stack([on_side, wanted - on_side], axis=-1)[..., :: 1 - 2 * side]
        expected = ((option + 1e-9) / (wanted[..., None] + 2e-9)).clip(LOH_ERROR, 1 - LOH_ERROR)
        options.append((float(xlogy(reads, expected).sum()), option))
    return max(options, key=lambda scored: scored[0])[1]
