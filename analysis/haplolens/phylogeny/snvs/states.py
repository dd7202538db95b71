"""Each SNV's VAF against the called state of its cells."""

import numpy as np
import pandas as pd

from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins
from haplolens.phylogeny.snvs.sites import number_sites

# Pools with fewer reads say little about a VAF, and a single variant read may be a sequencing error.
POOL_READS, POOL_VARIANT_READS = 10, 2


def pool_by_state(
    rows: pd.DataFrame, cells: pd.Index, bins: Bins, copies: np.ndarray, used: np.ndarray
) -> pd.DataFrame:
    """Each SNV's reads, summed over the `used` cells that share a state at its place.

    `copies` is (cell, bin, haplotype). A right call puts the VAF near one of `expected_modes`.
    """
    sites, snv = number_sites(rows)
    codes, names = pd.factorize(sites["chromosome"])
    place = bins.locate(bins.index_of(list(names))[codes], sites["position"].to_numpy() - 1)[snv]
    cell = cells.get_indexer(rows["cell"])
    state = copies[cell, place]
    usable = (cell >= 0) & used[cell] & (place >= 0) & (state != MISSING).all(axis=1) & state.any(axis=1)
    reads = rows[["ref_reads", "alt_reads"]].assign(snv=snv, a=state[:, 0], b=state[:, 1])[usable]
    pools = reads.groupby(["snv", "a", "b"], as_index=False).sum()
    pools["reads"] = pools["ref_reads"] + pools["alt_reads"]
    pools = pools[(pools["reads"] >= POOL_READS) & (pools["alt_reads"] >= POOL_VARIANT_READS)]
    labels = pools["a"].astype(str) + "|" + pools["b"].astype(str)
    return pools.assign(state=labels, vaf=pools["alt_reads"] / pools["reads"])[["snv", "state", "reads", "vaf"]]


def expected_modes(state: str) -> list[float]:
    """VAFs of a clonal SNV in the state `a|b`: on one copy, or on every copy of a haplotype."""
    a, b = map(int, state.split("|"))
    return sorted({mutated / (a + b) for mutated in (1, a, b) if mutated})
