"""The clones' profiles with their focal events written in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation
from scipy.special import xlogy

from haplolens.cells.focal.loci import Pieces
from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins, runs_of
from haplolens.core.numerics import run_starts

OTHER_STATE_COSTS = 3.0  # log-likelihood
LOH_ERROR = 0.05  # the share of the reads that a lost haplotype is allowed


@dataclass(frozen=True, eq=False)
class Refined:
    """Profiles on the cells' bins, of which those near a focal event are cut in pieces. Matrices are (clone, bin)."""

    bins: Bins
    wide: np.ndarray  # (bin,) index of the cells' bin
    copies: np.ndarray  # (clone, bin, haplotype)
    pooled: np.ndarray  # bool: the clone was called here from its pooled reads
    probability: np.ndarray  # of a focal event; 0 outside one
    depth: np.ndarray  # as in `Pieces`, where `pooled`
    variance: np.ndarray
    reads: np.ndarray  # (clone, bin, haplotype)

    @classmethod
    def uncut(cls, bins: Bins, wide: np.ndarray, copies: np.ndarray) -> "Refined":
        none = np.zeros(copies.shape[:2])
        return cls(
            bins=bins,
            wide=wide,
            copies=copies,
            pooled=none > 0,
            probability=none,
            depth=none,
            variance=none,
            reads=np.zeros((*none.shape, 2)),
        )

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
    chosen = np.empty((len(members), len(pieces.bins)), int)
    every = np.arange(len(pieces.bins))
    for group, clones in enumerate(members):
        total, size = pieces.total[clones], sizes[clones]
        eligible = (total != MISSING) == (size @ (total != MISSING) > size.sum() / 2)
        votes = np.array([size @ (total == row) for row in total]) + size[:, None] / (size.sum() + 1)
        chosen[group] = clones[(votes * eligible).argmax(axis=0)]
    rows = (getattr(pieces, name)[chosen, every] for name in ("total", "probability", "depth", "variance", "reads"))
    return Pieces(pieces.bins, pieces.wide, *rows)


def refined(profiles: Refined, called: np.ndarray, pieces: Pieces, normal: np.ndarray) -> Refined:
    """Cut some `uncut` profiles, which were cleaned from the `called` ones. `pieces` has a row for each.

    Those of the mask `normal` stay as they are.
    """
    is_focal = (pieces.total != MISSING) & np.isin(pieces.wide, profiles.wide)
    holding = np.isin(profiles.wide, pieces.wide[is_focal.any(axis=0)])
    # Beside a focal event, the cleaning may have taken a short but true stretch for noise.
    holding |= binary_dilation(holding) & (called != profiles.copies).any(axis=(0, 2))
    cut = np.flatnonzero(np.isin(pieces.wide, profiles.wide[holding]))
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
    copies, called = (states[:, np.searchsorted(profiles.wide, wide)] for states in (profiles.copies, called))
    is_cut = np.isin(wide, pieces.wide[cut])
    pooled = is_cut & ~normal[:, None]
    for clone in np.flatnonzero(~normal):
        depth, variance = measured["depth"][clone], measured["variance"][clone]
        for first, end in runs_of(bins, is_cut):
            low, high = bins.edges[bins.chromosome[first] :][:2]
            span = slice(max(first - 1, low), min(end + 1, high))
            evidence = (values[span] for values in (called[clone], is_cut, total[clone], depth, variance))
            copies[clone, span] = _restored(copies[clone, span], *evidence)
    for first, end in runs_of(bins, (total != MISSING).any(axis=0)):
        locus = np.s_[:, first:end]
        copies[locus] = _with_totals(copies[locus], total[locus], measured["reads"][locus])
    return Refined(bins, wide, copies, pooled, **measured)


def _restored(
    cleaned: np.ndarray,
    called: np.ndarray,
    is_cut: np.ndarray,
    total: np.ndarray,
    depth: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """One clone's (bin, haplotype) copies in a run of cut bins, with the whole bin on either side.

    A focal event has distorted the call of the bin that holds it. So each piece outside the event takes the state that
    fits its depth among those nearby, and rather one of a whole bin. A piece in it takes the state that it arose from.
    """
    copies = cleaned.copy()
    states = np.r_[cleaned, called]
    places = np.tile(np.arange(len(cleaned)), 2)
    is_focal = total != MISSING
    trusted = np.r_[~is_cut if is_focal.any() else np.ones(len(cleaned), bool), np.zeros(len(cleaned), bool)]
    for at in np.flatnonzero(is_cut & ~is_focal & np.isfinite(depth)):
        misfit = (states.sum(axis=1) - depth[at]) ** 2 / (2 * variance[at]) + OTHER_STATE_COSTS * ~trusted
        copies[at] = states[np.argmin(misfit + np.abs(places - at) / len(places))]
    starts = run_starts(total)
    for first, end in zip(starts, [*starts[1:], len(total)], strict=True):
        if is_focal[first]:
            sides = np.flatnonzero(~is_focal[:first])[-1:], end + np.flatnonzero(~is_focal[end:])[:1]
            seen = called[first:end][called[first:end].sum(axis=1) == total[first]]  # by the cells, in their own bins
            origins = [*seen[len(seen) // 2 :], *copies[np.concatenate(sides)], copies[first].copy()]
            copies[first:end] = min(
                origins[:-1] or origins, key=lambda state: (not state.any(), abs(state.sum() - total[first]))
            )
    return copies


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
        can_change = (copies[..., side] > 0) | (copies[..., 1 - side] == 0)
        on_side = np.where(can_change, copies[..., side] + change, 0).clip(min=0)
        option = np.stack([on_side, wanted - on_side], axis=-1)[..., :: 1 - 2 * side]
        expected = ((option + 1e-9) / (wanted[..., None] + 2e-9)).clip(LOH_ERROR, 1 - LOH_ERROR)
        options.append((float(xlogy(reads, expected).sum()), option))
    return max(options, key=lambda scored: scored[0])[1]
