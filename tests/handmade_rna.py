"""RNA from the cells of a known tumour."""

import numpy as np
import pandas as pd


def transcribed(bins, copies, flipped=None, seed=0, genes=250):
    """SIGNALS' table for cells with these (cell, bin, haplotype) copies. Each bin has two genes, which are the blocks.

    A gene is read in a burst from one copy, and a twentieth of them only ever from one allele. `flipped` is the (bin,)
    phase of the DNA's input, if the RNA shares it.
    """
    rng = np.random.default_rng(seed)
    cell, gene = np.repeat(np.arange(len(copies)), genes), rng.integers(2 * len(bins), size=len(copies) * genes)
    at, own = gene // 2, copies[cell, gene // 2].clip(0) + 0.01
    from_b = (rng.random(len(cell)) < own[:, 1] / own.sum(axis=1)) | (rng.random(2 * len(bins)) < 0.05)[gene]
    second = from_b != (rng.random(2 * len(bins)) < 0.5 if flipped is None else flipped.repeat(2))[gene]
    reads = rng.geometric(0.4, len(cell))
    return pd.DataFrame(
        {
            "cell_id": [f"rna{number:03d}" for number in cell],
            "chr": np.array(bins.names)[bins.chromosome[at]],
            "position": bins.start[at] + 1000 + 100_000 * (gene % 2),
            "hap_label": gene,
            "allele0": reads * ~second,
            "allele1": reads * second,
        }
    )
