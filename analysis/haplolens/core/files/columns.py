"""The columns that tables of counts, tracks and cells have, under all their names."""

from dataclasses import replace

from haplolens.core.files.fields import Column


def _count(name: str, *aliases: str, position: int | None = None, required: bool = False) -> Column:
    return Column(name, "integer", aliases, required, blanks=True, low=0, position=position)


_NUC = tuple(f"{column}_pct_gc" for column in range(5, 15))  # `bedtools nuc` numbers its columns
CHROMOSOME = Column("chr", aliases=("chrom", "chromosome", "contig", "seqnames", "bin_chrom", "1_usercol"), position=0)
START = Column(
    "start", "integer", ("chromstart", "bin_start", "bin_start_chrompos", "startpos", "2_usercol"), low=0, position=1
)
END = Column(
    "end", "integer", ("chromend", "bin_end", "bin_end_chrompos", "stop", "endpos", "3_usercol"), low=0, position=2
)
CELL = Column("cell", aliases=("cell_id", "barcode", "cell_name", "cell_barcode"), position=3)
SAMPLE = Column("sample", aliases=("sample_id", "sample_name"), required=False, blanks=True)
INTERVAL = (CHROMOSOME, START, END)

DEPTH = _count("reads", "count", "counts", "readcount", "depth", position=5)
NORMAL = _count("normal", "norm_count", "normal_count", "normal_reads", position=4)
ALLELE_A = _count("a_count", "alleleA", "a_reads", position=7)
ALLELE_B = _count("b_count", "alleleB", "b_reads", position=8)
GC = Column("gc", "number", ("gc_content", "pct_gc", "gc_percent", *_NUC), required=False, blanks=True)
MAPPABILITY = Column("map", "number", ("mappability",), required=False, blanks=True)
# Another program's answers. They are read as text, so that nothing in them can stop a method that ignores them.
STATE = Column("state", aliases=("total_cn",), required=False, blanks=True)
PAIR = Column("hap_cn", aliases=("cn_state", "state_AS_phased"), required=False, blanks=True, position=11)
COPY = Column("copy", "number", required=False, blanks=True)
CLONE = Column("clone", aliases=("clone_id",), required=False, blanks=True)
BIN_COLUMNS = (*INTERVAL, CELL, SAMPLE, DEPTH, NORMAL, ALLELE_A, ALLELE_B, GC, MAPPABILITY, STATE, PAIR, COPY, CLONE)
# MosaiCatcher: the reads of each strand, and the class None for a bin on its blacklist.
STRANDS = (_count("c", required=True), _count("w", required=True), Column("class", required=False, blanks=True))

SNP_COLUMNS = (
    CHROMOSOME,
    Column("pos", "integer", ("position",), low=0, position=1),
    replace(CELL, position=2),
    Column("a_count", "integer", ("a", "alleleA", "allele0", "a_reads"), low=0, position=3),
    Column("b_count", "integer", ("b", "alleleB", "allele1", "b_reads"), low=0, position=4),
    SAMPLE,
)
_BLOCK = (CHROMOSOME, START, CELL, SAMPLE, Column("hap_label"))
LONG_HAPLOTYPE_COLUMNS = (*_BLOCK, Column("allele_id", "integer", low=0), Column("readcount", "integer", low=0))
WIDE_HAPLOTYPE_COLUMNS = (*_BLOCK, Column("allele0", "integer", low=0), Column("allele1", "integer", low=0))
TRACK_COLUMNS = (*INTERVAL, replace(GC, position=3), replace(MAPPABILITY, position=4))

SHEET_CELL = replace(CELL, position=0)
PLOIDY = Column("ploidy", "number", ("measured_ploidy",), blanks=True, position=1)
