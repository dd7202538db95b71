import pytest

from haplolens.bulk.breakpoints import is_structural, read_breakpoints
from haplolens.core.errors import InputError

HEADER = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
# A deletion and a tandem duplication of bases 101 to 200, and the start of chromosome 1 joined to the start of 2.
JOINS = [("1", "+", 100, "1", "-", 200), ("1", "-", 100, "1", "+", 200), ("1", "+", 300, "2", "+", 400)]
FILES = {
    "remixt": "position_1,position_2,chromosome_1,chromosome_2,strand_1,strand_2\n100,200,1,1,+,-\n100,200,1,1,-,+\n"
    "300,400,1,2,+,+\n",
    "bedpe": "1 99 100 1 200 201 a . + -\n1 100 101 1 199 200 b . - +\n1 299 300 2 399 400 c . + +\n".replace(
        " ", "\t"
    ),
    "symbolic": HEADER
    + "1 100 a N <DEL> . PASS SVTYPE=DEL;END=200\n1 100 b N <DUP:TANDEM> . . SVTYPE=DUP;END=200\n"
    "1 300 c N <TRA> . PASS SVTYPE=TRA;CHR2=2;END=400;CT=3to3\n1 7 d N <INS> . PASS SVTYPE=INS;END=7\n".replace(
        " ", "\t"
    ),
    "brackets": HEADER
    + "1 100 a N N[1:201[ . PASS SVTYPE=BND\n1 101 b N ]1:200]N . PASS SVTYPE=BND\n"
    "1 201 a2 N ]1:100]N . PASS SVTYPE=BND\n"
    "1 300 c N N]2:400] . PASS SVTYPE=BND\n2 400 c2 N N]1:300] . PASS SVTYPE=BND\n"
    "2 9 e N N]1:3] . LowQual SVTYPE=BND\n".replace(" ", "\t"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_joins(tmp_path, name):
    (path := tmp_path / name).write_text(FILES[name])
    frame, notes = read_breakpoints(path)
    assert list(frame.drop(columns="prediction_id").itertuples(index=False, name=None)) == JOINS
    assert frame["prediction_id"].is_unique
    assert len(notes) == FILES[name].startswith(HEADER)


def test_an_inversion_is_two_joins(tmp_path):
    (path := tmp_path / "a.vcf").write_text(HEADER + "1\t100\ta\tN\t<INV>\t.\t.\tSVTYPE=INV;END=200\n")
    assert is_structural(path)
    assert read_breakpoints(path)[0].to_numpy().tolist() == [
        ["a", "1", "+", 100, "1", "+", 200],
        ["a_2", "1", "-", 100, "1", "-", 200],
    ]


def test_a_header_alone_means_none_and_a_bad_strand_is_named(tmp_path):
    (path := tmp_path / "a.csv").write_text(FILES["remixt"].splitlines()[0])
    assert read_breakpoints(path)[0].empty
    path.write_text(FILES["remixt"].replace("-,+", "left,+"))
    with pytest.raises(InputError, match="line 3: a strand is 'left'"):
        read_breakpoints(path)


@pytest.mark.parametrize(("name", "joins"), [("manta-mates.vcf", 1), ("svtools.bedpe", 63)])
def test_real_callers_files_hold_each_join_once(shared, name, joins):
    assert len(read_breakpoints(shared / "data/formats/awkward" / name)[0]) == joins


def test_brass_turns_its_second_strand_and_other_classed_tables_do_not(tmp_path):
    header = "chr1 start1 end1 chr2 start2 end2 id score strand1 strand2 sample svclass\n"
    rows = "1 99 100 1 200 201 a 9 + {} T deletion\n1 100 101 1 199 200 b 9 - {} T tandem-duplication\n"
    rows += "1 299 300 2 399 400 c 9 + {} T translocation\n"
    for strands, is_brass in (("+--", True), ("-++", False)):
        (path := tmp_path / "a.bedpe").write_text((header + rows.format(*strands)).replace(" ", "\t"))
        table, notes = read_breakpoints(path)
        assert joins_of(table) == JOINS and bool(notes) == is_brass


def test_a_vcf_needs_neither_svtype_nor_end(tmp_path):
    records = "1 100 a N <DEL> . PASS SVLEN=100\n1 100 b N <DUP> . . END=200\n1 300 c N N]2:400] . PASS .\n"
    (path := tmp_path / "a.vcf").write_text(HEADER + records.replace(" ", "\t"))
    assert is_structural(path) and joins_of(read_breakpoints(path)[0]) == JOINS


def joins_of(table):
    ends = [f"{name}_{end}" for end in (1, 2) for name in ("chromosome", "strand", "position")]
    return list(table[ends].itertuples(index=False, name=None))
