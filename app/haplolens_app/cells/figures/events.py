"""Events in words and in tables: those of the branches, mirrored ones, and those of single cells."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from haplolens.core.annotation import Region
from haplolens.core.assemblies import cancer_roles
from haplolens.phylogeny.model import SURE_FROM
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.charts.ink import ACCENT, CONTRAST, INK, MUTED
from haplolens_app.charts.spec import Axis, Boxes, Chart, Labels, Legend, Mark, Segments, at
from haplolens_app.charts.words import plural

_DRASTIC = ("loh", "deletion", "amplification")
_FOCAL_UP_TO = 3_000_000
_APART_COPIES = 0.5
_TIP_EVENTS = 10


class EventLabel(NamedTuple):
    row: int  # of the events
    names: list[str]  # from the longest to the shortest
    may_head: bool  # it is sure, and its reads set the branch apart from its sisters


def ranked_events(drawn: DrawnResult, node: int) -> list[EventLabel]:
    """A branch's events, the most informative first.

    After a doubling come the events that take a suppressor or add to an oncogene, by the gene's fame, and then the rest
    by size. Those whose reads are like the sister branches' come later, and doubtful ones last, with a question mark.
    """
    events = drawn.evolution.events.assign(support=drawn.evolution.event_support.fillna(1))
    roles = cancer_roles()
    tree, ranked = drawn.evolution.tree, []
    for event in events[events["node"] == tree.names[node]].itertuples():
        weight, names = np.inf, [event.name, "Doubling", "WGD"]
        if event.kind != "wgd":
            role = "oncogene" if event.change > 0 else "suppressor"
            gene = next((gene for gene in event.genes.split(",") if gene and roles.get(gene.upper(), role) == role), "")
            place, _, what = event.name.partition(" ")
            if event.kind in _DRASTIC:
                what = {"loh": "LOH", "amplification": f"amp {event.change:+d}"}.get(event.kind, event.kind)
            # A gene's name alone would read as a focal event.
            shortest = f"{gene if gene and event.end - event.start <= _FOCAL_UP_TO else place} {what}"
            names = [f"{place} {what} ({gene})", shortest] if gene else [shortest]
            fame = (1 + 4 * (event.kind in _DRASTIC)) / (1 + drawn.gene_ranks[gene] / 10) if gene else 0
            weight = fame + (event.end - event.start) / 1e9
        is_doubtful = event.support < SURE_FROM
        is_shared = event.kind != "wgd" and not _sets_apart(drawn, node, event)
        ranked.append(
            (is_doubtful, is_shared, -weight, event.Index, [f"{name}?" if is_doubtful else name for name in names])
        )
    return [EventLabel(row, names, not (doubtful or shared)) for doubtful, shared, _, row, names in sorted(ranked)]


def _sets_apart(drawn: DrawnResult, node: int, event: Any) -> bool:
    """Whether the reads under a branch, against its sisters', show the event's haplotype moved in its direction."""
    evolution, bins = drawn.evolution, drawn.result.bins
    inside = evolution.tree.under[node, evolution.leaf]
    sisters = evolution.tree.under[evolution.tree.parent[node], evolution.leaf] & ~inside
    place = bins.overlapping(event.chromosome, event.start, event.end) & drawn.result.evidence.usable
    if (
        not sisters.any() or 2 * (event.end - event.start) < bins.width[place].sum()
    ):  # or the bins are too wide to show it
        return True
    by_clone = drawn.clone_reads[:, :, place] @ bins.width[place] / bins.width[place].sum()
    by_clone[0] *= 2.0 ** (evolution.doublings[node] - evolution.doublings[evolution.leaf])

    def copies_of_haplotype(clones: np.ndarray) -> float:
        depth, a, b = np.average(by_clone[:, clones], axis=1, weights=drawn.result.clones.sizes[clones])
        if not event.haplotype or a + b == 0:
            return depth
        return depth * (a if event.haplotype == "A" else b) / (a + b)

    return bool(np.sign(event.change) * (copies_of_haplotype(inside) - copies_of_haplotype(sisters)) >= _APART_COPIES)


def doubts(drawn: DrawnResult) -> str:
    """What the tree's title must add."""
    costs = drawn.evolution.one_doubling_costs
    return "" if costs is None else f": one shared doubling is nearly as good ({plural(costs, 'more event')})"


