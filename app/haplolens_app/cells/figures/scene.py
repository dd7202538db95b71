"""A view of a single-cell result: what Explore shows, a bookmark keeps and a report redraws."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import JUDGED_CELLS, mean_depth, representatives
from haplolens.cells.clones.cell_tree import CellTree, cell_tree
from haplolens.cells.clones.genes import cell_totals, locate_genes
from haplolens.cells.clones.hierarchy import cut, readable_level
from haplolens.cells.clones.history import annotation_of, event_cells, evolution_of, heatmap_order
from haplolens.cells.clones.mutations import mutated_genes
from haplolens.cells.curation.display import Display
from haplolens.cells.pooled_evidence import PooledSelection, pool
from haplolens.cells.result import OK, Result
from haplolens.cells.run import Run
from haplolens.core.annotation import Region
from haplolens.core.files.labels import as_numbers, ranked
from haplolens.core.numerics import spaced
from haplolens.phylogeny.model import Evolution
from haplolens.plot.colours import UNASSIGNED_COLOUR
from haplolens.plot.layers import DEPTH_LAYERS, LAYERS
from haplolens_app.charts.genome import Ideogram, Ruler, Window
from haplolens_app.charts.spec import compact
from haplolens_app.charts.words import plural
from haplolens_app.snapshot import Snapshot

CELL_TREE = "cell_tree"  # an order of the rows
_POOLS_KEPT, _GENE_COLUMNS = 40, 12
_BINS_AROUND_GENE = 8  # at the least, since one bin says little
_WHOLE_SAMPLE = 0.7  # of its cells, as its flagged or normal ones may be left out
_READABLE_STATES, _COMMON_STATE = 10, 0.005
_CELL_TREES: WeakKeyDictionary[Result, CellTree] = WeakKeyDictionary()  # by finest result, so every cut shares one


def copies_column(gene: str) -> str:
    return f"{gene} copies"


def genes_of(view: Snapshot) -> list[str]:
    """The genes of a stored `Scene` that get columns: those that it shows, uses or lists."""
    used = [str(view.get(name, "")) for name in ("order", "colour", "metric_x", "metric_y")]
    used = [name.removesuffix(copies_column("")) for name in used if name.endswith(copies_column(""))]
    return list(dict.fromkeys(filter(None, [view.get("gene"), *used, *view.get("genes", ())[:_GENE_COLUMNS]])))


def known_genes(result: Result, view: Snapshot) -> list[str]:
    wanted = genes_of(view)
    known = set(annotation_of(result).genes["gene"]) if wanted else set()
    return [gene for gene in wanted if gene in known]


def level_in(view: Snapshot, run: Run) -> int:
    """The level of a stored `Scene`; or else the run's; or else as many clones as can be read."""
    return max(int(view.get("level") or 0), 0) or run.level or readable_level(run.finest)


def fingerprint(result: Result) -> str:
    """Differs if the finest clones have other cells or other copies."""
    clones = result.finest.clones
    return f"{zlib.crc32(clones.of_cell.tobytes() + clones.copies.tobytes() + clones.total.tobytes()):x}"


