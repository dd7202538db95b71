import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from haplolens import Edit, InputError
from haplolens.cells.settings import Settings
from haplolens.core.genome import Bins, chromosome_rank, parse_size


@pytest.mark.parametrize(
    "typed",
    ["5Mb", "5mb", " 5 MB ", "5m", "5,000,000", "5.000.000", "5 000 000", "5e6", "5000kb", "5,000 kb", "5.0Mbp"],
)
def test_sizes_as_people_type_them(typed):
    assert parse_size(typed) == Settings(bin_size=typed).bin_size == 5_000_000


def test_decimal_comma_in_a_size():
    assert parse_size("2,5 Mb") == 2_500_000
    assert parse_size("0,500 Mb") == 500_000


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"bin_size": "five"}, "5Mb"),
        ({"bin_size": 5}, "from 10,000"),
        ({"method": "best"}, "joint, chisel"),
        ({"min_ploidy": 5, "max_ploidy": 3}, "--max-ploidy"),
        ({"sensitivity": "nan"}, "--sensitivity"),
        ({"min_clone_size": 2.5}, "whole"),
    ],
)
def test_bad_settings_say_what_to_do(setting, said):
    with pytest.raises(InputError, match=said):
        Settings(**setting)


def test_only_the_stages_that_read_a_setting_change():
    assert Settings(min_clone_size=9).changed_stages(Settings()) == {"clones"}
    assert Settings(method="CHISEL", max_ploidy="3,5").changed_stages(Settings()) == {"calls"}


def test_chromosomes_sort_in_genome_order():
    assert sorted(["chrY", "10", "scaffold_1", "Chr2", "X"], key=chromosome_rank) == [
        "Chr2",
        "10",
        "X",
        "chrY",
        "scaffold_1",
    ]


@given(st.lists(st.booleans(), min_size=9, max_size=9), st.integers(0, 1), st.integers(0, 60))
def test_locate_agrees_with_a_scan(kept, chromosome, position):
    bins = Bins.tile(["1", "2"], [45, 38], 10).take(np.array(kept))
    holding = [
        i for i in range(len(bins)) if bins.chromosome[i] == chromosome and bins.start[i] <= position < bins.end[i]
    ]
    assert bins.locate(np.array([chromosome]), np.array([position]))[0] == [*holding, -1][0]


@pytest.mark.parametrize(
    "edit",
    [
        {"kind": "ploidy", "cells": ("a",), "value": 40},
        {"kind": "ploidy", "value": 2},
        {"kind": "anchor", "cells": ("a",), "region": ("1", 0, 9), "text": "0|0"},
        {"kind": "recolour", "cells": ("a",), "text": "red;background:url(x)"},
        {"kind": "rename", "cells": ("a",), "text": "None"},
        {"kind": "delete"},
    ],
)
def test_senseless_edits_are_refused(edit):
    with pytest.raises(InputError):
        Edit(**edit)