def node_tip(drawn: DrawnResult, node: int) -> str:
    if node in drawn.node_tips:
        return drawn.node_tips[node]
    events = ranked_events(drawn, node)
    support = drawn.evolution.fork_support[node]
    heading = f"{drawn.evolution.tree.names[node]}: {plural(len(drawn.under(node)), 'cell')}"
    more = [f"+{len(events) - _TIP_EVENTS} more: click to list them"] if len(events) > _TIP_EVENTS else []
    heading += f", support {support:.0%}" if np.isfinite(support) else ""
    mutated = drawn.mutated.get(drawn.evolution.tree.names[node], [])
    heading += f"\nSNVs in {', '.join(mutated[:_TIP_EVENTS])}" if mutated else ""
    lines = [heading, *(label.names[0] for label in events[:_TIP_EVENTS]), *more]
    return drawn.node_tips.setdefault(node, "\n".join(lines))


def event_table(drawn: DrawnResult) -> pd.DataFrame:
    events, tree = drawn.evolution.events, drawn.evolution.tree
    under = events["node"].map({name: len(drawn.under(node)) for node, name in enumerate(tree.names)})
    cells = [
        f"{carriers:,}" if carriers == whole else f"{carriers:,} of {whole:,}"
        for carriers, whole in zip(drawn.event_sizes, under, strict=True)
    ]
    change = [
        "" if pd.isna(copies) else f"{copies:+d} {haplotype}".strip()
        for copies, haplotype in zip(events["change"], events["haplotype"], strict=True)
    ]
    return pd.DataFrame(
        {
            "Branch": events["node"],
            "Event": events["name"].mask(drawn.evolution.event_support < SURE_FROM, events["name"] + "?"),
            "Copies": pd.Series(change, dtype=object),
            "WGD": events["timing"].map({"before_wgd": "before", "after_wgd": "after", "": ""}),
            "Cells": pd.Series(cells, dtype=object),
            "Support": drawn.evolution.event_support.map(lambda share: "" if np.isnan(share) else f"{share:.0%}"),
            "Genes": events["genes"].map(some_genes),
        }
    ).drop(columns=[] if drawn.evolution.doublings.any() else "WGD")


def some_genes(genes: str) -> str:
    names = genes.split(",")
    return ", ".join(names[:2]) + (f" +{len(names) - 2}" if len(names) > 2 else "")


def imbalance_groups(drawn: DrawnResult) -> list[pd.DataFrame]:
    """The rows of `Evolution.imbalances`, by event."""
    rows = drawn.evolution.imbalances
    # Clones share a copy-neutral LOH by name; its ends may differ by a bin between them.
    return [group for _, group in rows.groupby(["kind", "name"], sort=False)]


def imbalance_evidence(drawn: DrawnResult, group: pd.DataFrame) -> tuple[np.ndarray, Region, np.ndarray]:
    """An event's cells, its region, and of a mirrored event the cells of the other side."""
    clones = pd.Index(drawn.result.clones.names).get_indexer(group["clone"])
    other = ((group["kind"] == "mirrored") & (group["expected_baf"] > 0.5)).to_numpy()
    region = group["chromosome"].iloc[0], int(group["start"].min()), int(group["end"].max())
    return drawn.members(clones[~other]), region, drawn.members(clones[other])


