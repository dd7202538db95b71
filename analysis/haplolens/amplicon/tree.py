"""Trees of events, the genotypes that they imply, and their prior."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from haplolens.amplicon.model import AmpliconSettings

SNV, GAIN, LOSS, CNLOH = range(4)
KIND_NAMES = ("SNV", "Gain", "Loss", "CNLOH")
REF, ALT = 0, 1
_CHANGE = {GAIN: 1, LOSS: -1, CNLOH: 0}

# COMPASS's prior, as costs in nats.
NODE_COST, BARE_NODE_COST = 4, 8  # each plus the number of variants
SOMATIC_COST = 10  # of a variant outside the root
COMMON_FROM, COMMON_COST = 1e-4, 1e5  # times the population frequency: keeps germline variants at the root
ROOT_CNLOH_SHARE = 0.2  # of an event's cost: it only says that a germline variant is homozygous


class Event(NamedTuple):
    kind: int
    target: int  # a variant for an SNV, otherwise a region
    alleles: tuple[int, ...] = ()  # the allele gained or lost, for each variant of the region


class EventTree(NamedTuple):
    """In canonical form, so that equal trees compare equal: depth-first, with events and children sorted."""

    parent: tuple[int, ...]
    events: tuple[tuple[Event, ...], ...]

    @classmethod
    def of(cls, parent: Sequence[int], events: Sequence[Iterable[Event]]) -> EventTree:
        """Node 0 is the root. Other nodes without events are dropped."""
        sorted_events = [tuple(sorted(node)) for node in events]
        children: list[list[int]] = [[] for _ in parent]
        for node in range(1, len(parent)):
            if sorted_events[node]:
                above = parent[node]
                while above and not sorted_events[above]:
                    above = parent[above]
                children[above].append(node)

        def nested(node: int) -> tuple[Any, ...]:
            return sorted_events[node], sorted(map(nested, children[node]))

        new_parent: list[int] = []
        new_events = []
        pending = [(nested(0), -1)]
        while pending:
            (node_events, below), above = pending.pop()
            pending += [(child, len(new_parent)) for child in reversed(below)]
            new_parent.append(above)
            new_events.append(node_events)
        return cls(tuple(new_parent), tuple(new_events))

    def subtree(self, node: int) -> range:
        """The node and its descendants."""
        end = node + 1
        while end < len(self.parent) and self.parent[end] >= node:
            end += 1
        return range(node, end)

    def children(self, node: int) -> list[int]:
        return [child for child, above in enumerate(self.parent) if above == node]

    def placed(self) -> list[tuple[int, Event]]:
        return [(node, event) for node, events in enumerate(self.events) for event in events]

    def without(self, node: int, event: Event) -> EventTree:
        return EventTree.of(
            self.parent,
            [set(node_events) - {event} if n == node else node_events for n, node_events in enumerate(self.events)],
        )


class Genotypes(NamedTuple):
    alleles: list[list[tuple[int, int]]]  # [node][variant]: copies of (reference, alternative)
    copies: list[tuple[int, ...]]  # [node][region]


@dataclass(frozen=True)
class Space:
    """The trees that a phase of the search may visit."""

    region_of: tuple[int, ...]  # per variant
    frequency: tuple[float, ...]  # per variant
    chromosome: tuple[str, ...]  # per region
    baseline: tuple[int, ...]  # per region, copies in a normal cell
    cell_count: int
    settings: AmpliconSettings
    cnloh_regions: tuple[int, ...] = ()
    candidates: tuple[int, ...] = ()  # the regions that may be gained or lost

    @cached_property
    def variants_in(self) -> list[list[int]]:
        return [
            [v for v, variant_region in enumerate(self.region_of) if variant_region == region]
            for region in range(len(self.baseline))
        ]

    def genotypes(self, tree: EventTree) -> Genotypes | None:
        """None if the tree has a root gain or loss, two events on one region in a lineage, or no copy left."""
        alleles = [[(self.baseline[region], 0) for region in self.region_of]]
        copies = [self.baseline]
        altered: list[frozenset[int]] = [frozenset()]
        for above, events in zip(tree.parent, tree.events, strict=True):  # entry 0 is the normal cell above the root
            node_alleles = alleles[above + 1].copy()
            total = list(copies[above + 1])
            touched = altered[above + 1]
            for kind, target, affected in events:
                if kind == SNV:
                    node_alleles[target] = (node_alleles[target][REF] - 1, 1)
                    continue
                if target in touched or (above < 0 and kind != CNLOH) or (kind != GAIN and total[target] < 2):
                    return None
                touched |= {target}
                total[target] += _CHANGE[kind]
                for variant, allele in zip(self.variants_in[target], affected, strict=True):
                    pair = list(node_alleles[variant])
                    allele = allele if pair[allele] else 1 - allele
                    if kind != CNLOH:
                        pair[allele] += _CHANGE[kind]
                    elif pair[1 - allele]:
                        pair[allele], pair[1 - allele] = 0, 2
                    node_alleles[variant] = (pair[REF], pair[ALT])
            alleles.append(node_alleles)
            copies.append(tuple(total))
            altered.append(touched)
        return Genotypes(alleles[1:], copies[1:])

    def log_prior(self, tree: EventTree, genotypes: Genotypes) -> float:
        variant_count, settings = len(self.region_of), self.settings
        scale = (
            0.2 + self.cell_count / 8000
        )  # the evidence for a false event grows with the cells, and so must its cost
        cost = settings.node_cost * (NODE_COST + variant_count) * len(tree.parent)
        cost += ROOT_CNLOH_SHARE * settings.cna_cost * scale * sum(event.kind == CNLOH for event in tree.events[0])
        for node in range(1, len(tree.parent)):
            events = tree.events[node]
            if events[0].kind != SNV:
                pairs = zip(genotypes.alleles[tree.parent[node]], genotypes.alleles[node], strict=True)
                loses_heterozygosity = any(all(before) and not all(after) for before, after in pairs)
                cost += settings.node_cost * (BARE_NODE_COST + variant_count) * (1 if loses_heterozygosity else 3)
            previous, loh_charged = None, False
            for event in events:
                if event.kind == SNV:
                    frequency = self.frequency[event.target]
                    cost += SOMATIC_COST + (COMMON_COST * frequency if frequency > COMMON_FROM else 0)
                    continue
                if previous is None or not self._continues(previous, event):
                    cost, loh_charged = cost + settings.cna_cost * scale, False
                if event.kind != GAIN and event.alleles and not loh_charged:
                    cost, loh_charged = cost + settings.loh_cost * scale, True
                previous = event
        return -cost

    def _continues(self, previous: Event, event: Event) -> bool:
        """Whether two events of a node are one run along a chromosome."""
        if previous.kind != event.kind or self.chromosome[previous.target] != self.chromosome[event.target]:
            return False
        if event.kind == CNLOH:
            return event.target == previous.target + 1
        return not any(previous.target < region < event.target for region in self.candidates)
