"""From RNA allele counts to BAF by segment, clusters, and each cell's DNA clone."""

from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.cells.clones.assemble import NORMAL_NAME
from haplolens.cells.clones.cluster import consensus
from haplolens.cells.clones.history import annotation_of
from haplolens.cells.result import Result
from haplolens.core.assemblies import detect_build, load_annotation
from haplolens.core.counts import Alleles, RnaCounts
from haplolens.core.errors import InputError, listing
from haplolens.core.files.writing import write_table
from haplolens.core.genome import Bins, chromosome_key, chromosome_rank
from haplolens.core.work import Work
from haplolens.rna import mixture
from haplolens.rna.libraries import OWN_PHASE
from haplolens.rna.model import RnaResult, RnaSettings
from haplolens.rna.phasing import Observations, beliefs, clone_posterior
from haplolens.rna.unmatched import chance_of_no_clone

GRID = 1_000_000  # in which arms are laid out when there is no DNA
IMBALANCED_FROM, RARER_B = 0.15, -0.5  # where the DNA has less imbalance, the rarer allele is taken for B
AGREEING_FROM, FEWEST_BLOCKS = 0.75, 20  # of the informative blocks, if the RNA's phase is the DNA's
FEWEST_VOTES = 10  # in a cell, to give it a clone; and in a segment's median cell, not to be warned of


def analyse_rna(
    counts: RnaCounts, settings: RnaSettings, dna: Result | None, alleles: Alleles | None, work: Work
) -> RnaResult:
    """`alleles` are the counts of the `dna` run."""
    if dna is not None and not dna.evidence.has_alleles:
        raise InputError("The DNA run has no alleles to compare the RNA with", remedy="Leave --run out.")
    work.report("Phasing the RNA")
    bins = _grid(counts.sites) if dna is None else dna.bins
    notes = list(counts.notes)
    codes, names = pd.factorize(counts.sites["chromosome"])
    chromosome = bins.index_of(list(names))[codes]
    position = counts.sites["position"].to_numpy()
    bin_ = bins.locate(chromosome, position)
    if (bin_ < 0).all():
        raise InputError(f"The RNA ({listing(names)}) lies in none of the DNA's bins", remedy="Give data of one build.")
    block = counts.sites.assign(bin=bin_).groupby(["bin", "block"]).ngroup().to_numpy()
    seen, place = _observed(counts, block, bin_, np.zeros(len(block)))
    clones = tuple[str, ...]()
    leads = np.zeros((0, len(bins)))
    posterior = np.zeros((len(counts.cells), 0))
    if dna is not None:
        clones, leads, shares = _templates(dna)
        known = np.zeros(len(block)) if alleles is None else _dna_phase(counts, chromosome, dna, alleles)
        known = known * ~counts.sites["block"].str.startswith(OWN_PHASE).to_numpy(bool)
        seen, place = _observed(counts, block, bin_, known)
        # A woman's cell expresses one X whatever it holds, so X says nothing of its clone.
        on_autosomes = leads * bins.autosomal
        if not (shared := _shares_phase(seen, (shares @ on_autosomes)[place])):
            seen = Observations(cell=seen.cell, block=seen.block, a=seen.a, b=seen.b, known=0 * seen.known)
        notes.append(
            f"{np.count_nonzero(seen.known):,} of the RNA's {len(seen.known):,} blocks were phased by the DNA."
            if shared
            else "The RNA shares no phased SNPs or blocks with the DNA run, so it was phased from its own reads. Where "
            "two clones mirror each other and nothing else tells them apart, their RNA cells may be exchanged."
        )
        work.report("Matching RNA cells to clones")
        posterior = clone_posterior(seen, len(counts.cells), place, on_autosomes, shares)
    segments, segment_names, segment = _segments(bins, dna, settings.min_segment)
    reads, votes = _phased(
        seen, (posterior @ leads)[seen.cell, place], place, segment, (len(counts.cells), len(segments))
    )
    covered = votes.sum(axis=(0, 2))
    cluster = np.full(len(counts.cells), -1)
    work.report("Clustering RNA cells")
    clustered = votes[..., segments.autosomal] if segments.autosomal.any() else votes
    a, b = clustered[:, covered > 0][..., mixture.most_varying(clustered[0], clustered[1], settings.top_segments)]
    cluster[covered > 0] = mixture.clusters(a, b, settings.max_clusters, settings.seed) if covered.any() else []
    if thin := [
        name
        for name, typical in zip(segment_names, np.median(reads.sum(axis=0), axis=0), strict=True)
        if typical < FEWEST_VOTES
    ]:
        notes.append(f"The median cell has under {FEWEST_VOTES} reads in {len(thin)} segments: {listing(thin)}.")
    weights = (segment[:, None] == np.arange(len(segments))) * bins.width[:, None]
    expected = (1 + leads @ weights / weights.sum(axis=0)) / 2
    if clones:
        unmatched = chance_of_no_clone(votes, expected[posterior.argmax(axis=1)], segments.autosomal)
        posterior *= 1 - unmatched[:, None]
        posterior[unmatched > 0.5] = np.nan
        if count := np.count_nonzero(unmatched > 0.5):
            notes.append(
                f"{count:,} of the {len(unmatched):,} RNA cells have LOH that their likeliest DNA clone lacks, and get "
                "no clone. They may be of a clone that the DNA missed, or of another tumour."
            )
    posterior[covered < FEWEST_VOTES] = np.nan
    return RnaResult(
        cells=counts.cells,
        segments=segments,
        segment_names=segment_names,
        reads=reads,
        votes=votes,
        cluster=cluster,
        clones=clones,
        posterior=posterior,
        expected=expected,
        notes=tuple(notes),
    )


