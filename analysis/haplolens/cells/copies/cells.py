"""Calls single cells at given scales, for a run and for an edit. Each is called against a profile, with its noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from haplolens.cells.clones.assemble import NORMAL_WITHIN
from haplolens.cells.copies.amplicons import cell_heights
from haplolens.cells.copies.departures import CELL_EVENTS, Departures, shared_breaks
from haplolens.cells.copies.pools import Profiles
from haplolens.cells.copies.waves import DRIFTS, Placed, lasting_noise
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import reads_for_noise, white_variance
from haplolens.cells.hmm.baselines import baseline_of, baselines
from haplolens.cells.hmm.rows import EVENT_LENGTHS, Genome, Rows, at_levels, per_bin
from haplolens.cells.hmm.states import FROM_A_CLONE, FROM_THE_GERMLINE
from haplolens.cells.result import MAX_COPIES, Noise

Outcome = TypeVar("Outcome")
NORMAL_EVENTS = 0.2  # factor on the events expected of a cell whose group has a normal genome
PRIVATE_EVENT_LENGTHS = 300.0  # the genome is about this many private events long


@dataclass(frozen=True, eq=False)
class Following:
    """(cell,) which profile each cell follows."""

    scale: np.ndarray
    group: np.ndarray
    multiple: np.ndarray  # 1 or 2: it follows its group's profile times this; 0: it follows a baseline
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


def departures_from(
    depth: Depth, profiles: Profiles, following: Following, clean: np.ndarray, private: tuple[np.ndarray, np.ndarray]
) -> Departures:
    """From the cells' `private_events`. Only the cells of the mask `clean` count towards shared breakpoints."""
    shape = followed_profiles(profiles, depth.germline).shape[:2]
    followed = following.rows(len(profiles.copies))
    return Departures(private[0], shared_breaks(private[1], followed, clean & (following.multiple > 0), shape))


def call_cells(
    depth: Depth,
    noise: Noise,
    profiles: Profiles,
    cells: np.ndarray,
    following: Following,
    departures: Departures | None,
    chain: Callable[[Rows, Genome], Outcome],
) -> Outcome:
    """Call some `cells`, by index. Before any `departures` are known, all are expected to have as many events.

    `chain` runs equations 1 to 6 on their reads: a run phases its blocks as it goes, and an edit takes them as phased.
    """
    copies = followed_profiles(profiles, depth.germline)
    follows = following.multiple > 0
    followed = following.rows(len(profiles.copies))
    is_normal = (copies != depth.germline).any(axis=2) @ depth.weight < NORMAL_WITHIN
    events = CELL_EVENTS if departures is None else departures.events
    events = events * np.where(is_normal[followed], NORMAL_EVENTS, 1)
    placed = Placed(
        cells=cells,
        scale=following.scale,
        followed=followed,
        replicating=following.replicating,
        totals=copies.sum(axis=2, dtype=np.float32),
    )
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
        leave=per_bin(np.where(follows, events, EVENT_LENGTHS), depth.share),
        end=per_bin(PRIVATE_EVENT_LENGTHS, depth.share),
        jumps=np.where(follows, FROM_A_CLONE, FROM_THE_GERMLINE),
    )
    genome = Genome.of(depth.share, copies)
    genome.certainty[: 2 * len(profiles.copies)] = np.tile(profiles.certainty, (2, 1))
    genome = genome._replace(
        retained=at_levels(profiles.retained),
        breaks=genome.breaks if departures is None else departures.breaks,
        amplified=np.flatnonzero(depth.amplified),
        heights=cell_heights(depth, cells, rows, copies),
        spikes=noise.spikes,
    )
    return chain(rows, genome)
