"""A Dirichlet-process mixture of binomials, by variational inference on a truncated stick (Blei and Jordan 2006)."""

import numpy as np
from scipy.special import betaln, digamma, logsumexp

STARTS, MOST_ROUNDS, TOLERANCE = 10, 150, 1e-2
CONCENTRATION, SMALLEST_SHARE = 1.0, 0.01


def most_varying(a: np.ndarray, b: np.ndarray, count: int) -> np.ndarray:
    """The segments whose BAF varies most between cells, beyond what their (cell, segment) counts explain."""
    total = a + b
    mean = b.sum(axis=0) / np.maximum(total.sum(axis=0), 1e-9)
    excess = ((b - total * mean) ** 2 - total * mean * (1 - mean)).sum(axis=0)
    return np.argsort(-excess / np.maximum(total.sum(axis=0), 1), kind="stable")[:count]


def _expected_logs(one: np.ndarray, other: np.ndarray, prior: float) -> tuple[np.ndarray, np.ndarray, float]:
    """E[log p] and E[log(1 - p)] under Beta(1 + one, prior + other), and the Kullback-Leibler divergence of that from
    Beta(1, prior).
    """
    low, high = (digamma(count) - digamma(1 + prior + one + other) for count in (1 + one, prior + other))
    return low, high, float((betaln(1, prior) - betaln(1 + one, prior + other) + one * low + other * high).sum())


def _fit(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Coordinate ascent from some (cell, cluster) weights. Returns the bound, and the (cell, cluster) log-odds."""
    bound, odds = -np.inf, weights
    for _ in range(MOST_ROUNDS):
        weights = weights[:, np.argsort(-weights.sum(axis=0), kind="stable")]
        sizes = weights.sum(axis=0)
        taken, left, stick_cost = _expected_logs(sizes, sizes.sum() - np.cumsum(sizes), CONCENTRATION)
        log_b, log_a, share_cost = _expected_logs(weights.T @ b, weights.T @ a, 1.0)
        odds = taken + np.cumsum(left) - left + b @ log_b.T + a @ log_a.T
        evidence = logsumexp(odds, axis=1, keepdims=True)
        weights = np.exp(odds - evidence)
        before = bound
        bound = evidence.sum() - stick_cost - share_cost
        if bound - before < TOLERANCE:
            break
    return bound, odds


def clusters(a: np.ndarray, b: np.ndarray, most: int, seed: int) -> np.ndarray:
    """(cell,) cluster, numbered from the largest, by the best of STARTS fits. A tiny cluster's cells join their next
    best.
    """
    rng = np.random.default_rng(seed)
    fits = (_fit(a, b, rng.dirichlet(np.ones(most), len(a))) for _ in range(STARTS))
    odds = max(fits, key=lambda fit: fit[0])[1]
    sizes = np.bincount(odds.argmax(axis=1), minlength=most)
    found = odds[:, sizes >= min(SMALLEST_SHARE * len(a), float(sizes.max()))].argmax(axis=1)
    return np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
