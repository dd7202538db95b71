"""Baselines: the profiles that a genome is called against when it has no relative."""

import numpy as np

DOUBLED_FROM = (3.0, 6.5)  # a genome of such a ploidy has most likely doubled once, or twice


def baselines(germline: np.ndarray) -> np.ndarray:
    """(3, bin, haplotype): the germline, doubled once, and doubled twice."""
    return np.stack([germline * 2**doublings for doublings in range(3)]).astype(np.int8)


def baseline_of(scale: np.ndarray) -> np.ndarray:
    """Index into `baselines` of the one for a genome of each scale."""
    return np.searchsorted(DOUBLED_FROM, scale)
