"""Germline genotypes at known sites, from the pooled reads of a normal sample or of some cells."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import betaln, softmax

from haplolens.core.counts import MISSING
from haplolens.core.work import Work
from haplolens.reads import checks
from haplolens.reads.layout import Layout
from haplolens.reads.model import ReadFilter, Sites
from haplolens.reads.roster import cell_name, qualified_name
from haplolens.reads.tasks import Library, Pass

PRIOR = np.array([0.85, 0.1, 0.05])  # of a panel's site having 0, 1 or 2 copies of ALT
# The Beta distributions of ALT's share. A tumour's imbalance spreads the heterozygous one.
HOMOZYGOUS, BALANCED, IMBALANCED = (0.5, 80.0), (30.0, 30.0), (3.0, 3.0)
SURE_FROM = np.array([0.99, 0.9, 0.99])
TOO_DEEP = 3.0  # times the usual depth: in a normal genome, that is a repeat


@dataclass(frozen=True)
class Germline:
    """The reads that stand for the germline."""

    libraries: Sequence[Library]
    cells: Collection[str] | None  # or all reads
    is_diploid: bool


def genotypes(ref: np.ndarray, alt: np.ndarray, is_diploid: bool) -> np.ndarray:
    """(site,) copies of ALT, or MISSING where the reads leave doubt."""
    a, b = np.array([HOMOZYGOUS, BALANCED if is_diploid else IMBALANCED, HOMOZYGOUS[::-1]]).T
    odds = softmax(betaln(alt[:, None] + a, ref[:, None] + b) - betaln(a, b) + np.log(PRIOR), axis=1)
    best, depth = odds.argmax(axis=1), ref + alt
    sure = odds.max(axis=1) >= SURE_FROM[best]
    if is_diploid and depth.any():
        sure &= depth <= TOO_DEEP * max(np.median(depth[depth > 0]), 10)
    return np.where(sure, best, MISSING)


def pooled_reads(
    germline: Germline, layout: Layout, sites: Sites, filters: ReadFilter, scratch: Path, work: Work, panel: Path
) -> np.ndarray:
    """(2, site) fragments of REF and of ALT, at some sites that `layout` has placed."""
    counted = Pass(germline.libraries, layout.with_sites(sites, 1), filters, scratch)
    counted.run(work, f"Genotyping {layout.bins.names[0]}", partial(checks.check_bases, path=panel))
    wanted = []
    for library, census in zip(germline.libraries, counted.censuses, strict=True):
        names = [cell_name(library, barcode) for barcode in census.barcodes.names(np.arange(census.barcodes.count))]
        cells = germline.cells
        wanted.append(
            np.array([cells is None or name in cells or qualified_name(library, name) in cells for name in names])
        )
    reads = np.zeros((2, len(sites)), np.int64)
    for number, tally in counted.tallies():
        chosen = wanted[number][counted.censuses[number].barcodes.number_packed(tally.text, tally.text_ends)]
        votes = tally.votes[chosen[tally.votes[:, 0]].astype(bool)]
        for allele in range(2):
            np.add.at(reads[allele], votes[:, 1], votes[:, 2 + allele])
    return reads
