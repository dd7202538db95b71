"""What a cohort needs of one run. It is small, so that runs can be read one at a time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.clones.alterations import alterations, cell_doublings, genome_shares
from haplolens.cells.clones.genes import gene_table
from haplolens.cells.clones.history import annotation_of, evolution_of
from haplolens.cells.pooled_evidence import tumour_cells
from haplolens.cells.result import Result
from haplolens.cells.run import Run
from haplolens.core.genome import Bins
from haplolens.core.numerics import chunks
from haplolens.core.runs.notes import warnings_and_remarks

KINDS = ["gain", "loss", "loh"]
GENE_KINDS = [*KINDS, "amplified", "deleted"]
AMPLIFIED_FROM = 2.5  # times the baseline: 5 copies in a diploid genome, and 10 in a doubled one


@dataclass(frozen=True, eq=False)
class RunSummary:
    path: Path
    build: str
    bins: Bins
    figures: dict[str, float]  # its row of runs.tsv
    shares: np.ndarray  # (kind, bin) share of the tumour cells with each of KINDS; NaN where none could show it
    genes: pd.DataFrame  # its rows of genes.tsv
    warnings: list[str]


def summarise(path: Path) -> RunSummary:
    run = Run.open(path)
    result = run.result
    tumour = np.flatnonzero(tumour_cells(result))
    doublings = cell_doublings(result, tumour)
    total, copies = result.calls.total[tumour], result.calls.copies[tumour]
    warnings = warnings_and_remarks((*run.notes, *run.notes_on_edits))[0]
    figures = {
        "cells": len(result.evidence.cells),
        "tumour_cells": len(tumour),
        "clones": int((~result.clones.normal).sum()),
        "ploidy": pd.Series(result.ploidy[tumour]).median(),
        "doubled": bool(2 * np.count_nonzero(doublings) > len(tumour)),
        **genome_shares(result, total, copies, doublings).mean().to_dict(),
        "warnings": len(warnings),
    }
    affected, possible = np.zeros((2, len(KINDS), len(result.bins)))
    for rows in chunks(len(tumour)):
        found = alterations(total[rows], copies[rows], doublings[rows], result.evidence.germline)
        affected += np.sum([found.gain, found.loss, found.loh], axis=1)
        possible += np.sum([found.called, found.called, found.heterozygous], axis=1)
    shares = affected / np.where(possible > 0, possible, np.nan)
    return RunSummary(
        path=path,
        build=annotation_of(result).build,
        bins=result.bins,
        figures=figures,
        shares=shares,
        genes=_genes(result),
        warnings=warnings,
    )


def _genes(result: Result) -> pd.DataFrame:
    """A row per cancer gene. It rests on the tumour clones' calls, which see focal events, weighted by their cells."""
    clones = result.clones
    evolution = evolution_of(result)
    place = ["gene", "chromosome", "start", "end"]
    rows = gene_table(result).dropna(subset="total")
    rows = rows[~clones.normal[pd.Index(clones.names).get_indexer(rows["clone"])]]
    clone = pd.Index(clones.names).get_indexer(rows["clone"])
    total = rows["total"].to_numpy(int)
    middle = ((rows["start"] + rows["end"]) // 2).to_numpy(np.int64)
    nearest_bin = result.bins.nearest(result.bins.index_of(rows["chromosome"].tolist()), middle)
    germline = result.evidence.germline[nearest_bin]
    baseline = germline.sum(axis=1) * 2 ** evolution.doublings[evolution.leaf][clone]
    has_haplotypes = rows["state"].notna().to_numpy() & germline.all(axis=1)
    lacks_one = ["0" in str(state).split("|") for state in rows["state"]]
    values = pd.DataFrame(
        {
            "total": total,
            "gain": total > baseline,
            "loss": total < baseline,
            "loh": np.where(has_haplotypes, lacks_one, np.nan),
            "amplified": total >= AMPLIFIED_FROM * baseline,
            "deleted": total == 0,
        },
        pd.MultiIndex.from_frame(rows[place]),
        dtype=float,
    )[baseline > 0]
    weights = values.notna().mul(clones.sizes[clone][baseline > 0], axis=0)
    means = (values * weights).groupby(place, sort=False).sum() / weights.groupby(place, sort=False).sum()
    return means.reset_index()
