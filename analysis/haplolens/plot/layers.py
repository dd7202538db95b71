"""The layers of a heatmap, as the codes that their scales paint."""

import numpy as np

from haplolens.cells.result import Result
from haplolens.plot import colours
from haplolens.plot.colours import NO_VALUE

LAYERS = {
    "total": ("Total", colours.TOTAL),
    "allele": ("Allele-specific", colours.ALLELE),
    "haplotype": ("Haplotype-specific", colours.HAPLOTYPE),
    "a": ("Haplotype A", colours.totals("Copies of A")),
    "b": ("Haplotype B", colours.totals("Copies of B")),
    "loh": ("LOH", colours.LOH),
    "depth": ("Raw depth", colours.DEPTH),
    "baf": ("Raw BAF", colours.BAF),
    "confidence": ("Confidence", colours.CONFIDENCE),
}
DEPTH_LAYERS = ("total", "depth", "confidence")  # all that a run without alleles has


def state_codes(layer: str, total: np.ndarray, copies: np.ndarray, heterozygous: np.ndarray) -> np.ndarray:
    """Codes of a layer of calls, from `total` (..., bin) and `copies` (..., bin, haplotype)."""
    a, b = copies[..., 0], copies[..., 1]
    if layer in ("total", "a", "b"):
        return colours.total_codes({"total": total, "a": a, "b": b}[layer])
    if layer == "loh":
        return colours.loh_codes(a, b, heterozygous)
    return (colours.allele_codes if layer == "allele" else colours.haplotype_codes)(a, b)


def _take(matrix: np.ndarray, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return matrix[cells, bins[0] : bins[-1] + 1].take(bins - bins[0], axis=1)


def layer_codes(result: Result, layer: str, source: str, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """(cell, bin) codes for rising `bins`."""
    evidence, calls, clones = result.evidence, result.calls, result.clones
    scale = LAYERS[layer][1]
    if layer == "depth":
        # A cell that was not called is shown as if it were diploid.
        return scale.encode(_take(evidence.ratio, cells, bins) * np.nan_to_num(calls.scale[cells, None], nan=2))
    if layer == "baf":
        a, b = (_take(reads, cells, bins).astype(np.float32) for reads in (evidence.a, evidence.b))
        return scale.encode(b / np.where(a + b > 0, a + b, np.nan))
    total = _take(calls.total, cells, bins)
    if layer == "confidence":
        return np.where(total < 0, NO_VALUE, _take(calls.confidence, cells, bins)).astype(np.uint8)
    heterozygous = evidence.germline[bins].min(axis=1) > 0
    codes = state_codes(layer, total, _take(calls.copies, cells, bins), heterozygous)
    if source == "clone":
        clone = clones.of_cell[cells]
        shared = state_codes(layer, clones.total[:, bins], clones.copies[:, bins], heterozygous)
        codes[clone >= 0] = shared[clone[clone >= 0]]
    return codes
