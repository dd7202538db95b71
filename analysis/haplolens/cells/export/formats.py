"""A single-cell result in other programs' formats."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from haplolens.cells.depth.binning import in_analysis_bins
from haplolens.cells.export.tables import write_medicc2, write_tables
from haplolens.cells.formats.anndata_files import as_anndata, write_anndata
from haplolens.cells.formats.chisel_files import write_calls
from haplolens.cells.formats.segment_files import write_segments
from haplolens.cells.formats.signals_files import write_signals
from haplolens.cells.result import Result
from haplolens.core.counts import Counts
from haplolens.core.files.writing import write_table

if TYPE_CHECKING:
    from anndata import AnnData

FORMATS = ("tables", "counts", "signals", "medicc2", "anndata", "seg")


def anndata_of(result: Result, counts: Counts) -> "AnnData":
    binned = in_analysis_bins(counts, result.settings)
    tracks = {"gc": binned.gc, "map": binned.mappability, "normal": binned.normal}
    return as_anndata(result, binned.depth, {name: values for name, values in tracks.items() if values is not None})


def export_result(result: Result, counts: Counts, log: pd.DataFrame, directory: Path, format: str) -> None:
    """Write any format but `counts`, which needs no result."""
    if format == "medicc2":
        write_medicc2(result, directory)
    elif format == "seg":
        write_segments(result, directory)
    elif format == "signals":
        write_signals(result, in_analysis_bins(counts, result.settings), directory)
    elif format == "anndata":
        write_anndata(anndata_of(result, counts), directory / "cells.h5ad")
    else:
        write_calls(result, in_analysis_bins(counts, result.settings), directory)
        write_tables(result, directory)
        write_table(directory / "curation.tsv", log)
        settings = {name: "auto" if value is None else value for name, value in asdict(result.settings).items()}
        write_table(directory / "settings.tsv", pd.DataFrame(settings.items(), columns=["setting", "value"]))
