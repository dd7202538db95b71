from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from haplolens.core.genome import Bins
from haplolens.core.work import Work
from haplolens.phylogeny.model import Tree
from haplolens.phylogeny.snvs.permutation import chance_joining, chance_support
from haplolens.phylogeny.snvs.placing import support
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


def test_the_share_that_joins_a_random_fork_follows_the_distribution_over_all_forks():
    exact = []
    for left in map(set, combinations(range(8), 2)):
        for right in map(set, combinations(set(range(8)) - left, 3)):
            bearing = [
                cells
                for cells in map(set, CARRIERS)
                if cells & (left | right) and not (cells <= left or cells <= right)
            ]
            exact.append(sum(cells <= left | right for cells in bearing) / max(len(bearing), 1))
    drawn = chance_joining(OFFSETS, FLAT, 8, np.array([2, 3]), 20_000, 1, Work(1))
    for share in (0, 0.3, 0.6):
        assert np.mean(drawn > share) == pytest.approx(np.mean(np.array(exact) > share), abs=0.012)


TREE = Tree(("root", "left", "right", *"ABCD"), np.array([-1, 0, 0, 1, 1, 2, 2]), np.ones(7))
LEAVES = pd.Series({f"{clone}{n}": 3 + "ABCD".index(clone) for clone in "ABCD" for n in range(30)})


def placed(rows):
    rows = pd.DataFrame(rows, columns=["position", "cell", "ref_reads", "alt_reads"]).assign(
        chromosome="1", ref="", alt=""
    )
    return support(rows, LEAVES, TREE, np.zeros(7, bool), 2000, 0, Work(1))


def cells_of(clones, count, rng):
    return rng.choice(LEAVES.index[LEAVES.index.str[0].isin(list(clones))], count, replace=False)


def test_private_snvs_do_not_support_a_fork_and_shared_ones_do():
    rng, origins = np.random.default_rng(0), 100 * ["A", "B", "C", "D", "CD", "ABCD"]
    found = placed([(at, cell, -1, 1) for at, clones in enumerate(origins) for cell in cells_of(clones, 3, rng)])
    branches = found.branches.set_index("node")
    assert branches["p_value"]["left"] < 0.001 < 0.05 < branches["joining_p_value"]["left"]
    assert branches["joining_p_value"]["right"] < 0.001 and branches["joining"]["right"] > 70


def test_chance_is_drawn_from_the_cells_that_have_data():
    rng = np.random.default_rng(0)
    branches = placed([(at, cell, 0, 1) for at in range(500) for cell in cells_of("AC", 2, rng)]).branches
    assert branches["cells_with_data"].tolist() == [60, 30, 30, 30, 0, 30, 0]
    assert branches["p_value"].isna().tolist() == (branches["cells_with_data"] == 0).tolist()
    assert branches["p_value"].min() > 0.01


def test_with_reference_reads_the_class_follows_reads_and_coverage():
    rng, rows = np.random.default_rng(0), []
    for at, clones in enumerate(60 * ["ABCD"] + 30 * ["CD"]):
        carried = [(cell, int(cell[0] in clones and rng.random() < 0.5)) for cell in cells_of("ABCD", 50, rng)]
        rows += [(at, cell, 1 - alt, alt) for cell, alt in carried]
    rows += [(90, "A0", 0, 11), (90, "C0", 0, 10)]  # every read is variant, in two cells
    rows += [(91, cell, 1, int(cell in ("A0", "C0"))) for cell in LEAVES.index]
    snvs = placed(rows).snvs
    assert snvs["class"].tolist() == 60 * ["clonal"] + 30 * ["subclonal"] + ["clonal", "low_prevalence"]
    assert set(snvs["origin"][60:90]) == {"right"}
