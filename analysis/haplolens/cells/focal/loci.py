"""The focal events of all clones together. Clones that share one give it the same ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from haplolens.cells.depth.binning import merged_bins
from haplolens.cells.depth.reach import SHARED_DIP_IS_A_LOSS
from haplolens.cells.focal.calling import CloneCall, FocalRun, call_clone
from haplolens.cells.focal.model import PooledReads, Reach
from haplolens.cells.hmm.rows import EVENT_LENGTHS, per_bin
from haplolens.cells.result import MAX_COPIES, Clones, Evidence
from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins
from haplolens.phylogeny.profiles import FOCAL_GAIN

SAME_LOCUS = 0.5  # two runs are one event if they overlap by this share of all that they span
SHARED_PRIOR = 0.1  # odds that a clone has an event that another clone has

# Each pool's last call, with the profile and the mask that it was made for.
_CALLS: WeakKeyDictionary[PooledReads, tuple[bytes, CloneCall]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Pieces:
    """The cells' usable bins, cut at the ends of focal events. Matrices are (finest clone, piece)."""

    bins: Bins
    wide: np.ndarray  # (piece,) index of the cells' bin that holds it
    total: np.ndarray  # copies in a focal event; MISSING elsewhere
    probability: np.ndarray  # of that event
    depth: np.ndarray  # pooled, in copies; NaN without values
    variance: np.ndarray  # of `depth`
    reads: np.ndarray  # (finest clone, piece, haplotype)


def find_pieces(reach: Reach, pools: Sequence[PooledReads], evidence: Evidence, clones: Clones) -> Pieces | None:
    """Call each clone's pool, and list the loci that some clone's reads show. Then test every clone at each locus.

    The result is None if no tumour clone has a focal event.
    """
    wide = evidence.bins.locate(reach.bins.chromosome, reach.bins.start)
    usable = (reach.share > 0) & (wide >= 0) & evidence.usable[wide] & evidence.germline[wide].any(axis=1)
    if not usable.any():
        return None
    bins = reach.bins.take(usable)
    wide = wide[usable]
    share = reach.share[usable]
    calls = []
    for pool, total in zip(pools, np.maximum(clones.total[:, wide], 0).astype(np.int64), strict=True):
        key = usable.tobytes() + total.tobytes()
        if _CALLS.get(pool, (b"",))[0] != key:
            _CALLS[pool] = key, call_clone(pool, usable, bins, share, total, float(np.median(evidence.bins.width)))
        calls.append(_CALLS[pool][1])

    total = np.full((len(calls), len(bins)), MISSING)
    probability = np.zeros((len(calls), len(bins)))
    prior = float(per_bin(EVENT_LENGTHS, share))
    by_size = np.argsort(-clones.sizes, kind="stable")
    loci = _loci(calls, [clone for clone in by_size if not clones.normal[clone]], prior)
    for locus in sorted(loci, key=lambda run: run.first - run.end):  # a narrow one lies over a wide one
        span = slice(locus.first, locus.end)
        runs = [_run_at(call, locus) for call in calls]
        carrying = [
            0 if run is None else call.probability(run, SHARED_PRIOR) for call, run in zip(calls, runs, strict=True)
        ]
        carriers = np.array(carrying) > 0.5
        is_real = _probability_of_event(
            locus, carriers, clones.normal, reach.has_reference, reach.suspect[usable][span].any()
        )
        for clone, run in enumerate(runs):
            if run is not None and is_real and carriers[clone] and not clones.normal[clone]:
                total[clone, span], probability[clone, span] = run.total, is_real * carrying[clone]
    if (total == MISSING).all():
        return None

    first = np.flatnonzero(np.r_[True, (np.diff(wide) != 0) | (np.diff(total) != 0).any(axis=0)])
    weight = np.array([np.isfinite(call.depth) / call.white for call in calls])
    precision = np.add.reduceat(weight, first, axis=1)
    precision[precision == 0] = np.nan
    depth = np.add.reduceat(weight * np.nan_to_num([call.depth for call in calls]), first, axis=1) / precision
    variance = (1 / precision + [[call.lasting] for call in calls]) * np.maximum(depth, 1) ** 2
    reads = np.add.reduceat(np.array([np.c_[pool.a, pool.b][usable] for pool in pools]), first, axis=1)
    return Pieces(
        bins=merged_bins(bins, first),
        wide=wide[first],
        total=total[:, first],
        probability=probability[:, first],
        depth=depth,
        variance=variance,
        reads=reads,
    )


def _loci(calls: Sequence[CloneCall], order: Sequence[int], prior: float) -> list[FocalRun]:
    """The runs that are likelier than not in some clone, each with the ends that the first such clone in `order` gives
    it.
    """
    loci: list[FocalRun] = []
    for clone in order:
        for run in calls[clone].runs:
            if calls[clone].probability(run, prior) > 0.5 and not any(_are_same_event(run, locus) for locus in loci):
                loci.append(run)
    return loci


def _are_same_event(one: FocalRun, other: FocalRun) -> bool:
    overlap = min(one.end, other.end) - max(one.first, other.first)
    spanned = max(one.end, other.end) - min(one.first, other.first)
    return overlap >= SAME_LOCUS * spanned and (one.total > one.beside) == (other.total > other.beside)


def _run_at(call: CloneCall, locus: FocalRun) -> FocalRun | None:
    """A clone's own total in a locus, if that stands out from its flanks in the same direction.

    A clone that has an event of another extent there is left to that one.
    """
    overlapping = [run for run in call.runs if run.first < locus.end and run.end > locus.first]
    if overlapping and not any(_are_same_event(run, locus) for run in overlapping):
        return None
    is_gain = locus.total > locus.beside
    span = slice(locus.first, locus.end)
    beside = int(call.flanks[1, span].max() if is_gain else call.flanks[0, span].min())
    total = min(round(call.level(span, beside)[0]), MAX_COPIES)
    stands_out = total > beside if is_gain else total < beside
    return FocalRun(locus.first, locus.end, total, beside) if stands_out else None


def _probability_of_event(
    locus: FocalRun, carriers: np.ndarray, normal: np.ndarray, has_reference: bool, in_repeat: bool
) -> float:
    """The probability that a locus is an event of the tumour, and not reach. Masks are (clone,)."""
    if carriers[normal].any():
        return 0
    if has_reference:
        return 1
    # Reach is the same in every clone, but it seldom empties or multiplies unique sequence.
    is_drastic = locus.total == 0 or locus.total >= max(locus.beside + FOCAL_GAIN, 2 * locus.beside)
    if in_repeat or (not is_drastic and carriers.mean() >= 0.5):
        return 0
    return SHARED_DIP_IS_A_LOSS if carriers.all() and locus.end - locus.first == 1 else 1
