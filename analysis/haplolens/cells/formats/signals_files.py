"""Writes a result as SIGNALS' tables, which count positions from 1."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.formats.row_writer import Columns, by_bin, by_block, decimals, pairs, texts, whole, write_rows
from haplolens.cells.result import Result
from haplolens.core.counts import MISSING, Alleles, Counts
from haplolens.core.files.writing import write_table

_PHASES = ("Balanced", "A", "B", "NA")


def write_signals(result: Result, counts: Counts, directory: Path) -> None:
    """`signals.tsv`, which serves as CNbins too, `haplotypes.tsv` and `phase.tsv`. `counts` have the result's bins."""
    evidence, calls, bins = result.evidence, result.calls, result.bins
    clones = result.cells["clone"].tolist()

    def columns(span: slice) -> Columns:
        count = span.stop - span.start
        out = {
            "state": whole(calls.total[:, span].T),
            "copy": decimals(evidence.ratio[:, span].T * calls.scale),
            "reads": whole(counts.depth[:, span].T),
            "clone_id": texts(clones, np.tile(np.arange(len(clones)), count)),
        }
        for name, track in (("gc", counts.gc), ("map", counts.mappability), ("normal", counts.normal)):
            if track is not None:
                out[name] = decimals(np.repeat(track[span], len(clones)), 0 if name == "normal" else 6)
        if not evidence.has_alleles:
            return out
        a = evidence.a[:, span].T.ravel()
        b = evidence.b[:, span].T.ravel()
        copies = calls.copies[:, span].transpose(1, 0, 2)
        reads = a.astype(np.int32) + b
        first = copies[..., 0].ravel()
        second = copies[..., 1].ravel()
        phase = np.select([first == MISSING, first > second, second > first], [3, 1, 2], 0)
        return out | {
            "alleleA": a,
            "alleleB": b,
            "totalcounts": reads,
            "BAF": decimals(b / np.where(reads > 0, reads, np.nan)),
            "A": whole(first),
            "B": whole(second),
            "state_AS_phased": pairs(copies),
            "LOH": texts(("NO", "LOH", "NA"), np.where(first == MISSING, 2, np.minimum(first, second) == 0)),
            "phase": texts(_PHASES, phase),
        }

    write_rows(directory / "signals.tsv", by_bin(bins, evidence.cells, ("chr", "start", "end", "cell_id"), 1, columns))
    if counts.alleles is None:
        return
    bin_of = bins.locate(counts.alleles.blocks.chromosome, counts.alleles.blocks.start)

    def haplotypes(block: np.ndarray, cell: np.ndarray, a: np.ndarray, b: np.ndarray) -> Columns:
        bin_ = bin_of[block]
        return {
            "cell_id": texts(evidence.cells, cell),
            "chr": texts(bins.names, bins.chromosome[bin_]),
            "start": bins.start[bin_] + 1,
            "end": bins.end[bin_],
            "hap_label": block,
            "allele0": a,
            "allele1": b,
            "totalcounts": a.astype(np.int32) + b,
        }

    batches = (haplotypes(*(column[bin_of[batch[0]] >= 0] for column in batch)) for batch in by_block(counts.alleles))
    write_rows(directory / "haplotypes.tsv", batches)
    write_table(directory / "phase.tsv", _phase_table(result, counts.alleles, bin_of))


def _phase_table(result: Result, alleles: Alleles, bin_of: np.ndarray) -> pd.DataFrame:
    """Which allele of each block lies on haplotype B. Only the cells that are imbalanced there can tell."""
    blocks, copies = alleles.blocks, result.calls.copies
    table = blocks.to_frame().rename(columns={"chromosome": "chr"})
    table = table.assign(
        start=blocks.start + 1,
        hap_label=np.arange(len(blocks)),
        input_label=None if alleles.labels is None else np.char.decode(alleles.labels),
        phase=np.where(result.evidence.flipped, "allele0", "allele1"),
        imbalanced_cells=(copies[..., 0] != copies[..., 1]).sum(axis=0)[bin_of],
    )
    return table[bin_of >= 0]
