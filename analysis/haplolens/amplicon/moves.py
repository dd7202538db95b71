"""The proposals of the search (COMPASS supplement, Note 2). Each edits a draft and returns its Hastings ratio."""

from random import Random

from haplolens.amplicon.tree import CNLOH, GAIN, LOSS, SNV, Event, EventTree, Space

NEW_NODE_FOR_MOVED, NEW_NODE_FOR_ADDED, MERGE_CHANCE, ADD_CHANCE = 0.2, 0.5, 0.2, 0.7
IMPOSSIBLE = 0.0


class Draft:
    """A tree being changed."""

    def __init__(self, tree: EventTree, space: Space, rng: Random) -> None:
        self.tree, self.space, self.rng = tree, space, rng
        self.size = len(tree.parent)
        self.parent = list(tree.parent)
        self.events = [list(node_events) for node_events in tree.events]
        self.cnas = [(node, event) for node, event in tree.placed() if event.kind != SNV]

    def prune_and_reattach(self) -> float:
        if self.size < 3:
            return IMPOSSIBLE
        node = self.rng.randrange(1, self.size)
        below = self.tree.subtree(node)
        self.parent[node] = self.rng.choice([other for other in range(self.size) if other not in below])
        return 1

    def swap_labels(self) -> float:
        if self.size < 2:
            return IMPOSSIBLE
        one, other = self.rng.sample(range(self.size), 2)
        self.events[one], self.events[other] = self.events[other], self.events[one]
        return 1

    def move_snv(self) -> float:
        return self._move(snv=True)

    def move_cna(self) -> float:
        return self._move(snv=False)

    def split_or_merge(self) -> float:
        odds = MERGE_CHANCE / (1 - MERGE_CHANCE)
        if self.size > 1 and self.rng.random() < MERGE_CHANCE:
            node = self.rng.randrange(1, self.size)
            above = self.parent[node]
            self.events[above] += self.events[node]
            self.events[node] = []
            children = len(self.tree.children(node)) + len(self.tree.children(above)) - 1
            return 0.5 ** (len(self.events[above]) + children) / odds
        node = self.rng.randrange(self.size)
        below = self._new_node(node)
        self.events[node] = []
        for event in self.tree.events[node]:
            self.events[self.rng.choice((node, below))].append(event)
        return odds * 2.0 ** (len(self.tree.events[node]) + len(self.tree.children(node)))

    def add_or_remove_cna(self) -> float:
        add_chance = ADD_CHANCE if self.cnas else 1
        if self.rng.random() < add_chance:
            kinds = ([CNLOH] if self.space.cnloh_regions else []) + ([GAIN, LOSS] if self.space.candidates else [])
            if not kinds:
                return IMPOSSIBLE
            kind = self.rng.choice(kinds)
            region = self.rng.choice(self.space.cnloh_regions if kind == CNLOH else self.space.candidates)
            node = self.rng.randrange(self.size)
            ways = self._ways_to_add(node, kind, region)
            node = self._new_node(node) if self.rng.random() < NEW_NODE_FOR_ADDED else node
            self.events[node].append(Event(kind, region, self._random_alleles(region)))
            return (
                (1 - ADD_CHANCE) / add_chance * ways / (len(self._holders(False)) * len(self._events_at(node, False)))
            )
        holders = self._holders(snv=False)
        node = self.rng.choice(holders)
        candidates = self._events_at(node, snv=False)
        self.events[node].remove(event := self.rng.choice(candidates))
        return (
            ADD_CHANCE
            / (1 - ADD_CHANCE)
            * len(holders)
            * len(candidates)
            / self._ways_to_add(node, event.kind, event.target)
        )

    def exchange_loss_and_cnloh(self) -> float:
        choices = [(n, e) for n, e in self.cnas if e.kind != GAIN and e.alleles and e.target in self.space.candidates]
        if not choices:
            return IMPOSSIBLE
        node, event = self.rng.choice(choices)
        self._replace(node, event, event._replace(kind=LOSS + CNLOH - event.kind))
        return 1

    def change_alleles(self) -> float:
        if not (choices := [(node, event) for node, event in self.cnas if event.alleles]):
            return IMPOSSIBLE
        node, event = self.rng.choice(choices)
        self._replace(node, event, event._replace(alleles=self._random_alleles(event.target)))
        return 1

    def merge_or_duplicate_cna(self) -> float:
        """The supplement gives no ratio for this move, so it is taken as symmetric."""
        twins = [(a, b, e) for a, e in self.cnas for b, other in self.cnas if a < b and e[:2] == other[:2]]
        forks = [(node, event) for node, event in self.cnas if len(self.tree.children(node)) > 1]
        if not twins and not forks:
            return IMPOSSIBLE
        if self.rng.randrange(len(twins) + len(forks)) < len(twins):
            ancestor, other, event = self.rng.choice(twins)
            for node in (ancestor, other):
                self.events[node] = [other for other in self.events[node] if other[:2] != event[:2]]
            while other not in self.tree.subtree(ancestor):
                ancestor = self.parent[ancestor]
            self.events[ancestor].append(event)
            return 1
        node, event = self.rng.choice(forks)
        self.events[node].remove(event)
        for child in self.rng.sample(self.tree.children(node), 2):
            self.events[self.rng.choice(self.tree.subtree(child))].append(event)
        return 1

    def _move(self, snv: bool) -> float:
        if not (holders := self._holders(snv)):
            return IMPOSSIBLE
        source = self.rng.choice(holders)
        candidates = self._events_at(source, snv)
        self.events[source].remove(event := self.rng.choice(candidates))
        to_new = self.rng.random() < NEW_NODE_FOR_MOVED
        emptied = not self.events[source]
        target = self.rng.randrange(self.size)
        target = self._new_node(target) if to_new else target
        self.events[target].append(event)
        for node, cna in self.cnas if snv else ():
            if cna.target == self.space.region_of[event.target]:
                alleles = list(cna.alleles)
                alleles[self.space.variants_in[cna.target].index(event.target)] = self.rng.getrandbits(1)
                self._replace(node, cna, cna._replace(alleles=tuple(alleles)))
        forth, back = (NEW_NODE_FOR_MOVED if new else 1 - NEW_NODE_FOR_MOVED for new in (to_new, emptied))
        return (
            back / forth * len(holders) / len(self._holders(snv)) * len(candidates) / len(self._events_at(target, snv))
        )

    def _events_at(self, node: int, snv: bool) -> list[Event]:
        return [event for event in self.events[node] if (event.kind == SNV) == snv]

    def _holders(self, snv: bool) -> list[int]:
        return [node for node in range(len(self.events)) if self._events_at(node, snv)]

    def _new_node(self, above: int) -> int:
        """A child that takes over each of the other children with even odds."""
        for child in self.tree.children(above):
            if self.rng.getrandbits(1):
                self.parent[child] = len(self.parent)
        self.parent.append(above)
        self.events.append([])
        return len(self.parent) - 1

    def _ways_to_add(self, node: int, kind: int, region: int) -> float:
        regions = len(self.space.cnloh_regions if kind == CNLOH else self.space.candidates)
        return self.size * 3 * regions * 2.0 ** (len(self.tree.children(node)) + len(self.space.variants_in[region]))

    def _random_alleles(self, region: int) -> tuple[int, ...]:
        return tuple(self.rng.getrandbits(1) for _ in self.space.variants_in[region])

    def _replace(self, node: int, old: Event, new: Event) -> None:
        self.events[node][self.events[node].index(old)] = new


