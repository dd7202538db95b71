"""The chain of segments: its states, its transitions, and sum- and max-product over it (supplement, 1.4 and 1.5).

A transition's cost is one term for the alleles, which is the same everywhere, and one per clone that depends only on
the step in total copies. So no matrix is built per breakend: a link names a row of step costs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from haplolens.bulk.model import Sample
from haplolens.bulk.segments import ADJACENT_WITHIN
from haplolens.core.compiling import helper, kernel

FREE, PLAIN, FIRST_BREAKEND = 0, 1, 2  # rows of step costs: between chromosomes, without a breakend, then one each
SPACER = -1
_MOST_COST = 200.0  # per factor; keeps a product of three above the smallest double


@dataclass(frozen=True, eq=False)
class States:
    copies: np.ndarray  # (state, clone, allele)
    totals: np.ndarray  # (state, clone)
    allele_steps: np.ndarray  # (state, state) equation 28, in copies
    differences: np.ndarray  # (state,) alleles in which the clones differ
    breakpoint_copies: np.ndarray  # (breakpoint state, clone), the fewest first


@cache
def states_up_to(most: int) -> States:
    """Clones differ by at most one copy per allele. Of two states that swap the alleles, one is kept."""
    copies = np.array(
        [
            ((a, b), (a + more_a, b + more_b))
            for a, b, more_a, more_b in product(range(most + 1), range(most + 1), (0, -1, 1), (0, -1, 1))
            if min(a + more_a, b + more_b) >= 0
            and max(a + b, a + b + more_a + more_b) <= most
            and (a, more_a) >= (b, more_b)
        ]
    )
    totals = copies.sum(axis=2)
    straight, swapped = (np.abs(copies[:, None] - other).sum(axis=(2, 3)) for other in (copies, copies[:, :, ::-1]))
    steps = np.minimum(straight, swapped) - np.abs(totals.sum(axis=1)[:, None] - totals.sum(axis=1))
    joins = sorted((pair for pair in product(range(most + 1), repeat=2) if abs(pair[0] - pair[1]) <= 1), key=sum)
    return States(
        copies=copies,
        totals=totals,
        allele_steps=steps.astype(float),
        differences=(copies[:, 0] != copies[:, 1]).sum(axis=1),
        breakpoint_copies=np.array(joins),
    )


@dataclass(frozen=True, eq=False)
class Chain:
    """The segments in order, with an empty spacer wherever two breakends meet, so that each has a link of its own."""

    segment: np.ndarray  # (node,) or SPACER
    link: np.ndarray  # (node,) the row of step costs between the node before and this one
    breakpoint: np.ndarray  # (breakend,)
    edge: np.ndarray  # (breakend,) the segment after it
    sign: np.ndarray  # (breakend,) +1 where the copies should rise by the breakpoint's, -1 where they should fall

    @classmethod
    def of(cls, sample: Sample) -> Chain:
        bins, at_edge = sample.segments.bins, dict[int, list[tuple[int, int]]]()
        for end in (1, 2):
            ends = zip(sample.breakpoints[f"segment_{end}"], sample.breakpoints[f"strand_{end}"], strict=True)
            for number, (segment, strand) in enumerate(ends):
                at_edge.setdefault(segment + (strand == "+"), []).append((-1 if strand == "+" else 1, number))
        adjacent = np.r_[False, (np.diff(bins.chromosome) == 0) & (bins.start[1:] - bins.end[:-1] <= ADJACENT_WITHIN)]
        nodes: list[tuple[int, int]] = []
        breakends: list[tuple[int, int, int]] = []
        for segment in range(len(bins)):
            here = sorted(at_edge.get(segment, [])) if adjacent[segment] else []  # a chromosome's end shows no step
            links = [FIRST_BREAKEND + len(breakends) + i for i in range(len(here))] or [PLAIN * int(adjacent[segment])]
            nodes += [*((SPACER, link) for link in links[:-1]), (segment, links[-1])]
            breakends += [(number, segment, sign) for sign, number in here]
        return cls(*np.array(nodes).T.copy(), *np.array(breakends, np.int64).reshape(-1, 3).T)


class Costs(NamedTuple):
    """Minus the log of the transition factors."""

    link: np.ndarray  # (node,)
    totals: np.ndarray  # (state, clone)
    alleles: np.ndarray  # (state, state)
    steps: np.ndarray  # (link, clone, step): a step of d copies is at index d, wrapping round when negative

    def factors(self) -> Costs:
        """The same tables as probabilities, for `sum_product`."""
        alleles, steps = (np.exp(-np.minimum(cost, _MOST_COST)) for cost in (self.alleles, self.steps))
        return Costs(self.link, self.totals, alleles, steps)


@helper
def _link_factors(factors: Costs, link: int, before: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
    first = factors.steps[link, 0]
    second = factors.steps[link, 1]
    totals = factors.totals
    for i in range(len(before)):
        alleles = factors.alleles[before[i]]
        total_1 = totals[before[i], 0]
        total_2 = totals[before[i], 1]
        for j in range(len(after)):
            state = after[j]
            steps = first[totals[state, 0] - total_1] * second[totals[state, 1] - total_2]
            out[i, j] = 1.0 if link == FREE else alleles[state] * steps


@kernel
def sum_product(emission: np.ndarray, shortlist: np.ndarray, factors: Costs) -> tuple[float, np.ndarray, np.ndarray]:
    """Forward-backward over the states `shortlist` (node, candidate), whose log emissions are given.

    Returns log Z, the posterior (node, candidate), and that of the step in total copies (link, clone, step).
    """
    count, width = emission.shape
    forward = np.zeros((count, width))
    scaled = np.empty((count, width))
    between = np.empty((width, width))
    log_z = 0.0
    for node in range(count):
        top = emission[node].max()
        _link_factors(factors, factors.link[node], shortlist[node - 1], shortlist[node], between)
        for i in range(width):
            mass = forward[node - 1, i] if node else 1 / width
            for j in range(width):
                forward[node, j] += mass * between[i, j]
        total = 0.0
        for j in range(width):
            scaled[node, j] = np.exp(emission[node, j] - top)
            forward[node, j] *= scaled[node, j]
            total += forward[node, j]
        for j in range(width):
            forward[node, j] /= total
        log_z += top + np.log(total)

    # Going back, each pair's posterior is the next node's times the forward filter's backward kernel.
    steps, reach = np.zeros(factors.steps.shape), np.empty(width)
    for node in range(count - 1, 0, -1):
        link = factors.link[node]
        _link_factors(factors, link, shortlist[node - 1], shortlist[node], between)
        reach[:] = 1e-300
        for i in range(width):
            for j in range(width):
                between[i, j] *= forward[node - 1, i]
                reach[j] += between[i, j]
        for j in range(width):
            reach[j] = forward[node, j] / reach[j]
        for i in range(width):
            total = 0.0
            for j in range(width):
                pair = between[i, j] * reach[j]
                total += pair
                for clone in range(2 if link >= FIRST_BREAKEND else 0):
                    step = factors.totals[shortlist[node, j], clone] - factors.totals[shortlist[node - 1, i], clone]
                    steps[link, clone, step] += pair
            forward[node - 1, i] = total
    return log_z, forward, steps


@helper(inline="always")
def _cost(costs: Costs, link: int, before: int, after: int) -> float:
    if link == FREE:
        return 0.0
    first = costs.totals[after, 0] - costs.totals[before, 0]
    second = costs.totals[after, 1] - costs.totals[before, 1]
    return costs.alleles[before, after] + costs.steps[link, 0, first] + costs.steps[link, 1, second]


@kernel
def max_product(emission: np.ndarray, shortlist: np.ndarray, costs: Costs) -> np.ndarray:
    """(node,) the candidates on the likeliest path."""
    count, width = emission.shape
    best, source = emission.copy(), np.zeros((count, width), np.int64)
    for node in range(1, count):
        for j in range(width):
            top = -np.inf
            for i in range(width):
                score = best[node - 1, i] - _cost(costs, costs.link[node], shortlist[node - 1, i], shortlist[node, j])
                if score > top:
                    top, source[node, j] = score, i
            best[node, j] += top
    path = np.full(count, best[-1].argmax())
    for node in range(count - 1, 0, -1):
        path[node - 1] = source[node, path[node]]
    return path


@kernel
def max_marginals(emission: np.ndarray, costs: Costs, plain: np.ndarray) -> np.ndarray:
    """(node, state) the score of the best path through each of all the states; `plain` is a plain link's costs.

    Costs are close to a metric. So a state that trails the leader by more than the cost between the two cannot lead
    anywhere better than the leader does, and only a few states need to pass a message on.
    """
    count, width = emission.shape
    out = emission.copy()
    for direction in (1, -1):
        message = np.zeros(width, np.float32)
        incoming = np.empty(width, np.float32)
        for node in range(count - 1) if direction == 1 else range(count - 1, 0, -1):
            link, leader = costs.link[max(node, node + direction)], 0
            for state in range(width):
                incoming[state] = message[state] + emission[node, state]
                leader = state if incoming[state] > incoming[leader] else leader
            message[:] = 0 if link == FREE else -np.inf
            for source in range(0 if link == FREE else width):
                behind = incoming[source] - incoming[leader]
                if source != leader and behind + plain[leader, source] <= 0.01:
                    continue
                if link == PLAIN:
                    row = plain[source]
                    for state in range(width):
                        message[state] = max(message[state], behind - row[state])
                else:
                    for state in range(width):
                        before, after = (source, state) if direction == 1 else (state, source)
                        message[state] = max(message[state], behind - _cost(costs, link, before, after))
            for state in range(width):
                out[node + direction, state] += message[state]
    return out