class DrawnResult:
    """A result with what every picture of it needs, each worked out once."""

    def __init__(self, result: Result, genes: Sequence[str] = (), display: Display | None = None) -> None:
        """Each of the `genes` gets a column in `cells`."""
        self.result = result
        self.ruler = Ruler(result.bins)
        self.genes = tuple(genes)
        self.display = display or Display()
        self.evolution: Evolution = evolution_of(result)
        self.annotation = annotation_of(result)
        self.names = pd.Index(result.evidence.cells)
        self._rows: dict[tuple[str, bool], np.ndarray] = {}
        self._values: dict[str, tuple[np.ndarray, list[str]]] = {}
        self._pools: dict[bytes, PooledSelection] = {}
        self.mutated: dict[str, list[str]] = {}  # see `name_branches`
        self.node_tips: dict[int, str] = {}  # kept by `events.node_tip`, as every selection draws the tree again

    @classmethod
    def at(cls, result: Result, level: int, view: Snapshot, display: Display | None = None) -> DrawnResult:
        """At a level of clones, with the genes of a stored `Scene`."""
        return cls(cut(result, level), known_genes(result, view), display)

    def name_branches(self, snvs: pd.DataFrame | None) -> None:
        """Let the genes of a run's SNVs label the branches on which they arose."""
        self.mutated, self.node_tips = mutated_genes(snvs, self.result), {}

    def spelt(self, genes: Sequence[str]) -> list[str]:
        """Genes as the annotation has them. Raises InputError for one that it lacks."""
        return locate_genes(self.result, genes)["gene"].tolist() if genes else []

    @cached_property
    def first_gene(self) -> str:
        """What the Genes tab opens on."""
        return next(iter(locate_genes(self.result).query("bin >= 0")["gene"]), "")

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The result's table, with each cell's copies of the `genes`."""
        genes = [gene for gene in self.genes if copies_column(gene) not in self.result.cells]
        totals = cell_totals(self.result, locate_genes(self.result, genes)["bin"].to_numpy()).T if genes else ()
        return self.result.cells.assign(**dict(zip(map(copies_column, genes), totals, strict=True)))

    @property
    def cell_tree(self) -> CellTree | None:
        """Once it has been found."""
        return _CELL_TREES.get(self.result.finest)

    def find_cell_tree(self) -> None:
        """This takes seconds, and minutes for tens of thousands of cells."""
        if self.cell_tree is None:
            _CELL_TREES[self.result.finest] = cell_tree(self.result)

    @cached_property
    def has_many_states(self) -> bool:
        """Whether the clones have more allele-specific states than their unordered colours can tell apart."""
        copies = np.sort(self.result.finest.clones.copies).reshape(-1, 2).astype(int)
        counts = np.unique(copies[copies[:, 0] >= 0] @ (1, 128), return_counts=True)[1]
        return bool((counts > _COMMON_STATE * counts.sum()).sum() > _READABLE_STATES)

    @cached_property
    def event_sizes(self) -> list[int]:
        """How many cells have each event."""
        return [len(event_cells(self.result, row)) for row in range(len(self.evolution.events))]

    @cached_property
    def clone_reads(self) -> np.ndarray:
        """(depth or A or B, clone, bin) means over some cells of each clone. Depth is in copies."""
        result, means = self.result, []
        for clone in range(len(result.clones.names)):
            cells = spaced(representatives(result.calls, self.members([clone])), JUDGED_CELLS)
            alleles = [reads[cells].mean(axis=0) for reads in (result.evidence.a, result.evidence.b)]
            means.append([mean_depth(result.evidence, result.calls, cells), *alleles])
        return np.swapaxes(means, 0, 1)

    @cached_property
    def gene_ranks(self) -> dict[str, float]:
        return self.annotation.cancer_genes.set_index("gene")["rank"].to_dict()

    @cached_property
    def ideogram(self) -> Ideogram:
        return Ideogram(self.ruler, self.annotation, self.display.regions)

    @cached_property
    def clone_colours(self) -> dict[str, str]:
        return dict(zip(self.result.clones.names, self.result.clones.colours, strict=True))

    @cached_property
    def cell_colours(self) -> np.ndarray:
        return np.array([*self.result.clones.colours, UNASSIGNED_COLOUR], object)[self.result.clones.of_cell]

    @cached_property
    def cell_tips(self) -> np.ndarray:
        table = self.result.cells
        clone = table["clone"].where(self.result.clones.of_cell >= 0, "no clone")
        flag = (", " + table["flag"].str.replace("_", " ")).where(table["flag"] != "ok", "")
        return (table["cell"] + "\n" + clone + flag + np.where(table["curated"], ", curated", "")).to_numpy()

    @cached_property
    def clone_order(self) -> np.ndarray:
        """Clones as the tree draws them, from the top."""
        return np.argsort(pd.Index(self.evolution.tree.leaves).get_indexer(self.evolution.leaf))

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        """The cell table's columns of numbers, the user's own among them."""
        columns = dict(self.cells.select_dtypes("number").items())
        columns |= {name: as_numbers(self.cells[name]) for name in self.annotations}
        return {
            name: column.to_numpy(float)
            for name, column in columns.items()
            if column is not None and column.notna().any()
        }

    @property
    def metrics(self) -> list[str]:
        return list(self.numbers)

    @property
    def annotations(self) -> list[str]:
        return self.result.annotation_names

    def values_of(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each cell's place among a column's distinct values, or -1 if it has none; and those values as text."""
        if column not in self._values:
            by_cell = self.cells[column]
            if pd.api.types.is_numeric_dtype(by_cell):
                places, numbers = pd.factorize(by_cell, sort=True)
                self._values[column] = places, [compact(number) for number in numbers]
            else:
                places, values = ranked(by_cell)
                chosen = [value for value in self.display.orders.get(column, ()) if value in values]
                ordered = list(dict.fromkeys([*chosen, *values]))
                self._values[column] = np.r_[pd.Index(ordered, dtype=object).get_indexer(values), -1][places], ordered
        return self._values[column]

    @cached_property
    def colourings(self) -> list[str]:
        return list(dict.fromkeys(["clone", "sample", "flag", *self.metrics, *self.annotations]))

    @cached_property
    def orders(self) -> list[str]:
        return list(dict.fromkeys(["tree", CELL_TREE, "clone", "sample", "flag", *self.metrics, *self.annotations]))

    def rows(self, order: str, hide_flagged: bool = False) -> np.ndarray:
        """The cells from the top of the heatmap down. Until there is a tree of cells, that of the clones stands in."""
        order = "tree" if order == CELL_TREE and self.cell_tree is None else order
        if (order, hide_flagged) not in self._rows:
            result = self.result
            rows = result.clones.order if order == "clone" else heatmap_order(result)
            if order == CELL_TREE and self.cell_tree is not None:
                rows = np.r_[self.cell_tree.cells, rows[~np.isin(rows, self.cell_tree.cells)]]
            elif order not in ("tree", "clone") and order in self.cells:
                places = (result.calls.flag if order == "flag" else self.values_of(order)[0])[rows]
                rows = rows[np.lexsort((places, places < 0))]
            shown = (result.calls.flag[rows] == OK) & ~result.excluded[rows]
            self._rows[order, hide_flagged] = rows[shown] if hide_flagged and shown.any() else rows
        return self._rows[order, hide_flagged]

    def on_show(self, cells: np.ndarray, hide_flagged: bool) -> np.ndarray:
        """Those of some cells that the heatmap has rows for."""
        return np.intersect1d(cells, self.rows("clone", True)) if hide_flagged else cells

    def members(self, clones: np.ndarray | list[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.result.clones.of_cell, clones))

    def under(self, node: int) -> np.ndarray:
        return self.members(self.evolution.clones_under(node))

    def branch_name(self, node: int) -> str:
        """By the clones that it leads to, as the tree does not label its forks."""
        tree, clones = self.evolution.tree, self.result.clones
        names = [clones.names[clone] for clone in self.clone_order if tree.under[node, self.evolution.leaf[clone]]]
        if len(names) <= 1 or tree.names[node] == "trunk":
            return tree.names[node]
        return " + ".join(names) if len(names) == 2 else f"{names[0]} … {names[-1]}"

    @cached_property
    def main_cells(self) -> np.ndarray:
        """What stands in for a selection while there is none: the largest tumour clone."""
        clones = self.result.clones
        if not clones.names:
            return np.arange(len(self.names))
        return self.members([np.lexsort((clones.sizes, ~clones.normal))[-1]])

    def pool(self, cells: np.ndarray) -> PooledSelection:
        key = cells.astype(np.int64).tobytes()
        pooled = self._pools.pop(key, None) or pool(self.result, cells)
        self._pools = dict(list(self._pools.items())[1 - _POOLS_KEPT :]) | {key: pooled}
        return pooled

    def colour_of(self, cells: np.ndarray) -> str:
        """That of the clone that holds most of some cells."""
        colours, counts = np.unique(self.cell_colours[cells].astype(str), return_counts=True)
        return str(colours[counts.argmax()]) if len(cells) else UNASSIGNED_COLOUR

    def describe(self, cells: np.ndarray) -> str:
        """A set of cells in a few words: by its sample if it is nearly all of one, and else by its clones."""
        samples = np.array(self.result.samples, object)
        clones = np.unique(self.result.clones.of_cell[cells])
        if len(clones[clones >= 0]) > 1 and len(sample_names := set(samples[cells])) == 1 < len(set(samples)):
            (name,) = sample_names
            if len(cells) >= _WHOLE_SAMPLE * (samples == name).sum():
                return f"{name} ({plural(len(cells), 'cell')})"
        return self.result.describe(cells)


