"""The Markov chain along a chromosome, which stays on a profile or leaves it for an event: equations 4 and 6.

One hidden state follows the profile, whatever its copies. Each of the others is a pair of copy numbers (a, b). Where
the chain lands depends on the profile and not on the last state, so a step is linear in the number of states.
"""

from typing import NamedTuple

import numpy as np

from haplolens.cells.hmm.emission import DEPTH, LINEAR_VARIANCE, SQUARE_VARIANCE, allele_likelihoods, depth_density
from haplolens.cells.hmm.states import TWO_HAPLOTYPES, candidate_states, landings
from haplolens.core.compiling import FAST_MATH, helper, kernel

ANOTHER_EVENT = 0.4  # the probability that an event ends in another, and not in the profile
AT_MOST = 0.5  # the highest probability of leaving a state at any one bin
UNSEEN_EVENT = 0.003  # the odds, for the confidence, of an event too short or too rare for the chain to expect
LEAST_RIVALRY = 0.2  # a cell's reads share the bias that leaves its profile in doubt, so they cannot dispel it all
LEAST_LIKELIHOOD = 1e-100


class Chain(NamedTuple):
    """The parameters of the chain for one cell or pool."""

    leave: float  # probability per bin of an event's start
    end: float  # and of its end
    wave_variance: float  # of the noise that lasts, relative to the depth
    persistence: float  # correlation of that noise between neighbouring bins
    spikes: float  # share of the bins whose depth is far too high for no reason
    kind: int  # see `states.TOTALS_ONLY`


@kernel(fastmath=FAST_MATH)
def posterior(
    data: np.ndarray,
    alleles: np.ndarray,
    states: np.ndarray,
    profile: np.ndarray,
    breaks: np.ndarray,
    jumps: np.ndarray,
    chain: Chain,
) -> tuple[np.ndarray, np.ndarray]:
    """(bin, state) posterior odds by forward-backward, and each bin's own likelihood of each state.

    `alleles` is (state, bin), from `allele_likelihoods`. `breaks` is the (bin,) share of the profile's other cells
    that have a breakpoint of their own before a bin. Time spent on the profile counts for the profile's pair.

    Each total carries its own estimate of the wave, and paths that meet pool theirs by their probabilities: the
    interacting multiple model filter of Blom and Bar-Shalom (1988). Without a wave the result is exact.
    """
    count, length = alleles.shape
    landing, followed, stretch = landings(states, profile, jumps, chain.kind)
    totals = states[:, 0] + states[:, 1]
    first = np.flatnonzero(np.concatenate((np.ones(1, np.bool_), totals[1:] != totals[:-1], np.ones(1, np.bool_))))
    first = first.astype(np.uint64)

    # Forward. Names in `_on` belong to the state that follows the profile, and those in `_off` to all events together.
    # The states are sorted by total, and those of the k-th total run from first[k] to first[k + 1].
    forward = np.empty((length, count))
    likelihood = np.empty((length, count))
    forward_on, likelihood_on = np.empty(length), np.empty(length)
    last = np.zeros(count)
    last_of_total = np.zeros(len(first))
    waves = np.zeros(len(first))
    on_profile, in_events, wave_on, wave_off, wave_variance = 1.0, 0.0, 0.0, 0.0, chain.wave_variance
    for t in range(length):
        # Events often span an arm, so a chromosome starts within one far more often than one starts at a given bin.
        leave = min((chain.leave if t else chain.leave * length) + breaks[t], AT_MOST)
        end = min(chain.end + breaks[t], AT_MOST)
        scale = 1 / (on_profile + in_events)
        landing_odds = landing[stretch[t]]
        # The probability that flows onto the profile, and into events; and the share that an event holds on to.
        staying = on_profile * (1 - leave) * scale
        returning = in_events * end * (1 - ANOTHER_EVENT) * scale
        inflow = (on_profile * leave + in_events * end * ANOTHER_EVENT) * scale
        hold = (1 - end) * scale
        wave_in = (on_profile * wave_on + in_events * wave_off) * scale

        state = followed[stretch[t]]
        wave = chain.persistence * (staying * wave_on + returning * wave_off) / (staying + returning)
        density, wave_on = depth_density(data, t, totals[state], wave, wave_variance, chain.spikes)
        likelihood_on[t] = density * alleles[state, t] + LEAST_LIKELIHOOD
        forward_on[t] = on_profile = (staying + returning) * likelihood_on[t]

        in_events = wave_off = 0.0
        for k in range(len(first) - 1):
            held, entering = last_of_total[k] * hold, LEAST_LIKELIHOOD
            for s in range(first[k], first[k + 1]):
                entering += inflow * landing_odds[s]
            wave = chain.persistence * (held * waves[k] + entering * wave_in) / (held + entering)
            density, waves[k] = depth_density(data, t, totals[first[k]], wave, wave_variance, chain.spikes)
            mass = 0.0
            for s in range(first[k], first[k + 1]):
                likelihood[t, s] = density * alleles[s, t] + LEAST_LIKELIHOOD
                forward[t, s] = last[s] = (last[s] * hold + inflow * landing_odds[s]) * likelihood[t, s]
                mass += last[s]
            last_of_total[k], in_events, wave_off = mass, in_events + mass, wave_off + mass * waves[k]
        wave_off /= in_events + 1e-300

        # The wave's variance is shared by all states, and is worked out at the profile's copies (equation 2).
        if not np.isnan(data[DEPTH, t]):
            white = data[SQUARE_VARIANCE, t] + data[LINEAR_VARIANCE, t] / max(totals[state], 1) + 1e-12
            wave_variance *= white / (white + wave_variance)
        wave_variance = chain.wave_variance + chain.persistence**2 * (wave_variance - chain.wave_variance)

    # Backward, multiplying `forward` into the posterior odds as it goes.
    backward, backward_on, hold, outflow = np.zeros(count), 1.0, 0.0, 1.0
    for t in range(length - 1, -1, -1):
        landing_odds, landed = landing[stretch[t]], 0.0
        for s in range(count):
            onward = backward[s] * hold + outflow
            forward[t, s] *= onward
            backward[s] = onward * likelihood[t, s]
            landed += backward[s] * landing_odds[s]
        forward[t, followed[stretch[t]]] += forward_on[t] * backward_on
        likelihood[t, followed[stretch[t]]] = likelihood_on[t]
        back = backward_on * likelihood_on[t]
        leave = min(chain.leave + breaks[t], AT_MOST)
        end = min(chain.end + breaks[t], AT_MOST)
        scale = 1 / (back + landed)
        backward_on = ((1 - leave) * back + leave * landed) * scale
        hold = (1 - end) * scale
        outflow = end * (ANOTHER_EVENT * landed + (1 - ANOTHER_EVENT) * back) * scale
    return forward, likelihood


