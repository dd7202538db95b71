"""The tables of a cohort: runs, frequencies along the genome, and genes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os.path import commonpath
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.cohort.summary import GENE_KINDS, KINDS, RunSummary, summarise
from haplolens.core.errors import InputError, listing
from haplolens.core.files.writing import write_table
from haplolens.core.genome import Bins, chromosome_rank, genome_position, split_position
from haplolens.core.work import Work


@dataclass(frozen=True, eq=False)
class Cohort:
    summaries: Sequence[RunSummary]

    @classmethod
    def read(cls, paths: Sequence[Path], work: Work) -> "Cohort":
        """One run at a time. One that does not belong is refused as soon as it is met."""
        cohort = cls([])
        for done, path in enumerate(paths):
            work.report("Reading the runs", done, len(paths))
            cohort = cls([*cohort.summaries, summarise(path)])
        return cohort

    def __post_init__(self) -> None:
        seen = set[Path]()
        first = next((summary for summary in self.summaries if summary.build), None)
        for summary in self.summaries:
            if summary.path.resolve() in seen:
                raise InputError("this run is named twice", file=summary.path, remedy="Name each run once.")
            seen.add(summary.path.resolve())
            if first and summary.build not in ("", first.build):
                problem = f"this run is of {summary.build}, and {first.path} is of {first.build}"
                raise InputError(problem, file=summary.path, remedy="Make a cohort of each build.")

    @property
    def build(self) -> str:
        return next((summary.build for summary in self.summaries if summary.build), "")

    @cached_property
    def names(self) -> list[str]:
        """The folders' names; or, if two are alike, their paths below the folder that holds them all."""
        paths = [summary.path.resolve() for summary in self.summaries]
        if len({path.name for path in paths}) == len(paths):
            return [path.name for path in paths]
        return [path.relative_to(commonpath(paths)).as_posix() for path in paths]

    @property
    def notes(self) -> list[str]:
        runs, notes = self.runs, []
        unknown = [name for name, summary in zip(self.names, self.summaries, strict=True) if not summary.build]
        if unknown and self.build:
            notes.append(f"The build of {listing(unknown)} was not recognised, and was taken to be {self.build}.")
        if len(healthy := runs["run"][runs["tumour_cells"] == 0]):
            notes.append(f"Left out of the frequencies, for lack of tumour cells: {listing(healthy)}.")
        if len(depth_only := runs["run"][runs["genome_loh"].isna() & (runs["tumour_cells"] > 0)]):
            notes.append(f"Left out of the frequency of LOH, for lack of allele counts: {listing(depth_only)}.")
        return notes

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = [{"run": name, **summary.figures} for name, summary in zip(self.names, self.summaries, strict=True)]
        return pd.DataFrame(rows)

    @cached_property
    def bins(self) -> Bins:
        """The genome, cut wherever a bin of any run begins or ends. Chromosomes are spelt as in the first run."""
        spelling: dict[str, str] = {}
        for summary in reversed(self.summaries):
            spelling |= dict(zip(summary.bins.keys, summary.bins.names, strict=True))
        keys, borders = sorted(spelling, key=chromosome_rank), []
        for bins in (summary.bins for summary in self.summaries):
            chromosome = np.array([keys.index(key) for key in bins.keys])[bins.chromosome]
            borders += [genome_position(chromosome, bins.start), genome_position(chromosome, bins.end)]
        chromosome, position = split_position(np.unique(np.concatenate(borders)))
        pieces = Bins(tuple(spelling[key] for key in keys), chromosome[:-1], position[:-1], position[1:])
        return pieces.take(np.diff(chromosome) == 0)

    def shares_in(self, bins: Bins) -> np.ndarray:
        """(run, kind, bin) each run's shares at the middle of some bins."""
        shares = np.empty((len(self.summaries), len(KINDS), len(bins)), np.float32)
        for row, summary in enumerate(self.summaries):
            holder = summary.bins.holding(bins)
            shares[row] = np.where(holder >= 0, summary.shares[:, holder], np.nan)
        return shares

    @cached_property
    def frequencies(self) -> pd.DataFrame:
        """Each run counts alike, however many cells it has. `runs` is how many have calls in the row."""
        shares = self.shares_in(self.bins)
        runs = np.isfinite(shares).sum(axis=0)
        means = np.nansum(shares, axis=0, dtype=float) / np.where(runs > 0, runs, np.nan)
        table = self.bins.to_frame().assign(**dict(zip(KINDS, means, strict=True)), runs=runs[0])
        return table[table["runs"] > 0].reset_index(drop=True)

    @cached_property
    def genes(self) -> pd.DataFrame:
        columns = ["run", "gene", "chromosome", "start", "end", "total", *GENE_KINDS]
        parts = [summary.genes.assign(run=name) for name, summary in zip(self.names, self.summaries, strict=True)]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)[columns]
        spelt = {name: self.bins.names[self.bins.index_of([name])[0]] for name in table["chromosome"].unique()}
        return table.assign(chromosome=table["chromosome"].map(spelt))

    def write(self, directory: Path) -> None:
        for name, table in (("runs", self.runs), ("frequencies", self.frequencies), ("genes", self.genes)):
            write_table(directory / f"{name}.tsv", table)
