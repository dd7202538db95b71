"""The compiled likelihood of a tree, with the EM for node weights and dropout rates.

A state is what was amplified at a variant: only the reference, only the alternative, or both at 1:1, 2:1 or 1:2. The
same five codes serve for genotypes, since dropout cannot change what a homozygous cell shows. Likelihoods stay
probabilities, scaled per cell, so that a node's is a product of cached rows with no exponential to take.
"""

import numpy as np

from haplolens.core.compiling import helper, kernel

ONLY_REF, ONLY_ALT, EVEN, MORE_REF, MORE_ALT = range(5)
STATES = 5
STATE_COPIES = np.array([(1, 0), (0, 1), (1, 1), (2, 1), (1, 2)])
STATE_OF = np.array([[-1, 1, 1, 1], [0, 2, 4, -1], [0, 3, -1, -1], [0, -1, -1, -1]])  # by (reference, alternative)

DROPPED_PRIOR, KEPT_PRIOR = 4.0, 94.0  # the exponents of Beta(5, 95)
LOWEST_DROPOUT, HIGHEST_DROPOUT = 0.01, 0.5
UNEQUAL_GAIN, UNEQUAL_COST = 60.0, 70.0  # what separate rates for the two alleles must gain, and then cost
WEIGHT_TOLERANCE, DROPOUT_TOLERANCE, MOST_ROUNDS = 5e-4, 1e-4, 140
# EM is given up when this many more rounds like the last, and this many nats, would not reach the score needed.
HOPE_ROUNDS, HOPE_NATS = 10.0, 10.0
_UNDERFLOW = 1e-200

_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@helper(fastmath=_FAST_MATH)
def _amplified(genotype: int, ref_rate: float, alt_rate: float) -> np.ndarray:
    """(state, 3): the chance of each state, and that chance times the copies of each allele that dropped out."""
    table = np.zeros((STATES, 3))
    ref, alt = STATE_COPIES[genotype]
    for kept_ref in range(ref + 1):
        for kept_alt in range(alt + 1):
            if kept_ref + kept_alt:
                chance = (1 - ref_rate) ** kept_ref * ref_rate ** (ref - kept_ref) * (ref if kept_ref == 1 else 1)
                chance *= (1 - alt_rate) ** kept_alt * alt_rate ** (alt - kept_alt) * (alt if kept_alt == 1 else 1)
                chance /= 1 - ref_rate**ref * alt_rate**alt
                state = STATE_OF[kept_ref, kept_alt]
                table[state, 0] += chance
                table[state, 1] += chance * (ref - kept_ref)
                table[state, 2] += chance * (alt - kept_alt)
    return table


@helper(fastmath=_FAST_MATH)
def _mix(reads: np.ndarray, genotypes: np.ndarray, dropout: np.ndarray, mixed: np.ndarray) -> None:
    """Bring the rows of `mixed` (variant, genotype, cell) that these profiles use up to date with the rates."""
    for variant in range(len(reads)):
        for genotype in range(EVEN, STATES):
            if (genotypes[:, variant] == genotype).any():
                a, b, c, d, e = _amplified(genotype, dropout[variant, 0], dropout[variant, 1])[:, 0]
                row, by_state = mixed[variant, genotype], reads[variant]
                for j in range(len(row)):
                    row[j] = (
                        a * by_state[0, j]
                        + b * by_state[1, j]
                        + c * by_state[2, j]
                        + d * by_state[3, j]
                        + e * by_state[4, j]
                    )


