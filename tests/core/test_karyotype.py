import pytest

from haplolens.core.genome import Bins, chromosome_key, chromosome_keys
from haplolens.core.karyotype import germline_of, parse_karyotype, sex_of


@pytest.mark.parametrize(
    ("name", "key"),
    [("NC_000023.11", "X"), ("nc_000001.10", "1"), ("CM000686.2", "Y"), ("NC_060947.1", "X"), ("NC_000086.7", "X")],
)
def test_accessions_are_chromosomes(name, key):
    assert chromosome_key(name) == key


def test_a_number_is_x_only_where_it_is_too_long_to_be_an_autosome():
    names = [str(number) for number in range(21, 25)]
    assert chromosome_keys(names, [46_709_983, 50_818_468, 156_040_895, 57_227_415]) == ("21", "22", "X", "Y")
    assert chromosome_keys(names, [69_862_954, 60_773_035, 52_498_615, 62_317_253]) == tuple(names)  # a cow's
    assert chromosome_keys(["19", "20"], [61_431_566, 171_031_299]) == ("19", "X")  # a mouse's
    assert chromosome_keys(["7", "23", "7"]) == ("7", "X", "7")  # a panel's


@pytest.mark.parametrize(
    ("typed", "sex", "copies"),
    [
        ("46,XY", "male", [[1, 1], [1, 0], [1, 0]]),
        ("45, X", "female", [[1, 1], [1, 0], [0, 0]]),
        ("xyy", "male", [[1, 1], [1, 0], [2, 0]]),
        ("XXX,+21", "female", [[2, 1], [2, 1], [0, 0]]),
    ],
)
def test_a_karyotype_gives_the_germlines_copies(typed, sex, copies):
    karyotype, bins = parse_karyotype(typed), Bins.tile(["chr21", "chrX", "chrY"], [9, 9, 9], 9)
    assert (sex_of(karyotype), germline_of(bins, karyotype).tolist()) == (sex, copies)
