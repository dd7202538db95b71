"""The likelihood of a segment's reads (ReMixT supplement, section 1.3).

The outlier and allele-swap indicators are summed out exactly, where ReMixT gives each a variational factor. The
bound is tighter for it, and a segment cannot get stuck as an outlier because an early state was wrong.
"""

from math import erf, exp, lgamma, log, log1p, pi, sqrt
from typing import NamedTuple

import numpy as np

from haplolens.core.compiling import helper, kernel

OUTLIER_PRIOR = 0.01
LEAST_SHARE = 0.003  # sequencing errors and false SNPs give a lost allele some reads, even in a pure sample
# A vector of parameters holds the haploid depths of the normal and the two clones, then these.
SIZE, OUTLIER_SIZE, ALLELE_SIZE, OUTLIER_ALLELE_SIZE, FOLD_SCALE = range(3, 8)


class Observed(NamedTuple):
    """Arrays over the nodes of the chain. A masked total has length 0, and masked alleles have no reads."""

    length: np.ndarray
    reads: np.ndarray
    major: np.ndarray
    minor: np.ndarray
    fold_variance: np.ndarray  # one over the reads of each SNP or block at which alleles were folded; 0 if none
    normal_copies: np.ndarray
    depth_weight: float = 1.0  # the power of the totals' likelihood; below 1 when neighbours share their noise


@kernel
def folded(share: float, variance: float) -> float:
    """The expected minor share when the smaller of two counts is taken at every SNP: a folded normal's mean.

    At 60 reads per SNP, a balanced segment shows 0.45. Taken at face value, that would be a subclone everywhere.
    """
    lead, spread = abs(0.5 - share), sqrt(share * (1 - share) * variance)
    if lead >= 6 * spread:
        return 0.5 - lead
    return 0.5 - spread * sqrt(2 / pi) * exp(-0.5 * (lead / spread) ** 2) - lead * erf(lead / spread / sqrt(2))


@kernel
def unfolded(shares: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The inverse of `folded`, by bisection."""
    out = shares.copy()
    for at in range(len(out)):
        if variances[at] > 0 and np.isfinite(out[at]):
            low, high = 0.0, 0.5
            for _ in range(20):
                out[at] = (low + high) / 2
                low, high = (out[at], high) if folded(out[at], variances[at]) < shares[at] else (low, out[at])
    return out


@helper(inline="always")
def _add_logs(one: float, other: float) -> float:
    return max(one, other) + log1p(exp(-abs(one - other)))


@helper(inline="always")
def _either_allele(major: float, minor: float, share: float, size: float) -> float:
    """The beta-binomial's terms that depend on the share, averaged over which allele has the fewer reads."""
    a, b = size * share, size * (1 - share)
    both = _add_logs(lgamma(minor + a) + lgamma(major + b), lgamma(major + a) + lgamma(minor + b))
    return both - lgamma(a) - lgamma(b) - log(2)


@kernel
def log_likelihoods(
    data: Observed, states: np.ndarray, parameters: np.ndarray, nodes: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """(entry, 3) for each node in its chosen state: the log-likelihood, and the probabilities that its total and its
    allele counts are outliers.

    An allele's depth is the sum, over the normal and the two clones, of haploid depth times copies. The total is
    negative binomial about length * (both alleles' depth). The minor count is beta-binomial about the lesser allele's
    share. Each is mixed with a wider outlier distribution.

    `states` is (state, clone, allele). Entries of one node should be consecutive.
    """
    out = np.zeros((len(nodes), 3))
    priors = (log(1 - OUTLIER_PRIOR), log(OUTLIER_PRIOR))
    fixed, terms = np.zeros((2, 2)), np.zeros(2)
    for entry in range(len(nodes)):
        node, state = nodes[entry], chosen[entry]
        reads = data.reads[node]
        major = data.major[node]
        minor = data.minor[node]
        if entry == 0 or node != nodes[entry - 1]:
            ways = lgamma(major + minor + 1) - lgamma(major + 1) - lgamma(minor + 1)
            for kind in range(2):
                size = parameters[SIZE + kind]
                allele_size = parameters[ALLELE_SIZE + kind]
                fixed[0, kind] = priors[kind] + lgamma(reads + size) - lgamma(size) - lgamma(reads + 1)
                fixed[1, kind] = priors[kind] + ways + lgamma(allele_size) - lgamma(major + minor + allele_size)
        one = parameters[0] + parameters[1] * states[state, 0, 0] + parameters[2] * states[state, 1, 0]
        other = parameters[1] * states[state, 0, 1] + parameters[2] * states[state, 1, 1]
        other += parameters[0] * (data.normal_copies[node] - 1)
        if data.length[node] > 0:
            mean = data.length[node] * (one + other)
            for kind in range(2):
                size = parameters[SIZE + kind]
                terms[kind] = fixed[0, kind] - size * log1p(mean / size) - reads * log1p(size / mean)
            both = _add_logs(terms[0], terms[1])
            out[entry, 0], out[entry, 1] = data.depth_weight * both, exp(terms[1] - both)
        if major > 0:
            share = max(min(one, other) / (one + other), LEAST_SHARE)
            share = max(folded(share, parameters[FOLD_SCALE] * data.fold_variance[node]), LEAST_SHARE)
            for kind in range(2):
                terms[kind] = fixed[1, kind] + _either_allele(major, minor, share, parameters[ALLELE_SIZE + kind])
            both = _add_logs(terms[0], terms[1])
            out[entry, 0] += both
            out[entry, 2] = exp(terms[1] - both)
    return out


@kernel
def rough_log_likelihoods(data: Observed, states: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """(node, state) a normal approximation, fifty times cheaper, which only shortlists states."""
    count = len(states)
    log_depth, share = np.empty((2, count)), np.empty(count)
    typical_fold = parameters[FOLD_SCALE] * np.median(data.fold_variance)
    for state in range(count):
        one = parameters[0] + parameters[1] * states[state, 0, 0] + parameters[2] * states[state, 1, 0]
        other = parameters[0] + parameters[1] * states[state, 0, 1] + parameters[2] * states[state, 1, 1]
        log_depth[0, state], log_depth[1, state] = log(one + other - parameters[0]), log(one + other)
        share[state] = folded(max(min(one, other) / (one + other), LEAST_SHARE), typical_fold)
    angle = np.arcsin(np.sqrt(share))  # on this scale a share's variance does not depend on the share
    out = np.zeros((len(data.length), count), np.float32)
    for node in range(len(out)):
        alleles = data.major[node] + data.minor[node]
        for part in range(2):
            if part == 0 and data.length[node] > 0:
                reads = data.reads[node] + 1
                seen = log(reads / data.length[node])
                expected = log_depth[data.normal_copies[node] - 1]
                usual = 1 / reads + 1 / parameters[SIZE]
                of_outlier = 1 / reads + 1 / parameters[OUTLIER_SIZE]
            elif part == 1 and alleles > 0:
                seen, expected = np.arcsin(sqrt(data.minor[node] / alleles)), angle
                usual = (1 / alleles + 1 / parameters[ALLELE_SIZE]) / 4
                of_outlier = (1 / alleles + 1 / parameters[OUTLIER_ALLELE_SIZE]) / 4
            else:
                continue
            outlier_offset = log(OUTLIER_PRIOR) + log(usual / of_outlier) / 2
            sharp = -0.5 / usual
            broad = -0.5 / of_outlier
            weight = 1.0 if part else data.depth_weight
            for state in range(count):
                square = (seen - expected[state]) ** 2
                out[node, state] += weight * max(square * sharp, outlier_offset + square * broad)
    return out
