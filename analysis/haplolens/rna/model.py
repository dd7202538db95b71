"""What the analysis of RNA alleles gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.core.genome import Bins
from haplolens.core.options import Checked, setting

STATES = ("A-Hom", "A-Gained", "Balanced", "B-Gained", "B-Hom")  # BAF to the nearest quarter, in SIGNALS' words


@dataclass(frozen=True, kw_only=True)
class RnaSettings(Checked):
    """The defaults are SIGNALS'."""

    min_segment: int = setting(10_000_000, "Shorter segments of the DNA join a neighbour.", low=0, size=True)
    top_segments: int = setting(5, "Cells are clustered on this many segments, those that vary most.", low=1)
    max_clusters: int = setting(20, "Most clusters of the mixture.", low=1, high=200)
    seed: int = setting(0, "Seed of the random choices.", low=0, high=2**32 - 1)


@dataclass(frozen=True, eq=False)
class RnaResult:
    cells: tuple[str, ...]
    segments: Bins
    segment_names: tuple[str, ...]
    reads: np.ndarray  # (haplotype, cell, segment)
    votes: np.ndarray  # (haplotype, cell, segment): a block of a cell has one vote, shared out as its reads are
    cluster: np.ndarray  # (cell,) from 0, the largest; -1 without reads
    clones: tuple[str, ...]  # none without a DNA run
    posterior: np.ndarray  # (cell, clone); NaN with too few reads, or if no clone fits
    expected: np.ndarray  # (clone, segment) BAF of the DNA's calls
    notes: tuple[str, ...]

    @cached_property
    def clone(self) -> np.ndarray:
        """(cell,) the likeliest, or -1."""
        known = np.isfinite(self.posterior).any(axis=1)
        return np.where(known, np.c_[np.nan_to_num(self.posterior), ~known].argmax(axis=1), -1)

    @property
    def baf(self) -> np.ndarray:
        """(cell, segment) B's share of the votes, so that no one highly expressed gene decides it."""
        total = self.votes.sum(axis=0)
        return self.votes[1] / np.where(total > 0, total, np.nan)

    @property
    def cell_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "cell": self.cells,
                "cluster": pd.Series(self.cluster + 1, dtype="Int64").mask(self.cluster < 0),
                "clone": np.array([*self.clones, "None"], object)[self.clone],
                "probability": pd.DataFrame(self.posterior).max(axis=1).astype(float),
                "reads": self.reads.sum(axis=(0, 2)).astype(int),
            }
        )

    def _by_segment(self, name: str, rows: np.ndarray, **values: np.ndarray) -> pd.DataFrame:
        places = self.segments.to_frame().assign(segment=self.segment_names)
        table = pd.DataFrame({name: rows}).merge(places, how="cross")
        return table.assign(**{column: matrix.ravel() for column, matrix in values.items()})

    @property
    def baf_table(self) -> pd.DataFrame:
        a, b = self.reads.astype(int)
        return self._by_segment("cell", np.array(self.cells, object), a_reads=a, b_reads=b, baf=self.baf)

    @property
    def cluster_table(self) -> pd.DataFrame:
        medians = pd.DataFrame(self.baf).groupby(self.cluster).median().drop(-1, errors="ignore")
        states = np.array([*STATES, None], object)[np.rint(4 * medians).fillna(-1).to_numpy(int)]
        states[:, ~self.segments.autosomal] = None  # an inactive X would read as a loss
        return self._by_segment("cluster", medians.index.to_numpy() + 1, baf=medians.to_numpy(), state=states)
