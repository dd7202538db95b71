"""Structured variational EM from one start (ReMixT supplement, section 1.5).

The posterior is one chain over the segments times a factor for each breakpoint. Each segment is held to a shortlist
of states, which keeps the bound a bound, and makes a sweep hundreds of times cheaper than over all pairs of states.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import entr, softmax

from haplolens.bulk.fitting import chain as chains
from haplolens.bulk.fitting import likelihood
from haplolens.bulk.fitting.chain import FIRST_BREAKEND, PLAIN, SPACER, Chain, Costs, States, states_up_to
from haplolens.bulk.fitting.likelihood import Observed
from haplolens.bulk.model import BulkSettings, Sample

SHORTLIST = 16
SWEEPS, SWEEP_TOLERANCE = 5, 0.05  # per round; the tolerance is in nats
ROUND_TOLERANCE = 0.005  # nats per segment
NEGLIGIBLE = 1e-9  # a state with more posterior than this stays on the shortlist
FITTED_FROM, MOST_FITTED_SEGMENTS = 0.02, 1_200  # the posterior and the segments that enter a parameter update
# Starting values and bounds of the parameters after the haploid depths. The last allows for counts that were phased
# before they were summed, and for reference bias.
USUAL = (500.0, 10.0, 500.0, 10.0, 1.0)
BOUNDS = ((10, 2000), (1, 10), (10, 2000), (1, 10), (0.01, 3))
LEAST_FRACTION = 0.002  # of the haploid depth, for the normal or a clone
FORBIDDEN = -1e4


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the costs, which every start shares."""

    sample: Sample
    settings: BulkSettings
    chain: Chain
    states: States
    data: Observed
    size: np.ndarray  # (node,) the length that divergence is charged on
    # (falling or rising, breakpoint state, clone, step) the cost of a step, given the breakpoint's copies
    misfit: np.ndarray
    plain: np.ndarray  # (state, state) the cost of a link without a breakend

    @classmethod
    def of(cls, sample: Sample, settings: BulkSettings, used: np.ndarray) -> Problem:
        chain = Chain.of(sample)
        states = states_up_to(settings.max_copies)
        segments = sample.segments

        def by_node(values: np.ndarray) -> np.ndarray:
            return np.where(chain.segment == SPACER, 0.0, values[chain.segment])

        total, alleles = used.T
        data = Observed(
            length=by_node(segments.length * total),
            reads=by_node(segments.reads * total),
            major=by_node(segments.major * alleles),
            minor=by_node(segments.minor * alleles),
            fold_variance=by_node(fold_variance(sample)),
            normal_copies=np.where(chain.segment == SPACER, 2, sample.normal_copies[chain.segment]),
        )
        expected = np.array([-1, 1])[:, None, None, None] * states.breakpoint_copies[:, :, None]
        misfit = settings.transition_penalty * np.abs(_steps(settings) - expected)
        plain = states.allele_steps + np.abs(states.totals[:, None] - states.totals).sum(axis=2)
        plain = (settings.transition_penalty * plain).astype(np.float32)
        return cls(
            sample=sample,
            settings=settings,
            chain=chain,
            states=states,
            data=data,
            size=by_node(segments.length),
            misfit=misfit,
            plain=plain,
        )


def fold_variance(sample: Sample) -> np.ndarray:
    """(segment,) `Observed.fold_variance`: the number of folds over the allele reads.

    The last fold is modelled as the allele swap, and so is not counted.
    """
    segments = sample.segments
    return np.maximum(segments.folds - 1, 0) / np.maximum(segments.major + segments.minor, 1)


def _steps(settings: BulkSettings) -> np.ndarray:
    return np.r_[0 : settings.max_copies + 1, -settings.max_copies : 0]


