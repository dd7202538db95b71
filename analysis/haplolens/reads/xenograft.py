"""Counts on a reference of two species: the host's contigs and cells are kept out of the tumour."""

from dataclasses import replace

import numpy as np

from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins, is_host

HOST_FROM = 0.2  # share of a cell's reads; a tumour cell has a few percent there, and a doublet with a host cell half


def without_host(counts: Counts, whole_sample: bool = False) -> Counts:
    """A `whole_sample` is a mixture by nature, so it stays however much of it is the host's."""
    bins = counts.bins
    host = np.array([is_host(name) for name in counts.bins.names])
    foreign = host[bins.chromosome]
    if foreign.all() or not host.any():
        return counts
    share = counts.depth.sum(axis=1, dtype=float, where=foreign & (counts.depth > 0)) / np.maximum(counts.reads, 1)
    guests = (share >= HOST_FROM) & (not whole_sample)
    if guests.all():
        problem = f"Every cell has {share.min():.0%} or more of its reads on the host's contigs"
        raise InputError(problem, remedy="If the tumour is the mouse's, name its contigs with --chromosomes.")
    note = (
        f"The reference holds a second species. Its contigs ({listing(np.array(bins.names)[host], 2)}) were left out, "
        f"with {np.average(share, weights=np.maximum(counts.reads, 1)):.0%} of the reads"
    )
    if guests.any():
        names = listing(np.array(counts.cells, object)[guests])
        note += f"; so were {guests.sum():,} cells that are the host's, or doublets with one: {names}"
    counts = counts.of_cells(np.flatnonzero(~guests))
    number = (np.cumsum(~host) - 1).astype(np.int32)

    def renumbered(intervals: Bins) -> Bins:
        return Bins(
            tuple(np.array(bins.names, object)[~host]), number[intervals.chromosome], intervals.start, intervals.end
        )

    def without_foreign(values: np.ndarray | None, axis: int) -> np.ndarray | None:
        return None if values is None else values.compress(~foreign, axis)

    alleles, given = counts.alleles, counts.given
    return replace(
        counts,
        bins=renumbered(bins.take(~foreign)),
        depth=counts.depth.compress(~foreign, 1),
        alleles=alleles and replace(alleles, blocks=renumbered(alleles.blocks)),
        given=given
        and replace(
            given,
            total=without_foreign(given.total, 1),
            copy=without_foreign(given.copy, 1),
            copies=without_foreign(given.copies, 1),
        ),
        normal=without_foreign(counts.normal, 0),
        gc=without_foreign(counts.gc, 0),
        mappability=without_foreign(counts.mappability, 0),
        notes=(*counts.notes, f"{note}."),
    )