@helper(fastmath=_FAST_MATH)
def _profiles(
    mixed: np.ndarray, genotypes: np.ndarray, depth: np.ndarray, slots: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> tuple[np.ndarray, float]:
    """Fill `out` (profile, cell) with weighted likelihoods; return each cell's sum, and the log-likelihood."""
    cell_count, variant_count = out.shape[1], genotypes.shape[1]
    shared, total = np.ones(cell_count), np.zeros(cell_count)
    varies = np.zeros(variant_count, np.bool_)
    for variant in range(variant_count):
        varies[variant] = (genotypes[:, variant] != genotypes[0, variant]).any()
        if not varies[variant]:
            factor = mixed[variant, genotypes[0, variant]]
            for cell in range(cell_count):
                shared[cell] *= factor[cell]
    for profile in range(len(genotypes)):
        row = out[profile]
        factor = depth[slots[profile]]
        weight = weights[profile]
        for cell in range(cell_count):
            row[cell] = weight * shared[cell] * factor[cell]
        for variant in range(variant_count):
            if varies[variant]:
                factor = mixed[variant, genotypes[profile, variant]]
                for cell in range(cell_count):
                    row[cell] *= factor[cell]
        for cell in range(cell_count):
            total[cell] += row[cell]
    log_likelihood, product = 0.0, 1.0
    for cell in range(cell_count):
        if total[cell] < _UNDERFLOW:  # a cell that fits no profile is done again in logarithms
            top = -np.inf
            for profile in range(len(genotypes)):
                out[profile, cell] = np.log(weights[profile] * depth[slots[profile], cell])
                for variant in range(variant_count):
                    out[profile, cell] += np.log(mixed[variant, genotypes[profile, variant], cell])
                top = max(top, out[profile, cell])
            total[cell] = 0
            for profile in range(len(genotypes)):
                out[profile, cell] = np.exp(out[profile, cell] - top)
                total[cell] += out[profile, cell]
            log_likelihood += top
        product *= total[cell]  # one logarithm serves many cells
        if not 1e-100 < product < 1e100:
            log_likelihood, product = log_likelihood + np.log(product), 1.0
    return total, log_likelihood + np.log(product)


@helper(fastmath=_FAST_MATH)
def _rate_score(rate: float, dropped: float, copies: float) -> float:
    """The log posterior of a dropout rate, if so many of some copies `dropped`: binomial, with the Beta prior."""
    return (dropped + DROPPED_PRIOR) * np.log(rate) + (copies - dropped + KEPT_PRIOR) * np.log(1 - rate)


@helper(fastmath=_FAST_MATH)
def _best_rate(dropped: float, copies: float) -> float:
    """The mode of `_rate_score`, held within the limits."""
    return min(max((dropped + DROPPED_PRIOR) / (copies + DROPPED_PRIOR + KEPT_PRIOR), LOWEST_DROPOUT), HIGHEST_DROPOUT)


@helper(fastmath=_FAST_MATH)
def _update_dropout(
    reads: np.ndarray,
    covered: np.ndarray,
    mixed: np.ndarray,
    genotypes: np.ndarray,
    posterior: np.ndarray,
    dropout: np.ndarray,
    unequal: bool,
) -> float:
    """The M step for the rates; returns their mean change."""
    change, cell_count = 0.0, posterior.shape[1]
    carriers = np.empty(cell_count)
    for variant in range(len(reads)):
        ref_dropped = alt_dropped = ref_copies = alt_copies = 0.0
        for genotype in range(EVEN, STATES):
            if not (genotypes[:, variant] == genotype).any():
                continue
            carriers[:] = 0
            for node in range(len(genotypes)):
                if genotypes[node, variant] == genotype:
                    for cell in range(cell_count):
                        carriers[cell] += posterior[node, cell]
            by_state = reads[variant]
            row = mixed[variant, genotype]
            enough = covered[variant]
            cells = only_ref = only_alt = even = 0.0
            for cell in range(cell_count):
                weight = carriers[cell] * enough[cell]
                cells += weight
                weight /= row[cell]
                only_ref += weight * by_state[ONLY_REF, cell]
                only_alt += weight * by_state[ONLY_ALT, cell]
                even += weight * by_state[EVEN, cell]
            table = _amplified(genotype, dropout[variant, 0], dropout[variant, 1])
            ref_dropped += only_ref * table[ONLY_REF, 1] + only_alt * table[ONLY_ALT, 1] + even * table[EVEN, 1]
            alt_dropped += only_ref * table[ONLY_REF, 2] + only_alt * table[ONLY_ALT, 2] + even * table[EVEN, 2]
            ref_copies += cells * STATE_COPIES[genotype, 0]
            alt_copies += cells * STATE_COPIES[genotype, 1]
        ref_rate = alt_rate = _best_rate((ref_dropped + alt_dropped) / 2, (ref_copies + alt_copies) / 2)
        if unequal:
            best_ref = _best_rate(ref_dropped, ref_copies)
            best_alt = _best_rate(alt_dropped, alt_copies)
            gain = _rate_score(best_ref, ref_dropped, ref_copies) - _rate_score(ref_rate, ref_dropped, ref_copies)
            gain += _rate_score(best_alt, alt_dropped, alt_copies) - _rate_score(alt_rate, alt_dropped, alt_copies)
            if gain > UNEQUAL_GAIN:
                ref_rate, alt_rate = best_ref, best_alt
        change += abs(ref_rate - dropout[variant, 0]) + abs(alt_rate - dropout[variant, 1])
        dropout[variant, 0], dropout[variant, 1] = ref_rate, alt_rate
    return change / len(reads)


@helper(fastmath=_FAST_MATH)
def _dropout_prior(dropout: np.ndarray) -> float:
    score = 0.0
    for variant in range(len(dropout)):
        score += _rate_score(dropout[variant, 0], 0.0, 0.0) + _rate_score(dropout[variant, 1], 0.0, 0.0)
        score -= UNEQUAL_COST * (dropout[variant, 0] != dropout[variant, 1])
    return score


@kernel(fastmath=_FAST_MATH)
def with_doublets(
    reads: np.ndarray,
    mixed: np.ndarray,
    genotypes: np.ndarray,
    depth: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    dropout: np.ndarray,
    doublet_rate: float,
) -> tuple[np.ndarray, float]:
    """Weighted likelihoods (profile, cell) of the nodes and then of their pairs (n, m <= n), and the score.

    A doublet has one copy of each allele that either node has.
    """
    node_count, variant_count = genotypes.shape
    size = node_count + (node_count * (node_count + 1) // 2 if doublet_rate else 0)
    all_genotypes = np.empty((size, variant_count), np.int64)
    all_slots = np.empty(size, np.int64)
    all_weights = np.empty(size)
    profile = node_count
    for one in range(node_count):
        all_slots[one], all_weights[one] = slots[one, one], (1 - doublet_rate) * weights[one]
        for variant in range(variant_count):
            all_genotypes[one, variant] = genotypes[one, variant]
        for other in range(one + 1 if doublet_rate else 0):
            all_slots[profile] = slots[one, other]
            all_weights[profile] = doublet_rate * weights[one] * weights[other] * (1 if one == other else 2)
            for variant in range(variant_count):
                alike = genotypes[one, variant] == genotypes[other, variant]
                all_genotypes[profile, variant] = min(genotypes[one, variant], EVEN) if alike else EVEN
            profile += 1
    _mix(reads, all_genotypes, dropout, mixed)
    out = np.empty((size, reads.shape[2]))
    return out, _profiles(mixed, all_genotypes, depth, all_slots, all_weights, out)[1] + _dropout_prior(dropout)


@kernel(fastmath=_FAST_MATH)
def fit(
    reads: np.ndarray,
    covered: np.ndarray,
    mixed: np.ndarray,
    genotypes: np.ndarray,
    depth: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    dropout: np.ndarray,
    doublet_rate: float,
    unequal: bool,
    needed: float,
) -> tuple[float, bool]:
    """Fit `weights` and `dropout` in place, ignoring doublets, and return the score with them and True.

    If the score will clearly fall short of `needed`, return early with a generous estimate of it and False.
    `reads` is (variant, state, cell); `slots` (node, node) gives the row of `depth` for each pair of nodes.
    """
    node_count, cell_count = len(genotypes), reads.shape[2]
    posterior = np.empty((node_count, cell_count))
    singlet_slots = np.diag(slots).copy()
    previous, doublets_add = -np.inf, np.nan
    for round_ in range(MOST_ROUNDS):
        _mix(reads, genotypes, dropout, mixed)
        total, score = _profiles(mixed, genotypes, depth, singlet_slots, weights, posterior)
        score += _dropout_prior(dropout)
        hope = score + HOPE_ROUNDS * abs(score - previous) + HOPE_NATS
        if round_ and hope < needed:
            if np.isnan(doublets_add):
                both = with_doublets(reads, mixed, genotypes, depth, slots, weights, dropout, doublet_rate)[1]
                doublets_add = both - score
            if hope + doublets_add < needed:
                return hope + doublets_add, False
        previous, moved = score, 0.0
        for cell in range(cell_count):
            total[cell] = 1 / total[cell]
        for node in range(node_count):
            cells = 0.0
            for cell in range(cell_count):
                posterior[node, cell] *= total[cell]
                cells += posterior[node, cell]
            moved += abs(cells / cell_count - weights[node])
            weights[node] = max(cells / cell_count, 1e-9)
        change = _update_dropout(reads, covered, mixed, genotypes, posterior, dropout, unequal)
        if moved <= WEIGHT_TOLERANCE * node_count and change <= DROPOUT_TOLERANCE:
            break
    return with_doublets(reads, mixed, genotypes, depth, slots, weights, dropout, doublet_rate)[1], True
