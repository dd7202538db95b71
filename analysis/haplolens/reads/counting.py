"""From reads to counts."""

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core import limits
from haplolens.core.counts import Counts
from haplolens.core.errors import InputError, listing
from haplolens.core.files.tables import Table
from haplolens.core.files.tracks import read_regions
from haplolens.core.files.writing import explained
from haplolens.core.genome import split_position
from haplolens.core.runs.folder import scratch_folder
from haplolens.core.work import Work
from haplolens.reads import checks
from haplolens.reads.formats.alignments import Alignments, inspect_alignments
from haplolens.reads.formats.fasta import indexed
from haplolens.reads.formats.inputs import ReadInputs, sort_inputs
from haplolens.reads.layout import Layout, Stretch, choose_chromosomes, tumour_genome
from haplolens.reads.model import BASE_CODES, UNPHASED, CellSource, Fate, Sites, Tally
from haplolens.reads.roster import FATE_LABELS, Roster, choose_cells, open_libraries
from haplolens.reads.scan.merge import gather
from haplolens.reads.settings import CountSettings
from haplolens.reads.sites import advised_block_size, base_composition, load_snps, load_snvs
from haplolens.reads.tasks import Library, Pass
from haplolens.reads.xenograft import without_host
from haplolens.reads.zygosity import warn_of_other_person


def find_read_inputs(paths: Sequence[Path], **named: Path | None) -> tuple[ReadInputs | None, list[Path]]:
    """The counter's inputs among `paths`, or None if there are no reads; and the paths that are not its own.

    `named` are inputs given by flag: `normal`, `reference`, `barcodes`, `exclude` and `snvs`.
    """
    inputs, rest = sort_inputs([Path(path) for path in paths])
    if not inputs.files:
        return None, rest
    inputs = replace(inputs, **{name: Path(path) for name, path in named.items() if path is not None})  # type: ignore[arg-type]
    if inputs.normal is not None:  # it may lie in the folder of cells
        files = tuple(file for file in inputs.files if file.path.resolve() != inputs.normal.resolve())
        if not files:
            raise InputError("the normal is the only file of reads", file=inputs.normal, remedy="Add the tumour's.")
        inputs = replace(inputs, files=files)
    return inputs, rest


