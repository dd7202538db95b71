from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from haplolens.core.genome import Bins
from haplolens.core.work import Work
from haplolens.phylogeny.snvs.permutation import chance_support
from haplolens.phylogeny.snvs.states import expected_modes, pool_by_state

CARRIERS = [[0], [1], [0, 1], [2, 3], [1, 4, 5], [0, 2, 4, 6], [7], [6, 7]]
OFFSETS, FLAT = np.cumsum([0, *map(len, CARRIERS)]), np.concatenate(CARRIERS)


def test_permutations_follow_the_distribution_over_all_subsets():
    sizes = np.array([3, 6, 1, 3])
    chance = chance_support(OFFSETS, FLAT, 8, sizes, 20_000, 1, Work(1))
    for size, drawn in zip(sizes, chance, strict=True):
        exact = [sum(set(cells) <= set(subset) for cells in CARRIERS) for subset in combinations(range(8), size)]
        expected = np.bincount(exact, minlength=9) / len(exact)
        assert np.bincount(drawn, minlength=9) / len(drawn) == pytest.approx(expected, abs=0.012)


def test_permutations_do_not_depend_on_the_number_of_jobs():
    one, three = (chance_support(OFFSETS, FLAT, 8, np.array([4]), 10_000, 5, Work(jobs)) for jobs in (1, 3))
    assert np.array_equal(one, three)


def test_reads_are_pooled_by_each_cells_own_state():
    copies = np.array([[[2, 0]], [[2, 0]], [[1, 1]], [[2, 1]]], np.int8)
    reads = {"cell": list("abcd"), "ref_reads": [0, 0, 6, 1], "alt_reads": [5, 6, 6, 2]}
    rows = pd.DataFrame({"chromosome": "1", "position": 5, "ref": "A", "alt": "C", **reads})
    pools = pool_by_state(rows, pd.Index(list("abcd")), Bins.tile(["chr1"], [10], 10), copies, np.ones(4, bool))
    assert pools.set_index("state")["vaf"].to_dict() == {"1|1": 0.5, "2|0": 1.0}
    assert expected_modes("1|2") == pytest.approx([1 / 3, 2 / 3])
    assert expected_modes("2|0") == [0.5, 1]
