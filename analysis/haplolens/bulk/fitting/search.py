"""The search: many starts, of which the worst are dropped early, and the distinct solutions that the others reach."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from haplolens.bulk.fitting import unchanged
from haplolens.bulk.fitting.chain import Chain
from haplolens.bulk.fitting.inference import LEAST_FRACTION, Fit, Problem, fold_variance
from haplolens.bulk.fitting.likelihood import ALLELE_SIZE, FOLD_SCALE, SIZE, unfolded
from haplolens.bulk.fitting.starts import informative, starting_depths, within_range
from haplolens.bulk.model import SAME_SOLUTION, BulkResult, BulkSettings, Sample, Solution
from haplolens.core.work import Work

MINOR_CLONE_SHARES = (0.45, 0.3, 0.2, 0.1)
SCREENING_PENALTY, OTHER_PENALTIES = 1e-7, (1e-6, 1e-8)  # per base and allele in which the clones differ
FINER_SHARES = (0.48, 0.4, 0.34, 0.25, 0.15)
PLOIDIES_RESTARTED, SOLUTIONS_REFINED, ROUNDS = 3, 4, 6
HOPELESS, FEWEST_STARTS = 0.6, 4  # nats per segment behind the best after one round; and starts that go on regardless
SAME_PLOIDY = 0.15  # relative
MOSTLY_CLONAL, RARE = 0.2, 0.005  # shares of the genome
CLOSE_CALL = 0.1  # nats per segment; where the model holds, the right ploidy leads by several times this
DISTANT_LAGS, FEWEST_PAIRS = range(8, 17), 200  # in segments
CHANCE_CORRELATION = 0.3  # independent noise reaches about this, through changes that the pilot missed
LEAST_DEPTH_WEIGHT = 0.1
COPY_COST = 0.01  # of a breakpoint's copy, against 1 for an unexplained step: it only breaks ties


def fit_sample(sample: Sample, settings: BulkSettings, work: Work) -> BulkResult:
    """Fit a sample, and rank its distinct solutions.

    A pilot fit measures the noise. Each start is screened for one round, and the promising ones are finished. The best
    few ploidies are then started again with other shares of the two clones, and the best solutions with other
    penalties.
    """
    used = informative(sample, settings)
    if (flat := unchanged.unchanged_solution(sample, used)) is not None:
        return BulkResult(settings, (flat,), used, (unchanged.NOTE,))
    starts = starting_depths(sample, used, settings)
    in_range = within_range(sample, starts, settings)
    too_deep, used = used[:, 0] & ~in_range, used & in_range[:, None]
    problem = Problem.of(sample, settings, used)

    def begin(start: np.ndarray, share: float = MINOR_CLONE_SHARES[1]) -> Fit:
        normal = LEAST_FRACTION * start[1] if settings.pure else start[0]  # that trace stands for mismapped reads
        depths = np.array([normal, start[1] * (1 - share), start[1] * share])
        return Fit(problem, depths, _ranking_penalty(settings)).advance(1)

    pilot = max(work.map(begin, starts, "Measuring the noise"), key=lambda fit: fit.elbo)
    weight = depth_weight(sample, used[:, 0], pilot.advance(2).decode()[0])
    problem = replace(problem, data=problem.data._replace(depth_weight=weight))

    def screen(start: np.ndarray, shares: Sequence[float] = MINOR_CLONE_SHARES) -> Fit:
        fits = [begin(start, share) for share in shares]
        return max(fits, key=lambda fit: fit.elbo)

    def finish(fit: Fit) -> tuple[Solution, Fit]:
        return _solution(fit.advance(ROUNDS), too_deep), fit

    promising = list(work.map(screen, starts, "Screening starts"))
    elbos = sorted((fit.elbo for fit in promising), reverse=True)
    needed = min(elbos[0] - HOPELESS * len(used), elbos[:FEWEST_STARTS][-1])
    found = _distinct(list(work.map(finish, [fit for fit in promising if fit.elbo >= needed], "Fitting")))
    # The clones' shares have many local optima, which are only told apart once purity and ploidy are close.
    ploidies = np.array([solution.ploidy for solution, _ in found])
    leaders = [
        pair[0] for at, pair in enumerate(found) if (np.abs(ploidies[:at] / ploidies[at] - 1) > SAME_PLOIDY).all()
    ]
    again = [np.array([s.haploid_depth[0], s.haploid_depth[1:].sum()]) for s in leaders[:PLOIDIES_RESTARTED]]
    promising = list(work.map(partial(screen, shares=FINER_SHARES), again, "Trying other clones"))
    found = _distinct([*found, *work.map(finish, promising, "Fitting other clones")])
    penalties = OTHER_PENALTIES if settings.divergence_penalty is None else ()
    variants = [fit.with_penalty(penalty) for _, fit in found[:SOLUTIONS_REFINED] for penalty in penalties]
    found = _distinct([*found, *work.map(finish, variants, "Refining")])
    solutions = tuple(
        replace(solution, breakpoint_copies=explain_steps(problem.chain, solution.copies, len(sample.breakpoints)))
        for solution, _ in found
    )
    return BulkResult(settings, solutions, used, _notes(solutions, settings, too_deep, weight))


def _ranking_penalty(settings: BulkSettings) -> float:
    return SCREENING_PENALTY if settings.divergence_penalty is None else settings.divergence_penalty


def depth_weight(sample: Sample, used: np.ndarray, copies: np.ndarray) -> float:
    """What a segment's depth is worth, as a share of an independent measurement: (1 - r) / (1 + r).

    Real depth has waves, mostly from GC. Counted as independent evidence, they favour a doubled ploidy, whose finer
    lattice can follow them. Their correlation r is read from how much more distant segments differ than neighbours do,
    within stretches to which a pilot fit gives the same `copies`.
    """
    segments = sample.segments
    changes = np.diff(copies, axis=0).any(axis=(1, 2)) | (np.diff(segments.bins.chromosome) != 0)
    has_reads = used & (segments.reads > 0)
    log_depth = np.log(segments.depth[has_reads])
    stretch = np.r_[0, np.cumsum(changes)][has_reads]

    def spread(lags: range) -> float:
        pairs = np.concatenate([(log_depth[k:] - log_depth[:-k])[stretch[k:] == stretch[:-k]] for k in lags])
        return float(np.median(np.abs(pairs))) if len(pairs) >= FEWEST_PAIRS else np.nan

    near, far = spread(range(1, 2)), spread(DISTANT_LAGS)
    correlation = 1 - (near / far) ** 2 if far > near else 0.0
    return max((1 - correlation) / (1 + correlation), LEAST_DEPTH_WEIGHT) if correlation > CHANCE_CORRELATION else 1.0


def _distinct(found: Sequence[tuple[Solution, Fit]]) -> list[tuple[Solution, Fit]]:
    """The best first, and of those that are alike only the best."""
    distinct: list[tuple[Solution, Fit]] = []
    most = found[0][1].problem.settings.max_divergent
    for solution, fit in sorted(found, key=lambda pair: (pair[0].divergent >= most, -pair[0].elbo)):
        for at, (other, other_fit) in enumerate(distinct):
            if (np.abs(np.subtract(solution.landmarks, other.landmarks)) <= SAME_SOLUTION).all():
                distinct[at] = replace(other, score=max(other.score, solution.score)), other_fit
                break
        else:
            distinct.append((solution, fit))
    # Under the weakest penalty, a doubled genome ties with two equal clones of half its ploidy. One penalty ranks all.
    distinct.sort(key=lambda pair: (pair[0].divergent >= most, -pair[0].score))
    simpler = next((at for at, (solution, _) in enumerate(distinct) if _does_as_well(solution, distinct[0][0])), 0)
    return [distinct.pop(simpler), *distinct]


def _does_as_well(simple: Solution, best: Solution) -> bool:
    """Whether `best` is `simple` with more copies, and little to show for them (supplement, section 1.6).

    A multiple has all the simple solution's states and more, so on real noise it often scores a little higher. A true
    doubling leaves odd copies over much of the genome, which the simple solution can only call subclonal. And a copy
    added to every allele, at the normal's expense, changes no depth at all; only LOH rules out taking it away.
    """
    multiple = best.ploidy / simple.ploidy
    added = (best.ploidy - simple.ploidy) / 2
    is_multiple = multiple > 1.5 and abs(multiple / round(multiple) - 1) < SAME_PLOIDY / 2
    with_loh = (best.mean_copies[np.isfinite(best.minor_share), 1] < 1).mean()
    is_shift = added > 0.5 and abs(added - round(added)) < SAME_PLOIDY / 2 and with_loh < RARE
    close = best.score - simple.score < CLOSE_CALL * len(best.copies)
    return close and bool(is_shift or (is_multiple and simple.divergent < MOSTLY_CLONAL))


def _solution(fit: Fit, too_deep: np.ndarray) -> Solution:
    """A finished fit as a `Solution`, with the larger clone first and the major allele first."""
    sample, parameters = fit.problem.sample, fit.parameters
    copies, outlier = fit.decode()
    order = np.argsort(-parameters[1:3], kind="stable")
    solution = Solution(
        haploid_depth=np.r_[0.0 if fit.problem.settings.pure else parameters[0], parameters[1:3][order]],
        copies=copies[:, order],
        breakpoint_copies=np.zeros((len(sample.breakpoints), 2), np.int32),
        minor_share=unfolded(sample.segments.minor_share, parameters[FOLD_SCALE] * fold_variance(sample)),
        outlier=outlier,
        elbo=fit.elbo,
        score=fit.elbo_at(_ranking_penalty(fit.problem.settings)),
        ploidy=np.nan,
        divergent=np.nan,
        divergence_penalty=fit.divergence_penalty,
        dispersions=(float(parameters[SIZE]), float(parameters[ALLELE_SIZE])),
    )
    swap = np.diff(solution.mean_copies, axis=1)[:, :, None] > 0
    copies = np.where(swap, solution.copies[:, :, ::-1], solution.copies).astype(np.int32)

    # An amplification beyond the states is called from its raw copies, as clonal, rather than capped.
    total = solution.raw_total(sample)
    beyond = too_deep | ((total > fit.problem.settings.max_copies + 0.5) & (outlier[:, 0] > 0))
    minor = np.nan_to_num(solution.raw_copies(sample)[beyond, 1], nan=1).clip(0, total[beyond] // 2).round()
    copies[beyond] = np.column_stack([total[beyond].round() - minor, minor])[:, None]
    solution = replace(solution, copies=copies)
    size = sample.segments.length
    return replace(
        solution,
        ploidy=float(np.average(solution.mean_copies.sum(axis=1), weights=size)),
        divergent=float(np.average((copies[:, 0] != copies[:, 1]).mean(axis=1), weights=size)),
    )


def explain_steps(chain: Chain, copies: np.ndarray, breakpoint_count: int) -> np.ndarray:
    """(breakpoint, clone) the fewest copies that best explain the steps of the segments' copies.

    All breakpoints are solved together, as an integer program. One at a time, two whose ends cancel at one edge could
    each explain the other. So a balanced rearrangement, which depth cannot see, gets no copies.
    """
    if not len(chain.edge):
        return np.zeros((breakpoint_count, 2), np.int32)
    edges, row = np.unique(chain.edge, return_inverse=True)
    totals = copies.sum(axis=2)
    steps = (totals[edges] - totals[edges - 1]).T.ravel()
    ends = sparse.coo_array((chain.sign, (row, chain.breakpoint)), shape=(len(edges), breakpoint_count))
    slack = sparse.eye_array(len(steps))
    each = sparse.eye_array(breakpoint_count)
    # The unknowns are the copies in each clone, and then each step's excess and shortfall.
    balance = sparse.hstack([sparse.block_diag([ends, ends]), slack, -slack])
    alike = sparse.hstack([each, -each, sparse.coo_array((breakpoint_count, 2 * len(steps)))])
    is_copy = np.arange(balance.shape[1]) < 2 * breakpoint_count
    constraints = [LinearConstraint(balance, steps, steps), LinearConstraint(alike, -1, 1)]
    best = milp(
        np.where(is_copy, COPY_COST, 1), constraints=constraints, integrality=is_copy, options={"mip_rel_gap": 0}
    )
    return best.x[is_copy].round().astype(np.int32).reshape(2, -1).T


def _notes(
    solutions: Sequence[Solution], settings: BulkSettings, too_deep: np.ndarray, weight: float
) -> tuple[str, ...]:
    best, notes = solutions[0], []
    if not settings.min_ploidy * (1 - SAME_PLOIDY) <= best.ploidy <= settings.max_ploidy * (1 + SAME_PLOIDY):
        notes.append(
            f"The best solution has ploidy {best.ploidy:.2f}, outside the range of {settings.min_ploidy:g} to "
            f"{settings.max_ploidy:g} in which the search started."
        )
    if weight < 1:
        notes.append(
            f"Depth has waves, so {1 / weight:.1f} segments count as one measurement, and a small clone's calls may "
            "follow the waves. A GC track (--track) may remove them."
        )
    if too_deep.any():
        notes.append(f"{too_deep.sum():,} segments are deeper than the model's states; their raw copies were rounded.")
    for number, rival in enumerate(solutions[1:], 2):
        if abs(rival.ploidy / best.ploidy - 1) > SAME_PLOIDY and best.score - rival.score < CLOSE_CALL * len(too_deep):
            notes.append(
                f"The ploidy is uncertain: solution {number} has {rival.ploidy:.2f}, at purity {rival.purity:.2f}. "
                "Compare the two in the dashboard's Ploidy tab."
            )
            break
    return tuple(notes)