def count_reads(
    inputs: ReadInputs,
    settings: CountSettings,
    work: Work,
    run: Path,
    cuts: Sequence[Stretch] = (),
    keep_from: int | None = None,
) -> Counts:
    """Count depth and alleles in one pass. Finished regions wait in the folder `run` until `clear_scratch`.

    Bins are also cut at both ends of `cuts`. A barcode with `keep_from` reads is kept even below the knee.
    """
    scratch = scratch_folder(run) / "counting"
    reference = inputs.reference
    if reference is not None:
        with explained(run):
            scratch.mkdir(parents=True, exist_ok=True)
        reference = indexed(reference, scratch)
    libraries = open_libraries(inputs.files, reference, settings.cell_from, work)
    first = libraries[0].alignments
    lengths = choose_chromosomes(first.contigs, settings.chromosomes)
    normal = None if inputs.normal is None else inspect_alignments(inputs.normal, reference)
    for other in [library.alignments for library in libraries[1:]] + ([normal] if normal else []):
        checks.check_lengths(lengths, first.path, other.contigs, other.path, required=True)
    excluded = () if inputs.exclude is None else read_regions(Table.open(inputs.exclude))
    layout = Layout.tile(lengths, settings.bin_size, excluded, cuts)
    likely = tuple(name for each in (normal, first) if each for name in each.read_groups.values())
    snps, notes = load_snps(inputs.variants, first, layout, settings.vcf_sample or "", likely, work)
    snvs = None if inputs.snvs is None else load_snvs(inputs.snvs, first, layout)
    block_size = settings.block_size or advised_block_size(libraries, len(snps), tumour_genome(lengths))
    with explained(run):
        scratch.mkdir(parents=True, exist_ok=True)

    gc, usable = None, layout.included_share
    if inputs.reference is not None:
        gc, usable = base_composition(inputs.reference, first, layout, snps, inputs.variants, scratch, work.local())

    def check(fates: np.ndarray) -> None:
        checks.check_bases(fates, [*inputs.variants, inputs.snvs or first.path][0])

    normal_depth = None
    if normal is not None:
        each_alone = layout.with_sites(replace(snps, group=np.full(len(snps), UNPHASED)), block_size)
        counted = Pass([Library(normal, CellSource(), "normal")], each_alone, settings.read_filter, scratch)
        counted.run(work, "Counting the normal", check)
        normal_depth, homozygous = _read_normal(counted, normal)
        snps = snps[~homozygous]
        if homozygous.any():
            notes.append(f"{homozygous.sum():,} SNPs are not heterozygous in the normal and were left out.")

    counted = Pass(libraries, layout.with_sites(snps, block_size, snvs), settings.read_filter, scratch)
    counted.run(work, "Counting reads", check)
    roster = choose_cells(libraries, counted.censuses, settings.min_reads, inputs.barcodes, keep_from)
    counts, probes = _assemble(counted, roster, snvs)
    vcf_names = listing(path.name for path in inputs.variants)
    notes += warn_of_other_person(probes, vcf_names, is_bulk=len(counts.cells) == 1)
    if counted.resumed:
        notes.append(f"Resumed: {counted.resumed:,} tasks had been finished before.")
    if len(snps) and counts.alleles is None:
        notes.append("No read of a cell covers a heterozygous SNP, so the result is total copy number only.")

    sequenced, on_cuts = checks.sequenced_bins(layout.bins, counts.depth.sum(axis=0, dtype=np.int64))
    counts = replace(
        counts,
        bins=counts.bins.take(sequenced),
        depth=counts.depth if sequenced.all() else np.ascontiguousarray(counts.depth[:, sequenced]),
        normal=None if normal_depth is None else normal_depth[sequenced],
        gc=None if gc is None else gc[sequenced],
        mappability=usable[sequenced] if (usable < 1).any() else None,
        sources=_sources(inputs, libraries),
        notes=(*notes, *on_cuts, *roster.notes),
    )
    return without_host(counts, whole_sample=len(counts.cells) == 1)


def phased_in_scratch(run: Path) -> Path:
    return scratch_folder(run) / "phasing" / "phased.vcf.gz"


def clear_scratch(run: Path) -> None:
    """Drop the finished regions, once the counts are safely stored. SNPs that were phased stay with the run."""
    vcf = phased_in_scratch(run)
    for made in vcf.parent.glob(f"{vcf.name}*"):
        made.replace(run / made.name)
    for folder in (scratch_folder(run) / "counting", vcf.parent):
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        scratch_folder(run).rmdir()


def _read_normal(counted: Pass, normal: Alignments) -> tuple[np.ndarray, np.ndarray]:
    """Reads per bin, and the mask of SNPs that are homozygous."""
    census, layout = counted.censuses[0], counted.layout
    if not census.reads.any():
        raise InputError(
            "no read of the normal was counted", file=normal.path, remedy="Check the file and the filters."
        )
    tallies = ((tally, np.zeros(1, np.int32)) for _, tally in counted.tallies())
    depth, alleles, _ = gather(tallies, len(layout.bins), layout.blocks, census.vote_entries)
    return depth[0].astype(float), checks.homozygous_in_normal(*alleles.pooled(np.array([0])), normal.path)


