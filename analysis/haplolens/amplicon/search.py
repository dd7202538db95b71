"""Simulated annealing over trees, first on allele counts alone and then with depth."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pandas as pd

from haplolens.amplicon import regions
from haplolens.amplicon.correlations import notes_on_correlations
from haplolens.amplicon.model import AmpliconResult, AmpliconSettings, Panel
from haplolens.amplicon.moves import propose, random_tree
from haplolens.amplicon.scoring import AlleleEvidence, DepthEvidence, Fit, Scorer
from haplolens.amplicon.tree import ALT, GAIN, KIND_NAMES, SNV, Event, EventTree, Genotypes, Space
from haplolens.core.errors import listing
from haplolens.core.genome import chromosome_keys
from haplolens.core.karyotype import note_on_unused_sex
from haplolens.core.work import Work

HOTTEST, COLDEST = 10.0, 1.0
HASTINGS_POWER = 0.1  # the search is for the best tree, not a sample, so the ratio only nudges
STEPS_BETWEEN_CHECKS = 200  # for a request to stop


def anneal(scorer: Scorer, start: EventTree, temperatures: np.ndarray, rng: Random, work: Work) -> Fit:
    """The best tree that a Metropolis chain meets, as it cools through the `temperatures`.

    At a temperature T, a proposal is accepted with probability exp(change in score / T) * ratio ** HASTINGS_POWER.
    """
    best = current = scorer.fit(start)
    assert best is not None and current is not None
    for step, temperature in enumerate(temperatures.tolist()):
        if step % STEPS_BETWEEN_CHECKS == 0:
            work.report("")
        proposal, ratio = propose(current.tree, scorer.space, rng)
        # The random number is drawn first, so that the scorer can give up on a tree that will not be accepted.
        needed = current.score - temperature * (rng.expovariate(1) + HASTINGS_POWER * math.log(ratio))
        current = scorer.fit(proposal, current, needed) or current
        best = current if current.score > best.score else best
    return best


def infer_tree(panel: Panel, settings: AmpliconSettings, work: Work) -> AmpliconResult:
    notes: list[str] = []
    sex, sign = regions.infer_sex(panel) if settings.sex == "auto" else (settings.sex, "")
    if sign:
        notes.append(f"The patient is taken to be {sex}: {sign}. --sex overrules this.")
    notes += note_on_unused_sex(chromosome_keys(list(panel.regions["chromosome"])), settings.sex)
    space = _space(panel, settings, sex)
    alleles = AlleleEvidence.of(panel, settings)
    temperatures = np.linspace(HOTTEST, COLDEST, settings.steps, endpoint=False)
    rngs = [Random(f"{settings.seed} {chain}") for chain in range(settings.chains)]

    def on_alleles(rng: Random) -> EventTree:
        # LOH and unequal dropout can explain away a wrong tree, so they wait until the SNVs have found their places.
        early, late = np.array_split(temperatures, 2)
        plain = Scorer(replace(space, cnloh_regions=()), alleles, None, unequal=False)
        tree = anneal(plain, random_tree(len(panel.variants), rng), early, rng, work).tree
        return anneal(Scorer(space, alleles, None, unequal=True), tree, late, rng, work).tree

    trees = list(work.map(on_alleles, rngs, "Searching on allele counts"))
    scorer = Scorer(space, alleles, None, unequal=True)

    def with_depth(space: Space, depth: DepthEvidence, chain: int) -> EventTree:
        return anneal(Scorer(space, alleles, depth, True), trees[chain], temperatures, rngs[chain], work).tree

    # All chains share the weights and candidates of the best tree so far, so that their scores can be compared.
    # If a clone had to stand in for an empty root, the second phase often frees the root's cells, and is repeated.
    for attempt in range(2):
        best = _best(scorer, trees)
        posterior, doublet = scorer.attach(best)
        node_of = np.where(doublet > 0.5, -1, posterior.argmax(axis=0))
        node = regions.reference_node(best.tree, node_of)
        if attempt and node != 0:
            break
        normal = panel.normal
        if normal is None and node is not None:
            normal = node_of == node
        stands_in = bool(node) and panel.normal is None and panel.weights is None
        weights = _weights(panel, space, normal)
        odd = {*regions.candidate_regions(panel, weights, node_of), *space.candidates}
        if candidates := tuple(sorted(odd)):
            space = replace(space, candidates=candidates)
            depth = DepthEvidence(panel, weights, space.baseline, settings)
            trees = list(work.map(partial(with_depth, space, depth), range(settings.chains), "Searching with depth"))
            scorer = Scorer(space, alleles, depth, unequal=True)
        if not (stands_in and candidates):
            break
    notes += _depth_notes(panel, weights, stands_in)
    result = _result(panel, scorer, trees, weights, sex, notes)
    return replace(result, notes=(*result.notes, *notes_on_correlations(panel, result)))


def _space(panel: Panel, settings: AmpliconSettings, sex: str) -> Space:
    """The first phase's space."""
    failing = panel.regions["measured"].to_numpy() & settings.filter_regions
    if failing.any():
        failing = failing & ~regions.reliable_regions(panel)
    baseline = np.where(regions.on_chromosome(panel, "X", "Y") & (sex == "male"), 1, 2)
    region_of = tuple(panel.variants["region"].tolist())
    return Space(
        region_of=region_of,
        frequency=tuple(panel.variants["frequency"].tolist()),
        chromosome=tuple(panel.regions["chromosome"]),
        baseline=tuple(baseline.tolist()),
        cell_count=len(panel.cells),
        settings=settings,
        cnloh_regions=tuple(
            region for region in sorted(set(region_of)) if not failing[region] and baseline[region] == 2
        ),
    )


