"""Copies of genes, by cell and by clone."""

import difflib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from haplolens.cells.clones.history import annotation_of, evolution_of
from haplolens.cells.result import OK, Result
from haplolens.core.annotation import Annotation
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError

SPREAD = ["lowest", "lower_quartile", "median", "upper_quartile", "highest"]
COLUMNS = ["clone", "gene", "chromosome", "start", "end", "state", "total", "depth", "cells", "agreeing", *SPREAD]
COLUMNS += ["confidence", "bin_size"]


def typed_genes(text: str) -> list[str]:
    return list(dict.fromkeys(filter(None, re.split(r"[\s,;]+", text))))


def _symbol(annotation: Annotation, typed: str) -> str:
    if len(meant := annotation.symbols(typed)) == 1:
        return meant[0]
    near = meant or difflib.get_close_matches(typed.upper(), annotation.genes["gene"].str.upper().tolist(), 3)
    remedy = f"Did you mean {' or '.join(near)}?" if near else "Use a symbol of GENCODE release 32, or an alias."
    if annotation.genes.empty:
        remedy = "No genes are known in this genome: give them with --genes."
    raise InputError(f"{typed} is a name of several genes" if meant else f"There is no gene {typed}", remedy=remedy)


def locate_genes(result: Result, names: Sequence[str] | None = None) -> pd.DataFrame:
    """`gene`, `chromosome`, `start`, `end`, and the `bin` that holds most of it among those with calls, or -1.

    Without `names`, these are the cancer genes on the chromosomes that have data.
    """
    annotation, bins = annotation_of(result), result.bins
    genes = annotation.cancer_genes
    if names is None:
        genes = genes[bins.index_of(genes["chromosome"].tolist()) >= 0]
    else:
        symbols = list(dict.fromkeys(_symbol(annotation, name) for name in names))
        genes = annotation.genes.drop_duplicates("gene").set_index("gene", drop=False).loc[symbols]
    chromosomes, found = bins.index_of(genes["chromosome"].tolist()), []
    for chromosome, start, end in zip(chromosomes, genes["start"], genes["end"], strict=True):
        shared = (np.minimum(bins.end, end) - np.maximum(bins.start, start)) * (bins.chromosome == chromosome)
        shared *= result.evidence.usable
        found.append(int(shared.argmax()) if shared.max() > 0 else -1)
    spelt = [bins.names[at] if at >= 0 else key for at, key in zip(chromosomes, genes["chromosome"], strict=True)]
    genes = genes.assign(chromosome=spelt, bin=np.array(found, int))
    return genes[["gene", "chromosome", "start", "end", "bin"]].reset_index(drop=True)


def cell_totals(result: Result, bins: np.ndarray) -> np.ndarray:
    """(cell, gene) total copies in some of `locate_genes`' bins; NaN where there is no call."""
    total = result.calls.total[:, bins]
    return np.where((total == MISSING) | (bins < 0), np.nan, total)


def gene_table(result: Result, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A row per clone and gene, as genes.tsv has it. The spread is that of the clone's clean cells."""
    genes = locate_genes(result, names)
    clones = result.clones
    calls = result.calls
    bins, parts = genes["bin"].to_numpy(), []
    totals = pd.DataFrame(cell_totals(result, bins))
    depths = pd.DataFrame(result.evidence.ratio[:, bins] * calls.scale[:, None]).where(totals.notna())
    for clone, name in enumerate(clones.names):
        members = clones.of_cell == clone
        members = clean if (clean := members & (calls.flag == OK)).any() else members
        member_totals = totals[members]
        known = (bins >= 0) & (clones.total[clone, bins] != MISSING)
        total = pd.Series(clones.total[clone, bins]).where(known)
        pairs = pd.Series([f"{a}|{b}" for a, b in clones.copies[clone, bins]], dtype=object)
        same = member_totals.eq(total) & (calls.copies[:, bins][members] == clones.copies[clone, bins]).all(axis=2)
        spread = member_totals.quantile([0, 0.25, 0.5, 0.75, 1], interpolation="nearest").T.set_axis(SPREAD, axis=1)
        part = genes.assign(
            clone=name,
            state=pairs.where(known & result.evidence.has_alleles),
            total=total.astype("Int64"),
            depth=depths[members].median(),
            cells=member_totals.count(),
            agreeing=same.sum() / member_totals.count().replace(0, np.nan),
        )
        part["confidence"] = pd.DataFrame(calls.confidence[:, bins][members] / 100).median().where(known)
        part["bin_size"] = pd.Series(result.bins.width[bins], dtype="Int64").where(known)
        parts.append(part.join(spread.astype("Int64"))[COLUMNS])
    return _with_focal_calls(pd.concat(parts, ignore_index=True), result) if parts else pd.DataFrame(columns=COLUMNS)


def _with_focal_calls(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Where a clone was called in the stored bins, a gene has the call of the stretch that holds most of it."""
    focal = evolution_of(result).focal
    if focal is None or result.stored is None:
        return table
    genes = table[["clone", "chromosome", "start", "end"]].reset_index()
    pairs = genes.merge(focal, on=["clone", "chromosome"], suffixes=("_gene", ""))
    pairs["shared"] = np.minimum(pairs["end"], pairs["end_gene"]) - np.maximum(pairs["start"], pairs["start_gene"])
    covered = pairs["shared"].clip(lower=0).groupby(pairs["index"]).transform("sum")
    pairs = pairs[2 * covered >= pairs["end_gene"] - pairs["start_gene"]]
    calls = pairs.sort_values("shared").drop_duplicates("index", keep="last").set_index("index")
    calls = calls[(calls["total"] != table["total"][calls.index].fillna(MISSING)) | (calls["probability"] > 0)]
    table.loc[calls.index, "total"], table.loc[calls.index, "depth"] = calls["total"], calls["depth"]
    table.loc[calls.index, "confidence"] = calls["probability"].where(calls["probability"] > 0)
    table.loc[calls.index, "agreeing"] = np.nan
    table.loc[calls.index, "bin_size"] = int(np.median(result.stored.reach.bins.width))
    if result.evidence.has_alleles:
        table.loc[calls.index, "state"] = [f"{call.total - call.b}|{call.b}" for call in calls.itertuples()]
    return table