def _assemble(counted: Pass, roster: Roster, snvs: Sites | None) -> tuple[Counts, np.ndarray]:
    """The counts, and rows of (place, reads of A, reads of B) for each cell at the SNPs that were counted alone."""
    layout = counted.layout
    censuses = counted.censuses
    cell_count = len(roster.cells)
    if cell_count > limits.MAX_CELLS or cell_count * len(layout.bins) > limits.MAX_MATRIX:
        problem = f"{cell_count:,} barcodes by {len(layout.bins):,} bins are more than can be held"
        raise InputError(problem, remedy="Raise --min-reads or give a barcode list; the count will not be repeated.")
    cell_of = np.concatenate(roster.cell_of)
    entries = np.concatenate([census.vote_entries for census in censuses])
    entries = np.bincount(cell_of[cell_of >= 0], entries[cell_of >= 0], cell_count).astype(np.int64)
    probes = [np.empty((0, 3), np.int64)]

    def tallies() -> Iterator[tuple[Tally, np.ndarray]]:
        for number, tally in counted.tallies():
            cells = roster.cell_of[number][censuses[number].barcodes.number_packed(tally.text, tally.text_ends)]
            in_cells = tally.probes[cells[tally.probes[:, 0]] >= 0]
            probes.append(np.column_stack([layout.sites.position[in_cells[:, 1]], in_cells[:, 2:]]))
            yield tally, cells

    depth, alleles, genotypes = gather(tallies(), len(layout.bins), layout.blocks, entries)

    reads = np.concatenate([census.reads for census in censuses])
    fates = np.sum([census.fates for census in censuses], axis=0)
    in_cells = reads[cell_of >= 0].sum()
    tally = {
        "counted": in_cells,
        **{label: fates[fate] for fate, label in FATE_LABELS.items()},
        "barcode is not a cell": reads.sum() - in_cells,
        "on other contigs": sum(plan.elsewhere for plan in counted.plans),
        "at a SNP: low base quality": fates[Fate.LOW_BASE_QUALITY],
        "at a SNP: neither allele": fates[Fate.OTHER_BASE],
        "at a SNP: fragment shows both haplotypes": fates[Fate.FRAGMENT_TIED],
    }
    counts = Counts(
        roster.cells,
        layout.bins,
        depth,
        alleles if len(alleles.block) else None,
        samples=roster.samples,
        from_reads=True,
        barcode_reads=np.sort(reads[reads > 0])[::-1].copy(),
        tally=pd.DataFrame({"filter": list(tally), "reads": np.array(list(tally.values()), np.int64)}),
        snvs=None if snvs is None else _snv_table(genotypes, snvs, layout, roster),
    )
    return counts, np.concatenate(probes)


def _snv_table(genotypes: np.ndarray, snvs: Sites, layout: Layout, roster: Roster) -> pd.DataFrame:
    reads = pd.DataFrame(genotypes, columns=["cell", "snv", "ref_reads", "alt_reads"]).groupby(["snv", "cell"]).sum()
    sites = snvs[reads.index.get_level_values("snv").to_numpy()]
    chromosome, position = split_position(sites.position)
    letters = {code: letter for letter, code in BASE_CODES.items()}
    return pd.DataFrame(
        {
            "chromosome": np.array(layout.bins.names, object)[chromosome],
            "position": position + 1,
            "ref": [letters[code] for code in sites.base_a],
            "alt": [letters[code] for code in sites.base_b],
            "cell": np.array(roster.cells, object)[reads.index.get_level_values("cell")],
            **{name: column.to_numpy() for name, column in reads.items()},
        }
    )


def _sources(inputs: ReadInputs, libraries: Sequence[Library]) -> tuple[str, ...]:
    sources = []
    for source in Counter(library.source for library in libraries):
        names = listing(library.alignments.path.name for library in libraries if library.source == source)
        sources.append(f"{names}: reads, " + ("one cell per file" if source.whole_file else f"cell in {source}"))
    others = [
        *((path, "germline SNPs") for path in inputs.variants),
        (inputs.normal, "matched normal"),
        (inputs.reference, "reference genome"),
        (inputs.barcodes, "barcode list"),
        (inputs.exclude, "regions to exclude"),
        (inputs.snvs, "somatic SNVs"),
    ]
    return (*sources, *(f"{path.name}: {role}" for path, role in others if path is not None))
