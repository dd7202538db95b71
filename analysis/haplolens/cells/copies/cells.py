"""The model under which single cells are called: each against a profile, with its own noise and its clone's bias."""

from dataclasses import dataclass

import numpy as np

from haplolens.cells.copies.amplicons import own_heights
from haplolens.cells.copies.pools import Profiles, baseline_of, baselines
from haplolens.cells.copies.waves import DRIFTS, Placed, lasting_noise
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import reads_for_noise, white_variance
from haplolens.cells.hmm.rows import EVENT_LENGTHS, Genome, Rows, at_levels, per_bin
from haplolens.cells.hmm.states import FROM_A_CLONE, FROM_THE_GERMLINE
from haplolens.cells.result import MAX_COPIES, Noise

CELL_EVENTS = 4.0  # events by which a cell is expected to differ from its group, before any are counted
OWN_EVENT_LENGTHS = 300.0  # the genome is about this many of those long


@dataclass(frozen=True, eq=False)
class Following:
    """(cell,) which profile each cell follows, and how closely."""

    scale: np.ndarray
    group: np.ndarray
    multiple: np.ndarray  # 1 or 2: it follows its group's profile times this; 0: a bare baseline
    events: np.ndarray  # by which it is expected to differ from that
    replicating: np.ndarray  # bool

    def rows(self, groups: int) -> np.ndarray:
        """(cell,) index into `followed_profiles`."""
        follows = self.group + groups * (self.multiple - 1)
        return np.where(self.multiple > 0, follows, 2 * groups + baseline_of(self.scale))


def followed_profiles(profiles: Profiles, germline: np.ndarray) -> np.ndarray:
    """(profile, bin, haplotype) copies of the groups, the doubled groups and the baselines."""
    copies = profiles.copies
    doubled = np.where(copies.sum(axis=2, keepdims=True) > MAX_COPIES // 2, copies, 2 * copies)
    return np.concatenate([copies, doubled, baselines(germline)])


def cell_model(
    depth: Depth, noise: Noise, profiles: Profiles, cells: np.ndarray, following: Following, breaks: np.ndarray | None
) -> tuple[Rows, Genome]:
    """For some `cells`, by index. `breaks` is the (followed profile, bin) share of the cells that leave it there."""
    copies, follows = followed_profiles(profiles, depth.germline), following.multiple > 0
    followed = following.rows(len(profiles.copies))
    placed = Placed(cells, following.scale, followed, following.replicating, copies.sum(axis=2, dtype=np.float32))
    wave, drift = lasting_noise(depth, noise, placed)
    lasting = wave + profiles.lasting[following.group]
    rows = Rows.of(
        len(cells),
        scale=following.scale,
        # Replication has sharp ends, which are too few for a median of steps to show.
        white=white_variance(noise)[cells] + profiles.white[following.group] + wave * following.replicating / 2,
        # Drift joins the wave, which then lasts longer: its steps between neighbouring bins stay as they were measured.
        lasting=lasting + drift,
        persistence=1 - (1 - noise.persistence) * lasting / (lasting + drift + 1e-12),
        counting=1 / reads_for_noise(depth.reads[cells]),
        dispersion=np.maximum(noise.dispersion[cells], drift * depth.usable.sum() / DRIFTS),
        profile=followed,
        leave=per_bin(np.where(follows, following.events, EVENT_LENGTHS), depth.share),
        end=per_bin(OWN_EVENT_LENGTHS, depth.share),
        jumps=np.where(follows, FROM_A_CLONE, FROM_THE_GERMLINE),
    )
    genome = Genome.of(depth.share, copies)
    genome.certainty[: 2 * len(profiles.copies)] = np.tile(profiles.certainty, (2, 1))
    return rows, genome._replace(
        bin_noise=noise.bins,
        retained=at_levels(profiles.retained),
        breaks=genome.breaks if breaks is None else breaks,
        amplified=np.flatnonzero(depth.amplified),
        heights=own_heights(depth, cells, rows, copies),
        spikes=noise.spikes,
    )