def _nothing() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Scene:
    layer: str = "allele"
    source: str = "cell"  # whose calls: each "cell"'s or its "clone"'s
    order: str = "tree"
    level: int | None = None  # of the clones
    to_scale: bool = False  # the tree's branches
    hide_flagged: bool = False
    metric_x: str = "embedding_1"
    metric_y: str = "embedding_2"
    colour: str = "clone"  # of the scatter of cells
    gene: str = ""  # that the Genes tab shows
    genes: Sequence[str] = ()  # that it lists, if not the cancer genes
    sought: str = ""  # the gene that was gone to
    genome: Window | None = None  # None is all of it
    rows: Window | None = None  # counted from the top
    cells: np.ndarray = field(default_factory=_nothing)
    pinned: np.ndarray = field(default_factory=_nothing)
    bins: np.ndarray = field(default_factory=_nothing)

    def focused(self, drawn: DrawnResult, cells: np.ndarray, region: Region | None, against: np.ndarray) -> Scene:
        """The evidence of some cells in a region, with its whole chromosome and more in view."""
        bins = drawn.result.bins
        scene = replace(self, cells=cells, pinned=against, rows=None, sought="")
        if region is None:
            return replace(scene, genome=None, bins=_nothing())
        window = drawn.ruler.around(drawn.annotation.find(region[0], bins), margin=0.25)
        layer = "haplotype" if drawn.result.evidence.has_alleles else self.layer
        return replace(scene, genome=window, bins=np.flatnonzero(bins.overlapping(*region)), layer=layer)

    def gone_to(self, drawn: DrawnResult, text: str) -> Scene:
        """With the window on a gene, band, chromosome or range. A gene's bins are selected."""
        bins, annotation = drawn.result.bins, drawn.annotation
        region = annotation.find(text, bins)
        gene = next(
            (symbol for symbol in annotation.symbols(text.strip()) if annotation.find(symbol, bins) == region), ""
        )
        if not gene:
            return replace(self, genome=drawn.ruler.around(region, 1e-6), sought="")
        return replace(self.around(drawn, region), sought=gene)

    def around(self, drawn: DrawnResult, region: Region) -> Scene:
        """With a region's bins selected, and some more in view."""
        bins, ruler = drawn.result.bins, drawn.ruler
        least = _BINS_AROUND_GENE * float(np.median(bins.width)) / 1e6
        chromosome = drawn.annotation.find(region[0], bins)
        window = ruler.around(region, least, 0.25, within=ruler.span(chromosome))
        return replace(self, genome=window, bins=np.flatnonzero(bins.overlapping(*region)), sought="")

    def stored(self, drawn: DrawnResult) -> Snapshot:
        """As JSON, with cells by name and places by coordinates, so that it outlives a rerun."""
        return {item.name: getattr(self, item.name) for item in fields(self)} | {
            "genome": self.genome and [drawn.ruler.place(x) for x in self.genome],
            "cells": drawn.names[self.cells].tolist(),
            "pinned": drawn.names[self.pinned].tolist(),
            "bins": drawn.ruler.regions(self.bins),
            "genes": list(self.genes),
        }

    @classmethod
    def restored(cls, drawn: DrawnResult, view: Snapshot) -> Scene:
        """The inverse of `stored`. What this result no longer has falls back to the default."""
        result, bins = drawn.result, drawn.result.bins
        plain: dict[str, Any] = {item.name: view.get(item.name, getattr(cls, item.name, None)) for item in fields(cls)}
        ends = [drawn.ruler.span((name, at, at))[0] for name, at in plain["genome"] or () if bins.on(name).any()]
        chosen = np.zeros(len(bins), bool)
        for region in plain["bins"] or ():
            chosen |= bins.overlapping(*region)
        layer = view.get("layer") or ("total" if drawn.has_many_states else cls.layer)
        top, bottom = map(float, plain["rows"] or (0, 0))
        metrics = [plain["metric_x"], plain["metric_y"]]
        if not set(metrics) <= set(drawn.metrics):
            metrics = ["reads", "ploidy"]
        fitted: dict[str, Any] = {
            "layer": layer if layer in (LAYERS if result.evidence.has_alleles else DEPTH_LAYERS) else "total",
            "source": "clone" if plain["source"] == "clone" else "cell",
            "colour": plain["colour"] if plain["colour"] in drawn.colourings else "clone",
            "gene": plain["gene"] if plain["gene"] in drawn.genes else "",
            "genes": tuple(filter(set(drawn.annotation.genes["gene"]).__contains__, plain["genes"]))
            if plain["genes"]
            else (),
            "order": plain["order"] if plain["order"] in drawn.orders else "tree",
            "metric_x": metrics[0],
            "metric_y": metrics[1],
            "genome": (ends[0], min(ends[1], drawn.ruler.whole[1])) if len(ends) == 2 and ends[0] < ends[1] else None,
            "rows": (top, bottom) if 0 <= top < bottom <= len(drawn.names) else None,
            "bins": np.flatnonzero(chosen),
            **{name: np.flatnonzero(drawn.names.isin(plain[name] or ())) for name in ("cells", "pinned")},
        }
        return cls(**(plain | fitted))
