"""Writes counts and calls in CHISEL's columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.formats import row_writer
from haplolens.cells.formats.row_writer import Columns, by_bin, by_block, decimals, pairs, texts, whole
from haplolens.cells.result import UNASSIGNED, Result
from haplolens.core.counts import MISSING, Counts
from haplolens.core.files.writing import write_table

_PLACE = ("#CHR", "START", "END", "CELL")


def _normal_column(counts: Counts, span: slice) -> np.ndarray:
    """NORM_COUNT is 0 throughout where there was no matched normal."""
    normal = np.zeros(len(counts.bins)) if counts.normal is None else counts.normal
    return np.repeat(np.rint(normal[span]).astype(np.int64), len(counts.cells))


def write_counts(counts: Counts, directory: Path, suffix: str = "") -> None:
    """`rdr.tsv`, and where there is something to put in them `baf.tsv`, `gc.tsv` and `samples.tsv`."""
    reference = counts.bins.width if counts.normal is None else counts.normal
    expected = np.where(reference > 0, reference / reference.sum(), np.inf)

    def depth(span: slice) -> Columns:
        reads = counts.depth[:, span].T
        ratio = np.where(reads == MISSING, np.nan, reads / expected[span, None] / np.maximum(counts.reads, 1))
        return {"NORM_COUNT": _normal_column(counts, span), "COUNT": whole(reads), "RDR": decimals(ratio)}

    row_writer.write_rows(directory / f"rdr.tsv{suffix}", by_bin(counts.bins, counts.cells, _PLACE, 0, depth), False)
    if counts.alleles is not None:
        blocks = counts.alleles.blocks
        rows = (
            {
                "#CHR": texts(blocks.names, blocks.chromosome[block]),
                "POS": blocks.start[block] + 1,
                "CELL": texts(counts.cells, cell),
                "A": a,
                "B": b,
            }
            for block, cell, a, b in by_block(counts.alleles)
        )
        row_writer.write_rows(directory / f"baf.tsv{suffix}", rows, header=False)
    tracks = {name: values for name, values in (("gc", counts.gc), ("map", counts.mappability)) if values is not None}
    if tracks:
        write_table(directory / "gc.tsv", counts.bins.to_frame().rename(columns={"chromosome": "chr"}).assign(**tracks))
    if counts.samples is not None:
        write_table(directory / "samples.tsv", pd.DataFrame({"cell": counts.cells, "sample": counts.samples}))


def write_calls(result: Result, counts: Counts, directory: Path) -> None:
    """`calls.tsv`, `mapping.tsv` and `ploidy_candidates.tsv`. `counts` are in the result's bins."""
    evidence, calls, clones = result.evidence, result.calls, result.clones
    # CHISEL's clusters are bins with the same state in every cell; the same state in every clone is the nearest thing.
    states = np.concatenate([clones.total[..., None], clones.copies], axis=2).transpose(1, 0, 2)
    cluster = (
        np.unique(states.reshape(len(result.bins), -1), axis=0, return_inverse=True)[1].ravel()
        if clones.names
        else np.zeros(len(result.bins), int)
    )
    assigned = clones.of_cell != UNASSIGNED

    def columns(span: slice) -> Columns:
        a = evidence.a[:, span].T
        b = evidence.b[:, span].T
        copies = calls.copies[:, span]
        reads = a.astype(np.int32) + b
        corrected = copies.copy()
        corrected[assigned] = clones.copies[clones.of_cell[assigned], span]
        total = calls.total[:, span].T
        return {
            "NORM_COUNT": _normal_column(counts, span),
            "COUNT": whole(counts.depth[:, span].T),
            "RDR": decimals(evidence.ratio[:, span].T),
            "A_COUNT": a.ravel(),
            "B_COUNT": b.ravel(),
            "BAF": decimals(b / np.where(reads > 0, reads, np.nan)),
            "CLUSTER": np.repeat(cluster[span] + 1, len(assigned)),
            "HAP_CN": pairs(copies.transpose(1, 0, 2)),
            "CORRECTED_HAP_CN": pairs(corrected.transpose(1, 0, 2)),
            "TOTAL_CN": whole(total),
            "IMPUTED": ((reads == 0) & (copies[..., 0].T != MISSING)).ravel().astype(np.int8),
            "CONFIDENCE": decimals(np.where(total == MISSING, np.nan, calls.confidence[:, span].T / 100)),
        }

    row_writer.write_rows(directory / "calls.tsv", by_bin(result.bins, evidence.cells, _PLACE, 0, columns))
    cells = result.cells
    number = np.where(assigned, clones.of_cell, len(clones.names) + np.cumsum(~assigned) - 1) + 1
    write_table(
        directory / "mapping.tsv", pd.DataFrame({"#CELL": cells["cell"], "CLUSTER": number, "CLONE": cells["clone"]})
    )
    write_table(
        directory / "ploidy_candidates.tsv",
        calls.candidates.assign(cell=cells["cell"].to_numpy()[calls.candidates["cell"]]),
    )
