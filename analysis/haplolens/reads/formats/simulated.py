"""Writing simulated reads, SNPs and a reference. Records are laid out as arrays: a benchmark needs ten million."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pysam

from haplolens.core.work import Work
from haplolens.reads.formats.bgzf import END_MARKER, compress_blocks
from haplolens.reads.model import SimulatedReads

_LETTERS = np.frombuffer(b"ACGT", np.uint8)
_NAME = b"SIMULATED:1:FLOWCELL:"
_NAME_DIGITS = 9
_FASTA_WIDTH = 60


def write_bam(path: Path, contigs: Mapping[str, int], pieces: Iterable[SimulatedReads], work: Work) -> None:
    """A sorted, indexed BAM with the tags of a 10x library."""
    lines = ["@HD\tVN:1.6\tSO:coordinate", *(f"@SQ\tSN:{name}\tLN:{length}" for name, length in contigs.items())]
    text = "\n".join([*lines, "@RG\tID:simulated\tSM:simulated", "@CO\tSimulated by haplolens", ""]).encode()
    header = b"BAM\1" + struct.pack("<i", len(text)) + text + struct.pack("<i", len(contigs))
    for name, length in contigs.items():
        header += struct.pack(f"<i{len(name) + 1}si", len(name) + 1, name.encode(), length)
    with path.open("wb") as file:
        file.write(compress_blocks(header))
        file.writelines(work.map(lambda reads: compress_blocks(_records(reads)), pieces, total=work.jobs))
        file.write(END_MARKER)
    pysam.index(str(path), catch_stdout=False)


def _records(reads: SimulatedReads) -> bytes:
    count, length = reads.bases.shape

    def field(kind: str, values: np.ndarray | int) -> np.ndarray:
        return np.broadcast_to(values, count).astype(kind).view(np.uint8).reshape(count, -1)

    def text(value: bytes) -> np.ndarray:
        return np.broadcast_to(np.frombuffer(value, np.uint8), (count, len(value)))

    span = reads.mate_position - reads.position
    index_bin = np.zeros(count, np.int64)
    for level in range(1, 6):  # the smallest bin of the index that holds the read
        first, last = (place >> (29 - 3 * level) for place in (reads.position, reads.position + length - 1))
        index_bin = np.where(first == last, (8**level - 1) // 7 + first, index_bin)
    digits = (reads.fragment[:, None] // 10 ** np.arange(_NAME_DIGITS)[::-1] % 10 + ord("0")).astype(np.uint8)
    codes, raw_barcode = np.uint8(1) << reads.bases, reads.barcode[:, :-2]
    fields = [
        *(field("<i4", reads.contig), field("<i4", reads.position), field("u1", len(_NAME) + _NAME_DIGITS + 1)),
        *(field("u1", reads.mapping_quality), field("<u2", index_bin), field("<u2", 1), field("<u2", reads.flag)),
        *(field("<i4", length), field("<i4", reads.contig), field("<i4", reads.mate_position)),
        *(field("<i4", span + np.sign(span) * length), text(_NAME), digits, text(b"\0"), field("<u4", length << 4)),
        *(codes[:, ::2] << 4 | codes[:, 1::2], reads.qualities, text(b"ASC"), field("u1", length)),
        *(text(b"XSC\0CRZ"), raw_barcode, text(b"\0CYZ" + b"F" * raw_barcode.shape[1] + b"\0CBZ"), reads.barcode),
        *(text(b"\0GPi"), field("<i4", reads.position), text(b"RGZsimulated\0")),
    ]
    return np.hstack([field("<i4", sum(part.shape[1] for part in fields)), *fields]).tobytes()


def write_vcf(
    path: Path,
    contigs: Mapping[str, int],
    reference: Sequence[np.ndarray],
    positions: Sequence[np.ndarray],
    on_a: Sequence[np.ndarray],
) -> None:
    """Phased SNPs whose alternative is the base after the reference's. The sequences run over chromosomes."""
    lines = ["##fileformat=VCFv4.2", "##source=simulated by haplolens"]
    lines += [f"##contig=<ID={name},length={length}>" for name, length in contigs.items()]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']
    lines += ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tsimulated"]
    for name, bases, places, sides in zip(contigs, reference, positions, on_a, strict=True):
        lines += [
            f"{name}\t{place + 1}\t.\t{'ACGT'[base]}\t{'CGTA'[base]}\t.\tPASS\t.\tGT\t{'1|0' if side else '0|1'}"
            for place, base, side in zip(places.tolist(), bases[places].tolist(), sides.tolist(), strict=True)
        ]
    path.write_bytes(compress_blocks("\n".join([*lines, ""]).encode()) + END_MARKER)


def write_fasta(path: Path, contigs: Iterable[str], reference: Sequence[np.ndarray]) -> None:
    with path.open("wb") as file:
        for name, bases in zip(contigs, reference, strict=True):
            lines = np.insert(_LETTERS[bases], np.arange(_FASTA_WIDTH, len(bases), _FASTA_WIDTH), ord("\n"))
            file.write(compress_blocks(f">{name} simulated\n".encode() + lines.tobytes() + b"\n"))
        file.write(END_MARKER)
    pysam.faidx(str(path))