def _grid(sites: pd.DataFrame) -> Bins:
    ends = sites.groupby(sites["chromosome"].map(chromosome_key)).agg({"chromosome": "first", "position": "max"})
    ends = ends.loc[sorted(ends.index, key=chromosome_rank)]
    return Bins.tile(ends["chromosome"].tolist(), (ends["position"] + 1).tolist(), GRID)


def _observed(
    counts: RnaCounts, block: np.ndarray, bin_: np.ndarray, known: np.ndarray
) -> tuple[Observations, np.ndarray]:
    """The sums by cell and block, and their bins; from each site's block, bin and phase in the DNA."""
    rows = pd.DataFrame(
        {"cell": counts.cell, "block": block[counts.site], "bin": bin_[counts.site], "a": counts.a, "b": counts.b}
    )
    sums = rows[rows["bin"] >= 0].groupby(["cell", "block", "bin"], as_index=False).sum()
    arrays = (sums[name].to_numpy() for name in ("cell", "block", "a", "b"))
    return Observations(*arrays, known=np.sign(np.bincount(block, known))), sums["bin"].to_numpy()  # type: ignore[misc]


def _templates(dna: Result) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The clones' names, (clone, bin) imbalance and shares. RNA may hold normal cells even where the DNA has none."""
    clones, copies = dna.clones, dna.clones.copies.astype(float).clip(0)
    leads = (copies[..., 1] - copies[..., 0]) / np.maximum(copies.sum(axis=2), 1) * dna.evidence.germline.all(axis=1)
    names, sizes = clones.names, clones.sizes
    if not clones.normal.any() and NORMAL_NAME not in names:
        names = (*names, NORMAL_NAME)
        leads = np.r_[leads, np.zeros((1, len(dna.bins)))]
        sizes = np.r_[sizes, 1]
    return names, leads, sizes / sizes.sum()


