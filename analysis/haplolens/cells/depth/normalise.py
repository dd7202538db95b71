"""From read counts to depth ratios: which cells and bins count, the bias, the germline and the reference."""

from dataclasses import replace
from functools import partial

import numpy as np

from haplolens.cells.depth import bias, germline
from haplolens.cells.depth.diploid import against_diploid, find_diploid
from haplolens.cells.depth.expected import Expected, expected_share
from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.reach import find_amplicons, without_normal_cells
from haplolens.cells.depth.repeats import repeats_of
from haplolens.cells.depth.replication import widespread
from haplolens.cells.result import Reference
from haplolens.cells.settings import Design, Settings
from haplolens.core.advice import select_cells
from haplolens.core.counts import MISSING, Counts
from haplolens.core.errors import InputError
from haplolens.core.karyotype import sex_chromosomes, usual_karyotype
from haplolens.core.numerics import chunks, spaced
from haplolens.core.runs.mapping import streamed
from haplolens.core.work import Work

BESIDE_NORMAL = 20  # fewer diploid cells than this cannot improve on a matched normal
FROM_NORMAL = "from the matched normal"
STAND_INS = ("the density of genes", "patterns learnt from the cells themselves")
UNCORRECTED = (
    "Depth is not corrected for bias: there is no GC content, no normal and no diploid cell, and no pattern was "
    "learnt from the cells. Bias may pass for small events; add a table of GC and mappability."
)


def normalise(counts: Counts, settings: Settings, design: Design, work: Work) -> Depth:
    """Depth ratios, corrected for bias and set against diploid cells if there are any."""
    if (counts.depth == MISSING).all():
        problem = "The input holds copy-number states and no read counts"
        raise InputError(problem, remedy="Add the `reads` column, or use --method signals or --method given.")
    repeats = repeats_of(counts)
    has_reads, _ = select_cells(counts.reads, settings.min_reads)
    sample = spaced(counts.order[has_reads[counts.order]])
    pooled = np.maximum(counts.depth[sample], 0).sum(axis=0, dtype=float)
    with_y = germline.cells_with_y(counts, sample)
    if len(with_y):
        y = counts.bins.on_y
        pooled[y] = np.maximum(counts.depth[np.ix_(with_y, y)], 0).sum(axis=0) * (len(sample) / len(with_y))

    # A first karyotype sets the expected reads. Cells that look normal may correct it below.
    given = settings.karyotype or usual_karyotype(counts.bins, settings.sex)
    has_y = len(with_y) > 0
    of_normal = germline.of_matched_normal(counts)
    if given:
        karyotype, source = given, "given"
    elif of_normal and not germline.contradicts_normal(counts, pooled, has_y, of_normal):
        karyotype, source = of_normal, FROM_NORMAL
    else:
        karyotype = germline.of_any_cells(counts, pooled, has_y)
        source = "guessed without normal cells"
    # The normal's reads follow its own sex chromosomes, whoever the cells are from.
    in_normal = karyotype
    if of_normal and (not given or germline.are_of_other_sexes(given, of_normal)):
        in_normal = of_normal
    expected = expected_share(counts, settings, design, repeats, pooled, in_normal, has_y)
    depth = _corrected(_ratios(counts, settings, expected, karyotype, source), settings.method != "chisel", work)

    named = depth.among(np.isin(np.array(counts.cells, object), design.normal_cells) & depth.called)
    if design.normal_cells and not len(named):
        raise InputError("None of the named normal cells has enough reads", remedy="Name others, or lower --min-reads.")
    diploid = named if len(named) else find_diploid(depth, repeats, work)
    if len(diploid) and not given:
        of_cells, notes = germline.of_flat_cells(counts, depth, diploid, has_y)
        if source != FROM_NORMAL or germline.are_of_other_sexes(of_cells, of_normal):
            depth = depth.noting(*notes, karyotype_source="from the cells that look normal")
            depth = replace(depth, karyotype=of_cells)
    if of_normal and depth.karyotype != in_normal:
        depth = depth.noting(
            f"The matched normal is {of_normal} and the cells are {depth.karyotype}, so it is of another sex and not "
            "the patient's. It still corrects the depth, but check for a sample swap."
        )
    if given and has_y and not sex_chromosomes(given)[1]:
        depth = depth.noting(
            f"{len(with_y) / len(sample):.0%} of the cells have a Y or W, which the karyotype {given} lacks."
        )
    if not given and not depth.bins.autosomal.all() and depth.karyotype not in ("XX", "XY", "ZW", "ZZ"):
        found = f"looks like {depth.karyotype}" if depth.karyotype else "is unclear, and X starts from two copies"
        depth = depth.noting(f"The germline karyotype {found}. Set it with --sex or --karyotype.")

    if len(named) or len(diploid) >= (1 if counts.normal is None else BESIDE_NORMAL):
        depth = against_diploid(depth, diploid, repeats, bool(len(named)))
    elif counts.normal is None:
        depth = without_normal_cells(depth, repeats)
        if depth.patterns is None and counts.gc is None:
            depth = depth.noting(UNCORRECTED)
    return depth.noting(amplified=find_amplicons(depth))


def _ratios(counts: Counts, settings: Settings, expected: Expected, karyotype: str, source: str) -> Depth:
    """Each cell's share of reads in a bin over the reference's (CHISEL's Methods 1), before any correction."""
    share, masked, notes = expected
    reads = np.empty(len(counts.cells), np.int64)
    for rows in streamed(counts.depth):
        reads[rows] = (np.maximum(counts.depth[rows], 0) * (share > 0)).sum(axis=1, dtype=np.int64)
    called, cut = select_cells(np.where(reads > 0, counts.reads, 0), settings.min_reads)
    reference = (
        "matched normal" if counts.normal is not None else "bin widths" if counts.spans is None else "equal bins"
    )
    ratio = np.empty(counts.depth.shape, np.float32)
    details = Reference(karyotype_source=source, masked=masked)
    depth = Depth(
        bins=counts.bins,
        called=called,
        reads=reads,
        share=share,
        ratio=ratio,
        gc=counts.gc,
        karyotype=karyotype,
        reference=reference,
        min_reads=cut,
        notes=notes,
        details=details,
        order=counts.order,
    )
    inverse = (1 / np.where(share > 0, share, np.nan)).astype(np.float32)
    for rows in streamed(counts.depth):
        ratio[rows] = np.where(counts.depth[rows] == MISSING, np.nan, counts.depth[rows].astype(np.float32) * inverse)
        depth.standardise(rows)
    return depth


def _corrected(depth: Depth, learn: bool, work: Work) -> Depth:
    """Correct each cell's bias. Replicating cells are found first, so that their pattern is not learnt as a bias."""
    depth = replace(depth, patterns=bias.gc_patterns(depth))
    depth = replace(depth, replicating=widespread(depth))
    if learn and depth.patterns is None:
        learnt, genes = bias.learn_patterns(depth), bias.gene_pattern(depth)
        stand_ins = zip(STAND_INS, (genes, learnt), strict=True)
        found = {source: pattern for source, pattern in stand_ins if pattern is not None}
        if found:
            note = f"The input has no GC content, so each cell's bias was corrected by {' and by '.join(found)}. "
            note += "The genome's FASTA, or a table of GC, would correct it better."
            depth = replace(depth.noting(note, learnt=learnt), patterns=np.hstack(list(found.values())))
    list(work.local().map(partial(bias.correct_bias, depth), chunks(len(depth.ratio), 64)))
    return depth
