"""The score of a tree: COMPASS's likelihood (supplement, Note 1) plus its prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln

from haplolens.amplicon import kernels
from haplolens.amplicon.model import AmpliconSettings, Panel
from haplolens.amplicon.tree import EventTree, Genotypes, Space

INDEL_SPREAD = (0.3, 0.5)  # factors on the homozygous and the heterozygous concentration
FEWEST_READS_FOR_DROPOUT = 5
USUAL_DROPOUT = 0.05
_LOG_RANGE = 200.0  # cached ratios are held within e to this power, far beyond any that decides between trees
_CACHE_VALUES = 4_000_000  # of depth likelihoods, per chain


@dataclass(frozen=True, eq=False)
class AlleleEvidence:
    """The likelihood of each cell's allele counts under each genotype, which no tree changes.

    The variant's count is beta-binomial. Its mean is the genotype's share of variant copies, moved by the error rates,
    and its concentration depends on whether the genotype is homozygous.
    """

    reads: np.ndarray  # (variant, state, cell) likelihood over that of the cell's best state
    covered: np.ndarray  # (variant, cell) 1 where the reads can show a dropout
    constant: float  # the log-likelihood that the scaling took out

    @classmethod
    def of(cls, panel: Panel, settings: AmpliconSettings) -> AlleleEvidence:
        reads = np.empty((len(panel.ref), kernels.STATES, len(panel.cells)))
        concentrations = np.array([settings.homozygous_concentration, settings.heterozygous_concentration])
        constant = 0.0
        alt_share = (kernels.STATE_COPIES[:, 1] / kernels.STATE_COPIES.sum(axis=1))[:, None]
        for variant, (ref, alt, indel) in enumerate(zip(panel.ref, panel.alt, panel.variants["indel"], strict=True)):
            missed = settings.indel_error_rate if indel else settings.error_rate
            mean = alt_share * (1 - missed) + (1 - alt_share) * settings.error_rate
            size = np.where(alt_share % 1 == 0, *concentrations * (INDEL_SPREAD if indel else 1))
            log = betaln(alt + mean * size, ref + (1 - mean) * size) - betaln(mean * size, (1 - mean) * size)
            reads[variant] = np.exp(np.maximum(log - log.max(axis=0), -_LOG_RANGE))
            constant += (log.max(axis=0) + gammaln(ref + alt + 1) - gammaln(ref + 1) - gammaln(alt + 1)).sum()
        return cls(reads, (panel.ref + panel.alt >= FEWEST_READS_FOR_DROPOUT).astype(float), constant)


class DepthEvidence:
    """The likelihood of each cell's depth in the regions that have a weight.

    A region's reads are negative binomial. Their mean is the cell's total times the region's share, which is in
    proportion to its weight and its copies.
    """

    def __init__(
        self, panel: Panel, weights: np.ndarray, baseline: tuple[int, ...], settings: AmpliconSettings
    ) -> None:
        self._size = settings.depth_concentration
        self._used = np.flatnonzero(weights > 0)
        self._per_copy = (weights / baseline)[self._used]
        self._depth = panel.depth[self._used].astype(float)
        self._total = np.maximum(panel.depth.sum(axis=0), 1)
        self._normal = self._log_likelihood(baseline)
        size, depth = self._size, self._depth
        fixed = gammaln(depth + size) - gammaln(size) - gammaln(depth + 1) + size * np.log(size)
        self.constant = float(self._normal.sum() + fixed.sum() + depth.sum(axis=0) @ np.log(self._total))

    def _log_likelihood(self, copies: tuple[int, ...]) -> np.ndarray:
        share = self._per_copy * np.take(copies, self._used)
        share /= share.sum()
        spread = np.log(np.outer(share, self._total) + self._size)
        return np.einsum("k,kj->j", np.log(share), self._depth) - ((self._depth + self._size) * spread).sum(axis=0)

    def ratio(self, copies: tuple[int, ...]) -> np.ndarray:
        """(cell,) likelihood over that of a normal cell."""
        return np.exp(np.clip(self._log_likelihood(copies) - self._normal, -_LOG_RANGE, _LOG_RANGE))


@dataclass(frozen=True, eq=False)
class Fit:
    tree: EventTree
    score: float
    weights: np.ndarray  # (node,)
    dropout: np.ndarray  # (variant, 2)


class Scorer:
    """Scores trees for one chain, and remembers them: a search proposes the same trees again and again."""

    def __init__(self, space: Space, alleles: AlleleEvidence, depth: DepthEvidence | None, unequal: bool) -> None:
        self.space, self._alleles, self._depth, self._unequal = space, alleles, depth, unequal
        self._mixed = alleles.reads.copy()
        self._constant = alleles.constant + (depth.constant if depth else 0)
        self._ratios = np.ones((1, space.cell_count))  # (slot, cell)
        self._slot_of: dict[tuple[int, ...], int] = {space.baseline: 0}
        self._pair_slot: dict[tuple[int, int], int] = {}
        self._known: dict[EventTree, Fit | float] = {}  # a number is the most that a tree could be hoped to score

    def fit(self, tree: EventTree, near: Fit | None = None, needed: float = -np.inf) -> Fit | None:
        """None if the tree is not allowed or scores below `needed`. EM starts from the dropout rates of `near`."""
        known = self._known.get(tree, np.inf)
        if not isinstance(known, Fit) and known > needed:
            known = self._known[tree] = self._fit(tree, near, needed)
        return known if isinstance(known, Fit) and known.score >= needed else None

    def _fit(self, tree: EventTree, near: Fit | None, needed: float) -> Fit | float:
        if (genotypes := self.space.genotypes(tree)) is None:
            return -np.inf
        offset = self._constant + self.space.log_prior(tree, genotypes)
        weights = np.full(len(tree.parent), 1 / len(tree.parent))
        dropout = np.full((len(self._mixed), 2), USUAL_DROPOUT) if near is None else near.dropout.copy()
        reads, covered, doublet_rate = self._alleles.reads, self._alleles.covered, self.space.settings.doublet_rate
        encoded = self._encode(genotypes)
        score, finished = kernels.fit(
            reads, covered, self._mixed, *encoded, weights, dropout, doublet_rate, self._unequal, needed - offset
        )
        return Fit(tree, score + offset, weights, dropout) if finished else score + offset

    def attach(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's posterior over nodes (node, cell) were it a singlet, and its chance of mixing two nodes."""
        genotypes = self.space.genotypes(fit.tree)
        assert genotypes is not None
        data = (self._alleles.reads, self._mixed, *self._encode(genotypes), fit.weights, fit.dropout)
        singlet, _ = kernels.with_doublets(*data, 0.0)
        both, _ = kernels.with_doublets(*data, self.space.settings.doublet_rate)
        pairs = both[len(singlet) :]
        mixed = np.not_equal(*np.tril_indices(len(singlet)))
        return singlet / singlet.sum(axis=0), pairs[mixed[: len(pairs)]].sum(axis=0) / both.sum(axis=0)

    def _encode(self, genotypes: Genotypes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """States (node, variant), depth ratios (slot, cell) and the slot of each pair of nodes."""
        states = np.array([[_STATE_OF[pair] for pair in node] for node in genotypes.alleles])
        if self._depth is None:
            return states, self._ratios, np.zeros((len(states), len(states)), np.int64)
        if len(self._slot_of) * self.space.cell_count > _CACHE_VALUES:
            self._slot_of, self._pair_slot = {self.space.baseline: 0}, {}
        node_profiles = [(self._slot(copies), copies) for copies in genotypes.copies]
        for one, first in node_profiles:
            for other, second in node_profiles:
                if (one, other) not in self._pair_slot:
                    mean = tuple((a + b) // 2 for a, b in zip(first, second, strict=True))
                    self._pair_slot[one, other] = self._slot(mean)
        return (
            states,
            self._ratios,
            np.array([[self._pair_slot[one, other] for other, _ in node_profiles] for one, _ in node_profiles]),
        )

    def _slot(self, copies: tuple[int, ...]) -> int:
        assert self._depth is not None
        if copies not in self._slot_of:
            slot = self._slot_of[copies] = len(self._slot_of)
            if slot == len(self._ratios):
                self._ratios = np.concatenate([self._ratios, self._ratios])
            self._ratios[slot] = self._depth.ratio(copies)
        return self._slot_of[copies]


_STATE_OF = {pair: int(state) for pair, state in np.ndenumerate(kernels.STATE_OF)}