def _dna_phase(counts: RnaCounts, chromosome: np.ndarray, dna: Result, alleles: Alleles) -> np.ndarray:
    """(site,) 1 or -1 by the DNA's block of the same label, or else at the same place; 0 if there is none."""
    blocks, sign = alleles.blocks, np.where(dna.evidence.flipped, -1, 1)
    position = counts.sites["position"].to_numpy()
    if alleles.labels is None:
        return np.r_[sign, 0][blocks.locate(chromosome, position)]
    theirs = pd.Series(sign, [dna.bins.locate(blocks.chromosome, blocks.start), np.char.decode(alleles.labels)])
    ours = pd.MultiIndex.from_arrays([dna.bins.locate(chromosome, position), counts.sites["block"]])
    return np.sign(theirs.groupby(level=[0, 1]).sum().reindex(ours, fill_value=0).to_numpy())


def _shares_phase(seen: Observations, expected: np.ndarray) -> bool:
    """Whether the blocks that the RNA could phase alone lean as the DNA says. Places can match where phases do not."""
    terms = seen.imbalance * expected * seen.known[seen.block]
    lean, variance = (np.bincount(seen.block, values, len(seen.known)) for values in (terms, terms**2))
    decisive = (lean**2 > 4 * variance) & (variance > IMBALANCED_FROM)
    return bool(decisive.sum() >= FEWEST_BLOCKS and (lean[decisive] > 0).mean() >= AGREEING_FROM)


def _segments(bins: Bins, dna: Result | None, shortest: int) -> tuple[Bins, tuple[str, ...], np.ndarray]:
    """Arms, cut where the tumour's commonest state changes. With their names, and each bin's segment."""
    is_human = "22" in bins.keys or len(bins.keys) < 19
    annotation = annotation_of(dna) if dna else load_annotation(detect_build(bins) or ("hg38" if is_human else ""))
    arm = annotation.arms(bins)[0]
    opens = np.diff(arm, prepend=-1) != 0
    changes = np.zeros(len(bins), bool)
    if dna is not None and len(cells := np.flatnonzero(np.r_[~dna.clones.normal, False][dna.clones.of_cell])):
        changes[1:] = np.diff(consensus(dna.calls.total, dna.calls.copies, cells)[1], axis=0).any(axis=1)
    arm_end = pd.Series(bins.end).groupby(arm).transform("max").to_numpy()
    start = 0
    for at in np.flatnonzero(opens | changes):
        opens[at] |= min(bins.start[at] - start, arm_end[at] - bins.start[at]) >= shortest
        start = bins.start[at] if opens[at] else start
    first = np.flatnonzero(opens)
    ends = np.r_[first[1:], len(bins)]
    names = tuple(annotation.describe(bins, int(low), int(high)) for low, high in zip(first, ends, strict=True))
    return Bins(bins.names, bins.chromosome[first], bins.start[first], bins.end[ends - 1]), names, np.cumsum(opens) - 1


def _phased(
    seen: Observations, expected: np.ndarray, place: np.ndarray, segment: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """`RnaResult.reads` and `votes`. A block that only one cell covers, and the DNA does not phase, is left out."""
    spread = np.sqrt(np.bincount(place, expected**2) / np.maximum(np.bincount(place), 1))
    guided = spread[place] > IMBALANCED_FROM
    phase = np.sign(beliefs(seen, np.where(guided, expected, RARER_B), False)[0].round(6))
    a, b = np.where(phase > 0, [seen.a, seen.b], [seen.b, seen.a]) * (phase != 0)
    at, total = seen.cell * shape[1] + segment[place], seen.a + seen.b
    sums = np.array(
        [np.bincount(at, values, shape[0] * shape[1]).reshape(shape) for values in (a, b, a / total, b / total)]
    )
    return sums[:2], sums[2:]


def write_rna(result: RnaResult, directory: Path) -> None:
    write_table(directory / "rna_cells.tsv", result.cell_table)
    write_table(directory / "rna_baf.tsv", result.baf_table)
    write_table(directory / "rna_clusters.tsv", result.cluster_table)
