"""A reference genome."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pysam

from haplolens.core.errors import InputError, listing
from haplolens.core.genome import Bins, chromosome_key, genome_position
from haplolens.core.work import Work

PIECE = 10_000_000  # bases fetched at once


@contextmanager
def open_fasta(path: Path, scratch: Path) -> Iterator[pysam.FastaFile]:
    """Open a plain or bgzipped FASTA. A missing index is made in `scratch`: references are often read-only."""
    try:
        name = path.absolute()
        if not Path(f"{name}.fai").exists():
            name = scratch / f"reference-{path.stat().st_size}-{path.stat().st_mtime_ns}"
            if not name.is_symlink():
                name.symlink_to(path.absolute())
        with pysam.FastaFile(str(name)) as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError) as error:
        remedy = "Give it uncompressed or compressed with bgzip (not gzip), and index it with `samtools faidx`."
        raise InputError(f"the FASTA cannot be read ({type(error).__name__}).", file=path, remedy=remedy) from None


def indexed(path: Path, scratch: Path) -> Path:
    """A name for a FASTA that has an index beside it, as decoding a CRAM needs."""
    with open_fasta(path, scratch) as file:
        return Path(file.filename.decode() if isinstance(file.filename, bytes) else file.filename).absolute()


def read_bases(path: Path, scratch: Path, contig: str, start: int, end: int) -> np.ndarray:
    """(base,) upper-case ASCII."""
    with open_fasta(path, scratch) as file:
        return np.frombuffer(file.fetch(contig, start, end).encode(), np.uint8) & 0xDF


def strong_and_weak(bases: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(interval, 2) numbers of G or C, and of A or T, in some intervals of `bases`."""
    kinds = [(bases == ord(one)) | (bases == ord(other)) for one, other in ("GC", "AT")]
    return np.array(
        [[np.count_nonzero(is_kind[start:end]) for is_kind in kinds] for start, end in zip(starts, ends, strict=True)]
    )


def pieces_of(intervals: Bins) -> list[np.ndarray]:
    """Indices of the intervals whose bases are fetched together."""
    piece = genome_position(intervals.chromosome, intervals.start // PIECE)
    return np.split(np.arange(len(intervals)), np.flatnonzero(np.diff(piece)) + 1)


def composition(path: Path, bins: Bins, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """(bin,) the share of G and C among the known bases of a table's bins, and the share of the bases that are known.

    Both are NaN on a chromosome that the FASTA lacks.
    """
    with TemporaryDirectory() as scratch:
        with open_fasta(path, Path(scratch)) as file:
            lengths = dict(zip(file.references, file.lengths, strict=True))
        spelt = {chromosome_key(name): name for name in lengths}
        contigs = [spelt.get(chromosome_key(name)) for name in bins.names]
        remedy = "Give the genome that was counted."
        if not any(contigs):
            problem = f"none of its contigs ({listing(lengths)}) is in the counts ({listing(bins.names)})"
            raise InputError(problem, file=path, remedy=remedy)
        for index, contig in enumerate(contigs):
            if contig and (last := bins.start[bins.chromosome == index].max(initial=0)) >= lengths[contig]:
                problem = f"{contig} has {lengths[contig]:,} bp here, but the counts have a bin from {last:,}"
                raise InputError(f"this is of another genome build: {problem}", file=path, remedy=remedy)

        def measure(piece: np.ndarray) -> np.ndarray:
            contig, start = contigs[bins.chromosome[piece[0]]], bins.start[piece[0]]
            if contig is None:
                return np.full((len(piece), 2), np.nan)
            bases = read_bases(path, Path(scratch), contig, start, bins.end[piece[-1]])
            return strong_and_weak(bases, bins.start[piece] - start, bins.end[piece] - start)

        strong, weak = np.concatenate(list(work.map(measure, pieces_of(bins), "Reading the reference"))).T
    return strong / np.where(strong + weak > 0, strong + weak, np.nan), (strong + weak) / bins.width
