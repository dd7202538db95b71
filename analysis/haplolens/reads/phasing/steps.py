"""Genotype each chromosome and phase it. A chromosome that is done is kept, under a name that its inputs decide."""

import hashlib
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pysam

from haplolens.core.errors import InputError, listing
from haplolens.core.files.writing import explained, replacing
from haplolens.core.genome import chromosome_key, chromosome_keys, split_position
from haplolens.core.work import Work
from haplolens.reads import checks
from haplolens.reads.formats.alignments import Alignments
from haplolens.reads.formats.vcf import read_variants
from haplolens.reads.layout import Layout, choose_chromosomes
from haplolens.reads.model import BASE_CODES, UNPHASED, Sites
from haplolens.reads.phasing import panels, programs
from haplolens.reads.phasing.genotyping import Germline, genotypes, pooled_reads
from haplolens.reads.settings import CountSettings

FEWEST_SNPS = 10  # heterozygous, on a chromosome that is worth a phaser's time
LOW_DEPTH = 8
SAMPLE = "germline"
HUMAN_X, FEWEST_AUTOSOMES = 23, 18  # reads with fewer autosomes than a pig are taken for a part of a human genome
Held = TypeVar("Held")
_LETTERS = {code: letter for letter, code in BASE_CODES.items()}


@dataclass(frozen=True)
class Plan:
    """All that can be checked before the long work."""

    phaser: programs.Phaser
    executable: str
    lengths: dict[str, int]  # of the reads' contigs that both the panel and the map have
    panel: dict[str, list[panels.PanelPart]]  # by the reads' name
    contigs: dict[str, str]  # the name of each for the phaser: the panel's, unless that is a number for X
    maps: dict[str, pd.DataFrame]
    x_number: int  # one past the autosomes, as PLINK and Eagle number X
    notes: tuple[str, ...]

    @classmethod
    def of(cls, reads: Alignments, panel: Path, genetic_map: Path, settings: CountSettings) -> "Plan":
        phaser, executable = programs.find_phaser(settings.phaser)
        lengths = choose_chromosomes(reads.contigs, settings.chromosomes)
        key_of = dict(
            zip(reads.contigs, chromosome_keys(list(reads.contigs), list(reads.contigs.values())), strict=True)
        )
        autosomes = max((int(key) for key in key_of.values() if key.isdecimal()), default=0)
        x_number = autosomes + 1 if autosomes >= FEWEST_AUTOSOMES else HUMAN_X
        contigs = _with_x_named(panels.panel_contigs(panel), x_number)
        maps = _with_x_named(panels.read_genetic_map(genetic_map), x_number)
        keys = {name: key_of[name] for name in lengths}
        for path, held in ((panel, contigs), (genetic_map, maps)):
            keys = {name: key for name, key in keys.items() if key in held}
            if not keys:
                problem = f"it has none of the chromosomes ({listing(lengths)}) that the other inputs share"
                raise InputError(problem, file=path, remedy=f"It has {listing(held)}.")
        stated = {name: part.length for name, key in keys.items() for part in contigs[key] if part.length}
        checks.check_lengths(lengths, reads.path, stated, panel)
        left = [name for name in lengths if name not in keys and key_of[name] != "Y"]
        return cls(
            phaser,
            executable,
            lengths={name: lengths[name] for name in keys},
            panel={name: contigs[key] for name, key in keys.items()},
            contigs={name: _phasers_name(contigs[key][0].contig, key) for name, key in keys.items()},
            maps={name: maps[key] for name, key in keys.items()},
            x_number=x_number,
            notes=(f"The panel or the map lacks {listing(left, 6)}, so there are no SNPs there.",) if left else (),
        )


def _phasers_name(contig: str, key: str) -> str:
    return contig if chromosome_key(contig) == key else key


def _with_x_named(by_chromosome: dict[str, Held], x_number: int) -> dict[str, Held]:
    if "X" in by_chromosome:
        return by_chromosome
    return {"X" if key == str(x_number) else key: value for key, value in by_chromosome.items()}


