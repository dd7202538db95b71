"""What a ploidy model is. Calling and curation both ask the one in `MODELS` that is the default."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from haplolens.cells.ploidy import lattice

Candidates = tuple[np.ndarray, np.ndarray, np.ndarray]  # scales, scores and probabilities, best first


@dataclass(frozen=True)
class PloidyModel:
    """Evidence in, scored scales out."""

    # From `lattice.segments`, the (point,) scales, the LOH error and whether there are alleles: (point,) scores.
    scores: Callable[[np.ndarray, np.ndarray, float, bool], np.ndarray]
    # From the scales, their scores, and the lowest and highest ploidy allowed.
    candidates: Callable[[np.ndarray, np.ndarray, float, float], Candidates]


MODELS = {"lattice": PloidyModel(lattice.lattice_scores, lattice.candidates)}
DEFAULT_MODEL = MODELS["lattice"]
