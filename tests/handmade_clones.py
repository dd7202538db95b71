"""Results whose clones are written out by hand, with reads to match."""

import numpy as np
import pandas as pd

from haplolens.cells.result import Calls, Clones, Evidence, Noise, Result
from haplolens.cells.settings import Settings
from haplolens.core.assemblies import load_annotation
from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins

HG38 = load_annotation("hg38")
LENGTHS = HG38.bands.groupby("chromosome")["end"].max()[[*map(str, range(1, 23)), "X"]]
BINS = Bins.tile([f"chr{name}" for name in LENGTHS.index], LENGTHS.to_numpy(), 5_000_000)
NORMAL = np.ones((len(BINS), 2), np.int8)
CELLS = 10  # per clone


def changed(genome, *events):
    genome = genome.copy()
    for event in events:
        if event == "WGD":
            genome *= 2
            continue
        place, (haplotype, sign) = event.split()
        name, start, end = HG38.find(place, BINS)
        inside = BINS.on(name) & (BINS.middle >= start) & (BINS.middle < end)
        genome[inside, "AB".index(haplotype)] += 1 if sign == "+" else -1
    return genome


def clones_of(genomes):
    copies = np.array(list(genomes.values()), np.int8).reshape(len(genomes), len(BINS), 2)
    of_cell = np.repeat(np.arange(len(genomes)), CELLS)
    total = np.where(copies[..., 0] == MISSING, MISSING, copies.sum(axis=2))
    normal = np.array([name == "normal" for name in genomes], bool)
    return Clones(
        tuple(genomes), ("#000000",) * len(genomes), normal, of_cell, total, copies, np.arange(len(of_cell)), 0.1, 2
    )


def result_of(genomes, sex="female", has_alleles=True, reads_of=None):
    """`reads_of` gives the copies that some clones' reads show, which need not be whole."""
    clones = clones_of(genomes)
    shown = np.array(list((genomes | (reads_of or {})).values()), float).reshape(len(genomes), len(BINS), 2)
    shown, count = np.where(shown < 0, np.nan, shown)[clones.of_cell], len(clones.of_cell)
    a, b = np.nan_to_num(20 * shown * has_alleles).astype(np.uint16).transpose(2, 0, 1)
    evidence = Evidence(
        tuple(map(str, range(count))), BINS, np.ones(len(BINS), bool), np.full(count, 10**6), shown.sum(axis=2) / 2,
        BINS.width / BINS.width.sum(), a, b, None, has_alleles, sex, "", 0,
    )  # fmt: skip
    total, copies, none = clones.total[clones.of_cell], clones.copies[clones.of_cell], np.zeros(count, bool)
    calls = Calls(
        total, copies, np.full(total.shape, 100), np.full(count, 2.0), np.zeros(count, np.int8), clones.of_cell, None,
        None, None, Noise(None, None, 0.0), pd.DataFrame({"ploidy_confidence": np.ones(count)}),
    )  # fmt: skip
    return Result(Settings(), evidence, calls, clones, tuple("st"[i >= 1.5 * CELLS] for i in range(count)), none, none)
