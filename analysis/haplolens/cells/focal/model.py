"""What is kept of the reads in the stored bins. Arrays are (stored bin,) unless they say otherwise."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from haplolens.core.counts import Counts
from haplolens.core.genome import Bins


@dataclass(frozen=True, eq=False)
class Reach:
    """What a flat genome would show."""

    bins: Bins
    share: np.ndarray  # of its reads; 0 if masked
    patterns: np.ndarray | None  # (stored bin, pattern) of bias, such as GC content
    suspect: np.ndarray  # bool: the bin touches a repeat
    has_reference: bool  # `share` was measured in diploid cells or in a matched normal


@dataclass(frozen=True, eq=False)
class PooledReads:
    """Some cells taken as one."""

    ratio: np.ndarray  # float32 corrected depth, about 1 on average; NaN if masked
    a: np.ndarray  # reads of haplotype A
    b: np.ndarray
    reads: int


@dataclass(frozen=True, eq=False)
class StoredPools:
    """As a run stores them, so that an edit reads the counts only for the clones that it changes."""

    reach: Reach
    pools: dict[str, PooledReads]  # by a digest of their cells


@dataclass(frozen=True, eq=False)
class StoredBins:
    """A result's access to its counts in the stored bins, with the pools that have been made from them."""

    reach: Reach
    counts: Callable[[], Counts]
    pools: dict[str, PooledReads] = field(default_factory=dict)