class Fit:
    """One start. `trace` holds the ELBO after every update."""

    def __init__(self, problem: Problem, haploid_depth: np.ndarray, divergence_penalty: float) -> None:
        self.problem, self.divergence_penalty = problem, divergence_penalty
        self.parameters = np.r_[haploid_depth, USUAL]
        self.trace: list[float] = []
        self._rounds, self._settled = 0, False
        allowed = problem.states.breakpoint_copies.max(axis=1) <= 1
        self._joins = np.tile(allowed / allowed.sum(), (len(problem.sample.breakpoints), 1))  # (breakpoint, state)
        self._shortlist = np.zeros((len(problem.size), 0), np.int64)  # (node, candidate)
        self._emission = self._posterior = np.zeros(self._shortlist.shape)

    @property
    def elbo(self) -> float:
        return self.trace[-1]

    def elbo_at(self, divergence_penalty: float) -> float:
        """The bound that this posterior gives under another penalty."""
        differences = (self._posterior * self.problem.states.differences[self._shortlist]).sum(axis=1)
        return self.elbo + (self.divergence_penalty - divergence_penalty) * float(differences @ self.problem.size)

    def with_penalty(self, divergence_penalty: float) -> Fit:
        """A new start from these parameters."""
        fit = Fit(self.problem, self.parameters[:3], divergence_penalty)
        fit.parameters = self.parameters.copy()
        return fit

    def advance(self, rounds: int) -> Fit:
        """Run until this many rounds are done in all, or the ELBO settles."""
        while self._rounds < rounds and not self._settled:
            before = self.elbo if self.trace else -np.inf
            self._round()
            self._rounds += 1
            self._settled = self.elbo - before < ROUND_TOLERANCE * len(self._shortlist)
        return self

    def _round(self) -> None:
        self._choose_shortlist()
        for sweep in range(SWEEPS):
            self._update_joins(self._update_chain())
            if not len(self._joins) or (sweep and self.trace[-1] - self.trace[-3] < SWEEP_TOLERANCE):
                break
        self._update_parameters()

    def _costs(self) -> Costs:
        problem, penalty = self.problem, self.problem.settings.transition_penalty
        steps = np.zeros((FIRST_BREAKEND + len(problem.chain.sign), *problem.misfit.shape[2:]))
        steps[PLAIN] = penalty * np.abs(_steps(problem.settings))
        for side, on_side in enumerate((problem.chain.sign < 0, problem.chain.sign > 0)):  # equation 52
            steps[FIRST_BREAKEND:][on_side] = np.tensordot(
                self._joins[problem.chain.breakpoint[on_side]], problem.misfit[side], 1
            )
        return Costs(problem.chain.link, problem.states.totals, penalty * problem.states.allele_steps, steps)

    def _log_prior(self, states: np.ndarray) -> np.ndarray:
        """For `states` that broadcast to (node, candidate). A male's X has one allele only."""
        problem = self.problem
        prior = (-self.divergence_penalty * problem.size)[:, None] * problem.states.differences[states]
        if (single := problem.data.normal_copies == 1).any():
            prior += FORBIDDEN * (single[:, None] & problem.states.copies[states, :, 1].any(axis=-1))
        return prior

    def _emit(self, parameters: np.ndarray) -> np.ndarray:
        count, width = self._shortlist.shape
        entries = (np.repeat(np.arange(count), width), self._shortlist.ravel())
        values = likelihood.log_likelihoods(self.problem.data, self.problem.states.copies, parameters, *entries)
        return values[:, 0].reshape(count, width) + self._log_prior(self._shortlist)

    def _choose_shortlist(self) -> None:
        """Keep each segment's best states by their max-marginals under a rough likelihood, and any that has posterior
        now.
        """
        problem = self.problem
        rough = likelihood.rough_log_likelihoods(problem.data, problem.states.copies, self.parameters)
        rough += self._log_prior(np.arange(rough.shape[1]))
        merit = chains.max_marginals(rough, self._costs(), problem.plain)
        nodes, places = np.nonzero(self._posterior > NEGLIGIBLE)
        merit[nodes, self._shortlist[nodes, places]] = np.inf
        width = min(max(SHORTLIST, int(np.bincount(nodes).max(initial=0))), merit.shape[1])
        self._shortlist = np.argpartition(-merit, width - 1, axis=1)[:, :width].copy()
        self._emission = self._emit(self.parameters)

    def _update_chain(self) -> np.ndarray:
        """Update the chain's posterior by forward-backward. Returns the distribution of the step at each link."""
        log_z, self._posterior, steps = chains.sum_product(self._emission, self._shortlist, self._costs().factors())
        self.trace.append(log_z + entr(self._joins).sum())
        return steps

    def _join_costs(self, steps: np.ndarray) -> np.ndarray:
        """(breakpoint, state) from the distribution of the step at each link (equation 53)."""
        chain, costs = self.problem.chain, np.zeros(self._joins.shape)
        for side, on_side in enumerate((chain.sign < 0, chain.sign > 0)):
            at_ends = np.tensordot(steps[FIRST_BREAKEND:][on_side], self.problem.misfit[side], ([1, 2], [1, 2]))
            np.add.at(costs, chain.breakpoint[on_side], at_ends)
        return costs

    def _update_joins(self, steps: np.ndarray) -> None:
        """Update each breakpoint's posterior over its copies: the softmax of less its expected cost."""
        costs, before = self._join_costs(steps), self._joins
        self._joins = softmax(-costs, axis=1)
        gain = (entr(self._joins) - entr(before) - (self._joins - before) * costs).sum()
        self.trace.append(self.elbo + gain)

    def _update_parameters(self) -> None:
        """The M step: maximise the expected log-likelihood over the depths and the dispersions, by L-BFGS-B.

        It is fitted on evenly spread segments, and kept only if the expectation over all of them rises.
        """
        stride = math.ceil(len(self._posterior) / MOST_FITTED_SEGMENTS)
        nodes, places = np.nonzero(self._posterior[::stride] > FITTED_FROM)
        nodes = nodes * stride
        weight = self._posterior[nodes, places]
        chosen = self._shortlist[nodes, places]
        total = self.parameters[:3].sum()
        # Steps of one unit should change the likelihood about equally: depths are known far more sharply than sizes.
        unit = np.r_[[total / 100] * 3, [0.5] * len(USUAL)]

        def decode(point: np.ndarray) -> np.ndarray:
            return np.r_[point[:3] * unit[:3], np.exp(point[3:] * unit[3:])]

        def loss(point: np.ndarray) -> float:
            values = likelihood.log_likelihoods(
                self.problem.data, self.problem.states.copies, decode(point), nodes, chosen
            )
            return -float(weight @ values[:, 0]) / weight.sum()

        start = np.r_[self.parameters[:3], np.log(self.parameters[3:])] / unit
        bounds = np.vstack([[(LEAST_FRACTION * total, 3 * total)] * 3, np.log(BOUNDS)]) / unit[:, None]
        if self.problem.settings.pure:
            bounds[0] = start[0]
        options = {"maxiter": 8, "ftol": 1e-5, "eps": 1e-4}
        parameters = decode(minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x)
        emission = self._emit(parameters)
        gain = float((self._posterior * (emission - self._emission)).sum())
        if gain > 0:
            self.parameters, self._emission = parameters, emission
        self.trace.append(self.elbo + max(gain, 0))

    def decode(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest copies (segment, clone, allele), and the chances (segment, 2) that the counts are outliers."""
        problem, nodes = self.problem, np.arange(len(self._shortlist))
        path = self._shortlist[nodes, chains.max_product(self._emission, self._shortlist, self._costs())]
        outlier = likelihood.log_likelihoods(problem.data, problem.states.copies, self.parameters, nodes, path)[:, 1:]
        real = problem.chain.segment != SPACER
        return problem.states.copies[path[real]], outlier[real]