def phase(
    plan: Plan, germline: Germline, settings: CountSettings, output: Path, scratch: Path, work: Work
) -> list[str]:
    """Write the heterozygous SNPs as an indexed VCF. Returns notes."""
    folders = {name: scratch.absolute() / _fingerprint(plan, germline, settings, name) for name in plan.lengths}
    left = [name for name, folder in folders.items() if not (folder / "done").exists()]
    local, links = work.local(), {}

    def prepare(name: str) -> None:
        with explained(scratch):
            folders[name].mkdir(parents=True, exist_ok=True)
        links[name] = panels.linked_panel(plan.panel[name], plan.contigs[name], folders[name], plan.phaser, local)

    def run_phaser(name: str) -> None:
        path = plan.panel[name][0].path
        contig = plan.contigs[name]
        folder = folders[name]
        if sum(map(len, read_variants(folder / programs.TARGET).sites.values())) < FEWEST_SNPS:
            shutil.copy(folder / programs.TARGET, folder / programs.PHASED)
        else:
            # Eagle reads the name X as 23, and refuses any number past the one that it is told is X's.
            key = chromosome_key(contig)
            number, x_number = (str(HUMAN_X), HUMAN_X) if key == "X" else (key, max(plan.x_number, HUMAN_X))
            chromosome = programs.Chromosome(
                panel=links[name],
                contig=contig,
                number=number,
                x_number=x_number,
                threads=max(local.jobs // len(left), 1),
            )
            _write_map(plan.phaser, chromosome, plan.maps[name], folder)
            command = [plan.executable, *plan.phaser.arguments(chromosome)]
            environment = programs.with_java_heap(min(local.jobs, len(left)))
            programs.run_program(plan.phaser.name, command, folder, local, path, environment)
        (folder / "done").touch()

    list(local.map(prepare, left, "Opening the panel"))
    for name in (name for name in left if not (folders[name] / "depth").exists()):
        _genotype(plan, germline, settings, name, links[name], folders[name], work)
    list(local.map(run_phaser, left, f"Phasing with {plan.phaser.name}"))
    found = {
        name: Sites.joined(read_variants(folder / programs.PHASED).sites.values()) for name, folder in folders.items()
    }
    if not (count := sum(map(len, found.values()))):
        raise InputError(
            "No heterozygous SNP was found",
            remedy=f"Genotyping needs about {LOW_DEPTH}x in all, over the panel's sites.",
        )
    _write_heterozygous(output, plan.lengths, found)
    depth = np.median([float((folder / "depth").read_text()) for folder in folders.values()])
    phased = sum(int((sites.group != UNPHASED).sum()) for sites in found.values())
    notes = [f"{count:,} SNPs are heterozygous, at about {depth:.0f}x; {plan.phaser.name} phased {phased:,}."]
    if depth < LOW_DEPTH:
        notes.append(f"At under {LOW_DEPTH}x, most heterozygous SNPs are missed.")
    if len(left) < len(folders):
        notes.append(f"Resumed: {len(folders) - len(left)} chromosomes had been phased before.")
    return [*plan.notes, *notes]


def _fingerprint(plan: Plan, germline: Germline, settings: CountSettings, name: str) -> str:
    paths = [*(part.path for part in plan.panel[name]), *(library.alignments.path for library in germline.libraries)]
    files = [(str(path.absolute()), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    shaped = name, plan.phaser.name, files, sorted(germline.cells or ()), germline.is_diploid, settings.read_filter
    return hashlib.sha256(repr(shaped).encode() + plan.maps[name].to_numpy().tobytes()).hexdigest()[:20]


def _genotype(
    plan: Plan, germline: Germline, settings: CountSettings, name: str, link: str, folder: Path, work: Work
) -> None:
    """Write the phaser's target. Homozygous sites are in it, as they tell which of the panel's haplotypes fit."""
    path = plan.panel[name][0].path
    contig = plan.contigs[name]
    tallies = folder / "tallies"
    layout = Layout.tile({name: plan.lengths[name]}, None, ())
    sites = panels.panel_sites(link, contig, folder, work, path)
    checks.check_sites(plan.lengths, {name: sites}, path)
    sites = layout.place([(name, sites)])
    tallies.mkdir(exist_ok=True)
    ref, alt = pooled_reads(germline, layout, sites, settings.read_filter, tallies, work, path)
    copies = genotypes(ref, alt, germline.is_diploid)
    sure = sites[copies >= 0]
    calls = np.array(["0/0", "0/1", "1/1"])[copies[copies >= 0]]
    rows = _rows(contig, split_position(sure.position)[1], sure.base_a, sure.base_b, calls)
    _write_vcf(folder / programs.TARGET, {contig: plan.lengths[name]}, rows)
    covered = (ref + alt)[ref + alt > 0]
    (folder / "depth").write_text(str(np.median(covered) if len(covered) else 0))
    shutil.rmtree(tallies)


def _write_map(phaser: programs.Phaser, chromosome: programs.Chromosome, rows: pd.DataFrame, folder: Path) -> None:
    lines = (
        phaser.map_row.format(contig=chromosome.contig, number=chromosome.number, position=position, cm=f"{cm:.6f}")
        for position, cm in zip(rows["position"].tolist(), rows["cm"].tolist(), strict=True)
    )
    (folder / programs.MAP).write_text(phaser.map_header + "\n".join(lines) + "\n")


def _rows(contig: str, position: np.ndarray, ref: np.ndarray, alt: np.ndarray, calls: np.ndarray) -> str:
    fields = zip(position.tolist(), ref.tolist(), alt.tolist(), calls.tolist(), strict=True)
    return "".join(
        f"{contig}\t{at + 1}\t.\t{_LETTERS[a]}\t{_LETTERS[b]}\t.\tPASS\t.\tGT\t{call}\n" for at, a, b, call in fields
    )


def _write_heterozygous(path: Path, lengths: Mapping[str, int], found: Mapping[str, Sites]) -> None:
    rows = []
    for name, sites in found.items():
        ref_first = sites.base_a == sites.reference
        calls = np.select([sites.group == UNPHASED, ref_first], ["0/1", "0|1"], "1|0")
        rows.append(
            _rows(name, sites.position, sites.reference, np.where(ref_first, sites.base_b, sites.base_a), calls)
        )
    _write_vcf(path, lengths, "".join(rows))


def _write_vcf(path: Path, lengths: Mapping[str, int], rows: str) -> None:
    header = ["##fileformat=VCFv4.2", "##source=haplolens phase"]
    header += [f"##contig=<ID={name},length={length}>" for name, length in lengths.items()]
    header += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']
    header += [f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{SAMPLE}\n"]
    with replacing(path) as temporary, pysam.BGZFile(str(temporary), "wb", None) as file:
        file.write(("\n".join(header) + rows).encode())
    with explained(path):
        pysam.tabix_index(str(path), preset="vcf", force=True, csi=True)
