"""Whether the SNPs that were counted are heterozygous in the cells, as they are if the VCF is the patient's.

Loss of heterozygosity also leaves one allele, but at every SNP of a stretch. With another person's VCF, the SNPs that
show one allele lie scattered among those that show two. Suppose that in a window a share q of the SNPs is heterozygous,
and that at these two reads differ with probability h = 2 BAF (1 - BAF). Let H be that probability at any one SNP. Then

    E[H_i H_j] = (q h)^2   for two different SNPs,   and   E[H_i^2] = q h^2,

so their ratio is q, whatever the allelic imbalance. From a and b reads, with n = a + b, the unbiased estimates are

    H = 2 a b / (n (n - 1))   and   H^2 = 4 a (a - 1) b (b - 1) / (n (n - 1) (n - 2) (n - 3)).
"""

import numpy as np

PROBED_SNPS = 20_000  # of a whole genome's, so about 150 kb apart and beyond the reach of linkage
WINDOW_SNPS, WINDOW_BASES = 10, 5_000_000  # at most; few windows then hold the end of an event
# Unrelated people share about 45% of their heterozygous SNPs and siblings 65%. A patient's VCF has a few false ones.
LEAST_HETEROZYGOUS = 0.75
FEWEST_HETEROZYGOUS = 30  # SNPs with two reads of each allele
LOH_BELOW = 0.12  # mean H of a window. Under complete LOH only mismapped reads show two alleles, which says nothing


def heterozygous_share(position: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The estimate of q and its relative standard error, from (SNP,) rising positions and independent reads."""
    new_tile = np.diff(position // WINDOW_BASES, prepend=-1) != 0
    window = np.cumsum(new_tile | (np.arange(len(position)) % WINDOW_SNPS == 0))
    n = a + b
    h = 2 * a * b / np.maximum(n * (n - 1), 1)
    h_squared = 4 * a * (a - 1) * b * (b - 1) / np.maximum(n * (n - 1) * (n - 2) * (n - 3), 1)

    def by_window(values: np.ndarray) -> np.ndarray:
        return np.bincount(window, values)

    with_two_reads, with_four_reads = by_window(n >= 2), by_window(n >= 4)
    pairs = with_two_reads * (with_two_reads - 1)
    between_snps = (by_window(h) ** 2 - by_window(h**2)) / np.maximum(pairs, 1)
    informative = (pairs > 0) & (by_window(h) >= LOH_BELOW * with_two_reads)
    clearly_heterozygous = by_window(h_squared > 0)[informative].sum()
    if clearly_heterozygous < FEWEST_HETEROZYGOUS:
        return 1.0, np.inf
    share = (between_snps * with_four_reads)[informative].sum() / by_window(h_squared)[informative].sum()
    return float(share), float(clearly_heterozygous**-0.5)


def warn_of_other_person(entries: np.ndarray, name: str, is_bulk: bool = False) -> list[str]:
    """A warning if the SNPs of the file `name` seem to be another person's.

    `entries` has a row of (genome position, reads of A, reads of B) for each cell and SNP. A cell counts once, as its
    reads may all be copies of one amplified molecule.
    """
    position, a, b = entries.T
    if not is_bulk:
        a, b = a > b, b > a
    position, snp = np.unique(position, return_inverse=True)
    share, error = heterozygous_share(position, np.bincount(snp, a), np.bincount(snp, b))
    if share * (1 + 2 * error) >= LEAST_HETEROZYGOUS:
        return []
    return [
        f"The reads are homozygous at about {1 - share:.0%} of the SNPs of {name}, and these lie scattered among "
        "heterozygous ones, which LOH cannot explain. The SNPs are probably another person's. Check for a sample swap: "
        "haplotypes, LOH and ploidy cannot be trusted until then."
    ]
