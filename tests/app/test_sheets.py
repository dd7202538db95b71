"""A lab's own sample sheet, on its way through a run, the exports, the strips and the reports."""

import csv
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import haplolens
from handmade_cells import genome, sequenced
from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.core.files.fields import MISSING_WORDS
from haplolens.core.files.labels import as_typed, for_scripts, ranked
from haplolens.core.work import Work
from haplolens.plot.colours import CATEGORIES, PAPER
from haplolens_app.cells.figures.explore import explore_sheet
from haplolens_app.cells.figures.margin import Margin
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.cells.figures.strips import NOT_GIVEN, colouring
from haplolens_app.charts.static import render
from haplolens_app.report import report

CELLS = 300
NUMBERS = st.sampled_from(["007", "7", "1.1", "1.10", "20240115", "20240122", "-3", "1e5", "2,5", "40%", "0.50"])
WORDS = st.text("aZé0 1.,-/<&'\"=$", min_size=1, max_size=8).map(str.strip).filter(lambda t: t not in MISSING_WORDS)
MANY = st.sampled_from(["{}", "{:05}", "well {}", "0.{}"]).map(lambda form: [form.format(i) for i in range(CELLS)])
COLUMNS = st.tuples(
    st.lists(NUMBERS, min_size=1) | st.lists(NUMBERS | WORDS, min_size=1) | MANY, st.sampled_from([[], [""]])
).map(lambda both: both[1] + both[0])


@pytest.fixture(scope="module")
def plain_run(tmp_path_factory):
    counts = sequenced((genome(), 20), (genome(("3", 1, 0), ("5", 2, 1)), CELLS - 20), alleles=False)[0]
    return create_run(tmp_path_factory.mktemp("plain") / "run", Loaded(counts), {}, Work())


def with_sheet(run, folder, columns, unlisted=0):
    """The run with a sheet whose columns repeat the values given; and each cell's values, blank if it is unlisted."""
    typed = {name: [values[i % len(values)] for i in range(CELLS - unlisted)] for name, values in columns.items()}
    with (folder / "sheet.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("cell", *typed), *zip(run.counts.cells, *typed.values(), strict=False)])
    described = haplolens.run(run.path, folder / "run", samples=folder / "sheet.csv", progress=False)
    return described, {name: values + [""] * unlisted for name, values in typed.items()}


@settings(max_examples=8)
@given(st.dictionaries(st.sampled_from(["plate", "Clone", "2024", "a/b"]), COLUMNS, min_size=1), st.integers(0, 2))
@example({"site": ["", "ovary", "omentum"], "day": [str(20240000 + i) for i in range(CELLS)]}, 1)
def test_any_sheet_comes_out_as_it_was_typed(plain_run, columns, unlisted):
    with tempfile.TemporaryDirectory() as scratch:
        run, typed = with_sheet(plain_run, Path(scratch), columns, unlisted)
        run = haplolens.open_run(run.path)
        run.export(scratch)
        run.export(scratch, "anndata")
        exported = pd.read_csv(Path(scratch, "cells.tsv"), sep="\t", dtype=str).fillna("")
        assert {name: exported[name].tolist() for name in typed} == typed

        drawn = DrawnResult(run.result)
        for name, values in typed.items():
            margin = Margin(drawn, Scene(order=name), CELLS)
            image = margin.chart.marks[{strip.title: index for index, strip in enumerate(margin.strips)}[name]]
            codes, shown = image.codes[::-1, 0], [values[cell] for cell in margin.order]
            assert [image.states[code] for code in codes] == [f"{name}: {value or NOT_GIVEN}" for value in shown]
            assert [image.palette[code] != PAPER for code in codes] == [bool(value) for value in shown]
            assert (pd.Series(shown) != pd.Series(shown).shift()).sum() == len(set(shown))  # like with like
            if len(set(values)) <= len(CATEGORIES):
                assert len(set(colouring(drawn, name)[0])) == len(set(values))
        assert render(explore_sheet(drawn, Scene(order=name), tracks=False), "svg")
        assert report(run, "html", Work())


def test_the_pdf_report_takes_a_sheet_with_a_blank(plain_run, tmp_path):
    run, _ = with_sheet(plain_run, tmp_path, {"site": ["", "ovary"], "well": [f"w{i}" for i in range(CELLS)]})
    assert report(run, "pdf", Work()).startswith(b"%PDF")


def test_numbers_are_sorted_and_shaded_by_size(plain_run, tmp_path):
    run, typed = with_sheet(plain_run, tmp_path, {"dose": [str(dose) for dose in range(100, -1, -4)]})
    drawn = DrawnResult(run.result)
    assert [int(typed["dose"][cell]) for cell in drawn.rows("dose")] == sorted(map(int, typed["dose"]))
    assert colouring(drawn, "dose")[1].entries[::2] == [("0", "#440154"), ("100", "#fde725")]
    assert "dose" in drawn.metrics and run.cells["dose"].max() == 100


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        (["20240115", "3"], [20240115, 3]),
        (["0.50", "1,5", "n/a"], [0.5, 1.5, np.nan]),
        (["007", "8"], ["007", "8"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1.2.3", "2"], ["1.2.3", "2"]),
        (["12345678901234567", "1"], ["12345678901234567", "1"]),
    ],
)
def test_a_script_gets_numbers_unless_they_would_spoil_a_label(typed, expected):
    assert for_scripts(as_typed(pd.Series(typed))).tolist() == pytest.approx(expected, nan_ok=True)


def test_numbers_that_an_earlier_release_stored_are_written_in_full():
    assert as_typed(pd.Series([20240115.0, 0.1, np.nan])).fillna("").tolist() == ["20240115", "0.1", ""]


def test_text_is_in_natural_order():
    places, values = ranked(pd.Series(["S10", "", "s2", None, "S1"]))
    assert (places.tolist(), values) == ([2, -1, 1, -1, 0], ["S1", "s2", "S10"])


def test_twenty_categories_can_be_told_apart():
    """By their distance in CIELAB, from the formulae of sRGB (IEC 61966-2-1) and CIE 15."""
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in (*CATEGORIES, PAPER)]) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
    x, y, z = np.cbrt(linear @ to_xyz.T / to_xyz.sum(axis=1)).T
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    assert len(CATEGORIES) == 20
    assert min(np.linalg.norm(one - other) for one, other in combinations(lab, 2)) > 20