@helper(fastmath=FAST_MATH)
def call_chromosome(
    data: np.ndarray,
    profile: np.ndarray,
    certainty: np.ndarray,
    breaks: np.ndarray,
    retained: np.ndarray,
    jumps: np.ndarray,
    chain: Chain,
    copies: np.ndarray,
    confidence: np.ndarray,
) -> None:
    """Fill (bin, haplotype) `copies` with the likeliest pairs, and (bin,) `confidence` with theirs (equation 6).

    `certainty` is the (bin,) probability that the profile is right.
    """
    states = candidate_states(data, profile, chain.kind)
    if chain.kind >= TWO_HAPLOTYPES:
        alleles = allele_likelihoods(data, states, retained)
    else:
        alleles = np.ones((len(states), len(profile)), np.float32)
    odds, likelihood = posterior(data, alleles, states, profile, breaks, jumps, chain)
    for t in range(len(profile)):
        best, most, mass, rival = 0, 0.0, 0.0, 0.0
        for s in range(len(states)):
            mass += odds[t, s]
            if odds[t, s] > most:
                best, most = s, odds[t, s]
        for s in range(len(states)):
            rival = max(rival, likelihood[t, s] if s != best else 0.0)
        copies[t, 0], copies[t, 1] = states[best, 0], states[best, 1]
        # Equation 6: `rivalry` is r, and `doubt` is (1 - q) / q.
        rivalry = rival / likelihood[t, best]
        doubt = 1 / max(certainty[t], 0.01) - 1
        against = UNSEEN_EVENT * rivalry + doubt * min(max(rivalry, LEAST_RIVALRY), 1)
        confidence[t] = int(100 * most / mass / (1 + against) + 0.1)
