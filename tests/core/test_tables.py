import csv
import gzip
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from haplolens import InputError
from haplolens.core.files import text
from haplolens.core.files.tables import Column, Table
from haplolens.core.files.writing import spreadsheet_text

COLUMNS = Column("cell"), Column("reads", "integer", low=0), Column("ploidy", "number", blanks=True)
CLEAN = "cell\treads\tploidy\nzellé-1\t1200\t2.5\n007\t3400000\t3.75\nc,3\t15\t4\n"
EXPECTED = {"cell": ["zellé-1", "007", "c,3"], "reads": [1200, 3400000, 15], "ploidy": [2.5, 3.75, 4]}
SEMICOLONS = CLEAN.replace("\t", ";").replace(".", ",")
FORMS = {
    "gzipped": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "commas and quotes": CLEAN.replace("c,3", '"c,3"').replace("\t", ","),
    "semicolons and decimal commas": SEMICOLONS,
    "Excel's separator line": "sep=;\n" + SEMICOLONS,
    "spaces": CLEAN.replace("\t", "   "),
    "padded fields": CLEAN.replace("\t", " \t "),
    "thousands": CLEAN.replace("1200", "1,200").replace("3400000", "3,400,000"),
    "German thousands": SEMICOLONS.replace("1200", "1.200").replace("3400000", "3.400.000"),
    "R's exponents": CLEAN.replace("3400000", "3.4e+06"),
    "upper case": CLEAN.replace("cell\treads\tploidy", "#CELL\tReads\tPLOIDY"),
    "column order": "\n".join("\t".join(line.split("\t")[::-1]) for line in CLEAN.splitlines()),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\t\t\n\n"),
    "title": "Ploidies, March\n\n" + CLEAN,
    "title from a spreadsheet": "Ploidies\t\t\n" + CLEAN,
    "two header rows": "Details\tValues\tValues\n" + CLEAN,
    "sum row": CLEAN + "Total\t3401215\t10.25\n",
    "empty last column": CLEAN.replace("\n", "\t\n"),
    "R's row names": CLEAN.replace("\n", "\n9\t", 3),
    "joined files": CLEAN.replace("007", "cell\treads\tploidy\n007"),
}


def read(tmp_path, content, columns=COLUMNS):
    path = tmp_path / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Table.open(path).read(columns)


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_table(tmp_path, form):
    assert read(tmp_path, FORMS[form]).to_dict("list") == EXPECTED


def test_round_thousands_are_told_from_padded_decimals(tmp_path):
    assert list(read(tmp_path, "cell;reads;ploidy\na;50.000;2,5\nb;100.000;3\n")["reads"]) == [50_000, 100_000]
    assert list(read(tmp_path, "cell;reads;ploidy\na;50.000;2.500\nb;100.000;3.000\n")["reads"]) == [50, 100]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["My cells"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    table = read(tmp_path, content.getvalue())
    assert table.to_dict("list") == EXPECTED
    assert list(table.index) == [4, 5, 6]


@pytest.mark.parametrize(
    ("content", "line", "said"),
    [
        ("", 1, "empty"),
        ("cell\treads\tploidy\n", 1, "no rows"),
        (CLEAN.replace("reads", "count"), 1, "no column reads"),
        (CLEAN.replace("ploidy", "Reads"), 1, "two columns"),
        (CLEAN.replace("3400000", "many"), 3, "'many', which is not a number"),
        (CLEAN.replace("\t15", "\t-15"), 4, "below 0"),
        (CLEAN.replace("\t15", "\t1.5"), 4, "not a whole number"),
        (CLEAN.replace("007", ""), 3, "cell is empty"),
        (CLEAN + "d\t7", 5, "cut short"),
        ("\n\n" + CLEAN + "\nd\t7\t2\t9\n", 8, "4 fields"),
        (CLEAN.replace("é", "e").replace("007", "клетка").encode("cp1251"), 3, "not UTF-8"),
        (CLEAN.encode() + b"d\xff\t1\t2\n", 5, "not UTF-8"),
        (bytes(range(256)) * 9, 1, "not a text file"),
    ],
)
def test_faults_name_their_line(tmp_path, content, line, said):
    with pytest.raises(InputError, match=said) as caught:
        read(tmp_path, content)
    assert (caught.value.file, caught.value.line) == (tmp_path / "table", line)
    assert caught.value.remedy


def test_line_numbers_hold_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "FIRST_BYTES", 101)
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    rows = "cell\treads\tploidy\r\n" + "".join(f"c{n}\t{n}\t2\r\n" for n in range(2, 400))
    table = read(tmp_path, rows)
    assert list(table.index) == list(table["reads"]) == list(range(2, 400))


def test_cut_gzip(tmp_path):
    rows = CLEAN + "".join(f"c{n}\t{n}\t2\n" for n in range(50_000))
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, gzip.compress(rows.encode())[:-999])


@pytest.mark.parametrize(
    ("filler", "said"),
    [(b"a\t1\t2\n", "unpacks to over"), (b"aaaaaa", "line is longer"), (b"\n" * 6, "unpacks to over")],
)
def test_gzip_bombs_are_refused(tmp_path, monkeypatch, filler, said):
    monkeypatch.setattr(text.limits, "INFLATION_GRACE_BYTES", 9 * 2**20)
    with pytest.raises(InputError, match=said):
        read(tmp_path, gzip.compress(CLEAN.encode()) + 500 * gzip.compress(filler * 2**20))


names = st.text(st.characters(categories=("L", "N", "P", "S"), exclude_characters="#"), min_size=1, max_size=8)


@given(
    st.lists(st.tuples(names, st.integers(0, 10**9), st.floats(0, 99)), min_size=1, max_size=9), st.sampled_from("\t,;")
)
def test_reads_what_the_csv_module_writes(tmp_path_factory, rows, separator):
    csv.writer(content := io.StringIO(), delimiter=separator).writerows([list(EXPECTED), *rows])
    table = read(tmp_path_factory.mktemp("csv"), content.getvalue())
    assert list(table.itertuples(index=False, name=None)) == rows


def test_spreadsheets_do_not_run_names():
    table = pd.DataFrame({"=cell": ["=1+1", "@x", "plain"], "change": [-1, 2, 3]})
    assert spreadsheet_text(table).splitlines() == ["'=cell,change", "'=1+1,-1", "'@x,2", "plain,3"]