def _weights(panel: Panel, space: Space, normal: np.ndarray | None) -> np.ndarray:
    """(region,) NaN where depth is not to be used. `normal` is the mask of cells that stand for normal depth."""
    usable = panel.regions["measured"].to_numpy()
    if not usable.any() or (normal is None and panel.weights is None):
        return np.full(len(usable), np.nan)
    if panel.weights is not None:
        # The file may come from a larger panel: its regions are scaled to the share of reads that they have here.
        weights = panel.weights * space.baseline
        weights = weights * panel.share[np.isfinite(weights)].mean(axis=1).sum() / np.nansum(weights)
    else:
        weights = panel.share[:, normal].mean(axis=1)
    if space.settings.filter_regions:
        # A thinly covered region may fail only because a clone has lost it, so it is also judged in the normal cells.
        usable = regions.reliable_regions(panel) | regions.reliable_regions(panel, True if normal is None else normal)
    return np.where(usable & (weights > 0), weights, np.nan)


def _depth_notes(panel: Panel, weights: np.ndarray, stands_in: bool) -> list[str]:
    measured = panel.regions["measured"].to_numpy()
    no_depth = "so gains are not called and a loss shows as CNLOH."
    if not measured.any():
        return [f"There is no depth by region, {no_depth}"]
    if np.isnan(weights).all():
        return [
            f"No large clone or reliable region can serve as the reference for normal depth, {no_depth} Give --weights."
        ]
    notes = []
    if stands_in:
        notes.append(
            "The root has few cells, so depth is compared with the least mutated large clone, and events that it "
            "carries are missed or inverted. --weights or --normal-cells would correct that."
        )
    failing = measured & np.isnan(weights) & (True if panel.weights is None else np.isfinite(panel.weights))
    if failing.any():
        names = listing(panel.regions["name"][failing], 12)
        notes.append(f"No event is called in regions that often fail to amplify: {names}.")
    return notes


def _best(scorer: Scorer, trees: Sequence[EventTree]) -> Fit:
    """Trees are fitted afresh, so that none profits from the path by which its chain came to it."""
    return max(filter(None, map(scorer.fit, trees)), key=lambda fit: fit.score)


def _shape(tree: EventTree) -> tuple[object, ...]:
    """A tree without its choices of allele, some of which change nothing."""
    return EventTree.of(
        tree.parent, [[event._replace(alleles=()) for event in node_events] for node_events in tree.events]
    )


def _result(
    panel: Panel, scorer: Scorer, trees: list[EventTree], weights: np.ndarray, sex: str, notes: list[str]
) -> AmpliconResult:
    best, space = _best(scorer, trees), scorer.space
    genotypes = space.genotypes(best.tree)
    assert genotypes is not None
    chains = pd.DataFrame(
        [(_best(scorer, [tree]).score, len(tree.parent), _shape(tree) == _shape(best.tree)) for tree in trees],
        columns=["score", "nodes", "agrees"],
    )
    if len(trees) > 1 and chains["agrees"].sum() == 1:
        notes.append("Only one chain found the best tree. More --steps or --chains may find a better one.")
    events = [
        {
            "node": node,
            "kind": KIND_NAMES[event.kind],
            "target": event.target,
            "name": (panel.variants if event.kind == SNV else panel.regions)["name"][event.target],
            "alleles": _describe_alleles(panel, space, best.tree, genotypes, node, event),
            "support": best.score - _best(scorer, [best.tree.without(node, event)]).score,
            "chains": sum(any(other[:2] == event[:2] for _, other in tree.placed()) for tree in trees),
        }
        for node, event in best.tree.placed()
    ]
    posterior, doublet = scorer.attach(best)
    return AmpliconResult(
        settings=space.settings,
        parent=np.array(best.tree.parent),
        events=pd.DataFrame(events),
        genotypes=np.array(genotypes.alleles, np.int8),
        copies=np.array(genotypes.copies, np.int8),
        posterior=posterior,
        doublet=doublet,
        dropout=best.dropout,
        weights=weights,
        score=best.score,
        chains=chains,
        sex=sex,
        notes=tuple(notes),
    )


def _describe_alleles(panel: Panel, space: Space, tree: EventTree, after: Genotypes, node: int, event: Event) -> str:
    """Which allele of each heterozygous variant the event gains or loses."""
    if event.kind == SNV:
        return ""
    above, words = tree.parent[node], []
    for variant in space.variants_in[event.target]:
        carried = Event(SNV, variant) in tree.events[node] or (above >= 0 and after.alleles[above][variant][ALT])
        if carried and space.baseline[event.target] == 2:
            alt = after.alleles[node][variant][ALT]
            is_alt = alt == 2 if event.kind == GAIN else alt == 0
            words.append(f"{'ALT' if is_alt else 'REF'} of {panel.variants['name'][variant]}")
    return "; ".join(words)
