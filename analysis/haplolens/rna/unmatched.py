"""RNA cells that belong to none of the DNA's clones, since they have LOH where their likeliest clone has none."""

import numpy as np
from scipy.special import expit

from haplolens.rna.phasing import TRUST

# The share of the rarer allele: under LOH; and at least in a balanced segment, where expression favours one allele.
LOH_SHARE, BALANCED_SHARE = 0.1, 0.4
BALANCED_WITHIN = 0.05  # of a half, in the clone's BAF
# The chance of LOH in such a segment: in a cell of that tumour clone, in a normal cell, and in a cell of no clone.
LOH_IN_TUMOUR, LOH_IN_NORMAL, LOH_IN_OTHERS = 0.02, 0.001, 0.15
PRIOR = 0.05  # of being of no clone


def chance_of_no_clone(votes: np.ndarray, clone_baf: np.ndarray, autosomal: np.ndarray) -> np.ndarray:
    """(cell,) from (haplotype, cell, segment) votes, and the (cell, segment) BAF of each cell's likeliest clone.

    Let R be the likelihood ratio of LOH against balance in a segment that the clone has balanced, and p the chance of
    LOH. The segment's likelihood is in proportion to 1 - p + p R, and the hypotheses differ only in p.
    """
    rarer, commoner = votes.min(axis=0), votes.max(axis=0)
    log_ratio = TRUST * (
        rarer * np.log(LOH_SHARE / BALANCED_SHARE) + commoner * np.log((1 - LOH_SHARE) / (1 - BALANCED_SHARE))
    )
    balanced = np.abs(clone_baf - 0.5) < BALANCED_WITHIN
    is_normal = balanced[:, autosomal].all(axis=1, keepdims=True)

    def log_likelihood(chance: float | np.ndarray) -> np.ndarray:
        by_segment = np.logaddexp(np.log1p(-chance), np.log(chance) + log_ratio)
        return (by_segment * (balanced & autosomal)).sum(axis=1)

    of_clone = log_likelihood(np.where(is_normal, LOH_IN_NORMAL, LOH_IN_TUMOUR))
    return expit(np.log(PRIOR / (1 - PRIOR)) + log_likelihood(LOH_IN_OTHERS) - of_clone)
