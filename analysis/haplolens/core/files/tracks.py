"""Values along the genome: GC and mappability tracks, and regions to mask."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.errors import ByProduct, InputError, listing
from haplolens.core.files import columns
from haplolens.core.files.intervals import check_disjoint, ordered_bins
from haplolens.core.files.tables import Table
from haplolens.core.genome import Bins, genome_position

WHOLE_CONTIG = 2**36
FEWEST_TO_KEEP = 10  # regions; a few long ones are whole arms or contigs to mask
PERCENT_ABOVE = 1.5  # a track with larger values is in percent


@dataclass(frozen=True)
class Track:
    """A track in its own intervals."""

    path: Path
    bins: Bins
    values: dict[str, np.ndarray]  # "gc" or "map", (bin,)
    notes: list[str]

    def onto(self, bins: Bins) -> dict[str, np.ndarray]:
        """Each value's mean over other bins, by overlap; NaN where it has none."""
        chromosome = bins.index_of(self.bins.names)[self.bins.chromosome]
        if (chromosome < 0).all():
            problem = f"none of its chromosomes ({listing(self.bins.names)}) is in the counts ({listing(bins.names)})"
            raise InputError(problem, file=self.path, remedy="Give a track of the same genome.")
        shared = np.flatnonzero(chromosome >= 0)
        starts = genome_position(chromosome[shared], self.bins.start[shared])
        shared, starts = shared[np.argsort(starts)], np.sort(starts)
        width = self.bins.width[shared]

        def integral(density: np.ndarray) -> np.ndarray:
            knots = np.c_[starts, starts + width].ravel()
            totals = np.cumsum(np.c_[np.zeros(len(width)), density * width].ravel())
            low, high = (
                np.interp(genome_position(bins.chromosome, at), knots, totals) for at in (bins.start, bins.end)
            )
            return high - low

        means = {}
        for name, values in self.values.items():
            covered = integral(np.isfinite(values[shared]))
            means[name] = (integral(np.nan_to_num(values[shared])) / np.where(covered > 0.5, covered, np.nan)).round(7)
        return means


def as_shares(values: np.ndarray) -> np.ndarray:
    """Shares from 0 to 1. HMMcopy writes -1 where it has no value."""
    values = np.where(values < 0, np.nan, values)
    return values / 100 if (values > PERCENT_ABOVE).any() else values


def read_track(table: Table) -> Track:
    frame = table.read(columns.TRACK_COLUMNS).drop_duplicates()
    bins, order, notes = ordered_bins(frame["chr"], frame["start"].to_numpy(), frame["end"].to_numpy(), table.path)
    check_disjoint(bins, table.path, frame.index.to_numpy()[order])
    values = {name: as_shares(frame[name].to_numpy()[order]) for name in ("gc", "map") if name in frame}
    for name, shares in values.items():
        if (shares > 1.001).any():
            line = int(frame[name].idxmax())
            remedy = "Give shares from 0 to 1, or percentages."
            raise InputError(f"{name} is {frame[name].max():g}", file=table.path, line=line, remedy=remedy)
    return Track(table.path, bins, values, notes)


def check_mask(table: Table) -> None:
    """Refuse a BED that came without a flag and covers most of its chromosomes, as bins and mappable regions do."""
    regions = pd.DataFrame(read_regions(table), columns=["chr", "start", "end"])
    ends = regions.groupby("chr")["end"].max()
    share = (regions["end"] - regions["start"]).sum() / ends.sum()
    if share > 0.5 and len(regions) >= max(FEWEST_TO_KEEP, 3 * len(ends)):
        problem = f"its regions cover {min(share, 1):.0%} of their chromosomes, as bins or regions to keep do"
        raise ByProduct(problem, file=table.path, remedy="Leave it out. If they are to be masked, give it as --mask.")


def read_regions(table: Table) -> tuple[tuple[str, int, int], ...]:
    """The intervals of a BED file, or a list of whole contigs."""
    if table.width == 1:
        named = table.with_header(table.with_header(True).has(columns.CHROMOSOME))
        return tuple(sorted({(name, 0, WHOLE_CONTIG) for name in named.read([columns.CHROMOSOME])["chr"]}))
    frame = table.read(columns.INTERVAL)
    backwards = frame["end"] <= frame["start"]
    if backwards.any():
        line, remedy = int(backwards.idxmax()), "Write chromosome, start, end."
        raise InputError("this region ends before it starts", file=table.path, line=line, remedy=remedy)
    return tuple(sorted((name, int(start), int(end)) for name, start, end in frame.itertuples(index=False)))
