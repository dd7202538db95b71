"""How much lasting noise to allow each cell, once its scale is known (equation 7).

Steps between windows show a wave, but they also show a cell's many events, and they miss what lasts for a whole
chromosome. Whole copies tell these apart: events move a stretch by whole copies, and noise by any amount.
"""

from typing import NamedTuple

import numpy as np

from haplolens.cells.depth.binning import windows
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.noise import reads_for_noise, step_variance, white_variance
from haplolens.cells.hmm.emission import T_PEAK, student
from haplolens.cells.result import Noise
from haplolens.core.numerics import MEDIAN_EFFICIENCY, chunks, median

DRIFTS = 40  # stretches of the genome that may each drift on their own
MOST_DRIFT = 9.0  # times the wave's variance; smooth depth that lies between whole copies has a wrong ploidy
UNEVEN_WAVES = 8.0  # see `lasting_noise`
SPREADS = np.geomspace(0.01, 0.5, 20, dtype=np.float32)  # of stretches' relative depths, to be tried
EVENT_SHARES = (0.05, 0.5)  # of the stretches, in a cell that is like its profile and in one that is not


class Placed(NamedTuple):
    """Some cells, each with its scale and the profile that it follows."""

    cells: np.ndarray
    scale: np.ndarray
    followed: np.ndarray  # index into `totals`
    replicating: np.ndarray
    totals: np.ndarray  # (profile, bin)

    def take(self, rows: np.ndarray) -> "Placed":
        return Placed(
            cells=self.cells[rows],
            scale=self.scale[rows],
            followed=self.followed[rows],
            replicating=self.replicating[rows],
            totals=self.totals,
        )


def lasting_noise(depth: Depth, noise: Noise, placed: Placed) -> tuple[np.ndarray, np.ndarray]:
    """(cell,) relative variance of the wave; and of the drift, which lasts for chromosomes, as when PCR favours one.

    The wave that `measure_noise` found is first bounded by how far stretches of its length lie from whole copies. The
    drift is what longer stretches show beyond that.

    The chain takes the wave to be normal. But where it is most of a cell's noise it comes from uneven amplification,
    which has far higher crests. So a wave with a share x of the variance is widened by 1 + UNEVEN_WAVES * x ** 2.
    """
    wave = noise.lasting[placed.cells] ** 2
    counting = depth.usable.sum() / reads_for_noise(depth.reads[placed.cells])
    white = white_variance(noise)[placed.cells] + counting
    wavy = np.flatnonzero((UNEVEN_WAVES * wave > white) & ~placed.replicating)
    if len(wavy):
        length = max(round(-1 / np.log(noise.persistence)), 3)
        seen, size = _spread_of_stretches(depth, placed.take(wavy), length)
        lags = np.abs(np.subtract.outer(range(length), range(length)))
        surviving = np.mean(noise.persistence**lags)  # the share of the wave's variance that a stretch's mean keeps
        wave[wavy] = np.clip((seen - white[wavy] / size) / surviving, 0, wave[wavy])
    seen, size = _spread_of_stretches(depth, placed, max(depth.usable.sum() // DRIFTS, 1))
    expected = MEDIAN_EFFICIENCY * (step_variance(noise, size)[placed.cells] + counting) / size
    share = wave / (wave + white) * ~placed.replicating
    return wave * (1 + UNEVEN_WAVES * share**2), np.clip(seen - expected, 0, MOST_DRIFT * wave)


def _spread_of_stretches(depth: Depth, placed: Placed, length: int) -> tuple[np.ndarray, float]:
    """(cell,) likeliest relative variance of the medians of stretches of about `length` bins; and their mean length.

    A stretch's distance from the profile follows Student's t about 0, unless the stretch is in an event. Then it
    follows that t about a whole number of copies; or, as often, it holds a breakpoint and may lie anywhere between two.
    The spread is chosen from SPREADS, and the share of events from EVENT_SHARES.
    """
    usable = np.flatnonzero(depth.usable & ~depth.amplified)
    first = windows(depth.bins.take(usable), length)
    sizes = np.diff(np.r_[first, len(usable)])
    level = np.maximum(np.add.reduceat(placed.totals[:, usable], first, axis=1) / sizes, 2).astype(np.float32)
    steps = np.arange(sizes.max())
    stretches = usable[np.minimum(first[:, None] + steps, len(usable) - 1)]
    inside = steps < sizes[:, None]
    variance = np.empty(len(placed.cells))
    for rows in chunks(len(variance), 64):
        followed = placed.followed[rows]
        away = depth.ratio[placed.cells[rows]] * placed.scale[rows, None].astype(np.float32) - placed.totals[followed]
        away = np.nan_to_num(median(np.where(inside, away[:, stretches], np.nan)))[..., None]
        on_profile = student(away, SPREADS * level[followed, :, None])
        jump = np.maximum(np.rint(np.abs(away)), 1)
        at_whole_copies = student(np.abs(away) - jump, SPREADS * np.maximum(level[followed, :, None] + away, 2))
        anywhere = 1 / T_PEAK  # a density of 1 per copy, in the units of `student`
        in_event = (at_whole_copies + anywhere) / 2 * 0.5 ** (jump + 1)
        fits = [np.log((1 - share) * on_profile + share * in_event + 1e-30).sum(axis=1) for share in EVENT_SHARES]
        variance[rows] = SPREADS[np.max(fits, axis=0).argmax(axis=1)] ** 2
    return variance, float(sizes.mean())
