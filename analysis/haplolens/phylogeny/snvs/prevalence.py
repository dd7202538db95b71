"""Whether all the cells of a branch carry an SNV, or only a few."""

import numpy as np
from scipy.special import logsumexp, softmax

from haplolens.core.numerics import EM_STEPS

# An SNV is of high prevalence if it is seen in at least one in three of its branch's clones, rounded up. That gives
# the paper's thresholds: 3 of 8 clones, 2 of 6 and 1 of 2.
CLONES_PER_CARRIER = 3
ERROR = 0.002  # the share of variant reads in cells without the SNV
# The VAFs among a branch's reads: if all its cells carry the SNV on some of their copies, and if few of them do.
IN_ALL, IN_FEW = (1 / 6, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 0.98), (0.02, 0.06)


def by_carriers(clones: np.ndarray, clones_of_branch: np.ndarray) -> np.ndarray:
    """(snv,) mask of high prevalence by CHISEL's rule, from the clones that carry each SNV and those of its branch."""
    return clones >= np.ceil(clones_of_branch / CLONES_PER_CARRIER)


def by_reads(ref: np.ndarray, alt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each SNV's likeliest branch, and whether all its cells carry the SNV. Reads are (snv, branch), the trunk first.

    Under the branch on which an SNV arose, variant reads are binomial with one of the VAFs above. Elsewhere they are
    errors, so a branch without coverage is no evidence. The share of the SNVs that arose on each branch is fitted by
    EM. An SNV belongs to the trunk only if that is likelier than all other branches together.
    """

    def log_ratio(vaf: float) -> np.ndarray:
        return (alt * np.log(vaf / ERROR) + ref * np.log((1 - vaf) / (1 - ERROR))).astype(np.float32)

    fits = np.hstack(
        [logsumexp([log_ratio(vaf) for vaf in vafs], axis=0, b=1 / len(vafs)) for vafs in (IN_ALL, IN_FEW)]
    )
    likelihood = softmax(fits, axis=1)
    shares = np.ones(fits.shape[1], np.float32)
    for _ in range(3 * EM_STEPS):
        shares = shares * (1 / (likelihood @ shares) @ likelihood) + 1
    posterior = likelihood * shares / (likelihood @ shares)[:, None]
    in_all, in_few = np.split(posterior, 2, axis=1)
    prevalent = in_all.sum(axis=1) > 0.5
    of_branch = np.where(prevalent[:, None], in_all, in_few)
    of_branch[:, 0] *= of_branch[:, 0] >= of_branch[:, 1:].sum(axis=1)
    return of_branch.argmax(axis=1), prevalent