MOVE_WEIGHTS = {
    Draft.prune_and_reattach: 1,
    Draft.swap_labels: 0.5,
    Draft.move_snv: 1,
    Draft.split_or_merge: 2,
    Draft.add_or_remove_cna: 3,
    Draft.move_cna: 1,
    Draft.merge_or_duplicate_cna: 0.5,
    Draft.exchange_loss_and_cnloh: 1,
    Draft.change_alleles: 1,
}
_ATTEMPTS = 50  # a tree of one variant and no regions may have no neighbour


def propose(tree: EventTree, space: Space, rng: Random) -> tuple[EventTree, float]:
    """Another tree, with the Hastings ratio of the move that made it. A move that cannot apply is drawn again."""
    for _ in range(_ATTEMPTS):
        draft = Draft(tree, space, rng)
        (move,) = rng.choices(list(MOVE_WEIGHTS), list(MOVE_WEIGHTS.values()))
        if (ratio := move(draft)) and (proposal := EventTree.of(draft.parent, draft.events)) != tree:
            return proposal, ratio
    return tree, 1


def random_tree(variant_count: int, rng: Random) -> EventTree:
    size = rng.randint(3, 10)
    events: list[list[Event]] = [[] for _ in range(size)]
    for variant in range(variant_count):
        rng.choice(events).append(Event(SNV, variant))
    return EventTree.of([-1, *(rng.randrange(node) for node in range(1, size))], events)
