"""Clone profiles made fit for a tree: complete, and without changes the size of a bin."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins

# A run is noise if it has at most this many bins and is shorter than this. A wide segment is no noise even alone.
NOISE_RUNS = ((1, 10_000_000), (3, 2_000_000))
# However short, a run is kept if it has no copies at all, or this many more than its neighbours.
FOCAL_GAIN = 3


def runs(values: np.ndarray, bins: Bins) -> Iterator[tuple[int, int]]:
    """First and after-last bin of each stretch of one chromosome over which `values` (bin, ...) are constant."""
    if len(bins):
        differs = (values[1:] != values[:-1]).any(axis=tuple(range(1, values.ndim))) | (np.diff(bins.chromosome) != 0)
        yield from pairwise([0, *(np.flatnonzero(differs) + 1).tolist(), len(bins)])


def is_noise(bins: Bins, first: int, end: int) -> bool:
    return any(end - first <= most and bins.width[first:end].sum() < length for most, length in NOISE_RUNS)


def complete(copies: np.ndarray, normal: np.ndarray, bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """The (bin,) mask of bins that say anything, and `copies` (profile, bin, haplotype) on those, without gaps.

    A gap takes the nearest call on its chromosome; a whole missing chromosome, the other profiles' median.
    Where the normal genome has one haplotype, as on a male's X, all copies are that one's.
    """
    called = (copies != MISSING).all(axis=2)
    informative = called.any(axis=0) & normal.any(axis=1)
    copies = copies[:, informative].astype(np.int16)
    called = called[:, informative]
    normal = normal[informative]
    bins = bins.take(informative)
    for profile, has_call in zip(copies, called, strict=True):
        if not has_call.all():
            for first, end in runs(bins.chromosome, bins):
                profile[first:end] = _nearest(profile[first:end], has_call[first:end])
    absent = copies == MISSING
    if absent.any():
        copies = np.where(absent, np.nanmedian(np.where(absent, np.nan, copies), axis=0), copies).astype(np.int16)
    single = (normal == 0).any(axis=1)
    copies[:, single] = copies[:, single].sum(axis=2, keepdims=True) * (normal[single] > 0)
    return informative, copies


def _nearest(profile: np.ndarray, known: np.ndarray) -> np.ndarray:
    sources = np.flatnonzero(known)
    if not len(sources):
        return profile
    return profile[sources[np.searchsorted((sources[1:] + sources[:-1]) / 2, np.arange(len(profile)))]]


def denoise(copies: np.ndarray, bins: Bins) -> np.ndarray:
    """Complete `copies` (profile, bin, haplotype) without bin-sized runs, and with shared breakpoints aligned."""
    copies = copies.copy()
    chromosomes = list(runs(bins.chromosome, bins))
    for profile in copies:
        total, solid = profile.sum(axis=1), np.ones(len(bins), bool)
        for first, end in runs(profile, bins):
            solid[first:end] = total[first] == 0 or not is_noise(bins, first, end)
        for first, end in [run for run in runs(solid, bins) if not solid[run[0]]]:
            beside = [at for at in (first - 1, end) if 0 <= at < len(bins)]
            beside = [at for at in beside if bins.chromosome[at] == bins.chromosome[first]]
            # The bins at an amplicon's ends hold part of it, so all its bins take the state of the highest.
            focal = first + np.flatnonzero(total[first:end] >= total[beside].max(initial=0) + FOCAL_GAIN)
            if beside:
                profile[focal], solid[focal] = profile[first + total[first:end].argmax()], True
        for first, end in chromosomes:
            profile[first:end] = _nearest(profile[first:end], solid[first:end])
    # A bin that straddles a breakpoint falls to either side in different clones, which would read as an event.
    for first, end in list(runs(copies.transpose(1, 0, 2), bins)):
        inner = first > 0 and end < len(bins) and bins.chromosome[first - 1] == bins.chromosome[end]
        if inner and is_noise(bins, first, end):
            for track in copies.transpose(2, 0, 1):
                before = track[:, first - 1]
                here = track[:, first]
                after = track[:, end]
                early = (here != before) & (here == after)
                late = (here == before) & (here != after)
                if early.any() and late.any():
                    side = after if early.sum() >= late.sum() else before
                    track[early | late, first:end] = side[early | late, None]
    return copies
