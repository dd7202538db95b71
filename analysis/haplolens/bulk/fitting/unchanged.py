"""A sample without any change, for which every purity and ploidy fits and a search would invent a genome."""

import numpy as np

from haplolens.bulk.fitting.inference import fold_variance
from haplolens.bulk.fitting.likelihood import unfolded
from haplolens.bulk.model import Sample, Solution
from haplolens.cells.depth.noise import depth_steps, stretch_size
from haplolens.cells.ploidy.segments import RATIO, VARIANCE, Measurements, segments
from haplolens.core.numerics import median

NOTE = (
    "No copy-number change was found: depth is flat and the alleles are balanced. The sample is normal, or its tumour "
    "has no large change or too few cells to show one. Purity and ploidy cannot be estimated."
)
CHANGE_FROM = 5.0  # standard errors
NEARLY_FLAT = 0.08  # typical departure of relative depth, or of the minor share from a half, that noise may explain


def unchanged_solution(sample: Sample, used: np.ndarray) -> Solution | None:
    """The normal genome alone, unless some stretch's depth or alleles depart from the rest's."""
    seen, total, alleles = sample.segments, used[:, 0], used[:, 1]
    depth = seen.depth / sample.normal_copies
    share = unfolded(seen.minor_share, fold_variance(sample))
    usual = float(median(depth[total]))
    allele_reads = np.maximum(seen.major + seen.minor, 1)
    tracks = (
        (np.where(total, depth / usual - 1, np.nan), 1 / np.maximum(usual * seen.length * sample.normal_copies, 1)),
        (np.where(alleles, 0.5 - seen.minor_share, np.nan), 0.25 / allele_reads),
    )
    for values, counting in tracks:
        beyond = depth_steps(values[None], counting[None], seen.bins, (1, stretch_size(len(values)))).max()
        found = segments(Measurements.of_depth(np.isfinite(values) * 1.0, values, beyond + counting), seen.bins.edges)
        changed = (found[:, RATIO] - median(values)) ** 2 > CHANGE_FROM**2 * found[:, VARIANCE]
        if changed.any() or median(np.abs(values)) > NEARLY_FLAT:
            return None
    normal = np.column_stack([np.ones(len(depth)), sample.normal_copies - 1]).astype(np.int32)
    return Solution(
        haploid_depth=np.array([usual, 0, 0]),
        copies=np.stack([normal, normal], axis=1),
        breakpoint_copies=np.zeros((len(sample.breakpoints), 2), np.int32),
        minor_share=share,
        outlier=np.zeros((len(depth), 2)),
        elbo=0.0,
        score=0.0,
        ploidy=float(np.average(sample.normal_copies, weights=seen.length)),
        divergent=0.0,
        divergence_penalty=0.0,
        dispersions=(np.nan, np.nan),
    )
