"""Samples of depth alone, on the human chromosomes."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from haplolens.core.counts import Counts
from haplolens.core.genome import Bins

# The lengths of GRCh38's chromosomes, rounded down to 100 kb.
LENGTHS = [2489, 2421, 1982, 1902, 1815, 1708, 1593, 1451, 1383, 1337, 1350, 1332, 1143, 1070, 1019, 903, 832, 803, 586]
HUMAN = Bins.tile([*map(str, range(1, 23)), "X", "Y"], [n * 10**5 for n in (*LENGTHS, 644, 467, 508, 1560, 572)], 10**6)


def human(*changes, y=0):
    """(bin,) total copies. A change is (chromosome, copies), and perhaps its start and end in Mb."""
    total = np.where(HUMAN.on("Y"), y, np.where(HUMAN.on("X"), 2 - y, 2))
    for name, copies, *span in changes:
        total[HUMAN.overlapping(name, *(10**6 * at for at in span or (0, 999)))] = copies
    return total


TUMOUR = human(("3", 1, 0, 90), ("7", 3), ("8", 4, 50, 150), ("13", 1))


def depth_of(total, bias=1.0, bins=HUMAN, extent=None, **tracks):
    rng = np.random.default_rng(0)
    rate = (total + 0.004) * bias * (bins.width if extent is None else extent) * rng.lognormal(0, 0.04, total.shape)
    depth = rng.poisson(2e6 * rate / rate.sum(axis=1, keepdims=True)).astype(np.int32)
    return Counts(tuple(f"cell{i:03d}" for i in range(len(depth))), bins, depth, **tracks)


def wave(seed, width=3):
    values = gaussian_filter1d(np.random.default_rng(seed).normal(size=len(HUMAN)), width)
    return values / values.std()