def imbalance_table(drawn: DrawnResult) -> pd.DataFrame:
    rows = []
    for group in imbalance_groups(drawn):
        sides = []
        for _, side_rows in group.groupby(group["expected_baf"] > 0.5):
            baf = (
                (side_rows["baf"] * side_rows["reads"]).sum() / side_rows["reads"].sum()
                if side_rows["reads"].any()
                else np.nan
            )
            state = side_rows.groupby("state")["cells"].sum().idxmax()
            sides.append(f"{baf:.2f} ({state})".replace("nan", "no reads"))
        rows.append((group["name"].iloc[0], int(group.drop_duplicates("clone")["cells"].sum()), " vs ".join(sides)))
    return pd.DataFrame(rows, columns=["Event", "Cells", "Pooled BAF (state)"])


def parallel_table(parallel: pd.DataFrame) -> pd.DataFrame:
    def side(letter: str) -> list[str]:
        pairs = zip(parallel[f"times_{letter}"], parallel[f"cells_{letter}"], parallel["scope"], strict=True)
        return [
            f"{times}x, {plural(cells, 'cell')}" if scope == "clones" else plural(cells, "single cell")
            for times, cells, scope in pairs
        ]

    return pd.DataFrame({"Event": parallel["region"] + " " + parallel["kind"], "On A": side("a"), "On B": side("b")})


def instability_of(drawn: DrawnResult, changes: pd.DataFrame, cells: np.ndarray) -> Chart:
    """For the clones of some cells, or else for the tumour's."""
    clones = drawn.result.clones
    chosen = [clone for clone in np.unique(clones.of_cell[cells]) if clone >= 0]
    names = [clones.names[clone] for clone in chosen or np.flatnonzero(~clones.normal | clones.normal.all())]
    return instability_chart(
        changes[changes["clone"].isin(names)], names[0] if len(names) == 1 else f"{len(names)} clones"
    )


def instability_chart(changes: pd.DataFrame, about: str) -> Chart:
    """From rows of `arm_changes`: gains above the line and losses below it, one haplotype upon the other."""
    title = f"Arms changed in single cells of {about}"
    cells = changes.groupby("clone")["cells"].first().sum()
    if not cells:
        return Chart.message("There is no clean cell in a clone.", title)
    sums = changes.groupby(["haplotype", "arm"], sort=False)[["gains", "losses"]].sum()
    arms = changes["arm"].unique()
    colours = {"A": ACCENT, "B": CONTRAST, "": ACCENT}
    x, marks, tops = np.arange(len(arms)), list[Mark](), []
    for column, sign in (("gains", 1), ("losses", -1)):
        base = np.zeros(len(arms))
        for letter in changes["haplotype"].unique():
            counts = sums.loc[letter, column].to_numpy()
            tips = [
                f"{arm} {letter}: {count:,} {column} in {plural(cells, 'cell')}"
                for arm, count in zip(arms, counts, strict=True)
            ]
            top = base + sign * 100 * counts / cells
            marks.append(
                Boxes(
                    left=x - 0.4,
                    right=x + 0.4,
                    bottom=np.minimum(base, top),
                    top=np.maximum(base, top),
                    colour=colours[letter],
                    tips=tips,
                )
            )
            base = top
        tops.append(base)
    reach = 1.25 * max(float(np.abs(tops).max()), 1)
    chromosomes = pd.Series(x).groupby(pd.Series(arms).str.rstrip("pq"), sort=False).mean()
    marks += [
        Segments(-1, 0, len(arms), 0, INK),
        Labels(-0.5, [0.88 * reach, -0.88 * reach], ["gains", "losses"], MUTED, align="left"),
    ]
    step = float(f"{0.6 * reach:.1g}")
    y = Axis(-reach, reach, "Cells (%)", at({side * step: f"{abs(side * step):g}" for side in (-1, 0, 1)}), grid=True)
    ticks = [(place - 1, place + 1, name) for name, place in chromosomes.items()]
    legend = Legend([(letter, colours[letter]) for letter in "AB"], "Haplotype") if changes["haplotype"].any() else None
    return Chart(x=Axis(-1, len(arms), "Chromosome arm", ticks), y=y, marks=marks, title=title, legend=legend)
