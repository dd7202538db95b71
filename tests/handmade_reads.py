"""Small BAM and VCF files, written record by record."""

import pysam

from haplolens.core.work import Work
from haplolens.reads.counting import count_reads, find_read_inputs
from haplolens.reads.settings import CountSettings

CONTIGS = {"chr1": 100_000, "chr2": 60_000}


def read(name, start, sequence="A" * 20, *, contig=0, cigar=None, flag=0, mapq=60, qualities=30, **tags):
    record = pysam.AlignedSegment()
    record.query_name, record.flag, record.mapping_quality = name, flag, mapq
    record.reference_id, record.reference_start, record.query_sequence = contig, start, sequence
    record.cigartuples = [(0, len(sequence))] if cigar is None else cigar
    if sequence and qualities is not None:
        record.query_qualities = bytes([qualities] * len(sequence) if isinstance(qualities, int) else qualities)
    for tag, value in tags.items():
        record.set_tag(tag, *(value if isinstance(value, tuple) else (value,)))
    return record


def write_bam(path, reads, contigs=CONTIGS, groups=(), index="bai", sort=True):
    header = {"HD": {"VN": "1.6"}, "SQ": [{"SN": name, "LN": length} for name, length in contigs.items()]}
    header["RG"] = [{"ID": name, "SM": sample} for name, sample in groups]
    path.parent.mkdir(exist_ok=True, parents=True)
    with pysam.AlignmentFile(path, "wb", header=header) as file:
        for record in sorted(reads, key=lambda r: (r.reference_id % 1000, r.reference_start)) if sort else reads:
            file.write(record)
    if index:
        pysam.index("--" + index, str(path), catch_stdout=False)
    return path


def write_vcf(path, records, contigs=CONTIGS, samples=("patient",)):
    """Records are (chromosome, 1-based position, ref, alt, FORMAT, one value per sample...)."""
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={name},length={length}>" for name, length in contigs.items())]
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]))
    lines += ["\t".join(map(str, [c, p, ".", ref, alt, ".", ".", ".", *rest])) for c, p, ref, alt, *rest in records]
    path.write_text("\n".join(lines) + "\n")
    return path


def count(run, *paths, work=None, named=None, **settings):
    inputs, rest = find_read_inputs(paths, **(named or {}))
    assert not rest
    return count_reads(inputs, CountSettings(**settings), work or Work(1), run)


def votes(counts):
    """{(cell, chromosome, block's start): (A, B)}"""
    alleles = counts.alleles
    if alleles is None:
        return {}
    blocks = alleles.blocks
    return {
        (cell, blocks.names[blocks.chromosome[block]], int(blocks.start[block])): (alleles.a[at], alleles.b[at])
        for number, cell in enumerate(counts.cells)
        for at in range(alleles.offsets[number], alleles.offsets[number + 1])
        for block in [alleles.block[at]]
    }
